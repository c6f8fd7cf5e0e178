"""A Python optimiser is counted and stopped like a built-in one, whatever it does."""

import contextlib
import copy
import os
import pickle
import sys
import threading
import time
from multiprocessing.pool import ThreadPool

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, bowl, solve

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._engine.ledger import Outcome, true_values
from jaxopt_heur._runtime.calling.solver.counting import told_values
from jaxopt_heur._runtime.calling.solver.run import solver_seed


def sample(fun, lower, upper, budget, seed, batch=70):
    random = np.random.default_rng(seed)
    while True:
        fun(random.uniform(lower, upper, (batch, len(lower))))
        fun(random.uniform(lower, upper).tolist())


def search(function, **options):
    return jh.minimize(bowl, BOX, jh.Solver(function, processes=1), **{"budget": 500, **options})


def test_history_is_the_best_of_exactly_the_first_n():
    result, recorder = solve(bowl, jh.Solver(sample), budget=5000, record_at=[7, 2049])
    expected = np.minimum.accumulate(recorder.values)[result.history.evaluations - 1]
    np.testing.assert_array_equal(result.history.best, expected)
    assert (result.algorithm, result.stop_reason) == ("sample", "budget")


def test_stops_after_the_batch_that_reaches_the_target():
    result, recorder = solve(bowl, jh.Solver(sample, batch=9), target=1.0)
    first = np.argmax(np.array(recorder.values) <= 1) + 1
    assert result.stop_reason == "target" and first <= result.evaluations < first + 9


def test_single_points_fail_and_meet_the_target_as_batches_do():
    told = []

    def singly(fun, *_):
        told.extend(fun([value, 0, 0]) for value in (3, -1, 2, 0.5, 0.1))

    result = jh.minimize(lambda x: x[0] if x[0] > 0 else np.nan, BOX, jh.Solver(singly), target=0.5)
    assert told == [3, np.inf, 2, 0.5] and result.history.best[:4].tolist() == [3, 3, 2, 0.5]


def test_a_replay_of_a_built_in_search_on_a_noisy_benchmark_has_its_accounts():
    problem, seen = benchfns.get("bbob-noisy", 101, 3), []
    points = problem.x_opt + np.random.default_rng(0).normal(size=(40, 3)) * np.logspace(0, -2, 40)[:, None]

    class Replay(jh.Strategy):
        init = lambda self, key, task: None  # noqa: E731
        ask = lambda self, key, state, task: (points, state)  # noqa: E731
        tell = lambda self, key, state, points, values, task: state  # noqa: E731

    def replay(fun, *_):
        seen.append(np.concatenate([fun(points[:30]), *(fun(x[None]) for x in points[30:])]))

    expected = jh.minimize(problem, algorithm=Replay, budget=40)
    result = jh.minimize([problem] * 2, algorithm=jh.Solver(replay, processes=1), budget=40)
    np.testing.assert_allclose(result.history.best[1], expected.history.best, rtol=1e-12)
    np.testing.assert_array_equal(result.hits.evaluations[1], expected.hits.evaluations)
    assert expected.hits.evaluations.any() and result.fun[1] == pytest.approx(expected.fun, 1e-14)
    noise = np.log((np.array(seen) - problem.f_opt) / problem.error(points))
    assert (noise[0] != noise[1]).all() and 0.007 < noise.std() < 0.013


@pytest.mark.parametrize("options", [{}, {"jit": True}, {"vectorized": True}, {"dtype": "float32"}], ids=str)
def test_values_come_back_for_batches_of_any_size(options):
    def function(x):
        return (x**2).sum(-1)

    def sizes(fun, lower, upper, budget, seed):
        for count in (0, 1, 2, 3, 5, 7, 1100) if "dtype" not in options else (1,):
            x = np.random.default_rng(count).uniform(lower, upper, (count, 3))
            np.testing.assert_allclose(fun(x), function(x), rtol=1e-6 if "dtype" in options else 1e-14)
        assert fun([1, 2, 2]) == 9 and isinstance(fun(np.ones(3)), float)

    result = jh.minimize(function, BOX, jh.Solver(sizes), **options)
    assert result.evaluations == (3 if "dtype" in options else 1120)
    assert result.x.dtype == options.get("dtype", "float64")


