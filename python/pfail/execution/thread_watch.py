"""Notices a model whose calls disturb each other on threads, as those of OpenSeesPy do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..errors import describe_point
from ..formulas.functions import UserFunction
from .stored_calls import ROUNDING

T = TypeVar("T")
# The calls that a run repeats: so many at first, one more for each so many calls, and so many at most.
_FIRST_REPEATS, _CALLS_PER_REPEAT, _MOST_REPEATS = 3, 50, 10
# A margin near zero is a difference of larger numbers, so this share of the batch's size is allowed too.
_OF_BATCH = 1e-9
# The calls under way in this process, and whether each has had company.
_UNDER_WAY: dict[object, list[bool]] = {}


def watched(function: Callable[[Array], T], points: Array) -> tuple[T, bool]:
    """The result, and whether another call was under way in this process meanwhile."""
    key, had_company = object(), [False]
    _UNDER_WAY[key] = had_company
    try:
        if len(everyone := _UNDER_WAY.copy()) > 1:
            for flag in everyone.values():
                flag[0] = True
        return function(points), had_company[0]
    finally:
        del _UNDER_WAY[key]


class ThreadWatch:
    """Of one BlackBox in one run. `doubt` is the warning, once its calls have disturbed each other."""

    def __init__(self) -> None:
        self.doubt: str | None = None
        self._seen = self._repeats = 0
        self._is_noisy = False

    def compare(
        self,
        model: UserFunction,
        points: Array,
        values: Array,
        crowded: Sequence[list[int]],
        alone: Callable[[Array], list[list[float]]],
    ) -> None:
        """Repeat a few of the `crowded` calls, each of which is a list of rows."""
        self._seen += len(crowded)
        due = min(_FIRST_REPEATS + self._seen // _CALLS_PER_REPEAT, _MOST_REPEATS) - self._repeats
        slack = _OF_BATCH * np.abs(np.where(np.isfinite(values), values, 0)).max(axis=0)

        def agree(one: Array, other: Array) -> NDArray[np.bool_]:
            return np.isclose(one, other, ROUNDING, slack, equal_nan=True)

        # From the least value to the greatest, since a disturbed call tends to give an odd one.
        ranked = sorted(crowded, key=lambda rows: np.nan_to_num(values[rows, 0], nan=-np.inf).min())
        for rank in np.linspace(0, len(ranked) - 1, min(due, len(ranked))).round().astype(int):
            if self.doubt or self._is_noisy:
                return
            rows = ranked[rank]
            self._repeats += 1
            again = np.array(alone(points[rows]))
            if (same := agree(values[rows], again)).all():
                continue
            self._is_noisy = not agree(again, np.array(alone(points[rows]))).all()
            if not self._is_noisy:
                k = int(np.argmin(same.all(axis=1)))
                self.doubt = _doubt(model, points[rows[k]], values[rows[k]], again[k])


def _doubt(model: UserFunction, point: Array, crowded: Array, alone: Array) -> str:
    before, after = (", ".join(f"{x:.8g}" for x in values) for values in (crowded, alone))
    where = describe_point(dict(zip(model.names, point.tolist(), strict=True)))
    return (
        f"Do not use this result: the calls of {model.label} disturb each other on threads. At {where} "
        f"it gave {before} beside other calls, and {after} twice alone. A program with global state, "
        "such as OpenSeesPy, does that. Run again with threads=1, or in separate processes, with "
        "executor=ProcessPoolExecutor() or with Dask workers of one thread each."
    )
