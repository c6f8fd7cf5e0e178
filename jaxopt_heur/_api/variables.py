"""Reads and checks what a caller says of the variables: bounds, flags and start points."""

import functools
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from jaxopt_heur._api.each import Problems, digest, holds_each
from jaxopt_heur._base import checks
from jaxopt_heur._base.checks import MAX_DIM
from jaxopt_heur._base.notices import warn
from jaxopt_heur._engine.space import Space, inner_bounds, space_of
from jaxopt_heur._runtime.plan import PROBLEM, Along

_CORNERS = "For the two corners of a box, pass scipy.optimize.Bounds(lower, upper)."
_FEW_NUMBERS = 1000


def _as_floats(name: str, given: Any, expected: str) -> np.ndarray:
    try:
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be {expected} ({error}).") from None


def read_bounds(bounds: Any, dim: int | None = None) -> np.ndarray:
    """A checked (D, 2) array. A `scipy.optimize.Bounds` of scalars stretches to `dim`."""
    pairs, could_be_corners = read_pairs(bounds, dim)
    _refuse(np.isnan(pairs).any(axis=1), pairs, "must be finite numbers")
    _refuse(np.isinf(pairs).any(axis=1), pairs, "must be finite. For no bound, give a huge one, such as 1e20")
    hint = f". {_CORNERS[:-1]}" if could_be_corners else ""
    _refuse(pairs[:, 0] > pairs[:, 1], pairs, f"have lower > upper{hint}")
    return pairs


def read_pairs(bounds: Any, dim: int | None) -> tuple[np.ndarray, bool]:
    """`read_bounds` without the checks of the numbers, and whether two corners may have been meant."""
    expected = "a (lower, upper) pair for each variable"
    if bounds is None:
        raise ValueError(f"bounds are needed: {expected}.")
    has_named_sides = hasattr(bounds, "lb") and hasattr(bounds, "ub")
    if has_named_sides:
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=-1)
        if dim is not None and len(bounds) == 1:
            bounds = np.repeat(bounds, dim, axis=0)
    bounds = checks.listed(bounds)
    pairs = _as_floats("bounds", bounds, expected)
    if pairs.size == 0:
        raise ValueError("bounds hold no variables; at least one is needed.")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        hint = f" {_CORNERS}" if pairs.ndim == 2 and len(pairs) == 2 else ""
        raise ValueError(f"bounds must be {expected}, of shape (D, 2), not {pairs.shape}.{hint}")
    if np.isnan(pairs).any():  # as in SciPy, None is no bound
        pairs = np.where(np.equal(np.array(bounds, object), None), [-np.inf, np.inf], pairs)  # type: ignore[call-overload]
    if len(pairs) > MAX_DIM:
        raise ValueError(f"bounds hold {len(pairs):,} variables, and the limit is {MAX_DIM:,}.")
    could_be_corners = not has_named_sides and len(pairs) == 2 and (pairs[0] < pairs[1]).all()
    if could_be_corners and (pairs[:, 0] <= pairs[:, 1]).all() and _looks_like_corners(bounds, pairs):
        first, second = (tuple(pair) for pair in pairs.tolist())
        warn(
            f"bounds are read as a (lower, upper) pair for each variable: x[0] in {first} and x[1] in "
            f"{second}. For the lower and upper corners of a box, pass {pairs.T.tolist()}. "
            "scipy.optimize.Bounds(lower, upper) says either without this warning."
        )
    return pairs, bool(could_be_corners)


def as_sides(pairs: Any) -> Any:
    """Bounds that have been read, in a form that is never taken for two corners."""
    return SimpleNamespace(lb=np.asarray(pairs)[:, 0], ub=np.asarray(pairs)[:, 1])


def _looks_like_corners(bounds: Any, pairs: np.ndarray) -> bool:
    """Two pairs fix a variable, or come as `(lower, upper)` does in `curve_fit` and pycma."""
    are_two_vectors = isinstance(bounds, tuple) and not any(isinstance(side, tuple) for side in bounds)
    return are_two_vectors or bool((pairs[:, 0] == pairs[:, 1]).any())


Why = str | Callable[[tuple[Any, ...]], str]  # the latter is given the place


