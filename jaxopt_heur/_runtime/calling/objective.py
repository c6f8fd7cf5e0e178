"""Objectives that are called from Python, with NumPy arrays, here or in other processes."""

import dataclasses
import functools
import itertools
import numbers
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from jaxopt_heur._base import checks
from jaxopt_heur._base.layout import Layout
from jaxopt_heur._base.notices import warn
from jaxopt_heur._base.remote_errors import RemoteError
from jaxopt_heur._engine.constraints import Constraints, not_flags, sides_of
from jaxopt_heur._engine.problem import scalar
from jaxopt_heur._runtime.calling.timeouts import TimedPool
from jaxopt_heur._runtime.calling.workers import arrived, worker_pool
from jaxopt_heur._runtime.compiling import machine
from jaxopt_heur._runtime.settings import CallerSettings

Map = Callable[..., Any]
Data = tuple[Any, ...]  # of one problem

_LAYOUT = (
    "With vectorized=True the function gets a row for each point, of shape (n, D). SciPy passes (D, n): "
    "for a function in that layout, pass lambda X: fun(X.T)."
)
_LEAST_VIOLATION = float(np.finfo(np.float32).tiny)


def _unmasked(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return [_unmasked(item) for item in given]
    if isinstance(given, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(given), np.nan, given.data)
    return given


def real_array(name: str, given: Any) -> np.ndarray:
    """Unlike `np.asarray(given, float)`, refuses None and text, and takes what is masked for NaN."""
    try:
        array = np.asarray(_unmasked(given))
        if array.dtype.kind in "biufV" or all(isinstance(v, numbers.Number) for v in array.flat):
            return array if array.dtype.kind == "c" else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be numbers, not {given!r}. NaN marks a failure.")


def one_value(returned: Any) -> float:
    if isinstance(returned, float):
        return returned
    return float(scalar(real_array("The objective's values", returned)))


def many_values(returned: Any, count: int, hint: str = "") -> np.ndarray:
    values = real_array("The objective's values", returned)
    if values.shape not in ((count,), (count, 1)) and not (count == 1 and values.shape == ()):
        raise ValueError(
            f"Expected {count} values, one per point, not an array of shape {values.shape}.{hint}"
        )
    if values.dtype.kind == "c":
        raise ValueError("The objective's values must be real, not complex.")
    return values.reshape(count)


def constraint_values(given: Any) -> np.ndarray:
    values = real_array("The constraints' values", given)
    if values.dtype.kind == "c":
        raise ValueError("The constraints' values must be real, not complex.")
    not_flags(given if np.isfinite(values).all() else values)
    return values


def constraint_rows(name: str, given: Any, count: int) -> list[np.ndarray | None]:
    if given is None:
        return [None] * count
    given = checks.listed(given)
    if not (hasattr(given, "__len__") and len(given) == count):
        raise ValueError(f"Expected {count} rows of {name}, one per point.")
    return [constraint_values(row) for row in given]


class Violation(float):
    """A point's violation, which keeps the values behind it for an algorithm that reads them."""

    parts: tuple[np.ndarray | None, np.ndarray | None, float]

    def sides(self) -> np.ndarray:
        *values, tolerance = self.parts
        inequalities, equalities = (None if part is None else part[None] for part in values)
        return sides_of(inequalities, equalities, tolerance, np)


def violation(inequalities: np.ndarray | None, equalities: np.ndarray | None, tolerance: float) -> Violation:
    """Of one point. Any at all is large enough to survive single precision."""
    total = 0.0 if inequalities is None else float(np.maximum(inequalities, 0).sum())
    if equalities is not None:
        total += float(np.maximum(np.abs(equalities) - tolerance, 0).sum())
    found = Violation(_LEAST_VIOLATION if 0 < total < _LEAST_VIOLATION else total)
    found.parts = inequalities, equalities, tolerance
    return found


def is_fault_of_data(error: BaseException, data: Data) -> bool:
    """Many libraries raise on NaN or infinity. That is one problem's failure, of which the user is told."""
    arrays = [leaf for leaf in data if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "fc"]
    if not isinstance(error, ValueError | ArithmeticError) or all(np.isfinite(a).all() for a in arrays):
        return False
    warn(
        f"A problem whose data holds NaN or infinity raised {type(error).__name__}: "
        f"{str(error).partition(chr(10))[0]:.200}. Such calls count as failures."
    )
    return True


def note_point(error: BaseException, x: np.ndarray, layout: Layout | None = None) -> None:
    """With all its digits, so that the call can be repeated."""
    text = np.array2string(x, separator=", ", threshold=100, floatmode="unique", max_line_width=10**4)
    text = text if layout is None or layout.variables is None else f"{layout.unpacked(x)!r:.3000}"
    error.add_note(f"Raised at x = {text}." if x.ndim == 1 else f"Raised for a batch of shape {x.shape}.")


@dataclasses.dataclass(frozen=True)
class PythonObjective:
    """Gives a (value, violation) pair per point. Each call gets a copy, which it may change."""

    function: Any  # None for a benchmark
    constraints: Constraints | None
    vectorized: bool
    settings: CallerSettings
    layout: Layout = dataclasses.field(default_factory=Layout)  # for messages
    gradient: Any = None  # a function that gives a vector, or True if JAX is to derive it
    _batch_sizes: set[int] = dataclasses.field(default_factory=set)  # that have been answered

    def __call__(self, x: np.ndarray, data: Data = ()) -> tuple[float, float]:
        try:
            return one_value(self.settings.call(self.function, x.copy(), *data)), self.violation_at(x, data)
        except StopIteration as error:  # `map` would take it for the end of the points
            raise RuntimeError("The function raised StopIteration.") from error
        except Exception as error:
            if not is_fault_of_data(error, data):
                note_point(error, x, self.layout)
                raise
            return self.failure

    def gradient_at(self, x: np.ndarray, data: Data) -> np.ndarray:
        try:
            return np.asarray(self.settings.call(self.gradient, x.copy(), *data))
        except Exception as error:
            if not is_fault_of_data(error, data):
                note_point(error, x, self.layout)
                raise
            return np.full(len(x), np.nan)

    def of_batch(self, points: np.ndarray, data: Data = ()) -> np.ndarray:
        """A square batch would hide a function that wants its points in columns, so the first is split."""
        count, dim = points.shape
        if count == dim > 1 and not self._batch_sizes:
            return np.concatenate([self.of_batch(part, data) for part in (points[:-1], points[-1:])])
        try:
            returned = self.settings.call(self.function, points.copy(), *data)
        except Exception as error:
            note_point(error, points, self.layout)
            if isinstance(error, IndexError | ValueError | TypeError) and not self._batch_sizes:
                error.add_note(_LAYOUT)
            raise
        values = many_values(returned, count, f" {_LAYOUT}")
        self._batch_sizes.add(count)
        return values

    @property
    def failure(self) -> tuple[float, float]:
        return np.nan, 0.0 if self.constraints is None else np.nan

    def violation_at(self, x: np.ndarray, data: Data) -> float:
        if self.constraints is None:
            return 0.0
        inequalities, equalities = (
            None if function is None else constraint_values(self.settings.call(function, x.copy(), *data))
            for function in self.constraints[:2]
        )
        return violation(inequalities, equalities, self.constraints.tolerance)

    def here(self, points: np.ndarray, data: Data) -> Iterator[tuple[float, float]]:
        """The `Evaluator` of this process."""
        if not self.vectorized:
            return map(self, points, itertools.repeat(data))
        try:
            values = self.of_batch(points, data)
        except Exception as error:
            if not is_fault_of_data(error, data):
                raise
            return iter([self.failure] * len(points))
        return zip(values.tolist(), map(self.violation_at, points, itertools.repeat(data)), strict=True)

    def of_pair(self, pair: tuple[np.ndarray, Data]) -> Any:
        """For a pool, which passes one argument: a point, or a batch if `vectorized`, and its data."""
        return list(self.here(*pair)) if self.vectorized else self(*pair)


def check_workers(workers: Any) -> int | Map:
    if callable(workers):
        return workers
    count = checks.whole_number("workers", workers, -1, 4096)
    if count == 0:
        raise ValueError("workers must be a count of processes, -1 for every core, or a map-like callable.")
    return machine.cores() if count == -1 else count


Evaluator = Callable[[np.ndarray, Data], Iterator[tuple[Any, ...]]]


@contextmanager
def evaluator(
    objective: PythonObjective, workers: int | Map, timeout: float | None = None
) -> Iterator[Evaluator]:
    """Gives a function from one problem's points and data to their (value, violation) pairs."""
    if timeout is not None:
        assert isinstance(workers, int)
        with closing(TimedPool(objective.of_pair, workers, timeout)) as pool:
            yield functools.partial(_in_time, pool, objective)
    elif callable(workers):
        mapper, guarded = workers, functools.partial(_errors_as_values, objective, _process())
        yield lambda x, data: _one_for_each(arrived(mapper(functools.partial(guarded, data), x)), len(x))
    elif workers == 1:
        yield objective.here
    else:
        with worker_pool(objective.of_pair, workers, machine.environment_of_workers()) as mapped:
            yield lambda points, data: mapped([(x, data) for x in points])


def _one_for_each(answers: Iterator[Any], count: int) -> Iterator[Any]:
    given = 0
    for given, answer in enumerate(answers, 1):
        if given <= count:
            yield answer
    if given != count:
        raise ValueError(f"workers must map each point to one result, but gave {given} for {count} points.")


def _in_time(pool: TimedPool, objective: PythonObjective, points: Any, data: Data) -> Iterator[Any]:
    failure = objective.failure
    if objective.vectorized:
        return iter(next(pool.map([(points, data)])) or [failure] * len(points))
    return (answer or failure for answer in pool.map([(x, data) for x in points]))


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _errors_as_values(objective: PythonObjective, home: tuple[str, int], data: Data, x: np.ndarray) -> Any:
    """A `multiprocessing.Pool` hangs on an exception that it cannot unpickle."""
    try:
        return objective(x, data)
    except Exception as error:
        if _process() == home:
            raise
        return RemoteError.of(error)
