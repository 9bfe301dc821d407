"""The parameters of a form given some data: the likeliest ones, and their posterior on a grid.

The prior is 1 / scale unless one is given. The grid's axes are the shape, the logarithm of the scale, and the
location in units of that scale. The trapezoid rule converges geometrically on it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...errors import ProblemError
from .data import Data
from .forms import Form

# By the number of free parameters: the grid's step in conditional standard deviations, the steps beyond
# which it widens, and its reach.
_GRIDS = {1: (0.2, 12.0, 12.0), 2: (0.45, 7.0, 26.0), 3: (0.8, 4.0, 12.0)}
# Points of the grid with less than this share of the largest weight are dropped.
_NEGLIGIBLE = {1: 1e-32, 2: 1e-26, 3: 1e-12}
# Of more values than these, those in the middle are taken in groups.
_MOST_VALUES, _AT_A_TIME = 600, 2**19
_SHAPE_STEP = 0.06


class Prior(NamedTuple):
    """The JCSS Model Code's: a mean `m` as from `n` tests, and a std `s` with `nu` degrees of freedom."""

    m: float = 0.0
    n: float = 0.0
    s: float = 0.0
    nu: float = 0.0


class Cloud(NamedTuple):
    shapes: Array
    scales: Array
    locations: Array
    weights: Array


def _grouped(values: Array) -> tuple[Array, Array]:
    if len(values) <= _MOST_VALUES:
        return values, np.ones(len(values))
    # The groups are smallest at the ends, where the values lie furthest apart.
    shares = (1 - np.cos(np.linspace(0, math.pi, _MOST_VALUES))) / 2
    starts = np.unique((shares**2 * (3 - 2 * shares) * len(values)).astype(int))[:-1]
    counts = np.diff(starts, append=len(values))
    return np.add.reduceat(values, starts) / counts, counts.astype(float)


