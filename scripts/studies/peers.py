"""Other libraries' optimisers, each restarted from random points until a budget is spent."""

import functools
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


def _by_pycma(driver: str, objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
    import cma

    lower, width = box[:, 0], box[:, 1] - box[:, 0]
    options = {"bounds": list(box.T), "seed": int(random.integers(1, 2**31)), "verbose": -9}
    if np.ptp(width) > 1e-9 * width.max():
        options["CMA_stds"] = width / width.max()

    def start() -> np.ndarray:
        return lower + width * random.uniform(0.1, 0.9, len(box))

    getattr(cma, driver)(objective, start, 0.2 * width.max(), options, restarts=9)


def _bite_opt(objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
    """One attempt, which ends when it stalls. Asking and telling would make it a weaker, delayed variant."""
    from fcmaes import bitecpp

    stopped = []

    def guarded(x: np.ndarray) -> float:
        try:
            return objective(x)
        except BaseException as error:  # fcmaes would swallow it
            stopped.append(error)
            raise

    bitecpp.minimize(guarded, optimize.Bounds(*box.T), None, _UNLIMITED, stall_criterion=1, rg=random)
    if stopped:
        raise stopped[0]


def ng_ioh_tuned(budget: int, objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
    """nevergrad's wizard, which chooses its methods by the budget."""
    import nevergrad

    space = nevergrad.p.Array(shape=(len(box),), lower=box[:, 0], upper=box[:, 1])
    space.random_state = np.random.RandomState(random.integers(2**31))
    search = nevergrad.optimizers.registry["NgIohTuned"](space, budget)
    while True:
        candidate = search.ask()
        search.tell(candidate, objective(candidate.value))


PEERS: dict[str, Peer] = {
    "SLSQP": _local("SLSQP", ftol=1e-11, maxiter=_UNLIMITED),
    "L-BFGS-B": _local("L-BFGS-B", ftol=1e-15, gtol=1e-10, maxfun=_UNLIMITED, maxiter=_UNLIMITED),
    "COBYQA": _local("COBYQA", final_tr_radius=1e-8),
    "dual_annealing": lambda objective, box, random: optimize.dual_annealing(objective, box, rng=random),
    "SciPy's DE": lambda objective, box, random: optimize.differential_evolution(objective, box, rng=random),
    "IPOP-CMA-ES": functools.partial(_by_pycma, "fmin2"),
}
STRONG_PEERS: dict[str, Peer] = {
    "BiteOpt": _bite_opt,
    "lq-CMA-ES": functools.partial(_by_pycma, "fmin_lq_surr2"),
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
