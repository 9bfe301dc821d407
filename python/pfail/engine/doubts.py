"""Reasons to doubt an estimate, and what each does to convergence and to the verdict."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from .means import FEW, Mean
from .stopping import StoppingRule

# Weighted values have heavier tails than counts, and need more points behind them.
_FEW_WEIGHTED = 40
_FEW_DEGREES = 8


class Kind(Enum):
    # The run has converged, but a verdict must wait until this is dealt with.
    CAUTION = auto()
    # The number cannot be relied on, so there is neither convergence nor a verdict.
    UNSOUND = auto()
    # The run has not converged, but its interval is honest, and a verdict by it stands.
    MISSED_TARGET = auto()


class Doubts(dict[str, Kind]):
    """Sentences, in the order in which they arose."""

    def add(self, sentence: str, kind: Kind = Kind.CAUTION) -> None:
        self.setdefault(sentence, kind)

    @property
    def converged(self) -> bool:
        return all(kind is Kind.CAUTION for kind in self.values())


class Effort(NamedTuple):
    """What a sample was asked for and took, and the `advice` for one that falls short."""

    goal: StoppingRule
    points: int
    advice: str
    is_weighted: bool
    # Existing samples cannot.
    can_grow: bool = True

    @property
    def few(self) -> int:
        """With fewer points behind it than this, an estimate cannot be trusted."""
        return _FEW_WEIGHTED if self.is_weighted else FEW


def judge(doubts: Doubts, mean: Mean, effort: Effort) -> None:
    """Add what is wrong with the estimate of a sample."""
    goal, points, advice, weighted, _ = effort
    if mean.value <= 0:
        upper = mean.probability().ci()[1]
        known = (
            f"only that it is below {upper:.3g} (95% interval)" if upper < 1 else "nothing of it"
        )
        doubts.add(
            f"Failure was not reached in {points:,} points, so the 0 reported for the failure "
            f"probability is no estimate: the run shows {known}. {advice}"
            if points
            else "Failure was not reached, because it is proven impossible, or less likely than 1e-280.",
            Kind.UNSOUND,
        )
        return
    if mean.value < 1e-140:
        doubts.add(
            "The failure probability is too small for its error to be computed.", Kind.UNSOUND
        )
    elif mean.support < effort.few and mean.variance > 0:
        what = "A few weights dominate: in effect only" if weighted else "Only"
        doubts.add(
            f"{what} {mean.support:.3g} of {points:,} points carry the estimate, too few to trust it "
            f"or its standard error. {'Raise n. ' * effort.can_grow}{advice}",
            Kind.UNSOUND,
        )
    elif weighted and mean.dof < _FEW_DEGREES and mean.dof < points / 100 and mean.variance > 0:
        doubts.add(
            "A few points dominate the scatter, so the standard error is itself uncertain and may "
            f"be too small. {'Raise n.' if effort.can_grow else advice}"
        )
    if mean.misses(mean.unseen):
        doubts.add(
            "Part of the space has too few points to show that it is safe: failure there could "
            f"add {mean.unseen:.2g}, more than the standard error allows. The interval includes "
            "this. Raise n.",
            Kind.UNSOUND if mean.is_short else Kind.CAUTION,
        )
    limit = (
        f"the cap {goal.cap_name}" if goal.n else f"a default limit; set {goal.cap_name} to go on"
    )
    judge_target(doubts, mean, goal.target_cov, f" after {points:,} points ({limit}). {advice}")


def judge_target(doubts: Doubts, mean: Mean, target: float | None, ending: str) -> None:
    if target is not None and mean.value > 0 and mean.cov > target:
        told = f"The target cov of {target:.3g} was not reached: it is {mean.cov:.3g}{ending}"
        doubts.add(told, Kind.MISSED_TARGET)
