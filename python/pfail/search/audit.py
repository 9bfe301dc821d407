"""Plain points that test a sampling density, whatever the search for it did.

A failed point is covered if the density is high enough there: had the sample held it, it would have
moved the estimate by only a fraction of its standard error. A region of such points is part of the
estimate, and of its error. All other failure is unseen, and k such points among N plain ones put an
upper limit on its probability: about 3 / N for k = 0.

Each mode and each earlier time is held to its own standard error. A region that is nothing beside the
failures of year 100 may be all that there is by year 30.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..engine.experiment import DEFAULT_TARGET, Experiment
from ..engine.means import count_limit
from ..problem.quantities import SYSTEM, Event, ModeFailure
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
# Events share their plain points if the numbers that they need are within this factor.
_SHARED = 10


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
        by_event, missed = _audit(
            experiment, densities, share, calls_left, settled(experiment), number
        )
        # Another round takes about as many calls as have been made.
        if (
            not missed
            or number + 1 == len(_RISKS)
            or (calls_left() < experiment.run.evaluator.calls and not for_each_round)
        ):
            break
        for density, event, failed in missed:
            density.learn(failed, 0.3 * calls_left() / len(missed), certain=True, event=event)
    run, mean = experiment.run, experiment.mean(SYSTEM)
    # A mode that is commoner than the system is audited to a share of its own probability.
    rarer = (own for key, own in by_event.items() if experiment.mean(key).value <= mean.value)
    findings = max(rarer, default=Findings(0.0))
    doubts = [
        density.regions.loose_end for density in densities if density and density.regions.loose_end
    ]
    short = [
        k for k, own in by_event.items() if own.uncovered and experiment.mean(k).misses(own.limit)
    ]
    if short:
        event = SYSTEM if SYSTEM in short else short[0]
        own = by_event[event]
        run.warn(
            f"{_subject(experiment, event)} may be too low: {own.uncovered} of {own.points:,} plain "
            f"points failed outside the regions that were sampled, which may add up to {own.limit:.2g}."
        )
    elif doubts and mean.misses(findings.limit):
        run.warn(
            f"This number may be too low: the search for failure regions was cut short, since {doubts[0]}. "
            "Allow more calls."
        )
    else:
        return experiment, findings, True
    return experiment, findings, False


def _subject(experiment: Experiment, event: Event) -> str:
    timeline = experiment.run.problem.timeline
    if isinstance(event, ModeFailure):
        return f"The estimate for the mode {event.name!r}"
    if timeline is None or event == SYSTEM:
        return "This number"
    return f"The estimate up to {timeline.name} = {timeline.times[-1 - event.earlier]:g}"


def _audit(
    experiment: Experiment,
    densities: Sequence[ImportanceDensity | None],
    share: float,
    calls_left: Callable[[], float],
    known: float,
    number: int,
) -> tuple[dict[Event, Findings], list[tuple[ImportanceDensity, Event, Array]]]:
    """The findings for each event that could have an uncovered point, and such points."""
    # By event: the parts that can hold a heavier weight than is covered, with that weight.
    heaviest: dict[Event, dict[int, float]] = {}
    aimed = {k: density for k, density in enumerate(densities) if density}
    errors = functools.cache(lambda event: experiment.mean(event).error)
    for k, density in aimed.items():
        part = experiment.parts[k]
        for event in () if density.is_plain and density.regions.common else density.audited_events:
            weight = _COVERED * errors(event) * part.sampler.draws / part.probability
            if weight < 1 / DEFENSIVE:
                heaviest.setdefault(event, {})[k] = weight
    wanted = {}
    for event, weights in heaviest.items():
        density, stake = aimed[min(weights)], share * experiment.mean(event).value
        wanted[event] = _wanted(density, stake, _RISKS[number])
        if event == SYSTEM:
            wanted[event] = max(
                wanted[event], _to_settle_verdict(experiment, density, _RISKS[number])
            )
    findings, missed = {}, []
    for events in _groups(wanted):
        parts = {k: experiment.parts[k] for event in events for k in heaviest[event]}
        # The sample's own plain points would have brought any region that they hit into the estimate.
        own = min(p.sampler.draws * aimed[k].plain_share / p.probability for k, p in parts.items())
        most = max(wanted[event] for event in events)
        mass = math.fsum(part.probability for part in parts.values())
        points = int(max(min(math.ceil(most - own) + 1, (calls_left() - len(parts)) / mass), 0))
        is_settled = events == [SYSTEM] and known * most <= 3
        points, uncovered = 0 if is_settled else points, dict.fromkeys(events, 0)
        for k, part in parts.items() if points else ():
            count = math.ceil(points * part.probability)
            for event, failed in aimed[k].plain_failures(count, events, ("audit", number)).items():
                if failed.size and k in heaviest[event]:
                    heavy = failed[:, aimed[k].weights(failed, event) > heaviest[event][k]]
                    uncovered[event] += heavy.shape[1]
                    missed += [(aimed[k], event, heavy)] if heavy.size else []
        for event, found in uncovered.items():
            limit = count_limit(found, points if found else points + own, _RISKS[number])
            findings[event] = Findings(min(limit, known if event == SYSTEM else 1.0), points, found)
    return findings, missed


def _groups(wanted: Mapping[Event, float]) -> list[list[Event]]:
    """Events that need about as many plain points as each other, the system's group first.

    A common event stays out of a long audit, in which it would pick out points by the million.
    """
    groups: list[list[Event]] = []
    for event in sorted(wanted, key=lambda key: -wanted[key]):
        if not groups or wanted[event] * _SHARED < wanted[groups[-1][0]]:
            groups.append([])
        groups[-1].append(event)
    return sorted(groups, key=lambda events: SYSTEM not in events)


def _wanted(density: ImportanceDensity, stake: float, risk: float) -> float:
    """The number of plain points that what is at stake is worth."""
    space, regions = density.space, density.regions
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
    return (
        points
        if points * density.plain_space.plain_surface([SYSTEM]).cost <= _VERDICT_WORK
        else 0.0
    )
