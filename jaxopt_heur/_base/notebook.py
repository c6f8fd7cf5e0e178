"""HTML for a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


def html_summary(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        cells = (f'<{tag} style="text-align: left">{escape(str(value))}</{tag}>' for value in row)
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    body = "".join(line("td", row) for row in rows)
    return unprocessed(f"<b>{escape(title)}</b><table>{head}<tbody>{body}</tbody></table>")


def unprocessed(html: str) -> str:
    """Keeps a notebook's MathJax from reading the dollar signs of labels as formulas."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto">{html}</div>'
