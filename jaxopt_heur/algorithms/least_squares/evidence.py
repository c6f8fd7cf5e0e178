"""The best minimum that descents have found, and whether there is reason to look further."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_heur._numerics import flow
from jaxopt_heur._protocol.algorithm import Slopes, state_class
from jaxopt_heur.algorithms.least_squares.descent import UNUSABLE, Descent, Terrain, rounding

# What it takes to accept the best minimum. It is odd if a variable is on a bound or hardly determined, as
# when a spare peak has been fitted to noise. Any one of these suffices:
_NEEDED = np.array(
    [  # descents to it if none went elsewhere; if some did; further ones for each that did; rounds in vain
        [2, 2, 0, 1.5],  # the residuals look like noise
        [4, 8, 0, 10],  # they do, but it is odd
        [4, 6, 0.5, 20],  # they have a pattern, or their order says nothing
        [12, 12, 0.5, 20],  # that, and it is odd
    ]
)  # The rounds are for each variable that is not linear.
# A minimum with so clear a pattern is in doubt until so many descents have reached it.
_CLEAR_PATTERN, _CONFIRMATIONS = 2, 4
_SAME_COST = 0.02  # of the variance of one residual
_NEAR_A_BOUND = 1e-3  # of the range
_SIGNIFICANT = 5**2  # a peak's height should be five standard errors, and so should a variable's range


@state_class
class Evidence:
    x: Array
    cost: Array
    pattern: Array  # of its residuals; see `pattern`
    is_odd: Array
    curvatures: Array  # along each variable
    hits: Array  # descents from independent starts that ended at this cost
    misses: Array  # those that ended higher
    rounds: Array  # all descents
    rounds_in_vain: Array
    worst: Array  # cost of a sample
    # Samples with a pattern, less those without. Noise is a good sign only if bad fits have a pattern.
    smoothness: Array


def none(x: Array) -> Evidence:
    counts = dict.fromkeys(("hits", "misses", "rounds", "rounds_in_vain", "smoothness"), jnp.int32(0))
    cost = jnp.full((), jnp.inf, x.dtype)
    numbers = dict.fromkeys(("pattern", "worst"), jnp.zeros_like(cost))
    return Evidence(x=x, cost=cost, is_odd=jnp.bool_(True), curvatures=jnp.zeros_like(x), **numbers, **counts)


def pattern(slopes: Slopes) -> Array:
    """Over 1 if the residuals are no mere noise, which gets so far about once in a hundred times."""
    return slopes.pattern / jnp.minimum(10, 0.3 * slopes.points)  # a few points could never reach 10


def is_near_a_bound(x: Array, terrain: Terrain) -> Array:
    return jnp.minimum(x - terrain.lower, terrain.upper - x) < _NEAR_A_BOUND * (terrain.upper - terrain.lower)


def looks_odd(descent: Descent, terrain: Terrain, heights: np.ndarray) -> Array:
    """Row i of `heights` flags the linear variables that scale the effect of variable i."""
    slopes, width = descent.slopes, terrain.upper - terrain.lower
    least = _SIGNIFICANT * slopes.cost / slopes.points
    is_faint = heights.any(1) & ~(heights & (descent.x**2 > least * descent.variances)).any(1)
    is_vague = width**2 * flow.diagonal(slopes.curvature) < least
    return (terrain.is_free & (is_faint | is_vague | is_near_a_bound(descent.x, terrain))).any()


def is_on_a_plateau(evidence: Evidence, terrain: Terrain) -> Array:
    """Descents that agree there prove nothing, as when all rates tried are too fast to see."""
    effects = (terrain.upper - terrain.lower) ** 2 * evidence.curvatures
    return (terrain.is_free & ~terrain.is_linear & ~(effects > 1e-6 * evidence.cost)).any()


def _negligible(descent: Descent, terrain: Terrain) -> Array:
    return 1e4 * rounding(descent, terrain)


def with_descent(
    old: Evidence, descent: Descent, terrain: Terrain, is_odd: Array, is_independent: Array
) -> Evidence:
    slopes, is_usable = descent.slopes, descent.ending != UNUSABLE
    margin = _SAME_COST * slopes.cost / slopes.points + _negligible(descent, terrain)
    is_new = is_usable & (slopes.cost + margin < old.cost)
    is_same = is_usable & (abs(slopes.cost - old.cost) <= margin)
    better = flow.replace(
        old,
        x=descent.x,
        cost=slopes.cost,
        pattern=pattern(slopes),
        is_odd=is_odd,
        curvatures=flow.diagonal(slopes.curvature),
    )
    return flow.replace(
        flow.select(is_usable & (slopes.cost < old.cost), better, old),
        hits=jnp.where(is_new, 1, old.hits + (is_same & is_independent & ~is_on_a_plateau(old, terrain))),
        misses=old.misses + jnp.where(is_new, old.hits, ~is_same),
        rounds=old.rounds + 1,
        rounds_in_vain=jnp.where(is_new, 0, old.rounds_in_vain + 1),
    )


def with_sample(old: Evidence, slopes: Slopes, promise: Array) -> Evidence:
    new = flow.replace(
        old,
        worst=jnp.maximum(old.worst, promise),
        smoothness=old.smoothness + jnp.where(pattern(slopes) > 1, 1, -1),
    )
    return flow.select(promise < jnp.inf, new, old)


def basin(evidence: Evidence) -> Array:
    """About how far each variable can move from the best minimum before the fit is lost."""
    return jnp.sqrt(jnp.maximum(evidence.worst, evidence.cost) / evidence.curvatures)


def is_plausible(evidence: Evidence) -> Array:
    return _is_noise(evidence) & ~evidence.is_odd


def _is_noise(evidence: Evidence) -> Array:
    return (evidence.pattern <= 1) & (evidence.smoothness > 0) & (evidence.cost < jnp.inf)


def verdict(evidence: Evidence, last: Descent, terrain: Terrain, effort: Array) -> tuple[Array, Array]:
    """Whether to end the search, and whether its best minimum is then in doubt."""
    unanimous, contested, per_miss, patience = flow.row(
        jnp.asarray(_NEEDED), 2 * (~_is_noise(evidence)).astype(jnp.int32) + evidence.is_odd
    )
    hits = effort * jnp.where(evidence.misses == 0, unanimous, contested) + per_miss * evidence.misses
    size = effort * jnp.maximum(1, (terrain.is_free & ~terrain.is_linear).sum())
    is_exact = (last.ending != UNUSABLE) & (last.slopes.cost <= _negligible(last, terrain))
    is_sure = (evidence.hits >= hits) | is_exact | (last.slopes.points < terrain.is_free.sum())
    gives_up = (evidence.rounds_in_vain >= size * patience) | (evidence.rounds >= 10 * size * _NEEDED.max())
    return is_sure | gives_up, ~is_sure & (evidence.pattern > _CLEAR_PATTERN) & (
        evidence.hits < _CONFIRMATIONS * effort
    )