class Posterior:
    """`data` are of y. `scale` is given if it is known."""

    def __init__(self, form: Form, data: Data, prior: Prior, scale: float | None) -> None:
        self.form, self._data, self._prior, self.scale = form, data, prior, scale
        values = data.exact if len(np.unique(data.exact)) > 1 else data.stated
        stated = np.append(values, [prior.m] * bool(prior.n))
        self.centre = float(stated.mean())
        self._unit = scale or prior.s or float(stated.std())
        self._ranges = np.unique(data.ranges, axis=0, return_counts=True)
        self.free = [0] * bool(form.shapes) + [1] * (scale is None) + [2]

    def _log_likelihood(
        self, shape: Array, scale: Array, location: Array, values: tuple[Array, Array]
    ) -> Array:
        """The parameters are columns."""
        (y, counts), (ranges, repeats), form = values, self._ranges, self.form
        found = form.log_density(
            (y - location) / scale, scale, shape
        ) @ counts - counts.sum() * np.log(scale[:, 0])
        if len(ranges):
            (below, above), (more, fewer) = (
                form.tails((end - location) / scale, scale, shape) for end in ranges.T
            )
            found += (
                np.log(np.maximum(np.where(below < 0.5, more - below, above - fewer), 0.0))
                @ repeats
            )
        m, n, s, nu = self._prior
        found -= (
            (nu * s * s + n * (location - m) ** 2) / (2 * scale**2) + (nu + bool(n)) * np.log(scale)
        )[:, 0]
        return np.asarray(np.nan_to_num(found, nan=-np.inf, neginf=-np.inf))

    def _parameters(self, points: Array, centre: float) -> tuple[Array, Array, Array]:
        scale = self._unit * np.exp(points[:, 1:2])
        return points[:, :1], scale, centre + scale * points[:, 2:]

    def _best(
        self, shapes: tuple[float, float] | None, values: tuple[Array, Array]
    ) -> tuple[float, float, float]:
        from scipy.optimize import minimize

        def whole(x: Array) -> Array:
            point = np.zeros((1, 3))
            point[0, self.free] = x
            return point

        def loss(x: Array) -> float:
            with np.errstate(all="ignore"):
                return min(
                    -float(
                        self._log_likelihood(*self._parameters(whole(x), self.centre), values)[0]
                    ),
                    1e300,
                )

        size, x = len(self.free), np.zeros(len(self.free))
        bounds = [shapes if k == 0 else (-30, 30) if k == 1 else (None, None) for k in self.free]
        for step in (0.3, 0.02):
            simplex = np.vstack([x, x - step * np.sign(x + 1e-9) * np.eye(size)])
            options = {"initial_simplex": simplex, "xatol": 1e-8, "fatol": 1e-10, "maxfev": 2000}
            x = minimize(loss, x, method="Nelder-Mead", bounds=bounds, options=options).x
        shape, scale, location = (
            float(own[0, 0]) for own in self._parameters(whole(x), self.centre)
        )
        if (
            not 1e-9 < scale / self._unit < 1e9
            or abs(location - self.centre) > 30 * scale
            or loss(x) >= 1e300
        ):
            raise ProblemError(
                "these data do not settle the distribution; it needs more exact values"
            )
        return shape, scale, location

    @cached_property
    def likeliest(self) -> tuple[float, float, float]:
        """The shape, the scale and the location. Below a shape of -1 the likelihood has no peak."""
        exact = self._data.exact
        return self._best(self.form.shapes and (-0.95, 3.0), (exact, np.ones(len(exact))))

    @cached_property
    def cloud(self) -> Cloud:
        values, (step, straight, reach) = _grouped(self._data.exact), _GRIDS[len(self.free)]
        shape, scale, centre = self._best(self.form.shapes, values)
        peak = np.array([shape, math.log(scale / self._unit), 0.0])

        def log_weights(points: Array) -> Array:
            rows = max(_AT_A_TIME // (len(values[0]) + len(self._ranges[0]) + 1), 1)
            with np.errstate(all="ignore"):
                parts = (
                    self._parameters(points[k : k + rows], centre)
                    for k in range(0, len(points), rows)
                )
                return (
                    np.concatenate([self._log_likelihood(*own, values) for own in parts])
                    + points[:, 1]
                )

        axes: list[tuple[Array, Array]] = [(np.array([x]), np.ones(1)) for x in peak]
        for k in self.free:
            distances = np.geomspace(1e-5, 3, 120)
            sides = (
                log_weights(peak + sign * np.outer(distances, np.eye(3)[k])) for sign in (1, -1)
            )
            drops = log_weights(peak[None])[0] - sum(sides) / 2
            width = float(distances[drops < 0.5].max(initial=1e-5))
            u = np.arange(-round(reach / step), round(reach / step) + 1) * step / straight
            axes[k] = peak[k] + width * straight * np.sinh(u), np.cosh(u)
            if k == 0 and (ends := self.form.shapes):
                edges = np.clip(peak[0] + np.array([-9, 9]) * width, *ends)
                count = math.ceil(np.ptp(edges) / min(step * width, _SHAPE_STEP))
                axes[k] = (
                    edges[0] + (np.arange(count) + 0.5) * np.ptp(edges) / count,
                    np.ones(count),
                )
        points, spans = (
            np.column_stack(
                [own.ravel() for own in np.meshgrid(*(axis[j] for axis in axes), indexing="ij")]
            )
            for j in (0, 1)
        )
        logs = log_weights(points) + np.log(spans).sum(axis=1)
        kept = logs > logs.max() + math.log(_NEGLIGIBLE[len(self.free)])
        weights = np.exp(logs[kept] - logs.max())
        shapes, scales, locations = (own[:, 0] for own in self._parameters(points[kept], centre))
        return Cloud(shapes, scales, locations, weights / weights.sum())

    def tails(self, y: Array, draws: Sequence[tuple[float, bool]] = ()) -> Array:
        """Of one more value; or of the largest (True) or least of several that share the parameters."""
        shapes, scales, locations, weights = self.cloud
        found = []
        with np.errstate(all="ignore"):
            for part in np.array_split(y, math.ceil(len(y) * len(weights) / _AT_A_TIME)):
                below, above = self.form.tails((part[:, None] - locations) / scales, scales, shapes)
                for count, is_largest in draws:
                    own, other = (below, above) if is_largest else (above, below)
                    logs = count * np.where(own < 0.5, np.log(own), np.log1p(-other))
                    below, above = (np.exp(logs), -np.expm1(logs))[:: 1 if is_largest else -1]
                found.append([np.einsum("ij,j->i", own, weights) for own in (below, above)])
        return np.hstack(found)
