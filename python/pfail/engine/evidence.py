"""Conditioning on observations. Pf is P[failure and evidence] / P[evidence], with the error of a ratio."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..distributions.levels import Score
from ..errors import ProblemError
from ..graph.nodes import Value, apply, at_most, column, where
from ..graph.program import Program
from ..graph.structure import enclose
from ..problem.observations import Ceiling, Stage
from ..problem.problem import Problem, describe, staged
from ..problem.quantities import LIKELIHOOD, SYSTEM, Quantity
from . import means
from .design import Design
from .doubts import Doubts, Kind, judge_target
from .estimates import Estimates
from .experiment import Experiment, Part
from .integrand import Integrand, cube_levels, guard
from .means import Mean
from .run import Run
from .sampler import Sampler
from .stopping import ENOUGH_POINTS

# Shares of the target cov for the two parts of the ratio, and of the calls for the evidence.
_EVIDENCE_COV, _JOINT_COV, _EVIDENCE_CALLS = 0.4, 0.91, 0.3
# Observations this much less likely than ones that fit the model contradict it.
_SURPRISING = 1e-5
# Details of a run that do not hold for the ratio.
_OF_THE_NUMERATOR = ("mode_correlation", "lower", "upper", "history")
_PILOT_POINTS, _REACH = 4000, 9.0
_IMPOSSIBLE = (
    "the observations are impossible, or too unlikely for any point that agrees with them to be found. "
    "Check their values, signs and units; an exact value needs equals and std"
)


class Outlook(NamedTuple):
    """What is known of the observations before any run."""

    ceiling: Ceiling
    # Turns the mean of the likelihood into the evidence.
    density: float
    # About what that mean would be if each measurement fitted the model.
    usual: float

    def surprise(self, mean: float) -> list[str]:
        if mean >= _SURPRISING * self.usual * self.ceiling.value:
            return []
        return [
            "The observations are extremely unlikely under this model (evidence "
            f"{mean * self.density:.2g}), so "
            "the result rests on the far tails of its distributions. Check their values and units."
        ]


def outlook_of(problem: Problem) -> Outlook:
    """No BlackBox is called for it."""
    run = Run(problem, 0, on_nan="fail")
    model = run.model
    scores = {name: Score(column(k)) for k, name in enumerate(model.names)}
    evidence, _ = model.evidence(model.correlate(scores))
    (span,) = enclose([evidence.chance], [(-_REACH, _REACH)] * len(scores))
    ceiling, spreads = Ceiling(span.high, True), [100 * std for _, std in evidence.measured]
    most, is_free = 1.0, not run.problem.observes_boxes
    if not 0 < span.high <= 1 + 1e-9:
        ceiling = Ceiling(1.0, False)
    if is_free and (evidence.measured or not ceiling.is_proven):
        z = np.random.default_rng(0).standard_normal((len(scores), _PILOT_POINTS))
        z[:, ::2] *= 2.0
        with run.evaluator.lenient():
            chances, *values = Program.keeping(
                [evidence.chance, *(x for x, _ in evidence.measured)]
            ).evaluate(z)
        spreads = [_spread(own[1::2]) for own in values]
        most = 1.0 if ceiling.is_proven else float(np.nan_to_num(chances).max())
        if most > 1:
            ceiling = Ceiling(span.high, True) if span.high < 4 * most else Ceiling(4 * most, False)
    stds = (std for _, std in evidence.measured)
    usual = math.prod(0.6 * std / math.hypot(std, s) for std, s in zip(stds, spreads, strict=True))
    # A likelihood has any scale, as a density has in other units.
    return Outlook(ceiling, evidence.density, usual * min(most or 1.0, 1.0))


def _spread(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(finite, [0.16, 0.84]))) / 2 if len(finite) else 0.0


class Weighted(Experiment):
    """Plain points, each weighted by the likelihood of the observations."""

    def __init__(self, run: Run, design: Design) -> None:
        if design.antithetic:
            raise ProblemError(
                "antithetic points cannot be weighted by observations; leave that out"
            )
        outcome = run.model.outcome(run.model.correlate(cube_levels(run.model, design)[0]))
        assert outcome.evidence is not None
        weight: Value = apply("nan_to", outcome.evidence.likelihood, 0.0)
        averaged: dict[Quantity, Value] = {
            key: where(at_most(margin, 0.0), weight, 0.0) for key, margin in outcome.events.items()
        }
        integrand = Integrand(
            [guard(run.model, outcome)], averaged={**averaged, LIKELIHOOD: weight}
        )
        # Conditions alone give a weight of 0 or 1, and so a count among the points that meet them.
        self._counts = not (outcome.evidence.chances or outcome.evidence.measured)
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
        return Mean(pf, variance, min(own.dof, whole.dof), support, trials=whole.support)

    def judged(self) -> dict[str, Any]:
        """The details of the estimates, once the evidence has been judged."""
        whole, outlook = self.likelihood, outlook_of(self.run.given)
        if not whole.value:
            raise ProblemError(f"{_IMPOSSIBLE}. If they are only rare, use estimate")
        for sentence in outlook.surprise(whole.value):
            self.run.warn(sentence)
        if whole.support < ENOUGH_POINTS:
            self.run.warn(
                f"In effect only {whole.support:.3g} points agree with the observations; use estimate()."
            )
        return {"evidence": whole.value * outlook.density, "history": ()}


class Estimator(Protocol):
    """What the ratio needs of a method."""

    usual_target: float | None

    @property
    def caps_calls(self) -> bool: ...

    def estimates(self, problem: Problem, options: Mapping[str, Any]) -> Estimates: ...


def by_ratio(method: Estimator, problem: Problem, given: Mapping[str, Any]) -> Estimates:
    """Run a method on the two ordinary problems that a conditioned one is the ratio of."""
    description, options, outlook = describe(problem), dict(given), outlook_of(problem)
    seed = None if options.get("seed") is None else checks.seed(options["seed"])
    with ExitStack() as stack:
        if options.get("checkpoint") is not None:
            from ..execution.checkpoint import opened

            options["checkpoint"] = stack.enter_context(
                opened(options["checkpoint"], description, seed)
            )
            seed = options["checkpoint"].seed
        options["seed"] = seed = checks.seed(seed)
        target = options.get("target_cov")
        if target is None and (method.caps_calls or options.get("n") is None):
            target = method.usual_target
        target = None if target is None else checks.positive("target_cov", target)
        is_shared = description.observes_boxes or not description.outline.black_boxes
        caps = {
            k: checks.count(k, options[k], least=8)
            for k in ("n", "max_calls")
            if options.get(k) is not None
        }
        own = {k: x for k, x in options.items() if k not in ("shift", "n", "max_calls")}
        own.update({k: int(_EVIDENCE_CALLS * cap) for k, cap in caps.items() if is_shared})
        # The two runs must be independent, and a checkpoint holds the seed of the second.
        store = own.pop("checkpoint", None)
        own.update(seed=(seed + 1) % 2**256, target_cov=target and _EVIDENCE_COV * target)
        own.update({"checkpoint": store.with_seed(own["seed"])} if store else {})
        whole = method.estimates(staged(problem, Stage(False, outlook.ceiling)), own)
        if not whole.main.value:
            raise ProblemError(_IMPOSSIBLE)
        whole.calls *= is_shared
        if method.caps_calls:
            options.update({k: max(cap - whole.calls, 1) for k, cap in caps.items()})
        # What is to settle the verdict on the ratio must settle this one on its numerator.
        beta, least = description.target_beta, whole.main.probability().ci()[0]
        allowed = beta and _core.scalar("phi", -beta) * least
        beta = -_core.scalar("probit", allowed) if allowed else None
        options["target_cov"] = target and _JOINT_COV * target
        joint = method.estimates(staged(problem, Stage(True, outlook.ceiling), beta), options)
    joint.settings.update({"max_calls": min(caps.values())} if caps and method.caps_calls else {})
    return _divided(joint, whole, outlook, target)


def _divided(
    joint: Estimates, whole: Estimates, outlook: Outlook, target: float | None
) -> Estimates:
    divided = {key: means.ratio(mean, whole.main) for key, mean in joint.means.items()}
    doubts, chance = Doubts(), whole.main.value * outlook.ceiling.value
    for sentence, kind in {**joint.doubts, **whole.doubts}.items():
        about = "" if sentence in joint.doubts else "For the probability of the observations: "
        doubts.update({} if kind is Kind.MISSED_TARGET else {about + sentence: kind})
    doubts.update(dict.fromkeys(outlook.surprise(chance), Kind.CAUTION))
    judge_target(doubts, divided[SYSTEM], target, ". Allow more calls.")
    told = (
        f"Pf is the probability of failing and agreeing with the observations, {joint.main.value:.4g}, "
        f"over that of agreeing with them, {whole.main.value:.4g}. Each had a run of its own; the first "
        "went as follows."
    )
    return replace(
        joint,
        means=divided,
        unseen=joint.unseen and min(joint.unseen / whole.main.value, 1.0),
        settings={**joint.settings, **({"target_cov": target} if target else {})},
        explanation=(told, *joint.explanation),
        details={k: x for k, x in joint.details.items() if k not in _OF_THE_NUMERATOR}
        | {"evidence": chance * outlook.density},
        doubts=doubts,
        calls=joint.calls + whole.calls,
    )
