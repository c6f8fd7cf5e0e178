"""What only `Auto(rule=2)` has. The released checkpoints hold the rest of it to its old paths."""

import jax.numpy as jnp
import numpy as np
import pytest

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
