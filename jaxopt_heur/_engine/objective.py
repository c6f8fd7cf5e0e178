"""Objectives that are compiled into the search: benchmark problems and functions that JAX can trace."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchfns import _whole_suite
from jaxopt_heur._engine.constraints import Constraints, judged, values_of
from jaxopt_heur._engine.ledger import Outcome
from jaxopt_heur._numerics import kernel

# A function with arrays larger than this per point gains from XLA's threads and libraries.
_KERNEL_ELEMENTS = 2**15


def scalar(value: Any) -> Any:
    if np.size(value) != 1:
        raise ValueError(f"The objective must return one number, not an array of shape {np.shape(value)}.")
    if np.dtype(value.dtype).kind == "c":
        raise ValueError("The objective must return a real number, not a complex one.")
    return value.reshape(())


def outcome_of(function: Callable[[Array], Any], x: Array) -> Array:
    return jax.vmap(lambda point: scalar(jnp.asarray(function(point))))(x).astype(x.dtype)


class Objective(NamedTuple):
    """Either a benchmark `problem` or a `function`, with or without `constraints`."""

    problem: Any = None
    function: Callable[[Array], Any] | None = None
    constraints: Constraints | None = None

    @property
    def noise_draws(self) -> int:
        return 0 if self.problem is None else self.problem.noise_draws

    @property
    def is_switchable(self) -> bool:
        """Whether it can be a branch of a program for its whole suite."""
        return self.problem is not None and self.problem.dim <= _whole_suite.MAX_DIM

    def _judged(self, x: Array) -> tuple[Array | None, Array | None]:
        if self.constraints is None:
            return None, None
        return judged(*values_of(self.constraints, x), self.constraints.tolerance, x.dtype)

    def evaluate(self, x: Array, noise: Array | None) -> Outcome:
        violation, sides = self._judged(x)
        if self.function is not None:
            return Outcome(outcome_of(self.function, x), None, violation, sides)
        error = self.problem.error(x)
        return Outcome(error, self.problem.observe(x, error, noise), violation, sides)

    def blank(self, x: Array) -> Outcome:
        zeros = jnp.zeros_like(x[:, 0])
        violation, sides = jax.tree.map(jnp.zeros_like, self._judged(x))
        return Outcome(zeros, None if self.problem is None else zeros, violation, sides)

    def suits_kernel(self, dim: int, dtype: np.dtype) -> bool:
        """Whether it is best compiled into a single CPU kernel."""
        if self.is_switchable and self.constraints is None:  # known to, so tracing is spared
            return True
        rows = 2
        x, noise = (jax.ShapeDtypeStruct((rows, width), dtype) for width in (dim, self.noise_draws))
        jaxpr = jax.make_jaxpr(Objective.evaluate)(self, x, noise).jaxpr
        sizes = [getattr(v.aval, "size", 1) for e in kernel.equations(jaxpr) for v in e.outvars]
        largest = max([*sizes, rows * dim]) // rows
        is_small = self.problem is not None or largest <= max(_KERNEL_ELEMENTS, dim)
        return is_small and kernel.fits(jaxpr)
