"""`estimate` for many cases at once, by line sampling in the core. Each event has lines of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import _core, checks
from ...checks import Array
from ...engine.conclusion import closed, result_of
from ...engine.design import Points
from ...engine.estimates import Estimates
from ...engine.jobs import scatter_of
from ...engine.means import Mean
from ...engine.mode_correlation import from_scatters
from ...engine.posterior import Conditioning, Posterior, posterior_of
from ...engine.stopping import DEFAULT_TARGET
from ...engine.targets import allowed
from ...graph.nodes import Value
from ...graph.program import Program
from ...graph.structure import unwrapped
from ...pipeline.conditioning import EVIDENCE_COV, JOINT_COV, divided, settled
from ...pipeline.events import completed
from ...pipeline.many_cases import space_for
from ...problem.observations import Stage
from ...problem.problem import Problem, describe, staged
from ...problem.quantities import SYSTEM, Quantity
from ...results.result import Result
from ...search.case_audit import UNSEEN_POINTS, CaseAudit
from ...search.case_space import CaseMargin, CaseSpace, Unsuited
from ...search.mixture import Mixture
from ...search.settings import AUDITING
from .settings import SHARING

# An event's columns in a table: pf, its error, the effective and the whole number of lines, the
# directions, the calls, and the points of the audit.
_WIDTH = 7


class _Event:
    def __init__(
        self, space: CaseSpace, margins: tuple[Value, Value], target: float, decides: bool = True
    ) -> None:
        self._space, self._margin = space, CaseMargin(space, *margins)
        self._core = self._margin.core(1.0, unwrapped(self._margin.margin))
        self._audit = CaseAudit(self._margin)
        # Steps and peaks can hide a region from this short search. Only an audit can make up for that.
        must_be_sure = decides and self._margin.is_uneven
        self._rarest = self._audit.least_limit / SHARING.most_unseen * must_be_sure
        self._target = min(target, SHARING.loosest_target)
        self._points = Points(space.run.key("lines"), space.size, "sobol", 2**20).core()

    def table(self, numbers: Array, most: Array | float, scale: Array | float) -> Array:
        """`most` is what a target allows. All probabilities are going to be divided by `scale`."""
        margin, threads = self._margin, self._space.run.evaluator.threads
        parameters = margin.parameters(numbers)
        limits, lowest = (self._target, self._rarest), self._audit.lowest.tape
        samples = self._core.sample(lowest, self._points, limits, margin.is_uneven)
        samples.add(parameters, threads)
        pf, error, _, _, directions = samples.table().T[:5]
        # The audit may add lines, which may lower the estimate a little.
        stakes = 0.95 * min(self._target, DEFAULT_TARGET) * pf
        unseen = AUDITING.usual_limit * scale
        unseen = np.minimum(unseen, SHARING.most_unseen * pf) if self._rarest else unseen
        sizes = self._audit.sizes(stakes, most * scale - pf - 2.5 * error, unseen)
        # Points that are counted can miss nothing.
        sizes[directions == 0] = 0
        is_open = pf < self._rarest
        self._audit.run(samples, parameters, np.where(is_open, 0, sizes))
        found = samples.table()
        found[is_open] = np.nan
        answered = ~np.isnan(found[:, 0])
        self._space.guard(numbers[:, answered], found[answered, _WIDTH - 1 :].T)
        return np.column_stack([found[:, : _WIDTH - 1], sizes])


def _mean(row: Sequence[float]) -> Mean:
    return Mean(row[0], row[1] ** 2, _core.CaseSamples.REPLICATES - 1, row[2])


def _explanation(points: float, directions: float, audited: float) -> tuple[str, ...]:
    if not directions:
        return (f"Failure is common, so it was counted among {points:,.0f} evenly spread points.",)
    regions = "its failure region" if directions == 1 else f"{directions:.0f} failure regions"
    return (
        f"The case was answered by line sampling, with {points:,.0f} lines toward {regions}.",
        f"An audit of {audited:,.0f} plain points found no failure that the lines would miss.",
    )


def _posterior(problem: Problem, keys: Sequence[str]) -> Posterior:
    """One that holds for every case: an exact one that the keys do not touch, or else conditions that
    accept or reject each point."""
    description = describe(problem)
    read = {*description.observed, *(n for seen in problem.observations for n in seen.constants)}
    if read.isdisjoint(key.partition(".")[0] for key in keys):
        found = posterior_of(problem, Conditioning.EXACT)
        if not found.stage.left:
            return found
    if any(seen.kind != "condition" for seen in problem.observations):
        raise Unsuited
    return Posterior(Stage(left=tuple(range(len(problem.observations)))), 0.0)


class EstimateCases:
    batch = SHARING.batch

    def __init__(self, problem: Problem, keys: Sequence[str], options: Mapping[str, Any]) -> None:
        self._problem, given = describe(problem), options.get("target_cov")
        self._target = checks.positive("target_cov", DEFAULT_TARGET if given is None else given)
        is_capped = options.get("n") is not None or options.get("max_calls") is not None
        if is_capped or options.get("sensitivity", False) is not False or self._problem.periods:
            raise Unsuited
        self._posterior = posterior = _posterior(problem, keys) if problem.observations else None
        own = staged(problem, posterior.stage, problem.target_beta) if posterior else problem
        self._space = space = space_for(own, keys, options)
        scores, plain = space.outcome, space.plain_outcome
        self._evidence, target = None, self._target
        if scores.acceptance and plain.acceptance:
            margins = scores.acceptance.margin, plain.acceptance.margin
            self._evidence, target = (
                _Event(space, margins, EVIDENCE_COV * target),
                JOINT_COV * target,
            )
        if len(scores.events) > SHARING.most_events:
            raise Unsuited
        self._events = {
            key: _Event(
                space,
                (margin, plain.events[key]),
                target,
                not key.mode or key in space.run.problem.targets,
            )
            for key, margin in scores.events.items()
        }
        self._books = closed(space.run, Estimates({SYSTEM: Mean(0.0, 0.0)}, None))

    def table(self, numbers: Array) -> Array:
        """The events side by side, then the observations, and then the numbers of the case."""
        going, targets = (
            np.flatnonzero(self._space.are_valid(numbers)),
            self._space.run.problem.targets,
        )
        events = [*self._events.items(), *([(None, self._evidence)] if self._evidence else [])]
        found = np.full((numbers.shape[1], len(events), _WIDTH), np.nan)
        for k, (key, event) in reversed(list(enumerate(events))):
            most = allowed(targets[key]) if key in targets else 0.0
            scale = found[going, -1, 0] if key and self._evidence else 1.0
            found[going, k] = event.table(numbers[:, going], most, scale)
            going = going[found[going, k, 0] > (0.0 if key else SHARING.least_evidence)]
        found[np.isin(np.arange(len(found)), going, invert=True)] = np.nan
        return np.hstack([found.reshape(len(found), -1), numbers.T])

    def result(self, row: list[float]) -> Result:
        return result_of(self._problem, "estimate", self._estimates(row))

    def _estimates(self, row: list[float]) -> Estimates:
        own = {key: row[k * _WIDTH : (k + 1) * _WIDTH] for k, key in enumerate(self._events)}
        pf, error, support, lines, directions, _, audited = own[SYSTEM]
        means: dict[Quantity, Mean] = {key: _mean(cells) for key, cells in own.items()}
        if (problem := self._space.run.problem).life:
            completed(means, problem)
        told = _explanation(lines, directions, audited)
        details = {"effective_sample_size": support, "history": ((int(lines), pf, error),)}
        if problem.outline.has_modes and not self._evidence:
            details["mode_correlation"], why_not = self._correlation(row)
            told += why_not
        # A mode that is commoner than the system is audited to a share of its own probability.
        audits = (cells[-1] for cells in own.values() if cells[-1] and cells[0] <= pf)
        found = replace(
            self._books,
            means=means,
            unseen=UNSEEN_POINTS / min(audits, default=math.inf),
            settings={
                "target_cov": self._target,
                "route": "line_sampling" if directions else "monte_carlo",
            },
            explanation=(*self._books.explanation, *told),
            details=details,
            calls=int(sum(cells[-2] + cells[-1] for cells in own.values())),
        )
        if self._posterior and self._evidence:
            cells = row[len(own) * _WIDTH :][:_WIDTH]
            whole = Estimates({SYSTEM: _mean(cells)}, None, calls=int(cells[-2] + cells[-1]))
            return divided(found, whole, self._posterior, self._target)
        return settled(found, self._posterior) if self._posterior else found

    @cached_property
    def _modes(self) -> tuple[Program, Array]:
        space = self._space
        points = space.draw(Mixture.normal(space.size), SHARING.correlated_points, ("modes",))[0]
        return space.program([1.0, *space.outcome.margins.values()], space.size), points

    def _correlation(self, row: list[float]) -> tuple[Array | None, tuple[str, ...]]:
        program, points = self._modes
        numbers = np.array(row[-len(self._space.blanks.keys) :])[:, None]
        kept = program.evaluate(np.vstack([points, numbers.repeat(points.shape[1], axis=1)]))
        return from_scatters([(1.0, scatter_of(kept))], self._space.run.problem.outline.modes)
