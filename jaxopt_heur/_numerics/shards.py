"""Lets a search be traced inside a user's `shard_map`.

There the type of an array names the axes of the mesh along which it varies, and a loop must keep the types of
what it carries. A state starts from constants and soon varies, so all that loops carry is marked as varying.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")

_AXES: ContextVar[frozenset[Any]] = ContextVar("_AXES", default=frozenset())


def _axes_of(kind: Any) -> frozenset[Any]:
    return kind.mat.varying if hasattr(kind, "mat") else kind.vma  # JAX 0.10 renamed it


def are_in_use() -> bool:
    return bool(_AXES.get())


@contextmanager
def varying_like(inputs: Callable[[], Any]) -> Iterator[None]:
    """`inputs` gives all that the search depends on. It is traced only inside a `shard_map`."""
    kinds = jax.make_jaxpr(inputs)().out_avals if jax.sharding.get_abstract_mesh().manual_axes else []
    token = _AXES.set(frozenset().union(*map(_axes_of, kinds)))
    try:
        yield
    finally:
        _AXES.reset(token)


def varying(tree: T) -> T:
    def marked(leaf: Any) -> Any:
        axes = tuple(sorted(_AXES.get() - _axes_of(jax.typeof(leaf)), key=str))
        if not axes:
            return leaf
        older: Any = lax  # JAX 0.8.1 has no `pcast`
        return lax.pcast(leaf, axes, to="varying") if hasattr(lax, "pcast") else older.pvary(leaf, axes)

    return jax.tree.map(marked, tree) if are_in_use() else tree
