"""One descent of CMA-ES: the normal distribution, and how a generation changes it.

The equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial", 2016, appendix A.

Samples are drawn through the covariance's Cholesky factor, not its eigenvectors (Krause, Arbonès and
Igel, "CMA-ES with Optimal Covariance Update and Storage Complexity", NIPS 2016): the distribution is
the same, at a fraction of the cost.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxopt_heur._numerics import flow, maths
from jaxopt_heur._numerics.flow import iota, repeat, replace, row, stored, when, with_row
from jaxopt_heur._protocol.algorithm import Task, state_class


@state_class
class Rates:
    """The tutorial's Table 1, for one population size."""

    weights: Float[Array, " largest_population"]  # w, by rank
    weight_sum: Float[Array, ""]
    effective: Float[Array, ""]  # μ_eff
    sigma: Float[Array, ""]  # c_σ
    damping: Float[Array, ""]  # d_σ
    path: Float[Array, ""]  # c_c
    rank_one: Float[Array, ""]  # c_1
    rank_mu: Float[Array, ""]  # c_μ


@state_class
class Distribution:
    """One descent, from a start to a stop."""

    rates: Rates
    mean: Float[Array, " dim"]
    sigma: Float[Array, ""]
    covariance: Float[Array, "dim dim"]
    factor: Float[Array, "dim dim"]  # upper triangular
    sigma_path: Float[Array, " dim"]  # p_σ
    path: Float[Array, " dim"]  # p_c
    generation: Int[Array, ""]
    factored_at: Int[Array, ""]
    recent: Float[Array, " generations"]  # the best values of the last generations
    value_scale: Float[Array, ""]
    medians: Float[Array, "2"]  # summed over the last window of generations, and over this one
    best: Float[Array, " dim"]
    best_value: Float[Array, ""]
    odds: Float[Array, "choices options"] | None = None  # see `mixed.py`


class Samples(NamedTuple):
    normals: Float[Array, "points dim"]  # z
    steps: Float[Array, "points dim"]  # y


class WeightedSums(NamedTuple):
    """All that the update needs of a generation. Those of its batches add up."""

    normal: Float[Array, " dim"]  # ⟨z⟩, which is C^(-1/2)·⟨y⟩
    step: Float[Array, " dim"]  # ⟨y⟩
    outer: Float[Array, "dim dim"]  # Σ w°·y·yᵀ
    options: Float[Array, "choices options"] | None = None  # the weighted frequency of each


def _product(a: Float[Array, "*rows inner"], b: Float[Array, "inner dim"]) -> Float[Array, "*rows dim"]:
    return jnp.matmul(a, b, precision="highest")  # by default a GPU would round float32 to TF32


def cholesky(matrix: Float[Array, "dim dim"]) -> Float[Array, "dim dim"]:
    """The upper factor. If rounding has left none, its diagonal holds NaN."""
    if not flow.IN_KERNEL.get():
        return jnp.linalg.cholesky(matrix, upper=True, symmetrize_input=False)

    def add_row(i: Int[Array, ""], factor: Float[Array, "dim dim"]) -> Float[Array, "dim dim"]:
        column = lax.dynamic_index_in_dim(factor, i, 1, keepdims=False, allow_negative_indices=False)
        rest = row(matrix, i) - _product(column, factor)
        return with_row(factor, i, jnp.where(iota(len(matrix)) >= i, rest * (1 / jnp.sqrt(row(rest, i))), 0))

    return repeat(len(matrix), add_row, jnp.zeros_like(matrix))


def default_rates(task: Task, population: Int[Array, ""], largest_population: int, active: bool) -> Rates:
    n, total = task.dim, population.astype(task.dtype)
    place = iota(largest_population).astype(task.dtype) + 1
    raw = jnp.where(place <= total, maths.log((total + 1) / 2 / place), 0)  # eq. 49
    good, bad = jnp.maximum(raw, 0), jnp.minimum(raw, 0)
    mu_eff = good.sum() ** 2 / (good**2).sum()
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)  # eq. 55
    c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)  # eq. 57
    c_mu = jnp.minimum(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))  # eq. 58
    weights = good / good.sum()  # eq. 53
    if active:
        no_decay = 1 + c_1 / c_mu  # eq. 50
        by_mu_eff = 1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu_eff + 2)  # eq. 51
        definite = (1 - c_1 - c_mu) / (n * c_mu)  # eq. 52
        weights -= jnp.minimum(jnp.minimum(no_decay, by_mu_eff), definite) * bad / bad.sum()  # eq. 53
    return Rates(
        weights=weights,
        weight_sum=weights.sum(),
        effective=mu_eff,
        sigma=c_sigma,
        damping=1 + 2 * jnp.maximum(0, jnp.sqrt((mu_eff - 1) / (n + 1)) - 1) + c_sigma,  # eq. 55
        path=(4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n),  # eq. 56
        rank_one=c_1,
        rank_mu=c_mu,
    )


