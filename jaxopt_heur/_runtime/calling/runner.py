"""Runs searches whose objective is called from Python."""

import collections
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxopt_heur._numerics.random import key_bits
from jaxopt_heur._protocol.upgrades import Stored
from jaxopt_heur._runtime.calling import stepper
from jaxopt_heur._runtime.calling.objective import Evaluator
from jaxopt_heur._runtime.compiling import machine
from jaxopt_heur._runtime.plan import Plan
from jaxopt_heur._runtime.session.checkpoint import Rows
from jaxopt_heur._runtime.session.journal import Journal


class PythonRunner:
    """See `waves.Runner`."""

    mode = "python"
    block = 1

    def __init__(
        self, plan: Plan, evaluate: Evaluator, may_pause: bool, journal: Journal | None, at_once: int = 1
    ) -> None:
        """Unless it `may_pause`, a batch is finished: a pool or a vectorised call is working on it.

        The batches of `at_once` runs are handed to `evaluate` before any answer is awaited.
        """
        self._at_once = at_once
        self._plan, self._evaluate, self._may_pause, self._journal = plan, evaluate, may_pause, journal
        self.capacity = machine.runs_in_flight([machine.host()], 1, plan.lane_bytes)
        self._steppers: list[stepper.Stepper] = []
        self._turn = 0

    def open(self, lanes: np.ndarray, states: Sequence[Rows] = ()) -> None:
        stored = {int(lane): rows.only([row]) for rows in states for row, lane in enumerate(rows.lanes)}
        self._steppers = stepper.make_steppers(
            self._plan, stored or dict.fromkeys(lanes.tolist()), self._journal
        )
        self._turn = 0

    def status(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lanes, spent, finished = np.array([(s.lane, s.spent, s.finished) for s in self._steppers]).T
        return lanes, spent, finished == 1

    def gains_by_regrouping(self) -> bool:
        return False

    def _answers(self, lane: int, points: np.ndarray, data: tuple[Any, ...]) -> Iterator[Any]:
        if self._journal is None or not self._journal.caches:
            return self._evaluate(points, data)
        return self._journal.sparing(lane, lambda unknown: self._evaluate(unknown, data), points)

    def _open_batch(self, run: stepper.Stepper) -> Iterator[Any]:
        if not self._plan.kinds[0].problem.takes_key:
            return self._answers(run.lane, run.unanswered, run.data)
        noise = self._plan.take(self._plan.streams, run.lane)[1]
        keys = key_bits(noise, run.spent + np.arange(len(run.unanswered)))
        # A list, so that a pool has them all before the first is awaited.
        calls = [
            self._evaluate(x[None], (key, *run.data[1:])) for x, key in zip(run.unanswered, keys, strict=True)
        ]
        return itertools.chain.from_iterable(calls)

    def advance(self, until: int, seconds: float, overtime: Callable[[], None]) -> None:
        """Runs take turns, a batch each, so that they stay level."""
        deadline, runs = time.perf_counter() + seconds, self._steppers
        in_order = itertools.chain(range(self._turn, len(runs)), range(self._turn))
        due = collections.deque(i for i in in_order if runs[i].spent < until and not runs[i].finished)
        while due:
            turns = [due.popleft() for _ in range(min(self._at_once, len(due)))]
            self._turn = turns[0]
            try:
                batches = [self._open_batch(runs[i]) for i in turns]
                for self._turn, answers in zip(turns, batches, strict=True):
                    for answer in answers:
                        runs[self._turn].answer(*answer)
                        if time.perf_counter() > deadline:
                            if self._may_pause:
                                return
                            overtime()
            except Exception as error:
                if self._plan.has_many_problems:
                    error.add_note(f"Raised in problem {self._plan.problem_of(runs[self._turn].lane)}.")
                raise
            due.extend(i for i in turns if runs[i].spent < until and not runs[i].finished)
            self._turn += 1
            if time.perf_counter() > deadline:
                return

    def rescore(self, lanes: np.ndarray, arrays: Stored, rows: Any, have_ended: Any) -> None:
        """Gives these `rows` of some ledgers what the function now says of their best points, free of charge.

        A run that has ended stays so, even if it no longer meets its target.
        """
        prefix = "run/ledger/" if "answered" in arrays else "ledger/"
        for lane, row, has_ended in np.broadcast(lanes, rows, have_ended):
            if arrays[prefix + "evaluations"][row]:
                problem, x = self._plan.setup(lane).problem, arrays[prefix + "x"][[row]]
                with np.errstate(over="ignore"):
                    score, violation = np.array(next(self._answers(lane, x, problem.data)), x.dtype)
                score = -score if problem.maximizes else score
                arrays[prefix + "score"][row], arrays[prefix + "violation"][row] = score, violation
                if not has_ended:
                    arrays[prefix + "level"][row] = score if violation == 0 and score < np.inf else np.inf

    def rescore_open(self) -> None:
        lanes, _, finished = self.status()
        states, turn = self.states(), self._turn
        for rows in states:
            have_ended = finished[np.searchsorted(lanes, rows.lanes)]
            self.rescore(rows.lanes, rows.arrays, np.arange(len(rows.lanes)), have_ended)
        self.open(lanes, states)
        self._turn = turn

    def _by_kind(self) -> list[list[stepper.Stepper]]:
        kinds = self._plan.by_kind(self.status()[0])
        return [list(itertools.compress(self._steppers, is_own)) for _, is_own in kinds]

    def summaries(self) -> list[Rows]:
        return list(map(stepper.summaries, self._by_kind()))

    def states(self) -> list[Rows]:
        return list(map(stepper.states, self._by_kind()))
