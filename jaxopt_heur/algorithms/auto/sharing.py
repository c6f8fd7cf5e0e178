"""Shares a budget among several kinds of turn, by what each has lately gained for its cost."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxopt_heur._numerics.flow import argmin, iota
from jaxopt_heur._protocol.algorithm import Count, Task, state_class

_LEAST_SHARE = 0.15  # that a kind which gains nothing gets, beside 1 more for the one that gains most
_HALF_LIFE = 0.1  # of the evaluations so far, in which a gain comes to count half


@state_class
class Accounts:
    gains: Float[Array, " kinds"]
    costs: Float[Array, " kinds"]
    debts: Float[Array, " kinds"]  # the evaluations that each has had, over its share at the time


def opened(task: Task, kinds: int) -> Accounts:
    zeros = task.full(0, kinds)
    return Accounts(gains=zeros, costs=zeros, debts=zeros)


def charged(task: Task, accounts: Accounts, kind: Count, cost: Count, gain: Float[Array, ""]) -> Accounts:
    is_its, spent = iota(len(accounts.debts)) == kind, cost.astype(task.dtype)
    kept = jnp.exp2(-spent / (_HALF_LIFE * jnp.maximum(task.evaluations, 1).astype(task.dtype)))
    gains, costs = kept * accounts.gains + is_its * gain, kept * accounts.costs + is_its * spent
    rates = jnp.where(gains > 0, gains / costs, 0)
    shares = _LEAST_SHARE + jnp.where(rates > 0, rates / rates.max(), 0)
    debts = accounts.debts + is_its * spent / shares
    return Accounts(gains=gains, costs=costs, debts=debts - debts.min())


def due(accounts: Accounts) -> Count:
    return argmin(accounts.debts)
