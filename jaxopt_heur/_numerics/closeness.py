"""Whether two evaluated points are the same answer, within a relative tolerance.

Values are those that an algorithm is told, and points are in the unit cube.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike


def is_usable(values: Array) -> Array:
    """Whether the points are feasible and have a value. `ledger.ranking_values` puts the rest above this."""
    return values < 1000 * knee_of(values.dtype)


def worst_of(values: Array, before: Array) -> Array:
    return jnp.maximum(before, jnp.where(is_usable(values), values, -jnp.inf).max())


def agree(
    points: Array, values: Array, x: Array, value: Array, worst: Array, tolerance: Array | float
) -> Array:
    """Whether each of `points` has the value of `x`, or is at its place, which settles a minimum of 0.

    The values must also be close against the range up to the `worst`, or a large offset would make all agree.
    While only one value has been seen, nothing agrees: a plateau is no answer.
    """
    margin = tolerance * jnp.minimum(jnp.abs(value), worst - value)
    is_close = (jnp.abs(values - value) <= margin) | (jnp.abs(points - x).max(-1) <= tolerance)
    return is_close & is_usable(values) & (worst > value)


def has_single_precision(value: Array) -> Array:
    """Whether it was computed in 32 bits, and so ends in 29 zero bits. Many more mark a round number."""
    if value.dtype != jnp.float64:
        return jnp.bool_(True)
    bits = lax.bitcast_convert_type(value, jnp.int64)
    return (bits & (2**29 - 1) == 0) & (bits & (2**40 - 1) != 0)


def knee_of(dtype: DTypeLike) -> float:
    """The size beyond which a value is compressed before an algorithm is told it."""
    return float(jnp.finfo(dtype).max) ** (1 / 3)
