"""Surrogates of a costly model over the whole range of its inputs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..engine.posterior import Conditioning, posterior_of
from ..engine.run import Run
from ..errors import ModelError, ProblemError
from ..graph.program import Program
from ..problem.problem import Problem, staged
from ..search.space import NormalSpace
from ..surrogates.blas import one_blas_thread
from ..surrogates.designs import first_size, latin_cube, least_size
from ..surrogates.snapshots import input_count, with_outputs
from ..surrogates.training import Training, call_and_add

# Learning ends when fresh calls are missed by less than this share of the standard deviation.
_CLOSE = 0.003
# No calls are kept back while they are missed by more than this share.
_USABLE = 0.05
# The share of the calls that is kept for far quantiles, the least calls of a batch, and its growth.
_KEPT, _BATCH, _GROWTH = 0.3, 12, 0.35
# The calls are drawn this much wider than the variables, so that they reach the quantiles.
_WIDER = 1.25


class Fit(NamedTuple):
    # The root mean square by which the last batch was missed, before it was learnt.
    miss: float
    tested: int


def learn(problem: Problem, run: Run, training: Training, options: dict[str, object]) -> Fit:
    description = run.problem
    if description.observes_boxes:
        raise ProblemError(
            "response cannot take in an observed output of a costly model; for the chance that it exceeds a "
            "value, make that the limit state and use estimate"
        )
    inputs, most = input_count(description), training.most_calls
    if most < least_size(inputs):
        raise ProblemError(f"max_calls must be at least {least_size(inputs)} for {inputs} inputs")
    most = max((1 - _KEPT) * most, least_size(inputs))
    if description.observations:
        stage = posterior_of(problem, Conditioning.FITTED).stage
        problem = staged(problem, stage._replace(left=()))
    with Run(problem, run.seed, **options) as real:  # type: ignore[arg-type]
        space, fit = NormalSpace(real), Fit(math.inf, 0)
        z = _spread(space.size, first_size(inputs), random := run.generator("learning"))
        call_and_add(space, training, z, {})
        real.evaluator.progress.expect(int(most))
        while True:
            if not all(np.isfinite(data.y).all() for data in training.boxes.values()):
                raise ModelError(
                    "the costly model gave no number in a run, so the response has no distribution"
                )
            training.mark_positive()
            with one_blas_thread():
                training.learn(False)
            std = _values(real, training, z).std()
            left = int(
                (most if fit.miss <= _USABLE * std else training.most_calls) - training.spent
            )
            if left < min(_BATCH, 10) or fit.miss <= _CLOSE * std:
                return fit
            count = max(_BATCH, int(_GROWTH * len(training)))
            count = left if left < count + _BATCH else count
            z = _spread(space.size, count, random)
            expected = _values(real, training, z)
            call_and_add(space, training, z, {})
            fit = Fit(math.sqrt(np.square(_last(real, training, z) - expected).mean()), count)


def _spread(size: int, count: int, random: np.random.Generator) -> Array:
    """A Latin hypercube of normal scores."""
    from scipy.special import ndtri

    return np.asarray(_WIDER * ndtri(latin_cube(size, count, random)))


def _values(run: Run, training: Training, z: Array) -> Array:
    space = NormalSpace(run.on_surrogate(training.stand_in))
    return np.asarray(Program.keeping([space.outcome.raw]).evaluate(z)[0])


def _last(run: Run, training: Training, z: Array) -> Array:
    """The true values at the last calls."""
    outputs = {label: data.y[-z.shape[1] :] for label, data in training.boxes.items()}
    space, columns = with_outputs(run, z, outputs)
    return np.asarray(Program.keeping([space.outcome.raw]).evaluate(columns)[0])
