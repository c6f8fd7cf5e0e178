"""What only a real GPU shows. `test_accelerator.py` has what a CPU can stand in for."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import python

import jaxopt_heur as jh

pytestmark = pytest.mark.skipif(jax.default_backend() != "gpu", reason="needs a GPU")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [(), (64,)], ids=["vector", "matrix"])
def test_a_float32_product_is_not_rounded_in_a_batch(columns):
    random = np.random.default_rng(0)
    matrix, weights = (random.normal(size=shape).astype(np.float32) for shape in ((64, 32), (32, *columns)))

    def misfit(x, xp=jnp):
        return ((xp.matmul(matrix, (x * weights.T).T) - 1) ** 2).sum()

    result = jh.minimize(misfit, [(-1, 1)] * 32, "l-shade", dtype="float32", budget=5000, runs=8)
    np.testing.assert_allclose(result.fun, [misfit(x.astype(float), np) for x in result.x], rtol=5e-6)


def test_a_python_objective_leaves_the_memory_of_the_gpu_alone():
    code = """
import jax, jaxopt_heur as jh
function, box = lambda x: float(x @ x), [(-1, 1)] * 3
jh.minimize(function, box, "mts", budget=100)
optimizer = jh.Optimizer("mts", box, budget=100)
optimizer.tell([function(x) for x in optimizer.ask()])
print(jax.devices()[0].memory_stats()["num_allocs"])
"""
    assert json.loads(python(code).communicate()[0]) == 0


def test_two_processes_give_the_same_bits():
    code = """
import benchfns, jaxopt_heur as jh
print(jh.minimize(benchfns.get("cec2014", 9, 30), algorithm="l-srtde", runs=8, budget=9000).x.tolist())
"""
    twins = [python(code, JAX_ENABLE_COMPILATION_CACHE="false") for _ in range(2)]
    first, second = (json.loads(twin.communicate()[0]) for twin in twins)
    assert first == second


def test_a_narrow_call_leaves_the_gpu_and_a_wide_one_stays():
    code = """
import jax, jax.numpy as jnp, jaxopt_heur as jh
jax.config.update("jax_default_device", None)
weights, seen = jnp.ones((3, 3)), set()
bowl = lambda x: ((weights @ x - 1) ** 2).sum()
note = lambda _: seen.update(jnp.ones(1).devices())
narrow = jh.minimize(bowl, [(-1, 1)] * 3, "nrga", runs=20, callback=note)
line = jh.fit(lambda t, a: a * t, jnp.arange(4.0), jnp.arange(4.0), guess=[2.0])
weights = jnp.ones((10**6, 3))
wide = jh.minimize(bowl, [(-1, 1)] * 3, "nrga", budget=20_000)
assert narrow.fun.max() < 1e-6 and seen == {jax.devices()[0]}
print(narrow.device, line.device, wide.device == jax.devices()[0].device_kind)
"""
    assert python(code).communicate()[0].split() == ["cpu", "cpu", "True"]
