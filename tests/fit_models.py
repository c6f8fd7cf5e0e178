"""Models and data that the tests of fitting share, so that they share compilations too."""

import jax.numpy as jnp
import numpy as np

T = np.linspace(0, 4, 32)
TRUE = np.array([5.0, 1.2, 0.5])
BOX = [(0, 10), (0.05, 5), (-2, 2)]
NAMED_BOX = dict(zip(("height", "rate", "floor"), BOX, strict=True))


def decay(t, height, rate, floor):
    return height * jnp.exp(-rate * t) + floor


def numpy_decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def noisy(*lead, noise=0.05, seed=0):
    return numpy_decay(T, *TRUE) + np.random.default_rng(seed).normal(0, noise, (*lead, len(T)))
