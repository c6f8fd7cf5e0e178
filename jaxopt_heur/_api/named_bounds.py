"""Reads bounds and points that are given by name, and turns them into vectors."""

import itertools
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopt_heur._api.each import Each, holds, unwrapped
from jaxopt_heur._api.named import Choice, Integer, Range, as_range, by_path, is_named, sides_of
from jaxopt_heur._base import checks
from jaxopt_heur._base.arrays import as_numbers
from jaxopt_heur._base.layout import Layout, Path, Variable, contents_of, label_of, shown

_KINDS = "or one of jh.Real, jh.Integer and jh.Choice"


class Ranges(NamedTuple):
    """What `bounds`, `integrality` and `log_scale` would say of the vector, and its names."""

    bounds: Any
    whole: Any
    is_log: Any
    layout: Layout


class Vectors(NamedTuple):
    """Points that need no packing, as a file holds them."""

    rows: np.ndarray


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, bool | np.bool_) != isinstance(other, bool | np.bool_):
        return False
    try:
        return np.shape(one) == np.shape(other) and bool(np.all(one == other))
    except ValueError:  # a ragged tuple
        return type(one) is type(other) and label_of(one) == label_of(other)


def _sort_key(option: Any) -> tuple[bool, Any, str]:
    is_number = isinstance(option, numbers.Real)
    return not is_number, option if is_number else 0, label_of(option)


def _choice(name: str, choice: Choice) -> Variable:
    """Unordered options are sorted, so that no algorithm can feel the order in which they were listed."""
    if not choice.options:
        raise ValueError(f"The jh.Choice of {name} is empty: it needs at least one option.")
    if any(isinstance(option, numbers.Real) and math.isnan(option) for option in choice.options):
        raise ValueError(f"The options of {name} hold NaN. For no value, give None.")
    are_alike = len(set(map(label_of, choice.options))) < len(choice.options)
    options = sorted(sorted(choice.options, key=contents_of) if are_alike else choice.options, key=_sort_key)
    for one, other in itertools.pairwise(options):
        if _is_same(one, other):
            raise ValueError(f"The option {other!r:.80} is repeated in the jh.Choice of {name}.")
    return Variable((), True, tuple(choice.options if choice.ordered else options), not choice.ordered)


def _read_variable(name: str, given: Any, has_name: bool) -> tuple[Range, Variable]:
    if not has_name and (isinstance(given, Choice) or (isinstance(given, Range) and given.shape)):
        raise ValueError("A jh.Choice, and a variable with a shape, need a name. Give the bounds as a dict.")
    if isinstance(given, Choice):
        return Integer(0, len(given.options) - 1), _choice(name, given)
    is_fixed_integer = has_name and isinstance(given, numbers.Integral)
    found = Integer(given, given) if is_fixed_integer else as_range(name, given, has_name, _KINDS)
    return found, Variable(found.shape, isinstance(found, Integer))


def has_kinds(bounds: Any) -> bool:
    is_listed = isinstance(bounds, list | tuple) and (holds(Range, bounds) or holds(Choice, bounds))
    return is_listed or is_named(bounds)


def read_ranges(bounds: Any) -> Ranges:
    """Of bounds that `has_kinds`."""
    given: dict[Any, Any] = dict(by_path(bounds) if is_named(bounds) else enumerate(bounds))
    if not given:
        raise ValueError("bounds hold no variables; at least one is needed.")
    names = [shown(key) if is_named(bounds) else f"variable {key}" for key in given]
    read = [_read_variable(*entry, is_named(bounds)) for entry in zip(names, given.values(), strict=True)]
    ranges, variables = zip(*read, strict=True)
    layout = Layout(dict(zip(given, variables, strict=True)) if is_named(bounds) else None)
    if len(set(labels := layout.labels())) < len(labels):
        raise ValueError(f"Two variables are both called {max(labels, key=labels.count)!r}.")
    pairs, sizes = np.stack(sides_of(names, ranges), axis=-1), [math.prod(one.shape) for one in ranges]
    return Ranges(
        Each(pairs) if pairs.ndim > 2 else pairs,
        np.repeat([one.is_whole for one in variables], sizes),
        np.repeat([one.log for one in ranges], sizes),
        layout,
    )


