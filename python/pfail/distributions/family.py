"""Parametric families: how parameters are given, checked and changed."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, cast

from .. import checks
from ..errors import ProblemError, in_percent, listed, shown, unknown
from ..graph.nodes import Node, Value, apply, less, where
from .base import Distribution
from .fractile import mean_for_fractile
from .levels import Level


class Family(Distribution):
    """A family given by `mean` with `std` or `cov`, or by its own parameters.

    A characteristic value may take the place of the mean: `fractile=(0.98, 1.5)` says that 1.5 is not
    exceeded with a probability of 0.98.
    """

    # Its own parameters; the optional ones, which may also go with moments; the positive ones.
    _own: ClassVar[tuple[str, ...]]
    _optional: ClassVar[dict[str, float]] = {}
    _positive: ClassVar[tuple[str, ...]] = ()
    _by_moments: ClassVar[tuple[str, ...]] = ("mean", "std", "cov")

    # All its parameters, and the sets of them that describe it.
    _names: ClassVar[tuple[str, ...]]
    _forms: ClassVar[list[set[str]]]
    # The probability of the value in `_given["fractile"]`.
    _level = 0.5

    def __init_subclass__(cls) -> None:
        own = getattr(cls, "_own", ())
        cls._names = tuple(dict.fromkeys((*cls._by_moments, *own, *cls._optional, "fractile")))
        moments = [{"mean", spread} for spread in cls._by_moments[1:]] or [{"mean"}]
        cls._forms = [set(own), *moments, *(form - {"mean"} | {"fractile"} for form in moments)]

    def __init__(
        self, *unnamed: object, **given: float | str | tuple[float, float | str] | None
    ) -> None:
        if unnamed:
            raise ProblemError(f"name the parameters of {type(self).__name__}: {self._usage()}")
        self._given: dict[str, Any] = {}
        for name, value in given.items():
            if name not in self._names:
                raise unknown(f"{type(self).__name__} parameter", name, self._parameters())
            if name == "fractile" and value is not None:
                self._level, value = _fractile(value)
            if value is not None:
                self._given[name] = value if isinstance(value, str) else checks.number(name, value)
        self._check_form()
        self._values: dict[str, Any] = {}
        self._conditions: list[Value] = []
        if self._expressions():
            for name in (*self._positive, "std", "cov"):
                if isinstance(self._given.get(name), float):
                    self._require_positive(name, self._given[name])
        else:
            self._resolve(self._given)

    @abstractmethod
    def _from_moments(self, mean: Value, std: Value) -> tuple[Value, ...]:
        """Its own parameters. The optional ones are in `_values` already."""

    @abstractmethod
    def _own_moments(self) -> tuple[float, float]: ...

    @abstractmethod
    def _own_quantile(self, level: Level) -> Value: ...

    def _check(self) -> None:
        """Further conditions on the parameters."""

    def _usage(self) -> str:
        moments = "mean with std or cov" if "std" in self._by_moments else "mean"
        own = "" if "mean" in self._own else f", or {' and '.join(self._own)}"
        return f"give {moments}{own}"

    def _parameters(self) -> tuple[str, ...]:
        return self._names

    def _all_values(self) -> list[Any]:
        """The optional parameters, then its own. An old pickle may lack an optional one."""
        return list({**self._optional, **self._values}.values())

    def _check_form(self) -> None:
        names = self._given.keys() - self._optional
        if names not in self._forms:
            if {"std", "cov"} <= names:
                raise ProblemError("give std or cov, not both")
            got = listed(self._given) or "nothing"
            raise ProblemError(f"{type(self).__name__}: {self._usage()}; got {got}")

    def _require_positive(self, what: str, value: Value) -> None:
        if isinstance(value, Node):
            self._conditions.append(less(0.0, value))
        else:
            checks.positive(what, value)

    def _resolve(self, given: Mapping[str, Any]) -> None:
        self._values = {name: given.get(name, value) for name, value in self._optional.items()}
        if "mean" in given or "fractile" in given:
            mean = (
                given["mean"]
                if "mean" in given
                else mean_for_fractile(self._like, self._level, given)
            )
            if "cov" in given:
                self._require_positive("cov", given["cov"])
                if mean == 0:
                    raise ProblemError("cov has no meaning when the mean is 0; give std")
                std = given["cov"] * apply("abs", mean)
            else:
                std = given["std"] if "std" in given else mean - self._values["loc"]
            self._require_positive(
                "std"
                if "std" in given or "cov" in given
                else "mean - loc"
                if "loc" in given
                else "mean",
                std,
            )
            self._stated = (mean, std)
            own = self._from_moments(mean, std)
        else:
            own = tuple(given[name] for name in self._own)
        for name, value in zip(self._own, own, strict=True):
            self._values[name] = value if isinstance(value, Node) else checks.number(name, value)
            if name in self._positive:
                self._require_positive(name, value)
        self._check()

    def _cautions(self) -> tuple[str, ...]:
        cov = self._given.get("cov")
        if not isinstance(cov, int | float) or cov <= 1:
            return ()
        # A positive variable with a long tail can well have a cov of 2.
        if cov < 3 and not self._expressions() and self.ppf(0.0) >= 0:
            return ()
        return (f"{in_percent('cov', cov)} If it is meant, give the std instead.",)

    def _like(self, given: Mapping[str, Any]) -> Distribution:
        return type(self)(**given)

    def _expressions(self) -> dict[str, str]:
        return {name: value for name, value in self._given.items() if isinstance(value, str)}

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        bound = copy.copy(self)
        bound._given = {**self._given, **values}
        bound._conditions = []
        bound._resolve(bound._given)
        return bound

    def _valid(self, value: Value) -> Value:
        for condition in self._conditions:
            value = where(condition, value, math.nan)
        return value

    def _quantile(self, level: Level) -> Value:
        return self._valid(self._own_quantile(level))

    def _moments(self) -> tuple[float, float]:
        is_stated = self._given.keys() & {"mean", "fractile"}
        return cast("tuple[float, float]", self._stated) if is_stated else self._own_moments()

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        given, changes = self._as_given(), dict(changes)
        if "fractile" in given and not isinstance(changes.get("fractile", ()), tuple | list):
            changes["fractile"] = (self._level, changes["fractile"])
        if changes.keys() <= given.keys():
            return type(self)(**{**given, **changes})
        if "fractile" in given and changes.keys() - {"std", "cov", "fractile", *self._optional}:
            self._require_numbers()
            given = {**{k: x for k, x in given.items() if k != "fractile"}, "mean": self.mean}
        if "fractile" in changes:
            spread = (
                {}
                if given.keys() & {"mean", "fractile"} or len(self._by_moments) < 2
                else {"std": self.std}
            )
            given = {k: x for k, x in given.items() if k in ("std", "cov", *self._optional)}
            given = {**given, **spread, "fractile": changes["fractile"]}
        kept = {name: given[name] for name in self._optional if name in given}
        by_moments = any(name in self._by_moments for name in changes)
        by_own = any(name in self._own and name not in self._by_moments for name in changes)
        if by_moments and by_own:
            raise ProblemError(f"{listed(changes)} cannot change together: {self._usage()}")
        if by_moments and not given.keys() & {"mean", "fractile"}:
            moments = zip(self._by_moments, (self.mean, self.std), strict=False)
            given = {**dict(moments), **kept}
        elif by_own and "mean" in given:
            self._require_numbers()
            given = {**{name: self._values[name] for name in self._own}, **kept}
        if "std" in changes or "cov" in changes:
            given = {name: value for name, value in given.items() if name not in ("std", "cov")}
        return type(self)(**{**given, **changes})

    def __getattr__(self, name: str) -> Any:
        """A parameter of the family, however the distribution was given."""
        if name.startswith("_") or name not in self._names:
            raise AttributeError(f"{type(self).__name__} has no parameter or method {name!r}")
        if name == "fractile" and name not in self._given:
            raise AttributeError("this distribution was not given by a fractile; use ppf")
        self._require_numbers()
        if name == "fractile":
            return self._level, self._given[name]
        return (
            self.std / abs(self.mean)
            if name == "cov"
            else float({**self._optional, **self._values}[name])
        )

    def _as_given(self) -> dict[str, Any]:
        given = {name: self._given[name] for name in self._names if name in self._given}
        return {k: (self._level, x) if k == "fractile" else x for k, x in given.items()}

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{k}={x!r}' for k, x in self._as_given().items())})"
        )


def _fractile(given: object) -> tuple[float, Any]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ProblemError(
            f"fractile must be a probability and its value, such as (0.98, 1.5), got {shown(given)}"
        )
    return checks.fraction("the probability of a fractile", given[0]), given[1]
