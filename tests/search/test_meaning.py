"""We minimise the function that Python would call, whether or not it is compiled."""

import contextlib
import functools
import gc
import io
import itertools
import math
import random
import shutil
import sys
import threading
import types
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, BUDGET, CENTRE, assert_same, bowl, compilations

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._runtime.compiling import programs
from jaxopt_heur._runtime.functions import generators


def search(fun, **options):
    return jh.minimize(fun, BOX, **{"algorithm": "mts", "budget": BUDGET, **options})


def doubted(fun, cause, **options):
    with pytest.warns(UserWarning, match=f"{cause}.*jit=False") as caught:
        result = search(fun, **options)
    assert len(caught) == 1 and caught[0].filename == __file__
    return result


def trusted(fun, **options):
    calls = []

    def counted(x):
        calls.append(type(x))
        return fun(x)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = search(counted, **options)
    assert len(calls) <= 10
    return result


def swallows(x):
    value = (x**2).sum()
    with contextlib.suppress(Exception):
        value += math.exp(x[0])
    return value


def swallows_what_only_matters_near_the_answer(x):
    try:
        return bowl(x) + max(0.0, 0.25 - bowl(x)) * 2
    except Exception:
        return bowl(x)


def aliases(x):
    y = x + 0
    z = y
    z /= 2
    return bowl(y)


def sorts_in_place(x):
    x = x.copy()
    x.sort()
    return ((x - [3, 2, 1] * np.ones(3)) ** 2).sum()


def writes_through_a_slice(x):
    y = x * 1
    head = y[:2]
    head += 1
    return bowl(y)


def asks_for_the_type(x):
    return bowl(x + isinstance(x, np.ndarray))


def differs_only_near_the_answer(x):
    value = np.ones(1) * bowl(x)
    same = value
    same += 1.0 * (bowl(x) < 0.25)
    return value[0]


WRONG_WHEN_TRACED = [
    swallows,
    swallows_what_only_matters_near_the_answer,
    aliases,
    sorts_in_place,
    writes_through_a_slice,
    asks_for_the_type,
    differs_only_near_the_answer,
]


@pytest.mark.parametrize("fun", WRONG_WHEN_TRACED)
def test_a_function_that_tracing_changes_is_called_from_python(fun):
    result = doubted(fun, "objective cannot be compiled")
    assert result.fun == fun(result.x)
    assert_same(result, search(fun, jit=False))


def test_a_debugger_sees_every_call_and_hides_nothing():
    calls, seen = [], []

    def counted(x):
        calls.append(None)
        return swallows_what_only_matters_near_the_answer(x)

    def debugger(frame, event, _):
        if frame.f_code is counted.__code__:
            seen.append(event)
            return debugger

    before = sys.gettrace()
    sys.settrace(debugger)
    try:
        doubted(counted, "catches", budget=5)
        assert sys.gettrace() is debugger
    finally:
        sys.settrace(before)
    assert seen == ["call", "line", "line", "return"] * len(calls)


def test_the_right_value_of_a_swallowed_term():
    assert doubted(swallows, "catches").fun == pytest.approx(0.82718, abs=1e-5)


@pytest.mark.parametrize("limit", [swallows, aliases])
def test_constraints_are_held_to_the_same(limit):
    def constraints(x):
        return [limit(x) - 2]

    result = doubted(bowl, "constraints cannot be compiled", constraints=constraints)
    assert result.feasible and constraints(result.x)[0] <= 0
    with pytest.raises(ValueError, match="needs constraints that JAX can trace"):
        jh.minimize(benchfns.get("classic", "sphere", 3), constraints=constraints, budget=10)


def test_a_sweep_is_held_to_the_same():
    with pytest.warns(UserWarning, match="jit=False"):
        result = jh.sweep(aliases, "mts", {"bonus_best": [5, 10]}, bounds=BOX, budget=BUDGET)
    assert result.fun.tolist() == [aliases(x) for x in result.x]


def test_insisting_on_a_wrong_trace_is_refused():
    with pytest.raises(ValueError, match=r"when Python calls it.*jit=False"):
        search(aliases, jit=True)


@pytest.mark.parametrize("write", [str, "{0[0]} {0[1]} {0[2]}".format, lambda x: " ".join(map(repr, x))])
def test_another_program_only_ever_gets_numbers(write):
    texts = []

    def simulate(x):
        try:
            texts.append(write(x))
        except Exception:
            texts.append("fallback")
        return bowl(x)

    doubted(simulate, "as text", budget=20)
    assert len(texts) == 20 and not any("Trace" in text or text == "fallback" for text in texts)


class Model:
    generator = np.random.default_rng(0)

    def draw(self):
        return self.generator.random()


def draw_with_a_key(state={"key": None}):  # noqa: B006
    state["key"], key = jax.random.split(state["key"])
    return jax.random.uniform(key)


