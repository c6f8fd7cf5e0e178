"""The model that guides `auto` in a short search. The tests share shapes, as each compiles for seconds."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import solve

import jaxopt_heur as jh

DIM = 4
BOX = [(-5, 5)] * DIM
CENTRE, TURN = np.array([2.5, -3.1, 1.2, 3.3]), stats.ortho_group.rvs(DIM, random_state=0)
SPACE = {"y": jh.Real(-5, 5, shape=(2,)), "n": jh.Integer(-10, 10, shape=(3,)), "c": jh.Choice(range(4))}


def ellipsoid(x):
    return np.logspace(0, 4, DIM) @ (TURN @ (x - CENTRE)) ** 2


def finals(function, algorithm="auto", budget=30 * DIM):
    return np.array([solve(function, algorithm, BOX, budget, seed=seed)[0].fun for seed in range(5)])


def test_a_quadratic_is_solved_with_little_more_than_its_coefficients():
    assert np.median(finals(ellipsoid, budget=10 * DIM)) < 1e-8


def test_it_sees_through_a_jitter_that_stops_a_descent():
    def jittery(x):
        return ellipsoid(x) * (1 + 0.01 * np.sin(1e12 * x.sum()))

    assert np.median(finals(jittery)) < 1e-6 and np.median(finals(jittery, jh.Auto(modelled=0))) > 1


def test_a_warp_makes_a_bowl_of_a_cone():
    assert np.median(finals(lambda x: np.sqrt(((x - CENTRE) ** 2).sum()), budget=15 * DIM)) < 0.01


def test_failures_are_avoided():
    assert np.median(finals(lambda x: np.nan if x[0] < -1 or x[1] > 1 else ellipsoid(x))) < 1e-6


def test_a_minimum_on_the_walls_is_found():
    assert np.median(finals(lambda x: ((x - [7, -6, 1, 2]) ** 2).sum())) == pytest.approx(5, abs=1e-8)


def test_known_values_inform_the_model():
    points = np.random.default_rng(0).uniform(-5, 5, (30, DIM))
    known = points, [ellipsoid(x) for x in points]
    assert jh.minimize(ellipsoid, BOX, budget=16, known=known, jit=False).fun < 1e-6


def test_x0_comes_before_the_model():
    def narrow_well(x):
        return min(1 + 0.1 * ((x + 1) ** 2).sum(), 200 * ((x - CENTRE) ** 2).sum())

    result, _ = solve(narrow_well, "auto", BOX, 30 * DIM, x0=CENTRE + 0.02, target=1e-10)
    assert result.fun <= 1e-10 and result.evaluations < 20 * DIM


def test_with_integers_and_a_choice_no_answer_is_one_step_from_a_better_one():
    turn = stats.ortho_group.rvs(5, random_state=1)

    def function(x):
        offsets = np.concatenate([x["y"], x["n"] / 2]) - [2.2, -1.3, 3.1, -2.4, 0.7]
        return np.logspace(0, 1, 5) @ np.abs(turn @ offsets) ** 1.7 + [3, 1, 0, 2][x["c"]]

    options = []
    for seed in range(8):
        result = jh.minimize(function, SPACE, budget=150, seed=seed, jit=False)
        steps = np.concatenate([np.eye(3), -np.eye(3)])
        assert result.fun <= min(function(result.x | {"n": result.x["n"] + step}) for step in steps)
        options.append(result.x["c"])
    assert options == [2] * 8


def test_a_search_goes_on_from_known_values_at_their_scale():
    def gain(seed):
        options = {"seed": seed, "jit": False, "keep_evaluations": True}
        first = jh.minimize(optimize.rosen, BOX, budget=50 * DIM, **options)
        return jh.minimize(optimize.rosen, BOX, budget=20 * DIM, known=first, **options).fun / first.fun

    assert np.median([gain(seed) for seed in range(5)]) < 0.7
