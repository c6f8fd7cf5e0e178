"""`auto` under noise: its point beside that of pycma, and how often its estimate is right."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pages import table, write_section

import jaxopt_heur as jh
from studies.storage import kept

_DIM, _BUDGETS = 5, (200, 2000)  # per variable
_PEER_RUNS, _RUNS = 15, 200
_BOX = [(-5, 5)] * _DIM
_TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(_DIM, _DIM)))[0]
_CENTRE = np.random.default_rng(1).uniform(-3, 3, _DIM)
_LEAST = 10  # the value at the optimum, so that multiplicative noise does not vanish there


def _rosenbrock(z: Any, _: Any) -> Any:
    return (100 * ((z[:-1] + 1) ** 2 - z[1:] - 1) ** 2 + z[:-1] ** 2).sum()


ERRORS: dict[str, Callable[[Any, Any], Any]] = {
    "Sphere": lambda z, _: z @ z,
    "Rotated ellipsoid": lambda z, _: np.logspace(0, 3, _DIM) @ (_TURN @ z) ** 2,
    "Rosenbrock": _rosenbrock,
    "Rastrigin": lambda z, xp: (z * z + 10 - 10 * xp.cos(2 * np.pi * z)).sum(),
}
# From a value and four standard normal numbers. Each has that value as its mean.
NOISES: dict[str, Callable[[Any, Any, Any], Any]] = {
    "additive": lambda value, normals, _: value + normals[0],
    "multiplicative": lambda value, normals, xp: value * xp.exp(0.1 * normals[0] - 0.005),
    "heavy-tailed": lambda value, normals, xp: value + normals[0] / xp.sqrt((normals[1:] ** 2).mean()),
}


def _error(function: str, x: Any, xp: Any = np) -> Any:
    return ERRORS[function](x - _CENTRE, xp)


def _own(function: str, noise: str, budget: int) -> dict[str, Any]:
    def noisy(x: Any, key: Any) -> Any:
        return NOISES[noise](_LEAST + _error(function, x, jnp), jax.random.normal(key, (4,)), jnp)

    with jax.enable_x64(True):
        estimate = jh.minimize(
            noisy, _BOX, takes_key=True, budget=budget, runs=_RUNS, progress=False
        ).estimate
    errors = np.array([_error(function, x) for x in estimate.x])
    is_covered = abs(estimate.mean - _LEAST - errors) <= 2 * estimate.stderr
    return {"errors": errors.tolist(), "covered": is_covered.mean()}


def _pycma(function: str, noise: str, budget: int) -> list[float]:
    """The error at the mean of its distribution, which its manual says to take under noise."""
    import cma

    def one_run(seed: int) -> float:
        random = np.random.default_rng(seed)

        def noisy(x: np.ndarray) -> float:
            return NOISES[noise](_LEAST + _error(function, np.asarray(x)), random.normal(size=4), np)

        options = {
            "bounds": [-5, 5],
            "maxfevals": budget,
            "seed": seed + 1,
            "verbose": -9,
            "tolstagnation": budget,
        }
        handler = cma.NoiseHandler(_DIM, maxevals=[1, 1, 30], aggregate=np.mean)
        search = cma.fmin2(noisy, random.uniform(-4, 4, _DIM), 2, options, noise_handler=handler)[1]
        return float(_error(function, search.result.xfavorite))

    return [one_run(seed) for seed in range(_PEER_RUNS)]


def measured(who: Callable[..., Any], function: str, noise: str, budget: int) -> Any:
    return kept(
        "noise",
        f"{who.__name__} {function} {noise} {budget}",
        functools.partial(who, function, noise, budget * _DIM),
    )


def compare() -> None:
    rows = []
    for function, noise in itertools.product(ERRORS, NOISES):
        rows.append([function, noise])
        for budget in _BUDGETS:
            own, theirs = (measured(who, function, noise, budget) for who in (_own, _pycma))
            rows[-1] += [f"{np.median(own['errors']):.2g} / {np.median(theirs):.2g}", f"{own['covered']:.0%}"]
    header = [f"{name} at {budget}·D" for budget in _BUDGETS for name in ("Error, auto / pycma", "Covered")]
    write_section("choosing.md", "noise", table(["Function", "Noise", *header], rows))
