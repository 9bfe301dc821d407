"""Lists of numbers in a problem file that are not written out: a grid, or columns of a table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..errors import ProblemError, issue_warnings, place, shown, unknown
from .keys import table_of, word
from .run_tables import from_file
from .sources import Sources

_GRID = ("from", "to", "points", "cells")
_TABLE = ("file", "columns", "column", "sheet", "decimal", "hidden")


def _several(given: object) -> list[Any]:
    return given if isinstance(given, list) else [given]


def coordinates(given: dict[str, Any], sources: Sources) -> tuple[Array, dict[str, Any]]:
    """A row for each point, and the constants that `names` makes of the columns."""
    is_table = "file" in map(word, given)
    keys = table_of("it", given, [*(_TABLE if is_table else _GRID), "names"])
    points = _columns(keys, sources) if is_table else _grid(keys)
    names = _several(keys.get("names", []))
    if names and (len(names) != points.shape[1] or not all(isinstance(x, str) for x in names)):
        raise ProblemError(
            f"names must hold a name for each of the {points.shape[1]} axes, got {shown(names)}"
        )
    named = {name: points[:, k].tolist() for k, name in enumerate(names)}
    return points if points.shape[1] > 1 else points[:, 0], named


def _grid(keys: dict[str, Any]) -> Array:
    if "to" not in keys or ("points" in keys) == ("cells" in keys):
        raise ProblemError(
            "a grid needs `to`, and either `points` or `cells`, as in { from = 0, to = 20, cells = 100 }"
        )
    kind = "cells" if "cells" in keys else "points"
    highs, counts = _several(keys["to"]), [checks.count(kind, n) for n in _several(keys[kind])]
    lows = _several(keys.get("from", [0] * len(highs)))
    if not 0 < len(lows) == len(highs) == len(counts) <= 3:
        raise ProblemError(
            f"from, to and {kind} each need one number for each axis, of one to three"
        )
    limits.at_most(f"the number of {kind} of a grid", math.prod(counts), limits.ELEMENTS)
    axes = []
    for low, high, count in zip(lows, highs, counts, strict=True):
        ends = checks.number("from", low), checks.number("to", high)
        edges = np.linspace(*ends, count + (kind == "cells"))
        axes.append((edges[1:] + edges[:-1]) / 2 if kind == "cells" else edges)
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])


def _columns(keys: dict[str, Any], sources: Sources) -> Array:
    wanted = _several(keys.get("columns", keys.get("column", [])))
    if not wanted or not all(isinstance(name, str) for name in wanted):
        raise ProblemError('name the columns, as in { file = "mesh.csv", columns = ["x", "z"] }')
    reading = sources.reading(keys)
    table = from_file(reading, wanted)
    by_name = {name.casefold(): cells for name, cells in table.columns.items()}
    found = []
    with place(reading.name):
        for name in wanted:
            if (cells := table.columns.get(name, by_name.get(name.casefold()))) is None:
                raise unknown("column", name, list(table.columns), strict=True)
            for where, cell in zip(table.places, cells, strict=True):
                if not isinstance(cell, float) or not math.isfinite(cell):
                    why = f": {cell}" if isinstance(cell, str) else ""
                    raise ProblemError(f"{where} has no number in the column {name!r}{why}")
            found.append(cells)
    issue_warnings(tuple(reading.warnings))
    return np.array(found, dtype=float).T


def constant(given: object, sources: Sources) -> Any:
    if not isinstance(given, dict):
        return given
    values, _ = coordinates(given, sources)
    if values.ndim > 1:
        raise ProblemError("a constant is one list of numbers, so give it one axis or one column")
    return values.tolist()
