"""Finds the header and the one column of values in a table of samples."""

from __future__ import annotations

import itertools
import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import ProblemError, listed, shown
from .labels import is_blank_formula, is_gap, is_identifier, is_summary, shape
from .numbers import Uncalculated, counts_up, has_value, is_number, is_unit, quantity
from .reading import Reading
from .table import Row, Table, may_be_one_column, misfit, rejoined

BROKEN_NUMBER = re.compile(r"(?i)nan|n/?a|#.*[!?]|#n/a|\W*\d[\d.,]*+\S?[\d.,]*+\W*")
_YEAR = re.compile(r"(19|20)\d\d")
# A header can stand below this many rows of test conditions.
_MOST_CONDITIONS = 12


class Wanted(NamedTuple):
    """The column that the user named, if any, and the option by which to name one."""

    column: str | int | None
    flag: str
    # That of the variable which the values are for.
    unit: str | None = None
    # A response that is missing may be a run that broke down under its load.
    is_response: bool = False
    # If censored values can be used: the column and the mark of such rows, and ">" or "<"; or no key.
    censored: Mapping[str, Any] | None = None


class Layout(NamedTuple):
    above: list[Row]
    rows: list[Row]
    column: int
    # Whether the commas in a row are decimal marks.
    is_joined: bool
    # The row that names the columns, where one clearly does.
    header: Row | None = None

    @property
    def title_rows(self) -> list[Row]:
        """Those that say something above the column: its name, and perhaps a unit below that."""
        rows = [row for row in self.above[-3:] if not is_gap(row.cell(self.column))][-2:]
        return rows if rows and is_unit(rows[-1].cell(self.column)) else rows[-1:]

    @property
    def titles(self) -> list[str]:
        return [str(row.cell(self.column)) for row in self.title_rows]


def _has_values(row: Row) -> bool:
    return any(map(has_value, row.cells)) and not is_blank_formula(row.cells)


def _labels_in(row: Row) -> int:
    """The number of cells before its first value."""
    return next((k for k, cell in enumerate(row.cells) if has_value(cell)), len(row.cells))


def looks_like_data(row: Row, usual: Row) -> bool:
    """A title may hold a number too, but then it has another shape than the rows of data, or a year."""
    if not _has_values(row) or all(has_value(cell) for cell in row.cells if cell != ""):
        return _has_values(row)
    first, own = (other.cell(_labels_in(other)) for other in (usual, row))
    is_dated = _YEAR.fullmatch(str(own)) and not re.fullmatch(r"[12]\d{3}([.,]\d*)?", str(first))
    return (
        _labels_in(row) <= _labels_in(usual) + 1
        # Remarks at the end of a row may be left out.
        and not any(map(has_value, usual.cells[len(row.cells) :]))
        and not is_dated
        and (len(row.cells) == len(usual.cells) or _labels_in(row) <= _labels_in(usual))
    )


def usual_row(rows: Sequence[Row]) -> Row:
    """One with the commonest shape among those with values, or failing that the later one."""
    filled = [row for row in rows[:200] if _has_values(row)][::-1]
    if not filled:
        raise ProblemError("it holds no numbers")

    def form(row: Row) -> tuple[int, int, int]:
        return len(row.cells), _labels_in(row), sum(map(has_value, row.cells))

    forms = Counter(form(row) for row in filled if not is_summary(row.cells[0]))
    commonest = max(forms, key=forms.__getitem__, default=None)
    return next((row for row in filled if form(row) == commonest), filled[0])


def _is_broken(row: Row, usual: Row, above: Sequence[Row]) -> bool:
    """Whether it is a row of data without its value, and so no header: "T1, n/a" above "T2, 339.7"."""
    if len(row.cells) > len(usual.cells) or any(is_unit(c) and c != "-" for c in row.cells[1:]):
        return False
    if len(usual.cells) < 2:
        return bool(above) and is_gap(row.cells[0]) and row.cells[0] != "-"
    is_marked = any(
        c and not has_value(c) and (BROKEN_NUMBER.fullmatch(c) or (is_gap(c) and c != "-"))
        for c in row.cells[1:]
    )
    own, other = (re.sub(r"\d+", "0", str(one.cells[0])) for one in (row, usual))
    has_header = any(len(one.cells) >= len(usual.cells) for one in above[-_MOST_CONDITIONS:])
    is_alike = (own == other and "0" in own) or (has_header and own and shape(own) == shape(other))
    return bool(is_marked or is_alike)


