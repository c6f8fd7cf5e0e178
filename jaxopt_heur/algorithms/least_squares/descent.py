"""A Levenberg-Marquardt descent in a box. Nothing in it depends on the units of a variable or of the data."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_heur._numerics import flow
from jaxopt_heur._protocol.algorithm import Slopes, state_class
from jaxopt_heur.algorithms.least_squares.linear_algebra import bounded_step

ENDINGS = ("running", "converged", "stalled", "iteration limit", "no finite value")
RUNNING, CONVERGED, STALLED, OUT_OF_STEPS, UNUSABLE = range(len(ENDINGS))

_MOST_STEPS = 5000
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-14, 1e30  # relative to the curvature
_LINEAR_SHARE = 1e-6  # of the damping, which the linear variables get in a valley
_RELEASE, _MOST_RELEASES = 1e-3, 5  # of the damping, to see whether it alone has made the steps small
_CAUTION = 0.3  # a move across a variable's whole range is damped as if it added this share of the cost
_MOST_SHRINKAGE = 0.7  # in one step, of a variable whose size matters
_SMALL_STEP = 5e-8  # relative to a variable


class Terrain(NamedTuple):
    """What a descent knows of its problem."""

    lower: Array
    upper: Array
    is_linear: Array  # the residuals are linear in all of these variables together
    epsilon: Array  # the relative rounding error of the model

    @property
    def is_free(self) -> Array:
        return self.lower < self.upper


class Manner(NamedTuple):
    """How a descent is to go."""

    only_linear: Array | bool = False
    reach: Array | float = 1.0  # the share of the way to a bound that one step may go
    # After so many steps it is taken to be in a curved valley, where the linear variables should follow the
    # others at once. Sooner, that would let through leaps into other basins.
    valley_after: Array | int = 100


@state_class
class Descent:
    x: Array
    slopes: Slopes  # at `x`
    variances: Array  # roughly, for residuals of variance 1
    trial: Array
    gain: Array  # that is expected of `trial`
    is_mending: Array  # whether `trial` is a failed one with its linear variables solved for again
    scale: Array  # of each variable's damping
    damping: Array
    growth: Array  # of the damping at the next failure
    steps: Array
    releases: Array
    ending: Array


def first(x: Array, blank: Slopes) -> Descent:
    zero, none = jnp.zeros((), x.dtype), jnp.int32(0)
    numbers = dict.fromkeys(("gain", "damping", "growth"), zero) | dict.fromkeys(("steps", "releases"), none)
    vectors = dict.fromkeys(("variances", "scale"), jnp.zeros_like(x)) | {"x": x, "trial": x}
    slopes = jax.tree.map(jnp.asarray, blank)
    return Descent(slopes=slopes, is_mending=jnp.bool_(False), ending=none + RUNNING, **numbers, **vectors)


def restarted(old: Descent, x: Array) -> Descent:
    return flow.replace(old, trial=x, steps=0, releases=0, ending=RUNNING)


def rounding(descent: Descent, terrain: Terrain) -> Array:
    """The cost that the rounding of the variables alone would give a perfect fit."""
    terms = flow.diagonal(descent.slopes.curvature) * descent.x**2
    return terrain.epsilon**2 * jnp.where(terrain.is_free, terms, 0).sum()


def has_effect(descent: Descent, terrain: Terrain, heights: np.ndarray) -> Array:
    """Beyond rounding, unlike the place of a peak in flat data. See `evidence.looks_odd` for `heights`."""
    curvatures = flow.diagonal(descent.slopes.curvature)
    sizes = jnp.where(terrain.is_linear & terrain.is_free, descent.x**2 * curvatures, 0)
    least = jnp.minimum(1e8 * terrain.epsilon**2, 1e-10) * sizes.sum()
    is_scaled_away = heights.any(1) & ~(heights & (sizes > least)).any(1)
    return terrain.is_linear | (~is_scaled_away & ((terrain.upper - terrain.lower) ** 2 * curvatures > least))


def _cost_error(descent: Descent, terrain: Terrain) -> Array:
    cost = abs(descent.slopes.cost)
    return 8 * (terrain.epsilon * cost + jnp.sqrt(cost) * jnp.sqrt(rounding(descent, terrain)))


def _scale(old: Descent, x: Array, slopes: Slopes, terrain: Terrain) -> Array:
    """Marquardt's, but never so small that a variable which has lost its effect flies off."""
    diagonal, width = flow.diagonal(slopes.curvature), terrain.upper - terrain.lower
    extent = jnp.where((width < jnp.inf) | (x == 0), width, abs(x) / 2)
    floor = jnp.maximum(_CAUTION * slopes.cost / extent**2, jnp.where(old.steps == 0, 0, old.scale / 2))
    return jnp.where(terrain.is_free, jnp.maximum(diagonal, jnp.where(terrain.is_linear, 0, floor)), 0)


