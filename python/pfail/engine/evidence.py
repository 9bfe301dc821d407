"""Conditioning on observations. Pf is P[failure and evidence] / P[evidence], with the error of a ratio."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..distributions.levels import Score
from ..errors import ProblemError
from ..execution.progress import as_a_case
from ..frozen import FrozenDict
from ..graph.nodes import Value, apply, at_most, column, where
from ..graph.program import Program
from ..graph.structure import enclose
from ..problem.observations import Ceiling, Stage
from ..problem.problem import Problem, describe, staged
from ..problem.quantities import LIKELIHOOD, Quantity
from ..results.lifetime import curve_of
from ..results.parts import Mode
from ..results.probability import rescaled
from ..results.result import MISSED_TARGET, Result
from .design import Design
from .experiment import DEFAULT_TARGET, ENOUGH_POINTS, Experiment, Part
from .integrand import Integrand, cube_levels, guard
from .means import Mean
from .run import Run, announced
from .sampler import Sampler

# Shares of the target cov for the two parts of the ratio, and of the calls for the evidence.
_EVIDENCE_COV, _JOINT_COV, _EVIDENCE_CALLS = 0.4, 0.91, 0.3
# Observations this much less likely than ones that fit the model contradict it.
_SURPRISING = 1e-5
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

    def fields(self, problem: Problem) -> dict[str, Any]:
        """Those of the result, once the evidence has been judged."""
        whole, outlook = self.likelihood, outlook_of(problem)
        if not whole.value:
            raise ProblemError(f"{_IMPOSSIBLE}. If they are only rare, use estimate")
        for sentence in outlook.surprise(whole.value):
            self.run.warn(sentence)
        if whole.support < ENOUGH_POINTS:
            self.run.warn(
                f"In effect only {whole.support:.3g} points agree with the observations; use estimate()."
            )
        return {"evidence": whole.value * outlook.density, "history": ()}


def by_ratio(method: Callable[..., Result], problem: Problem, given: Mapping[str, Any]) -> Result:
    """Run a method on the two ordinary problems that a conditioned one is the ratio of."""
    description, options, outlook = describe(problem), dict(given), outlook_of(problem)
    seed = None if options.get("seed") is None else checks.seed(options["seed"])
    with ExitStack() as stack, as_a_case():
        if options.get("checkpoint") is not None:
            from ..execution.checkpoint import opened

            options["checkpoint"] = stack.enter_context(
                opened(options["checkpoint"], description, seed)
            )
            seed = options["checkpoint"].seed
        options["seed"] = seed = checks.seed(seed)
        target = options.get("target_cov")
        if target is not None or method.__name__ == "estimate" or options.get("n") is None:
            target = checks.positive("target_cov", DEFAULT_TARGET if target is None else target)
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
        whole = method(staged(problem, Stage(False, outlook.ceiling)), **own)
        if not whole.pf:
            raise ProblemError(_IMPOSSIBLE)
        spent = whole.n_calls * is_shared
        if method.__name__ == "estimate":
            options.update({k: max(cap - spent, 1) for k, cap in caps.items()})
        # What is to settle the verdict on the ratio must settle this one on its numerator.
        allowed = (
            description.target_beta
            and _core.scalar("phi", -description.target_beta) * whole.ci()[0]
        )
        beta = -_core.scalar("probit", allowed) if allowed else None
        options["target_cov"] = target and _JOINT_COV * target
        joint = method(staged(problem, Stage(True, outlook.ceiling), beta), **options)
    if caps and "max_calls" in joint.settings:
        joint = replace(
            joint, settings=FrozenDict({**joint.settings, "max_calls": min(caps.values())})
        )
    return announced(_ratio(joint, whole, outlook, target, spent, description.target_beta))


def _ratio(
    joint: Result,
    whole: Result,
    outlook: Outlook,
    target: float | None,
    spent: int,
    beta: float | None,
) -> Result:
    main, mean = rescaled(joint, whole), whole.pf * outlook.ceiling.value
    doubts = [w for w in (*joint.warnings, *whole.warnings) if not w.startswith(MISSED_TARGET)]
    doubts = [
        w if w in joint.warnings else f"For the probability of the observations: {w}"
        for w in doubts
    ]
    warnings, missed = (
        [*doubts, *outlook.surprise(mean)],
        bool(target and main.pf and main.cov > target),
    )
    if missed:
        warnings.append(
            f"{MISSED_TARGET} {target:.3g} was not reached: it is {main.cov:.3g}. Allow more calls."
        )
    sound = all(r.converged or (r.warnings and not doubts) for r in (joint, whole))
    unseen = (
        None if joint.unseen_probability is None else min(joint.unseen_probability / whole.pf, 1.0)
    )
    told = (
        f"Pf is the probability of failing and agreeing with the observations, {joint.pf:.4g}, over that "
        f"of agreeing with them, {whole.pf:.4g}. Each had a run of its own; the first went as follows."
    )
    points = curve_of(joint)
    return replace(
        joint,
        **vars(main),
        _curve=tuple(rescaled(point, whole) for point in points) or None,
        modes=FrozenDict(
            {n: Mode(**vars(rescaled(mode, whole))) for n, mode in joint.modes.items()}
        ),
        n_calls=joint.n_calls + spent,
        converged=sound and not missed and bool(main.pf),
        warnings=tuple(dict.fromkeys(warnings)),
        explanation=(told, *joint.explanation),
        settings=FrozenDict({**joint.settings, **({"target_cov": target} if target else {})}),
        unseen_probability=unseen,
        evidence=mean * outlook.density,
        target_beta=beta,
        mode_correlation=None,
        lower=None,
        upper=None,
        history=(),
    )
