"""Runs searches whose objective is compiled in: blocks of runs, on every core or device."""

import collections
import dataclasses
import itertools
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np

from jaxopt_heur._base.notices import warn
from jaxopt_heur._engine import driver
from jaxopt_heur._engine.objective import Objective
from jaxopt_heur._numerics import kernel
from jaxopt_heur._runtime import machine, programs, suite_programs
from jaxopt_heur._runtime.plan import SearchPlan, Summary
from jaxopt_heur._runtime.settings import search_settings

Saved = Mapping[int, Callable[[Any], Any]]  # by lane, from a fresh state to the stored one

_GROWTH = 64  # of the evaluations per round, until a round takes as long as asked
_WORK_PER_CALL = 10  # the least time of a round, over that of calls which do nothing
_KEPT_NUMBERS, _KEPT_ROWS = 2**16, 64  # a run hands over its kept evaluations at the larger of these


@programs.cached
def _starter(structure: Any, axes: tuple[int | None, ...] | None) -> Any:
    def start(given: list[Any], streams: Any) -> driver.RunState:
        return driver.start(structure.unflatten(given), streams)

    return jax.jit(start if axes is None else jax.vmap(start, (list(axes), 0)))


@programs.cached
def program(
    structure: Any,
    state: Any,
    axes: tuple[int | None, ...] | None,
    one_kernel: bool,
    accelerated: bool = False,
    kept_rows: int = 0,
    part: int | None = None,
) -> Any:
    """`advance` over flat lists, as nested state is slow to pass. `axes` vmaps it over a block."""

    def advance(given: list[Any], leaves: list[Any], until: Any) -> Any:
        setup, objective = structure.unflatten(given)
        run = state.unflatten(leaves)
        run = driver.keeping(setup, run, kept_rows) if kept_rows else run
        if axes is None:
            run = driver.advance(setup, objective, run, until, part)
        else:
            run = driver.advance_together(setup, objective, run, until, accelerated)
        due = 0 if part is None else driver.due_part(setup, run)
        status = jax.numpy.stack([run.ledger.evaluations, driver.finished(setup, run), due])
        run, kept = dataclasses.replace(run, kept=None), run.kept
        return jax.tree.leaves(run), status, driver.diagnostics(setup, run), kept

    if one_kernel:
        return jax.jit(kernel.fused(advance), compiler_options=kernel.compiler_options())
    return jax.jit(advance if axes is None else jax.vmap(advance, (list(axes), 0, None)))


