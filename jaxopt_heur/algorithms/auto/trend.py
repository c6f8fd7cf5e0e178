"""A quadratic model of the whole box, whose minimum is a good place to descend from.

    f(x) ≈ c + Σ aᵢ·uᵢ + bᵢ·(3uᵢ² − 1)/2,  u = 2x − 1

It is fitted to uniform samples by least squares, which averages out the ripples that trap a descent. It has
no products of variables, so a few evaluations for each variable are enough.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt

from jaxopt_heur._numerics.flow import repeat, replace, stored
from jaxopt_heur._protocol.algorithm import EvaluationPhase, Pace, Points, Task, Values, state_class
from jaxopt_heur.algorithms.sqp.model import product

_SOLVER_STEPS = 30  # the terms are nearly orthogonal, so conjugate gradients need few

Terms = Float[Array, " terms"]


@state_class
class Trend:
    stream: UInt[Array, "..."]
    wanted: Int[Array, ""]  # samples that are still to be drawn; the owner sets it
    gram: Float[Array, "terms terms"]
    moments: Terms


def blank(task: Task, stream: UInt[Array, "..."]) -> Trend:
    terms = 2 * task.dim + 1
    return Trend(
        stream=stream, wanted=jnp.int32(0), gram=task.full(0, terms, terms), moments=task.full(0, terms)
    )


def phase(width: int) -> EvaluationPhase:
    def ask(task: Task, state: Trend) -> tuple[Trend, Points, int]:
        draws = task.draws(state.stream)
        points = draws.uniform(width, task.dim)
        return replace(state, stream=draws.stream), points, width

    return EvaluationPhase(lambda state: state.wanted > 0, width, ask, _tell, Pace("trend"))


def _tell(task: Task, state: Trend, points: Points, values: Values) -> Trend:
    u, is_usable = 2 * points - 1, values < jnp.inf
    terms = stored(
        lambda: jnp.concatenate([u, 1.5 * u * u - 0.5, task.full(1, len(u), 1)], axis=1) * is_usable[:, None]
    )
    return replace(
        state,
        wanted=state.wanted - len(points),
        gram=state.gram + product(terms.T, terms),
        moments=state.moments + product(jnp.where(is_usable, values, 0), terms),
    )


def minimum(task: Task, state: Trend) -> Float[Array, " dim"]:
    """A variable in which the model does not curve upwards goes halfway to the lower side."""

    def improve(_: Array, held: tuple[Terms, Terms, Terms]) -> tuple[Terms, Terms, Terms]:
        fit, residual, direction = held
        image, size = product(state.gram, direction), (residual**2).sum()
        curvature = (direction * image).sum()
        length = jnp.where(curvature > 0, size / curvature, 0)
        residual = residual - length * image
        turn = jnp.where(size > 0, (residual**2).sum() / size, 0)
        return fit + length * direction, residual, residual + turn * direction

    # The last term is the constant. Without the mean, a large offset would drown the rest.
    moments = state.moments - state.gram[-1] * (state.moments[-1] / jnp.maximum(state.gram[-1, -1], 1))
    moments /= jnp.maximum(jnp.abs(moments).max(), jnp.finfo(task.dtype).tiny)
    fit = repeat(_SOLVER_STEPS, improve, (jnp.zeros_like(moments), moments, moments))[0]
    slopes, curvatures = fit[: task.dim], 3 * fit[task.dim : -1]
    u = jnp.where(curvatures > 0, -slopes / curvatures, -jnp.sign(slopes) / 2)
    return jnp.where(jnp.isfinite(u), jnp.clip((u + 1) / 2, 0, 1), 0.5)
