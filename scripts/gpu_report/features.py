"""A small call for each kind of search that the default has, to compare its results between devices."""

from typing import Any

import jax
import jax.numpy as jnp

import jaxopt_heur as jh

_BOX = [(-4.0, 6.0)] * 4
_MIXED = {"a": (-4.0, 6.0), "b": (-4.0, 6.0), "n": jh.Integer(-9, 30), "c": jh.Choice([0.0, 1.0, 3.0])}


def _rippled(x: Any) -> Any:
    z = jnp.cumsum(x - 0.7)
    return (z * z + 3 * (1 - jnp.cos(5 * z))).sum()


def _of_names(point: Any) -> Any:
    return _rippled(jnp.stack([point["a"], point["b"], point["n"] / 7, point["c"]]))


def _noisy(x: Any, key: Any) -> Any:
    return _rippled(x) + jax.random.normal(key)


CALLS: dict[str, dict[str, Any]] = {
    "few evaluations": {"budget": 100},
    "integers and choices": {"budget": 1000, "fun": _of_names, "bounds": _MIXED},
    "constraints": {"budget": 1000, "constraints": lambda x: jnp.stack([5 - x @ x, x[0] - x[1] + 1])},
    "gradient": {"budget": 300, "gradient": True},
    "noise": {"budget": 1000, "fun": _noisy, "takes_key": True},
}


def search(name: str, runs: int, seed: int) -> jh.Result:
    call = {"fun": _rippled, "bounds": _BOX} | CALLS[name]
    return jh.minimize(**call, runs=runs, seed=seed, jit=True, progress=False)
