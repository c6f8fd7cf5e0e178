"""A campaign's progress: a line for each finished cell and, on a terminal or in a notebook, a bar."""

import sys
import threading
import time
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from jaxopt_heur._base.progress_bar import is_watched, progress_bar
from jaxopt_heur._campaign.cell import Cell, Settings


class Progress:
    """Work is counted in evaluations, and a cell that stops early counts in full. Safe across threads."""

    def __init__(self, cells: Sequence[Settings], quiet: bool) -> None:
        self._quiet = quiet
        self._cells = len(cells)
        self._finished = 0
        self._total = sum(cell.runs * cell.budget for cell in cells)
        self._done = 0.0
        self._shares: dict[str, float] = {}
        self._start = time.monotonic()
        self._lock = threading.Lock()
        self._bar = progress_bar(
            total=self._total,
            disable=quiet or not is_watched(),
            leave=False,
            smoothing=0,
            dynamic_ncols=True,
            bar_format="{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} left",
        )

    def advance(self, cell: Settings, share: float) -> None:
        with self._lock:
            step = (share - self._shares.get(cell.file_name, 0)) * cell.runs * cell.budget
            self._shares[cell.file_name] = share
            self._done += step
            self._bar.update(int(step))

    def finish(self, cell: Cell) -> None:
        self.advance(cell.settings, 1)
        with self._lock:
            self._finished += 1
            line = f"[{self._finished}/{self._cells}] {cell.settings}: median {np.median(cell.final):.4g}"
            if self._finished < self._cells:
                left = (time.monotonic() - self._start) * (self._total / self._done - 1)
                line += f"; about {tqdm.format_interval(left)} left"
            if not self._quiet:
                tqdm.write(line, file=sys.stderr)

    def close(self) -> None:
        self._bar.close()
