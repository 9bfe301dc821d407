"""Which of the core's screens a program is put behind, if any. They spare it most of its points.

The choice rests on the program, the number of points and the instruction set, and never on a clock.
It changes no count.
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
_WIDE = _core.SIMD == "avx512"
_LOCATING, _PICKING = (0.75, 2.0) if _WIDE else (1.05, 0.2), (3.0, 6.0)
# The rough screen takes this share of the tape's time for functions, and this long for arithmetic.
_ROUGH_SHARE, _ROUGH_STEP = 0.22, 0.05
# Without the tables that AVX-512 holds in registers, each of its variables takes this much more.
_ROUGH_VARIABLE = 0.0 if _WIDE else 0.85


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
    rough += _ROUGH_VARIABLE * variables
    best, least = None, tape
    kinds = [(rough, True), (_LOCATING[0] * variables + _LOCATING[1], False)]
    for own, is_rough in sorted(kinds[: 1 + (cells > _NO_CELLS)]):
        if own < 0.9 * least and (
            found := program.rough_screen if is_rough else program.screen(cells)
        ):
            work = own + (1 - found.share) * (tape + _PICKING[0] * variables + _PICKING[1])
            best, least = (found, work) if work < least else (best, least)
    return best
