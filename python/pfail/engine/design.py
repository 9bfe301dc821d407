"""How points are laid out, and how they are cut into units and jobs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .. import _core, checks
from ..checks import Array
from ..errors import ProblemError
from .sobol import direction_numbers

CHUNK = _core.CHUNK
# (replicate, size of the replicate, first point, number of points)
Unit: TypeAlias = tuple[int, int, int, int]
# A part of a mixture: (weight, mean, scale, [(axis, sigma), ...])
ComponentRow: TypeAlias = tuple[float, list[float], float, list[tuple[list[float], float]]]
# The knots of a tilt, and the (score, entry) pairs of each member. A mixture gives each its part's number.
TiltRow: TypeAlias = tuple[list[float], list[list[tuple[int, float]]]]
# The method of `_core.Points` that moves points out of the unit cube, and its argument.
Warp: TypeAlias = (
    tuple[()]
    | tuple[Literal["mixture"], list[ComponentRow]]
    | tuple[Literal["mixture"], list[ComponentRow], list[tuple[int, TiltRow]]]
    | tuple[Literal["boxes"], Array]
)

_REPLICATES = 16
_LARGEST_REPLICATE = {"lhs": 2**31, "sobol": 2**22, "decorrelated": CHUNK}


@dataclass(frozen=True)
class Design:
    sampling: str = "random"
    pairing: str = "random"
    antithetic: bool = False

    def __post_init__(self) -> None:
        checks.choice("sampling", self.sampling, ("random", "lhs", "sobol"))
        checks.choice("pairing", self.pairing, ("random", "decorrelated"))
        checks.flag("antithetic", self.antithetic)
        if self.pairing != "random" and self.sampling != "lhs":
            raise ProblemError("pairing='decorrelated' needs sampling='lhs'")

    @property
    def kind(self) -> str:
        return self.sampling if self.pairing == "random" else self.pairing

    @property
    def points_per_draw(self) -> int:
        return 2 if self.antithetic else 1

    def draws(self, n: int) -> int:
        if n % self.points_per_draw:
            raise ProblemError(f"antithetic points come in pairs, so n must be even, got {n}")
        return n // self.points_per_draw

    def settings(self) -> dict[str, object]:
        pairing = self.pairing if self.sampling == "lhs" else None
        return {
            "sampling": self.sampling,
            "pairing": pairing,
            "antithetic": bool(self.antithetic) or None,
        }

    def replicates(self, draws: int) -> int:
        """Enough independent designs to measure the error, unless that would make each tiny."""
        usual = min(draws, max(4, min(_REPLICATES, draws // 16)))
        return max(usual, math.ceil(draws / _LARGEST_REPLICATE[self.kind]))

    def units(self, first: int, sizes: Iterator[int]) -> Iterator[Unit]:
        for replicate, size in enumerate(sizes, first):
            # Decorrelating needs the whole replicate at once.
            step = size if self.kind == "decorrelated" else CHUNK
            for start in range(0, size, step):
                yield replicate, size, start, min(step, size - start)


def split(total: int, parts: int) -> Iterator[int]:
    return (total // parts + (k < total % parts) for k in range(parts))


def plain_units(start: int, stop: int) -> Iterator[Unit]:
    """Units of the random sequence. They break at powers of two, where the history is recorded."""
    while start < stop:
        end = min(stop, max(256, 1 << start.bit_length()), (start // CHUNK + 1) * CHUNK)
        yield 0, 0, start, end - start
        start = end


@dataclass(frozen=True)
class Points:
    """A description of the core's points that can be sent to a worker."""

    key: bytes
    columns: int
    kind: str = "random"
    largest: int = 0
    warp: Warp = ()

    def core(self) -> _core.Points:
        directions: list[list[int]] = []
        if self.kind == "sobol":
            directions = direction_numbers(self.columns, self.largest.bit_length())
        points = _core.Points(self.key, self.columns, self.kind, directions)
        return getattr(points, self.warp[0])(*self.warp[1:]) if self.warp else points
