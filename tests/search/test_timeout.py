import contextlib
import fcntl
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from climbers import KINDS

import jaxopt_heur as jh
from jaxopt_heur._runtime.calling.timeouts import TimedPool


def test_a_call_that_overruns_is_a_failure():
    def stalls(x):
        time.sleep(600 * (x[0] > 4))
        return x[0]

    options = {"budget": 4, "x0": [[1], [5], [-5], [4.5]], "keep_evaluations": True, "maximize": True}
    result = jh.minimize(stalls, [(-5, 5)], KINDS["solver"], timeout=0.5, constraints=np.negative, **options)
    np.testing.assert_array_equal(result.values, [1, np.nan, -5, np.nan])
    assert result.success and result.fun == 1


def test_every_way_to_stall_is_ended_with_the_programs_that_it_started(tmp_path):
    lock = tmp_path / "lock"

    def behave(how):
        if how == "raises":
            raise KeyError("the mesh")
        if how == "starts a program":
            with lock.open("w") as file:  # the program holds the lock for as long as it lives
                fcntl.flock(file, fcntl.LOCK_EX)
                subprocess.run([sys.executable, "-Sc", "import time; time.sleep(600)"], stdout=file)
        while how == "catches everything":
            with contextlib.suppress(BaseException):
                time.sleep(600)
        time.sleep(600 * (how == "sleeps"))
        return os.getpid()

    with contextlib.closing(TimedPool(behave, 1, 0.5)) as pool:
        first, slept, second = pool.map(["returns", "sleeps", "returns"])
        assert slept is None and first == second != os.getpid()
    with contextlib.closing(TimedPool(behave, 2, 0.5)) as pool:
        *stalled, last = pool.map(["starts a program", "catches everything", "returns"])
        assert stalled == [None, None] and last is not None
        with lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(KeyError, match="the mesh"):
            list(pool.map(["raises"]))


@pytest.mark.parametrize("options", [{"timeout": 0}, {"timeout": "1"}, {"jit": True}, {"workers": map}])
def test_a_mistake_is_named(options):
    with pytest.raises(ValueError, match="timeout"):
        jh.minimize(np.sum, [(0, 1)], **{"timeout": 1} | options)
