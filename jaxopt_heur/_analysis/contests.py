"""Who may be compared with whom: those that met one suite in one dimension on the same terms."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxopt_heur._analysis.statistics import grouped, reported
from jaxopt_heur._analysis.ties import Rounding, coarsest, ranks
from jaxopt_heur._campaign.cell import OWN_SUITE, Cell

RUN, IMPORTED, PUBLISHED = "run", "imported", "published"
SIGNIFICANCE = 0.05

Function = int | str


def reached_target(cell: Cell) -> np.ndarray:
    if cell.stop_at is None:
        return np.zeros(cell.settings.runs, bool)
    return (cell.result.stop_reason == "target") | (reported(cell) <= cell.stop_at)


def compared_errors(cell: Cell) -> np.ndarray:
    """Each run's final error. How far below its target a run happened to land means nothing.

    Such a run counts as 0 under the protocol's target, and as the target under the user's.
    """
    return np.where(reached_target(cell), cell.settings.target or 0.0, reported(cell))


@dataclasses.dataclass(frozen=True)
class Sample:
    """One algorithm's final errors on one function. A published one has no `cell`, and so no runs."""

    mean: float
    std: float | None
    runs: int
    rounding: Rounding
    cell: Cell | None = None

    @classmethod
    def of(cls, cell: Cell) -> "Sample":
        errors = compared_errors(cell)
        rounding = Rounding(is_in_suite=cell.settings.suite != OWN_SUITE)
        if cell.imported is not None:
            rounding = Rounding.seen_in(cell.result.history.best)
        with np.errstate(invalid="ignore", over="ignore"):
            std = float(errors.std(ddof=1)) if errors.size > 1 else None
            return cls(float(errors.mean()), std, errors.size, rounding, cell)


@dataclasses.dataclass(frozen=True)
class Entrant:
    label: str
    origin: str
    samples: dict[Function, Sample]
    citation: str | None = None

    @property
    def name(self) -> str:
        """The label as people see it."""
        mark = "" if self.origin == RUN else f" ({self.origin})"
        return self.label.removesuffix(mark) + mark


@dataclasses.dataclass(frozen=True)
class Contest:
    suite: str
    dim: int
    budget: int
    instance: int | None
    target: float | None
    entrants: list[Entrant]

    @property
    def title(self) -> str:
        suite = "own objectives" if self.suite == OWN_SUITE else self.suite
        instance = "" if self.instance is None else f" (instance {self.instance})"
        target = "" if self.target is None else f", target {self.target:g}"
        return f"{suite}{instance}, D = {self.dim}, {self.budget:,} evaluations{target}"

    @property
    def identity(self) -> dict[str, object]:
        return {"suite": self.suite, "dim": self.dim, "budget": self.budget}

    @property
    def functions(self) -> list[Function]:
        return sorted({function for entrant in self.entrants for function in entrant.samples})

    @property
    def common_functions(self) -> list[Function]:
        return [f for f in self.functions if all(f in entrant.samples for entrant in self.entrants)]

    def places(self, figure: Callable[[Sample], float] = lambda sample: sample.mean) -> np.ndarray:
        """The ranks by `figure`, shaped (common functions, entrants)."""
        rows = [[entrant.samples[f] for entrant in self.entrants] for f in self.common_functions]
        places = [0.5 + (1 - order(row, figure)).sum(axis=1) / 2 for row in rows]
        return np.reshape(places, (len(rows), len(self.entrants)))


def order(
    samples: Sequence[Sample], figure: Callable[[Sample], float] = lambda each: each.mean
) -> np.ndarray:
    """Entry (i, j) is 1 where sample i is lower than j, -1 where it is higher and 0 where they tie."""
    figures = list(map(figure, samples))
    signs = np.zeros((len(samples), len(samples)))
    for i, j in itertools.combinations(range(len(samples)), 2):
        own, other = ranks([figures[i], figures[j]], coarsest([samples[i].rounding, samples[j].rounding]))
        signs[i, j] = other - own
    return signs - signs.T


def contests(cells: Iterable[Cell]) -> list[Contest]:
    """Some may have a single entrant."""
    found = []
    for terms, alike in grouped(cells, "suite", "dim", "budget", "instance", "target").items():
        entrants = [
            Entrant(
                label,
                IMPORTED if any(cell.imported for cell in own) else RUN,
                {cell.settings.function: Sample.of(cell) for cell in own},
            )
            for (label,), own in grouped(alike, "label").items()
        ]
        suite, dim, budget, instance, target = terms
        found.append(Contest(suite, dim, budget, instance, target, entrants))
    return found


def joint(contests: Sequence[Contest]) -> list[Contest]:
    """Those in which all entrants of any meet on some function, with the entrants in one order."""
    labels = list(dict.fromkeys(entrant.label for contest in contests for entrant in contest.entrants))
    return [
        dataclasses.replace(contest, entrants=sorted(contest.entrants, key=lambda e: labels.index(e.label)))
        for contest in contests
        if len(contest.entrants) == len(labels) > 1 and contest.common_functions
    ]
