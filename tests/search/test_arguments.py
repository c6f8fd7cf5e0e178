"""The checks and conversions that all algorithms share."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds
from support import BOX, BUDGET, CENTRE, assert_same, bowl

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._runtime.compiling.runner import CompiledRunner


def quick(fun=bowl, bounds=BOX, **options):
    return jh.minimize(fun, bounds, **{"algorithm": "mts", "budget": BUDGET, **options})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (2, 1)]}, "variable 1.*lower > upper"),
        ({"bounds": [(0, np.nan)]}, "variable 0.*finite"),
        ({"bounds": [(0, 1), (0, 1), (-np.inf, 1)]}, "variable 2.*finite"),
        ({"bounds": [(0, None)]}, "variable 0.*finite"),
        ({"bounds": []}, "no variables"),
        ({"bounds": None}, "bounds are needed"),
        ({"bounds": (0, 1)}, r"\(D, 2\)"),
        ({"bounds": np.zeros((100_001, 2))}, "limit is 100,000"),
        ({"bounds": [(0.2, 0.8)], "integrality": [True]}, "variable 0.*no whole number"),
        ({"bounds": [(0, 1e300)], "dtype": "float32"}, "variable 0.*float32"),
        ({"integrality": [True, False]}, "3 true or false"),
        ({"x0": [0, 0]}, r"shape \(3,\)"),
        ({"x0": [0, 9, 0]}, "variable 1.*x0"),
        ({"x0": [0, 0, np.nan]}, "variable 2.*x0"),
        ({"budget": 0}, "budget must be a whole number from 1"),
        ({"budget": 2.5}, "budget"),
        ({"budget": True}, "budget"),
        ({"budget": 1e12}, "2,000,000,000"),
        ({"runs": 10**7}, "100,000"),
        ({"seed": -1}, "seed"),
        ({"target": np.nan}, "target"),
        ({"dtype": "float16"}, "float32"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "jit": True}, "leave jit out"),
        ({"callback": 3}, "callback must be a function"),
        ({"algorithm": "mvmo-hs"}, "Did you mean 'mvmo-sh'.*nrga"),
        ({"budgit": 5}, "Did you mean 'budget'"),
        ({"algorithm": "cma-es", "bounds": [(0, 1)] * 20_000}, "limit is 512 MiB"),
        ({"agents": 4}, r"jh.MTS\(agents="),
        ({"maxiter": 4}, "budget limits"),
        ({"bounds": "mts"}, "algorithm='mts'"),
        ({"checkpoint": True}, "path of a file"),
        ({"checkpoint": "."}, "path of a file"),
        ({"constraints": lambda x: x[0] <= 3}, "not true or false"),
        ({"constraints": lambda x: [x[0] <= 3], "jit": False}, "not true or false"),
        ({"fun": 3}, "fun must be"),
        ({"fun": lambda x: x}, r"shape \(3,\)"),
        ({"fun": lambda x: x[:2], "jit": False}, r"shape \(2,\)"),
        ({"fun": lambda x: None, "jit": False}, "must be numbers, not None"),
        ({"fun": lambda x: 1j, "jit": False}, "complex"),
        ({"fun": lambda x: x, "vectorized": True}, r"shape \(1, 3\)"),
    ],
)
def test_a_mistake_gets_a_clear_error(options, message):
    with pytest.raises(ValueError, match=message):
        quick(**options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jh.MVMOSH(particles=2), "particles.* from 3"),
        (lambda: jh.NRGA(population=1), "population.* from 4"),
        (lambda: jh.LSHADE(population=3), "population.* from 4"),
        (lambda: jh.CMAES(population=1), "population.* from 4"),
        (lambda: jh.MTS(agents=1), "agents.* from 2"),
        (lambda: jh.VNS(population=1), "population.* from 2"),
        (lambda: jh.MVMO(archive_size=1), "archive_size.* from 2"),
        (lambda: jh.MVMOSH(particle=9), "Did you mean 'particles'"),
        (lambda: jh.NRGA(mapping="vectors"), "Did you mean 'vector'"),
        (lambda: jh.NRGA(mutation_probability=2), "from 0 to 1"),
    ],
)
def test_a_bad_parameter_gets_a_clear_error(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": [(-5, 5)] * 3},
        {"bounds": BOX.astype(np.int32)},
        {"bounds": Bounds([-5] * 3, [5] * 3)},
        {"bounds": jnp.asarray(BOX)},
        {"budget": 3e3, "seed": np.int64(0)},
        {"budget": np.array(BUDGET), "algorithm": "MTS"},
        {"algorithm": jh.MTS(agents=np.int16(5), bonus_best=np.float32(10))},
    ],
)
def test_other_spellings_give_the_same_result(options):
    assert_same(quick(**options), quick())


def test_a_function_that_cannot_be_traced_gets_one_warning():
    with pytest.warns(UserWarning, match="called from Python") as caught:
        result = quick(lambda x: float(bowl(x)), runs=2)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert_same(result, quick(jit=False, runs=2))


def test_noise_from_numpy_is_not_frozen_by_tracing():
    random = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="changes from call to call"):
        quick(lambda x: bowl(x) + random.normal())


def test_a_function_that_swallows_errors_is_not_taken_for_a_constant():
    def guarded(x):
        try:
            return float(bowl(x))
        except Exception:
            return 1e9

    with pytest.warns(UserWarning, match="catches"):
        assert quick(guarded).fun < 1e-9


@pytest.mark.parametrize("jit", [None, True, False])
@pytest.mark.parametrize("fun", [lambda x: x[0] + x[3], lambda x: x[-4], lambda x: (2 * x)[3]])
def test_an_index_beyond_the_point_raises_as_in_numpy(fun, jit):
    with pytest.raises(IndexError, match="size 3"):
        quick(fun, jit=jit)


def test_changed_data_is_seen_by_the_next_search():
    data = {"centre": CENTRE, "floor": 1.0}

    def fun(x):
        return ((x - data["centre"]) ** 2).sum() + data["floor"]

    quick(fun)
    data.update(centre=-CENTRE, floor=2.0)
    result = quick(fun)
    np.testing.assert_allclose(result.x, -CENTRE, atol=1e-6)
    assert result.fun == pytest.approx(2)


def test_an_objective_with_library_calls_and_keys_runs_outside_the_kernel():
    import jax

    def fun(x):
        jitter = 1e-9 * jax.random.normal(jax.random.key(0), (3,))
        return jnp.sort(jnp.linalg.solve(2 * jnp.eye(3), x - CENTRE + jitter) ** 2).sum()

    np.testing.assert_allclose(quick(fun, algorithm="nrga").x, CENTRE, atol=0.02)


@pytest.mark.parametrize("jit", [True, False])
def test_single_precision_stays_inside_the_box(jit):
    result = quick(lambda x: x[0] - x[1] + x[2] ** 2, [(0.1, 0.7)] * 3, dtype="float32", jit=jit)
    assert result.x.dtype == result.fun.dtype == np.float32
    assert (result.x.astype(float) >= 0.1).all() and (result.x.astype(float) <= 0.7).all()
    np.testing.assert_allclose(result.x, [0.1, 0.7, 0.1], rtol=1e-6)


@pytest.mark.parametrize("jit", [True, False])
def test_with_no_feasible_point_the_least_violation_wins(jit):
    result = quick(constraints=lambda x: (x - 4) ** 2 + 1, jit=jit, target=1e9)
    assert not result.feasible and not result.success and result.stop_reason == "no feasible point"
    assert result.violation == pytest.approx(3) and "infeasible" in repr(result)


def test_a_benchmark_brings_its_protocol():
    problem = benchfns.get("classic", "sphere", 20)
    result = jh.minimize(problem, algorithm="nrga", runs=2, record_at=range(1, 20_000))
    assert (result.stop_reason == "target").all() and (result.error < 1e-2).all()
    first = (result.history.best <= 1e-2).argmax(axis=1)
    np.testing.assert_array_equal(result.hits.evaluations[:, 0], result.history.evaluations[first])
    np.testing.assert_allclose(result.fun, problem(result.x), rtol=1e-12)


def test_noise_misleads_the_search_but_not_its_judge():
    problems = [benchfns.get("bbob-noisy", 107, 2, instance=i) for i in (1, 2, 3)]
    noisy = jh.minimize(problems, algorithm="mts", budget=500)
    np.testing.assert_allclose(noisy.error, [p.error(x) for p, x in zip(problems, noisy.x, strict=True)])
    np.testing.assert_allclose(noisy.fun - noisy.error, [p.f_opt for p in problems])
    mild = jh.minimize(benchfns.get("bbob-noisy", 101, 2), algorithm="mts", budget=500)
    assert mild.error != noisy.error[0]


def test_many_runs_keep_long_rounds_when_each_is_over_its_time(monkeypatch):
    rounds, advance = [], CompiledRunner.advance

    def hurried(runner, until, seconds, overtime):
        rounds.append(until)
        advance(runner, until, 0, overtime)

    monkeypatch.setattr(CompiledRunner, "advance", hurried)
    monkeypatch.setattr(CompiledRunner, "_shortest_round", lambda runner: 1e3)
    assert (jh.minimize(bowl, BOX, "mts", budget=BUDGET, runs=9).evaluations == BUDGET).all()
    assert 0 < len(rounds) < 10
