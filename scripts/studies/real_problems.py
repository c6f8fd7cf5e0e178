"""Twelve problems from engineering and physics, each with its published least value. None tuned `auto`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

Function = Callable[[np.ndarray], float]


class RealProblem(NamedTuple):
    function: Function
    box: list[tuple[float, float]]
    least: float


def _dispatch(units: list[tuple[float, ...]], demand: float, least: float) -> RealProblem:
    """The cost of power from generators with valve points. The first makes up the demand, or pays a fine."""
    low, high, square, linear, constant, ripple, rate = np.transpose(units)

    def cost(x: np.ndarray) -> float:
        wanted = demand - x.sum()
        power = np.array([min(max(wanted, low[0]), high[0]), *x])
        fuel = (square * power + linear) * power + constant + abs(ripple * np.sin(rate * (low - power)))
        return fuel.sum() + 100 * abs(wanted - power[0])

    return RealProblem(cost, list(zip(low[1:], high[1:], strict=True)), least)


# Walters and Sheble (1993); Sinha, Chakrabarti and Chattopadhyay (2003).
_THREE_UNITS: list[tuple[float, ...]] = [
    (100, 600, 0.001562, 7.92, 561, 300, 0.0315),
    (100, 400, 0.00194, 7.85, 310, 200, 0.042),
    (50, 200, 0.00482, 7.97, 78, 150, 0.063),
]
_THIRTEEN_UNITS: list[tuple[float, ...]] = [
    (0, 680, 0.00028, 8.1, 550, 300, 0.035),
    (0, 360, 0.00056, 8.1, 309, 200, 0.042),
    (0, 360, 0.00056, 8.1, 307, 200, 0.042),
    *[(60, 180, 0.00324, 7.74, 240, 150, 0.063)] * 6,
    *[(40, 120, 0.00284, 8.6, 126, 100, 0.084)] * 2,
    *[(55, 120, 0.00284, 8.6, 126, 100, 0.084)] * 2,
]


def _pipeline(x: np.ndarray) -> float:
    """The yearly cost of a gas line with compressors: Beightler and Phillips (1976)."""
    spacing, ratio, diameter = x
    pumping = 8.61e5 * spacing**0.5 * ratio * diameter ** (-2 / 3) / (ratio**2 - 1) ** 0.5
    return pumping + 3.69e4 * diameter + (7.72e8 * ratio**0.219 - 765.43e6) / spacing


_SUBSTRATE = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
_RATES = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4


def _enzyme(x: np.ndarray) -> float:
    """Kowalik and Osborne (1968)."""
    u = _SUBSTRATE
    return ((_RATES - x[0] * u * (u + x[1]) / (u * (u + x[2]) + x[3])) ** 2).sum()


# A silicon cell at 33 °C, as measured by Easwarakhanthan, Bottin, Bouhouch and Boutrit (1986).
_VOLTS = (
    1e-4
    * np.r_[
        [-2057, -1291, -588, 57, 646, 1185, 1678, 2132, 2545, 2924, 3269, 3585, 3873],
        [4137, 4373, 4590, 4784, 4960, 5119, 5265, 5398, 5521, 5633, 5736, 5833, 5900],
    ]
)
_AMPERES = (
    1e-4
    * np.r_[
        [7640, 7620, 7605, 7605, 7600, 7590, 7570, 7570, 7555, 7540, 7505, 7465, 7385],
        [7280, 7065, 6755, 6320, 5730, 4990, 4130, 3165, 2120, 1035, -100, -1230, -2100],
    ]
)
_THERMAL_VOLTS = 1.3806503e-23 * 306.15 / 1.60217646e-19


def _solar_cell(x: np.ndarray) -> float:
    light, saturation, series, shunt, ideality = x
    inner = _VOLTS + series * _AMPERES
    current = light - 1e-6 * saturation * np.expm1(inner / (ideality * _THERMAL_VOLTS)) - inner / shunt
    return np.sqrt(((current - _AMPERES) ** 2).mean())


_PHASES = np.linspace(0, 2 * np.pi, 101)


def _sound(x: np.ndarray) -> np.ndarray:
    return x[0] * np.sin(x[1] * _PHASES + x[2] * np.sin(x[3] * _PHASES + x[4] * np.sin(x[5] * _PHASES)))


_HEARD = _sound(np.array([1, 5, -1.5, 4.8, 2, 4.9]))


def _synthesiser(x: np.ndarray) -> float:
    """Problem 1 of CEC 2011."""
    return ((_sound(x) - _HEARD) ** 2).sum()


_INSIDE, _OUTSIDE = np.vander(np.linspace(-1, 1, 61), 9), np.vander([-1.2, 1.2], 9)


def _filter(x: np.ndarray) -> float:
    """A polynomial that stays within ±1 and then rises as fast as Chebyshev's: Storn and Price (1997)."""
    return (np.maximum(abs(_INSIDE @ x) - 1, 0) ** 2).sum() + (np.minimum(_OUTSIDE @ x - 72.66, 0) ** 2).sum()


