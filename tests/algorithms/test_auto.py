"""Each part of `auto`, on a function that needs it. Most tests share one dimension and one budget."""

import itertools
from collections import OrderedDict

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import BOX as SMALL_BOX
from support import assert_same, bowl, compilations, solve

import jaxopt_heur as jh
from jaxopt_heur._engine import driver
from jaxopt_heur._protocol.algorithm import ProblemTraits
from jaxopt_heur._runtime.compiling import programs
from jaxopt_heur._runtime.session.checkpoint import Checkpoint
from jaxopt_heur.algorithms.auto.former import portfolio

DIM, BUDGET = 8, 4000
BOX = [(-5, 5)] * DIM
TRACED = {"trace": True, "record_at": range(1, BUDGET + 1)}
SHIFT = np.random.default_rng(0).uniform(-3.5, 3.5, DIM)
ROTATION = stats.ortho_group.rvs(DIM, random_state=0)


def rastrigin(x, rotation=None):
    z = x - SHIFT if rotation is None else rotation @ (x - SHIFT)
    return (z**2 + 10 - 10 * np.cos(2 * np.pi * z)).sum()


def rotated_rastrigin(x):
    return rastrigin(x, ROTATION)


def ellipsoid(x):
    return np.logspace(0, 6, DIM) @ (ROTATION @ (x - SHIFT)) ** 2


def usual():
    return jh.Auto().prepare(ProblemTraits(DIM, BUDGET))


def search(function, algorithm="auto", **options):
    """The result, and the stage, the point and the value of each evaluation."""
    result, seen = solve(function, algorithm, BOX, BUDGET, **TRACED, **options)
    return result, result.trace["stage"][: result.evaluations], np.array(seen.points), np.array(seen.values)


def test_parts_that_are_compiled_apart_take_the_path_of_one_program(monkeypatch):
    def run():
        with compilations() as seen:
            result = jh.minimize(
                lambda x: (x**2).sum() - 9 * jnp.cos(x[0] * x[1]),
                [(-5, 4)] * 2,
                budget=900,
                x0=[3, 3],
                runs=2,
                trace=True,
                keep_evaluations=True,
                block_size=1,
            )
        return result, seen.count("jit(advance)")

    apart, several = run()
    monkeypatch.setattr(driver, "parts", lambda _: [0])
    monkeypatch.setattr(programs, "_programs", OrderedDict())
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", "off")
    whole, one = run()
    assert (several, one) == (3, 1)
    assert {portfolio.DESCEND, portfolio.MODEL, portfolio.EXPLORE, portfolio.CLOSE} <= {
        *apart.trace["stage"][0]
    }
    assert_same(apart, whole)
    np.testing.assert_array_equal(apart.points, whole.points)


def test_the_first_descent_solves_an_ill_conditioned_bowl():
    result, stages, _, _ = search(ellipsoid, target=1e-8)
    assert result.fun <= 1e-8 and result.evaluations < 60 * DIM and (stages == portfolio.DESCEND).all()


def test_the_first_descent_opens_with_a_step_to_a_corner_and_a_hop_with_a_short_one():
    points = search(lambda x: np.logspace(0, 3, DIM) @ x)[2]
    np.testing.assert_allclose(np.abs(points[DIM + 1]), 5)
    _, stages, points, _ = search(rotated_rastrigin)
    hop = points[stages == portfolio.HOP]
    assert np.abs(hop[DIM + 1] - hop[0]).max() == pytest.approx(0.03 * 10)


def test_the_coordinate_search_solves_a_separable_rugged_function():
    result, stages, _, _ = search(rastrigin, target=1e-8)
    assert result.fun <= 1e-8 and stages[-1] == portfolio.POLISH and result.evaluations < 150 * DIM


