"""Tables in CSV or xlsx files, as people save them.

A number such as 1,234 or 1.234 is read only when the file shows which mark is the decimal one.
"""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from .. import limits
from ..errors import ProblemError, issue_warnings, needs_extra, shown
from .text import decode, guess_warning, read_bytes

_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
# For each decimal mark, the numbers that use it: plain, or with thousands in groups.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_MOST_UNPACKED = 1024 * 2**20


class Row(NamedTuple):
    line: int
    # Text without surrounding spaces, or a number from a workbook.
    cells: list[Any]


class Table(NamedTuple):
    """The rows that are not blank."""

    rows: list[Row]
    # The decimal mark to assume where the numbers themselves do not show it, if any.
    usual_mark: str | None
    delimiter: str = ""


def _tidy(rows: Iterable[tuple[int, Sequence[object]]]) -> list[Row]:
    kept = []
    for line, cells in rows:
        tidy = [c.strip(" \t\n\xa0\u3000\u200b\ufeff") if isinstance(c, str) else c for c in cells]
        while tidy and tidy[-1] == "":
            tidy.pop()
        if tidy:
            kept.append(Row(line, tidy))
    return kept


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = _tidy((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise ProblemError(
            f"line {reader.line_num}: {error}; is a quotation mark left open?"
        ) from None
    return rows


def _delimiter(text: str) -> str:
    """The first of tab, semicolon, bar and comma that most lines have. Commas come last, because
    they are decimal marks too."""
    bare = re.sub(r'"[^"]*"', "", text[:200_000])
    lines = [line.strip(" ") for line in bare.split("\n")[:500] if line.strip()]
    counts = Counter(mark for line in lines for mark in "\t;|," if mark in line)
    for mark in "\t;|":
        if counts[mark] and counts[mark] >= max(counts[","] - 1 - len(lines) // 3, len(lines) / 2):
            return mark
    return ","


def parse(text: str, delimiter: str | None = None) -> Table:
    if stated := re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() - 1 :]
    delimiter = delimiter or _delimiter(text)
    if delimiter in '" \n':
        raise ProblemError(f"{delimiter!r} cannot separate columns")
    if (
        re.search(r'(?:^|[,;\t|]) *"[^"]*\Z', text[max(0, text.rfind('"') - 80) :], re.MULTILINE)
        and text.count('"') % 2
    ):
        line = text.count("\n", 0, text.rfind('"')) + 1
        raise ProblemError(f"line {line}: a quotation mark is left open")
    return Table(_split(text, delimiter), "." if delimiter == "," else None, delimiter)


def _workbook(data: bytes) -> Table:
    try:
        import openpyxl
    except ImportError:
        raise needs_extra("reading a workbook", "openpyxl", "xlsx") from None
    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        limits.at_most("the unpacked size of the workbook", unpacked, _MOST_UNPACKED)
        books = [
            openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=d)
            for d in (True, False)
        ]
        visible = [
            k for k, sheet in enumerate(books[0].worksheets) if sheet.sheet_state == "visible"
        ]
        sheets = [
            (books[0].worksheets[k].title, _sheet(*(book.worksheets[k] for book in books)))
            for k in visible
        ]
    except ProblemError:
        raise
    except Exception as error:
        raise ProblemError(f"it is not a readable xlsx workbook ({error})") from None
    filled = [(title, rows) for title, rows in sheets if rows]
    if len(filled) > 1:
        issue_warnings((f"The workbook has several sheets; only {filled[0][0]!r} was read.",))
    return Table(filled[0][1] if filled else [], None)


def _sheet(values: Any, formulas: Any) -> list[Row]:
    def cell(value: object, formula: object) -> Any:
        # A formula that was never calculated has no value, and must not pass for an empty cell.
        value = formula if value is None else value
        return value if type(value) in (int, float, str) else "" if value is None else str(value)

    for sheet in (values, formulas):
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
    pairs = zip(
        values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True
    )
    return _tidy((line, list(map(cell, *pair))) for line, pair in enumerate(pairs, 1))


def read(path: str, encoding: str | None = None) -> Table:
    data = read_bytes(path, limits.TABLE_FILE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError("it is an old or protected Excel file; save it as xlsx or CSV")
    text, guessed = decode(data, encoding)
    if guessed:
        issue_warnings((guess_warning(path, text, guessed),))
    return parse(text)


def _plain(text: str) -> str:
    """Full-width digits and special spaces as plain ones. A superscript is no digit, and stays."""
    kinds = ("<wide>", "<noBreak>", "<compat> 0020")
    plain = (
        unicodedata.normalize("NFKC", c) if unicodedata.decomposition(c).startswith(kinds) else c
        for c in text
    )
    return "".join(plain).translate(_TYPESET)


def _reading(text: str, mark: str) -> float | None:
    text = text if text.isascii() else _plain(text)
    scale = text.endswith("%")
    text = text.removesuffix("%").removeprefix("'").strip()
    if _INFINITY.fullmatch(text):
        return float(text)
    if not _NUMBERS[mark].fullmatch(text):
        return None
    plain = re.sub(rf"[^-+0-9eEdD{mark}]", "", text).replace(mark, ".").lower().replace("d", "e")
    value = float(plain) / 100 if scale else float(plain)
    return value if math.isfinite(value) else None


def is_number(cell: object) -> bool:
    return not isinstance(cell, str) or any(_reading(cell, mark) is not None for mark in ".,")


def rejoined(rows: list[Row]) -> list[Row] | None:
    """One column with decimal commas looks like two columns of whole numbers."""
    joined = [Row(line, [",".join(cells)]) for line, cells in rows]
    if all(len(cells) == 1 for _, cells in rows) or not all(
        len(row.cells) <= 2 and " " not in row.cells[0] and is_number(one.cells[0])
        for row, one in zip(rows, joined, strict=True)
    ):
        return None
    return joined


def counts_up(cells: list[Any]) -> bool:
    """Whether a column just numbers the rows."""
    texts = [str(cell) for cell in cells]
    return any(texts == [str(k) for k in range(first, first + len(cells))] for first in (0, 1))


class Numbers:
    """Reads the cells of one table with the one decimal mark that they show."""

    def __init__(self, cells: Iterable[Any], usual_mark: str | None) -> None:
        witnesses: dict[str, str] = {}
        for cell in cells:
            if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in witnesses)):
                marks = [mark for mark in ".," if _reading(cell, mark) is not None]
                if len(marks) == 1:
                    witnesses.setdefault(marks[0], cell)
        self._mark = next(iter(witnesses)) if len(witnesses) == 1 else None
        # Without a witness 1.234 is a plain decimal where commas part the columns.
        self._plain_points = not witnesses and usual_mark == "."

    def read(self, cell: Any) -> float:
        if not isinstance(cell, str):
            return float(cell)
        if self._mark == "." and re.fullmatch(r"[-+0-9.eE]+", cell):
            try:
                if math.isfinite(value := float(cell)):
                    return value
            except ValueError:
                pass
        readings = {mark: x for mark in ".," if (x := _reading(cell, mark)) is not None}
        if not readings:
            raise ProblemError(f"{shown(cell)} is not a number" if cell else "the cell is empty")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if self._mark or (self._plain_points and "," not in cell):
            return readings[self._mark or "."]
        raise Ambiguous(
            f"{shown(cell)} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}; "
            "write one number of the file with another count of decimals, and no thousands marks"
        )


class Ambiguous(ProblemError):
    """A doubt about the whole file, not about one row of it."""
