"""Reads and checks the data of `fit` against the shape of what the model gives."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxopt_heur._api.each import Each, unwrapped
from jaxopt_heur._base.arrays import as_array, as_numbers, widened
from jaxopt_heur._fitting.arrays import Fits, LazyRows, Shape

_CHECKED_AT_ONCE = 2**20  # numbers, as the data may be larger than memory


def read_points(t: Any, may_index: bool = False) -> Any:
    """Numbers become arrays of floats, as in `curve_fit`. The model gets any other object as it is.

    In a tuple or a dict whole numbers stay whole, as they may be the indices of groups.
    """
    if isinstance(t, Each):
        return Each(read_points(t.value))
    if type(t) is tuple and not all(map(np.isscalar, t)):
        return tuple(read_points(part, True) for part in t)
    if type(t) is dict:
        return {name: read_points(value, True) for name, value in t.items()}
    if isinstance(t, list | tuple | range) or (hasattr(t, "__array__") and not hasattr(t, "columns")):
        try:
            array = as_array("t", t)
        except ValueError:
            return t
        if may_index and array.dtype.kind in "iu" and not np.ma.is_masked(array):
            return array.astype(np.int64)
        return array if array.dtype == bool else widened(array)
    return t


def _in_parts(given: Any, output: Any) -> list[Any] | None:
    """An array for each of the model's several outputs, if the caller has given it so."""
    if isinstance(output, Mapping) and isinstance(given, Mapping):
        if given.keys() != output.keys():
            raise ValueError(f"The model gives {sorted(output)}, but the data has {sorted(given)}.")
        return [unwrapped(given[name]) for name in jax.tree.map(lambda _: 0, output)]  # in JAX's order
    if not (isinstance(output, list | tuple) and any(map(np.ndim, output))):
        return None
    holds_arrays = isinstance(given, list) and all(hasattr(part, "shape") for part in given)
    if (isinstance(given, tuple) or holds_arrays) and len(given) == len(output):
        return list(map(unwrapped, given))
    return None


def _stacked_shape(output: Any) -> Shape:
    if not isinstance(output, list | tuple | Mapping):
        return np.shape(output)
    shapes = [np.shape(part) for part in jax.tree.leaves(output)]
    if isinstance(output, Mapping) or len(set(shapes)) > 1:
        kind = "dict" if isinstance(output, Mapping) else "tuple"
        raise ValueError(f"The model gives arrays of the shapes {shapes}, so y must be a {kind} of as many.")
    return np.shape(output)


def _as_real(vectors: np.ndarray) -> np.ndarray:
    """A complex point is missing if either of its parts is."""
    vectors = np.where(np.isnan(vectors), complex(np.nan, np.nan), vectors)
    return np.concatenate([vectors.real, vectors.imag], axis=-1)


