import os
import signal
import time
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, BUDGET, CENTRE, assert_same, bowl, compilations, python, solve

import jaxopt_heur as jh
from jaxopt_heur._runtime.compiling import machine

DATA = Path(__file__).parent / "data"


def test_a_sweep_is_one_compilation_and_equals_separate_searches():
    def fun(x):
        return jnp.abs(x - CENTRE).sum()

    grid = {"eta_rate": [0, 0.025, 0.1], "eta_crossover": [2, 10]}
    with compilations() as seen:
        result = jh.sweep(fun, "nrga", grid, bounds=BOX, runs=4, budget=BUDGET)
    assert seen.count("jit(advance)") == 1 and result.x.shape == (3, 2, 4, 3)
    single = jh.minimize(fun, BOX, jh.NRGA(eta_rate=0.1, eta_crossover=2), runs=4, budget=BUDGET)
    np.testing.assert_array_equal(result.fun[2, 0], single.fun)
    assert len(np.unique(result.fun)) == 24


def test_a_sweep_over_sizes_in_vmapped_blocks():
    grid = {"population": [10, 20], "eta_rate": [0.0, 0.5]}
    blocked, single = (
        jh.sweep(bowl, "nrga", grid, bounds=BOX, runs=2, budget=100, block_size=size) for size in (3, 1)
    )
    np.testing.assert_allclose(blocked.fun, single.fun, rtol=1e-9)


@pytest.mark.parametrize("grid", [{"eta_rate": []}, {"eta_rate": 3}, {"eta": [1]}, {"eta_rate": [-1]}])
def test_a_bad_grid_is_refused(grid):
    with pytest.raises(ValueError, match="eta"):
        jh.sweep(bowl, "nrga", grid, bounds=BOX)


def test_vectorized_and_workers_take_the_serial_path():
    def run(fun=bowl, **options):
        return jh.minimize(fun, BOX, "nrga", budget=BUDGET, **options)

    serial, parent = run(jit=False), os.getpid()
    assert_same(run(lambda x: np.array([bowl(point) for point in x]), vectorized=True), serial)
    assert_same(run(workers=lambda f, points: list(map(f, points))), serial)
    assert_same(run(lambda x: ((x - CENTRE) ** 2).sum() + (os.getpid() == parent), workers=2), serial)


def test_misuse_of_tell_harms_nothing():
    optimizer = jh.Optimizer("nrga", BOX, budget=BUDGET)
    with pytest.raises(RuntimeError, match="call `ask`"):
        optimizer.tell([1.0])
    while not optimizer.done:
        points = optimizer.ask()
        values = [bowl(x) for x in points]
        for wrong in (values[1:], [*values[1:], None]):
            with pytest.raises(ValueError, match="values"):
                optimizer.tell(wrong)
        np.testing.assert_array_equal(optimizer.ask(), points)
        optimizer.tell(values)
        with pytest.raises(RuntimeError, match="call `ask`"):
            optimizer.tell(values)
    with pytest.raises(RuntimeError, match="done"):
        optimizer.ask()
    assert_same(optimizer.result, solve(bowl, "nrga")[0])


def test_ask_and_tell_with_constraints():
    optimizer = jh.Optimizer("mts", BOX, budget=BUDGET, constrained=True)
    with pytest.raises(ValueError, match="constrained=True"):
        optimizer.tell([0.0] * len(optimizer.ask()))
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell([bowl(x) for x in points], points[:, 2:] - 2)
    np.testing.assert_allclose(optimizer.result.x, [1, -2, 2], atol=1e-3)


def test_a_time_limit_stops_inside_a_batch_and_counts_its_values(tmp_path):
    def slow(x):
        time.sleep(0.01)
        return bowl(x)

    result, _ = solve(slow, "nrga", time_limit=0, checkpoint=tmp_path / "state")
    assert result.stop_reason == "time limit" and result.evaluations == 1
    resumed = jh.minimize(bowl, BOX, "nrga", budget=BUDGET, jit=False, checkpoint=tmp_path / "state")
    assert_same(resumed, solve(bowl, "nrga")[0])


def test_a_batch_with_workers_is_saved_as_it_goes_and_then_finished(tmp_path):
    path, saved = tmp_path / "state", []

    def mapper(function, points):
        for point in points:
            time.sleep(0.02)
            saved.append(jh.Optimizer.load(path).result.evaluations)
            yield function(point)

    result = jh.minimize(bowl, BOX, "nrga", budget=BUDGET, workers=mapper, checkpoint=path, time_limit=0)
    assert result.evaluations == len(saved) == 30 and saved[-1] > 0


