"""Tables of a model's runs, from a file or from columns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from .. import limits
from ..errors import ProblemError, listed, place, shown
from ..execution.run_store.returned import Returned
from .columns import usual_row
from .labels import is_blank_formula, is_gap, is_summary
from .numbers import Numbers, has_value, is_unit
from .reading import Reading
from .table import Row, Table, misfit

_FAILED = re.compile(r"(?i)-?nan|fail(ed|ure)?|error|lost|#(N/A|NUM!)")
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))")
_HEADER_WITHIN = 100


def _name_and_unit(header: object) -> tuple[str, str]:
    text = str(header).strip()
    found = _WITH_UNIT.fullmatch(text)
    # The number of an array's element is no unit.
    if not found or not found[1] or (unit := (found[2] or found[3] or "").strip()).isdigit():
        return text, ""
    return found[1], "" if unit == "-" else unit


def _names(headers: Sequence[object], where: str) -> list[tuple[str, str]]:
    found = [_name_and_unit(header) for header in headers]
    names = [name for name, _ in found if name]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ProblemError(f"{where} has several columns called {listed(twice)}")
    return found


def _cell(cell: Any, numbers: Numbers, name: str) -> float | str | None:
    if cell is None or type(cell).__name__ == "NAType":
        return None
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell)
    if not isinstance(cell, str):
        return f"{shown(cell)} is not a number"
    if _FAILED.fullmatch(cell):
        return math.nan
    try:
        return None if is_gap(cell) or is_blank_formula([cell]) else numbers.read(cell, name)
    except ProblemError as error:
        return str(error)


def _units(names: Sequence[tuple[str, str]], numbers: Numbers) -> dict[str, str]:
    """Those in the header, or else in the cells."""
    return {name: found for name, unit in names if (found := numbers.units.get(name, unit))}


def from_columns(table: Any) -> Returned:
    pairs = [(key, np.asarray(cells, dtype=object)) for key, cells in table.items()]
    sizes = {len(cells) for _, cells in pairs if cells.ndim}
    if len(sizes) > 1 or any(cells.ndim > 1 for _, cells in pairs):
        shapes = ", ".join(f"{key!r} has {cells.shape}" for key, cells in pairs[:12])
        raise ProblemError(f"the columns must be flat and equally long, but {shapes}")
    count, numbers = max(sizes, default=len(pairs) and 1), Numbers((), ".", ".")
    names = _names([key for key, _ in pairs], "the table")
    columns = {
        name: [_cell(cell, numbers, name) for cell in np.broadcast_to(cells, count).tolist()]
        for (name, _), (_, cells) in zip(names, pairs, strict=True)
    }
    units = _units(names, numbers)
    places = [f"row {k}" for k in range(1, count + 1)]
    return Returned("the table", "it", places, columns, units)


def from_file(reading: Reading, known: Sequence[str]) -> Returned:
    """`known` are the model's names, as far as they are known."""
    wanted = {name.casefold() for name in known}

    def hits(row: Row) -> int:
        return sum(_name_and_unit(cell)[0].casefold() in wanted for cell in row.cells)

    with place(reading.name):
        tables = reading.tables()
        most = max(
            (hits(row) for table in tables for row in table.head[:_HEADER_WITHIN]), default=0
        )
        table = reading.choose(tables, lambda own: most in map(hits, own.head[:_HEADER_WITHIN]))
        if table.has_more_rows_than(limits.CASES):
            raise ProblemError(f"it has more runs than the limit of {limits.CASES:,}")
        if not (rows := [*table.rows()]):
            raise ProblemError("the table is empty")
        first = next((k for k, row in enumerate(rows) if sum(map(has_value, row.cells)) > 1), 1)
        start = [*map(hits, rows[:_HEADER_WITHIN])].index(most) if most else max(first - 1, 0)
        reading.passed_over(rows[:start], "what stands above the header")
        return _below(rows[start], rows[start + 1 :], table, reading, wanted)


def _below(
    header: Row, rows: list[Row], table: Table, reading: Reading, wanted: set[str]
) -> Returned:
    word = table.row_word
    names = _names(header.cells, f"{word} {header.line}")
    acting = [
        k for k, (name, _) in enumerate(names) if name and (name.casefold() in wanted or not wanted)
    ]
    if rows and all(is_unit(rows[0].cell(k)) or rows[0].cell(k) == "" for k in acting):
        below = [str(rows[0].cell(k)).strip("[]()-") for k in range(len(names))]
        names, rows = (
            [(name, own or other) for (name, own), other in zip(names, below, strict=True)],
            rows[1:],
        )
    summaries = [row for row in rows if is_summary(next(c for c in row.cells if c != ""))]
    repeated = [row for row in rows if row.cells == header.cells]
    reading.passed_over(summaries, "as totals and statistics")
    reading.passed_over(repeated, "as repeated headers")
    skipped = {row.line for row in (*summaries, *repeated)}
    rows = [row for row in rows if row.line not in skipped]
    usual = (
        usual_row(rows) if any(has_value(c) for row in rows[:200] for c in row.cells) else header
    )
    for row in rows:
        if why := misfit(table, row, header, usual):
            raise ProblemError(f"{word} {row.line} {why}")
    reading.check_looks(table, rows, acting, is_pooled=False)
    numbers = Numbers((row.cell(k) for row in rows for k in acting), table.usual_mark, reading.mark)
    columns = {
        name: [_cell(row.cell(k), numbers, name) for row in rows]
        for k, (name, _) in enumerate(names)
        if name
    }
    units = _units(names, numbers)
    places = [f"{word} {row.line}" for row in rows]
    return Returned(reading.name, f"{word} {header.line}", places, columns, units)
