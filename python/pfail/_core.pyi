from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = ["CHUNK", "SIMD", "VERSION", "NotANumber", "Points", "Table", "Tape", "scalar"]

_Array: TypeAlias = NDArray[np.float64]

VERSION: str
CHUNK: int
SIMD: str

class NotANumber(ArithmeticError): ...

def scalar(op: str, a: float, b: float = 0.0, c: float = 0.0) -> float:
    """One operation of the graph on numbers."""

@final
class Table:
    def __new__(
        cls,
        edges: _Array,
        coefficients: _Array,
        support: tuple[float, float],
        trusted: tuple[float, float],
    ) -> Self: ...

@final
class Points:
    def __new__(
        cls, key: bytes, columns: int, design: str, directions: Sequence[Sequence[int]]
    ) -> Self: ...

@final
class Tape:
    def __new__(cls, rows: Sequence[tuple[str, Sequence[int | float], Any]]) -> Self:
        """Rows of (operation, arguments, payload). An int argument is a row, a float a constant."""

    def run(
        self, points: Points, units: Sequence[tuple[int, int, int, int]], keep: bool, threads: int
    ) -> tuple[_Array, _Array]:
        """For units of (replicate, size, start, count): tallies by unit, and kept values by sink."""

    def evaluate(self, columns: _Array, threads: int) -> tuple[_Array, _Array]:
        """The same at given points, one row for each input."""