def start(
    task: Task, rates: Rates, mean: Float[Array, " dim"], sigma: Float[Array, ""] | float, generations: int
) -> Distribution:
    """A distribution of the shape of the box, which remembers the best values of so many `generations`."""
    factor, zeros = jnp.eye(task.dim, dtype=task.dtype) * task.reach, task.full(0, task.dim)
    return Distribution(
        rates=rates,
        mean=mean,
        sigma=task.full(sigma),
        covariance=factor**2,
        factor=factor,
        sigma_path=zeros,
        path=zeros,
        generation=jnp.int32(0),
        factored_at=jnp.int32(0),
        recent=task.full(jnp.inf, generations),
        value_scale=task.full(1),
        medians=jnp.array([jnp.inf, 0], task.dtype),
        best=mean,
        best_value=task.full(jnp.inf),
    )


def sample(distribution: Distribution, normals: Float[Array, "points dim"]) -> Samples:
    return Samples(normals, _product(normals, distribution.factor))  # eqs. 38, 39


def recombine(samples: Samples, weights: Float[Array, " points"]) -> WeightedSums:
    """`weights` has each sample's, which its rank in the generation decides."""
    z, y = samples
    positive = jnp.maximum(weights, 0)
    # A negative weight is divided by its step's squared length, which keeps C positive definite.
    rescaled = jnp.where(weights < 0, weights * z.shape[1] / (z**2).sum(1), weights)  # eq. 46
    return WeightedSums(
        normal=_product(positive, z),  # for eq. 43
        step=_product(positive, y),  # eq. 41
        outer=_product(stored(lambda: y.T * rescaled), y),  # for eq. 47
    )


def adapt(old: Distribution, sums: WeightedSums) -> Distribution:
    """The next generation's mean, step size and covariance."""
    rates, n, generation = old.rates, len(old.mean), old.generation + 1

    def cumulate(path: Array, rate: Array, step: Array) -> Float[Array, " dim"]:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * rates.effective) * step

    mean = old.mean + old.sigma * sums.step  # eq. 42

    sigma_path = cumulate(old.sigma_path, rates.sigma, sums.normal)  # eq. 43
    length = jnp.sqrt((sigma_path**2).sum())
    expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))  # E‖N(0, I)‖
    sigma = old.sigma * jnp.exp(
        jnp.minimum(1, rates.sigma / rates.damping * (length / expected - 1))
    )  # eq. 44

    filled = jnp.sqrt(1 - maths.power(1 - rates.sigma, 2 * generation.astype(length.dtype)))
    is_steady = length < (1.4 + 2 / (n + 1)) * expected * filled  # h_σ
    path = cumulate(old.path, rates.path, jnp.where(is_steady, sums.step, 0))  # eq. 45
    lost = jnp.where(is_steady, 0, rates.path * (2 - rates.path))  # δ(h_σ)
    kept = 1 - rates.rank_one * (1 - lost) - rates.rank_mu * rates.weight_sum
    rank_one, rank_mu = rates.rank_one * path[:, None] * path, rates.rank_mu * sums.outer
    covariance = kept * old.covariance + rank_one + rank_mu  # eq. 47

    new = replace(
        old,
        mean=mean,
        sigma=sigma,
        covariance=covariance,
        sigma_path=sigma_path,
        path=path,
        generation=generation,
    )
    is_stale = (generation - old.factored_at) * (rates.rank_one + rates.rank_mu) * n > 0.5
    return when(is_stale, lambda s: replace(s, factor=cholesky(s.covariance), factored_at=s.generation), new)