def test_points_are_clipped_with_one_warning_and_rounded_and_start_points_come_first():
    told = []

    def stray(fun, lower, upper, budget, seed, x0=None):
        told.append((budget, x0.tolist(), fun([[9, 0.3, 1.6], [np.nan, -9, 0]]).tolist()))
        lower[:] = 0

    with pytest.warns(UserWarning, match="outside the box") as caught:
        result = search(stray, runs=2, x0=[1, -2, 3], integrality=[0, 0, 1])
    assert len(caught) == 1 and (result.fun == 0).all() and (result.evaluations == 3).all()
    assert told == [(499, [[1, -2, 3]], [bowl(np.array([5, 0.3, 2])), bowl(np.array([-5, -5, 0]))])] * 2


@pytest.mark.parametrize("jit", [None, True])
def test_only_a_feasible_point_is_best_or_meets_the_target(jit):
    told = []

    def probe(fun, *_):
        told.extend(fun([[1, -2, 3], [0.5, -2, 3], [0, 5, 5]]))
        fun([-1, -2, 3])

    result = search(probe, constraints=lambda x: x[:1], target=1, jit=jit)
    assert told[0] > told[1] > told[2] == 54 and result.fun == 4 and result.stop_reason == "solver returned"


def test_a_solver_is_told_what_a_strategy_is():
    special = [0, 1e-300, 1, 1e200, np.inf, np.nan]
    values, violations = (grid.ravel() for grid in np.meshgrid([*special, -1e200, -np.inf], special))
    for excess in (None, violations):
        with jax.enable_x64(True):
            expected = jax.jit(true_values)(Outcome(jnp.array(values), None, excess), len(values))
        np.testing.assert_allclose(told_values(Outcome(values, values, excess)), expected, rtol=1e-14)


def swallows(fun, lower, *_):
    while True:
        try:  # noqa: SIM105
            fun(lower)
        except:  # noqa: E722
            pass


def swallows_twice(fun, lower, *_):
    while True:
        try:
            while True:
                with contextlib.suppress(BaseException):
                    swallows(fun, lower)
        except:  # noqa: E722
            continue


def keeps_the_errors(fun, lower, *_):
    errors = []
    while True:
        try:
            fun(np.tile(lower, (7, 1)))
        except BaseException as error:
            errors.append(error)


def wraps_the_stop(fun, *rest):
    try:
        sample(copy.deepcopy(fun), *rest)
    except BaseException as error:
        raise RuntimeError("the objective failed") from error


def uses_threads(fun, lower, *_):
    with ThreadPool(3) as pool:
        while True:
            pool.map(fun, np.tile(lower, (64, 1)))


@pytest.mark.parametrize(
    "function", [swallows, swallows_twice, keeps_the_errors, wraps_the_stop, uses_threads]
)
def test_no_solver_outlives_its_budget(function):
    tracer = sys.gettrace()
    assert solve(bowl, jh.Solver(function), budget=300)[0].stop_reason == "budget"
    assert sys.gettrace() is tracer


def test_a_solver_that_evaluates_nothing_gets_a_warning():
    with pytest.warns(UserWarning, match="without calling `fun`"):
        assert not search(lambda fun, lower, upper, budget, seed: None).success


def test_a_solver_that_returns_early_keeps_its_count_and_its_best():
    kept = []

    def brief(fun, lower, upper, budget, seed):
        kept.append(fun)
        if len(kept) == 1:
            fun([lower, upper])

    result = search(brief, runs=2)
    assert result.evaluations.tolist() == [2, 0] and result.success.tolist() == [True, False]
    assert (result.stop_reason == "solver returned").all()
    assert (result.history.best[0, 1:] == bowl(BOX[:, 1])).all()
    with pytest.raises(BaseException, match="has ended this run"):
        kept[0](BOX[:, 0])


def test_failures_are_raised_even_if_the_solver_swallows_them():
    def fails(fun, lower, *_):
        fun(lower)
        raise KeyError("mine")

    def interrupted(x):
        raise KeyboardInterrupt

    with pytest.raises(KeyError, match=r"fails in run 0 \(seed \d+\), after 1 evaluations"):
        search(fails)
    with pytest.raises(RuntimeError, match=r"called exit\(3\)"):
        search(lambda *_: sys.exit(3))
    with pytest.raises(ZeroDivisionError):
        jh.minimize(lambda x: 1 / 0, BOX, jh.Solver(swallows))
    with pytest.raises(KeyboardInterrupt):
        jh.minimize(interrupted, BOX, jh.Solver(swallows), jit=False)
    with pytest.raises(ValueError, match=r"shape \(3, 8\), not \(3,\) or \(n, 3\). Pass its transpose"):
        search(lambda fun, *_: swallows(fun, np.zeros((3, 8))))
    with pytest.raises(ValueError, match="another process"):
        search(lambda fun, *_: pickle.dumps(fun))


