"""A distribution from test results."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..axes import BLUE, RED, axes_for
from ..checks import Array
from ..errors import ProblemError, in_percent, issue_warnings, shown
from ..graph.nodes import Value
from .base import Distribution
from .closed import LogNormal, Normal
from .derived import Derived
from .extreme import Frechet, Gumbel, GumbelMin, Weibull
from .levels import Level
from .predictive import Predictive, SmallestValues
from .tabulated import SciPy


class _Kind(NamedTuple):
    """The data, or their logarithms, are normal; or times `side` they follow Gumbel's law of minima."""

    logarithmic: bool
    side: float = 0.0


_KINDS = {
    "normal": _Kind(False),
    "lognormal": _Kind(True),
    "gumbel": _Kind(False, -1.0),
    "gumbel_min": _Kind(False, 1.0),
    "weibull": _Kind(True, 1.0),
    "frechet": _Kind(True, -1.0),
}
# Anderson and Darling's statistic, adjusted for the sample's size, passes this in 1% of sound fits.
_POOR_FIT, _UNLIKELY_SCATTER = 1.04, 0.001


class Fitted(Derived):
    """What `fit` returns: a distribution with its `data`, the `warnings` of the fit, and `plot`."""

    def __init__(
        self, law: Distribution, data: Array, label: str, warnings: tuple[str, ...]
    ) -> None:
        self._parent, self._label = law, label
        self.data, self.warnings = data, warnings

    def _of(self, parent: Distribution) -> Distribution:
        return parent

    def _quantile(self, level: Level) -> Value:
        return self._parent._quantile(level)

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return self._parent._tails(x)

    def _log_density(self, x: Value) -> Value:
        return self._parent._log_density(x)

    def _moments(self) -> tuple[float, float]:
        return self._parent._moments()

    def _cautions(self) -> tuple[str, ...]:
        return self.warnings

    def _identity(self) -> str:
        if not isinstance(self._parent, Predictive):
            return self._parent._identity()
        return f"{self._label} {hashlib.blake2b(self.data.tobytes(), digest_size=16).hexdigest()}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._parent, name)

    def __repr__(self) -> str:
        few = len(self.data) <= 12
        data = (
            self.data.tolist()
            if few
            else f"<{len(self.data)} values from {self.data[0]:g} to {self.data[-1]:g}>"
        )
        return f"fit({data}, {self._label})"

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the data against the distribution on probability paper, and return the axes."""
        from scipy.special import ndtr, ndtri

        ax, count = axes_for(ax), len(self.data)
        # Blom's plotting positions.
        places = ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
        z = np.linspace(-1, 1, 101) * max(2.33, places[-1] + 0.2)
        ax.plot(self._at_scores(z), z, color=BLUE, label="the fitted distribution")
        ax.plot(self.data, places, "o", color=RED, markersize=4, label="the data")
        ticks = [
            t
            for t in ndtri([1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])
            if abs(t) <= z[-1]
        ]
        ax.set_yticks(ticks, [f"{100 * ndtr(tick):.4g}%" for tick in ticks])
        ax.set(xlabel="value", ylabel="probability of not being exceeded", title="Probability plot")
        ax.grid(alpha=0.3)
        ax.legend()
        return ax


def fit_behind(law: Distribution) -> Fitted | None:
    """The fit that a distribution is, or that it was cut or made an extreme from."""
    while isinstance(law, Derived) and not isinstance(law, Fitted):
        law = law._parent
    return law if isinstance(law, Fitted) else None


def fit(
    data: ArrayLike, family: str, *, predictive: bool = True, cov: float | None = None
) -> Fitted:
    """The distribution of one more specimen, given these test results.

    By default it carries the doubt that a small sample leaves about the mean and the spread, as EN 1990
    Annex D does. It warns of a poor fit and of too few or equal values, and its `plot()` shows the data.

    Args:
        family: "normal", "lognormal", "gumbel", "gumbel_min", "weibull" or "frechet".
        predictive: False gives the plain fit, which takes the estimated parameters for the true ones.
        cov: the coefficient of variation, if it is known from elsewhere.

    Examples:
        >>> strength = pfail.fit([31.2, 34.8, 29.5, 36.1, 33.4], "lognormal")
        >>> print(f"{strength.ppf(0.05):.1f}")
        27.2
    """
    law = fit_to(data, family, predictive, cov)
    issue_warnings(law.warnings)
    return law


def fit_to(
    data: ArrayLike, family: str, predictive: bool, cov: float | None, doubts: Sequence[str] = ()
) -> Fitted:
    """`doubts` are those about the data themselves."""
    name = family.strip().lower() if isinstance(family, str) else family
    kind, values = (
        _KINDS[checks.choice("family", name, _KINDS)],
        np.sort(checks.numbers("data", data)),
    )
    cov = None if cov is None else checks.positive("cov", cov)
    if kind.logarithmic and values[0] <= 0:
        raise ProblemError(f"{name} data must be above zero, got {values[0]:g}")
    if cov is None and values[0] == values[-1]:
        what = "one value shows" if len(values) == 1 else f"{len(values)} equal values show"
        raise ProblemError(f"{what} nothing of the scatter; give more data, or a known cov")
    y = np.log(values) if kind.logarithmic else values
    if cov is not None and not kind.logarithmic and not y.mean():
        raise ProblemError(f"cov has no meaning when the mean is 0, as that of {shown(data)} is")
    plain, wider = (_extreme if kind.side else _normal)(kind, y, cov)
    free = (
        plain
        if cov is None or values[0] == values[-1]
        else (_extreme if kind.side else _normal)(kind, y, None)[0]
    )
    options: Mapping[str, object] = {"predictive": None if predictive else False, "cov": cov}
    label = ", ".join([repr(name), *(f"{k}={x!r}" for k, x in options.items() if x is not None)])
    warnings = (*doubts, *_doubts(values, name, free, plain if cov else None))
    warnings += (in_percent("cov", cov),) if cov and cov > 1 else ()
    values.flags.writeable = False
    return Fitted(
        wider if checks.flag("predictive", predictive) else plain, values, label, warnings
    )


def _normal(kind: _Kind, y: Array, cov: float | None) -> tuple[Distribution, Distribution]:
    """The plain fit, and the predictive one."""
    count, centre = len(y), float(y.mean())
    if cov is None:
        scale = float(y.std(ddof=1))
    else:
        scale = math.sqrt(math.log1p(cov * cov)) if kind.logarithmic else cov * abs(centre)
    plain, wider = (
        LogNormal(mu_log=centre, sigma_log=own)
        if kind.logarithmic
        else Normal(mean=centre, std=own)
        for own in (scale, scale * math.sqrt(1 + 1 / count))
    )
    if cov is not None:
        return plain, wider
    student = SciPy.named("t", {"df": count - 1})
    return plain, Predictive(
        student, centre, scale * math.sqrt(1 + 1 / count), kind.logarithmic, False
    )


def _extreme(kind: _Kind, y: Array, cov: float | None) -> tuple[Distribution, Distribution]:
    """The fit of greatest likelihood, and the predictive one."""
    from scipy.optimize import brentq
    from scipy.special import logsumexp, softmax

    power_law = Weibull if kind.side > 0 else Frechet
    centred = kind.side * (y - y.mean())
    if cov is None:
        span = float(np.ptp(centred))
        scale = brentq(
            lambda s: softmax(centred / s) @ centred - s, 1e-9 * span, span, xtol=1e-14 * span
        )
    elif kind.logarithmic:
        scale = 1 / power_law(mean=1, cov=cov).shape
    else:
        scale = cov * abs(float(y.mean())) * math.sqrt(6) / math.pi
    offset = float(scale * (logsumexp(centred / scale) - math.log(len(y))))
    mode = float(y.mean()) + kind.side * offset
    plain: Distribution
    if kind.logarithmic:
        plain = power_law(shape=1 / scale, scale=math.exp(mode))
    else:
        plain = (GumbelMin if kind.side > 0 else Gumbel)(loc=mode, scale=scale)
    standard = SmallestValues((centred - offset) / scale, None if cov is None else 1.0)
    bounded = cov is not None and 2 * scale < (len(y) if kind.side > 0 else 1)
    return plain, Predictive(standard, mode, kind.side * scale, kind.logarithmic, bounded)


def _doubts(
    values: Array, name: str, free: Distribution, known: Distribution | None
) -> Iterator[str]:
    """`free` is the plain fit, and `known` the one with the given cov, if there is one."""
    from scipy.special import chdtrc

    count, distinct = len(values), len(np.unique(values))
    start = f"The {name} fit to {count} values is doubtful: "
    if count < 3 and known is None:
        yield f"{start}they are too few to show the scatter. Give more data, or a known cov."
    elif count > 2 and distinct <= min(count / 2, 5):
        yield f"{start}only {distinct} of them differ, so rounding may hide their scatter."
    elif count > 2:
        logs = np.log(np.maximum([free.cdf(values), free.sf(values)[::-1]], 1e-300)).sum(axis=0)
        statistic = -count - float((2 * np.arange(count) + 1) @ logs) / count
        is_normal = not _KINDS[name].side
        statistic *= 1 + (0.75 / count + 2.25 / count**2 if is_normal else 0.2 / math.sqrt(count))
        if statistic > _POOR_FIT:
            yield (
                f"{start}they do not follow that distribution (Anderson and Darling's test, at 1%). "
                "Look at its plot() for outliers, or try another family."
            )
    if (
        known
        and count > 1
        and chdtrc(count - 1, count * values.var() / known.std**2) < _UNLIKELY_SCATTER
    ):
        found = values.std(ddof=1) / abs(values.mean())
        yield f"{start}they scatter with a cov of {found:.2g}, far more than the cov that was given."
