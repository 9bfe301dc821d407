"""A distribution from test results."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import ProblemError, in_percent, issue_warnings, listed, shown
from .base import Distribution
from .closed import LogNormal, Normal
from .extreme import GEV, Frechet, Gumbel, GumbelMin, Weibull
from .fits.data import Data
from .fits.doubt import Doubt
from .fits.forms import Extremes, Form, LogGamma
from .fits.posterior import Posterior, Prior

# Released pickles look for it in this module.
from .fitted import Fitted as Fitted
from .predictive import Predictive, SmallestValues
from .tabulated import Gamma, SciPy


class _Kind(NamedTuple):
    """The data, or their logarithms, have the `form`. With a `side`, times that they follow Gumbel's law of
    minima."""

    logarithmic: bool
    form: Form
    side: float = 0.0


# A GEV's shape is taken to lie between these before the data are seen. Beyond 0.5 it has no variance.
_SHAPES = (-0.5, 0.5)
_KINDS = {
    "normal": _Kind(False, Form()),
    "lognormal": _Kind(True, Form()),
    "gumbel": _Kind(False, Extremes(-1.0), -1.0),
    "gumbel_min": _Kind(False, Extremes(1.0), 1.0),
    "weibull": _Kind(True, Extremes(1.0), 1.0),
    "frechet": _Kind(True, Extremes(-1.0), -1.0),
    "gev": _Kind(False, Extremes(-1.0, _SHAPES)),
    "gamma": _Kind(True, LogGamma()),
}
# Anderson and Darling's statistic, adjusted for the sample's size, passes this in 1% of sound fits.
_POOR_FIT, _UNLIKELY_SCATTER = 1.04, 0.001


def fit(
    data: ArrayLike,
    family: str,
    *,
    predictive: bool = True,
    cov: float | None = None,
    least_cov: float | None = None,
    prior: Mapping[str, float] | None = None,
    loc: float | None = None,
) -> Fitted:
    """The distribution of one more specimen, given these test results.

    By default it carries the doubt that a small sample leaves about the mean and the spread, as EN 1990
    Annex D does. It warns of a poor fit and of too few or equal values, and its `plot()` shows the data.

    Args:
        data: the values, or a `scipy.stats.CensoredData` if some are run-outs or other bounds.
        family: "normal", "lognormal", "gumbel", "gumbel_min", "weibull", "frechet", "gev" or "gamma".
        predictive: False gives the plain fit, which takes the estimated parameters for the true ones.
        cov: the coefficient of variation, if it is known from elsewhere.
        least_cov: an estimated coefficient of variation is raised to this.
        prior: for a normal or lognormal fit, the JCSS Model Code's `m`, `n`, `s` and `nu`; for a lognormal
            one they are those of the logarithm. `data` may then be empty.
        loc: a known lower limit, for "lognormal", "weibull", "frechet" and "gamma".

    Examples:
        >>> strength = pfail.fit([31.2, 34.8, 29.5, 36.1, 33.4], "lognormal")
        >>> print(f"{strength.ppf(0.05):.1f}")
        27.2
    """
    law = fit_to(data, family, predictive, cov, least_cov, prior, loc)
    issue_warnings(law.warnings)
    return law


def _prior(given: object, name: str) -> Prior:
    if given is None:
        return Prior()
    if name not in ("normal", "lognormal"):
        raise ProblemError(f"a prior is for a normal or a lognormal fit, and not for {name}")
    if not isinstance(given, Mapping) or given.keys() not in (
        {*Prior._fields},
        {"m", "n"},
        {"s", "nu"},
    ):
        raise ProblemError(
            f"prior needs the keys {listed(Prior._fields)}, or one pair of them; got {shown(given)}"
        )
    prior = Prior(**{key: checks.number(f"{key} of the prior", x) for key, x in given.items()})
    if min(prior[1:]) < 0 or (prior.nu and not prior.s):
        raise ProblemError(
            f"n and nu of the prior cannot be negative, and s must be above 0; got {shown(given)}"
        )
    return prior


def fit_to(
    data: Any,
    family: str,
    predictive: bool = True,
    cov: float | None = None,
    least_cov: float | None = None,
    prior: object = None,
    loc: float | None = None,
    doubts: Sequence[str] = (),
) -> Fitted:
    """`doubts` are those about the data themselves."""
    name = checks.choice(
        "family", family.strip().lower() if isinstance(family, str) else family, _KINDS
    )
    belief, covs = _prior(prior, name), {"cov": cov, "least_cov": least_cov}
    found = Data.of(data, may_be_empty=belief.n > 0)
    cov, least_cov = (None if x is None else checks.positive(key, x) for key, x in covs.items())
    if cov and least_cov:
        raise ProblemError(
            "least_cov is for a cov that is estimated, so give it or cov but not both"
        )
    loc = None if loc is None else checks.number("loc", loc)
    fitting = _Fitting(name, found, belief, loc, cov)
    fitting = fitting.widened(least_cov) if least_cov else fitting
    plain, doubt = (
        fitting.plain(),
        fitting.doubt() if checks.flag("predictive", predictive) else None,
    )
    options = {
        "predictive": None if predictive else False,
        "cov": cov,
        "least_cov": least_cov,
        "loc": loc,
    }
    options["prior"] = belief._asdict() if any(belief) else None  # type: ignore[assignment]
    label = ", ".join([repr(name), *(f"{k}={x!r}" for k, x in options.items() if x is not None)])
    warnings = (*doubts, *(in_percent(key, x) for key, x in covs.items() if x and x > 1))
    if len(found.ranges) or any(belief):
        warnings += tuple(_other_doubts(found, name, belief, fitting))
    else:
        is_free = (cov or least_cov) and found.exact[0] < found.exact[-1]
        free = _Fitting(name, found, belief, loc, None).plain() if is_free else plain
        warnings = (
            *doubts,
            *_doubts(found.exact, name, free, plain if cov else None),
            *warnings[len(doubts) :],
        )
    found.exact.flags.writeable = False
    return Fitted(fitting.predictive(doubt) if doubt else plain, found, label, warnings, doubt)


class _Fitting:
    """`y` are the data in the terms of the form, and `scale` is that form's if it is known."""

    def __init__(
        self, name: str, data: Data, prior: Prior, loc: float | None, cov: float | None
    ) -> None:
        self.name, self.kind, self.prior, self.shift = name, _KINDS[name], prior, loc or 0.0
        values, self.y = data.stated, data
        if loc is not None and not self.kind.logarithmic:
            raise ProblemError(f"a {name} distribution has no lower limit, so it takes no loc")
        if self.kind.logarithmic and len(values):
            if (least := min(values.min(), data.ranges[:, 1].min(initial=math.inf))) <= self.shift:
                raise ProblemError(f"{name} data must be above {loc or 'zero'}, got {least:g}")
            with np.errstate(divide="ignore"):
                self.y = data.mapped(lambda x: np.log(np.maximum(x - self.shift, 0.0)))
        self._mean = (
            float(values.mean())
            if len(values)
            else math.exp(prior.m) + self.shift
            if self.kind.logarithmic
            else prior.m
        )
        if cov and name == "gev":
            raise ProblemError("a gev fit takes no known cov, since that depends on its shape")
        self.scale = cov and self._scale_for(cov)
        if self.scale and len(data.ranges) and (self.shift or not self.kind.logarithmic):
            self._mean = self.plain().mean
            self.scale = self._scale_for(cov or 0.0)

    def _scale_for(self, cov: float) -> float:
        kind = self.kind
        if not kind.logarithmic:
            if not self._mean:
                raise ProblemError(
                    "cov has no meaning when the mean is 0, as that of these data is"
                )
            std = cov * abs(self._mean)
            return std * math.sqrt(6) / math.pi if kind.side else std
        cov *= abs(self._mean) / (self._mean - self.shift) if self.shift else 1.0
        if kind.side:
            return float(1 / (Weibull if kind.side > 0 else Frechet)(mean=1, cov=cov).shape)
        return cov if self.name == "gamma" else math.sqrt(math.log1p(cov * cov))

    @property
    def _is_normal(self) -> bool:
        """Whether it has Student's closed form."""
        return type(self.kind.form) is Form and not len(self.y.ranges)

    def _updated(self) -> Prior:
        """The normal-gamma prior with the data taken in."""
        (m, n, s, nu), y = self.prior, self.y.exact
        if not (n or nu):
            return Prior(
                float(y.mean()), len(y), float(y.std(ddof=1)) if len(y) > 1 else 0.0, len(y) - 1
            )
        mean, freedom = (n * m + float(y.sum())) / (n + len(y)), nu + len(y) - (not n)
        squares = nu * s * s + n * (m - mean) ** 2 + float(np.square(y - mean).sum())
        return Prior(mean, n + len(y), math.sqrt(squares / freedom) if freedom else 0.0, freedom)

    def _posterior(self) -> Posterior:
        distinct, needed = len(np.unique(self.y.exact)), 3 if self.name == "gev" else 2
        if (
            self.scale is None
            and distinct + bool(self.prior.n) * bool(distinct) < needed
            and not self.prior.nu
        ):
            count = len(self.y.exact)
            what = "one value shows" if count == 1 else f"{count} equal values show"
            if len(self.y.ranges) or distinct != 1:
                raise ProblemError(
                    f"a {self.name} fit needs {needed} exact values that differ, and got {distinct}"
                )
            raise ProblemError(f"{what} nothing of the scatter; give more data, or a known cov")
        return Posterior(self.kind.form, self.y, self.prior, self.scale)

    def _likeliest(self) -> tuple[float, float, float]:
        """The shape, the scale and the location."""
        from scipy.optimize import brentq
        from scipy.special import logsumexp, softmax

        posterior, y, side = self._posterior(), self.y.exact, self.kind.side
        if self._is_normal:
            return 0.0, self.scale or self._updated().s, self._updated().m
        if len(self.y.ranges) or not side:
            return posterior.likeliest
        centred = side * (y - y.mean())
        span = float(np.ptp(centred))
        scale = self.scale or brentq(
            lambda s: softmax(centred / s) @ centred - s, 1e-9 * span, span, xtol=1e-14 * span
        )
        return (
            0.0,
            scale,
            float(y.mean()) + side * float(scale * (logsumexp(centred / scale) - math.log(len(y)))),
        )

    def plain(self) -> Distribution:
        return self._law(*self._likeliest())

    def _law(self, shape: float, scale: float, location: float) -> Distribution:
        limit, side = {"loc": self.shift} if self.shift else {}, self.kind.side
        if self.name == "gev":
            return GEV(loc=location, scale=scale, shape=shape)
        if self.name == "gamma":
            size = math.exp(location) * scale**2
            return (
                SciPy.named("gamma", {"a": scale**-2, "scale": size, **limit})
                if limit
                else Gamma(shape=scale**-2, scale=size)
            )
        if not self.kind.logarithmic:
            return (
                (GumbelMin if side > 0 else Gumbel)(loc=location, scale=scale)
                if side
                else Normal(mean=location, std=scale)
            )
        if side:
            return (Weibull if side > 0 else Frechet)(
                shape=1 / scale, scale=math.exp(location), **limit
            )
        return LogNormal(mu_log=location, sigma_log=scale, **limit)

    def widened(self, least_cov: float) -> _Fitting:
        """As if the data had scattered more about the same middle. The doubt stays that of an estimate."""
        if self._is_normal:
            if (own := self._updated()).nu and own.s < (least := self._scale_for(least_cov)):
                self.prior, self.y = own._replace(s=least), Data(np.empty(0))
            return self
        plain = self.plain()
        gap = least_cov * abs(plain.mean) / plain.std
        factor = gap if self.name == "gev" else self._scale_for(least_cov) / self._likeliest()[1]
        if factor > 1:
            centre = float(self.y.stated.mean())
            self.y = self.y.mapped(lambda y: centre + factor * (y - centre))
            self.prior = self.prior._replace(s=factor * self.prior.s)
        return self

    def doubt(self) -> Doubt:
        freedom = len(self.y.exact) - 1 + self.prior.nu + bool(self.prior.n)
        is_light = self.scale and not (self.kind.logarithmic and self.kind.side < 0)
        return Doubt(
            self._posterior(), self.kind.logarithmic, self.shift, math.inf if is_light else freedom
        )

    def predictive(self, doubt: Doubt) -> Distribution:
        kind, y = self.kind, self.y.exact
        if len(self.y.ranges) or not (self._is_normal or kind.side):
            return doubt.predictive()
        _, scale, centre = self._likeliest()
        if kind.side:
            offset = kind.side * (centre - float(y.mean()))
            standard = SmallestValues(
                (kind.side * (y - y.mean()) - offset) / scale, self.scale and 1.0
            )
            bounded = self.scale is not None and 2 * scale < (len(y) if kind.side > 0 else 1)
            return Predictive(
                standard, centre, kind.side * scale, kind.logarithmic, bounded, self.shift
            )
        own = self._updated()
        wider = scale * math.sqrt(1 + 1 / own.n)
        if self.scale:
            return self._law(0.0, wider, centre)
        return Predictive(
            SciPy.named("t", {"df": own.nu}), centre, wider, kind.logarithmic, False, self.shift
        )


def _other_doubts(data: Data, name: str, prior: Prior, fitting: _Fitting) -> Iterator[str]:
    """For censored data, or with a prior."""
    from scipy.special import stdtr

    if len(data.exact) < 3 and not (prior.nu or fitting.scale):
        yield f"The {name} fit is doubtful: {len(data.exact)} exact values are too few to show the scatter."
    if prior.n and prior.nu and len(data.exact) and not len(data.ranges):
        y = np.log(data.exact - fitting.shift) if fitting.kind.logarithmic else data.exact
        distance = abs(y.mean() - prior.m) / (prior.s * math.sqrt(1 / len(y) + 1 / prior.n))
        if 2 * stdtr(prior.nu, -distance) < _UNLIKELY_SCATTER:
            logs = (
                " For a lognormal fit, m and s are those of the logarithm."
                * fitting.kind.logarithmic
            )
            yield (
                f"The data contradict the prior: their mean is {y.mean():.4g}, "
                f"and its m is {prior.m:g}.{logs}"
            )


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
        is_normal = type(_KINDS[name].form) is Form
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