def _indices(where: str, options: Sequence[Any], given: Any, is_strict: bool) -> np.ndarray:
    """Of an option, or of nested lists of them. Unless it `is_strict`, another value gets the index -1."""
    for index, option in enumerate(options):
        if _is_same(option, given):
            return np.array(index, float)
    if isinstance(given, list) or (hasattr(given, "tolist") and np.ndim(given)):
        items = given if isinstance(given, list) else given.tolist()
        return np.array([_indices(where, options, item, is_strict) for item in items])
    if given is None or (isinstance(given, float) and math.isnan(given)):
        return np.array(np.nan)
    if is_strict:
        raise ValueError(f"{where} is {given!r:.80}, which is none of its options: {list(options)!r:.300}.")
    return np.array(-1.0)


def by_variable(name: str, layout: Layout, given: Any) -> dict[Path, Any]:
    """A name may be nested, or written with dots as results print it."""
    paths = {".".join(path): path for path in layout.variables or {}}
    choices = {label for label, path in paths.items() if (layout.variables or {})[path].options}
    found = {}
    for path, value in by_path(given, lambda path: ".".join(path) in choices):
        if (label := ".".join(path)) not in paths:
            raise checks.unknown(f"name in {name}", label, paths)
        found[paths[label]] = value
    return found


def _from_frame(name: str, layout: Layout, frame: Any, is_strict: bool) -> np.ndarray:
    columns = []
    for label, variable in zip(layout.labels(), layout.per_entry(), strict=True):
        if label not in frame.columns:
            raise ValueError(f"{name} has no column {label!r}.")
        where, column = f"{label!r} in {name}", frame[label]
        is_choice = variable.options is not None
        columns.append(
            _indices(where, variable.options or (), column, is_strict)
            if is_choice
            else as_numbers(where, column)
        )
    return np.stack(columns, axis=-1)


def packed(name: str, layout: Layout, given: Any, is_strict: bool = True) -> Any:
    """Vectors for a dict of values or of arrays of them, a list of dicts, or a frame. `each` is kept."""
    if isinstance(given, Vectors):
        return given.rows
    if layout.variables is None:
        if is_named(given):
            raise ValueError(f"{name} has names, but the variables have none. Give the bounds as a dict too.")
        return given
    if hasattr(given, "columns"):
        return _from_frame(name, layout, given, is_strict)
    if hasattr(given, "to_frame") and hasattr(given, "index"):  # one row of a frame
        return _from_frame(name, layout, given.to_frame().T.infer_objects(), is_strict)[0]
    inner = checks.listed(unwrapped(given))
    if isinstance(inner, list | tuple) and not inner:
        return np.zeros((0, len(layout.labels())))
    if isinstance(inner, list | tuple) and inner and not holds(Each, inner):
        rows = np.array([packed(name, layout, point, is_strict) for point in inner])
        return Each(rows) if isinstance(given, Each) else rows
    if not is_named(given):
        raise ValueError(f"The variables have names, so a point of {name} must be a dict, not {inner!r:.80}.")
    found, parts = by_variable(name, layout, given), []
    for path, variable in layout.variables.items():
        if path not in found:
            raise ValueError(f"{name} has no value for {shown(path)}.")
        where, value, shape = f"{shown(path)} in {name}", unwrapped(found[path]), variable.shape
        array = (
            as_numbers(where, value)
            if variable.options is None
            else _indices(where, variable.options, value, is_strict)
        )
        array = array if array.ndim else np.broadcast_to(array, shape)
        lead = array.shape[: max(0, array.ndim - len(shape))]
        if array.shape != lead + shape or array.dtype.kind == "c":
            raise ValueError(f"{where} must be real numbers of the shape {shape}, not {value!r:.80}.")
        parts.append(array.reshape(*lead, math.prod(shape)))
    leads = {part.shape[:-1] for part in parts} - {()}
    if len(leads) > 1:
        raise ValueError(f"The entries of {name} differ in how many points they hold: {sorted(leads)}.")
    lead = leads.pop() if leads else ()
    rows = np.concatenate([np.broadcast_to(part, lead + part.shape[-1:]) for part in parts], axis=-1)
    return Each(rows) if any(isinstance(value, Each) for value in found.values()) else rows
