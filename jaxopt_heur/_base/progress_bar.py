"""A progress bar for a terminal or a notebook."""

import io
import re
import sys
from html import escape
from typing import Any

from tqdm import tqdm

from jaxopt_heur._base.notebook import unprocessed


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def is_watched() -> bool:
    """Whether a person would see a progress bar."""
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class _NotebookBar(tqdm):
    """An HTML element that is updated in place. tqdm's own needs ipywidgets, in kernel and browser."""

    _output: Any = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        from IPython.display import display

        shown = {}
        if msg != "":  # by which tqdm erases a bar
            text = re.sub(r" ?\|[^|]*\| ?(?=[^|]*$)", ", ", str(self))  # less the bar of characters
            bar = f'<progress value="{self.n}" max="{self.total}" style="width: 18em"></progress>'
            shown = {"text/html": unprocessed(f"{bar} {escape(text)}"), "text/plain": text}
        if self._output is not None:
            self._output.update(shown or {"text/html": "", "text/plain": ""}, raw=True)
        elif shown:
            self._output = display(shown, raw=True, display_id=True)


def progress_bar(*, wait_in_notebook: float = 0, **options: Any) -> tqdm:
    """A tqdm with these options. An erased bar leaves an empty output in a notebook, hence the wait."""
    if _in_notebook():
        return _NotebookBar(file=io.StringIO(), delay=wait_in_notebook, mininterval=0.25, **options)
    return tqdm(**options)
