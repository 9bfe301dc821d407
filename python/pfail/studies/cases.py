"""The cases of a study, from Python or from a file, with their columns matched to the problem."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .. import limits
from ..errors import ProblemError, listed, place, shown
from ..files import table
from ..files.table import Ambiguous, Numbers, Table, counts_up, is_number, rejoined
from ..paths import file_path
from ..problem.problem import Problem, describe

LABEL = "case"
_HEADER_WITHIN = 100
# Under any other header, 1, 2, 3 could be the values of a misspelt constant.
_NUMBERINGS = ("#", "no", "nr", "n°", "№", "number", "id", "index", "row", "caseno", "序号")
_QUANTITY = re.compile(r"[-+]?\d[\d.,]*+\s*+\D{1,9}\d?")


class Case(NamedTuple):
    values: dict[str, Any]
    # The columns that change nothing.
    labels: set[str]
    # Why the row cannot be run, if that is known already.
    fault: str | None = None


def grid(columns: Mapping[str, Iterable[object]]) -> list[dict[str, Any]]:
    """Cases for every combination of the given values. The last column changes fastest."""
    if not isinstance(columns, Mapping) or not columns:
        raise ProblemError(f"grid needs a dict such as {{'L': [1, 2]}}, got {shown(columns)}")
    axes = [_column(name, values) for name, values in columns.items()]
    limits.at_most("the number of cases", min(math.prod(map(len, axes)), 10**30), limits.CASES)
    return [dict(zip(columns, values, strict=True)) for values in itertools.product(*axes)]


def _column(name: object, values: object) -> list[Any]:
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ProblemError(f"column {shown(name)} must be a list of values, got {shown(values)}")
    return _at_most(values)


def _at_most(items: Iterable[object]) -> list[Any]:
    taken = list(itertools.islice(items, limits.CASES + 1))
    if len(taken) > limits.CASES:
        raise ProblemError(f"there are more cases than the limit of {limits.CASES:,}")
    return taken


class Columns:
    """Matches headers to what a problem can change. Exact spelling wins over other letter case."""

    def __init__(self, problem: Problem) -> None:
        self.problem = describe(problem)
        self._valid = dict.fromkeys([*self.problem.changeable(), *problem.variables, LABEL])
        self._folded: dict[str, list[str]] = {}
        for key in self._valid:
            self._folded.setdefault(key.casefold(), []).append(key)
        self.labels = {LABEL} - problem.constants.keys()

    def candidates(self, header: object) -> list[str]:
        text = "".join(str(header).split())
        name, dot, parameter = text.rpartition(".")
        for spelling in (text, name + dot + parameter.lower() if dot else text):
            if spelling in self._valid:
                return [spelling]
        return self._folded.get(text.casefold(), [])

    def match(self, headers: Iterable[object]) -> list[str]:
        names = []
        for header in headers:
            found = self.candidates(header)
            if not found:
                raise self.problem.unknown_key("column", header, LABEL)
            if len(found) > 1:
                raise ProblemError(
                    f"column {shown(header)} could be {listed(found)}; spell it exactly"
                )
            names += found
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ProblemError(f"there are two columns for {twice!r}")
        return names


def gather(problem: Problem, given: Any, encoding: str | None) -> list[Case]:
    columns = Columns(problem)
    if isinstance(given, str | bytes | os.PathLike):
        path = file_path(given)
        with place(path):
            return cases_in(table.read(path, encoding), columns)
    if hasattr(given, "columns") and hasattr(given, "items"):
        levels = [name for name in getattr(given.index, "names", ()) if name not in given.columns]
        if named := [name for name in levels if name is not None and columns.candidates(name)]:
            given = given.reset_index(named)
        columns.match(given.columns)
        given = {name: series.tolist() for name, series in given.items()}
    if isinstance(given, Mapping):
        names = columns.match(given)
        lists = [_column(name, values) for name, values in given.items()]
        if len({len(values) for values in lists}) > 1:
            lengths = ", ".join(f"{n} has {len(v)}" for n, v in zip(names, lists, strict=True))
            raise ProblemError(f"the columns differ in length: {lengths}")
        cases = [
            Case(dict(zip(names, row, strict=True)), columns.labels)
            for row in zip(*lists, strict=True)
        ]
    elif isinstance(given, Iterable):
        cases, known = [], dict[tuple[object, ...], list[str]]()
        for number, row in enumerate(_at_most(given), 1):
            if not isinstance(row, Mapping):
                raise ProblemError(f"case {number} must be a dict, got {shown(row)}")
            if tuple(row) not in known:
                with place(f"case {number}"):
                    known[tuple(row)] = columns.match(row)
            cases.append(
                Case(dict(zip(known[tuple(row)], row.values(), strict=True)), columns.labels)
            )
    else:
        raise ProblemError(f"cases must be a list of dicts, a table or a path, got {shown(given)}")
    if not cases:
        raise ProblemError("there are no cases")
    return cases


def _header_row(found: Table, columns: Columns) -> int:
    """The row that names most columns; failing that, the one above the first numbers."""
    top = found.rows[:_HEADER_WITHIN]
    hits = [sum(bool(columns.candidates(cell)) for cell in row.cells) for row in top]
    if max(hits):
        return hits.index(max(hits))
    first = next((k for k, row in enumerate(top) if is_number(row.cells[-1])), 1)
    if not first:
        raise ProblemError(f"line {top[0].line} must name the columns, but holds numbers")
    return first - 1


def cases_in(found: Table, columns: Columns) -> list[Case]:
    if not found.rows:
        raise ProblemError("the table is empty")
    start = _header_row(found, columns)
    (line, header), rows, usual_mark = found.rows[start], found.rows[start + 1 :], found.usual_mark
    limits.at_most("the number of cases", len(rows), limits.CASES)
    if len(header) == 1 and found.delimiter == "," and (joined := rejoined(rows)):
        rows, usual_mark = joined, None
    named = [k for k, cell in enumerate(header) if cell != ""]
    with place(f"line {line}"):
        notes = {k: str(header[k]) for k in named if _is_note(header[k], _cells(rows, k), columns)}
        matched = iter(columns.match(header[k] for k in named if k not in notes))
        names = [notes[k] if k in notes else next(matched) for k in named]
        if len(notes) == len(names):
            columns.match(names)
        for name in names:
            if name in columns.problem.variables and name != LABEL:
                raise ProblemError(
                    f"column {name!r} must name a parameter too, such as '{name}.mean'"
                )
        for k in set(range(len(header))).difference(named):
            cells = _cells(rows, k)
            if cells and not counts_up(cells):
                raise ProblemError(f"column {k + 1} has values but no name")
    if not rows:
        raise ProblemError("there are no cases below the header")
    limits.at_most("the number of cells", len(rows) * len(names), limits.CELLS)
    labels = {*notes.values(), *columns.labels}
    numeric = [k for k, name in zip(named, names, strict=True) if name not in labels]
    numbers = Numbers(
        (row.cells[k] for row in rows for k in numeric if k < len(row.cells)), usual_mark
    )
    return [
        _case(row, len(header), list(zip(named, names, strict=True)), labels, numbers)
        for row in rows
    ]


def _cells(rows: Sequence[table.Row], k: int) -> list[Any]:
    return [row.cells[k] for row in rows if k < len(row.cells) and row.cells[k] != ""]


def _is_note(header: object, cells: list[Any], columns: Columns) -> bool:
    """Whether a column cannot be meant to change anything, and so is just carried along."""
    text = "".join(str(header).split()).casefold()
    name, _, rest = text.partition(".")
    if columns.candidates(header) or (rest and columns.candidates(name)):
        return False
    if text.rstrip(".") in _NUMBERINGS and counts_up(cells):
        return True
    measured = cells and all(_QUANTITY.fullmatch(str(cell)) for cell in cells)
    return not measured and not any(map(is_number, cells))


def _case(
    row: table.Row,
    width: int,
    names: Sequence[tuple[int, str]],
    labels: set[str],
    numbers: Numbers,
) -> Case:
    values: dict[str, Any] = {}
    fault = None
    if len(row.cells) > width:
        fault = f"line {row.line} has {len(row.cells)} cells for {width} columns; is a comma a decimal mark?"
    for k, name in names:
        cell = values[name] = row.cells[k] if k < len(row.cells) else ""
        try:
            values[name] = str(cell) if name in labels else numbers.read(cell)
        except ProblemError as error:
            message = f"line {row.line}, column {name!r}: {error}"
            if isinstance(error, Ambiguous):
                raise ProblemError(message) from None
            fault = fault or message
    return Case(values, labels, fault)
