"""Ctrl-C at awkward moments, and calls from several threads."""

import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import BOX, bowl

import jaxopt_heur as jh

posix = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")


@pytest.fixture(autouse=True)
def _ctrl_c_is_not_ignored():
    """As it is in a shell's background job, and so in the processes that such a job starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)


@posix
def test_a_call_works_after_one_that_was_interrupted_while_it_was_lowered(monkeypatch):
    monkeypatch.setenv("JAXOPT_HEUR_CACHE", "off")  # a stored program is not lowered
    done = run("""
import itertools, os, signal, threading
import jax, jaxopt_heur as jh
from jaxlib.mlir.dialects.func import FuncOp
calls, add = itertools.count(1), FuncOp.add_entry_block
def interrupting(*given):
    if next(calls) == 20:
        print(threading.current_thread() is threading.main_thread())
        os.kill(os.getpid(), signal.SIGINT)
    return add(*given)
FuncOp.add_entry_block = interrupting
for _ in range(2):
    try:
        print(jh.minimize(lambda x: x @ x, [(-5, 5)] * 3, "l-shade", budget=3000).fun < 1e-6)
    except KeyboardInterrupt:
        print("interrupted")
""")
    assert (done.returncode, done.stdout.split()) == (0, ["False", "interrupted", "True"])


def test_ctrl_c_inside_the_garbage_collector_is_not_lost():
    class Dropped:
        def __del__(self):
            raise KeyboardInterrupt

    def waits(x):
        Dropped()
        for _ in range(6000):
            threading.Event().wait(0.01)

    with pytest.raises(KeyboardInterrupt):
        jh.minimize(waits, BOX, "l-shade", budget=1, jit=False)


@posix
def test_the_command_does_not_wait_for_a_thread_that_is_busy(tmp_path):
    done = run(f"""
import os, signal, sys, threading
from jaxopt_heur._campaign import local
from jaxopt_heur._cli import main
local.run_jobs = lambda *_: os.kill(os.getpid(), signal.SIGINT) or threading.Event().wait()
sys.argv[1:] = "run --algorithm mts --suite classic --functions 1 --dims 4 --quiet --no-cache".split()
sys.argv += ["--out", {str(tmp_path)!r}]
sys.exit(main())
""")
    assert done.returncode == 130 and done.stderr.count("Interrupted") == 1 and "Traceback" not in done.stderr


@posix
def test_ctrl_c_with_workers_leaves_no_stray_traceback():
    done = run("""
import os, signal, time
import jaxopt_heur as jh
parent = os.getpid()
def slow(x):
    if x[0] == 0:
        time.sleep(0.3)
        os.kill(parent, signal.SIGINT)
    time.sleep(100)
try:
    jh.minimize(slow, [(-5, 5)] * 3, "l-shade", workers=2, x0=[[i / 10, 0, 0] for i in range(40)])
except KeyboardInterrupt:
    time.sleep(0.5)
""")
    assert (done.returncode, done.stderr) == (0, "")


def test_threads_that_overlap_leave_the_warnings_as_they_were():
    """The first to enter its function is the first to leave, which is the order that does harm."""
    inside, left = [threading.Event() for _ in range(2)], threading.Event()

    def search(index):
        def fun(x):
            if not hasattr(x, "aval"):  # a real call, whose warnings are silenced
                inside[index].set()
                assert (left if index else inside[1]).wait(60)
            return bowl(x)

        assert not index or inside[0].wait(60)
        jh.minimize(fun, BOX, "l-shade", budget=3000)
        left.set()

    jh.minimize(bowl, BOX, "l-shade", budget=3000)  # imports may add filters
    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(search, range(2)))
    assert (warnings.filters, warnings.showwarning) == before
