"""Runs searches a batch at a time, with Python between the algorithm and the objective."""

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


class StepperRunner:
    """The part of a `waves.Runner` that does not evaluate."""

    block, device = 1, "cpu"

    def __init__(self, plan: Plan, journal: Journal | None) -> None:
        self._plan, self._journal = plan, journal
        self.capacity = machine.runs_in_flight([machine.host()], 1, plan.lane_bytes)
        self._steppers: list[stepper.Stepper] = []
        self._turn, self._takes_key = 0, plan.kinds[0].problem.takes_key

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

    def _by_kind(self) -> list[list[stepper.Stepper]]:
        kinds = self._plan.by_kind(self.status()[0])
        return [list(itertools.compress(self._steppers, is_own)) for _, is_own in kinds]

    def summaries(self) -> list[Rows]:
        return list(map(stepper.summaries, self._by_kind()))

    def states(self) -> list[Rows]:
        return list(map(stepper.states, self._by_kind()))

    def _keys(self, run: stepper.Stepper) -> Any:
        """For the unanswered points, or None if the function takes none."""
        if not self._takes_key:
            return None
        noise = self._plan.take(self._plan.streams, run.lane)[1]
        return key_bits(noise, run.spent + np.arange(len(run.unanswered)))


class PythonRunner(StepperRunner):
    """See `waves.Runner`."""

    mode = "python"

    def __init__(
        self,
        plan: Plan,
        evaluate: Evaluator,
        may_pause: bool,
        journal: Journal | None,
        at_once: int = 1,
        gradient_at: Callable[..., np.ndarray] | None = None,
    ) -> None:
        """Unless it `may_pause`, a batch is finished: a pool or a vectorised call is working on it.

        The batches of `at_once` runs are handed to `evaluate` before any answer is awaited.
        """
        super().__init__(plan, journal)
        self._evaluate, self._may_pause, self._at_once = evaluate, may_pause, at_once
        self._gradient_at = gradient_at

    def _answers(self, lane: int, points: np.ndarray, data: tuple[Any, ...]) -> Iterator[Any]:
        if self._journal is None or not self._journal.caches:
            return self._evaluate(points, data)
        return self._journal.sparing(lane, lambda unknown: self._evaluate(unknown, data), points)

    def _gradient_answer(self, run: stepper.Stepper) -> Iterator[Any]:
        """It is lazy, so the value has been given by the time that it is needed."""
        assert self._gradient_at is not None
        value, x = run.first_value, run.unanswered[0]
        # Where the objective has failed, its gradient is likely to raise an error.
        yield value, 0.0, self._gradient_at(x, run.data) if np.isfinite(value) else np.zeros(len(x))

    def _open_batch(self, run: stepper.Stepper) -> Iterator[Any]:
        if run.wants_gradient:
            value = () if run.is_begun else self._evaluate(run.unanswered[:1], run.data)
            return itertools.chain(value, self._gradient_answer(run))
        if not self._takes_key:
            return self._answers(run.lane, run.unanswered, run.data)
        # A list, so that a pool has them all before the first is awaited.
        pairs = zip(run.unanswered, self._keys(run), strict=True)
        calls = [self._evaluate(x[None], (key, *run.data[1:])) for x, key in pairs]
        return itertools.chain.from_iterable(calls)

    def advance(self, until: int, seconds: float, overtime: Callable[[], None]) -> None:
        """Runs take turns, a batch each, so that they stay level."""
        deadline, runs = time.perf_counter() + seconds, self._steppers
        in_order = itertools.chain(range(self._turn, len(runs)), range(self._turn))
        due = collections.deque(i for i in in_order if runs[i].spent < until and not runs[i].finished)
        try:
            while due:
                batches: list[tuple[int, Iterator[Any]]] = []
                while due and len(batches) < self._at_once:
                    self._turn = turn = due.popleft()
                    batches.append((turn, self._open_batch(runs[turn])))
                for turn, answers in batches:
                    self._turn, run = turn, runs[turn]
                    for answer in answers:
                        run.answer(*answer)
                        if time.perf_counter() > deadline:
                            if self._may_pause:
                                return
                            overtime()
                    if run.spent < until and not run.finished:
                        due.append(turn)
                self._turn += 1
                if time.perf_counter() > deadline:
                    return
        except Exception as error:
            if self._plan.has_many_problems:
                error.add_note(f"Raised in problem {self._plan.problem_of(runs[self._turn].lane)}.")
            raise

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
