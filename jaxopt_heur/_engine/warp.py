"""The scale on which a huge range is searched, such as ±1e20 that is meant as no bound at all.

Spread evenly over the unit interval, it would hold no number between 0 and 10,000. So the decades from 1
upwards get a third of the interval. The rest stays even, in case the answer is of the size of the range.
"""

from typing import Any, NamedTuple

import numpy as np

_STRAIGHT = 20  # from here on, asinh(exp(u) / 2) is u
_HUGE = {np.dtype(np.float64): 1e10, np.dtype(np.float32): 1e5}


def _asinh(size: Any, xp: Any) -> Any:
    """Of a number that is not negative, in operations that a kernel has."""
    return xp.log1p(size + size * (size / (1 + xp.sqrt(1 + size * size))))


class Warp(NamedTuple):
    """x = unit · asinh(sinh(w) / unit) for each flagged variable, and x = w for the others."""

    flags: Any
    unit: Any

    @classmethod
    def of(cls, low: np.ndarray, high: np.ndarray) -> "Warp | None":
        """For the ranges that are huge and come close to zero, if there are any."""
        size = np.maximum(abs(low), abs(high))
        flags = (_HUGE[low.dtype] <= size) & (size < np.inf) & (abs(np.clip(0, low, high)) < 1e-6 * size)
        unit = np.where(flags, size / (2 * np.log(np.where(flags, size, 2))), 1)
        return cls(flags, unit.astype(low.dtype)) if flags.any() else None

    def to_values(self, w: Any, xp: Any) -> Any:
        size = xp.where(self.flags, abs(w), 0)
        beyond = size - xp.log(self.unit)
        bent = _asinh(xp.exp(xp.minimum(beyond, _STRAIGHT)) * -xp.expm1(-2 * size) / 2, xp)
        return xp.where(self.flags, xp.sign(w) * self.unit * xp.where(beyond > _STRAIGHT, beyond, bent), w)

    def to_scale(self, x: Any, xp: Any) -> Any:
        size = xp.where(self.flags, abs(x), 0) / self.unit
        bent = xp.minimum(size, _STRAIGHT)
        sinh = (xp.expm1(bent) - xp.expm1(-bent)) / 2
        is_far = sinh > 1e9 / self.unit  # where their product could overflow
        far = xp.log(xp.where(is_far, 2 * sinh, 1)) + (size - bent) + xp.log(self.unit)
        w = xp.where(is_far, far, _asinh(xp.where(is_far, 0, sinh) * self.unit, xp))
        return xp.where(self.flags, xp.sign(x) * w, x)
