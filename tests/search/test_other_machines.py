"""Containers and Windows, as far as Linux can stand in for them."""

import os
import subprocess
from pathlib import Path

import pytest
from support import BOX, bowl, python

import jaxopt_heur as jh
from jaxopt_heur._runtime.calling import timeouts


def test_a_quota_of_cores_counts_as_well_as_the_affinity():
    code = """
import os, loky.backend.context
from jaxopt_heur._runtime.compiling import machine
os.cpu_count, os.sched_getaffinity = lambda: 50, lambda _: range(50)
loky.backend.context._cpu_count_cgroup = lambda _: 3
print(machine.cores())
"""
    assert python(code).communicate()[0] == "3\n"


def test_a_checkpoint_waits_for_a_scanner_to_let_go(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "In use")] * 2, Path.replace

    def held_at_first(path, target):
        if refusals and target.parent == tmp_path:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held_at_first)
    jh.minimize(bowl, BOX, "mts", budget=10, jit=False, checkpoint=tmp_path / "paused")
    assert not refusals and [path.name for path in tmp_path.iterdir()] == ["paused"]


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="test_timeout.py then tries the real thing")
def test_without_process_groups_a_time_out_ends_the_tree(monkeypatch):
    commands = []
    monkeypatch.delattr(os, "killpg")
    monkeypatch.setattr(subprocess, "run", lambda command, **_: commands.append(command))
    timeouts._kill_group(7)
    assert commands == [["taskkill", "/F", "/T", "/PID", "7"]]
