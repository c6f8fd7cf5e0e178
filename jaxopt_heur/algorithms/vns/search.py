"""A continuous variable neighbourhood search whose three parts are evolutionary algorithms."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxopt_heur._numerics import batch, maths
from jaxopt_heur._numerics.flow import replace, select, when
from jaxopt_heur._protocol import upgrades
from jaxopt_heur._protocol.algorithm import (
    Algorithm,
    EvaluationPhase,
    Pace,
    Phase,
    ProblemTraits,
    Task,
    UpdatePhase,
    nested,
    state_class,
)
from jaxopt_heur._protocol.parameters import count, number, size
from jaxopt_heur.algorithms import cma_es
from jaxopt_heur.algorithms.vns import crowding, local_ea, micro_chc

_GENERATE, _IMPROVE, _SHAKE = range(3)


@state_class
class State:
    stream: Array
    stage: Int[Array, ""]
    generator: cma_es.State
    population: crowding.Population
    climb: local_ea.Climb
    shake: micro_chc.Shake
    asked: Int[Array, ""]  # points in the shaker's batch
    current: Float[Array, " dim"]  # the best solution since the last restart
    current_value: Float[Array, ""]
    k: Int[Array, ""]
    restarts: Int[Array, ""]

    @staticmethod
    def upgrade(stored: upgrades.Stored, fresh: "State") -> None:
        upgrades.rename(stored, "shake/newcomers", "shake/to_draw")


class VNS(Algorithm):
    """CMA-ES generates a solution; then a local EA improves it and µCHC shakes it, in turn.

    The local EA crosses the solution s with the nearest better member m of its population (PBX-α).
    µCHC starts from points in the k-th neighbourhood of s. In shares of the box, with u uniform in
    [−1, 1] and n standard normal, each variable is::

        local EA:  s + α·u·|s − m|
        µCHC:      s + (n + sign(n)·k) / k_max      (3)

    k returns to 1 after an improvement and otherwise grows; beyond `k_max` the search restarts.

    >>> import jaxopt_heur as jh
    >>> algorithm = jh.VNS(population=20)
    >>> result = jh.minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, algorithm, budget=2_000)
    >>> bool(result.fun < 1e-8)
    True

    Attributes:
        generator_population: The λ of the CMA-ES; by default 4 + ⌊3 ln D⌋.
        sigma: Its first step size, as a share of the box.
        population: The size of the local EA's population.
        patience: The local EA stops after this many steps without a new best.
        mating_threshold: As a share of the box (the paper's 0.01 on [-5, 5]); halved at each restart.
        alpha: Of the PBX crossover; after r restarts, `alpha` / ln(r + 1).
        shake_population: The size of µCHC's population.
        shake_share: µCHC's evaluations, as a share of those of the improvement before it.
        shake_alpha: Of its BLX crossover.
        k_max: The number of neighbourhoods; beyond the last, the search restarts.
        least_improvement: A smaller one does not set k back to 1.

    References:
        García-Martínez and Lozano, "A Continuous Variable Neighbourhood Search Based on Specialised EAs:
        Application to the Noisy BBO-Benchmark 2009 Testbed", GECCO 2009.
    """

    name = "vns"
    summary = "variable neighbourhood search of CMA-ES, a local EA and µCHC, for noisy problems"
    usual_batch = 1

    generator_population: int = size(None, 4)
    sigma: float = number(0.2, 1e-15, 10)
    population: int = size(100, 2, 5000)
    patience: int = count(100, 1)
    mating_threshold: float = number(1e-3)
    alpha: float = number(0.5)
    shake_population: int = size(5, 2, 1000)
    shake_share: float = number(0.5, 0, 1000)
    shake_alpha: float = number(0.5)
    k_max: int = count(20, 1)
    least_improvement: float = number(1e-8)

    def prepare(self, traits: ProblemTraits) -> "VNS":
        return self._with_defaults(generator_population=cma_es.CMAES().prepare(traits).population)

    @property
    def _generator(self) -> cma_es.CMAES:
        plain = cma_es.CMAES(
            population=self.generator_population, active=False, doublings=0, stagnation=False
        )
        return plain.with_traced(sigma=self.sigma)

    def init(self, task: Task, stream: Array) -> State:
        draws, centre, worst, zero = (
            task.draws(stream),
            task.full(0.5, task.dim),
            task.full(jnp.inf),
            jnp.int32(0),
        )
        generator = self._generator.init(task, draws.split())
        population = crowding.empty_population(task, self.population)
        return State(
            stream=draws.stream,
            stage=jnp.int32(_GENERATE),
            generator=generator,
            population=population,
            climb=local_ea.start(population, centre, worst),
            shake=micro_chc.start(task, centre, self.shake_population, zero),
            asked=zero,
            current=centre,
            current_value=worst,
            k=zero,
            restarts=zero,
        )

    def adopt(
        self, task: Task, state: State, points: Float[Array, "points dim"], values: Float[Array, " points"]
    ) -> State:
        return replace(state, generator=self._generator.adopt(task, state.generator, points, values))

    def phases(self, task: Task) -> list[Phase]:
        def is_climbing(state: State) -> Array:
            return (state.stage == _IMPROVE) & (state.climb.failures < self.patience)

        def is_shaking(state: State) -> Array:
            return (state.stage == _SHAKE) & (state.shake.left > 0)

        def has_start(state: State) -> Array:
            is_generated = (state.stage == _GENERATE) & (state.generator.stage == cma_es.STOPPED)
            return is_generated | ((state.stage == _SHAKE) & ~is_shaking(state))

        def is_unsettled(state: State) -> Array:
            return is_climbing(state) & crowding.is_unsettled(state.population)

        def may_step(state: State) -> Array:
            return is_climbing(state) & ~is_unsettled(state) if batch.in_lockstep() else is_climbing(state)

        settling = UpdatePhase(is_unsettled, self._settle, Pace("climb", every=10))
        return [
            *nested(self._generator.descent_phases(), "generator", lambda _: jnp.bool_(True)),
            UpdatePhase(has_start, self._begin_climb, Pace("climb", every=10)),
            *([settling] if batch.in_lockstep() else []),
            EvaluationPhase(may_step, 1, self._ask_climb, self._tell_climb, Pace("climb")),
            UpdatePhase(
                lambda state: (state.stage == _IMPROVE) & ~is_climbing(state),
                self._end_climb,
                Pace("climb", every=10),
            ),
            EvaluationPhase(
                is_shaking, self.shake_population, self._ask_shake, self._tell_shake, Pace("shake")
            ),
        ]

    def diagnostics(self, task: Task, state: State) -> dict[str, Array]:
        stops = self._generator.diagnostics(task, state.generator)
        del stops["population"]
        return {"stage": state.stage, "k": state.k, "restarts": state.restarts, **stops}

    def _begin_climb(self, task: Task, state: State) -> State:
        generated = state.generator.strategy.best, state.generator.strategy.best_value
        x, value = select(state.stage == _GENERATE, generated, (state.shake.points[0], state.shake.values[0]))
        return replace(state, stage=_IMPROVE, climb=local_ea.start(state.population, x, value))

    def _settle(self, task: Task, state: State) -> State:
        return replace(state, population=crowding.settle(state.population, 4))

    def _ask_climb(self, task: Task, state: State) -> tuple[State, Float[Array, "1 dim"], int]:
        """The first steps of a run's first climb fill the population at random."""
        draws, restarts = task.draws(state.stream), state.restarts.astype(task.dtype)
        alpha = jnp.where(restarts > 0, self.alpha / maths.log(restarts + 1), self.alpha)
        threshold = jnp.maximum(
            self.mating_threshold * maths.power(task.full(0.5), restarts), task.resolution.min()
        )
        uniform, normal = draws.uniform(task.dim), draws.normal(task.dim)
        child = local_ea.offspring(state.population, state.climb, threshold, alpha, uniform, normal)
        point = jnp.where(crowding.is_full(state.population), child, uniform)
        return replace(state, stream=draws.stream), point[None], 1

    def _tell_climb(
        self, task: Task, state: State, points: Float[Array, "points dim"], values: Float[Array, " points"]
    ) -> State:
        joins = ~crowding.is_full(state.population)
        population, climb = local_ea.accept_or_reject(
            state.population, state.climb, points[0], values[0], joins
        )
        return replace(state, population=population, climb=climb)

    def _end_climb(self, task: Task, state: State) -> State:
        climb = state.climb
        k = jnp.where(state.current_value - climb.best_value > self.least_improvement, 1, state.k + 1)
        current = jnp.where(climb.best_value < state.current_value, climb.best, state.current)
        evaluations = jnp.clip(jnp.round(self.shake_share * climb.steps), 1, 2**30)
        is_exhausted = k > self.k_max
        return replace(
            state,
            stage=jnp.where(is_exhausted, _GENERATE, _SHAKE),
            generator=when(is_exhausted, lambda old: self._generator.restart(task, old), state.generator),
            shake=micro_chc.start(task, current, self.shake_population, evaluations),
            current=current,
            current_value=jnp.where(
                is_exhausted, jnp.inf, jnp.minimum(climb.best_value, state.current_value)
            ),
            k=jnp.where(is_exhausted, 0, k),
            restarts=state.restarts + is_exhausted,
        )

    def _ask_shake(
        self, task: Task, state: State
    ) -> tuple[State, Float[Array, "points dim"], Int[Array, ""]]:
        draws = task.draws(state.stream)
        points, wanted = micro_chc.propose(task, draws, state.shake, state.k, self.k_max, self.shake_alpha)
        return replace(state, stream=draws.stream, asked=wanted), points, wanted

    def _tell_shake(
        self, task: Task, state: State, points: Float[Array, "points dim"], values: Float[Array, " points"]
    ) -> State:
        shake = micro_chc.select_survivors(
            task, state.shake, points, values, state.asked, state.k, self.k_max
        )
        return replace(state, shake=shake)
