"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from typing import Any
from xml.parsers import expat

from .. import limits
from ..errors import ProblemError, needs_extra
from .numbers import Calculated, Padded, Percent, Uncalculated
from .table import Looks, Table, tidy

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
        is_stale = placeholders or bool(
            re.search(rb"calcMode=.manual|calcCompleted=.(0|false)", main)
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            found = [
                _sheet(own, other, placeholders, is_stale)
                for own, other in zip(values, formulas, strict=True)
                if own.sheet_state == "visible"
            ]
    except ProblemError:
        raise
    except Exception as error:
        raise ProblemError(f"it is not a readable xlsx workbook ({error})") from None
    return [sheet for sheet in found if sheet.cells]


def _looks(sheet: Any) -> Looks:
    """openpyxl gives these only if it holds the whole workbook in memory, as an object for each cell."""
    from openpyxl.utils import range_boundaries

    looks, line = Looks(), 0

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal line
        tag = tag.rpartition(":")[2]
        if tag == "mergeCell":
            left, top, right, _ = range_boundaries(given["ref"])
            if left and top and right != left:
                looks.merged.add((top, left - 1))
        elif tag in ("row", "col") and (tag == "row" or "min" in given):
            size = float(given.get("ht") or given.get("width") or 1)
            is_hidden = given.get("hidden") in ("1", "true") or not size
            if tag == "row":
                line = int(float(given.get("r", line + 1)))
                looks.hidden_rows.update([line] * is_hidden)
            elif is_hidden:
                looks.hidden_columns.append(range(int(given["min"]) - 1, int(given["max"])))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with sheet._get_source() as source:  # noqa: SLF001
        parser.ParseFile(source)
    return looks


def _as_shown(value: float, form: str | None) -> float:
    """The number, marked if its format shows it as a percentage or with more zeros."""
    if not form or form == "General":
        return value
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[.*?\]', "", form):
        return Percent(value)
    if zeros := re.fullmatch(r"0+(?:\.(0+))?", form):
        padded = Padded(value)
        padded.text = f"{value:0{len(form)}.{len(zeros[1] or '')}f}"
        if float(padded.text) == value and padded.text != str(value):
            return padded
    return value


def _sheet(values: Any, formulas: Any, placeholders: bool, is_stale: bool) -> Table:
    looks = _looks(values)

    def cell(stored: Any, written: Any) -> Any:
        value = stored.value
        if written.data_type == "f":
            formula = str(getattr(written.value, "text", written.value))
            # The stored value of a formula that gives no text is None too, but is marked as text.
            if (value is None and stored.data_type != "str") or (placeholders and value == 0):
                return Uncalculated(formula)
            if is_stale:
                looks.stale.add((written.row, written.column - 1))
            if type(value) in (int, float) and _OF_A_RANGE.search(formula):
                return Calculated(value)
        if type(value) in (int, float):
            return _as_shown(value, stored.number_format)
        return "" if value is None else str(value)

    for sheet in (values, formulas):
        # Some programs write a wrong size, which would cut the sheet short.
        sheet.reset_dimensions()

    def row(stored: Any, written: Any) -> list[Any]:
        cells = list(map(cell, stored, written))
        shows_nothing = all(c == "" for c in cells) and any(c.data_type == "f" for c in written)
        return [Uncalculated('=""')] if shows_nothing else cells

    pairs = zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    rows = tidy((line, row(*pair)) for line, pair in enumerate(pairs, 1))
    return Table(sheet=values.title, cells=rows, looks=looks)
