"""Takes checked arguments to a result.

The function is compiled if its trace can be trusted, and is otherwise called from Python. Doubt may arise
before the search, during it if a callback changes the function's data, or when the answers are checked.
"""

import dataclasses
import functools
import itertools
import os
import shutil
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, cast

import numpy as np

from jaxopt_heur._api.arguments import Arguments, Calls
from jaxopt_heur._api.planning import make_plan
from jaxopt_heur._base.notices import warn
from jaxopt_heur._base.result import Result
from jaxopt_heur._protocol.algorithm import Algorithm
from jaxopt_heur._protocol.own.solver import Listener, Solver
from jaxopt_heur._runtime.calling.objective import evaluator
from jaxopt_heur._runtime.calling.runner import PythonRunner
from jaxopt_heur._runtime.calling.solver.run import Work
from jaxopt_heur._runtime.calling.solver.runs import SolverRuns
from jaxopt_heur._runtime.compiling.runner import CompiledRunner
from jaxopt_heur._runtime.functions.checked_function import CheckedFunction, Doubt
from jaxopt_heur._runtime.functions.user_functions import UserFunctions
from jaxopt_heur._runtime.plan import Plan
from jaxopt_heur._runtime.session.checkpoint import Checkpoint
from jaxopt_heur._runtime.session.cluster import on_cluster
from jaxopt_heur._runtime.session.session import Session, Supervision
from jaxopt_heur._runtime.session.waves import Waves
from jaxopt_heur._runtime.settings import search_settings

_NOT_FOR_A_SOLVER = {
    "checkpoint": "its state cannot be saved. A campaign keeps the cells that are finished",
    "tol": "it ends by its own tests, so give it its own tolerance as a parameter",
    "trace": "it has no diagnostics",
    "block_size": "its runs are not vectorised",
}


def search(algorithms: list[Algorithm], grid: tuple[int, ...], arguments: Arguments) -> Result:
    if solvers := [algorithm for algorithm in algorithms if isinstance(algorithm, Solver)]:
        return _with_solver(solvers, grid, arguments)
    path = arguments.checkpoint
    saved = Checkpoint(path) if path is not None and os.path.exists(path) else None
    if saved is not None:
        algorithms = [saved.continuing(algorithm) for algorithm in algorithms]
        if arguments.seed is None:  # so that the same call carries on
            arguments.seed = saved.header["settings"]["seed"]
    elif arguments.asks_for_python and not callable(arguments.workers):
        algorithms = [algorithm.for_workers(arguments.workers) for algorithm in algorithms]
    arguments.warn_of_idle_options()
    with search_settings():
        plan = make_plan(arguments, algorithms, grid)
        return _Search(plan, arguments.calls(), arguments.supervision(), arguments.client).run(saved)


def _search_part(calls: Calls, plan: Plan, supervision: Supervision) -> Result:
    with search_settings():
        return _Search(plan, calls, supervision).run(None)


def _solver_runs(solvers: Sequence[Solver], calls: Calls, plan: Plan, supervision: Supervision) -> Result:
    deadline = time.time() + supervision.deadline - time.perf_counter()
    work = Work(solvers, plan, calls.objective, bool(calls.jit), deadline)
    is_here = calls.is_benchmark or (calls.workers == 1 and calls.timeout is None)
    with nullcontext() if is_here else evaluator(calls.objective, calls.workers, calls.timeout) as by_workers:
        return SolverRuns(Session(plan, supervision), work, by_workers).run()


def _with_solver(solvers: Sequence[Solver], grid: tuple[int, ...], arguments: Arguments) -> Result:
    """The function is compiled only for `jit=True`."""
    for name, reason in _NOT_FOR_A_SOLVER.items():
        if (given := getattr(arguments, name)) is not None and given is not False:
            raise ValueError(f"A Solver takes no {name}: {reason}.")
    supervision, calls = arguments.supervision(), arguments.calls()
    with search_settings():
        plan = make_plan(arguments, [Listener()] * len(solvers), grid)
        plan = dataclasses.replace(plan, label=solvers[0].name)
        functions = UserFunctions(calls.objective, plan, bool(calls.jit))
        for solver in solvers:
            solver.check(arguments.variables.dim, plan.budget)
        try:
            functions.traced()
        except Doubt as doubt:
            raise ValueError(f"{functions.cause(doubt)} Leave jit out to have Python call it.") from None
    runs = functools.partial(_solver_runs, solvers, calls)
    if arguments.client is None:
        result = runs(plan, supervision)
    else:
        result = on_cluster(arguments.client, Session(plan, supervision), runs)
    try:
        with search_settings():
            functions.confirm(result)
    except Doubt as doubt:
        warn(f"{functions.cause(doubt)} The result may be wrong. Leave jit out to have Python call it.")
    return result


