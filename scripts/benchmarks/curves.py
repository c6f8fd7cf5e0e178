"""Models from real fields, and noisy curves of each whose parameters are known."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Ranges = list[tuple[float, float]]


class Model(NamedTuple):
    function: Callable[..., Any]  # of NumPy or jax.numpy, the points, and the parameters
    t: Any
    bounds: Ranges
    truths: Ranges  # from which the true parameters are drawn
    noise: float
    is_rugged: bool

    def written_in(self, xp: Any) -> Callable[..., Any]:
        return functools.partial(self.function, xp)

    def curves(self, count: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The true parameters, a guess of them, and the curves. A guess errs by up to 5% of `truths`."""
        shares, errors, noise = (np.random.default_rng([seed, stream]) for stream in range(3))
        low, high = np.array(self.truths).T
        truths = shares.uniform(low, high, (count, len(low)))
        guesses = truths + (high - low) * errors.uniform(-0.05, 0.05, truths.shape)
        curves = noise.normal(0, self.noise, (count, np.shape(self.t)[-1]))
        for start in range(0, count, 10_000):
            rows = slice(start, start + 10_000)
            curves[rows] += self.function(np, self.t, *truths[rows].T[..., None])
        return truths, guesses.clip(*np.array(self.bounds).T), curves


def decay(xp: Any, t: Any, height: Any, rate: Any, floor: Any) -> Any:
    return height * xp.exp(-rate * t) + floor


def perfusion(xp: Any, b: Any, signal: Any, share: Any, fast: Any, slow: Any) -> Any:
    return signal * (share * xp.exp(-b * fast) + (1 - share) * xp.exp(-b * slow))


def dose_response(xp: Any, dose: Any, bottom: Any, top: Any, midpoint: Any, slope: Any) -> Any:
    return bottom + (top - bottom) / (1 + xp.exp(slope * (midpoint - dose)))


def two_peaks(xp: Any, t: Any, *peaks: Any) -> Any:
    return sum(a * xp.exp(-0.5 * ((t - c) / w) ** 2) for a, c, w in (peaks[:3], peaks[3:]))


def damped_sine(xp: Any, t: Any, height: Any, rate: Any, frequency: Any, phase: Any) -> Any:
    return height * xp.exp(-rate * t) * xp.sin(frequency * t + phase)


def two_tides(xp: Any, t: Any, level: Any, *tides: Any) -> Any:
    return level + sum(a * xp.sin(w * t) + b * xp.cos(w * t) for a, b, w in (tides[:3], tides[3:]))


def oral_dose(xp: Any, t: Any, scale: Any, uptake: Any, clearance: Any) -> Any:
    return scale * uptake / (uptake - clearance) * (xp.exp(-clearance * t) - xp.exp(-uptake * t))


def spot(xp: Any, pixels: Any, height: Any, x: Any, y: Any, width: Any, floor: Any) -> Any:
    return height * xp.exp(-((pixels[0] - x) ** 2 + (pixels[1] - y) ** 2) / (2 * width**2)) + floor


def resonances(xp: Any, f: Any, level: Any, tilt: Any, *dips: Any) -> Any:
    return level + tilt * f - sum(a / (1 + ((f - c) / w) ** 2) for a, c, w in (dips[:3], dips[3:]))


def fringes(xp: Any, x: Any, height: Any, centre: Any, width: Any, frequency: Any, floor: Any) -> Any:
    return height * xp.exp(-(((x - centre) / width) ** 2)) * xp.cos(frequency * (x - centre)) ** 2 + floor


def inhibition(xp: Any, s: Any, most: Any, half: Any, inhibiting: Any) -> Any:
    return most * s / (half + s + s**2 / inhibiting)


def growth(xp: Any, t: Any, blank: Any, capacity: Any, rate: Any, midpoint: Any) -> Any:
    return blank + capacity * xp.exp(-xp.exp(-rate * (t - midpoint)))


def thin_film(xp: Any, wavelength: Any, level: Any, contrast: Any, thickness: Any, dispersion: Any) -> Any:
    return level + contrast * xp.cos(4 * np.pi * thickness * (1.45 + dispersion / wavelength**2) / wavelength)


def edge_and_peak(xp: Any, energy: Any, floor: Any, jump: Any, edge: Any, blur: Any, *peak: Any) -> Any:
    step = jump * (1 + xp.tanh((energy - edge) / blur)) / 2
    return floor + step + peak[0] * xp.exp(-0.5 * ((energy - peak[1]) / peak[2]) ** 2)


_B_VALUES = np.array([0, 5, 10, 20, 30, 40, 60, 80, 100, 150, 200, 400, 600, 800, 1000.0])

