"""The local EA's population, which drops its most crowded member (the paper's section 2.2.4)."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxopt_heur._numerics import batch
from jaxopt_heur._numerics.flow import argmin, iota, loop, replace, row, stored, when, with_row
from jaxopt_heur._protocol.algorithm import Task, state_class

_LOST = -1


@state_class
class Population:
    """Its members, and one spare slot for a new one. An empty slot is infinitely far from all.

    A member whose nearest has left keeps its gap, as a lower bound. It looks for another only once
    that is the least of all the gaps.
    """

    points: Float[Array, "dim slots"]  # a column per slot, so that distances vectorise across members
    values: Float[Array, " slots"]
    occupied: Bool[Array, " slots"]
    nearest: Int[Array, " slots"]  # or _LOST
    gaps: Float[Array, " slots"]  # from each member to its nearest
    spare: Int[Array, ""]


def empty_population(task: Task, size: int) -> Population:
    return Population(
        points=task.full(0, task.dim, size + 1),
        values=task.full(jnp.inf, size + 1),
        occupied=jnp.zeros(size + 1, bool),
        nearest=jnp.zeros(size + 1, jnp.int32),
        gaps=task.full(jnp.inf, size + 1),
        spare=jnp.int32(0),
    )


def is_full(population: Population) -> Bool[Array, ""]:
    return population.occupied.sum() == len(population.values) - 1


def member(population: Population, slot: Int[Array, ""]) -> Float[Array, " dim"]:
    return stored(lax.dynamic_index_in_dim, population.points, slot, 1, False)


def distances_to(population: Population, x: Float[Array, " dim"]) -> Float[Array, " slots"]:
    return stored(lambda: jnp.abs(population.points - x[:, None]).sum(0))  # eq. 2


def _find_nearest(population: Population, slot: Int[Array, ""]) -> tuple[Population, Float[Array, " slots"]]:
    is_other = population.occupied & (iota(len(population.values)) != slot)
    distances = jnp.where(is_other, distances_to(population, member(population, slot)), jnp.inf)
    nearest = argmin(distances)
    gaps = with_row(population.gaps, slot, row(distances, nearest))
    return replace(population, nearest=with_row(population.nearest, slot, nearest), gaps=gaps), distances


def is_unsettled(population: Population) -> Bool[Array, ""]:
    """Whether the closest pair is unknown."""
    return row(population.nearest, argmin(population.gaps)) == _LOST


def _look_again(population: Population) -> Population:
    return _find_nearest(population, argmin(population.gaps))[0]


def settle(population: Population, passes: int) -> Population:
    for _ in range(passes):
        population = when(is_unsettled(population), _look_again, population)
    return population


def insert(population: Population, x: Float[Array, " dim"], value: Float[Array, ""]) -> Population:
    """Adds a point. Once full, the worse of the two closest members leaves.

    In lockstep a loop would cost a wait at every step, so there the caller must `settle` what is left.
    """
    if batch.in_lockstep():
        return settle(_insert(population, x, value), 2)
    return _insert(loop(is_unsettled, _look_again, population), x, value)


def _insert(population: Population, x: Float[Array, " dim"], value: Float[Array, ""]) -> Population:
    slot, was_full, index = population.spare, is_full(population), iota(len(population.values))
    points = lax.dynamic_update_index_in_dim(population.points, x, slot, 1)
    values = with_row(population.values, slot, value)
    population, distances = _find_nearest(replace(population, points=points, values=values), slot)
    nearest = jnp.where(distances < population.gaps, slot, population.nearest)
    gaps = jnp.minimum(distances, population.gaps)
    one = argmin(gaps)
    other = row(nearest, one)
    spare = jnp.where(was_full, jnp.where(row(values, one) > row(values, other), one, other), slot + 1)
    occupied = (population.occupied | (index == slot)) & (index != spare)
    return replace(
        population,
        occupied=occupied,
        nearest=jnp.where(occupied, jnp.where(nearest == spare, _LOST, nearest), 0),
        gaps=jnp.where(index == spare, jnp.inf, gaps),
        spare=spare,
    )
