"""One run whose values come from Python: a compiled call for each batch."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxopt_heur._engine import driver
from jaxopt_heur._engine.constraints import in_slots
from jaxopt_heur._engine.ledger import Outcome
from jaxopt_heur._numerics import kernel
from jaxopt_heur._numerics.packing import Packing
from jaxopt_heur._runtime.calling.noise_watch import NoiseWatch
from jaxopt_heur._runtime.calling.objective import Violation
from jaxopt_heur._runtime.compiling import machine, programs
from jaxopt_heur._runtime.compiling.self_check import may_be_kernel
from jaxopt_heur._runtime.compiling.shield import shielded
from jaxopt_heur._runtime.plan import Plan
from jaxopt_heur._runtime.session.checkpoint import Rows, by_path
from jaxopt_heur._runtime.session.journal import Journal
from jaxopt_heur._runtime.session.results import Summary


@functools.cache
def stepping_device() -> Any:
    """A CPU device that computes in the calling thread, if this jaxlib offers one.

    JAX's own hands each call to another thread, which takes longer than most steps do. A GPU would take
    longer still, and its memory is left to the objective.
    """
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client(asynchronous=False, num_devices=1)
        device = client.devices()[0]
        jax.device_put(np.zeros(1, np.float32), device)
    except Exception:
        return machine.host()
    return device


class _Paused(NamedTuple):
    run: driver.RunState
    batch: driver.Batch


class _Saved(NamedTuple):
    run: driver.RunState
    batch: driver.Batch
    answers: np.ndarray
    answered: np.ndarray


def _start(setup: driver.Setup, streams: Any) -> _Paused:
    return _Paused(driver.start(setup, streams), driver.empty_batch(setup))


def _outcome(setup: driver.Setup, answers: Any) -> Outcome:
    """From a row for each point: its value, its violation, and then its sides or its slopes."""
    if (blank := setup.algorithm.blank_slopes()) is not None:
        return Outcome(answers[:, 0], slopes=jax.vmap(ravel_pytree(blank)[1])(answers[:, 2:]))
    sides = answers[:, 2:] if answers.shape[1] > 2 else None
    return Outcome(answers[:, 0], None, answers[:, 1] if setup.problem.constrained else None, sides)


@programs.cached
class _Programs:
    """For the setups of one `Packing`. They take and give packed arrays."""

    def __init__(self, given: Packing, as_kernel: bool) -> None:
        setup = given.shapes()
        paused = jax.eval_shape(_start, setup, jax.ShapeDtypeStruct((2,), jnp.uint64))
        state, dtype = Packing.of(paused), setup.problem.space.dtype
        self.state, self.batch = state, paused.batch.x
        self.diagnostics = diagnostics = Packing.of(jax.eval_shape(driver.diagnostics, setup, paused.run))

        def start(packed_setup: Any, streams: Any) -> Any:
            return state.pack(_start(given.unpack(packed_setup), streams))

        def diagnose(packed_setup: Any, packed: Any) -> Any:
            found = driver.diagnostics(given.unpack(packed_setup), state.unpack(packed).run)
            return diagnostics.pack(found)

        def step(packed_setup: Any, packed: Any, message: Any, is_new: Any = None) -> Any:
            """Tells as many answers as the last row of `message` says (none if negative), then asks."""
            answers, count = message[:-1].astype(dtype), message[-1, 0].astype(jnp.int32)
            setup, (run, batch) = given.unpack(packed_setup), state.unpack(packed)
            outcome = _outcome(setup, answers)
            batch = batch._replace(wanted=count, is_new=is_new)
            run, batch = driver.ask(setup, run, batch, outcome, count >= 0)
            status = jnp.stack([batch.wanted, run.ledger.evaluations, driver.finished(setup, run)])
            reply = jnp.concatenate([status.astype(jnp.float64), batch.x.ravel().astype(jnp.float64)])
            return state.pack(_Paused(run, batch._replace(is_new=None))), reply

        self.start, self.diagnose = jax.jit(start), jax.jit(diagnose)
        self.step = kernel.Program(step) if as_kernel else jax.jit(step)


class Stepper:
    """One run, paused on a batch. Use it under `search_settings`."""

    _points: np.ndarray

    def __init__(
        self, plan: Plan, lane: int, stored: Rows | None, journal: Journal | None, as_kernel: bool
    ) -> None:
        """`stored` holds this lane alone, from a compiled search or from a Stepper."""
        self.lane, self._journal, setup = lane, journal, plan.setup(lane)
        self.data, self._setup = setup.problem.data, setup.without_functions()
        given, self._device = Packing.of(self._setup), stepping_device()
        self._programs = _Programs(given, as_kernel and self._device.platform == "cpu")
        self._given = jax.device_put(given.pack(self._setup, np), self._device)
        self._slots = setup.algorithm.constraint_slots()
        (width, self._dim), self._dtype = self._programs.batch.shape, self._programs.batch.dtype
        slopes = sum(map(np.size, jax.tree.leaves(setup.algorithm.blank_slopes())))
        self._message = np.zeros((width + 1, 2 + self._slots + slopes))
        self._answers, self._largest = self._message[:-1], float(np.finfo(self._dtype).max)
        self._packed, self._answered = self._programs.start(self._given, plan.take(plan.streams, lane)), 0
        self.noise_watch: NoiseWatch | None = None
        if stored is None or not self._restore(stored):
            self._move_on(-1)
        self._settle()

    def _restore(self, stored: Rows) -> bool:
        """False if the run is between two batches, as a compiled search leaves it."""
        saved = self._saved()
        is_ours = "answered" in stored.arrays
        found = jax.tree.map(lambda leaf: leaf[0, ...], stored.restored(saved if is_ours else saved.run))
        run, batch, self._answers[:], answered = found if is_ours else saved._replace(run=found)
        self._packed = jax.device_put(self._programs.state.pack(_Paused(run, batch), np), self._device)
        self._told, self._answered = int(run.ledger.evaluations), int(answered)
        vars(self).update(self._opened(np.asarray(batch.x[: batch.wanted]), self._told))
        self.finished = bool(driver.finished(self._setup, run))
        return bool(batch.wanted) or self.finished

    @property
    def spent(self) -> int:
        return self._told + self._answered

    @property
    def is_begun(self) -> bool:
        """Whether the open batch has some answers."""
        return self._answered > 0

    @property
    def unanswered(self) -> np.ndarray:
        return self._points[self._answered :]

    def _told_and_asked(self, count: int) -> tuple[Any, np.ndarray]:
        self._message[-1, 0] = count
        packed, reply = self._programs.step(self._given, self._packed, self._message)
        return packed, np.asarray(reply)

    def _opened(self, points: np.ndarray, told: int) -> dict[str, Any]:
        """The attributes that stand for a new batch."""
        return {"_points": points}

    def _move_on(self, count: int) -> None:
        packed, reply = self._told_and_asked(count)
        wanted, told, finished = reply[:3].tolist()
        points = reply[3 : 3 + int(wanted) * self._dim].reshape(-1, self._dim).astype(self._dtype, copy=False)
        # One statement, so that an interrupt finds either the old batch or the new one.
        vars(self).update(
            self._opened(points, int(told)),
            _packed=packed,
            _told=int(told),
            _answered=0,
            finished=bool(finished),
        )

    def _settle(self) -> None:
        while self._answered == len(self._points) and not self.finished:
            self._move_on(self._answered)

    def answer(self, value: float, violation: float, slopes: np.ndarray | None = None) -> None:
        """Gives the value of the first unanswered point, and for a fit its `Slopes` as one vector."""
        limit = self._largest
        self._answers[self._answered, :2] = (
            value if not abs(value) > limit else value * np.inf,
            violation if not violation > limit else np.inf,
        )
        if slopes is not None:
            self._answers[self._answered, 2:] = slopes
        if self._slots:
            sides = violation.sides() if isinstance(violation, Violation) else np.array([[violation]])
            self._answers[self._answered, 2:] = in_slots(sides, self._slots, np).clip(-limit, limit)
        if self.noise_watch is not None:
            self.noise_watch.note(self._points[self._answered], value)
        if self._journal is not None:
            self._note(self._journal, slice(self._answered, self._answered + 1))
        self._answered += 1
        self._settle()

    def with_best(self, best: Mapping[str, np.ndarray], restarts: bool) -> None:
        """Sets these fields of the ledger. If it `restarts`, the open batch must have no answers yet."""
        run, batch = self._programs.state.unpack(jax.device_get(self._packed))
        run = dataclasses.replace(run, ledger=dataclasses.replace(run.ledger, **best))
        self.finished = bool(driver.finished(self._setup, run))
        restarts = restarts and not self.finished and self._setup.algorithm.in_unit_cube
        run = jax.device_get(programs.call(driver.restarted, self._setup, run)) if restarts else run
        self._packed = jax.device_put(self._programs.state.pack(_Paused(run, batch), np), self._device)
        if restarts:
            self._move_on(-1)
            self._settle()

    def _note(self, journal: Journal, row: slice) -> None:
        journal.write(self.lane, self.spent, self._points[row], self._answers[row])

    def _saved(self) -> _Saved:
        run, batch = self._programs.state.unpack(jax.device_get(self._packed))
        return _Saved(run, batch, self._answers.astype(self._dtype), np.asarray(self._answered, np.int32))

    def _with_answers_so_far(self) -> tuple[Any, Any]:
        """The packed state and diagnostics, without committing the run to an unfinished batch."""
        packed = self._told_and_asked(self._answered)[0] if self._answered else self._packed
        return packed, self._programs.diagnose(self._given, packed)


class _CachingStepper(Stepper):
    """Hands out only the points that are new to its run, and tells the others from the journal."""

    _journal: Journal
    _places: np.ndarray
    _is_new: np.ndarray

    def _opened(self, points: np.ndarray, told: int) -> dict[str, Any]:
        places, is_new = self._journal.logs[self.lane].sort_out(points, told, int(self._setup.stop.budget))
        return {"_points": points[np.flatnonzero(is_new)], "_places": places, "_is_new": is_new}

    def _note(self, journal: Journal, row: slice) -> None:
        if (known := journal.known(self.lane, self._points[row][0])) is not None:  # to another run
            self._answers[row] = known
        super()._note(journal, row)

    def _told_and_asked(self, count: int) -> tuple[Any, np.ndarray]:
        message, is_new = np.zeros_like(self._message), np.zeros(len(self._answers), bool)
        if count >= 0:  # of new points; the batch is told up to the first that has no answer
            count = int(np.searchsorted(np.cumsum(self._is_new), count, "right"))
            message[:count] = self._journal.logs[self.lane].answers[self._places[:count]]
            is_new[:count] = self._is_new[:count]
        message[-1, 0] = count
        packed, reply = self._programs.step(self._given, self._packed, message, is_new)
        return packed, np.asarray(reply)


def make_steppers(plan: Plan, stored: Mapping[int, Rows | None], journal: Journal | None) -> list[Stepper]:
    """One for each lane of `stored`, in order."""
    kind, as_kernel = _CachingStepper if plan.settings["cache"] else Stepper, may_be_kernel(plan.setup(0))
    steppers = shielded(
        lambda: [kind(plan, lane, stored[lane], journal, as_kernel) for lane in sorted(stored)]
    )
    if plan.settings.get("algorithm") == "auto" and not plan.settings["noisy"]:
        steppers[0].noise_watch = NoiseWatch(plan.settings["maximize"])
    return steppers


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def summaries(alike: Sequence[Stepper]) -> Rows:
    """Of steppers of one kind."""
    packed, diagnostics = _stacked([stepper._with_answers_so_far() for stepper in alike])
    packings = alike[0]._programs
    run = packings.state.unpack(packed).run
    summary = Summary(run.ledger, run.trace, packings.diagnostics.unpack(diagnostics))
    return Rows(np.array([stepper.lane for stepper in alike]), by_path(summary))


def states(alike: Sequence[Stepper]) -> Rows:
    parts = _stacked([(s._packed, s._answers.astype(s._dtype), np.int32(s._answered)) for s in alike])
    saved = _Saved(*alike[0]._programs.state.unpack(parts[0]), *parts[1:])
    return Rows(np.array([stepper.lane for stepper in alike]), by_path(saved))
