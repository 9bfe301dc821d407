"""Test results that are only bounds, such as run-outs: by a sign before the value, or a mark in its row."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..distributions.fits.data import Data
from ..errors import ProblemError, shown
from .columns import Layout, position
from .keys import table_of
from .numbers import Numbers
from .reading import Reading
from .table import Row

_SIGNED = re.compile(r"\s*([<>≤≥＜＞])=?\s*(\S.*)")
Bounds = Sequence[tuple[float, str]]


def without_sign(cell: Any) -> tuple[str, Any]:
    found = _SIGNED.fullmatch(cell) if isinstance(cell, str) else None
    return (">" if found[1] in ">≥＞" else "<", found[2]) if found else ("", cell)


def _plain(cell: object) -> str:
    """A workbook has 1.0 where a problem file has 1."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", str(cell).strip().casefold())


class Marker(NamedTuple):
    column: int
    value: str
    side: str

    def side_of(self, row: Row) -> str:
        return self.side * (_plain(row.cell(self.column)) == self.value)


def marker_of(given: object, found: Layout) -> Marker | None:
    if given is None or given == {}:
        return None
    keys = table_of("censored", given, ("column", "value", "side"))
    if not keys.keys() >= {"column", "value"}:
        raise ProblemError('censored must look like { column = "result", value = "RunOut" }')
    column = position(found.above, keys["column"], max(len(row.cells) for row in found.rows))
    if column is None:
        raise ProblemError(f"it has no column {shown(keys['column'])} to mark censored values")
    side = checks.choice("side", keys.get("side", "above"), ("above", "below"))
    return Marker(column, _plain(keys["value"]), ">" if side == "above" else "<")


def advice_for(column: object, mark: object) -> str:
    return (
        f' For a run-out, add censored = {{ column = "{column}", value = "{mark}" }} '
        "beside the file's name."
    )


def without_bounds(values: Array, bounds: Bounds, marker: Marker | None, reading: Reading) -> Array:
    if marker and not bounds:
        reading.warn(
            f"No row is marked with {shown(marker.value)}, so no value was taken as censored."
        )
    if not bounds:
        return values
    reading.notes.append(f"{reading.name}: Took {len(bounds):,} of the values as censored.")
    left = Counter(values.tolist()) - Counter(value for value, _ in bounds)
    return np.array([*left.elements()], dtype=float)


def as_data(exact: Array, bounds: Bounds) -> Data:
    below, above = (np.array([x for x, own in bounds if own == side], dtype=float) for side in "<>")
    return Data.bounded(exact, below, above)


def from_list(items: Sequence[object]) -> Data:
    """Such as [412e3, 655e3, ">2e6"]."""
    parted, numbers = [without_sign(item) for item in items], Numbers((), ".", ".")
    exact = [checks.number("each value of fit", x) for side, x in parted if not side]
    return as_data(np.array(exact), [(numbers.read(x), side) for side, x in parted if side])