def _said_of(wrong: Any, pairs: np.ndarray, why: Why) -> str:
    *problem, index = place = np.unravel_index(wrong.argmax(), wrong.shape)
    pair = tuple(np.broadcast_to(pairs, (*wrong.shape, 2))[place].tolist())
    where = f" of problem {problem[0]}" if problem else ""
    return f"The bounds of variable {index}{where}, {pair}, {why if isinstance(why, str) else why(place)}."


def _refuse(wrong: Any, pairs: np.ndarray, why: Why) -> None:
    if wrong.any():
        raise ValueError(_said_of(wrong, pairs, why))


def is_outside(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """By more than rounding explains, even that of float32. NaN is not."""
    width = 2 * np.minimum(upper / 2 - lower / 2, 1e300)

    def slack(side: np.ndarray) -> np.ndarray:
        size = np.nan_to_num(abs(side))
        return np.minimum(2.0**-23 * size, np.where(width > 0, 1e-3 * width, np.inf)) + 2.0**-50 * np.minimum(
            width, 1
        )

    with np.errstate(over="ignore"):
        return (x < lower - slack(lower)) | (x > upper + slack(upper))


def _read_many_bounds(pairs: np.ndarray) -> np.ndarray:
    if pairs.ndim != 3 or pairs.shape[2] != 2 or not 1 <= pairs.shape[1] <= MAX_DIM:
        raise ValueError(f"With jh.each, bounds must have the shape (problems, D, 2), not {pairs.shape}.")
    _refuse(~np.isfinite(pairs).all(axis=-1), pairs, "must be finite")
    _refuse(pairs[..., 0] > pairs[..., 1], pairs, "have lower > upper")
    return pairs


def _read_flags(name: str, given: Any, dim: int) -> np.ndarray:
    flags = _as_floats(name, False if given is None else given, "a flag per variable")
    if flags.shape not in ((), (1,), (dim,)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"{name} must be {dim} true or false flags, one for each variable, not {given!r}.")
    if flags.shape == (1,) and dim > 1 and np.asarray(given).dtype != bool:
        warn(
            f"{name}={given!r} is read as {bool(flags[0])} for all {dim} variables. A list holds a "
            "true or false flag for each variable, not their indices."
        )
    return np.broadcast_to(flags.astype(bool), dim)


class Variables:
    """Arrays have a leading axis of problems where the caller gave `each`.

    Attributes:
        spaces: One for each set of variables that some problem's bounds fix.
        space_at: Which of them each problem has; one entry if the bounds are shared.
        starts: (k, D), an `Along` of such, or None.
    """

    def __init__(
        self,
        problems: Problems,
        bounds: Any,
        x0: Any,
        integrality: Any,
        log_scale: Any,
        dtype: np.dtype,
        dim: int | None,
    ) -> None:
        """`dim` is given if it is known without the bounds."""
        are_many = holds_each(x0)
        if x0 is not None:
            x0 = problems.numbers("x0", x0) if are_many else _as_floats("x0", x0, "a point or several")
            dim = dim or np.atleast_1d(x0).shape[-1]
        if holds_each(bounds):
            self.pairs = _read_many_bounds(problems.numbers("bounds", bounds))
        else:
            self.pairs = read_bounds(bounds, dim)
        self.dim = self.pairs.shape[-2]
        self.whole = _read_flags("integrality", integrality, self.dim)
        self.is_log = _read_flags("log_scale", log_scale, self.dim)
        lower, upper = self._inner_bounds(dtype)
        self._sides = lower, upper
        self.spaces, self.space_at = self._spaces(may_warp=True)
        self.starts = None if x0 is None else self._read_starts(x0, are_many, lower, upper)

    def _inner_bounds(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        pairs, low, limits = self.pairs, self.pairs[..., 0], np.finfo(dtype)
        _refuse(self.is_log & (low <= 0), pairs, "must be positive for log_scale")
        _refuse(self.is_log & (low < limits.tiny), pairs, f"are too near 0 for log_scale in {dtype}")
        _refuse(self.whole & (np.ceil(low) > pairs[..., 1]), pairs, "hold no whole number")
        _refuse(np.abs(pairs).max(axis=-1) > limits.max, pairs, f"are beyond the range of {dtype}")
        with np.errstate(under="ignore"):
            lower, upper = inner_bounds(pairs, self.whole, dtype)
        _refuse(lower > upper, pairs, f"hold no {dtype} number")
        advice = "Measure the variable from a point nearby, or use float64"
        is_real = ~self.whole & (low < pairs[..., 1]) & (dtype == np.float32)
        _refuse(is_real & (lower == upper), pairs, f"hold only one {dtype} number. {advice}")
        if (is_coarse := is_real & (upper / 2 - lower / 2 < _FEW_NUMBERS * np.spacing(abs(lower / 2)))).any():
            warn(_said_of(is_coarse, pairs, f"hold fewer than {_FEW_NUMBERS} {dtype} numbers. {advice}"))
        return lower, upper

    def as_stored(self, settings: Mapping[str, Any]) -> None:
        """The states that releases up to 0.2.0 stored are for a huge box without its `Warp`."""
        if not settings.get("warped") and self._is_warped():
            self.spaces, self.space_at = self._spaces(may_warp=False)

    def _is_warped(self) -> bool:
        return any(space.warp is not None for space in self.spaces)

    def _spaces(self, may_warp: bool) -> tuple[list[Space], np.ndarray]:
        lower, upper = self._sides
        free, flags = upper > lower, (self.whole, self.is_log)
        if lower.ndim == 1:
            return [space_of(lower, upper, *flags, free, may_warp=may_warp)], np.zeros(1, int)
        packed = np.packbits(free, axis=1)  # as `unique` is slow on rows
        _, firsts, space_at = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
        spaces, places = [], np.zeros(len(free), int)
        for index, first in enumerate(firsts):
            own = np.flatnonzero(space_at == index)
            places[own], mapped = np.arange(len(own)), functools.partial(Along, PROBLEM, places=places)
            spaces.append(space_of(lower[own], upper[own], *flags, free[first], np, mapped, may_warp))
        return spaces, space_at

    def _read_starts(self, x0: np.ndarray, are_many: bool, lower: np.ndarray, upper: np.ndarray) -> Any:
        starts = np.atleast_2d(x0) if not are_many else x0[:, None] if x0.ndim == 2 else x0
        if starts.ndim != 2 + are_many or starts.shape[-1] != self.dim or not starts.size:
            lead = "problems, " * are_many
            one = f"({lead}{self.dim}{',' * (not are_many)})"
            raise ValueError(f"x0 must have shape {one} or ({lead}k, {self.dim}), not {x0.shape}.")
        low, high = self.pairs[..., None, :, 0], self.pairs[..., None, :, 1]
        is_wrong = is_outside(starts, low, high) | np.isnan(starts)
        shown = np.where(is_wrong, starts, -np.inf).max(axis=-2)
        _refuse(
            is_wrong.any(axis=-2),
            self.pairs,
            lambda place: f"do not contain x0, whose value there is {shown[place]}",
        )
        starts = np.where(self.whole, np.round(starts), starts).astype(lower.dtype)
        starts = starts.clip(lower[..., None, :], upper[..., None, :])
        return starts if starts.ndim == 2 else Along(PROBLEM, starts)

    def drop_repeated_starts(self) -> None:
        """For a cache, as a Strategy finds its place among them by the evaluations spent."""
        if isinstance(self.starts, np.ndarray):
            self.starts = self.starts[np.sort(np.unique(self.starts, axis=0, return_index=True)[1])]
        elif self.starts is not None and self.starts.shape[0] > 1:
            for problem, starts in enumerate(self.starts.rows):
                if len(np.unique(starts, axis=0)) < len(starts):
                    raise ValueError(
                        f"With cache, the points of x0 must differ, and those of problem {problem} do not."
                    )

    def stored(self) -> dict[str, Any]:
        """The keywords that give these variables, as JSON."""
        x0: Any = None
        if self.starts is not None:
            x0 = digest(self.starts.rows) if isinstance(self.starts, Along) else self.starts.tolist()
        return {
            "bounds": self.pairs.tolist() if self.pairs.ndim == 2 else digest(self.pairs),
            "x0": x0,
            "integrality": self.whole.tolist() if self.whole.any() else None,
            "warped": self._is_warped() or None,
            "log_scale": self.is_log.tolist() if self.is_log.any() else None,
        }
