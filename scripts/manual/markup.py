"""A MkDocs hook for equations, tooltips on acronyms, and tables of figures."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.pages import Page

_GLOSSARY = Path(__file__).parents[2] / "docs" / "glossary.md"
_MARKER = re.compile(r"^<!-- (generated: .*|end) -->$", re.MULTILINE)
_EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.DOTALL)
_CELL = re.compile(r"<td\b.*?</td>")
_SMALL_NUMBER = re.compile(r"<[^>]*>|(-?\d[\d.]*e-\d+)")  # a tag is matched only to be passed over


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.src_uri == _GLOSSARY.name:
        return markdown
    acronyms = _GLOSSARY.read_text(encoding="utf-8").partition("| Stands for |")[2]
    tooltips = [f"*[{name}]: {words}" for name, words in re.findall(r"\n\| (\S+) \| (.*) \|", acronyms)]
    # Python-Markdown needs a blank line on both sides of a table.
    return "\n".join([_MARKER.sub("", markdown), "", *tooltips])


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Browsers draw MathML themselves, so equations need no script."""

    def as_mathml(found: re.Match[str]) -> str:
        mathml = convert(html.unescape(found[3]), display="block" if found[2] == "div" else "inline")
        if unknown := re.search(r"\\[a-zA-Z]+", mathml):
            raise PluginError(f"{page.file.src_uri} has an equation with the unknown command {unknown[0]}.")
        return found[1] + mathml

    return _CELL.sub(_with_whole_numbers, _EQUATION.sub(as_mathml, content))


def _with_whole_numbers(cell: re.Match[str]) -> str:
    """In a narrow column, a browser would break 1.07e-12 after its minus sign."""
    return _SMALL_NUMBER.sub(
        lambda found: f'<span style="white-space: nowrap">{found[1]}</span>' if found[1] else found[0],
        cell[0],
    )
