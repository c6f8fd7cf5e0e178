"""The VNS paper's tables and figures."""

from pages import table, write_section

from jaxopt_heur._analysis.protocol_tables import ert_text
from jaxopt_heur._analysis.published.judge import SHORT_ERT, three_counts
from jaxopt_heur._analysis.render import short
from studies.campaigns import campaign, records
from studies.papers import Record, by_function_and_dim, marked

_PAGE = "algorithms/vns.md"


def published() -> None:
    results = campaign("vns")
    rows = [row for row in records(results, "published") if "verdict" in row]
    body = [
        [
            *(row["function"], row["dim"], short(row["target"], 1), row["successes"]),
            *(marked(ert_text(row), row), short(row["published_ert"], 2)),
        ]
        for row in rows
    ]
    quick = [row for row in rows if row["published_ert"] <= SHORT_ERT]
    counts = f"Judged cells: {three_counts(rows)}. "
    counts += f"With a published ERT up to {SHORT_ERT:,.0f}: {three_counts(quick)}."
    header = ["F", "D", "Target", "Successes", "Our ERT (10%–90%)", "Paper's"]
    write_section(_PAGE, "published", f"{counts}\n\n{table(header, body)}")

    def cells(row: Record) -> list[str]:
        return [ert_text(row), str(row["successes"]), short(max(row["median"], 1e-8), 2)]

    final = [row for row in records(results, "ert") if row["target"] == 1e-8]
    write_section(_PAGE, "all", by_function_and_dim(final, ["ERT", "successes", "median error"], cells))
