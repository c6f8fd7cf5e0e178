"""Many arrays in one, where each array has a cost of its own.

On a GPU each array that a loop carries is written by a kernel of its own, or else copied, and a launch costs
the same for one number as for thousands. And each array that Python passes to JAX costs microseconds.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


class Packed(NamedTuple):
    words: Any  # the bits of the packed arrays, an element to a word
    others: list[Any]


def _reinterpreted(array: Any, dtype: Any) -> Any:
    return array.view(dtype) if isinstance(array, np.ndarray) else lax.bitcast_convert_type(array, dtype)


def _to_words(array: Any) -> Any:
    bits = array if array.dtype == bool else _reinterpreted(array, f"u{array.dtype.itemsize}")
    return bits.astype(jax.dtypes.canonicalize_dtype(np.uint64)).ravel()


def _from_words(words: Any, dtype: Any) -> Any:
    return words != 0 if dtype == np.bool_ else _reinterpreted(words.astype(f"u{dtype.itemsize}"), dtype)


class Packing(NamedTuple):
    """For pytrees of one structure, shapes and types. It packs real arrays of up to `largest` elements."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], Any], ...]
    largest: float
    kinds: str

    @classmethod
    def of(cls, tree: Any, largest: float = math.inf, floats: bool = True) -> "Packing":
        """Packing `floats` drops their derivatives."""
        leaves, structure = jax.tree.flatten(tree)
        return cls(
            structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), largest, "biu" + "f" * floats
        )

    def shapes(self) -> Any:
        return self.structure.unflatten([jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves])

    def packed_shapes(self) -> Packed:
        words = sum(math.prod(shape) for shape, dtype in self.leaves if self._packs(shape, dtype))
        others = [jax.ShapeDtypeStruct(*leaf) for leaf in self.leaves if not self._packs(*leaf)]
        return Packed(jax.ShapeDtypeStruct((words,), np.uint64) if words else None, others)

    def _packs(self, shape: tuple[int, ...], dtype: Any) -> bool:
        return (
            isinstance(dtype, np.dtype) and dtype.kind in self.kinds and 0 < math.prod(shape) <= self.largest
        )

    def pack(self, tree: Any, xp: Any = jnp) -> Packed:
        leaves = list(zip(jax.tree.leaves(tree), self.leaves, strict=True))
        words = [_to_words(xp.asarray(leaf, like[1])) for leaf, like in leaves if self._packs(*like)]
        others = [leaf for leaf, like in leaves if not self._packs(*like)]
        return Packed(xp.concatenate(words) if words else None, others)

    def unpack(self, packed: Packed) -> Any:
        """A stack of packed trees gives a tree of stacks."""
        leaves, others, end = [], iter(packed.others), 0
        for shape, dtype in self.leaves:
            if self._packs(shape, dtype):
                words = packed.words[..., end : (end := end + math.prod(shape))]
                leaves.append(_from_words(words.reshape(words.shape[:-1] + shape), dtype))
            else:
                leaves.append(next(others))
        return self.structure.unflatten(leaves)

    def on_packed(self, change: Callable[[Any], Any]) -> Callable[[Packed], Packed]:
        return lambda packed: self.pack(change(self.unpack(packed)))
