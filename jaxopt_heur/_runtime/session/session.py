"""One call under way: its results so far, its progress bar, its callback and its checkpoint."""

import dataclasses
import errno
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from jaxopt_heur._base.notices import warn
from jaxopt_heur._base.progress_bar import is_watched, progress_bar
from jaxopt_heur._base.result import Result
from jaxopt_heur._runtime.plan import Plan
from jaxopt_heur._runtime.session import checkpoint
from jaxopt_heur._runtime.session.checkpoint import Checkpoint, Rows
from jaxopt_heur._runtime.session.results import Results, below

_CALLBACKS = 100  # per budget, at fixed counts, so that a search stopped by one is repeatable
_SAVE_SHARE = 0.1  # of the time, at most, goes to writing checkpoints
_RESCUED = "This exception holds the search's result up to here, as its attribute result_so_far."
_LACK_OF_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


@dataclasses.dataclass(frozen=True)
class Supervision:
    callback: Callable[[Result], Any] | None = None
    progress: bool | Callable[[int, int], Any] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    deadline: float = np.inf  # on the `perf_counter` clock
    hand_in: Callable[["Session", Any], None] | None = None  # is shown the end, and why runs were left
    before_save: Callable[[], None] | None = None
    rescues: bool = False  # whether an exception is to carry the result so far


class Session(Results):
    """Whoever runs the lanes reports here."""

    def __init__(self, plan: Plan, supervision: Supervision) -> None:
        super().__init__(plan)
        self.supervision = supervision
        self.is_finished, self._finished = np.zeros(plan.lanes, bool), 0
        self._save_after, self._has_save_failed, self._callbacks = 0.0, False, _CALLBACKS

    def resume(self, saved: Checkpoint, mode: str) -> None:
        saved.require({**self.plan.settings, "objective": mode})
        self.finish(saved.finished)
        if self.journal is not None:
            self.journal.restore(self.supervision.checkpoint, saved.evaluations)

    def finish(self, summaries: Rows) -> None:
        self.enter(summaries.lanes, summaries.arrays)
        self.is_finished[summaries.lanes] = True
        self._finished += len(summaries.lanes)

    @contextmanager
    def showing_progress(self) -> Iterator[Callable[[int], Any]]:
        """Gives a function of the evaluations that the unfinished lanes have spent."""
        progress, budget = self.supervision.progress, self.plan.budget
        total = self.plan.lanes * budget
        if callable(progress):
            yield lambda spent: progress(self._finished * budget + spent, total)
        elif progress or (progress is None and is_watched()):
            with progress_bar(
                total=total,
                desc=self.plan.label,
                unit=" evals",
                unit_scale=True,
                leave=bool(progress),
                wait_in_notebook=0 if progress else 1,
            ) as bar:
                yield lambda spent: bar.update(self._finished * budget + spent - bar.n)
        else:
            yield lambda spent: None

    def expect(self, waves: int) -> None:
        """Many problems share the callbacks among the groups that run one after another."""
        if self.plan.has_many_problems:
            self._callbacks = max(1, _CALLBACKS // max(1, waves))

    def next_callback(self, spent: int) -> int:
        """The count of a run's evaluations at which the callback is next due, or else the budget."""
        budget = self.plan.budget
        stride = budget if self.supervision.callback is None else -(-budget // self._callbacks)
        return min(budget, (spent // stride + 1) * stride)

    def is_called_off(self, running: Callable[[], Sequence[Rows]], pause: Any = "running") -> bool:
        """Calls the callback, if there is one. `running` gives the summaries of the lanes under way."""
        if self.supervision.callback is None:
            return False
        return bool(self.supervision.callback(self.result_with(running(), pause, is_last=False)))

    def result_with(self, running: Sequence[Rows], pause: Any, is_last: bool = True) -> Result:
        for rows in running:
            self.enter(rows.lanes, rows.arrays)
        return self.result(pause, is_last)

    def result(self, pause: Any, is_last: bool = True) -> Result:
        if is_last and self.supervision.hand_in is not None:
            self.supervision.hand_in(self, pause)
        return super().result(pause, is_last)

    @contextmanager
    def rescuing(self, running: Callable[[], Sequence[Rows]]) -> Iterator[None]:
        """Gives any exception the result so far."""
        try:
            yield
        except BaseException as error:
            if not self.supervision.rescues:
                raise
            with suppress(Exception):
                error.result_so_far = self.result_with(running(), "running", is_last=False)  # type: ignore[attr-defined]
                if _RESCUED not in getattr(error, "__notes__", ()):
                    error.add_note(_RESCUED)
            raise

    @property
    def is_save_due(self) -> bool:
        return self.supervision.checkpoint is not None and time.perf_counter() >= self._save_after

    def save(self, mode: str, block: int | None, running: Sequence[Rows]) -> None:
        """`running` holds the states of the lanes under way."""
        assert self.supervision.checkpoint is not None
        began, lanes = time.perf_counter(), np.flatnonzero(self.is_finished)
        finished, evaluations = Rows(lanes, below("", self.columns, lanes)), {}
        if self.journal is not None:
            spent = {lane: n for rows in (finished, *running) for lane, n in rows.spent().items()}
            evaluations = self.journal.stored(spent)
        if self.supervision.before_save is not None:
            self.supervision.before_save()
        header = {"settings": {**self.plan.settings, "objective": mode}, "block_size": block}
        try:
            checkpoint.save(self.supervision.checkpoint, header, finished, running, evaluations)
        except OSError as error:
            if not self._save_after and error.errno not in _LACK_OF_ROOM:  # a wrong path, and nothing is lost
                raise
            if not self._has_save_failed:
                warn(
                    f"The checkpoint {self.supervision.checkpoint} could not be written: "
                    f"{error.strerror or error}. The search goes on, and will try again."
                )
            self._has_save_failed = True
        self._save_after = began + (time.perf_counter() - began) / _SAVE_SHARE
