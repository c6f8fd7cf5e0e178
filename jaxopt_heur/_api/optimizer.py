"""Ask and tell."""

import os
from typing import Any

import numpy as np

from jaxopt_heur._api.arguments import Arguments, refuse_keywords
from jaxopt_heur._api.planning import make_plan
from jaxopt_heur._api.variables import as_sides
from jaxopt_heur._base import checks
from jaxopt_heur._base.notices import warn
from jaxopt_heur._base.result import Result
from jaxopt_heur._protocol.own.strategy import Strategy
from jaxopt_heur._runtime.calling import stepper
from jaxopt_heur._runtime.calling.objective import constraint_values, many_values, violation
from jaxopt_heur._runtime.calling.runner import PythonRunner
from jaxopt_heur._runtime.session import checkpoint
from jaxopt_heur._runtime.session.checkpoint import Rows
from jaxopt_heur._runtime.session.results import Results, below
from jaxopt_heur._runtime.settings import search_settings
from jaxopt_heur.algorithms import Algorithm, names, resolve


def _stored_algorithm(saved: checkpoint.Checkpoint, given: Algorithm | type[Algorithm] | None) -> Algorithm:
    settings = saved.header["settings"]
    name = settings["algorithm"]
    if given is None and name not in names():
        raise ValueError(f"{name} is not built in, so give its class: Optimizer.load(path, {name}).")
    if isinstance(given, type) and issubclass(given, Strategy):
        given = given.from_settings(settings["parameters"])
    algorithm = resolve(name if given is None else given)
    saved.require({"algorithm": algorithm.name})
    algorithm = saved.continuing(algorithm)
    if isinstance(algorithm, Strategy):
        algorithm = algorithm.from_settings(settings["parameters"], **algorithm._given())
    else:
        algorithm = resolve(algorithm, **settings["parameters"] | algorithm._given())
    saved.require({"parameters": algorithm.settings()})
    return algorithm


def _rows(name: str, given: Any, count: int) -> list[np.ndarray | None]:
    if given is None:
        return [None] * count
    given = checks.listed(given)
    if not (hasattr(given, "__len__") and len(given) == count):
        raise ValueError(f"Expected {count} rows of {name}, one per point.")
    return [constraint_values(row) for row in given]


