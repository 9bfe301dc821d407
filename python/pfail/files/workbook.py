"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from typing import Any

from .. import limits
from ..errors import ProblemError, needs_extra
from .numbers import Calculated, Uncalculated
from .table import Row, Table, tidy

_MOST_UNPACKED = 1024 * 2**20
_OF_A_RANGE = re.compile(
    r"(?i)\b(?:SUM|SUBTOTAL|AVERAGE|MEDIAN|STDEV|VAR|COUNT|MIN|MAX|PERCENTILE)[A-Z.]*\("
    r"(?:\d+,)?\$?([A-Z]+)\$?\d*:\$?\1\$?\d*[,)]"
)


def sheets(data: bytes) -> list[Table]:
    """Those that are visible and not empty."""
    try:
        import openpyxl
    except ImportError:
        raise needs_extra("reading a workbook", "openpyxl", "xlsx") from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.at_most("the unpacked size of the workbook", unpacked, _MOST_UNPACKED)
        # A program that cannot calculate stores 0 for each formula, and asks the next one to do it.
        main = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        placeholders = bool(re.search(rb"fullCalcOnLoad=.(1|true)", main))
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            found = [
                Table(sheet=own.title, cells=_rows(own, other, placeholders))
                for own, other in zip(values, formulas, strict=True)
                if own.sheet_state == "visible"
            ]
    except ProblemError:
        raise
    except Exception as error:
        raise ProblemError(f"it is not a readable xlsx workbook ({error})") from None
    return [sheet for sheet in found if sheet.cells]


def _rows(values: Any, formulas: Any, placeholders: bool) -> list[Row]:
    def cell(stored: Any, written: Any) -> Any:
        value = stored.value
        if written.data_type == "f":
            formula = str(getattr(written.value, "text", written.value))
            # The stored value of a formula that gives no text is None too, but is marked as text.
            if (value is None and stored.data_type != "str") or (placeholders and value == 0):
                return Uncalculated(formula)
            if type(value) in (int, float) and _OF_A_RANGE.search(formula):
                return Calculated(value)
        return value if type(value) in (int, float, str) else "" if value is None else str(value)

    for sheet in (values, formulas):
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()

    def row(stored: Any, written: Any) -> list[Any]:
        cells = list(map(cell, stored, written))
        shows_nothing = all(c == "" for c in cells) and any(c.data_type == "f" for c in written)
        return [Uncalculated('=""')] if shows_nothing else cells

    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    return tidy((line, row(*pair)) for line, pair in enumerate(pairs, 1))