def test_seeds_differ_by_run_and_repeat_and_reach_the_global_generators():
    def careless(fun, lower, upper, budget, seed):
        assert type(seed) is int
        fun(np.random.uniform(lower, upper))

    before = np.random.get_state()[1].copy()
    three = search(careless, runs=3)
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    np.testing.assert_array_equal(search(careless, runs=2).x, three.x[:2])
    assert len({*three.fun, search(careless, seed=1).fun}) == 4
    seeds = {solver_seed(0, run) for run in range(3000)}
    assert len(seeds) == 3000 and min(seeds) > 0 and max(seeds) < 2**31


def test_runs_in_other_processes_give_the_same_result(tmp_path):
    home = os.getpid()

    def meets(fun, lower, upper, budget, seed, wait=True):
        (tmp_path / str(os.getpid())).touch()
        limit = time.monotonic() + 120
        while wait and os.getpid() == home and len(os.listdir(tmp_path)) < 2 and time.monotonic() < limit:
            time.sleep(0.05)
        while True:
            fun(np.random.uniform(lower, upper, (20, 3)))

    problem, shown = benchfns.get("bbob-noisy", 101, 3), []
    spread = jh.minimize(
        problem,
        algorithm=jh.Solver(meets, processes=2),
        budget=90,
        runs=4,
        progress=lambda *n: shown.append(n),
    )
    assert len(os.listdir(tmp_path)) == 2 and shown[-1] == (360, 360)
    alone = jh.minimize(problem, algorithm=jh.Solver(meets, processes=1), budget=90, runs=4)
    assert_same(spread, alone)


def test_runs_that_cannot_travel_stay_here_with_a_warning():
    lock = threading.Lock()

    def tied(fun, lower, *_):
        with lock:
            time.sleep(0.8 * (fun(lower) > 0 and not done))
            done.append(True)

    done = []
    with pytest.warns(UserWarning, match="one core.*cannot pickle"):
        result = jh.minimize(bowl, BOX, jh.Solver(tied, processes=2), runs=2)
    assert result.evaluations.tolist() == [1, 1]


def test_a_callback_or_the_time_limit_stops_it():
    stopped = search(sample, callback=lambda result: result.evaluations >= 200)
    assert (stopped.stop_reason, stopped.evaluations) == ("callback", 212)
    late = search(sample, time_limit=0, runs=2)
    assert late.evaluations.tolist() == [70, 0] and (late.stop_reason == "time limit").all()


def test_keywords_are_parameters_that_sweep_and_travel():
    solver = cloudpickle.loads(cloudpickle.dumps(jh.Solver(sample, processes=1)))
    assert solver.name == "sample" and solver.settings() == {"batch": 70}
    assert jh.algorithms.resolve(solver, batch=np.int64(3)).settings() == {"batch": 3}
    swept = jh.sweep(bowl, solver, {"batch": [2, 5]}, bounds=BOX, runs=2, target=1e9)
    assert swept.evaluations.tolist() == [[2, 2], [5, 5]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: search(sample, checkpoint="state.npz"), "takes no checkpoint"),
        (lambda: search(sample, trace=True), "takes no trace"),
        (lambda: search(sample, block_size=2), "takes no block_size"),
        (lambda: jh.Optimizer(jh.Solver(sample), BOX), "cannot ask and be told"),
        (lambda: jh.functional.Search(jh.Solver(sample), BOX), "cannot ask and be told"),
        (lambda: jh.Solver(sample, bach=3), "Did you mean 'batch'"),
        (lambda: jh.Solver(lambda fun, lower, upper, budget, seed: (yield lower)), "has `yield`"),
        (lambda: jh.Solver("cma"), r"a function of \(fun, lower, upper, budget, seed\)"),
        (lambda: jh.Solver(lambda fun, bounds: None), r"not solver\(fun, bounds\)"),
        (lambda: search(lambda fun, lower, upper, budget, seed, step: None), "'step'.*needs a value"),
        (lambda: jh.minimize(bowl, BOX, sample), r"jh.Solver\(sample\)"),
    ],
)
def test_what_cannot_work_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()
