"""Any observations of one normal score. Its updated quantile function is tabulated.

The logarithm of the updated density is taken as straight within each of some cells, which are halved
until it is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...distributions.tables import FULL_REACH, Table
from ...graph.nodes import Value
from .blocks import SURPRISING, Block, Update, is_surprising

# The width of the first cells. Unlike a measurement, a likelihood may have a spike on a level floor,
# so where plain points fall its cells are finer.
_WIDTH, _FINE_WIDTH, _PLAIN_REACH = 0.025, 0.001, 8.3
# What the logarithm may bend by within a cell at the peak, and how far below the peak it is followed.
_BEND, _DEPTH = 1e-5, 250.0
# Cells at a step end at this width. With more cells than this the density is too rough for a table.
_NARROWEST, _MOST_CELLS = 1e-13, 400_000
# The table has a knot at least at each step of this size in the new score, as far as the depth goes.
_KNOT_STEP, _KNOT_REACH = 0.01, 22.0


class TableMove(NamedTuple):
    labels: tuple[str, ...]
    table: Table

    def of(self, scores: Sequence[Value]) -> tuple[list[Value], Value]:
        return [self.table.at(scores[0])], 0.0


def tabulated(block: Block) -> Update | None:
    """None if the observations are undefined where points may fall, or no table can follow them."""
    with np.errstate(all="ignore"):
        if (cells := _cells(block)) is None:
            return None
        z, logs = cells
        top, rises = float(logs.max()), logs[1] - logs[0]
        flatness = np.where(np.abs(rises) < 1e-9, 1.0, -np.expm1(-np.abs(rises)) / np.abs(rises))
        masses = (z[1] - z[0]) * np.exp(logs.max(axis=0) - top) * flatness
        kept = masses > 1e-200
        table = _quantiles(z[:, kept], rises[kept], masses[kept] / masses.sum())
    log_evidence = top + math.log(masses.sum() / math.sqrt(2 * math.pi))
    evidence, peak = block.evidence, float(z.flat[logs.argmax()])
    is_unlikely = is_surprising(peak**2, 1)
    if not evidence.chances:
        count = len(evidence.readings)
        is_unlikely |= (
            is_surprising(-2 * top, count) if count else log_evidence < math.log(SURPRISING)
        )
    return Update(TableMove(block.labels, table), log_evidence, is_unlikely)


def _cells(block: Block) -> tuple[Array, Array] | None:
    """The two ends of each cell in which the conditions hold, and the log density there."""

    def at(z: Array) -> Array:
        logs, margins = block.likelihood(z[None, :])
        is_far = (np.isnan(logs) | np.isnan(margins) | (logs == np.inf)) & (
            np.abs(z) > _PLAIN_REACH
        )
        margins = np.clip(np.where(is_far, 1.0, margins), -1e300, 1e300)
        return np.array([z, np.where(is_far, -np.inf, logs - 0.5 * z * z), margins])

    grid = np.arange(-FULL_REACH, FULL_REACH, _WIDTH)
    if block.evidence.chances:
        fine = np.arange(-_PLAIN_REACH, _PLAIN_REACH, _FINE_WIDTH)
        grid = np.sort(np.append(grid[np.abs(grid) > _PLAIN_REACH + _FINE_WIDTH], fine))
    points, done, top = at(grid), list[Array](), -math.inf
    # By score, log density and margin; then by end; then by cell.
    cells = np.stack([points[:, :-1], points[:, 1:]], axis=1)
    while cells.size:
        three = np.insert(cells, 1, at(cells[0].mean(axis=0)), axis=1)
        z, logs, margins = three
        if np.isnan(three).any() or logs.max() == np.inf or z.shape[1] > _MOST_CELLS:
            return None
        top = max(top, float(logs[margins <= 0].max(initial=-np.inf)))
        bend = np.abs(logs[1] - logs[::2].mean(axis=0))
        bend = np.where(
            np.isfinite(logs).any(axis=0), np.nan_to_num(bend, nan=np.inf, posinf=np.inf), 0
        )
        depth = np.maximum(top - logs.max(axis=0) - np.where(bend < np.inf, bend, 0.0), 0.0)
        swing = np.ptp(margins, axis=0)
        may_hold, may_not = margins.min(axis=0) <= swing, margins.max(axis=0) > -swing
        is_open = may_hold & (depth < _DEPTH) & (may_not | (bend > _BEND * (1 + depth) ** 2))
        is_open &= z[2] - z[0] > _NARROWEST * np.maximum(np.abs(z[1]), 1.0)
        halves = np.concatenate([three[:, :2], three[:, 1:]], axis=2)
        done.append(halves[:, :, ~np.tile(is_open, 2)])
        cells = halves[:, :, np.tile(is_open, 2)]
    z, logs, margins = np.concatenate(done, axis=2)
    kept = np.flatnonzero((margins <= 0).all(axis=0) & (logs > top - _DEPTH).all(axis=0))
    kept = kept[np.argsort(z[0, kept])]
    # A peak at the end of the grid is not one.
    is_whole = len(kept) and abs(z[:, kept].flat[logs[:, kept].argmax()]) < FULL_REACH - 1
    return (z[:, kept], logs[:, kept]) if is_whole else None


def _quantiles(z: Array, rises: Array, masses: Array) -> Table:
    from scipy.special import ndtr, ndtri

    below, above = (np.append(0.0, own.cumsum()) for own in (masses, masses[::-1]))
    edges = np.where(below <= above[::-1], ndtri(below), -ndtri(above[::-1]))
    knots = [(z[0], edges[:-1]), (z[1], edges[1:])]
    depths = np.arange(0.0, _KNOT_REACH, _KNOT_STEP)
    for side, running, ends in ((1, below, z), (-1, above, z[::-1, ::-1])):
        k = np.minimum(np.searchsorted(running, ndtr(-depths), "right"), len(masses)) - 1
        share, rise = (ndtr(-depths) - running[k]) / masses[::side][k], side * rises[::side][k]
        along = np.where(np.abs(rise) < 1e-9, share, np.log1p(share * np.expm1(rise)) / rise)
        knots.append(
            (ends[0, k] + np.clip(along, 0, 1) * (ends[1, k] - ends[0, k]), -side * depths)
        )
    old, new = np.hstack([np.array(own) for own in knots])
    order = np.lexsort((new, old))
    old, new = old[order], np.maximum.accumulate(np.clip(new[order], -FULL_REACH, FULL_REACH))
    # Where the new score stands still the old one jumps, over values that were ruled out.
    k = np.flatnonzero(np.diff(new) > 1e-12)
    lines = 0.5 * np.column_stack([old[k + 1] + old[k], old[k + 1] - old[k]])
    support = (float(old[0]), float(old[-1]))
    return Table(np.append(new[k], new[k[-1] + 1]), lines, support, (-_KNOT_REACH, _KNOT_REACH))
