"""`functional.minimize` inside the caller's own transformations."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, CENTRE, python

import jaxopt_heur as jh


def distance(x, centre):
    return ((x - centre) ** 2).sum()


def nearest(bounds, centre, **options):
    return jh.functional.minimize(
        distance, bounds, jax.random.key(0), "mts", budget=600, args=(centre,), **options
    )


def test_bounds_data_start_and_target_may_be_traced():
    boxes = np.stack([BOX, BOX / 5, BOX, BOX[:, ::-1]])
    starts, targets = np.array([[0, 0, 0], [9, 9, 9], CENTRE, [0, 0, 0]]), np.array([-1, -1, 0.5, -1])
    solve = jax.jit(jax.vmap(lambda box, centre, x0, target: nearest(box, centre, x0=x0, target=target)))
    with jax.enable_x64(True):
        best = jax.device_get(solve(boxes, np.tile(CENTRE, (4, 1)), starts, targets))
    np.testing.assert_allclose(best.x[:3], [CENTRE, [1, -1, 1], CENTRE], atol=1e-5)
    assert best.evaluations.tolist() == [600, 600, 1, 0] and np.isnan(best.fun[3])


def test_the_precision_follows_jax():
    best = jax.jit(nearest)(BOX, CENTRE)
    assert best.x.dtype == jnp.float32
    np.testing.assert_allclose(best.x, CENTRE, atol=1e-3)


@pytest.mark.parametrize("is_accelerator", [False, True])
def test_it_runs_under_shard_map(is_accelerator):
    code = f"""
import runpy, jax, numpy as np
from jaxopt_heur._runtime.compiling import machine
machine.is_accelerator = lambda _: {is_accelerator}
nearest = runpy.run_path({__file__!r})["nearest"]
mesh, rows = jax.sharding.Mesh(np.array(jax.devices("cpu")), "problems"), jax.P("problems")
solve = jax.vmap(lambda centre: nearest([(-5, 5)], centre).x)
print(jax.jit(jax.shard_map(solve, mesh=mesh, in_specs=rows, out_specs=rows))(np.arange(4.0)).tolist())
"""
    found = json.loads(python(code, JAX_NUM_CPU_DEVICES="2").communicate()[0])
    np.testing.assert_allclose(found, np.arange(4)[:, None], atol=1e-3)


def test_each_is_refused_with_the_way_that_works():
    with pytest.raises(ValueError, match=r"args cannot hold jh\.each.*jax\.vmap"):
        nearest(BOX, jh.each(np.eye(3)))
