"""`tol` ends a search that has converged, and no other."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, CENTRE, assert_same, bowl

import jaxopt_heur as jh


def lifted_bowl(x):
    return bowl(x) + 1


@pytest.mark.parametrize("name", ["auto", "l-shade", "cma-es", "mts"])
def test_a_search_ends_once_it_has_converged(name):
    result = jh.minimize(lifted_bowl, BOX, name, tol=1e-8, jit=False)
    assert result.stop_reason == "converged" and result.success
    assert result.evaluations < 15_000 and result.fun - 1 < 1e-6


def test_a_named_algorithm_keeps_its_path_and_a_looser_tolerance_ends_it_sooner():
    loose, tight, none = (
        jh.minimize(lifted_bowl, BOX, "cma-es", tol=tol, jit=False, budget=3000) for tol in (1e-3, 1e-8, None)
    )
    assert loose.evaluations < tight.evaluations < none.evaluations
    early = none.history.evaluations <= tight.evaluations
    np.testing.assert_array_equal(tight.history.best[early], none.history.best[early])


def test_the_units_of_the_value_do_not_matter():
    plain, scaled = (
        jh.minimize(lambda x, unit: unit * lifted_bowl(x), BOX, "l-shade", args=(unit,), tol=1e-6, jit=False)
        for unit in (1.0, 2.0**-60)
    )
    assert plain.evaluations == scaled.evaluations < 30_000


def test_auto_does_not_take_one_local_minimum_for_the_answer():
    def rugged(x, centre):
        return ((x - centre) ** 2 + 10 * (1 - jnp.cos(2 * np.pi * (x - centre)))).sum()

    centres = np.random.default_rng(0).uniform(-4, 4, (40, 2))
    result = jh.minimize(rugged, BOX[:2], args=(jh.each(centres),), tol=1e-6)
    converged = result.stop_reason == "converged"
    assert converged.mean() > 0.8 and (result.fun[converged] < 1e-4).mean() > 0.9
    assert (result.diagnostics["agreeing_starts"][converged] == 3).all()


def test_a_function_without_a_finite_value_never_converges():
    result = jh.minimize(lambda x: np.nan, BOX, "mts", tol=0.1, budget=500, jit=False)
    assert result.stop_reason == "no finite value" and result.evaluations == 500


def test_a_paused_search_converges_where_an_unbroken_one_does(tmp_path):
    options = {"bounds": BOX, "algorithm": "mts", "tol": 1e-8, "jit": False, "budget": 3000}
    jh.minimize(lifted_bowl, checkpoint=tmp_path / "c.npz", callback=lambda _: True, **options)
    resumed = jh.minimize(lifted_bowl, checkpoint=tmp_path / "c.npz", **options)
    assert_same(resumed, jh.minimize(lifted_bowl, **options))
    assert resumed.stop_reason == "converged"
    np.testing.assert_allclose(resumed.x, CENTRE, atol=1e-3)


@pytest.mark.parametrize("tol", [-1, 2, np.nan, "tight"])
def test_a_tolerance_out_of_range_is_refused(tol):
    with pytest.raises(ValueError, match="tol"):
        jh.minimize(bowl, BOX, tol=tol)
