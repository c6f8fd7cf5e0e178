"""Workers, forks, copies, devices and JAX's global settings."""

import copy
import importlib
import os
import pickle
import threading
import time
import traceback
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import Bounds
from support import BOX, BUDGET, assert_same, bowl, python, solve

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._base.remote_errors import RemoteError


def test_each_worker_gets_the_function_once_and_the_callers_precision(tmp_path):
    class Noisy:
        def __init__(self):
            self.generator = np.random.default_rng(0)

        def __setstate__(self, state):
            vars(self).update(state)
            with open(tmp_path / "arrivals", "a") as file:
                print(os.getpid(), file=file)

        def __call__(self, x):
            with open(tmp_path / f"draws-{os.getpid()}", "a") as file:
                print(self.generator.random(), jax.enable_x64.value, file=file)
            return x @ x

    with jax.enable_x64(True):
        jh.minimize(Noisy(), BOX, "nrga", budget=BUDGET, workers=2, target=1)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2
    for path in tmp_path.glob("draws-*"):
        draws, precisions = zip(*map(str.split, path.read_text().splitlines()), strict=True)
        assert len(set(draws)) == len(draws) and set(precisions) == {"True"}


class Picky(Exception):
    def __init__(self, code, place):
        super().__init__(f"code {code} at {place}")
        self.code, self.lock = code, threading.Lock()


def test_a_workers_error_arrives_with_its_type_message_and_traceback():
    class Diverged(Exception):
        def __init__(self, step, why):
            super().__init__(f"step {step}: {why}")

    def simulate(x):
        raise Diverged(7, "too stiff")

    with pytest.raises(Diverged, match="step 7: too stiff") as caught:
        jh.minimize(simulate, BOX, "nrga", budget=BUDGET, workers=2)
    assert "in simulate" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    "error", [KeyError("k"), OSError(2, "gone", "file"), Picky(3, "home"), SystemExit(4)]
)
def test_errors_survive_the_journey(error):
    importlib.import_module("distributed")  # it changes how every exception is pickled
    with pytest.raises(type(error)) as caught:
        pickle.loads(pickle.dumps(RemoteError.of(error))).raise_here()
    assert str(caught.value) == str(error)
    assert getattr(caught.value, "code", None) == getattr(error, "code", None)


def test_a_map_that_loses_points_is_named():
    with pytest.raises(ValueError, match=r"workers must map .* gave 1 for"):
        jh.minimize(np.sum, BOX, "nrga", budget=BUDGET, workers=lambda f, points: map(f, points[:1]))


def test_options_that_do_nothing_get_a_warning():
    with pytest.warns(UserWarning, match="block_size does nothing"):
        jh.minimize(np.sum, BOX, "nrga", budget=BUDGET, jit=False, block_size=4)
    with pytest.warns(UserWarning, match="workers and vectorized do nothing"):
        jh.minimize(benchfns.get("classic", 1, 4), algorithm="nrga", budget=400, runs=3, workers=2)


def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(ValueError, match="cannot be sent"):
        jh.minimize(lambda x: lock.locked(), BOX, "nrga", workers=2)


