"""One audit for many cases. All have the same plain points, but few of those can fail for any of them.

A lower bound of the margin over the cases' range of parameters picks those out, behind the screens of
crude sampling. The core then narrows the range, and holds each case to the points at which it fails.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .. import _core
from ..checks import Array
from ..engine.design import Points, plain_units
from ..graph.enclosure import lowest
from ..graph.nodes import apply, column
from ..graph.program import Program
from .case_space import CaseMargin
from .settings import AUDITING, PROBING
from .space import LimitSurface, drawn

_PURPOSE = ("audit of cases",)
# With no uncovered point among N, the unseen probability is at most this over N.
UNSEEN_POINTS = -math.log(AUDITING.risks[0])


class CaseAudit:
    def __init__(self, margin: CaseMargin) -> None:
        self._margin, self._space = margin, margin.space
        ends = {x: (x, column(x.payload + len(margin.columns))) for x in margin.columns}
        self.lowest = Program.keeping([lowest(margin.margin, ends)])
        self._scores = np.empty((self._space.size, 0))

    @cached_property
    def _cost(self) -> float:
        return self._margin.program.cost + 2 * self._space.size

    @property
    def least_limit(self) -> float:
        """What an audit can show for little work."""
        return min(AUDITING.usual_limit, UNSEEN_POINTS * self._cost / AUDITING.cheap_work)

    def sizes(self, stakes: Array, rooms: Array, limits: Array | float) -> Array:
        """The plain points for each case, as in a run of its own: enough to rule out its stake or its
        limit, and the room below a target that it meets. They go up in steps of two."""
        usual = UNSEEN_POINTS / AUDITING.usual_limit + 1
        with np.errstate(all="ignore"):
            wanted, settling = (
                UNSEEN_POINTS / np.maximum(stakes, limits),
                1.02 * UNSEEN_POINTS / rooms,
            )
            is_settled = (rooms > 0) & (settling * self._cost <= AUDITING.verdict_work)
            wanted = np.maximum(wanted, np.where(is_settled, settling, 0.0))
            return np.asarray(np.ceil(usual * 2.0 ** np.ceil(np.log2(wanted / usual))))

    def _first(self, count: int) -> Array:
        if count > self._scores.shape[1]:
            space = self._space
            points = Points(space.run.key(*_PURPOSE, space.band), space.size)
            uniforms = drawn(points, list(plain_units(0, count))).reshape(1, -1)
            scores = Program.keeping([apply("probit", column(0))]).evaluate(uniforms)
            self._scores = scores.reshape(space.size, count)
        return self._scores[:, :count]

    def run(self, samples: _core.CaseSamples, parameters: Array, sizes: Array) -> None:
        """A case with a size of 0 or NaN is passed over."""
        margin, threads = self._margin, self._space.run.evaluator.threads
        for size in np.unique(sizes[sizes > 0])[::-1].astype(int).tolist():
            numbers = np.flatnonzero(sizes == size).tolist()
            if size <= PROBING.kept_points:
                samples.audit(numbers, self._first(size), threads)
                continue
            trial = self._first(PROBING.grouping_points)
            for group in samples.groups(numbers, trial, int(PROBING.open_share * trial.shape[1])):
                own = parameters[group]
                ends = zip(own.min(axis=0).tolist(), own.max(axis=0).tolist(), strict=True)
                bound = lowest(margin.plain, dict(zip(margin.columns, ends, strict=False)))
                samples.audit(
                    group, LimitSurface(self._space, bound).failed(size, _PURPOSE), threads
                )
