"""Models and data in the forms that people have."""

import collections
import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from fit_models import BOX, NAMED_BOX, TRUE, T, decay, noisy, numpy_decay

import jaxopt_heur as jh
from jaxopt_heur._numerics import kernel
from jaxopt_heur._runtime.compiling import machine
from jaxopt_heur._runtime.functions.derivatives import differentiated


def test_an_image_of_fits_with_voxels_that_fail_alone(tmp_path):
    curves = noisy(8, 10)
    expected = jh.fit(decay, T, curves.reshape(80, -1), NAMED_BOX)
    curves[0, 1], curves[0, 2, 2:], curves[0, 3, 5], curves[0, 4] = np.nan, np.nan, np.inf, 0
    np.save(tmp_path / "curves.npy", np.asfortranarray(curves))
    result = jh.fit(decay, T, np.load(tmp_path / "curves.npy", mmap_mode="r"), NAMED_BOX)
    reasons = ["converged", "too few points", "too few points", "no finite value", "converged"]
    assert result.stop_reason[0, :5].tolist() == reasons and result.success.sum() == 77
    assert np.isnan(result.params["rate"][0, 1:4]).all() and np.isinf(result.stderr["rate"][0, 1:5]).all()
    np.testing.assert_array_equal(result.params["rate"][1:].ravel(), expected.params["rate"][10:])
    assert result.covariance.shape == (8, 10, 3, 3) and result.at_bound["floor"].shape == (8, 10)
    predicted = result.predict([0, 1.0])
    assert predicted.shape == (8, 10, 2) and np.isnan(predicted[0, 1]).all()
    np.testing.assert_allclose(predicted[1:, :, 0], (result.params["height"] + result.params["floor"])[1:])
    assert str(result).startswith("80 fits (8 x 10): 77 converged, 2 too few points, 1 no finite value")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).params, result.params)


def test_each_fit_may_have_its_own_points_bounds_guess_and_sigma():
    stretch = np.linspace(1, 2, 6).reshape(2, 3)
    t, sigma = T * stretch[..., None], stretch[..., None] * np.linspace(1, 2, len(T))
    bounds = NAMED_BOX | {"rate": (0.05, jh.each(1.1 + 0 * stretch))}
    guess = {"height": jh.each(stretch), "rate": 1, "floor": 0}
    result = jh.fit(decay, jh.each(t), noisy(2, 3), bounds, guess=guess, sigma=sigma, search="local")
    assert result.at_bound["rate"].any() and not result.at_bound["rate"].all()
    for index in np.ndindex(2, 3):
        box = (0, 0.05, -2), (10, 1.1, 2)
        params, _ = scipy.optimize.curve_fit(
            numpy_decay, t[index], noisy(2, 3)[index], None, sigma[index], bounds=box
        )
        np.testing.assert_allclose(np.asarray(result.params)[index], params, rtol=1e-4)
        np.testing.assert_allclose(result.predict()[index], numpy_decay(t[index], *params), rtol=1e-4)
    failed = jh.fit(decay, T, noisy(2), BOX, guess=jh.each([TRUE, TRUE * np.nan]), search="local")
    assert failed.success.tolist() == [True, False]


def test_pandas_with_its_own_missing_values():
    frame = pd.DataFrame(noisy(3)).astype("Float64")
    frame.iloc[1, 4] = pd.NA
    expected = jh.fit(decay, T, frame.to_numpy(float, na_value=np.nan), BOX)
    np.testing.assert_array_equal(jh.fit(decay, pd.Series(T), frame, BOX).params, expected.params)
    assert expected.dof.tolist() == [29, 28, 29]


def test_a_model_of_an_image_with_nested_and_shaped_parameters():
    def spot(grid, centre, light, xp=jnp):
        return (
            light["peak"] * xp.exp(-((grid[0] - centre[0]) ** 2 + (grid[1] - centre[1]) ** 2) / 3)
            + light["dark"]
        )

    grid, centres = tuple(np.indices((7, 9))), np.array([[2.2, 6.1], [4.5, 3.3]])
    images = np.stack([spot(grid, centre, {"peak": 50, "dark": 3}, np) for centre in centres])
    bounds = {"centre": jh.Real(0, [6, 8], shape=(2,)), "light": {"peak": (0, 99), "dark": (0, 9)}}
    result = jh.fit(spot, grid, images, bounds)
    np.testing.assert_allclose(result.params["centre"], centres)
    np.testing.assert_allclose(result.params["light"]["dark"], 3)
    np.testing.assert_allclose(result.predict(grid), images)
    assert result.names == ("centre[0]", "centre[1]", "light.peak", "light.dark")
    assert [ax.get_title() for ax in jh.plots.fit(result, 1).axes[:3]] == ["data", "fit", "data − fit"]