def _judged(
    old: Descent, x: Array, slopes: Slopes, terrain: Terrain, manner: Manner
) -> tuple[Descent, Array]:
    """Takes the trial or leaves it, and adjusts the damping by Nielsen's rule.

    It also says whether the step was too small for the cost to tell. Only the slopes can lead from there on.
    """
    curvatures = jnp.where(terrain.is_free, flow.diagonal(slopes.curvature), 0)
    is_usable, is_first = jnp.isfinite(slopes.cost + curvatures.sum()), old.steps == 0
    gained, error = old.slopes.cost - slopes.cost, _cost_error(old, terrain)
    is_blind = ~is_first & (old.gain >= 0) & (old.gain <= error) & (gained >= -error)
    is_taken = is_first | (is_usable & ((gained > 0) | is_blind))
    is_in_valley = (old.steps >= manner.valley_after) & terrain.is_linear.any()
    is_mending = is_usable & ~is_taken & ~old.is_mending & is_in_valley
    ratio = jnp.where(is_blind, 1, gained / old.gain)
    relief = jnp.where(abs(ratio - 1) < 0.02, 0.01, jnp.clip(1 - (2 * ratio - 1) ** 3, 0.2, 2))
    damping = old.damping * jnp.where(is_taken, relief, jnp.where(is_mending, 1, old.growth))
    taken = flow.replace(old, x=x, slopes=slopes, scale=_scale(old, x, slopes, terrain), growth=3.0)
    left = flow.replace(old, growth=jnp.where(is_mending, 1, 2) * old.growth)
    return flow.replace(
        flow.select(is_taken, taken, left),
        damping=jnp.where(is_first, _FIRST_DAMPING, damping.clip(_LEAST_DAMPING, _MOST_DAMPING)),
        is_mending=is_mending,
        steps=old.steps + 1,
        ending=jnp.where(is_first & ~is_usable, UNUSABLE, RUNNING),
    ), is_blind


def _limits(x: Array, slopes: Slopes, terrain: Terrain, manner: Manner) -> tuple[Array, Array]:
    """Of a step. Beyond zero, a rate or a width is apt to have a pole or a mirror image."""
    least, most = (terrain.lower - x) * manner.reach, (terrain.upper - x) * manner.reach
    keeps_sign = ~terrain.is_linear & (x**2 * flow.diagonal(slopes.curvature) > 4 * slopes.cost)
    return (
        jnp.where(keeps_sign & (x > 0), jnp.maximum(least, -_MOST_SHRINKAGE * x), least),
        jnp.where(keeps_sign & (x < 0), jnp.minimum(most, -_MOST_SHRINKAGE * x), most),
    )


def _dampings(descent: Descent, slopes: Slopes, terrain: Terrain, manner: Manner) -> Array:
    """One of zero holds its variable still."""
    eased = jnp.maximum(
        descent.damping * jnp.clip(_LINEAR_SHARE * descent.damping, _LINEAR_SHARE, 1), _LEAST_DAMPING
    )
    of_all = descent.scale * jnp.where(
        terrain.is_linear & (descent.steps > manner.valley_after), eased, descent.damping
    )
    of_linear = jnp.where(
        terrain.is_linear & terrain.is_free, 10 * _LEAST_DAMPING * flow.diagonal(slopes.curvature), 0
    )
    return jnp.where(manner.only_linear | descent.is_mending, of_linear, of_all)


