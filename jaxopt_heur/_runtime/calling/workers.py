"""Processes that each get a function once, call it many times, and end with their parent."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle

from jaxopt_heur._base.remote_errors import RemoteError

_held: dict[str, Any] = {}  # in a worker


def when_parent_ends(lifeline: Any, end: Callable[[], None]) -> None:
    """The parent never writes to `lifeline`, so reading returns only once it is gone, however it went."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        end()

    threading.Thread(target=watch, daemon=True).start()


def _set_up(packed: bytes, lifeline: Any) -> None:
    when_parent_ends(lifeline, lambda: os._exit(1))
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent gets it too, and ends us
    _held["packed"] = packed


def _call(argument: Any) -> Any:
    try:
        if "function" not in _held:  # here, where a failure to unpickle reaches the parent
            _held["function"] = pickle.loads(_held["packed"])
            del _held["packed"]
        return _held["function"](argument)
    except BaseException as error:
        return RemoteError.of(error)


def arrived(results: Iterable[Any]) -> Iterator[Any]:
    """`results`, with an error from another process raised in its turn."""
    for result in results:
        if isinstance(result, RemoteError):
            result.raise_here()
        yield result


def packed_for_workers(function: Callable[[Any], Any]) -> bytes:
    if multiprocessing.current_process().daemon:
        raise ValueError(
            "workers and timeout need processes of their own, which a worker of a multiprocessing pool or of "
            "Dask may not start. Leave workers and timeout out there."
        )
    try:
        return cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ValueError(f"The function cannot be sent to other processes ({error}).") from error


@contextmanager
def worker_pool(
    function: Callable[[Any], Any], count: int, environment: dict[str, str]
) -> Iterator[Callable[[Iterable[Any]], Iterator[Any]]]:
    """Gives `map(function, ...)` over `count` processes."""
    # loky starts fresh processes, as a fork after JAX has started can deadlock, and it needs no main guard.
    from loky import ProcessPoolExecutor

    packed = packed_for_workers(function)
    theirs, ours = multiprocessing.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, initializer=_set_up, initargs=(packed, theirs), env=environment)
    try:
        # Not `pool.map`: it cancels its futures at an interrupt, and loky then trips over them.
        yield lambda arguments: arrived(map(Future.result, [pool.submit(_call, one) for one in arguments]))
    finally:
        pool.shutdown(kill_workers=True)
        ours.close()
        theirs.close()
