"""A Gaussian process on the scales, and with the smoothness, that predict an output's values best.

Fits are compared by their marginal likelihood. That is the sum, over the calls, of the log probability
that a fit to the earlier calls gave to the next one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..checks import Array, Mask
from ..graph.nodes import Node, Value
from .gaussian_process import KINKED, NOISY, SMOOTH, GaussianProcess
from .transforms import InputScale, OutputScale, output_scales

# Steps of the optimiser from the usual parameters, and from those of the last fit.
_COLD_STEPS, _WARM_STEPS = 40, 8
# In log likelihood: what a transform of the output must gain, since it was picked from many.
_TRANSFORM_PRICE = 3.0
# Scales are compared on at most this many points, since a fit takes time as the cube of their number.
_COMPARED_POINTS = 280


class Fit:
    """A Gaussian process of scaled inputs. It is also the callback for its standard deviation."""

    backend = "vectorized"

    def __init__(self, inputs: InputScale, process: GaussianProcess) -> None:
        self.inputs, self.process = inputs, process

    def __call__(self, columns: list[Array], count: int) -> Array:
        points = np.array(columns).reshape(len(columns), count).T
        with np.errstate(all="ignore"):
            parts = np.array_split(points, 1 + count // 250)
            return np.concatenate([self.process.std(part) for part in parts])

    def telling(self, points: Array) -> Array:
        """The share of its variance at each scaled point that a call there would remove."""
        return np.ones(len(points))

    def latent(self, x: Sequence[Value], error_of: ErrorOf | None) -> Value:
        """The process's own value, with its error if that is asked for."""
        scaled = tuple(self.inputs.of_nodes(x))
        value = Node("kriging", scaled, self.process.core)
        return value + error_of(self, scaled) if error_of else value


# Gives the node that stands for a fit's error at some scaled inputs.
ErrorOf: TypeAlias = Callable[[Fit, Sequence[Value]], Value]


class Limits(NamedTuple):
    """What decides the scales that an output may be learnt on."""

    # The inputs that stay above zero far into their tails, so that they have a logarithm.
    positive: Sequence[bool]
    is_margin: bool
    failure_seen: bool

    def spaces(self, x: Array) -> list[InputScale]:
        """The inputs as they are, and as logarithms if any has one."""
        plain, logarithmic = InputScale.of(x, [False] * x.shape[1]), InputScale.of(x, self.positive)
        return [plain, logarithmic] if any(logarithmic.floors) else [plain]


class ValueFit(Fit):
    def __init__(
        self,
        x: Array,
        y: Array,
        inputs: InputScale,
        scale: OutputScale,
        start: Fit | None = None,
        roundness: float = SMOOTH,
    ) -> None:
        self.scale = scale
        values, self._centre, self._spread, self._stretch = _standardised(scale, y, x)
        warm = start is not None and start.inputs.kept == inputs.kept
        parameters = start.process.parameters if start and warm else None
        super().__init__(
            inputs, GaussianProcess(inputs.of_points(x), values, parameters, roundness)
        )

    def improved(self, steps: int = _WARM_STEPS) -> ValueFit:
        self.process.fitted(steps)
        return self

    def renewed(self, x: Array, y: Array, limits: Limits) -> ValueFit | None:
        """The same kind of fit to other points, unless its scale cannot take them."""
        with np.errstate(all="ignore"):
            if not np.isfinite(self.scale.forward(y, x)[0]).all():
                return None
        space = limits.spaces(x)[-any(self.inputs.floors)]
        return ValueFit(x, y, space, self.scale, self, self.process.roundness)

    @property
    def merit(self) -> float:
        """The log likelihood of the outputs themselves, which compares different scales."""
        price = 0.0 if self.scale == OutputScale() else _TRANSFORM_PRICE
        return self.process.log_likelihood + self._stretch - price

    def misses(self, x: Array, y: Array) -> Array:
        """How far true values lie from the prediction, in its standard deviations."""
        points = self.inputs.of_points(x)
        with np.errstate(all="ignore"):
            values = (self.scale.forward(y, x)[0] - self._centre) / self._spread
        misses = np.abs(values - self.process.mean(points)) / self.process.std(points)
        return np.asarray(np.nan_to_num(misses, nan=math.inf))

    def stumbles_over(self, is_above: Mask) -> bool:
        """Whether it misses left-out points by a good part of the gap between these and the others."""
        values = self.process.y
        misses = np.abs(self.process.left_out()[0] - values)
        gap = values[is_above].min() - values[~is_above].max()
        return bool(abs(gap) > 2 * np.median(misses) and misses.max() > 0.25 * abs(gap))

    def graph(self, x: Sequence[Value], error_of: ErrorOf | None) -> Value:
        return self.scale.back(self.latent(x, error_of) * self._spread + self._centre, x)


def _standardised(scale: OutputScale, y: Array, x: Array) -> tuple[Array, float, float, float]:
    """The values, their centre and spread, and the logarithm of how much they were stretched."""
    values, slopes = scale.forward(y, x)
    centre = float(values.mean())
    spread = float(values.std()) or 1e-12 * abs(centre) or 1e-12
    return (values - centre) / spread, centre, spread, float(np.log(slopes / spread).sum())


def best_fit(x: Array, y: Array, limits: Limits, last: ValueFit | None) -> ValueFit:
    """Of all scales. `last` is the fit so far, renewed for these points."""
    families = list(output_scales(y, x, *limits))
    rows = np.unique(np.linspace(0, len(y) - 1, _COMPARED_POINTS).round().astype(int))
    some_x, some_y, fits = x[rows], y[rows], []
    for space in limits.spaces(x):
        plain = ValueFit(some_x, some_y, space, OutputScale()).improved(_COLD_STEPS)
        judges = [GaussianProcess(plain.process.x, plain.process.y), plain.process]
        scales = [_likeliest(family, judges, some_y, some_x) for family in families[1:]]
        fits += [plain, *(ValueFit(some_x, some_y, space, s).improved(_COLD_STEPS) for s in scales)]
    best = max(fits, key=lambda fit: fit.merit)
    kinked = ValueFit(some_x, some_y, best.inputs, best.scale, best, KINKED)
    # From a start without noise, the optimiser tends to explain noise by short waves.
    noisy = ValueFit(some_x, some_y, best.inputs, best.scale)
    noisy.process.start_from(NOISY)
    others = (fit.improved(_COLD_STEPS // 2) for fit in (kinked, noisy))
    best = max(best, *others, key=lambda fit: fit.merit)
    if len(rows) < len(y):
        best = ValueFit(x, y, best.inputs, best.scale, best, best.process.roundness).improved()
    return last if last and last.merit >= best.merit else best


def _likeliest(
    scales: Sequence[OutputScale], judges: Sequence[GaussianProcess], y: Array, x: Array
) -> OutputScale:
    """The best of a family by covariances that are already factorised, which is quick."""

    def merit(scale: OutputScale) -> float:
        values, _, _, stretch = _standardised(scale, y, x)
        return max(judge.profile_likelihood(values) for judge in judges) + stretch

    return max(scales, key=merit)