class _Block:
    """Runs that advance in one call on one device, padded to `size` so that blocks share a compilation."""

    def __init__(self, runner: "CompiledRunner", lanes: list[int], size: int, device: Any) -> None:
        self.lanes, self.device, plan = lanes, device, runner.plan
        self._accelerated = machine.is_accelerator(device)
        self._journal, self._kept_rows = runner.journal, runner.kept_rows
        self._vmapped = runner.block > 1 or self._accelerated
        self._one_kernel = runner.suits_kernel and not self._vmapped
        self._padded = lanes + lanes[-1:] * (size - len(lanes))
        inputs = [(plan.setup(lane), runner.objective(lane)) for lane in self._padded]
        self._structure = jax.tree.structure(inputs[0])
        columns = list(zip(*map(jax.tree.leaves, inputs), strict=True))
        axes = tuple(None if all(leaf is column[0] for leaf in column) else 0 for column in columns)
        self._axes = axes if self._vmapped else None
        self._given = [
            runner.placed(column[0], device) if axis is None else jax.device_put(np.stack(column), device)
            for column, axis in zip(columns, axes, strict=True)
        ]
        setup: Any = jax.tree.structure(inputs[0][0])
        own = self._given[: setup.num_leaves]
        self._start = _starter(setup, self._axes and axes[: len(own)], given=(programs.shapes(own), size))
        self._parts = runner.parts(lanes[0]) if self._one_kernel else [0]
        self._start_from = own, self._joined([plan.streams(lane) for lane in self._padded])

    def _program(self, state: Any, part: int = 0) -> Any:
        shapes = programs.shapes(self._given), len(self._padded)
        return program(
            self._structure,
            state,
            self._axes,
            self._one_kernel,
            self._accelerated,
            self._kept_rows,
            part if len(self._parts) > 1 else None,
            given=shapes,
        )

    def needed_bytes(self) -> int | None:
        """Found by compiling, before any state is made."""
        leaves, state = jax.tree.flatten(self._start.eval_shape(*self._start_from))
        placed = [leaf.update(sharding=self._given[0].sharding) for leaf in leaves]
        return machine.program_bytes(self._program(state).lower(self._given, placed, np.int32(0)).compile())

    def compile_parts(self) -> None:
        """Of a search that has several. Otherwise `open` would compile them one after another."""
        if len(self._parts) == 1:
            return
        with programs.side_by_side() as begin:
            begin(self._start, *self._start_from)
            shapes, state = jax.tree.flatten(self._start.eval_shape(*self._start_from))
            parts = [self._program(state, part) for part in self._parts]
            if not all(map(programs.is_compiled, parts)):
                blank = jax.device_put([np.zeros(leaf.shape, leaf.dtype) for leaf in shapes], self.device)
                for part in parts:
                    begin(part, self._given, blank, np.int32(0))

    def open(self, saved: Saved, is_parked: bool) -> None:
        """A block that `is_parked` keeps its states on the host between calls."""
        run = self._start(*self._start_from)
        if self.lanes[0] in saved:
            fresh = self._of_lane(run, 0)
            run = self._joined([saved[lane](fresh) for lane in self._padded])
        self._leaves, self._state = jax.tree.flatten(run)
        self._programs = {part: self._program(self._state, part) for part in self._parts}
        self._due_part, self._is_parked = self._parts[0], is_parked
        if not is_parked:
            self._leaves = jax.device_put(self._leaves, self.device)
        began = time.perf_counter()
        self.advance(0)  # compiles in this thread, once, rather than in every worker
        self.idle_call_seconds = time.perf_counter() - began

    def _joined(self, trees: list[Any]) -> Any:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees) if self._vmapped else trees[0]

    def _of_lane(self, tree: Any, index: int) -> Any:
        return jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[index] if self._vmapped else leaf), tree)

    def advance(self, until: int) -> None:
        self._advance_part(until)
        while len(self._parts) > 1 and self.spent[0] < until and not self.finished[0]:
            self._advance_part(until)

    def _advance_part(self, until: int) -> None:
        """If it fails, the runs are as they were."""
        with search_settings():
            leaves = jax.device_put(self._leaves, self.device) if self._is_parked else self._leaves
            leaves, status, diagnostics, kept = self._programs[self._due_part](
                self._given, leaves, np.int32(until)
            )
        spent, finished, due = np.asarray(status).reshape(-1, 3)[: len(self.lanes)].T
        if self._journal is not None:
            for index, (lane, end) in enumerate(zip(self.lanes, spent, strict=True)):
                first, x, values = self._of_lane(kept, index)
                self._journal.write(lane, int(first), x[: end - first], values[: end - first, None])
        leaves = jax.device_get(leaves) if self._is_parked else leaves
        self._leaves, self._diagnostics, self.spent, self.finished = leaves, diagnostics, spent, finished == 1
        self._due_part = int(due[0])

    def summaries(self) -> list[Summary]:
        run = jax.tree.unflatten(self._state, self._leaves)
        summary = Summary(run.ledger, run.trace, self._diagnostics)
        return [self._of_lane(summary, index) for index in range(len(self.lanes))]

    def states(self) -> list[Any]:
        run = jax.tree.unflatten(self._state, self._leaves)
        return [self._of_lane(run, index) for index in range(len(self.lanes))]


