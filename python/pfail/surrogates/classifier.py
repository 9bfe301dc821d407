"""Learns on which side of a jump a point lies, or whether the model gives a number there at all.

A point is inside where a Gaussian process is above zero. Expectation propagation (Minka, 2001) turns
each call's side into a value with a variance of its own, so the classifier is an ordinary regression.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from ..checks import Array, Mask
from .fits import Fit, Limits
from .gaussian_process import GaussianProcess, parameters_of
from .transforms import InputScale

# The variances of the Matern part, the linear, square and product terms and the noise, and the reach
# of the Matern part. They run from a plane, through bent and ragged borders, to pure chance.
_KINDS = (
    ((1e-8, 10.0, 1e-8, 1e-8, 1e-7), 1.0),
    ((1e-4, 10.0, 1e-3, 1e-3, 1e-7), 1.0),
    ((1e-2, 10.0, 3e-2, 3e-2, 1e-6), 1.0),
    ((0.5, 10.0, 0.5, 0.5, 1e-5), 1.0),
    ((10.0, 10.0, 1.0, 1.0, 1e-4), 1.0),
    ((10.0, 3.0, 0.3, 0.3, 1e-3), 0.4),
    ((1e-2, 10.0, 3e-2, 3e-2, 0.1), 1.0),
    ((1e-2, 3.0, 3e-2, 3e-2, 3.0), 1.0),
    ((1e-6, 1e-4, 1e-6, 1e-6, 5.0), 1.0),
)
# Each round moves all the values by this share of the way. A full step would overshoot.
_STEP, _ROUNDS, _SETTLED = 0.4, 40, 0.05
# The precision of a value that says nothing.
_NONE = 1e-9


class Classifier(Fit):
    """`merit` is the log probability of the sides that were seen."""

    def __init__(
        self, x: Array, inside: Mask, inputs: InputScale, kind: int, start: Classifier | None
    ) -> None:
        self.kind, points, signs = kind, inputs.of_points(x), np.where(inside, 1.0, -1.0)
        parameters = parameters_of(_KINDS[kind][0], points.shape[1], _KINDS[kind][1])
        self._sites = np.array([np.full(len(x), _NONE), np.zeros(len(x))])
        if start is not None:
            known = start._sites[:, : len(x)]  # noqa: SLF001
            self._sites[:, : known.shape[1]] = known
        for _ in range(_ROUNDS):
            precision, pull = self._sites
            process = GaussianProcess(points, pull / precision, parameters, doubts=1 / precision)
            mean, variance = process.left_out()
            variance = np.maximum(variance, process.noise)
            z = signs * mean / np.sqrt(variance)
            hazard = np.exp(-0.5 * z * z - log_ndtr(z)) / np.sqrt(2 * np.pi)
            lost = np.clip(hazard * (z + hazard), _NONE, 1 - 1e-6)
            aim = np.maximum(lost / (1 - lost) / variance, _NONE)
            shift = signs * hazard / np.sqrt(variance) / (1 - lost)
            change = np.array([aim, shift + mean * aim]) - self._sites
            if np.abs(change[0] / (aim + 1 / variance)).max() < _SETTLED:
                break
            self._sites = self._sites + _STEP * change
        super().__init__(inputs, _with_fixed_scale(process, 1 / precision))
        both = variance + 1 / precision
        constants = np.log(both) + np.square(mean - pull / precision) / both
        self.merit = process.log_evidence + float((log_ndtr(z) + 0.5 * constants).sum())

    def telling(self, points: Array) -> Array:
        """A side tells less than a value, and little where it is as good as known."""
        z = np.clip(self.process.mean(points) / self.process.std(points), -8, 8)
        return np.asarray(np.exp(-z * z - log_ndtr(z) - log_ndtr(-z)) / (2 * np.pi))

    @property
    def is_chance(self) -> bool:
        """Whether the inputs have little bearing on the side."""
        return bool(self.process.noise > 1)

    def misses(self, x: Array, inside: Mask) -> Array:
        """How far on the wrong side the predictions lie, in their standard deviations."""
        points = self.inputs.of_points(x)
        scores = self.process.mean(points) / self.process.std(points)
        return np.asarray(np.maximum(np.where(inside, -scores, scores), 0.0))


def _with_fixed_scale(process: GaussianProcess, doubts: Array) -> GaussianProcess:
    """Sides say nothing of the process's scale, and that doubt would pass for one about the border. So
    the value at the surest point is taken as known."""
    means = process.mean(process.x)
    surest = int(np.argmax(np.abs(means) / process.std(process.x)))
    y, doubts = process.y.copy(), doubts.copy()
    y[surest], doubts[surest] = means[surest], 0.0
    return GaussianProcess(process.x, y, process.parameters, doubts=doubts)


def classified(
    x: Array, inside: Mask, limits: Limits, last: Classifier | None, choose: bool
) -> Classifier:
    """The likeliest of all kinds; or without `choose`, one like the `last`."""
    spaces = limits.spaces(x)
    if last and not choose:
        return Classifier(x, inside, spaces[-any(last.inputs.floors)], last.kind, last)
    every = (Classifier(x, inside, s, kind, None) for s in spaces for kind in range(len(_KINDS)))
    return max(every, key=lambda classifier: classifier.merit)
