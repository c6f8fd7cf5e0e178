"""What a search returns. It imports no JAX, so that stored results open without it."""

import dataclasses
from collections import Counter

import numpy as np

from jaxopt_heur._base.notebook import html_summary

_MOST_NAMED = 6  # variables on a bound


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The best so far among exactly the first n evaluations: errors for a benchmark problem, else values.

    A run that ended before its budget keeps its last value; counts that a run has yet to reach hold NaN.

    >>> import jaxopt_heur as jh
    >>> history = jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, "mts", budget=1_000).history
    >>> int(history.evaluations[-1]), bool(history.best[-1] < history.best[0])
    (1000, True)
    """

    evaluations: np.ndarray  # (K,)
    best: np.ndarray  # (..., K)


@dataclasses.dataclass(frozen=True, eq=False)
class Hits:
    """When each target of a suite's protocol was first reached.

    >>> import benchfns, jaxopt_heur as jh
    >>> hits = jh.minimize(benchfns.get("classic", "sphere", 4), algorithm="mts").hits
    >>> hits.targets, bool(hits.evaluations[0] > 0)
    (array([0.01]), True)
    """

    targets: np.ndarray  # (T,), descending
    evaluations: np.ndarray  # (..., T), 0 where the target was never reached
    error: np.ndarray  # (..., T), the error at that evaluation, else NaN


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a search. Each array of a run gains a leading axis for `each`, then one for `runs`.

    >>> import jaxopt_heur as jh
    >>> result = jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, "mts", budget=1_000, runs=2)
    >>> result.x.shape, result.stop_reason.tolist()
    ((2, 3), ['budget', 'budget'])

    Attributes:
        x: The best point evaluated.
        fun: Its value. For a noisy benchmark problem, the noise-free one.
        error: `fun` less the optimum for a benchmark problem, else None.
        evaluations: Evaluations spent.
        success: Whether a feasible point with a usable value was found. It does not say that the
            point is optimal; `stop_reason` tells whether a target was met.
        stop_reason: "budget", "target", "converged", "patience", "no new point", "callback",
            "time limit", "running", "no finite value" or "no feasible point".
        feasible: Whether `x` meets every constraint.
        violation: The sum at `x` of the positive constraint values, and of what each equality exceeds
            its tolerance by.
        history: Best so far against evaluations.
        hits: First hits of the protocol's targets.
        trace: With `trace=True`, the algorithm's diagnostics at each of `history.evaluations`,
            and NaN at those that a run did not reach.
        diagnostics: The algorithm's diagnostics at the end.
        algorithm: What was run.
        seed: The seed that repeats the search, also if `seed=None` chose it.
        maximize: Whether the greatest value was sought.
        points: With `keep_evaluations=True`, every point in the order of evaluation, else None. A run
            that spent less than another is padded with NaN.
        values: What the function gave at each of `points`; for a noisy benchmark, with the noise.
        problems: With `each`, how many there were, else None.
        at_bound: Whether each variable of `x` that can move lies on a bound. None in a campaign's cell.
    """

    x: np.ndarray
    fun: np.ndarray
    error: np.ndarray | None
    evaluations: np.ndarray
    success: np.ndarray
    stop_reason: np.ndarray
    feasible: np.ndarray
    violation: np.ndarray
    history: History
    hits: Hits
    trace: dict[str, np.ndarray]
    diagnostics: dict[str, np.ndarray]
    algorithm: str
    seed: int | None = None
    maximize: bool = False
    points: np.ndarray | None = None
    values: np.ndarray | None = None
    problems: int | None = None
    at_bound: np.ndarray | None = None

    def _summary(self) -> dict[str, str]:
        label, values = ("fun", self.fun) if self.error is None else ("error", self.error)
        if np.ndim(self.fun) == 0:
            summary = {
                label: f"{values:.10g}",
                "x": np.array2string(self.x, precision=6, threshold=10, max_line_width=200),
                "evaluations": f"{self.evaluations:,}",
                "stop_reason": f"{self.stop_reason}",
            }
            if self.evaluations and not self.feasible:
                summary["infeasible, violation"] = f"{self.violation:.4g}"
            if self.at_bound is not None and len(held := np.flatnonzero(self.at_bound)):
                named = ", ".join(f"x[{index}] = {self.x[index]:.6g}" for index in held[:_MOST_NAMED])
                summary["on a bound"] = named + (
                    f" and {len(held) - _MOST_NAMED} more" if held[_MOST_NAMED:].size else ""
                )
            if self.success:
                summary["last improved"] = f"by evaluation {self._last_improved():,}"
            return summary
        ordered = -np.sort(-values, axis=None) if self.maximize else np.sort(values, axis=None)
        if self.problems is not None:  # one problem's failure says nothing of the others
            ordered = ordered[: max(1, np.count_nonzero(~np.isnan(ordered)))]
        middle = ordered[(ordered.size - 1) // 2] / 2 + ordered[ordered.size // 2] / 2
        reasons = Counter(self.stop_reason.ravel().tolist())
        sizes = {} if self.problems is None else {"problems": f"{self.problems:,}"}
        if self.fun.shape != (self.problems,):
            sizes["runs" if self.problems is None else "searches"] = " x ".join(map(str, self.fun.shape))
        summary = sizes | {
            label: f"best {ordered[0]:.6g}, median {middle:.6g}, worst {ordered[-1]:.6g}",
            "evaluations": f"{int(self.evaluations.sum()):,} in all",
            "stop_reason": ", ".join(f"{reason} ({count})" for reason, count in reasons.items()),
        }
        if self.at_bound is not None and self.at_bound.any():
            summary["on a bound"] = f"{self.at_bound.any(axis=-1).sum():,} of {self.fun.size:,} answers"
        if self.success.any():
            summary["last improved"] = (
                f"by evaluation {np.median(self._last_improved()[self.success]):,.0f} in the median"
            )
        return summary

    def _last_improved(self) -> np.ndarray:
        """The first count of the history that has the final value."""
        is_final = self.history.best == np.asarray(self.fun if self.error is None else self.error)[..., None]
        first = np.where(
            is_final.any(axis=-1), self.history.evaluations[is_final.argmax(axis=-1)], self.evaluations
        )
        return np.minimum(first, self.evaluations)

    def __repr__(self) -> str:
        lines = (f"{name}: {text}" for name, text in self._summary().items())
        return "\n  ".join([f"Result of {self.algorithm}", *lines])

    def _repr_html_(self) -> str:
        return html_summary(f"Result of {self.algorithm}", self._summary().items())
