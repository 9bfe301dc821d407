"""Test results, some of which may be known only to lie beyond a value or between two."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import checks
from ...checks import Array
from ...errors import ProblemError


class Data(NamedTuple):
    """`exact` is sorted. Each row of `ranges` is a low and a high end, of which one may be infinite."""

    exact: Array
    ranges: Array = np.empty((0, 2))

    @classmethod
    def of(cls, given: Any, may_be_empty: bool) -> Data:
        if isinstance(given, Data):
            return given
        if type(given).__name__ != "CensoredData":
            is_empty = may_be_empty and (
                given is None or (hasattr(given, "__len__") and not len(given))
            )
            return cls(np.empty(0) if is_empty else np.sort(checks.numbers("data", given)))
        # SciPy has no public way to read them.
        exact, left, right, between = (
            np.asarray(vars(given)[f"_{kind}"], dtype=float)
            for kind in ("uncensored", "left", "right", "interval")
        )
        return cls.bounded(exact, left, right, between.reshape(-1, 2))

    @classmethod
    def bounded(
        cls, exact: Array, below: Array, above: Array, between: Array | None = None
    ) -> Data:
        if not np.isfinite(np.concatenate([exact, below, above])).all():
            raise ProblemError("data must be finite numbers")
        ranges = [
            np.column_stack([np.full(len(below), -math.inf), below]),
            np.column_stack([above, np.full(len(above), math.inf)]),
            *([] if between is None else [between]),
        ]
        return cls(np.sort(exact), np.array(sorted(np.vstack(ranges).tolist())).reshape(-1, 2))

    @property
    def size(self) -> int:
        return len(self.exact) + len(self.ranges)

    @property
    def stated(self) -> Array:
        """One value for each result: the exact ones, and then an end or the middle of each range."""
        low, high = self.ranges.T
        with np.errstate(invalid="ignore"):
            middles = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
        return np.append(self.exact, middles)

    def mapped(self, rising: Callable[[Array], Array]) -> Data:
        return Data(rising(self.exact), rising(self.ranges))
