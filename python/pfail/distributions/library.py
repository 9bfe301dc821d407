"""SciPy's functions as graph nodes: through a table where one can be made, else as a callback."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, call
from ..scipy_lock import SCIPY_LOCK
from . import tables
from .levels import Level

_MOST_ATOMS = 2**21


class Elementwise:
    """A library function of arrays, followed by fixed arguments, as a callback."""

    backend = "compiled"

    def __init__(self, function: Callable[..., object], *fixed: object) -> None:
        self.function, self.fixed = function, fixed

    def __call__(self, columns: list[Array], count: int) -> Array:
        with SCIPY_LOCK, np.errstate(all="ignore"):
            return np.ascontiguousarray(self.function(*columns, *self.fixed), dtype=float)

    def __hash__(self) -> int:
        return hash((self.function, self.fixed))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Elementwise) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Elementwise({self.function.__name__})"

    def of(self, *args: Value) -> Value:
        if any(isinstance(arg, Node) for arg in args):
            return call(self, *args)
        return float(self([np.array([arg]) for arg in args], 1)[0])


@dataclass(frozen=True)
class Standard:
    """A SciPy distribution with location 0 and scale 1. Its shapes may be graph nodes."""

    generator: Any
    shapes: tuple[Value, ...]

    @property
    def discrete(self) -> bool:
        return hasattr(self.generator, "pmf")

    @property
    def fixed(self) -> bool:
        return not any(isinstance(shape, Node) for shape in self.shapes)

    def exact_quantile(self, level: Level) -> Value:
        return Elementwise(_inverse, self.generator).of(level.p(), level.q(), *self.shapes)

    def quantile(self, level: Level) -> Value:
        table = _table(self) if self.fixed else None
        return self.exact_quantile(level) if table is None else table.at(level.z())

    def method(self, name: str, x: Value) -> Value:
        return Elementwise(getattr(self.generator, name)).of(x, *self.shapes)

    def atoms(self) -> tuple[Array, Array] | None:
        with SCIPY_LOCK:
            return _atoms(self) if self.discrete and self.fixed else None

    def mean_and_variance(self) -> tuple[float, float]:
        with SCIPY_LOCK:
            mean, variance = self.generator.stats(*self.shapes, moments="mv")
        return float(mean), float(variance)


def _inverse(p: Array, q: Array, *rest: Any) -> Array:
    *shapes, generator = rest
    x = np.empty_like(p)
    for side, method, level in ((p <= q, generator.ppf, p), (~(p <= q), generator.isf, q)):
        x[side] = method(level[side], *[s[side] if np.ndim(s) else s for s in shapes])
    if generator.name == "beta":
        # SciPy's root can be off by 1e-8 near the median; a Newton step mends that.
        step = (generator.cdf(x, *shapes) - p) / generator.pdf(x, *shapes)
        x -= np.where((np.abs(p - 0.5) < 0.25) & (np.abs(step) < 1e-6 * x * (1 - x)), step, 0)
    # SciPy's ppf(0) of a discrete distribution is one below its first value.
    return np.asarray(np.maximum(x, generator.support(*shapes)[0]))


def _from_scores(law: Standard, z: Array) -> Array:
    from scipy.special import ndtr

    try:
        return _inverse(ndtr(z), ndtr(-z), *law.shapes, law.generator)
    except (ArithmeticError, RuntimeError, ValueError):
        # One level that SciPy cannot solve must not cost the others.
        if len(z) == 1:
            return np.array([math.nan])
        return np.concatenate([_from_scores(law, half) for half in np.array_split(z, 2)])


@lru_cache(maxsize=256)
def _table(law: Standard) -> tables.Table | None:
    from scipy.stats import rv_continuous

    low, high = map(float, law.generator.support(*law.shapes))
    if law.discrete:
        atoms = law.atoms()
        return None if atoms is None else tables.steps(*atoms, (low, high))
    # Without formulas of its own, a distribution has slow and rough quantiles.
    kind = type(law.generator)
    reach = tables.NEEDED_REACH if kind._ppf is rv_continuous._ppf else tables.FULL_REACH
    noise = 1e-10 if kind._cdf is rv_continuous._cdf else 4e-16
    # Warning filters are global, so they need the lock too.
    with SCIPY_LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        return tables.tabulate(partial(_from_scores, law), (low, high), reach, noise)


@lru_cache(maxsize=64)
def _atoms(law: Standard) -> tuple[Array, Array] | None:
    generator, shapes = law.generator, law.shapes
    if hasattr(generator, "xk"):
        return np.asarray(generator.xk, dtype=float), np.asarray(generator.pk, dtype=float)
    low, high = generator.support(*shapes)
    middle, span = float(generator.ppf(0.5, *shapes)), 64
    while span <= _MOST_ATOMS:
        values = np.arange(max(low, middle - span), min(high, middle + span) + 1, dtype=float)
        weights = generator.pmf(values, *shapes)
        cut = max(weights[0] * (values[0] > low), weights[-1] * (values[-1] < high))
        if cut * span < 1e-40 and abs(weights.sum() - 1) < 1e-6:
            return values, weights / weights.sum()
        span *= 4
    return None
