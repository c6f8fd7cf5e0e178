"""Which function and dimension each result file is of, going by its name."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import benchfns

NUMBERINGS = ("official", "closed")

_SUFFIXES = (".txt", ".dat", ".csv")
_NAME = re.compile(r"(?:(.*)[_ .-])?([a-z]*)([0-9]{1,6})[_ -]([a-z]*)([0-9]{1,6})(d?)", re.IGNORECASE)
_DIM_LETTERS = ("d", "dim")


class ResultFile(NamedTuple):
    path: Path
    prefix: str
    function: int
    dim: int
    lettered: bool  # whether letters in the name say which number is the dimension

    def swapped(self) -> "ResultFile":
        return self._replace(function=self.dim, dim=self.function)


def _listed(names: Collection[str]) -> str:
    return ", ".join(list(names)[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _named(path: Path) -> ResultFile | None:
    if not (found := _NAME.fullmatch(path.stem)):
        return None
    prefix, before_first, first, before_second, second, after = found.groups("")
    dim_first = before_first.lower() in _DIM_LETTERS
    lettered = dim_first or before_second.lower() in _DIM_LETTERS or bool(after)
    file = ResultFile(path, prefix, int(first), int(second), lettered)
    return file.swapped() if dim_first else file


def _candidates(source: Path) -> list[Path]:
    if source.is_file():
        return [source]
    if not source.is_dir():
        raise ValueError(f"There is no folder {source}.")
    return [
        path
        for path in sorted(source.rglob("*"))
        if path.suffix.lower() in _SUFFIXES
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(source).parts)
    ]


def _of_one_entrant(
    files: Sequence[ResultFile], prefix: str | None, suite: benchfns.Suite, say: Callable[[str], None]
) -> list[ResultFile]:
    prefixes = sorted({file.prefix for file in files})
    sizes = Counter(file.prefix for file in files)
    complete = [name for name in prefixes if sizes[name] >= len(suite.functions)]
    if prefix is None and len(prefixes) > len(complete) == 1:
        prefix = complete[0]
        others = _listed([file.path.name for file in files if file.prefix != prefix])
        say(f"The files that begin with {prefix!r} are a whole set. These others are left out: {others}.")
    known = _listed([repr(each) for each in prefixes])
    if prefix is None and len(prefixes) > 1:
        raise ValueError(f"The files' names begin in several ways: {known}. Choose one with --prefix.")
    if prefix is not None and prefix not in prefixes:
        raise ValueError(f"No file has the prefix {prefix!r}. There are: {known}.")
    return [file for file in files if prefix in (None, file.prefix)]


def find_files(
    source: Path, suite: benchfns.Suite, prefix: str | None, say: Callable[[str], None]
) -> list[ResultFile]:
    """The result files in or below `source`, with the function numbers that their names have."""
    named = {path: _named(path) for path in _candidates(source)}
    if not any(named.values()):
        raise ValueError(f"{source} holds no result file: none is named like NAME_FUNCTION_DIMENSION.txt.")
    files = _of_one_entrant([file for file in named.values() if file], prefix, suite, say)
    if others := [path.name for path, file in named.items() if file is None]:
        say(f"Not named like result files, and left out: {_listed(others)}.")
    dims = set(suite.protocol.dims)
    if any(file.dim not in dims for file in files) and all(
        file.function in dims and not file.lettered for file in files
    ):
        if len({file.dim for file in files}) < len(suite.functions):
            raise ValueError(
                f"{files[0].path.name} may give the dimension first. Name the files like NAME_F7_D30.txt."
            )
        say("These names give the dimension first, and then the function.")
        files = [file.swapped() for file in files]
    by_problem: dict[tuple[int, int], ResultFile] = {}
    for file in files:
        if (first := by_problem.setdefault((file.dim, file.function), file)) is not file:
            raise ValueError(f"{first.path} and {file.path} are of the same function and dimension.")
    return [file for _, file in sorted(by_problem.items())]


def _evident_numbering(numbers: set[int], of_2024: bool) -> str | None:
    last = max(numbers)
    if last >= 30 or numbers == {1, *range(3, last + 1)}:  # only the official one has a 30, or a gap at 2
        return "official"
    # A whole set of 2017 that lacks its last file has these numbers too, but not this layout.
    return "closed" if of_2024 and numbers == set(range(1, 30)) else None


def renumbered(
    files: Sequence[ResultFile], numbering: str | None, of_2024: bool, say: Callable[[str], None]
) -> list[ResultFile]:
    """The files of cec2017 under the official numbers, which skip the withdrawn F2."""
    numbers = {file.function for file in files}
    numbering = numbering or _evident_numbering(numbers, of_2024)
    if numbering is None:
        raise ValueError(
            "These files may count the functions of cec2017 in two ways. Give --numbering official if they "
            "go 1, (2), 3 ... 30, or --numbering closed if they go 1 ... 29 and their 2 is the official F3."
        )
    if numbering == "closed":
        if max(numbers) >= 30:
            raise ValueError(
                f"The closed numbering ends at 29, and there is a file of function {max(numbers)}."
            )
        say("The numbering is the closed one: each function from 2 on is stored under the next number.")
        return [file._replace(function=file.function + (file.function >= 2)) for file in files]
    if numbers == {2}:
        raise ValueError("There are only files of F2, which the organisers withdrew.")
    left_out = " F2 is left out, as the organisers withdrew it." if 2 in numbers else ""
    say(f"The numbering is the official one.{left_out}")
    return [file for file in files if file.function != 2]
