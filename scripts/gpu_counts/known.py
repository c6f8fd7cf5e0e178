"""Small programs whose counts are known, on which the counter is checked before it makes a table."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gpu_counts.counts import Program, count, work_of
from gpu_counts.sites import counting_rows

_SIZE = 4096
_STEP_BYTES = 2 * 8 * _SIZE  # an array of doubles, read and written
_step = counting_rows(lambda x: x + 1)


def _scan(x: Any) -> Any:
    return lax.scan(lambda x, _: (_step(x), None), x, length=25)[0]


def _while(x: Any) -> Any:
    return lax.while_loop(lambda x: x[0] < 7, _step, x)


def _scans_in_a_while(x: Any) -> Any:
    return lax.while_loop(lambda x: x[0] < 75, _scan, x)


def _branch_in_a_scan(x: Any) -> Any:
    def turn(x: Any, i: Any) -> tuple[Any, None]:
        return lax.cond(i < 3, _scan, lambda x: x, x), None

    return lax.scan(turn, x, jnp.arange(10))[0]


def _while_under_vmap(x: Any) -> Any:
    return jax.vmap(_while)(x.reshape(4, -1) + jnp.arange(4)[:, None])


# Each with its steps, which are a launch apiece, and its waits.
_KNOWN: dict[Callable[[Any], Any], tuple[int, int]] = {
    _step: (1, 0),
    _scan: (25, 0),
    _while: (7, 8),
    _scans_in_a_while: (75, 4),
    _branch_in_a_scan: (75, 10),
    _while_under_vmap: (7, 8),
}
_LAUNCHES = {_step: 1, _scan: 25 + 25, _while: 7 + 8}  # with a counter's increments, or a condition's tests


def check() -> None:
    for function, (steps, waits) in _KNOWN.items():
        counts = count(Program(function, (np.zeros(_SIZE),), lambda x: x.max()))
        work = work_of(counts.bodies)
        launches = [entry for body in counts.bodies for entry in body.launches]
        wide = sum(n for launch, n in launches if launch.opcode != "copy" and launch.bytes >= _STEP_BYTES)
        figures = {"rows": (counts.rows, steps * _SIZE), "waits": (work.waits, waits)}
        if function is not _while_under_vmap:
            figures["steps"] = wide, steps
        if function in _LAUNCHES:
            figures["launches"] = work.launches - work.copies, _LAUNCHES[function]
        if function is _step:
            figures["bytes"] = work.bytes, _STEP_BYTES
        for name, (counted, known) in figures.items():
            if counted != known:
                raise SystemExit(f"The counter finds {counted} {name} in {function.__name__}, not {known}.")
