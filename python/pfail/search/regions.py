"""Finds the failure regions of a margin, and fits a sampling density to them.

Three searches fail in different ways, so all three feed the mixture. Design points are cheap and
exact, but need a smooth margin. Scouts from wide densities ignore the margin's shape, which may
lead away from failure. Chains follow any margin, into thin regions and many dimensions. A few rounds
of sampling then weigh the regions and refine each component (cross-entropy).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..engine import means
from ..engine.means import Mean
from ..graph import structure
from ..graph.nodes import Node, Value
from .ascent import Start, climb
from .design_point import descend, length
from .mixture import Component, Mixture, clusters, effective_size, fit, shell
from .space import Space, Surface

# The share of points drawn from the variables' own density. No weight exceeds its inverse.
DEFENSIVE = 0.1
_COMMON = 0.25
_MOST_PARTS, _MOST_SCOUTED = 64, 10
_NEGLIGIBLE = 1e-4


def _tail(beta: float) -> float:
    return 0.5 * math.erfc(beta / math.sqrt(2))


class Regions:
    """`mixture` is aimed at the regions found; it is None if failure is common or was not reached."""

    def __init__(
        self, space: Space, margin: Value, calls: float, purpose: Sequence[object], effort: int = 1
    ) -> None:
        """`effort` multiplies the largest sample that each stage takes, within `calls`."""
        self.space, self.purpose, self.effort = space, purpose, effort
        self.points = calls / space.price
        self.mixture: Mixture | None = None
        self.reached = False
        # A rough probability, the scatter of one point of the final density, and the chains' estimate.
        self.probability = self.scatter = 0.0
        self.by_chains: Mean | None = None
        self._centres: list[Array] = []
        self._fitted: list[Component] = []
        self._shell: list[Component] = []
        before = space.run.points
        with space.searching(0.7 * calls):
            self._explore(margin)
        if self._centres or self._fitted:
            self.reached = True
            parts = [Component(1.0, centre) for centre in self._centres]
            parts += [replace(c, weight=0.5 + c.weight) for c in self._fitted]
            self.mixture = Mixture(parts + [replace(c, weight=len(parts)) for c in self._shell])
            self.probability = max([self.probability, *(_tail(length(c)) for c in self._centres)])
            self.scatter = 3 * self.probability
            with space.searching(calls - (space.run.points - before) * space.price):
                self._refine()

    def density(self) -> Mixture:
        plain = Mixture.normal(self.space.size)
        if self.mixture is None:
            return plain
        return Mixture.of([(DEFENSIVE, plain), (1 - DEFENSIVE, self.mixture.guarded())])

    def _explore(self, margin: Value) -> None:
        space = self.space
        count = int(
            np.clip(
                self.points / 25,
                min(16, self.points / 3),
                self.effort * (1000 + 10 * min(space.size, 200)),
            )
        )
        start = Start.draw(space, margin, max(count, 1), self.purpose)
        self.surface = start.surface
        failed = start.margins <= 0
        self.reached = bool(failed.any())
        self.probability = float(failed.mean())
        smoothed = (failed.sum() + 0.5) / (len(failed) + 1)
        self.scatter = math.sqrt(smoothed * (1 - smoothed))
        if failed.mean() >= _COMMON:
            return
        affordable = space.allowance / space.price > 6 * count >= 600
        if affordable:
            self._climb(start)
        parts = [
            p for p in structure.leaves([start.surface.margin], ("min",)) if isinstance(p, Node)
        ]
        for part in parts[::-1][:_MOST_PARTS]:
            self._descend(
                Surface(space, part) if len(parts) > 1 else start.surface, np.zeros(space.size)
            )
            if (
                not affordable
                and self._centres
                and space.allowance < 0.3 * self.points * space.price
            ):
                break
        self._scout(start.z[:, failed], count)
        if not affordable and self._thin():
            # Refining would have nothing to go on, so the chains get its calls too.
            space.allowance += 0.25 * self.points * space.price
            self._climb(start)

    def _thin(self) -> bool:
        """Whether a standard normal density around the nearest design point would seldom hit failure."""
        if not self._centres:
            return True
        around = Mixture([Component(1.0, min(self._centres, key=length))])
        return bool(
            (
                self.surface.values(self.space.draw(around, 12, (*self.purpose, "thin"))[0]) <= 0
            ).sum()
            < 2
        )

    def _climb(self, start: Start) -> None:
        space = self.space
        # Leave calls for the other searches if failure proves hard to reach.
        reserve = 0.0 if len(start.margins) < 100 else 0.25 * space.allowance
        space.allowance -= reserve
        ascent = climb(
            start, 0.125 if len(start.margins) >= 100 else 0.25, self.purpose, strict=False
        )
        space.allowance += reserve
        if ascent.mean.value > 0:
            self.by_chains, self.probability = ascent.mean, ascent.mean.value
            support = ascent.failed.shape[1] / (1 + 2 * (len(ascent.steps) - 1))
            self._fitted = clusters(
                ascent.failed, max(support, min(2 * space.size + 3, ascent.failed.shape[1] / 2))
            )
            self._shell = shell(ascent.failed, support)

    def _descend(self, surface: Surface, start: Array) -> bool:
        """Add the design point reached from `start`, and tell whether it is a new one."""
        found = descend(surface, start, 0.3 if self.space.run.costly else 0.1, 20)
        if found.gap > 0.2 or any(length(found.z - centre) < 0.5 for centre in self._centres):
            return False
        self._centres.append(found.z)
        return True

    def _uncovered(self, z: Array) -> Array:
        """The points that lie well short of the tangent plane at every known design point."""
        for centre in self._centres:
            z = z[:, centre @ z < 0.95 * (centre @ centre) - 1.5]
        return z

    def _scout(self, failed: Array, count: int) -> None:
        space = self.space
        known = [self.probability, *(_tail(length(centre)) for centre in self._centres)]
        beta = math.sqrt(-2 * math.log(max(known))) if max(known) > 0 else None
        for scale in (
            (2.0, 3.0, 4.5) if beta is None else (max(1.3, beta / 2.4), max(1.6, beta / 1.7))
        ):
            if beta is not None or not failed.size:
                z = space.draw(Mixture.normal(space.size, scale), count, (*self.purpose, scale))[0]
                # A model need not hold far beyond where failure is known to lie.
                reach = 12.0 if beta is None else beta + 1.5
                z = np.clip(z, -reach, reach)
                failed = np.hstack([failed, z[:, self.surface.values(z) <= 0]])
        mirrored = 0
        for _ in range(_MOST_SCOUTED):
            # Symmetry is common, and its other side costs few calls to look at.
            for centre in self._centres[mirrored:_MOST_SCOUTED]:
                flips = 1 - 2 * np.eye(space.size)[:, np.argsort(-np.abs(centre))[:3]]
                images = self._uncovered(1.15 * np.column_stack([-centre, centre[:, None] * flips]))
                failed = np.hstack([failed, images[:, self.surface.values(images) <= 0]])
            mirrored = len(self._centres)
            failed = self._uncovered(failed)
            if not failed.size:
                return
            nearest = int(np.square(failed).sum(axis=0).argmin())
            scout, failed = failed[:, nearest], np.delete(failed, nearest, axis=1)
            scout = self._pulled_in(scout)
            if not self._descend(self.surface, scout) or self._uncovered(scout[:, None]).size:
                self._centres.append(self._relaxed(scout))

    def _pulled_in(self, z: Array) -> Array:
        """A failed point nearer the origin on the same ray."""
        safe, failing = 0.0, 1.0
        for _ in range(4):
            middle = 0.5 * (safe + failing)
            fails = self.surface.values(middle * z[:, None])[0] <= 0
            safe, failing = (safe, middle) if fails else (middle, failing)
        return failing * z

    def _relaxed(self, z: Array) -> Array:
        """A failed point with as many of its scores as possible set to zero or halved."""
        if self.space.allowance < 20 * len(z) * self.space.price or len(z) > 200:
            return z
        for _ in range(3):
            for share in (0.0, 0.5):
                trials = z[:, None] * (1 - (1 - share) * np.eye(len(z)))
                free = self.surface.values(trials) <= 0
                for chosen in (free, free & (np.abs(z) >= np.abs(z * free).max())):
                    trial = np.where(chosen, share * z, z)
                    if chosen.any() and self.surface.values(trial[:, None])[0] <= 0:
                        z = trial
                        break
        return z

    def _refine(self) -> None:
        space = self.space
        left = space.allowance / space.price
        rounds = 3 if left >= 1500 else 2 if left >= 160 else 1
        count = int(min(left / rounds, self.effort * (1500 + 60 * min(space.size, 200))))
        if count < 10:
            return
        pool: list[tuple[Array, Array]] = []
        estimates = []
        for number in range(rounds):
            assert self.mixture is not None
            z, weights = space.draw(self.density(), count, (*self.purpose, number))
            failed = self.surface.values(z) <= 0
            # Scaled, so that the fourth powers of tiny weights do not underflow.
            unit = float(weights[failed].max(initial=0.0))
            if not unit:
                continue
            rough = means.of_values(
                [float(((weights[failed] / unit) ** k).sum()) for k in (1, 2, 3, 4)], count
            )
            estimates.append(rough.value * unit)
            self.probability, self.scatter = (
                sum(estimates) / len(estimates),
                rough.error * unit * math.sqrt(count),
            )
            # A round counts by its effective size, and no one point may decide a fit.
            capped = np.minimum(weights[failed], weights[failed].mean() * math.sqrt(failed.sum()))
            pool.append((z[:, failed], capped / capped.sum() * effective_size(capped)))
            self.mixture = self._refitted(*(np.hstack(parts) for parts in zip(*pool, strict=True)))

    def _refitted(self, z: Array, weights: Array) -> Mixture:
        assert self.mixture is not None
        kept = []
        for old, shares in zip(self.mixture.components, self.mixture.shares(z), strict=True):
            own = weights * shares
            found = float(own.sum() / weights.sum())
            # A region that had few hits this time keeps a place if its distance says that it may matter.
            possible = 0.1 * _tail(length(old.mean) - (0.5 if old.axes else 0.0)) / self.probability
            if max(found, possible) >= _NEGLIGIBLE:
                floor = (
                    0.2
                    / len(self.mixture.components)
                    * (1 if max(found, possible) > 0.003 else 0.3)
                )
                support = min(effective_size(own), float(shares.sum()))
                kept.append(replace(fit(z, own, old, support), weight=found + floor))
        return Mixture(kept)
