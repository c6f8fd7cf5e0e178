"""Where descents start."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxopt_heur._numerics.flow import iota
from jaxopt_heur._numerics.random import Draws
from jaxopt_heur._protocol.algorithm import Count, Task
from jaxopt_heur.algorithms.auto import constants

ALL_NEAR, FEW_NEAR, FEW_ANYWHERE, ANYWHERE = range(1, 5)  # kinds of hop

Point = Float[Array, " dim"]


def middle(task: Task, draws: Draws, choices: int = 0) -> Point:
    """Near the middle of the box. The last `choices` axes have none, and take any option."""
    sides = jnp.where(iota(task.dim) >= task.dim - choices, 1, constants.MIDDLE).astype(task.dtype)
    return task.in_window(0.5 + sides * (draws.uniform(task.dim) - 0.5))


def jump(task: Task, draws: Draws, sizes: tuple[float, float]) -> Point:
    least, most = sizes
    return least * (most / least) ** draws.uniform() * task.reach * draws.normal(task.dim)


def hop(task: Task, draws: Draws, kind: Count, home: Point, sizes: tuple[float, float]) -> Point:
    """A few variables are neighbours in the list, as an atom's coordinates would be."""
    step = jump(task, draws, sizes)
    if task.continuous < task.dim:  # so that a whole variable does move
        step += jnp.sign(step) * task.resolution * (iota(task.dim) >= task.continuous) / 2
    near = jnp.clip(
        1 - jnp.abs(1 - jnp.abs(home + step)), 0, 1
    )  # reflected, so that variables do not pile up
    anywhere = task.in_window(draws.uniform(task.dim))
    count = max(1.0, constants.MOST_MOVED * task.dim) ** draws.uniform().astype(task.dtype)
    is_picked = (iota(task.dim) - draws.below(task.dim) + task.dim) % task.dim < count - 0.5
    moves = is_picked | ((kind != FEW_NEAR) & (kind != FEW_ANYWHERE))
    return jnp.where(moves, jnp.where((kind == ALL_NEAR) | (kind == FEW_NEAR), near, anywhere), home)
