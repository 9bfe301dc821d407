"""Which of a run's estimates its verdicts rest on."""

from __future__ import annotations

from collections.abc import Callable

from .. import _core
from ..problem.description import Description
from ..problem.quantities import SYSTEM, Failure
from .means import Mean

# A mode that is surely below this share of what its target allows need not be known any better.
_FAR_BELOW = 0.1
MeanOf = Callable[[Failure], Mean]


def allowed(beta: float) -> float:
    """The failure probability that a target allows."""
    return _core.scalar("phi", -beta)


def given_survival(mean_of: MeanOf, key: Failure) -> Mean | None:
    """The probability of a first failure in a period, for a structure that has lasted until then."""
    own = mean_of(key)
    if key.start is None:
        return own
    before = mean_of(Failure(key.mode, None, key.start))
    if (survival := 1 - before.value) <= 0:
        return None
    return own._replace(
        value=min(own.value / survival, 1.0),
        variance=(own.variance + before.variance * (own.value / survival) ** 2) / survival**2,
        trials=own.trials * survival,
        unseen=own.unseen / survival,
    )


def worst(problem: Description, mean_of: MeanOf, event: Failure) -> tuple[Failure, Mean]:
    """The event itself; or with a target period, its likeliest such period."""
    periods = ((key, given_survival(mean_of, key)) for key in problem.periods.get(event, [event]))
    return max(((key, mean) for key, mean in periods if mean), key=lambda pair: pair[1].value)


def deciding(problem: Description, mean_of: MeanOf) -> list[Failure]:
    """The events, beyond those of the curve, that must be known to the target cov."""
    found = []
    for event in problem.targets or problem.periods:
        if event == SYSTEM and not problem.periods:
            continue
        key, mean = worst(problem, mean_of, event)
        most = mean.value + 3 * (mean.error + mean.unseen)
        most = most if mean.value else 4 / max(mean.trials, 1.0)
        if event == SYSTEM or most > _FAR_BELOW * allowed(problem.targets[event]):
            found.append(key)
    return [key for key in found if key not in problem.curve]


def in_words(problem: Description, key: Failure) -> str:
    subject = "the system" if key.mode is None else f"the mode {key.mode!r}"
    return f"the worst period of {subject}" if problem.periods else subject
