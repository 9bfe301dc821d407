"""A file with one column of measured or computed values."""

import re

import numpy as np

from ..checks import Array, FilePath
from ..errors import ProblemError, issue_warnings, listed, place, shown
from ..paths import file_path
from . import table
from .table import Numbers, Row, Table, counts_up, is_number, rejoined

_BROKEN_NUMBER = re.compile(r"(?i)nan|n/?a|#.*[!?]|#n/a|\W*\d[\d.,]*+\S?[\d.,]*+\W*")


def read_samples(path: FilePath, encoding: str | None = None) -> Array:
    path = file_path(path)
    with place(path):
        return samples_in(table.read(path, encoding))


def samples_in(found: Table) -> Array:
    start = next((k for k, row in enumerate(found.rows) if _is_data(row, found.rows[-1])), None)
    if start is None:
        raise ProblemError("it holds no numbers")
    above, rows, usual_mark = found.rows[:start], found.rows[start:], found.usual_mark
    header = above[-1].cells if above else []
    for line, cells in above:
        if len(cells) == 1 and _BROKEN_NUMBER.fullmatch(cells[0]):
            raise ProblemError(f"line {line}: {shown(cells[0])} is not a number")
    if any(re.search(r"(?<![\w.])\d+[.,]?\d*(?![\w.])", str(cell)) for cell in header):
        issue_warnings(
            (f"Line {above[-1].line} ({listed(header)}) was taken for a header, not for data.",)
        )
    if found.delimiter == "," and len(header) <= 1 and (joined := rejoined(rows)):
        if not header and counts_up([row.cells[0] for row in rows]):
            raise ProblemError(
                "it could hold numbered rows or decimal commas; add a header that names each column"
            )
        rows, usual_mark = joined, None
    width = max(len(row.cells) for row in rows)
    columns = [[row.cells[k] if k < len(row.cells) else "" for row in rows] for k in range(width)]
    numeric = [k for k in range(width) if any(map(is_number, columns[k]))]
    if len(numeric) > 1 and len(rows) > 1 and counts_up(columns[numeric[0]]):
        del numeric[0]
    if len(numeric) > 1:
        names = [header[k] if k < len(header) else k + 1 for k in numeric]
        raise ProblemError(f"it has several columns of numbers ({listed(names)}); keep just one")
    cells = columns[numeric[0]]
    numbers, values = Numbers(cells, usual_mark), np.empty(len(rows))
    try:
        for k, cell in enumerate(cells):
            values[k] = numbers.read(cell)
    except ProblemError as error:
        raise ProblemError(f"line {rows[k].line}: {error}") from None
    return values


def _is_data(row: Row, last: Row) -> bool:
    """A title may hold a year too, but then it has another shape than the rows of data."""
    numbers = [is_number(cell) for cell in row.cells if cell != ""]
    return all(numbers) or (any(numbers) and len(row.cells) == len(last.cells))
