"""The programs that are counted: ours as `minimize` runs them on an accelerator, and their peers."""

from contextlib import suppress
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from benchmarks.curves import TUNED
from benchmarks.fits import fitter
from jax import lax

import jaxopt_heur as jh
from benchfns import Problem
from gpu_counts.counts import Program
from gpu_counts.sites import counting_rows
from jaxopt_heur._api.arguments import Arguments
from jaxopt_heur._api.planning import make_plan
from jaxopt_heur._engine import problem as engine
from jaxopt_heur._fitting import stages
from jaxopt_heur._runtime.compiling import block
from jaxopt_heur._runtime.plan import Along, Plan
from jaxopt_heur.algorithms import Algorithm

_FITS = 1024


@jax.tree_util.register_dataclass
class _CountedProblem(engine.Problem):
    def evaluate(self, x: Any, noise: Any) -> Any:
        return counting_rows(engine.Problem.evaluate)(self, x, noise)

    def with_slopes(self, x: Any) -> Any:
        return counting_rows(engine.Problem.with_slopes)(self, x)


def ours(algorithm: Algorithm, problem: Problem, runs: int, budget: int) -> Program:
    return _block(make_plan(Arguments(fun=problem, budget=budget, runs=runs), [algorithm]), problem)


def fits(is_global: bool) -> Program:
    """The first stage of `jh.fit`, which is stopped as it hands over its plan."""
    model = TUNED["Damped sine (Rabi oscillation)"]
    _, guesses, curves = model.curves(_FITS)
    with mock.patch.object(stages, "CompiledRunner", side_effect=EOFError) as runner, suppress(EOFError):
        fitter(model, curves, None if is_global else guesses)()
    return _block(*runner.call_args.args[:2])


def _block(plan: Plan, function: Any) -> Program:
    setup, lanes = plan.kinds[0].with_functions(function, None), np.arange(plan.lanes)
    given, structure = jax.tree.flatten(setup._replace(problem=_CountedProblem(**vars(setup.problem))))
    build = block.Build(plan.lanes, in_lockstep=True, for_accelerator=True)
    leaves, state = jax.tree.flatten(block.Kind(plan, setup, 0, build).started(lanes, jax.devices()[0]))
    advance = block.program(
        structure, state, tuple(0 if isinstance(g, Along) else None for g in given), build
    )

    def evaluations(result: Any) -> Any:
        return state.unflatten(result[0]).ledger.evaluations.sum()

    return Program(advance, (plan.take(given, lanes), leaves, np.int32(plan.budget)), evaluations)


def _scanned(start: Any, step: Any, runs: int, generations: int, population: int) -> Program:
    """`jit(vmap(scan))`, as one writes it by hand."""

    def run(state: Any, key: Any) -> Any:
        return lax.scan(
            lambda state, key: (step(state, key), None), state, jax.random.split(key, generations)
        )[0]

    first, later = jax.random.split(jax.random.PRNGKey(0), (2, runs))
    arguments = jax.jit(jax.vmap(start))(first), later
    return Program(jax.jit(jax.vmap(run)), arguments, lambda _: runs * generations * population)


def _uniform(key: Any, problem: Problem, population: int) -> Any:
    return jax.random.uniform(key, (population, problem.dim), float, problem.lower, problem.upper)


def evosax(name: str, population: int, problem: Problem, runs: int, budget: int) -> Program:
    from evosax import algorithms

    strategy = getattr(algorithms, name)(population, jnp.zeros(problem.dim))
    parameters = strategy.default_params

    def start(key: Any) -> Any:
        points = _uniform(key, problem, population)
        if name in algorithms.distribution_based_algorithms:
            return strategy.init(key, points[0], parameters)
        return strategy.init(key, points, problem(points), parameters)

    def step(state: Any, key: Any) -> Any:
        points, state = strategy.ask(key, state, parameters)
        return strategy.tell(key, points, counting_rows(problem)(points), state, parameters)[0]

    return _scanned(start, step, runs, budget // population, population)


class SimpleDE(jh.Strategy):
    """DE/rand/1/bin, as a user would write it."""

    population: int = 100
    scale: float = 0.5
    crossover: float = 0.9

    def init(self, key: Any, task: Any) -> Any:
        points = jax.random.uniform(key, (self.population, task.dim), float, task.lower, task.upper)
        return points, jnp.full(self.population, jnp.inf)

    def ask(self, key: Any, state: Any, task: Any) -> tuple[Any, Any]:
        (points, _), (one, other) = state, jax.random.split(key)
        a, b, c = points[jax.random.randint(one, (3, self.population), 0, self.population)]
        crosses = jax.random.uniform(other, points.shape) < self.crossover
        return jnp.where(crosses, a + self.scale * (b - c), points), state

    def tell(self, key: Any, state: Any, points: Any, values: Any, task: Any) -> Any:
        wins = values <= state[1]
        return jnp.where(wins[:, None], points, state[0]), jnp.where(wins, values, state[1])


def de_by_hand(problem: Problem, runs: int, budget: int) -> Program:
    """The steps of `SimpleDE` with no engine: no budget, history or best point."""
    de = SimpleDE()

    def step(state: Any, key: Any) -> Any:
        points = jnp.clip(de.ask(key, state, problem)[0], problem.lower, problem.upper)
        return de.tell(key, state, points, counting_rows(problem.error)(points), problem)

    return _scanned(lambda key: de.init(key, problem), step, runs, budget // de.population, de.population)
