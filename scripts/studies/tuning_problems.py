"""The generated problems on which the constants of `auto` were set. Each has the least value 0."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

HALF = 5.0  # of each side of the box
_WELLS, _SAMPLES = 12, 48


class Instance(NamedTuple):
    family: Array
    optimum: Array
    turn: Array
    hardness: Array  # from 0 to 1
    wells: Array
    inputs: Array


def _stretch(z: Array, decades: Array | float) -> Array:
    return z * jnp.exp(np.log(10) * decades * np.linspace(0, 1, len(z)))


def _ripples(z: Array, height: Array | float) -> Array:
    return (z * z + height * (1 - jnp.cos(2 * np.pi * z))).sum()


def _ellipsoid(z: Array, p: Instance) -> Array:
    return (_stretch(p.turn @ z, 3 * p.hardness) ** 2).sum()


def _powers(z: Array, p: Instance) -> Array:
    return jnp.sqrt((jnp.abs(p.turn @ z) ** np.linspace(2, 6, len(z))).sum())


def _valley(z: Array, p: Instance) -> Array:
    y = 1 + p.turn @ z / 2
    return ((10 + 200 * p.hardness) * (y[:-1] ** 2 - y[1:]) ** 2 + (y[:-1] - 1) ** 2).sum()


def _kinks(z: Array, p: Instance) -> Array:
    return jnp.abs(_stretch(p.turn @ z, 2 * p.hardness)).sum()


def _jittery(z: Array, p: Instance) -> Array:
    """As from a simulation whose solver leaves an error of 0.1% in the value."""
    y = _stretch(p.turn @ z, 1.5 * p.hardness)
    return ((y * y).sum() + jnp.abs(y).max()) * (1 + 1e-3 * jnp.sin(1e12 * p.inputs[0] @ z))


def _lopsided(z: Array, p: Instance) -> Array:
    y = _stretch(p.turn @ z, 0.5) / 2
    return (jnp.exp(y) - 1 - y).sum() + 100 * p.hardness * (jnp.maximum(y, 0) ** 2).sum()


def _stairs(z: Array, p: Instance) -> Array:
    """A bowl whose values are rounded to about one digit."""
    y = _stretch(p.turn @ z, 1.5 * p.hardness)
    size = (y * y).sum()
    return jnp.exp(jnp.ceil(8 * jnp.log(size + 1e-300)) / 8)


def _rough_bowl(z: Array, p: Instance) -> Array:
    """Its roughness is the same share of its height at every height."""
    y = _stretch(p.turn @ z, 1.5 * p.hardness)
    size = (y * y).sum()
    return (
        size * (1 + 0.5 * jnp.sin(12 * p.inputs[:8] @ z / (size + 1e-300) ** 0.45 + np.arange(8)).mean()) ** 2
    )


def _rings(z: Array, p: Instance) -> Array:
    y = _stretch(p.turn @ z, p.hardness)
    radii = jnp.sqrt(y[:-1] ** 2 + y[1:] ** 2)
    return (jnp.sqrt(radii) * (1 + jnp.sin(30 * radii**0.2) ** 2)).mean() ** 2


def _rippled_bowl(z: Array, p: Instance) -> Array:
    return _ripples(p.turn @ z, 1 + 9 * p.hardness)


def _separable(z: Array, p: Instance) -> Array:
    return _ripples(_stretch(z, 0.5 * p.hardness), 10)


def _funnel(z: Array, p: Instance) -> Array:
    y = (2 + 4 * p.hardness) * p.turn @ z
    return 10 - 10 * jnp.exp(-0.15 * jnp.sqrt((y * y).mean())) + (1 - jnp.cos(5 * y)).mean()


def _wells(z: Array, p: Instance) -> Array:
    distances = (_stretch(p.turn @ z, p.hardness) - p.wells @ p.turn.T) ** 2
    return 20 * (1 - (np.linspace(1, 0.4, _WELLS) * jnp.exp(-distances.mean(1) / 4)).max())


def _network(z: Array, p: Instance) -> Array:
    """The misfit of a layer of neurons."""
    true = p.inputs @ p.optimum / 3
    return 10 * ((jnp.tanh(true + p.inputs @ _stretch(z, p.hardness) / 3) - jnp.tanh(true)) ** 2).sum()


def _decays(z: Array, p: Instance) -> Array:
    """The misfit of a sum of exponentials, which is nearly flat in most directions."""

    def curve(x: Array) -> Array:
        half = len(x) // 2
        rates = jnp.exp(x[:half] / 4 + np.linspace(-1, 1, half))
        return jnp.exp(-np.linspace(0, 5, _SAMPLES)[:, None] * rates) @ (6 + x[-half:])

    return ((curve(p.optimum + z) - curve(p.optimum)) ** 2).sum()


def _hybrid(z: Array, p: Instance) -> Array:
    """Each third of the directions has a function of its own."""
    y, third = p.turn @ z, np.arange(len(z)) % 3
    steep = (_stretch(y * (third == 0), 2 * p.hardness) ** 2).sum()
    return steep + _ripples(y * (third == 1), 5) + jnp.abs(y * (third == 2)).sum()


FAMILIES: list[Callable[[Array, Instance], Array]] = [
    *(_ellipsoid, _powers, _valley, _lopsided, _network, _decays),
    *(_kinks, _jittery, _stairs, _rough_bowl, _rings),
    *(_rippled_bowl, _separable, _funnel, _wells, _hybrid),
]


def error(x: Array, *instance: Array) -> Array:
    p = Instance(*instance)
    return lax.switch(p.family, FAMILIES, x - p.optimum, p)


def _instance(dim: int, case: int) -> list[np.ndarray]:
    random = np.random.default_rng([dim, case])
    optimum = random.uniform(0.15, 0.9, dim) * random.choice([-HALF, HALF], dim)
    wells = (random.uniform(-4, 4, (_WELLS, dim)) - optimum) * (np.arange(_WELLS) > 0)[:, None]
    turn, inputs = np.linalg.qr(random.normal(size=(dim, dim)))[0], random.normal(size=(_SAMPLES, dim))
    return [np.int32(case % len(FAMILIES)), optimum, turn, random.uniform(), wells, inputs / dim**0.5]


def instances(dim: int, each: int) -> Instance:
    """So many of each family, stacked. Case i is of family i modulo their number."""
    return Instance(
        *map(np.stack, zip(*(_instance(dim, i) for i in range(each * len(FAMILIES))), strict=True))
    )
