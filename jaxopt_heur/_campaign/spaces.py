"""Named variables, as a config writes them."""

from collections.abc import Mapping
from typing import Any

from jaxopt_heur._api.named import Choice, Integer, Real
from jaxopt_heur._campaign import values

_RANGES = {"real": Real, "integer": Integer}


def read_space(name: str, given: Any) -> Any:
    """A table with one of the keys `real`, `integer` and `choice` is a variable, and any other a group."""
    if not isinstance(given, Mapping):
        return given
    kind = next((key for key in (*_RANGES, "choice") if values.is_list(given.get(key))), None)
    if kind is None and any(
        isinstance(item, str) for key in given if values.is_list(given[key]) for item in given[key]
    ):
        raise ValueError(f'{name} holds a list of text. Write a choice as {{ choice = ["a", "b"] }}.')
    if kind is None:
        return {key: read_space(f"{name}.{key}", inner) for key, inner in given.items()}
    options = values.table(name, given, (kind, "ordered") if kind == "choice" else (kind, "log", "shape"))
    content = options.pop(kind)
    if kind == "choice":
        return Choice(content, **options)
    if len(content) != 2:
        raise ValueError(f"{name}.{kind} must be [lower, upper], not {content!r}.")
    return _RANGES[kind](*content, **options)
