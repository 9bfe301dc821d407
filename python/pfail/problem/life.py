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
# Times between these are likelier to be calendar years than ages.
_CALENDAR = (1700, 2500)


class Step(NamedTuple):
    """A time at which the margin is checked, and the period, from 1, that each renewed variable is in."""

    time: float
    is_reported: bool
    periods: Mapping[str, int]
    # Whether a period to which the target applies starts or ends here.
    is_marked: bool = False


class Input(NamedTuple):
    """What one column of random numbers is drawn for."""

    variable: str
    period: int = 1
    # Which of the scores of an array, a field or a process.
    element: int | None = None

    @property
    def label(self) -> str:
        """No name of a user's has a space in it."""
        name = self.variable if self.element is None else f"{self.variable}[{self.element}]"
        return name if self.period == 1 else f"{name} in period {self.period}"


class Life(NamedTuple):
    """The arguments of `Problem.over_life`, checked. `start` is None if it was not given."""

    time: str | None
    at: tuple[float, ...]
    renew: tuple[tuple[str, float], ...] = ()
    start: float | None = None
    target_period: float | None = None

    @property
    def label(self) -> str:
        return self.time or "time"

    @property
    def origin(self) -> float:
        return self.start or 0.0

    def ending(self, end: float) -> Life:
        return self._replace(at=(*(time for time in self.at if time < end), end))

    def steps(self, whole: bool = False, parts: int = 0) -> list[Step]:
        """With `whole`, a time that is a whole number is an int, which a function may count with. The
        margin is also checked at the ends of so many equal `parts` of the life."""
        # The unrounded time since the start, by the time that the model gets.
        elapsed = {time: time - self.origin for time in self.at}
        taken = {_rounded(time): time for time in self.at}

        def check_at(span: float) -> float:
            if (time := _rounded(self.origin + span)) not in taken:
                elapsed[int(time) if whole and time.is_integer() else time] = span
            return taken.get(time, time)

        marked = {check_at(span) for period in self._target_periods() for span in period if span}
        for _, length in self.renew:
            for k in range(1, self._whole_periods(length) + 1):
                check_at(k * length)
        for k in range(parts + 1) if parts else ():
            check_at(k * (self.at[-1] - self.origin) / parts)
        reported = set(self.at)
        return [
            Step(
                time,
                time in reported,
                {name: max(math.ceil(periods_in(elapsed[time], d)), 1) for name, d in self.renew},
                time in marked,
            )
            for time in sorted(elapsed)
        ]

    def _whole_periods(self, length: float) -> int:
        count = math.floor(periods_in(self.at[-1] - self.origin, length))
        limits.at_most("the number of periods", count, limits.PERIODS)
        return count

    def _target_periods(self) -> list[tuple[float, float]]:
        """Counted from the start. If they do not fill the life, one more ends where the life does."""
        if (length := self.target_period) is None:
            return []
        count, span = self._whole_periods(length), self.at[-1] - self.origin
        limits.at_most("the number of target periods", count, limits.TIMES)
        periods = [(k * length, (k + 1) * length) for k in range(count)]
        is_filled = count and periods_in(span, length) == count
        return periods if is_filled else [*periods, (max(span - length, 0.0), span)]

    def target_periods(self) -> list[tuple[float | None, float | None]]:
        """The start and end of each, as times of `steps`. None is the life's own start or end."""
        times: dict[float, float | None] = {_rounded(time): time for time in self.at}
        times[_rounded(self.at[-1])] = None

        def time_of(span: float) -> float | None:
            return times.get(time := _rounded(self.origin + span), time)

        return [(time_of(a) if a else None, time_of(b)) for a, b in self._target_periods()]

    def cautions(self, has_process: bool) -> list[str]:
        first, last = self.at[0], self.at[-1]
        is_dated = _CALENDAR[0] <= first and last <= _CALENDAR[1]
        if not (
            is_dated and self.start is None and (self.renew or self.target_period or has_process)
        ):
            return []
        return [
            f"The times look like calendar years, but periods are counted from 0, so those before "
            f"{first:g} count too. Give the year in which the life begins, as in start={first - 1:g}, "
            "or start=0 if that is meant."
        ]


def _rounded(time: float) -> float:
    return float(f"{time:.{_DIGITS}g}")


def periods_in(span: float, length: float) -> float:
    """How many periods of this length make up the span; a whole number if it is one but for rounding."""
    count = min(max(span / length, -1e18), 1e18)
    return round(count) if abs(count - round(count)) <= _SLACK * abs(count) else count
