"""Compiles a whole loop into one CPU kernel.

XLA's CPU runtime launches each fused operation by itself, which costs more than a step of a search
does, and its thread pool gets in the way of ours. XLA compiles a call tagged `xla_cpu_small_call`
into a single function instead. That emitter lacks sorts, scatters and library calls, so only code
made of the operations below is tagged; the rest runs in the ordinary way.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import jax
import numpy as np
from jax import lax
from jax.extend import core

from jaxopt_heur._numerics import flow, keys, tags

# JAX 0.10 moved this function.
inner_jaxprs = cast(Any, core if hasattr(core, "jaxprs_in_params") else jax.core).jaxprs_in_params

_TAG = "xla_cpu_small_call"
_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # library fusions cannot go inside a kernel
    "xla_cpu_multi_thread_eigen": False,  # small matrix products are then emitted inline
    # The first two split loops that are best left whole; the last would make `when` unconditional.
    "xla_disable_hlo_passes": (
        "cpu-parallel-task-assigner,tree_reduction_rewriter,while-loop-invariant-code-motion"
    ),
}
# Outside a kernel these two together make JAX 0.10 compute `arctan` wrongly on a processor with AVX-512.
# So only kernels get them, and a test holds each operation of a kernel to NumPy.
_KERNEL_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # compiles a quarter faster than the default, and runs as fast
}

_SUPPORTED = frozenset(
    """abs add add_any and argmax argmin atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    closed_call concatenate cond convert_element_type copy cos custom_jvp_call custom_vmap_call div
    dot_general dynamic_slice dynamic_update_slice eq erf_inv exp exp2 expm1 floor gather ge gt
    integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not
    optimization_barrier or pad population_count pow random_bits random_fold_in random_split
    random_unwrap random_wrap reduce_and reduce_max reduce_min reduce_or
    reduce_prod reduce_sum rem reshape rev round rsqrt scan select_n shift_left shift_right_arithmetic
    shift_right_logical sign sin slice split sqrt square squeeze stack stop_gradient sub tan tanh tile
    transpose unstack while xla_metadata_value xor""".split()  # noqa: SIM905
)
_PLAIN_TYPES = frozenset(map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")))

# XLA tiles a matrix product inline up to these sizes, and beyond them emits a naive loop.
_SHORT_SIDE, _LONG_SIDE = 32, 128


@functools.cache
def compiler_options() -> dict[str, Any] | None:
    """The options that kernels need, or None if this XLA lacks them or the tag."""
    # XLA ignores a tag that it does not know, but it puts this one on small loops itself.
    small_loop = jax.jit(lambda x: lax.while_loop(lambda x: x < 9, lambda x: x + x, x))
    options = _OPTIONS | _KERNEL_OPTIONS
    try:
        with jax.default_device("cpu"):
            text = small_loop.lower(np.float32(1)).compile(options).as_text() or ""
    except RuntimeError:
        return None
    return options if tags.are_offered() and _TAG in text else None


def tile_rows(width: int, dim: int) -> int:
    """How many of `width` points to evaluate at once, so that in a kernel their rotation is tiled."""
    most = _LONG_SIDE if dim <= _SHORT_SIDE else _SHORT_SIDE
    return math.ceil(width / math.ceil(width / most)) if flow.IN_KERNEL.get() else width


def equations(jaxpr: core.Jaxpr) -> Iterator[core.JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in inner_jaxprs(equation.params):
            yield from equations(inner)


def _is_large_product(equation: core.JaxprEqn) -> bool:
    if equation.primitive.name != "dot_general":
        return False
    shapes = [variable.aval.shape for variable in equation.invars]  # type: ignore[attr-defined]
    return all(sum(n > 1 for n in shape) > 1 for shape in shapes) and max(map(max, shapes)) > _LONG_SIDE


def _is_plain(array: Any) -> bool:
    dtype = getattr(array, "dtype", None)
    return (dtype in _PLAIN_TYPES or str(dtype) == f"key<{keys.NAME}>") and array.size > 0


def fits(jaxpr: core.Jaxpr) -> bool:
    """Whether the single-kernel emitter can compile `jaxpr`, and compile it well."""
    return all(
        equation.primitive.name in _SUPPORTED
        and not _is_large_product(equation)
        and all(_is_plain(variable.aval) for variable in (*equation.invars, *equation.outvars))
        for equation in equations(jaxpr)
    )


def _first_number(array: Any) -> Any:
    """In `lax`, which traces faster than indexing; a kernel has hundreds of arguments."""
    if array.ndim:
        array = lax.reshape(lax.slice(array, [0] * array.ndim, [1] * array.ndim), ())
    return lax.convert_element_type(array, np.float32)


def _as_kernel(code: core.ClosedJaxpr, leaves: list[Any]) -> list[Any]:
    def kernel(constants: list[Any], leaves: list[Any]) -> tuple[list[Any], Any]:
        # XLA in JAX 0.10 aborts on a kernel with an unused argument, so a probe reads each one.
        probe = functools.reduce(lax.add, map(_first_number, (*constants, *leaves)))
        return jax.core.eval_jaxpr(code.jaxpr, constants, *leaves), probe

    results, probe = jax.jit(kernel)(code.consts, leaves)
    # The tag lands on the call that made the value; the barrier keeps the probe from being dropped.
    probe = tags.tagged(probe, **{_TAG: "true"}, inlineable="false")
    return lax.optimization_barrier((results, probe))[0]


def traced(function: Callable[..., Any], *arguments: Any) -> tuple[core.ClosedJaxpr, Any]:
    """`function` with the helpers in their kernel form, and the shapes of its result."""
    token = flow.IN_KERNEL.set(True)
    try:
        return jax.make_jaxpr(lambda *a: function(*a), return_shape=True)(*arguments)
    finally:
        flow.IN_KERNEL.reset(token)


class Program:
    """Like `jax.jit(function)` for a CPU and one set of shapes, but a single kernel if the code fits one."""

    def __init__(self, function: Callable[..., Any], hastily: bool = False) -> None:
        """`hastily` halves the time that a kernel takes to compile, and makes it several times slower."""
        self._function, self._haste = function, {"xla_backend_optimization_level": 0} if hastily else {}
        self._jitted: Any = None
        self.is_kernel = False  # known once it is `traced`

    def traced(self, *arguments: Any) -> Any:
        """The jitted function."""
        if self._jitted is None:
            self._jitted = self._jit(arguments) if compiler_options() else jax.jit(self._function)
        return self._jitted

    def _jit(self, arguments: tuple[Any, ...]) -> Any:
        code, shapes = traced(self._function, *arguments)
        self.is_kernel = fits(code.jaxpr) and all(map(_is_plain, code.in_avals))
        if not self.is_kernel:
            return jax.jit(self._function, compiler_options=_OPTIONS)

        @functools.wraps(self._function)
        def call(*given: Any) -> Any:
            return jax.tree.unflatten(jax.tree.structure(shapes), _as_kernel(code, jax.tree.leaves(given)))

        return jax.jit(call, compiler_options=(compiler_options() or {}) | self._haste)

    def lower(self, *arguments: Any) -> Any:
        return self.traced(*arguments).lower(*arguments)

    def __call__(self, *arguments: Any) -> Any:
        return (self._jitted or self.traced(*arguments))(*arguments)
