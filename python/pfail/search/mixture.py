"""Mixtures of normal densities in standard normal space, and how they are fitted to points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..engine.design import Points, Warp
from .tilt import Tilt

# The directions in which one component may have a spread of its own. Each slows every point down.
_MOST_AXES = 40
# With more variables than this, the spread that most directions share is fitted as one number.
_FEW_VARIABLES = 10
# With more than this, a point is so long that a heavy one passes for a wide direction.
_SPIKY = 50
# With more variables than this no covariance is fitted: there would never be points enough.
_LARGEST_COVARIANCE = 300
# One cloud of points is cut into at most this many components.
_MOST_CLUSTERS = 8
# A standard deviation that scores can still resolve.
_THINNEST = 1e-12
# Densities expand the square of the distance over `scale`, which cancels badly below this.
_LEAST_SCALE = 1e-5
# A fitted spread is widened, because a density that is too narrow costs more than one too wide.
_WIDENING = 1.15


@dataclass(frozen=True)
class Component:
    """A normal density with standard deviation `scale`, except along orthonormal `axes`.

    With `tilts` it is standard normal along their members, but for those tilts, and is never refitted.
    """

    weight: float
    mean: Array
    scale: float = 1.0
    axes: tuple[tuple[Array, float], ...] = ()
    tilts: tuple[Tilt, ...] = ()

    def stretched(self, y: Array, power: float = 1.0) -> Array:
        """Columns times a power of the square root of the covariance."""
        out = y * self.scale**power
        for axis, sigma in self.axes:
            out += np.outer(axis, (sigma**power - self.scale**power) * (axis @ y))
        return np.asarray(out)

    def placed(self, noise: Array) -> Array:
        """Points of this density, from standard normal ones."""
        z = self.mean[:, None] + self.stretched(noise)
        for tilt in self.tilts:
            tilt.move(z)
        return z

    def guarded(self) -> list[Component]:
        """With a twin that is nowhere narrower than the standard normal, which bounds the weights."""
        wide = tuple((axis, sigma) for axis, sigma in self.axes if sigma > 1)
        if self.tilts or (len(wide) == len(self.axes) and self.scale >= 1):
            return [self]
        twin = Component(0.4 * self.weight, self.mean, max(self.scale, 1.0), wide)
        narrow = [(axis, sigma) for axis, sigma in self.axes if sigma <= 1]
        if math.prod(sigma for _, sigma in narrow) > 0.1:
            return [replace(self, weight=0.6 * self.weight), twin]
        # That twin would seldom hit a thin region, so a third density is only twice as wide.
        doubled = [(axis, 2 * sigma) for axis, sigma in narrow if sigma < 0.5]
        across = replace(twin, weight=0.3 * self.weight, axes=(*wide, *doubled))
        return [
            replace(self, weight=0.5 * self.weight),
            across,
            replace(twin, weight=0.2 * self.weight),
        ]


class Mixture:
    def __init__(self, components: Sequence[Component]) -> None:
        total = math.fsum(component.weight for component in components)
        self.components = [replace(c, weight=max(c.weight / total, 1e-300)) for c in components]

    @classmethod
    def normal(cls, size: int, scale: float = 1.0) -> Mixture:
        return cls([Component(1.0, np.zeros(size), scale)])

    @classmethod
    def of(cls, parts: Sequence[tuple[float, Mixture]]) -> Mixture:
        return cls(
            [replace(c, weight=share * c.weight) for share, part in parts for c in part.components]
        )

    def guarded(self) -> Mixture:
        return Mixture([part for component in self.components for part in component.guarded()])

    def warp(self) -> Warp:
        rows = [
            (c.weight, c.mean.tolist(), c.scale, [(axis.tolist(), sigma) for axis, sigma in c.axes])
            for c in self.components
        ]
        tilts = [(k, tilt.row()) for k, c in enumerate(self.components) for tilt in c.tilts]
        return ("mixture", rows, tilts) if tilts else ("mixture", rows)

    def _log_ratios(self, z: Array) -> Array:
        """ln(weight * density / phi) by component, at points given as columns."""
        parts = self.components
        centres, scales = np.array([c.mean for c in parts]), np.array([c.scale for c in parts])
        halves = 0.5 / scales**2
        constants = np.log([c.weight for c in parts]) - len(z) * np.log(scales)
        logs: Array = (2 * halves[:, None] * centres) @ z
        logs += (constants - halves * np.square(centres).sum(axis=1))[:, None]
        scaled = np.flatnonzero(scales != 1)
        logs[scaled] += np.outer(0.5 - halves[scaled], np.square(z).sum(axis=0))
        for rank in range(max(len(c.axes) for c in parts)):
            rows = [k for k, c in enumerate(parts) if len(c.axes) > rank]
            axes, sigmas = map(np.array, zip(*(parts[k].axes[rank] for k in rows), strict=True))
            along = axes @ z - (axes * centres[rows]).sum(axis=1)[:, None]
            excess = halves[rows] - 0.5 / sigmas**2
            logs[rows] += excess[:, None] * along**2 - np.log(sigmas / scales[rows])[:, None]
        for k, part in enumerate(parts):
            for tilt in part.tilts:
                logs[k] += tilt.log_ratio(z)
        return logs

    def shares(self, z: Array) -> Array:
        """For each component, its share of the density at each point."""
        logs = self._log_ratios(z)
        logs -= logs.max(axis=0)
        # Tiny terms would be slow to work with, and count for nothing.
        terms: Array = np.exp(np.maximum(logs, -100.0, out=logs), out=logs)
        terms /= terms.sum(axis=0)
        return terms

    def weights(self, z: Array) -> Array:
        """The standard normal density over this one, at each point."""
        points = Points(bytes(16), len(z) + 1, warp=self.warp()).core()
        return np.array(points.weights(np.ascontiguousarray(z)) if z.size else [])


def capped(weights: Array) -> Array:
    """Weights of which no one can decide a fit."""
    return np.asarray(np.minimum(weights, weights.mean() * math.sqrt(len(weights))))


def stand_apart(points: Array, distance: float) -> NDArray[np.bool_]:
    """Which rows are kept, if each is dropped that lies within `distance` of an earlier kept one."""
    squares = np.square(points).sum(axis=1)
    near = squares[:, None] + squares - 2 * points @ points.T < distance**2
    kept = np.zeros(len(points), dtype=bool)
    for k in range(len(points)):
        kept[k] = not (near[k] & kept).any()
    return kept


def effective_size(weights: Array) -> float:
    largest = weights.max(initial=0.0)
    return (
        float((weights / largest).sum() ** 2 / np.square(weights / largest).sum())
        if largest
        else 0.0
    )


def _odd_axes(
    covariance: Array, support: float, usual: float | None, spike: float = 0.0
) -> tuple[float, Array, Array]:
    """The variance that most directions share, unless it is given as `usual`, and the directions
    and variances that differ from it by more than chance. One heavy point can add `spike`."""
    size = len(covariance)
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, _THINNEST**2)
    # Chance alone spreads the eigenvalues over the Marchenko-Pastur range.
    blur = 1.3 * math.sqrt((size + 1) / support)
    # A thin band shows even in a few points, if there are more of them than dimensions.
    least = max(1 - blur, 0.1 * (support > 2 * size))

    def alike(centre: float) -> NDArray[np.bool_]:
        return np.asarray(
            (variances >= centre * least**2) & (variances <= centre * ((1 + blur) ** 2 + spike))
        )

    if usual is None:
        middle = variances[size // 2] if least else variances[:-1].mean()
        usual = float(variances[alike(1.0 if alike(1.0).mean() > 0.5 else middle)].mean())
    odd = np.flatnonzero(~alike(usual))
    odd = odd[np.argsort(-np.abs(np.log(variances[odd] / usual)))][:_MOST_AXES]
    return usual, directions[:, odd], variances[odd]


def spread_of(z: Array) -> Component:
    """The centre and shape of equally weighted points, at whatever scale they have."""
    if len(z) > _LARGEST_COVARIANCE:
        return Component(1.0, z.mean(axis=1), max(float(z.std(axis=1).mean()), _THINNEST))
    usual, directions, variances = _odd_axes(np.atleast_2d(np.cov(z)), z.shape[1], None)
    axes = tuple(zip(directions.T, np.sqrt(variances).tolist(), strict=True))
    return Component(1.0, z.mean(axis=1), math.sqrt(usual), axes)


def fit(z: Array, weights: Array, prior: Component, support: float) -> Component:
    """Change `prior` where weighted points show it to be wrong, as far as `support` independent
    points can justify. The work is done where the prior is a standard normal density."""
    size = len(z)
    if support < 3 or prior.tilts:
        return prior
    own = weights > 1e-6 * weights.max()
    shares = weights[own] / weights[own].sum()
    y = prior.stretched(z[:, own] - prior.mean[:, None], -1.0)
    move = y @ shares
    usual, directions, variances = 1.0, np.empty((size, 0)), np.empty(0)
    if support >= min(2 * size + 3, 55) and size <= _LARGEST_COVARIANCE:
        y -= move[:, None]
        shared = size > _FEW_VARIABLES or (prior.scale != 1 and size > 2)
        spike = float((shares * np.square(y).sum(axis=0)).max()) if size > _SPIKY else 0.0
        usual, directions, variances = _odd_axes(
            (y * shares) @ y.T, support, None if shared else 1.0, spike
        )
    # James and Stein: in many dimensions most of an apparent move is noise, except across a band.
    across = directions[:, variances < usual]
    rest = move - across @ (move @ across)
    noise = usual * max(size - across.shape[1] - 2, 0) / support
    real = rest @ rest > noise + 3 * math.sqrt(2 * noise * usual / support)
    move -= rest * (noise / float(rest @ rest) if real else 1.0)
    mean = prior.placed(move[:, None])[:, 0]
    # What is not the prior's own spread must stand out, from chance and from its widened axes.
    chance = 4 * math.sqrt(2 / (size * support)) + 0.4 * len(prior.axes) / size
    usual = 1.0 if abs(usual - 1) < chance else min(usual, 10.0)
    if not len(variances) and usual == 1:
        return replace(prior, mean=mean)
    usual = max(usual, (_LEAST_SCALE / prior.scale) ** 2)
    scale = prior.scale * math.sqrt(usual)
    spanned = [*(axis for axis, _ in prior.axes), *directions.T]
    if not spanned:
        return Component(prior.weight, mean, scale)
    basis = np.linalg.qr(np.transpose(spanned))[0]
    root = prior.stretched(basis)
    stretch = (_WIDENING + 4 / support) * np.sqrt(variances) - math.sqrt(usual)
    root = math.sqrt(usual) * root + (directions * stretch) @ (directions.T @ root)
    _, sigmas, turns = np.linalg.svd(root, full_matrices=False)
    sigmas = np.maximum(sigmas, _THINNEST)
    gaps = np.abs(np.log(sigmas / scale))
    chosen = [k for k in np.argsort(-gaps)[:_MOST_AXES] if gaps[k] > 0.05]
    return Component(
        prior.weight, mean, scale, tuple((basis @ turns[k], float(sigmas[k])) for k in chosen)
    )


def clusters(z: Array, support: float) -> list[Component]:
    """Components for equally weighted points: a cloud that is wider than the standard normal is cut
    in two across its longest axis, again and again."""
    size, total = z.shape
    pending, done = [z], list[Component]()
    while pending:
        cloud = pending.pop(0)
        share = cloud.shape[1] / total
        y = cloud - cloud.mean(axis=1, keepdims=True)
        axis = y[:, np.square(y).sum(axis=0).argmax()]
        for _ in range(8):
            axis = y @ (axis @ y)
            axis /= math.sqrt(axis @ axis) or 1.0
        along = axis @ y
        wide = along.var() > 1.3 * (1 + math.sqrt(size / max(share * support, 1))) ** 2
        if wide and len(pending) + len(done) + 2 <= _MOST_CLUSTERS:
            pending += [cloud[:, along < 0], cloud[:, along >= 0]]
        else:
            start = Component(share, np.zeros(size) if share * support >= 3 else cloud.mean(axis=1))
            done.append(fit(cloud, np.ones(cloud.shape[1]), start, share * support))
    return done


def shell(z: Array, support: float) -> list[Component]:
    """One wider or narrower component, if failure lies far out or close in along most directions."""
    if len(z) < 3 or z.shape[1] < 30:
        return []
    centre = z.mean(axis=1)
    # Chains of few ancestors leave a centre that is mostly chance; a real one stands out of it.
    centre *= max(
        0.0, 1 - 3 * float(z.var(axis=1).sum()) / max(support, 1) / float(centre @ centre)
    )
    variances = np.sort(np.square(z - centre[:, None]).mean(axis=1))
    variance = float(variances[:-1].mean())
    return (
        [Component(1.0, centre, math.sqrt(max(variance, 0.05)))]
        if not 0.8 < variance < 1.25
        else []
    )
