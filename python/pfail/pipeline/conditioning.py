"""Runs a method on a problem with observations, by way of ordinary problems that stand for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from .. import _core, checks, limits
from ..engine import means
from ..engine.doubts import Doubts, Kind, judge_target
from ..engine.estimates import Estimates
from ..engine.evidence import evidence_fields
from ..engine.means import Mean
from ..engine.posterior import IMPOSSIBLE, Conditioning, Posterior, posterior_of
from ..engine.run import Run
from ..engine.targets import allowed
from ..errors import ProblemError
from ..problem.observations import Stage
from ..problem.problem import Problem, describe, staged
from ..problem.quantities import SYSTEM, Derivative, FailedScore, Failure, Quantity
from ..search.cross_check import references
from ..surrogates.designs import DEFAULT_CALLS, ENOUGH
from ..surrogates.training import current_training, sharing
from .events import Estimator, for_every_event

# Shares of the target cov for the two parts of the ratio, and of the calls for the evidence.
EVIDENCE_COV, JOINT_COV, _EVIDENCE_CALLS = 0.4, 0.91, 0.3
# That share if a surrogate learns them, since the second run then uses those calls too.
_LEARNT_EVIDENCE_CALLS = 0.4
# The cov of the evidence for a method without a target.
_USUAL_COV = 0.004
# The points from which the updated means of the scores are taken, if every point is accepted.
_CENTRE_POINTS = 2**17
# The options that say who does the work, and which the run for the evidence shares.
_MEANS = ("threads", "executor", "on_nan", "progress", "sensitivity")
# Details of a run that do not hold for a ratio.
_OF_THE_NUMERATOR = ("mode_correlation", "lower", "upper", "history", "_beta")


class Conditioned:
    """`general` is the method that finds the probability of the observations, `learner` the one that
    does so by a surrogate, and `plain` one that samples a stage that accepts every point."""

    def __init__(
        self, method: Estimator, general: Estimator, learner: Estimator, plain: Estimator
    ) -> None:
        self._method, self._general, self._learner, self._plain = method, general, learner, plain

    def estimates(self, problem: Problem, given: Mapping[str, Any]) -> Estimates:
        how, options = self._method.conditioning_for(given), dict(given)
        if how is Conditioning.WEIGHTS:
            return for_every_event(self._method, problem, options)
        seed = options.get("seed", None if self._method.draws else 0)
        seed = None if seed is None else checks.seed(seed)
        with ExitStack() as stack:
            if options.get("checkpoint") is not None:
                from ..execution.checkpoint import opened

                path, asked = options["checkpoint"], seed if self._method.draws else None
                options["checkpoint"] = stack.enter_context(opened(path, describe(problem), asked))
                seed = options["checkpoint"].seed
            options["seed"] = checks.seed(seed)
            stack.enter_context(sharing(current_training()))
            posterior = posterior_of(problem, how)
            found = self._given(problem, posterior, options)
            if posterior.is_fitted and self._method.draws:
                exact = posterior_of(problem, Conditioning.EXACT)
                if _finds_more(problem, exact, found, options):
                    first, found = found, self._given(problem, exact, options)
                    found.calls, found.reused = (
                        found.calls + first.calls,
                        found.reused + first.reused,
                    )
        return found

    def _given(self, problem: Problem, posterior: Posterior, options: dict[str, Any]) -> Estimates:
        stage, options = posterior.stage, dict(options)
        if stage.left:
            return self._by_ratio(problem, posterior, options)
        if options.get("sensitivity") is True:
            whole = self._evidence(self._plain, problem, stage, options, {"n": _CENTRE_POINTS})
            stage = stage._replace(centres=_centres(whole))
        found = for_every_event(self._method, staged(problem, stage, problem.target_beta), options)
        found.means.update(_with_error_of_centres(found.means, stage))
        return settled(found, posterior)

    def _evidence(
        self,
        method: Estimator,
        problem: Problem,
        stage: Stage,
        options: Mapping[str, Any],
        size: Mapping[str, Any],
        learns: bool = False,
    ) -> Estimates:
        """The probability of accepting a point. Its run must be independent of the method's own."""
        own = {key: options[key] for key in _MEANS if key in options}
        if not describe(problem).observes_boxes:
            own.pop("executor", None)
            own.update({"on_nan": "raise"} if own.get("on_nan") == "lost" else {})
        own.update(size, seed=(options["seed"] + 1) % 2**256)
        if store := options.get("checkpoint"):
            own["checkpoint"] = store.with_seed(own["seed"])
        alone = staged(problem, stage._replace(with_failure=False), every_output=learns)
        return method.estimates(alone, own)

    def _by_ratio(
        self, problem: Problem, posterior: Posterior, options: dict[str, Any]
    ) -> Estimates:
        method, description, stage = self._method, describe(problem), posterior.stage
        target = options.get("target_cov")
        if target is None and (method.caps_calls or options.get("n") is None):
            target = method.usual_target
        target = None if target is None else checks.positive("target_cov", target)
        given = ((key, options.get(key)) for key in ("n", "max_calls"))
        caps = {k: checks.count(k, x, least=8) for k, x in given if isinstance(x, int | float)}
        must_learn = options.get("on_nan") == "lost" or description.is_offline
        most = min(caps.values(), default=DEFAULT_CALLS if must_learn else limits.SAMPLES)
        learns = method.caps_calls and bool(description.outline.black_boxes)
        learns = learns and (must_learn or method.learns(description, most))
        if learns and description.observes_boxes:
            return self._by_surrogate(problem, posterior, options, caps)
        # Points that need no call of a costly model are not charged to it.
        is_charged = description.observes_boxes or not description.outline.black_boxes
        size: dict[str, Any] = {"target_cov": EVIDENCE_COV * target if target else _USUAL_COV}
        if caps and (description.observes_boxes or (is_charged and method.caps_calls)):
            size["n"] = int(_EVIDENCE_CALLS * min(caps.values()))
        whole = self._evidence(
            method if method.proves else self._general, problem, stage, options, size
        )
        if not whole.main.value:
            raise ProblemError(IMPOSSIBLE)
        whole.calls *= is_charged
        if method.caps_calls:
            options.update({k: max(cap - whole.calls, 1) for k, cap in caps.items()})
        if learns and options.get("target_cov") is None:
            target = ENOUGH
        elif target:
            options["target_cov"] = JOINT_COV * target
        return self._over(whole, problem, posterior, options, target, caps)

    def _by_surrogate(
        self,
        problem: Problem,
        posterior: Posterior,
        options: dict[str, Any],
        caps: Mapping[str, int],
    ) -> Estimates:
        """An output of the costly model was observed. Both runs learn from one set of calls."""
        most, target = min(caps.values(), default=DEFAULT_CALLS), options.get("target_cov")
        target = None if target is None else checks.positive("target_cov", target)
        size = {
            "max_calls": max(int(_LEARNT_EVIDENCE_CALLS * most), 4),
            "target_cov": EVIDENCE_COV * (target or ENOUGH),
            "batch": options.get("batch"),
        }
        whole = self._evidence(self._learner, problem, posterior.stage, options, size, True)
        options.pop("n", None)
        options.update(
            max_calls=max(most - whole.calls, 4), target_cov=target and JOINT_COV * target
        )
        return self._over(whole, problem, posterior, options, target or ENOUGH, {"max_calls": most})

    def _over(
        self,
        whole: Estimates,
        problem: Problem,
        posterior: Posterior,
        options: Mapping[str, Any],
        target: float | None,
        caps: Mapping[str, int],
    ) -> Estimates:
        """The method's own run, divided by the probability of the observations."""
        method, stage = self._method, posterior.stage._replace(centres=_centres(whole))
        targets = _scaled(problem.target_beta, whole.main.probability().ci()[0])
        joint = for_every_event(method, staged(problem, stage, targets), options)
        joint.settings.update(
            {"max_calls": min(caps.values())} if caps and method.caps_calls else {}
        )
        found = divided(joint, whole, posterior, target)
        found.means.update(_with_error_of_centres(found.means, stage))
        return found


