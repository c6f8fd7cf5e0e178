"""Arrays as people have them, and the rows that single fits take from them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxopt_heur._runtime.plan import PROBLEM, Along

Shape = tuple[int, ...]


def as_array(name: str, given: Any) -> np.ndarray:
    """Numbers in their own type and memory, as an image may be large or mapped. It may be masked."""
    try:
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            given = np.ma.stack(given)
        array = given if isinstance(given, np.ma.MaskedArray) else np.asarray(given)
        if array.dtype.hasobject and hasattr(given, "fillna"):  # pandas' own mark of a missing value
            array = np.where(np.asarray(given.isna()), np.nan, array)
        if array.dtype.hasobject:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be numbers, not of the type {array.dtype}.")
    return array


def widened(array: np.ndarray) -> np.ndarray:
    """In 64 bits, with NaN for what is masked."""
    wide = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    return np.asarray(np.ma.filled(wide, np.nan))


def as_numbers(name: str, given: Any) -> np.ndarray:
    return widened(as_array(name, given))


class Fits:
    """The grid of fits, which lanes number in C's order."""

    def __init__(self, leads: dict[str, Shape]) -> None:
        """`leads` has the leading axes of each argument. The first that has any sets the grid."""
        name, self.shape = next(((name, lead) for name, lead in leads.items() if lead), ("", ()))
        self.count = math.prod(self.shape)
        if not self.count:
            raise ValueError(f"There are no fits: the leading axes of {name} are {self.shape}.")
        for other, lead in leads.items():
            if lead not in (self.shape[: len(lead)], (self.count,)):
                raise ValueError(f"{other} is for fits of shape {lead}, but {name} for {self.shape}.")

    def along(self, rows: Any) -> Along:
        """`rows` has one for each fit, or for each of the runs of fits that share some leading axes."""
        shared = self.count // len(rows)
        return Along(PROBLEM, rows, None if shared == 1 else np.arange(self.count) // shared)


def of_fits(tree: Any, fits: Any) -> Any:
    """`tree` for one fit. For an array of them, each leaf that varies gains a leading axis."""
    return jax.tree.map(lambda leaf: leaf.at((None, fits)) if isinstance(leaf, Along) else leaf, tree)


class LazyRows:
    """The `rows` of an `Along`, converted only when a block asks for them.

    Each of `parts` has the leading axes `lead`. `finish` gets a fit's values from them all as one vector.
    """

    dtype = np.dtype(np.float64)

    def __init__(
        self, parts: Sequence[np.ndarray], lead: Shape, finish: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._parts, self._lead, self._finish = parts, lead, finish
        self.shape = len(self), len(self[0])

    def __len__(self) -> int:
        return math.prod(self._lead)

    def __getitem__(self, places: Any) -> np.ndarray:
        index = np.unravel_index(places, self._lead) if self._lead else ...
        rows = [widened(np.asanyarray(part[index])).reshape(*np.shape(places), -1) for part in self._parts]
        return self._finish(rows[0] if len(rows) == 1 else np.concatenate(rows, axis=-1))
