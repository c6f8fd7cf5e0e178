"""Every evaluation of every run, kept on the host for `keep_evaluations` and `cache`."""

import collections
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxopt_heur._base.files import DamagedFileError
from jaxopt_heur._runtime.plan import Plan

_PARTS = ("counts", "points", "answers")


def _key(point: np.ndarray) -> bytes:
    return (point + 0).tobytes()  # adding turns -0 into 0


class RunLog:
    """One run's points, each with a row of answers that starts with its value.

    Entries are written by position and the run's own count says how many stand, so an interrupt between
    a write and the run's next state does no harm.
    """

    def __init__(self, dim: int, dtype: np.dtype) -> None:
        self.points, self.answers = np.zeros((0, dim), dtype), np.zeros((0, 1), dtype)
        self.places: dict[bytes, int] = {}  # by point; only for a cache

    def write(self, first: int, points: np.ndarray, answers: np.ndarray) -> None:
        end = first + len(points)
        if end > len(self.points):
            self.points, self.answers = (
                np.resize(old[:first], (2 * end, new.shape[1]))
                for old, new in ((self.points, points), (self.answers, answers))
            )
        self.points[first:end], self.answers[first:end] = points, answers

    def sort_out(self, points: np.ndarray, spent: int, budget: int) -> tuple[np.ndarray, np.ndarray]:
        """The place in the log that each point has or will get, and whether it is new.

        Both end before the first new point that the budget does not cover.
        """
        places, is_new, pending = [], [], dict[bytes, int]()
        for key in map(_key, points):
            place, free = self.places.get(key, spent), spent + len(pending)
            if place >= spent:
                place = pending.setdefault(key, free)
            if place == budget:
                break
            places.append(place)
            is_new.append(place == free)
        return np.array(places, int), np.array(is_new, bool)


class Journal:
    """A log for each lane. With `caches`, no point of a problem is evaluated twice, in any of its runs."""

    def __init__(self, plan: Plan) -> None:
        space, self._plan, self.caches = plan.kinds[0].problem.space, plan, plan.settings["cache"]
        self.logs: dict[int, RunLog] = collections.defaultdict(
            functools.partial(RunLog, space.dim, space.dtype)
        )
        self._first_seen: dict[int, dict[bytes, RunLog]] = collections.defaultdict(dict)  # by problem

    @classmethod
    def of(cls, plan: Plan) -> "Journal | None":
        """An empty one, if the search needs any."""
        return cls(plan) if plan.settings["cache"] or plan.settings["keep_evaluations"] else None

    def write(self, lane: int, first: int, points: np.ndarray, answers: np.ndarray) -> None:
        log = self.logs[lane]
        if len(points):
            log.write(first, points, answers if self.caches else answers[:, :1])
        if self.caches:
            for place, key in enumerate(map(_key, points), first):
                log.places[key] = place
                self._first_seen[self._plan.problem_of(lane)].setdefault(key, log)

    def known(self, lane: int, point: np.ndarray) -> np.ndarray | None:
        log = self._first_seen[self._plan.problem_of(lane)].get(key := _key(point))
        return None if log is None else log.answers[log.places[key]]

    def sparing(self, lane: int, evaluate: Callable[..., Iterator[Any]], points: np.ndarray) -> Iterator[Any]:
        """`evaluate(points)`, without a call at any that is known."""
        rows = [self.known(lane, point) for point in points]
        unknown = points[[row is None for row in rows]]
        fresh = evaluate(unknown) if len(unknown) else iter(())
        for row in rows:
            yield next(fresh) if row is None else tuple(row[:2].tolist())

    def padded(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each lane's points and values, with NaN past its count."""
        like = self.logs[0].points
        points = np.full((len(counts), counts.max(), like.shape[1]), np.nan, like.dtype)
        values = np.full(points.shape[:2], np.nan, like.dtype)
        for lane, count in enumerate(counts):
            log = self.logs[lane]
            points[lane, :count], values[lane, :count] = log.points[:count], log.answers[:count, 0]
        return points, values

    def stored(self, counts: Mapping[int, int]) -> dict[str, np.ndarray]:
        """The first so many entries of some lanes, as arrays for a checkpoint."""
        by_lane = np.zeros(max(counts, default=0) + 1, np.int64)
        by_lane[list(counts)] = list(counts.values())
        logs = [(self.logs[lane], by_lane[lane]) for lane in np.flatnonzero(by_lane).tolist() or [0]]
        return {
            "counts": by_lane,
            "points": np.concatenate([log.points[:count] for log, count in logs]),
            "answers": np.concatenate([log.answers[:count] for log, count in logs]),
        }

    def restore(self, source: Any, stored: Mapping[str, np.ndarray]) -> None:
        counts, points, answers = (stored.get(name, np.zeros(0)) for name in _PARTS)
        if not (len(counts) and counts.sum() == len(points) == len(answers)):
            raise DamagedFileError(f"{source} is damaged: its evaluations are incomplete.")
        for lane, (count, end) in enumerate(zip(counts, np.cumsum(counts), strict=True)):
            self.write(lane, 0, points[end - count : end], answers[end - count : end])
