"""Refuses options and keys that nothing would read."""

from collections.abc import Mapping, Sequence
from typing import Any

import benchfns
from jaxopt_heur._campaign import values

Entry = Mapping[str, Any]

_NEEDS = {
    "functions": "it applies only to suites",
    "instance": "it applies only to suites",
    "dims": "bounds with a pair for each variable fix the dimension",
}


def reads_data_dir(entry: Entry) -> bool:
    return benchfns.suite(entry["name"]).reads_data_dir(values.number(entry.get("instance")))


def _reads_dims(objective: Entry, dims: Any) -> bool:
    bounds = objective.get("bounds")
    if isinstance(bounds, Mapping):
        return False
    if not (values.is_list(bounds) and len(bounds) and values.is_list(bounds[0])):
        return True
    return [values.number(dim) for dim in values.items("dims", dims)] == [len(bounds)]


def _why_unread(key: str, value: Any, suites: Sequence[Entry], objectives: Sequence[Entry]) -> str | None:
    if key == "data_dir" and not any(map(reads_data_dir, suites)):
        readers = [name for name in benchfns.suites() if benchfns.suite(name).reads_data_dir()]
        given = ", ".join(dict.fromkeys(entry["name"] for entry in suites)) or "an objective"
        return f"only the official instance of {', '.join(readers)} reads one, and this is for {given}"
    if key == "dims" and any(_reads_dims(entry, value) for entry in objectives):
        return None
    return None if suites else _NEEDS.get(key)


def refuse_unused(
    given: Entry, suites: Sequence[Entry], objectives: Sequence[Entry], *, as_flags: bool = False
) -> None:
    """Each of `given` must be read by at least one of the entries to which it applies."""
    for key, value in given.items():
        if why := _why_unread(key, value, suites, objectives):
            name = f"--{key.replace('_', '-')}" if as_flags else key
            raise ValueError(f"{name} would be ignored: {why}. Leave it out.")