_READINGS = np.array(
    [
        [0.485, 0.752, 0.869, 0.982],
        [0.369, 1.254, 0.703, 1.455],
        [5.2095, 10.0677, 22.9274, 20.2153],
        [23.3037, 101.779, 111.461, 191.267],
        [28.5132, 111.8467, 134.3884, 211.4823],
    ]
)


def _transistor(x: np.ndarray) -> float:
    """Ebers and Moll's model, as posed by Price (1977)."""
    g, gain, drop = _READINGS, 1 - x[0] * x[1], _READINGS[0] - 1e-3 * _READINGS[2] * x[6]
    forward = gain * x[2] * np.expm1(x[4] * (drop - 1e-3 * g[4] * x[7])) - g[4] + g[3] * x[1]
    reverse = gain * x[3] * np.expm1(x[5] * (drop - g[1] + 1e-3 * g[3] * x[8])) - g[4] * x[0] + g[3]
    return (x[0] * x[2] - x[1] * x[3]) ** 2 + forward @ forward + reverse @ reverse


_RESIDUES = np.array([1 if letter == "A" else -1 for letter in "ABBABBABABBAB"])
_FIRST, _SECOND = np.triu_indices(len(_RESIDUES), 2)
_ATTRACTIONS = (1 + _RESIDUES[_FIRST] + _RESIDUES[_SECOND] + 5 * _RESIDUES[_FIRST] * _RESIDUES[_SECOND]) / 8


def _protein(x: np.ndarray) -> float:
    """A chain in the plane, by its bends: Stillinger, Head-Gordon and Hirshfeld (1993)."""
    places = np.concatenate([[0, 1], 1 + np.exp(1j * x.cumsum()).cumsum()])
    sixth = (abs(places[_FIRST] - places[_SECOND]) + 1e-12) ** -6
    return (1 - np.cos(x)).sum() / 4 + 4 * sixth @ (sixth - _ATTRACTIONS)


def _radar(pulses: int) -> Function:
    """The highest side lobe of a polyphase code: Dukić and Dobrosavljević (1990), problem 7 of CEC 2011."""
    terms = [
        (lobe - 1, abs(lobe - last), last)
        for lobe in range(1, 2 * pulses)
        for last in range(lobe // 2 + 1, pulses + 1)
    ]
    lobes, firsts, lasts = np.transpose(terms)
    offsets = np.arange(2 * pulses - 1) % 2 / 2

    def highest(x: np.ndarray) -> float:
        sums = np.concatenate([[0], x.cumsum()])
        return abs(offsets + np.bincount(lobes, np.cos(sums[lasts] - sums[firsts]))).max()

    return highest


def _packing(x: np.ndarray) -> float:
    """Equal circles in a square, by the least distance of centres: de Groot, Peikert and Würtz (1990)."""
    return -pdist(x.reshape(-1, 2)).min()


def _charges(x: np.ndarray) -> float:
    """Thomson's problem: the energy of electrons on a sphere."""
    polar, azimuth = x[::2], x[1::2]
    places = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    return (1 / (pdist(places.T) + 1e-12)).sum()


# The filter's usual box has the optimum near its centre, so it is moved.
PROBLEMS = {
    "Dispatch of 3 generators": _dispatch(_THREE_UNITS, 850, 8234.07),
    "Gas pipeline": RealProblem(_pipeline, [(10, 55), (1.1, 2), (10, 40)], 2.964375e6),
    "Enzyme kinetics": RealProblem(_enzyme, [(-1, 5)] * 4, 3.07486e-4),
    "Solar cell": RealProblem(_solar_cell, [(0, 1), (0, 1), (0, 0.5), (1, 100), (1, 2)], 9.86022e-4),
    "FM synthesiser": RealProblem(_synthesiser, [(-6.4, 6.35)] * 6, 0),
    "Chebyshev filter": RealProblem(_filter, [(-300, 700)] * 9, 0),
    "Transistor": RealProblem(_transistor, [(0, 10)] * 9, 0),
    "Protein of 13 residues": RealProblem(_protein, [(-np.pi, np.pi)] * 11, -3.2941),
    "Dispatch of 13 generators": _dispatch(_THIRTEEN_UNITS, 1800, 17963.83),
    "Radar code": RealProblem(_radar(20), [(0, 2 * np.pi)] * 20, 0.5),
    "Packing of 10 circles": RealProblem(_packing, [(0, 1)] * 20, -0.4212795),
    "20 electrons": RealProblem(_charges, [(0, np.pi), (0, 2 * np.pi)] * 20, 150.881568),
}