class Optimizer:
    """A search that you drive: `ask` for points, evaluate them anywhere, and `tell` their values.

    For the same seed and values it takes the path of `minimize(..., jit=False)`, and the keywords
    mean the same. With `constrained=True`, `tell` takes each point's constraint values too. It can be
    copied and pickled; `save` writes a file that is free of pickle.

    >>> optimizer = Optimizer("mts", [(-5, 5)] * 3, budget=1_000)
    >>> while not optimizer.done:
    ...     points = optimizer.ask()
    ...     optimizer.tell(((points - 1) ** 2).sum(axis=1))
    >>> optimizer.result.x.round(2)
    array([1., 1., 1.])
    """

    def __init__(
        self,
        algorithm: str | Algorithm,
        bounds: Any,
        *,
        budget: int | float | None = None,
        seed: int | None = 0,
        target: float | None = None,
        x0: Any = None,
        integrality: Any = None,
        constrained: bool = False,
        equality_tolerance: float = 1e-6,
        noisy: bool = False,
        dtype: Any = "float64",
        trace: bool = False,
        record_at: Any = (),
        maximize: bool = False,
        patience: int | None = None,
        tol: float | None = None,
        log_scale: Any = None,
        keep_evaluations: bool = False,
        cache: bool = False,
        **others: Any,
    ) -> None:
        refuse_keywords("Optimizer", Optimizer, others)
        self._begin(resolve(algorithm), Arguments.of(locals()))

    def _begin(
        self, algorithm: Algorithm, arguments: Arguments, state: Rows | None = None, evaluations: Any = None
    ) -> None:
        self._algorithm, self._arguments, self._asked = algorithm, arguments, False
        self._handed_out: list[np.ndarray] = []  # since the last `tell`
        with search_settings():
            self._plan = make_plan(arguments, [algorithm])
            self._results = Results(self._plan)
            if self._results.journal is not None and state is not None:
                self._results.journal.restore(state.source, evaluations)
            (self._stepper,) = stepper.make_steppers(self._plan, {0: state}, self._results.journal)

    def _carry_on(self, algorithm: Algorithm, settings: dict[str, Any], *stored: Any) -> None:
        given = settings | {"bounds": as_sides(settings["bounds"]), "args": ()}
        arguments = Arguments.of(given)
        arguments.variables.as_stored(settings)
        self._begin(algorithm, arguments, *stored)

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._stepper.finished

    @property
    def result(self) -> Result:
        """The result so far."""
        with search_settings():
            self._results.enter([0], stepper.summaries([self._stepper]).arrays)
            return self._results.result("running", is_last=False)

    def ask(self) -> np.ndarray:
        """Points of shape (n, D), n ≥ 1, inside the box. Until `tell`, it gives the same ones."""
        if self.done:
            raise RuntimeError("The search is done: there is nothing more to ask. See `result`.")
        self._asked = True
        self._handed_out.append(self._stepper.unanswered.copy())
        return self._handed_out[-1]

    def tell(self, values: Any, constraints: Any = None, equalities: Any = None) -> None:
        """Gives a value for each point asked, in order; NaN marks one that failed.

        `constraints` has a row per point, feasible where all of it is ≤ 0. So has `equalities`, feasible
        where all of it is within `equality_tolerance` of 0.
        """
        if not self._asked:
            raise RuntimeError("No points are waiting for values: call `ask` before each `tell`.")
        count = len(self._stepper.unanswered)
        values = many_values(checks.listed(values), count).tolist()
        self._arguments.check_told(constraints, equalities, "Optimizer")
        rows = zip(
            _rows("constraints", constraints, count), _rows("equalities", equalities, count), strict=True
        )
        violations = [violation(*row, self._arguments.equality_tolerance) for row in rows]
        if not all(np.array_equal(points, self._stepper.unanswered) for points in self._handed_out):
            warn(
                "The points from `ask` were edited, but the values count for the points as they were asked. "
                "The result's x may then not give its fun. For whole numbers, use integrality."
            )
        self._handed_out = []
        with search_settings():
            for answer in zip(values, violations, strict=True):
                self._stepper.answer(*answer)
        self._asked = False

    def _evaluations(self) -> dict[str, np.ndarray]:
        journal = self._results.journal
        return {} if journal is None else journal.stored({0: self._stepper.spent})

    def __getstate__(self) -> dict[str, Any]:
        options = {k: v for k, v in self._plan.settings.items() if k not in ("algorithm", "parameters")}
        arrays = below("", stepper.states([self._stepper]).arrays, (0, ...))
        return {
            "algorithm": self._algorithm,
            "options": options,
            "arrays": arrays,
            "asked": self._asked,
            "evaluations": self._evaluations(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays = Rows(np.arange(1), below("", state["arrays"], None), "The pickled Optimizer")
        self._carry_on(state["algorithm"], state["options"], arrays, state.get("evaluations"))
        self._asked = state["asked"]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the whole state atomically, at any moment, also between `ask` and `tell`."""
        settings = {**self._plan.settings, "objective": PythonRunner.mode}
        header = {"settings": settings, "block_size": 1, "asked": self._asked}
        checkpoint.save(path, header, None, [stepper.states([self._stepper])], self._evaluations())

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], algorithm: Algorithm | type[Algorithm] | None = None
    ) -> "Optimizer":
        """Reads what `save` wrote. The file holds only numbers and JSON; nothing in it is executed.

        So a `Strategy` has to be given again as `algorithm`: its class, or the object if a parameter is an
        array, a function or the like.
        """
        saved = checkpoint.Checkpoint(path)
        settings = saved.header["settings"]
        if saved.mode != PythonRunner.mode or settings["runs"] or settings.get("problems"):
            raise ValueError(f"{path} is a checkpoint of `minimize`: repeat that call to carry on.")
        optimizer = cls.__new__(cls)
        optimizer._carry_on(
            _stored_algorithm(saved, algorithm), settings, saved.running[0], saved.evaluations
        )
        optimizer._asked = saved.header.get("asked", False)
        return optimizer
