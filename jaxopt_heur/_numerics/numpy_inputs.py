"""Lets us trace a user's code in another precision than theirs, under JAX 0.10 to 0.12.

JAX remembers a NumPy array's conversion for as long as a trace holds it, whichever precision it was made for.
After our 64-bit trace, the user's own `jnp.dot(data, x)` in 32 bits would fail; after a 32-bit trace of
theirs, we would get rounded data. The only remedy is to register a conversion, and JAX has no way to take one
back. So ours is registered at our first such trace, and outside our traces it remembers as JAX's does.
"""

import functools
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import jax
import numpy as np

_SAMPLE = 256
# Within one of our traces: its own conversions, which neither come from the user's traces nor reach them.
_OURS: ContextVar[dict[Any, Any] | None] = ContextVar("_OURS", default=None)


def _is_outdated(converted: np.ndarray, array: np.ndarray) -> bool:
    """Whether `array` was changed in place. A sample decides, so that a large array costs no more."""
    if converted.shape != array.shape or converted.dtype == array.dtype:  # of one dtype, they share memory
        return converted.shape != array.shape
    sample = slice(None, None, 1 + array.size // _SAMPLE)
    return array.flat[sample].astype(converted.dtype).tobytes() != converted.flat[sample].tobytes()


class _Conversion:
    """Like JAX's, it gives the same object for the same array, so that a trace holds one copy of it."""

    def __init__(self, typed_array: type) -> None:
        self._typed_array = typed_array
        self._theirs: dict[Any, Any] = {}

    def __call__(self, array: np.ndarray) -> Any:
        known = self._theirs if (ours := _OURS.get()) is None else ours
        key = id(array), jax.dtypes.canonicalize_dtype(array.dtype)
        converted = known[key][1]() if key in known else None
        if converted is None or _is_outdated(converted, array):
            converted = self._typed_array(np.asarray(array, key[1]))
            known[key] = weakref.ref(array, lambda _: known.pop(key, None)), weakref.ref(converted)
        return converted


@functools.cache
def _register() -> None:
    """Does nothing in a JAX without the fault."""
    with suppress(Exception):
        from jax.interpreters.xla import canonicalize_dtype_handlers as handlers

        array = np.zeros(2)
        with jax.enable_x64(True):
            wide = handlers[np.ndarray](array)
        with jax.enable_x64(False):
            if handlers[np.ndarray](array) is wide:
                ours = _Conversion(type(wide))
                if ours(array).dtype == np.float32:
                    handlers[np.ndarray] = ours


@contextmanager
def tracing_in(x64: bool) -> Iterator[None]:
    """`jax.enable_x64(x64)`, for tracing code that may hold NumPy arrays of the user's."""
    _register()
    token = _OURS.set({})
    try:
        with jax.enable_x64(x64):
            yield
    finally:
        _OURS.reset(token)
