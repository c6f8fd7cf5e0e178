"""The MTS paper's tables and figures, and what lies behind the defaults."""

import numpy as np
from pages import write_section

from studies.campaigns import campaign_by_dim, records
from studies.papers import medians, panels, save

_PAGE = "algorithms/mts.md"
_RUNS = {100: 25, 500: 5, 1000: 3}


def tables() -> None:
    """Tables 1-3, and Figures 1 and 2."""
    results = campaign_by_dim("mts", _RUNS)
    rows = records(results, "published")
    for name, per_dim in (("errors", 5000), ("tenth", 500), ("hundredth", 50)):
        at_checkpoint = [row for row in rows if row["evaluations"] == per_dim * row["dim"]]
        write_section(_PAGE, name, medians(at_checkpoint))

    figure, ((errors, values),) = panels(1, 2, height=3)
    for cell in results.select(dim=1000):
        history, function = cell.result.history, cell.settings.function
        best = np.median(history.best, axis=0)
        ax, curve = (errors, best.clip(1e-12)) if cell.f_opt else (values, best)
        ax.plot(history.evaluations, curve, label=f"F{function}")
    errors.set(xscale="log", yscale="log", xlim=(1000, None), ylabel="error")
    values.set(xscale="log", xlim=(1000, None), ylabel="value")
    for ax in (errors, values):
        ax.legend(fontsize=8)
    save(figure, "mts-convergence", "evaluations")
