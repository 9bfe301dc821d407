"""Fits one density to the countless failure regions of a margin with many alike members.

"Any 4 of 24 piles" has 10,626 design points, and a sum of squares has none. But among the failed
points each member has about the same distribution, and given the variables that all share, the members
are nearly independent. So each pool gets one table for its members' scores, and the other variables
get a normal density. The fit follows the margin down level by level, by weighted points (the
cross-entropy method; Rubinstein and Kroese, 2004). Every point tells of every member, so few are needed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..engine import means
from .mixture import Component, Mixture, capped, effective_size
from .pools import Submargin
from .settings import TILTING
from .tilt import EDGES, Pool, Tilt, bins_of, normal_masses


class Fitted(NamedTuple):
    """The weights of the components add up to the probability of failure."""

    components: list[Component]
    # Of one weighted point, over the square of the probability.
    variance: float


def fit_pools(
    part: Submargin, pools: Sequence[Pool], purpose: Sequence[object], effort: int
) -> Fitted | None:
    """None if the levels do not reach failure."""
    fit, count = _Fit(part, pools), effort * (TILTING.points + TILTING.points_per_pool * len(pools))
    density = [Component(1.0, np.zeros(part.size), tilts=fit.tilts(None, exploring=True))]
    level = math.inf
    for number in range(TILTING.most_levels):
        z, weights = part.space.draw(Mixture(density), count, (*purpose, number))
        margins = part.values(z)
        below = np.sort(margins[margins < level])
        if not len(below):
            return None
        rank = min(max(int(TILTING.level * len(below)), TILTING.fewest_kept), len(below) - 1)
        level = max(float(below[rank]), 0.0)
        kept = margins <= level
        density = [fit.component(z[:, kept], _relative(weights[kept]), exploring=True)]
        if not level:
            return _polished(fit, density, 2 * count, purpose)
    return None


def _polished(
    fit: _Fit, density: list[Component], count: int, purpose: Sequence[object]
) -> Fitted | None:
    part, seen = fit.part, list[tuple[Array, Array]]()
    for number in range(TILTING.last_rounds):
        z, weights = part.space.draw(Mixture(density), count, (*purpose, "failed", number))
        failed = part.values(z) <= 0
        mean = means.of_sample(weights[failed], count)
        if not mean.value:
            return None
        own = _relative(weights[failed])
        seen.append((z[:, failed], own * effective_size(own) / own.sum()))
        z, weights = (np.hstack(own) for own in zip(*seen, strict=True))
        density = fit.sliced(z, weights, exploring=number + 1 < TILTING.last_rounds)
    placed = [fit.in_whole_space(c, mean.value) for c in Mixture(density).components]
    return Fitted(placed, mean.cov**2 * count)


def _relative(weights: Array) -> Array:
    """Capped, and as shares of the largest."""
    return np.asarray(capped(weights) / weights.max())


class _Fit:
    def __init__(self, part: Submargin, pools: Sequence[Pool]) -> None:
        self.part, self._pools, self._normal = part, pools, normal_masses()
        self._members = sum(len(pool.rows) for pool in pools)
        self._is_shared = np.ones(part.size, dtype=bool)
        for pool in pools:
            self._is_shared[pool.rows[pool.entries != 0]] = False

    def tilts(self, points: tuple[Array, Array] | None, exploring: bool) -> tuple[Tilt, ...]:
        """While `exploring`, a few points have one member anywhere at all, as in one huge storm."""
        found = []
        for pool in self._pools:
            masses = self._normal if points is None else self._masses(pool, *points)
            roots = np.sqrt(masses) * (masses > 2 * self._normal)
            masses = masses + roots / (roots.sum() or 1) * TILTING.levelled_members / self._members
            masses = masses + min(TILTING.plain_members / self._members, 0.02) * self._normal
            wild = exploring * TILTING.wild_members / self._members / len(EDGES)
            found.append(Tilt.with_masses(pool, masses + wild))
        return tuple(found)

    def _masses(self, pool: Pool, z: Array, weights: Array) -> Array:
        """The ratio to the normal density is smoothed, which leaves a flat ratio as it is."""
        bins = bins_of(pool.scores(z))
        seen = np.bincount(bins.ravel(), np.tile(weights, len(bins)), len(self._normal))
        masses = np.zeros(len(seen))
        for share, width in TILTING.smoothing:
            kernel = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
            ratios = np.convolve(seen, kernel, "same") / np.convolve(self._normal, kernel, "same")
            masses += share * ratios * self._normal / (ratios @ self._normal)
        return masses

    def _shift(self, z: Array, weights: Array) -> Array:
        """The mean of the shared scores, without what is only noise."""
        mean, shared = z @ weights / weights.sum() * self._is_shared, int(self._is_shared.sum())
        noise = math.sqrt(2 * math.log(max(shared / 2, 1)) / effective_size(weights))
        return np.asarray(mean * (np.abs(mean) > noise))

    def component(self, z: Array, weights: Array, exploring: bool) -> Component:
        tilts = self.tilts((z, weights), exploring)
        return Component(float(weights.sum()), self._shift(z, weights), tilts=tilts)

    def sliced(self, z: Array, weights: Array, exploring: bool) -> list[Component]:
        """A high load needs fewer weak members than a low one, so each slice of the shared variables
        gets tables of its own. The density of all the points stays, to bound the weights."""
        whole = self.component(z, weights, exploring)
        size = float(np.linalg.norm(whole.mean))
        if size < TILTING.least_shift or effective_size(weights) < TILTING.points_to_slice:
            return [whole]
        axis = whole.mean / size
        along = axis @ z
        order = np.argsort(along)
        ranks = weights[order].cumsum() / weights.sum()
        found, cuts = list[Component](), np.searchsorted(ranks, TILTING.slices)
        for own in np.split(order, cuts):
            if len(own) < TILTING.fewest_in_slice:
                continue
            part = self.component(z[:, own], weights[own], exploring)
            spread = math.sqrt(np.cov(along[own], aweights=weights[own], ddof=0))
            axes = ((axis, max(TILTING.slice_widening * spread, 0.1)),)
            found.append(replace(part, weight=part.weight**TILTING.slice_power, axes=axes))
        shares = [
            (TILTING.whole_share, Mixture([whole])),
            (1 - TILTING.whole_share, Mixture(found)),
        ]
        return Mixture.of(shares).components if found else [whole]

    def in_whole_space(self, own: Component, probability: float) -> Component:
        rows = self.part.rows

        def spread(vector: Array) -> Array:
            whole = np.zeros(self.part.space.size)
            whole[rows] = vector
            return whole

        return Component(
            own.weight * probability,
            spread(own.mean),
            axes=tuple((spread(axis), sigma) for axis, sigma in own.axes),
            tilts=tuple(Tilt(t.pool._replace(rows=rows[t.pool.rows]), t.knots) for t in own.tilts),
        )
