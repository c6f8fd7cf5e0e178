"""Notices a process that was forked after JAX had started: its next computation would never return."""

import os
import sys

_has_searched = _is_forked = False


def _has_jax_started() -> bool:
    if "jax" not in sys.modules:
        return False
    from jax.extend.backend import get_backend

    # Every computation asks for a backend. To ask ourselves would start one, or wait for a lock for ever.
    return hasattr(get_backend, "cache_info") and get_backend.cache_info().misses > 0


def _note_fork() -> None:
    global _is_forked
    _is_forked = _has_searched or _has_jax_started()


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def refuse_if_forked() -> None:
    """Call it before each use of JAX."""
    global _has_searched
    _has_searched = True
    if _is_forked:
        raise RuntimeError(
            "This process was forked after JAX had started, so a search in it would hang. Start processes "
            "with spawn, as in multiprocessing.get_context('spawn').Pool()."
        )