class Observations:
    """`y` and `sigma`, in a part for each of the model's outputs.

    Attributes:
        lead: The axes of `y` that are separate fits.
        shapes: Of the parts, for one fit.
        whitening: From a `sigma` that is a covariance matrix, else None.
    """

    def __init__(self, y: Any, sigma: Any, output: Any, t: Any) -> None:
        """`output` is what the model has given for one fit."""
        y, leaves = unwrapped(y), jax.tree.leaves(output)
        parts = _in_parts(y, output)
        self.shapes = [_stacked_shape(output)] if parts is None else list(map(np.shape, leaves))
        self.parts = [as_array("y", part) for part in parts or [y]]
        self.is_complex = any(map(np.iscomplexobj, leaves))
        if self.is_complex != any(part.dtype.kind == "c" for part in self.parts):
            kinds = ("complex", "real") if self.is_complex else ("real", "complex")
            raise ValueError(f"The model gives {kinds[0]} numbers, but y holds {kinds[1]} ones.")
        leads = {self._lead(part, shape) for part, shape in zip(self.parts, self.shapes, strict=True)}
        if len(leads) > 1:
            raise ValueError(f"The parts of y differ in their leading axes: {sorted(leads)}.")
        self.lead = leads.pop()
        self.whitening: np.ndarray | None = None
        self.size = sum(map(math.prod, self.shapes)) * (1 + self.is_complex)
        sigmas = None if sigma is None else _in_parts(sigma, output) if parts else None
        sigmas = sigmas or [1.0 if sigma is None else sigma] * len(self.parts)
        self.sigmas = [self._read_sigma(*pair) for pair in zip(sigmas, self.parts, strict=True)]
        is_plain = isinstance(t, np.ndarray) and self.shapes == [t.shape] and t.dtype.kind == "f"
        self._lacks_t = np.isnan(t).ravel() if is_plain else False

    @staticmethod
    def _lead(y: np.ndarray, shape: Shape) -> Shape:
        lead = y.shape[: max(0, y.ndim - len(shape))]
        if y.shape != lead + shape:
            hint = " Put the points on the last axis, as with y.T." if y.shape[: len(shape)] == shape else ""
            raise ValueError(
                f"The model gives an array of shape {shape}, so the shape of y must end in that, but it is "
                f"{y.shape}.{hint}"
            )
        return lead

    def _read_sigma(self, given: Any, y: np.ndarray) -> np.ndarray:
        """With as many axes as `y`."""
        sigma = as_array("sigma", unwrapped(given))
        missing = (1,) * max(0, y.ndim - sigma.ndim)
        if isinstance(given, Each) and sigma.ndim > len(self.lead):
            shape = sigma.shape[: len(self.lead)] + missing + sigma.shape[len(self.lead) :]
        else:
            shape = sigma.shape + missing if isinstance(given, Each) else missing + sigma.shape
        if len(shape) == y.ndim and all(n in (1, m) for n, m in zip(shape, y.shape, strict=True)):
            if sigma.dtype.kind == "c" and not self.is_complex:
                raise ValueError("sigma is complex, but y is real.")
            return sigma.reshape(shape)
        if self.shapes == [(self.size,)] and sigma.shape == (self.size, self.size):
            self.whitening = _whitening(as_numbers("sigma", sigma))
            return np.ones((1,) * y.ndim)
        raise ValueError(f"sigma has the shape {sigma.shape}, which does not broadcast to y's, {y.shape}.")

    def _weights(self, sigma: np.ndarray) -> np.ndarray:
        sigma = np.where(self._lacks_t, np.nan, sigma)
        if self.is_complex:
            sigma = _as_real(sigma) if sigma.dtype.kind == "c" else np.concatenate([sigma, sigma], axis=-1)
        with np.errstate(divide="ignore"):
            return 1 / sigma

    def data(self, fits: Fits) -> tuple[Any, Any]:
        """The values and their weights, as the leaves that end a `Misfit`'s data."""
        axes = len(self.lead)
        varies = any(math.prod(sigma.shape[:axes]) > 1 for sigma in self.sigmas)
        sigmas = [
            _stretched(sigma, self.lead + shape) if varies else _stretched(sigma[(0,) * axes], shape)
            for sigma, shape in zip(self.sigmas, self.shapes, strict=True)
        ]
        values = LazyRows(self.parts, self.lead, _as_real if self.is_complex else lambda rows: rows)
        weights = LazyRows(sigmas, self.lead if varies else (), self._weights)
        return fits.along(values) if self.lead else values[0], fits.along(weights) if varies else weights[0]

    def check(self, are_counts: bool) -> None:
        """Refuses the first bad number. What stands at a missing point does not matter."""
        for y, sigma in zip(self.parts, self.sigmas, strict=True):
            refuse = functools.partial(_refuse, y, sigma)
            if any(_is_not_positive(widened(part)).any() for _, part in _pieces(sigma)):
                refuse(
                    "sigma must be positive", lambda y, s: _is_not_positive(s) & ~np.isnan(y), shows_y=False
                )
            if are_counts:
                refuse('With loss="poisson", y must be counts, which are never negative', lambda y, _: y < 0)
            if self.whitening is not None:
                refuse(
                    "With a covariance matrix as sigma, no point may be missing",
                    lambda y, _: np.isnan(y) | self._lacks_t,
                )


def _stretched(array: Any, shape: Shape) -> np.ndarray:
    if not np.ma.isMaskedArray(array):
        return np.broadcast_to(array, shape)
    return np.ma.array(np.broadcast_to(array.data, shape), mask=np.broadcast_to(array.mask, shape))


def _is_not_positive(sigma: np.ndarray) -> np.ndarray:
    return (sigma.real <= 0) | (sigma.imag <= 0) if sigma.dtype.kind == "c" else sigma <= 0


def _pieces(array: np.ndarray) -> list[tuple[slice, np.ndarray]]:
    array = array if array.ndim else array.reshape(1)
    step = max(1, _CHECKED_AT_ONCE * len(array) // max(1, array.size))
    return [(rows := slice(start, start + step), array[rows]) for start in range(0, len(array), step)]


def _refuse(y: np.ndarray, sigma: np.ndarray, rule: str, is_wrong: Any, shows_y: bool = True) -> None:
    for rows, part in _pieces(y):
        both = widened(part), widened(_stretched(sigma, y.shape or (1,))[rows])
        if len(places := np.argwhere(is_wrong(*both))):
            value, index = both[not shows_y][tuple(places[0])], places[0].tolist()
            index[0] += rows.start
            raise ValueError(f"{rule}, but it is {value} at the index {index} of y.")


def _whitening(covariance: np.ndarray) -> np.ndarray:
    try:
        if np.isfinite(covariance).all() and np.allclose(covariance, covariance.T, atol=0):
            return np.linalg.inv(np.linalg.cholesky(covariance))
    except np.linalg.LinAlgError:
        pass
    raise ValueError("A square sigma is a covariance matrix, and must be symmetric and positive definite.")
