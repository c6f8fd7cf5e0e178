"""The 27 certified nonlinear regressions of NIST's Statistical Reference Datasets (public domain)."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

FOLDER = Path(__file__).parent / "fitting" / "data" / "nist"


def _ratio(above):
    def model(xp, x, *b):
        numerator = sum(c * x**k for k, c in enumerate(b[:above]))
        return numerator / (1 + sum(c * x**k for k, c in enumerate(b[above:], 1)))

    return model


def _rise(xp, x, a, b):
    return a * (1 - xp.exp(-b * x))


def _chwirut(xp, x, a, b, c):
    return xp.exp(-a * x) / (b + c * x)


def _gauss(xp, x, a, b, *peaks):
    return a * xp.exp(-b * x) + sum(h * xp.exp(-((x - c) ** 2) / w**2) for h, c, w in (peaks[:3], peaks[3:]))


def _lanczos(xp, x, *b):
    return sum(a * xp.exp(-rate * x) for a, rate in zip(b[::2], b[1::2], strict=True))


def _enso(xp, x, level, *b):
    cycles = (12, *b[:2]), b[2:5], b[5:]
    return level + sum(c * xp.cos(2 * np.pi * x / p) + s * xp.sin(2 * np.pi * x / p) for p, c, s in cycles)


MODELS = {
    "Bennett5": lambda xp, x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD": _rise,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda xp, x, a, b: a * x**b,
    "ENSO": _enso,
    "Eckerle4": lambda xp, x, a, b, c: a / b * xp.exp(-0.5 * ((x - c) / b) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _ratio(4),
    "Kirby2": _ratio(3),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda xp, x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda xp, x, a, b, c: a * xp.exp(b / (x + c)),
    "MGH17": lambda xp, x, a, b, c, d, e: a + b * xp.exp(-x * d) + c * xp.exp(-x * e),
    "Misra1a": _rise,
    "Misra1b": lambda xp, x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda xp, x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda xp, x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda xp, x, a, b, c: a - b * x[0] * xp.exp(-c * x[1]),
    "Rat42": lambda xp, x, a, b, c: a / (1 + xp.exp(b - c * x)),
    "Rat43": lambda xp, x, a, b, c, d: a / (1 + xp.exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda xp, x, a, b, c, d: a - b * x - xp.arctan(c / (x - d)) / np.pi,
    "Thurber": _ratio(4),
}


class Regression(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    starts: np.ndarray
    params: np.ndarray
    stderr: np.ndarray
    cost: float

    @property
    def wide_box(self):
        """Ten times the larger start, on both sides of zero. It knows nothing of the answer."""
        return 10 * abs(self.starts).max(axis=0)[:, None] * [-1, 1]

    def is_minimum(self, cost):
        return cost <= self.cost * (1 + 1e-6) + 1e-26 * (self.y**2).sum()


def read(name):
    text = (FOLDER / f"{name}.dat").read_text()
    table = np.array([row.split() for row in re.findall(r"^\s*b\d+ =(.*)$", text, re.MULTILINE)], float).T
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    cost = float(re.search(r"Residual Sum of Squares:(.*)", text)[1])
    return Regression(np.squeeze(x), np.log(y) if name == "Nelson" else y, table[:2], *table[2:], cost)


def digits(found, certified):
    """How many agree, in the worst entry."""
    return float(-np.log10(max(abs(found / certified - 1).max(), 1e-11)))