def test_variables_that_interact_cost_the_coordinate_search_one_round():
    assert (search(rotated_rastrigin)[1] == portfolio.COORDINATES).sum() == DIM + 1


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_descent_starts_from_the_minimum_of_the_least_squares_model(offset):
    def rippled(x):
        return offset + 5 * ((x - SHIFT) ** 2).sum() + rotated_rastrigin(x)

    _, stages, points, values = search(rippled)
    samples = np.flatnonzero(stages == portfolio.MODEL)
    assert len(samples) == 20 * DIM
    terms = np.column_stack([points[samples], points[samples] ** 2, np.ones(len(samples))])
    fit = np.linalg.lstsq(terms, values[samples] - offset)[0]
    np.testing.assert_allclose(points[samples[-1] + 1], -fit[:DIM] / (2 * fit[DIM:-1]), atol=1e-5)


def test_a_short_search_starts_with_the_model_and_then_takes_the_other_parts_in_turn():
    short = jh.Auto().prepare(ProblemTraits(DIM, 40 * DIM))
    _, stages, points, _ = search(lambda x: ((x - SHIFT) ** 2).sum(), short)
    assert (stages[: 4 * DIM] == portfolio.MODEL).all() and stages[4 * DIM] == portfolio.DESCEND
    np.testing.assert_allclose(points[4 * DIM], SHIFT, atol=1e-6)
    assert set(stages[4 * DIM :]) >= {portfolio.COORDINATES, portfolio.EXPLORE, portfolio.CLOSE}
    assert portfolio.MODEL not in stages[4 * DIM :]


def test_x0_comes_before_the_model_in_a_short_search():
    def narrow_well(x):
        return min(1 + 0.1 * ((x + 1) ** 2).sum(), 200 * ((x - SHIFT[:3]) ** 2).sum())

    result, _ = solve(narrow_well, "auto", budget=300, x0=SHIFT[:3] + 0.02, target=1e-10)
    assert result.fun <= 1e-10 and result.evaluations < 60


def test_cma_es_starts_from_the_models_minimum():
    _, stages, points, _ = search(rotated_rastrigin)
    minimum = points[np.flatnonzero(stages == portfolio.MODEL)[-1] + 1]
    generation = points[stages == portfolio.EXPLORE][:30]
    assert np.abs(generation.mean(0) - minimum).max() < 1.3 < np.abs(minimum).max() / 2


def test_cma_es_descends_stairs_on_which_a_gradient_is_zero():
    result, stages, _, _ = search(lambda x: np.floor(ellipsoid(x) / 100), target=0)
    assert result.fun == 0 and stages[-1] == portfolio.EXPLORE


