"""Evaluates a solver's points, as NumPy arrays, whatever the objective is."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import benchfns
from jaxopt_heur._engine.ledger import Outcome
from jaxopt_heur._engine.problem import Problem
from jaxopt_heur._runtime.calling.objective import Evaluator, PythonObjective, note_point, one_value
from jaxopt_heur._runtime.compiling import programs
from jaxopt_heur._runtime.settings import search_settings

Evaluate = Callable[[np.ndarray], Outcome]  # with `observed` filled in
Violations = Callable[[np.ndarray], np.ndarray] | None

_EXACT_SIZES = 4  # of batch in a run; further ones are padded to a power of two, to bound the compilations
_MOST_ROWS = 1024


def _padded(array: np.ndarray) -> np.ndarray:
    return np.resize(array, (1 << (len(array) - 1).bit_length(), *array.shape[1:]))


def _violations(problem: Problem, x: Any) -> Any:
    return problem.judged(x)[0]


def _values(problem: Problem, x: Any) -> Any:
    return problem.evaluate(x, None).score


@programs.cached
def _program(of_batch: Callable[..., Any], structure: Any) -> Any:
    return jax.jit(lambda x, *constants: of_batch(structure.unflatten(constants), x))


class _Compiled:
    """A function of a problem and a batch, for one run."""

    def __init__(self, of_batch: Callable[..., Any], problem: Problem) -> None:
        constants, structure = jax.tree.flatten(problem)
        with search_settings():
            self._program, self._constants = _program(of_batch, structure), jax.device_put(constants)
        self._sizes: set[int] = set()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        count = len(x)
        if count in self._sizes:
            return self._exactly(x)
        if count > _MOST_ROWS:
            return np.concatenate([self(x[i : i + _MOST_ROWS]) for i in range(0, count, _MOST_ROWS)])
        if len(self._sizes) < _EXACT_SIZES:
            self._sizes.add(count)
        return self._exactly(x if count in self._sizes else _padded(x))[:count]

    def _exactly(self, x: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(self._program(x, *self._constants))


def of_benchmark(problem: benchfns.Problem, noise_stream: int, violations: Violations) -> Evaluate:
    bias, noise = problem.f_opt or 0, np.random.default_rng(noise_stream)
    problem = jax.device_put(problem)  # or its data would be copied at every call

    def evaluate(x: np.ndarray) -> Outcome:
        errors = problem.error(x)
        if problem.noisy:
            uniforms = noise.random((len(x), problem.noise_draws)).clip(2.0**-54)  # an open interval
            observed = problem.observe(*map(_padded, (x, errors, uniforms)))[: len(x)]
        else:
            observed = errors + bias
        return Outcome(errors, observed, violations and violations(x))

    return evaluate


def violations_of(objective: PythonObjective, problem: Problem) -> Violations:
    """Compiled if `problem` holds the constraints."""
    if problem.constraints is not None:
        return _Compiled(_violations, problem)
    at = functools.partial(objective.violation_at, data=problem.data)
    return None if objective.constraints is None else lambda x: np.array(list(map(at, x)))


def of_function(objective: PythonObjective, problem: Problem, by_workers: Evaluator | None) -> Evaluate:
    """Compiled if `problem` holds the function. Otherwise Python calls it, as the solver itself would."""
    function, data = objective.function, problem.data
    if problem.function is not None:
        values_of: Any = _Compiled(_values, problem)
        violations = violations_of(objective, problem)
        return lambda x: Outcome(values := values_of(x), values, violations and violations(x))

    def in_general(x: np.ndarray) -> Outcome:
        values, excess = np.array(list((by_workers or objective.here)(x, data))).T
        return Outcome(values, values, objective.constraints and excess)

    def with_least_overhead(x: np.ndarray) -> Outcome:
        if objective.vectorized:
            values: Any = objective.of_batch(x)
        else:
            values = np.empty(len(x))
            try:
                for row, point in enumerate(x.copy()):
                    value = function(point)
                    values[row] = value if isinstance(value, float) else one_value(value)
            except Exception as error:
                note_point(error, x[row], objective.layout)
                raise
        return Outcome(values, values)

    return in_general if objective.constraints or by_workers or data else with_least_overhead
