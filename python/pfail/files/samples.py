"""A file with one column of measured or computed values."""

import re
from typing import Any

import numpy as np

from ..checks import Array
from ..engine.run import issue
from ..errors import ProblemError, listed, place, shown
from . import table
from .table import Numbers, Row, Table, is_number
from .text import file_path


def read_samples(path: Any, encoding: str | None = None) -> Array:
    path = file_path(path)
    with place(path):
        return samples_in(table.read(path, encoding))


def _rejoined(rows: list[Row]) -> list[Row] | None:
    """One column with decimal commas looks like two columns of whole numbers."""
    joined = [Row(line, [",".join(cells)]) for line, cells in rows]
    if all(len(cells) == 1 for _, cells in rows) or not all(
        len(row.cells) <= 2 and " " not in row.cells[0] and is_number(one.cells[0])
        for row, one in zip(rows, joined, strict=True)
    ):
        return None
    return joined


def samples_in(found: Table) -> Array:
    start = next((k for k, row in enumerate(found.rows) if _is_data(row)), None)
    if start is None:
        raise ProblemError("it holds no numbers")
    above, rows, usual_mark = found.rows[:start], found.rows[start:], found.usual_mark
    header = above[-1].cells if above else []
    for line, cells in above:
        if len(cells) == 1 and re.fullmatch(
            r"(?i)nan|n/?a|#.*[!?]|#n/a|[-+]?[0-9][0-9.,]*[a-z]?[0-9.,]*", cells[0]
        ):
            raise ProblemError(f"line {line}: {shown(cells[0])} is not a number")
    if found.delimiter == "," and len(header) <= 1 and (joined := _rejoined(rows)):
        if not header and _counts_up([row.cells[0] for row in rows]):
            raise ProblemError(
                "it could hold numbered rows or decimal commas; add a header that names each column"
            )
        rows, usual_mark = joined, None
    width = max(len(row.cells) for row in rows)
    columns = [[row.cells[k] if k < len(row.cells) else "" for row in rows] for k in range(width)]
    numeric = [k for k in range(width) if any(map(is_number, columns[k]))]
    if len(numeric) > 1 and len(rows) > 1 and _counts_up(columns[numeric[0]]):
        del numeric[0]
    if len(numeric) > 1:
        names = [header[k] if k < len(header) else k + 1 for k in numeric]
        raise ProblemError(f"it has several columns of numbers ({listed(names)}); keep just one")
    cells = columns[numeric[0]]
    if len(above) == 1 and len(header) > 1 and any(map(is_number, header)):
        issue((f"Line {above[0].line} ({listed(header)}) was taken for a header, not for data.",))
    numbers, values = Numbers(cells, usual_mark), np.empty(len(rows))
    try:
        for k, cell in enumerate(cells):
            values[k] = numbers.read(cell)
    except ProblemError as error:
        raise ProblemError(f"line {rows[k].line}: {error}") from None
    return values


def _is_data(row: Row) -> bool:
    """A title may hold a year or a date; a row of data ends in a number."""
    return is_number(row.cells[-1]) or (len(row.cells) > 1 and is_number(row.cells[0]))


def _counts_up(cells: list[Any]) -> bool:
    """Whether a column just numbers the rows."""
    texts = [str(cell) for cell in cells]
    return any(texts == [str(k) for k in range(first, first + len(cells))] for first in (0, 1))
