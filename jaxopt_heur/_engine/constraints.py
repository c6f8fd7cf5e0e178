"""Inequalities and equalities, and the one number that says how far a point is from meeting them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

EQUALITY_TOLERANCE = 1e-6
_MARGIN, _MOST_MARGIN = 2.0**-10, 1e-9

Function = Callable[..., Any]


class Constraints(NamedTuple):
    """A point is feasible if every inequality is ≤ 0 and every equality is within `tolerance` of 0."""

    inequalities: Function | None
    equalities: Function | None
    tolerance: Any


def constraints_of(inequalities: Any, equalities: Any, tolerance: Any) -> Constraints | None:
    if inequalities is None and equalities is None:
        return None
    return Constraints(inequalities, equalities, None if equalities is None else tolerance)


def flags_in(values: Any) -> Any:
    """Which of them are true or false, as an array no longer shows once they stand beside numbers."""
    if isinstance(values, list | tuple):
        return [flags_in(value) for value in values]
    return np.full(np.shape(values), isinstance(values, bool) or getattr(values, "dtype", None) == np.bool_)


def not_flags(constraint_values: Any) -> Any:
    """A true `g <= 0` would count as a violation of 1."""
    if isinstance(constraint_values, float):
        return constraint_values
    if any(flags.any() for flags in jax.tree.leaves(flags_in(constraint_values))):
        raise ValueError(
            "Constraints must give numbers, not true or false: ≤ 0 where an inequality holds, and 0 where "
            "an equality does."
        )
    return constraint_values


def _allowed(tolerance: Any, xp: Any = jnp) -> Any:
    return tolerance - xp.minimum(_MARGIN * tolerance, _MOST_MARGIN)


def _excess_of_equalities(values: Array, tolerance: Any) -> Array:
    """A search ends on the edge of what it is allowed, and compiled arithmetic rounds unlike Python's.

    So it is allowed a little less. A value exactly on the edge comes of exact arithmetic, and stands.
    """
    size = jnp.abs(values)
    return jnp.where(size == tolerance, 0, size - jnp.where(size > tolerance, tolerance, _allowed(tolerance)))


def total_violation(inequalities: Array | None, equalities: Array | None, tolerance: Any) -> Array:
    """Of each point, from a row of values for each."""
    parts = [] if inequalities is None else [not_flags(inequalities)]
    if equalities is not None:
        parts.append(_excess_of_equalities(not_flags(equalities), tolerance))
    first, *others = (jnp.maximum(part, 0).sum(tuple(range(1, part.ndim))) for part in parts)
    return sum(others, first)


def sides_of(inequalities: Any, equalities: Any, tolerance: Any, xp: Any = jnp) -> Any:
    """For each point, a row of values that are ≤ 0 where it is feasible, and as smooth as the constraints.

    An equality has two sides. `xp` is NumPy or its JAX twin.
    """
    parts = [] if inequalities is None else [inequalities]
    if equalities is not None:
        parts += [sign * equalities - _allowed(tolerance, xp) for sign in (1.0, -1.0)]
    return xp.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)


def in_slots(sides: Any, slots: int, xp: Any = jnp) -> Any:
    """Rows of `slots` values, as a state's shapes are fixed before any constraint has been called.

    Spare slots hold -inf. If there are too few, neighbours share one, which holds the larger value.
    """
    count, width = sides.shape
    sharing = max(1, -(-width // slots))
    if spare := sharing * slots - width:  # an empty array would keep the search out of a kernel
        sides = xp.concatenate([sides, xp.full((count, spare), -xp.inf, sides.dtype)], axis=1)
    return sides if sharing == 1 else sides.reshape(count, slots, sharing).max(2)


def values_of(constraints: Constraints, x: Array, data: tuple[Any, ...]) -> tuple[Array | None, Array | None]:
    """The inequalities and the equalities, with a row for each point."""

    def rows(function: Function | None) -> Array | None:
        return (
            None
            if function is None
            else jax.vmap(lambda point: jnp.asarray(not_flags(function(point, *data))))(x)
        )

    return rows(constraints.inequalities), rows(constraints.equalities)


def judged(inequalities: Any, equalities: Any, tolerance: Any, dtype: Any) -> tuple[Array, Array]:
    """The violation and the sides of each point."""
    violation = total_violation(inequalities, equalities, tolerance)
    return violation.astype(dtype), sides_of(inequalities, equalities, tolerance).astype(dtype)
