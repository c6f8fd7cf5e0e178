"""Finite differences in the unit cube, as both descents take them."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxopt_heur._numerics.flow import iota, with_rows
from jaxopt_heur._protocol.algorithm import Points, Task

CENTRAL_FACTOR = 100  # central differences err less, so they can afford a longer step


def sides(x: Array, step: Array) -> tuple[Array, Array]:
    """Where each variable's first difference goes, and where its second. Neither leaves the box."""
    first = jnp.where(x < 0.5, step, -step)
    return first, jnp.where((x >= step) & (x + step <= 1), -first, 2 * first)


def probes(task: Task, x: Array, offsets: Array) -> Points:
    return x + jnp.where(iota(task.continuous)[:, None] == iota(task.dim), offsets[:, None], 0)


def central(earlier: Array, first: Array, latest: Array, second: Array) -> Array:
    """The slope from the `earlier` one over `first` and the `latest` over `second`. One may have failed."""
    both = (earlier * second - latest * first) / (second - first)
    return jnp.where(jnp.isfinite(both), both, jnp.where(jnp.isfinite(latest), latest, earlier))


def stepped(task: Task, x: Array, step: Array) -> Array:
    """`x` after a step of its real variables, within the box."""
    return with_rows(x, 0, jnp.clip(x[: task.continuous] + step, 0, 1))
