"""Families of problems that took no part in tuning `auto`. Their values are errors, from 0 up."""

import functools
from collections.abc import Callable
from importlib import resources
from typing import Any, NamedTuple

import ioh
import numpy as np
from scipy.io import loadmat

from studies.peers import Objective
from studies.real_problems import PROBLEMS

_MIDDLE = 0.3  # of each side of a generated problem's box, out of which its optimum is kept


class Problem(NamedTuple):
    error: Objective
    box: np.ndarray


class Bed(NamedTuple):
    """Case i is a run with seed i on `problem(i)`."""

    name: str
    dims: str
    largest_dim: int
    problem: Callable[[int], Problem]
    cases: tuple[int, int]  # with short budgets, and with long ones
    targets: np.ndarray = np.logspace(2, -8, 51)


def _moved_box(half: float, optimum: np.ndarray) -> np.ndarray:
    centre = optimum - np.copysign(np.maximum(abs(optimum), _MIDDLE * half), optimum)
    return centre[:, None] + [-half, half]


def _many_affine(dim: int, case: int) -> Problem:
    problem = ioh.problem.ManyAffine(case + 1, dim)
    least = problem.optimum.y
    return Problem(lambda x: problem(x) - least, _moved_box(5, problem.optimum.x))


def gnbg_data(number: int) -> Any:
    return loadmat(resources.files("iohgnbg") / "static" / "GECCO_2025" / f"f{number}.mat")["GNBG"][0, 0]


def _gnbg(case: int) -> Problem:
    """From the data of iohgnbg 0.0.2, whose own function is slow and fails with NumPy 2.4."""
    data = gnbg_data(case + 1)
    rotations = np.moveaxis(np.atleast_3d(data["RotationMatrix"]), 2, 0).astype(float)
    centres, weights, mu, omega = (
        data[name].astype(float) for name in ("Component_MinimumPosition", "Component_H", "Mu", "Omega")
    )
    floors, powers = (
        (data["ComponentSigma"] - data["OptimumValue"].astype(float)).ravel(),
        data["lambda"].ravel(),
    )
    above, below = (np.array([2 * mu[:, i], *omega.T[2 * i : 2 * i + 2]])[..., None] for i in (0, 1))
    is_smooth = not mu.any()

    def error(x: np.ndarray) -> float:
        z = (rotations @ (x - centres)[..., None])[..., 0]
        squares = weights * z * z
        if not is_smooth:
            shapes = np.where(z > 0, above, below)
            squares *= np.exp(shapes[0] * np.sin(shapes[1:] * np.log(abs(z) + 1e-300)).sum(0))
        return (floors + squares.sum(1) ** powers).min()

    return Problem(error, _moved_box(100, data["OptimumPosition"][0]))


def _real(names: list[str], case: int) -> Problem:
    """Errors are relative to the least value, unless that is 0."""
    function, box, least = PROBLEMS[names[case % len(names)]]
    return Problem(lambda x: (function(x) - least) / (abs(least) or 1), np.array(box, float))


def _real_bed(least: int, most: int) -> Bed:
    names = [name for name, problem in PROBLEMS.items() if least <= len(problem.box) <= most]
    cases, targets = (5 * len(names), 3 * len(names)), np.logspace(0, -5, 26)  # optima have 5 to 9 digits
    return Bed("Real", f"{least} to {most}", most, functools.partial(_real, names), cases, targets)


BEDS = [
    *(Bed("MA-BBOB", str(d), d, functools.partial(_many_affine, d), (20, 8)) for d in (2, 5, 10, 20, 40)),
    Bed("GNBG", "30", 30, _gnbg, (24, 24)),
    _real_bed(2, 9),
    _real_bed(11, 40),
]