def _is_words(row: Row) -> bool:
    return not any(has_value(c) or BROKEN_NUMBER.fullmatch(c) or is_summary(c) for c in row.cells)


def _names(row: Row, column: object) -> bool:
    return isinstance(column, str) and any(_matches(cell, column) for cell in row.cells)


def _one_table(rows: list[Row], wanted: Wanted, reading: Reading) -> list[Row]:
    """Of several tables that stand one below another, the one whose header names the column."""
    starts, has_data, is_twin = [0], False, False
    seen = deque[list[Any]](maxlen=_MOST_CONDITIONS)
    for k, row in enumerate(rows):
        if has_data and not has_value(row.cells[-1]) and row.cells not in seen and _is_words(row):
            is_like = any(cells[0] == row.cells[0] != "" and len(cells) > 1 for cells in seen)
            if is_like or _names(row, wanted.column):
                starts.append(k)
                has_data, is_twin = False, is_twin or is_like
        if not has_data:
            has_data = _has_values(row)
            seen += [] if has_data else [row.cells]
    tables = [rows[a:b] for a, b in itertools.pairwise([*starts, len(rows)])]
    tables = [table for table in tables if any(map(_has_values, table))]
    if len(tables) < 2:
        return rows
    named = [
        table
        for table in tables
        if any(_names(row, wanted.column) for row in table if not _has_values(row))
    ]
    if not named and not is_twin:
        return rows
    if len(named) != 1:
        rivals = named or tables
        raise ProblemError(
            f"it has several tables, which start in {reading.named([table[0] for table in rivals])}; "
            + reading.naming([row for row in rivals[0] if _has_values(row)])
        )
    others = [table[0] for table in tables if table is not named[0]]
    reading.passed_over(others, "other tables, from where each starts")
    return named[0]


