"""A user's function, with errors that name the point."""

import dis
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import cancellation, checks
from ..checks import Array
from ..errors import FailedRun, ModelError, ProblemError, describe_point, shown
from .inspection import from_library


def _domain_errors() -> Iterator[str]:
    """How math's functions word an argument outside their domain. From Python 3.14 each has its own."""
    yield "math domain error"
    functions = (math.sqrt, math.log, math.log1p, math.acos, math.acosh, math.atanh, math.sin)
    for function in (*functions, math.gamma, math.lgamma):
        for outside in (-2.0, -math.inf):
            try:
                function(outside)
            except ValueError as error:
                yield str(error).partition(", got")[0]


_DOMAIN_ERRORS = tuple(set(_domain_errors()))


def is_raised_on_purpose(error: BaseException) -> bool:
    """Whether it comes from a `raise` or an `assert` in the user's own code."""
    last = error.__traceback__
    while last is not None and last.tb_next is not None:
        last = last.tb_next
    if last is None or from_library(last.tb_frame.f_globals):
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def is_domain_error(error: BaseException | None, arithmetic: bool = True) -> bool:
    """Whether Python raised where a string formula would give NaN or infinity."""
    if error is None or is_raised_on_purpose(error):
        return False
    if isinstance(error, ValueError):
        return str(error).startswith(_DOMAIN_ERRORS)
    return arithmetic and isinstance(error, ArithmeticError)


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
        self._passed: Mapping[str, Any] = fixed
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
        return self.function(**dict(zip(self.names, arguments, strict=True)), **self._passed)

    def returned(self, point: Sequence[object]) -> Any:
        try:
            return self.raw(point)
        except FailedRun as run:
            error = self.failure("failed", point)
            raise ModelError(f"{error}: {run}", error.point) from None
        except Exception as cause:
            raise self.raised(cause, point) from cause

    def raised(self, cause: Exception, point: Sequence[object]) -> ModelError:
        error = self.failure(f"raised {type(cause).__name__}: {cause}", point)
        error.__cause__ = cause
        return error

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
        values = checks.without_unit(f"the value of {self.label}", values)
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind == "b" and is_margin:
            raise not_a_margin(self.label)
        if array.dtype.kind == "O":
            array = np.array([float(value) for value in array.ravel()])
        if array.dtype.kind not in "biuf" or array.size != count:
            raise ValueError(f"expected {count} real numbers, got {shown(values)}")
        return np.require(array, float, ["C", "A"]).reshape(count)
