"""Counts the failures among all pairs of two samples, and estimates the variance components."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _core
from ...checks import Array
from ...engine import means
from ...engine.means import Mean
from ...engine.run import Run
from ...graph.program import Program
from ...results.parts import Components
from .sides import Sample

_PAIR_WIDTH = 2048
_WORK_PER_CALL = 1e8


class Counts(NamedTuple):
    """Sums of the first four powers of the failures per response, and per capacity."""

    by_response: Sequence[float]
    by_capacity: Sequence[float]
    n: int
    m: int

    def components(self) -> Components:
        """Unbiased estimates, from the pairs of pairs that share one point or none."""
        n, m, total = self.n, self.m, self.by_response[0]
        p = total / (n * m)
        rows, columns = self.by_response[1] - total, self.by_capacity[1] - total
        square = p * p
        if n > 1 and m > 1:
            square = (total * total - rows - columns - total) / (n * (n - 1) * m * (m - 1))
        same_response = rows / (n * m * (m - 1)) if m > 1 else p
        same_capacity = columns / (m * n * (n - 1)) if n > 1 else p
        phi, xi_r1r2 = max(same_response - square, 0.0), max(same_capacity - square, 0.0)
        return Components(phi, max(p - same_response, xi_r1r2 * (m == 1), 0.0), xi_r1r2, n, m)

    def mean(self) -> Mean:
        n, m = self.n, self.m
        p = min(self.by_response[0] / (n * m), 1.0)
        sides = [
            (1 / m, means.of_values(self.by_response, n)),
            (1 / n, means.of_values(self.by_capacity, m)),
        ]
        variance = self.components().variance(n, m) if 0 < p < 1 else 0.0
        if 0 < p < 1 and min(n, m) == 1:
            variance = p * (1 - p)
        # A side whose points all fail alike adds no scatter, however few they are.
        support = min(
            [side.support for _, side in sides if side.variance]
            or [side.support for _, side in sides]
        )
        dof = means.combined(sides).dof
        return Mean(p, variance, math.inf if dof > 1e6 else dof, support, trials=min(n, m))


def by_sorting(response: Sample, capacity: Sample, n: int, m: int) -> Counts:
    """Sort the smaller sample and stream the larger through it. Ties fail."""
    swapped = m < n
    held = -capacity.fetch(0, m)[0] if swapped else response.fetch(0, n)[0]
    held.sort()
    sign = -1.0 if swapped else 1.0
    ranking = _core.Ranking(held, sign)
    (response if swapped else capacity).feed(ranking, max(n, m), sign, float(held[-1]))
    first, second = ranking.powers()
    return Counts(second, first, n, m) if swapped else Counts(first, second, n, m)


def _powers(counts: Array) -> Array:
    return np.stack([(counts**k).sum(axis=1) for k in range(1, 5)], axis=1)


def on_tape(
    run: Run, program: Program, held: Array, streamed: Sample, count: int, margins: int
) -> tuple[Array, Array]:
    """For each margin, the power sums per held point and per streamed point.

    At a NaN it raises the core's error with the indices of the held and the streamed point.
    """
    size, threads = held.shape[1], run.evaluator.threads_for(program)
    by_held, by_streamed = np.zeros((margins, size)), np.zeros((margins, 4))
    work = _WORK_PER_CALL * threads / (program.cost + 1)
    width = int(max(_PAIR_WIDTH, min(work / size, 8 * _PAIR_WIDTH))) // 8 * 8
    height = max(1, int(work / width))
    for start in range(0, count, width):
        batch = streamed.fetch(start, min(start + width, count))
        totals = np.zeros((margins, batch.shape[1]))
        for first in range(0, size, height):
            block = np.ascontiguousarray(held[:, first : first + height])
            try:
                rows, columns, nans = _core.count_pairs(program.tape, block, batch, threads)
            except _core.NotANumber as fault:
                raise _core.NotANumber(first + fault.args[0], start + fault.args[1]) from None
            by_held[:, first : first + height] += rows.T
            totals += columns
            run.nans += int(nans)
        by_streamed += _powers(totals)
    return _powers(by_held), by_streamed
