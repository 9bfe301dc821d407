"""A costly model by way of its surrogates, with one error for sampling and for the surrogates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from .. import checks
from ..engine.estimates import Estimates
from ..engine.experiment import Experiment
from ..engine.lost_runs import judge_lost
from ..engine.means import Mean
from ..engine.run import Run
from ..engine.stopping import StoppingRule
from ..frozen import FrozenDict
from ..problem.features import Feature
from ..problem.quantities import (
    SYSTEM,
    FailedScore,
    Failure,
    Likelihood,
    Quantity,
    Undefined,
)
from ..search.audit import sample_and_audit
from ..surrogates.designs import DEFAULT_CALLS, ENOUGH, least_size
from ..surrogates.snapshots import input_count
from ..surrogates.training import current_training
from . import method

if TYPE_CHECKING:
    from ..surrogates.learning import Learning

_DEFAULT_TARGET, _FEWEST_CALLS = 0.05, 4
# Each batch of an Offline model is a round of work for its user.
_OFFLINE_BATCH = 20
# Sampling the surrogates is cheap, so it gets this share of the target, and a cov of 1% at most.
_SAMPLING_SHARE, _SAMPLING_COV = 0.5, 0.01
# The most points of that sample, and of its audit.
_MOST_SAMPLED, _MOST_AUDITED = 4_000_000, 200_000
# An error above this cov is itself too rough to be relied on.
_LARGEST_COV = 0.25
# If the predictions show less than this share of a probability, their sample is not scaled up to it.
_UNFORESEEN = 0.2
# What stands for the probability if no drawn model fails at all: that beyond the farthest call.
_LEAST = 6e-16
_REFUSES = {
    Feature.FORMULA: "needs a costly model to learn: wrap the function in pfail.BlackBox, or use "
    "estimate, which is exact and quick for a formula",
}


@method(
    sensitivity=True,
    usual_target=_DEFAULT_TARGET,
    learns=lambda problem, calls: True,
    leaves_out_lost=True,
    refuses=_REFUSES,
)
def surrogate(
    run: Run,
    *,
    max_calls: int | None = None,
    target_cov: float | None = None,
    batch: int | None = None,
    n: int | None = None,
) -> Estimates:
    """The failure probability of a costly model, from one or two hundred calls.

    A surrogate learns each output of each BlackBox or Solver, from calls that are made where
    failure is most in doubt. The rest of the problem stays exact. `std_error` and `ci()` cover the
    surrogates' error as well as sampling, and `n_calls` counts the real calls.

    Args:
        max_calls: real calls that are never exceeded; the default is 200.
        target_cov: stop when std_error / pf is this small. By default it tries for 0.05, and warns
            above 0.1.
        batch: how many points are chosen at a time, and so can run side by side; the default is 5
            or a tenth of the calls so far, and 20 for an `Offline` model.
        n: another name for `max_calls`; the smaller of the two holds.

    The other options are those of `monte_carlo`.

    Examples:
        >>> model = pfail.BlackBox(lambda load: 16 - load**2)
        >>> problem = pfail.Problem({"load": pfail.Normal(mean=2.5, std=0.5)}, model)
        >>> round(pfail.surrogate(problem, max_calls=40, seed=1).beta, 1)
        3.0
    """
    aim = Aim.of(target_cov, _DEFAULT_TARGET, batch)
    calls = call_cap(max_calls, n, _FEWEST_CALLS) or DEFAULT_CALLS
    return by_surrogate(run, calls, aim, {"max_calls": calls})


class Aim(NamedTuple):
    """The cov that a run tries for, the one that a surrogate must reach, and the size of its batches."""

    target: float
    enough: float
    batch: int | None

    @classmethod
    def of(cls, target_cov: object, usual: float, batch: object) -> Aim:
        size = None if batch is None else checks.count("batch", batch)
        if target_cov is None:
            return cls(usual, ENOUGH, size)
        target = checks.positive("target_cov", target_cov)
        return cls(target, target, size)


def call_cap(max_calls: object, n: object, least: int = 1) -> int | None:
    """The smaller of the two names for one limit."""
    given = {"max_calls": max_calls, "n": n}
    caps = (checks.count(name, x, least=least) for name, x in given.items() if x is not None)
    return min(caps, default=None)


class _OnSurrogates(Experiment):
    """A sample of the surrogates, as part of the real run and with their error added to its own."""

    def __init__(self, sample: Experiment, learning: Learning) -> None:
        super().__init__(learning.run, sample.parts)
        self._learning = learning

    @property
    def points(self) -> int:
        return len(self._learning.training)

    def undefined(self) -> float:
        return max(super().undefined(), self._learning.training.crashes_at_random())

    def mean(self, key: Quantity) -> Mean:
        mean, doubt = super().mean(key), self._learning.doubt
        if isinstance(key, Undefined | Likelihood):
            return mean
        # A part of the life, or a derivative, is as doubtful as the whole.
        event = key.event if isinstance(key, FailedScore) else key
        event = event if isinstance(event, Failure) else SYSTEM
        event = event if event in doubt.events else Failure(event.mode)
        probability, predicted = doubt.probability(event), doubt.predicted(event)
        if key == event and (not mean.value or predicted < _UNFORESEEN * probability):
            # The predictions show little or none of this, so the drawn models alone speak.
            value = probability * len(self.run.problem.steps if self.run.problem.renewed else [0])
            value = min(max(value, mean.value or (_LEAST if key == SYSTEM else 0.0)), 0.5)
            error = value * max(doubt.cov(event), 0.0 if probability else 1.0)
            unseen = 0.0 if mean.value else 1 / self.points
            return Mean(value, error * error, support=math.inf, unseen=unseen if value else 0.0)
        if not mean.value:
            # The surrogates' sample says nothing of how far they can be believed.
            return mean._replace(trials=0.0, binomial=False)
        factor = min(probability / predicted, 1 / _UNFORESEEN) if predicted else 1.0
        value, own = factor * mean.value, factor**2 * mean.variance
        error = 0.0 if isinstance(key, FailedScore) else value * min(doubt.cov(event), 1e3)
        variance = own + error * error
        dof = mean.dof * (variance / own) ** 2 if own else math.inf
        return mean._replace(value=value, variance=variance, dof=min(dof, 1e9), binomial=False)


def by_surrogate(run: Run, calls: int, aim: Aim, settings: dict[str, object]) -> Estimates:
    from ..surrogates.learning import MOST_POINTS, Learning

    target, batch = aim.target, aim.batch or (_OFFLINE_BATCH if run.problem.is_offline else None)
    learning = Learning(run, current_training(), calls, target, batch)
    learning.settle()
    density, training = learning.final_density(), learning.training
    # There is no point in sampling far more exactly than the surrogates are known.
    cov = max(
        min(_SAMPLING_SHARE * target, _SAMPLING_COV), min(learning.doubt.cov(SYSTEM) / 5, 0.05)
    )

    def rule(_: Experiment) -> StoppingRule:
        return StoppingRule(_MOST_SAMPLED if density.regions.reached else 4096, cov)

    sampled, _ = sample_and_audit(density, rule, cov, calls=_MOST_AUDITED)
    experiment = _OnSurrogates(sampled, learning)
    calls_made = {label: (data.x, data.y) for label, data in training.boxes.items()}
    about_lost = judge_lost(run, calls_made) if run.on_nan == "lost" else []
    for sentence in (*_doubts(learning), *sampled.run.doubts):
        run.distrust(sentence)
    full = len(training) >= MOST_POINTS
    advice = f"A surrogate takes at most {MOST_POINTS} calls." if full else "Allow more calls."
    main = experiment.mean(SYSTEM)
    return experiment.estimates(
        StoppingRule(calls, aim.enough, cap_name="max_calls"),
        advice,
        {"sampling": None, "n": None, "batch": batch, **settings},
        None,
        (*_explanation(learning, main), *about_lost),
        history=(*learning.history[:-1], (len(training), main.value, main.error)),
        validation=FrozenDict({k: tuple(pairs) for k, pairs in training.validation.items()}),
        effective_sample_size=None,
    )


def _doubts(learning: Learning) -> Iterator[str]:
    """Why the surrogates cannot be believed."""
    training, cov = learning.training, learning.doubt.cov(SYSTEM)
    inputs, start = input_count(learning.run.problem), "The surrogate cannot be believed: "
    if len(training) < least_size(inputs) or not training.explored:
        yield f"{start}{len(training)} calls are too few to fit and test one of {inputs} inputs."
    elif training.refuted_at is not None and training.refuted_at > len(training) - 10:
        yield (
            f"{start}one of the last calls failed where it was sure of safety, or the reverse. The "
            "model may have a jump, or a way to fail that has not been learnt."
        )
    elif cov > _LARGEST_COV:
        yield (
            f"{start}after {len(training)} calls on {inputs} inputs it leaves so much in doubt that "
            "its error is itself rough. The model may have jumps, noise or too many inputs."
        )


def _explanation(learning: Learning, main: Mean) -> Iterator[str]:
    training = learning.training
    reused = f", {learning.reused} of them made earlier in this analysis" if learning.reused else ""
    reused += f", {learning.stored} of them from the stored runs" if learning.stored else ""
    tested = max(map(len, training.validation.values()), default=0)
    yield (
        f"A surrogate was fitted to {len(training)} real calls{reused}. It had to predict {tested} "
        "of them before it saw them, and its errors were widened by how far it missed."
    )
    forms: dict[str, list[str]] = {}
    for response in training.responses:
        forms.setdefault(response.account(), []).append(response.label)
    for account, (first, *others) in forms.items():
        more = f" and {len(others)} other output{'s' * (len(others) > 1)}" * bool(others)
        yield f"It learnt {first}{more} {account}."
    if main.value:
        own = min(learning.doubt.cov(SYSTEM) * main.value, main.error)
        sampling = math.sqrt(max(main.variance - own * own, 0.0))
        yield (
            f"The surrogate's error is {100 * own / main.value:.2g}% of Pf, and that of sampling it "
            f"{100 * sampling / main.value:.2g}%."
        )