DRAWS = {
    "random": random.random,
    "own Random": random.Random(0).random,
    "numpy's global": np.random.rand,
    "Generator": np.random.default_rng(0).random,
    "RandomState": functools.partial(lambda held: held["a"][0].rand(), {"a": [np.random.RandomState(0)]}),
    "class attribute": lambda: Model().draw(),
    "namespace": lambda held=types.SimpleNamespace(rng=np.random.default_rng(0)): held.rng.random(),  # noqa: B008
    "fresh": lambda: np.random.default_rng().random(),
    "system": random.SystemRandom().random,
    "key": draw_with_a_key,
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_draw_is_noticed_however_rarely_it_matters(name):
    draw_with_a_key.__defaults__[0]["key"] = jax.random.key(0)
    draw, calls = DRAWS[name], []

    def fun(x):
        calls.append(None)
        return bowl(x) + (draw() < 1e-12)

    doubted(fun, "random generator", budget=50)
    assert len(calls) >= 50


def test_the_hunt_for_generators_does_not_stray_into_every_class_of_pytree():
    @jax.tree_util.register_static
    class Unrelated:
        generator = np.random.default_rng(0)

    own = np.random.default_rng(1)
    noisy = jax.jit(lambda x: x + own.random())
    found = list(generators._reachable(lambda x: jnp.cos(noisy(x))))
    assert any(thing is own for thing in found) and not any(thing is Unrelated for thing in found)
    assert len(found) < 1000


def test_scenarios_taken_in_turn_are_noticed():
    scenarios = itertools.cycle([0.0, 0.0, 1.0])
    doubted(lambda x: bowl(x) + next(scenarios), "from an iterator", budget=50)


def test_a_counter_that_reaches_the_value_is_noticed_however_rarely_it_matters():
    calls = 0

    def fun(x):
        nonlocal calls
        calls += 1
        return bowl(x) + (x[0] * 0 + calls > 40)

    doubted(fun, "changes data that it reads", budget=50)


class Keeper:
    """Each method keeps what it has seen, and reads it at the next call."""

    total = 0.0

    def __init__(self):
        self.log, self.best = [], np.inf

    def history(self, x):
        self.log.append({"value": bowl(x)})
        return bowl(x) + 0 * sum(entry["value"] for entry in self.log)

    def attribute(self, x):
        self.best = jnp.minimum(self.best, bowl(x))
        return bowl(x)

    def class_attribute(self, x):
        Keeper.total += bowl(x)
        return bowl(x)

    def module_variable(self, x):
        global TOTAL
        TOTAL += bowl(x)
        return bowl(x)

    def then_branches(self, x):
        self.log.append(bowl(x))
        return min(self.log[-1], max(self.log))


TOTAL = 0.0


@pytest.mark.parametrize("name", ["history", "attribute", "class_attribute", "module_variable"])
def test_no_tracer_is_left_in_the_functions_data(name):
    fun = getattr(Keeper(), name)
    result = doubted(fun, "keeps its points or values", budget=20)
    assert result.fun == fun(result.x)


def test_nor_by_a_trace_that_fails():
    keeper = Keeper()
    keeper.log.append(0.0)
    doubted(keeper.then_branches, "cannot trace", budget=20)
    assert len(keeper.log) == 21 and np.isfinite(keeper.log).all()


def test_constants_made_on_first_use_stay_compiled():
    class Lazy:
        @functools.cached_property
        def centre(self):
            return jnp.asarray(CENTRE) * 1

    model, zeros = Lazy(), functools.lru_cache(lambda: jnp.zeros(3) * 1)
    np.testing.assert_allclose(
        trusted(lambda x: ((x - model.centre - zeros()) ** 2).sum()).x, CENTRE, atol=1e-6
    )


def test_an_exit_that_tracing_causes_does_not_end_the_program():
    def fun(x):
        try:
            return math.exp(x[0])
        except Exception:
            raise SystemExit("The simulation failed.") from None

    doubted(fun, "SystemExit", budget=20)


def test_a_function_that_traps_floating_point_errors():
    def fun(x):
        with np.errstate(invalid="raise"), contextlib.suppress(ArithmeticError):
            return (x[0] + 4.99) ** 0.5
        return -1.0

    doubted(fun, "floating-point errors", budget=20)


def test_a_callback_of_jax_runs_in_the_callers_precision():
    def fun(x):
        value = jax.ShapeDtypeStruct((), jnp.asarray(x).dtype)
        return jax.pure_callback(lambda v: bowl(v).astype(v.dtype), value, x, vmap_method="sequential")

    np.testing.assert_allclose(trusted(fun).x, CENTRE, atol=1e-4)


def test_generators_that_are_seeded_afresh_or_left_alone_do_not_count():
    unused = np.random.default_rng(1)

    def fun(x):
        assert unused is not None
        return ((x - np.random.default_rng(0).random(3)) ** 2).sum()

    np.testing.assert_allclose(trusted(fun).x, np.random.default_rng(0).random(3), atol=1e-6)


@pytest.mark.parametrize("weight", [[0.0], np.zeros(1)], ids=["number", "array"])
def test_data_that_a_callback_changes(weight, tmp_path):
    def fun(x):
        return bowl(x) + (weight[0:1] * np.ones(1))[0] * (x[0] + 1) ** 2

    def callback(so_far):
        weight[0] = 1.0
        return stop and so_far.evaluations.min() > BUDGET / 10

    stop, options = True, {"callback": callback, "runs": 2, "checkpoint": tmp_path / "state"}
    # The best point's value goes stale, so it is for the agents to find the new minimum.
    options["algorithm"] = jh.MTS(design="shuffled", test_calls=3, search_calls=None)
    paused = doubted(fun, "callback has changed", **options)
    assert paused.fun.tolist() == [fun(x) for x in paused.x]
    stop = False
    result = search(fun, **options)
    assert result.fun.tolist() == [fun(x) for x in result.x] and (result.evaluations == BUDGET).all()
    np.testing.assert_allclose(result.x, [[0, -2, 3]] * 2, atol=1e-3)


@pytest.mark.parametrize("weight", [[0.0], np.zeros(1)], ids=["number", "array"])
def test_data_that_a_callback_changes_under_a_function_that_cannot_be_traced(weight):
    def fun(x):
        return float(bowl(x)) + weight[0] * (10 + (x[0] + 1) ** 2)

    def callback(so_far):
        weight[0] = float(so_far.evaluations > 50)

    result = doubted(fun, "cannot trace", callback=callback, budget=200)
    assert result.fun == fun(result.x) > 10


def test_a_callback_that_changes_nothing_costs_no_compilation_of_its_own():
    seen = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_same(search(bowl, callback=seen.append), search(bowl))
    assert len(seen) > 50


def test_a_checkpoint_with_another_functions_values_is_kept_aside(tmp_path):
    path = tmp_path / "state"
    search(bowl, checkpoint=path)
    stored = path.read_bytes()
    with pytest.warns(UserWarning, match="starts again"):
        result = search(lambda x: ((x + CENTRE) ** 2).sum(), checkpoint=path)
    np.testing.assert_allclose(result.x, -CENTRE, atol=1e-6)
    with np.load(f"{path}.old1") as kept, np.load(io.BytesIO(stored)) as before:
        assert kept["running/run/ledger/score"] == before["running/run/ledger/score"]


@pytest.mark.filterwarnings("ignore:.*carries on with the parameters stored")
def test_a_search_that_a_release_compiled_wrongly_carries_on_from_python(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data/paused-compiled-format-1.npz", tmp_path)
    with pytest.warns(UserWarning, match="called from Python"):
        result = jh.minimize(asks_for_the_type, BOX, budget=BUDGET, runs=2, checkpoint=path)
    assert result.fun.tolist() == [asks_for_the_type(x) for x in result.x]
    assert (result.evaluations == BUDGET).all()


@pytest.mark.parametrize("jit", [None, False])
def test_fixed_draws_are_the_users_own(jit):
    key = jax.random.key(0)

    def fun(x):
        return ((x - jax.random.normal(key, (3,))) ** 2).sum()

    result = trusted(fun) if jit is None else search(fun, jit=False)
    np.testing.assert_allclose(result.x, jax.random.normal(key, (3,)), atol=1e-4)


@pytest.mark.parametrize("jit", [None, False])
def test_a_scan_with_a_single_precision_carry(jit):
    def fun(x):
        return jax.lax.scan(lambda total, v: (total + (v - 1) ** 2, None), jnp.float32(0), x)[0]

    result = trusted(fun) if jit is None else search(jax.jit(fun), jit=False)
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_plain_jax_numpy_keeps_double_precision():
    centre = 0.123456789012345

    def fun(x):  # its terms cancel, it overflows 32 bits far out, and it needs JAX's own arrays
        z = x.at[0].add(0) - centre
        return 30 + jnp.sum(z**2 - 10 * jnp.cos(z / 9)) + 1e4 * jnp.abs(z).sum() + jnp.exp(40 * x[0] - 60)

    np.testing.assert_allclose(trusted(fun).x, centre, atol=1e-11, rtol=0)


@pytest.mark.parametrize("wrap", [lambda fun: fun, jax.jit], ids=["plain", "jitted"])
def test_numpy_data_in_a_jax_function_stays_usable_in_single_precision(wrap):
    data = CENTRE.copy()
    fun = wrap(lambda x: jnp.sum((jnp.asarray(x) - data) ** 2))
    result = trusted(fun)
    np.testing.assert_allclose(result.x, data, atol=1e-6)
    assert fun(result.x) < 1e-10 and (jnp.ones(3) - data).dtype == jnp.asarray(data).dtype == np.float32
    held = jax.make_jaxpr(lambda x: x - data)(result.x)
    data += 1
    assert held.consts and jnp.asarray(data).tolist() == data.tolist()


def test_an_answer_at_a_cliff_is_on_the_side_that_the_user_sees():
    def fun(x):
        return jnp.where(jnp.asarray(x)[0] > 0.3, 1e9, bowl(x))  # in 32 bits, 0.3 is a little more

    result = search(lambda x: fun(x * (1 + 3e-8)))
    assert fun(result.x * (1 + 3e-8)) == pytest.approx(result.fun, rel=1e-6) == pytest.approx(0.49, rel=1e-5)


@pytest.mark.parametrize("options", [{"jit": False}, {"vectorized": True}])
def test_a_masked_value_is_a_failure(options):
    with np.errstate(invalid="ignore"):
        result = jh.minimize(lambda x: np.ma.sqrt(x).sum(-1) + 1, [(-1, 1)], "mts", budget=BUDGET, **options)
    assert result.fun == pytest.approx(1, abs=1e-6) and result.x[0] >= 0


def test_a_masked_constraint_is_not_met():
    result = search(bowl, constraints=lambda x: [np.ma.masked if x[0] > 0 else -1.0], jit=False)
    assert result.feasible and result.x[0] <= 0


def test_a_complex_constraint_is_refused():
    with pytest.raises(ValueError, match="not complex"):
        search(bowl, constraints=lambda x: np.emath.sqrt(x - 9), jit=False)


def test_a_stop_iteration_is_not_taken_for_the_end_of_a_batch():
    with pytest.raises(RuntimeError, match="raised StopIteration"):
        search(lambda x: next(iter([])), jit=False)


def test_a_computed_index_beyond_the_point_raises():
    with pytest.raises(IndexError):
        search(lambda x: x[np.array([0, 3])].sum())


def test_a_regression_on_features_that_are_worked_out_once():
    inputs = np.random.default_rng(0).normal(size=(200, 2))
    targets = np.sin(inputs) @ [1.0, -2.0]

    def error(x):
        return jnp.mean((jnp.sin(inputs) @ x - targets) ** 2)

    result = jh.minimize(error, [(-3, 3)] * 2, "cma-es", budget=600, jit=True)
    np.testing.assert_allclose(result.x, [1, -2], atol=1e-4)


@pytest.mark.parametrize("called_before", [False, True])
def test_numpy_data_serves_both_precisions(called_before):
    matrix = np.random.default_rng(0).normal(size=(20, 2))
    targets = matrix @ [1.1, -2.0]
    error = jax.jit(lambda x: jnp.sum((jnp.dot(matrix, x) - targets) ** 2))
    if called_before:
        error(np.ones(2))
    result = jh.minimize(error, [(-3, 3)] * 2, "mts", budget=600, jit=True)
    assert result.fun < 1e-16 and error(result.x) < 1e-10 and jnp.sin(matrix).dtype == np.float32


def test_other_numbers_compile_nothing():
    data = jnp.arange(12.0).reshape(4, 3) / 4

    def closing_over(index, scale):
        @jax.jit
        def inner(z):
            return jax.lax.fori_loop(0, 2, lambda _, total: total + scale * (z**2).sum(), 0 * z[0])

        return lambda x: inner(x - data[index]) + jax.lax.cond(x[0] > 9, lambda: scale, lambda: index + 0.0)

    search(closing_over(0, 1.0))
    for index, scale in [(1, 0.5), (3, 7.0)]:
        with compilations() as seen:
            result = search(closing_over(index, scale))
        assert not {"jit(advance)", "jit(evaluate)"} & set(seen)
        np.testing.assert_allclose([*result.x, result.fun], [*data[index], index], atol=1e-6)


def test_programs_are_evicted(monkeypatch):
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "_MOST_PROGRAMS", 3)
    backend = jax.devices()[0].client
    before = len(backend.live_executables())
    for size in range(1, 12):
        programs.call(jnp.negative, np.zeros(size, np.float32))
    gc.collect()
    assert len(programs._programs) == 3 and len(backend.live_executables()) <= before + 3


@pytest.mark.filterwarnings("error")
def test_a_draw_by_another_thread_is_not_taken_for_the_functions():
    passing = [threading.Thread(target=random.random)]

    def function(x):
        if isinstance(x, np.ndarray) and passing:
            passing[0].start()
            passing.pop().join()
        return bowl(x)

    assert jh.minimize(function, BOX, "mts", budget=BUDGET).fun < 1e-12 and not passing
