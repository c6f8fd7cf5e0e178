"""Control flow and array helpers that are fast both for one run on a CPU and under `vmap`.

A CPU runs a search as one kernel (see `kernel.py`), where a scalar loop is cheap and a sort or a
scatter is not allowed. Under `vmap` the opposite holds. Where that matters, a helper here has a
form for each, with the same result.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxopt_heur._numerics import batch, tags
from jaxopt_heur._numerics.shards import varying

T = TypeVar("T")

IN_KERNEL = ContextVar("IN_KERNEL", default=False)  # whether the code being traced is for such a kernel
NEVER = 2**31 - 1  # a count that is never reached
_REWRITTEN = 4096  # elements of an array that is cheaper to write whole than in part


def typed_like(old: T, new: T) -> T:
    """`new` in the dtypes of `old`, so that steps need not spell out every cast."""

    def cast(before: Array, after: Any) -> Array:
        return after if after is before else lax.convert_element_type(after, jnp.result_type(before))

    return jax.tree.map(cast, old, new)


def replace(state: T, **fields: Any) -> T:
    """`dataclasses.replace` for states, whose fields a step may set to plain numbers (see `typed_like`)."""
    return dataclasses.replace(state, **fields)  # type: ignore[type-var]


def _masked(is_on: Array, change: Callable[[T], T], value: T) -> T:
    with batch.only_for(is_on & batch.active()):
        return select(is_on, typed_like(value, change(value)), value)


def loop(condition: Callable[[T], Array], body: Callable[[T], T], start: T, usual: int = 0) -> T:
    """`lax.while_loop`.

    In lockstep each test of the condition costs an accelerator a wait, so the `usual` number of passes
    comes first, masked and without a test.
    """
    if not batch.in_lockstep():
        return lax.while_loop(
            condition, lambda carry: varying(typed_like(carry, body(carry))), varying(start)
        )

    def tested(value: T) -> tuple[Array, T]:
        return varying((condition(value) & batch.active(), value))

    if usual:
        start = repeat(usual, lambda _, value: _masked(condition(value), body, value), start)
    return lax.while_loop(
        lambda c: batch.any_run(c[0]), lambda c: tested(_masked(c[0], body, c[1])), tested(start)
    )[1]


def cycle(loops: Sequence[tuple[Callable[[T], Array], Callable[[T], T]]], start: T) -> T:
    """Runs each (condition, body) as a loop, in turn, until no condition holds."""

    def one_round(carry: T) -> T:
        return functools.reduce(lambda carry, part: loop(part[0], part[1], carry), loops, carry)

    return loop(
        lambda carry: functools.reduce(operator.or_, (due(carry) for due, _ in loops)), one_round, start
    )


def repeat(count: Array | int, body: Callable[[Array, T], T], start: T) -> T:
    """`body(i, value)` for i below `count`. In lockstep, a `count` that is an `int` costs no wait."""
    if not batch.in_lockstep():
        return loop(lambda c: c[0] < count, lambda c: (c[0] + 1, body(*c)), (jnp.int32(0), start))[1]
    start = varying(start)
    if isinstance(count, int):
        return lax.fori_loop(
            jnp.int32(0), jnp.int32(count), lambda i, v: varying(typed_like(v, body(i, v))), start
        )
    most = batch.most_of_runs(jnp.where(batch.active(), count, 0).astype(jnp.int32))
    return lax.fori_loop(
        jnp.int32(0), most, lambda i, value: _masked(i < count, functools.partial(body, i), value), start
    )


def when(condition: Array, change: Callable[[T], T], value: T, rare: bool = False) -> T:
    """`change(value)` if `condition` holds, else `value`.

    A loop of at most one pass, which unlike `lax.cond` copies nothing when skipped. In lockstep the
    change is always computed, as that is cheaper than a wait, unless it is heavy and `rare`.
    """
    if batch.in_lockstep() and not rare:
        return _masked(condition, change, value)
    return loop(lambda c: c[0], lambda c: (jnp.bool_(False), change(c[1])), (condition, value))[1]


def select(condition: Array, if_true: T, if_false: T) -> T:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def row(array: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def rows(array: Array, start: Array, count: int) -> Array:
    return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)


def take(array: Array, indices: Array) -> Array:
    return stored(lambda: array.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False))


def with_rows(array: Array, start: Array | int, new: Array) -> Array:
    if batch.in_lockstep() and array.size <= _REWRITTEN and not isinstance(start, int):
        # A start for each run would make this a scatter, which is a launch or two of its own.
        offsets = iota(len(array)) - jnp.minimum(start, len(array) - len(new))
        is_new = ((offsets >= 0) & (offsets < len(new))).reshape(-1, *[1] * (array.ndim - 1))
        spread = new if len(new) == 1 else take(new, jnp.clip(offsets, 0, len(new) - 1))
        return jnp.where(is_new, spread.astype(array.dtype), array)
    return lax.dynamic_update_slice_in_dim(
        array, new.astype(array.dtype), start, 0, allow_negative_indices=False
    )


def with_row(array: Array, index: Array | int, new: Any) -> Array:
    return with_rows(array, index, jnp.asarray(new)[None])


def diagonal(matrix: Array) -> Array:
    return lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def iota(count: int) -> Array:
    return lax.iota(jnp.int32, count)


def first(flags: Array) -> Array:
    """The index of the first true flag, or of the last entry if there is none."""
    return jnp.where(flags, iota(len(flags)), len(flags) - 1).min()


def sort_keys(values: Array) -> Array:
    """Integers in the order of floats that are not NaN.

    Their minimum vectorises, and they tell subnormal numbers apart, which XLA takes for zero.
    """
    whole = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    bits = lax.bitcast_convert_type(values, whole.dtype)
    return jnp.where(bits < 0, -(bits & whole.max), bits)


def argmin(values: Array) -> Array:
    keys = sort_keys(values)
    if batch.in_lockstep() and len(keys) > 1:  # one launch, not two
        return lax.argmin(keys, 0, jnp.int32)
    return first(keys == keys.min())


def stored(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, computed in loops of its own.

    XLA would fuse it into its users, and one gather or concatenation keeps a whole fused loop from
    being vectorised. `function` must not draw from a `Draws` made outside it.
    """
    if not IN_KERNEL.get():
        return function(*arguments)
    return tags.tagged(jax.jit(lambda: function(*arguments))(), inlineable="false")


