"""Writes generated tables into the docs, between a pair of marker comments."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def write_section(page: str, name: str, text: str) -> None:
    start, end = f"<!-- generated: {name} -->", "<!-- end -->"
    before, found, rest = (DOCS / page).read_text().partition(start)
    if not found:
        raise ValueError(f"{page} has no marker {start}")
    (DOCS / page).write_text(f"{before}{start}\n{text.strip()}\n{end}{rest.partition(end)[2]}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"

    return "\n".join(
        "| " + " | ".join(map(cell, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def best_in_bold(scores: Iterable[float]) -> list[str]:
    """NaN stands for a peer that was not run."""
    values = list(scores)
    cells = ["not run" if math.isnan(value) else f"{value:.3f}" for value in values]
    best = values.index(max(value for value in values if not math.isnan(value)))
    cells[best] = f"**{cells[best]}**"
    return cells
