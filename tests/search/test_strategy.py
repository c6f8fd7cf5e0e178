"""A user's algorithm in JAX gets all that the built-in ones get."""

import dataclasses
import json
from typing import NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, CENTRE, assert_same, bowl, compilations, solve

import benchfns
import jaxopt_heur as jh


class Gaussian(NamedTuple):
    mean: jax.Array
    covariance: jax.Array
    extras: dict


class CrossEntropy(jh.Strategy):
    """Sorts, scatters, factorises, and keeps a key and a whole number that turns real."""

    population: int = 30
    smoothing: float = 0.5

    def init(self, key, task):
        spread = jnp.diag((task.upper - task.lower) ** 2 / 9)
        return Gaussian((task.lower + task.upper) / 2, spread, {"key": key, "halves": 0})

    def ask(self, key, state, task):
        variances, axes = jnp.linalg.eigh(state.covariance)
        normal = jax.random.normal(key, (self.population, task.dim))
        return state.mean + (normal * jnp.sqrt(jnp.abs(variances))) @ axes.T, state

    def tell(self, key, state, points, values, task):
        count = self.population // 3
        weights = jnp.zeros(self.population).at[jnp.argsort(values)[:count]].set(1 / count)
        steps = points - state.mean
        covariance = (1 - self.smoothing) * state.covariance + self.smoothing * (steps.T * weights) @ steps
        extras = {"key": jax.random.split(state.extras["key"])[0], "halves": state.extras["halves"] + 0.5}
        return Gaussian(weights @ points, covariance, extras)

    def diagnostics(self, state, task):
        return {"halves": state.extras["halves"], "draw": jax.random.uniform(state.extras["key"])}


class Witness(jh.Strategy):
    """Asks for the same points each time, and keeps what it is told."""

    points: tuple = ((0.1, 1e-300, -0.3), (7.0, -9.0, 2.6), (np.nan, 0.7, 0.2))

    def init(self, key, task):
        return {"points": jnp.zeros((3, 3)), "values": jnp.zeros(3), "spent": 0, "draws": jnp.zeros(2)}

    def ask(self, key, state, task):
        return jnp.array(self.points), state | {"draws": state["draws"].at[0].set(jax.random.uniform(key))}

    def tell(self, key, state, points, values, task):
        draws = state["draws"].at[1].set(jax.random.uniform(key))
        return {"points": points, "values": values, "spent": task.evaluations, "draws": draws}

    def diagnostics(self, state, task):
        return state | {"budget": task.budget}


def search(strategy=CrossEntropy, **options):
    return jh.minimize(bowl, BOX, strategy, **{"budget": 1510, **options})


@pytest.mark.cpu
def test_converges_on_an_exact_budget_with_independent_runs():
    result = search(runs=3)
    assert result.algorithm == "CrossEntropy" and (result.evaluations == 1510).all()
    np.testing.assert_allclose(result.x, [CENTRE] * 3, atol=1e-3)
    assert len(np.unique(result.history.best, axis=0)) == 3
    np.testing.assert_array_equal(search().x, result.x[0])
    assert (result.diagnostics["halves"] == 51 / 2).all()


@pytest.mark.parametrize("jit", [True, False])
def test_tell_gets_the_points_as_evaluated_and_their_true_values(jit):
    def huge(x):
        return (jnp if jit else np).where(x[0] == 5, jnp.nan, 1e200 * x[0])

    bounds = [(-5, 5), (-5, 5), (-5, 5.5)]
    with jax.enable_x64(True):  # or the function that Python calls would overflow
        result = jh.minimize(huge, bounds, Witness(), budget=5, integrality=[0, 0, 1], jit=jit, trace=True)
    np.testing.assert_array_equal(result.diagnostics["points"], [[0.1, 1e-300, 0], [5, -5, 3], [-5, 0.7, 0]])
    np.testing.assert_array_equal(result.trace["values"][0], [1e200 * 0.1, np.inf, 1e200 * -5])
    np.testing.assert_array_equal(result.diagnostics["values"], [1e200 * 0.1, np.inf, np.inf])
    assert result.trace["spent"].tolist() == [3, 3, 3, 5, 5] and result.diagnostics["budget"] == 5
    assert len(np.unique(result.trace["draws"])) == 4


def test_a_benchmark_is_told_with_its_bias():
    problem = benchfns.get("bbob-noisy", 101, 3)
    told = jh.minimize(problem, algorithm=Witness(), budget=3).diagnostics
    clean = problem.error(told["points"])
    np.testing.assert_allclose(told["values"] - problem.f_opt, clean, rtol=0.06)
    assert (abs(told["values"] - problem.f_opt - clean) > 1e-6).all()


