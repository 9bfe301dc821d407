"""From independent normal scores to those of an array's elements, exactly and by the cheapest way."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import limits
from ..checks import Array
from ..errors import ProblemError
from ..graph.arrays import Vector, each, fixed, joined, step
from ..graph.dense import Matrix
from ..graph.nodes import Value, apply

# No correlation is off by more than this. It keeps the factor of a smooth kernel from breaking down.
_NUGGET = 1e-10
# Entries of a factor below this are dropped, so that distant points cost nothing.
_NEGLIGIBLE = 1e-16
# A grid with more points than this is split along its mirror lines.
_MIRRORED = 600
# In products of a factor: the cost of one random number in a run, and of one value in a transform.
_SCORE_COST, _TRANSFORM_COST = 400, 150
_LARGEST_EMBEDDING = 2**21


class Kernel(NamedTuple):
    """The correlation at a distance in lengths; twice its integral; and minus its second derivative at 0."""

    at: Callable[[Array], Array]
    scale_of_fluctuation: float
    curvature: float


_ROOT3, _ROOT5 = math.sqrt(3), math.sqrt(5)
KERNELS = {
    "exponential": Kernel(lambda r: np.exp(-r), 2.0, math.inf),
    "gaussian": Kernel(lambda r: np.exp(-r * r), math.sqrt(math.pi), 2.0),
    "matern32": Kernel(lambda r: (1 + _ROOT3 * r) * np.exp(-_ROOT3 * r), 4 / _ROOT3, 3.0),
    "matern52": Kernel(
        lambda r: (1 + _ROOT5 * r + 5 / 3 * r * r) * np.exp(-_ROOT5 * r), 16 / 3 / _ROOT5, 5 / 3
    ),
}


def _product(a: Vector, b: Vector | Value) -> Vector:
    found: Vector = each(lambda x, y: apply("mul", x, y), a, b)
    return found


def _sum(a: Vector, b: Vector | Value) -> Vector:
    found: Vector = each(lambda x, y: x + y, a, b)
    return found


class Dependence:
    """That of independent elements. `width` is the number of independent scores that it takes."""

    has_inverse = True

    def __init__(self, size: int) -> None:
        self.size = self.width = size

    def scores(self, independent: Vector) -> Vector:
        return independent

    def inner(self, a: Vector, b: Vector) -> Value:
        """a' C^-1 b for the correlation matrix C, if it `has_inverse`."""
        return _product(a, b).fold("add")


class Alike(Dependence):
    """Every two scores have one correlation. If that is positive, the first score is common to all."""

    def __init__(self, size: int, rho: float) -> None:
        self.size, self.width, self._rho = size, size + (rho > 0), rho

    def scores(self, independent: Vector) -> Vector:
        rho, own = self._rho, math.sqrt(1 - self._rho)
        if rho > 0:
            common, independent = (
                independent[0] * math.sqrt(rho),
                independent.pick(range(1, self.width)),
            )
        else:
            whole = math.sqrt(1 + (self.size - 1) * rho)
            common = independent.fold("add") * ((whole - own) / self.size)
        return _sum(_product(independent, own), common)

    def inner(self, a: Vector, b: Vector) -> Value:
        shared = self._rho / (1 + (self.size - 1) * self._rho)
        return (_product(a, b).fold("add") - a.fold("add") * b.fold("add") * shared) / (
            1 - self._rho
        )


class Markov(Dependence):
    """The exponential kernel on a line, where each point depends on its neighbour alone."""

    def __init__(self, line: Array) -> None:
        super().__init__(len(line))
        self._order = np.argsort(line)
        gaps = np.diff(line[self._order], prepend=-math.inf)
        self._carries, self._spreads = np.exp(-gaps), np.sqrt(-np.expm1(-2 * gaps))

    def scores(self, independent: Vector) -> Vector:
        along = _product(independent, fixed(self._spreads)).scan(self._carries)
        return along if (np.diff(self._order) > 0).all() else along.pick(np.argsort(self._order))

    def inner(self, a: Vector, b: Vector) -> Value:
        def whitened(x: Vector) -> Vector:
            before = _product(x.pick(np.roll(self._order, 1)), fixed(-self._carries))
            return _product(_sum(x.pick(self._order), before), fixed(1 / self._spreads))

        return _product(whitened(a), whitened(b)).fold("add")


