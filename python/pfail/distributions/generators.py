"""Stand-ins for SciPy's distributions, where its own methods are slow, wrong, or named otherwise.

Each answers the calls that `library.Standard` makes of an `rv_continuous` or an `rv_discrete`.
"""

from __future__ import annotations

import io
import math
import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..checks import Array

# Beyond this shape SciPy's incomplete gamma function can stop its series too soon.
LARGE_GAMMA = 2e5
_LISTED = 2**16


class Replacement:
    """Leaves to the original whatever it does not replace."""

    def __init__(self, original: Any) -> None:
        self.original = original

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "original":
            raise AttributeError(name)
        return getattr(self.original, name)


class LargeGamma(Replacement):
    """Gamma, Erlang or chi-square with a huge shape a, by Temme's expansion in 1 / sqrt(a).

    With x / a = 1 + m and e^2 / 2 = m - ln(1 + m), the normal score is sqrt(a) e + ln(m / e) / (e sqrt(a)).
    """

    def _standard(self, shape: Any) -> tuple[Any, float]:
        return (shape / 2, 2.0) if self.original.name == "chi2" else (shape, 1.0)

    @staticmethod
    def _correction(e: Array, a: Any) -> Any:
        return (1 / 3 - e / 36 - e * e / 1620) / np.sqrt(a)

    def _score(self, x: Array, shape: Any) -> Any:
        a, scale = self._standard(shape)
        m = np.clip((x / scale - a) / a, -0.2, 0.2)
        e = m * np.sqrt(np.polyval([2 * (-1) ** k / (k + 2) for k in range(24, -1, -1)], m))
        return np.sqrt(a) * e + self._correction(e, a)

    def _value(self, z: Array, shape: Any) -> Any:
        a, scale = self._standard(shape)
        e = near = np.clip(z, -40, 40) / np.sqrt(a)
        for _ in range(3):
            e = near - self._correction(e, a) / np.sqrt(a)
        m = e * np.polyval([1 / 17010, 1 / 4320, -1 / 270, 1 / 36, 1 / 3, 1], e)
        return np.where(np.isinf(z), np.maximum(z, 0), scale * (a + a * m))

    def cdf(self, x: Array, shape: Any) -> Any:
        from scipy.special import ndtr

        return ndtr(self._score(x, shape))

    def sf(self, x: Array, shape: Any) -> Any:
        from scipy.special import ndtr

        return ndtr(-self._score(x, shape))

    def ppf(self, p: Array, shape: Any) -> Any:
        from scipy.special import ndtri

        return self._value(ndtri(p), shape)

    def isf(self, q: Array, shape: Any) -> Any:
        from scipy.special import ndtri

        return self._value(-ndtri(q), shape)


class Bisected(Replacement):
    """A distribution with a cdf and no quantile. SciPy would solve for one level at a time."""

    def _solve(self, tail: Any, level: Array, shapes: tuple[Any, ...], sign: float) -> Any:
        ends = np.arcsinh(np.clip(self.original.support(*shapes), -1e150, 1e150) * 1e30)
        low, high = (np.full_like(level, end) for end in ends)
        # First in a scale that spans all magnitudes, and then in the variable's own.
        scales: list[Callable[[Array], Array]] = [lambda y: np.sinh(y) * 1e-30, lambda y: y]
        for steps, value in zip((22, 44), scales, strict=True):
            for _ in range(steps):
                middle = 0.5 * (low + high)
                found = sign * (tail(value(middle), *shapes) - level)
                # Far out, a formula may overflow to NaN.
                beyond = np.where(np.isnan(found), middle > 0, found >= 0)
                low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
            low, high = value(low), value(high)
        return high

    def ppf(self, p: Array, *shapes: Any) -> Any:
        return self._solve(self.original.cdf, p, shapes, 1.0)

    def isf(self, q: Array, *shapes: Any) -> Any:
        return self._solve(self.original.sf, q, shapes, -1.0)