def test_hops_go_on_for_as_long_as_they_find_better_minima():
    def crags(x):
        return np.sin(ROTATION @ x * 3) @ np.cos(x[::-1] * 3 + SHIFT) + np.abs(x - SHIFT).sum()

    def opening(function, seed=0):
        _, stages, _, values = search(function, usual().with_parameters(patience=0.2, opening=0.8), seed=seed)
        return values[stages < portfolio.EXPLORE], values[stages < portfolio.HOP].min()

    def sinking(x):  # later minima are better, whatever path the last bits of this machine give
        return crags(x) - 100 * (next(calls) // 200)

    # Whether one run's hops gain hangs on the last bits, but those of most runs do.
    openings = [opening(crags, seed) for seed in range(5)]
    assert sum(values.min() < before for values, before in openings) > len(openings) / 2
    calls = itertools.count()
    assert len(opening(sinking)[0]) > 0.7 * BUDGET and len(opening(ellipsoid)[0]) < 0.4 * BUDGET


def test_the_closing_descent_polishes_what_the_explorer_found():
    def dimple(x):  # flat treads stop a descent, all but the lowest
        height = ellipsoid(x) / 1000
        return np.ceil(height) if height > 1 else height

    result, stages, _, values = search(dimple, usual().with_parameters(closing=0.5))
    assert result.fun < 1e-12 < 1e-6 < values[stages < portfolio.CLOSE].min()


@pytest.mark.parametrize(("has_gains", "is_paused"), [(False, True), (True, False)])
def test_an_explorer_that_trails_hopelessly_is_paused_for_hops(has_gains, is_paused):
    def well(x):  # the first descent finds its bottom, which random points are far above
        return -np.exp(-20 * np.abs(ROTATION @ x).sum() ** 0.5)

    long = jh.Auto().prepare(ProblemTraits(DIM, 5000 * DIM))
    algorithm = long.with_parameters(explorer=jh.LSHADE(population=40), extra_hops=3, opening=0.1)
    stages = search(ellipsoid if has_gains else well, algorithm)[1]
    turns = stages[np.flatnonzero(np.diff(stages)) + 1].tolist()
    middle = [portfolio.EXPLORE, portfolio.HOP_AGAIN] * is_paused
    assert turns[turns.index(portfolio.EXPLORE) :] == [*middle, portfolio.EXPLORE, portfolio.CLOSE]


@pytest.mark.parametrize(("per_dim", "population", "closing"), [(19_000, 36, 0.05), (20_000, 80, 0.3)])
def test_a_lavish_budget_buys_a_wider_population_and_a_longer_closing(per_dim, population, closing):
    budget, options = 2 * per_dim, {"trace": True, "record_at": range(100, 2 * per_dim, 100)}
    result = jh.minimize(lambda x: (x**2 - 9 * jnp.cos(7 * x)).sum(), [(-5, 4)] * 2, budget=budget, **options)
    assert result.trace["population"][0] == population and result.fun == pytest.approx(-18)
    closes_at = result.history.evaluations[np.argmax(result.trace["stage"] == portfolio.CLOSE)]
    assert closes_at == pytest.approx((1 - closing) * budget, abs=200)


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_failures_in_much_of_the_box_stop_no_part(failure):
    result, stages, _, _ = search(lambda x: failure if (x - SHIFT).sum() > 1 else ellipsoid(x))
    assert result.fun < 1e-6 and {portfolio.MODEL, portfolio.EXPLORE} <= set(stages)


def test_a_batch_fills_the_workers_and_shortens_a_descent():
    def turns(batch, target):
        """Of eight workers."""
        sizes = []

        def evaluate(function, points):
            sizes.append(len(points := list(points)))
            return map(function, points)

        options = {"budget": BUDGET, "target": target, "workers": evaluate, **TRACED}
        assert jh.minimize(optimize.rosen, BOX, jh.Auto(batch=batch), **options).fun <= 1e-8
        # Only a descent's start, a round of the coordinate search and the last batch may be uneven.
        assert all(size % batch == 0 or size in (1, DIM + 1) for size in sizes[:-1])
        return np.ceil(np.array(sizes) / 8).sum()

    assert turns(8, 1e-8) < 0.75 * turns(1, 1e-8) and BUDGET / turns(8, None) > 7.5


def test_the_batch_follows_the_workers_unless_it_is_given():
    assert jh.Auto().for_workers(8).batch == 8 and jh.Auto().for_workers(1000).batch == 64
    assert jh.Auto(batch=1).for_workers(8).batch == jh.Auto(rule=1).for_workers(8).batch == 1
    with pytest.raises(ValueError, match="rule 1 has no batch"):
        jh.minimize(bowl, SMALL_BOX, jh.Auto(rule=1, batch=2))


def test_workers_set_the_batch_of_a_new_search(tmp_path):
    path = tmp_path / "state"
    jh.minimize(optimize.rosen, SMALL_BOX, budget=50, integrality=True, workers=2, checkpoint=path)
    assert Checkpoint(path).header["settings"]["parameters"]["batch"] == 2


def test_a_search_keeps_its_batch_when_it_resumes_without_workers(tmp_path):
    def run(algorithm, **options):
        return jh.minimize(optimize.rosen, BOX, algorithm, budget=BUDGET, jit=False, **TRACED, **options)

    run(jh.Auto(batch=8), checkpoint=tmp_path / "state", callback=lambda result: result.evaluations > 50)
    assert_same(run("auto", checkpoint=tmp_path / "state"), run(jh.Auto(batch=8)))


def test_rule_2_keeps_its_own_choice_above_100_variables():
    traits = ProblemTraits(150, 3_000_000)
    assert jh.Auto(rule=2).prepare(traits).describe() == "local search, success-rate-de, local search"
