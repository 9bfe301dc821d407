"""SciPy's functions as graph nodes: through a table where one can be made, else as a callback."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, call
from ..scipy_lock import SCIPY_LOCK
from . import tables
from .generators import LARGE_GAMMA, Bisected, LargeGamma, SummedOnce
from .levels import Level

_MOST_ATOMS = 2**21
# How far quadrature may take a sound cdf beyond 0 or 1.
_STRAY = 1e-4
_AS_FIRST_RELEASE = ContextVar("as_first_release", default=False)


@contextmanager
def as_first_release(wanted: bool) -> Iterator[None]:
    """Meanwhile quantiles have the very bits that the first release gave them, however slowly."""
    token = _AS_FIRST_RELEASE.set(wanted)
    try:
        yield
    finally:
        _AS_FIRST_RELEASE.reset(token)


class Elementwise:
    """A library function of arrays, followed by fixed arguments, as a callback."""

    backend = "compiled"

    def __init__(self, function: Callable[..., object], *fixed: object) -> None:
        self.function, self.fixed = function, fixed

    def __call__(self, columns: list[Array], count: int) -> Array:
        with SCIPY_LOCK, np.errstate(all="ignore"):
            return np.require(self.function(*columns, *self.fixed), float, ["C", "A"])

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

    @property
    def _sound(self) -> Any:
        return _mended(self) if self.fixed else self.generator

    def exact_quantile(self, level: Level) -> Value:
        return Elementwise(_inverse, self._sound).of(level.p(), level.q(), *self.shapes)

    def quantile(self, level: Level) -> Value:
        law = self
        if self.fixed and not self.discrete and _lacks(self.generator, "_ppf"):
            quick = not _lacks(self.generator, "_cdf") and not _AS_FIRST_RELEASE.get()
            law = _bisected(self) if quick and not _is_scipys(self.generator) else self
        table = _table(law) if self.fixed else None
        return law.exact_quantile(level) if table is None else table.at(level.z())

    def method(self, name: str, x: Value) -> Value:
        return Elementwise(getattr(self._sound, name)).of(x, *self.shapes)

    def tails(self, x: Value) -> tuple[Value, Value]:
        if self.discrete or not self.fixed or not _lacks(self.generator, "_cdf"):
            return self.method("cdf", x), self.method("sf", x)
        below, above = (Elementwise(_sound_tail, self, side).of(x) for side in (0, 1))
        return below, above

    def atoms(self) -> tuple[Array, Array] | None:
        with SCIPY_LOCK:
            return _atoms(self) if self.discrete and self.fixed else None

    def stated_moments(self) -> tuple[float, float]:
        """The mean and the variance as SciPy gives them."""
        with SCIPY_LOCK, np.errstate(all="ignore"):
            mean, variance = self.generator.stats(*self.shapes, moments="mv")
        return float(mean), float(variance)

    def mean_and_variance(self) -> tuple[float, float]:
        """Infinite or NaN where there is none. Some of SciPy's formulas give a number there too."""
        with SCIPY_LOCK:
            left, right = _tail_powers(self)
        if min(left, right) <= 1:
            return (math.inf if right <= 1 else 0.0) - (math.inf if left <= 1 else 0.0), (
                math.nan if max(left, right) <= 1 else math.inf
            )
        mean, variance = self.stated_moments()
        if min(left, right) <= 2:
            return mean, math.inf
        return mean, math.nan if variance < 0 else variance

    def fault(self) -> str | None:
        """Why it is no distribution of a number on the line, if it is none."""
        from scipy import stats

        if isinstance(self.generator, type(stats.vonmises)) and self.generator.b == math.inf:
            return (
                "it describes an angle, and its density repeats itself without end. For an angle "
                "within pi of its mean, use scipy.stats.vonmises_line"
            )
        if not self.fixed or self.discrete or _is_scipys(self.generator):
            return None
        with SCIPY_LOCK:
            return (
                _stray_probability(self)
                if isinstance(self.generator, stats.rv_continuous)
                else None
            )


@lru_cache(maxsize=256)
def _stray_probability(law: Standard) -> str | None:
    """A user's own class may have a density whose area is above one, or a formula beyond its range."""
    generator, shapes = law.generator, law.shapes
    with warnings.catch_warnings(), suppress(ArithmeticError, RuntimeError, ValueError):
        warnings.simplefilter("ignore")
        (low, high), (start, end) = generator.ppf([0.1, 0.9], *shapes), generator.support(*shapes)
        steps = (high - low) * np.array([1.0, 4.0])
        inside = 1e-6 * (high - low)
        at = np.clip([*(low - steps), *(high + steps)], start + inside, end - inside)
        for x, p in zip(at, generator.cdf(at, *shapes), strict=True):
            if abs(p - 0.5) > 0.5 + _STRAY:
                return f"its cdf is {p:.4g} at {x:.4g}. Check its formula, and its range a and b"
    return None


