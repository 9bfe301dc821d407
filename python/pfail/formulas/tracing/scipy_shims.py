"""Versions of SciPy's `norm` and linear `interp1d` that also take stand-ins."""

from __future__ import annotations

import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from .tracer import ARRAY_FUNCTIONS, Tracer, record, varies

_where, _interp = ARRAY_FUNCTIONS[np.where], ARRAY_FUNCTIONS[np.interp]


def _density(z: Any, scale: Any) -> Any:
    return record("exp", z * z * -0.5) / math.sqrt(2 * math.pi) / scale


_NORMAL: dict[str, Callable[..., Any]] = {
    "cdf": lambda x, loc, scale: record("ndtr", (x - loc) / scale),
    "sf": lambda x, loc, scale: record("ndtr", (loc - x) / scale),
    "pdf": lambda x, loc, scale: _density((x - loc) / scale, scale),
    "ppf": lambda q, loc, scale: loc + scale * record("ndtri", q),
    "isf": lambda q, loc, scale: loc - scale * record("ndtri", q),
}


class _Normal:
    """`scipy.stats.norm`, with the parameters that it may have been frozen with."""

    def __init__(self, family: Any, *args: Any, **options: Any) -> None:
        self._family, self._args, self._options = family, args, options

    def __call__(self, *args: Any, **options: Any) -> _Normal:
        return _Normal(self._family, *args, **options)

    def __getattr__(self, name: str) -> Any:
        if name not in _NORMAL:
            frozen = self._args or self._options
            real = self._family(*self._args, **self._options) if frozen else self._family
            return getattr(real, name)

        def traced(x: Any, loc: Any = 0.0, scale: Any = 1.0) -> Any:
            return _where(scale > 0, _NORMAL[name](x, loc, scale), math.nan)

        def either(*args: Any, **options: Any) -> Any:
            args, options = (*args, *self._args), {**options, **self._options}
            own = traced if varies([*args, *options.values()]) else getattr(self._family, name)
            return own(*args, **options)

        return either


class _Table:
    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __call__(self, x: Any) -> Any:
        real = self._real
        if not isinstance(x, Tracer):
            return real(x)
        knots, heights = real.x.tolist(), real.y.tolist()
        if real.bounds_error:
            if x < knots[0] or x > knots[-1]:
                raise x._paths.deliberate(ValueError("outside the table"))  # noqa: SLF001
            return _interp(x, knots, heights)
        if isinstance(real.fill_value, str):
            slopes = np.diff(heights) / np.diff(knots)
            ends = [heights[k] + (x - knots[k]) * float(slopes[k]) for k in (0, -1)]
        else:
            ends = real([np.nextafter(knots[0], -np.inf), np.nextafter(knots[-1], np.inf)]).tolist()
        return _interp(x, knots, heights, *ends)


def _table(real: Any) -> Any:
    linear = getattr(real, "_kind", None) == "linear" and real.y.ndim == 1 and len(real.y) > 1
    sound = linear and np.isfinite(real.y).all() and (np.diff(real.x) > 0).all()
    return _Table(real) if sound and real.y.dtype == float else real


def scipy_shim(item: Any) -> Any:
    """What takes the place of one of SciPy's objects, or None. SciPy is not imported for this."""
    if isinstance(item, types.MethodType):
        owner = scipy_shim(item.__self__)
        return getattr(owner, item.__name__) if isinstance(owner, _Normal) else None
    kind = item if isinstance(item, type) else type(item)
    if not str(kind.__module__).startswith("scipy."):
        return None
    if kind.__name__ == "interp1d":
        return (lambda *a, **k: _table(item(*a, **k))) if item is kind else _table(item)
    if type(item).__name__ == "norm_gen":
        return _Normal(item)
    if type(getattr(item, "dist", None)).__name__ == "norm_gen":
        return _Normal(item.dist, *item.args, **item.kwds)
    return None
