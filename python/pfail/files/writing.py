"""Tables that pfail writes, as CSV or as a workbook. A user's text stays text in both."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from numbers import Integral, Real

from ..checks import FilePath
from ..errors import ProblemError, needs_extra
from ..paths import replacing, require_writable, write_text

_PLAIN_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")
# What a sheet can hold.
_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384


def is_workbook(path: FilePath) -> bool:
    return str(path).lower().endswith(".xlsx")


def require_table_name(path: FilePath, inputs: Sequence[object] = ()) -> None:
    """Refuse now what could not be written after a long run."""
    if str(path).lower().endswith(".xls"):
        raise ProblemError(
            f"{path}: pfail writes no old Excel files; end the name in .xlsx or .csv"
        )
    if is_workbook(path):
        try:
            import openpyxl  # noqa: F401
        except ImportError:
            raise needs_extra("writing a workbook", "openpyxl", "xlsx") from None
    require_writable(path, tuple(inputs))


def _cell(value: object) -> str:
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    text = "" if value is None else str(value)
    # A spreadsheet would run these as formulas; behind an apostrophe they stay text.
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _PLAIN_NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', text) else text


def write_table(
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    path: FilePath | None,
    inputs: Sequence[object] = (),
) -> str:
    """Returns the table as CSV. The file is a workbook if its name says so, and is replaced in one step."""
    every: Iterable[Sequence[object]] = chain([header], rows)
    if path is not None and is_workbook(path):
        every = [*every]
    text = "".join(",".join(map(_cell, row)) + "\n" for row in every)
    if path is not None:
        require_table_name(path, inputs)
        if is_workbook(path):
            _write_workbook([*every], path)
        else:
            # Excel takes a file for UTF-8 only if it is marked so.
            write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")
    return text


def _write_workbook(rows: Sequence[Sequence[object]], path: FilePath) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(rows) > _MOST_ROWS or len(rows[0]) > _MOST_COLUMNS:
        raise ProblemError(f"{path}: the table is too large for a sheet; end the name in .csv")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("pfail")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        if value is None or (isinstance(value, Real) and not math.isinf(value)):
            return None if value is None or math.isnan(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    with replacing(path) as draft:
        for row in rows:
            sheet.append([cell(value) for value in row])
        book.save(draft)
