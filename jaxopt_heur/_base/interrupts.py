"""Makes sure that Ctrl-C is never lost, and that it ends a command promptly."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_GRACE_SECONDS = 1.5


def is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _later(seconds: float, action: Callable[[], Any]) -> None:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()


@contextmanager
def never_losing_ctrl_c() -> Iterator[None]:
    """Python drops an exception from a callback of its garbage collector, and JAX has one."""
    if not is_main_thread():
        yield
        return
    before = sys.unraisablehook

    def again(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt:
            _later(0.01, _thread.interrupt_main)  # once Python has left the callback
        else:
            before(lost)

    sys.unraisablehook = again
    try:
        yield
    finally:
        sys.unraisablehook = before


def end_soon_after_ctrl_c(last_words: Callable[[], None]) -> None:
    """For a process of our own. It has a moment to tidy up, but never waits for a compilation."""

    def end() -> None:
        last_words()
        os._exit(130)

    def interrupted(*_: Any) -> None:
        _later(_GRACE_SECONDS, end)
        raise KeyboardInterrupt

    if is_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupted)
