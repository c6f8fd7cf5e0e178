"""The BFGS model of the curvature, kept as a factor and its inverse so that it stays positive definite.

With steps p = J·z, the model's Hessian is the identity in z. An update is of rank one in J (Brodlie,
Gourlay and Greenstadt, "Rank-one and rank-two corrections to positive definite matrices expressed in
product form", 1973), so nothing is ever factorised.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxopt_heur._protocol.algorithm import state_class

Vector = Float[Array, " continuous"]
Matrix = Float[Array, "continuous continuous"]

_LEAST_CURVATURE = 0.2  # of the model's own along the step: Powell's damping


@state_class
class Model:
    factor: Matrix  # J
    inverse: Matrix  # of J


def product(a: Float[Array, "..."], b: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.matmul(a, b, precision="highest")  # by default a GPU would round float32 to TF32


def round_model(size: int, reach: Float[Array, "..."]) -> Model:
    """The model whose step is `reach` times the gradient."""
    identity, root = jnp.eye(size, dtype=reach.dtype), jnp.sqrt(reach)
    return Model(factor=identity * root, inverse=identity / root)


def curvatures(model: Model) -> Vector:
    """The diagonal of the Hessian."""
    return (model.inverse**2).sum(0)


def updated(model: Model, step: Vector, change: Vector, most_growth: Float[Array, ""] | float) -> Model:
    """After a `step` that made the gradient `change`.

    BFGS soon mends a model that is too flat, and is slow to mend one that is too steep. So where the step
    met less curvature than expected, the whole model is first flattened, by `most_growth` at most.
    """
    z, y = product(model.inverse, step), product(change, model.factor)
    expected, seen = (z * z).sum(), (z * y).sum()
    growth = jnp.where(seen > 0, jnp.clip(expected / seen, 1, most_growth), 1)
    root = jnp.sqrt(growth)
    z, y, expected = z / root, y * root, expected / growth

    damped = jnp.maximum(seen, _LEAST_CURVATURE * expected)
    weight = jnp.where(damped > seen, (expected - damped) / (expected - seen), 1)
    ratio = jnp.sqrt(expected / damped)
    v = z * (ratio / expected) - (weight * y + (1 - weight) * z) / damped  # J becomes J·(I + z·vᵀ)
    return Model(
        factor=model.factor * root + step[:, None] * v,
        inverse=(model.inverse - (z / ratio)[:, None] * product(v, model.inverse)) / root,
    )
