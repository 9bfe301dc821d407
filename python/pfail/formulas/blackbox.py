"""The mark on a model that is to be called only where a method needs it."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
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

    def check_sizes(self, sizes: Mapping[str, int]) -> None:
        """Refuse what it cannot do with inputs that are arrays of these sizes."""


class KeepsRuns(ABC):
    """What a BlackBox needs to know of a store of runs."""

    @abstractmethod
    def expect(self, inputs: Sequence[str], outputs: Sequence[str] | None, are_all: bool) -> None:
        """A model with these inputs, and perhaps more, will use it."""


class HasRuns:
    """The base of `Runs`, which users hold, and which keeps its store private."""

    _store: KeepsRuns


def store_of(runs: HasRuns) -> Any:
    return runs._store  # noqa: SLF001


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
        runs: a `Runs` that keeps every call, so that none is made twice, in this analysis or a later one.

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
    runs: HasRuns | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {shown(self.function)}")
        checks.flag("vectorized", self.vectorized)
        checks.flag("recheck", self.recheck)
        if self.outputs is not None:
            object.__setattr__(self, "outputs", names_in_order("outputs", self.outputs))
        if self.runs is not None:
            if not isinstance(self.runs, HasRuns):
                raise ProblemError(
                    f'runs must look like pfail.Runs("runs.db"), got {shown(self.runs)}'
                )
            knows = isinstance(self.function, SelfDescribing)
            store_of(self.runs).expect(_needed(self.function), self.outputs, knows)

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


def _needed(function: Callable[..., Any]) -> Sequence[str]:
    """The inputs that it has in any problem."""
    if isinstance(function, NamesItsInputs):
        return function.inputs(()) if isinstance(function, SelfDescribing) else ()
    with suppress(TypeError, ValueError):
        every = inspect.signature(function).parameters.values()
        named = (p for p in every if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
        return [p.name for p in named if p.default is p.empty and p.name.isascii()]
    return ()


class Elsewhere(SelfDescribing):
    """The function of a model that pfail cannot start. Stored pickles name this class."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names

    def inputs(self, variables: Sequence[str]) -> Sequence[str]:
        return self.names

    def identity(self, anywhere: bool = False) -> str:
        return ""

    def user_functions(self) -> dict[str, Callable[..., object]]:
        return {}

    def __call__(self, *values: Any) -> Any:
        raise ProblemError("an Offline model cannot be called; its values come from its runs")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Elsewhere) and other.names == self.names

    def __hash__(self) -> int:
        return hash(tuple(self.names))


def names_in_order(what: str, given: object) -> tuple[str, ...]:
    ordered = isinstance(given, Iterable) and not isinstance(given, str | set | frozenset)
    names: tuple[str, ...] = tuple(given) if ordered else ()  # type: ignore[arg-type]
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ProblemError(
            f"{what} must be different names in order, such as ('stress', 'sway'), got {shown(given)}"
        )
    return names
