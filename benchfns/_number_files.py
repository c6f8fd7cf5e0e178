"""Text files of numbers, as programs, spreadsheets and editors save them.

Encodings, separators, decimal commas, titles and a numbering of the rows or columns are recognised. What
could be read in two ways is refused, with a ValueError of one line.
"""

import codecs
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_MOST_BYTES = 2**22  # The largest official file has 100 kB.
_LONGEST_QUOTE = 24

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][+-]?[0-9]+)?", re.IGNORECASE)
# A lost first value must not pass for a title, which would move every other value up by one.
_MISSING = re.compile(r"[+-]?(?:nan|inf|infinity)|#?n/?a|null|none|#[a-z/0]+[!?]|\W+", re.IGNORECASE)
_GROUPED = "{} has {!r} in line {}: write it without a separator of thousands"
_INFINITY = re.compile(r"\+?inf(?:inity)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[0-9]{1,3}(?:(?:\.[0-9]{3})+,[0-9]+|(?:\s[0-9]{3})+[.,][0-9]+)")
_PLAIN_CHARACTERS = str.maketrans({"−": "-"} | dict.fromkeys("\"'[]\ufeff\x1a", " "))


class _Row(NamedTuple):
    line: int
    fields: list[str]


def read_vector(path: Path) -> np.ndarray:
    """The numbers of a row, of a column, or of a row that is wrapped over several lines."""
    rows = _rows(path)
    values = [_values(path, row) for row in rows]
    whole = [np.array(row) % 1 == 0 for row in values if len(row) > 1]
    if len(whole) > 1:
        for column in (0, -1):
            if all(flags[column] and flags.sum() == 1 for flags in whole):
                raise ValueError(
                    f"{path} has a column of whole numbers beside its values: remove that column"
                )
    first, *others = (field for row in rows for field in row.fields)
    if others and first in ("0", "1", str(len(others))) and all("." in field for field in others):
        raise ValueError(
            f"{path} starts with {first}, which may be a label or a count: remove it, or write {first}.0"
        )
    return np.concatenate(values)


def read_table(path: Path, may_be_infinite: bool = False) -> np.ndarray:
    """The numbers of a file whose rows are equally long, as an array (rows, columns). It skips labels."""
    first, *others = rows = _rows(path, may_have_labels=True)
    values = [_values(path, row, may_be_infinite) for row in rows]
    for row in others:
        if len(row.fields) != len(first.fields):
            raise ValueError(
                f"{path} has {len(first.fields)} numbers in line {first.line}, "
                f"but {len(row.fields)} in line {row.line}"
            )
    return np.array(values)


def _rows(path: Path, may_have_labels: bool = False) -> list[_Row]:
    """The rows of data, at least one, without titles, comments and numbering."""
    lines = [
        (number, line.strip())
        for number, line in enumerate(_text(path).translate(_PLAIN_CHARACTERS).splitlines(), 1)
        if line.replace(",", "").replace(";", "").strip() and not _is_comment(line.strip())
    ]
    start = next((index for index, (_, line) in enumerate(lines) if not _is_title(line)), None)
    if start is None:
        raise ValueError(f"{path} holds no numbers")
    lines = _without_labels(lines[start:]) if may_have_labels else lines[start:]
    decimal_commas = _has_decimal_commas([line for _, line in lines])
    _refuse_odd_cell(path, lines)
    rows = [
        _split(path, number, line.replace(",", ".") if decimal_commas else line) for number, line in lines
    ]
    return _without_numbering(path, rows)


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    if len(raw) > _MOST_BYTES:
        raise ValueError(f"{path} has over {_MOST_BYTES >> 20} MB, too much for a suite's data")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    # What does not decode can stand only in a title: in a number, its replacement is refused.
    text = raw.decode(encoding, "replace")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return text


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line)


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not (line[1:2].isalpha() and _MISSING.fullmatch(_words(line)[0]))


def _is_title(line: str) -> bool:
    """Whether the line starts with a word, and has nothing that could be a value."""
    words = _words(line)
    if not words[0][0].isalpha() or _MISSING.fullmatch(words[0]):
        return False
    return not re.search(r"[0-9][.,][0-9]", line) and not (
        len(words) > 1 and all(map(_NUMBER.fullmatch, words[1:]))
    )


