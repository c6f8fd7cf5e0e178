"""Campaigns under results/, run by the command as a user would."""

import subprocess
import sys
from typing import Any

from pages import ROOT

import jaxopt_heur as jh
from jaxopt_heur._analysis.tables import make_tables
from jaxopt_heur._campaign.results import Results


def campaign(name: str, arguments: str = "") -> Results:
    """By default, the bundled config of that name."""
    folder = ROOT / "results" / name
    command = [sys.executable, "-m", "jaxopt_heur", "run", *(arguments or name).split(), "--out", str(folder)]
    subprocess.run(command, check=True)
    return jh.load(folder)


def campaign_by_dim(name: str, runs: dict[int, int]) -> Results:
    """A bundled config with so many runs in each dimension, where the protocol's would take hours."""
    parts = (campaign(f"{name}-{d}-{n}", f"{name} --dims {d} --runs {n}") for d, n in runs.items())
    return together(*parts)


def records(results: Results, kind: str) -> list[dict[str, Any]]:
    return [record for table in make_tables(results, kind) for record in table.records]


def together(*parts: Results) -> Results:
    return Results(cell for part in parts for cell in part)