def test_start_points_constraints_integers_and_a_fixed_variable():
    bounds = [(-5, 5), (2.5, 2.5), (-4.5, 4.5), (-5, 5)]
    starts = [[0.1 * i, 2.5, i % 5 - 2, 3 - 0.1 * i] for i in range(41)]  # more than one batch
    result, recorder = solve(
        lambda x: (x[0] - 1) ** 2 + (x[2] - 1.3) ** 2 + (x[3] - 2) ** 2,
        CrossEntropy(smoothing=0.2),
        bounds,
        x0=starts,
        integrality=[False, False, True, False],
        constraints=lambda x: [x[3] - 1],
    )
    points = np.array(recorder.points)
    np.testing.assert_array_equal(points[:41], starts)
    assert (points[:, 1] == 2.5).all() and (points[:, 2] == np.round(points[:, 2])).all()
    np.testing.assert_allclose(result.x, [1, 2.5, 1, 1], atol=0.05)
    assert result.feasible


@pytest.mark.cpu
def test_a_sweep_traces_what_it_can_and_takes_a_field_that_sets_a_shape():
    single = search(CrossEntropy(smoothing=0.3))
    with compilations() as seen:
        jh.sweep(bowl, CrossEntropy, {"smoothing": [0.2, 1]}, bounds=BOX, budget=700)
    assert set(seen) <= {"jit(<lambda>)"}
    grid = {"population": np.array([30, 12]), "smoothing": [0.5, 0.3]}
    swept = jh.sweep(bowl, CrossEntropy, grid, bounds=BOX, budget=1510)
    np.testing.assert_array_equal(swept.x[0, 1], single.x)
    assert swept.diagnostics["halves"].tolist() == [[25.5, 25.5], [63, 63]]


