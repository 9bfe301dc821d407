"""How much of the failure probability the surrogates leave undecided, and where.

Some dozens of models are drawn that agree with the calls so far, each a whole function. The rest of
the graph is worked out exactly for each, on one weighted sample. Their probabilities scatter as the
true one may. Their median also holds what the surrogate's own prediction leaves out: noise and kinks
make more points fail than they save.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array, Mask
from ..engine.run import Run
from ..graph.nodes import Node, Value, apply, call, column, dependents, fold, substitute, walk
from ..graph.program import Program
from ..problem.outline import Function
from ..problem.quantities import SYSTEM, Failure
from ..search.density import ImportanceDensity, spaced_times
from ..search.mixture import Component, Mixture, clusters
from ..search.space import NormalSpace
from ..search.subset_levels import FirstLevel, run_levels
from .fits import Fit, ValueFit
from .response import Response
from .training import Training

# The models that are drawn, in mirrored pairs, and the points at which their errors are drawn exactly.
_MODELS, _ANCHORS = 64, 160
# The size of a fit's errors is itself in doubt, by this factor's logarithm as a standard deviation.
_SIZE_DOUBT = 0.15
# The standard error is this multiple of the models' scatter, since no surrogate's form is quite right.
# Besides, this share of the median's distance from the prediction is in doubt.
_CAUTION, _OF_CORRECTION = 1.3, 0.4
# Moves of all predictions at once, in standard deviations, with the chance that a point is misjudged
# if it first changes there. These reach farther into the tails than some dozens of models do.
_MOVES, _CHANCES = (1.0, 2.0, 3.5), np.array([0.1, 0.02, 0.001])
# What changes under such a move, times this, is the standard error if all errors go together.
_AS_ERROR = np.array([1.0, 0.5, 0.1])
# The share of that which holds for a fit whose misses are patchy.
_OF_TOGETHER = 0.6
# Chains of this many points a level follow the margin under the least favourable of these moves.
_CHAIN_POINTS, _CHAIN_MOVE = 480, 2.5
# An output matters if its error alone, at the largest move, changes this share of some probability.
_MATTERS = 1e-3
# No real call is made with a score beyond this.
FARTHEST = 8.0
_CANDIDATES, _OPEN = 300, 100


def _patterns(fits: int) -> Array:
    """Rows of signs in which every two fits move both together and against each other."""
    bits = np.arange(fits) >> np.arange((fits - 1).bit_length() + 1)[:, None]
    signs = 1.0 - 2.0 * (bits & 1)
    return np.vstack([signs, -signs])


class _Site(NamedTuple):
    """One use of a fit in the graph. `error` is the node that is added to its prediction there."""

    fit: Fit
    inputs: Sequence[Value]
    error: Node


class Doubt:
    """A weighted sample over the failure regions of the surrogates, and over those that they may have.

    Each renewed load keeps one value through the life here. That leaves relative errors as they are.
    """

    def __init__(
        self, run: Run, training: Training, density: ImportanceDensity, points: int, number: int
    ) -> None:
        self._owners = {fit: response for response in training.responses for fit in response.fits}
        self._shifts = {fit: Node("input") for fit in self._owners}
        self._sites: list[_Site] = []
        self._purpose, self._random = ("doubt", number), run.generator("doubt", number)

        def moved(formula: Function, arguments: Mapping[str, Value]) -> Value:
            return training.response(formula).graph(list(arguments.values()), self._error_of)

        self.space = space = NormalSpace(run.on_surrogate(moved), holds_loads=True)
        self.events = list(space.outcome.events)
        z, weights = space.draw(self._mixture(density), points, self._purpose)
        near = np.abs(z).max(axis=0) < FARTHEST + 4
        self.z, self.weights = z[:, near], weights[near] / points
        self._cut([apply("nan_to", g, -math.inf) for g in space.outcome.events.values()])
        margins = self._margins(0.0)
        # By event and point.
        self.failed = margins <= 0
        self._weigh(self._errors(margins))

    def _widening(self, fit: Fit) -> float:
        return self._owners[fit].widening if isinstance(fit, ValueFit) else 1.0

    def _error_of(self, fit: Fit, inputs: Sequence[Value]) -> Node:
        error = Node("mul", (call(fit, *inputs), self._shifts[fit]))
        self._sites.append(_Site(fit, inputs, error))
        return error

    def _moved(self, margin: Value, move: float) -> list[Value]:
        """The margin under each pattern of this move."""
        sizes = np.array([move * self._widening(fit) for fit in self._shifts])
        return [
            substitute([margin], dict(zip(self._shifts.values(), signs, strict=True)))[0]
            for signs in (sizes * _patterns(len(sizes))).tolist()
        ]

    def _mixture(self, density: ImportanceDensity) -> Mixture:
        space, events, found = self.space, self.space.outcome.events, list[Component]()
        # Chains keep the model's own margin beside theirs, and that must not depend on a move.
        (space.outcome.raw,) = self._predicted([apply("nan_to", space.outcome.raw, -math.inf)])
        for key in (SYSTEM, *spaced_times(events, 3)):
            worst = fold("min", self._moved(apply("nan_to", events[key], -math.inf), _CHAIN_MOVE))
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
        parts = [(0.6, density.mixture), (0.15, Mixture.normal(space.size, scale))]
        return Mixture.of([*parts, *([(0.25, Mixture(found))] if found else [])])

    def _predicted(self, values: Sequence[Value]) -> list[Value]:
        return substitute(values, {site.error: 0.0 for site in self._sites})

    def _cut(self, margins: Sequence[Value]) -> None:
        """Work out once all that does not depend on the errors, and compile the rest."""
        errors = [site.error for site in self._sites]
        moving = dependents(margins, errors)
        later = (node for node in walk(margins, set(errors)) if node in moving)
        read = (*margins, *(arg for node in later for arg in node.args))
        fixed = [x for x in dict.fromkeys(read) if isinstance(x, Node) and x not in moving]
        places = {node: column(k) for k, node in enumerate([*errors, *fixed])}
        self._program = Program.keeping(substitute(margins, places))
        known = Program.keeping([*[0.0] * len(errors), *fixed, 0.0]).evaluate(self.z)
        self._columns = known

    def _margins(self, errors: Array | float) -> Array:
        """By event and point, for these errors by site and point."""
        self._columns[: len(self._sites)] = errors
        return self._program.evaluate(self._columns)

    def _errors(self, margins: Array) -> Array:
        """By model, site and point. The last model is a move of one standard deviation."""
        random, count = self._random, len(self.weights)
        sizes = np.exp(_SIZE_DOUBT * random.standard_normal((_MODELS // 2, 1)))
        inputs = self._predicted([x for site in self._sites for x in site.inputs])
        rows = np.nan_to_num(Program.keeping([*inputs, 0.0]).evaluate(self.z))
        ends = np.cumsum([len(site.inputs) for site in self._sites])
        points = [own.T for own in np.split(rows, ends)]
        # The anchors lie where errors decide: among the points that are nearest to changing sides.
        ranks = np.argsort(np.argsort(np.abs(margins), axis=1), axis=1).min(axis=0)
        usual = np.median(self.weights[self.failed.any(axis=0)]) if self.failed.any() else 1.0
        chances = np.minimum(self.weights, 10 * usual) * np.exp(-8.0 * ranks / count) + 1e-300
        found = np.empty((_MODELS // 2 + 1, len(self._sites), count))
        for fit in self._shifts:
            own = [k for k, site in enumerate(self._sites) if site.fit is fit]
            if not own:
                continue
            # The checks of a life mostly give a model the same inputs.
            distinct = {points[k].tobytes(): k for k in own}
            x = np.stack([points[k] for k in distinct.values()])
            picks = random.choice(count, _ANCHORS, replace=False, p=chances / chances.sum())
            anchors = x[random.integers(len(x), size=_ANCHORS), picks]
            normals = random.standard_normal((_ANCHORS, _MODELS // 2))
            alone = random.standard_normal((_MODELS // 2, 1, count))
            with np.errstate(all="ignore"):
                shared, rest, std = fit.process.errors(np.concatenate(x), anchors, normals)
            shape = (-1, len(x), count)
            drawn = (shared.reshape(shape) + alone * rest.reshape(shape)) * sizes[:, None]
            errors = np.concatenate([drawn, std.reshape(shape)]) * self._widening(fit)
            places = [[*distinct].index(points[k].tobytes()) for k in own]
            found[:, own] = np.nan_to_num(errors[:, places])
        return found

    def _weighed(self, points: Array | Mask) -> Array:
        """Not by BLAS, whose rounding depends on its threads and on where the arrays lie."""
        return np.asarray((points * self.weights).sum(axis=-1))

    def _weigh(self, errors: Array) -> None:
        *models, std = errors
        outcomes = [self._margins(sign * own) <= 0 for own in models for sign in (1, -1)]
        drawn = np.array([self._weighed(failed) for failed in outcomes])
        self._quantiles = np.quantile(drawn, [0.025, 0.16, 0.5, 0.84, 0.975], axis=0).T
        self._means, self._own = np.mean(drawn, axis=0), self._weighed(self.failed)

        def changed(signs: Array) -> Array:
            return np.asarray((self._margins(signs[:, None] * std) <= 0) != self.failed)

        fits = np.array([[*self._shifts].index(site.fit) for site in self._sites], dtype=int)
        patterns = _patterns(len(self._shifts))[:, fits]
        by_move = [np.any([changed(move * own) for own in patterns], axis=0) for move in _MOVES]
        moved = np.logical_or.accumulate(by_move)
        self._together = (0.5 * self._weighed(moved) * _AS_ERROR[:, None]).max(axis=0)
        # Errors count as shares of a model's own probability, or a few wild models would decide all.
        middle = self._quantiles[:, 2]
        parts = np.divide(
            middle, drawn, out=np.ones_like(drawn), where=(drawn > middle) & (middle > 0)
        )
        shares = (
            sum(own[:, None] * failed for own, failed in zip(parts, outcomes, strict=True))
            / parts.sum(axis=0)[:, None]
        )
        # By event and point, how much the point's outcome is in doubt.
        self._chances = shares * np.abs(1 - shares) + (moved * _CHANCES[:, None, None]).max(axis=0)
        # By fit and point, whether that fit's error alone can change any outcome.
        self._reach = {fit: moved[-1].any(axis=0) for fit in self._shifts}
        for number, fit in enumerate(self._shifts if len(self._shifts) > 1 else ()):
            alone = (changed(sign * _MOVES[-1] * (fits == number)) for sign in (1, -1))
            self._reach[fit] = np.any([*alone], axis=(0, 1))

    def mark_what_matters(self) -> None:
        stakes = self.stakes(self.events)
        at_stake: dict[Response, float] = dict.fromkeys(self._owners.values(), 0.0)
        for fit, response in self._owners.items():
            at_stake[response] += float(stakes @ self._reach[fit])
        for response, stake in at_stake.items():
            response.matters = (
                len(at_stake) == 1 or not stakes.any() or stake > _MATTERS * stakes.sum()
            )

    def predicted(self, key: Failure) -> float:
        """The probability by the surrogates' own predictions."""
        return float(self._own[self.events.index(key)])

    def probability(self, key: Failure) -> float:
        row = self.events.index(key)
        return float(self._quantiles[row, 2] or self._means[row])

    def error(self, key: Failure) -> float:
        """The standard error that the surrogates add to an event's probability."""
        row = self.events.index(key)
        lowest, low, middle, high, highest = self._quantiles[row]
        scatter = max((high - low) / 2, (highest - lowest) / 4, self._means[row] - middle)
        correction = _OF_CORRECTION * (self.probability(key) - self.predicted(key))
        patchiness = max(
            (own.patchiness for own in self._owners.values() if own.matters), default=0.0
        )
        together = _OF_TOGETHER * patchiness * float(self._together[row])
        return max(math.hypot(_CAUTION * scatter, correction), together)

    def cov(self, key: Failure) -> float:
        return _share(self.error(key), self.probability(key))

    def widest_cov(self, key: Failure) -> float:
        """What it would be if all the errors went together."""
        together = _share(float(self._together[self.events.index(key)]), self.probability(key))
        return max(together, self.cov(key))

    @property
    def times(self) -> list[Failure]:
        """The system's failure by each time, the earliest first."""
        return self.space.run.problem.curve

    def stakes(self, keys: Sequence[Failure]) -> Array:
        """For each point, the share of these events' probabilities that it may be misjudging."""
        total, callable_ = np.zeros(len(self.weights)), np.abs(self.z).max(axis=0) < FARTHEST
        for key in keys:
            at_stake = self._chances[self.events.index(key)] * self.weights * callable_
            total += at_stake / (self.probability(key) + at_stake.sum() or 1.0)
        return total

    def candidates(
        self, stakes: Array, random: np.random.Generator
    ) -> tuple[Array, dict[Fit, Array]]:
        """Doubtful points, and for each fit that matters, how much each point stands for."""
        counts = random.multinomial(_CANDIDATES, stakes / stakes.sum())
        # A call where the outcome is most open may tell most, though little is at stake at that point.
        openness = np.square(self._chances.max(axis=0)) * (stakes > 0)
        picks = np.flatnonzero(counts + random.multinomial(_OPEN, openness / openness.sum()))
        # Where only several errors together change an outcome, each has a part in that.
        shared = ~np.any([*self._reach.values()], axis=0)
        own = {fit: counts[picks] * (reach | shared)[picks] for fit, reach in self._reach.items()}
        return self.z[:, picks], {fit: x.astype(float) for fit, x in own.items() if x.any()}

    def weakest_checks(self, key: Failure) -> Array:
        """For each point, the number of the check at which its predicted margin is least."""
        checks = self.space.outcome.checks
        end = math.inf if key.end is None else key.end
        margins = [check.margins[key.mode] for check in checks if check.step.time <= end]
        values = Program.keeping(self._predicted(margins[::-1])).evaluate(self.z)
        return np.asarray(len(margins) - 1 - np.nan_to_num(values, nan=-math.inf).argmin(axis=0))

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


def _share(error: float, probability: float) -> float:
    return error / probability if probability else math.inf if error else 0.0


def _index(probability: float) -> float:
    return -_core.scalar("probit", min(max(probability, 1e-15), 0.1))
