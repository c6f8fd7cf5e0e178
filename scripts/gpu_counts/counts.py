"""Work in the compiled program times passes on the CPU, and the model that turns counts into time."""

import collections
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from unittest import mock

import jax

from gpu_counts import hlo, sites

SECONDS_PER_LAUNCH, SECONDS_PER_WAIT, BYTES_PER_SECOND = 2.5e-6, 15e-6, 1.3e12  # assumed, not measured


class Program(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    evaluations: Callable[[Any], Any]  # those that count, from its result


class Work(NamedTuple):
    launches: int
    copies: int  # among the launches
    waits: int
    bytes: int

    @property
    def modelled_seconds(self) -> float:
        return (
            self.launches * SECONDS_PER_LAUNCH + self.waits * SECONDS_PER_WAIT + self.bytes / BYTES_PER_SECOND
        )


def work_of(bodies: Iterable[hlo.Body]) -> Work:
    bodies = list(bodies)
    launches = [entry for body in bodies for entry in body.launches]
    return Work(
        launches=sum(times for _, times in launches),
        copies=sum(times for launch, times in launches if launch.opcode == "copy"),
        waits=sum(body.tests for body in bodies),
        bytes=sum(launch.bytes * times for launch, times in launches),
    )


class Counts(NamedTuple):
    bodies: list[hlo.Body]
    origins: dict[str, str]
    evaluations: int
    rows: int


def count(program: Program, run: bool = True) -> Counts:
    """Without `run`, each loop of unknown length is taken to pass once, and nothing is evaluated."""
    with mock.patch(
        "jax.default_backend", lambda: "gpu"
    ):  # some code picks its form by this, even while lowered
        code, shapes = jax.make_jaxpr(program.function, return_shape=True)(*program.arguments)
        named = sites.name_sites(code)
        text = hlo.compile_for_a100(named.code).as_text()
    rows = sites.fixed_rows(code.jaxpr)
    if not run or rows is not None:
        return Counts(
            hlo.bodies(text, collections.defaultdict(lambda: 1)), named.origins, rows or 0, rows or 0
        )
    evaluations, passes = sites.run_counting(
        named,
        jax.tree.leaves(program.arguments),
        lambda results: program.evaluations(jax.tree.unflatten(jax.tree.structure(shapes), results)),
    )
    return Counts(hlo.bodies(text, passes), named.origins, int(evaluations), passes[sites.ROWS])
