"""JAX's persistent compilation cache, so that a second command need not compile again."""

import functools
import glob
import os
import re
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from jaxopt_heur._base.notices import ignore_if


def _user_cache() -> Path:
    if given := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(given)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def set_up_compilation_cache(enabled: bool) -> None:
    import jax

    if enabled:
        try:
            folder = jax.config.values["jax_compilation_cache_dir"]
            if not folder:
                folder = _user_cache() / "jaxopt-heur"
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
        except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
            enabled = False
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    ignore_if(functools.partial(_mend, Path(folder)))


def _mend(folder: Path, warning: str) -> bool:
    """Whether it tells of an entry that could not be read or written, which only costs a compilation.

    JAX never overwrites an entry, so one that was cut short must go. The warning names only its function.
    """
    found = re.match(r"Error (?:reading|writing) persistent compilation cache entry for '(.*?)'", warning)
    for path in folder.glob(f"{glob.escape(found[1])}*") if found else ():
        with suppress(OSError):
            if not _is_whole(path.read_bytes()):
                path.unlink()
    return found is not None


def _is_whole(entry: bytes) -> bool:
    """An entry in another compression than zlib's counts as not."""
    try:
        return bool(zlib.decompress(entry))
    except zlib.error:
        return False