def test_fields_and_the_budget_behave_as_python_numbers():
    class Plain(jh.Strategy):
        bits: int = 2
        shift: int = 1
        rate: float = 0.5

        def init(self, key, task):
            return None

        def ask(self, key, state, task):
            x = jnp.array([2**-self.bits, self.shift / 3, 1 if self.rate > 0.4 else 2])
            return jnp.tile(x, (task.budget // 2, 1)), state

        def tell(self, key, state, points, values, task):
            return state

    swept = jh.sweep(bowl, Plain, {"shift": [1, 2], "rate": [0.5, 0.1]}, bounds=BOX, budget=4)
    expected = [[[0.25, shift / 3, last] for last in (1, 2)] for shift in (1, 2)]
    np.testing.assert_allclose(swept.x, expected, rtol=1e-15)


def test_data_that_the_class_closes_over_is_never_stale():
    place = [1.0]

    class Fixed(Witness):
        def ask(self, key, state, task):
            return jnp.full((3, 3), place[0]), state

    assert search(Fixed, budget=3).x[0] == 1
    place[0] = 2.0
    assert search(Fixed, budget=3).x[0] == 2


def test_single_precision_in_blocks_and_inside_a_users_vmap():
    result = search(dtype="float32", runs=2, block_size=2)
    assert result.x.dtype == result.diagnostics["halves"].dtype == np.float32
    np.testing.assert_allclose(result.x, [CENTRE] * 2, atol=1e-2)
    pure = jh.functional.Search(CrossEntropy(), BOX, budget=1500, dtype="float32")

    def fit(key, centre):
        return pure.best(pure.run(lambda x: ((x - centre) ** 2).sum(), pure.init(key))).x

    centres = jnp.array([CENTRE, -CENTRE])
    found = jax.jit(jax.vmap(fit))(jax.random.split(jax.random.key(0)), centres)
    np.testing.assert_allclose(found, centres, atol=1e-2)


@pytest.mark.parametrize("jit", [True, False])
def test_resumes_to_the_unbroken_result(jit, tmp_path):
    options = {"runs": 2, "jit": jit, "checkpoint": tmp_path / "state.npz"}
    assert (search(callback=lambda r: r.evaluations.min() > 700, **options).evaluations < 800).all()
    resumed, unbroken = search(**options), search(runs=2, jit=jit)
    assert_same(resumed, unbroken)
    np.testing.assert_array_equal(resumed.diagnostics["draw"], unbroken.diagnostics["draw"])


def test_an_optimizer_is_loaded_with_its_class_or_its_object(tmp_path):
    strategy, path = CrossEntropy(smoothing=0.4), tmp_path / "state"
    optimizer = jh.Optimizer(strategy, BOX, budget=90)
    for given in (CrossEntropy, strategy, CrossEntropy()):
        points = optimizer.ask()
        optimizer.save(path)
        optimizer = jh.Optimizer.load(path, given)
        optimizer.tell([bowl(x) for x in points])
    assert_same(optimizer.result, search(strategy, budget=90, jit=False))
    with pytest.raises(ValueError, match=r"not built in.*load\(path, CrossEntropy\)"):
        jh.Optimizer.load(path)
    with pytest.raises(ValueError, match="its algorithm is 'CrossEntropy', not 'Witness'"):
        jh.Optimizer.load(path, Witness)
    with pytest.raises(ValueError, match=r"its smoothing is 0.4, not 0.3"):
        jh.Optimizer.load(path, CrossEntropy(smoothing=0.3))


def test_parameters_are_checked_stored_as_json_and_travel():
    class Mine(CrossEntropy):
        smoothing = 0.25
        weights: np.ndarray = np.ones(2)
        sizes: tuple[int, ...] = (1, 2)
        limit: "float | None" = None
        rule: object = np.tanh
        notes: list = dataclasses.field(default_factory=list)
        constant = 3

    mine = cloudpickle.loads(cloudpickle.dumps(Mine(population=1e2, sizes=[3], limit=2)))
    expected = {"population": 100, "smoothing": 0.25, "weights": [1, 1], "sizes": [3], "limit": 2.0}
    assert (
        json.loads(json.dumps(mine.settings())) == mine.settings() == expected | {"rule": "tanh", "notes": []}
    )
    assert mine.name == "Mine" and mine.sizes == (3,) and Mine.population == 30
    assert jh.algorithms.resolve(mine, smoothing=1).settings() == mine.settings() | {"smoothing": 1.0}
    for given, message in [
        ({"population": 2.5}, "population must be a whole number"),
        ({"smoothing": "a"}, "smoothing must be a number"),
        ({"smothing": 1}, "Did you mean 'smoothing'"),
        ({"constant": 1}, "needs an annotation to be a parameter: `constant: int = 3`"),
    ]:
        with pytest.raises(ValueError, match=message):
            Mine(**given)


def _branches(self, key, state, points, values, task):
    if values[0] < 0:
        return state


def _assigns(self, key, state, points, values, task):
    self.best = values.min()


def _overwrites(self, key, state, points, values, task):
    points[0] = 1


def telling(change):
    return {"tell": lambda self, key, state, points, values, task: change(state, values)}


def asking(give):
    return {"ask": lambda self, key, state, task: give(state, jnp.zeros((3, 3)))}


MISTAKES = [
    (
        {"tell": _branches},
        r"Wrong.tell uses a Python `if`.*jnp.where.*\n.*test_strategy.py, line \d+: if values",
    ),
    ({"tell": _assigns}, "self.best cannot be set.*in the state"),
    ({"tell": _overwrites}, r"x.at\[index\].set"),
    ({"tell": lambda self, state, values: state}, r"must take \(self, key, state, points, values, task\)"),
    ({"tell": jh.Strategy.tell}, r"needs a method tell\(self, key, state, points, values, task\)"),
    (telling(lambda s, v: None), "tell returned None.*`return`"),
    (
        telling(lambda s, v: s | {"spent": v}),
        r"state\['spent'\] with shape \(3,\), where init gave it shape \(\)",
    ),
    (telling(lambda s, v: s | {"new": v}), r"state\['new'\], which init did not give"),
    (telling(lambda s, v: s | {"spent": None}), r"no state\['spent'\]"),
    (telling(lambda s, v: s | {"spent": "many"}), r"a str as state\['spent'\]"),
    (telling(lambda s, v: s | {"values": np.sin(v)}), "gives NumPy.*Use jax.numpy"),
    (telling(lambda s, v: s | {"values": v[v > 0]}), "indexes with a mask"),
    (telling(lambda s, v: s | {"spent": float(v[0])}), "needs a Python number"),
    (telling(lambda s, v: s | {"values": jnp.zeros(s["spent"])}), "needs a Python number or a size"),
    (telling(lambda s, v: s["absent"]), r"tell raised KeyError: 'absent'\n.*test_strategy.py"),
    (asking(lambda s, x: (x[0], s)), r"ask returned points of shape \(3,\), not \(n, 3\).*x\[None\]"),
    (asking(lambda s, x: (x[:, :2], s)), r"shape \(3, 2\), not \(n, 3\)"),
    (asking(lambda s, x: x), r"two things, \(points, state\)"),
    (asking(lambda s, x: (s, x)), "in that order"),
    (asking(lambda s, x: (x + np.random.default_rng().random((3, 3)), s)), "ask gives other.*jax.random"),
    (asking(lambda s, x: (x + np.random.default_rng().random(), s)), "ask gives other.*jax.random"),
    ({"__init__": lambda self: None}, "must not define __init__"),
    ({"settings": 1}, "settings needs another name"),
]


@pytest.mark.parametrize(("methods", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_told_in_the_users_terms(methods, message):
    with pytest.raises(ValueError, match=message) as caught:
        search(type("Wrong", (Witness,), methods))
    assert str(caught.value).count("\n") <= 1 and caught.value.__cause__ is None
    assert not any(entry.path.name.startswith("strategy_") for entry in caught.traceback)
