"""A fit's doubt about its parameters, which all the draws from that fit have in common."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...checks import Array
from ...errors import ProblemError
from ...graph.nodes import Value, apply, exp, expm1, less, log, maximum, minimum, where
from ..base import Distribution
from ..levels import Level, Score
from ..predictive import LARGEST_LOGARITHM, Predictive
from .curve import NO_PARAMETERS, Curve
from .posterior import Posterior

_NAMES = ("shape", "scatter", "mean")
# A parameter's conditional mean and spread follow the scores before it up to about this size.
_BEND = 6.0


class _Conditional(NamedTuple):
    """One parameter given the scores before it: polynomials for its mean and the logarithm of its spread,
    and a shifted lognormal with the skewness of what those leave."""

    mean: Array
    log_spread: Array
    size: float
    skew: float

    def at(self, terms: Sequence[Value], score: Value) -> Value:
        mean, spread = (
            sum((term * x for term, x in zip(terms, own.tolist(), strict=False)), 0.0)
            for own in (self.mean, self.log_spread)
        )
        k = self.skew
        return mean + exp(spread) * expm1(score * k - k * k / 2) * (
            self.size * math.copysign(math.expm1(k * k) ** -0.5, k)
        )


def _terms(bent: Sequence[Any]) -> list[Any]:
    squares = [a * b for k, a in enumerate(bent) for b in bent[k:]]
    return [1.0, *bent, *squares, *(a * a * a for a in bent)]


def _conditional(
    scores: Sequence[Array], values: Array, weights: Array
) -> tuple[_Conditional, Array]:
    """Also the score of each value."""
    from scipy.optimize import brentq

    terms = np.column_stack(
        np.broadcast_arrays(*_terms([_BEND * np.tanh(z / _BEND) for z in scores]), values)[:-1]
    )
    root = np.sqrt(weights)[:, None]
    mean = np.linalg.lstsq(root * terms, root[:, 0] * values, rcond=None)[0]
    rest, linear = values - terms @ mean, terms[:, : 1 + len(scores)]
    squares = rest**2 / (weights @ rest**2)
    log_spread = np.linalg.lstsq(root * linear, root[:, 0] * (squares - 1) / 2, rcond=None)[0]
    rest /= np.exp(linear @ log_spread)
    size = math.sqrt(weights @ rest**2)
    skewness = float(np.clip(weights @ (rest / size) ** 3, -3, 3))
    k = brentq(lambda k: (math.exp(k * k) + 2) * math.sqrt(math.expm1(k * k)) - abs(skewness), 0, 1)
    k = math.copysign(max(k, 1e-4), skewness)
    lifted = np.maximum(1 + rest / size * math.copysign(math.sqrt(math.expm1(k * k)), k), 1e-9)
    return _Conditional(mean, log_spread, size, k), np.clip(np.log(lifted) / k + k / 2, -12, 12)


class Doubt:
    """y is the value, or if it is `logarithmic` the logarithm of its excess over `shift`."""

    def __init__(
        self, posterior: Posterior, logarithmic: bool, shift: float, freedom: float
    ) -> None:
        self.posterior, self.logarithmic, self.shift, self._freedom = (
            posterior,
            logarithmic,
            shift,
            freedom,
        )
        self.names = [_NAMES[k] for k in posterior.free]

    @cached_property
    def _middle(self) -> tuple[float, float]:
        cloud = self.posterior.cloud
        return float(cloud.locations[k := cloud.weights.argmax()]), float(cloud.scales[k])

    def predictive(self, draws: Sequence[tuple[float, bool]] = ()) -> Distribution:
        centre, scale = self._middle
        curve = Curve.of(lambda t: self.posterior.tails(centre + scale * t, draws), self._freedom)
        return Predictive(
            curve, centre, scale, self.logarithmic, math.isinf(self._freedom), self.shift
        )

    @cached_property
    def _transport(self) -> tuple[Curve, list[_Conditional]]:
        """The first free parameter has its exact distribution, and each later one follows the earlier."""
        from scipy.interpolate import PchipInterpolator, make_interp_spline
        from scipy.special import ndtri

        shapes, scales, locations, weights = self.posterior.cloud
        axes = [shapes, np.log(scales), (locations - self._middle[0]) / scales]
        first, *others = (axes[k] for k in self.posterior.free)
        nodes, places = np.unique(first, return_inverse=True)
        density = np.log(np.bincount(places, weights) / np.gradient(nodes))
        edge = np.array([-0.5, 0.5]) * (nodes[1] - nodes[0]) * bool(self.posterior.form.shapes)
        x = np.linspace(nodes[0] + edge[0], nodes[-1] + edge[1], 8001)
        smooth = (
            make_interp_spline(nodes, density) if edge.any() else PchipInterpolator(nodes, density)
        )
        masses = np.exp(smooth((x[1:] + x[:-1]) / 2))
        below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1]
        z = np.where(below < above, ndtri(below / masses.sum()), -ndtri(above / masses.sum()))
        kept = np.unique(np.minimum(np.searchsorted(z, np.arange(-8.6, 8.7, 0.2)), len(z) - 1))
        scores, found = [np.interp(first, x[1:-1], z)], []
        for values in others:
            own, score = _conditional(scores, values, weights)
            found.append(own)
            scores.append(score)
        return Curve(z[kept], x[1:-1][kept]), found

    def parameters(self, scores: Sequence[Value]) -> tuple[Value, Value, Value]:
        """The shape, the scale and the location at these independent normal scores."""
        first, others = self._transport
        bent = [apply("tanh", z / _BEND) * _BEND for z in scores]
        values = [first._quantile(Score(scores[0]))]
        values += [own.at(_terms(bent[:k]), scores[k]) for k, own in enumerate(others, 1)]
        by_axis = dict(zip(self.posterior.free, values, strict=True))
        scale = exp(by_axis[1]) if 1 in by_axis else self.posterior.scale or 0.0
        return by_axis.get(0, 0.0), scale, by_axis[2] * scale + self._middle[0]


class WithParameters(Distribution):
    """A fit's family at some values of its parameters, which may be nodes."""

    def __init__(self, doubt: Doubt, scores: Sequence[Value]) -> None:
        self._doubt, self._form = doubt, doubt.posterior.form
        self._shape, self._scale, self._location = doubt.parameters(scores)

    def _quantile(self, level: Level) -> Value:
        y = self._form.quantile(level, self._scale, self._shape) * self._scale + self._location
        return (
            exp(minimum(y, LARGEST_LOGARITHM)) + self._doubt.shift if self._doubt.logarithmic else y
        )

    def _reduced(self, x: Value) -> Value:
        y = log(maximum(x - self._doubt.shift, 0.0)) if self._doubt.logarithmic else x
        return (y - self._location) / self._scale

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return self._form.graph_tails(self._reduced(x), self._scale, self._shape)

    def _log_density(self, x: Value) -> Value:
        own = self._form.graph_log_density(self._reduced(x), self._scale, self._shape) - log(
            self._scale
        )
        excess = x - self._doubt.shift
        return (
            where(less(0.0, excess), own - log(excess), -math.inf)
            if self._doubt.logarithmic
            else own
        )

    def _moments(self) -> tuple[float, float]:
        return math.nan, math.nan

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError(NO_PARAMETERS)
