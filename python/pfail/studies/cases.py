"""The cases of a study, with their columns matched to the problem."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import ProblemError, is_alike, listed, place, shown
from ..files.numbers import is_unit
from ..problem.problem import Problem, describe
from ..systems import command_line
from .numbers import InColumns

LABEL = "case"


class Case(NamedTuple):
    values: dict[str, Any]
    # The columns that change nothing.
    labels: set[str]
    # Why the row cannot be run, if that is known already.
    fault: str | None = None


class Cases(NamedTuple):
    values: Sequence[Mapping[str, Any]]
    # Of the rows that can be run, without their labels; and the fault of each other row, by position.
    changes: Sequence[Mapping[str, Any]]
    faults: Mapping[int, str]

    @classmethod
    def of(cls, rows: Sequence[Case]) -> Cases:
        sound = (row for row in rows if not row.fault)
        changes = [{k: x for k, x in row.values.items() if k not in row.labels} for row in sound]
        faults = {k: row.fault for k, row in enumerate(rows) if row.fault}
        return cls([row.values for row in rows], changes, faults)


def grid(columns: Mapping[str, Iterable[object]]) -> list[dict[str, Any]]:
    """Cases for every combination of the given values. The last column changes fastest.

    Examples:
        >>> pfail.grid({"L": [4, 6], "R.mean": [10]})
        [{'L': 4, 'R.mean': 10}, {'L': 6, 'R.mean': 10}]
    """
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


def moved_observations(problem: Problem, keys: Iterable[str]) -> list[str]:
    """A warning for each constant that would move an observation along with the margin. The time of a
    life does not, because an observation keeps its date there."""
    description, found, time = describe(problem), [], problem.life and problem.life.time
    for key in sorted(set(keys) - {time}) if problem.observations else ():
        moves_margin = key in problem.constants and key in description.outline.behind_modes
        if moves_margin and (numbers := description.undated(key)):
            found.append(
                f"{key!r} changes the margin, and also what observation {numbers[0]} is taken to have "
                f"seen. If that was seen at one value, give it at={{{key!r}: {problem.constants[key]:g}}}; "
                f"if it is meant to follow, at={{{key!r}: {key!r}}}."
            )
    return found


def unit_in(header: object) -> str | None:
    """That of a header such as "R.mean [kN]"."""
    found = re.fullmatch(r".+[(\[（](.{1,20})[)\]）]", "".join(str(header)[:200].split()))
    return found[1] if found and is_unit(found[1]) and found[1] != "%" else None


class Columns:
    """Matches headers to what a problem can change. Exact spelling wins over other letter case."""

    def __init__(self, problem: Problem, keep: object = ()) -> None:
        self.problem, self.units = describe(problem), problem.units
        self._valid = dict.fromkeys([*self.problem.changeable(), *problem.variables, LABEL])
        self._folded: dict[str, list[str]] = {}
        for key in self._valid:
            self._folded.setdefault(key.casefold(), []).append(key)
        # Those in which an empty cell means that nothing was measured.
        self.optional = self.problem.may_be_empty()
        self.labels = {LABEL} - problem.constants.keys()
        # The columns that the user wants copied to the output.
        kept = [keep] if isinstance(keep, str) else _column("keep", keep)
        self._kept = {str(name).strip().casefold() for name in kept}
        if acting := [name for name in kept if set(self.candidates(name)) - self.labels]:
            raise ProblemError(f"{listed(acting)} changes the problem, so it cannot only be kept")

    def keeps(self, header: object) -> bool:
        return str(header).strip().casefold() in self._kept and not self.candidates(header)

    def candidates(self, header: object) -> list[str]:
        text = "".join(str(header).split())
        if text not in self._valid and (unit := unit_in(header)):
            text = text[: -len(unit) - 2]
        name, dot, parameter = text.rpartition(".")
        for spelling in (text, name + dot + parameter.lower() if dot else text):
            if spelling in self._valid:
                return [spelling]
        return self._folded.get(text.casefold(), [])

    def resembles(self, header: object) -> str | None:
        """The column that it spells with other punctuation, as Rmean spells R.mean."""
        bare = re.sub(r"[\W_]", "", str(header)).casefold()
        return next(
            (key for key in self._valid if re.sub(r"[\W_]", "", key).casefold() == bare), None
        )

    def is_near(self, header: object) -> bool:
        return any(
            is_alike(str(header)[:100].replace(".", ""), key.replace(".", ""))
            for key in self._valid
            if key != LABEL
        )

    def match(self, headers: Iterable[object]) -> list[str]:
        names = []
        for header in headers:
            found = self.candidates(header)
            if self.keeps(header):
                found = [str(header)]
                self.labels.update(found)
            elif not found and (meant := self.resembles(header)):
                raise ProblemError(f"unknown column {shown(header)}; did you mean {meant!r}?")
            elif not found:
                unknown, name = (
                    str(self.problem.unknown_key("column", header, LABEL)),
                    str(header)[:60],
                )
                raise ProblemError(
                    f"{unknown}{'' if unknown.endswith('?') else '.'} To copy it to the output, use --keep "
                    f"{command_line([name])}, or keep=[{name!r}] in Python"
                )
            if len(found) > 1:
                raise ProblemError(
                    f"column {shown(header)} could be {listed(found)}; spell it exactly"
                )
            names += found
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise ProblemError(f"there are two columns for {twice!r}")
        return names


def gather(columns: Columns, given: Any) -> Cases:
    if hasattr(given, "columns") and hasattr(given, "items"):
        levels = [name for name in getattr(given.index, "names", ()) if name not in given.columns]
        if named := [
            name
            for name in levels
            if name is not None and (columns.candidates(name) or columns.keeps(name))
        ]:
            given = given.reset_index(named)
        columns.match(given.columns)
        given = {name: series.tolist() for name, series in given.items()}
    if isinstance(given, Mapping):
        return _of_columns(columns, given)
    if not isinstance(given, Iterable):
        raise ProblemError(f"cases must be a list of dicts, a table or a path, got {shown(given)}")
    rows, known = [], dict[tuple[object, ...], list[str]]()
    for number, row in enumerate(_at_most(given), 1):
        if not isinstance(row, dict | Mapping):
            raise ProblemError(f"case {number} must be a dict, got {shown(row)}")
        if (names := known.get(headers := tuple(row))) is None:
            with place(f"case {number}"):
                names = known[headers] = columns.match(row)
        rows.append((names, row))
    if not rows:
        raise ProblemError("there are no cases")
    if len(known) == 1 and headers:
        return _of_columns(columns, {key: [row[key] for _, row in rows] for key in headers})
    own = (dict(zip(names, row.values(), strict=True)) for names, row in rows)
    return Cases.of([Case(values, columns.labels) for values in own])


def _of_columns(columns: Columns, given: Mapping[str, Any]) -> Cases:
    names, cells = columns.match(given), list[Any]()
    for name, own in given.items():
        is_plain = type(own) is np.ndarray and own.ndim == 1 and own.dtype.kind in "fiu"
        cells.append(own.copy() if is_plain and len(own) <= limits.CASES else _column(name, own))
    if len({len(own) for own in cells}) > 1:
        lengths = ", ".join(f"{n} has {len(v)}" for n, v in zip(names, cells, strict=True))
        raise ProblemError(f"the columns differ in length: {lengths}")
    if not (count := len(cells[0]) if cells else 0):
        raise ProblemError("there are no cases")
    every = dict(zip(names, cells, strict=True))
    acting = {name: own for name, own in every.items() if name not in columns.labels}
    return Cases(InColumns(every, count), InColumns(acting, count), {})
