"""Checks of the names and numbers that users give, and the limits on the size of a job."""

import difflib
import math
import numbers
from collections.abc import Iterable, Iterator, ValuesView
from typing import Any

import numpy as np

MAX_RUNS = 100_000
MAX_DIM = 100_000
MAX_COORDINATES = 20_000_000
MAX_BUDGET = 2_000_000_000  # evaluations are counted in 32 bits, which every backend has
MAX_SEED = 2**63 - 1


def unknown(kind: str, given: object, valid: Iterable[str]) -> ValueError:
    """The error for a name that is not among `valid`."""
    names = list(valid)
    close = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"Unknown {kind} {given!r}.{hint} Valid: {', '.join(names) or 'none'}.")


def listed(given: Any) -> Any:
    """A list for a generator, a `map`, a `zip` or a dict's values, which NumPy would take for one object."""
    return list(given) if isinstance(given, Iterator | ValuesView) else given


def _plain(value: Any) -> Any:
    """A Python scalar for a NumPy or JAX one."""
    return value.item() if getattr(value, "shape", None) == () else value


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int; 1e5 and NumPy scalars are welcome, 2.5 and True are not."""
    value = _plain(value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def real_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    value = _plain(value)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value <= most):
        span = "" if (least, most) == (-math.inf, math.inf) else f" from {least:g} to {most:g}"
        raise ValueError(f"{name} must be a number{span}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def check_runs(runs: Any) -> int:
    return whole_number("runs", runs, 1, MAX_RUNS)


def check_budget(budget: Any) -> int:
    return whole_number("budget", budget, 1, MAX_BUDGET)


def check_patience(patience: Any) -> int | None:
    return None if patience is None else whole_number("patience", patience, 1, MAX_BUDGET)


def check_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, MAX_SEED)


def check_total(runs: int, dim: int) -> None:
    """Limits one call's results, which are all held in memory."""
    if runs > MAX_RUNS or runs * dim > MAX_COORDINATES:
        raise ValueError(
            f"{runs:,} runs in {dim:,} dimensions are too many for one call: the limits are "
            f"{MAX_RUNS:,} runs and {MAX_COORDINATES:,} for runs times dimensions."
        )
