"""From a caller's arguments to checked setups, and from the runs' ledgers to a result."""

import dataclasses
import math
import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from benchfns import Protocol
from jaxopt_heur._base import checks
from jaxopt_heur._base.result import History, Hits, Result
from jaxopt_heur._engine.box import make_box, read_starts
from jaxopt_heur._engine.constraints import EQUALITY_TOLERANCE
from jaxopt_heur._engine.driver import RunSetup
from jaxopt_heur._engine.ledger import MOST_REPEATS, Ledger
from jaxopt_heur._numerics.random import streams_of_run
from jaxopt_heur._protocol.algorithm import ProblemTraits
from jaxopt_heur._runtime.journal import Journal
from jaxopt_heur.algorithms import Algorithm

DEFAULT_BUDGET_PER_DIM = 10_000
_MARK_SLOTS = 256  # marks are padded to a multiple of this, so that budgets share a compilation
_NEVER = np.iinfo(np.int32).max
_MOST_KEPT = 2**29  # numbers in `result.points` and `result.values`
_SEED_BITS = 53  # of a fresh seed, which then survives any JSON reader or spreadsheet


class Summary(NamedTuple):
    """What is kept of a run once its search state is dropped."""

    ledger: Ledger
    trace: dict[str, Any]
    diagnostics: dict[str, Any]


def read_dtype(dtype: Any) -> np.dtype:
    for candidate in (np.dtype(np.float64), np.dtype(np.float32)):
        if dtype is not None and candidate == dtype:
            return candidate
    raise ValueError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")


def _marks(budget: int, extra: Sequence[int]) -> np.ndarray:
    geometric = np.round(10 ** (np.arange(10 * math.log10(budget)) / 10))
    even = np.arange(1, 51) * budget // 50
    marks = np.concatenate([geometric, even, extra]).astype(np.int64)
    return np.unique(marks[(marks >= 1) & (marks <= budget)])


def _as_numbers(algorithm: Algorithm, dtype: np.dtype) -> Algorithm:
    return jax.tree.map(lambda v: np.asarray(v, np.int32 if isinstance(v, int) else dtype), algorithm)


