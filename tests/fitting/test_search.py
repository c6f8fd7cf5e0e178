"""The descent and the global search, on certified and on rugged problems."""

import functools

import jax.numpy as jnp
import nist
import numpy as np
import pytest
from fit_models import BOX, T, decay, noisy

import jaxopt_heur as jh


# `scripts/benchmark.py nist` has all 27. These need, in turn: damping of a variable that has lost its effect,
# full precision with large residuals, mending in a valley, and caution before that valley.
@pytest.mark.parametrize("name", ["BoxBOD", "ENSO", "MGH10", "MGH17"])
def test_certified_values_from_both_official_starts(name):
    data = nist.read(name)
    result = jh.fit(functools.partial(nist.MODELS[name], jnp), data.x, data.y, guess=jh.each(data.starts))
    assert result.success.all()
    assert nist.digits(result.params, data.params) >= 6 and nist.digits(result.stderr, data.stderr) >= 4


@pytest.mark.parametrize("name", ["Hahn1", "Nelson", "Thurber"])
def test_certified_values_by_finite_differences(name):
    data = nist.read(name)
    result = jh.fit(functools.partial(nist.MODELS[name], np), data.x, data.y, guess=data.starts[0], jit=False)
    assert nist.digits(result.params, data.params) >= 6 and nist.digits(result.stderr, data.stderr) >= 4


def test_the_certified_minimum_from_a_wide_box():
    data = nist.read("MGH17")
    model = functools.partial(nist.MODELS["MGH17"], jnp)
    assert all(data.is_minimum(jh.fit(model, data.x, data.y, data.wide_box, seed=s).cost) for s in range(5))


WAVE_BOX = [(0, 5), (0.5, 20), (-np.pi, np.pi)] * 2
X = np.linspace(0, 4, 64)


def waves(t, *p, xp=jnp):
    return p[0] * xp.sin(p[1] * t + p[2]) + p[3] * xp.sin(p[4] * t + p[5])


@functools.cache
def two_waves():
    generator = np.random.default_rng(1)
    truths = generator.uniform([1, 2, -3, 0.4, 12, -3], [3, 9, 3, 1, 19, 3], (300, 6))
    curves = waves(X, *truths.T[..., None], xp=np) + generator.normal(0, 0.1, (300, len(X)))
    return curves, jh.fit(waves, X, curves, WAVE_BOX, guess=jh.each(truths), search="local").cost


def test_a_rugged_model_needs_no_guess_and_more_effort_finds_more():
    curves, least = two_waves()
    little, usual = (jh.fit(waves, X, curves, WAVE_BOX, effort=effort) for effort in (0.02, 1))
    assert (usual.cost <= 1.001 * least).mean() >= 0.99
    assert np.median(usual.evaluations) < 1000
    assert (little.cost <= 1.001 * least).mean() < 0.95


def test_the_next_fringe_along_is_tried():
    def fringes(t, height, centre, width, frequency, xp=jnp):
        return height * xp.exp(-(((t - centre) / width) ** 2)) * xp.cos(frequency * (t - centre)) ** 2

    generator, t = np.random.default_rng(0), np.linspace(-5, 5, 128)
    truths = generator.uniform([1, -2, 1.5, 3], [5, 2, 3, 8], (500, 4))
    curves = fringes(t, *truths.T[..., None], xp=np) + generator.normal(0, 0.03, (500, len(t)))
    result = jh.fit(fringes, t, curves, [(0, 10), (-4, 4), (0.5, 5), (0.5, 10)])
    assert (abs(result.params - truths)[:, 1] < 0.05).mean() >= 0.99


def test_a_fit_gets_what_it_would_alone():
    curves, _ = two_waves()
    together, reversed_ = (jh.fit(waves, X, rows, WAVE_BOX) for rows in (curves, curves[::-1]))
    np.testing.assert_array_equal(together.params, reversed_.params[::-1])
    np.testing.assert_array_equal(together.evaluations, reversed_.evaluations[::-1])


def test_an_easy_fit_costs_little():
    assert jh.fit(decay, T, noisy(100), BOX).evaluations.mean() < 30
    assert jh.fit(decay, T, noisy(), BOX, guess=[4, 1, 0], search="local").evaluations < 10


def test_a_population_finds_what_has_no_slopes():
    """Each step of the staircase is flat, and samples alone would need millions to hit the lowest."""

    def stairs(x):
        return jnp.cumsum(jnp.round(x) - jnp.array([3, -17, 40, 8, -31]))[jnp.arange(40) // 8]

    result = jh.least_squares(stairs, [(-50, 50)] * 5)
    assert result.cost == 0 and np.isinf(result.stderr).all()


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("search", ["global", "local"])
def test_units_change_no_conclusion(search, jit):
    def in_units(of_y, of_t):
        units = np.array([of_y, 1 / of_t, of_y])
        options = {"guess": [1, 3, 0] * units, "search": search, "jit": jit}
        result = jh.fit(decay, T * of_t, noisy() * of_y, np.array(BOX) * units[:, None], **options)
        assert result.success
        return [*result.params / units, *result.stderr / units, result.cost / of_y**2]

    for units in [(1e-30, 1e12), (1e25, 1e-15)]:
        np.testing.assert_allclose(in_units(*units), in_units(1, 1), rtol=1e-6)


@pytest.mark.parametrize("jit", [True, False])
def test_a_peak_at_a_time_stamp_keeps_its_digits(jit):
    def peak(t, height, centre, width):
        return height * jnp.exp(-(((t - centre) / width) ** 2))

    y = 3 * np.exp(-(((T - 1.7) / 0.5) ** 2)) + np.random.default_rng(0).normal(0, 0.05, len(T))
    near, far = (jh.fit(peak, T + zero, y, guess=[2, zero + 1.5, 1], jit=jit) for zero in (0, 1.7e9))
    assert far.success
    np.testing.assert_allclose(far.params - [0, 1.7e9, 0], near.params, rtol=1e-5)
    np.testing.assert_allclose(far.stderr, near.stderr, rtol=1e-3)


def test_a_kink_that_stops_the_descent_is_no_success():
    result = jh.least_squares(
        lambda x: jnp.stack([1 + 5 * abs(x[0] - x[1]), x[0] + x[1] - 9]), guess=[0.3, 0]
    )
    assert result.stop_reason == "stalled" and not result.success and result.cost > 1 + 1e-6


@pytest.mark.parametrize("upper", [1e7, 1e20])
def test_a_bound_that_is_meant_as_none(upper):
    result = jh.fit(decay, T, noisy(100), [(0, upper), (0, upper), (-upper, upper)])
    np.testing.assert_allclose(result.params, jh.fit(decay, T, noisy(100), BOX).params, rtol=1e-5)


def test_a_parameter_that_some_fits_fix_is_searched_in_the_others():
    frequency, fits = np.linspace(3, 20, 101), np.arange(101)
    lower, upper = (np.where(fits % 50 == 0, frequency, side) for side in (1, 22))
    lower[7] = np.nan
    bounds = [(0, 5), (jh.each(lower), jh.each(upper))]
    result = jh.fit(lambda t, a, w: a * jnp.cos(w * t), X, np.cos(frequency[:, None] * X), bounds)
    np.testing.assert_allclose(result.params[:, 1], np.where(fits == 7, np.nan, frequency))
    assert result.success.sum() == 100
