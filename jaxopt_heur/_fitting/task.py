"""What `fit` and `least_squares` share: from checked parameters and data to a result."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxopt_heur._base import checks
from jaxopt_heur._base.progress_bar import is_watched, progress_bar
from jaxopt_heur._engine.misfit import LOSSES, Misfit
from jaxopt_heur._engine.problem import Problem
from jaxopt_heur._fitting.arrays import Fits, of_fits
from jaxopt_heur._fitting.curves import Curves
from jaxopt_heur._fitting.model import Model
from jaxopt_heur._fitting.parameters import FitParameters
from jaxopt_heur._fitting.result import FitResult
from jaxopt_heur._fitting.stages import Ends, Stages
from jaxopt_heur._runtime.settings import CallerSettings, search_settings
from jaxopt_heur.algorithms.least_squares.descent import CONVERGED, ENDINGS, UNUSABLE

_NEAR = 0.05  # a local fit's model is tried within this share of its guess
_MOST_CHECKED = 20  # answers


@dataclasses.dataclass(kw_only=True)
class Options:
    """The keywords of both calls, checked."""

    search: str | None
    absolute_sigma: bool
    loss: str
    f_scale: float
    effort: float
    seed: int
    jit: bool | None
    progress: bool | None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        """From the `locals()` of a public function."""
        return cls(**{field.name: given[field.name] for field in dataclasses.fields(cls)})

    def __post_init__(self) -> None:
        if self.search not in (None, "global", "local"):
            raise checks.unknown("search", self.search, ("global", "local"))
        if self.loss not in LOSSES:
            raise checks.unknown("loss", self.loss, LOSSES)
        self.absolute_sigma = checks.flag("absolute_sigma", self.absolute_sigma)
        self.f_scale = checks.real_number("f_scale", self.f_scale, 1e-150, 1e150)
        self.effort = checks.real_number("effort", self.effort, 0.01, 1e4)
        self.seed = checks.check_seed(self.seed)
        self.jit, self.progress = (
            None if (value := getattr(self, name)) is None else checks.flag(name, value)
            for name in ("jit", "progress")
        )

    def is_global(self, parameters: FitParameters) -> bool:
        if self.search == "local" and parameters.guess is None:
            raise ValueError('search="local" descends from a guess, and none is given.')
        if self.search == "global" or parameters.guess is None:
            why = 'for search="global"' if self.search else "unless there is a guess"
            parameters.require_finite(f"must be finite {why}")
        return self.search != "local" and parameters.has_finite_box


def surroundings(parameters: FitParameters, is_global: bool, fit: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """A finite box in which the model should work, for the fit at this share of their number."""
    lower, upper, guess = parameters.lower, parameters.upper, parameters.guess
    lower, upper, guess = np.broadcast_arrays(lower, upper, lower if guess is None else guess)
    free = ((lower < upper) & ~np.isnan(guess)).sum(-1).ravel()
    freest = np.flatnonzero(free == free.max())  # as a fixed parameter shows nothing of its effect

    place = np.unravel_index(freest[min(int(fit * len(freest)), len(freest) - 1)], lower.shape[:-1] or (1,))
    lower, upper, guess = (np.atleast_2d(array)[place] for array in (lower, upper, guess))
    if is_global or parameters.guess is None:
        return lower, upper
    guess = np.nan_to_num(guess, nan=1).clip(lower, upper)
    reach = _NEAR * np.where(guess == 0, np.minimum(upper - lower, 1), abs(guess))
    return np.maximum(lower, guess - reach), np.minimum(upper, guess + reach)


@dataclasses.dataclass
class FitTask:
    """`data` is a `Misfit`'s. `function` takes a vector of parameters, and all but the last two of `data`."""

    function: Callable[..., Any]
    data: tuple[Any, ...]
    parameters: FitParameters
    fits: Fits
    options: Options
    whitening: np.ndarray | None = None

    def _problem(self) -> Problem:
        parameters, fits = self.parameters, self.fits
        if parameters.lower.ndim == 1:
            space = parameters.space(parameters.lower, parameters.upper)
        else:
            lower, upper = (side.reshape(-1, parameters.dim) for side in (parameters.lower, parameters.upper))
            space = parameters.space(lower, upper, fits.along)
        starts: Any = parameters.guess
        if starts is not None:
            starts = starts[None] if starts.ndim == 1 else fits.along(starts.reshape(-1, 1, parameters.dim))
        return Problem(space, None, None, self.data, starts)

    def _model(self, is_global: bool, settings: CallerSettings) -> Model:
        probed = [
            Problem(
                self.parameters.space(*surroundings(self.parameters, is_global, share)),
                data=of_fits(self.data[:-2], min(int(share * self.fits.count), self.fits.count - 1)),
            )
            for share in (0, 0.5, 1)
        ]
        return Model(self.function, probed, settings, self.options.jit)

    @contextmanager
    def _showing_progress(self) -> Iterator[Callable[[int], Any]]:
        asked = self.options.progress
        if not (asked or (asked is None and self.fits.count > 1 and is_watched())):
            yield lambda done: None
            return
        look = {"unit": " fits", "unit_scale": True, "leave": bool(asked)}
        with progress_bar(total=self.fits.count, wait_in_notebook=0 if asked else 1, **look) as bar:
            yield lambda done: bar.update(done - bar.n)

    def solve(self, settings: CallerSettings, curves: Callable[..., Curves] | None = None) -> FitResult:
        """`curves` is given whether the model could be traced."""
        options, parameters = self.options, self.parameters
        is_global, problem = options.is_global(parameters), self._problem()
        misfit = Misfit(None, np.float64(options.f_scale), self.whitening, options.loss)
        with search_settings():
            model = self._model(is_global, settings)
            self._require_points(model.size)
            while True:
                with self._showing_progress() as show:
                    stages = Stages(model, misfit, parameters.is_fixed, options.effort, options.seed, show)
                    ends = stages.ends(problem, self.fits.count, is_global)
                np.copyto(ends["ending"], UNUSABLE, where=self._per_fit(parameters.lacks_bounds))
                if not is_global:  # as from an earlier fit that failed
                    has_no_guess = np.isnan(of_fits(problem.starts, np.arange(self.fits.count))).any((-2, -1))
                    np.copyto(ends["ending"], UNUSABLE, where=has_no_guess)
                if model.stands(self._some_answers(ends)):
                    return self._result(problem, ends, curves and curves(model.is_traced))

    def _per_fit(self, flags: np.ndarray) -> np.ndarray:
        return np.repeat(flags.ravel(), self.fits.count // flags.size)

    def _require_points(self, size: int) -> None:
        """Among many fits, one whose points are missing fails alone."""
        free, missing = int((self.parameters.lower < self.parameters.upper).sum(-1).min()), 0
        if not self.fits.shape:
            missing = int(np.sum(np.isnan(self.data[-2]) | np.isnan(self.data[-1])))
        if size - missing < free:
            note = f" ({missing} more are missing)" if missing else ""
            raise ValueError(
                f"There are fewer points than parameters to fit: {size - missing}{note} for {free}."
            )

    def _some_answers(self, ends: Ends) -> list[tuple[Any, ...]]:
        """The worst fit, the best, and some between."""
        usable = np.flatnonzero(ends["ending"] != UNUSABLE)
        ranked = usable[np.argsort(-ends["cost"][usable])]
        places = np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_CHECKED)).round().astype(int)
        return [(ends["x"][fit], *of_fits(self.data[:-2], fit)) for fit in ranked[places]]

    def _result(self, problem: Problem, ends: Ends, curves: Curves | None) -> FitResult:
        space, options = of_fits(problem.space, np.arange(self.fits.count)), self.options
        layout = self.parameters.layout
        x, covariance, cost, is_free = ends["x"], ends["covariance"], ends["cost"], space.lower < space.upper
        dof = ends["points"].astype(np.int64) - is_free.sum(-1)
        reasons = np.where(dof < 0, len(ENDINGS), ends["ending"])
        has_failed = (dof < 0) | (reasons == UNUSABLE)
        factors = np.ones((len(x), 1))
        with np.errstate(all="ignore"):
            if not (options.absolute_sigma or options.loss == "poisson"):
                variance = np.where(dof > 0, np.maximum(cost, ends["rounding"]) / dof, np.inf)
                factors = np.sqrt(variance)[:, None]
            if (stretch := space.stretch(x, np)) is not None:
                factors = factors * stretch
            covariance *= factors[:, :, None]
            covariance *= factors[:, None]
        covariance[has_failed], x[has_failed], cost[has_failed] = np.inf, np.nan, np.nan
        np.copyto(covariance, np.inf, where=np.isnan(covariance))
        np.copyto(covariance, 0, where=~(is_free[..., None] & is_free[..., None, :]))

        def shaped(rows: np.ndarray) -> Any:
            return rows.reshape(self.fits.shape + rows.shape[1:])[()]

        return FitResult(
            params=layout.result(shaped(x)),
            stderr=layout.result(shaped(np.sqrt(covariance.diagonal(axis1=1, axis2=2)))),
            at_bound=layout.result(shaped(is_free & ((x == space.lower) | (x == space.upper)))),
            covariance=shaped(covariance),
            cost=shaped(cost.clip(0)),
            dof=shaped(dof),
            success=shaped(reasons == CONVERGED),
            stop_reason=shaped(np.array([*ENDINGS, "too few points"])[reasons]),
            evaluations=shaped(ends["evaluations"]),
            names=tuple(self.parameters.labels),
            device=str(ends["device"]),
            _is_fixed=self.parameters.is_fixed,
            _curves=curves,
        )