@dataclasses.dataclass(frozen=True)
class SearchPlan:
    """A setup for each algorithm, each run `runs` times. Lane i is run `i % runs` of setup `i // runs`."""

    setups: list[RunSetup]
    runs: int
    seed: int
    shape: tuple[int, ...]  # the leading axes of the result
    marks: np.ndarray
    state_bytes: int
    label: str
    settings: dict[str, Any]  # the arguments that make this plan again, as JSON

    @property
    def lanes(self) -> int:
        return len(self.setups) * self.runs

    @property
    def budget(self) -> int:
        return int(self.setups[0].budget)

    @property
    def dtype(self) -> np.dtype:
        return self.setups[0].box.lower.dtype

    def journal(self) -> Journal | None:
        """An empty one, if the search needs any."""
        is_needed = self.settings["keep_evaluations"] or self.settings["cache"]
        return Journal(self.setups[0].box.dim, self.dtype, self.settings["cache"]) if is_needed else None

    def setup(self, lane: int) -> RunSetup:
        return self.setups[lane // self.runs]

    def streams(self, lane: int) -> np.ndarray:
        return streams_of_run(self.seed, lane % self.runs)


def make_plan(
    algorithms: Sequence[Algorithm],
    bounds: np.ndarray,
    *,
    budget: Any = None,
    runs: Any = None,
    seed: Any = 0,
    target: Any = None,
    x0: Any = None,
    integrality: Any = None,
    constrained: Any = False,
    equality_tolerance: Any = EQUALITY_TOLERANCE,
    noisy: Any = False,
    dtype: Any = "float64",
    trace: Any = False,
    record_at: Any = (),
    maximize: Any = False,
    patience: Any = None,
    log_scale: Any = None,
    keep_evaluations: Any = False,
    cache: Any = False,
    protocol: Protocol | None = None,
) -> SearchPlan:
    dim, dtype = len(bounds), read_dtype(dtype)
    if budget is None:
        budget = DEFAULT_BUDGET_PER_DIM * dim if protocol is None else protocol.budget(dim)
    if target is None and protocol is not None:
        target = protocol.target
    seed = secrets.randbits(_SEED_BITS) if seed is None else seed
    budget, seed = checks.check_budget(budget), checks.check_seed(seed)
    count = 1 if runs is None else checks.check_runs(runs)
    target = None if target is None else checks.real_number("target", target)
    record_at = [checks.whole_number("record_at", n, 1, checks.MAX_BUDGET) for n in np.ravel(record_at)]
    constrained, noisy = checks.flag("constrained", constrained), checks.flag("noisy", noisy)
    equality_tolerance = checks.real_number("equality_tolerance", equality_tolerance, 0)
    if equality_tolerance != EQUALITY_TOLERANCE and not constrained:
        raise ValueError("equality_tolerance is for equalities, which need constrained=True.")
    trace, maximize = checks.flag("trace", trace), checks.flag("maximize", maximize)
    patience = checks.check_patience(patience)
    keep_evaluations, cache = checks.flag("keep_evaluations", keep_evaluations), checks.flag("cache", cache)
    checks.check_total(count * len(algorithms), dim)
    if keep_evaluations and (numbers := count * len(algorithms) * budget * (dim + 1)) > _MOST_KEPT:
        raise ValueError(
            f"keep_evaluations would hold {numbers:,} numbers, and the limit is {_MOST_KEPT:,}. Lower the "
            "budget or the runs."
        )

    box = make_box(bounds, integrality, dtype, log_scale)
    starts = read_starts(x0, bounds, box)
    if cache and starts is not None:  # a Strategy finds its place among them by the evaluations spent
        starts = starts[np.sort(np.unique(starts, axis=0, return_index=True)[1])]
    axes = len(box.width)
    integers, has_starts = axes - box.continuous, starts is not None
    traits = ProblemTraits(axes, budget, integers, constrained, noisy, dim, dtype.name, has_starts)
    prepared = algorithms[0].checked_together(algorithms, traits)
    marks = _marks(budget, [*record_at, *(protocol.checkpoints(budget, dim) if protocol else ())])
    # The target is met by a feasible point with a finite value, never by the initial +inf.
    level = np.nan if target is None else min(-target if maximize else target, float(np.finfo(dtype).max))
    with np.errstate(over="ignore"):
        setup = RunSetup(
            algorithm=prepared[0],
            box=box,
            budget=np.int32(budget),
            target=dtype.type(level),
            starts=None if starts is None else starts[:budget],
            marks=np.pad(marks, (0, _MARK_SLOTS - len(marks) % _MARK_SLOTS), constant_values=_NEVER).astype(
                np.int32
            ),
            targets=np.array([*(protocol.targets if protocol else ()), np.nan], dtype),
            traced=trace,
            maximizes=maximize,
            patience=None if patience is None else np.int32(patience),
            caches=cache,
        )
    settings = {
        "algorithm": algorithms[0].name,
        "parameters": algorithms[0].settings(),
        "bounds": bounds.tolist(),
        "budget": budget,
        "runs": None if runs is None else count,
        "seed": seed,
        "target": target,
        "x0": None if starts is None else starts.tolist(),
        "integrality": None if box.whole is None else box.whole.tolist(),
        "constrained": constrained,
        "equality_tolerance": equality_tolerance,
        "noisy": noisy,
        "dtype": dtype.name,
        "trace": trace,
        "record_at": record_at,
        "maximize": maximize,
        "patience": patience,
        "log_scale": None if box.log is None else box.log.flags.tolist(),
        "keep_evaluations": keep_evaluations,
        "cache": cache,
    }
    return SearchPlan(
        setups=[
            dataclasses.replace(setup, algorithm=_as_numbers(algorithm, dtype)) for algorithm in prepared
        ],
        runs=count,
        seed=seed,
        shape=() if runs is None else (count,),
        marks=marks,
        state_bytes=max(a.state_bytes(axes, box.continuous) for a in prepared) + 8 * (dim + len(setup.marks)),
        label=prepared[0].describe(),
        settings=settings,
    )


def unstarted(like: Summary) -> Summary:
    """The summary of a run that is still waiting for its turn."""
    return jax.tree.map(lambda v: np.full_like(v, np.nan if v.dtype.kind == "f" else 0), like)


def make_result(
    plan: SearchPlan,
    summaries: Sequence[Summary],
    pause: str,
    optima: np.ndarray | None,
    journal: Journal | None,
) -> Result:
    """`pause` is the stop reason of unfinished runs; `optima` is each run's f_opt, for benchmarks."""
    ledger, trace, diagnostics = jax.tree.map(lambda *leaves: np.stack(leaves), *summaries)
    setup, kept = plan.setups[0], len(plan.marks)
    usable, feasible = ledger.score < np.inf, ledger.violation == 0
    met, spent = ledger.level <= setup.target, ledger.evaluations >= plan.budget
    endings = {"budget": spent}
    if ledger.improved_at is not None:
        endings["patience"] = ledger.evaluations - ledger.improved_at >= setup.patience
    if ledger.repeats is not None:
        endings["no new point"] = ledger.repeats >= MOST_REPEATS
    ended = met | np.any(list(endings.values()), axis=0)
    reasons = {"target": met, pause: ~ended, "no finite value": ~usable, "no feasible point": ~feasible}
    reason = np.select([*reasons.values(), *endings.values()], [*reasons, *endings], "")
    beyond_the_end = ended[:, None] & (plan.marks > ledger.evaluations[:, None])
    history = np.where(beyond_the_end, ledger.level[:, None], ledger.history[:, :kept])
    score, history = (-ledger.score, -history) if setup.maximizes else (ledger.score, history)

    def shaped(array: np.ndarray) -> np.ndarray:
        return array.reshape(plan.shape + array.shape[1:])[()]

    points = values = None
    if journal is not None and plan.settings["keep_evaluations"]:
        points, values = map(shaped, journal.padded(ledger.evaluations))
    return Result(
        x=shaped(ledger.x),
        fun=shaped(score if optima is None else score + np.resize(optima, plan.lanes)),
        error=None if optima is None else shaped(ledger.score),
        evaluations=shaped(ledger.evaluations.astype(np.int64)),
        success=shaped(usable & feasible),
        stop_reason=shaped(reason),
        feasible=shaped(feasible),
        violation=shaped(ledger.violation),
        history=History(plan.marks.copy(), shaped(history)),
        hits=Hits(
            setup.targets[:-1].copy(),
            shaped(ledger.hit_evaluations[:, :-1].astype(np.int64)),
            shaped(ledger.hit_scores[:, :-1]),
        ),
        trace={name: shaped(values[:, :kept]) for name, values in trace.items()},
        diagnostics={name: shaped(values) for name, values in diagnostics.items()},
        algorithm=plan.label,
        seed=plan.seed,
        maximize=setup.maximizes,
        points=points,
        values=values,
    )
