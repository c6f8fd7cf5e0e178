"""Problems of real, whole and unordered variables, each with a known least value."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from typing import NamedTuple

import cocoex
import numpy as np

FAMILIES = "additive", "shifting", "hidden levels", "rugged"


class Mixed(NamedTuple):
    """`error` takes a vector of the whole variables, then the real ones, then the options' indices."""

    error: Callable[[np.ndarray], float]
    whole: list[tuple[int, int]]
    real: list[tuple[float, float]]
    options: list[int]  # how many each choice has


@functools.cache
def _suite(dim: int, instance: int) -> cocoex.Suite:
    return cocoex.Suite("bbob-mixint", f"instances:{instance}", f"dimensions:{dim}")


def coco(function: int, dim: int, instance: int) -> Mixed:
    problem = _suite(dim, instance).get_problem(function - 1)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")  # COCO gives the optimum in no other way
        least = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
    pairs = list(zip(problem.lower_bounds.tolist(), problem.upper_bounds.tolist(), strict=True))
    whole = [(int(low), int(high)) for low, high in pairs[: problem.number_of_integer_variables]]
    return Mixed(lambda x: problem(x) - least, whole, pairs[len(whole) :], [])


def generated(family: str, dim: int, instance: int) -> Mixed:
    """A third of the variables is of each kind. The best option is at a random place in each list."""
    random, n = np.random.default_rng([FAMILIES.index(family), dim, instance]), dim // 3
    tops, counts = random.integers(4, 31, n), random.integers(3, 9, n)
    centre = np.concatenate([random.integers(0, tops + 1), random.uniform(-4, 4, n)])
    units = np.concatenate([10 / tops, np.ones(n)])
    best, each = random.integers(0, counts), np.arange(n)
    costs, levels = 10 ** random.uniform(-1, 1, (n, 8)), random.uniform(-2, 2, (n, 8))
    shifts, pair_costs = random.normal(0, 1, (n, 8, 2 * n)), random.uniform(0, 5, (n, 8, 8))
    costs[each, best] = levels[each, best] = shifts[each, best] = pair_costs[each, best, np.roll(best, 1)] = 0
    turn, wide_turn = (np.linalg.qr(random.normal(size=(k * n, k * n)))[0] for k in (2, 3))

    def error(x: np.ndarray) -> float:
        z, picked = (x[: 2 * n] - centre) * units, x[2 * n :].astype(int)
        cost = costs[each, picked].sum()
        if family == "additive":  # a rotated ellipsoid, and a cost for each option
            return np.logspace(0, 3, 2 * n) @ (turn @ z) ** 2 + cost
        if family == "shifting":  # each option moves the best values of the other variables
            return np.logspace(0, 1, 2 * n) @ (turn @ (z - shifts[each, picked].sum(0))) ** 2 + cost
        if family == "hidden levels":  # each option stands for a number in a rotated Rosenbrock function
            y = 1 + wide_turn @ np.concatenate([z, levels[each, picked]]) / 3
            return (100 * (y[:-1] ** 2 - y[1:]) ** 2 + (y[:-1] - 1) ** 2).sum()
        y = turn @ z / 2  # Rastrigin's function, and a cost for each pair of neighbouring choices
        return (y * y + 3 - 3 * np.cos(2 * np.pi * y)).sum() + pair_costs[
            each, picked, np.roll(picked, 1)
        ].sum()

    return Mixed(error, [(0, top) for top in tops.tolist()], [(-5.0, 5.0)] * n, counts.tolist())
