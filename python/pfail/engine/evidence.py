"""Crude Monte Carlo with observations: plain points, each weighted by its likelihood."""

from __future__ import annotations

import math
from typing import Any

from ..errors import ProblemError
from ..graph.nodes import Value, apply, at_most, exp, minimum, where
from ..problem.quantities import LIKELIHOOD, Quantity
from .design import Design
from .experiment import Experiment, Part
from .integrand import Integrand, cube_levels, guard
from .means import FEW, Mean
from .posterior import IMPOSSIBLE, Conditioning, posterior_of
from .run import Run
from .sampler import Sampler
from .stopping import ENOUGH_POINTS

# Tallies hold fourth powers, so a likelihood is scaled if its logarithm can be further than this from 0.
_UNSCALED = 100.0


def evidence_fields(logarithm: float) -> dict[str, float]:
    """Those of a result. The density of hundreds of measurements is beyond the range of a float."""
    is_far = abs(logarithm) > 700
    found = {"evidence": math.exp(logarithm) if logarithm < 700 else math.inf}
    return {**found, "_log_evidence": logarithm} if is_far else found


class Weighted(Experiment):
    def __init__(self, run: Run, design: Design) -> None:
        outcome = run.model.outcome(run.model.correlate(cube_levels(run.model, design)[0]))
        evidence = outcome.evidence
        assert evidence is not None
        self._posterior = found = posterior_of(run.given, Conditioning.WEIGHTS)
        scatter = 0.5 * sum(term.scatter for term in evidence.readings)
        # The logarithm of the largest weight.
        self._log_ceiling = found.stage.log_ceiling - scatter
        likelihood = evidence.plain_likelihood()
        if abs(self._log_ceiling) + scatter > _UNSCALED:
            self._log_ceiling = 0.0
            likelihood = evidence.where_it_holds(
                exp(evidence.log_likelihood - found.stage.log_ceiling)
            )
        outcome.raw = minimum(outcome.raw, likelihood)
        weight: Value = apply("nan_to", likelihood, 0.0)
        averaged: dict[Quantity, Value] = {
            key: where(at_most(margin, 0.0), weight, 0.0) for key, margin in outcome.tallied.items()
        }
        integrand = Integrand(
            [guard(run.model, outcome)], averaged={**averaged, LIKELIHOOD: weight}
        )
        # Conditions alone give a weight of 0 or 1, and so a count among the points that meet them.
        self._counts = not (evidence.chances or evidence.readings)
        super().__init__(run, [Part(Sampler(run, integrand, design))])

    @property
    def likelihood(self) -> Mean:
        return self.parts[0].sampler.independent_mean(LIKELIHOOD)

    def mean(self, key: Quantity) -> Mean:
        sampler, whole = self.parts[0].sampler, self.likelihood
        own = sampler.independent_mean(key)
        if not whole.value or not whole.support:
            return Mean(0.0, 0.0)
        pf = min(own.value / whole.value, 1.0)
        if self._counts:
            return Mean(
                pf,
                pf * (1 - pf) / whole.support,
                support=own.support,
                trials=round(whole.support),
                binomial=True,
            )
        # The sum of L^2 (failed - pf)^2, over the square of the sum of L.
        failed = pf * pf / own.support if own.support else 0.0
        variance = max(failed * (1 - 2 * pf) + pf * pf / whole.support, 0.0)
        support = min(own.support, whole.support)
        # With few failures the next may be one of the points that agree best, and weigh far more.
        unseen = 1 / whole.support if own.support < FEW else 0.0
        dof = min(own.dof, whole.dof)
        return Mean(pf, variance, dof, support, trials=whole.support, unseen=unseen)

    def judged(self) -> dict[str, Any]:
        """The details of the estimates, once the evidence has been judged."""
        whole, posterior = self.likelihood, self._posterior
        if not whole.value:
            raise ProblemError(f"{IMPOSSIBLE}. If they are only rare, use estimate")
        accepted = whole.value / math.exp(self._log_ceiling)
        for sentence in posterior.cautions_at(accepted):
            self.run.warn(sentence)
        if whole.support < ENOUGH_POINTS:
            self.run.warn(
                f"In effect only {whole.support:.3g} points agree with the observations; use estimate()."
            )
        return {**evidence_fields(math.log(accepted) + posterior.log_scale), "history": ()}
