"""What the runtime does on an accelerator, with the CPU taken for one."""

import json
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, bowl, compilations, python, rounded_products

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._engine import lockstep
from jaxopt_heur._numerics import kernel
from jaxopt_heur._runtime.compiling import block as compiled
from jaxopt_heur._runtime.compiling import machine

OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 9GiB.")


class Climber(jh.Strategy):
    step: float = 0.5
    children: int = 2

    def init(self, key, task):
        return {"x": task.lower, "value": jnp.inf}

    def ask(self, key, state, task):
        turns = task.evaluations + jnp.arange(self.children * task.dim).reshape(self.children, -1)
        return state["x"] + self.step * jnp.sin(turns + jax.random.key_data(key)[0] % 1000), state

    def tell(self, key, state, points, values, task):
        x = jnp.where(values.min() < state["value"], points[values.argmin()], state["x"])
        return {"x": x, "value": jnp.minimum(values.min(), state["value"])}


@pytest.fixture
def blocks(monkeypatch):
    """The lanes of each block that is opened."""
    opened, open_block = [], compiled.Block.open

    def watched(block, *arguments):
        opened.append(block.lanes.tolist())
        open_block(block, *arguments)

    monkeypatch.setattr(machine, "is_accelerator", lambda _: True)
    monkeypatch.setattr(lockstep, "_STRETCHES_OF_ONE_PHASE", ())  # a third of the compilation
    monkeypatch.setattr(compiled.Block, "open", watched)
    return opened


def climb(runs=4, **options):
    return jh.minimize(bowl, BOX, Climber(), budget=200, runs=runs, **options)


@pytest.fixture(scope="module")
def on_cpu():
    return climb()


def assert_close(result, expected):
    np.testing.assert_array_equal(result.evaluations, expected.evaluations)
    np.testing.assert_allclose(result.history.best, expected.history.best, rtol=1e-9)


@pytest.mark.cpu
def test_settings_and_instances_share_a_block_and_keep_their_own_paths(request):
    problems = [benchfns.get("bbob", 1, 2, instance=instance) for instance in (1, 2)]
    grid = {"step": [0.5, 1.0], "children": [2, 3]}  # lanes of one shape are not neighbours
    expected = jh.sweep(problems, Climber(), grid, budget=60)
    blocks = request.getfixturevalue("blocks")
    with compilations() as seen:
        assert_close(jh.sweep(problems, Climber(), grid, budget=60), expected)
    assert blocks == [[0, 1, 4, 5], [2, 3, 6, 7]]
    assert seen.count("jit(advance)") == 2  # asking for its memory compiles no program twice
    assert len(np.unique(expected.fun)) == 8


@pytest.mark.cpu
def test_blocks_are_sized_by_the_programs_own_memory(on_cpu, blocks, monkeypatch):
    needs, program_bytes = [], machine.program_bytes
    monkeypatch.setattr(machine, "program_bytes", lambda code: needs.append(program_bytes(code)) or needs[-1])
    assert_close(climb(), on_cpu)
    assert blocks == [[0, 1, 2, 3]] and needs[0] > 4 * 2 * 256 * 8  # each run's history, in and out
    monkeypatch.setattr(machine, "_DEFAULT_DEVICE_BYTES", needs[0])  # which leaves no slack
    blocks.clear()
    assert_close(climb(), on_cpu)
    assert blocks == [[0, 1], [2, 3]]


@pytest.mark.parametrize("after", [0, 50], ids=["at the start", "midway"])
def test_out_of_memory_halves_the_block_and_goes_on(on_cpu, blocks, monkeypatch, after):
    advance = compiled.Block.advance

    def short_of_memory(block, until):
        if len(block.lanes) > 2 and until >= after:
            raise OUT_OF_MEMORY
        advance(block, until)

    monkeypatch.setattr(compiled.Block, "advance", short_of_memory)
    done = []
    with pytest.warns(UserWarning, match="out of memory.*block_size=2"):
        assert_close(climb(callback=lambda result: done.append(result.evaluations.min())), on_cpu)
    assert blocks == [[0, 1, 2, 3], [0, 1], [2, 3]]
    assert done == list(range(2, 201, 2))  # nothing was done twice


@pytest.mark.parametrize(
    ("error", "block"), [(OUT_OF_MEMORY, 1), (jax.errors.JaxRuntimeError("INTERNAL"), 4)]
)
def test_an_error_that_no_smaller_block_cures_is_raised(blocks, monkeypatch, error, block):
    def fail(*_):
        raise error

    monkeypatch.setattr(compiled.Block, "advance", fail)
    with pytest.raises(jax.errors.JaxRuntimeError):
        climb(block_size=block)
    assert len(blocks) == 1