def _is_stationary(descent: Descent, terrain: Terrain) -> Array:
    """Whether no variable by itself can gain more than a trifle."""
    x, slopes = descent.x, descent.slopes
    move = (-slopes.gradient / flow.diagonal(slopes.curvature)).clip(terrain.lower - x, terrain.upper - x)
    of_cost = jnp.maximum(1e-6, 100 * terrain.epsilon) * slopes.cost
    of_rounding = jnp.maximum(1e3, (1e-10 / terrain.epsilon) ** 2) * rounding(descent, terrain)
    return ~(-move * slopes.gradient > of_cost + of_rounding).any()


def _off_the_bounds(x: Array, terrain: Terrain) -> Array:
    nudge = 1e-8 * jnp.minimum(terrain.upper - terrain.lower, jnp.where(x == 0, 1, abs(x)))
    return jnp.where(x == terrain.lower, x + nudge, jnp.where(x == terrain.upper, x - nudge, x))


def told(old: Descent, x: Array, slopes: Slopes, terrain: Terrain, manner: Manner) -> Descent:
    """With the `slopes` at its trial `x` taken in, and the next trial chosen."""
    new, was_blind = flow.stored(_judged, old, x, slopes, terrain, manner)
    x, slopes = flow.stored(flow.select, new.is_mending, (x, slopes), (new.x, new.slopes))
    dampings, limits = flow.stored(
        lambda: (_dampings(new, slopes, terrain, manner), _limits(x, slopes, terrain, manner))
    )
    move, gain, variances = bounded_step(slopes.gradient, slopes.curvature, dampings, *limits)
    is_small = ~new.is_mending & (
        (abs(gain) <= 16 * rounding(new, terrain) + 1e-17 * slopes.cost)
        | ((abs(move) <= _SMALL_STEP * abs(x)).all() & (abs(gain) <= 1e-9 * slopes.cost))
        | (was_blind & (gain >= 0.8 * old.gain) & (gain <= _cost_error(new, terrain)))
    )
    is_held_back = ((variances * dampings).sum() > 0.5) & (new.damping > _LEAST_DAMPING)
    releases = is_small & is_held_back & (new.releases < _MOST_RELEASES)
    ending = jnp.where(
        (is_small & ~releases) | (new.damping >= _MOST_DAMPING),
        jnp.where(_is_stationary(new, terrain), CONVERGED, STALLED),
        jnp.where(new.steps >= _MOST_STEPS, OUT_OF_STEPS, RUNNING),
    )
    # Exactly on a bound that it meets, which the sum may miss by rounding.
    trial = jnp.where(
        move <= terrain.lower - x,
        terrain.lower,
        jnp.where(move >= terrain.upper - x, terrain.upper, x + move),
    )
    # Many models have no value or no slope on a bound, such as at a width of 0.
    inside, has_failed = _off_the_bounds(x, terrain), new.ending == UNUSABLE
    retries = has_failed & (abs(inside - x) > 0).any() & jnp.logical_not(manner.only_linear)
    return flow.replace(
        new,
        variances=variances,
        trial=jnp.where(retries, inside, jnp.where(jnp.isfinite(gain), trial, x)),
        gain=jnp.where(new.is_mending, old.gain, gain),
        scale=jnp.where(releases & terrain.is_free, flow.diagonal(slopes.curvature), new.scale),
        damping=jnp.where(releases, jnp.maximum(new.damping * _RELEASE, _LEAST_DAMPING), new.damping),
        releases=new.releases + releases,
        steps=jnp.where(retries, 0, new.steps),
        ending=jnp.where(retries, RUNNING, jnp.where(has_failed, UNUSABLE, ending)),
    )
