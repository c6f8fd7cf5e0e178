"""What each part of the search with gradients is there for. Above 100 variables it has no CMA-ES."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxopt_heur as jh

DIM = 120
BOX = np.tile([-5.0, 5.0], (DIM, 1))
RANDOM = np.random.default_rng(0)
ROTATION, SHIFT = np.linalg.qr(RANDOM.normal(size=(DIM, DIM)))[0], RANDOM.uniform(-3, 3, DIM)


def test_a_descent_against_bounds_keeps_up_with_l_bfgs_b():
    hessian = ROTATION.T @ np.diag(np.geomspace(1, 1e4, DIM)) @ ROTATION

    def bowl(x):
        return (x - 2.2 * SHIFT) @ hessian @ (x - 2.2 * SHIFT) / 2

    def slope(x):
        return hessian @ (x - 2.2 * SHIFT)

    theirs = optimize.minimize(bowl, 0 * SHIFT, jac=slope, bounds=BOX, options={"ftol": 1e-13, "gtol": 0})
    ours = jh.minimize(bowl, BOX, gradient=slope, jit=False, x0=0 * SHIFT, budget=2 * theirs.nfev)
    assert ours.fun <= theirs.fun * (1 + 1e-12) and (abs(theirs.x) == 5).sum() > 10
    np.testing.assert_array_equal(ours.at_bound, abs(theirs.x) == 5)


def test_smoothing_sees_through_ripples_that_no_variable_follows():
    def rippled(x):
        z = ROTATION @ (x - SHIFT)
        return (z**2 + 10 * jnp.sin(3 * z) ** 2).sum()

    assert (jh.minimize(rippled, BOX, gradient=True, budget=6000, runs=3).fun < DIM).all()  # else 2·DIM


def test_jumps_of_a_few_variables_find_the_narrow_well_of_each():
    def wells(x):
        return ((x + 2) ** 2 / 30 - 1.5 * jnp.exp(-4 * (x - 3.5) ** 2)).sum()

    assert (jh.minimize(wells, BOX, gradient=True, budget=60_000, runs=2).x > 3).mean() > 0.5  # else 0.37


@pytest.mark.filterwarnings("ignore:The gradient does not match")
def test_cma_es_takes_over_where_the_gradient_says_nothing():
    def stairs(x):
        return jnp.floor(1e6 * ((ROTATION[:8, :8] @ (x - SHIFT[:8])) ** 2).sum())

    assert (jh.minimize(stairs, BOX[:8], gradient=True, budget=40_000, runs=3).fun == 0).all()
