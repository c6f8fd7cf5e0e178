"""Parameters, costs and errors, against SciPy's and against simulation."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from fit_models import BOX, NAMED_BOX, TRUE, T, decay, noisy, numpy_decay

import jaxopt_heur as jh

TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "3-point"}
SIGMA = np.linspace(0.02, 0.1, len(T))


def by_scipy(y, t=T, bounds=BOX, **options):
    start = np.clip(TRUE, *np.transpose(bounds))
    return scipy.optimize.curve_fit(numpy_decay, t, y, start, bounds=np.transpose(bounds), **TIGHT, **options)


def assert_agrees(result, params, covariance):
    np.testing.assert_allclose(np.asarray(result.params), params, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(np.asarray(result.stderr), np.sqrt(np.diag(covariance)), rtol=1e-4)
    assert result.success


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": SIGMA},
        {"sigma": SIGMA, "absolute_sigma": True},
        {"sigma": 0.01 * 0.6 ** abs(np.subtract.outer(range(32), range(32))), "absolute_sigma": True},
    ],
    ids=["plain", "weights", "absolute", "covariance"],
)
def test_a_fit_agrees_with_curve_fit(options, jit):
    y = noisy()
    assert_agrees(jh.fit(decay, T, y, NAMED_BOX, jit=jit, **options), *by_scipy(y, **options))


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_a_robust_fit_agrees_with_scipy(loss):
    y = noisy()
    y[[3, 17]] += 4
    options = {"loss": loss, "f_scale": 1.5}
    result = jh.fit(decay, T, y, BOX, sigma=SIGMA, **options)
    assert_agrees(result, *by_scipy(y, sigma=SIGMA, **options))
    theirs = scipy.optimize.least_squares(
        lambda p: (numpy_decay(T, *p) - y) / SIGMA, result.params, **options
    )
    assert result.cost == pytest.approx(2 * theirs.cost, rel=1e-9)


def test_missing_points_are_left_out():
    y, kept = noisy(), np.arange(len(T)) % 5 > 0
    expected = by_scipy(y[kept], T[kept], sigma=SIGMA[kept])
    for t, data, sigma in [
        (T, np.where(kept, y, np.nan), np.where(kept, SIGMA, 0)),
        (T, np.ma.array(y + 99 * ~kept, mask=~kept), SIGMA),
        (T, y + 99 * ~kept, np.ma.array(SIGMA, mask=~kept)),
        (np.where(kept, T, np.nan), y, SIGMA),
    ]:
        result = jh.fit(decay, t, data, BOX, sigma=sigma)
        assert_agrees(result, *expected)
        assert result.dof == kept.sum() - 3


def test_a_parameter_on_a_bound_is_exactly_there_and_flagged():
    box = [(0, 10), (0.05, 1.1), (-2, 2)]
    result = jh.fit(decay, T, noisy(), box)
    assert_agrees(result, *by_scipy(noisy(), bounds=box))
    assert result.params[1] == 1.1 and result.at_bound.tolist() == [False, True, False]
    assert "at a bound" in str(result).splitlines()[3]


def test_a_log_scale_changes_neither_the_answer_nor_its_errors():
    result = jh.fit(decay, T, noisy(), NAMED_BOX | {"rate": jh.Real(1e-6, 1e4, log=True)})
    assert_agrees(result, *by_scipy(noisy()))


def test_a_fixed_parameter_has_no_error_and_costs_no_degree_of_freedom():
    result = jh.fit(decay, T, noisy(), NAMED_BOX | {"floor": 0.5})
    params, covariance = scipy.optimize.curve_fit(lambda t, *p: numpy_decay(t, *p, 0.5), T, noisy(), TRUE[:2])
    assert_agrees(result, [*params, 0.5], np.pad(covariance, (0, 1)))
    assert not np.any(result.at_bound) and "fixed" in str(result)


@pytest.mark.parametrize("jit", [True, False])
def test_parameters_that_the_data_cannot_tell_apart_have_infinite_errors(jit):
    def twice(t, a, b, rate, floor, unused):
        return decay(t, a * b, rate, floor)

    result = jh.fit(twice, T, noisy(), guess=[1, 2, 1, 0, 7], jit=jit)
    params, covariance = by_scipy(noisy())
    assert result.success and np.isinf(result.stderr).tolist() == [True, True, False, False, True]
    assert result.params[0] * result.params[1] == pytest.approx(params[0])
    np.testing.assert_allclose(result.stderr[2:4] ** 2 * result.dof, np.diag(covariance)[1:] * 29, rtol=1e-3)


def test_as_many_points_as_parameters_leave_the_errors_unknown():
    y = np.where(np.isin(np.arange(32), (0, 8, 31)), noisy(), np.nan)
    result = jh.fit(decay, T, y, BOX)
    assert result.success and result.cost < 1e-20 and np.isinf(result.stderr).all()
    assert np.isfinite(jh.fit(decay, T, y, BOX, sigma=0.05, absolute_sigma=True).stderr).all()


def covered(result, truth):
    return (abs(result.params - truth) < 1.96 * result.stderr).mean(axis=0)


def test_intervals_cover_the_truth_95_times_in_100():
    assert covered(jh.fit(decay, T, noisy(4000), BOX), TRUE) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("truth", [(500, 1.2, 20), (30, 1.2, 1)])
def test_counts_are_fitted_by_their_likelihood(truth):
    counts = np.random.default_rng(0).poisson(numpy_decay(T, *truth), (4000, len(T))).astype(np.uint16)
    result = jh.fit(decay, T, counts, [(0, 2000), (0.05, 5), (0, 100)], loss="poisson")
    assert result.success.all() and covered(result, truth) == pytest.approx(0.95, abs=0.02)

    def deviance(params):
        return 2 * scipy.special.kl_div(counts[0].astype(float), numpy_decay(T, *params)).sum()

    best = scipy.optimize.minimize(deviance, truth, method="Nelder-Mead", bounds=[(0, None)] * 3, tol=1e-10)
    np.testing.assert_allclose(result.params[0], best.x, rtol=1e-5)
    assert result.cost[0] == pytest.approx(best.fun, rel=1e-10)


def test_least_squares_agrees_with_scipy_for_each_problem():
    def residuals(x, t, y):
        return decay(t, *x) - y

    curves = noisy(3)
    result = jh.least_squares(residuals, BOX, args=(T, jh.each(curves)))
    for y, params, covariance in zip(curves, result.params, result.covariance, strict=True):
        expected = by_scipy(y)
        np.testing.assert_allclose(params, expected[0], rtol=1e-6)
        np.testing.assert_allclose(covariance, expected[1], rtol=1e-4)


def peak(t, height, centre, width, floor):
    return height * jnp.exp(-0.5 * ((t - centre) / width) ** 2) + floor


def test_flat_data_does_not_place_a_peak():
    result = jh.fit(peak, T, np.arange(70)[:, None] + 0 * T, [(0, 100), (0, 4), (0.1, 2), (-500, 500)])
    assert np.isinf(result.stderr[:, 1:3]).all()
    assert "fixed" not in str(jh.fit(decay, T, 0 * T, BOX))


def test_counts_with_hardly_any_background():
    t, truth = np.linspace(0, 50, 100), (10, 20, 1.5, 0.01)
    counts = np.random.default_rng(0).poisson(np.asarray(peak(t, *truth)), (400, len(t)))
    bounded = jh.fit(peak, t, counts, [(0, 50), (0, 50), (0.5, 5), (0, 5)], loss="poisson")
    assert bounded.success.all() and covered(bounded, truth)[3] > 0.93
    free = jh.fit(peak, t, counts, guess=[5, 19, 2.5, 0.5], loss="poisson")
    assert free.success.all()
    np.testing.assert_allclose(free.cost, bounded.cost, atol=0.2)


def test_a_log_scaled_parameter_ends_exactly_on_its_bound():
    lower = np.linspace(2, 3, 70)
    result = jh.fit(decay, T, noisy(), NAMED_BOX | {"rate": jh.Real(jh.each(lower), 1e3, log=True)})
    assert (result.params["rate"] == lower).all() and result.at_bound["rate"].all()
