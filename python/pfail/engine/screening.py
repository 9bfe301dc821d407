"""When it pays to put a program behind the core's screen, which passes over clearly safe points.

The choice rests on the program and the number of points alone, so it is the same on every machine.
"""

from .. import _core
from ..graph.program import Program
from .design import Points

# Setting a screen up takes about as long as 500 points for each variable, and a cell as 50 points.
_POINTS_PER_VARIABLE, _POINTS_PER_CELL = 10_000, 700
_MOST_CELLS = 2**16 - 1
# Beyond these the cells are too coarse, or setting up would hold off Ctrl-C.
_MOST_VARIABLES, _MOST_ROWS = 40, 8000
# In the rough nanoseconds of `Program.cost`: drawing a variable, and finding a point's cell.
_DRAW, _LOOK_UP = 1.0, 0.3


def screen_cells(program: Program, points: Points, draws: int) -> int:
    """How many cells a screen may have for this many draws; 0 for none."""
    variables = program.variables
    coarse_enough = points.kind == "random" or points.largest > _core.SMALLEST_SCREENED_DESIGN
    if (
        points.warp
        or not coarse_enough
        or not 0 < variables <= min(_MOST_VARIABLES, draws // _POINTS_PER_VARIABLE)
        or len(program.rows) > _MOST_ROWS
        or program.callbacks
    ):
        return 0
    return min(draws // _POINTS_PER_CELL, _MOST_CELLS)


def screen(program: Program, cells: int) -> _core.Screen | None:
    """The program's screen, if it spares more work than it adds."""
    found = program.screen(cells) if cells else None
    if found is None:
        return None
    spared = found.share * (program.cost - _DRAW * program.variables)
    return found if spared > _LOOK_UP * (program.variables + 1) and found.share > 0.25 else None
