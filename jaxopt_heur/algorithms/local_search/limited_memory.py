"""A descent with given gradients: limited-memory BFGS, projected onto the cube.

A step costs time and memory in proportion to the number of variables. The model outlives a descent, since
the next one mostly starts nearby. The line search only backtracks: in place of Wolfe's condition on the
curvature, a step over which the function curves downwards is left out of the model.

References:
    Nocedal and Wright, "Numerical Optimization", 2nd edition: algorithm 7.4, and equation 3.59.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxopt_heur._numerics.flow import repeat, replace, row, select, stored, when, with_row
from jaxopt_heur._protocol.algorithm import Count, Flag, Task, state_class

Vector = Float[Array, " dim"]
Number = Float[Array, ""]

_NUMBERS_KEPT, _LEAST_PAIRS = 2**14, 16  # more pairs learn more, but then a step outlasts a cheap function
_SUFFICIENT = 1e-4  # of the fall that the slope promises
_GROWTH = 4  # of the longest step allowed, and of steps where the function curves downwards
_MOST_REFUSALS = 5  # in a row, after which the model is distrusted, and then the descent ends
_FADING = 0.7  # of the pace, at each step that gains less
_OUTLOOK = 30  # steps at the present pace, in which a descent must be able to pass its rival


@state_class
class Memory:
    """A ring of past steps and of the changes of gradient that they made."""

    steps: Float[Array, "pairs dim"]
    changes: Float[Array, "pairs dim"]
    weights: Float[Array, " pairs"]  # one over the product of each pair
    newest: Count
    held: Count
    scale: Number  # the inverse curvature in the directions that the pairs say nothing of; 0 if unknown


@state_class
class Descent:
    memory: Memory
    x: Vector
    value: Number  # infinite until the start is evaluated
    gradient: Vector
    trial: Vector  # the point to be evaluated next
    radius: Number  # the longest step allowed
    boost: Number
    pace: Number  # the recent gain of a step
    taken: Count
    refusals: Count
    is_over: Flag


def blank(task: Task) -> Memory:
    pairs = min(3 * task.dim + 5, max(_LEAST_PAIRS, _NUMBERS_KEPT // task.dim))
    table, zero = task.full(0, pairs, task.dim), jnp.int32(0)
    return Memory(
        steps=table, changes=table, weights=task.full(0, pairs), newest=zero, held=zero, scale=task.full(0)
    )


def start(task: Task, memory: Memory, x: Vector, radius: Number) -> Descent:
    return Descent(
        memory=memory,
        x=x,
        value=task.full(jnp.inf),
        gradient=task.full(0, task.dim),
        trial=x,
        radius=radius,
        boost=task.full(1),
        pace=task.full(0),
        taken=jnp.int32(0),
        refusals=jnp.int32(0),
        is_over=jnp.bool_(False),
    )


def lesson_for_next(descent: Descent) -> Memory:
    """A model with which a descent could hardly move would stop every later one too."""
    memory, has_moved = descent.memory, descent.taken > 1
    return replace(memory, held=memory.held * has_moved, scale=memory.scale * has_moved)


def is_outpaced(descent: Descent, rival: Number) -> Flag:
    """Whether it is too slow to get below this value."""
    return (descent.taken > 2) & (descent.value - rival > _OUTLOOK * descent.pace)


def length(vector: Vector) -> Number:
    """The squares of a gradient could underflow or overflow."""
    largest = jnp.maximum(jnp.abs(vector).max(), jnp.finfo(vector.dtype).tiny)
    return largest * jnp.sqrt(((vector / largest) ** 2).sum())


def _remembered(memory: Memory, step: Vector, change: Vector) -> Memory:
    pairs, product = len(memory.weights), (step * change).sum()
    newest, size = (memory.newest + 1) % pairs, length(change)
    return Memory(
        steps=with_row(memory.steps, newest, step),
        changes=with_row(memory.changes, newest, change),
        weights=with_row(memory.weights, newest, 1 / product),
        newest=newest,
        held=jnp.minimum(memory.held + 1, pairs),
        scale=(step * (change / size)).sum() / size,
    )


def _times_inverse(memory: Memory, vector: Vector) -> Vector:
    """The two loops of the recursion."""

    def pair(age: Count) -> tuple[Vector, Vector, Number]:
        index = (memory.newest - age + len(memory.weights)) % len(memory.weights)
        return stored(
            lambda: (row(memory.steps, index), row(memory.changes, index), row(memory.weights, index))
        )

    def backwards(age: Count, carry: tuple[Vector, Array]) -> tuple[Vector, Array]:
        step, change, weight = pair(age)
        share = weight * (step * carry[0]).sum()
        return carry[0] - share * change, with_row(carry[1], age, share)

    def forwards(done: Count, vector: Vector) -> Vector:
        step, change, weight = pair(age := memory.held - 1 - done)
        return vector + (row(shares, age) - weight * (change * vector).sum()) * step

    vector, shares = repeat(memory.held, backwards, (vector, jnp.zeros_like(memory.weights)))
    return repeat(memory.held, forwards, memory.scale * vector)


def _next_trial(descent: Descent, trusts_model: Flag) -> Vector:
    x, memory = descent.x, descent.memory
    is_held = ((x <= 0) & (descent.gradient > 0)) | ((x >= 1) & (descent.gradient < 0))
    gradient = jnp.where(is_held, 0, descent.gradient)

    def along(direction: Vector, most: Number) -> Vector:
        size = length(direction)
        return jnp.clip(
            x - jnp.where(size > 0, jnp.minimum(most, descent.radius / size), 0) * direction, 0, 1
        )

    modelled = along(jnp.where(is_held, 0, _times_inverse(memory, gradient)), descent.boost)
    steepest = along(
        gradient, jnp.where(trusts_model & (memory.scale > 0), descent.boost * memory.scale, jnp.inf)
    )
    # The projection can turn the model's step uphill.
    return jnp.where(trusts_model & ((gradient * (modelled - x)).sum() < 0), modelled, steepest)


def _cubic_share(rise: Number, first_slope: Number, last_slope: Number) -> Number:
    """Of a refused step, at which the cubic through both ends is least."""
    rise, last_slope, first_slope = rise / -first_slope, last_slope / -first_slope, -jnp.ones_like(rise)
    bend = first_slope + last_slope - 3 * rise
    root = jnp.sqrt(bend * bend - first_slope * last_slope)
    share = 1 - (last_slope + root - bend) / (last_slope - first_slope + 2 * root)
    return jnp.where(jnp.isfinite(share), share.clip(0.05, 0.6), 0.2)


def told(task: Task, descent: Descent, value: Number, gradient: Vector) -> Descent:
    """Takes the value and the gradient at `trial`, and chooses the next."""
    point, eps, is_first = descent.trial, jnp.finfo(task.dtype).eps, descent.value == jnp.inf
    step, rise = point - descent.x, value - descent.value
    slope = (descent.gradient * step).sum()
    moves = is_first | ((rise < 0) & (rise <= _SUFFICIENT * slope))
    # A variable that a bound holds is no part of the model.
    change = jnp.where((step == 0) & ((point <= 0) | (point >= 1)), 0, gradient - descent.gradient)
    is_convex = (step * change).sum() > eps * length(step) * length(change)

    was_misled = moves & (descent.refusals >= _MOST_REFUSALS)
    memory = replace(descent.memory, held=jnp.where(was_misled, 0, descent.memory.held))
    memory = when(moves & is_convex, lambda memory: _remembered(memory, step, change), memory)
    refused = replace(descent, memory=memory, refusals=descent.refusals + 1, radius=length(step))
    moved = replace(
        descent,
        memory=memory,
        x=point,
        value=value,
        gradient=gradient,
        radius=jnp.maximum(descent.radius, _GROWTH * length(step)),
        boost=jnp.where(is_convex | is_first, 1, _GROWTH * descent.boost),
        pace=jnp.where(is_first, 0, jnp.maximum(-rise, _FADING * descent.pace)),
        taken=descent.taken + ~is_first,
        refusals=0,
    )
    shorter = descent.x + _cubic_share(rise, slope, (gradient * step).sum()) * step
    after = select(moves, moved, refused)
    turns = moves | (after.refusals == _MOST_REFUSALS)
    trial = when(turns, lambda _: _next_trial(after, moves), shorter)

    promise = (after.gradient * (after.x - trial)).sum()
    can_gain = (promise > eps * jnp.abs(after.value)) & (jnp.abs(trial - after.x) >= task.resolution).any()
    return replace(after, trial=trial, is_over=~can_gain | (after.refusals >= 3 * _MOST_REFUSALS))
