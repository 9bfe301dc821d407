"""The mark on a model that is to be called only where a method needs it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .. import checks
from ..errors import ProblemError, shown
from .signature import NamesItsInputs


class SelfDescribing(NamesItsInputs):
    """A function of pfail's own making, which tells a checkpoint what its values rest on."""

    @abstractmethod
    def identity(self, anywhere: bool = False) -> str:
        """With `anywhere`, it stays the same when the function's files are moved."""

    @abstractmethod
    def user_functions(self) -> dict[str, Callable[..., object]]:
        """Those that it calls, each by what its label adds to the formula's."""


class CutShort(list[float]):
    """The NaNs of a call that was ended from outside. They say nothing of the model, and are not stored."""


@dataclass(frozen=True)
class BlackBox:
    """A model that is costly or has side effects, as a limit state or as a definition.

    It is never traced or probed, and is called only on the points that the method needs.
    The function's argument names pick variables, constants and definitions. It gets one float for
    each, or with `vectorized=True` one array for each that varies.

    Args:
        outputs: the names of its results, if it returns a tuple or a dict of several. Then
            `box["stress"]` is the formula for one of them, and one call serves them all.
        recheck: whether to repeat one stored call on resuming from a checkpoint, to notice a model
            that has changed, and a few calls that ran side by side on threads, to notice a model
            whose calls disturb each other. Turn it off for a model with noise of its own.

    Examples:
        >>> box = pfail.BlackBox(lambda Q: (2 * Q, Q / 50), outputs=("stress", "sway"))
        >>> load = {"Q": pfail.Gumbel(mean=100, cov=0.1)}
        >>> frame = pfail.Problem(load, "355 - stress", definitions={"stress": box["stress"]})
        >>> print(frame.evaluate({"Q": 100}))
        155.0
    """

    function: Callable[..., Any]
    _: KW_ONLY
    vectorized: bool = False
    outputs: Sequence[str] | None = None
    recheck: bool = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {shown(self.function)}")
        checks.flag("vectorized", self.vectorized)
        checks.flag("recheck", self.recheck)
        if self.outputs is not None:
            object.__setattr__(self, "outputs", _names(self.outputs))

    def __getitem__(self, name: str) -> BoxOutput:
        if self.outputs is None:
            raise ProblemError(
                f"this BlackBox has no named outputs; give it outputs=({shown(name)}, ...)"
            )
        return BoxOutput(self, checks.choice("output", name, self.outputs))


@dataclass(frozen=True)
class BoxOutput:
    """One of the named outputs of a BlackBox or a Solver."""

    box: BlackBox
    name: str

    def __repr__(self) -> str:
        return f"{self.box!r}[{self.name!r}]"


def _names(given: object) -> tuple[str, ...]:
    ordered = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset)
    names: tuple[str, ...] = tuple(given) if ordered else ()  # type: ignore[arg-type]
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ProblemError(
            f"outputs must be different names in order, such as ('stress', 'sway'), got {shown(given)}"
        )
    return names
