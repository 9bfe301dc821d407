"""Variables that are many values with one distribution: in a row, at points in space, or in time."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, limits
from ..errors import ProblemError, shown
from ..graph.nodes import Value
from .base import Distribution
from .dependence import KERNELS, Dependence, of_field
from .levels import Level
from .tabulated import SciPy

Numbers = checks.Array


class Repeated(Distribution):
    """Its methods are those of one of its values. `size` is None if it has one value at a time."""

    law: Distribution
    size: int | None = None

    def __init__(self, law: object) -> None:
        self.law = single_law(law, type(self).__name__)
        self._discrete = self.law._discrete

    def _own(self) -> dict[str, Any]:
        """Its keyword arguments that a study may change."""
        raise NotImplementedError

    def _set(self, **given: Any) -> None:
        raise NotImplementedError

    def _quantile(self, level: Level) -> Value:
        return self.law._quantile(level)

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return self.law._tails(x)

    def _log_density(self, x: Value) -> Value:
        return self.law._log_density(x)

    def _moments(self) -> tuple[float, float]:
        return self.law._moments()

    def _parameters(self) -> tuple[str, ...]:
        return *self.law._parameters(), *self._own()

    def _expressions(self) -> dict[str, str]:
        return self.law._expressions()

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        return self.law._bind(values)

    def _cautions(self) -> tuple[str, ...]:
        return self.law._cautions()

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        other = copy.copy(self)
        if own := {name: x for name, x in changes.items() if name in self._own()}:
            other._set(**own)
        if rest := {name: x for name, x in changes.items() if name not in own}:
            other.law = self.law._replace(rest)
        return other

    def _identity(self) -> str:
        return f"{self!r} of {self.law._identity()}"

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        """Refused: it belongs to the distribution of one value."""
        raise ProblemError(
            f"take that of the distribution itself, and then make the {type(self).__name__} of it"
        )

    truncated = maximum = minimum = _refuse


def single_law(given: object, within: str) -> Distribution:
    law = SciPy.wrap(given)
    if isinstance(law, Repeated):
        raise ProblemError(f"{within} needs the distribution of one value, got {shown(law)}")
    return law


class Array(Repeated):
    """Many values with one distribution, such as the strengths of a group of piles.

    Args:
        law: the distribution of each. Its parameters may be formulas of arrays.
        correlation: Pearson's coefficient between every two. By default they are independent.

    Examples:
        >>> links = pfail.Array(pfail.Uniform(low=0, high=1), 10)
        >>> round(pfail.estimate(pfail.Problem({"R": links}, "min(R) - 0.01"), seed=1).pf, 1)
        0.1
    """

    size: int

    def __init__(self, law: object, size: int, *, correlation: float = 0.0) -> None:
        super().__init__(law)
        self.size = checks.count("the size of an Array", size)
        limits.at_most("the size of an Array", self.size, limits.ELEMENTS)
        self._set(correlation=correlation)

    def _own(self) -> dict[str, Any]:
        return {"correlation": self.correlation}

    def _set(self, **given: Any) -> None:
        self.correlation = checks.number("correlation", given["correlation"])
        if not (least := -1 / max(self.size - 1, 1)) < self.correlation < 1:
            raise ProblemError(
                f"the correlation between every two of {self.size} values must lie above {least:.3g} and "
                f"below 1, got {self.correlation:g}"
            )

    def __repr__(self) -> str:
        tied = f", correlation={self.correlation!r}" * bool(self.correlation)
        return f"Array({self.law!r}, {self.size}{tied})"


class _WithKernel(Repeated):
    def __init__(self, law: object, kernel: str, axes: int, **given: Any) -> None:
        super().__init__(law)
        self.kernel, self._axes = checks.choice("kernel", kernel, KERNELS), axes
        self._set(**{name: x for name, x in given.items() if x is not None})

    def _own(self) -> dict[str, Any]:
        return {"length": self.length, "scale_of_fluctuation": None}

    def _set(self, **given: Any) -> None:
        if len(given) != 1:
            raise ProblemError("give either length or scale_of_fluctuation")
        ((name, value),) = given.items()
        each = value.tolist() if isinstance(value, np.ndarray) else value
        is_list = isinstance(each, tuple | list)
        if is_list and len(each) != self._axes:
            raise ProblemError(
                f"{name} must be one number, or one for each of the {self._axes} axes; got {shown(value)}"
            )
        unit = 1.0 if name == "length" else KERNELS[self.kernel].scale_of_fluctuation
        lengths = tuple(checks.positive(name, x) / unit for x in (each if is_list else [each]))
        self.length: Any = lengths if len(lengths) > 1 else lengths[0]


class Field(_WithKernel):
    """A property that varies from place to place, such as the strength of a soil. It is exact at its points.

    Args:
        law: the distribution at each point. Its parameters may be formulas of arrays, for a trend.
        at: n numbers, or n rows of coordinates.
        kernel: the correlation of two points' normal scores, at the distance r after each axis is divided
            by its length. "exponential" is exp(-r) and "gaussian" is exp(-r^2); "matern32" and "matern52"
            lie between them.
        length: one number, or one for each axis.
        scale_of_fluctuation: in place of `length`. It is 2 lengths for "exponential", and sqrt(pi) for
            "gaussian".

    Examples:
        >>> clay = pfail.Field(pfail.Normal(mean=50, std=10), at=range(20), length=3)
        >>> footing = pfail.Problem({"c": clay}, "mean(c) - 35")
        >>> footing.sample(100, seed=1)["c"].shape
        (100, 20)
    """

    size: int

    def __init__(
        self,
        law: object,
        *,
        at: ArrayLike,
        kernel: str = "exponential",
        length: float | ArrayLike | None = None,
        scale_of_fluctuation: float | ArrayLike | None = None,
    ) -> None:
        self.at = _points(at)
        self.size, axes = len(self.at), self.at[0].size
        super().__init__(
            law, kernel, axes, length=length, scale_of_fluctuation=scale_of_fluctuation
        )

    def _set(self, **given: Any) -> None:
        super()._set(**given)
        self._dependence()

    def _dependence(self) -> Dependence:
        points = self.at.reshape(self.size, -1)
        with np.errstate(over="ignore"):
            scaled = (points - points.min(axis=0)) / self.length
        if not (scaled < 1e100).all():
            raise ProblemError(f"a length of {self.length!r} is too short to compute with")
        return of_field(scaled, self.kernel)

    def _identity(self) -> str:
        return f"{super()._identity()} at {hashlib.blake2b(self.at.tobytes()).hexdigest()}"

    def __repr__(self) -> str:
        return f"Field({self.law!r}, at=<{self.size} points>, kernel={self.kernel!r}, length={self.length!r})"


def _points(given: Any) -> Numbers:
    if hasattr(given, "__len__"):
        limits.at_most("the number of points of a Field", len(given), limits.ELEMENTS)
    try:
        points = np.array(checks.without_unit("at", given), dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim not in (1, 2) or not points.size or not np.isfinite(points).all():
        raise ProblemError(
            f"at must be n finite numbers, or n rows of coordinates; got {shown(given)}"
        )
    if points.ndim == 2 and len(points) <= 3 < points.shape[1]:
        raise ProblemError(
            f"at has {len(points)} rows of {points.shape[1]} coordinates, but needs a row for each point; "
            "write np.column_stack([x, y])"
        )
    _, firsts, same = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    for k in np.flatnonzero(firsts[same.ravel()] != np.arange(len(points)))[:1]:
        raise ProblemError(
            f"the points {firsts[same.ravel()[k]]} and {k} of the Field are repeated: both are at "
            f"{points[k].tolist()}"
        )
    points.flags.writeable = False
    return points


class Process(_WithKernel):
    """A stationary load that varies continuously through a life, such as a water level.

    pfail chooses the times at which the margin is checked, and the result says what that leaves out.

    Args:
        law: the distribution at any one instant.
        kernel, length, scale_of_fluctuation: as for a `Field`, in the life's unit of time.

    Examples:
        >>> level = pfail.Process(pfail.Normal(mean=3, std=0.5), kernel="gaussian", length=10)
        >>> dike = pfail.Problem({"h": level}, "4.5 - h").over_life(at=50)
        >>> round(pfail.estimate(dike, seed=1).beta, 1)
        2.2
    """

    def __init__(
        self,
        law: object,
        *,
        kernel: str = "exponential",
        length: float | None = None,
        scale_of_fluctuation: float | None = None,
    ) -> None:
        super().__init__(law, kernel, 1, length=length, scale_of_fluctuation=scale_of_fluctuation)

    def __repr__(self) -> str:
        return f"Process({self.law!r}, kernel={self.kernel!r}, length={self.length!r})"


def marginal(law: Distribution) -> Distribution:
    return law.law if isinstance(law, Repeated) else law


def size_of(law: Distribution) -> int | None:
    return law.size if isinstance(law, Repeated) else None


def field_dependence(field: Field) -> Dependence:
    return field._dependence()
