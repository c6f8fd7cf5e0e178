"""The parts of `auto` for integers and choices, each on a function that needs it."""

import numpy as np
import pytest
from scipy import stats

import jaxopt_heur as jh
from jaxopt_heur.algorithms.cma_es.mixed import MixedCMAES

SPACE = {"n": jh.Integer(0, 200, shape=(4,)), "y": (-5, 5), "c": jh.Choice(range(7))}
CENTRE, TURN = np.array([31, 170, 64, 122]), stats.ortho_group.rvs(4, random_state=0)
COSTS = np.array([5, 3, 6, 4, 0, 7, 2])
NO_MODEL = jh.Auto(modelled=0)


def search(function, algorithm="auto", **options):
    return jh.minimize(function, SPACE, algorithm, runs=8, jit=False, **options)


def rest(x):
    return (x["y"] - 1) ** 2 + COSTS[x["c"]]


def test_the_neighbour_search_settles_each_variable_and_tries_every_option():
    result = search(lambda x: ((x["n"] - CENTRE) ** 2).sum() + rest(x), NO_MODEL, budget=30)
    assert (result.x["n"] == CENTRE).all() and (result.x["c"] == 4).all()


def test_newtons_steps_follow_a_valley_among_integers():
    result = search(
        lambda x: np.logspace(0, 4, 4) @ (TURN @ (x["n"] - CENTRE)) ** 2 + rest(x), NO_MODEL, budget=120
    )
    assert (result.x["n"] == CENTRE).all()


@pytest.fixture(scope="module")
def late():
    """The last points of the global search alone, which has had time to settle but not to restart."""
    algorithm = MixedCMAES(population=16, doublings=0, choices=1, most_options=8, stagnation=False)
    function = lambda x: ((x["n"] - CENTRE) ** 2).sum() + 30 * rest(x)  # noqa: E731
    points = search(function, algorithm, budget=1100, keep_evaluations=True).points
    return {name: values[:, -200:] for name, values in points.items()}


def test_the_odds_favour_the_best_option_and_never_drop_the_others(late):
    assert 0.6 < (late["c"] == 4).mean() < 0.9


def test_an_integers_spread_keeps_a_margin(late):
    assert 0.02 < (late["n"] != CENTRE).mean() < 0.3


@pytest.mark.parametrize("options", [{"block_size": 4}, {"dtype": "float32"}, {"tol": 1e-6}])
def test_other_ways_to_run_it(options):
    space = {"n": jh.Integer(0, 50), "y": (-5, 5), "c": jh.Choice([3, 8, 5])}
    function = lambda x: (x["n"] - 31) ** 2 + (x["y"] - 1) ** 2 + abs(x["c"] - 5)  # noqa: E731
    result = jh.minimize(function, space, runs=4, budget=1500, **options)
    assert result.fun.max() < 1e-6 and (result.stop_reason == "converged").all() == ("tol" in options)
