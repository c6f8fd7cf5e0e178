"""Declared, checked parameters. Those that fix no array's shape are the leaves of a pytree."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, dataclass_transform

import jax

from jaxopt_heur._base import checks


def _parameter(default: Any, check: Callable[[str, Any], Any], traced: bool) -> Any:
    return dataclasses.field(default=default, metadata={"check": check, "traced": traced})


def number(default: float | None, least: float = 0, most: float = 1e15) -> Any:
    """A traced real number. None stands for a default that depends on the problem."""
    return _parameter(default, lambda name, value: checks.real_number(name, value, least, most), True)


def share(default: float | None) -> Any:
    return number(default, 0, 1)


def count(default: int | None, least: int, most: int = 10**9) -> Any:
    """A traced whole number."""
    return _parameter(default, lambda name, value: checks.whole_number(name, value, least, most), True)


def size(default: int | None, least: int, most: int = 100_000) -> Any:
    """A whole number that fixes an array's shape."""
    return _parameter(default, lambda name, value: checks.whole_number(name, value, least, most), False)


def switch(default: bool) -> Any:
    return _parameter(default, checks.flag, False)


def choice(default: str, *others: str) -> Any:
    def check(name: str, value: Any) -> str:
        spelling = str(value).lower().replace("_", "-")
        if spelling not in (default, *others):
            raise checks.unknown(name, value, (default, *others))
        return spelling

    return _parameter(default, check, False)


def fixed() -> Any:
    """Anything hashable on which the compiled code depends."""
    return _parameter(None, lambda _, value: value, False)


def part() -> Any:
    """Another algorithm, held by this one."""
    return _parameter(None, lambda _, value: value, True)


@dataclass_transform(frozen_default=True, kw_only_default=True)
@dataclasses.dataclass(frozen=True, init=False)
class Parameters:
    """Subclasses become frozen dataclasses and pytrees, built from keywords only.

    Attributes:
        former_defaults: For each parameter whose default has changed, the earlier ones, oldest first. For
            one that was added, the first is the value that gives the behaviour from before it.
        former_names: Today's name of each parameter that was stored under another.
    """

    former_defaults: ClassVar[Mapping[str, Sequence[Any]]] = {}
    former_names: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, init=False, kw_only=True)(cls)
        traced = [field.name for field in dataclasses.fields(cls) if field.metadata["traced"]]
        static = [field.name for field in dataclasses.fields(cls) if not field.metadata["traced"]]

        def flatten(self: Parameters) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(self, name) for name in traced], tuple(getattr(self, name) for name in static)

        def unflatten(sizes: tuple[Any, ...], leaves: Any) -> Parameters:
            self = object.__new__(cls)  # tracers cannot be checked
            self.__dict__.update(zip(static + traced, (*sizes, *leaves), strict=True))
            return self

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __init__(self, **given: Any) -> None:
        fields = {field.name: field for field in dataclasses.fields(self)}
        for name in given.keys() - fields.keys():
            raise checks.unknown(f"{type(self).__name__} parameter", name, fields)
        for name, field in fields.items():
            value = given.get(name, field.default)
            if value is not None or None not in (field.default, *self.former_defaults.get(name, ())):
                value = field.metadata["check"](name, value)
            self.__dict__[name] = value
        self.__dict__["_left_to_default"] = frozenset(fields.keys() - given.keys())

    def settings(self) -> dict[str, Any]:
        """Every parameter by name; None marks a default that depends on the problem."""
        return {
            name: value.settings() if isinstance(value, Parameters) else value
            for name, value in self._values().items()
        }

    def _values(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _given(self) -> dict[str, Any]:
        defaulted = vars(self).get("_left_to_default", ())
        return {name: value for name, value in self._values().items() if name not in defaulted}

    def with_parameters(self, **values: Any) -> Self:
        """A checked copy, which still knows what was left to its default."""
        return type(self)(**self._given() | values)

    def completed(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """The `settings` that any release stored, under today's names and with those added since."""
        unstored = {
            field.name: self.former_defaults.get(field.name, [field.default])[0]
            for field in dataclasses.fields(self)
        }
        return unstored | {self.former_names.get(name, name): value for name, value in stored.items()}

    def as_stored(self, stored: Mapping[str, Any]) -> tuple[Self, list[str]]:
        """The parameters with which stored work carries on, and a note on each that is a former default.

        Only what the caller left to its default yields. Any other difference from `completed(stored)` means
        that this is another search.
        """
        given, now = self._given(), self._values()
        kept = {
            name: value
            for name, value in self.completed(stored).items()
            if name not in given and value in self.former_defaults.get(name, ()) and value != now[name]
        }
        notes = [f"{name} is {value!r}, and the default is now {now[name]!r}" for name, value in kept.items()]
        return self.with_parameters(**kept) if kept else self, notes

    def _with_defaults(self, **defaults: Any) -> Self:
        unset = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unset)

    def with_traced(self, **values: Any) -> Self:
        """A copy with `values` set unchecked, as tracers must be."""
        copy = object.__new__(type(self))
        copy.__dict__.update(vars(self), **values)
        return copy