def _start(rows: Sequence[Row], wanted: Wanted) -> int:
    """The first row of data."""
    usual = usual_row([*itertools.dropwhile(lambda row: not _has_values(row), rows)])
    start = next(k for k, row in enumerate(rows) if row is usual or looks_like_data(row, usual))
    while start and _is_broken(rows[start - 1], usual, rows[: start - 1]):
        if _names(rows[start - 1], wanted.column) and len(str(wanted.column)) > 1:
            break
        start -= 1
    # pandas numbers the columns that have no names.
    texts = [str(cell) for cell in rows[start].cells]
    numbered = [text for text in texts if text] == [*map(str, range(len(texts) - (not texts[0])))]
    if numbered and (
        wanted.column == "0"
        or (not texts[0] and rows[start + 1 :] and rows[start + 1].cells[0] != "")
    ):
        return start + 1
    later = range(
        start + 1, min(start + _MOST_CONDITIONS, (len(rows) + start) // 2 + 1, len(rows) - 1)
    )
    if any(_names(row, wanted.column) for row in rows[:start]):
        return start
    for k in reversed(later):
        cells, below = rows[k].cells, rows[k + 1]
        if (
            _is_words(rows[k])
            and not any(row.cells == cells for row in rows[:start])
            and len(cells) >= len(usual.cells)
            and looks_like_data(below, usual)
            # Otherwise it is a specimen with a word for its value.
            and not re.search(r"\d", cells[0])
            and not _is_broken(rows[k], usual, rows[:start])
            and all(_is_condition(row, rows[k + 1 :]) for row in rows[start:k] if _has_values(row))
        ):
            return k + 1
    return start


def _is_condition(row: Row, data: Sequence[Row]) -> bool:
    """Whether it is unlike the rows of data: named by a word, or with a number of another size."""
    if not has_value(row.cells[0]) and not re.search(r"\d", row.cells[0]):
        return True

    def size(cell: Any) -> int:
        return len(re.split(r"[.,]", str(cell))[0])

    sizes = {size(other.cells[-1]) for other in data[:200]}
    return size(row.cells[-1]) not in sizes or len(row.cells) != len(data[0].cells)


def _matches(cell: object, name: str) -> bool:
    text = " ".join(str(cell).casefold().split())
    return " ".join(name.casefold().split()) in (text, re.sub(r" ?[(\[（].*", "", text))


def position(above: Sequence[Row], column: str | int, width: int) -> int | None:
    """That of a column that is named by its header, or else by its number or letter."""
    for row in reversed(above) if isinstance(column, str) else ():
        found = [k for k, cell in enumerate(row.cells) if cell == column]
        found = found or [k for k, cell in enumerate(row.cells) if _matches(cell, str(column))]
        if len(found) > 1:
            raise ProblemError(f"it has several columns {shown(column)}; name one by its number")
        if found:
            return found[0]
    text = str(column).strip()
    number = (
        int(text)
        if re.fullmatch("[0-9]{1,6}", text)
        else ord(text) - 64
        if re.fullmatch("[A-Z]", text)
        else 0
    )
    return number - 1 if 1 <= number <= width else None


def layout(table: Table, wanted: Wanted, reading: Reading) -> Layout:
    is_whole = len([*itertools.islice(table.blocks(), 2)]) < 2
    rows = _one_table(table.head, wanted, reading) if is_whole and not reading.lines else table.head
    start = _start(rows, wanted)
    above, rows = rows[:start], rows[start:]
    if not rows:
        raise ProblemError("it holds no numbers below its header")
    for line, cells, _ in above:
        if len(cells) == 1 and not is_number(cells[0]) and BROKEN_NUMBER.fullmatch(cells[0]):
            raise ProblemError(f"{table.row_word} {line}: {shown(cells[0])} is not a number")
    header = above[-1].cells if above else []
    width = len((usual := usual_row(rows)).cells)
    body = [
        r for r in rows if len(r.cells) >= width and not any(map(is_summary, r.cells[:1]))
    ] or rows
    body = [row for row in body if _has_values(row)] or body
    if table.delimiter == "," and len(header) <= 1 and str(wanted.column) not in ("2", "B"):
        numeric = [row for row in rows if has_value(row.cells[0])]
        if may_be_one_column(numeric) and _takes_commas(numeric, bool(header), reading):
            return Layout(above, rejoined(rows), 0, True)
    width = max(len(row.cells) for row in body)
    naming = next((row for row in reversed(above) if _names(row, wanted.column)), None)
    headers = [row for row in above[-2:] if len(row.cells) > 1 and not _has_values(row)]
    widest = max([*headers, *([naming] if naming else [])], key=lambda row: row.width, default=None)
    if wanted.column is None:
        # A cell too many would pass for another column.
        for row in body:
            if why := misfit(table, row, widest, usual):
                raise ProblemError(f"line {row.line} {why}")
        found = _only_column(body, header, width, wanted.flag, reading)
    elif (named := position(above, wanted.column, width)) is not None:
        found = named
    else:
        names = listed(cell for cell in header if cell != "") or f"numbered from 1 to {width}"
        raise ProblemError(f"it has no column {shown(wanted.column)}; its columns are {names}")
    if (
        naming
        and naming.cell(found + 1) == ""
        and sum(has_value(r.cell(found + 1)) for r in body) > len(body) / 2
    ):
        _check_span(table, naming, above[-1], found, wanted, reading)
    return Layout(above, rows, found, False, widest)


def _check_span(
    table: Table, naming: Row, lowest: Row, column: int, wanted: Wanted, reading: Reading
) -> None:
    """For a header with no other to its right, though there are numbers in that column too."""
    advice = f"name one column by its number with {wanted.flag}, or put all the values in one"
    if (naming.line, column) in table.looks.merged or lowest.cell(column + 1):
        raise ProblemError(
            f"{table.row_word} {naming.line}: the header {shown(wanted.column)} stands over several "
            f"columns, from column {column + 1} on; {advice}"
        )
    reading.warn(
        f"Column {column + 2} has numbers but no header, and was not read. To settle whether it belongs "
        f"to {shown(wanted.column)} too, {advice}."
    )


def _takes_commas(rows: Sequence[Row], has_header: bool, reading: Reading) -> bool:
    """Whether 101,69 is one number."""
    is_whole = not any("." in cell for row in rows for cell in row.cells)
    if (
        not (reading.mark or is_whole)
        and has_header
        and len(rows) > 2
        and counts_up([r.cells[0] for r in rows])
    ):
        raise ProblemError(
            f"line {rows[0].line} could hold a row's number and a value, or one number with a comma after "
            "its thousands; give each column a header, or write the numbers without commas"
        )
    if reading.mark or not is_whole:
        return reading.mark == "," or (
            not is_whole and (has_header or not counts_up([r.cells[0] for r in rows]))
        )
    pairs = [row for row in rows if len(row.cells) == 2]
    if not has_header and counts_up([row.cells[0] for row in rows]):
        raise ProblemError(
            "it could hold numbered rows or decimal commas; say which with --decimal point or --decimal "
            "comma, or add a header that names each column"
        )
    if len(pairs) == len(rows) and (
        not has_header or counts_up([row.cells[0] for row in rows], True)
    ):
        line, (whole, rest), _ = pairs[0]
        reading.warn(
            f"Line {line}, '{whole},{rest}', was read as one number with a decimal comma, but it could be "
            "two columns. Settle it with --decimal comma, or with --decimal point for two columns."
        )
    return True


def _only_column(
    rows: Sequence[Row], header: Sequence[Any], width: int, flag: str, reading: Reading
) -> int:
    columns = [[row.cell(k) for row in rows] for k in range(width)]
    names = [header[k] if k < len(header) and header[k] != "" else k + 1 for k in range(width)]

    def numbers_rows(k: int) -> bool:
        cells = [cell for cell in columns[k] if is_number(cell)]
        is_named = is_identifier(names[k]) and all(
            re.fullmatch(r"\d+(\.0)?", str(cell)) for cell in cells
        )
        return is_named or (
            len(cells) > 1 and counts_up(cells, from_anywhere=True) and k < filled[-1]
        )

    filled = [k for k in range(width) if any(map(has_value, columns[k]))]
    if not filled:
        raise ProblemError("it holds no numbers, other than totals and statistics")
    found = [k for k in filled if not numbers_rows(k)] or filled[-1:]
    # Beside plain numbers, those with units are more often conditions of the test than its results.
    plain = [k for k in found if not all(quantity(cell) for cell in columns[k] if cell != "")]
    if len(plain) == 1 and (others := [k for k in found if k not in plain]):
        if any(len(set(columns[k])) > len(rows) / 2 for k in others):
            reading.warn(
                f"The column {shown(names[plain[0]])} was read, and not {listed(names[k] for k in others)}, "
                f"whose cells carry units. Choose one with {flag}."
            )
        found = plain
    for k in found:
        # Its message says what to do.
        if any(
            isinstance(cell, Uncalculated) and not cell.count('""') for cell in columns[k]
        ) or all(isinstance(cell, Uncalculated) for cell in columns[k]):
            return k
    if len(found) > 1:
        raise ProblemError(
            f"it has several columns of numbers ({listed(names[k] for k in found)}); choose one with {flag}"
        )
    counts, is_named = counts_up(columns[found[0]]), is_identifier(names[found[0]])
    if len(rows) > 2 and (
        (counts or numbers_rows(found[0])) if width > 1 else (counts and is_named)
    ):
        raise ProblemError(
            f"its only column of numbers, {shown(names[found[0]])}, seems to number the rows; if it holds "
            f"the values, say so with {flag}"
        )
    return found[0]
