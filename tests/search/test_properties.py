"""What holds for any input, on problems and keywords that are drawn from a seed."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same

import jaxopt_heur as jh

pytestmark = pytest.mark.parametrize("seed", range(12))


class Drawn:
    """Three variables and a few structures, so that the seeds share their compilations."""

    def __init__(self, seed, of_x=1.0, of_value=1.0):
        generator = np.random.default_rng(seed)
        width = 10.0 ** generator.uniform(-4, 4, 3) * of_x
        lower = width * generator.uniform(-3, 2, 3)
        centre, side = generator.uniform(-0.2, 1.2, 3), generator.normal(size=3)
        size = 10.0 ** generator.uniform(-6, 6) * of_value
        self.bounds = np.stack([lower, lower + width], axis=1)
        self.args = lower, width, centre, side, size
        self.options = {"args": self.args, "constraints": self.constraint, "budget": 1500, "seed": seed}
        self.options |= {"algorithm": ["l-shade", "mts", "nrga"][seed % 3], "jit": seed % 2 == 0}

    @staticmethod
    def fun(x, lower, width, centre, side, size):
        away = (x - lower) / width - centre
        return size * (1 + away @ away + 0.5 * abs(away[0] * away[1]))

    @staticmethod
    def constraint(x, lower, width, centre, side, size):
        return ((x - lower) / width - 0.5) @ side

    def search(self, **options):
        return jh.minimize(self.fun, self.bounds, **self.options | options)


def test_the_value_and_the_feasibility_are_those_of_the_point(seed):
    problem = Drawn(seed)
    result = problem.search()
    assert result.fun == pytest.approx(problem.fun(result.x, *problem.args), rel=1e-12)
    assert result.feasible and problem.constraint(result.x, *problem.args) <= 1e-14
    assert ((problem.bounds[:, 0] <= result.x) & (result.x <= problem.bounds[:, 1])).all()


def test_a_resumed_search_equals_an_unbroken_one(seed, tmp_path):
    problem, pause = Drawn(seed), np.random.default_rng(seed).integers(1, 1400)
    problem.search(checkpoint=tmp_path / "state", callback=lambda so_far: so_far.evaluations >= pause)
    assert_same(problem.search(checkpoint=tmp_path / "state"), problem.search())


def test_a_stored_result_meets_the_constraints_as_they_are_now(seed, tmp_path):
    problem = Drawn(seed)
    first = problem.search(checkpoint=tmp_path / "state")
    shift = 0.01 - problem.constraint(first.x, *problem.args)
    with pytest.warns(UserWarning, match="starts again"):
        result = problem.search(
            checkpoint=tmp_path / "state", constraints=lambda *given: Drawn.constraint(*given) + shift
        )
    assert not result.feasible or problem.constraint(result.x, *problem.args) + shift <= 1e-14


def test_units_change_no_conclusion(seed):
    """Powers of two, so that rounding is the same too. MTS is left out, as its paper has absolute steps."""
    of_x, of_value = 2.0 ** np.random.default_rng(seed).integers([-40, -100], [15, 100])
    plain, scaled = (Drawn(seed, *units).search(algorithm="l-shade") for units in ((1, 1), (of_x, of_value)))
    np.testing.assert_allclose([*scaled.x / of_x, scaled.fun / of_value], [*plain.x, plain.fun], rtol=1e-6)
    assert (scaled.stop_reason, scaled.feasible) == (plain.stop_reason, plain.feasible)


def test_a_fits_cost_is_that_of_its_parameters_in_any_units(seed):
    def model(t, height, rate):
        return height * jnp.exp(-rate * t)

    generator = np.random.default_rng(seed)
    of_t, of_y = 10.0 ** generator.uniform(-20, 20, 2)
    t = np.linspace(0, 3, 20)
    y = 2 * np.exp(-generator.uniform(0.2, 3) * t) + generator.normal(0, 0.05, 20)
    plain = jh.fit(model, t, y, [(0, 9), (0, 9)])
    scaled = jh.fit(model, t * of_t, y * of_y, [(0, 9 * of_y), (0, 9 / of_t)])
    assert scaled.cost == pytest.approx(((scaled.predict() - y * of_y) ** 2).sum(), rel=1e-9, abs=0)
    np.testing.assert_allclose(scaled.stderr / [of_y, 1 / of_t], plain.stderr, rtol=1e-5)
