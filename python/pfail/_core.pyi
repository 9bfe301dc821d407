from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "CHUNK",
    "MOST_FITTED",
    "SIMD",
    "SMALLEST_SCREENED_DESIGN",
    "VERSION",
    "ArrayStep",
    "CaseModel",
    "CaseSamples",
    "Dense",
    "Descent",
    "Fan",
    "Kriging",
    "NotANumber",
    "Partition",
    "Points",
    "Ranking",
    "Screen",
    "Table",
    "Tape",
    "call_each",
    "count_pairs",
    "design_points",
    "failed_points",
    "scalar",
    "walk_chains",
]

_Array: TypeAlias = NDArray[np.float64]

VERSION: str
CHUNK: int
MOST_FITTED: int
SIMD: str
SMALLEST_SCREENED_DESIGN: int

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
class Dense:
    def __new__(cls, entries: _Array) -> Self: ...

@final
class ArrayStep:
    """The payload of a node whose value is an array. `graph/arrays.py` lists the kinds."""

    def __new__(cls, kind: str, size: int, data: object) -> Self: ...

@final
class Kriging:
    """The mean of a Gaussian process, as the payload of a node. Its length is its number of points."""

    def __new__(
        cls,
        rates: Sequence[float],
        roundness: float,
        centres: Sequence[float],
        trend: Sequence[tuple[int, int, float]],
    ) -> Self: ...
    def __len__(self) -> int: ...

@final
class Points:
    def __new__(
        cls, key: bytes, columns: int, design: str, directions: Sequence[Sequence[int]]
    ) -> Self: ...
    def boxes(self, boxes: _Array) -> Points:
        """Normal scores within the rows of `Partition.undecided`."""

    def mixture(
        self,
        components: Sequence[tuple[float, list[float], float, list[tuple[list[float], float]]]],
        tilts: Sequence[tuple[int, tuple[list[float], list[list[tuple[int, float]]]]]] = ...,
    ) -> Points:
        """Normal scores, then their weight, from (weight, mean, scale, [(axis, sigma), ...]) parts.

        A tilt has the number of its part, its knots, and the (score, entry) pairs of each member.
        """

    def weights(self, scores: _Array) -> list[float]:
        """Of a mixture, at points given as columns."""

@final
class Tape:
    def __new__(
        cls, rows: Sequence[tuple[str, Sequence[int | float], Any]], as_released: bool = False
    ) -> Self:
        """Rows of (operation, arguments, payload). An int argument is a row, a float a constant.

        With `as_released`, or with a call among them, values have the first release's very bits.
        """

    def run(
        self, points: Points, units: Sequence[tuple[int, int, int, int]], keep: bool, threads: int
    ) -> tuple[_Array, _Array]:
        """For units of (replicate, size, start, count): tallies by unit, and kept values by sink."""

    def evaluate(self, columns: _Array, threads: int) -> tuple[_Array, _Array]:
        """The same at given points, one row for each input."""

    def enclose(self, ranges: Sequence[tuple[float, float]]) -> list[tuple[float, float, bool]]:
        """For each kept value over a box of inputs: its least, its most, and if it may be NaN."""

@final
class Screen:
    """Runs a tape on only those points of the cube whose outcome it cannot prove more cheaply."""

    @staticmethod
    def of(tape: Tape, cells: int) -> Screen | None:
        """With up to this many cells (below 2^16), or None if not even the median point is safe."""

    @staticmethod
    def rough(tape: Tape) -> Screen | None:
        """In single precision, or None if the tape adds up values or has no such form."""

    @property
    def share(self) -> float:
        """Roughly what share of the points it passes over."""

    def run(
        self, points: Points, units: Sequence[tuple[int, int, int, int]], threads: int
    ) -> _Array:
        """The tallies of `Tape.run`."""

@final
class Ranking:
    """Counts the pairs in which a held value is at least a streamed one."""

    def __new__(cls, held: _Array, sign: float) -> Self:
        """`held` is sorted. Streamed values are multiplied by `sign`."""

    def add_drawn(
        self,
        tape: Tape,
        screen: Screen | None,
        points: Points,
        units: Sequence[tuple[int, int, int, int]],
        threads: int,
    ) -> list[float]:
        """Add the one kept value of a tape, and return the NaN count of each unit. The screen must
        pass over only values that fail with no held one."""

    def add(self, streamed: _Array, threads: int) -> None: ...
    def powers(self) -> list[list[float]]:
        """Sums of the first four powers of the failures per held point, and per streamed point."""

def call_each(
    function: Callable[..., object],
    arguments: Sequence[object],
    keywords: Sequence[str],
    count: int,
    mend: Callable[[int, object, Exception | None], float],
    check: Callable[[], None],
) -> _Array:
    """A function at each point. An argument is an array or a fixed value, and the last ones go by
    `keywords`. `mend` gets the index, and whatever but a number was returned or raised there."""

def count_pairs(
    tape: Tape, held: _Array, streamed: _Array, threads: int
) -> tuple[_Array, _Array, float]:
    """Failures by held point and kept margin, by margin and streamed point, and the NaN count."""

