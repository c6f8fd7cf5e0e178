"""Where the next descent starts: at the best of some samples, once their linear variables are solved for.

Three kinds of round take turns. In the first the samples cover the whole box. In the second they keep a part
of the best minimum, so that a peak which has been found need not be found again. In the third they move one
of its variables just out of its basin, as the best minimum of a wave is often the next one along.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopt_heur._numerics import flow
from jaxopt_heur._numerics.random import Draws
from jaxopt_heur._protocol.algorithm import state_class
from jaxopt_heur.algorithms.least_squares.descent import Terrain
from jaxopt_heur.algorithms.least_squares.evidence import (
    Evidence,
    basin,
    is_near_a_bound,
    is_on_a_plateau,
    is_plausible,
)

ANYWHERE, _IN_PART, _NEXT_ALONG = range(3)
_CYCLE = np.array([ANYWHERE, _IN_PART, _NEXT_ALONG, ANYWHERE, _IN_PART])
_NEAREST, _FURTHEST = 1.5, 8  # in basins
_FEWEST, _MORE_FOR_A_MISS, _MORE_FOR_A_ROUND, _MOST = 4, 8, 2, 16  # samples in a round
_REDRAWN = 0.4  # the chance that a variable of the best minimum is not kept
# A box often spans decades without saying so. So a share of the samples is drawn towards zero.
_SHRUNK, _DECADES = 0.25, 4
_SHRUNK_IF_LOST, _DEPTHS_IF_LOST = 0.6, 6  # while the best is on a plateau: more, by up to 24 decades


@state_class
class Starts:
    stream: Array
    shift: Array  # of the sequence of samples
    drawn: Array  # from that sequence
    left: Array  # samples, in this round
    candidate: Array  # the best of this round
    promise: Array  # its cost
    kind: Array  # of this round


def first(draws: Draws, x: Array) -> Starts:
    shift = draws.uniform(len(x))
    return Starts(
        stream=draws.stream,
        shift=shift,
        drawn=jnp.int32(0),
        left=jnp.int32(_FEWEST),
        candidate=x,
        promise=jnp.full((), jnp.inf, x.dtype),
        kind=jnp.int32(ANYWHERE),
    )


def _increments(is_linear: np.ndarray) -> np.ndarray:
    """Of Roberts's sequence, whose points fill a cube evenly however many there are."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (max(1, (~is_linear).sum()) + 1))
    return root ** -(np.argsort(np.argsort(is_linear, kind="stable")) + 1.0)


def drawn(starts: Starts, known: Evidence, terrain: Terrain, is_linear: np.ndarray) -> tuple[Starts, Array]:
    """The next sample."""
    draws, lower, upper = Draws(starts.stream, known.x.dtype), terrain.lower, terrain.upper
    shares = starts.shift + starts.drawn * _increments(is_linear)
    x = lower + (shares - jnp.floor(shares)) * (upper - lower)
    is_lost = is_on_a_plateau(known, terrain) & (known.rounds > 0)
    chances, depths = draws.uniform(len(x)), draws.uniform(len(x))
    shrinks = draws.uniform() < jnp.where(is_lost, _SHRUNK_IF_LOST, _SHRUNK)
    decades = _DECADES * jnp.where(is_lost, 1 + known.rounds % _DEPTHS_IF_LOST, 1)
    origin = jnp.clip(0, lower, upper)
    shrunk = origin + (x - origin) * jnp.exp(-decades * np.log(10) * depths)
    x = jnp.where(shrinks & (abs(origin) < 0.1 * (upper - lower)), shrunk, x)
    is_first = chances <= jnp.where(is_linear, 1, chances).min()
    reach = basin(known) * (_NEAREST + (_FURTHEST - _NEAREST) * depths)
    along = known.x + jnp.where(starts.left % 2 == 0, reach, -reach)
    x = jnp.where((starts.kind == _NEXT_ALONG) & (lower < along) & (along < upper), along, x)
    is_drawn = (starts.kind == ANYWHERE) | is_first | ((starts.kind == _IN_PART) & (chances < _REDRAWN))
    counts = (starts.kind == ANYWHERE) & ~shrinks
    return flow.replace(starts, stream=draws.stream, drawn=starts.drawn + counts), jnp.where(
        is_drawn, x, known.x
    )


def with_sample(starts: Starts, x: Array, promise: Array) -> Starts:
    better = flow.replace(starts, candidate=x, promise=promise)
    return flow.replace(flow.select(promise < starts.promise, better, starts), left=starts.left - 1)


def next_round(starts: Starts, evidence: Evidence, terrain: Terrain) -> Starts:
    """A new minimum on a bound is first tried on the other bound, in case that variable is an angle."""
    is_shaping = terrain.is_free & ~terrain.is_linear
    wraps = is_shaping & is_near_a_bound(evidence.x, terrain)
    tries_wrap = wraps.any() & (evidence.rounds_in_vain == 0)
    is_easy = (evidence.misses == 0) & ~evidence.is_odd
    kind = flow.row(jnp.asarray(_CYCLE), evidence.rounds % len(_CYCLE))
    is_void = is_easy | (evidence.cost == jnp.inf) | ((kind == _IN_PART) & (is_shaping.sum() < 2))
    more = _MORE_FOR_A_MISS * evidence.misses + _MORE_FOR_A_ROUND * evidence.rounds * ~is_plausible(evidence)
    return flow.replace(
        starts,
        left=jnp.where(tries_wrap, 0, jnp.minimum(_FEWEST + more, _MOST)),
        candidate=jnp.where(wraps, terrain.lower + terrain.upper - evidence.x, evidence.x),
        promise=jnp.inf,
        kind=jnp.where(tries_wrap, _IN_PART, jnp.where(is_void, ANYWHERE, kind)),
    )
