"""`jax.random` keys that draw from SplitMix64, the generator of the built-in algorithms (see `random.py`).

On a CPU, JAX's own Threefry is a loop that cannot be fused, and takes most of a cheap algorithm's time.
Code with these keys has to be compiled where 64-bit types are enabled.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl

from benchfns._device import is_cpu
from jaxopt_heur._numerics import tags
from jaxopt_heur._numerics.random import GAMMA, mix

NAME = "splitmix64"
_BITS, _SPLIT, _FOLD = 0, 0x243F6A8885A308D3, 0x13198A2E03707344  # each use of a key has its own stream


def _word(key: Array) -> Array:
    return key[0].astype(jnp.uint64) << 32 | key[1].astype(jnp.uint64)


def _key(words: Array) -> Array:
    return (words[..., None] >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


def _outputs(key: Array, use: int, index: Array) -> Array:
    return mix((_word(key) ^ np.uint64(use)) + (index + np.uint64(1)) * np.uint64(GAMMA))


def _first_outputs(key: Array, use: int, shape: tuple[int, ...]) -> Array:
    return _outputs(key, use, lax.iota(jnp.uint64, math.prod(shape))).reshape(shape)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    draw = jax.jit(lambda key: (_first_outputs(key, _BITS, shape) >> (64 - width)).astype(f"uint{width}"))
    if not is_cpu():
        return draw(key)
    return tags.tagged(draw(key), inlineable="false")  # or XLA draws again for each element that uses it


SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _key(mix(jnp.asarray(seed).astype(jnp.uint64))),
    split=lambda key, shape: _key(_first_outputs(key, _SPLIT, shape)),
    random_bits=_bits,
    fold_in=lambda key, data: _key(_outputs(key, _FOLD, jnp.asarray(data).astype(jnp.uint64))),
    name=NAME,
    tag=NAME,
)
