"""A MkDocs hook that makes a page of docstrings for each public module, from its `__all__`."""

from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
_MODULES = (
    "jaxopt_heur",
    "jaxopt_heur.algorithms",
    "jaxopt_heur.functional",
    "jaxopt_heur.plots",
    "benchfns",
)
# Public calls return these, though they are not exported.
_RETURNED = {
    "jaxopt_heur": ["_campaign.results.Results", "_campaign.cell.Cell", "_analysis.from_python.Tables"],
}
# Any other method of an algorithm is private, though its name has no underscore.
_MEMBERS = {"Strategy": ["init", "ask", "tell", "diagnostics"], "Solver": []}


def _entry(path: str, members: list[str] | None) -> str:
    return f"::: {path}\n" + ("" if members is None else f"    options: {{members: {members or 'false'}}}\n")


def _page(module: griffe.Module) -> str:
    is_registry = module.path == "jaxopt_heur.algorithms"
    members = [module[str(name)] for name in module.exports or ()]
    paths = [
        member.path
        for member in sorted(members, key=lambda member: (member.name != "minimize", member.is_class))
        if (member.is_class or member.is_function)
        and (is_registry or not member.canonical_path.startswith("jaxopt_heur.algorithms."))
    ]
    paths += [f"{module.path}.{name}" for name in _RETURNED.get(module.path, ())]
    entries = (_entry(path, [] if is_registry else _MEMBERS.get(path.rpartition(".")[2])) for path in paths)
    return "\n".join([f"# `{module.path}`\n", *entries])


def on_files(files: Files, config: MkDocsConfig) -> Files:
    loader = griffe.GriffeLoader(search_paths=[ROOT], allow_inspection=False)
    for package in ("jaxopt_heur", "benchfns"):
        loader.load(package)
    for path in _MODULES:
        content = _page(loader.modules_collection[path])
        files.append(File.generated(config, f"reference/{path}.md", content=content))
    return files