class _Part(NamedTuple):
    """The part of a field that is even or odd about each mirror line."""

    # For each mirror image: its sign, and the image of each of the part's own points.
    images: list[tuple[float, NDArray[np.intp]]]
    factor: Matrix


class Factored(Dependence):
    """By Cholesky's factor. A `grid` of the points' numbers falls into 2, 4 or 8 independent parts, which
    takes that many times less work."""

    def __init__(self, points: Array, kernel: Kernel, grid: NDArray[np.intp] | None) -> None:
        super().__init__(len(points))
        self._points, self._kernel, self._grid = points, kernel, grid

    def _images(self) -> Iterator[list[tuple[float, NDArray[np.intp]]]]:
        if (grid := self._grid) is None:
            yield [(1.0, np.arange(self.size))]
            return
        every = list(itertools.product((0, 1), repeat=grid.ndim))
        for odd in every:
            half = tuple(slice((m + 1 - own) // 2) for m, own in zip(grid.shape, odd, strict=True))
            yield [
                (
                    (-1.0) ** np.dot(odd, flips),
                    np.flip(grid, tuple(np.flatnonzero(flips).tolist()))[half].ravel(),
                )
                for flips in every
            ]

    @cached_property
    def _parts(self) -> list[_Part]:
        from scipy.linalg import lapack
        from scipy.spatial.distance import cdist

        parts = []
        for images in self._images():
            own = self._points[images[0][1]]
            matrix = np.zeros((len(own), len(own)))
            for sign, image in images:
                for start in range(0, len(own), 256):
                    distances = cdist(own[start : start + 256], self._points[image])
                    matrix[start : start + 256] += sign / len(images) * self._kernel.at(distances)
            matrix.flat[:: len(own) + 1] += _NUGGET / len(images)
            upper, failed = lapack.dpotrf(matrix.T, lower=False, overwrite_a=True)
            if failed:
                raise ProblemError(
                    "the field's points are too close together for its kernel and length"
                )
            for row in upper.T:
                row[np.abs(row) < _NEGLIGIBLE] = 0.0
            parts.append(_Part(images, Matrix(upper.T)))
        return parts

    def scores(self, independent: Vector) -> Vector:
        if self._grid is None:
            return independent.times(self._parts[0].factor)
        total, start = None, 0
        for images, factor in self._parts:
            count = len(factor.entries)
            own = independent.pick(range(start, start + count)).times(factor)
            places, start = np.full(self.size, 2 * count), start + count
            for sign, image in images:
                places[image] = np.arange(count) + count * (sign < 0)
            spread = joined(own, _product(own, -1.0), 0.0).pick(places)
            total = spread if total is None else _sum(total, spread)
        assert total is not None
        return total

    @cached_property
    def _inverses(self) -> list[Matrix]:
        from scipy.linalg import lapack

        return [Matrix(lapack.dtrtri(part.factor.entries, lower=True)[0]) for part in self._parts]

    def inner(self, a: Vector, b: Vector) -> Value:
        total: Value = 0.0
        for (images, _), inverse in zip(self._parts, self._inverses, strict=True):
            sides = []
            for x in (a, b):
                terms = [_product(x.pick(image), sign / len(images)) for sign, image in images]
                sides.append(each(lambda *own: sum(own[1:], own[0]), *terms).times(inverse))
            total = total + _product(*sides).fold("add")
        return total


class Circulant(Dependence):
    """A regular grid as a corner of a larger, periodic one, whose waves are independent (Dietrich and
    Newsam, 1997). Waves without any variance get no score."""

    has_inverse = False

    def __init__(self, grid: NDArray[np.intp], spectrum: Array) -> None:
        self._grid, self._shape = grid, spectrum.shape
        self._waves = np.flatnonzero(spectrum > _NUGGET)
        self._amplitudes = np.sqrt(spectrum.ravel()[self._waves] / spectrum.size)
        self.size, self.width = grid.size, len(self._waves)
        self.cost = _SCORE_COST * self.width + _TRANSFORM_COST * spectrum.size

    def scores(self, independent: Vector) -> Vector:
        shape, values = list(self._shape), _product(independent, fixed(self._amplitudes))
        if self.width < math.prod(shape):
            values = step("place", math.prod(shape), self._waves, values)
        for axis in reversed(range(len(shape))):
            values = step(
                "hartley", len(values), (shape[axis], math.prod(shape[axis + 1 :])), values
            )
            kept = np.arange(len(values)).reshape(shape).take(range(self._grid.shape[axis]), axis)
            shape = list(kept.shape)
            values = values.pick(
                kept.ravel()[np.argsort(self._grid, None) if not axis else slice(None)]
            )
        return values


def _grid_of(points: Array) -> tuple[NDArray[np.intp], list[float]] | None:
    """If they make a regular grid: the number of the point at each place, and the spacings."""
    low, places, spacings = points.min(axis=0), [], []
    for axis in (points - low).T:
        gaps = np.diff(np.unique(axis))
        spacings.append(float(axis.max() / (gaps > 1e-9 * axis.max()).sum()))
        places.append(np.round(axis / spacings[-1]).astype(np.intp))
        if np.abs(axis - places[-1] * spacings[-1]).max() > _NUGGET:
            return None
    shape = tuple(int(own.max()) + 1 for own in places)
    if math.prod(shape) != len(points):
        return None
    grid = np.full(shape, -1, dtype=np.intp)
    grid[tuple(places)] = np.arange(len(points))
    return (grid, spacings) if grid.min() >= 0 else None


def _circulant(grid: NDArray[np.intp], spacings: list[float], kernel: Kernel) -> Circulant | None:
    """The period is doubled until no wave would need a negative variance."""
    shape = [1 << (2 * m - 3).bit_length() for m in grid.shape]
    while math.prod(shape) <= _LARGEST_EMBEDDING:
        lags = (
            h * np.minimum(np.arange(m), m - np.arange(m))
            for m, h in zip(shape, spacings, strict=True)
        )
        distances = np.sqrt(sum(lag * lag for lag in np.ix_(*lags)))
        spectrum = np.fft.fftn(kernel.at(distances)).real
        if -np.minimum(spectrum, 0.0).mean() <= _NUGGET:
            return Circulant(grid, spectrum)
        shape[int(np.argmin(np.multiply(shape, spacings)))] *= 2
    return None


def of_field(points: Array, kernel: str) -> Dependence:
    """The rows of `points` are in lengths. The cases of a study share one factor."""
    return _of_field(points.tobytes(), points.shape[1], kernel)


@lru_cache(maxsize=4)
def _of_field(data: bytes, axes: int, name: str) -> Dependence:
    points, kernel = np.frombuffer(data).reshape(-1, axes), KERNELS[name]
    points, size = points[:, np.ptp(points, axis=0) > 0], len(points)
    if size == 1:
        return Dependence(1)
    if points.shape[1] == 1 and name == "exponential":
        return Markov(points[:, 0])
    grid, spacings = (size > _MIRRORED and points.shape[1] <= 3 and _grid_of(points)) or (None, [])
    parts = 1 if grid is None else 2**grid.ndim
    work, fits = (
        size * (size / parts / 2 + _SCORE_COST),
        size**2 / parts <= limits.FACTORED_POINTS**2,
    )
    waves = None if grid is None else _circulant(grid, spacings, kernel)
    if waves and waves.width <= limits.ELEMENTS and (waves.cost < work or not fits):
        return waves
    if not fits:
        raise ProblemError(
            f"the field has {size:,} points, and the limit is {limits.FACTORED_POINTS:,}. A regular grid "
            "may have more, if its correlation length is well below its size; so may a line with the "
            "exponential kernel"
        )
    return Factored(points, kernel, grid)
