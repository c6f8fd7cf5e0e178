"""What the machine offers, and how runs are grouped to suit it."""

import math
import os
from typing import Any

import jax

_HOST_BYTES = 2**28  # for the states of all runs in flight
_DEFAULT_DEVICE_BYTES = 2**32
_USABLE = 0.9  # of a device's memory; the allocator needs some slack


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def devices() -> list[Any]:
    """The one that `jax.default_device` names, or else all of the default platform."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def host() -> Any:
    """The CPU, or the default device where `JAX_PLATFORMS` leaves it out."""
    try:
        return jax.devices("cpu")[0]
    except RuntimeError:
        return devices()[0]


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def is_out_of_memory(error: BaseException) -> bool:
    """JAX has no class for it, and raises either of these."""
    is_from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return is_from_xla and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))


def program_bytes(executable: Any) -> int | None:
    """The memory that a compiled program needs, by its own account, if it gives one."""
    sizes = executable.memory_analysis()
    if sizes is None:
        return None
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return held - sizes.alias_size_in_bytes


def even_size(runs: int, most: int, devices: int) -> int:
    """The size of equal blocks of at most `most`, as few as give each device the same number."""
    return math.ceil(runs / (math.ceil(runs / most / devices) * devices))


def block_size(devices: list[Any], runs: int, bytes_per_run: float) -> int:
    """How many runs share one `vmap`.

    On a CPU, one: its state then stays in the cache, and it never waits for a run in another phase.
    An accelerator takes as many as its memory holds, in blocks of even size.
    """
    if not is_accelerator(devices[0]):
        return 1
    memory = (devices[0].memory_stats() or {}).get("bytes_limit", _DEFAULT_DEVICE_BYTES)
    return even_size(runs, max(1, int(_USABLE * memory / bytes_per_run)), len(devices))


def threads(devices: list[Any]) -> int:
    return len(devices) if is_accelerator(devices[0]) else max(cores(), len(devices))


def runs_in_flight(devices: list[Any], block: int, state_bytes: int) -> int:
    """How many runs hold state at once; the others wait their turn."""
    if is_accelerator(devices[0]):
        return block * len(devices)
    return block * threads(devices) * max(1, _HOST_BYTES // (block * threads(devices) * state_bytes))