# The search was tuned on these, among others.
TUNED = {
    "Decay (relaxometry)": Model(
        decay, np.linspace(0, 4, 32), [(0, 10), (0.05, 5), (-2, 2)], [(1, 8), (0.3, 3), (-1, 1)], 0.05, False
    ),
    "Two exponentials (perfusion MRI)": Model(
        perfusion,
        _B_VALUES,
        [(0, 2), (0, 0.7), (0.005, 0.2), (0, 0.005)],
        [(0.7, 1.3), (0.1, 0.4), (0.02, 0.1), (0.0005, 0.002)],
        0.01,
        False,
    ),
    "Dose and response (pharmacology)": Model(
        dose_response,
        np.linspace(-9, -4, 16),
        [(-50, 50), (50, 150), (-10, -3), (0.2, 10)],
        [(-10, 10), (80, 120), (-8, -5), (1.5, 5)],
        3,
        False,
    ),
    "Two peaks (chromatography)": Model(
        two_peaks,
        np.linspace(0, 10, 100),
        [(0, 10), (0, 10), (0.1, 2)] * 2,
        [(1, 5), (1, 9), (0.2, 0.8)] * 2,
        0.1,
        True,
    ),
    "Damped sine (Rabi oscillation)": Model(
        damped_sine,
        np.linspace(0, 4, 64),
        [(0, 5), (0, 3), (0.5, 40), (-np.pi, np.pi)],
        [(1, 3), (0.1, 1), (2, 35), (-3, 3)],
        0.1,
        True,
    ),
    "Two waves (tides)": Model(
        two_tides,
        np.linspace(0, 10, 100),
        [(-5, 5), *[(-5, 5), (-5, 5), (0.5, 15)] * 2],
        [(-1, 1), (0.5, 2), (-1, 1), (1, 7), (-1, 1), (0.3, 1), (8, 14)],
        0.1,
        True,
    ),
    "Two dips on a slope (magnetometry)": Model(
        resonances,
        np.linspace(-50, 50, 120),
        [(0, 2), (-0.01, 0.01), *[(0, 0.5), (-50, 50), (0.5, 10)] * 2],
        [(0.9, 1.1), (-5e-4, 5e-4), (0.03, 0.1), (-40, -3), (1.5, 4), (0.03, 0.1), (3, 40), (1.5, 4)],
        0.004,
        True,
    ),
    "Fringes (optics)": Model(
        fringes,
        np.linspace(-5, 5, 128),
        [(0, 10), (-4, 4), (0.5, 5), (0.5, 10), (-1, 1)],
        [(1, 5), (-2, 2), (1.5, 3), (1.5, 8), (0, 0.5)],
        0.1,
        True,
    ),
}
# These took no part in that.
HELD_OUT = {
    "Oral dose (pharmacokinetics)": Model(
        oral_dose,
        np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24]),
        [(0, 100), (0.5, 10), (0.01, 0.45)],
        [(5, 50), (0.8, 4), (0.05, 0.3)],
        0.3,
        False,
    ),
    "Spot in 9 × 9 pixels (microscopy)": Model(
        spot,
        np.indices((9, 9), float).reshape(2, -1),
        [(0, 1000), (0, 8), (0, 8), (0.5, 4), (0, 100)],
        [(100, 500), (2, 6), (2, 6), (0.9, 1.8), (5, 30)],
        8,
        False,
    ),
    "Substrate inhibition (enzymology)": Model(
        inhibition,
        np.geomspace(0.05, 200, 20),
        [(0, 1000), (0.01, 50), (1, 1000)],
        [(50, 200), (0.5, 5), (20, 200)],
        2,
        False,
    ),
    "Growth curve (microbiology)": Model(
        growth,
        np.linspace(0, 48, 49),
        [(0, 0.5), (0, 5), (0.01, 2), (0, 48)],
        [(0.05, 0.15), (0.5, 2), (0.15, 0.6), (8, 25)],
        0.02,
        False,
    ),
    "Thin film (reflectometry)": Model(
        thin_film,
        np.linspace(0.4, 0.9, 100),
        [(0, 1), (0, 0.5), (0.1, 5), (0, 0.03)],
        [(0.2, 0.5), (0.05, 0.15), (0.5, 4), (0.003, 0.015)],
        0.005,
        True,
    ),
    "Edge and peak (X-ray absorption)": Model(
        edge_and_peak,
        np.linspace(7080, 7180, 100),
        [(-1, 1), (0, 3), (7080, 7180), (0.5, 10), (0, 2), (7080, 7180), (0.5, 10)],
        [(-0.1, 0.1), (0.8, 1.2), (7115, 7135), (1.5, 3), (0.1, 0.5), (7095, 7165), (1.5, 4)],
        0.01,
        True,
    ),
}
MODELS = TUNED | HELD_OUT
