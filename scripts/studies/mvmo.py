"""The tables and figures of the two MVMO papers."""

import numpy as np
from pages import write_section

import benchfns
import jaxopt_heur as jh
from jaxopt_heur._analysis.published.judge import three_counts
from studies.campaigns import campaign, campaign_by_dim, records
from studies.papers import Record, medians, panels, save, statistics

_SWARM_RUNS = {10: 51, 30: 15, 50: 7}


def _readings(name: str, code: list[Record], options: str = "") -> None:
    text = records(campaign(f"{name}-text", f"{name} --set reading=text {options}"), "published")
    same_cells = (row for row in code if row["dim"] in {other["dim"] for other in text})
    counts = f'With `reading="text"`: {three_counts(text)}. With the default: {three_counts(same_cells)}.'
    write_section(f"algorithms/{name}.md", "readings", counts)


def single() -> None:
    rows = records(campaign("mvmo"), "published")
    write_section("algorithms/mvmo.md", "errors", medians(rows))
    _readings("mvmo", rows)


def swarm() -> None:
    rows = records(campaign_by_dim("mvmo-sh", _SWARM_RUNS), "published")
    write_section("algorithms/mvmo-sh.md", "errors", medians(rows))
    _readings("mvmo-sh", rows, "--dims 10")


def swarm_at_100() -> None:
    large = campaign("mvmo-sh-100", "mvmo-sh --dims 100 --functions 2,8,9 --runs 11")
    write_section("algorithms/mvmo-sh.md", "large", statistics(records(large, "errors")))


def shapes() -> None:
    """The swarm paper's Figures 5-8, in which local search is switched off at half the budget."""
    figure, axes = panels(2, 4, height=1.9, sharex=True, sharey="row")
    cases = [(function, chance) for function in (1, 30) for chance in (0, 0.1)]
    for (above, below), (function, chance) in zip(axes.T, cases, strict=True):
        result = jh.minimize(
            benchfns.get("cec2014", function, 10),
            algorithm=jh.MVMOSH(local_search_probability=chance, local_search_start=0, local_search_end=0.5),
            target=-np.inf,
            trace=True,
            record_at=range(200, 100_000, 200),
        )
        counts = result.history.evaluations / 1000
        above.semilogy(counts, result.history.best.clip(1e-8), color="black")
        above.set_title(f"F{function}, {'with' if chance else 'without'} local search", fontsize=10)
        for name in ("s1", "s2"):
            below.plot(counts, result.trace[name], ".", markersize=2, label=name)
    axes[0, 0].set_ylabel("error")
    axes[1, 0].set_ylabel("shape factors")
    axes[1, 0].legend(markerscale=4)
    save(figure, "shapes", "1,000 evaluations")
