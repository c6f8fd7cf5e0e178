"""Each part of `auto`, on a function that needs it. Most tests share one dimension and one budget."""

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
from jaxopt_heur.algorithms.auto.descents import COORDINATES, FIRST, HOP, POLISH, TREND
from jaxopt_heur.algorithms.auto.turns import DESCENTS, EVOLUTION, EXPLORER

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


def search(function, algorithm="auto", **options):
    """The result, and for each evaluation the descents' step or else -1, the point and the value."""
    result, seen = solve(function, algorithm, BOX, BUDGET, **TRACED, **options)
    steps = np.where(result.trace["stage"] == DESCENTS, result.trace["local_step"], -1)
    return result, steps[: result.evaluations], np.array(seen.points), np.array(seen.values)


def descents_alone(batch=1):
    turns = jh.Auto(batch=batch).prepare(ProblemTraits(DIM, BUDGET))
    return turns.with_parameters(explorer=turns.explorer.with_parameters(joins=BUDGET))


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
    assert (several, one) == (2, 1) and {*apart.trace["stage"][0]} == {DESCENTS, EXPLORER}
    assert_same(apart, whole)
    np.testing.assert_array_equal(apart.points, whole.points)


def test_the_first_descent_solves_an_ill_conditioned_bowl_with_most_of_the_evaluations():
    result, steps, _, _ = search(ellipsoid, target=1e-8)
    assert result.fun <= 1e-8 and result.evaluations < 60 * DIM and (steps == FIRST).mean() > 0.75


def test_the_first_descent_opens_with_a_step_to_a_corner_and_a_hop_with_a_short_one():
    points = search(lambda x: np.logspace(0, 0.5, DIM) @ x)[2]
    np.testing.assert_allclose(np.abs(points[DIM + 1]), 5)
    _, steps, points, _ = search(rotated_rastrigin)
    hop = points[steps == HOP]
    assert np.abs(hop[DIM + 1] - hop[0]).max() == pytest.approx(0.03 * 10)


def test_the_coordinate_search_solves_a_separable_rugged_function():
    result, steps, _, _ = search(rastrigin, target=1e-8)
    assert result.fun <= 1e-8 and steps[-1] == POLISH and result.evaluations < 250 * DIM


def test_variables_that_interact_cost_the_coordinate_search_one_round():
    assert (search(rotated_rastrigin)[1] == COORDINATES).sum() == DIM + 1


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_descent_starts_from_the_minimum_of_the_least_squares_model(offset):
    def rippled(x):
        return offset + 5 * ((x - SHIFT) ** 2).sum() + rotated_rastrigin(x)

    _, steps, points, values = search(rippled)
    samples = np.flatnonzero(steps == TREND)
    assert len(samples) == 20 * DIM
    terms = np.column_stack([points[samples], points[samples] ** 2, np.ones(len(samples))])
    fit = np.linalg.lstsq(terms, values[samples] - offset)[0]
    np.testing.assert_allclose(points[steps == HOP][0], -fit[:DIM] / (2 * fit[DIM:-1]), atol=1e-5)


def test_cma_es_gets_most_of_the_evaluations_on_stairs_where_only_it_gains():
    def log_stairs(x):
        return np.ceil(4 * np.log(((x - SHIFT) ** 2).sum()))

    result, steps, _, _ = search(log_stairs, target=-60)
    assert result.fun <= -60 and (steps[len(steps) // 2 :] == -1).mean() > 0.85


def test_stages_that_gain_nothing_have_their_least_shares():
    steps = search(lambda x: 1.0)[1]
    assert (steps[: 10 * DIM] >= 0).all() and (steps[-BUDGET // 25 :] >= 0).all()
    assert (steps[10 * DIM : -BUDGET // 20] == -1).mean() == pytest.approx(2 / 3, abs=0.08)


def test_the_descents_polish_what_the_explorer_found():
    def dimple(x):  # flat treads stop a descent, all but the lowest
        height = ((x - SHIFT) ** 2).sum()
        return np.ceil(4 * np.log(height)) + 30 if height > 0.01 else height

    result, steps, _, values = search(dimple, target=1e-12)
    assert result.fun <= 1e-12 and steps[np.argmax(values < 0.01)] == -1 and steps[-1] >= 0


def test_hops_reach_a_lower_minimum_than_the_first_descent():
    def crags(x):
        return np.sin(ROTATION @ x * 3) @ np.cos(x[::-1] * 3 + SHIFT) + np.abs(x - SHIFT).sum()

    _, steps, points, values = search(crags, descents_alone())
    assert (np.abs(np.diff(points[steps == HOP], axis=0)).max(1) > 3).sum() > 4
    assert values.min() < values[steps < HOP].min() - 1


def test_a_greater_budget_only_lengthens_the_search():
    short, long = (solve(rotated_rastrigin, "auto", BOX, budget)[1].points for budget in (260 * DIM, BUDGET))
    before_closing = 245 * DIM
    np.testing.assert_array_equal(short[:before_closing], long[:before_closing])


def test_the_evolution_joins_a_long_search_and_then_has_most_of_it():
    options = {"budget": 20_000, "trace": True, "record_at": range(10, 20_000, 10)}
    result = jh.minimize(lambda x: (x**2 - 9 * jnp.cos(7 * x)).sum(), [(-5, 4)] * 2, **options)
    evolves, spent = result.trace["stage"] == EVOLUTION, result.history.evaluations
    assert not evolves[spent < 2000].any() and evolves[spent > 10_000].mean() > 0.75
    assert result.fun == pytest.approx(-18) and result.trace["population"][[0, -1]].tolist() == [40, 4]


def test_a_stage_that_would_join_in_the_closing_does_not_take_it():
    turns = descents_alone()
    late = turns.with_parameters(explorer=turns.explorer.with_parameters(joins=BUDGET - 100))
    assert (search(rotated_rastrigin, late)[1] >= 0).all()


def test_hundreds_of_variables_get_a_descent_too():
    weights = np.arange(1, 301)
    result, _ = solve(lambda x: weights @ (x - 1) ** 2, "auto", [(-5, 5)] * 300, 5000)
    assert result.fun < 17  # SciPy's L-BFGS-B, from the centre


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_failures_in_much_of_the_box_stop_no_part(failure):
    result, steps, _, _ = search(lambda x: failure if (x - SHIFT).sum() > 1 else ellipsoid(x))
    assert result.fun < 1e-6 and {TREND, -1} <= set(steps)


def test_a_batch_fills_the_workers_and_shortens_a_descent():
    def turns(batch, target, seed=0):
        """Of eight workers."""
        sizes = []

        def evaluate(function, points):
            sizes.append(len(points := list(points)))
            return map(function, points)

        options = {"budget": BUDGET, "target": target, "workers": evaluate, "seed": seed, **TRACED}
        algorithm = descents_alone(batch) if target else jh.Auto(batch=batch)
        assert jh.minimize(optimize.rosen, BOX, algorithm, **options).fun <= 1e-8
        # Only a descent's start, a round of the coordinate search and the last batch may be uneven.
        assert all(size % batch == 0 or size in (1, DIM + 1) for size in sizes[:-1])
        return np.ceil(np.array(sizes) / 8).sum()

    wide, narrow = (np.median([turns(batch, 1e-8, seed) for seed in range(7)]) for batch in (8, 1))
    assert wide < 0.75 * narrow and BUDGET / turns(8, None) > 7.5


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
