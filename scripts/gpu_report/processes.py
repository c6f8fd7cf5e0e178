"""A process for each case. A group of them compiles side by side, and then they are timed one at a time."""

import json
import os
import selectors
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from benchmarks.harness import environment
from pages import ROOT

from gpu_report.cases import VARIABLES, Case

_TO_COMPILE, _TO_TIME = 200, 60  # seconds at most, for a group and for a case


class _Process:
    def __init__(self, case: Case) -> None:
        self.case, self._log = case, tempfile.TemporaryFile("w+")  # noqa: SIM115
        variables = environment() | VARIABLES[case.place]
        paths = filter(None, (str(ROOT), variables["PYTHONPATH"], os.environ.get("PYTHONPATH")))
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__, case.measurement, json.dumps(case.arguments)],
            env=variables | {"PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
        )

    def answer(self, deadline: float) -> dict[str, Any]:
        assert self._process.stdout
        with selectors.DefaultSelector() as selector:
            selector.register(self._process.stdout, selectors.EVENT_READ)
            has_spoken = selector.select(max(0, deadline - time.monotonic()))
        if has_spoken and (line := self._process.stdout.readline()):
            return json.loads(line)
        self.close()
        self._log.seek(0)
        return {"failure": self._log.read()[-1500:] if has_spoken else "It ran out of time."}

    def go(self) -> None:
        print(file=self._process.stdin, flush=True)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


def measured(group: Sequence[Case], deadline: float) -> Iterator[tuple[Case, dict[str, Any]]]:
    """The figures of each case, or its `failure`."""

    def soon(seconds: float) -> float:
        return min(deadline, time.monotonic() + seconds)

    with ExitStack() as stack:
        processes = list(map(_Process, group))
        for process in processes:
            stack.callback(process.close)
        limit = soon(_TO_COMPILE)
        for process, figures in [(process, process.answer(limit)) for process in processes]:
            if "failure" not in figures:
                process.go()
                figures |= process.answer(soon(_TO_TIME))
            yield process.case, figures


def _serve(measurement: str, arguments: str) -> None:
    import jax

    from gpu_report import measurements

    jax.config.update("jax_default_device", jax.default_backend())  # whether or not that pays
    answers, sys.stdout = sys.stdout, sys.stderr
    measure = getattr(measurements, measurement)(*json.loads(arguments))
    print(json.dumps({"device": jax.devices()[0].device_kind}), file=answers, flush=True)
    sys.stdin.readline()
    print(json.dumps(measure() | {"compiling": measurements.compiling_seconds()}), file=answers, flush=True)
    sys.stdin.readline()  # leaving would disturb the next one's timing


if __name__ == "__main__":
    _serve(*sys.argv[1:])
