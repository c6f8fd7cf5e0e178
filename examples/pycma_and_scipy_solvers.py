"""Runs pycma and SciPy's differential evolution as Solvers, on one budget. Needs `pip install cma`."""

import cma
import numpy as np
from scipy.optimize import differential_evolution

import benchfns
import jaxopt_heur as jh


def pycma(fun, lower, upper, budget, seed, spread=0.3):
    random = np.random.default_rng(seed)
    options = {"bounds": [lower, upper], "seed": np.nan, "verbose": -9}
    options["randn"] = lambda *shape: random.standard_normal(shape)
    while True:  # restarts until `fun` ends the run
        es = cma.CMAEvolutionStrategy(random.uniform(lower, upper), spread * np.mean(upper - lower), options)
        while not es.stop():
            points = es.ask()
            es.tell(points, fun(points).tolist())


def scipy_de(fun, lower, upper, budget, seed, popsize=5):
    differential_evolution(
        lambda x: fun(x.T),  # SciPy has a column for each point
        np.stack([lower, upper], axis=1),
        popsize=popsize,
        maxiter=budget,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=seed,
    )


problem = benchfns.get("cec2014", 3, 10)
for solver in (pycma, scipy_de):
    result = jh.minimize(problem, algorithm=jh.Solver(solver), budget=10_000)
    print(result)
    assert result.error < 1
