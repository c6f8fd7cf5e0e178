"""Takes checked arguments to a result: compiled if that keeps the function's meaning, else from Python."""

import dataclasses
import functools
import itertools
import os
import shutil
import time
from typing import Any

import numpy as np

from jaxopt_heur._api.arguments import Arguments
from jaxopt_heur._api.solver_search import search_with_solver
from jaxopt_heur._api.user_functions import UserFunctions
from jaxopt_heur._base.notices import warn
from jaxopt_heur._base.result import Result
from jaxopt_heur._engine.objective import Objective
from jaxopt_heur._protocol.algorithm import Algorithm
from jaxopt_heur._protocol.own.solver import Solver
from jaxopt_heur._runtime.checked_function import CheckedFunction, Doubt
from jaxopt_heur._runtime.checkpoint import Checkpoint
from jaxopt_heur._runtime.compiled import CompiledRunner
from jaxopt_heur._runtime.plan import SearchPlan
from jaxopt_heur._runtime.python_objective import evaluator
from jaxopt_heur._runtime.session import Session
from jaxopt_heur._runtime.settings import search_settings
from jaxopt_heur._runtime.stepper import PythonRunner, from_compiled, rescored


def search(algorithms: list[Algorithm], grid_shape: tuple[int, ...], arguments: Arguments) -> Result:
    if solvers := [algorithm for algorithm in algorithms if isinstance(algorithm, Solver)]:
        return search_with_solver(solvers, grid_shape, arguments)
    path = arguments.checkpoint
    saved = Checkpoint(path) if path is not None and os.path.exists(path) else None
    if saved is not None:
        algorithms = [saved.continuing(algorithm) for algorithm in algorithms]
        if arguments.seed is None:  # so that the same call carries on
            arguments.seed = saved.header["settings"]["seed"]
    elif arguments.asks_for_python and not callable(arguments.workers):
        algorithms = [algorithm.for_workers(arguments.workers) for algorithm in algorithms]
    with search_settings():
        plan = arguments.plan(algorithms)
        return _Search(dataclasses.replace(plan, shape=grid_shape + plan.shape), arguments).run(saved)


class _Search:
    def __init__(self, plan: SearchPlan, arguments: Arguments) -> None:
        self._plan, self._arguments, self._supervision = plan, arguments, arguments.supervision()
        self._functions = UserFunctions(arguments, plan.setups[0].box)
        self._maximizes = plan.setups[0].maximizes
        self._must_compile = bool(arguments.jit or arguments.problems)
        self._has_changed = False  # whether a callback has changed what a function reads

    def run(self, saved: Checkpoint | None) -> Result:
        self._arguments.warn_of_idle_options()
        if self._arguments.asks_for_python:
            return self._from_python(saved)
        while True:
            try:
                traces = self._functions.each(CheckedFunction.trusted)
            except Doubt as doubt:
                self._give_up_compiling(doubt)
                return self._from_python(saved)
            if saved is not None and saved.mode == PythonRunner.mode and not self._must_compile:
                self._has_changed = True  # what else would have taken that search to Python
                return self._from_python(saved)
            result = self._compiled(traces, saved)
            if self._has_changed or self._stands(result, saved):
                return result
            saved = None

    def _give_up_compiling(self, doubt: Doubt) -> None:
        if self._arguments.problems:
            raise ValueError(
                f"A benchmark problem needs constraints that JAX can trace. {self._functions.cause(doubt)}"
            ) from None
        if self._must_compile:
            raise ValueError(
                f"{self._functions.cause(doubt)} Pass jit=False to have Python call it."
            ) from None
        if not doubt.quiet:
            warn(f"{self._functions.cause(doubt)} It is called from Python. Pass jit=False to ask for that.")

    def _stands(self, result: Result, saved: Checkpoint | None) -> bool:
        """Checks the answers by real calls. False means that the search is to be made again."""
        try:
            self._functions.confirm(result)
        except Doubt as doubt:
            function = self._functions.doubted
            if time.perf_counter() >= self._supervision.deadline:
                warn(f"{self._functions.cause(doubt)} No time is left to search again. Pass jit=False.")
                return True
            if saved is not None:
                self._keep_aside(doubt)
                if function.matches_its_trace():  # so the stored values are another function's
                    return False
            if self._must_compile and function.is_last_trace:
                warn(f"{self._functions.cause(doubt)} The result may be wrong; pass jit=False.")
                return True
            function.drop_trace(doubt)
            return False
        return True

    def _keep_aside(self, doubt: Doubt) -> None:
        path = os.fspath(self._arguments.checkpoint or "")
        copy = next(name for n in itertools.count(1) if not os.path.exists(name := f"{path}.old{n}"))
        shutil.copyfile(path, copy)
        warn(
            f"{path} holds values that the function does not give: {doubt}. It is kept as {copy}, and the "
            "search starts again."
        )

    def _compiled(self, traces: dict[str, Any], saved: Checkpoint | None) -> Result:
        plan, problems = self._plan, self._arguments.problems
        instances: list[Any] = [*problems] if problems else [None]
        objectives = [
            Objective(problem, traces.get("fun"), self._arguments.constraints_from(traces))
            for problem in instances
        ]
        # The last bit of a result can depend on the size of a block.
        block = self._arguments.block_size if saved is None else saved.header["block_size"]
        optima = np.array([p.f_opt or 0 for p in problems], plan.dtype) if problems else None
        if self._supervision.callback is not None:
            self._functions.each(CheckedFunction.note_data)
        return self._session(CompiledRunner(plan, objectives, block), optima).run(saved)

    def _from_python(self, saved: Checkpoint | None) -> Result:
        arguments = self._arguments
        with evaluator(self._functions.in_python(), arguments.workers, arguments.timeout) as evaluate:
            if saved is not None and saved.mode == CompiledRunner.mode and not arguments.asks_for_python:
                # An earlier release compiled what this one doubts.
                saved.convert(
                    PythonRunner.mode,
                    from_compiled,
                    lambda ledger, ended: rescored(ledger, evaluate, ended, self._maximizes),
                )
            runner = PythonRunner(self._plan, evaluate, arguments.workers == 1 and not arguments.vectorized)
            return self._session(runner).run(saved)

    def _session(self, runner: Any, optima: np.ndarray | None = None) -> Session:
        callback = self._supervision.callback

        def watched(result: Result) -> Any:
            nonlocal runner
            is_unwatched = runner.mode == PythonRunner.mode and not self._has_changed
            held = self._functions.held_data() if is_unwatched else None  # there is no trace to compare
            stop = callback and callback(result)
            self._has_changed |= held is not None and held.has_changed()
            if runner.mode == CompiledRunner.mode and not self._has_changed:
                try:
                    self._functions.each(CheckedFunction.require_same_data)
                except Doubt as doubt:
                    runner = self._after_change(doubt, session) or runner
            if self._has_changed and runner.mode == PythonRunner.mode:
                runner.rescore()
                session.revise_finished(
                    lambda ledger: rescored(ledger, runner.evaluate, True, self._maximizes)
                )
            return stop

        supervision = dataclasses.replace(self._supervision, callback=callback and watched)
        session = Session(self._plan, runner, supervision, optima)
        return session

    def _after_change(self, doubt: Doubt, session: Session) -> PythonRunner | None:
        self._has_changed = True
        if self._must_compile:
            warn(f"{self._functions.cause(doubt)} The search keeps the old data; pass jit=False for the new.")
            return None
        self._give_up_compiling(doubt)
        runner = PythonRunner(self._plan, functools.partial(map, self._functions.in_python()), may_pause=True)
        session.hand_over(runner, from_compiled)
        return runner