@lru_cache(maxsize=256)
def _tail_powers(law: Standard) -> tuple[float, float]:
    """For each tail that falls as a power of x, that power; else infinity. Only lower moments exist."""
    generator, powers = law.generator, [math.inf, math.inf]
    if law.discrete or _lacks(generator, "_ppf"):
        return math.inf, math.inf
    # One minus each of these levels is exact, for a law that works its upper tail out from that.
    levels = 2.0 ** -np.array([26, 34, 42, 50])
    for side, quantile in enumerate((generator.ppf, generator.isf)):
        with warnings.catch_warnings(), suppress(ArithmeticError, RuntimeError, ValueError):
            warnings.simplefilter("ignore")
            gaps = np.abs(np.diff(quantile(levels, *law.shapes)))
            near, far = 8 / np.log2(gaps[1:] / gaps[:-1])
            # That of a lognormal tail, say, keeps growing.
            if far > 0 and abs(near / far - 1) < 1e-3:
                powers[side] = round(float(far), 6)
    return powers[0], powers[1]


def _lacks(generator: Any, method: str) -> bool:
    """Whether SciPy makes up for this method by quadrature, summing or root finding."""
    from scipy.stats import rv_continuous, rv_discrete

    own = getattr(type(generator), method, None)
    return own in (getattr(rv_continuous, method), getattr(rv_discrete, method))


def _is_scipys(generator: Any) -> bool:
    return type(generator).__module__.startswith("scipy.")


@lru_cache(maxsize=256)
def _mended(law: Standard) -> Any:
    generator, shapes = law.generator, law.shapes
    if _is_scipys(generator) and generator.name in ("gamma", "erlang", "chi2"):
        return LargeGamma(generator) if float(shapes[0]) > 2 * LARGE_GAMMA else generator  # type: ignore[arg-type]
    if law.discrete and _lacks(generator, "_cdf") and law.atoms() is None:
        has_start = np.isfinite(generator.support(*shapes)[0])
        return SummedOnce(generator, shapes) if has_start else generator  # type: ignore[arg-type]
    return generator


@lru_cache(maxsize=256)
def _bisected(law: Standard) -> Standard:
    return Standard(Bisected(law.generator), law.shapes)


@lru_cache(maxsize=256)
def _median(law: Standard) -> float:
    return float(law.generator.ppf(0.5, *law.shapes))


def _sound_tail(x: Array, law: Standard, side: int) -> Array:
    """P[X <= x] or P[X > x], where SciPy integrates the density.

    Far from the bulk its quadrature steps over it, and finds that neither side has any probability.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tails = np.array([law.generator.cdf(x, *law.shapes), law.generator.sf(x, *law.shapes)])
        is_right, median = x > _median(law), _median(law)
        small = np.where(is_right, tails[1], tails[0])
        for k in np.flatnonzero(small > 0.5 + 1e-6):
            from scipy.integrate import quad

            # Outward from x, in steps that grow with the distance from the median.
            step = x[k] - median
            outward = partial(_stretched_density, law, x[k], step)
            small[k] = quad(outward, 0, np.inf, epsabs=0)[0] * abs(step)
    sound = np.abs(tails.sum(axis=0) - 1) < 1e-6
    sound &= small == np.where(is_right, tails[1], tails[0])
    return np.asarray(
        np.where(sound, tails[side], np.where(is_right == bool(side), small, 1 - small))
    )


def _stretched_density(law: Standard, start: float, step: float, t: float) -> float:
    return float(np.nan_to_num(law.generator.pdf(start + step * t, *law.shapes)))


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
        return _inverse(ndtr(z), ndtr(-z), *law.shapes, _mended(law))
    except (ArithmeticError, RuntimeError, ValueError):
        # One level that SciPy cannot solve must not cost the others.
        if len(z) == 1:
            return np.array([math.nan])
        return np.concatenate([_from_scores(law, half) for half in np.array_split(z, 2)])


@lru_cache(maxsize=256)
def _table(law: Standard) -> tables.Table | None:
    low, high = map(float, law.generator.support(*law.shapes))
    if law.discrete:
        atoms = law.atoms()
        return None if atoms is None else tables.steps(*atoms, (low, high))
    # Without formulas of its own, a distribution has slow and rough quantiles.
    rough = _lacks(law.generator, "_ppf") or isinstance(law.generator, Bisected)
    reach = tables.NEEDED_REACH if rough else tables.FULL_REACH
    noise = 1e-10 if _lacks(law.generator, "_cdf") else 4e-16
    # A user's formula, such as a cdf to a high power, loses more than the last digit.
    noise = 1e-12 if isinstance(law.generator, Bisected) else noise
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