def settled(found: Estimates, posterior: Posterior) -> Estimates:
    """From those of a stage that leaves no observation over."""
    found.details.update(evidence_fields(posterior.log_scale))
    found.doubts.update(dict.fromkeys(posterior.cautions, Kind.CAUTION))
    told = "The observations give the variables new distributions exactly, and those were used."
    return replace(found, explanation=(told, *found.explanation))


def _scaled(target: float | Mapping[str, float] | None, accepted: float) -> object:
    """What is to settle a verdict on the ratio must settle this one on its numerator."""
    if target is None or not accepted:
        return None
    if isinstance(target, Mapping):
        return {name: _scaled(beta, accepted) for name, beta in target.items()}
    return -_core.scalar("probit", max(allowed(target) * accepted, 1e-300))


def _centres(whole: Estimates) -> dict[Quantity, tuple[float, float]]:
    """The updated mean and std of each normal score; the mean and its error for each derivative's term."""
    found: dict[Quantity, tuple[float, float]] = {}
    for key, own in whole.means.items():
        mean = own.value / whole.main.value
        if isinstance(key, Derivative):
            found[key] = mean, math.hypot(own.error / whole.main.value, mean * whole.main.cov)
        elif isinstance(key, FailedScore) and key.power == 1:
            square = whole.means[key._replace(power=2)].value / whole.main.value
            found[key] = mean, math.sqrt(max(square - mean * mean, 1e-30))
    return found


