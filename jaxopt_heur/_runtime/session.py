"""Takes a plan to its result in rounds. Between rounds come progress, checkpoints and stopping."""

import dataclasses
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from jaxopt_heur._base.progress_bar import is_watched, progress_bar
from jaxopt_heur._base.result import Result
from jaxopt_heur._engine.ledger import Ledger
from jaxopt_heur._runtime import checkpoint
from jaxopt_heur._runtime.journal import Journal
from jaxopt_heur._runtime.plan import SearchPlan, Summary, make_result, unstarted

_ROUND_SECONDS = 0.5
_RUN_SECONDS, _LONGEST_ROUND = 0.04, 2.0  # many runs get longer rounds, as each call into one has a cost
CALLBACKS = 100  # per budget, at fixed counts, so that a search stopped by one is repeatable
_SAVE_SHARE = 0.1  # of the time, at most, goes to writing checkpoints


class Runner(Protocol):
    """Holds the states of up to `capacity` runs and moves them on."""

    mode: str
    block: int
    capacity: int
    journal: Journal | None

    def open(self, lanes: Sequence[int], saved: Mapping[int, Callable[[Any], Any]]) -> None:
        """Replaces the runs that it holds."""

    def advance(self, until: int, seconds: float, overtime: Callable[[], None]) -> None:
        """Works for about `seconds`, leaving alone the runs that have spent `until` evaluations.

        If it cannot stop in time, it calls `overtime` whenever its states could be saved.
        """

    def status(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's evaluations, and whether it is finished."""

    def summaries(self) -> list[Summary]: ...

    def states(self) -> list[Any]: ...


@dataclasses.dataclass(frozen=True)
class Supervision:
    callback: Callable[[Result], Any] | None = None
    progress: bool | Callable[[int, int], Any] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    deadline: float = np.inf  # on the `perf_counter` clock


@contextmanager
def reporter(progress: Any, plan: SearchPlan) -> Iterator[Callable[[int], Any]]:
    total = plan.lanes * plan.budget
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress or (progress is None and is_watched()):
        with progress_bar(
            total=total,
            desc=plan.label,
            unit=" evals",
            unit_scale=True,
            leave=bool(progress),
            wait_in_notebook=0 if progress else 1,
        ) as bar:
            yield lambda done: bar.update(done - bar.n)
    else:
        yield lambda done: None


class Session:
    def __init__(
        self, plan: SearchPlan, runner: Runner, supervision: Supervision, optima: Any = None
    ) -> None:
        self._plan, self._runner, self._supervision, self._optima = plan, runner, supervision, optima
        self._settings = {**plan.settings, "objective": runner.mode}
        self._finished: dict[int, Summary] = {}
        self._open: Sequence[int] = ()
        self._save_after = 0.0

    def run(self, saved: checkpoint.Checkpoint | None) -> Result:
        resumed = {}
        if saved is not None:
            saved.require(self._settings)
            self._finished, resumed = saved.finished(), saved.running()
            if self._runner.journal is not None:
                self._runner.journal.restore(self._supervision.checkpoint, saved.evaluations())
        waiting = sorted(set(range(self._plan.lanes)) - self._finished.keys() - resumed.keys())
        size = self._runner.capacity
        waves = [list(resumed), *(waiting[i : i + size] for i in range(0, len(waiting), size))]
        with reporter(self._supervision.progress, self._plan) as report:
            for lanes in filter(None, waves):
                self._runner.open(lanes, resumed)
                self._open = lanes
                try:
                    pause = self._run_wave(report)
                finally:
                    self._save()
                if pause:
                    return self._result(pause)
                self._finished |= zip(lanes, self._runner.summaries(), strict=True)
                self._open = ()
        return self._result("running")

    def hand_over(self, runner: Runner, adapt: Callable[[Any], Any]) -> None:
        """From a callback: carries on with another runner, which restores our states through `adapt`."""
        states = zip(self._open, self._runner.states(), strict=True)
        runner.journal = self._runner.journal
        runner.open(self._open, {lane: adapt(lambda _, state=state: state) for lane, state in states})
        self._runner, self._settings["objective"] = runner, runner.mode

    def revise_finished(self, revise: Callable[[Ledger], Ledger]) -> None:
        for lane, summary in self._finished.items():
            self._finished[lane] = summary._replace(ledger=revise(summary.ledger))

    def _run_wave(self, report: Callable[[int], Any]) -> str | None:
        """None once every open run is finished, else why they were left."""
        budget, callback = self._plan.budget, self._supervision.callback
        stride = budget if callback is None else -(-budget // CALLBACKS)
        until, seconds = 0, min(max(_ROUND_SECONDS, _RUN_SECONDS * len(self._open)), _LONGEST_ROUND)
        while True:
            spent, finished = self._runner.status()
            report(len(self._finished) * budget + int(np.where(finished, budget, spent).sum()))
            self._save_if_due()
            least = int(spent[~finished].min(initial=budget))
            if least >= until:
                if until and callback is not None and callback(self._result("running")):
                    return "callback"
                until = min(budget, (least // stride + 1) * stride)
            if finished.all():
                return None
            left = self._supervision.deadline - time.perf_counter()
            if left <= 0 and spent.any():
                return "time limit"
            self._runner.advance(until, min(seconds, max(left, 0)), self._save_if_due)

    def _save_if_due(self) -> None:
        if time.perf_counter() >= self._save_after:
            self._save()

    def _save(self) -> None:
        if self._supervision.checkpoint is not None:
            began = time.perf_counter()
            header = {"settings": self._settings, "block_size": self._runner.block}
            running = dict(zip(self._open, self._runner.states(), strict=True))
            checkpoint.save(
                self._supervision.checkpoint, header, self._finished, running, self._evaluations()
            )
            self._save_after = began + (time.perf_counter() - began) / _SAVE_SHARE

    def _evaluations(self) -> dict[str, np.ndarray]:
        if self._runner.journal is None:
            return {}
        counts = {lane: int(summary.ledger.evaluations) for lane, summary in self._finished.items()}
        return self._runner.journal.stored(
            counts | dict(zip(self._open, self._runner.status()[0], strict=True))
        )

    def _result(self, pause: str) -> Result:
        known = dict(self._finished)
        if self._open:
            known |= zip(self._open, self._runner.summaries(), strict=True)
        blank = unstarted(next(iter(known.values())))
        summaries = [known.get(lane, blank) for lane in range(self._plan.lanes)]
        return make_result(self._plan, summaries, pause, self._optima, self._runner.journal)