def walk_chains(
    tape: Tape,
    starts: _Array,
    key: bytes,
    threshold: float,
    states: tuple[int, bool],
    steps: tuple[list[float], Sequence[tuple[list[float], float]], float],
    threads: int,
) -> tuple[_Array, float, int, list[float]]:
    """From rows of scores and margins, (states in a chain, whether to keep only the last), and
    (spreads, axes, factor): the states, the new factor,
    the number of NaNs, and the scores of the first."""

def failed_points(
    tape: Tape,
    screen: Screen | None,
    points: Points,
    units: Sequence[tuple[int, int, int, int]],
    widening: tuple[float, float] | None,
    threads: int,
) -> _Array:
    """The normal scores, one row a point, at which the one kept value of a tape is <= 0. The tape
    reads uniforms, or with a `widening` of (scale, reach) scores that are scaled and then clipped."""

def design_points(
    tape: Tape, starts: Sequence[tuple[int, list[float]]], limits: Sequence[int]
) -> tuple[list[tuple[int, list[float], list[tuple[list[float], float]]]], int, bool, bool]:
    """From (kept value, scores) to start at: the design points as (kept value, scores, [(inward
    normal, multiplier), ...]); the evaluations made; whether every branch was tried; and whether
    every promising combination of branches was. `limits` are those on evaluations, work, work on
    combinations and design points."""

@final
class Descent:
    """A search for the nearest point of a smooth limit surface, whose caller evaluates the margin."""

    def __new__(cls, start: list[float], tolerance: float, iterations: int) -> Self: ...
    def trial(self) -> list[float] | None:
        """Where the margin is wanted; None at the end."""

    def take_margin(self, g: float) -> bool:
        """Tells whether the gradient there is wanted too."""

    def has_crossed(self) -> bool: ...
    def take_gradient(self, gradient: list[float]) -> None: ...
    def found(self) -> tuple[list[float], float, list[float], bool]:
        """The point, its margin and gradient, and whether the search has converged."""

@final
class Fan:
    """Lines through a tape of scores that keeps a margin. A direction is a design point and the
    inward normals there. Each method also gives the calls that it made. `uniforms` have one row for
    each score."""

    def __new__(
        cls,
        tape: Tape,
        directions: Sequence[tuple[list[float], list[list[float]]]],
        spacing: float | None,
        tolerance: float,
    ) -> Self: ...
    def __len__(self) -> int: ...
    def distances(self) -> list[float]: ...
    def fit(self, uniforms: _Array) -> tuple[list[float], int]:
        """Fit each direction's density to a pilot. Gives the root mean square of its weights."""

    def draw(self, numbers: list[int], uniforms: _Array) -> tuple[_Array, int, float]:
        """For lines in these directions: a point of each as a column, over a last row of weights. The
        last number is that of the NaNs which the tape has counted."""

    def cover(self, points: _Array, masses: list[float]) -> tuple[list[float] | None, int]:
        """Fit the directions to failed points that stand for these probabilities, where they need it.
        Gives each one's heaviest weight among them, or None if the stations miss too many."""

    def weigh(self, points: _Array) -> tuple[list[tuple[int, float]], int]:
        """For failed points: the direction, and the weight of the line; infinite if it misses them."""

@final
class CaseModel:
    """Tapes of scores and then parameters. Each of `branchings` is a form of the margin for
    `design_points`, and a value that must reach zero for that form to matter."""

    def __new__(
        cls,
        margin: Tape,
        slopes: Tape,
        branchings: Sequence[tuple[Tape, Tape | None]],
        probes: _Array,
        parameters: int,
    ) -> Self: ...
    def form(self, parameters: _Array, noise: _Array, threads: int) -> _Array:
        """For each row of parameters: beta (NaN if in doubt), calls, the design point, its normal."""

    def sample(
        self, lowest: Tape, points: Points, limits: tuple[float, float], is_uneven: bool
    ) -> CaseSamples:
        """`lowest` bounds the margin, from scores and the lowest and highest of each parameter. `limits`
        are the target cov, and the least probability that is worth answering."""

@final
class CaseSamples:
    """Line sampling for each case that is added. They are numbered from 0."""

    REPLICATES: ClassVar[int]
    def add(self, parameters: _Array, threads: int) -> None: ...
    def groups(self, numbers: list[int], points: _Array, most: int) -> list[list[int]]:
        """Split cases until no more than `most` of the points may fail for a group."""

    def audit(self, numbers: list[int], points: _Array, threads: int) -> None:
        """Give up each of these cases whose lines would miss a point at which it fails."""

    def table(self) -> _Array:
        """For each case: pf (NaN if in doubt), its error, the effective and the whole number of lines,
        directions, calls, and a point near the likeliest failure."""

@final
class Partition:
    """`tape` keeps the margin and a value that must not be NaN; `slopes` keeps its gradient."""

    def __new__(cls, tape: Tape, slopes: Tape | None, dimensions: int) -> Self: ...
    def refine(self, boxes: int, threads: int) -> tuple[int, float, float, float]:
        """The boxes evaluated; the probability failed, undecided, and too thinly spread to sample."""

    def undecided(self) -> _Array:
        """One row a box: low and high of each score, then its probability."""
