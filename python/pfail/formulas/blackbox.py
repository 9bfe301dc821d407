"""The mark on a model that is to be called only where a method needs it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .. import checks
from ..errors import ProblemError, shown


@dataclass(frozen=True)
class BlackBox:
    """A model that is costly or has side effects, as a limit state or as a definition.

    It is never traced or probed, and is called only on the points that the method needs.
    The function's argument names pick variables, constants and definitions. It gets one float for
    each, or with `vectorized=True` one array for each that varies.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    vectorized: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {shown(self.function)}")
        checks.flag("vectorized", self.vectorized)
