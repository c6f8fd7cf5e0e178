"""What the report measures. Each function prepares a measurement, and returns the call that makes it."""

import functools
import statistics
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from benchmarks import rugged
from benchmarks.curves import TUNED
from benchmarks.fits import fitter, optimistix_costs
from benchmarks.many import evosax_on_each, solve_each
from benchmarks.ours import covered
from gpu_counts import programs

import benchfns
import jaxopt_heur as jh
from gpu_report import features

Figures = dict[str, Any]
Measurement = Callable[[], Figures]

_REPEATS, _ENOUGH_SECONDS = 3, 1.5
_LONGEST = 20  # seconds of one search, after which its rate so far is reported
_GROUP = 50_000  # fits
_COMPILING = ("jaxpr_trace_duration", "mlir_module_duration", "backend_compile_duration")

_compilations: list[tuple[float, float]] = []


@jax.monitoring.register_event_duration_secs_listener
def _listen(event: str, seconds: float, **_: Any) -> None:
    if event.endswith(_COMPILING):
        _compilations.append((time.perf_counter() - seconds, time.perf_counter()))


def compiling_seconds() -> float:
    return covered(_compilations)


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The median time of up to three calls, and the last result. A first that compiles is left out."""
    times: list[float] = []
    is_first = True
    while len(times) < _REPEATS and sum(times) < _ENOUGH_SECONDS:
        began, compiled = time.perf_counter(), compiling_seconds()
        result = call()
        seconds = time.perf_counter() - began
        if not is_first or compiling_seconds() - compiled < 0.05 * seconds:
            times.append(seconds)
        is_first = False
    return statistics.median(times), result


def runs(name: str, number: int, dim: int, count: int, budget: int, dtype: str, seed: int) -> Measurement:
    """Runs of one algorithm on a function of CEC 2014. None stops early."""
    problem = benchfns.get("cec2014", number, dim)
    if name.startswith("evosax:"):
        return _evosax_runs(name, problem, count, budget)
    algorithm = programs.SimpleDE() if name == "de-as-strategy" else name
    options = {"runs": count, "budget": budget, "dtype": dtype, "seed": seed, "target": -np.inf}
    search = functools.partial(jh.minimize, problem, algorithm=algorithm, progress=False, **options)
    search(time_limit=0)

    def measure() -> Figures:
        seconds, result = _timed(lambda: search(time_limit=_LONGEST))
        share = result.evaluations.sum() / (count * budget)
        return {"seconds": seconds / share, "is_whole": bool(share == 1), "errors": result.error.tolist()}

    return measure


def _evosax_runs(name: str, problem: benchfns.Problem, count: int, budget: int) -> Measurement:
    jax.config.update("jax_enable_x64", True)
    _, strategy, population = name.split(":")
    program = programs.evosax(strategy, int(population), problem, count, budget)
    executable = program.function.lower(*program.arguments).compile()  # type: ignore[attr-defined]
    return lambda: {"seconds": _timed(lambda: jax.block_until_ready(executable(*program.arguments)))[0]}


def problems(kind: str, name: str, count: int, effort: int) -> Measurement:
    """Different problems of one kind, with `effort` evaluations for each variable."""
    if name == "evosax":
        solve = evosax_on_each(kind, count, effort)
    else:
        solve = functools.partial(solve_each(kind, count, effort), algorithm=name)
        solve(time_limit=0)
        solve = functools.partial(solve, time_limit=_LONGEST)

    def measure() -> Figures:
        seconds, values = _timed(solve)
        return {
            "seconds": seconds,
            "is_whole": seconds < _LONGEST,
            "solved": float(np.mean(values <= rugged.SOLVED)),
        }

    return measure


def fits(name: str, count: int) -> Measurement:
    """Damped sines of 32 points. A fit is right if it is as good as the true parameters are."""
    model = TUNED["Damped sine (Rabi oscillation)"]
    model = model._replace(t=model.t[:32])
    truths, guesses, curves = model.curves(count)
    bars = ((model.written_in(np)(model.t, *truths.T[..., None]) - curves) ** 2).sum(-1)

    def ours(some: int | None) -> np.ndarray:
        return fitter(model, curves[:some], guesses[:some] if name == "guess" else None)().cost

    if name == "optimistix":
        import lineax

        theirs = optimistix_costs(model, lineax.Normal(lineax.Cholesky()), min(count, _GROUP))
        compiled = theirs.lower(guesses, curves).compile()
        costs: Callable[[], Any] = lambda: np.asarray(compiled(guesses, curves))  # noqa: E731
    else:
        ours(_GROUP if jax.default_backend() == "cpu" else None)  # a GPU's program depends on the count
        costs = functools.partial(ours, None)

    def measure() -> Figures:
        seconds, found = _timed(costs)
        return {"seconds": seconds, "solved": float(np.mean(found <= bars))}

    return measure


def campaign(name: str, functions: int, dim: int, count: int, budget: int) -> Measurement:
    """The first functions of CEC 2014, stored as any campaign is. No run stops early."""
    config = {"algorithms": name, "suites": "cec2014", "dims": dim, "runs": count, "budget": budget}

    def run(functions: int) -> None:
        with tempfile.TemporaryDirectory() as out:
            jh.run(config | {"functions": list(range(1, functions + 1)), "target": -np.inf}, out, quiet=True)

    run(min(functions, 4))
    return lambda: {"seconds": _timed(lambda: run(functions))[0]}


def feature(name: str, count: int, seed: int) -> Measurement:
    result = features.search(name, count, seed)
    return lambda: {"errors": result.fun.tolist()}


def values(suite: str, numbers: list[int], dim: int, dtype: str) -> Measurement:
    """The largest relative gap between a suite's values on the default device and the CPU's in float64."""
    gaps = []
    for number in numbers:
        problem = benchfns.get(suite, number, dim)
        x = np.random.default_rng(number).uniform(problem.lower, problem.upper, (256, dim)).astype(dtype)
        with jax.enable_x64(True):
            found = np.asarray(jax.jit(type(problem).error)(problem, x))
            with jax.default_device("cpu"):
                exact = problem.error(x.astype(np.float64))
        gaps.append(float(np.max(np.abs(found - exact) / np.abs(exact))))
    return lambda: {"gaps": gaps}
