"""Batches of NumPy points, which skip the zeros of the official matrices."""

import jax
import minionpy
import numpy as np
import pytest

import benchfns
from benchfns import _columns, _elementary, _host


@pytest.fixture
def formulas_in_columns(monkeypatch):
    compile, used = _host._compiled_in_columns, []
    monkeypatch.setattr(
        _host, "_compiled_in_columns", lambda formula: used.append(formula) or compile(formula)
    )
    return used


# No matrix, points read twice, a product, variables without effect, cyclic groups, and a composition.
@pytest.mark.parametrize(("function", "dim"), [(6, 10), (7, 30), (20, 30), (14, 30), (19, 50), (22, 30)])
@pytest.mark.cpu
def test_values_and_nan(function, dim, formulas_in_columns):
    problem = benchfns.get("cec2017", function, dim)
    x = np.random.default_rng(function).uniform(-100, 100, (8, dim))
    x = np.vstack([x, problem.x_opt + 1e-5 * x, problem.x_opt])
    expected = np.array(minionpy.CEC2017Functions(function, dim)(x)) - problem.f_opt
    assert problem.error(x) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert np.isnan(problem.error(np.where(np.eye(dim), np.nan, 0.5))[:dim]).all()
    assert formulas_in_columns


def test_dense_matrices_keep_the_dense_product(formulas_in_columns):
    problem = benchfns.get("cec2017", 1, 10, instance=1)
    assert not problem.error([problem.x_opt] * 2).any() and not formulas_in_columns


def test_a_sparse_matrix_holds_every_entry_and_reads_every_variable():
    random = np.random.default_rng(0)
    for _ in range(20):
        matrix = random.normal(size=(20, 24)) * (random.random((20, 24)) < 0.1)
        rows, values = _columns.with_sparse_matrices({"matrix": matrix}, 20)["matrix"]
        restored = np.zeros_like(matrix)
        np.put_along_axis(restored[:, : rows.shape[1]], rows, values, 0)
        np.testing.assert_array_equal(restored, matrix)
        assert set(rows.flat) == set(range(20))


def test_logarithm_and_its_derivative():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 999), [1, np.inf, np.nan]])
    with jax.enable_x64(True):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(_elementary.log)))(x)
    np.testing.assert_allclose(values, np.log(x), rtol=1e-15)
    np.testing.assert_allclose(slopes, 1 / x, rtol=1e-15)