def elementwise(function: Callable[..., T], *arrays: Array) -> T:
    """`function(*arrays)` for an elementwise function, as one long loop.

    LLVM unrolls a loop over a short row and then leaves it scalar; over a flat array it vectorises.
    """
    if not IN_KERNEL.get():
        return function(*arrays)
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    flat = [(a if a.shape == shape else stored(jnp.broadcast_to, a, shape)).ravel() for a in arrays]
    return jax.tree.map(lambda array: array.reshape(shape), stored(function, *flat))


def ranks(values: Array) -> Array:
    """Each value's place in a stable ascending sort, by comparing all pairs."""
    index = iota(len(values))
    ahead = (values < values[:, None]) | ((values == values[:, None]) & (index < index[:, None]))
    return ahead.sum(1, dtype=jnp.int32)


def inverse(permutation: Array) -> Array:
    index = iota(len(permutation))
    return jnp.where(permutation == index[:, None], index, 0).sum(1, dtype=jnp.int32)


def order(values: Array, size: Array) -> Array:
    """Indices that sort the first `size` values; the others follow."""
    index = iota(len(values))
    if not IN_KERNEL.get():
        return jnp.argsort(jnp.where(index < size, values, jnp.inf), stable=True).astype(jnp.int32)

    def place(i: Array, placed: Array) -> Array:
        value = row(values, i)
        ahead = ((values < value) & (index < size)) | ((values == value) & (index < i))
        return with_row(placed, ahead.sum(dtype=jnp.int32), i)

    return repeat(size, place, index)


def flagged(flags: Array) -> Array:
    """The indices of the set flags, in order; what follows them is some valid index."""
    if not IN_KERNEL.get():
        return jnp.flatnonzero(flags, size=len(flags), fill_value=0).astype(jnp.int32)

    def visit(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return with_row(*carry, i), carry[1] + row(flags, i)

    return repeat(len(flags), visit, (iota(len(flags)), jnp.int32(0)))[0]


def flags_before(flags: Array) -> Array:
    """For each flag, how many of those before it are set."""
    if not IN_KERNEL.get():
        return jnp.cumsum(flags, dtype=jnp.int32) - flags

    def visit(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        return with_row(carry[0], i, carry[1]), carry[1] + row(flags, i)

    return repeat(len(flags), visit, (iota(len(flags)), jnp.int32(0)))[0]


def update_rows(change: Callable[[T, Any], T], flags: Array, table: T, inputs: Any) -> T:
    """Row i of `table` becomes `change(table[i], inputs[i])` wherever `flags[i]` is set."""

    def update_one(index: Array, table: T) -> T:
        # Reads that were fused into the writes would make XLA copy the whole table.
        old, given = stored(jax.tree.map, lambda array: row(array, index), (table, inputs))
        new = stored(change, old, given)
        return jax.tree.map(lambda array, line: with_row(array, index, line), table, new)

    def update_if(flag: Array, old: T, given: Any) -> T:
        return select(flag, typed_like(old, change(old, given)), old)

    if IN_KERNEL.get():
        return repeat(len(flags), lambda i, t: when(row(flags, i), lambda t: update_one(i, t), t), table)
    return jax.vmap(update_if)(flags, table, inputs)