class _Search:
    def __init__(self, plan: Plan, calls: Calls, supervision: Supervision, client: Any = None) -> None:
        self._plan, self._calls, self._supervision, self._client = plan, calls, supervision, client
        jit = False if calls.asks_for_python else calls.jit or None
        self._functions = UserFunctions(calls.objective, plan, jit)
        self._must_compile = bool(calls.jit or calls.is_benchmark)
        self._has_changed = False  # whether a callback has changed what a function reads

    def run(self, saved: Checkpoint | None) -> Result:
        saved = self._unless_args_differ(saved)
        if self._calls.asks_for_python:
            return self._from_python(saved)
        while True:
            try:
                traces = self._functions.traced()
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

    def _unless_args_differ(self, saved: Checkpoint | None) -> Checkpoint | None:
        if saved is None:
            return None
        stored, ours = saved.header["settings"], self._plan.settings
        theirs, stored["args"] = stored.get("args"), ours["args"]
        if theirs in (None, ours["args"]):
            return saved
        saved.require(ours)  # another search altogether is refused
        _keep_aside(self._supervision.checkpoint, "was made with other args")
        return None

    def _give_up_compiling(self, doubt: Doubt) -> None:
        cause = self._functions.cause(doubt)
        if self._calls.is_benchmark:
            raise ValueError(f"A benchmark problem needs constraints that JAX can trace. {cause}") from None
        if self._must_compile:
            raise ValueError(f"{cause} Pass jit=False to have Python call it.") from None
        if not doubt.quiet:
            warn(f"{cause} It is called from Python. Pass jit=False to ask for that.")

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
                _keep_aside(
                    self._supervision.checkpoint, f"holds values that the function does not give: {doubt}"
                )
                if function.matches_its_trace():  # so the stored values are another function's
                    return False
            if self._must_compile and function.is_last_trace:
                warn(f"{self._functions.cause(doubt)} The result may be wrong; pass jit=False.")
                return True
            function.drop_trace(doubt)
            return False
        return True

    def _new_session(self) -> Session:
        callback = self._supervision.callback and self._watched_callback
        self._session = Session(self._plan, dataclasses.replace(self._supervision, callback=callback))
        return self._session

    def _compiled(self, traces: tuple[Any, Any], saved: Checkpoint | None) -> Result:
        # The last bit of a result can depend on the size of a block.
        block = self._calls.block_size if saved is None else saved.header["block_size"]
        if self._client is not None:  # a worker's other threads could raise doubts that are settled here
            return self._on_cluster(self._calls._replace(jit=True, block_size=block), saved)
        if self._supervision.callback is not None:
            self._functions.each(CheckedFunction.note_data)
        session = self._new_session()
        self._waves = Waves(session, CompiledRunner(self._plan, *traces, block, session.journal))
        return self._waves.run(saved)

    def _from_python(self, saved: Checkpoint | None) -> Result:
        calls = self._calls._replace(objective=self._functions.in_python())
        if self._client is not None:
            return self._on_cluster(calls._replace(asks_for_python=True, block_size=1), saved)
        session = self._new_session()
        with evaluator(calls.objective, calls.workers, calls.timeout) as evaluate:
            may_pause = calls.workers == 1 and not calls.objective.vectorized
            # A pool takes the batches of many problems at once, as one problem may ask for a single point.
            is_pooled = self._plan.has_many_problems and isinstance(calls.workers, int) and calls.workers > 1
            at_once = 8 * cast(int, calls.workers) if is_pooled else 1
            runner = PythonRunner(self._plan, evaluate, may_pause, session.journal, at_once)
            if saved is not None and saved.mode == CompiledRunner.mode and not calls.asks_for_python:
                saved.header["settings"]["objective"] = runner.mode  # a release compiled what this one doubts
                for rows in (saved.finished, *saved.running):
                    runner.rescore(
                        rows.lanes, rows.arrays, np.arange(len(rows.lanes)), rows is saved.finished
                    )
            self._waves = Waves(session, runner)
            return self._waves.run(saved)

    def _on_cluster(self, calls: Calls, saved: Checkpoint | None) -> Result:
        session = Session(self._plan, self._supervision)
        mode = PythonRunner.mode if calls.asks_for_python else CompiledRunner.mode
        if saved is not None:
            session.resume(saved, mode)
        save = functools.partial(session.save, mode, calls.block_size, [])
        return on_cluster(self._client, session, functools.partial(_search_part, calls), save)

    def _watched_callback(self, result: Result) -> Any:
        """The user's, and then whatever is needed if it has changed data that a function reads."""
        waves, session = self._waves, self._session
        is_unwatched = isinstance(waves.runner, PythonRunner) and not self._has_changed
        held = self._functions.held_data() if is_unwatched else None  # there is no trace to compare
        stop = self._supervision.callback and self._supervision.callback(result)
        self._has_changed |= held is not None and held.has_changed()
        if isinstance(waves.runner, CompiledRunner) and not self._has_changed:
            try:
                self._functions.each(CheckedFunction.require_same_data)
            except Doubt as doubt:
                self._after_change(doubt)
        if self._has_changed and isinstance(waves.runner, PythonRunner):
            waves.runner.rescore_open()
            lanes = np.flatnonzero(session.is_finished)
            waves.runner.rescore(lanes, session.columns, lanes, True)
        return stop

    def _after_change(self, doubt: Doubt) -> None:
        self._has_changed = True
        if self._must_compile:
            warn(f"{self._functions.cause(doubt)} The search keeps the old data; pass jit=False for the new.")
            return
        self._give_up_compiling(doubt)
        evaluate = self._functions.in_python().here
        self._waves.hand_over(PythonRunner(self._plan, evaluate, True, self._session.journal))


def _keep_aside(checkpoint: Any, why: str) -> None:
    path = os.fspath(checkpoint)
    copy = next(name for n in itertools.count(1) if not os.path.exists(name := f"{path}.old{n}"))
    shutil.copyfile(path, copy)
    warn(f"{path} {why}. It is kept as {copy}, and the search starts again.")
