"""Keeps Python's cycle collector out of work that makes many objects and little garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collections() -> Iterator[None]:
    """For imports and tracing. Once JAX is imported, one full collection takes a tenth of a second."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            _count_as_old()
            gc.enable()


def _count_as_old() -> None:
    """Or the collector would visit all the new objects at once, and twice more as they age."""
    if not gc.get_freeze_count():  # what the program itself has frozen must stay so
        gc.freeze()
        gc.unfreeze()