def is_running(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(not os.path.exists("/proc/self/stat"), reason="reads /proc")
def test_workers_end_with_a_killed_parent():
    parent = python(f"""
import os, time, jaxopt_heur as jh, support
def stuck(x):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(600)
jh.minimize(stuck, support.BOX, "nrga", budget={BUDGET}, workers=2)
""")
    workers = [int(parent.stdout.readline()) for _ in range(2)]
    assert all(map(is_running, workers))
    parent.kill()
    parent.wait()
    deadline = time.monotonic() + 60
    while any(map(is_running, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not any(map(is_running, workers))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_pool_works_before_jax_has_started_and_names_spawn_after():
    code = f"""
import multiprocessing, warnings, jaxopt_heur as jh, support
warnings.simplefilter("ignore")
def search(_):
    return jh.minimize(support.bowl, support.BOX, "nrga", budget={BUDGET}).evaluations
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(search, [0]).get(200))
        except RuntimeError as error:
            print(error)
    search(0)
"""
    before, after = python(code).communicate()[0].splitlines()
    assert before == str(BUDGET) and "spawn" in after


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda o: pickle.loads(pickle.dumps(o))])
def test_a_copy_of_an_optimizer_is_equal_and_independent(clone):
    original = jh.Optimizer("nrga", BOX, budget=BUDGET)
    original.tell([bowl(x) for x in original.ask()])
    points = original.ask()
    for optimizer in (clone(original), original):
        optimizer.tell([bowl(x) for x in points])
        while not optimizer.done:
            optimizer.tell([bowl(x) for x in optimizer.ask()])
        assert_same(optimizer.result, solve(bowl, "nrga")[0])


@pytest.mark.cpu
def test_the_default_device_is_honoured_and_no_cpu_is_asked_for():
    code = """
import jax, jaxopt_heur as jh, support
from jaxopt_heur._runtime.compiling import machine
chosen, listed = jax.devices()[1], jax.devices
def without_cpu(backend=None):
    if backend == "cpu":
        raise RuntimeError("Unknown backend cpu")
    return listed(backend)
jax.devices = without_cpu
def used(_):
    seen.update(device.id for array in jax.live_arrays() if array.ndim for device in array.devices())
for way in {"block_size": 1}, {"jit": True}, {"jit": False}:
    seen = set()
    with jax.default_device(chosen):
        jh.minimize(support.bowl, support.BOX, "mts", budget=200, runs=3, callback=used, **way)
    print(seen)
solver = jh.Solver(lambda fun, lower, *_: fun(lower))
print(jh.minimize(support.bowl, support.BOX, solver, jit=False).evaluations)
"""
    # A search that Python steps through has a CPU device of its own, and leaves nothing on JAX's.
    assert python(code, JAX_NUM_CPU_DEVICES="2").communicate()[0].split() == ["{1}", "set()", "set()", "1"]


@pytest.mark.parametrize("jit", [None, False])
def test_the_callers_strict_settings_apply_to_their_code_alone(jit):
    expected, seen = jh.minimize(bowl, BOX, "mts", budget=BUDGET, runs=2, jit=jit), set()

    def callback(_):
        seen.add((jax.enable_x64.value, jax.debug_nans.value))

    with jax.debug_nans(True), jax.debug_infs(True), jax.numpy_rank_promotion("raise"):
        assert_same(
            jh.minimize(bowl, BOX, "mts", budget=BUDGET, runs=2, jit=jit, callback=callback), expected
        )
        assert len(jh.Optimizer("mts", BOX, budget=BUDGET).ask())
        with pytest.raises(FloatingPointError):
            jh.minimize(lambda x: jnp.log(-abs(x)).sum(), BOX, "mts", budget=BUDGET, jit=False)
    assert seen == {(False, True)}


@pytest.mark.parametrize("bounds", [([0, 0], [3, 3]), [(0, 0), (3, 5)], (np.array([0, 1]), np.array([3, 4]))])
def test_bounds_that_may_be_corners_get_a_warning(bounds):
    with pytest.warns(UserWarning, match="pair for each variable.*corners") as caught:
        jh.functional.Search("mts", bounds)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "bounds", [[(0, 1), (3, 4)], ((0, 1), (3, 4)), ([0, 3], [0, 3]), Bounds([0, 3], [0, 3])]
)
def test_plain_pairs_get_none(bounds):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jh.functional.Search("mts", bounds)
    assert not caught


@pytest.mark.parametrize("bounds", [([0, 0, 0], [3, 3, 3]), ([-3, -5], [3, 5])])
def test_corners_that_cannot_be_pairs_get_a_hint(bounds):
    with pytest.raises(ValueError, match="two corners"):
        jh.functional.Search("mts", bounds)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_after_the_users_own_use_of_jax_names_spawn():
    code = """
import os, warnings, jax, jaxopt_heur as jh, support
warnings.simplefilter("ignore")
jax.numpy.ones(3).sum()
if os.fork() == 0:
    try:
        jh.minimize(support.bowl, support.BOX)
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    assert "spawn" in python(code).communicate(timeout=60)[0]
