"""Names for the quantities that a run estimates, each as the mean of something over its points."""

from typing import NamedTuple, TypeAlias


class SystemFailure(NamedTuple):
    """By the last time of a lifetime, or by one that many times earlier."""

    earlier: int = 0


class ModeFailure(NamedTuple):
    name: str


Event: TypeAlias = SystemFailure | ModeFailure
SYSTEM = SystemFailure()


class FailedScore(NamedTuple):
    """A variable's normal score where an event has happened, and zero elsewhere."""

    event: Event
    variable: str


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
Quantity: TypeAlias = Event | FailedScore | Derivative | Undefined | Likelihood
