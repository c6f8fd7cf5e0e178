"""Tables as plain text, CSV, Markdown, LaTeX and HTML. Whatever a label holds, it stays text."""

import csv
import dataclasses
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

FORMATS = ("markdown", "text", "csv", "latex")
_LATEX_LINE = 70  # about so many characters of a table fit the text of an article
_LATEX_CAPTION = 250  # longer notes go below the table
_ROUNDING = 1e-12  # of a mean; an error keeps the last bits of a value that may be far larger


@dataclasses.dataclass(frozen=True)
class Marked:
    """A figure as text, perhaps in bold and with a one-character mark after it."""

    text: str
    bold: bool = False
    mark: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.mark}".rstrip()


@dataclasses.dataclass(frozen=True)
class Table:
    """`header`, `rows` and `notes` are for people; `records` hold the same, and more, for programs."""

    title: str
    header: list[str]
    rows: list[list[Any]]
    notes: list[str]
    records: list[dict[str, Any]]
    summary_rows: int = 0  # so many of the last rows sum up the others

    @classmethod
    def of(
        cls, title: str, records: list[dict[str, Any]], columns: Sequence[str], notes: Iterable[str] = ()
    ) -> "Table":
        rows = [[shown(record, column) for column in columns] for record in records]
        return cls(title, [column.replace("_", " ") for column in columns], rows, list(notes), records)

    def numeric(self) -> list[bool]:
        """Which columns hold no text, and so are set flush right."""
        return [
            not any(isinstance(row[index], str) for row in self.rows) for index in range(len(self.header))
        ]

    def has_marks(self) -> list[bool]:
        """Which columns keep room for a mark after each entry, so that their figures line up."""
        columns = zip(self.header, *self.rows, strict=True)
        return [any(isinstance(value, Marked) and value.mark for value in column) for column in columns]


def shown(record: Mapping[str, Any], column: str) -> Any:
    """A record's entry for people, to whom a standard deviation that is only rounding is 0."""
    value = record.get(column)
    if column not in ("std", "published_std") or value is None:
        return value
    return 0.0 if value < _ROUNDING * abs(record[column.replace("std", "mean")]) else value


def short(value: float, digits: int = 4) -> str:
    """A number to at most four `digits`, with no padding in its exponent."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else f"{value}".replace("inf", "∞")
    rounded = float(f"{value:.{digits}g}")
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{rounded:.4g}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return short(value)
    if isinstance(value, int):
        return f"{value:,}" if value >= 10_000 else str(value)
    return "–" if value is None else str(value)


def _csv(tables: Sequence[Table]) -> str:
    def inert(value: Any) -> Any:
        """A spreadsheet would run a text that starts like a formula."""
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@")) else value

    records = [record for table in tables for record in table.records]
    out = io.StringIO()
    columns = list(dict.fromkeys(column for record in records for column in record))
    writer = csv.DictWriter(out, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({column: inert(value) for column, value in record.items()} for record in records)
    return out.getvalue()


def _plain(table: Table) -> str:
    def show(value: Any, has_marks: bool) -> str:
        value = value if isinstance(value, Marked) else Marked(_text(value))
        return "*" * value.bold + value.text + (f" {value.mark:1}" if has_marks else "")

    marks, numeric = table.has_marks(), table.numeric()
    grid = [list(map(show, row, marks)) for row in [table.header, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    lines = [
        "  ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in grid
    ]
    rule = "  ".join("-" * width for width in widths)
    if table.summary_rows:
        lines.insert(-table.summary_rows, rule)
    lines.insert(1, rule)
    notes = [textwrap.fill(" ".join(table.notes), 100, break_on_hyphens=False)] if table.notes else []
    return "\n\n".join([table.title, "\n".join(lines), *notes]) + "\n"


def _markdown(table: Table) -> str:
    def escape(value: Any) -> str:
        if isinstance(value, Marked) and value.bold:
            return f"**{escape(value.text)}** {value.mark}".rstrip()
        # An underscore inside a word is no emphasis, and reads better bare.
        text = re.sub(r"[\\`*\[\]|$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _text(value))
        return html.escape(text, quote=False)

    grid = [[escape(value) for value in row] for row in [table.header, *table.rows]]
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    layout = list(zip(widths, table.numeric(), strict=True))
    grid.insert(1, ["-" * (width - 1) + (":" if right else "-") for width, right in layout])
    lines = [
        " | ".join(
            text.rjust(width) if right else text.ljust(width)
            for text, (width, right) in zip(row, layout, strict=True)
        )
        for row in grid
    ]
    body = "\n".join(f"| {line} |" for line in lines)
    notes = [" ".join(map(escape, table.notes))] if table.notes else []
    return "\n\n".join([f"**{escape(table.title)}**", body, *notes]) + "\n"


_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # these two, at the start of a row, would be read as options of the \\ before them
        "*": "{*}",
        "∞": r"$\infty$",
        "–": "--",
        "±": r"$\pm$",
        "−": "$-$",
    }
    | {  # pdfLaTeX has these letters in formulas only
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    }
)


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def _latex(table: Table) -> str:
    def show(value: Any, has_marks: bool) -> str:
        value = value if isinstance(value, Marked) else Marked(_text(value))
        text = rf"\textbf{{{latex_text(value.text)}}}" if value.bold else latex_text(value.text)
        return text + (rf"\makebox[1.2em][r]{{{latex_text(value.mark)}}}" if has_marks else "")

    marks, grid = table.has_marks(), [table.header, *table.rows]
    lines = [" & ".join(map(show, row, marks)) + r" \\" for row in grid]
    if table.summary_rows:
        lines.insert(-table.summary_rows, r"\hline")
    lines.insert(1, r"\hline")
    alignment = "".join("r" if right else "l" for right in table.numeric())
    tabular = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    if (
        sum(max(len(_text(value)) for value in column) + 3 for column in zip(*grid, strict=True))
        > _LATEX_LINE
    ):
        tabular = [
            r"\setlength{\tabcolsep}{4pt}\sbox0{%",
            *tabular[:-1],
            r"\end{tabular}}% A table wider than the text shrinks to fit, if the document loads graphicx.",
            r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
            r"\usebox0",
        ]
    caption, notes = latex_text(f"{table.title}."), latex_text(" ".join(table.notes))
    if len(notes) > _LATEX_CAPTION:
        tabular += ["", r"\smallskip", rf"\parbox{{\linewidth}}{{\footnotesize\raggedright {notes}}}"]
    elif notes:
        caption += f" {notes}"
    opening = [r"\begin{table}", r"\centering\small", rf"\caption{{{caption}}}", r"\smallskip"]
    return "\n".join([*opening, *tabular, r"\end{table}", ""])


def to_html(table: Table) -> str:
    styles = [' class="number"' if right else "" for right in table.numeric()]

    def show(value: Any) -> str:
        if isinstance(value, Marked) and value.bold:
            return f"<b>{html.escape(value.text)}</b> {value.mark}".rstrip()
        return html.escape(_text(value))

    def line(tag: str, row: Sequence[Any]) -> str:
        cells = (f"<{tag}{style}>{show(value)}</{tag}>" for value, style in zip(row, styles, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f'<div class="table"><table><caption>{html.escape(table.title)}</caption>\n'
        f"<thead>{line('th', table.header)}</thead>\n<tbody>{body}</tbody></table>\n"
        f"<p>{html.escape(' '.join(table.notes))}</p></div>"
    )


def render(tables: Sequence[Table], format: str) -> str:
    if format == "csv":
        return _csv(tables)
    return "\n".join(map({"markdown": _markdown, "text": _plain, "latex": _latex}[format], tables))
