"""`minimize` and `sweep`."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from benchfns import Problem
from jaxopt_heur._api.arguments import KEYWORDS, Arguments, Function, refuse_options
from jaxopt_heur._api.each import Each
from jaxopt_heur._api.search import search
from jaxopt_heur._base import checks
from jaxopt_heur._base.result import Result
from jaxopt_heur.algorithms import Algorithm, resolve


def minimize(
    fun: Function | Problem | Sequence[Problem],
    bounds: Any = None,
    algorithm: str | Algorithm = "auto",
    *,
    args: Any = (),
    budget: int | float | None = None,
    runs: int | None = None,
    seed: int | None = 0,
    target: float | Each | None = None,
    x0: Any = None,
    constraints: Function | None = None,
    equalities: Function | None = None,
    equality_tolerance: float = 1e-6,
    integrality: Any = None,
    noisy: bool = False,
    jit: bool | None = None,
    vectorized: bool = False,
    workers: int | Callable[..., Any] = 1,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | Callable[[int, int], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
    dtype: Any = "float64",
    trace: bool = False,
    record_at: Sequence[int] = (),
    block_size: int | None = None,
    maximize: bool = False,
    patience: int | None = None,
    tol: float | None = None,
    log_scale: Any = None,
    keep_evaluations: bool = False,
    cache: bool = False,
    timeout: float | None = None,
    client: Any = None,
    takes_key: bool = False,
    known: Any = None,
    scale: Any = None,
    gradient: bool | Function | None = None,
    **misspelt: Any,
) -> Result:
    """Minimises `fun` over a box.

    >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, budget=2_000)
    >>> bool(result.fun < 1e-12)
    True

    Args:
        fun: A function (D,) -> scalar, a `benchfns` problem, or a list of instances of one
            problem, one per run.
        bounds: (lower, upper) pairs or a `scipy.optimize.Bounds`. A problem brings its own. With a dict
            of pairs, `Real`, `Integer` and `Choice`, every point is a dict of the same names.
        algorithm: A name, or an object that holds parameters, such as `MVMOSH(particles=40)`.
        args: A tuple of further arguments for `fun` and its constraints. With `each` around one of them, or
            around `bounds`, `x0` or `target`, the call solves many problems.
        budget: Evaluations per run, never exceeded. By default the problem's protocol, or 10,000·D.
        runs: Independent runs. The result then has a leading axis.
        seed: Run i draws the same numbers whatever `runs` is. None takes fresh entropy, or a
            checkpoint's seed; `result.seed` repeats the search.
        target: A run stops after the batch in which a feasible point reaches this value (for a
            problem, this error). By default the protocol's; `-inf` for none.
        x0: A start point, or several, evaluated first.
        constraints: A function (D,) -> (k,), feasible where all are ≤ 0. Feasible beats infeasible,
            then the smaller sum of positive values wins.
        equalities: A function (D,) -> (k,), feasible where every |value| is within `equality_tolerance`.
        equality_tolerance: What exceeds it adds to the violation.
        integrality: A flag per variable that says it is a whole number.
        noisy: Tells "auto" that values are noisy, so that it fills `result.estimate`.
        jit: False calls `fun` from Python; True compiles it or raises. By default it is compiled
            if JAX can trace it, and else called from Python with a warning.
        vectorized: `fun` is called from Python with (n, D) arrays.
        workers: `fun` is called from Python in this many processes (-1: one per core), or through
            this `map`-like callable.
        callback: Gets the result so far after each hundredth of the budget; a true return stops.
        progress: Whether to show a bar (by default, on a terminal or in a notebook), or a function of
            the evaluations done and their total.
        checkpoint: A file that is kept up to date. The same call again carries on from it, also
            with a greater budget.
        time_limit: Seconds after which the search stops, compilation included.
        dtype: "float64" or "float32".
        trace: Keep the algorithm's diagnostics at each count of the history.
        record_at: More evaluation counts at which to keep the history.
        block_size: Runs per `vmap`. By default one on a CPU, and what memory holds on a GPU.
        maximize: Seek the greatest value. `target` and the result keep the function's own sign.
        patience: A run stops after the batch that makes this many evaluations without a better point.
        tol: A run stops once it has settled to this relative tolerance, of the value or of the box. For
            "auto" that takes three independent starts which agree.
        log_scale: A flag per variable, or one for all, to search it by its logarithm. Its bounds must
            be positive.
        keep_evaluations: `result.points` and `result.values` hold every evaluation, in order.
        cache: `fun` is called from Python, and never twice at one point. A run's repeats cost it no
            budget, and it ends once it finds no new point.
        timeout: Seconds for one call of `fun` and its constraints, which is made in another process.
            A call that overruns is ended, and counts as a failure.
        client: A Dask `Client`, whose workers share the problems of `each`.
        takes_key: `fun(x, key, *args)` gets a fresh `jax.random` key at each evaluation. It implies `noisy`.
        known: `(points, values)` from earlier work, or a result. They cost no budget, guide the search, count
            for the best point, and unless the function is noisy are not evaluated again.
        scale: The size of a first step from `x0`, for each variable or for all. With it "auto" and
            "cma-es" take infinite bounds, or none.
        gradient: True lets "auto" differentiate `fun` with JAX. Or a function that takes what `fun` does, and
            gives the gradient. Each gradient counts as one evaluation, and in `result.gradients`.
    """
    if isinstance(bounds, str | Algorithm):
        raise ValueError(f"The second argument is bounds. Write algorithm={bounds!r}.")
    chosen = resolve(algorithm)
    refuse_options(misspelt, chosen)
    return search([chosen], (), Arguments.of(locals()))


def sweep(
    fun: Function | Problem | Sequence[Problem],
    algorithm: str | Algorithm,
    grid: Mapping[str, Sequence[Any]],
    **options: Any,
) -> Result:
    """`minimize` for every combination of the parameter values in `grid`.

    The result has an axis per parameter, in order, then one for `each`, and one for `runs`. Every
    combination uses the same random streams. The whole grid shares one compilation, except that each value
    of a parameter that sets a size or picks a variant needs its own.

    `options` are those of `minimize`, `bounds` among them, apart from `checkpoint`.

    >>> grid = {"eta_rate": [0.0, 0.05, 0.1]}
    >>> sweep(lambda x: x @ x, "nrga", grid, bounds=[(-5, 5)] * 3, budget=1_000, runs=2).fun.shape
    (3, 2)
    """
    refuse_options(name for name in options if name not in KEYWORDS)
    if options.get("checkpoint") is not None:
        raise ValueError("sweep takes no checkpoint. A campaign with a grid can be resumed.")
    if not isinstance(grid, Mapping):
        raise ValueError(f"grid must map parameter names to lists of values, not {grid!r}.")
    for name, values in grid.items():
        if np.ndim(values) != 1 or not len(values):
            raise ValueError(f"The grid needs a list of values for {name!r}, not {values!r}.")
    shape = tuple(map(len, grid.values()))
    checks.check_total(int(np.prod(shape, dtype=object)), 1)
    points = itertools.product(*grid.values())
    algorithms = [resolve(algorithm, **dict(zip(grid, point, strict=True))) for point in points]
    return search(algorithms, shape, Arguments(fun=fun, **options))
