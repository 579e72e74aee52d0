"""Text files of numbers, as instruments, Fortran programs and spreadsheets save them."""

import codecs
import csv
import gzip
import math
import os
import re
import unicodedata
import zlib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ...errors import ModelError
from ..validation import Array

FilePath = str | os.PathLike[str]

_MOST_BYTES = 100_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eEdD]([+-]?\d+)|(?<=[.,\d]{4})([+-]\d{3}))?", re.ASCII
)
_MISSING = re.compile(r"(?i)[+-]?(nan|inf|n/?a|null|none|mm|#\w.*|\*+|-*|\?)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,)\d+")
_COMMENT = ("#", "%", "!", "//", "```")
_SEPARATORS = (";", "\t", "|", ",", " ")


class Line(NamedTuple):
    """A line that is not blank, and its place in the file, counted from one."""

    number: int
    text: str


class TextFile:
    """The decoded `lines` of a file, and errors that name it."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"expected the path of a file, not {path!r}")
        self.path = Path(path).expanduser()
        text = unicodedata.normalize("NFKC", self._decoded(self._bytes())).translate(_PLAIN)
        numbered = enumerate(re.split(r"\r*\n|\r", text), start=1)
        self.lines = [Line(number, line) for number, line in numbered if line.strip(" \t,;|")]
        if not self.lines:
            self.fail("the file is empty")

    def fail(self, why: str, line: int | None = None) -> NoReturn:
        """Refuse the file."""
        raise ModelError(f"{self.path.name}{'' if line is None else f', line {line}'}: {why}")

    def _bytes(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                packed = file.peek(2)[:2] == b"\x1f\x8b"
                content = (gzip.GzipFile(fileobj=file) if packed else file).read(_MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ModelError(
                f"cannot read {self.path}: {getattr(error, 'strerror', None) or error}"
            ) from None
        if len(content) > _MOST_BYTES:
            self.fail(f"files are limited to {_MOST_BYTES // 1_000_000} MB")
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            self.fail("this is a workbook or an archive, not text; save the sheet as CSV, or unpack it")
        return content

    def _decoded(self, content: bytes) -> str:
        encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
        even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
        if encoding is None and max(even, odd) > len(content[:400]) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding not in (None, "utf-8"):
                self.fail(f"the file begins as {encoding} but is damaged or cut short")
            # Digits and unit names are the same in every code page, so only a title can come out wrong.
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if "\0" in text:
            self.fail("this is a binary file, not text")
        return text

    def numbers(self, cells: list[tuple[int, str]]) -> Array:
        """The values of (line, text) `cells`, which must share one decimal mark."""
        values, cells = np.empty(len(cells)), [(line, _ungrouped(text)) for line, text in cells]
        for i, (line, text) in enumerate(cells):
            if (match := _NUMBER.fullmatch(text)) is None:
                self.fail(f"{text[:40]!r} is not a number" if text else "a cell is empty", line)
            values[i] = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
            if not math.isfinite(values[i]):
                self.fail(f"{text!r} is too large a number", line)
        commas, points = ([cell for cell in cells if mark in cell[1]] for mark in ",.")
        if commas and points:
            line, text = min(commas, points, key=len)[0]
            self.fail(f"{text!r} has another decimal mark than the rest, or a thousands separator", line)
        if commas and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text) for _, text in commas):
            line, text = commas[0]
            self.fail(f"the comma in {text!r} may mark decimals or thousands; save with decimal points", line)
        return values


def is_number(text: str) -> bool:
    """Whether `text` is a number, with either decimal mark."""
    return _NUMBER.fullmatch(_ungrouped(text)) is not None


def _ungrouped(text: str) -> str:
    """1,234.5 and 1.234,5 without their thousands separators, which the decimal mark gives away."""
    if "," in text and "." in text and _GROUPED.fullmatch(text):
        return text.replace(min(",.", key=text.index), "")
    return text


def split(text: str, separator: str) -> list[str]:
    """The cells of a line, without quotes or padding. A space stands for any run of blanks."""
    if separator == " ":
        return [cell.strip("\"'") for cell in text.split()]
    cells = text.split(separator)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


@dataclass(frozen=True)
class Table:
    """Columns of cells under a `preamble` of titles and headings. `names` are empty where none are given."""

    file: TextFile
    preamble: list[Line]
    names: list[str]
    lines: list[int]
    columns: list[tuple[str, ...]]

    def values(self, *columns: int) -> Array:
        """The numbers in the given columns, one row of the result each."""
        cells = [(line, self.columns[k][i]) for i, line in enumerate(self.lines) for k in columns]
        return self.file.numbers(cells).reshape(-1, len(columns)).T

    def named(self, pattern: str) -> list[int]:
        """The columns in whose names the regular expression is found, in any letter case."""
        return [k for k, name in enumerate(self.names) if re.search(pattern, name, re.IGNORECASE)]

    def choose(self, column: int | str) -> int:
        """The column with this name, or at this place, counted from zero."""
        found = [k for k, name in enumerate(self.names) if name.lower() == str(column).strip().lower()]
        if isinstance(column, int | np.integer) and 0 <= column < len(self.columns):
            return int(column)
        if len(found) != 1:
            self.file.fail(f"column={column!r} does not pick one of {self.describe()}")
        return found[0]

    def describe(self) -> str:
        """The columns, for a message."""
        return f"the {len(self.columns)} columns " + ", ".join(
            f"{k} ({name})" if name else str(k) for k, name in enumerate(self.names)
        )


def read_table(file: TextFile, *, single: bool = False) -> Table:
    """The table in `file`. `single` says that "0,5" is one number and not two, if nothing else decides."""
    content = [line for line in file.lines if not _is_comment(line.text)]
    separator = _separator(content, single)
    rows = [split(line.text, separator) for line in content]
    start = next((i for i, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        file.fail("no rows of numbers were found")
    # A damaged first row must not pass for a title.
    if start and len(above := rows[start - 1]) == len(rows[start]):
        headed = start > 1 and len(rows[start - 2]) == len(above) and not any(map(is_number, rows[start - 2]))
        figures = [re.search(r"\d", cell) for cell in above]
        damaged = any(map(is_number, above)) and (headed or all(figures))
        start -= bool(damaged or (len(above) == 1 and re.fullmatch(r"[-+]?\d*[.,]\d\S*( \S+)?", above[0])))
    preamble = [line for line in file.lines if line.number < content[start].number]
    kept = [
        (line.number, row)
        for line, row in zip(content[start:], rows[start:], strict=True)
        if any(row) or len(row) == 1
    ]
    lines = [number for number, _ in kept]
    widths = [max((k + 1 for k, cell in enumerate(row) if cell), default=0) for _, row in kept]
    width = Counter(widths).most_common(1)[0][0]
    for (number, row), filled in zip(kept, widths, strict=True):
        if len(row) < width or filled > max(width, len(kept[0][1]) if separator != " " else 0):
            file.fail(
                f"most rows have {width} cells, but this has {filled}: {separator.join(row)[:60]!r}", number
            )
    columns = list(zip(*(row for _, row in kept), strict=False))
    used = [k for k, column in enumerate(columns) if any(column)]
    names = _names(preamble, separator, used)
    return Table(file, preamble, names, lines, [columns[k] for k in used])


def _is_comment(text: str) -> bool:
    # A spreadsheet's #N/A or #DIV/0! is a damaged cell.
    return text.lstrip(' "').startswith(_COMMENT) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text.strip())


def _is_data(row: list[str]) -> bool:
    """Whether the row is data, even if damaged, so that a bad first row is not taken for a heading."""
    filled = [cell for cell in row if cell]
    count = sum(map(is_number, filled))
    if not count:
        return bool(filled) and all(_MISSING.fullmatch(cell) and cell.strip("-*") for cell in filled)
    if len(filled) == 2 and not is_number(filled[0]) and not _MISSING.fullmatch(filled[0]):
        return bool(re.match(r"[-+.\d]", filled[0]))
    return 2 * count >= len(filled) and (len(filled) < 3 or 2 * count > len(filled))


def _separator(lines: list[Line], single: bool) -> str:
    sample = [line.text for line in lines[:: len(lines) // 200 + 1]]

    def merit(separator: str) -> tuple[int, int, bool]:
        rows = [[cell for cell in split(text, separator) if cell] for text in sample]
        numeric = [row for row in rows if row and all(map(is_number, row))]
        cells = sum(is_number(cell) for row in numeric for cell in row)
        headed = any(len(row) > 1 and not any(map(is_number, row)) for row in rows[:1])
        fewest = single and not (separator == "," and headed and _even(rows))
        return len(numeric), -cells if fewest else cells, separator in sample[-1]

    return max(_SEPARATORS, key=merit)


def _even(rows: list[list[str]]) -> bool:
    return len({len(row) for row in rows}) == 1


def _names(preamble: list[Line], separator: str, used: list[int]) -> list[str]:
    """The headings, joined with a row of units under them if there is one."""
    found: list[list[str]] = []
    for _, text in reversed(preamble[-3:]):
        bare = text.lstrip("#%!/ ")
        if (used == [0] and separator not in bare.strip(" \t,;")) or (len(used) == 1 and separator == " "):
            options = [[bare.strip(' \t",;')]]
        elif separator == " ":
            options = [
                re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?|[(\[].*?[)\]]", bare),
                re.split(r"\s{2,}|\t|[,;]", bare.strip()),
                re.split(r"(?<=[)\]])\s+", bare.strip()),
            ]
        else:
            cells = split(bare, separator)
            options = [[cells[k] for k in used if k < len(cells)], [cell for cell in cells if cell]]
        row = next((option for option in options if len(option) == len(used)), None)
        if row is not None and re.search(r"\w", bare):
            found.insert(0, row)
            if not all(
                re.fullmatch(r"[(\[].*[)\]]|(?i:s|sec|ms|g|gal|hz|\S+/\S+)", cell.strip()) for cell in row
            ):
                break
    return [" ".join(parts).strip() for parts in zip(*found, strict=True)] or [""] * len(used)
