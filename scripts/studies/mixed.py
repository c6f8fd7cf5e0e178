"""`auto` beside Optuna and CMA-ES with margin, on problems with whole variables and choices."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from pages import best_in_bold, table, write_section

import jaxopt_heur as jh
from studies import mixed_problems
from studies.mixed_problems import FAMILIES, Mixed
from studies.peers import Objective, restarted
from studies.storage import kept

BUDGETS = 30, 100, 1000  # per variable
_TARGETS, _SOLVED = np.logspace(2, -8, 51), 1e-9


class Bed(NamedTuple):
    """A trial of TPE takes longer the more came before it, so only `long_for_tpe` get 1000·D of them."""

    name: str
    make: Callable[..., Mixed]
    dim: int
    cases: list[tuple[Any, int]]  # a function and its instance
    long_for_tpe: list[tuple[Any, int]]


def _cases(functions: Any, instances: int) -> list[tuple[Any, int]]:
    return list(itertools.product(functions, range(1, instances + 1)))


BEDS = [
    Bed("Generated", mixed_problems.generated, 6, _cases(FAMILIES, 5), _cases(FAMILIES, 1)),
    Bed("Generated", mixed_problems.generated, 12, _cases(FAMILIES, 2), []),
    Bed("bbob-mixint", mixed_problems.coco, 5, _cases(range(1, 25), 2), _cases(range(2, 25, 6), 1)),
    Bed("bbob-mixint", mixed_problems.coco, 10, _cases(range(1, 25), 1), []),
]


def by_optuna(
    kind: str,
    settings: dict[str, Any],
    problem: Mixed,
    objective: Objective,
    _: Any,
    random: np.random.Generator,
) -> None:
    import optuna

    def trial_value(trial: Any) -> float:
        x = [trial.suggest_int(f"n{i}", *pair) for i, pair in enumerate(problem.whole)]
        x += [trial.suggest_float(f"x{i}", *pair) for i, pair in enumerate(problem.real)]
        x += [trial.suggest_categorical(f"c{i}", list(range(n))) for i, n in enumerate(problem.options)]
        return objective(np.array(x, float))

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    sampler = getattr(optuna.samplers, kind)(seed=int(random.integers(2**31)), **settings)
    optuna.create_study(sampler=sampler).optimize(trial_value)


def _margin(problem: Mixed, objective: Objective, box: np.ndarray, random: np.random.Generator) -> None:
    """With choices it is that package's CatCMAwM. Each restart doubles the population."""
    import cmaes

    whole, widths = len(problem.whole), box[:, 1] - box[:, 0]
    for doubling in itertools.count():
        mean, spread = box[:, 0] + widths * random.uniform(0.2, 0.8, len(box)), widths / 4
        size = (4 + int(3 * np.log(len(box) + len(problem.options)))) << doubling
        options = {"population_size": size, "sigma": 1.0, "seed": int(random.integers(2**31))}
        if problem.options:
            levels = [list(range(low, high + 1)) for low, high in problem.whole]
            mean, cov = np.roll(mean, -whole), np.diag(np.roll(spread, -whole) ** 2)  # it has the reals first
            search = cmaes.CatCMAwM(problem.real, levels, problem.options, mean=mean, cov=cov, **options)
        else:
            steps = (np.arange(len(box)) < whole).astype(float)
            search = cmaes.CMAwM(mean, bounds=box, steps=steps, cov=np.diag(spread**2), **options)
        while not search.should_stop():
            asked = [search.ask() for _ in range(size)]
            if problem.options:
                search.tell([(s, objective(np.concatenate([s.z, s.x, s.c.argmax(1)]))) for s in asked])
            else:
                search.tell([(told, objective(x)) for x, told in asked])


_tpe = functools.partial(by_optuna, "TPESampler", {"multivariate": True})
PEERS: dict[str, Callable[..., None]] = {"Optuna's TPE": _tpe, "CMA-ES with margin": _margin}


def own_error(problem: Mixed, budget: int, seed: int) -> float:
    kinds = [jh.Integer(*pair) for pair in problem.whole] + problem.real
    kinds += [jh.Choice(range(count)) for count in problem.options]
    space = {str(index): kind for index, kind in enumerate(kinds)}

    def error(x: dict[str, Any]) -> float:
        return problem.error(np.array(list(x.values()), float))

    return float(jh.minimize(error, space, budget=budget, target=_SOLVED, seed=seed, jit=False).fun)


def _errors(name: str, bed: Bed, case: tuple[Any, int]) -> list[float | None]:
    """At each budget. No peer plans by its budget, so one run serves for all."""
    problem, seed = bed.make(case[0], bed.dim, case[1]), bed.cases.index(case)
    if name == "auto":
        return [own_error(problem, budget * bed.dim, seed) for budget in BUDGETS]
    most = BUDGETS[-2 if PEERS[name] is _tpe and case not in bed.long_for_tpe else -1]
    peer, box = functools.partial(PEERS[name], problem), problem.whole + problem.real
    best = restarted(peer, problem.error, box, most * bed.dim, _SOLVED, seed)
    return [float(best[: budget * bed.dim][-1]) if budget <= most else None for budget in BUDGETS]


def shares(name: str, bed: Bed) -> np.ndarray:
    """Of the targets reached, by case and budget. NaN where it was not run."""
    errors = np.array(
        [
            kept("mixed", f"{name}, {bed.name} {bed.dim} {case}", functools.partial(_errors, name, bed, case))
            for case in bed.cases
        ],
        float,
    )
    return np.where(np.isnan(errors), np.nan, (errors[..., None] <= _TARGETS).mean(-1))


def _rows(bed: Bed) -> Iterator[list[Any]]:
    found = np.array([shares(name, bed) for name in ("auto", *PEERS)])
    for budget, by_case in zip(BUDGETS, found.transpose(2, 1, 0), strict=True):
        by_all = by_case[~np.isnan(by_case).any(axis=1)]
        for cases in [by_case, by_all] if 0 < len(by_all) < len(by_case) else [by_case]:
            means = cases.mean(axis=0)
            cells = best_in_bold(means)
            yield [bed.name, bed.dim, f"{budget}·D", len(cases), *cells]


def compare() -> None:
    rows = [row for bed in BEDS for row in _rows(bed)]
    write_section("choosing.md", "mixed", table(["Problems", "D", "Budget", "Runs", "auto", *PEERS], rows))
