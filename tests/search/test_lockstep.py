"""The schedule of a batch, on an algorithm that compiles at once and whose every step shows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import Array
from support import planned

import benchfns
from jaxopt_heur._engine import driver
from jaxopt_heur._numerics import batch, flow, kernel, packing, tables
from jaxopt_heur._numerics.flow import replace
from jaxopt_heur._protocol.algorithm import Algorithm, EvaluationPhase, Pace, UpdatePhase, state_class

RUNS, BUDGET = 5, 700


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@state_class
class State:
    stream: Array
    stage: Array
    steps: Array


class Wanderer(Algorithm):
    """Samples at random, and goes from phase to phase at random, so that no two runs keep in step."""

    name = "wanderer"

    def init(self, task, stream):
        return State(stream=stream, stage=jnp.int32(0), steps=jnp.zeros(3, jnp.int32))

    def adopt(self, task, state, points, values):
        return state

    def diagnostics(self, task, state):
        return {"steps": state.steps}

    def phases(self, task):
        def move(task, state, *_):
            draws = task.draws(state.stream)
            stage = jnp.where(draws.uniform() < 0.1, draws.below(3), state.stage)
            steps = flow.with_row(state.steps, state.stage, flow.row(state.steps, state.stage) + 1)
            return State(stream=draws.stream, stage=stage, steps=steps)

        def sampling(stage, width, pace):
            def ask(task, state):
                draws = task.draws(state.stream)
                points, wanted = draws.uniform(width, task.dim), draws.below(width + 1)
                return replace(state, stream=draws.stream), points, wanted

            return EvaluationPhase(lambda state: state.stage == stage, width, ask, move, pace)

        return [
            sampling(0, 7, Pace(widths=2)),
            sampling(1, 1, Pace("narrow", repeats=2)),
            UpdatePhase(lambda state: state.stage == 2, move, Pace("narrow", every=2)),
        ]


def test_the_schedule_changes_no_runs_path():
    """With noise, targets, a trace and start points, against the loop that one run takes alone."""
    problem = benchfns.get("bbob-noisy", 101, 2)
    options = {"budget": BUDGET, "runs": RUNS, "target": 0.03, "trace": True, "x0": [4, 4]}
    plan, setup = planned(problem, Wanderer(), **options)
    setup = jax.tree.map(jnp.asarray, setup)
    fresh = jax.jit(jax.vmap(lambda streams: driver.start(setup, streams)))(plan.streams.rows)

    def alone(runs, until):
        return jax.lax.map(lambda run: driver.advance(setup, run, until), runs)

    def together(runs, until):
        return jax.vmap(lambda run: driver.advance_together(setup, run, until, True))(runs)

    alone, together, runs = jax.jit(alone), jax.jit(together), fresh
    for until in map(np.int32, (0, 1, 50, 333, BUDGET)):
        runs = together(runs, until)
        for got, expected in zip(*map(jax.tree.leaves, (runs, alone(fresh, until))), strict=True):
            if got.dtype.kind == "f":
                np.testing.assert_allclose(got, expected, rtol=1e-12)
            else:
                np.testing.assert_array_equal(got, expected)
    assert runs.ledger.evaluations.min() < runs.ledger.evaluations.max() == BUDGET  # some met the target
    assert runs.search.steps.min() > 0 and runs.ledger.targets_hit.min() > 3

    mixed = jax.tree.map(
        lambda new, old: jnp.concatenate([new[:2], old[2:]]), fresh, together(fresh, np.int32(400))
    )
    jax.tree.map(np.testing.assert_array_equal, together(mixed, np.int32(BUDGET)), runs)


class Alternator(Wanderer):
    """Half of the runs stay in one circuit, and half in another."""

    def init(self, task, stream):
        return replace(super().init(task, stream), stage=(stream % 2).astype(jnp.int32))

    def phases(self, task):
        def sampling(stage):
            def ask(task, state):
                jax.debug.callback(lambda: self.visited.append(stage), ordered=True)
                return state, task.full(0.5, 1, task.dim), 1

            return EvaluationPhase(lambda s: s.stage == stage, 1, ask, lambda _, s, *__: s, Pace(str(stage)))

        return [sampling(0), sampling(1)]


def test_two_circuits_do_not_take_turns_at_every_round():
    Alternator.visited = visited = []
    setup = planned(jnp.sum, Alternator(), bounds=[(0, 1)], budget=8000)[1].without_functions()
    setup = jax.tree.map(jnp.asarray, setup).with_functions(jnp.sum, None)

    def search(streams):
        return driver.advance_together(setup, driver.start(setup, streams), setup.stop.budget, True)

    jax.block_until_ready(jax.jit(jax.vmap(search))(np.uint64([[0, 0], [1, 1]])))
    assert len(visited) == 16_000  # no round was idle
    assert np.count_nonzero(np.diff(visited)) < 2000  # 8,000 without a lead


def test_loops_end_for_each_run_and_pass_over_those_that_are_not_due():
    def count(limit, is_due):
        with batch.only_for(is_due):
            return (
                flow.loop(lambda n: n < limit, lambda n: n + 1, jnp.int32(0)),
                flow.repeat(limit, lambda i, total: total + i, jnp.int32(0)),
                flow.when(limit > 2, lambda n: n + 1, jnp.int32(0)),
                flow.when(limit > 2, lambda n: n + 1, jnp.int32(0), rare=True),
                flow.loop(lambda n: n < limit, lambda n: n + 1, jnp.int32(0), usual=3),
            )

    limits = jnp.array([0, 2, 5, 1000], jnp.int32)
    looped, repeated, always, rarely, headed = jax.jit(jax.vmap(count))(limits, limits < 1000)
    assert looped.tolist() == [0, 2, 5, 0] and repeated.tolist() == [0, 1, 10, 10]
    assert always[:3].tolist() == rarely[:3].tolist() == [0, 0, 1]
    assert headed.tolist() == [0, 2, 5, 3]


@pytest.mark.parametrize("height", [1, 3])
def test_rows_are_written_alike_in_lockstep(height):
    table, new = jnp.arange(12.0).reshape(6, 2), -jnp.arange(1.0, 2 * height + 1).reshape(height, 2)

    def write(start):
        with batch.only_for(True):
            in_lockstep = flow.with_rows(table, start, new)
        return in_lockstep, flow.with_rows(table, start, new)

    np.testing.assert_array_equal(*jax.jit(jax.vmap(write))(jnp.arange(8, dtype=jnp.int32)))


def test_rows_that_are_written_under_a_mask_are_not_selected_again():
    table, index = jnp.arange(14.0).reshape(7, 2), jnp.arange(2, dtype=jnp.int32)

    def step(is_due, afterwards):
        with batch.step_for(is_due):
            new = tables.copy_rows(table, index + 2, None, index, index >= 0, 2)
            new = afterwards(tables.copy_rows(new, index, -table, index, index >= 1, 2))
            result = batch.kept(new, table)
        selected.append(result is not new)
        return result

    selected, changed = [], np.array([0, -2, 0, 2, 8, 10, 12])
    for afterwards, expected in ((lambda new: new, changed), (lambda new: new + 1, changed + 1)):
        waited, moved = jax.vmap(step, (0, None))(jnp.array([False, True]), afterwards)
        np.testing.assert_array_equal(waited, table)
        np.testing.assert_array_equal(moved[:, 0], expected)
    assert selected == [False, True]


def test_packing_keeps_every_bit():
    state = {
        "doubles": np.array([np.nan, -0.0, 5e-324, -np.inf]),
        "singles": np.float32([1e-45, -1.5]),
        "whole": np.int32([-(2**31), -1, 7]),
        "stream": np.uint64([2**64 - 1, 1]),
        "flags": np.array([True, False]),
        "large": np.arange(1000.0),
    }
    layout = packing.Packing.of(state, 256)
    packed = jax.jit(layout.on_packed(lambda s: jax.tree.map(jnp.flip, s)))(layout.pack(state))
    after = layout.unpack(packed)
    assert packed.words.shape == (13,) and len(packed.others) == 1
    for name, array in state.items():
        assert np.asarray(after[name]).tobytes() == array[::-1].tobytes()


def test_no_loop_of_a_batch_has_a_condition_for_each_run():
    """JAX would select all that such a loop carries, on every pass."""
    setup = planned(jnp.sum, Wanderer(), bounds=[(0, 1)], budget=BUDGET)[1].without_functions()
    setup = jax.tree.map(jnp.asarray, setup).with_functions(jnp.sum, None)

    def search(streams):
        return driver.advance_together(setup, driver.start(setup, streams), setup.stop.budget, True)

    equations = kernel.equations(jax.make_jaxpr(jax.vmap(search))(np.ones((4, 2), np.uint64)).jaxpr)
    conditions = [e.params["cond_jaxpr"].out_avals[0] for e in equations if e.primitive.name == "while"]
    assert len(conditions) == 5  # two lengths of stretch in each of two circuits, and the loop around them
    assert all(condition.shape == () for condition in conditions)
