"""Distributions whose quantiles come from SciPy: gamma, beta, and any of `scipy.stats`."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import ProblemError, listed, shown, unknown
from ..graph.nodes import Node, Value, apply, column, less, log, where
from .base import Distribution
from .closed import Normal, Uniform
from .family import Family
from .generators import Newer
from .levels import Level
from .library import Standard


class Scaled(Distribution):
    """loc + scale * X for a standard SciPy distribution X."""

    @abstractmethod
    def _parts(self) -> tuple[Standard, Value, Value]: ...

    def _scaled_quantile(self, level: Level) -> Value:
        law, loc, scale = self._parts()
        return law.quantile(level) * scale + loc

    def _tails(self, x: Value) -> tuple[Value, Value]:
        law, loc, scale = self._parts()
        return law.tails((x - loc + self._slack(x)) / scale)

    def _slack(self, x: Value) -> Value:
        """What rounding can take from a discrete value as its location is added and taken away."""
        law, loc, _ = self._parts()
        if not law.discrete or (isinstance(loc, float) and loc.is_integer()):
            return 0.0
        return 1e-14 * (apply("abs", loc) + apply("min", apply("abs", x), 1e12))

    def _log_density(self, x: Value) -> Value:
        law, loc, scale = self._parts()
        reduced, slack = (x - loc) / scale, self._slack(x)
        if slack != 0:
            whole = apply("floor", reduced + slack)
            reduced = where(less(reduced - slack, whole), whole, reduced)
        return law.method("logpmf" if law.discrete else "logpdf", reduced) - log(scale)

    def _scaled_moments(self) -> tuple[float, float]:
        law, loc, scale = self._parts()
        mean, variance = law.mean_and_variance()
        assert isinstance(loc, float) and isinstance(scale, float)
        return loc + scale * mean, scale * math.sqrt(variance)

    def _inverse(self, level: Callable[[Node], Level], at: ArrayLike) -> Any:
        # SciPy's own values, which are right at 0, at 1 and at the edge of a step too.
        self._require_numbers()
        law, loc, scale = self._parts()
        return self._evaluate(lambda p: law.exact_quantile(level(p)) * scale + loc, at)


class Gamma(Scaled, Family):
    """The gamma distribution: `mean` with `std` or `cov`, or `shape` and `scale`."""

    _own = ("shape", "scale")
    _positive = ("shape", "scale")
    _own_quantile = Scaled._scaled_quantile
    _own_moments = Scaled._scaled_moments

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        self._require_positive("the mean of a gamma variable", mean)
        given = self._given.get("cov")
        ratio = 1 / given if isinstance(given, float) else mean / std
        return ratio * ratio, std / ratio

    def _parts(self) -> tuple[Standard, Value, Value]:
        from scipy.stats import gamma

        return Standard(gamma, (self._values["shape"],)), 0.0, self._values["scale"]

    def _log_density(self, x: Value) -> Value:
        shape, scale = self._values.values()
        inside: Value = (
            _log_power(x / scale, shape - 1) - x / scale - (math.lgamma(shape) + math.log(scale))
        )
        return where(less(x, 0.0), -math.inf, inside)


class Beta(Scaled, Family):
    """The beta distribution between `low` (0) and `high` (1): `mean` with `std` or `cov`, or the
    shapes `a` and `b`."""

    _own = ("a", "b")
    _optional: ClassVar[dict[str, float]] = {"low": 0.0, "high": 1.0}
    _positive = ("a", "b")
    _own_quantile = Scaled._scaled_quantile
    _own_moments = Scaled._scaled_moments

    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        low, high = self._values["low"], self._values["high"]
        self._check()
        self._require_positive("mean - low", mean - low)
        self._require_positive("high - mean", high - mean)
        total = ((mean - low) / std) * ((high - mean) / std) - 1.0
        if isinstance(total, float) and total <= 0:
            largest = math.sqrt((mean - low) * (high - mean))
            raise ProblemError(f"with this mean and range std must be below {largest:g}, got {std}")
        return total * (mean - low) / (high - low), total * (high - mean) / (high - low)

    def _check(self) -> None:
        self._require_positive("high - low", self._values["high"] - self._values["low"])

    def _parts(self) -> tuple[Standard, Value, Value]:
        from scipy.stats import beta

        low, high, a, b = self._values.values()
        return Standard(beta, (a, b)), low, high - low

    def _log_density(self, x: Value) -> Value:
        low, high, a, b = self._values.values()
        width = high - low
        whole = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b) + math.log(width)
        inside = (
            _log_power((x - low) / width, a - 1) + _log_power((high - x) / width, b - 1) - whole
        )
        return where(less(x, low) + less(high, x), -math.inf, inside)


def _log_power(x: Value, exponent: float) -> Value:
    return log(x) * exponent if exponent else 0.0


class SciPy(Scaled):
    """A distribution of `scipy.stats`, with its keywords."""

    def __init__(self, generator: Any, given: Mapping[str, Any]) -> None:
        self._generator = generator
        self._discrete = hasattr(generator, "pmf")
        self._given: dict[str, Any] = {}
        for name, value in given.items():
            if name not in self._parameters():
                raise unknown(f"parameter of scipy.{generator.name}", name, self._parameters())
            # A shape may be infinite, as the upper end of truncnorm is.
            finite = name in ("loc", "scale")
            own = value if isinstance(value, str) else checks.number(name, value, finite=finite)
            self._given[name] = own
        missing = [name for name in _shape_names(generator) if name not in given]
        if missing:
            raise ProblemError(f"scipy.{generator.name} needs {listed(missing)}")
        if not self._expressions():
            self._check()
        shapes = [self._given[name] for name in _shape_names(generator)]
        # Shapes that are formulas have no value yet.
        law = Standard(generator, tuple(column(0) if isinstance(x, str) else x for x in shapes))
        if fault := law.fault():
            raise ProblemError(f"{self!r} is no distribution on the line: {fault}")

    def _check(self) -> None:
        law, _, scale = self._parts()
        if not isinstance(scale, Node):
            checks.positive("scale", scale)
        if law.fixed and np.isnan(law.generator.support(*law.shapes)).any():
            raise ProblemError(f"the parameters of {self!r} are out of range")

    @classmethod
    def wrap(cls, frozen: object) -> Distribution:
        """A frozen distribution of SciPy's as one of pfail's. Those are returned as they are."""
        if isinstance(frozen, Distribution):
            return frozen
        from scipy import stats

        if all(hasattr(frozen, name) for name in ("ccdf", "icdf", "iccdf", "support")):
            return cls._of_newer(frozen)
        generator = getattr(frozen, "dist", frozen)
        if not isinstance(generator, stats.rv_continuous | stats.rv_discrete):
            raise ProblemError(
                "expected a distribution such as Normal(mean=0, std=1) or scipy.stats.norm(0, 1), "
                f"got {shown(frozen)}; a fixed value belongs in constants"
            )
        # Freezing copies the generator. The original lets equal distributions share a table.
        original: Any = getattr(stats, str(generator.name), None)
        if type(original) is type(generator):
            same = (original.a, original.b) == (generator.a, generator.b)
            # A frozen levy_stable follows the settings of the class, unless it has its own.
            generator = original if same and not _settings(generator) else copy.copy(generator)
        names = (*_shape_names(generator), "loc", "scale")
        given = dict(zip(names, getattr(frozen, "args", ()), strict=False))
        return cls(generator, {**given, **getattr(frozen, "kwds", {})})

    @classmethod
    def _of_newer(cls, law: Any) -> Distribution:
        from scipy import stats

        if isinstance(law, type) or np.ndim(law.support()[0]) or np.isnan(law.support()[0]):
            raise ProblemError(
                f"{shown(law)} is not one distribution; give each parameter one number in its range"
            )
        if isinstance(law, stats.Normal):
            return Normal(mean=float(law.mean()), std=float(law.standard_deviation()))
        if type(law) is stats.Uniform:
            return Uniform(low=float(law.a), high=float(law.b))
        return cls(Newer(law), {})

    @classmethod
    def named(cls, name: str, given: Mapping[str, object]) -> SciPy:
        from scipy import stats

        kinds = stats.rv_continuous | stats.rv_discrete
        found = {key: value for key, value in vars(stats).items() if isinstance(value, kinds)}
        return cls(found[checks.choice("SciPy distribution", name, found)], given)

    def _parameters(self) -> tuple[str, ...]:
        return (*_shape_names(self._generator), "loc", *(() if self._discrete else ("scale",)))

    def _parts(self) -> tuple[Standard, Value, Value]:
        shapes = tuple(self._given[name] for name in _shape_names(self._generator))
        loc, scale = self._given.get("loc", 0.0), self._given.get("scale", 1.0)
        return Standard(self._generator, shapes), loc, scale

    def _valid(self, value: Value) -> Value:
        return where(less(0.0, self._parts()[2]), value, math.nan)

    def _quantile(self, level: Level) -> Value:
        return self._valid(self._scaled_quantile(level))

    _moments = Scaled._scaled_moments

    def _tails_before(self, x: float) -> tuple[Value, Value]:
        # The step back must survive the subtraction of the location.
        loc = self._parts()[1]
        step = 1e-13 * (apply("abs", loc) + abs(x)) + 1e-300 if self._discrete else 0.0
        return self._tails(x - step)

    def _atoms(self) -> tuple[Array, Array] | None:
        atoms = self._parts()[0].atoms()
        return None if atoms is None else (atoms[0] + self._given.get("loc", 0.0), atoms[1])

    def _expressions(self) -> dict[str, str]:
        return {name: value for name, value in self._given.items() if isinstance(value, str)}

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        bound = copy.copy(self)
        bound._given = {**self._given, **values}
        bound._check()
        return bound

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        return SciPy(self._generator, {**self._given, **changes})

    def _identity(self) -> str:
        from scipy import stats

        if (
            self._expressions()
            or getattr(stats, str(self._generator.name), None) is self._generator
        ):
            return repr(self)
        # A histogram or a user's own class is not told apart by its name.
        law, loc, scale = self._parts()
        mean, variance = law.stated_moments()
        moments = loc + scale * mean, scale * (math.nan if variance < 0 else math.sqrt(variance))
        return f"{self!r} {moments} {self.ppf(np.linspace(0, 1, 33)).tolist()}"

    def __repr__(self) -> str:
        own = {k: self._given[k] for k in self._parameters() if k in self._given}
        given = ", ".join(f"{k}={x!r}" for k, x in {**own, **_settings(self._generator)}.items())
        if isinstance(self._generator, Newer):
            return f"scipy.{self._generator.name}{f' with {given}' * bool(given)}"
        return f"scipy.{self._generator.name}({given})"


def _settings(generator: Any) -> dict[str, object]:
    """Those that were made on this one object, such as levy_stable's `parameterization`."""
    kind = type(generator)
    return {k: v for k, v in vars(generator).items() if k[0] != "_" and _is_setting(kind, k, v)}


def _is_setting(kind: type, name: str, value: object) -> bool:
    usual = getattr(kind, name, value)
    return isinstance(value, str | float | int) and usual != value == value


def _shape_names(generator: Any) -> list[str]:
    return str(generator.shapes or "").replace(",", " ").split()
