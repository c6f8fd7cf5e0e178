"""One run of a solver, in this process or another."""

import dataclasses
import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxopt_heur._numerics.random import streams_of_run
from jaxopt_heur._protocol.own.solver import Solver
from jaxopt_heur._runtime import machine
from jaxopt_heur._runtime.journal import RunLog
from jaxopt_heur._runtime.plan import SearchPlan, Summary
from jaxopt_heur._runtime.python_objective import Evaluator
from jaxopt_heur._runtime.settings import search_settings
from jaxopt_heur._runtime.solver.accounts import Accounts
from jaxopt_heur._runtime.solver.counting import CountedObjective
from jaxopt_heur._runtime.solver.evaluation import Evaluation, Source
from jaxopt_heur._runtime.solver.stopping import Stop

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
    summary: Summary
    pause: str | None  # why the run ended, if not by its budget or its target
    clipped: bool
    log: RunLog | None


@dataclasses.dataclass(frozen=True)
class Work:
    """All that a process needs for any run of a search. There is a solver for each setup of the plan."""

    solvers: Sequence[Solver]
    plan: SearchPlan
    source: Source
    deadline: float  # on the `time.time` clock, which processes share


@contextmanager
def _on_the_host() -> Iterator[None]:
    with search_settings(), jax.default_device(machine.host()):
        yield


class RunMaker:
    def __init__(self, work: Work, by_workers: Evaluator | None = None) -> None:
        self._work, self.journal = work, work.plan.journal()
        with _on_the_host():
            self._evaluation = Evaluation(work.source, work.plan.setups[0].box, by_workers)

    def run(self, lane: int, supervise: Supervise = lambda *_: None) -> Report:
        plan, deadline = self._work.plan, self._work.deadline
        solver, run = self._work.solvers[lane // plan.runs], lane % plan.runs
        seed = solver_seed(plan.seed, run)

        def supervise_in_time(spent: int, accounts: Accounts) -> str | None:
            return supervise(spent, accounts) or ("time limit" if time.time() > deadline else None)

        with _on_the_host(), _global_generators(seed):
            evaluate = self._evaluation.of_run(run, int(plan.streams(lane)[1]))
            fun = CountedObjective(plan, lane, evaluate, supervise_in_time, self.journal)
            has_returned = self._solve(solver, fun, lane, seed)
            summary = fun.accounts.summary()
        if has_returned:  # its best stands for the rest of the budget
            ledger = summary.ledger
            history: Any = np.where(
                np.arange(len(ledger.history)) < ledger.marks_passed, ledger.history, ledger.level
            )
            summary = summary._replace(ledger=dataclasses.replace(ledger, history=history))
        if summary.ledger.repeats is not None:  # the accounts see only the new points
            repeats: Any = np.int32(fun.repeats)
            summary = summary._replace(ledger=dataclasses.replace(summary.ledger, repeats=repeats))
        log = None if self.journal is None else self.journal.logs[lane]
        return Report(summary, RETURNED if has_returned else fun.pause, fun.clipped, log)

    def _solve(self, solver: Solver, fun: CountedObjective, lane: int, seed: int) -> bool:
        """Whether the solver returned before it was ended."""
        plan = self._work.plan
        setup = plan.setup(lane)
        try:
            with fun.stopper.guarding(sys._getframe()):
                starts = None if setup.starts is None else setup.box.scaled(setup.starts, np)
                if starts is not None:
                    self._work.source.settings.call(fun.start_at, setup.starts)
                if not fun.ended:
                    box = setup.box.scaled_bounds
                    self._work.source.settings.call(
                        solver.solve, fun, box, plan.budget - fun.spent, seed, starts
                    )
            has_returned = not fun.ended
        except (Exception, Stop, SystemExit) as error:
            has_returned = False
            if not fun.ended:  # afterwards it is our stop, in whatever a library has wrapped it
                where = f"in run {lane % plan.runs} (seed {seed}), after {fun.spent:,} evaluations"
                if isinstance(error, SystemExit):
                    raise RuntimeError(f"{solver.name} called exit({error.code!r}) {where}.") from error
                error.add_note(f"Raised by {solver.name} {where}.")
                raise
        finally:
            fun.close()
        if fun.failure is not None:
            raise fun.failure
        return has_returned
