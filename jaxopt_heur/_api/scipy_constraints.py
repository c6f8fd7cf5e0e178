"""SciPy's bounds and constraints, in the form that `minimize` takes."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from jaxopt_heur._api.variables import read_bounds, read_pairs
from jaxopt_heur._base import checks
from jaxopt_heur._engine.constraints import flags_in
from jaxopt_heur._runtime.calling.objective import real_array


@dataclasses.dataclass(frozen=True)
class Constraint:
    """`lower <= function(x) <= upper`."""

    function: Callable[[np.ndarray], Any]
    lower: np.ndarray
    upper: np.ndarray
    has_derivatives: bool

    @property
    def equalities(self) -> np.ndarray:
        return self.lower == self.upper

    def _rows(self, x: np.ndarray) -> list[np.ndarray]:
        given = self.function(x.copy())
        value = real_array("The constraints' values", given)
        if np.any(np.array(flags_in(given)) & (self.lower <= 0) & (self.upper >= 1)):
            raise ValueError("A constraint must give numbers: true and false would both meet it.")
        return [np.ravel(a) for a in np.broadcast_arrays(value, self.lower, self.upper)]

    def excess(self, x: np.ndarray) -> np.ndarray:
        """A value for each side of each inequality, ≤ 0 where it holds."""
        value, lower, upper = self._rows(x)
        has_lower = (lower > -np.inf) & (lower != upper)
        has_upper = ((upper < np.inf) | ~has_lower) & (lower != upper)  # NaN fails even with no limit
        return np.concatenate([_difference(lower, value)[has_lower], _difference(value, upper)[has_upper]])

    def residual(self, x: np.ndarray) -> np.ndarray:
        """A value for each equality, 0 where it holds."""
        value, lower, upper = self._rows(x)
        return _difference(value, lower)[lower == upper]


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # an infinite value meets a limit of the same sign
        return np.where(first == second, 0, first - second)


class _Shared:
    """A function that holds both kinds of constraint. Its second use at a point takes the first's value."""

    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self._function = function
        self._waiting: dict[bytes, Any] = {}

    def __call__(self, x: np.ndarray) -> Any:
        key = x.tobytes()
        value = self._waiting.pop(key, None)
        if value is None:
            value = self._waiting[key] = np.array(self._function(x))
        return value


def as_keywords(constraints: Sequence[Constraint]) -> dict[str, Any]:
    """`constraints` and `equalities` for `minimize`, where there are any."""
    constraints = [
        dataclasses.replace(c, function=_Shared(c.function))
        if c.equalities.any() and not c.equalities.all()
        else c
        for c in constraints
    ]

    def joined(parts: list[Callable[[np.ndarray], np.ndarray]]) -> Any:
        return (lambda x: np.concatenate([part(x) for part in parts])) if parts else None

    return {
        "constraints": joined([c.excess for c in constraints if not c.equalities.all()]),
        "equalities": joined([c.residual for c in constraints if c.equalities.any()]),
    }


def _from_dict(given: dict[str, Any]) -> Constraint:
    for key in given:
        if key not in (keys := ("type", "fun", "jac", "args")):
            raise checks.unknown("key of a constraint", key, keys)
    kind, function = str(given.get("type")).lower(), given.get("fun")
    if kind not in ("eq", "ineq"):
        raise ValueError(f"A constraint's type must be 'eq' or 'ineq', not {given.get('type')!r}.")
    if not callable(function):
        raise ValueError(f"A constraint's 'fun' must be a function, not {function!r}.")
    return Constraint(
        lambda x: function(x, *given.get("args", ())),
        np.zeros(()),
        np.array(0 if kind == "eq" else np.inf),
        callable(given.get("jac")),
    )


def _from_object(given: Any) -> Constraint:
    if not (isinstance(given, LinearConstraint) or all(hasattr(given, n) for n in ("fun", "lb", "ub"))):
        raise ValueError(
            f"A constraint must be a dict, LinearConstraint, NonlinearConstraint or Bounds, not {given!r}."
        )
    constraint = Constraint(
        (lambda x: given.A @ x) if isinstance(given, LinearConstraint) else given.fun,
        np.asarray(given.lb, float),
        np.asarray(given.ub, float),
        isinstance(given, NonlinearConstraint) and (callable(given.jac) or callable(given.hess)),
    )
    # SciPy gives the flag no meaning on an equality.
    if np.any(np.asarray(getattr(given, "keep_feasible", False), bool) & ~constraint.equalities):
        raise ValueError(
            f"keep_feasible is honoured on Bounds, but not on a {type(given).__name__}. Leave it out, "
            "and let the objective return NaN where it cannot be evaluated."
        )
    return constraint


def read_constraints(given: Any) -> tuple[list[Constraint], list[Bounds]]:
    """The constraints proper, and the `Bounds` among them."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, dict | str) else [given]
    proper = [c for c in listed if c is not None and not isinstance(c, Bounds)]
    return (
        [_from_dict(c) if isinstance(c, dict) else _from_object(c) for c in proper],
        [c for c in listed if isinstance(c, Bounds)],
    )


def read_box(bounds: Any, limits: Sequence[Bounds], dim: int) -> Bounds:
    """What `bounds` and all `limits` have in common. As in SciPy, one pair stands for every variable."""
    sides = [(limit.lb, limit.ub) for limit in limits]
    if bounds is not None or not limits:
        sides.append(tuple((read_pairs(bounds, dim)[0] if limits else read_bounds(bounds, dim)).T))
    lower, upper = np.full(dim, -np.inf), np.full(dim, np.inf)
    for low, high in sides:
        if np.shape(low) not in ((1,), (dim,)):
            raise ValueError(f"x0 has {dim} variables, but there are bounds for {np.size(low)}.")
        lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    return Bounds(lower, upper)
