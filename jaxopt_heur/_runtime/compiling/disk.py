"""Keeps compiled programs on disk for later processes. Whatever goes wrong here costs only a compilation.

A file holds machine code that will be run, so it is read only if no other user could have written it.
"""

import hashlib
import os
import stat
import sys
import zlib
from contextlib import suppress
from pathlib import Path

from jaxopt_heur._base.files import atomic_write

VARIABLE, OFF = "JAXOPT_HEUR_CACHE", "off"
MOST_BYTES = 2**28
_HEADER = b"jaxopt-heur program, format 1\n"
_SUFFIX = ".program"
# Programs, what a killed process leaves of one, and the entries that JAX writes here for the command line.
_OURS = f"*{_SUFFIX}", f".*{_SUFFIX}.*.partial", "jit_*-cache"


def _user_cache() -> Path:
    given = Path(os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME", ""))
    if given.is_absolute():
        return given
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def _is_private(status: os.stat_result) -> bool:
    if sys.platform == "win32":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def folder() -> Path | None:
    """None if the cache is off, cannot be made, or is open to others."""
    given = os.environ.get(VARIABLE, "")
    if given.lower() in (OFF, "0", "false", "no"):
        return None
    if given.lower() in ("on", "1", "true", "yes"):
        given = ""
    try:
        path = Path(given).expanduser() if given else _user_cache() / "jaxopt-heur"
        # Python cannot read the permissions of Windows, where only the user's own folder is known to be safe.
        if sys.platform == "win32" and not path.resolve().is_relative_to(Path.home().resolve()):
            return None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _is_private(path.stat()) else None
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder
        return None


def _seal(key: str, content: bytes) -> bytes:
    return _HEADER + hashlib.sha256(key.encode() + content).digest()


def read(home: Path, key: str) -> bytes | None:
    path = home / f"{key}{_SUFFIX}"
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            seal, content = file.read(len(_seal("", b""))), file.read()
    except OSError:
        return None
    if seal != _seal(key, content):
        return None
    with suppress(OSError):
        os.utime(path)  # `trim` goes by it
    return zlib.decompress(content)


def write(home: Path, key: str, program: bytes) -> None:
    content = zlib.compress(program, 1)
    with suppress(OSError), atomic_write(home / f"{key}{_SUFFIX}") as file:
        os.chmod(file.name, 0o600)
        file.write(_seal(key, content) + content)
    trim(home)


def trim(home: Path) -> None:
    """Deletes those of our files that were used longest ago, until the others fit the limit."""
    found = []
    with suppress(OSError):
        for path in (path for pattern in _OURS for path in home.glob(pattern)):
            with suppress(OSError):  # another process may be trimming too
                status = path.stat()
                found.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(found, reverse=True):
        if (total := total + size) > MOST_BYTES:
            with suppress(OSError):
                path.unlink()
