"""The times of a lifetime, and the variables that are drawn afresh for each period of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from .. import limits

# Times that differ by less than this share are the same: three times 0.1 is not quite 0.3.
_DIGITS, _SLACK = 12, 1e-9


class Step(NamedTuple):
    """A time at which the margin is checked, and the period, from 1, that each renewed variable is in."""

    time: float
    is_reported: bool
    periods: Mapping[str, int]


class Timeline(NamedTuple):
    """A constant, the values that it is reported at, and each renewed variable's length of period."""

    name: str
    times: tuple[float, ...]
    renew: tuple[tuple[str, float], ...] = ()

    def steps(self, whole: bool = False) -> list[Step]:
        """With `whole`, a time that is a whole number is an int, which a function may count with."""
        reported = {float(f"{time:.{_DIGITS}g}"): time for time in self.times}
        ends: dict[float, float] = {}
        for _, length in self.renew:
            count = math.floor(min(self.times[-1] / length + _SLACK, 1e18))
            limits.at_most("the number of periods", count, limits.PERIODS)
            for end in (float(f"{k * length:.{_DIGITS}g}") for k in range(1, count + 1)):
                ends[end] = int(end) if whole and end.is_integer() else end
        others = [time for key, time in ends.items() if key not in reported]
        return [
            Step(
                time, is_reported, {n: max(math.ceil(time / d - _SLACK), 1) for n, d in self.renew}
            )
            for time, is_reported in sorted(
                [*((t, True) for t in self.times), *((t, False) for t in others)]
            )
        ]


def copy_name(name: str, period: int) -> str:
    """That of a renewed variable's draw for one period."""
    return name if period == 1 else f"{name}[{period}]"
