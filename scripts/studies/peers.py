"""Other libraries' optimisers, each restarted from random points until a budget is spent."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

Objective = Callable[[np.ndarray], float]
Peer = Callable[[Objective, np.ndarray, np.random.Generator], Any]
_UNLIMITED = 10**8


class Stop(Exception):
    """Raised by an objective to end a peer's run."""


def _local(method: str, **options: Any) -> Peer:
    def search(objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
        optimize.minimize(objective, random.uniform(*box.T), method=method, bounds=box, options=options)

    return search


def _ipop(objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
    import cma

    lower, width = box[:, 0], box[:, 1] - box[:, 0]
    options = {"bounds": list(box.T), "seed": int(random.integers(1, 2**31)), "verbose": -9}

    def start() -> np.ndarray:
        return lower + width * random.uniform(0.1, 0.9, len(box))

    cma.fmin2(objective, start, 0.2 * width.max(), options, restarts=9)


PEERS: dict[str, Peer] = {
    "SLSQP": _local("SLSQP", ftol=1e-11, maxiter=_UNLIMITED),
    "L-BFGS-B": _local("L-BFGS-B", ftol=1e-15, gtol=1e-10, maxfun=_UNLIMITED, maxiter=_UNLIMITED),
    "COBYQA": _local("COBYQA", final_tr_radius=1e-8),
    "dual_annealing": lambda objective, box, random: optimize.dual_annealing(objective, box, rng=random),
    "SciPy's DE": lambda objective, box, random: optimize.differential_evolution(objective, box, rng=random),
    "IPOP-CMA-ES": _ipop,
}


def restarted(
    peer: Peer, objective: Objective, box: Any, budget: int, target: float, seed: Any
) -> np.ndarray:
    """The best value after each evaluation, up to the budget or the target."""
    values = []

    def counted(x: np.ndarray) -> float:
        values.append(objective(np.asarray(x)))
        if len(values) == budget or values[-1] <= target:
            raise Stop
        return values[-1]

    random = np.random.default_rng(seed)
    try:
        with warnings.catch_warnings(action="ignore"):
            while True:
                peer(counted, np.asarray(box, float), random)
    except Stop:
        return np.minimum.accumulate(values)