class CompiledRunner:
    """See `session.Runner`. Runs share a block if their setups differ only in numbers that are traced."""

    mode = "compiled"

    def __init__(self, plan: SearchPlan, objectives: Sequence[Objective], block: int | None) -> None:
        self.plan, self._objectives = plan, objectives
        self.journal = plan.journal()
        self.kept_rows = max(_KEPT_ROWS, _KEPT_NUMBERS // plan.setups[0].box.dim) if self.journal else 0
        self._devices = machine.devices()
        self._accelerated = machine.is_accelerator(self._devices[0])
        fits = objectives[0].suits_kernel(plan.setups[0].box.dim, plan.dtype)
        self.suits_kernel = fits and not self._accelerated and bool(kernel.compiler_options())
        self._kinds = [jax.tree.structure(setup) for setup in plan.setups]
        self._setups_of_kind = collections.Counter(self._kinds)
        self._parts: dict[Any, list[int]] = {}
        self._lanes: Sequence[int] = ()
        self._blocks: list[_Block] = []
        self._placed: dict[tuple[int, Any], tuple[Any, Any]] = {}
        self._turns = {d: threading.Lock() if self._accelerated else nullcontext() for d in self._devices}
        self._rescued: dict[int, Any] = {}  # the states while blocks are remade, so that a failure loses none
        self._stride, self._is_short_of_memory = 16, False
        # A call holds the states twice, before and after, so no larger block is worth compiling.
        self.block = min(
            block or machine.block_size(self._devices, plan.lanes, 2 * plan.state_bytes), plan.lanes
        )
        if self.suits_kernel and self.block == 1:
            self._objectives = suite_programs.for_kernel(objectives, plan)
        self._splits_kinds = block is None and self._accelerated
        if self._splits_kinds:
            self._with_less_memory_if_needed(self._fit_block)
        self.capacity = machine.runs_in_flight(self._devices, self.block, plan.state_bytes)

    def objective(self, lane: int) -> Objective:
        return self._objectives[lane % self.plan.runs % len(self._objectives)]

    def parts(self, lane: int) -> list[int]:
        kind = self._kinds[lane // self.plan.runs]
        if kind not in self._parts:
            self._parts[kind] = driver.parts(self.plan.setup(lane))
        return self._parts[kind]

    def placed(self, array: Any, device: Any) -> Any:
        """One copy per device of what runs have in common."""
        if (id(array), device) not in self._placed:
            self._placed[id(array), device] = array, jax.device_put(array, device)
        return self._placed[id(array), device][1]

    def _by_kind(self, lanes: Sequence[int]) -> dict[Any, list[int]]:
        groups = collections.defaultdict(list)
        for lane in lanes:
            groups[self._kinds[lane // self.plan.runs]].append(lane)
        return groups

    def _size(self, kind: Any) -> int:
        """A sweep may have fewer runs of one kind than a block holds."""
        runs = self._setups_of_kind[kind] * self.plan.runs
        if self._splits_kinds:
            return machine.even_size(runs, self.block, len(self._devices))
        return min(self.block, runs)

    def _fit_block(self) -> None:
        """Shrinks the block until each program fits, by the memory that it says it needs."""
        for kind, lanes in self._by_kind(range(self.plan.lanes)).items():
            while (size := self._size(kind)) > 1:
                needed = _Block(self, lanes[:size], size, self._devices[0]).needed_bytes()
                fitting = size if not needed else machine.block_size(self._devices, len(lanes), needed / size)
                if fitting >= size:
                    break
                self.block = fitting

    def _halve_block(self, error: Exception) -> None:
        """Raises `error` again unless a smaller block may cure it."""
        largest = max(map(self._size, self._setups_of_kind))
        if not machine.is_out_of_memory(error) or largest == 1:
            raise error
        self.block, self._is_short_of_memory = (largest + 1) // 2, True
        warn(f"The device ran out of memory, so the search goes on with block_size={self.block}.")

    def _with_less_memory_if_needed(self, attempt: Callable[[], None]) -> None:
        while True:
            try:
                return attempt()
            except Exception as error:
                self._halve_block(error)

    def open(self, lanes: Sequence[int], saved: Saved) -> None:
        self._lanes = lanes
        self._with_less_memory_if_needed(lambda: self._open_blocks(saved))

    def _open_blocks(self, saved: Saved) -> None:
        self._blocks, devices = [], itertools.cycle(self._devices)
        for kind, alike in self._by_kind(self._lanes).items():
            size = self._size(kind)
            for index in range(0, len(alike), size):
                self._blocks.append(_Block(self, alike[index : index + size], size, next(devices)))
                if index == 0:
                    self._blocks[-1].compile_parts()
                self._blocks[-1].open(saved, self._is_short_of_memory)

    def _by_lane(self, of_block: Callable[[_Block], Any]) -> list[Any]:
        found = {lane: item for b in self._blocks for lane, item in zip(b.lanes, of_block(b), strict=True)}
        return [found[lane] for lane in self._lanes]

    def status(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._by_lane(lambda b: b.spent)), np.array(self._by_lane(lambda b: b.finished))

    def advance(self, until: int, seconds: float, overtime: Callable[[], None]) -> None:
        spent, finished = self.status()
        began = time.perf_counter()
        try:
            self._advance_blocks(min(until, int(spent[~finished].min()) + self._stride))
        except Exception as error:
            self._halve_block(error)
        else:
            growth = min(_GROWTH, max(seconds, self._shortest_round()) / (time.perf_counter() - began))
            self._stride = min(max(1, int(self._stride * growth)), self.kept_rows or self.plan.budget)
            return
        self._rescued = dict(zip(self._lanes, self.states(), strict=True))
        self.open(self._lanes, {lane: lambda _, state=state: state for lane, state in self._rescued.items()})
        self._rescued = {}

    def _shortest_round(self) -> float:
        """In shorter ones most time would go to the calls, and the stride would shrink to nothing."""
        kinds = len(self._setups_of_kind)
        if len(self._blocks) <= kinds * len(self._devices):  # every idle call so far has compiled
            return 0
        return _WORK_PER_CALL * len(self._blocks) * min(block.idle_call_seconds for block in self._blocks)

    def _advance_blocks(self, until: int) -> None:
        def advance(block: _Block) -> None:
            with self._turns[block.device]:  # an accelerator has memory for one call at a time
                block.advance(until)

        behind = [block for block in self._blocks if ((block.spent < until) & ~block.finished).any()]
        if len(behind) == 1:
            return behind[0].advance(until)
        pool = ThreadPoolExecutor(machine.threads(self._devices))
        try:
            for future in wait([pool.submit(advance, block) for block in behind]).done:
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)

    def summaries(self) -> list[Summary]:
        return self._by_lane(_Block.summaries)

    def states(self) -> list[Any]:
        return (
            [self._rescued[lane] for lane in self._lanes] if self._rescued else self._by_lane(_Block.states)
        )
