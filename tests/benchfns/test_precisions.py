"""One NumPy array in 32-bit and 64-bit work, which JAX 0.10 to 0.12 confuse."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import benchfns
import jaxopt_heur as jh


def test_a_problem_serves_both_precisions_in_turn():
    problem, x = benchfns.get("cec2014", 3, 10, instance=77), np.linspace(-50, 50, 10)
    compiled = jax.jit(lambda x: problem(x))
    single, exact = compiled(x), problem(x)
    with jax.enable_x64(True):
        assert float(compiled(x)) == pytest.approx(exact, rel=1e-13)
    assert single.dtype == np.float32 and single == pytest.approx(exact, rel=1e-5)


def test_a_change_in_place_is_seen_while_a_trace_holds_the_array():
    data = np.ones(3)

    def distance(x):
        return jnp.sum((x - data) ** 2)

    held = jax.make_jaxpr(distance)(np.ones(3))
    for value in (2.1, 0.7):
        data[:] = value
        found = jh.minimize(distance, [(-5, 5)] * 3, "mts", budget=3000, jit=True)
        assert found.x == pytest.approx(data, abs=1e-12)
    assert len(held.consts) == 1


def test_a_trace_of_the_users_own_reads_a_large_array_once():
    jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, "mts", budget=3000)
    data = np.ones(10**6)
    tracemalloc.start()
    try:
        held = jax.make_jaxpr(lambda x: [jax.lax.add(x, data) for _ in range(5)])(data.astype(np.float32))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(held.consts) == 1 and peak < 1.2 * data.nbytes  # the argument and one copy, in 32 bits
