"""The surrogate of one output of a costly model, on the scales that its values make most likely."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, call, less, where
from .gaussian_process import GaussianProcess
from .transforms import InputScale, OutputScale, output_scales

# Steps of the optimiser from the usual parameters, and from those of the last fit.
_COLD_STEPS, _WARM_STEPS = 40, 8
# The scales are chosen again when the points have grown by this factor.
_RECHOOSE = 1.35
# In log likelihood: what a transform of the output must gain, since it was picked from many.
_TRANSFORM_PRICE = 3.0
# The fit's errors are widened by the root mean square of its latest misses, in its own standard
# deviations. One miss counts as at most this much, since the fit has since learnt from it.
_LARGEST_MISS, _LATEST = 5.0, 15


class Fit:
    """A Gaussian process on a pair of scales. It is also the callback for its standard deviation."""

    backend = "vectorized"

    def __init__(
        self, x: Array, y: Array, inputs: InputScale, scale: OutputScale, start: Fit | None = None
    ) -> None:
        self.inputs, self.scale = inputs, scale
        values, self._centre, self._spread, self._stretch = _standardised(scale, y, x)
        warm = start is not None and start.inputs.kept == inputs.kept
        parameters = start.process.parameters if start and warm else None
        self.process: GaussianProcess = GaussianProcess(inputs.of_points(x), values, parameters)

    def improved(self, steps: int) -> Fit:
        self.process.fitted(steps)
        return self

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

    def __call__(self, columns: list[Array], count: int) -> Array:
        points = np.array(columns).reshape(len(columns), count).T
        with np.errstate(all="ignore"):
            parts = np.array_split(points, 1 + count // 500)
            return np.concatenate([self.process.std(part) for part in parts])

    def graph(self, x: Sequence[Value], shift: Value | None) -> Value:
        """The prediction, moved by `shift` of its standard deviations."""
        scaled = tuple(self.inputs.of_nodes(x))
        value: Value = Node("kriging", scaled, self.process.core)
        if shift is not None:
            value = value + call(self, *scaled) * shift
        return self.scale.back(value * self._spread + self._centre, x)


def _standardised(scale: OutputScale, y: Array, x: Array) -> tuple[Array, float, float, float]:
    """The values, their centre and spread, and the logarithm of how much they were stretched."""
    values, slopes = scale.forward(y, x)
    centre = float(values.mean())
    spread = float(values.std()) or 1e-12 * abs(centre) or 1e-12
    return (values - centre) / spread, centre, spread, float(np.log(slopes / spread).sum())


@dataclass
class Response:
    """One output. Where it has been NaN or infinite, a further process learns where that happens."""

    label: str
    is_margin: bool

    def __post_init__(self) -> None:
        self.fit: Fit | None = None
        self.special: dict[str, Fit] = {}
        # Of points that were predicted before they were seen.
        self.misses: list[float] = []
        self._chosen_at = self._fitted_at = 0

    @property
    def widening(self) -> float:
        latest = np.minimum(self.misses[-max(_LATEST, len(self.misses) // 4) :], _LARGEST_MISS)
        return max(math.sqrt(float(np.square(latest).mean())), 1.0) if self.misses else 1.0

    @property
    def fits(self) -> list[Fit]:
        return [*([self.fit] if self.fit else []), *self.special.values()]

    def test(self, x: Array, y: Array) -> Array:
        """Note how far the fit misses points that it has not seen."""
        misses, finite = np.zeros(len(y)), np.isfinite(y)
        if self.fit and finite.any():
            misses[finite] = self.fit.misses(x[finite], y[finite])
            self.misses += misses[finite].tolist()
        for name in {str(value) for value in y[~finite]} - self.special.keys():
            misses[y.astype(str) == name] = math.inf
        return misses

    def learn(self, x: Array, y: Array, positive: Sequence[bool], failure_seen: bool) -> None:
        if len(y) == self._fitted_at:
            return
        self._fitted_at, finite = len(y), np.isfinite(y)
        plain = InputScale.of(x, [False] * len(positive))
        for name in sorted({str(value) for value in y[~finite]}):
            signs = np.where(y.astype(str) == name, 1.0, -1.0)
            fit = Fit(x, signs, plain, OutputScale(), self.special.get(name))
            self.special[name] = fit.improved(2 * _WARM_STEPS)
        if finite.any():
            self._learn_values(x[finite], y[finite], positive, failure_seen)

    def _learn_values(
        self, x: Array, y: Array, positive: Sequence[bool], failure_seen: bool
    ) -> None:
        last, fits = self.fit, []
        spaces = [InputScale.of(x, [False] * len(positive)), InputScale.of(x, positive)]
        with np.errstate(all="ignore"):
            holds = last is not None and np.isfinite(last.scale.forward(y, x)[0]).all()
        if last and holds:
            space = spaces[any(last.inputs.floors)]
            fits.append(Fit(x, y, space, last.scale, last).improved(_WARM_STEPS))
        surprised = max(self.misses[-5:], default=0.0) > 4 * _LARGEST_MISS
        if not fits or len(y) >= (1.1 if surprised else _RECHOOSE) * self._chosen_at:
            self._chosen_at = len(y)
            families = list(output_scales(y, x, positive, self.is_margin, failure_seen))
            for space in spaces[: 1 + any(spaces[1].floors)]:
                plain = Fit(x, y, space, OutputScale()).improved(_COLD_STEPS)
                judges = [GaussianProcess(plain.process.x, plain.process.y), plain.process]
                scales = [_likeliest(family, judges, y, x) for family in families[1:]]
                fits += [plain, *(Fit(x, y, space, s).improved(_COLD_STEPS) for s in scales)]
        self.fit = max(fits, key=lambda fit: fit.merit)

    def graph(self, x: Sequence[Value], shift: Value | None) -> Value:
        widened = None if shift is None else shift * self.widening
        value = self.fit.graph(x, widened) if self.fit else math.nan
        for name, fit in self.special.items():
            value = where(less(0.0, fit.graph(x, shift)), float(name), value)
        return value


def _likeliest(
    scales: Sequence[OutputScale], judges: Sequence[GaussianProcess], y: Array, x: Array
) -> OutputScale:
    """The best of a family by covariances that are already factorised, which is quick."""

    def merit(scale: OutputScale) -> float:
        values, _, _, stretch = _standardised(scale, y, x)
        return max(judge.profile_likelihood(values) for judge in judges) + stretch

    return max(scales, key=merit)
