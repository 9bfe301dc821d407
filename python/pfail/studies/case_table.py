"""The cases of a study from a table in a file."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .. import limits
from ..errors import ProblemError, listed, place
from ..files.columns import usual_row
from ..files.doubts import check_suffixes
from ..files.labels import is_blank_formula, is_gap, is_identifier, is_summary, is_total, sums_up
from ..files.numbers import (
    Ambiguous,
    Calculated,
    Numbers,
    Padded,
    Uncalculated,
    counts_up,
    has_value,
    is_number,
    is_unit,
    quantity,
)
from ..files.reading import Reading
from ..files.samples import report_blanks
from ..files.table import Row, Table, may_be_one_column, misfit, rejoined
from ..spelt_units import same_unit
from .cases import LABEL, Case, Columns, unit_in

_HEADER_WITHIN = 100


def cases_from(reading: Reading, columns: Columns) -> list[Case]:
    def fits(table: Table) -> bool:
        """Whether a header names something to change, with a number below it."""
        hits = _hits(table, columns)
        start = hits.index(max(hits)) if hits else 0
        header, rows = (
            table.head[start].cells if hits else [],
            table.head[start + 1 :][:_HEADER_WITHIN],
        )
        acting = [
            k for k, cell in enumerate(header) if columns.candidates(cell) not in ([], [LABEL])
        ]
        return any(has_value(row.cell(k)) for row in rows for k in acting)

    with place(reading.name):
        return cases_in(reading.choose(reading.tables(), fits), columns, reading)


def _hits(table: Table, columns: Columns) -> list[int]:
    top = table.head[:_HEADER_WITHIN]
    return [sum(bool(columns.candidates(cell)) for cell in row.cells) for row in top]


def _header_row(table: Table, columns: Columns) -> int:
    """The row that names most columns; failing that, the one above the first numbers."""
    hits = _hits(table, columns)
    if max(hits):
        return hits.index(max(hits))
    first = next(
        (k for k, row in enumerate(table.head[:_HEADER_WITHIN]) if is_number(row.cells[-1])), 1
    )
    if not first:
        raise ProblemError(f"line {table.head[0].line} must name the columns, but holds numbers")
    return first - 1


def cases_in(table: Table, columns: Columns, reading: Reading) -> list[Case]:
    if table.has_more_rows_than(limits.CASES + _HEADER_WITHIN):
        raise ProblemError(f"it has more cases than the limit of {limits.CASES:,}")
    if not table.head:
        raise ProblemError("the table is empty")
    start, rows, usual_mark = _header_row(table, columns), [*table.rows()], table.usual_mark
    _require_one_table(rows, start, columns, reading)
    above, naming, rows = rows[:start], rows[start], rows[start + 1 :]
    line, header, _ = naming
    blanks = [row for row in rows if is_blank_formula(row.cells)]
    repeated = [row for row in rows if row.cells == header]
    rows = [
        row for row in rows if row.cells != header and not (blanks and is_blank_formula(row.cells))
    ]
    acting = [k for k, cell in enumerate(header) if columns.candidates(cell) not in ([], [LABEL])]
    units = rows[:1] if rows and _holds_units(rows[0], acting) else []
    rows = rows[len(units) :]
    limits.at_most("the number of cases", len(rows), limits.CASES)
    if len(header) == 1 and table.delimiter == "," and may_be_one_column(rows):
        rows, usual_mark = rejoined(rows), None
    numbers = Numbers((row.cell(k) for row in rows for k in acting), usual_mark, reading.mark)
    summaries = _summaries(rows, acting, numbers)
    rows = rows[: len(rows) - len(summaries)]
    with place(f"{table.row_word} {line}"):
        names, notes = _names(header, rows, columns)
    if not rows:
        raise ProblemError("there are no cases below the header")
    limits.at_most("the number of cells", len(rows) * len(names), limits.CELLS)
    labels = {*notes, *columns.labels}
    usual = (
        usual_row(rows) if any(has_value(c) for row in rows[:200] for c in row.cells) else naming
    )
    cases = []
    for row in rows:
        why = misfit(table, row, naming, usual)
        if not why and len(row.cells) > len(header):
            why = f"has {len(row.cells)} cells for {len(header)} columns; name every column"
        cases.append(_case(row, why, names, labels, columns.optional, numbers, table.row_word))
    if all(any(isinstance(row.cell(k), Uncalculated) for k in acting) for row in rows):
        raise ProblemError(str(cases[0].fault))
    changed = listed(name for name in names.values() if name not in labels) or "nothing"
    span = reading.span(table, rows[0].line, rows[-1].line)
    reading.notes.insert(
        0, f"{reading.name}: Read {len(cases):,} cases from {span}. They change {changed}."
    )
    if notes:
        reading.note(
            f"These columns are copied to the output, and change nothing: {listed(notes, 40)}."
        )
    reading.passed_over(above, "what stands above the header")
    reading.passed_over(units, "as a row of units")
    reading.passed_over(summaries, "as totals and statistics")
    reading.passed_over(repeated, "as repeated headers")
    report_blanks(reading, blanks)
    reading.check_looks(table, rows, acting, is_pooled=False)
    for k in acting:
        name, _, parameter = names[k].partition(".")
        if names[k] in columns.problem.variables:
            reading.notes.append(
                f"{reading.name}: The column {name!r} fixes that variable. To move it instead, "
                f"write '{name}.mean'."
            )
        has_unit = parameter in ("", "mean", "std", "fractile", "equals")
        expected = columns.units.get(name) if has_unit else None
        stated = unit_in(header[k]) or "".join(str(row.cell(k)) for row in units).strip("[]()（）")
        check_suffixes(table, numbers, names[k], [stated, expected or ""], expected, reading)
        _check_unit(names[k], numbers.units.get(names[k]) or stated, expected, reading)
    return cases


def _require_one_table(rows: Sequence[Row], start: int, columns: Columns, reading: Reading) -> None:
    """Under another header, the numbers would be given to the wrong columns."""
    header = rows[start].cells
    for k, (row, below) in enumerate(itertools.pairwise(rows)):
        if row.cells == header or any(map(has_value, row.cells)):
            continue
        is_like = k > start + 1 and row.cells[0] == header[0] != ""
        is_apart = k > start + 1 and row.line > rows[k - 1].line + 1 and len(row.cells) > 1
        if any(
            has_value(below.cell(j))
            and not is_gap(cell)
            and (is_like or is_apart or columns.candidates(cell))
            for j, cell in enumerate(row.cells)
        ):
            raise ProblemError(
                f"it has several tables, with headers in {reading.named(sorted([rows[start], row]))}; "
                + reading.naming()
            )


def _check_unit(name: str, given: str, expected: str | None, reading: Reading) -> None:
    if given == "%" != expected:
        reading.warn(
            f"The column {name!r} is headed %, but its numbers were taken as they stand: 5 is not 0.05."
        )
    elif expected and given not in ("", "-") and not same_unit(given, expected):
        reading.warn(
            f"The column {name!r} is in {given}, and the problem in {expected}. "
            "Values from a table are not converted."
        )


def _holds_units(row: Row, acting: Sequence[int]) -> bool:
    cells = [row.cell(k) for k in acting if row.cell(k) != ""]
    if not cells or any(map(has_value, cells)):
        return False
    has_label = any(cell != "" for k, cell in enumerate(row.cells) if k not in acting)
    fitting = [is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in cells]
    return all(fitting) or (any(fitting) and not has_label)


def _summaries(rows: Sequence[Row], acting: Sequence[int], numbers: Numbers) -> Sequence[Row]:
    """The rows at the end that sum up the others. Cases may be called "min" and "mean" too."""

    def label(row: Row) -> Any:
        return next((cell for cell in row.cells if cell != ""), "")

    def has_formulas(row: Row) -> bool:
        return all(isinstance(row.cell(k), Calculated) for k in acting if row.cell(k) != "")

    def stands_out(row: Row) -> bool:
        return is_summary(label(row)) or (
            any(isinstance(c, Calculated) for c in row.cells) and not has_formulas(rows[0])
        )

    def is_of_the_others(row: Row) -> bool:
        found = []
        for k in (
            k for k in acting if row.cell(k) != "" and not isinstance(row.cell(k), Uncalculated)
        ):
            found.append(False)
            with suppress(ProblemError):
                values = np.array([numbers.read(other.cell(k), k) for other in rows[:end]])
                found[-1] = sums_up(numbers.read(row.cell(k), k), values, extremes=end > 2)
        return all(found)

    end = next((k for k in range(len(rows), 0, -1) if not stands_out(rows[k - 1])), 0)
    if end and any(is_total(label(row)) or is_of_the_others(row) for row in rows[end:]):
        return rows[end:]
    return []


def _names(
    header: Sequence[Any], rows: Sequence[Row], columns: Columns
) -> tuple[dict[int, str], list[str]]:
    """The name of each column, and those that are only carried along."""
    named = [k for k, cell in enumerate(header) if cell != ""]
    notes = {k: str(header[k]) for k in named if _is_note(header[k], rows, k, columns)}
    matched = iter(columns.match(header[k] for k in named if k not in notes))
    names = {k: notes[k] if k in notes else next(matched) for k in named}
    if len(notes) == len(names):
        columns.match(names.values())
    for k in set(range(len(header))).difference(named):
        if (cells := _cells(rows, k)) and not counts_up(cells):
            raise ProblemError(f"column {k + 1} has values but no name")
    return names, [*notes.values()]


def _cells(rows: Sequence[Row], k: int) -> list[Any]:
    return [row.cells[k] for row in rows if row.cell(k) != ""]


def _is_note(header: object, rows: Sequence[Row], k: int, columns: Columns) -> bool:
    """Whether a column cannot be meant to change anything, and so is just carried along."""
    name, _, rest = "".join(str(header).split()).casefold().partition(".")
    if columns.keeps(header):
        return True
    if columns.candidates(header) or (rest and columns.candidates(name)):
        return False
    cells = _cells(rows, k)
    if columns.resembles(header) not in (None, LABEL):
        return False
    values = [cell for cell in cells if is_number(cell) or quantity(cell)]
    if columns.is_near(header) and any(re.match(r"[-+]?\d", str(cell)) for cell in cells):
        return False
    # Under any other header, 1, 2, 3 could be the values of a misspelt constant.
    if is_identifier(header):
        return all(re.fullmatch(r"\d+([.,]\d+)*[A-Za-z]?", str(cell)) for cell in values)
    marks = [cell for cell in cells if re.fullmatch(r"\w{0,9}\d[-\w]*", str(cell))]
    is_marked = any(not has_value(cell) for cell in marks) and all(
        str(cell).isdigit() for cell in values
    )
    return (
        not values
        or is_marked
        or (not any(map(is_number, values)) and len(values) < len(cells) / 2)
    )


def _case(
    row: Row,
    why: str | None,
    names: Mapping[int, str],
    labels: set[str],
    optional: set[str],
    numbers: Numbers,
    word: str,
) -> Case:
    values: dict[str, Any] = {}
    fault = why and f"{word} {row.line} {why}"
    for k, name in names.items():
        cell = row.cell(k)
        values[name] = cell.text if isinstance(cell, Padded) else str(cell)
        try:
            if name in optional and is_gap(cell):
                values[name] = None
            elif name not in labels:
                values[name] = numbers.read(cell, name, row.line)
        except ProblemError as error:
            message = f"{word} {row.line}, column {name!r}: {error}"
            if isinstance(error, Ambiguous):
                raise ProblemError(message) from None
            fault = fault or message
    return Case(values, labels, fault)
