"""Gaussian process regression (Kriging) of standardised values on standardised inputs.

The covariance is Matern's with a length for each input, plus linear, square and product terms with
random coefficients, plus noise. The likelihood sets the variance of each part, so the data choose the
trend, and the doubt about its coefficients is in every prediction's error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from .. import _core
from ..checks import Array

# The variance of the constant term, and the share of the diagonal that keeps a factorisation stable.
_CONSTANT, _JITTER = 10.0, 1e-12
# Variances of the Matern part, the linear, square and product terms, and the noise: first and limits.
_FIRST = (0.3, 1.0, 0.03, 0.03, 1e-6)
NOISY = (0.01, 1.0, 0.01, 0.01, 0.01)
_LIMITS = np.log([(1e-8, 1e3), (1e-6, 1e3), (1e-10, 1e2), (1e-10, 1e2), (1e-11, 1.0)]).tolist()
# A few points cannot fix a length for each input, so the logarithms have a normal prior this wide.
_LENGTH_PRIOR, _LENGTH_LIMITS = 1.5, (math.log(0.03), math.log(300.0))
# The factor of r^2 in Matern's covariance: smoothness 5/2 suits a smooth model, and 3/2 one with kinks.
SMOOTH, KINKED = 1 / 3, 0.0


def _usual_length(inputs: int) -> float:
    return math.log(1.5 * math.sqrt(max(inputs, 1)))


def parameters_of(variances: Sequence[float], inputs: int, reach: float = 1.0) -> Array:
    """From the five variances, with lengths of `reach` times the usual one."""
    return np.append(np.log(variances), np.full(inputs, _usual_length(inputs) + math.log(reach)))


def _distances(a: Array, b: Array) -> Array:
    squares = np.square(a).sum(axis=1)[:, None] + np.square(b).sum(axis=1) - 2 * a @ b.T
    return np.asarray(np.sqrt(np.maximum(squares, 0.0, out=squares), out=squares))


def _trend_parts(a: Array, b: Array) -> list[Array]:
    size = max(a.shape[1], 1)
    linear, squares = a @ b.T / size, np.square(a) @ np.square(b).T / size
    return [linear, squares, linear * linear - squares / size]


class GaussianProcess:
    """`x` has a row for each point. `parameters` are the logarithms of the five variances in
    `_FIRST`, and then those of the lengths. `doubts` are further variances of single values."""

    def __init__(
        self,
        x: Array,
        y: Array,
        parameters: Array | None = None,
        roundness: float = SMOOTH,
        doubts: Array | float = 0.0,
    ) -> None:
        self.x, self.y, self.roundness, self._doubts = x, y, roundness, doubts
        self._parts = _trend_parts(x, x)
        self._factorise(parameters_of(_FIRST, x.shape[1]) if parameters is None else parameters)

    def start_from(self, variances: Sequence[float]) -> None:
        self._factorise(parameters_of(variances, self.x.shape[1]))

    def _factorise(self, parameters: Array) -> None:
        self.parameters = parameters.copy()
        self._bump, *self._trend, self.noise = np.exp(parameters[:5]).tolist()
        self._rates = math.sqrt(5) * np.exp(-parameters[5:])
        r = self._r = _distances(self.x * self._rates, self.x * self._rates)
        np.fill_diagonal(r, 0.0)
        self._decay = np.exp(-r)
        self._matern = (1 + r * (1 + r * self.roundness)) * self._decay
        matrix = self._combined(self._matern, self._parts)
        jitter, failed = _JITTER * float(matrix.diagonal().mean()), True
        while failed:
            padded = matrix.copy()
            padded.flat[:: len(matrix) + 1] += self.noise + jitter + self._doubts
            factor, failed = lapack.dpotrf(padded, lower=True, overwrite_a=True)
            jitter *= 30
        self._whitening: Array = lapack.dtrtri(factor, lower=True)[0]
        self._log_determinant = 2 * float(np.log(factor.diagonal()).sum())
        self._weights: Array = self._whitening.T @ (self._whitening @ self.y)

    def _combined(self, matern: Array, parts: list[Array]) -> Array:
        total: Array = self._bump * matern + _CONSTANT
        for variance, part in zip(self._trend, parts, strict=True):
            total += variance * part
        return total

    @property
    def _off_usual(self) -> Array:
        return (self.parameters[5:] - _usual_length(self.x.shape[1])) / _LENGTH_PRIOR

    @property
    def log_evidence(self) -> float:
        """The log density of the values, without its constant."""
        return -0.5 * (float(self.y @ self._weights) + self._log_determinant)

    @property
    def log_likelihood(self) -> float:
        """With the prior of the lengths."""
        return self.log_evidence - 0.5 * float(self._off_usual @ self._off_usual)

    def profile_likelihood(self, y: Array) -> float:
        """That of other values at the same points, with the covariance scaled to suit them."""
        misfit = max(float(np.square(self._whitening @ y).mean()), 1e-300)
        return -0.5 * (len(y) * math.log(misfit) + self._log_determinant)

    def _loss(self, parameters: Array) -> tuple[float, Array]:
        self._factorise(parameters)
        slope = np.outer(self._weights, self._weights) - self._whitening.T @ self._whitening
        parts = zip([self._bump, *self._trend], [self._matern, *self._parts], strict=True)
        by_variance = [variance * np.vdot(slope, part) for variance, part in parts]
        pull = slope * (1 + self.roundness * (self._r - 2)) * self._decay
        x = self.x * self._rates
        by_length = (pull.sum(axis=0) @ (x * x) - (x * (pull @ x)).sum(axis=0)) * 2 * self._bump
        gradient = 0.5 * np.concatenate([by_variance, [self.noise * np.trace(slope)], by_length])
        gradient[5:] -= self._off_usual / _LENGTH_PRIOR
        # For each point, so that the optimiser's first step has a sensible length.
        return -self.log_likelihood / len(x), -gradient / len(x)

    def fitted(self, steps: int) -> GaussianProcess:
        """Itself, after at most this many steps toward the most likely parameters."""
        limits = [*_LIMITS, *[_LENGTH_LIMITS] * self.x.shape[1]]
        options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-5, "gtol": 1e-4}
        best = minimize(
            self._loss, self.parameters, jac=True, method="L-BFGS-B", bounds=limits, options=options
        )
        self._factorise(best.x)
        return self

    def _prior(self, a: Array, b: Array) -> Array:
        r = _distances(a * self._rates, b * self._rates)
        return self._combined((1 + r * (1 + r * self.roundness)) * np.exp(-r), _trend_parts(a, b))

    def mean(self, x: Array) -> Array:
        return self._prior(x, self.x) @ self._weights

    def left_out(self) -> tuple[Array, Array]:
        """The mean and the variance of each point's value, as predicted from the other points."""
        precision = np.square(self._whitening).sum(axis=0)
        return self.y - self._weights / precision, 1 / precision - self._doubts

    def _explained(self, x: Array) -> Array:
        return self._prior(x, self.x) @ self._whitening.T

    def std(self, x: Array) -> Array:
        """Of the model's value at each point, with its noise."""
        return self._std(x, self._explained(x))

    def _std(self, x: Array, explained: Array) -> Array:
        size = max(x.shape[1], 1)
        linear, squares = np.square(x).sum(axis=1) / size, np.square(x * x).sum(axis=1) / size
        prior = self._combined(np.ones(len(x)), [linear, squares, linear**2 - squares / size])
        left = prior - np.einsum("ij,ij->i", explained, explained)
        return np.asarray(np.sqrt(np.maximum(left, _JITTER * prior) + self.noise))

    def covariance(self, x: Array) -> Array:
        """Of the errors at these points, with the noise on its diagonal."""
        explained = self._explained(x)
        matrix = self._prior(x, x) - explained @ explained.T
        np.fill_diagonal(matrix, np.square(self._std(x, explained)))
        return matrix

    def errors(self, x: Array, anchors: Array, normals: Array) -> tuple[Array, Array, Array]:
        """Possible errors of the mean, each as a whole function, by Nystrom's approximation.

        A column of `normals` sets the errors at the `anchors`. Returns the errors at x that follow from
        those, with a row for each column; the std that they leave open; and the whole std.
        """
        variances, axes = np.linalg.eigh(self.covariance(anchors))
        # Directions that rounding has spoilt are left out.
        floor = max(1e-9 * variances[-1], -10 * variances[0])
        whitening = axes * np.where(variances > floor, np.maximum(variances, floor) ** -0.5, 0.0)
        at_anchors = whitening.T @ self._explained(anchors)
        parts = []
        for part in np.array_split(x, 1 + len(x) // 250):
            explained = self._explained(part)
            loads = self._prior(part, anchors) @ whitening - explained @ at_anchors.T
            std, shared = self._std(part, explained), np.sqrt(np.einsum("ij,ij->i", loads, loads))
            drawn = loads @ normals * (std / np.maximum(shared, std))[:, None]
            parts.append(np.vstack([drawn.T, np.sqrt(np.maximum(std**2 - shared**2, 0.0)), std]))
        rows = np.hstack(parts)
        return rows[:-2], rows[-2], rows[-1]

    @cached_property
    def core(self) -> _core.Kriging:
        """The mean, for the tape."""
        x, weights, size = self.x, self._weights, self.x.shape[1]
        linear, squares, products = (variance / max(size, 1) for variance in self._trend)
        moments = x.T @ (x * weights[:, None])
        trend = [(size, size, _CONSTANT * float(weights.sum()))]
        for i, slope in enumerate(linear * (weights @ x)):
            trend += [(i, size, slope), (i, i, squares * moments[i, i])]
            trend += [(i, j, 2 * products / size * moments[i, j]) for j in range(i)]
        centres = np.column_stack([self._bump * weights, x])
        return _core.Kriging(self._rates.tolist(), self.roundness, centres.ravel().tolist(), trend)
