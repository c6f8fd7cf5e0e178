"""The tables and figures that the algorithms' pages have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from pages import DOCS, table

from jaxopt_heur._analysis.outcomes import BETTER, LEVEL, WORSE
from jaxopt_heur._analysis.published.judge import NOT_JUDGED, three_counts
from jaxopt_heur._analysis.render import short, shown
from jaxopt_heur._analysis.statistics import ZERO

Record = dict[str, Any]


def marked(text: str, record: Record) -> str:
    forms = {LEVEL: text, BETTER: f"{text} ↓", WORSE: f"**{text}** ✗", NOT_JUDGED: f"({text})"}
    return forms[record["outcome"]]


def by_function_and_dim(rows: list[Record], titles: list[str], cells: Callable[[Record], list[str]]) -> str:
    dims, functions = (sorted({row[name] for row in rows}) for name in ("dim", "function"))
    found = {(row["function"], row["dim"]): cells(row) for row in rows}
    header = ["F", *(text for dim in dims for text in (f"D = {dim}: {titles[0]}", *titles[1:]))]
    blank = [""] * len(titles)
    body = [[f, *(text for dim in dims for text in found.get((f, dim), blank))] for f in functions]
    if "outcome" not in rows[0]:
        return table(header, body)
    counts = [three_counts(row for row in rows if row["dim"] == dim) for dim in dims]
    body.append(["Cells", *(text for count in counts for text in (count, *blank[1:]))])
    return f"{three_counts(rows)}.\n\n{table(header, body)}"


def medians(rows: list[Record]) -> str:
    """Beside the published ones."""

    def cells(row: Record) -> list[str]:
        digits = 3 if row["published_median"] >= 0 else 5  # a raw value has its margin in the fourth
        floor = ZERO if row["suite"] != "cec2008" else 0  # as for our errors
        median, std = (shown(row, f"published_{name}") for name in ("median", "std"))
        paper = f"{short(median * (abs(median) >= floor), digits)} ± {short(std * (std >= floor), 2)}"
        return [marked(short(row["median"], digits), row), paper]

    return by_function_and_dim(rows, ["ours", "paper"], cells)


def statistics(rows: list[Record]) -> str:
    def cells(row: Record) -> list[str]:
        return [short(row["median"], 3), f"{short(row['mean'], 3)} ± {short(shown(row, 'std'), 2)}"]

    return by_function_and_dim(rows, ["median", "mean"], cells)


def panels(rows: int, columns: int, height: float = 2.3, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure((10, height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def save(figure: Figure, name: str, x_label: str = "", y_label: str = "") -> None:
    figure.supxlabel(x_label, fontsize=10)
    figure.supylabel(y_label, fontsize=10)
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=90)
