"""Runs measurements in fresh processes, pinned to cores where the system allows."""

import json
import os
import platform
import resource
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

CORES = (
    sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))
)

_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sve": "SVE", "asimd": "NEON"}

_CHILD = """
import importlib, json, os, sys
module, name, cores, arguments = json.loads(sys.argv[1])
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, cores)
print("\\n" + json.dumps(getattr(importlib.import_module(module), name)(*arguments)))
"""


def environment() -> dict[str, str]:
    variables = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    return variables | {
        "PYTHONPATH": str(Path(__file__).parents[1]),
        "JAXOPT_HEUR_CACHE": "off",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    }


def _start(
    function: Callable[..., Any], arguments: Any, cores: list[int], python: str
) -> subprocess.Popen[str]:
    request = json.dumps([function.__module__, function.__name__, cores, arguments])
    return subprocess.Popen(
        [python, "-c", _CHILD, request], env=environment(), stdout=subprocess.PIPE, text=True
    )


def _finish(process: subprocess.Popen[str]) -> Any:
    output = process.communicate()[0]
    if process.returncode:
        raise RuntimeError(f"A measurement failed: {process.args}")
    return json.loads(output.splitlines()[-1])


def measure(
    function: Callable[..., Any], *arguments: Any, cores: int = 0, python: str = sys.executable
) -> Any:
    """`function(*arguments)` on that many cores, by default all."""
    return _finish(_start(function, arguments, CORES[: cores or None], python))


def on_every_core(function: Callable[..., list[float]], *arguments: Any) -> list[float]:
    """A serial peer's rates, with a copy of it on each core at once, summed."""
    processes = [_start(function, arguments, [core], sys.executable) for core in CORES]
    return [sum(rates) for rates in zip(*map(_finish, processes), strict=True)]


def peer(function: Callable[..., list[float]], *arguments: Any) -> list[float]:
    """`on_every_core` for a function that gives a rate and a share."""
    rate, share = on_every_core(function, *arguments)
    return [rate, share / len(CORES)]


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def device() -> str:
    import jax

    return jax.devices()[0].device_kind


def processor() -> tuple[str, str]:
    """Its name, and its widest vector instructions."""
    info = Path("/proc/cpuinfo")
    lines = [line.partition(":") for line in (info.read_text() if info.exists() else "").splitlines()]
    facts = {key.strip(): value.strip() for key, _, value in lines}
    flags = facts.get("flags", facts.get("Features", "")).split()
    widest = next((name for flag, name in _VECTORS.items() if flag in flags), "unknown")
    return facts.get("model name", platform.processor()), widest


def hardware() -> str:
    """Each table names its own, as the parts may be measured on different machines."""
    return f"On an {' with '.join(processor())}, with {len(CORES)} cores."


def machine() -> str:
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("jax", "pygmo", "minionpy", "cma", "evosax", "niapy", "scipy")
    )
    return f"JAX device: {measure(device)}. Python {platform.python_version()}, {packages}."