@pytest.mark.cpu
def test_one_program_runs_a_batch_on_four_devices(on_cpu, tmp_path):
    code = f"""
import runpy
from support import compilations
from jaxopt_heur._runtime.compiling import block as compiled
from jaxopt_heur._runtime.compiling import machine
tests, advance, used = runpy.run_path({__file__!r}), compiled.Block.advance, set()
def watched(block, until):
    advance(block, until)
    used.update((shard.device.id, len(shard.data)) for shard in block._leaves[0].addressable_shards)
compiled.Block.advance, machine.is_accelerator = watched, lambda _: True
tests["lockstep"]._STRETCHES_OF_ONE_PHASE = ()
with compilations() as seen:
    options = {{"runs": 7, "checkpoint": {str(tmp_path / "paused")!r}}}
    tests["climb"](callback=lambda result: result.evaluations.min() > 50, **options)
    fun = tests["climb"](**options).fun.tolist()
    tests["climb"](runs=7, block_size=7)
print([sorted(map(list, used)), seen.count("jit(advance)"), fun])
"""
    shards, programs, fun = json.loads(python(code, JAX_NUM_CPU_DEVICES="4").communicate()[0])
    assert shards == [[0, 2], [1, 2], [2, 2], [3, 2]] and programs == 1 and len(set(fun)) == 7
    np.testing.assert_allclose(fun[:4], on_cpu.fun, rtol=1e-9)


@pytest.mark.cpu
@pytest.mark.parametrize("is_wide", [True, False], ids=["64 bits", "32 bits"])
def test_the_functional_layer_takes_the_accelerators_schedule(is_wide, monkeypatch):
    def search(key):
        return jh.functional.minimize(bowl, BOX, key, jh.CMAES(doublings=0), budget=100).fun

    def traced():
        code = jax.jit(jax.vmap(lambda key: search(key))).trace(keys)
        loops = [e.params["cond_jaxpr"] for e in kernel.equations(code.jaxpr) if e.primitive.name == "while"]
        return code.lower().compile()(keys), {loop.out_avals[0].shape for loop in loops}

    keys = jax.random.split(jax.random.key(0), 3)
    with jax.enable_x64(is_wide):
        expected, conditions = traced()
        assert (3,) in conditions
        monkeypatch.setattr(machine, "is_accelerator", lambda _: True)
        found, conditions = traced()
    assert conditions == {()}  # the runs decide together
    np.testing.assert_allclose(found, expected, rtol=1e-9 if is_wide else 1e-2)


def test_the_accelerators_schedule_keeps_forward_derivatives(monkeypatch):
    def least(offset):
        return jh.functional.minimize(
            lambda x: bowl(x) + 3 * offset, BOX, jax.random.key(0), "mts", budget=9
        ).fun

    monkeypatch.setattr(machine, "is_accelerator", lambda _: True)
    monkeypatch.setattr(lockstep, "_STRETCHES", ())
    assert jax.jvp(least, [1.0], [1.0])[1] == 3


def test_the_products_of_an_objective_are_not_rounded(blocks, monkeypatch):
    lowered, lower = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda code: lowered.append(code) or lower(code))
    matrix = np.arange(9, dtype=np.float32).reshape(3, 3)
    jh.minimize(lambda x: (jnp.dot(matrix, x) ** 2).sum(), BOX, Climber(), budget=20, runs=2, dtype="float32")
    assert "dot_general" in lowered[-1].as_text() and not rounded_products(lowered[-1].as_text())


def test_threads_keep_the_callers_device_and_precision():
    with jax.default_device("cpu"), jax.default_matmul_precision("highest"), compilations() as seen:
        climb(block_size=2)
    assert seen.count("jit(advance)") == 1


@pytest.mark.parametrize("options", [{"workers": 2}, {"timeout": 60}], ids=str)
def test_workers_neither_take_most_of_a_gpu_nor_open_one_that_the_caller_avoids(options, monkeypatch):
    def is_modest(x):
        return float(os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] + os.environ["JAX_PLATFORMS"] == "falsecpu")

    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    with jax.default_device("cpu"):
        assert jh.minimize(is_modest, BOX, "mts", budget=2, **options).fun == 1


def test_a_product_at_the_default_precision_is_found():
    x = np.ones((3, 3), np.float32)
    assert len(rounded_products(jax.jit(lambda x: x @ x).lower(x).as_text())) == 1


@pytest.mark.parametrize("name", benchfns.suites())
def test_no_product_of_a_suite_falls_to_tf32(name, monkeypatch):
    """`test_lowers_for_cuda_without_the_host` does the same for each algorithm."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    suite, dim = benchfns.suite(name), 10
    problems = [benchfns.get(name, function, dim) for function in suite.functions]
    lowered = jax.jit(lambda problems, x: [problem.error(x) for problem in problems]).trace(
        problems, np.ones((2, dim), np.float32)
    )
    assert not rounded_products(lowered.lower(lowering_platforms=("cuda",)).as_text())
