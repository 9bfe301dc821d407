"""How much of the failure probability the surrogates leave undecided, and where.

Every prediction is moved up and down by some of its standard deviations, and the rest of the graph
is worked out exactly. Points whose outcome then changes are doubtful. Moving all predictions at once
takes their errors as fully correlated, which errs on the safe side.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import _core
from ..checks import Array
from ..engine.run import Run
from ..graph.nodes import Node, Value, apply, fold, substitute
from ..graph.program import Program
from ..problem.outline import Function
from ..problem.quantities import SYSTEM, Failure
from ..search.density import ImportanceDensity, spaced_times
from ..search.mixture import Component, Mixture, clusters
from ..search.space import NormalSpace
from ..search.subset_levels import FirstLevel, run_levels
from .training import Training

# The moves, in standard deviations, and the chance that a point is misjudged if it first changes there.
_MOVES = np.array([0.5, 1.0, 2.0, 3.5])
_CHANCES = np.array([0.4, 0.23, 0.07, 0.005])
# What changes under a move, times this, is taken as a standard error if no other move shows more.
_AS_ERROR = np.array([0.0, 1.0, 0.5, 0.1])
# Chains of this many points a level follow the margin under the least favourable of these moves.
_CHAIN_POINTS, _CHAIN_MOVE = 480, 2.5
# No real call is made with a score beyond this.
FARTHEST = 8.0
_CANDIDATES = 300


def _patterns(outputs: int) -> Array:
    """Rows of signs in which every two outputs move both together and against each other."""
    bits = np.arange(outputs) >> np.arange((outputs - 1).bit_length() + 1)[:, None]
    signs = 1.0 - 2.0 * (bits & 1)
    return np.vstack([signs, -signs])


class Doubt:
    """A weighted sample over the failure regions of the surrogates, and over those that they may have."""

    def __init__(
        self, run: Run, training: Training, density: ImportanceDensity, points: int, number: int
    ) -> None:
        shifts = {id(response): Node("input") for response in training.responses}

        def moved(formula: Function, arguments: Mapping[str, Value]) -> Value:
            response = training.response(formula)
            return response.graph(list(arguments.values()), shifts[id(response)])

        self.space = space = NormalSpace(run.on_surrogate(moved))
        self._shifts, self._purpose = list(shifts.values()), ("doubt", number)
        self.events = list(space.outcome.events)
        mixture = self._mixture(density)
        z, weights = space.draw(mixture, points, self._purpose)
        near = np.abs(z).max(axis=0) < FARTHEST + 4
        self.z, self.weights = z[:, near], weights[near] / points
        margins = list(space.outcome.events.values())
        versions = [self._versions(margins, move) for move in (0.0, *_MOVES.tolist())]
        program = Program.keeping(g for group in versions for version in group for g in version)
        shape = (len(versions), -1, len(margins), self.z.shape[1])
        failed = space.evaluate(program, self.z).reshape(shape) <= 0
        # By event and point; and whether the outcome has changed by each move.
        self.failed = failed[0, 0]
        self._changed = np.logical_or.accumulate((failed[1:] != self.failed).any(axis=1))

    def _versions(self, margins: Sequence[Value], move: float) -> list[list[Value]]:
        """The margins under each pattern of this move. For a search, NaN counts as failure."""
        defined = [apply("nan_to", margin, -math.inf) for margin in margins]
        return [
            substitute(defined, dict(zip(self._shifts, signs, strict=True)))
            for signs in (move * _patterns(len(self._shifts))).tolist()
        ]

    def _mixture(self, density: ImportanceDensity) -> Mixture:
        space, events, found = self.space, self.space.outcome.events, list[Component]()
        # Chains keep the model's own margin beside theirs, and that must not depend on a move.
        (space.outcome.raw,) = self._versions([space.outcome.raw], 0.0)[0]
        for key in (SYSTEM, *spaced_times(events, 3)):
            worst = fold("min", (g for (g,) in self._versions([events[key]], _CHAIN_MOVE)))
            purpose = (*self._purpose, key)
            start = FirstLevel.draw(space, worst, _CHAIN_POINTS, purpose)
            failed = run_levels(start, 0.125, purpose, strict=False).failed
            if failed.size:
                found += [
                    replace(part, scale=max(part.scale, 1.0), axes=())
                    for part in clusters(failed, failed.shape[1] / 4)
                ]
        self.index = _index(density.regions.known.probability if density.regions.mixture else 0.1)
        if not density.regions.reached:
            self.index = 5.0
        scale = math.sqrt(1 + self.index**2 / space.size)
        parts = [(0.5, density.mixture), (0.25, Mixture.normal(space.size, scale))]
        return Mixture.of([*parts, *([(0.25, Mixture(found))] if found else [])])

    def probability(self, key: Failure) -> float:
        return float(self.failed[self.events.index(key)] @ self.weights)

    def error(self, key: Failure) -> float:
        """The standard error that the surrogates add to an event's probability."""
        row = self.events.index(key)
        changed, failed = self._changed[:, row], self.failed[row]
        added, removed = ((changed & side) @ self.weights for side in (~failed, failed))
        return float((0.5 * (added + removed) * _AS_ERROR).max())

    def cov(self, key: Failure) -> float:
        error, probability = self.error(key), self.probability(key)
        return error / probability if probability else math.inf if error else 0.0

    @property
    def times(self) -> list[Failure]:
        """The system's failure by each time, the earliest first."""
        return self.space.run.problem.curve

    def stakes(self, keys: Sequence[Failure]) -> Array:
        """For each point, the share of these events' probabilities that it may be misjudging."""
        total = np.zeros(len(self.weights))
        for key in keys:
            chance = (self._changed[:, self.events.index(key)] * _CHANCES[:, None]).max(axis=0)
            at_stake = chance * self.weights * (np.abs(self.z).max(axis=0) < FARTHEST)
            total += at_stake / (self.probability(key) + at_stake.sum() or 1.0)
        return total

    def candidates(
        self, keys: Sequence[Failure], random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Doubtful points, and how much each stands for."""
        stakes = self.stakes(keys)
        if not stakes.any():
            return self.z[:, :0], stakes[:0]
        counts = random.multinomial(_CANDIDATES, stakes / stakes.sum())
        return self.z[:, counts > 0], counts[counts > 0].astype(float)

    def drawn(self, key: Failure, count: int, random: np.random.Generator) -> Array:
        """Test points, drawn without regard to doubt: most where failure is predicted, in proportion
        to its probability, and the rest from the safe points around."""
        failed = self.failed[self.events.index(key)]
        shares = [
            failed * self.weights,
            ~failed * np.minimum(self.weights, self.probability(key) / 300),
        ]
        chances = 1e-9 + sum(
            portion * share / (share.sum() or 1.0)
            for portion, share in zip((2, 1), shares, strict=True)
        )
        picks = random.choice(len(failed), count, replace=False, p=chances / np.sum(chances))
        return np.clip(self.z[:, picks], -FARTHEST, FARTHEST)


def _index(probability: float) -> float:
    return -_core.scalar("probit", min(max(probability, 1e-15), 0.1))


def most_telling(covariances: Sequence[Array], stakes: Array, count: int) -> list[int]:
    """The candidates whose values would remove most doubt from all of them, one after another."""
    matrices = [m / np.sqrt(np.outer(m.diagonal(), m.diagonal())) for m in covariances]
    picks: list[int] = []
    for _ in range(min(count, len(stakes))):
        gains = sum(stakes @ np.square(m) / np.maximum(m.diagonal(), 1e-9) for m in matrices)
        gains = np.where(np.isin(np.arange(len(stakes)), picks), -1.0, gains)
        best = int(np.argmax(gains))
        picks.append(best)
        matrices = [m - np.outer(m[best], m[best]) / max(m[best, best], 1e-9) for m in matrices]
    return picks
