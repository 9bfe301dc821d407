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

from ..checks import Array
from ..engine.design import Design
from ..engine.experiment import Experiment
from ..engine.means import FEW, Mean, count_limit
from ..engine.stopping import DEFAULT_TARGET, StoppingRule
from ..engine.targets import allowed, worst
from ..problem.quantities import SYSTEM, Failure
from .density import ImportanceDensity
from .settings import AUDITING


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


def sample_and_audit(
    density: ImportanceDensity,
    rule: Callable[[Experiment], StoppingRule],
    target: float | None,
    design: Design | None = None,
    begun: Experiment | None = None,
    **options: Any,
) -> tuple[Experiment, Findings]:
    """`audited` for one density, which is sampled by this `rule`, going on from a sample `begun`."""
    waiting = [begun] if begun else []

    def sample() -> Experiment:
        experiment = waiting.pop() if waiting else density.experiment(design or Design())
        experiment.sample_until(rule(experiment))
        return experiment

    return audited([density], sample, target, **options)


def audited(
    densities: Sequence[ImportanceDensity | None],
    sample: Callable[[], Experiment],
    target: float | None,
    calls: float | None = None,
    settled: Callable[[Experiment], float] = lambda _: 1.0,
) -> tuple[Experiment, Findings]:
    """Sample and audit; learn from what the audit finds, and do both again on fresh points.

    There is a density for each part of the experiment, or None for one that is sampled plainly. Each
    round may take `calls`, or else what the run has left. `settled` gives a limit that is known already.
    """

    def calls_left() -> float:
        return experiment.run.evaluator.probes_left if calls is None else calls

    for number in range(len(AUDITING.risks)):
        experiment = sample()
        share = min(target or DEFAULT_TARGET, DEFAULT_TARGET)
        by_event, missed = _audit(
            experiment, densities, share, calls_left, settled(experiment), number
        )
        # Another round takes about as many calls as have been made.
        if (
            not missed
            or number + 1 == len(AUDITING.risks)
            or (calls_left() < experiment.run.evaluator.calls and not calls)
        ):
            break
        for density, event, failed in missed:
            spare = AUDITING.learning_share * calls_left() / len(missed)
            density.learn(failed, spare, certain=True, event=event)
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
        run.distrust(
            f"{_subject(experiment, event)} may be too low: {own.uncovered} of {own.points:,} plain "
            f"points failed outside the regions that were sampled, which may add up to {own.limit:.2g}."
        )
    elif doubts and mean.misses(findings.limit):
        run.distrust(
            f"This number may be too low: the search for failure regions was cut short, since {doubts[0]}. "
            "Allow more calls."
        )
    return experiment, findings


def _subject(experiment: Experiment, event: Failure) -> str:
    if event.mode is not None:
        return f"The estimate for the mode {event.mode!r}"
    life = experiment.run.problem.life
    return (
        f"The estimate up to {life.label} = {event.end:g}" if life and event.end else "This number"
    )


def _audit(
    experiment: Experiment,
    densities: Sequence[ImportanceDensity | None],
    share: float,
    calls_left: Callable[[], float],
    known: float,
    number: int,
) -> tuple[dict[Failure, Findings], list[tuple[ImportanceDensity, Failure, Array]]]:
    """The findings for each event that could have an uncovered point, and such points."""
    # By event: the parts that can hold a heavier weight than is covered, with that weight.
    heaviest: dict[Failure, dict[int, float]] = {}
    aimed = {k: density for k, density in enumerate(densities) if density}
    covered = functools.cache(lambda event: _covered(experiment.mean(event)))
    for k, density in aimed.items():
        part = experiment.parts[k]
        for event in () if density.is_plain and density.regions.common else density.audited_events:
            weight = covered(event) * part.sampler.draws / part.probability
            if weight < density.ceiling:
                heaviest.setdefault(event, {})[k] = weight
    wanted = {}
    for event, weights in heaviest.items():
        density, stake = aimed[min(weights)], share * experiment.mean(event).value
        wanted[event] = _wanted(density, stake, AUDITING.risks[number])
        if event in experiment.run.problem.targets:
            settling = _to_settle_verdict(experiment, density, event, AUDITING.risks[number])
            wanted[event] = max(wanted[event], settling)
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
            limit = count_limit(found, points if found else points + own, AUDITING.risks[number])
            findings[event] = Findings(min(limit, known if event == SYSTEM else 1.0), points, found)
    return findings, missed


def _covered(mean: Mean) -> float:
    """The most that one failure may add to this estimate, and still count as sampled well."""
    usual = mean.value / mean.support if mean.support >= FEW else 0.0
    return max(AUDITING.covered * mean.error, AUDITING.ordinary * usual)


def _groups(wanted: Mapping[Failure, float]) -> list[list[Failure]]:
    """Events that need about as many plain points as each other, the system's group first.

    A common event stays out of a long audit, in which it would pick out points by the million.
    """
    groups: list[list[Failure]] = []
    for event in sorted(wanted, key=lambda key: -wanted[key]):
        if not groups or wanted[event] * AUDITING.shared_within < wanted[groups[-1][0]]:
            groups.append([])
        groups[-1].append(event)
    return sorted(groups, key=lambda events: SYSTEM not in events)


def _wanted(density: ImportanceDensity, stake: float, risk: float) -> float:
    """The number of plain points that what is at stake is worth."""
    space, regions = density.plain_space, density.regions
    run = space.run
    enough, usual = (
        -math.log(risk) / max(limit, 1e-300) for limit in (stake, AUDITING.usual_limit)
    )
    # A plain point of a life draws every period.
    cost = regions.surface.cost + 2 * (space.size - density.space.size)
    if not run.budget.may_probe:
        return 1.0
    if run.evaluator.backend != "compiled":
        return min(enough, AUDITING.called_work / cost, AUDITING.most_called)
    if space.size > AUDITING.always_audited_variables:
        usual = min(usual, AUDITING.large_work / cost)
    cheap = AUDITING.cheap_work / cost if regions.branches.is_uneven else 0.0
    return float(np.ceil(min(enough, max(usual, cheap))))


def _to_settle_verdict(
    experiment: Experiment, density: ImportanceDensity, event: Failure, risk: float
) -> float:
    """The plain points after which nothing unseen could overturn a target that is met, if they can be had."""
    run = experiment.run
    if not run.budget.may_probe:
        return 0.0
    most = worst(run.problem, experiment.mean, event)[1].probability().ci()[1]
    room = allowed(run.problem.targets[event]) - most
    points = -1.02 * math.log(risk) / room if room > 0 else 0.0
    cost = density.plain_space.plain_surface([event]).cost
    return points if points * cost <= AUDITING.verdict_work else 0.0
