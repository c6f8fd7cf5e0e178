"""Smooth functions with many minima. `TUNING` set the constants of the search, and `JUDGING` took no part."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

Function = Callable[[Any], Any]
Family = Callable[[int, np.random.Generator], tuple[Function, np.ndarray]]  # gives a function and its box


def _box(dim: int, half: float) -> np.ndarray:
    return np.tile([-half, half], (dim, 1))


def _rotation(dim: int, random: np.random.Generator) -> np.ndarray:
    return np.linalg.qr(random.normal(size=(dim, dim)))[0]


def _rippled_bowl(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    centre, scales = random.uniform(-0.7, 0.7, dim), 10 ** random.uniform(-0.5, 0.5, dim)
    waves = random.normal(size=(2 * dim, dim)) * random.uniform(5, 30) / dim**0.5
    phases, height = random.uniform(0, 7, 2 * dim), 10 ** random.uniform(-1.5, -0.5)
    return lambda x: ((scales * (x - centre)) ** 2).sum() + height * jnp.cos(waves @ x + phases).sum(), _box(
        dim, 1
    )


def _chain_of_wells(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    heights, phases = random.normal(size=(4, dim)), random.uniform(0, 7, (4, dim))
    rates, links = (
        random.uniform(2, 12, (4, 1)),
        random.normal(size=dim - 1) * 10 ** random.uniform(-0.5, 0.7),
    )
    return lambda x: (heights * jnp.sin(rates * x + phases)).sum() + links @ (x[1:] * x[:-1]), _box(dim, 1)


def _peaks_in_groups(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    order, groups = random.permutation(dim), dim // 4
    centres, depths = random.uniform(-0.9, 0.9, (12, groups, 4)), random.uniform(0, 1, (12, groups))
    scales = 10 ** random.uniform(-0.2, 0.8, centres.shape)

    def function(x: Any) -> Any:
        squares = ((scales * (x[order].reshape(groups, 4) - centres)) ** 2).sum(-1)
        return -(depths / (1 + squares)).sum()

    return function, _box(dim, 1)


def _springs(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    """Points in a plane, some of whose distances are known."""
    truth = random.uniform(-0.8, 0.8, (dim // 2, 2))
    squares = ((truth[:, None] - truth) ** 2).sum(-1)
    first, second = np.repeat(np.arange(len(truth)), 5), np.argsort(squares)[:, 1:6].ravel()

    def function(x: Any) -> Any:
        points = x.reshape(-1, 2)
        lengths = jnp.sqrt(((points[first] - points[second]) ** 2).sum(-1) + 1e-6)
        return ((lengths - np.sqrt(squares[first, second] + 1e-6)) ** 2).sum()

    return function, _box(dim, 1)


TUNING: dict[str, Family] = {
    "Rippled bowl": _rippled_bowl,
    "Chain of wells": _chain_of_wells,
    "Peaks in groups": _peaks_in_groups,
    "Springs": _springs,
}


def _moved(formula: Function, half: float, rotates: bool) -> Family:
    """The formula's origin goes to a random point of the box."""

    def make(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
        shift, matrix = (
            random.uniform(-0.6 * half, 0.6 * half, dim),
            _rotation(dim, random) if rotates else None,
        )
        return lambda x: formula(x - shift if matrix is None else matrix @ (x - shift)), _box(dim, half)

    return make


def _rastrigin(z: Any) -> Any:
    return (z**2 + 20 * jnp.sin(np.pi * z) ** 2).sum()


def _ackley(z: Any) -> Any:
    spread = jnp.sqrt((z**2).mean() + 1e-30)
    return -20 * jnp.expm1(-0.2 * spread) - np.e * jnp.expm1(jnp.cos(2 * np.pi * z).mean() - 1)


def _levy(z: Any) -> Any:
    w = 1 + z / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * jnp.sin(np.pi * w[:-1] + 1) ** 2)
    return jnp.sin(np.pi * w[0]) ** 2 + inner.sum() + (w[-1] - 1) ** 2 * (1 + jnp.sin(2 * np.pi * w[-1]) ** 2)


def _styblinski_tang(z: Any) -> Any:
    return (z**4 - 16 * z**2 + 5 * z).sum() / 2


def _lennard_jones(dim: int, _: np.random.Generator) -> tuple[Function, np.ndarray]:
    atoms = round(dim / 3)

    def energy(x: Any) -> Any:
        squares = sum((axis[:, None] - axis) ** 2 for axis in x.reshape(-1, 3).T) + np.eye(atoms)
        sixth = (squares + 1e-12) ** -3
        return 2 * (sixth * (sixth - 1)).sum()

    return energy, _box(3 * atoms, 0.75 * atoms ** (1 / 3))


def _spin_glass(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    """Planar spins on a helical lattice, with a random twist on each bond."""
    twists, reaches = random.uniform(0, 2 * np.pi, (2, dim)), (1, round(dim**0.5))

    def energy(x: Any) -> Any:
        return -sum(
            jnp.cos(x - jnp.roll(x, n) + twist).sum() for n, twist in zip(reaches, twists, strict=True)
        )

    return energy, _box(dim, 3 * np.pi)


def _network(dim: int, random: np.random.Generator) -> tuple[Function, np.ndarray]:
    """The squared error of one hidden layer, on data from another network of twice its width."""
    units = dim // 10
    inputs = np.column_stack([random.normal(size=(200, 8)), np.ones(200)])

    def outputs(weights: Any) -> Any:
        return jnp.tanh(inputs @ weights[:9]) @ weights[9] / units**0.5

    wanted = np.asarray(outputs(random.normal(size=(10, 2 * units)))) + 0.1 * random.normal(size=200)
    return lambda x: ((outputs(x.reshape(10, units)) - wanted) ** 2).sum() + 0.01 * x @ x, _box(dim, 3)


JUDGING: dict[str, Family] = {
    "Rastrigin, rotated": _moved(_rastrigin, 5.12, True),
    "Ackley": _moved(_ackley, 32.8, False),
    "Levy": _moved(_levy, 10, False),
    "Styblinski-Tang": _moved(_styblinski_tang, 8, False),
    "Lennard-Jones cluster": _lennard_jones,
    "Spin glass": _spin_glass,
    "Neural network": _network,
}
