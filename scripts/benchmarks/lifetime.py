"""Memory and compilations over many calls in one process. It reads /proc, so it needs Linux."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from pages import table

from benchmarks.harness import measure


def _footprint() -> tuple[float, int]:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6, Path("/proc/self/maps").read_text().count("\n")


def loop_of_calls(count: int, programs_differ: bool) -> list[Any]:
    """The functions compiled, and the megabytes and memory maps after half of the calls and after all."""
    import jax

    import jaxopt_heur as jh

    compiled, figures = [], []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **details: compiled.append(
            event.endswith("backend_compile_duration") and details.get("fun_name") == "jit(evaluate)"
        )
    )
    for call in range(1, count + 1):
        # A whole exponent is part of the program.
        power = 2 * call if programs_differ else 2

        def fun(x: Any, centre: float = call / count, power: int = power) -> Any:
            return (((x - centre) / 2) ** power).sum()

        jh.minimize(fun, [(-1, 1)] * 3, "mts", budget=200, progress=False)
        if call in (count // 2, count):
            figures.append(_footprint())
    return [sum(compiled), *zip(*figures, strict=True)]


def lifetime(options: Namespace) -> str:
    rows = []
    for label, count, differ in (
        ("closes over another number", 1000, False),
        ("is another program", 200, True),
    ):
        count = count // 10 if options.quick else count
        compiled, *pairs = measure(loop_of_calls, count, differ)
        rows.append([label, f"{count:,}", compiled, *(f"{half:,.0f}, {end:,.0f}" for half, end in pairs)])
    header = [
        "Each function",
        "Calls",
        "Functions compiled",
        "MB halfway and at the end",
        "Memory maps likewise",
    ]
    return table(header, rows)
