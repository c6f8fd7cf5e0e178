"""The measurements that make up a report."""

from importlib.util import find_spec
from typing import Any, NamedTuple

from benchmarks.rugged import KINDS

from jaxopt_heur.algorithms import names

GPU, CPU, GRAPHS = "gpu", "cpu", "graphs"
VARIABLES = {
    GPU: {},
    CPU: {"JAX_PLATFORMS": "cpu"},
    GRAPHS: {"XLA_FLAGS": "--xla_gpu_enable_command_buffer=+WHILE,+CONDITIONAL"},
}
LIGHT, HEAVY = 9, 27  # functions of CEC 2014
PEERS = ("evosax:DifferentialEvolution:100", "evosax:CMA_ES:14")
_SLOW_TO_COMPILE = ("auto", "cma-es", "vns", "jso", "mvmo-sh", "mvmo", "l-shade")


class Case(NamedTuple):
    place: str
    measurement: str
    arguments: tuple[Any, ...]

    @property
    def key(self) -> str:
        return " ".join(map(str, (self.place, self.measurement, *self.arguments)))


class Sizes(NamedTuple):
    algorithms: tuple[str, ...] = (*names(), "de-as-strategy")
    dim: int = 30
    budget: int = 60_000
    widths: tuple[int, int] = (51, 1024)
    kinds: tuple[str, ...] = tuple(KINDS)
    problems: int = 20_000  # of each kind
    effort: int = 1000
    solvers: tuple[str, ...] = ("auto", "l-shade")
    suites: tuple[tuple[str, int], ...] = (("cec2014", 30), ("bbob", 24))

    def runs(self, place: str, name: str, count: int, number: int = LIGHT, dtype: str = "float64") -> Case:
        """The CPU's have another seed, so that the two samples are independent."""
        return Case(place, "runs", (name, number, self.dim, count, self.budget, dtype, int(place == CPU)))

    def each(self, place: str, kind: str, name: str) -> Case:
        return Case(place, "problems", (kind, name, self.problems, self.effort))

    def values(self, suite: str, count: int, dtype: str) -> Case:
        return Case(GPU, "values", (suite, list(range(1, count + 1)), 10, dtype))

    def cases(self) -> list[Case]:
        places, has_peer = (GPU, CPU), find_spec("evosax") is not None
        narrow, wide = self.widths
        cases = [
            *(self.runs(p, name, n) for p in places for n in self.widths for name in self.algorithms),
            *(self.each(p, kind, name) for p in places for name in self.solvers for kind in self.kinds),
            *(self.values(*suite, dtype) for suite in self.suites for dtype in ("float64", "float32")),
            *(self.runs(p, "l-shade", n, HEAVY) for p in places for n in self.widths),
            *(self.runs(p, "l-shade", wide, dtype="float32") for p in places),
            *(self.runs(GPU, name, n) for name in PEERS for n in self.widths if has_peer),
            *(self.each(GPU, kind, "evosax") for kind in self.kinds if has_peer),
            *(self.runs(GRAPHS, name, narrow) for name in self.algorithms),
        ]
        return sorted(cases, key=lambda case: (case.place == CPU, _slowness(case)))


def _slowness(case: Case) -> int:
    """A group waits for the slowest to compile, so like goes with like."""
    return next(
        (i for i, name in enumerate(_SLOW_TO_COMPILE) if name in case.arguments), len(_SLOW_TO_COMPILE)
    )


SMALL = Sizes(("l-shade",), 10, 600, (2, 4), tuple(KINDS)[:1], 8, 100, ("l-shade",), (("bbob", 2),))