def test_progress(capsys):
    reports = []
    jh.minimize(bowl, BOX, "mts", budget=BUDGET, runs=2, progress=lambda *report: reports.append(report))
    assert reports == sorted(reports) and reports[-1] == (2 * BUDGET, 2 * BUDGET)
    assert capsys.readouterr() == ("", "")
    jh.minimize(bowl, BOX, "mts", budget=BUDGET, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.cpu
def test_runs_wait_their_turn_when_memory_is_short(monkeypatch, tmp_path):
    def run(**options):
        return jh.minimize(bowl, BOX, "mts", budget=BUDGET, runs=2 * machine.cores() + 1, **options)

    expected = run()
    monkeypatch.setattr(machine, "_HOST_BYTES", 1)
    path = tmp_path / "state"
    stopped = run(checkpoint=path, callback=lambda r: r.evaluations[machine.cores()] > 0)
    assert stopped.evaluations[0] == BUDGET and stopped.evaluations[-1] == 0
    assert_same(run(checkpoint=path), expected)


@pytest.mark.parametrize(("gigabytes", "count", "block"), [(80, 1, 510), (80, 4, 128), (1, 1, 102)])
def test_blocks_follow_an_accelerators_memory(gigabytes, count, block):
    device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes * 10**9})
    assert machine.block_size([device] * count, 510, 8 * 10**6) == block


@pytest.mark.cpu
def test_runs_spread_over_all_devices():
    code = """
import jaxopt_heur as jh, support
from jaxopt_heur._runtime.compiling import block as compiled
advance, devices = compiled.Block.advance, set()
def watched(block, until):
    advance(block, until)
    devices.update(block._leaves[0].devices())
compiled.Block.advance = watched
result = jh.minimize(support.bowl, support.BOX, "mts", budget=200, runs=9)
print(len(devices), result.fun.tolist())
"""
    expected = jh.minimize(bowl, BOX, "mts", budget=200, runs=9).fun.tolist()
    assert python(code, JAX_NUM_CPU_DEVICES="3").communicate()[0].strip() == f"3 {expected}"


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.cpu
def test_killed_at_random_moments(jit, tmp_path):
    path, budget = tmp_path / "state.npz", 20_000_000 if jit else 25_000
    call = f"jh.minimize(bowl, BOX, 'mts', budget={budget}, jit={jit}, checkpoint={str(path)!r}"
    for delay in np.random.default_rng(0).uniform(0.1, 0.6, 2):
        process = python(
            f"import jaxopt_heur as jh\nfrom support import *\n{call}, callback=lambda _: print(flush=True))"
        )
        process.stdout.readline()
        time.sleep(delay)
        process.kill()
        process.communicate()
        assert path.exists() and process.returncode in (0, -signal.SIGKILL)
    resumed = jh.minimize(bowl, BOX, "mts", budget=budget, jit=jit, checkpoint=path)
    assert_same(resumed, jh.minimize(bowl, BOX, "mts", budget=budget, jit=jit))


def test_a_checkpoint_of_another_search_or_a_damaged_one_is_refused_and_kept(tmp_path):
    path = tmp_path / "state"
    jh.minimize(bowl, BOX, "mts", budget=100, checkpoint=path)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="its seed is 0, not 1"):
        jh.minimize(bowl, BOX, "mts", budget=100, checkpoint=path, seed=1)
    with pytest.raises(ValueError, match="its agents is 5, not 4"):
        jh.minimize(bowl, BOX, jh.MTS(agents=4), budget=100, checkpoint=path)
    assert path.read_bytes() == whole
    path.write_bytes(whole[:500])
    with pytest.raises(ValueError, match="damaged"):
        jh.minimize(bowl, BOX, "mts", budget=100, checkpoint=path)
    assert path.read_bytes() == whole[:500]


def test_loading_never_unpickles(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    np.savez(tmp_path / "state.npz", header=np.array([Trap()], object))
    with pytest.raises(ValueError, match="not a checkpoint"):
        jh.Optimizer.load(tmp_path / "state.npz")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.filterwarnings("ignore:.*carries on with the parameters stored")
def test_a_checkpoint_of_format_1_still_opens(algorithm):
    """Each is an `Optimizer(algorithm, BOX, budget=BUDGET)`, saved after 400 or more values of `bowl`.

    Add a file for a new algorithm, and never write an old one again.
    """
    optimizer = jh.Optimizer.load(DATA / f"{algorithm}-format-1.npz")
    before = optimizer.result
    assert before.evaluations >= 400 and before.fun == bowl(before.x)
    while not optimizer.done:
        optimizer.tell([bowl(x) for x in optimizer.ask()])
    assert optimizer.result.evaluations == BUDGET and optimizer.result.fun <= min(before.fun, 1e-3)


def test_the_functional_layer_asks_for_the_precision_it_needs():
    with pytest.raises(ValueError, match="enable_x64"):
        jh.functional.Search("mts", BOX).init(jax.random.key(0))


def test_importing_has_no_side_effects():
    code = """
import jax, numpy as np, random
from jax._src import xla_bridge
def state(): return dict(jax.config.values), np.random.get_state()[1].tolist(), random.getstate()
before = state()
import benchfns, jaxopt_heur as jh
[getattr(jh, name) for name in jh.__all__]
after = state()
print(all(after[0][k] == v for k, v in before[0].items()), after[1:] == before[1:])
print(xla_bridge.backends_are_initialized())
"""
    assert python(code).communicate()[0].split() == ["True", "True", "False"]
