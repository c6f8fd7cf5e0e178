"""Five kinds of small problem with many local minima. The least value of each problem is 0.

A function takes NumPy or its twin, a point or a batch with the variables last, and one problem's data.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

SOLVED = 1e-6
_TIMES = np.linspace(0, 1, 16)


class Kind(NamedTuple):
    function: Callable[..., Any]
    bounds: list[tuple[float, float]]
    draw: Callable[[np.random.Generator, int], tuple[np.ndarray, ...]]

    def data(self, count: int) -> tuple[np.ndarray, ...]:
        return self.draw(np.random.default_rng(len(self.bounds)), count)


def _turned(dim: int) -> Callable[..., tuple[np.ndarray, ...]]:
    return lambda random, count: (
        random.uniform(-4, 4, (count, dim)),
        np.linalg.qr(random.normal(size=(count, dim, dim)))[0],
    )


def _rastrigin(xp: Any, x: Any, centre: Any, rotation: Any) -> Any:
    z = (x - centre) @ rotation
    return (z * z + 10 * (1 - xp.cos(2 * np.pi * z))).sum(-1)


def _wells(xp: Any, x: Any, centres: Any, widths: Any, depths: Any) -> Any:
    distances = ((x[..., None, :] - centres) ** 2).sum(-1)
    return 1 - (depths / (1 + distances / widths**2)).max(-1)


def _draw_wells(random: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
    depths = random.uniform(0.3, 0.9, (count, 10))
    depths[:, 0] = 1
    return random.uniform(-4, 4, (count, 10, 3)), random.uniform(0.7, 1.5, (count, 10)), depths


def _wave(xp: Any, x: Any) -> Any:
    height, rate, frequency, phase = (x[..., i, None] for i in range(4))
    return height * xp.exp(-rate * _TIMES) * xp.sin(frequency * _TIMES + phase)


def _ackley(xp: Any, x: Any, centre: Any, rotation: Any) -> Any:
    z = (x - centre) @ rotation
    ripples = xp.exp(xp.cos(2 * np.pi * z).mean(-1))
    return 20 + np.e - 20 * xp.exp(-0.2 * xp.sqrt((z * z).mean(-1))) - ripples


def _levy(xp: Any, x: Any, centre: Any, rotation: Any) -> Any:
    z = (x - centre) @ rotation / 2
    return (z * z * (1 + 10 * xp.sin(np.pi * z + 1) ** 2)).sum(-1) + xp.sin(np.pi * z[..., 0]) ** 2


KINDS = {
    "Rastrigin, rotated": Kind(_rastrigin, [(-5, 5)] * 2, _turned(2)),
    "Ten wells": Kind(_wells, [(-5, 5)] * 3, _draw_wells),
    "Fit of a damped sine": Kind(
        lambda xp, x, y: ((_wave(xp, x) - y) ** 2).sum(-1),
        [(0, 3), (0, 4), (2, 40), (-3.2, 3.2)],
        lambda random, count: (_wave(np, random.uniform([1, 0.5, 5, -2.5], [2.5, 3, 35, 2.5], (count, 4))),),
    ),
    "Ackley, rotated": Kind(_ackley, [(-5, 5)] * 5, _turned(5)),
    "Levy, rotated": Kind(_levy, [(-5, 5)] * 6, _turned(6)),
}
