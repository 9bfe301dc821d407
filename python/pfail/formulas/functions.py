"""Calls to a Python function that could not be traced: on arrays where that is right, else point
by point."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import cancellation
from ..checks import Array
from ..errors import FailedRun, ModelError, ProblemError, describe_point, shown

_FIRST_CHECKS = 16
_WrongKind = TypeError | IndexError | AttributeError


def not_a_margin(label: str) -> ProblemError:
    return ProblemError(
        f"{label} gives true or false, but must give a margin, which fails at or below zero: "
        "write 'R - S', not 'R > S' or 'R < S'"
    )


class UserFunction:
    """A user's function, with the arguments that vary (`names`) and those that do not."""

    def __init__(
        self,
        function: Callable[..., object],
        names: Sequence[str],
        fixed: Mapping[str, float],
        label: str,
        is_margin: bool,
    ) -> None:
        self.function = function
        self.names = names
        self.fixed = fixed
        self.label = label
        self.is_margin = is_margin
        self.cancellation = cancellation.current()

    def __repr__(self) -> str:
        return f"{self.label} with {dict(self.fixed)}"

    def failure(self, what: str, point: Sequence[Any]) -> ModelError:
        values = {name: float(x) for name, x in zip(self.names, point, strict=True)}
        values.update(self.fixed)
        return ModelError(f"{self.label} {what} at {describe_point(values)}", values)

    def raw(self, arguments: Sequence[object]) -> Any:
        self.cancellation.check()
        return self.function(**dict(zip(self.names, arguments, strict=True)), **self.fixed)

    def returned(self, point: Sequence[object]) -> Any:
        try:
            return self.raw(point)
        except FailedRun as run:
            error = self.failure("failed", point)
            raise ModelError(f"{error}: {run}", error.point) from None
        except Exception as cause:
            raise self.failure(f"raised {type(cause).__name__}: {cause}", point) from cause

    def at(self, point: Sequence[object]) -> float:
        return self.number(self.returned(point), point, self.is_margin)

    def number(self, value: object, point: Sequence[object], is_margin: bool) -> float:
        if isinstance(value, float):
            return float(value)
        try:
            return float(self.numbers(value, 1, is_margin)[0])
        except ProblemError:
            raise
        except (TypeError, ValueError, OverflowError):
            raise self.failure(f"returned {shown(value)}, not a real number,", point) from None

    def numbers(self, values: object, count: int, is_margin: bool) -> Array:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "b" and is_margin:
            raise not_a_margin(self.label)
        if array.dtype.kind == "O":
            array = np.array([float(value) for value in array.ravel()])
        if array.dtype.kind not in "biuf" or array.size != count:
            raise ValueError(f"expected {count} real numbers, got {shown(values)}")
        return np.ascontiguousarray(array, dtype=float).reshape(count)


class UntracedFunction(UserFunction):
    """Its meaning is the point-by-point one. Arrays are used for as long as spot checks agree."""

    backend = "vectorized"
    # In a search, an exception far out in the tails counts as NaN.
    lenient = False
    # Whether single points go as NumPy's numbers, and not first as Python's.
    wants_numpy = False
    _checked = 0
    _wants_arrays = False

    def __call__(self, columns: list[Array], count: int) -> Array:
        with np.errstate(all="ignore"):
            if self.backend == "vectorized" and count > 1:
                values = self._on_arrays(columns, count)
                if values is not None:
                    return values
                self.backend = "scalar"
            points = zip(*(c.tolist() for c in columns), strict=True) if columns else [()] * count
            return np.fromiter(map(self._one, points), float, count)

    def _one(self, point: Sequence[float]) -> float:
        try:
            if not self.wants_numpy:
                try:
                    return self.at(point)
                except ModelError as error:
                    # Where Python's numbers raise or turn complex, NumPy's give infinity or NaN.
                    if not isinstance(error.__cause__, ArithmeticError | _WrongKind | None):
                        raise
                    self.wants_numpy = isinstance(error.__cause__, IndexError | AttributeError)
            return self._with_numpy([np.float64(x) for x in point])
        except ModelError:
            if self.lenient:
                return math.nan
            raise

    def _with_numpy(self, point: Sequence[object]) -> float:
        if not self._wants_arrays:
            try:
                return self.at(point)
            except ModelError as error:
                if not isinstance(error.__cause__, _WrongKind):
                    raise
        # Code such as len(x) or y[x > 0] = 0 needs arrays: it gets arrays of one point.
        try:
            value = self.raw([np.array([x]) for x in point])
        except Exception:
            return self.at(point)
        self._wants_arrays = self.wants_numpy = True
        return self.number(value, point, self.is_margin)

    def _on_arrays(self, columns: list[Array], count: int) -> Array | None:
        try:
            returned = self.raw([column.copy() for column in columns])
            values = self.numbers(returned, count, self.is_margin)
        except ProblemError:
            raise
        except Exception:
            return None
        # A reduction across points shows at the extremes, if anywhere.
        picks = {int(values.argmin()), int(values.argmax()), self._checked % count}
        if self._checked < _FIRST_CHECKS:
            picks.update(range(min(count, _FIRST_CHECKS)))
            for column in columns[:_FIRST_CHECKS]:
                picks.update((int(column.argmin()), int(column.argmax())))
        self._checked += len(picks)
        for k in picks:
            alone = self._one([float(column[k]) for column in columns])
            if math.isnan(alone) and math.isnan(values[k]):
                continue
            if not math.isclose(alone, values[k], rel_tol=1e-10):
                typical = np.median(np.abs(values[:64]))
                if not abs(alone - values[k]) <= 1e-12 * typical < math.inf:
                    return None
        return values
