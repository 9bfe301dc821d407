"""Mixtures of normal densities in standard normal space, and how they are fitted to points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..checks import Array

_MOST_AXES = 5
_LARGEST_COVARIANCE = 300
_MOST_CLUSTERS = 8
# A fitted spread is widened, because a density that is too narrow costs more than one too wide.
_WIDENING = 1.15


@dataclass(frozen=True)
class Component:
    """A normal density with standard deviation `scale`, except along orthonormal `axes`."""

    weight: float
    mean: Array
    scale: float = 1.0
    axes: tuple[tuple[Array, float], ...] = ()

    def log_density(self, z: Array) -> Array:
        """Of points given as columns, times the weight, up to a common constant."""
        y = z - self.mean[:, None]
        total = (
            math.log(self.weight)
            - len(y) * math.log(self.scale)
            - 0.5 * (y * y).sum(0) / self.scale**2
        )
        for axis, sigma in self.axes:
            total += 0.5 * (axis @ y) ** 2 * (self.scale**-2 - sigma**-2) - math.log(
                sigma / self.scale
            )
        return np.asarray(total)

    def guarded(self) -> list[Component]:
        """With a twin that is nowhere narrower than the standard normal, which bounds the weights."""
        wide = tuple((axis, sigma) for axis, sigma in self.axes if sigma > 1)
        if len(wide) == len(self.axes) and self.scale >= 1:
            return [self]
        twin = Component(0.4 * self.weight, self.mean, max(self.scale, 1.0), wide)
        axis, sigma = min(self.axes, key=lambda entry: entry[1], default=(self.mean, 1.0))
        if sigma > 0.1:
            return [replace(self, weight=0.6 * self.weight), twin]
        # That twin would seldom hit a thin band, so a third density is narrow across it alone.
        across = replace(twin, weight=0.3 * self.weight, axes=(*wide, (axis, 2 * sigma)))
        return [
            replace(self, weight=0.5 * self.weight),
            across,
            replace(twin, weight=0.2 * self.weight),
        ]


class Mixture:
    def __init__(self, components: Sequence[Component]) -> None:
        total = math.fsum(component.weight for component in components)
        self.components = [replace(c, weight=c.weight / total) for c in components]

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

    def warp(self) -> tuple[Any, ...]:
        rows = [
            (c.weight, c.mean.tolist(), c.scale, [(axis.tolist(), sigma) for axis, sigma in c.axes])
            for c in self.components
        ]
        return "mixture", rows

    def shares(self, z: Array) -> Array:
        """For each component, its share of the density at each point."""
        logs = np.array([component.log_density(z) for component in self.components])
        terms = np.exp(logs - logs.max(axis=0))
        return np.asarray(terms / terms.sum(axis=0))


def effective_size(weights: Array) -> float:
    largest = weights.max(initial=0.0)
    return (
        float((weights / largest).sum() ** 2 / np.square(weights / largest).sum())
        if largest
        else 0.0
    )


def fit(z: Array, weights: Array, prior: Component, support: float) -> Component:
    """Move `prior` to weighted points, as far as `support` independent points can justify."""
    size = len(z)
    if support < 3:
        return prior
    shares = weights / weights.sum()
    centre = z @ shares
    move = centre - prior.mean
    # James and Stein: in many dimensions most of an apparent move is noise.
    noise = max(size - 2, 0) * prior.scale**2 / support
    mean = prior.mean + move * max(0.0, 1 - noise / max(float(move @ move), 1e-300))
    if support < min(2 * size + 3, 55) or size > _LARGEST_COVARIANCE:
        return replace(prior, mean=mean)
    y = z - mean[:, None]
    variances, directions = np.linalg.eigh((y * shares) @ y.T)
    usual = 1.0
    if size > 2 * _MOST_AXES or prior.scale != 1:
        usual = float(np.clip(variances[1:-1].mean(), 0.05, 10))
    # Chance alone spreads the eigenvalues over the Marchenko-Pastur range.
    blur = 1.3 * math.sqrt((size + 1) / support)
    # A thin band shows even in a few points, if there are more of them than dimensions.
    least = max(1 - blur, 0.1 * (support > 2 * size))
    odd = np.flatnonzero((variances < usual * least**2) | (variances > usual * (1 + blur) ** 2))
    variances = np.maximum(variances, 1e-20)
    odd = odd[np.argsort(-np.abs(np.log(variances[odd] / usual)))][:_MOST_AXES]
    axes = tuple(
        (directions[:, k].copy(), (_WIDENING + 4 / support) * math.sqrt(variances[k])) for k in odd
    )
    plain = abs(usual - 1) < 4 * math.sqrt(2 / (size * support))
    return Component(prior.weight, mean, 1.0 if plain else math.sqrt(usual), axes)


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
