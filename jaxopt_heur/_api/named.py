"""Variables that have names, and their places in the vector that a search moves."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_heur._api.each import Each
from jaxopt_heur._base import checks

Path = tuple[str, ...]  # the keys that lead to a variable in nested dicts


@dataclasses.dataclass(frozen=True)
class Real:
    """The range of a real parameter of a fit, where a plain `(lower, upper)` pair does not say enough.

    >>> Real(1e-3, 50, log=True)
    Real(lower=0.001, upper=50, log=True, shape=())

    Attributes:
        lower: None for no bound.
        upper: Likewise.
        log: Search it by its logarithm, as suits a range of several decades. `lower` must be positive.
        shape: For an array of such parameters, in a dict of bounds.
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    shape: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        sizes = [checks.whole_number("shape", n, 1, checks.MAX_DIM) for n in np.ravel(self.shape)]
        vars(self).update(log=checks.flag("log", self.log), shape=tuple(sizes))


def by_path(given: Any, outer: Path = ()) -> Iterator[tuple[Path, Any]]:
    """The entries of nested dicts, in their own order. `each` around a dict goes to its entries."""
    is_many = isinstance(given, Each) and isinstance(given.value, Mapping)
    if not is_many and not isinstance(given, Mapping):
        yield outer, given
        return
    for name, value in (given.value if is_many else given).items():
        if not isinstance(name, str):
            raise ValueError(f"The name of a parameter must be text, not {name!r}.")
        yield from by_path(Each(value) if is_many and not isinstance(value, Each) else value, (*outer, name))


class Named(dict[str, Any]):
    """A dict that NumPy takes as an array, with the variables along the last axis."""

    vector: Any = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.vector, dtype, copy=copy)


class Layout(NamedTuple):
    """The shape of each named variable. Without names the vector is used as it is."""

    shapes: dict[Path, tuple[int, ...]] | None

    def labels(self) -> list[str]:
        """A name for each entry of the vector."""
        return [
            ".".join(path) + (str(list(index)) if index else "")
            for path, shape in (self.shapes or {}).items()
            for index in np.ndindex(shape)
        ]

    def unpacked(self, vector: Any, kind: type = dict) -> Any:
        """The last axis of `vector` as the user's dicts."""
        if self.shapes is None:
            return vector
        tree, end = kind(), 0
        for (*outer, name), shape in self.shapes.items():
            part = vector[..., end : (end := end + math.prod(shape))].reshape(vector.shape[:-1] + shape)
            part = part[()] if isinstance(part, np.ndarray) else part
            functools.reduce(lambda inner, key: inner.setdefault(key, {}), outer, tree)[name] = part
        return tree

    def result(self, vector: np.ndarray) -> Any:
        tree = self.unpacked(vector, Named)
        if isinstance(tree, Named):
            tree.vector = vector
        return tree


def shown(path: Sequence[str]) -> str:
    return repr(".".join(path))
