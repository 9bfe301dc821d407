"""The sizes beyond which input is refused. docs/limits.md explains them."""

from .errors import ProblemError

PROBLEM_FILE_BYTES = 8 * 2**20
TABLE_FILE_BYTES = 128 * 2**20
SOLVER_FILE_BYTES = 2**30
SOLVER_TEXT_HELD = 2**28
FORMULA_CHARACTERS = 1_000_000
NESTING = 5_000
NAMES = 50_000
CORRELATED_VARIABLES = 1_000
ELEMENTS = 300_000
FACTORED_POINTS = 8_000
PROCESS_STEPS = 2_000
MODES = 5_000
TIMES = 2_000
PERIODS = 20_000
STRATA = 1_000
CASES = 1_000_000
CELLS = 20_000_000
BOXES = 50_000_000
SAMPLES = 10**15
STORED_VALUES = 250_000_000
THREADS = 1_024


def at_most(what: str, size: float, limit: int) -> None:
    if size > limit:
        raise ProblemError(f"{what} is {size:,.0f}, and the limit is {limit:,}")
