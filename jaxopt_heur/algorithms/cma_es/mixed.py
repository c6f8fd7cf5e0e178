"""CMA-ES for spaces with whole variables and unordered choices.

The distribution of a whole variable is never let shrink into one value (Marty, Hansen, Auger, Semet and
Héron, "LB+IC-CMA-ES", PPSN 2024). An option is drawn by odds of its own, which follow the weighted
frequencies among the better samples (Hamano, Saito, Nomura, Uchida and Shirakawa, "CatCMA", GECCO 2024).
"""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxopt_heur._numerics.flow import diagonal, iota, repeat, replace, row
from jaxopt_heur._protocol.algorithm import Points, Task, Values
from jaxopt_heur._protocol.parameters import size
from jaxopt_heur.algorithms.cma_es.distribution import Distribution, Samples, WeightedSums
from jaxopt_heur.algorithms.cma_es.mirror import fold, unfold
from jaxopt_heur.algorithms.cma_es.search import CMAES, State
from jaxopt_heur.algorithms.cma_es.stopping import ValueRange

_LEAST_DEVIATION = 0.25  # of a whole variable, in steps between its values
_MOST_DEVIATION = 0.25  # of any variable under noise, as a share of its range
_STRAYS = 0.2  # the share of the samples that leave the favourite option of some choice, at least
_CAUTION = 4  # how much less the odds trust a generation than its size would suggest

Odds = Float[Array, "choices options"]


class MixedCMAES(CMAES):
    """The axis of a choice only supplies the random number by which its option is drawn.

    Attributes:
        choices: How many of the last axes are unordered choices.
        most_options: No choice has more.
    """

    choices: int = size(0, 0)
    most_options: int = size(0, 0, 2**20)

    def _counts(self, task: Task) -> Int[Array, " choices"]:
        return task.options(self.choices)[-self.choices :]

    def _is_option(self, task: Task) -> Bool[Array, "choices options"]:
        return iota(self.most_options) < self._counts(task)[:, None]

    def _with_options(self, task: Task, points: Array, options: Int[Array, "*points choices"]) -> Array:
        places = (options.astype(task.dtype) + 0.5) / self._counts(task)
        return lax.dynamic_update_slice_in_dim(points, places, task.dim - self.choices, points.ndim - 1)

    def _new_descent(
        self, task: Task, mean: Float[Array, " dim"], batches: Int[Array, ""], sigma: Float[Array, ""] | float
    ) -> Distribution:
        descent = super()._new_descent(task, mean, batches, sigma)
        if not self.choices:
            return descent
        return replace(descent, odds=self._is_option(task).astype(task.dtype) / self._counts(task)[:, None])

    def adopt(self, task: Task, state: State, points: Points, values: Values) -> State:
        state = super().adopt(task, state, points, values)
        if (odds := state.strategy.odds) is None:
            return state
        taken = (points[0, -self.choices :] * self._counts(task)).astype(jnp.int32)
        is_taken = taken[:, None] == iota(self.most_options)
        return replace(state, strategy=replace(state.strategy, odds=(odds + is_taken) / 2))

    def centre(self, task: Task, state: State) -> Float[Array, " dim"]:
        """The likeliest point."""
        x, odds = fold(state.strategy.mean), state.strategy.odds
        if odds is None:
            return x
        likeliest = jnp.where(odds == odds.max(1, keepdims=True), iota(odds.shape[1]), 0).max(1)
        return self._with_options(task, x, likeliest)

    def _drawn(self, task: Task, odds: Odds, samples: Samples) -> Int[Array, "points choices"]:
        def add(option: Array, shares: Odds) -> Odds:
            return shares + jnp.where(iota(self.most_options) > option, row(odds.T, option)[:, None], 0)

        shares = repeat(self.most_options, add, jnp.zeros_like(odds)).clip(0, 1)  # of the options before each
        thresholds = jnp.where(self._is_option(task), math.sqrt(2) * lax.erf_inv(2 * shares - 1), jnp.inf)
        return (samples.normals[:, -len(odds) :, None] > thresholds).sum(2, dtype=jnp.int32) - 1

    def _points(self, task: Task, strategy: Distribution, samples: Samples) -> Points:
        points = super()._points(task, strategy, samples)
        if strategy.odds is None:
            return points
        return self._with_options(task, points, self._drawn(task, strategy.odds, samples))

    def _weighted(
        self, task: Task, strategy: Distribution, samples: Samples, weights: Values
    ) -> WeightedSums:
        sums = super()._weighted(task, strategy, samples, weights)
        if strategy.odds is None:
            return sums
        is_drawn = self._drawn(task, strategy.odds, samples)[..., None] == iota(strategy.odds.shape[1])
        return sums._replace(options=(jnp.maximum(weights, 0)[:, None, None] * is_drawn).sum(0))

    def _adapt(self, task: Task, state: State, sums: WeightedSums, values: ValueRange) -> State:
        state = super()._adapt(task, state, sums, values)
        new = state.strategy
        if new.odds is not None and sums.options is not None:
            new = replace(new, odds=self._learnt(task, new.odds, sums.options, new.rates.effective))
        if task.dim - self.choices > task.continuous:
            new = self._with_margins(task, new)
        return replace(state, strategy=new)

    def _learnt(self, task: Task, odds: Odds, frequencies: Odds, parents: Float[Array, ""]) -> Odds:
        rate = parents / (parents + _CAUTION * self._counts(task).sum())
        least = _STRAYS / self.choices / (self._counts(task).astype(task.dtype)[:, None] - 1)
        spare = jnp.where(
            self._is_option(task), jnp.maximum(odds + rate * (frequencies - odds) - least, 0), 0
        )
        floor = least * self._is_option(task)
        return floor + spare * (1 - floor.sum(1, keepdims=True)) / spare.sum(1, keepdims=True)

    def _with_margins(self, task: Task, old: Distribution) -> Distribution:
        is_whole = (iota(task.dim) >= task.continuous) & (iota(task.dim) < task.dim - self.choices)
        # Beyond the first value or the last, the mean would be too far from any other.
        first, last = (unfold(task.moved(task.full(end, task.dim))) for end in (0, 1))
        mean = jnp.where(is_whole, jnp.clip(old.mean, first, last), old.mean)
        below, here, above = (unfold(task.moved(fold(mean), steps)) for steps in (-1, 0, 1))
        least = _LEAST_DEVIATION * jnp.maximum(above - here, here - below)
        growth = jnp.where(
            is_whole, jnp.maximum(1, least / (old.sigma * jnp.sqrt(diagonal(old.covariance)))), 1
        )
        return _stretched(replace(old, mean=mean), growth)

    def narrowed(self, state: State) -> State:
        """Samples that are mirrored to and fro across the box would show no slope to follow."""
        old = state.strategy
        shares = jnp.minimum(1, _MOST_DEVIATION / (old.sigma * jnp.sqrt(diagonal(old.covariance))))
        return replace(state, strategy=_stretched(old, shares))


def _stretched(old: Distribution, factors: Float[Array, " dim"]) -> Distribution:
    return replace(old, covariance=old.covariance * factors * factors[:, None], factor=old.factor * factors)