@pytest.mark.parametrize("jit", [True, False])
def test_several_outputs_of_different_lengths(jit):
    def both(t, height, rate, floor):
        return decay(t[:20], height, rate, floor), decay(t[20:], height, rate, floor)

    y, sigma = noisy(2), np.repeat([0.1, 0.3], [20, 12])
    result = jh.fit(both, T, (y[:, :20], y[:, 20:]), guess=[1, 1, 0], sigma=(0.1, 0.3), jit=jit)
    params, covariance = scipy.optimize.curve_fit(numpy_decay, T, y[1], TRUE, sigma)
    np.testing.assert_allclose(result.params[1], params, rtol=1e-6)
    np.testing.assert_allclose(result.covariance[1], covariance, rtol=1e-4)
    assert [part.shape for part in result.predict()] == [(2, 20), (2, 12)]


@pytest.mark.parametrize("jit", [True, False])
def test_complex_data_is_fitted_in_both_parts(jit):
    def impedance(w, series, resistance, time):
        return series + resistance / (1 + 1j * w * time)

    def stacked(w, *params):
        return np.concatenate([impedance(w, *params).real, impedance(w, *params).imag])

    w, noise = np.logspace(0, 5, 30), np.random.default_rng(0).normal(size=60)
    y = stacked(w, 20, 150, 1e-3) + noise
    result = jh.fit(
        impedance, w, y[:30] + 1j * y[30:], [(0, 1e3), (0, 1e3), jh.Real(1e-8, 1, log=True)], jit=jit
    )
    params, covariance = scipy.optimize.curve_fit(stacked, w, y, [20, 150, 1e-3])
    np.testing.assert_allclose(result.params, params, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3)
    np.testing.assert_allclose(result.predict(w), impedance(w, *params), rtol=1e-6)


def test_a_model_in_numpy_gets_one_notice_and_stays_inside_its_bounds():
    seen = []

    def model(t, height, rate, floor):
        values = numpy_decay(t, height, rate, floor)
        seen.append(rate)
        return values

    with pytest.warns(UserWarning, match="called from Python.*jax.numpy") as notices:
        result = jh.fit(model, T, noisy(2), [(0, 10), (0.05, 1.1), (-2, 2)])
    assert len(notices) == 1 and notices[0].filename == __file__ and "Tracer" not in str(notices[0].message)
    assert result.success.all() and (min(seen) >= 0.05, max(seen)) == (True, 1.1)
    with pytest.raises(ValueError, match=r"cannot be compiled.*jax\.numpy"):
        jh.fit(numpy_decay, T, noisy(), BOX, jit=True)


def test_a_fault_in_the_model_is_raised_without_a_notice():
    with warnings.catch_warnings(action="error"), pytest.raises(NameError, match="hieght"):
        jh.least_squares(lambda x: hieght * x, [(0, 1)])  # noqa: F821


@pytest.mark.parametrize("forward", [True, False])
def test_a_model_that_integrates_an_ode(forward):
    diffrax = pytest.importorskip("diffrax")
    term = diffrax.ODETerm(lambda t, y, args: args[0] * (args[1] - y))
    options = {"stepsize_controller": diffrax.PIDController(1e-9, 1e-9), "saveat": diffrax.SaveAt(ts=T)}
    options |= {"adjoint": diffrax.ForwardMode()} if forward else {}

    def relaxation(t, height, rate, floor):
        start, args = jnp.asarray(height + floor), jnp.array([rate, floor])
        return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, 4, 0.1, start, args, **options).ys

    with warnings.catch_warnings(record=True, action="always") as notices:
        result = jh.fit(relaxation, T, noisy(), guess=[1, 1, 0])
    assert ["ForwardMode" in str(n.message) for n in notices if n.category is UserWarning] == [True] * (
        not forward
    )
    params, covariance = scipy.optimize.curve_fit(numpy_decay, T, noisy(), TRUE)
    assert result.success
    np.testing.assert_allclose(result.params, params, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3)