def _with_error_of_centres(found: Mapping[Quantity, Mean], stage: Stage) -> dict[Quantity, Mean]:
    return {
        key: mean._replace(
            variance=mean.variance + (found[SYSTEM].value * stage.centres[key][1]) ** 2
        )
        for key, mean in found.items()
        if isinstance(key, Derivative) and key in stage.centres
    }


def divided(
    joint: Estimates, whole: Estimates, posterior: Posterior, target: float | None
) -> Estimates:
    accepted = whole.main.value
    ratios = {
        key: (means.ratio if isinstance(key, Failure) else means.signed_ratio)(mean, whole.main)
        for key, mean in joint.means.items()
    }
    doubts = Doubts()
    for sentence, kind in {**joint.doubts, **whole.doubts}.items():
        about = "" if sentence in joint.doubts else "For the probability of the observations: "
        doubts.update({} if kind is Kind.MISSED_TARGET else {about + sentence: kind})
    doubts.update(dict.fromkeys(posterior.cautions_at(accepted), Kind.CAUTION))
    judge_target(doubts, ratios[SYSTEM], target, ". Allow more calls.")
    if not doubts and Kind.MISSED_TARGET in joint.doubts.values():
        # The system's own target may be reached though its numerator's was not, but no other is.
        others = (
            s for s, kind in joint.doubts.items() if joint.main.cov <= JOINT_COV * (target or 0)
        )
        doubts.update(dict.fromkeys(others, Kind.MISSED_TARGET))
    moved = "drawn near where the observations put them, and " * posterior.is_fitted
    told = (
        f"Points were {moved}accepted or rejected by their likelihood. Pf is the probability of failing "
        f"and being accepted, {joint.main.value:.3g}, divided by that of being accepted, {accepted:.3g}. "
        f"Each had a run of its own. The figures that follow are from the run that found "
        f"{joint.main.value:.3g}, so compare them with that and not with Pf."
    )
    return replace(
        joint,
        means=ratios,
        unseen=joint.unseen and min(joint.unseen / accepted, 1.0),
        settings={**joint.settings, **({"target_cov": target} if target else {})},
        explanation=(told, *joint.explanation),
        details=_divided_details(joint.details, whole)
        | evidence_fields(math.log(accepted) + posterior.log_scale),
        doubts=doubts,
        calls=joint.calls + whole.calls,
        reused=joint.reused + whole.reused,
        undefined=joint.undefined and joint.undefined / accepted,
    )


def _divided_details(own: Mapping[str, Any], whole: Estimates) -> dict[str, Any]:
    found, other = {k: x for k, x in own.items() if k not in _OF_THE_NUMERATOR}, whole.details
    scale = 1 / whole.main.value
    if "lower" in own and other.get("lower"):
        found.update(
            lower=own["lower"] / other["upper"], upper=min(own["upper"] / other["lower"], 1.0)
        )
    if parts := own.get("components"):
        terms = {name: getattr(parts, name) * scale**2 for name in ("phi", "xi_rr", "xi_r1r2")}
        found["components"] = replace(parts, **terms)
    if strata := own.get("strata"):
        found["strata"] = tuple(
            replace(s, pf=s.pf and s.pf * scale, std_error=s.std_error and s.std_error * scale)
            for s in strata
        )
    return found


def _finds_more(
    problem: Problem, exact: Posterior, found: Estimates, options: Mapping[str, Any]
) -> bool:
    """Whether a search without the fitted change of scores finds failures that it has hidden, as
    under a second peak of the likelihood."""
    stage = exact.stage._replace(weighs_excess=not exact.stage.is_proven)
    run = Run(staged(problem, stage), options["seed"], options.get("threads"), "safe", False)
    other = references(run, thorough=True, holds_loads=True).get(SYSTEM)
    if other is None or not other.value:
        return False
    evidence = found.details.get("_log_evidence") or math.log(found.details["evidence"])
    scale = math.exp(min(exact.log_scale - evidence, 300.0))
    return found.main.short_of(Mean(other.value * scale, other.variance * scale**2)) > 0
