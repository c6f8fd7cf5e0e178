"""Many problems in one call: each gets what it would get alone."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import BOX, assert_same, compilations

import jaxopt_heur as jh

CENTRES = np.random.default_rng(0).uniform(-4, 4, (70, 3))  # enough to share the calls of a CPU
FEW = CENTRES[:3]


def distance(x, centre):
    return ((x - centre) ** 2).sum()


def nearest(centres, algorithm="mts", bounds=BOX, function=distance, **options):
    return jh.minimize(function, bounds, algorithm, **{"args": (jh.each(centres),), "budget": 600} | options)


def alone(centre, algorithm="mts", bounds=BOX, **options):
    return jh.minimize(distance, bounds, algorithm, **{"args": (centre,), "budget": 600} | options)


def assert_row(many, index, one):
    assert many.evaluations[index] == one.evaluations and many.stop_reason[index] == one.stop_reason
    np.testing.assert_allclose(many.x[index], one.x, rtol=1e-7)
    np.testing.assert_allclose(many.history.best[index], one.history.best, rtol=1e-6, atol=1e-12)


def test_every_algorithm_gives_a_problem_what_it_gets_alone(algorithm):
    boxes = BOX + np.arange(3)[:, None, None]
    found = nearest(FEW, algorithm, jh.each(boxes), jit=False, budget=150)
    assert found.x.shape == (3, 3) and found.problems == 3
    for index in (0, 2):
        assert_row(found, index, alone(FEW[index], algorithm, boxes[index], jit=False, budget=150))


@pytest.mark.parametrize("options", [{}, {"block_size": 16}, {"jit": False}], ids=str)
def test_neither_neighbours_nor_blocks_matter(options):
    found = nearest(CENTRES, budget=200, **options)
    for index in (0, 33, 69):
        assert_row(found, index, alone(CENTRES[index], budget=200))
    np.testing.assert_allclose(found.fun, ((found.x - CENTRES) ** 2).sum(1), atol=1e-12)


def test_the_default_solves_each_problem_under_its_own_constraint():
    found = nearest(FEW, "auto", constraints=lambda x, centre: centre[0] + 0.5 - x[0])
    assert found.feasible.all()
    np.testing.assert_allclose(found.x, FEW + np.array([0.5, 0, 0]), atol=1e-4)


def test_new_values_compile_nothing():
    nearest(CENTRES, bounds=jh.each(np.tile(BOX, (70, 1, 1))))
    with compilations() as seen:
        found = nearest(CENTRES[::-1] / 2, bounds=jh.each(np.tile(BOX / 2, (70, 1, 1))))
    assert "jit(advance)" not in seen and "jit(start)" not in seen
    np.testing.assert_allclose(found.x, CENTRES[::-1] / 2, atol=1e-5)


def test_a_sweep_has_its_axes_then_the_problems_then_the_runs():
    options = {"bounds": BOX, "budget": 300, "runs": 2}
    found = jh.sweep(distance, "nrga", {"eta_rate": [0.0, 0.1]}, args=(jh.each(FEW),), **options)
    one = jh.minimize(distance, algorithm=jh.NRGA(eta_rate=0.1), args=(FEW[2],), **options)
    assert found.x.shape == (2, 3, 2, 3)
    np.testing.assert_allclose(found.x[1, 2], one.x, rtol=1e-7)


def test_each_problem_has_its_own_start_and_target():
    found = nearest(FEW, x0=jh.each(FEW + 0.5), target=jh.each([1.0, 1e-3, -1.0]))
    np.testing.assert_allclose(found.history.best[:, 0], 0.75)
    assert found.stop_reason.tolist() == ["target", "target", "budget"]
    assert found.evaluations[0] == 1 and 1 < found.evaluations[1] < 600


def test_one_side_of_one_bound_may_vary_and_may_fix_its_variable():
    found = jh.minimize(
        lambda x: ((x - 1) ** 2).sum(), [(0, jh.each([2, 0, 0.5])), (-5, 5)], "mts", budget=300, jit=False
    )
    np.testing.assert_allclose(found.x, [[1, 1], [0, 1], [0.5, 1]], atol=1e-5)


def test_shared_and_nested_arguments_arrive_as_they_were_given():
    def function(x, unit, data):
        assert unit == "mm"
        return distance(x, data["centre"]) + data["floor"]

    data = jh.each({"centre": FEW, "floor": [1.0, 2.0, 3.0]})
    found = jh.minimize(function, BOX, "mts", args=("mm", data), budget=600, jit=True)
    np.testing.assert_allclose(found.fun, [1, 2, 3])


def sample(fun, lower, upper, budget, seed):
    fun(np.random.default_rng(seed).uniform(lower, upper, (budget, len(lower))))


@pytest.mark.parametrize(
    "options",
    [
        {"vectorized": True, "function": lambda x, centre: ((x - centre) ** 2).sum(1)},
        {"workers": 2, "function": lambda x, centre: ((x - centre) ** 2).sum()},
        {"workers": map},
        {"algorithm": jh.Solver(sample, processes=1)},
    ],
    ids=["vectorized", "processes", "map", "solver"],
)
def test_python_gets_each_problems_data(options):
    found = nearest(FEW, budget=60, **options)
    for index, centre in enumerate(FEW):
        assert_row(found, index, alone(centre, options.get("algorithm", "mts"), budget=60, jit=False))


def test_data_may_be_a_mapped_file(tmp_path):
    np.save(tmp_path / "centres.npy", CENTRES.astype(">f8"))
    assert_same(nearest(np.load(tmp_path / "centres.npy", mmap_mode="r")), nearest(CENTRES))


@pytest.mark.parametrize(("dtype", "offset"), [("i4", 1_700_000_000), ("u2", 60_000)])
def test_narrow_integers_are_averaged_as_in_numpy(dtype, offset):
    counts = (np.array([[0, 1, 3], [1, 2, 4]]) + offset).astype(dtype)
    found = nearest(
        counts, bounds=[(-9, 9)], function=lambda x, y: (x[0] - (y.mean() - offset)) ** 2, jit=True
    )
    np.testing.assert_allclose(found.x[:, 0], [4 / 3, 7 / 3], atol=1e-6)


@pytest.mark.filterwarnings("ignore:A problem whose data holds NaN")
@pytest.mark.parametrize("jit", [True, False])
def test_nan_data_fails_its_own_problem_only(jit):
    def fussy(x, centre):
        return distance(x, centre if jit else np.asarray_chkfinite(centre))

    centres = FEW.copy()
    centres[1, 2] = np.nan
    found = nearest(centres, function=fussy, jit=jit)
    assert found.success.tolist() == [True, False, True] and found.stop_reason[1] == "no finite value"
    np.testing.assert_allclose(found.x[::2], FEW[::2], atol=1e-5)


def test_a_solver_that_raises_on_nan_loses_that_problem_only_and_says_so():
    def fussy(fun, lower, upper, budget, seed):
        np.asarray_chkfinite(fun(lower))

    with pytest.warns(UserWarning, match="holds NaN or infinity raised ValueError: array must not"):
        found = nearest([[1.0], [np.nan]], jh.Solver(fussy, processes=1))
    assert found.success.tolist() == [True, False]


def test_nan_in_the_data_does_not_hide_a_bug():
    with pytest.raises(KeyError):
        nearest([[np.nan]], function=lambda x, centre: {}["missing"], jit=False)


def test_an_error_says_in_which_problem_it_was_raised():
    with pytest.raises(ZeroDivisionError) as caught:
        nearest([1, 0], function=lambda x, n: 1 / int(n), jit=False)
    assert caught.value.__notes__[:2] == ["Raised at x = [5., 5., 5.].", "Raised in problem 1."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"args": (jh.each(FEW), jh.each(CENTRES))}, r"args\[1\] has 70 problems.*args\[0\] has 3"),
        ({"args": (jh.each({"a": FEW, "b": [1, 2]}),)}, r"args\[0\]\['b'\] has 2 problems"),
        ({"x0": jh.each(np.zeros((2, 3)))}, r"x0 has 2 problems.*args\[0\] has 3"),
        ({"target": jh.each([0, 1])}, "target has 2 problems"),
        ({"target": jh.each([0, np.nan, 1])}, "target of problem 1 is NaN"),
        ({"args": (jh.each(FEW[:0]),)}, r"no problems.*args\[0\]"),
        ({"args": (jh.each(3.0),)}, r"leading axis.*args\[0\]"),
        ({"args": (jh.each([[1, 2], [3]]),)}, r"args\[0\] must all have one shape"),
        ({"bounds": jh.each([BOX, BOX, BOX[:, ::-1]])}, "bounds of variable 0 of problem 2.*lower > upper"),
        ({"bounds": jh.each(BOX)}, r"bounds must have the shape \(problems, D, 2\)"),
        ({"x0": jh.each([[0, 0, 0], [0, 9, 0], [0, 0, 0]])}, "variable 1 of problem 1.*do not contain x0"),
        ({"budget": jh.each([1, 2, 3])}, "budget cannot hold jh.each"),
    ],
)
def test_bad_input_is_refused_by_name_and_index(options, message):
    with pytest.raises(ValueError, match=message):
        nearest(FEW, **options)


def test_progress_and_the_callback_cover_all_problems():
    shown, seen = [], []
    nearest(CENTRES, progress=lambda *counts: shown.append(counts), callback=lambda r: seen.append(r.fun))
    assert shown == sorted(shown) and shown[-1] == (70 * 600, 70 * 600)
    assert len(seen) == 100 and (np.diff(seen, axis=0) <= 0).all() and np.shape(seen) == (100, 70)


@pytest.mark.parametrize("jit", [True, False])
def test_a_paused_call_carries_on_to_the_same_end(tmp_path, jit):
    centres, options = CENTRES if jit else FEW, {"checkpoint": tmp_path / "paused.npz", "jit": jit}
    paused = nearest(centres, callback=lambda result: result.evaluations.min() > 100, **options)
    spent = []
    resumed = nearest(centres, progress=lambda done, _: spent.append(done), **options)
    assert (paused.stop_reason == "callback").all() and spent[0] == paused.evaluations.sum()
    assert_same(resumed, nearest(centres, jit=jit))


def test_a_checkpoint_of_other_data_is_kept_aside(tmp_path):
    nearest(FEW, checkpoint=tmp_path / "done.npz")
    with pytest.warns(UserWarning, match="other args"):
        found = nearest(FEW / 2, checkpoint=tmp_path / "done.npz")
    np.testing.assert_allclose(found.x, FEW / 2, atol=1e-5)
    assert (tmp_path / "done.npz.old1").exists()


@pytest.mark.parametrize(
    ("wrapped", "read"),
    [
        (lambda v: pd.DataFrame({"name": ["a"], "value": [v]}), lambda frame: frame["value"][0]),
        (lambda v: jh.each(pd.Series([str(v)])), float),
        (lambda v: SimpleNamespace(value=v), lambda holder: holder.value),
    ],
    ids=["frame", "text", "namespace"],
)
def test_a_checkpoint_notices_new_values_inside_objects(tmp_path, wrapped, read):
    def search(value):
        options = {"args": (wrapped(value),), "jit": False, "checkpoint": tmp_path / "done.npz"}
        return nearest(None, function=lambda x, data: distance(x, read(data)), **options)

    search(1.0)
    with pytest.warns(UserWarning, match="other args"):
        np.testing.assert_allclose(search(2.0).x, 2, atol=1e-5)


@pytest.mark.cpu
def test_finished_problems_leave_their_blocks():
    calls = []

    def counted(x, centre):
        jax.debug.callback(lambda _: calls.append(1), centre)
        return distance(x, jnp.asarray(centre))

    targets = np.where(np.arange(16) % 4, 1e9, -1)  # one problem of each block goes on
    options = {"target": jh.each(targets), "block_size": 4, "jit": True, "budget": 200}
    found = nearest(CENTRES[:16], function=counted, **options)
    assert len(calls) < 0.6 * 16 * 200  # of what the blocks would take if they stayed whole
    assert_row(found, 12, alone(CENTRES[12], budget=200))