def test_zero_times_infinity_in_a_derivative_and_a_guess_where_there_is_none():
    def stretched(t, area, time, power, xp=jnp):
        return area / time * xp.exp(-((t / time) ** power))

    y = stretched(T, 3, 1.5, 0.6, np) + np.random.default_rng(0).normal(0, 0.01, len(T))
    params, covariance = scipy.optimize.curve_fit(
        lambda t, a, b, c: stretched(t, a, b, c, np), T, y, [3, 1.5, 0.6]
    )
    result = jh.fit(stretched, T, y, [(0, None)] * 3, guess=[1, 1, 0.5])
    np.testing.assert_allclose(result.params, params, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3)
    root = jh.fit(lambda t, a: jnp.sqrt(a) * t, T, 3 * T, [(0, None)], guess=[0])
    assert root.success and root.params == pytest.approx(9)


@pytest.mark.cpu
@pytest.mark.parametrize("name", ["sin", "cos", "log", "power"])
def test_a_kernels_own_functions_are_numpys(name):
    generator = np.random.default_rng(0)
    t = np.concatenate(
        [generator.normal(size=400) * 10.0 ** generator.uniform(-8, 6, 400), [0, np.inf, np.nan]]
    )
    exponents = np.resize([-3, 0, 0.5, 2, 2.7, 5, -0.3], len(t))

    def function(xp, x):
        return xp.power(x[0] * t, exponents) if name == "power" else getattr(xp, name)(x[0] * t)

    with jax.enable_x64(True), np.errstate(all="ignore"):
        model = differentiated(jax.make_jaxpr(lambda x: function(jnp, x))(np.ones(1)), None)
        program = kernel.Program(lambda model, x: model(x)[0])
        found, expected = program(model, np.ones(1)), function(np, np.ones(1))
    assert program.is_kernel
    np.testing.assert_allclose(found, expected, rtol=2e-14 if name == "power" else 1e-15)


def test_many_variables():
    generator = np.random.default_rng(0)
    matrix, x = generator.normal(size=(60, 25)), generator.normal(size=25)
    result = jh.least_squares(
        lambda p: jnp.tanh(matrix @ p / 5) - np.tanh(matrix @ x / 5), guess=np.zeros(25)
    )
    np.testing.assert_allclose(result.params, x, atol=1e-9)


def test_an_accelerators_schedule_gives_the_same_fits(monkeypatch):
    box = [(0, 10), (0.05, 1.2), (-2, 2)]
    expected = jh.fit(decay, T, noisy(70), box)
    monkeypatch.setattr(machine, "is_accelerator", lambda device: True)
    result = jh.fit(decay, T, noisy(70), box)
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-6)
    np.testing.assert_allclose(result.stderr, expected.stderr, rtol=1e-6)
    np.testing.assert_array_equal(result.at_bound, expected.at_bound)


def test_the_plots_show_the_data_the_curve_and_the_maps():
    curves = noisy(8, 10)
    result = jh.fit(decay, T, curves, NAMED_BOX)
    top, bottom = jh.plots.fit(result, (2, 3)).axes
    params = np.asarray(result.params)[2, 3]
    np.testing.assert_array_equal(top.lines[0].get_ydata(), curves[2, 3])
    np.testing.assert_allclose(top.lines[1].get_ydata(), numpy_decay(top.lines[1].get_xdata(), *params))
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), curves[2, 3] - numpy_decay(T, *params))
    maps = {ax.get_title(): ax.images[0].get_array() for ax in jh.plots.fit(result).axes if ax.images}
    np.testing.assert_array_equal(maps["rate"], result.params["rate"])
    np.testing.assert_array_equal(maps["stderr of floor"], result.stderr["floor"])
    np.testing.assert_array_equal(jh.plots.fit(result, 1).axes[0].lines[0].get_ydata(), maps["height"][1])
    with pytest.raises(ValueError, match=r"not among fits of the shape \(8, 10\)"):
        jh.plots.fit(result, (8, 0))


def test_named_outputs_group_indices_and_a_constant():
    def named(t, a, b):
        return collections.OrderedDict(z=a * t, b=b * t)

    assert jh.fit(named, T, {"z": 2 * T, "b": 5 * T}, guess=[1, 1], jit=False).params == pytest.approx([2, 5])
    group = np.arange(len(T)) % 2
    slopes = jh.fit(lambda t, a: a[t[1]] * t[0], (T, group), T * (1 + group), guess={"a": [0, 0]}, jit=False)
    assert slopes.params["a"] == pytest.approx([1, 2])
    assert jh.fit(lambda t, c: c, (T, T), T, guess=[0], jit=False).params == pytest.approx([2])
