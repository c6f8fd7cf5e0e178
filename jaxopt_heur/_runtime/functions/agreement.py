"""Whether a compiled value and a real call's differ by more than rounding can explain."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxopt_heur._runtime.compiling import programs
from jaxopt_heur._runtime.functions.rewriting import JITTERS, Jittered
from jaxopt_heur._runtime.functions.tracing import Traced

_UNITS = 16  # in the last place: the jitter of each operation, and a difference that needs no explaining
_TRIALS = 16
_MARGIN = 8


def _jittered(traced: Traced, given: tuple[Any, ...], trials: Array, epsilon: Array) -> Array:
    def trial(jitters: Array) -> Array:
        replay = Jittered(jitters, epsilon, _UNITS)
        code = core.ClosedJaxpr(traced.code.jaxpr, [replay.moved(value) for value in traced.constants()])
        return replay.run(code, *map(replay.moved, traced.arguments(*given)))[0]

    return lax.map(trial, trials)


def rounding_error(traced: Traced, given: tuple[Any, ...], epsilon: float) -> np.ndarray:
    """How far rounding moves the value for a point and its data: far more than an ulp, where terms cancel.

    It is the lower quartile of some trials, so a jump nearby, which half of them cross, is not excused.
    """
    jitters = np.random.default_rng(0).uniform(-1, 1, (_TRIALS + 1, JITTERS))
    jitters[0] = 0
    values = np.array(programs.call(_jittered, traced, given, jitters, np.float64(epsilon)), np.float64)
    moves = np.sort(np.abs(values[1:] - values[0]), axis=0)  # NaN sorts last
    return _MARGIN * np.nan_to_num(moves[_TRIALS // 4], nan=0, posinf=0)


def agree(compiled: Any, real: np.ndarray, precision: np.dtype, error: Callable[[float], np.ndarray]) -> bool:
    """`error` gives the `rounding_error` for an epsilon. It compiles, so it is asked only at need."""
    limits, compiled, real = np.finfo(precision), np.ravel(compiled).astype(np.float64), np.ravel(real)
    if compiled.shape != real.shape:
        return False
    with np.errstate(all="ignore"):
        both_fail = ~(compiled < np.inf) & ~(real < np.inf)
        gap = np.where((compiled == real) | both_fail, 0, np.abs(compiled - real))
        close = _UNITS * (
            float(limits.eps) * np.nan_to_num(np.abs(real), nan=0, posinf=0) + float(limits.tiny)
        )
        if not np.isfinite(gap).all():
            return False
        return bool((gap <= close).all() or (gap <= close + np.ravel(error(float(limits.eps)))).all())
