"""Subset simulation: reach a rare failure through a sequence of less rare levels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..checks import Array
from ..engine.means import Mean
from ..graph import structure
from ..graph.nodes import Node, Value, substitute
from ..graph.program import Program
from .mixture import Mixture
from .space import Exhausted, LimitSurface, NormalSpace

# Levels that have got this far down without failure are not going to reach it.
_SMALLEST_PROBABILITY = 1e-30
# The parts of a margin that are scaled alike. More would take too much memory.
_MOST_SCALED = 500


@dataclass
class FirstLevel:
    """A plain sample, and a surface whose parts are scaled alike by their scatter in that sample.

    Without the scaling, the part with the smallest units would draw every chain to itself.
    """

    surface: LimitSurface
    z: Array
    margins: Array
    raw: Array

    @classmethod
    def draw(
        cls, space: NormalSpace, margin: Value, count: int, purpose: Sequence[object]
    ) -> FirstLevel:
        z = space.draw(Mixture.normal(space.size), count, (*purpose, "start"))[0]
        parts = [part for part in structure.leaves([margin]) if isinstance(part, Node)]
        parts = parts if 1 < len(parts) <= _MOST_SCALED else []
        *values, margins, raw = space.evaluate(
            Program.keeping([*parts, margin, space.outcome.raw]), z
        )
        if parts:
            scales = [_scatter(row) for row in values]
            stand_ins = [Node("input", (), k) for k in range(len(parts))]
            pairs = list(zip(parts, stand_ins, scales, strict=True))
            (alone,) = substitute([margin], {part: x / scale for part, x, scale in pairs})
            margins = Program.keeping([alone]).evaluate(values)[0]
            (margin,) = substitute([margin], {part: part / scale for part, _, scale in pairs})
        return cls(
            LimitSurface(space, margin), z, np.where(np.isnan(margins), -np.inf, margins), raw
        )


def _scatter(values: Array) -> float:
    finite = np.sort(values[np.isfinite(values)][:2000])
    if not len(finite):
        return 1.0
    return (
        float(finite[len(finite) * 5 // 6] - finite[len(finite) // 6])
        or abs(float(finite[0]))
        or 1.0
    )


@dataclass
class LevelsRun:
    """Where a run of levels ended."""

    # The failed points of the last level, as columns.
    failed: Array
    mean: Mean
    # The conditional probability of each level, and the probability of the last one entered.
    steps: list[float] = field(default_factory=list)
    reached: float = 1.0


def run_levels(start: FirstLevel, p0: float, purpose: Sequence[object], strict: bool) -> LevelsRun:
    """Run levels until failure is reached, nothing improves, or the calls are used up.

    A `strict` run is an estimate of its own, and treats NaN as the run's options say.
    """
    surface, space, run = start.surface, start.surface.space, start.surface.space.run
    states, count = np.vstack([start.z, start.margins]), len(start.margins)
    if strict:
        bad = np.isnan(start.raw)
        _report(space, int(bad.sum()), start.z[:, bad.argmax()])
    length = max(2, round(1 / p0))
    chains = max(1, count // length)
    random = run.generator(*purpose, space.band, "choice")
    # For each point, the plain point that it descends from and its chain.
    roots = families = np.arange(count)
    steps: list[float] = []
    probability, factor, within, previous = 1.0, 0.6, 0.0, math.inf
    while True:
        margins = states[-1]
        rank = min(max(round(p0 * len(margins)), 1), len(margins) - 1)
        threshold = _threshold(margins, rank, previous)
        if threshold is None or threshold <= 0 or probability < _SMALLEST_PROBABILITY:
            break
        inside = np.flatnonzero(margins <= threshold)
        try:
            space.spend(chains * (length - 1))
        except Exhausted:
            break
        steps.append(len(inside) / len(margins))
        probability, previous = probability * steps[-1], threshold
        within += _lumpiness(families, inside)
        # Each point inside starts a chain equally often, but for a random remainder.
        picks = np.resize(random.permutation(inside), chains)
        spreads = (
            np.clip(states[:-1, inside].std(axis=1), 1e-6, 1.0)
            if len(inside) >= (50 if strict else 8)
            else np.ones(space.size)
        )
        # This lets go of the last level before the next takes its memory.
        states, margins = np.ascontiguousarray(states[:, picks]), margins.copy()
        states, factor, nans, where = _core.walk_chains(
            surface.program.tape,
            states,
            run.key(*purpose, space.band, len(steps)),
            threshold,
            (length, False),
            (spreads.tolist(), [], factor),
            run.evaluator.threads_for(surface.program)
            if chains * length * space.size > 50_000
            else 1,
        )
        run.evaluator.advance(chains * (length - 1))
        if strict:
            _report(space, nans, where)
        roots, families = np.repeat(roots[picks], length), np.repeat(np.arange(chains), length)
    failed = np.flatnonzero(states[-1] <= 0)
    if not len(failed):
        # Failure lies within the last level, whose probability is itself only estimated.
        trials = count if not steps else 1 / probability
        return LevelsRun(states[:-1, :0], Mean(0.0, 0.0, trials=trials), steps, probability)
    value = probability * len(failed) / states.shape[1]
    within += _lumpiness(families, failed)
    shares = np.bincount(roots[failed], minlength=count) / len(failed)
    overall, fourth = float(np.square(shares).sum()), float((shares**4).sum())
    variance = value**2 * max(overall - 1 / count, within)
    mean = Mean(
        value, variance, dof=max(2 * overall**2 / fourth, 2.0), support=1 / overall, trials=count
    )
    if not steps:
        mean = Mean(
            value, value * (1 - value) / count, support=len(failed), trials=count, binomial=True
        )
    return LevelsRun(
        states[:-1, failed], mean, [*steps, len(failed) / states.shape[1]], probability
    )


def _threshold(margins: Array, rank: int, previous: float) -> float | None:
    """The margin that `rank` points lie at or below. On a plateau, the next one down, if any."""
    threshold = float(np.partition(margins, max(rank - 1, 0))[max(rank - 1, 0)])
    if threshold > 0 and (threshold >= previous or threshold >= margins.max()):
        lower = margins[margins < threshold]
        return float(lower.max()) if len(lower) else None
    return threshold


def _lumpiness(families: NDArray[np.intp], inside: NDArray[np.intp]) -> float:
    """The squared cov of the share of points inside, with each family as one independent draw."""
    expected = np.bincount(families) / len(families)
    found = np.bincount(families[inside], minlength=len(expected)) / len(inside)
    return float(np.square(found - expected).sum())


def _report(space: NormalSpace, nans: int, z: Sequence[float] | Array) -> None:
    if nans and space.run.on_nan == "raise":
        raise space.undefined(z)
    space.run.nans += nans
