"""Whole searches, against the papers and against other people's implementations."""

import cma
import jax.numpy as jnp
import minionpy
import numpy as np
import pytest
from scipy import optimize, stats
from support import BOX, Recorder, bowl, solve

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._protocol.algorithm import ProblemTraits

SMOOTH = {
    "sphere": lambda x: (x**2).sum(),
    "ellipsoid": lambda x: (np.logspace(0, 6, len(x)) * x**2).sum(),
    "rosenbrock": lambda x: (100 * (x[:-1] ** 2 - x[1:]) ** 2 + (x[:-1] - 1) ** 2).sum(),
}


@pytest.mark.parametrize("active", [True, False])
@pytest.mark.parametrize("name", SMOOTH)
def test_cma_es_needs_as_many_evaluations_as_pycma(name, active):
    def theirs(seed):
        start = np.random.default_rng(seed).uniform(-5, 5, 10)
        options = {"bounds": [-5, 5], "ftarget": 1e-8, "seed": seed, "verbose": -9, "CMA_active": active}
        search = cma.CMAEvolutionStrategy(start, 2, options).optimize(SMOOTH[name])
        return search.result.evaluations if search.result.fbest <= 1e-8 else np.inf

    algorithm = jh.CMAES(active=active, doublings=0)
    ours = jh.minimize(SMOOTH[name], [(-5, 5)] * 10, algorithm, budget=20_000, runs=31, target=1e-8)
    assert np.median(ours.evaluations) == pytest.approx(np.median([theirs(s) for s in range(1, 8)]), rel=0.25)


def test_cma_es_names_its_stops_and_doubles_its_population():
    flat = solve(lambda x: 1.0, "cma-es")[0].diagnostics
    assert flat["stops_flat_values"] >= 3 and flat["population"] == 7 * 8
    random = np.random.default_rng(0)
    noisy = solve(lambda x: random.normal(), "cma-es")[0].diagnostics
    assert noisy["stops_stagnant"] >= 1 and noisy["stops_flat_values"] == 0


def test_l_shade_is_no_worse_than_minionpy():
    function, options = minionpy.CEC2014Functions(9, 10), {"population_size": 180}
    theirs = [
        minionpy.LSHADE(function, [(-100, 100)] * 10, maxevals=100_000, seed=seed, options=options)
        .optimize()
        .fun
        for seed in range(1, 12)
    ]
    ours = jh.minimize(benchfns.get("cec2014", 9, 10), algorithm="l-shade", runs=25)
    assert stats.mannwhitneyu(ours.fun.round(6), np.round(theirs, 6), alternative="greater").pvalue > 0.01
    assert (ours.diagnostics["population"] == 4).all()


@pytest.mark.parametrize("method", ["sqp", "interior-point"])
def test_local_searches_agree_with_scipy_on_and_off_the_walls(method):
    bounds, start = [(0, 0.8), (0, 2), (0.5, 2), (-2, 2)], [0, 1, 2, -1]
    expected = optimize.minimize(SMOOTH["rosenbrock"], start, bounds=bounds, method="SLSQP", tol=1e-14)
    algorithm = jh.MVMO(local_search=method, local_search_start=0)
    result, _ = solve(SMOOTH["rosenbrock"], algorithm, bounds, 700, x0=start)
    assert result.fun == pytest.approx(expected.fun, abs=1e-8) and result.diagnostics["local_searches"] == 1
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    assert (
        solve(lambda x: SMOOTH["ellipsoid"](rotation @ (x - 0.6)) + 100, algorithm, bounds, 700)[0].fun
        < 100 + 1e-8
    )


def test_mvmo_zeroes_the_rotated_ellipsoid_in_its_small_budget():
    assert (
        np.median(jh.minimize(benchfns.get("cec2014-expensive", 3, 20), algorithm="mvmo", runs=20).error)
        < 1e-8
    )


def test_mvmo_does_not_evaluate_its_parent_again():
    algorithm = jh.MVMO(local_search="none")
    result, recorder = solve(bowl, algorithm, budget=60, integrality=[1, 1, 1])
    assert (np.array(recorder.points) == result.x).all(axis=1).sum() <= 3


@pytest.mark.parametrize("reading", ["code", "text"])
def test_the_swarm_searches_locally_in_its_window_and_its_shapes_grow(reading):
    algorithm = jh.MVMOSH(reading=reading)
    result = jh.minimize(
        benchfns.get("cec2014", 9, 10), algorithm=algorithm, runs=7, target=-np.inf, trace=True
    )
    share, searches = result.history.evaluations / 100_000, result.trace["local_searches"]
    assert (searches[:, share < 0.5] == 0).all() and (searches[:, -1] > 20).all()
    assert (searches[:, share > 0.91] == searches[:, -1:]).all()
    assert np.median(result.trace["s1"][:, share > 0.9]) > 10 * np.median(result.trace["s1"][:, share < 0.1])
    assert np.median(result.error) < 3.98 + 1.45  # the published median and deviation


