"""Which of the core's screens a program is put behind, if any. They spare it most of its points.

The choice changes no count, so it may follow the instruction set. But it sets the order in which a
program's sums are added, so for a program with sums it is the same on every machine.
"""

from .. import _core
from ..graph.program import Program
from .design import Points

# Setting the rough screen up takes about as long as 2,000 points. The screen of cells takes as long
# as 500 points for each variable, and each cell as 50 points.
_FEWEST_POINTS, _POINTS_PER_VARIABLE, _POINTS_PER_CELL = 16_000, 10_000, 700
_NO_CELLS, _MOST_CELLS = 1, 2**16 - 1
# Beyond these the cells are too coarse, or setting up would hold off Ctrl-C.
_MOST_VARIABLES, _MOST_ROWS = 40, 8000
# In the rough nanoseconds of `Program.cost`, for each variable and once for each point: finding its
# cell, and picking it out if it is open.
_LOCATING, _PICKING = (0.75, 2.0), (3.0, 6.0)
# The rough screen takes this share of the tape's time for functions, and this long for arithmetic.
_ROUGH_SHARE, _ROUGH_STEP = 0.22, 0.05
# Without AVX-512: finding a cell, and what each variable adds to the rough screen.
_NARROW_LOCATING, _NARROW_VARIABLE = (1.05, 0.2), 0.85


def screen_cells(program: Program, points: Points, draws: int) -> int:
    """How many cells a screen may have for this many draws; 0 for no screen of either kind."""
    variables = program.variables
    coarse_enough = points.kind == "random" or points.largest > _core.SMALLEST_SCREENED_DESIGN
    if (
        points.warp
        or not coarse_enough
        or not variables
        or draws < _FEWEST_POINTS
        or program.callbacks
    ):
        return 0
    if (
        variables > min(_MOST_VARIABLES, draws // _POINTS_PER_VARIABLE)
        or len(program.rows) > _MOST_ROWS
    ):
        return _NO_CELLS
    return min(draws // _POINTS_PER_CELL, _MOST_CELLS)


def screen(program: Program, cells: int) -> _core.Screen | None:
    """The screen that leaves least work, unless the tape alone has less."""
    if not cells:
        return None
    tape, variables = program.vector_cost, program.variables
    rough = _ROUGH_SHARE * tape + _ROUGH_STEP * (len(program.rows) - 4 * variables)
    locating = _LOCATING
    if _core.SIMD != "avx512" and all(op != "sum" for op, _, _ in program.rows):
        rough, locating = rough + _NARROW_VARIABLE * variables, _NARROW_LOCATING
    best, least = None, tape
    kinds = [(rough, True), (locating[0] * variables + locating[1], False)]
    for own, is_rough in sorted(kinds[: 1 + (cells > _NO_CELLS)]):
        if own < 0.9 * least and (
            found := program.rough_screen if is_rough else program.screen(cells)
        ):
            work = own + (1 - found.share) * (tape + _PICKING[0] * variables + _PICKING[1])
            best, least = (found, work) if work < least else (best, least)
    return best
