"""A Griffe extension that turns the conventions of docstrings, which suit `help()`, into Markdown."""

import re

import griffe


class AsMarkdown(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            text = re.sub(r"^>>> .*(\n.+)*", "```pycon\n\\g<0>\n```", obj.docstring.value, flags=re.MULTILINE)
            obj.docstring.value = text.replace("::\n", ":\n")
