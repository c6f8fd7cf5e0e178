"""Elementary functions that XLA would call once per element on a CPU, in forms that it vectorises."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LOG_2_HEAD, _LOG_2_TAIL = 355 / 512, -2.1219444005469058e-4  # whole multiples of the first are exact
_PI_PARTS = 3.1415926814079285, -2.781813535079891e-08, 1.2246467991473532e-16  # likewise of the first two


def log(x: Array) -> Array:
    """ln x for finite x > 0, to about two units in the last place; at 0 it is finite and very low."""
    limits = np.finfo(x.dtype)
    whole = np.dtype(f"int{limits.bits}").type
    bits = lax.bitcast_convert_type(x, whole)
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(whole)) >> limits.nmant
    near_one = lax.bitcast_convert_type(bits - (exponent << limits.nmant), x.dtype)
    ratio = (near_one - 1) / (near_one + 1)  # ln is twice its atanh
    series = _polynomial([2 / (2 * k + 1) for k in range(limits.nmant // 5)], ratio * ratio)
    return ratio * series + math.log(2) * exponent.astype(x.dtype)


def exp(x: Array) -> Array:
    """e^x to about two units in the last place. Beyond the normal numbers it stays at their ends."""
    limits = np.finfo(x.dtype)
    x = jnp.clip(x, limits.minexp * math.log(2), (limits.maxexp - 1) * math.log(2))
    twos = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - twos * _LOG_2_HEAD) - twos * _LOG_2_TAIL
    terms = [1 / math.factorial(k) for k in range(1, 13 if limits.bits == 64 else 7)]
    square = rest * rest  # odd and even terms apart, as a CPU overlaps two short chains of steps
    series = 1 + (rest * _polynomial(terms[::2], square) + square * _polynomial(terms[1::2], square))
    biased = lax.bitcast_convert_type(twos + float(2**limits.nmant + limits.maxexp - 1), f"int{limits.bits}")
    return series * lax.bitcast_convert_type(biased << limits.nmant, x.dtype)


def power(base: Array, exponent: Array | float) -> Array:
    """For a base that is not negative."""
    return jnp.where(base > 0, jnp.exp(exponent * log(base)), 0)


def sine(angle: Array) -> Array:
    """sin of an angle within ±π/2, to 1e-11."""
    return angle * _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(8)], angle * angle)


def any_log(x: Array) -> Array:
    """`jnp.log`, in float64."""
    return jnp.where(x > 0, jnp.where(x < jnp.inf, log(x), x), jnp.where(x == 0, -jnp.inf, jnp.nan))


def any_sine(angle: Array, quarter_turns: int = 0) -> Array:
    """`jnp.sin` in float64, or with a quarter turn `jnp.cos`, to within the angle's own last bit."""
    halves = jnp.floor(angle * (1 / math.pi) + (quarter_turns + 1) / 2)
    rest = angle
    for part in _PI_PARTS:
        rest -= (halves - quarter_turns / 2) * part
    rest = jnp.clip(rest, -1.6, 1.6)
    series = _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)], rest * rest)
    return (rest + rest * (rest * rest * series)) * (1 - 2 * (halves - 2 * jnp.floor(halves / 2)))


def _polynomial(coefficients: list[float], x: Array) -> Array:
    value = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value
