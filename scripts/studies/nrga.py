"""The NRGA paper's studies on the classic functions, as sweeps."""

import numpy as np
from pages import table, write_section

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._analysis.published.figures import CLASSIC_GENERATIONS, classic_figures
from jaxopt_heur._analysis.published.judge import classic_verdict, three_counts
from jaxopt_heur._analysis.render import short
from studies.campaigns import campaign, records
from studies.papers import marked, medians

_ETA_MAX = (0, 20, 50, 75, 100, 500)

# Table VII's medians, for strategies 1 and 2.
_RESTART_MEDIANS = {
    "ackley": (80.005, 19.995),
    "schwefel12": (3.739e-4, 7.5771e-3),
    "rosenbrock": (1102, 12.842),
}


def cec2014() -> None:
    write_section("algorithms/nrga.md", "errors", medians(records(campaign("nrga"), "published")))


def eta_max() -> None:
    """Tables I-VI."""
    rows, verdicts = [], []
    for function in benchfns.suite("classic").functions:
        problem = benchfns.get("classic", function, 20)
        for mapping, etas in (("variable", _ETA_MAX), ("vector", (75,))):
            grid = {"eta_rate": [eta / CLASSIC_GENERATIONS for eta in etas]}
            result = jh.sweep(
                problem, jh.NRGA(population=100, mapping=mapping, restart="keep-eta"), grid, runs=50
            )
            for eta, hits, errors in zip(etas, result.hits.evaluations[..., 0], result.error, strict=True):
                row = classic_verdict(classic_figures(function, mapping, eta), hits, errors, judged=True)
                ours, paper = (
                    f"{value:,.0f}".replace("inf", "∞")
                    if row["median_of"] == "evaluations"
                    else short(value, 3)
                    for value in (row["ours"], row["published"])
                )
                solved = f"{row['solved']} / {row['published_solved']}"
                rows.append([problem.name, mapping, eta, solved, row["median_of"], marked(ours, row), paper])
                verdicts.append(row)
    header = ["Function", "Mapping", "η_max", "Solved: ours / paper", "Median of", "Ours", "Paper"]
    write_section("algorithms/nrga.md", "eta", f"{table(header, rows)}\n\nCells: {three_counts(verdicts)}.")


def restarts() -> None:
    """Table VII."""
    rows = []
    for name, published in _RESTART_MEDIANS.items():
        result = jh.sweep(
            benchfns.get("classic", name, 20),
            jh.NRGA(population=200),
            {"restart": ["keep-eta", "reset-eta"]},
            bounds=[(-100, 100)] * 20,
            budget=200_000,
            target=1e-8,
            runs=51,
        )
        pairs = zip(np.median(result.error, axis=1), published, strict=True)
        rows.append([name, *(short(value, 3) for pair in pairs for value in pair)])
    header = ["Function", "Strategy 1: ours", "paper", "Strategy 2: ours", "paper"]
    write_section("algorithms/nrga.md", "restarts", table(header, rows))
