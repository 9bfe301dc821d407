"""The regions known so far, as normal densities whose weights are their probabilities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..engine import means
from ..engine.means import Mean
from .design_point import DesignPoint, length
from .mixture import Component, Mixture, capped, effective_size, fit, stand_apart
from .settings import SPENDING, WEIGHING
from .space import LimitSurface, NormalSpace


class KnownRegions:
    def __init__(self, space: NormalSpace, purpose: Sequence[object], effort: int = 1) -> None:
        self.space, self.purpose, self.effort = space, purpose, effort
        self.components: list[Component] = []
        # The variance of one weighted point over the square of the probability. It starts as a guess.
        self.variance = 9.0
        self._rounds = 0
        self._negligible = WEIGHING.negligible / space.repeats
        # Whether refining only weighs the components, because they are too many and too long to fit.
        self.keeps_shapes = False
        # The number of components while they need no refining.
        self._settled = 0

    def settle(self, variance: float) -> None:
        """The components have been weighed already, and need no refining unless others join them."""
        self.variance, self._settled, self._rounds = variance, len(self.components), 1

    @property
    def probability(self) -> float:
        return math.fsum(component.weight for component in self.components)

    @property
    def scatter(self) -> float:
        return self.probability * math.sqrt(self.variance)

    @property
    def refined(self) -> bool:
        return self._rounds > 0

    def aimed(self, levelled: float = WEIGHING.levelled) -> Mixture | None:
        """The density to sample from."""
        if not self.components:
            return None
        ranked = sorted(self.components, key=lambda component: component.weight)
        shares = np.array([component.weight for component in ranked]) / self.probability
        first = int(np.searchsorted(shares.cumsum(), self._negligible))
        shares, roots = shares[first:], np.sqrt(shares[first:])
        weights = (1 - levelled) * shares + levelled * roots / roots.sum()
        pairs = zip(ranked[first:], weights.tolist(), strict=True)
        return Mixture([replace(component, weight=weight) for component, weight in pairs])

    def uncovered(self, failed: Array) -> Array:
        """Those of these points, given as columns, at which the density is too thin."""
        return failed[:, self.is_uncovered(failed)]

    def is_uncovered(self, failed: Array) -> NDArray[np.bool_]:
        if not self.components or not failed.size:
            return np.ones(failed.shape[1], dtype=bool)
        total = self.probability
        known = [
            replace(c, weight=max(c.weight, self._negligible * total)) for c in self.components
        ]
        heavy = WEIGHING.heavy * (1 + (self.variance if self.refined else 2.0)) * total
        return Mixture(known).guarded().weights(failed) > heavy

    def add(
        self, points: Sequence[DesignPoint], surface: LimitSurface | None
    ) -> list[tuple[DesignPoint, Component]]:
        """Add a component for each design point that is not covered yet.

        With a `surface`, those that seldom hit failure there are returned instead, the likeliest first.
        """
        z = np.reshape([point.z for point in points], (-1, self.space.size)).T
        points = list(compress(points, self.is_uncovered(z)))
        pairs = sorted(((p, p.component()) for p in points), key=lambda pair: -pair[1].weight)
        pairs = [pair for pair in pairs if pair[1].weight > 0]
        pairs = list(compress(pairs, _stand_apart([point for point, _ in pairs])))
        poor = np.zeros(len(pairs), dtype=bool)
        if surface is not None and pairs:
            tried = sum(c.weight > 1e-4 * self._negligible * pairs[0][1].weight for _, c in pairs)
            tried = int(min(tried, 0.5 * self.space.allowance / WEIGHING.test_points))
            hits = self._hits(surface, [c for _, c in pairs[:tried]], WEIGHING.test_points)
            poor[:tried] = hits < WEIGHING.test_hits
        self.components += [c for (_, c), bad in zip(pairs, poor, strict=True) if not bad]
        return [pair for pair, bad in zip(pairs, poor, strict=True) if bad]

    def hits(self, surface: LimitSurface) -> bool:
        """Whether points around the likeliest region fail at all often."""
        best = max(self.components, key=lambda component: component.weight, default=None)
        hits = self._hits(surface, [best] if best else [], WEIGHING.test_points // 2)
        return bool(hits.sum() >= WEIGHING.test_hits // 2)

    def _hits(self, surface: LimitSurface, components: Sequence[Component], count: int) -> Array:
        space = self.space
        if not components:
            return np.empty(0)
        purpose = (*self.purpose, "trial", len(self.components))
        noise = space.draw(Mixture.normal(space.size), count, purpose)[0]
        z = np.hstack([component.placed(noise) for component in components])
        return np.asarray((surface.values(z) <= 0).reshape(-1, count).sum(axis=1))

    def weigh(
        self, surface: LimitSurface, components: Sequence[Component], purpose: Sequence[object]
    ) -> None:
        """Add components that were fitted to one region, with its probability from a small sample."""
        mixture = Mixture(components)
        z, weights = self.space.draw(mixture, 500 + 5 * min(self.space.size, 200), purpose)
        probability = float(weights @ (surface.values(z) <= 0)) / len(weights)
        if probability > 0:
            self.components += [
                replace(c, weight=c.weight * probability) for c in mixture.components
            ]

    def widen(self, failed: Array) -> None:
        """Put a plain normal density on each of these failed points that is still uncovered."""
        points = self.uncovered(failed).T[:20]
        for z in points:
            own = DesignPoint.facing(z, sharp=False).component().weight if length(z) else 0.5
            self.components.append(Component(0.02 * self.probability or own, z))

    def estimate(self, surface: LimitSurface, count: int) -> tuple[Mean, Array, Array]:
        """The probability from one round of sampling, and its failed points with their weights."""
        mixture = self.aimed(2 * WEIGHING.levelled)
        assert mixture is not None
        self._rounds += 1
        z, weights = self.space.draw(mixture.guarded(), count, (*self.purpose, self._rounds))
        failed = surface.values(z) <= 0
        return means.of_sample(weights[failed], count), z[:, failed], weights[failed]

    def refine(self, surface: LimitSurface, rounds: int) -> None:
        """Weigh and shape the components. With ample calls, uneven weights get more rounds."""
        if len(self.components) == self._settled:
            return
        space, left, self._settled = self.space, self.space.allowance, 0
        self._prune()
        # Few calls are better spent on one fair sample than on several poor ones.
        rounds = min(rounds, 3 if left >= 1500 else 2 if left >= 160 else 1)
        variables = min(space.size, SPENDING.counted_variables)
        usual = self.effort * (WEIGHING.round_points + WEIGHING.round_per_variable * variables)
        usual += WEIGHING.round_per_component * len(self.components)
        count = int(min(left / rounds, usual, max(WEIGHING.most_held / space.size, 200)))
        size = space.size + sum(len(c.axes) for c in self.components) / 20
        pool: list[tuple[Array, Array]] = []
        for number in range(rounds + 4 if count >= 10 else 0):
            if number >= rounds:
                # Further rounds double, until the weights are even enough for a fit to go by.
                count *= 2
                enough = self.variance < count / (100 + 10 * space.size)
                if enough or count > 0.2 * space.allowance or count * size > 1e7:
                    return
            mean, z, weights = self.estimate(surface, count)
            if not mean.value:
                continue
            self.variance = mean.cov**2 * count
            # A round counts by its effective size.
            weights = capped(weights)
            pool.append((z, weights / weights.sum() * effective_size(weights)))
            z, weights = (np.hstack(parts) for parts in zip(*pool, strict=True))
            most = max(2000, WEIGHING.most_shares // len(self.components))
            even = self.variance < space.run.budget.even_weights and mean.support >= 30
            even |= self.keeps_shapes
            self.refit(z[:, -most:], weights[-most:], mean.value, reshape=not even)
            if even:
                return

    def _prune(self) -> None:
        """Drop a crowd of slight components where the main ones cover them."""
        total, main = self.probability, KnownRegions(self.space, ())
        least = WEIGHING.slight * total / self.space.repeats
        slight = [c for c in self.components if c.weight < least]
        main.components = [c for c in self.components if c.weight >= least]
        if len(slight) > 20 and main.probability > 0.8 * total:
            left = main.is_uncovered(np.array([c.mean for c in slight]).T)
            self.components = [*main.components, *compress(slight, left)]

    def refit(self, z: Array, weights: Array, probability: float, reshape: bool) -> None:
        mixture, size = Mixture(self.components), effective_size(weights)
        fitted = []
        for old, shares in zip(mixture.components, mixture.shares(z), strict=True):
            own = weights * shares
            found = float(own.sum() / weights.sum())
            # A region that had few hits this time keeps the place that it was thought to deserve.
            blend = (WEIGHING.prior_hits + found * size) / (WEIGHING.prior_hits + old.weight * size)
            # A few points would only add noise to a component, and end its sparseness.
            hits = float(shares.sum())
            few = not reshape or hits < min(len(self.components) / 4, 30)
            new = old if few else fit(z, own, old, min(effective_size(own), hits))
            fitted.append(replace(new, weight=max(old.weight * blend, found, 1e-300)))
        total = math.fsum(component.weight for component in fitted)
        self.components = [
            replace(c, weight=max(c.weight / total * probability, 1e-300)) for c in fitted
        ]


def _stand_apart(points: Sequence[DesignPoint]) -> list[bool]:
    """Whether no earlier point lies beside each and faces the same way, as those of nearby times do."""
    if len(points) < 2:
        return [True] * len(points)
    z = np.array([np.append(point.z, point.normals.sum(axis=0)) for point in points])
    return list(stand_apart(z, WEIGHING.same_place))
