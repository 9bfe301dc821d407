"""The times of a lifetime, and the variables that are drawn afresh for each period of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from .. import limits

# A time is at the end of a period if it is within this share of it: three times 0.1 is not quite 0.3.
_SLACK = 1e-9
# The model gets the end of a period rounded to this many digits, so that `t >= 0.3` holds there.
_DIGITS = 12


class Step(NamedTuple):
    """A time at which the margin is checked, and the period, from 1, that each renewed variable is in."""

    time: float
    is_reported: bool
    periods: Mapping[str, int]


class Input(NamedTuple):
    """What one column of random numbers is drawn for."""

    variable: str
    period: int = 1

    @property
    def label(self) -> str:
        """No name of a user's has a space in it."""
        return self.variable if self.period == 1 else f"{self.variable} in period {self.period}"


class Life(NamedTuple):
    """A constant, the values that it is reported at, and each renewed variable's length of period."""

    time: str
    at: tuple[float, ...]
    renew: tuple[tuple[str, float], ...] = ()

    def steps(self, whole: bool = False) -> list[Step]:
        """With `whole`, a time that is a whole number is an int, which a function may count with."""
        # The unrounded time of each check, by the time that the model gets.
        exact = {time: time for time in self.at}
        taken = set(map(_rounded, self.at))
        for _, length in self.renew:
            count = math.floor(periods_in(self.at[-1], length))
            limits.at_most("the number of periods", count, limits.PERIODS)
            for end in (k * length for k in range(1, count + 1)):
                if (time := _rounded(end)) not in taken:
                    exact[int(time) if whole and time.is_integer() else time] = end
        renew, reported = self.renew, set(self.at)
        return [
            Step(
                time,
                time in reported,
                {name: max(math.ceil(periods_in(exact[time], d)), 1) for name, d in renew},
            )
            for time in sorted(exact)
        ]


def _rounded(time: float) -> float:
    return float(f"{time:.{_DIGITS}g}")


def periods_in(span: float, length: float) -> float:
    """How many periods of this length make up the span; a whole number if it is one but for rounding."""
    count = min(max(span / length, -1e18), 1e18)
    return round(count) if abs(count - round(count)) <= _SLACK * abs(count) else count
