"""Turn users' arguments into plain numbers and choices, or say what is wrong with them."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import limits
from .errors import ProblemError, shown, unknown

Array = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = "int | np.random.Generator | None"
FilePath: TypeAlias = str | os.PathLike[str]


class Executor(Protocol):
    """One of `concurrent.futures`, or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Any: ...


def without_unit(what: str, value: Any) -> Any:
    """A quantity of pint, forallpeople, Astropy or unyt as the pure number that it is, or an error.

    NumPy would drop the unit in silence, and kN / mm^2 / MPa is 1000, not 1.
    """
    if isinstance(value, list | tuple) and set(map(type, value)) <= {float, int}:
        return value
    if hasattr(getattr(value, "dtype", None), "units"):
        value = value.pint.quantity
    kind = type(value)
    if any(hasattr(kind, mark) for mark in ("m_as", "to_value")) and hasattr(kind, "to"):
        try:
            return value.m_as("") if hasattr(kind, "m_as") else value.to_value("")
        except Exception:
            unit = getattr(value, "units", None) or value.unit
    elif kind.__module__.startswith("forallpeople"):
        unit = value
    elif isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        parts = value.tolist() if hasattr(value, "tolist") else value
        return (
            [without_unit(what, p) for p in parts]
            if isinstance(parts, list | tuple)
            else without_unit(what, parts)
        )
    else:
        return value
    raise ProblemError(
        f"{what} has a unit ({unit}), and pfail works with plain numbers; divide it by the unit that "
        "the rest of the problem uses"
    )


def number(what: str, value: object, *, finite: bool = True) -> float:
    if not isinstance(value, float):
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ProblemError(f"{what} must be a number, got {shown(value)}")
        try:
            value = float(value)
        except OverflowError:
            raise ProblemError(f"{what} is too large") from None
    if math.isnan(value) or (finite and math.isinf(value)):
        raise ProblemError(f"{what} must be {'finite' if finite else 'a number'}, got {value}")
    return float(value)


def positive(what: str, value: object) -> float:
    checked = number(what, value)
    if checked <= 0:
        raise ProblemError(f"{what} must be positive, got {checked:g}")
    return checked


def fraction(what: str, value: object) -> float:
    checked = number(what, value)
    if not 0 < checked < 1:
        raise ProblemError(f"{what} must lie between 0 and 1, got {checked:g}")
    return checked


def count(what: str, value: object, *, least: int = 1, most: int = limits.SAMPLES) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    checked = number(what, value)
    if not checked.is_integer() or checked < least:
        raise ProblemError(f"{what} must be a whole number of at least {least}, got {shown(value)}")
    limits.at_most(what, checked, most)
    return int(checked)


def flag(what: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ProblemError(f"{what} must be true or false, got {shown(value)}")
    return bool(value)


def choice(what: str, value: object, valid: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in valid:
        raise unknown(what, value, valid)
    return value


def seed(value: object) -> int:
    """The integer that stands for a seed. A Generator is advanced; None draws a fresh one."""
    if value is None:
        value = np.random.default_rng()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        if 0 <= int(value) < 2**256:
            return int(value)
    elif isinstance(value, np.random.Generator):
        # Below 2^53 it survives any JSON reader.
        return int(value.integers(2**53))
    raise ProblemError(
        f"seed must be a whole number from 0 to 2^256, a NumPy Generator or None, got {shown(value)}"
    )


def numbers(
    what: str, values: Any, *, finite: bool = True, most: int = limits.STORED_VALUES
) -> Array:
    """A copy of a non-empty list of numbers without NaN."""
    with contextlib.suppress(TypeError, OverflowError):
        limits.at_most(f"the length of {what}", len(values), most)
    values = without_unit(what, values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ProblemError(f"{what} has masked values; remove them first")
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError
        array = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{what} must be a list of numbers, got {shown(values)}") from None
    if array.ndim != 1 or not array.size:
        raise ProblemError(
            f"{what} must be a flat list of one or more numbers, got {shown(values)}"
        )
    bad = ~np.isfinite(array) if finite else np.isnan(array)
    if bad.any():
        raise ProblemError(f"{what} has {array[bad][0]} at position {int(bad.argmax())}")
    return array
