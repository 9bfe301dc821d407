"""A costly model by way of its surrogates, with one error for sampling and for the surrogates."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .. import checks
from ..engine.estimates import Estimates
from ..engine.experiment import Experiment
from ..engine.means import Mean
from ..engine.run import Run
from ..engine.stopping import StoppingRule
from ..frozen import FrozenDict
from ..problem.features import Feature
from ..problem.quantities import (
    SYSTEM,
    Derivative,
    FailedScore,
    Failure,
    Likelihood,
    Quantity,
    Undefined,
)
from ..search.audit import sample_and_audit
from ..surrogates.designs import least_size
from ..surrogates.training import current_training, input_count
from . import method

if TYPE_CHECKING:
    from ..surrogates.learning import Learning

DEFAULT_CALLS, _DEFAULT_TARGET, _FEWEST_CALLS = 200, 0.05, 4
# Sampling the surrogates is cheap, so it gets this share of the target, and a cov of 1% at most.
_SAMPLING_SHARE, _SAMPLING_COV = 0.5, 0.01
# The most points of that sample, and of its audit.
_MOST_SAMPLED, _MOST_AUDITED = 4_000_000, 200_000
# An error above this cov is itself too rough to be relied on.
_LARGEST_COV = 0.25
# Misses of this many standard deviations, as a root mean square, show a model that is not smooth.
_NOT_SMOOTH = 2.5
# Noise above this share of the output's variance is no mere rounding.
_NOISY = 1e-5
_REFUSES = {
    Feature.FORMULA: "needs a costly model to learn: wrap the function in pfail.BlackBox, or use "
    "estimate, which is exact and quick for a formula",
    Feature.RENEWED_INPUT: "cannot learn a model of a renewed variable; use estimate",
    Feature.OBSERVED_OUTPUT: "cannot learn an output that was observed; use estimate",
}


@method(
    sensitivity=True,
    usual_target=_DEFAULT_TARGET,
    learns=lambda problem, calls: True,
    refuses=_REFUSES,
)
def surrogate(
    run: Run,
    *,
    max_calls: int | None = None,
    target_cov: float | None = _DEFAULT_TARGET,
    batch: int | None = None,
    n: int | None = None,
) -> Estimates:
    """The failure probability of a costly model, from one or two hundred calls.

    A Gaussian process learns each output of each BlackBox or Solver, from calls that are made where
    failure is most in doubt. The rest of the problem stays exact. `std_error` and `ci()` cover the
    surrogates' error as well as sampling, and `n_calls` counts the real calls.

    Args:
        max_calls: real calls that are never exceeded; the default is 200.
        target_cov: stop when std_error / pf is this small.
        batch: how many points are chosen at a time, and so can run side by side; the default is 5.
        n: another name for `max_calls`; the smaller of the two holds.

    The other options are those of `monte_carlo`.

    Examples:
        >>> model = pfail.BlackBox(lambda load: 16 - load**2)
        >>> problem = pfail.Problem({"load": pfail.Normal(mean=2.5, std=0.5)}, model)
        >>> round(pfail.surrogate(problem, max_calls=40, seed=1).beta, 1)
        3.0
    """
    target = checks.positive("target_cov", _DEFAULT_TARGET if target_cov is None else target_cov)
    calls = call_cap(max_calls, n, _FEWEST_CALLS) or DEFAULT_CALLS
    batch = None if batch is None else checks.count("batch", batch)
    return by_surrogate(run, calls, target, batch, {"max_calls": calls, "batch": batch})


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
        if isinstance(key, FailedScore | Undefined | Likelihood):
            return mean
        if isinstance(key, Derivative):
            error = abs(mean.value) * min(doubt.cov(SYSTEM), 1.0)
        elif key in doubt.events:
            error = doubt.error(key)
        else:
            # A part of the life is as doubtful as the whole.
            error = mean.value * min(doubt.cov(Failure(key.mode)), 1.0)
        if not mean.value:
            # The surrogates' sample says nothing of how far they can be believed.
            return mean._replace(trials=0.0, binomial=False)
        variance = mean.variance + error * error
        dof = mean.dof * (variance / mean.variance) ** 2 if mean.variance else math.inf
        return mean._replace(variance=variance, dof=min(dof, 1e9), binomial=False)


def by_surrogate(
    run: Run, calls: int, target: float, batch: int | None, settings: dict[str, object]
) -> Estimates:
    from ..surrogates.learning import MOST_POINTS, Learning

    learning = Learning(run, current_training(), calls, target, batch)
    learning.settle()
    density, training = learning.density, learning.training
    # There is no point in sampling far more exactly than the surrogates are known.
    cov = max(min(_SAMPLING_SHARE * target, _SAMPLING_COV), min(learning.worst_cov / 8, 0.05))

    def rule(_: Experiment) -> StoppingRule:
        return StoppingRule(_MOST_SAMPLED if density.regions.reached else 4096, cov)

    sampled, _ = sample_and_audit(density, rule, cov, calls=_MOST_AUDITED)
    experiment = _OnSurrogates(sampled, learning)
    for sentence in (*_doubts(learning, target), *sampled.run.doubts):
        run.distrust(sentence)
    full = len(training) >= MOST_POINTS
    advice = f"A surrogate takes at most {MOST_POINTS} calls." if full else "Allow more calls."
    main = experiment.mean(SYSTEM)
    return experiment.estimates(
        StoppingRule(calls, target, cap_name="max_calls"),
        advice,
        {"sampling": None, "n": None, **settings},
        None,
        tuple(_explanation(learning, main)),
        history=(*learning.history[:-1], (len(training), main.value, main.error)),
        validation=FrozenDict({k: tuple(pairs) for k, pairs in training.validation.items()}),
        effective_sample_size=None,
    )


def _doubts(learning: Learning, target: float) -> Iterator[str]:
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
    for response in training.responses if cov > target else ():
        if response.fit and response.fit.process.noise > _NOISY and cov > _LARGEST_COV / 3:
            yield (
                f"{start}{response.label} scatters between nearby points, as a model with noise or "
                "jumps does. Use importance or monte_carlo, which assume no smoothness."
            )
        elif response.widening > _NOT_SMOOTH and cov > _LARGEST_COV / 3:
            yield (
                f"{start}it missed the latest values of {response.label} by {response.widening:.1f} "
                "times its own error, as it does at a jump or a sharp kink. The interval was widened "
                "for that, but may still be too narrow."
            )


def _explanation(learning: Learning, main: Mean) -> Iterator[str]:
    training = learning.training
    reused = f", {learning.reused} of them made for earlier cases" if learning.reused else ""
    tested = max(map(len, training.validation.values()), default=0)
    yield (
        f"A surrogate was fitted to {len(training)} real calls{reused}. It had to predict {tested} "
        "of them before it saw them, and its errors were widened by how far it missed."
    )
    for response in training.responses:
        if response.fit is not None:
            inputs = (
                "the logarithms of its positive inputs"
                if any(response.fit.inputs.floors)
                else "its inputs"
            )
            yield f"It learnt {response.label} {response.fit.scale.description}, from {inputs}."
    if main.value:
        own = learning.doubt.error(SYSTEM)
        sampling = math.sqrt(max(main.variance - own * own, 0.0))
        yield (
            f"The surrogate's error is {100 * own / main.value:.2g}% of Pf, and that of sampling it "
            f"{100 * sampling / main.value:.2g}%."
        )