@pytest.mark.parametrize("mapping", ["variable", "vector"])
def test_nrga_reproduces_the_ellipsoid_count_and_the_plain_ga_fails(mapping):
    algorithm, problem = jh.NRGA(population=100, mapping=mapping), benchfns.get("classic", "ellipsoid", 20)
    result = jh.sweep(problem, algorithm, {"eta_rate": [0, 75 / 3000]}, runs=9, budget=30_000)
    assert (result.stop_reason[0] == "budget").all()
    assert np.median(result.hits.evaluations[1]) == pytest.approx(6901, rel=0.25)


def test_mts_starts_on_a_design_and_then_takes_the_printed_steps():
    recorder = Recorder(bowl)
    jh.minimize(recorder, BOX, "mts", budget=3000, jit=False)
    design, asked = np.array(recorder.points[:5]), iter(recorder.points[5:])
    np.testing.assert_allclose(np.sort(design, axis=0).T, [np.linspace(-5, 5, 5)] * 3)
    x = design[0]
    for i in range(3):  # local search 1, with half the box as its range
        for step in (-5, 2.5):
            trial = (x + step * np.eye(3)[i]).clip(-5, 5)
            if (trial != x).any():
                np.testing.assert_allclose(next(asked), trial)
                if bowl(trial) <= bowl(x):
                    x = trial if bowl(trial) < bowl(x) else x
                    break
    moves = np.diff(recorder.points[5:40], axis=0).tolist()  # search 3's probes: +0.1, -0.1, +0.2
    assert any(np.allclose(moves[i : i + 2], [[0, -0.2, 0], [0, 0.3, 0]]) for i in range(len(moves) - 1))


def test_mts_leaves_the_lower_bound():
    problem = benchfns.get("cec2008", 1, 100, instance=1)
    assert (jh.minimize(problem, algorithm="mts", runs=3).error < 1e-8).all()


def test_vns_walks_through_its_neighbourhoods_and_restarts():
    result = jh.minimize(
        lambda x: jnp.abs(x).sum(), BOX, "vns", budget=30_000, trace=True, record_at=range(1, 30_000, 20)
    )
    assert set(result.trace["stage"]) == {0, 1, 2} and set(result.trace["k"]) == set(range(21))
    assert result.diagnostics["restarts"] >= 2


@pytest.mark.parametrize(
    ("traits", "chosen"),
    [
        (ProblemTraits(10, 500), "sqp, coordinate search, quadratic model, cma-es on a model"),
        (ProblemTraits(10, 5000), "sqp, coordinate search, quadratic model, cma-es"),
        (ProblemTraits(10, 100_000), "sqp, coordinate search, quadratic model, cma-es, l-srtde"),
        (ProblemTraits(150, 3_000_000), "sqp, coordinate search, mts, l-srtde"),
        (ProblemTraits(10, 100_000, integers=3), "neighbour search, sqp, cma-es, l-srtde"),
        (ProblemTraits(10, 500, integers=10), "neighbour search, cma-es on a model"),
        (ProblemTraits(1000, 5_000_000), "sqp, coordinate search, mts"),
        (ProblemTraits(1001, 5_000_000), "mts"),
        (ProblemTraits(10, 100_000, noisy=True), "cma-es, estimate"),
        (ProblemTraits(10, 100_000, constrained=True), "sqp, l-shade"),
        (ProblemTraits(10, 100_000, integers=10, constrained=True), "l-shade"),
        (ProblemTraits(10, 100_000, integers=10), "neighbour search, cma-es, l-srtde"),
        (ProblemTraits(10, 500, has_gradient=True), "l-bfgs, smoothing, hops, cma-es"),
    ],
)
def test_what_auto_chooses(traits, chosen):
    assert jh.Auto().prepare(traits).describe() == chosen


@pytest.mark.parametrize(
    ("traits", "chosen"),
    [
        (ProblemTraits(10, 500), "quadratic model, sqp, coordinate search, cma-es, sqp"),
        (ProblemTraits(10, 5000), "sqp, coordinate search, quadratic model, cma-es, sqp"),
        (ProblemTraits(10, 100_000), "sqp, coordinate search, l-shade, sqp"),
        (ProblemTraits(30, 300_000), "sqp, coordinate search, success-rate-de, sqp"),
        (ProblemTraits(10, 200_000), "sqp, coordinate search, l-srtde, sqp"),
        (ProblemTraits(10, 100_000, integers=3), "sqp, l-shade, sqp"),
        (ProblemTraits(10, 500, integers=10), "mvmo"),
        (ProblemTraits(10, 100_000, noisy=True), "cma-es"),
        (ProblemTraits(10, 100_000, integers=10), "l-shade"),
    ],
)
def test_the_second_rule_chooses_as_it_was_released(traits, chosen):
    assert jh.Auto(rule=2).prepare(traits).describe() == chosen


def test_a_search_stored_by_the_first_release_keeps_that_releases_rule():
    stored, _ = jh.Auto().as_stored({})
    assert stored.prepare(ProblemTraits(10, 100_000, constrained=True)).describe() == "l-shade"
    assert stored.prepare(ProblemTraits(10, 100_000)).describe() == "local search, l-shade, local search"
    assert stored.prepare(ProblemTraits(10, 500)).describe() == "mvmo"
