"""Calls a function in other processes, and ends each call that overruns."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Any

from jaxopt_heur._base.remote_errors import RemoteError
from jaxopt_heur._runtime.calling.workers import packed_for_workers, when_parent_ends
from jaxopt_heur._runtime.compiling import machine

_GRACE_SECONDS = 0.25  # for a worker to end the call by itself, which saves starting another
_LONGEST_WAIT = 3600.0  # what any system's `poll` takes
_READY = "ready"


class _Overrun(BaseException):
    """No Exception, so that the function's `except Exception` lets it through."""


def _has_children() -> bool:
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    except AttributeError:  # this system cannot tell
        pass
    return True


def _interrupt(*_: Any) -> None:
    if not _has_children():  # programs that the function has started end only with the whole group
        raise _Overrun


def _call_in_time(function: Callable[[Any], Any], argument: Any, seconds: float) -> Any:
    """None if it overran."""
    set_timer = getattr(signal, "setitimer", None)
    began = time.monotonic()
    try:
        try:
            if set_timer:
                signal.signal(signal.SIGALRM, _interrupt)
                set_timer(signal.ITIMER_REAL, seconds)
            outcome = function(argument)
        finally:
            if set_timer:
                set_timer(signal.ITIMER_REAL, 0)
    except BaseException as error:  # after the alarm, it is ours in whatever has wrapped it
        outcome = None if isinstance(error, _Overrun) else RemoteError.of(error)
    return outcome if time.monotonic() - began < seconds else None


def _kill_group(leader: int) -> None:
    with contextlib.suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:  # Windows
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)


def _serve(line: Any, lifeline: Any, seconds: float) -> None:
    if hasattr(os, "setsid"):
        os.setsid()
    when_parent_ends(lifeline, lambda: _kill_group(os.getpid()))
    with contextlib.suppress(EOFError, OSError):
        packed = line.recv_bytes()
        try:
            function = pickle.loads(packed)
        except BaseException as error:
            line.send(RemoteError.of(error))
            return
        line.send(_READY)
        while True:
            line.send(_call_in_time(function, line.recv(), seconds))


class _Worker:
    """Its clock runs only during a call, so starting up and importing are free."""

    def __init__(self, lifeline: Any, seconds: float) -> None:
        # loky starts a fresh process, and needs no main guard.
        from loky.backend.context import get_context

        self.line, theirs = multiprocessing.Pipe()
        self._process = get_context("loky").Process(
            target=_serve, args=(theirs, lifeline, seconds), env=machine.environment_of_workers()
        )
        self._process.start()
        theirs.close()
        self.is_ready, self.deadline = False, float("inf")
        self.index: int | None = None  # of the argument that it is working on

    def receive(self) -> Any:
        try:
            return self.line.recv()
        except (EOFError, OSError):
            raise RuntimeError("The process that was calling the function has died.") from None

    def kill(self) -> None:
        _kill_group(self._process.pid)
        self._process.terminate()  # it may not lead a group yet
        self._process.join()
        self.line.close()


class TimedPool:
    """`map` over `count` processes, which gives None for a call that took longer than `seconds`."""

    def __init__(self, function: Callable[[Any], Any], count: int, seconds: float) -> None:
        self._packed, self._count, self._seconds = packed_for_workers(function), count, seconds
        self._theirs, self._ours = multiprocessing.Pipe(duplex=False)
        self._workers: list[_Worker] = []

    def map(self, arguments: Sequence[Any]) -> Iterator[Any]:
        """In order. With one process, no call begins before its result is asked for."""
        waiting, done = iter(range(len(arguments))), dict[int, Any]()
        for index in range(len(arguments)):
            while index not in done:
                self._fill_up()
                for worker in self._workers:
                    if worker.is_ready and worker.index is None:
                        worker.index = next(waiting, None)
                        if worker.index is not None:
                            worker.line.send(arguments[worker.index])
                            worker.deadline = time.monotonic() + self._seconds + _GRACE_SECONDS
                self._collect(done)
            if isinstance(result := done.pop(index), RemoteError):
                result.raise_here()
            yield result

    def _fill_up(self) -> None:
        kept = len(self._workers)
        while len(self._workers) < self._count:
            self._workers.append(_Worker(self._theirs, self._seconds))
        for worker in self._workers[kept:]:  # apart, so that they start up side by side
            worker.line.send_bytes(self._packed)

    def _collect(self, done: dict[int, Any]) -> None:
        """Waits until a worker has something to say, or is past its deadline."""
        left = min(worker.deadline for worker in self._workers) - time.monotonic()
        speaking = wait([worker.line for worker in self._workers], min(max(left, 0), _LONGEST_WAIT))
        for worker in list(self._workers):
            if worker.line in speaking:
                message = worker.receive()
                if worker.index is not None:
                    done[worker.index] = message
                elif isinstance(message, RemoteError):
                    message.raise_here()
                worker.is_ready, worker.index, worker.deadline = True, None, float("inf")
            elif worker.index is not None and time.monotonic() >= worker.deadline and not worker.line.poll():
                done[worker.index] = None
                self._workers.remove(worker)
                worker.kill()

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        self._ours.close()
        self._theirs.close()
