"""CMA-ES as a search: descents one after another, each asked for in batches.

A batch has the size of the first population, so one compiled width serves every population. Runs in
lockstep take a generation at once, with a phase for each doubling.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt

from jaxopt_heur._numerics import batch, flow, ranking, tables
from jaxopt_heur._numerics.flow import (
    diagonal,
    elementwise,
    iota,
    repeat,
    replace,
    row,
    rows,
    select,
    take,
)
from jaxopt_heur._numerics.random import Draws, successive
from jaxopt_heur._protocol.algorithm import (
    Algorithm,
    EvaluationPhase,
    Pace,
    Phase,
    Points,
    ProblemTraits,
    Task,
    UpdatePhase,
    Values,
    state_class,
)
from jaxopt_heur._protocol.parameters import choice, number, size, switch
from jaxopt_heur.algorithms.cma_es import bipop, distribution, stopping
from jaxopt_heur.algorithms.cma_es.distribution import Distribution, Samples, WeightedSums
from jaxopt_heur.algorithms.cma_es.mirror import fold, unfold
from jaxopt_heur.algorithms.cma_es.stopping import STOP_REASONS, ValueRange

_SAMPLE, _UPDATE, STOPPED = range(3)


@state_class
class State:
    stream: UInt[Array, "..."]
    # As this generation began: drawing its samples again is cheaper than keeping them.
    first_stream: UInt[Array, "..."]
    stage: Int[Array, ""]
    strategy: Distribution
    batches: Int[Array, ""]  # per generation
    sampled: Int[Array, ""]  # batches of this generation
    values: Float[Array, " largest_population"]
    stops: Int[Array, " reasons"]  # a count per reason
    regimes: bipop.Regimes | None


def _anywhere(task: Task, draws: Draws) -> Float[Array, " dim"]:
    """The mean of a new descent."""
    unit = draws.uniform(task.dim)
    return unit if task.window is None else unfold(task.in_window(unit))


class CMAES(Algorithm):
    """Covariance matrix adaptation, restarted from a random point whenever it stops.

    A generation draws λ points, and weights their steps y by rank::

        x = m + σ·y,  y ~ N(0, C)                                   eqs. 38-40
        m ← m + σ·⟨y⟩,  ⟨y⟩ = Σ w·y over the better half            eqs. 41, 42
        p_σ ← (1 − c_σ)·p_σ + √(c_σ(2 − c_σ)μ_eff)·C^(−1/2)·⟨y⟩     eq. 43
        σ ← σ·exp(c_σ/d_σ·(‖p_σ‖/E‖N(0, I)‖ − 1))                   eq. 44
        p_c ← (1 − c_c)·p_c + h_σ·√(c_c(2 − c_c)μ_eff)·⟨y⟩          eq. 45
        C ← (1 − c_1 − c_μ·Σw)·C + c_1·p_c·p_cᵀ + c_μ·Σ w·y·yᵀ      eq. 47

    A result's `diagnostics` count the stops by reason, as `stops_flat_values` and so on.

    Attributes:
        population: λ at the start; by default 4 + ⌊3 ln D⌋.
        sigma: The first step size, as a share of the box.
        active: Whether the worst points shrink the covariance (negative weights).
        restarts: "ipop" doubles the population at each restart. "bipop" gives as many evaluations to
            descents with a smaller population and step size, both drawn at random.
        doublings: How many restarts double the population; 0 keeps it as it is. By default as many as
            leave the largest population 50 generations, and at most 8.
        stagnation: Whether to stop also when the median value no longer falls, as under noise.
        patience: A descent stops after `patience`·(D + 3)² evaluations, times λ over its first value.

    References:
        Hansen, "The CMA Evolution Strategy: A Tutorial", 2016, whose equation numbers these are.
        Auger and Hansen, "A Restart CMA Evolution Strategy With Increasing Population Size", CEC 2005.
        Hansen, "Benchmarking a BI-Population CMA-ES on the BBOB-2009 Function Testbed", GECCO 2009.

    Examples:
        >>> import jaxopt_heur as jh
        >>> result = jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, jh.CMAES(), budget=3000)
        >>> bool(result.fun < 1e-8)
        True
    """

    name = "cma-es"
    summary = "covariance matrix adaptation with restarts, active update and growing population"
    needs_box = False

    population: int = size(None, 4)
    sigma: float = number(0.2, 1e-15, 10)
    active: bool = switch(True)
    restarts: str = choice("ipop", "bipop")
    doublings: int = size(None, 0, 12)
    stagnation: bool = switch(True)
    patience: float = number(900, 1e-3)

    def prepare(self, traits: ProblemTraits) -> "CMAES":
        population = self.population or 4 + int(3 * math.log(traits.dim))  # eq. 48
        doublings = min(8, int(math.log2(max(1, traits.budget / 50 / population))))
        return self._with_defaults(population=population, doublings=doublings)

    @property
    def _largest_population(self) -> int:
        return self.population << self.doublings

    def _new_descent(
        self, task: Task, mean: Float[Array, " dim"], batches: Int[Array, ""], sigma: Float[Array, ""] | float
    ) -> Distribution:
        rates = distribution.default_rates(
            task, batches * self.population, self._largest_population, self.active
        )
        generations = int(stopping.remembered_generations(task.dim, self.population))
        return distribution.start(task, rates, mean, sigma, generations)

    def init(self, task: Task, stream: UInt[Array, "..."]) -> State:
        draws, one = task.draws(stream), jnp.int32(1)
        strategy = self._new_descent(task, _anywhere(task, draws), one, self.sigma)
        return State(
            stream=draws.stream,
            first_stream=draws.stream,
            stage=jnp.int32(_SAMPLE),
            strategy=strategy,
            batches=one,
            sampled=jnp.int32(0),
            values=task.full(jnp.inf, self._largest_population),
            stops=jnp.zeros(len(STOP_REASONS), jnp.int32),
            regimes=bipop.start() if self.restarts == "bipop" else None,
        )

    def adopt(self, task: Task, state: State, points: Points, values: Values) -> State:
        strategy = replace(state.strategy, mean=unfold(points[0]), best=points[0], best_value=values[0])
        return replace(state, strategy=strategy)

    def restart(self, task: Task, state: State) -> State:
        draws, most = task.draws(state.stream), 1 << self.doublings
        if state.regimes is None:
            regimes, batches, sigma = None, jnp.minimum(2 * state.batches, most), task.full(self.sigma)
        else:
            spent = state.strategy.generation * state.batches * self.population
            regimes, batches, factor = bipop.next_descent(state.regimes, draws, spent, most)
            sigma = factor * self.sigma
        strategy = self._new_descent(task, _anywhere(task, draws), batches, sigma)
        return replace(
            state, stream=draws.stream, stage=_SAMPLE, strategy=strategy, batches=batches, regimes=regimes
        )

    def resized(self, task: Task, state: State, batches: Int[Array, ""]) -> State:
        """The same descent with another population. Call it between two generations."""
        rates = distribution.default_rates(
            task, batches * self.population, self._largest_population, self.active
        )
        return replace(state, batches=batches, strategy=replace(state.strategy, rates=rates))

    def drawn(self, task: Task, state: State, count: int) -> tuple[State, Samples, Points]:
        """A whole generation, for an owner that ranks it by other means than evaluation."""
        draws = task.draws(state.stream)
        samples = distribution.sample(state.strategy, draws.normal(count, task.dim))
        return replace(state, stream=draws.stream), samples, self._points(task, state.strategy, samples)

    def ranked(self, task: Task, state: State, samples: Samples, ranks: Array, values: ValueRange) -> State:
        """After a generation that was `drawn`."""
        sums = self._weighted(task, state.strategy, samples, take(state.strategy.rates.weights, ranks))
        return self._adapt(task, state, sums, values)

    def descent_phases(self) -> list[Phase]:
        """The phases up to `STOPPED`."""
        if batch.in_lockstep():
            return [self._whole_generations(1 << doubling) for doubling in range(self.doublings + 1)]
        return [
            EvaluationPhase(lambda state: state.stage == _SAMPLE, self.population, self._ask, self._tell),
            UpdatePhase(lambda state: state.stage == _UPDATE, self._update),
        ]

    def phases(self, task: Task) -> list[Phase]:
        return [
            UpdatePhase(lambda state: state.stage == STOPPED, self.restart, Pace("restart", brief=True)),
            *self.descent_phases(),
        ]

    def diagnostics(self, task: Task, state: State) -> dict[str, Array]:
        lengths = diagonal(state.strategy.factor)
        return {
            "sigma": state.strategy.sigma,
            "axis_ratio": lengths.max() / lengths.min(),
            "population": state.batches * self.population,
            **{f"stops_{reason}": state.stops[i] for i, reason in enumerate(STOP_REASONS)},
        }

    def _points(self, task: Task, strategy: Distribution, samples: Samples) -> Points:
        return elementwise(lambda m, y: fold(m + strategy.sigma * y), strategy.mean, samples.steps)  # eq. 40

    def _weighted(
        self, task: Task, strategy: Distribution, samples: Samples, weights: Values
    ) -> WeightedSums:
        return distribution.recombine(samples, weights)  # eqs. 41, 46

    def _asked(
        self, task: Task, state: State, samples: Samples, stream: UInt[Array, "..."]
    ) -> tuple[State, Points]:
        points = self._points(task, state.strategy, samples)
        is_first = (state.stage == _SAMPLE) & (state.sampled == 0)
        return replace(
            state, stream=stream, first_stream=jnp.where(is_first, state.stream, state.first_stream)
        ), points

    def _ask(self, task: Task, state: State) -> tuple[State, Points, int]:
        draws = task.draws(state.stream)
        samples = distribution.sample(state.strategy, draws.normal(self.population, task.dim))
        return *self._asked(task, state, samples, draws.stream), self.population

    def _noted(self, state: State, points: Points, values: Values) -> State:
        strategy, least = state.strategy, values.min()
        best = jnp.where(least < strategy.best_value, row(points, flow.argmin(values)), strategy.best)
        return replace(
            state,
            strategy=replace(strategy, best=best, best_value=jnp.minimum(least, strategy.best_value)),
            values=tables.with_batch(state.values, state.sampled * self.population, values),
        )

    def _tell(self, task: Task, state: State, points: Points, values: Values) -> State:
        is_whole = state.sampled + 1 == state.batches
        return replace(
            self._noted(state, points, values),
            sampled=jnp.where(is_whole, 0, state.sampled + 1),
            stage=jnp.where(is_whole, _UPDATE, _SAMPLE),
        )

    def _whole_generations(self, most: int) -> Phase:
        """The phase for generations of more than half of `most` batches, and no more than that."""
        width = most * self.population

        def is_due(state: State) -> Bool[Array, ""]:
            return (state.stage != STOPPED) & (most // 2 < state.batches) & (state.batches <= most)

        def draw(
            task: Task, state: State, stream: UInt[Array, ""], batches: Int[Array, ""]
        ) -> tuple[Samples, Array]:
            """The samples that batch after batch would give, and the stream after so many `batches`."""
            starts = successive(
                stream, most, lambda draws: draws.normal(self.population, task.dim), task.dtype
            )
            normals = jax.vmap(lambda start: task.draws(start).normal(self.population, task.dim))(starts[:-1])
            return distribution.sample(state.strategy, normals.reshape(width, task.dim)), row(starts, batches)

        def ask(task: Task, state: State) -> tuple[State, Points, Int[Array, ""]]:
            # A pause on a CPU may have left a part of the generation sampled already.
            left = jnp.where(state.stage == _SAMPLE, state.batches - state.sampled, 0)
            return *self._asked(task, state, *draw(task, state, state.stream, left)), left * self.population

        def tell(task: Task, state: State, points: Points, values: Values) -> State:
            state = select(state.stage == _SAMPLE, self._noted(state, points, values), state)
            count, values = state.batches * self.population, state.values[:width]
            ranks = ranking.ranks(values, count)
            weights = jnp.where(iota(width) < count, take(state.strategy.rates.weights, ranks), 0)
            sums = self._weighted(
                task, state.strategy, draw(task, state, state.first_stream, state.batches)[0], weights
            )
            seen = ValueRange(
                *(jnp.where(ranks == rank, values, 0).sum() for rank in (0, count // 2, count - 1))
            )
            return self._adapt(task, replace(state, sampled=0), sums, seen)

        return EvaluationPhase(is_due, width, ask, tell, Pace(f"generations of {width}"))

    def _recombine(self, task: Task, state: State) -> tuple[WeightedSums, ValueRange]:
        """Draws the generation again, a batch at a time, and weights each sample by its rank."""
        width, strategy = self.population, state.strategy
        batches = state.batches if self.doublings else 1
        all_ranks = ranking.ranks(state.values, jnp.asarray(batches * width, jnp.int32))
        Totals = tuple[WeightedSums, ValueRange, Array]

        def add_batch(index: Int[Array, ""], totals: Totals) -> Totals:
            sums, seen, stream = totals
            draws, ranks = task.draws(stream), rows(all_ranks, index * width, width)
            samples = distribution.sample(strategy, draws.normal(width, task.dim))  # eqs. 38, 39
            added = self._weighted(task, strategy, samples, take(strategy.rates.weights, ranks))
            values = rows(state.values, index * width, width)
            seen = ValueRange(
                least=jnp.minimum(seen.least, values.min()),
                median=seen.median + jnp.where(ranks == batches * width // 2, values, 0).sum(),
                largest=jnp.maximum(seen.largest, values.max()),
            )
            return jax.tree.map(jnp.add, sums, added), seen, draws.stream

        zeros = WeightedSums(task.full(0, task.dim), task.full(0, task.dim), task.full(0, task.dim, task.dim))
        zeros = zeros._replace(options=jax.tree.map(jnp.zeros_like, strategy.odds))
        unseen = ValueRange(task.full(jnp.inf), task.full(0), task.full(-jnp.inf))
        return repeat(batches, add_batch, (zeros, unseen, state.first_stream))[:2]

    def _update(self, task: Task, state: State) -> State:
        return self._adapt(task, state, *self._recombine(task, state))

    def _adapt(self, task: Task, state: State, sums: WeightedSums, values: ValueRange) -> State:
        new = distribution.adapt(state.strategy, sums)  # eqs. 42-47
        is_spent = new.generation * self.population >= self.patience * (task.dim + 3) ** 2
        population = state.batches * self.population
        if state.regimes is not None:
            is_spent |= bipop.is_spent(state.regimes, new.generation * population)
        new, reasons = stopping.judge(task, new, values, population, self.sigma, is_spent, self.stagnation)
        return replace(
            state,
            strategy=new,
            stage=jnp.where(reasons.any(), STOPPED, _SAMPLE),
            stops=state.stops + (reasons & (iota(len(reasons)) == flow.first(reasons))),
        )
