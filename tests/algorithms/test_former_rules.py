"""What only `Auto(rule=2)` has. The released checkpoints hold the rest of it to its old paths."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxopt_heur as jh
from jaxopt_heur._protocol.algorithm import ProblemTraits
from jaxopt_heur.algorithms.auto.former import portfolio


@pytest.mark.parametrize(("per_dim", "population", "closing"), [(19_000, 36, 0.05), (20_000, 80, 0.3)])
def test_a_lavish_budget_buys_a_wider_population_and_a_longer_closing(per_dim, population, closing):
    budget, options = 2 * per_dim, {"trace": True, "record_at": range(100, 2 * per_dim, 100)}
    result = jh.minimize(
        lambda x: (x**2 - 9 * jnp.cos(7 * x)).sum(), [(-5, 4)] * 2, jh.Auto(rule=2), budget=budget, **options
    )
    assert result.trace["population"][0] == population and result.fun == pytest.approx(-18)
    closes_at = result.history.evaluations[np.argmax(result.trace["stage"] == portfolio.CLOSE)]
    assert closes_at == pytest.approx((1 - closing) * budget, abs=200)


def test_rule_2_keeps_its_own_choice_above_100_variables():
    traits = ProblemTraits(150, 3_000_000)
    assert jh.Auto(rule=2).prepare(traits).describe() == "local search, success-rate-de, local search"


def test_a_former_rule_has_no_model():
    with pytest.raises(ValueError, match="rule 2 has no model"):
        jh.minimize(np.sum, [(0, 1)], jh.Auto(rule=2, modelled=10))


@pytest.mark.parametrize(("has_gains", "is_paused"), [(False, True), (True, False)])
def test_an_explorer_that_trails_hopelessly_is_paused_for_hops(has_gains, is_paused):
    shift, rotation = np.random.default_rng(0).uniform(-3.5, 3.5, 8), stats.ortho_group.rvs(8, random_state=0)

    def ellipsoid(x):
        return np.logspace(0, 6, 8) @ (rotation @ (x - shift)) ** 2

    def well(x):  # the first descent finds its bottom, which random points are far above
        return -np.exp(-20 * np.abs(rotation @ x).sum() ** 0.5)

    long = jh.Auto(rule=2).prepare(ProblemTraits(8, 40_000))
    algorithm = long.with_parameters(explorer=jh.LSHADE(population=40), extra_hops=3, opening=0.1)
    options = {"budget": 4000, "jit": False, "trace": True, "record_at": range(1, 4001)}
    stages = jh.minimize(ellipsoid if has_gains else well, [(-5, 5)] * 8, algorithm, **options).trace["stage"]
    turns = stages[np.flatnonzero(np.diff(stages)) + 1].tolist()
    middle = [portfolio.EXPLORE, portfolio.HOP_AGAIN] * is_paused
    assert turns[turns.index(portfolio.EXPLORE) :] == [*middle, portfolio.EXPLORE, portfolio.CLOSE]
