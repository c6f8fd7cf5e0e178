"""Calibrates a random model of an outbreak, stops, and goes on the next day.

The reported cases are made up for this example: they are the model's mean for `TRUTH`.
"""

import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp

import jaxopt_heur as jh

PEOPLE, DAYS = 50_000, 70
SPACE = {
    "disease": {"spread": jh.Real(0.05, 2, log=True), "recovery": (0.05, 0.5)},
    "first_cases": jh.Integer(20, 200),
    "closing_day": jh.Integer(5, 50),
    "quiet_weekday": jh.Choice(range(7)),  # on which few cases are reported
}
TRUTH = {
    "disease": {"spread": 0.45, "recovery": 0.2},
    "first_cases": 80,
    "closing_day": 18,
    "quiet_weekday": 5,
}


def reported_cases(x, key):
    def one_day(people, today):
        (healthy, ill), (day, chance) = people, today
        spread = x["disease"]["spread"] * jnp.where(day < x["closing_day"], 1.0, 0.55)
        expected = jnp.stack([spread * healthy * ill / PEOPLE, x["disease"]["recovery"] * ill])
        new, recovered = jnp.clip(expected + jnp.sqrt(expected) * chance, 0, jnp.stack([healthy, ill]))
        return (healthy - new, ill + new - recovered), new * jnp.where(
            day % 7 == x["quiet_weekday"], 0.4, 1.0
        )

    start = jnp.array([PEOPLE, 0.0]) + jnp.array([-1, 1]) * x["first_cases"]
    return jax.lax.scan(one_day, tuple(start), (jnp.arange(DAYS), jax.random.normal(key, (DAYS, 2))))[1]


def misfit(x, key, observed):
    return jnp.mean((jnp.sqrt(reported_cases(x, key)) - jnp.sqrt(observed)) ** 2)


def mean_over_keys(function):
    return jax.vmap(function)(jax.random.split(jax.random.key(1), 2000)).mean(axis=0)


observed = mean_over_keys(lambda key: reported_cases(TRUTH, key))
with tempfile.TemporaryDirectory() as folder:
    options = {"args": (observed,), "takes_key": True, "checkpoint": Path(folder) / "outbreak.npz"}
    first_day = jh.minimize(misfit, SPACE, budget=600, **options)
    print("After the first day:", first_day)
    # The same call with a greater budget carries on from the file, and pays only for the rest.
    result = jh.minimize(misfit, SPACE, budget=10_000, **options)
    print("After the second:", result)

print("The truth's own mean misfit:", mean_over_keys(lambda key: misfit(TRUTH, key, observed)))
assert result.estimate.mean < first_day.estimate.mean and result.estimate.x["quiet_weekday"] == 5
