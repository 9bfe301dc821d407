"""Checks a table of runs against the model's names, the points that were asked for and the stored runs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from ...errors import ProblemError, describe_point, listed, shown
from ...spelt_units import same_unit
from ..stored_calls import ROUNDING

# Inputs are the same if they agree to this many digits. Processors differ in the last ones.
_DIGITS = 13
# A row is taken for a point that was asked for if rounding explains the difference, and if that is
# at most this share of the input's scatter, or of its value where it does not vary.
_OF_SCATTER, _OF_CONSTANT = 0.3, 5e-3
# It is taken for another stored run only within this share of each value.
_OF_VALUE = 1e-5
# A column is taken to be in another unit if it lies apart from what is known, by this factor; or by
# the smaller one where nothing else could explain that.
_FAR, _APART, _FEWEST_ROWS = 100.0, 5.0, 3
# A value identifies a point if it has so many digits that it fits one by chance this seldom.
_TELLING = 0.01


class Row(NamedTuple):
    """One run. An output that is not known is missing."""

    inputs: dict[str, float]
    outputs: dict[str, float]
    # The timeout and the retries of a run that pfail made. A run that the user added has none.
    effort: Sequence[float] | None = None


class Returned(NamedTuple):
    """A cell is a number, None for a gap, or a sentence that says why it is neither."""

    source: str
    # Where its header and each of its rows stand, as in "line 5".
    header: str
    places: Sequence[str]
    columns: Mapping[str, Sequence[float | str | None]]
    units: Mapping[str, str]


class Known(NamedTuple):
    rows: Sequence[Row]
    # The number of the request, and the point.
    asked: Sequence[Any]
    units: Mapping[str, str]


def key_text(point: Mapping[str, float]) -> str:
    return repr([(name, f"{point[name] + 0.0:.{_DIGITS}g}") for name in sorted(point)])


class Columns:
    """Those of a table that a model needs. Rows without any output are left out."""

    def __init__(
        self, table: Returned, inputs: Sequence[str], outputs: Sequence[str], may_guess: bool
    ) -> None:
        self.source, self.inputs, self.outputs = table.source, inputs, outputs
        self.notes: list[str] = []
        headers = self._headers(table, may_guess)
        self.units = {name: table.units[own] for name, own in headers.items() if own in table.units}
        self.places, rows = [], []
        for k, place in enumerate(table.places):
            cells = {name: table.columns[header][k] for name, header in headers.items()}
            if outputs and all(cells[name] is None for name in outputs):
                continue
            for name, cell in cells.items():
                is_lacking = name in inputs and not (
                    isinstance(cell, float) and math.isfinite(cell)
                )
                if isinstance(cell, str) or is_lacking:
                    why = cell if isinstance(cell, str) else "an input must be a finite number"
                    raise ProblemError(f"{table.source}: {place}, column {name!r}: {why}")
            self.places.append(place)
            rows.append(cells)
        if gaps := len(table.places) - len(rows):
            self.notes.append(
                f"{table.source}: Passed over {gaps} of its rows, which have no result."
            )
        self.x = np.array([[row[name] for name in inputs] for row in rows]).reshape(
            len(rows), len(inputs)
        )
        self.y: list[dict[str, Any]] = [
            {name: row[name] for name in outputs if row[name] is not None} for row in rows
        ]

    def _headers(self, table: Returned, may_guess: bool) -> dict[str, str]:
        names, found = [*self.inputs, *self.outputs], {}
        for name in names:
            alike = [h for h in table.columns if h.casefold() == name.casefold() and h not in names]
            if name in table.columns or len(alike) == 1:
                found[name] = name if name in table.columns else alike[0]
        spare = [
            header
            for header, cells in table.columns.items()
            if header not in found.values() and any(isinstance(cell, float) for cell in cells)
        ]
        missing = [name for name in names if name not in found]
        if may_guess and missing == [*self.outputs] and len(spare) == 1:
            self.notes.append(
                f"{table.source}: Its column {spare[0]!r} was taken as the model's result."
            )
            return {**found, missing[0]: spare[0]}
        if missing:
            raise ProblemError(
                f"{table.source}: {table.header} has no column {listed(missing)}; its columns are "
                f"{listed(table.columns, 30) or 'none'}"
            )
        return found

    def refusal(self, row: int, why: str) -> ProblemError:
        return ProblemError(f"{self.source}: {self.places[row]}: {why}. Nothing was added")


def _rounding(values: Array) -> Array:
    """Half a unit in the last place of each, if the column was rounded to some digits or decimals."""
    with np.errstate(divide="ignore"):
        sizes = np.floor(np.log10(np.abs(values)))
    texts = (np.format_float_scientific(abs(x)) for x in values)
    digits = np.array([len(text.partition("e")[0].rstrip(".").replace(".", "")) for text in texts])
    last = (sizes - digits + 1)[values != 0].min(initial=math.inf)
    return np.asarray(0.51 * 10.0 ** np.maximum(sizes - digits.max() + 1, min(last, 300)))


def _within(x: Array, slack: Array, others: Array) -> list[list[int]]:
    """For each row of x, the rows of `others` that agree with it, the nearest first."""
    if not len(others):
        return [[] for _ in x]
    from scipy.spatial import KDTree

    scale = slack.max(axis=0) + 1e-300
    with np.errstate(over="ignore"):
        tree, ours = (
            KDTree(np.clip(others / scale, -1e150, 1e150)),
            np.clip(x / scale, -1e150, 1e150),
        )
    found = []
    for row, own, near in zip(
        x, slack, tree.query_ball_point(ours, 1.001, p=math.inf), strict=True
    ):
        gaps = {k: float((np.abs(others[k] - row) / (own + 1e-300)).max()) for k in near}
        found.append(sorted((k for k in near if gaps[k] <= 1), key=gaps.__getitem__))
    return found


def admitted(table: Columns, known: Known) -> tuple[list[Row], list[str]]:
    """The rows to store, and notes. A row that answers a request is stored under the point asked for."""
    for name, unit in table.units.items():
        if table.places and not same_unit(unit, known.units.get(name, unit)):
            raise table.refusal(
                0, f"{name!r} is in {unit}, but the model's is in {known.units[name]}"
            )
    if not table.places:
        return [], []
    points = _points(table, known)
    stored = {key_text(row.inputs): row for row in known.rows}
    if not any(key_text(point) in stored for point in points):
        _require_same_size(table, known)
    slack = {
        name: _rounding(np.nan_to_num([y.get(name, 0.0) for y in table.y], posinf=0, neginf=0))
        for name in table.outputs
    }
    new, repeated = dict[str, Row](), 0
    for k, (point, outputs) in enumerate(zip(points, table.y, strict=True)):
        key = key_text(point)
        before = new.get(key) or stored.get(key) or Row(point, {})
        kept = {name: y for name, y in before.outputs.items() if not math.isnan(y)}
        for name in kept.keys() & outputs.keys():
            if not math.isnan(outputs[name]) and _differ(outputs[name], kept[name], slack[name][k]):
                other = "an earlier row" if key in new else "a stored run"
                raise table.refusal(
                    k,
                    f"{name!r} is {outputs[name]!r}, but {other} gave {kept[name]!r} for the same "
                    f"inputs ({describe_point(point, 6)})",
                )
        if repr(merged := {**before.outputs, **outputs, **kept}) == repr(before.outputs):
            repeated += 1
        else:
            new[key] = before._replace(outputs=merged, effort=None)
    notes = [f"{table.source}: {repeated} of its runs were known already."] if repeated else []
    return [*new.values()], notes


def _differ(given: float, stored: float, rounding: float) -> bool:
    if not (math.isfinite(given) and math.isfinite(stored)):
        return given != stored
    size, own = max(abs(given), abs(stored)), float(_rounding(np.array([stored]))[0])
    return abs(given - stored) > min(max(rounding, own), _OF_CONSTANT * size) + ROUNDING * size


def _points(table: Columns, known: Known) -> list[dict[str, float]]:
    """For each row: the point that was asked for, the stored one, or its own."""
    x, names = table.x, table.inputs
    rounding = np.column_stack([_rounding(own) for own in x.T]) + 10.0**-_DIGITS * np.abs(x)
    asked = np.array([[point[n] for n in names] for _, point in known.asked]).reshape(
        -1, len(names)
    )
    stored = np.array([[row.inputs[n] for n in names] for row in known.rows]).reshape(
        -1, len(names)
    )
    scatter = asked.std(axis=0) if len(asked) else np.zeros(len(names))
    slack = np.minimum(rounding, np.maximum(_OF_SCATTER * scatter, _OF_CONSTANT * np.abs(x)))
    answers = _within(x, slack, asked)
    repeats = _within(x, np.minimum(rounding, _OF_VALUE * np.abs(x)), stored)
    done, points = {key_text(row.inputs) for row in known.rows}, []
    waiting = [k for k, (_, point) in enumerate(known.asked) if key_text(point) not in done]
    for k, own in enumerate(dict(zip(names, row, strict=True)) for row in x.tolist()):
        latest = max((known.asked[j][0] for j in answers[k]), default=0)
        alike = [known.asked[j][1] for j in answers[k] if known.asked[j][0] == latest]
        exact = [p for j in answers[k] if key_text(p := known.asked[j][1]) == key_text(own)]
        if len(alike) > 1 and not exact:
            raise table.refusal(
                k, "its inputs are rounded so much that they fit several of the points asked for"
            )
        if not alike and not repeats[k] and waiting:
            _require_no_slip(table, k, slack[k], asked[waiting])
        points.append(
            next(iter([*exact, *alike, *(known.rows[j].inputs for j in repeats[k]), own]))
        )
    if waiting and not any(answers) and not any(repeats):
        _require_like(table, names, x, np.vstack([asked, stored]), _APART / 2)
    return points


def _require_no_slip(table: Columns, row: int, slack: Array, waiting: Array) -> None:
    """A row that is a waiting point in some of its inputs has the others in another unit."""
    x, scatter = table.x[row], np.ptp(waiting, axis=0)
    off = np.abs(waiting - x) > slack
    # Many points have most inputs at their medians, so a value tells only if no other point has it.
    is_fine = slack < _TELLING * scatter / len(waiting)
    telling = (~off & ((~off).sum(axis=0) == 1) & is_fine).sum(axis=1)
    best = int(telling.argmax())
    if telling[best] and 2 * (~off[best]).sum() >= len(x):
        k = int(off[best].argmax())
        raise table.refusal(
            row,
            f"{table.inputs[k]!r} is {float(x[k])!r}, where {float(waiting[best, k])!r} was asked for; "
            "is it in another unit?",
        )


def _require_same_size(table: Columns, known: Known) -> None:
    if len(known.rows) < _FEWEST_ROWS:
        return
    stored = np.array([[row.inputs[name] for name in table.inputs] for row in known.rows])
    _require_like(table, table.inputs, table.x, stored, _FAR)
    low, high = stored.min(axis=0), stored.max(axis=0)
    slack = 0.5 * (high - low) + _OF_CONSTANT * np.abs(high)
    is_among = ((low - slack <= table.x) & (table.x <= high + slack)).all(axis=1).mean() >= 0.5
    factor = _APART if is_among and len(table.x) >= _FEWEST_ROWS else _FAR
    given, before = (
        np.array([[y.get(name, math.nan) for name in table.outputs] for y in outputs])
        for outputs in (table.y, [row.outputs for row in known.rows])
    )
    _require_like(table, table.outputs, given, before, factor)


def _require_like(
    table: Columns, names: Sequence[str], given: Array, known: Array, factor: float
) -> None:
    for name, column, others in zip(names, given.T, known.T, strict=True):
        ours, theirs = (own[np.isfinite(own) & (own != 0)] for own in (column, others))
        if not (len(ours) and len(theirs)):
            continue
        size, usual = float(np.median(np.abs(ours))), float(np.median(np.abs(theirs)))
        is_larger = size > factor * usual and np.quantile(np.abs(ours), 0.25) > np.abs(theirs).max()
        # A margin is rightly small where it changes its sign.
        is_apart = ours.max() < theirs.min() or ours.min() > theirs.max()
        if is_larger or (size * factor < usual and is_apart):
            row = int(np.flatnonzero(column == ours[0])[0])
            raise table.refusal(
                row,
                f"{name!r} is {shown(float(ours[0]))}, where the runs so far have about {usual:.3g}; is "
                "the column in another unit? If it is right, put one stored run in the table too",
            )
