"""One run of a solver, in this process or another."""

import dataclasses
import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from jaxopt_heur._numerics.random import streams_of_run
from jaxopt_heur._protocol.own.solver import Solver
from jaxopt_heur._runtime.calling.objective import Evaluator, PythonObjective, is_fault_of_data
from jaxopt_heur._runtime.calling.solver import evaluation
from jaxopt_heur._runtime.calling.solver.accounts import Accounts
from jaxopt_heur._runtime.calling.solver.counting import CountedObjective
from jaxopt_heur._runtime.calling.solver.stopping import Stop
from jaxopt_heur._runtime.compiling.placement import on_cpu_unless_chosen
from jaxopt_heur._runtime.functions.user_functions import UserFunctions
from jaxopt_heur._runtime.plan import Plan
from jaxopt_heur._runtime.session.checkpoint import Rows
from jaxopt_heur._runtime.session.journal import Journal, RunLog
from jaxopt_heur._runtime.settings import search_settings

RETURNED = "solver returned"
_PRIME, _STRIDE = 2**31 - 1, 1_327_217_885

Supervise = Callable[[int, Accounts], str | None]


def solver_seed(seed: int, run: int) -> int:
    """Another for every run, from 1 to 2³¹ − 1: any library takes those, and pycma takes 0 for the clock."""
    return (int(streams_of_run(seed, 0)[0]) + run * _STRIDE) % _PRIME + 1


@contextmanager
def _global_generators(seed: int) -> Iterator[None]:
    """Seeds them for a solver that uses them, so that no run depends on those before it."""
    states = random.getstate(), np.random.get_state()
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


class Report(NamedTuple):
    summary: Rows
    pause: str | None  # why the run ended, if not by its budget or its target
    clipped: bool
    log: RunLog | None


@dataclasses.dataclass(frozen=True)
class Work:
    """All that a process needs for any run of a search. There is a solver for each setting."""

    solvers: Sequence[Solver]
    plan: Plan
    objective: PythonObjective
    jit: bool
    deadline: float  # on the `time.time` clock, which processes share

    def placed(self) -> AbstractContextManager[Any]:
        """On the CPU unless the user asks for more, or each of the processes would open the GPU."""
        return nullcontext() if self.jit and not self.plan.benchmarks else on_cpu_unless_chosen()


class RunMaker:
    def __init__(self, work: Work, journal: Journal | None, by_workers: Evaluator | None = None) -> None:
        self._work, self._journal, self._by_workers = work, journal, by_workers
        self.accounts: Accounts | None = None  # of the latest run
        with search_settings(), work.placed():
            self._traces = (
                UserFunctions(work.objective, work.plan, True).traced() if work.jit else (None, None)
            )

    def _evaluation(self, lane: int) -> evaluation.Evaluate:
        plan, objective = self._work.plan, self._work.objective
        problem = plan.setup(lane).with_functions(*self._traces).problem
        if not plan.benchmarks:
            return evaluation.of_function(objective, problem, self._by_workers)
        benchmark, noise = plan.benchmarks[lane % len(plan.benchmarks)], int(plan.take(plan.streams, lane)[1])
        return evaluation.of_benchmark(benchmark, noise, evaluation.violations_of(objective, problem))

    def run(self, lane: int, supervise: Supervise = lambda *_: None) -> Report:
        plan, deadline = self._work.plan, self._work.deadline
        setting, _, run = map(int, plan.position(lane))
        seed = solver_seed(plan.settings["seed"], run)

        def supervise_in_time(spent: int, accounts: Accounts) -> str | None:
            return supervise(spent, accounts) or ("time limit" if time.time() > deadline else None)

        with search_settings(), self._work.placed(), _global_generators(seed):
            fun = CountedObjective(plan, lane, self._evaluation(lane), supervise_in_time, self._journal)
            self.accounts = fun.accounts
            has_returned = self._solve(self._work.solvers[setting], fun, lane, seed)
            summary = fun.accounts.summary(has_returned, fun.repeats)
        log = None if self._journal is None else self._journal.logs[lane]
        return Report(summary, RETURNED if has_returned else fun.pause, fun.clipped, log)

    def _solve(self, solver: Solver, fun: CountedObjective, lane: int, seed: int) -> bool:
        """Whether the solver returned before it was ended."""
        plan, call = self._work.plan, self._work.objective.settings.call
        problem = plan.setup(lane).problem
        try:
            with fun.stopper.guarding(sys._getframe()):
                starts = None if problem.starts is None else problem.space.scaled(problem.starts, np)
                if starts is not None:
                    call(fun.start_at, problem.starts)
                if not fun.ended:
                    call(
                        solver.solve, fun, problem.space.scaled_bounds, plan.budget - fun.spent, seed, starts
                    )
            has_returned = not fun.ended
        except (Exception, Stop, SystemExit) as error:
            has_returned = not fun.ended and is_fault_of_data(error, problem.data)
            if not (fun.ended or has_returned):  # once ended it is our stop, however a library has wrapped it
                where = f"in run {lane % plan.runs} (seed {seed}), after {fun.spent:,} evaluations"
                where += f" of problem {plan.problem_of(lane)}" * plan.has_many_problems
                if isinstance(error, SystemExit):
                    raise RuntimeError(f"{solver.name} called exit({error.code!r}) {where}.") from error
                error.add_note(f"Raised by {solver.name} {where}.")
                raise
        finally:
            fun.close()
        if fun.failure is not None:
            raise fun.failure
        return has_returned
