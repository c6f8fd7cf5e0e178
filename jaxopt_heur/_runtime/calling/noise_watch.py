"""Notices that a function which is not marked as noisy gives two values at one point."""

import math

import numpy as np

from jaxopt_heur._base.notices import warn

_REMEMBERED = 4096  # points
_ROUNDING = 1e-6  # of a value; a sum in another order, even in float32, is no noise


class NoiseWatch:
    def __init__(self, maximizes: bool) -> None:
        self._sign, self._has_warned = -1 if maximizes else 1, False
        self._values: dict[bytes, float] = {}

    def note(self, x: np.ndarray, value: float) -> None:
        if self._has_warned or not math.isfinite(value):
            return
        earlier = self._values.setdefault(x.tobytes(), value)
        if abs(value - earlier) > _ROUNDING * max(abs(value), abs(earlier)):
            self._has_warned = True
            warn(
                f"The objective gave two values at one point, {earlier:.7g} and {value:.7g}. If it is noisy, "
                "pass noisy=True: otherwise the answer is only its luckiest draw."
            )
        if len(self._values) > _REMEMBERED:  # a search returns to its best points
            ranked = sorted(self._values.items(), key=lambda entry: self._sign * entry[1])
            self._values = dict(ranked[: _REMEMBERED // 8])
