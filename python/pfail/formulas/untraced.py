"""Calls to a Python function that could not be traced: on arrays where that is right, else point
by point, in a loop of the core's or of Numba's."""

import math
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np

from .. import _core
from ..checks import Array
from ..errors import ModelError, PfailError
from .functions import UserFunction, is_domain_error, is_raised_on_purpose
from .native import in_turn, native_loop
from .rehearsal import misreads_arrays
from .signature import Signature
from .walk import inverts

_FIRST_CHECKS = 16
# A function is slow if each of its first calls takes this many seconds.
_TIMED_CALLS, _SLOW = 3, 1e-3


class UntracedFunction(UserFunction):
    """Its meaning is the point-by-point one. Arrays are used for as long as spot checks agree."""

    backend = "vectorized"
    # In a search, an exception far out in the tails counts as NaN.
    lenient = False
    # Whether an error such as that of math.sqrt(-1) gives NaN, for `on_nan` to deal with.
    forgiving = False
    # Takes a sentence for a user who is watching the run.
    advise: Callable[[str], None] | None = None
    # What to raise if arrays prove wrong after some of their values have been used.
    late_fault: PfailError | None = None
    _checked = _blocks = _timed = 0
    _quickest = math.inf
    _wants_arrays = False

    def __init__(
        self,
        signature: Signature,
        names: Sequence[str],
        fixed: Mapping[str, float],
        label: str,
        is_margin: bool,
    ) -> None:
        super().__init__(signature.by_name, names, fixed, label, is_margin)
        self._bare, (positional, keywords) = signature.bare, signature.quickest()
        self._starts_threads = signature.starts_threads
        self._order, self._keywords = [*positional, *keywords.values()], list(keywords)
        # Whether single points go as NumPy's numbers, and not first as Python's.
        self._wants_numpy = inverts(signature.function)
        if signature.takes_arrays:
            # It is written for one point's array, and would take many points for a longer one.
            self.backend = "scalar"
        self.is_native = not keywords and native_loop(self._bare, self._varying) is not None

    @property
    def _varying(self) -> tuple[bool, ...]:
        return tuple(name not in self.fixed for name in self._order)

    def __call__(self, columns: list[Array], count: int) -> Array:
        given: dict[str, Any] = {**dict(zip(self.names, columns, strict=True)), **self.fixed}
        arguments = [given[name] for name in self._order]
        with np.errstate(all="ignore"), in_turn() if self._starts_threads else nullcontext():
            if self.is_native and (values := self._natively(arguments, count)) is not None:
                return values
            if self.backend == "vectorized" and count > 1 and not self.is_native:
                values = self._on_arrays(columns, count)
                if values is not None:
                    return values
                self.backend = "scalar"
            if self._wants_numpy:
                points = (
                    zip(*(c.tolist() for c in columns), strict=True) if columns else [()] * count
                )
                return np.fromiter(map(self.one, points), float, count)

            def mend(k: int, returned: object, raised: Exception | None) -> float:
                return self.one([float(column[k]) for column in columns], (returned, raised))

            first = min(max(_TIMED_CALLS - self._timed, 0), count)
            timed = [self.one([float(column[k]) for column in columns]) for k in range(first)]
            if first:
                left = count - first
                rest = self([c[first:] for c in columns], left) if left else np.empty(0)
                return np.concatenate([timed, rest])
            check = self.cancellation.check
            return _core.call_each(self._bare, arguments, self._keywords, count, mend, check)

    def _natively(self, arguments: list[Any], count: int) -> Array | None:
        """None leaves the block to single calls, which tell the point of any error."""
        loop, out = native_loop(self._bare, self._varying), np.empty(count)
        self.cancellation.check()
        try:
            assert loop is not None
            first = self._bare(*(x[0] if isinstance(x, np.ndarray) else x for x in arguments))
            self.number(first, [math.nan] * len(self.names), self.is_margin)
            loop(out, *arguments)
        except Exception as error:
            self.is_native = not type(error).__module__.startswith("numba")
            return None
        return out

    def one(
        self, point: Sequence[float], tried: tuple[object, Exception | None] | None = None
    ) -> float:
        """The value at a point. `tried` is what a call with Python's floats has returned or raised."""
        if self._timed >= _TIMED_CALLS:
            return self._one(point, tried)
        start = time.perf_counter()
        value = self._one(point, tried)
        self._timed += 1
        self._quickest = min(self._quickest, time.perf_counter() - start)
        if self._timed == _TIMED_CALLS and self._quickest >= _SLOW and self.advise:
            self.advise(
                f"Each call of {self.label} is slow, and a plain function may be called 100,000 times "
                "or more. Wrap it in pfail.BlackBox, for which the methods make do with far fewer calls."
            )
        return value

    def _one(self, point: Sequence[float], tried: tuple[object, Exception | None] | None) -> float:
        try:
            if tried or not self._wants_numpy:
                try:
                    if tried and tried[1] is not None:
                        raise self.raised(tried[1], point)
                    returned = tried[0] if tried else self.returned(point)
                    return self.number(returned, point, self.is_margin)
                except ModelError as error:
                    # Where Python's numbers raise or turn complex, NumPy's give infinity or NaN.
                    cause = error.__cause__
                    if not isinstance(cause, ArithmeticError | None) and not _may_need_arrays(
                        cause
                    ):
                        raise
                    self._wants_numpy |= isinstance(cause, IndexError | AttributeError)
                    if isinstance(cause, ArithmeticError):
                        self._passed = {name: np.array(x)[()] for name, x in self.fixed.items()}
            return self._with_numpy([np.float64(x) for x in point])
        except ModelError as error:
            if self.lenient or (self.forgiving and is_domain_error(error.__cause__)):
                return math.nan
            raise

    def _with_numpy(self, point: Sequence[object]) -> float:
        if not self._wants_arrays:
            try:
                return self.at(point)
            except ModelError as error:
                if not _may_need_arrays(error.__cause__):
                    raise
        # Code such as len(x) or y[x > 0] = 0 needs arrays: it gets arrays of one point.
        try:
            value = self.raw([np.array([x]) for x in point])
        except Exception:
            return self.at(point)
        self._wants_arrays = self._wants_numpy = True
        return self.number(value, point, self.is_margin)

    def _on_arrays(self, columns: list[Array], count: int) -> Array | None:
        try:
            with suppress(ArithmeticError):
                return self._spot_checked(columns, count)
            self._passed = {name: np.array(x)[()] for name, x in self.fixed.items()}
            return self._spot_checked(columns, count)
        except PfailError:
            raise
        except Exception:
            return None

    def _spot_checked(self, columns: list[Array], count: int) -> Array | None:
        values = self.numbers(self.raw([c.copy() for c in columns]), count, self.is_margin)
        if not self._checked and misreads_arrays(self.raw, columns):
            return None
        # A reduction across points shows at the extremes, if anywhere.
        picks = {int(values.argmin()), int(values.argmax()), self._checked % count}
        picks.add(int(np.abs(values).argmin()))
        if columns:
            in_its_turn = columns[self._blocks % len(columns)]
            picks.update((int(in_its_turn.argmin()), int(in_its_turn.argmax())))
        self._blocks += 1
        if self._checked < _FIRST_CHECKS:
            picks.update(range(min(count, _FIRST_CHECKS)))
            for column in columns[:_FIRST_CHECKS]:
                picks.update((int(column.argmin()), int(column.argmax())))
        self._checked += len(picks)
        for k in picks:
            alone = self.one([float(column[k]) for column in columns])
            if math.isnan(alone) and math.isnan(values[k]):
                continue
            if not math.isclose(alone, values[k], rel_tol=1e-10):
                typical = np.median(np.abs(values[:64]))
                if not abs(alone - values[k]) <= 1e-12 * typical < math.inf:
                    if self._blocks > 1 and self.late_fault:
                        raise self.late_fault
                    return None
        return values


def _may_need_arrays(error: BaseException | None) -> bool:
    """Whether an error may only show that the code was written for arrays."""
    if isinstance(error, TypeError) and "must be of ArrayType" in str(error):
        # np.minimum(a, b, c) takes c for its output. Arrays would hide that, unless `out=` was meant.
        codes = (frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__))
        return any(isinstance(c, tuple) and "out" in c for code in codes for c in code.co_consts)
    if isinstance(error, ValueError) and not isinstance(error, IndexError):
        return not is_domain_error(error) and not is_raised_on_purpose(error)
    return isinstance(error, TypeError | IndexError | AttributeError)
