"""A strategy as the engine sees it: an algorithm of one phase."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxopt_heur._numerics import flow
from jaxopt_heur._numerics.keys import SPLITMIX
from jaxopt_heur._protocol.algorithm import (
    Algorithm,
    EvaluationPhase,
    Points,
    ProblemTraits,
    Stream,
    Task,
    Values,
    state_class,
)
from jaxopt_heur._protocol.own.strategy_errors import StrategyError
from jaxopt_heur._protocol.own.strategy_state import Arrays
from jaxopt_heur._protocol.own.strategy_steps import (
    BUDGET,
    Given,
    Steps,
    StrategyTask,
    refuse_changing,
    trace_steps,
)
from jaxopt_heur._protocol.parameters import fixed, part


@dataclasses.dataclass(frozen=True)
class _Code:
    """Equal to any other that compiles to the same program."""

    name: str
    identity: object
    steps: Steps = dataclasses.field(compare=False)
    source: tuple[Any, ProblemTraits] = dataclasses.field(compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled, so another process makes its own."""
        return _code_of, self.source


@state_class
class _State:
    stream: Stream
    own: Arrays


class StrategyPhase(Algorithm):
    in_unit_cube = False

    code: _Code = fixed()
    numbers: dict[str, Any] = part()

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.code.name

    def _next_given(self, task: Task, stream: Stream) -> tuple[Stream, Given]:
        assert task.lower is not None and task.upper is not None
        draws = task.draws(stream)
        given = Given(
            self.numbers, StrategyTask(task.lower, task.upper, task.budget, task.evaluations), draws.bits(2)
        )
        return draws.stream, given

    def init(self, task: Task, stream: Stream) -> _State:
        stream, given = self._next_given(task, stream)
        step = self.code.steps.init
        own = jax.tree.map(lambda like, array: jnp.asarray(array, like.dtype), step.result, step(given))
        return _State(stream=stream, own=own)

    def phases(self, task: Task) -> list[EvaluationPhase]:
        return [EvaluationPhase(lambda _: jnp.bool_(True), self.code.steps.width, self._ask, self._tell)]

    def diagnostics(self, task: Task, state: _State) -> dict[str, Array]:
        return self.code.steps.diagnostics(self._next_given(task, state.stream)[1], state.own)

    def state_bytes(self, dim: int, continuous: int) -> int:
        arrays = jax.tree.leaves(self.code.steps.ask.result)
        return sum(array.size * array.dtype.itemsize for array in arrays)

    def _ask(self, task: Task, state: _State) -> tuple[_State, Points, int]:
        stream, given = self._next_given(task, state.stream)
        points, own = self.code.steps.ask(given, state.own)
        if task.starts is not None:  # they stand in for the first points asked, so `tell` learns of them
            index = task.evaluations + flow.iota(len(points))
            starts = flow.take(task.starts, jnp.clip(index, 0, len(task.starts) - 1))
            points = jnp.where((index < len(task.starts))[:, None], starts, points.astype(starts.dtype))
        return _State(stream=stream, own=own), points, len(points)

    def _tell(self, task: Task, state: _State, points: Points, values: Values) -> _State:
        stream, given = self._next_given(task, state.stream)
        return _State(stream=stream, own=self.code.steps.tell(given, state.own, points, values))


class _Traced(NamedTuple):
    """The code of `strategy`, which serves any variant that differs only in the `traced` fields."""

    strategy: Any
    traced: dict[str, type]
    code: _Code

    def serves(self, variant: Any) -> bool:
        kinds = _numeric_fields(variant)

        def agrees(name: str, own: Any) -> bool:
            other = getattr(variant, name)
            if name in self.traced:
                return kinds.get(name) is self.traced[name]
            return own is other or (type(own) is type(other) in (int, float, str) and own == other)

        return all(agrees(name, own) for name, own in self.strategy._values().items())


def _numeric_fields(strategy: Any) -> dict[str, type]:
    return {
        name: type(value)
        for name, value in strategy._values().items()
        if type(value) is float or (type(value) is int and abs(value) < 2**31)
    }


def _with_fastest_keys(strategy: Any, traits: ProblemTraits) -> tuple[Any, Steps]:
    """Ours need 64-bit types, and a little of `jax.random`, such as `poisson`, insists on Threefry."""
    if traits.dtype == "float64":
        with suppress(StrategyError):
            return SPLITMIX, trace_steps(strategy, {}, traits, SPLITMIX)
    return "threefry2x32", trace_steps(strategy, {}, traits, "threefry2x32")


def _traced(strategy: Any, traits: ProblemTraits) -> _Traced:
    """Traces every number that can be. One that sets a shape or meets an `if` stays a Python number."""
    keys, plain = _with_fastest_keys(strategy, traits)
    refuse_changing(strategy, plain, steps := trace_steps(strategy, {}, traits, keys))
    traced: dict[str, type] = {}

    def include(more: Mapping[str, type]) -> bool:
        nonlocal steps
        try:
            tried = trace_steps(strategy, {**traced, **more}, traits, keys)
        except StrategyError:
            return False
        if tried.whole_powers() != plain.whole_powers() or tried.width != plain.width:
            return False
        steps = tried
        traced.update(more)
        return True

    numeric = _numeric_fields(strategy)
    usually_traced = {name: kind for name, kind in numeric.items() if kind is float} | {BUDGET: int}
    include(usually_traced)
    for name, kind in (usually_traced | numeric).items():
        if name not in traced:
            include({name: kind})
    with jax.enable_x64(True):
        return _Traced(strategy, traced, _Code(strategy.name, steps.identity(), steps, (strategy, traits)))


def _code_of(strategy: Any, traits: ProblemTraits) -> _Code:
    return _traced(strategy, traits).code


def phases_of(variants: Sequence[Any], traits: ProblemTraits) -> list[StrategyPhase]:
    known: list[_Traced] = []
    phases = []
    for variant in variants:
        found = next((traced for traced in known if traced.serves(variant)), None)
        if found is None:
            known.append(found := _traced(variant, traits))
        numbers = {name: getattr(variant, name) for name in found.traced if name != BUDGET}
        phases.append(StrategyPhase(code=found.code, numbers=numbers))
        phases[-1].checked(traits)
    return phases
