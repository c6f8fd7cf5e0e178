"""Measurements of jaxopt-heur. Each runs in a process of its own, so imports are local."""

import sys
import time
from collections.abc import Callable
from typing import Any

from benchmarks.harness import peak_bytes


def fastest(call: Callable[[], Any], repeats: int = 3) -> float:
    """Seconds, after one call to warm up."""
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times[1:])


def covered(spans: list[tuple[float, float]]) -> float:
    """The time within any of these spans. They overlap when several threads compile."""
    total, reached = 0.0, -float("inf")
    for start, end in sorted(spans):
        total += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return total


def searches(cases: list[dict[str, Any]]) -> list[dict[str, float]]:
    """Each case gives `problem`, `algorithm` and keywords of `minimize`. No run stops early.

    A `warm` case is timed without compilation, on a second call.
    """
    import jax

    import benchfns
    import jaxopt_heur as jh
    from jaxopt_heur.algorithms import resolve

    compiling: list[tuple[float, float]] = []

    def listen(event: str, seconds: float, **details: Any) -> None:
        tracing = event.endswith("trace_duration") and details.get("fun_name") == "advance"
        if tracing or event.endswith(("mlir_module_duration", "backend_compile_duration")):
            now = time.perf_counter()
            compiling.append((now - seconds, now))

    jax.monitoring.register_event_duration_secs_listener(listen)
    figures = []
    for case in cases:
        problem = benchfns.get(*case.pop("problem"), instance=case.pop("instance", None))
        algorithm = resolve(case.pop("algorithm"), **case.pop("parameters", {}))
        options = {"algorithm": algorithm, "target": -float("inf"), "progress": False}
        if case.pop("warm", False):
            jh.minimize(problem, **options, **case, time_limit=0)
        compiling.clear()
        began = time.perf_counter()
        evaluations = int(jh.minimize(problem, **options, **case).evaluations.sum())
        seconds = time.perf_counter() - began
        peak = peak_bytes() / 1e6
        figures.append(
            {"rate": evaluations / seconds, "seconds": seconds, "compiling": covered(compiling), "peak": peak}
        )
    return figures


def searches_without_the_tag(cases: list[dict[str, Any]]) -> list[dict[str, float]]:
    """As under a JAX that has dropped the tag of the single kernel."""
    sys.modules["jax.experimental.xla_metadata"] = None  # type: ignore[assignment]
    return searches(cases)


def functions(dim: int, numbers: list[int], points: int) -> list[float]:
    """Points per second of `problem(X)`, called from Python."""
    import numpy as np

    import benchfns

    x = np.random.default_rng(0).uniform(-100, 100, (points, dim))
    problems = [benchfns.get("cec2014", number, dim) for number in numbers]
    return [points / fastest(lambda problem=problem: problem(x), 5) for problem in problems]


def function_in_a_loop(spec: list[Any], width: int, passes: int) -> float:
    """Seconds per point of the function alone, compiled as it is inside a search."""
    import jax
    import numpy as np

    import benchfns
    from jaxopt_heur._numerics import kernel

    problem = benchfns.get(*spec)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (width, problem.dim))

    def repeat(problem: benchfns.Problem, x: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(0, passes, lambda i, total: total + problem.error(x + 1e-9 * i), 0 * x[:, 0])

    with jax.enable_x64(True):
        on_cpu = jax.default_backend() == "cpu"
        run = kernel.Program(repeat) if on_cpu else jax.jit(repeat)
        return fastest(lambda: run(problem, x).block_until_ready()) / passes / width


def python_objective(algorithms: list[str], dim: int, budget: int) -> list[float]:
    """Seconds per evaluation of a trivial function that is called from Python, and last under SciPy's DE."""
    import numpy as np

    import jaxopt_heur as jh
    from benchmarks.peers import scipy_de

    def seconds(algorithm: str) -> float:
        began = time.perf_counter()
        jh.minimize(lambda x: x @ x, [(-5, 5)] * dim, algorithm, budget=budget, jit=False, progress=False)
        return (time.perf_counter() - began) / budget

    rounds = [[*map(seconds, algorithms), scipy_de(dim, budget)] for _ in range(6)]
    return np.median(rounds[1:], axis=0).tolist()  # the first has compiled


def jax_version() -> str:
    import jax

    return jax.__version__
