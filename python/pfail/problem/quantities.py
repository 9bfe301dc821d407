"""Names for the quantities that a run estimates, each as the mean of something over its points."""

from typing import NamedTuple, TypeAlias


class Failure(NamedTuple):
    """An event: that a mode, or else the system, first fails after `start` and by `end`.

    These are times of a life. None stands for its own start or end.
    """

    mode: str | None = None
    start: float | None = None
    end: float | None = None


SYSTEM = Failure()


class FailedScore(NamedTuple):
    """A variable's normal score where an event has happened, and zero elsewhere."""

    event: Failure
    variable: str
    power: int = 1


class Derivative(NamedTuple):
    """Of the system's probability, by the "mean" or the "std" of a variable."""

    moment: str
    variable: str


class Undefined(NamedTuple):
    """The margin is NaN, as where a solver has crashed."""

    of: str = "the margin"


class Likelihood(NamedTuple):
    """Of the observations."""

    of: str = "the observations"


UNDEFINED, LIKELIHOOD = Undefined(), Likelihood()
Quantity: TypeAlias = Failure | FailedScore | Derivative | Undefined | Likelihood
