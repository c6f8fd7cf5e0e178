"""Random numbers for the algorithms: SplitMix64 (Steele, Lea and Flood 2014).

Its n-th output is a pure function of `seed + n * GAMMA`, so a whole array is one vectorised loop,
at a fraction of the run time and compilation time of `jax.random`. It needs 64-bit integers; where
JAX has them switched off, a stream is an ordinary JAX key.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxopt_heur._numerics import maths
from jaxopt_heur._numerics.flow import elementwise, stored

GAMMA = 0x9E3779B97F4A7C15


def mix(z: Array) -> Array:
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def streams_of_run(seed: int, run: int, known: int = 0) -> np.ndarray:
    """The starts of a run's two streams: the search's, and the noise's.

    A search that goes on from `known` evaluations must not draw the numbers that led to them.
    """
    return np.random.SeedSequence(seed, spawn_key=(run, known) if known else (run,)).generate_state(
        2, np.uint64
    )


def streams_of_key(key: Array) -> Array:
    if jax.enable_x64.value:
        return jax.random.bits(key, (2,), jnp.uint64)
    return jax.random.bits(key, (2, 2), jnp.uint32)


def _words(start: Array, index: Array) -> Array:
    return mix(start + (index + np.uint64(1)) * np.uint64(GAMMA))


def key_bits(stream: Any, evaluations: Any) -> Any:
    """The two words of a JAX key for each of these evaluations of a run, in NumPy or JAX."""
    if stream.dtype != np.uint64:
        return jax.vmap(jax.random.fold_in, (None, 0))(stream, evaluations)
    words = _words(stream, evaluations.astype(np.uint64))
    return (words[:, None] >> np.array([32, 0], np.uint64)).astype(np.uint32)


def _single_uniform(bits: Array) -> Array:
    return lax.bitcast_convert_type((bits >> 9) | np.uint32(0x3F800001), jnp.float32) - 1


def word(key: Array, index: Array, second_key: Array | int = 0) -> Array:
    """The 32-bit word of that `index` in the sequence of the keys, by Wellons's lowbias32.

    It is cheaper than SplitMix64, since most CPUs and GPUs multiply 64-bit integers in several steps.
    """
    z = key ^ (index.astype(jnp.uint32) * np.uint32(0x9E3779B9))
    z = (z ^ (z >> 16)) * np.uint32(0x7FEB352D) + second_key
    z = (z ^ (z >> 15)) * np.uint32(0x846CA68B)
    return z ^ (z >> 16)


def as_uniform(words: Array, dtype: DTypeLike) -> Array:
    """32-bit words as numbers in the open interval (0, 1)."""
    bits = min(31, np.finfo(dtype).nmant)
    return ((words >> (32 - bits)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-bits


class Coarse(NamedTuple):
    """Numbers by their index, for work on whole populations. Only those that are asked for are computed.

    They are keyed anew from the stream for each use. The same index gives the same number.
    """

    key: Array
    dtype: np.dtype

    def bits(self, index: Array) -> Array:
        return word(self.key[0], index, self.key[1])

    def single(self, index: Array) -> Array:
        """Uniform in (0, 1), in single precision. It leaves the lowest 10 of `bits` unused."""
        return _single_uniform(self.bits(index))

    def uniform(self, index: Array) -> Array:
        """Uniform in (0, 1)."""
        return as_uniform(self.bits(index), self.dtype)


class Draws:
    """Hands out numbers from a stream while a step is traced; store `stream` back afterwards."""

    def __init__(self, stream: Array, dtype: DTypeLike) -> None:
        self.stream = stream
        self._dtype = np.dtype(dtype)

    def _skip(self, count: int) -> Array:
        start, self.stream = self.stream, self.stream + np.uint64(count * GAMMA % 2**64)
        return start

    def _mixed(self, shape: tuple[int, ...], finish: Callable[[Array], Array]) -> Array:
        count = math.prod(shape)
        start = self._skip(count)

        def draw() -> Array:
            return finish(_words(start, lax.iota(jnp.uint64, count)))

        return (stored(draw) if len(shape) > 1 else draw()).reshape(shape)

    def bits(self, *shape: int) -> Array:
        """Uniform 32-bit words."""
        if self.stream.dtype == jnp.uint64:
            return self._mixed(shape, lambda words: (words >> 32).astype(jnp.uint32))
        self.stream, key = jax.random.split(self.stream)
        return jax.random.bits(key, shape, jnp.uint32)

    def uniform(self, *shape: int) -> Array:
        """Uniform in the open interval (0, 1): random bits under the exponent of 1, less 1."""
        if self.stream.dtype == jnp.uint64:
            return self._mixed(shape, self._as_uniform)
        return _single_uniform(self.bits(*shape))

    def _as_uniform(self, words: Array) -> Array:
        if self._dtype == np.float32:
            return _single_uniform((words >> 32).astype(jnp.uint32))
        return lax.bitcast_convert_type((words >> 12) | np.uint64(0x3FF0000000000001), jnp.float64) - 1

    def coarse(self) -> "Coarse":
        """As many more numbers as are asked for, of 32 bits each."""
        return Coarse(self.bits(2), self._dtype)

    def normal(self, *shape: int) -> Array:
        """Standard normal, by Box and Muller's method."""

        def transform(u: Array, v: Array) -> Array:
            return jnp.sqrt(-2 * maths.log(u)) * maths.sine(math.pi * (v - 0.5))

        return elementwise(transform, self.uniform(*shape), self.uniform(*shape))

    def cauchy(self, *shape: int) -> Array:
        def tangent(u: Array) -> Array:
            return maths.sine(math.pi * (u - 0.5)) / maths.sine(math.pi * jnp.minimum(u, 1 - u))

        return elementwise(tangent, self.uniform(*shape))

    def below(self, limit: Array | int, *shape: int) -> Array:
        """Whole numbers from 0 to `limit` - 1."""
        return jnp.minimum((self.uniform(*shape) * limit).astype(jnp.int32), limit - 1)

    def split(self) -> Array:
        """The start of another stream."""
        return self._mixed((), lambda words: words) if self.stream.dtype == jnp.uint64 else self.bits(2)


def successive(stream: Array, count: int, use: Callable[[Draws], Any], dtype: DTypeLike) -> Array:
    """The stream as it is, and as it would be after each of `count` uses."""

    def after(start: Array) -> Array:
        use(draws := Draws(start, dtype))
        return draws.stream

    if stream.dtype == jnp.uint64:
        return stream + lax.iota(jnp.uint64, count + 1) * after(jnp.zeros_like(stream))
    return lax.scan(lambda start, _: (after(start), start), stream, length=count + 1)[1]  # keys cannot skip