class SummedOnce(Replacement):
    """A discrete distribution without a cdf, with fixed shapes. SciPy would add up every term below
    a value, each time. Here the first terms are listed, and a smooth tail beyond them is integrated."""

    def __init__(self, original: Any, shapes: tuple[float, ...]) -> None:
        super().__init__(original)
        self._shapes = shapes

    @cached_property
    def _tails(self) -> tuple[Array, Array, Array]:
        """Values, with the probabilities up to and above each."""
        low, high = self.original.support(*self._shapes)
        near = low + np.arange(min(high - low + 1, _LISTED), dtype=float)
        far = near[-1] + np.unique(np.floor(_LISTED * (1.001 ** np.arange(100_000.0) - 1)))
        far = far[far <= high]
        with np.errstate(all="ignore"):
            terms, heights = (self.original.pmf(k, *self._shapes) for k in (near, far))
        # The sum over each stretch by the trapezoid rule, without its first term.
        stretches = 0.5 * (heights[1:] + heights[:-1]) * np.diff(far) + 0.5 * np.diff(heights)
        terms = np.nan_to_num(np.append(terms, stretches))
        rest = max(1 - terms.sum(), 0.0) if terms[-1] > 1e-12 else 0.0
        above = np.append(np.cumsum(terms[:0:-1])[::-1], 0.0) + rest
        return np.append(near, far[1:]), np.minimum(np.cumsum(terms), 1.0), above

    def _at(self, k: Array, side: int) -> Any:
        values = self._tails[0]
        return np.interp(np.floor(k), values, self._tails[side], left=side - 1.0)

    def cdf(self, k: Array, *shapes: Any) -> Any:
        above = self._at(k, 2)
        return np.where(above < 0.5, 1 - above, self._at(k, 1))

    def sf(self, k: Array, *shapes: Any) -> Any:
        return self._at(k, 2)

    def ppf(self, p: Array, *shapes: Any) -> Any:
        values, below, _ = self._tails
        return np.ceil(np.interp(p, below, values))

    def isf(self, q: Array, *shapes: Any) -> Any:
        values, _, above = self._tails
        last = int(np.flatnonzero(above > 0)[-1]) + 2 if above.any() else 1
        return np.ceil(np.interp(-q, -above[:last], values[:last]))


class Newer:
    """One of SciPy's newer objects, such as `stats.Normal()`, with the methods of the older ones."""

    shapes = None

    def __init__(self, law: Any) -> None:
        self.law, self.name = law, " ".join(str(law).split())
        self.cdf, self.sf, self.ppf, self.isf = law.cdf, law.ccdf, law.icdf, law.iccdf
        self.logpdf, self.support = law.logpdf, law.support
        if any(base.__name__ == "DiscreteDistribution" for base in type(law).__mro__):
            self.pmf, self.logpmf = law.pmf, law.logpmf
            # Between whole numbers, theirs are not steps.
            self.cdf, self.sf = self._steps_below, self._steps_above

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        class Faithful(cloudpickle.Pickler):  # type: ignore[misc]
            # Plain pickling makes a standard normal of any `stats.Normal`, through its `__new__`.
            def reducer_override(self, part: Any) -> Any:
                if type(part).__module__ == "scipy.stats._new_distributions":
                    return object.__new__, (type(part),), vars(part)
                return super().reducer_override(part)

        Faithful(stored := io.BytesIO()).dump(self.law)
        return _unpickled, (stored.getvalue(),)

    def _steps_below(self, k: Array) -> Any:
        return self.law.cdf(np.floor(k))

    def _steps_above(self, k: Array) -> Any:
        return self.law.ccdf(np.floor(k))

    def stats(self, moments: str) -> tuple[float, float]:
        mean, variance = float(self.law.mean()), float(self.law.variance())
        return mean, math.inf if math.isnan(variance) else variance


def _unpickled(data: bytes) -> Newer:
    return Newer(pickle.loads(data))
