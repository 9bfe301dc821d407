"""Plain points that test a sampling density, whatever the search for it did.

A failed point is covered if the density is high enough there: had the sample held it, it would have
moved the estimate by only a fraction of its standard error. A region of such points is part of the
estimate, and of its error. All other failure is unseen, and k such points among N plain ones put an
upper limit on its probability: about 3 / N for k = 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..engine.experiment import DEFAULT_TARGET, Experiment
from ..engine.means import count_limit
from ..problem.quantities import SYSTEM
from .density import ImportanceDensity
from .regions import DEFENSIVE

# The fraction of the standard error above. A region worth three errors then has ten hits.
_COVERED = 0.3
# The limit aimed at is the target cov's share of Pf. One below this is had only where it is cheap.
USUAL_LIMIT = 1e-6
_ALWAYS_AUDITED_VARIABLES = 100
# In the rough nanoseconds of `Program.cost`: what counts as cheap for an uneven margin, and the
# most for more variables than those or for a function that is called.
_CHEAP_WORK, _LARGE_WORK, _CALLED_WORK = 3e8, 3e9, 1e8
_MOST_CALLED = 10**6
# And the most to settle a verdict.
_VERDICT_WORK = 3e10
# Any of the audits could be passed by luck, so they share the 5% risk of the limit between them.
_RISKS = (0.04, 0.005, 0.003, 0.002)


class Findings(NamedTuple):
    """`limit` bounds the unseen probability. `uncovered` points among `points` were found."""

    limit: float
    points: int = 0
    uncovered: int = 0

    def explanation(self) -> list[str]:
        found = f"{self.uncovered or 'no'} failure{'s' * (self.uncovered > 1)}"
        told = (
            f"An audit of {self.points:,} plain points found {found} outside the regions sampled."
        )
        return [told] if self.points else []

    def fields(self, explanation: Sequence[str]) -> dict[str, Any]:
        """Those of a result, with these sentences before the audit's own."""
        return {
            "unseen_probability": self.limit,
            "explanation": (*explanation, *self.explanation()),
        }


def audited(
    densities: Sequence[ImportanceDensity | None],
    sample: Callable[[], Experiment],
    calls_left: Callable[[], float],
    target: float | None,
    settled: Callable[[Experiment], float] = lambda _: 1.0,
    for_each_round: bool = False,
) -> tuple[Experiment, Findings, bool]:
    """Sample and audit; learn from what the audit finds, and do both again on fresh points.

    There is a density for each part of the experiment, or None for one that is sampled plainly. `settled`
    gives a limit that is known already. It returns whether the estimate can be trusted, and warns if not.
    With `for_each_round`, the calls that are left do not run out, as those of a surrogate do not.
    """
    for number in range(len(_RISKS)):
        experiment = sample()
        share = min(target or DEFAULT_TARGET, DEFAULT_TARGET)
        findings, missed = _audit(
            experiment, densities, share, calls_left(), settled(experiment), number
        )
        # Another round takes about as many calls as have been made.
        if (
            not findings.uncovered
            or number + 1 == len(_RISKS)
            or (calls_left() < experiment.run.evaluator.calls and not for_each_round)
        ):
            break
        for density, failed in missed:
            density.learn(failed, 0.3 * calls_left() / len(missed), certain=True)
    run, mean = experiment.run, experiment.mean(SYSTEM)
    doubts = [
        density.regions.loose_end for density in densities if density and density.regions.loose_end
    ]
    if findings.uncovered and mean.misses(findings.limit):
        run.warn(
            f"This number may be too low: {findings.uncovered} of {findings.points:,} plain points "
            f"failed outside the regions that were sampled, which may add up to {findings.limit:.2g}."
        )
    elif doubts and mean.misses(findings.limit):
        run.warn(
            f"This number may be too low: the search for failure regions was cut short, since {doubts[0]}. "
            "Allow more calls."
        )
    else:
        return experiment, findings, True
    return experiment, findings, False


def _audit(
    experiment: Experiment,
    densities: Sequence[ImportanceDensity | None],
    share: float,
    calls: float,
    known: float,
    number: int,
) -> tuple[Findings, list[tuple[ImportanceDensity, Array]]]:
    mean = experiment.mean(SYSTEM)
    # The heaviest weight that is covered in each part, and the parts that can hold a heavier one.
    open_parts = []
    for density, part in zip(densities, experiment.parts, strict=True):
        heaviest = _COVERED * mean.error * part.sampler.draws / part.probability
        if density and not (
            heaviest >= 1 / DEFENSIVE or (density.is_plain and density.regions.common)
        ):
            open_parts.append((density, part, heaviest))
    if not open_parts:
        return Findings(0.0), []
    # The sample's own plain points would have brought any region that they hit into the estimate.
    own = min(
        part.sampler.draws * density.plain_share / part.probability
        for density, part, _ in open_parts
    )
    wanted = _wanted([density for density, _, _ in open_parts], share * mean.value, _RISKS[number])
    wanted = max(wanted, _to_settle_verdict(experiment, open_parts[0][0], _RISKS[number]))
    mass = math.fsum(part.probability for _, part, _ in open_parts)
    points = int(max(min(math.ceil(wanted - own) + 1, (calls - len(open_parts)) / mass), 0))
    points, missed = points if known * wanted > 3 else 0, []
    for density, part, heaviest in open_parts if points else ():
        with density.plain_space.searching(math.inf):
            failed = density.plain_failures(math.ceil(points * part.probability), ("audit", number))
        failed = failed[:, density.weights(failed) > heaviest]
        missed += [(density, failed)] if failed.size else []
    uncovered = sum(failed.shape[1] for _, failed in missed)
    limit = count_limit(uncovered, points if uncovered else points + own, _RISKS[number])
    return Findings(min(limit, known), points, uncovered), missed


def _wanted(densities: Sequence[ImportanceDensity], stake: float, risk: float) -> float:
    """The number of plain points that what is at stake is worth."""
    space, regions = densities[0].space, densities[0].regions
    run = space.run
    enough, usual = (-math.log(risk) / max(limit, 1e-300) for limit in (stake, USUAL_LIMIT))
    cost = regions.surface.cost
    if not run.budget.may_probe:
        return 1.0
    if run.evaluator.backend != "compiled":
        return min(enough, _CALLED_WORK / cost, _MOST_CALLED)
    if space.size > _ALWAYS_AUDITED_VARIABLES:
        usual = min(usual, _LARGE_WORK / cost)
    cheap = _CHEAP_WORK / cost if regions.branches.is_uneven else 0.0
    return float(np.ceil(min(enough, max(usual, cheap))))


def _to_settle_verdict(experiment: Experiment, density: ImportanceDensity, risk: float) -> float:
    """The plain points after which nothing unseen could overturn a target that is met, if they can be had."""
    run = experiment.run
    if run.problem.target_beta is None or not run.budget.may_probe:
        return 0.0
    allowed = _core.scalar("phi", -run.problem.target_beta)
    room = allowed - experiment.mean(SYSTEM).probability().ci()[1]
    points = -1.02 * math.log(risk) / room if room > 0 else 0.0
    return points if points * density.plain_space.plain_surface.cost <= _VERDICT_WORK else 0.0
