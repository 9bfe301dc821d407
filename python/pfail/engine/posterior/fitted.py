"""Observations that no exact change of scores settles: the most that their likelihood can be, and a
normal density near the updated one, if plain points would seldom be accepted."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...graph.structure import slopes_at
from .blocks import Block, is_surprising
from .linear import NormalMove, normal_update


class Fitting(NamedTuple):
    # The points of a pilot sample, with more for each direction that is fitted, within a limit on scores.
    points: int = 4000
    points_per_axis: int = 100
    most_scores: int = 10**7
    # No plain point has a score beyond this.
    reach: float = 9.0
    # A ceiling that is not proven lies this factor above the largest likelihood found. A proven one is
    # preferred unless it lies further above than the second factor.
    headroom: float = 4.0
    loosest_proof: float = 30.0
    # Up to this many variables, the fit starts from their own density, which keeps several peaks in
    # view. With more than the second number, it keeps to the directions in which observations change.
    few_variables: int = 4
    many_variables: int = 30
    # Each round is weighted only so far that this share of its points stays effective.
    effective_share: float = 0.2
    most_rounds: int = 60
    # A fitted density is widened by the first of these factors at which enough points are accepted.
    widenings: tuple[float, ...] = (2.0, 1.5, 1.25, 1.1, 1.0)
    enough_accepted: float = 0.15
    # The share of the updated probability that may lie above the ceiling, and so has weights above 1.
    above_ceiling: float = 0.02


FITTING = Fitting()


class Rest(NamedTuple):
    log_ceiling: float
    is_proven: bool
    # The logarithm of about the share of points that would be accepted if the model were true.
    log_usual: float
    is_unlikely: bool = False
    move: NormalMove | None = None


class _Sample(NamedTuple):
    """Points along a move's axes, the logarithms of their weights, and their conditions' margins."""

    along: Array
    logs: Array
    margins: Array

    @property
    def held(self) -> Array:
        return np.where(self.margins <= 0, self.logs, -np.inf)


def rest_of(block: Block, enough: float, may_move: bool) -> Rest:
    """With `may_move`, the scores are moved if less than the share `enough` of them is accepted."""
    evidence, size = block.evidence, len(block.labels)
    box = [(-FITTING.reach, FITTING.reach)] * size
    proven = block.program([evidence.log_chance]).tape.enclose(box)[0][1]
    if block.is_costly:
        usual = math.log(0.006) * len(evidence.readings)
        return Rest(min(proven, 0.0), proven <= 1e-9, usual)
    with np.errstate(all="ignore"):
        z = _noise(size, 0, 0)
        logs, margins = _defined(*block.likelihood(z))
        if may_move and size and np.exp(logs - proven)[margins <= 0].sum() < enough * len(logs):
            own = _Sample(z, logs, margins)
            if _ceiling(own.held)[1] < enough or _effective(own.held) < 0.5 * enough * len(logs):
                return _moved(block) or _unmoved(block, z, logs, proven)
        return _unmoved(block, z, logs, proven)


def centred(block: Block) -> Rest | None:
    """With the mean and covariance of the updated scores, where those can be fitted."""
    if block.is_costly or not block.labels:
        return None
    with np.errstate(all="ignore"):
        return _moved(block, widenings=(1.0,))


def _noise(size: int, axes: int, number: int) -> Array:
    count = min(
        FITTING.points + FITTING.points_per_axis * axes, FITTING.most_scores // max(size, 1)
    )
    return np.random.default_rng(number).standard_normal((size, max(count, 1000)))


def _defined(logs: Array, margins: Array) -> tuple[Array, Array]:
    return np.where(np.isfinite(logs), logs, -np.inf), np.where(np.isnan(margins), np.inf, margins)


def _unmoved(block: Block, z: Array, logs: Array, proven: float) -> Rest:
    evidence, best = block.evidence, float(logs.max())
    if proven - best > math.log(FITTING.loosest_proof) and len(z):
        best = max(best, _highest(block, z[:, logs.argmax()]))
    is_proven = proven - best <= math.log(FITTING.loosest_proof) or best == -math.inf
    ceiling = proven if is_proven else best + math.log(FITTING.headroom)
    usual = 0.0
    if evidence.readings:
        errors = block.evaluate(block.program(term.error for term in evidence.readings), z)
        spreads = np.nan_to_num(np.ptp(np.nanquantile(errors, [0.16, 0.84], axis=1), axis=0) / 2)
        # The misfits of many readings add up to a sum that scatters too.
        usual = float(np.log(0.6 / np.hypot(1, spreads)).sum()) - 3 * math.sqrt(len(spreads) - 1)
    if evidence.chances:
        usual += min(best - ceiling, 0.0) - math.log(len(evidence.chances)) * len(z) / 2
    return Rest(0.0 if ceiling == math.inf else ceiling, is_proven and ceiling < math.inf, usual)


def _highest(block: Block, start: Array) -> float:
    from scipy.optimize import minimize

    def misfit(z: Array) -> tuple[float, Array]:
        value, slopes = slopes_at(lambda x: -block.likelihood(x)[0][None], z, 1e-7)
        is_sound = np.isfinite(slopes).all()
        return (float(value[0]), slopes[0]) if is_sound else (1e300, np.zeros_like(z))

    box = [(-FITTING.reach, FITTING.reach)] * len(start)
    found = minimize(misfit, start, jac=True, bounds=box, options={"maxiter": 200})
    return -float(found.fun) if found.fun < 1e300 else -math.inf


def _effective(logs: Array) -> float:
    weights = np.exp(logs - logs.max())
    return float(np.nan_to_num(weights.sum() ** 2 / np.square(weights).sum()))


def _ceiling(logs: Array) -> tuple[float, float]:
    """The logarithm of a ceiling for these weights, and the share of the points that it accepts."""
    if (top := logs.max()) == -np.inf:
        return -math.inf, 0.0
    weights = np.sort(np.exp(logs - top))[::-1]
    excess = weights.cumsum() - weights * np.arange(1, len(weights) + 1)
    level = weights[np.searchsorted(excess, FITTING.above_ceiling * weights.sum(), "right") - 1]
    return top + math.log(level), float(np.minimum(weights / level, 1.0).mean())


def _sampled(block: Block, move: NormalMove, number: int) -> _Sample:
    y = _noise(len(block.labels), len(move.axes), number)
    before = move.axes @ y
    along = move.means[:, None] + move.stds[:, None] * before
    logs, margins = _defined(*block.likelihood(y + move.axes.T @ (along - before)))
    ratios = 0.5 * (before**2 - along**2).sum(axis=0) + np.log(move.stds).sum()
    return _Sample(along, logs + ratios, margins)


def _moved(block: Block, widenings: tuple[float, ...] = FITTING.widenings) -> Rest | None:
    """None if no point that agrees with the observations is found."""
    move = _first_guess(block)
    for number in range(1, FITTING.most_rounds):
        move, is_settled = _matched(move, _sampled(block, move, number))
        if is_settled:
            break
    trials = []
    for factor in widenings:
        stds = np.maximum(np.minimum(factor * move.stds, 1.0), move.stds)
        wider = NormalMove(move.labels, move.axes, move.means, stds, False)
        trials.append((*_ceiling(_sampled(block, wider, 0).held), wider))
        if trials[-1][1] >= FITTING.enough_accepted:
            break
    ceiling, accepted, wider = max(trials, key=lambda trial: trial[1])
    if not accepted:
        return None
    is_unlikely = is_surprising(float(move.means @ move.means), len(move.means))
    if readings := block.evidence.readings:
        centre = (move.means @ move.axes)[:, None]
        errors = block.evaluate(block.program(term.error for term in readings), centre)
        # Between two peaks, or inside a curved ridge, the centre itself fits badly.
        is_compact = accepted >= FITTING.enough_accepted
        is_unlikely |= is_compact and is_surprising(float(np.square(errors).sum()), len(readings))
    return Rest(ceiling, False, -math.inf, is_unlikely, wider)


def _first_guess(block: Block) -> NormalMove:
    """With many variables, from the likeliest point given the measurements (Gauss and Newton)."""
    evidence, size = block.evidence, len(block.labels)
    z, axes, stds = np.zeros(size), np.empty((0, size)), np.empty(0)
    if evidence.readings and size > FITTING.few_variables:
        errors_at = partial(block.evaluate, block.program(t.error for t in evidence.readings))
        for _ in range(FITTING.most_rounds):
            errors, slopes = slopes_at(errors_at, z, 1e-6)
            if not np.isfinite(slopes).all():
                break
            axes, means, stds, _ = normal_update(errors - slopes @ z, slopes)
            trials = z[:, None] + np.outer(means @ axes - z, 0.5 ** np.arange(12))
            misfits = np.square(errors_at(trials)).sum(axis=0) + np.square(trials).sum(axis=0)
            if not np.nanmin(np.append(misfits, np.inf)) < errors @ errors + z @ z - 1e-4:
                break
            z = trials[:, np.nanargmin(misfits)]
    others = np.eye(size)
    if size > FITTING.many_variables:
        values = [*evidence.conditions, evidence.log_chance, *evidence.chances]
        others = slopes_at(partial(block.evaluate, block.program(values)), z, 1e-4)[1]
        others = np.nan_to_num(others / np.linalg.norm(others, axis=1, keepdims=True))
    _, sizes, more = np.linalg.svd(others - others @ axes.T @ axes, full_matrices=False)
    axes = np.vstack([axes, more[sizes > 1e-6]])
    stds = np.append(stds, np.ones(len(axes) - len(stds)))
    return NormalMove(block.labels, axes, axes @ z, stds, False)


def _matched(move: NormalMove, sample: _Sample) -> tuple[NormalMove, bool]:
    """A step toward the mean and covariance of the updated density, and whether it got there."""
    count, size = len(sample.logs), len(move.axes)
    if not size or _effective(sample.held) >= 0.6 * count:
        return move, True
    level = max(float(np.sort(sample.margins)[int(2 * FITTING.effective_share * count)]), 0.0)
    logs, power = np.where(sample.margins <= level, sample.logs, -np.inf), 1.0
    if logs.max() == -np.inf:
        return move, True
    wanted = min(FITTING.effective_share * count, 0.5 * np.isfinite(logs).sum())
    while _effective(power * logs) < wanted:
        power *= 0.8
    weights = np.exp(power * (logs - logs.max()))
    means = sample.along @ weights / weights.sum()
    is_settled = power == 1 and not level
    # Too few points for a covariance would only add noise to it.
    if _effective(power * logs) < 10 * size:
        return NormalMove(move.labels, move.axes, means, move.stds, False), is_settled
    spread = (sample.along - means[:, None]) * np.sqrt(weights / weights.sum())
    turns, stds, _ = np.linalg.svd(spread, full_matrices=False)
    stds = np.maximum(stds, 1e-12)
    return NormalMove(move.labels, turns.T @ move.axes, means @ turns, stds, False), is_settled