def _without_labels(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """If every line starts with a word, that begins a label, which ends at the first separator."""
    if len(lines) < 2 or not all(
        line[0].isalpha() and not _MISSING.fullmatch(_words(line)[0]) for _, line in lines
    ):
        return lines
    for separator in (";", "\t", r",(?=[^\s]*,)|,(?=\s)", r"\s+(?=(?:[-+]?[0-9]*[.,][0-9]|inf))", r"\s"):
        parts = [re.split(separator, line, maxsplit=1, flags=re.IGNORECASE) for _, line in lines]
        if all(
            len(part) == 2 and not re.search(r"[0-9][.,][0-9]|\s[0-9]+\s+[0-9]", part[0]) for part in parts
        ):
            return [(number, part[1].strip()) for (number, _), part in zip(lines, parts, strict=True)]
    return lines


def _refuse_odd_cell(path: Path, lines: list[tuple[int, str]]) -> None:
    """One such cell changes how all the separators look, so the fault would be reported in the first line."""
    with_commas = [
        line for _, line in lines if re.search(r"[\s;]", line) and _has_decimal_commas([line]) and "," in line
    ]
    for number, line in lines:
        cells = [cell.strip() for cell in re.split(r"[;\t]" if re.search(r"[;\t]", line) else r"\s+", line)]
        for cell in filter(None, cells):
            is_odd = 2 * len(with_commas) >= len(lines) > 1 and not _has_decimal_commas([cell])
            if _THOUSANDS.fullmatch(cell) and (is_odd or len(cells) > 1):
                raise ValueError(_GROUPED.format(path, cell, number))
            if is_odd and _NUMBER.fullmatch(cell):
                raise ValueError(f"{path} has a decimal point in line {number}, and decimal commas elsewhere")
            if is_odd:
                raise _no_number(path, cell, number)


def _no_number(path: Path, text: str, line: int) -> ValueError:
    return ValueError(f"{path} has {text[:_LONGEST_QUOTE]!r} in line {line}, which is no finite number")


def _has_decimal_commas(lines: list[str]) -> bool:
    """Whether commas stand inside numbers: there is no point, and something else separates the numbers."""
    if any("." in line for line in lines):
        return False
    fields = [re.findall(r"[^\s;]+", line) for line in lines]
    if not all(
        (_NUMBER.fullmatch(field.replace(",", ".")) and field[-1] != ",") or _INFINITY.fullmatch(field)
        for row in fields
        for field in row
    ):
        return False
    is_column = all(len(row) == 1 for row in fields)
    return not (is_column and _is_numbering([line.partition(",")[0] for line in lines]))


def _split(path: Path, number: int, line: str) -> _Row:
    cells = [cell.split() for cell in re.split("[,;]", line.strip(",; \t"))]
    if not all(cells):
        raise ValueError(f"{path} has an empty field in line {number}")
    if len(cells) > 1 and (any(len(cell) > 1 for cell in cells) or ("," in line and ";" in line.strip("; "))):
        for cell in cells:
            if not all(map(_NUMBER.fullmatch, cell)) and "," not in "".join(cell):
                raise _no_number(path, " ".join(cell), number)
            if _THOUSANDS.fullmatch(" ".join(cell)):
                raise ValueError(_GROUPED.format(path, " ".join(cell), number))
        raise ValueError(f"{path} mixes separators in line {number}: use spaces, commas or semicolons alone")
    return _Row(number, [field for cell in cells for field in cell])


def _is_numbering(fields: list[str]) -> bool:
    """Whether these count up from 0 or 1."""
    if len(fields) < 2 or not all(map(_NUMBER.fullmatch, fields)):
        return False
    values = [_float(field) for field in fields]
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _without_numbering(path: Path, rows: list[_Row]) -> list[_Row]:
    header, *body = rows
    labels = [str(index) for index in range(len(header.fields))]
    if (
        body
        and header.fields == labels
        and all(
            row.fields[0] == str(index) and len(row.fields) == len(labels) + 1
            for index, row in enumerate(body)
        )
    ):
        # As pandas writes it: the index has no label.
        return [_Row(row.line, row.fields[1:]) for row in body]
    if len(header.fields) > 2 and _is_numbering(header.fields) and body and "." in body[0].fields[-1]:
        rows = body
    if not _is_numbering([row.fields[0] for row in rows]):
        return rows
    if all(len(row.fields) == 1 and "." in row.fields[0] for row in rows):
        return rows  # Values that happen to be 1.0, 2.0, ...
    for row in rows:
        if len(row.fields) == 1:
            raise ValueError(f"{path} numbers its rows, and has no value in line {row.line}")
    return [_Row(row.line, row.fields[1:]) for row in rows]


def _float(field: str) -> float:
    return float(field.lower().replace("d", "e"))  # Fortran writes 1.5D+01.


def _values(path: Path, row: _Row, may_be_infinite: bool = False) -> list[float]:
    for field in row.fields:
        is_finite = _NUMBER.fullmatch(field) and math.isfinite(_float(field))
        if not (is_finite or (may_be_infinite and _INFINITY.fullmatch(field))):
            raise _no_number(path, field, row.line)
    return [_float(field) for field in row.fields]
