"""The small systems of a fit, solved in array operations: a kernel can hold no call into LAPACK."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxopt_heur._numerics import batch, flow

_MOST_BOUNDS_MET = 4  # in one step; any further variable is only clipped
_UNROLLED = 12  # variables, up to which an accelerator gets no loop


def _is_diagonal(size: int) -> Array:
    return flow.iota(size)[:, None] == flow.iota(size)


def inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, by Gauss-Jordan sweeps. The units of its variables do not matter."""
    index = flow.iota(len(matrix))

    def sweep(k: Array | int, old: Array) -> Array:
        is_pivot = index == k
        row = flow.stored(lambda: flow.row(old, k))
        line, reciprocal = jnp.where(is_pivot, -1, row), 1 / flow.row(row, k)
        return jnp.where(is_pivot[:, None] | is_pivot, 0, old) - line[:, None] * (line * reciprocal)

    if batch.in_lockstep() and len(matrix) <= _UNROLLED:
        for k in range(len(matrix)):
            matrix = sweep(k, matrix)
        return -matrix
    return -flow.repeat(len(matrix), sweep, matrix)


def restricted(matrix: Array, is_free: Array, ridge: Array | float) -> Array:
    """`matrix` plus a diagonal, with the identity in the rows and columns that are not free."""
    kept = jnp.where(is_free[:, None] & is_free, matrix, 0)
    return kept + jnp.where(_is_diagonal(len(matrix)), jnp.where(is_free, ridge, 1), 0)


class Step(NamedTuple):
    move: Array
    gain: Array  # by the quadratic without its damping
    variances: Array  # the diagonal of the damped inverse, and 0 for a variable that cannot move


def bounded_step(gradient: Array, curvature: Array, damping: Array, least: Array, most: Array) -> Step:
    """Towards the minimum of the damped quadratic between `least` and `most`, which enclose zero.

    A variable that would pass its limit is held there, and the others are solved for again.
    """
    is_free = jnp.where(gradient > 0, least < 0, most > 0) & (damping > 0)
    solver = inverse(restricted(curvature, is_free, damping))
    move = flow.stored(lambda: -(solver * jnp.where(is_free, gradient, 0)).sum(1))

    def overshoot(move: Array) -> Array:
        return flow.stored(
            lambda: jnp.where((move < least) | (move > most), 1 - move.clip(least, most) / move, 0)
        )

    def hold(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        move, solver, excess, held = carry
        k = flow.argmin(-excess)
        is_held = flow.iota(len(move)) == k
        row = flow.stored(lambda: flow.row(solver, k))
        shares, inside = row / flow.row(row, k), move.clip(least, most)
        move = flow.stored(lambda: jnp.where(is_held, inside, move + shares * flow.row(inside - move, k)))
        solver = jnp.where(is_held[:, None] | is_held, 0, solver - row[:, None] * shares)
        return move, solver, overshoot(move), held + 1

    def must_hold(carry: tuple[Array, ...]) -> Array:
        return (carry[2] > 0).any() & (carry[3] < _MOST_BOUNDS_MET)

    variances = jnp.where(is_free, flow.diagonal(solver), 0)
    carry: tuple[Array, ...] = (move, solver, overshoot(move), jnp.int32(0))
    if batch.in_lockstep():  # where the test of a loop is a wait
        carry = flow.repeat(
            min(len(move), _MOST_BOUNDS_MET), lambda _, c: flow.when(must_hold(c), hold, c), carry
        )
    else:
        carry = flow.loop(must_hold, hold, carry)
    move = flow.stored(lambda: carry[0].clip(least, most))
    bend = jnp.where(is_free[:, None] & is_free, curvature * move, 0).sum(1)
    return Step(
        move, flow.stored(lambda: -jnp.where(is_free, (2 * gradient + bend) * move, 0).sum()), variances
    )


def covariance(information: Array, is_free: Array, ridge: Array | float) -> Array:
    """The inverse, with infinity for a variable that it leaves undetermined, and zeros for one that is fixed.

    Such a variable shows by a variance that comes from the `ridge`, which is relative to the diagonal.
    """
    diagonal = flow.diagonal(information)
    has_effect = is_free & (diagonal > 0)
    scale = jnp.where(has_effect, 1 / jnp.sqrt(diagonal), 1)
    ridged = inverse(restricted(information * scale * scale[:, None], has_effect, ridge))
    lost = ridge * (ridged[:, None] * ridged).sum(-1)  # to the ridge, to first order
    is_lost = is_free & ~(has_effect & (flow.diagonal(lost) < 0.1 * flow.diagonal(ridged)))
    found = jnp.where(is_lost[:, None] | is_lost, jnp.inf, (ridged + lost) * scale * scale[:, None])
    return jnp.where(is_free[:, None] & is_free, found, 0)
