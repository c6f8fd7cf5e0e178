"""Our compiler options must not change what a user's code computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from support import BOX

import jaxopt_heur as jh
from jaxopt_heur._numerics import kernel

# Each takes NumPy or its twin, and two arrays of numbers between 0 and 1.
IN_A_KERNEL = {
    **{
        name: lambda xp, a, b, name=name: getattr(xp, name)(a)
        for name in ("cos", "exp", "exp2", "expm1", "log", "log1p", "sin", "sqrt", "square", "tan", "tanh")
    },
    **{
        name: lambda xp, a, b, name=name: getattr(xp, name)(8 * a - 4)
        for name in ("abs", "ceil", "floor", "negative", "round", "sign", "isfinite")
    },
    **{
        name: lambda xp, a, b, name=name: getattr(xp, name)(a, b)
        for name in ("add", "subtract", "divide", "arctan2", "fmod", "maximum", "minimum", "power", "dot")
    },
    **{
        name: lambda xp, a, b, name=name: getattr(xp, name)(a + 0.5)
        for name in ("argmax", "argmin", "max", "min", "prod", "sum")
    },
    "arctan2 of one": lambda xp, a, b: xp.arctan2(a, 1),
    "cube": lambda xp, a, b: a**3,
    "choice": lambda xp, a, b: xp.where(a < b, xp.clip(a, 0.3, 0.6), b[::-1]),
    "erfinv": lambda xp, a, b: (special if xp is np else jax.scipy.special).erfinv(a),
    "expit": lambda xp, a, b: (special if xp is np else jax.scipy.special).expit(a),
    "rsqrt": lambda xp, a, b: a**-0.5 if xp is np else jax.lax.rsqrt(a),
}
OUTSIDE = {
    name: lambda xp, a, b, name=name: getattr(xp, name)(a)
    for name in ("arctan", "arcsin", "arccos", "arcsinh", "arctanh", "sinh", "cosh", "cbrt", "sort", "cumsum")
} | IN_A_KERNEL


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("operations", [IN_A_KERNEL, OUTSIDE], ids=["in a kernel", "outside"])
def test_each_operation_agrees_with_numpy(operations, dtype):
    random = np.random.default_rng(0)
    pairs = [tuple(random.uniform(0.05, 0.95, (2, length)).astype(dtype)) for length in (3, 40, 259)]

    def of_all(xp, pairs):
        return {name: [operation(xp, *pair) for pair in pairs] for name, operation in operations.items()}

    program = kernel.Program(lambda pairs: of_all(jnp, pairs))
    with jax.enable_x64(True):
        found = program(pairs)
    assert program.is_kernel == (operations is IN_A_KERNEL)
    for name, expected in of_all(np, pairs).items():
        for ours, right in zip(found[name], expected, strict=True):
            np.testing.assert_allclose(ours, right, rtol=100 * np.finfo(dtype).eps, err_msg=name)


class Angles(jh.Strategy):
    def init(self, key, task):
        return jnp.ones(40)

    def ask(self, key, state, task):
        return task.lower[None], state

    def tell(self, key, state, points, values, task):
        return jnp.arctan(state)

    def diagnostics(self, state, task):
        return {"least": state.min(), "most": state.max()}


@pytest.mark.parametrize("jit", [True, False])
def test_arctan_in_a_strategy(jit):
    found = jh.minimize(jnp.sum, BOX, Angles(), budget=1, jit=jit).diagnostics
    assert [found["least"], found["most"]] == pytest.approx([np.pi / 4] * 2)
