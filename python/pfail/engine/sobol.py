"""Joe and Kuo's direction numbers for Sobol points."""

from functools import lru_cache

from .. import limits
from ..errors import PfailError

_MOST_COLUMNS = 21201
# Of the second variable and those after it: the primitive polynomial as bits, and the first numbers.
# Loading SciPy's whole table takes longer than a study of thousands of cases.
# fmt: off
_FIRST = (
    (3, 1), (7, 1, 3), (11, 1, 3, 1), (13, 1, 1, 1), (19, 1, 1, 3, 3), (25, 1, 3, 5, 13),
    (37, 1, 1, 5, 5, 17), (41, 1, 1, 5, 5, 5), (47, 1, 1, 7, 11, 19), (55, 1, 1, 5, 1, 1),
    (59, 1, 1, 1, 3, 11), (61, 1, 3, 5, 5, 31), (67, 1, 3, 3, 9, 7, 49), (91, 1, 1, 1, 15, 21, 21),
    (97, 1, 3, 1, 13, 27, 49), (103, 1, 1, 1, 15, 7, 5), (109, 1, 3, 1, 15, 13, 25),
    (115, 1, 1, 5, 5, 19, 61), (131, 1, 3, 7, 11, 23, 15, 103), (137, 1, 3, 7, 13, 13, 15, 69),
    (143, 1, 1, 3, 13, 7, 35, 63), (145, 1, 3, 5, 9, 1, 25, 53), (157, 1, 3, 1, 13, 9, 35, 107),
    (167, 1, 3, 1, 5, 27, 61, 31),
)
# fmt: on


@lru_cache(maxsize=16)
def direction_numbers(columns: int, bits: int) -> list[list[int]]:
    """For each column, the first `bits` of 32. SciPy drops a Ctrl-C that comes while it first loads its
    table, and goes on with a broken one, so what it gives is compared with the first rows."""
    limits.at_most("the number of variables for Sobol points", columns, _MOST_COLUMNS)
    count = max(bits, 4)
    own = [tuple(1 << (31 - k) for k in range(count))]
    own += [_continued(polynomial, first, count) for polynomial, *first in _FIRST[: columns - 1]]
    for _ in range(2):
        found = own if columns <= len(own) else _from_scipy(columns, count)
        if found[: len(own)] == own:
            return [[*numbers[:bits], *[0] * (32 - bits)] for numbers in found]
    raise PfailError("SciPy's Sobol numbers are damaged, as after an early Ctrl-C; restart Python")


def _continued(polynomial: int, numbers: list[int], count: int) -> tuple[int, ...]:
    degree = len(numbers)
    while len(numbers) < count:
        new = numbers[-degree]
        for k in range(1, degree + 1):
            new ^= (polynomial >> (degree - k) & 1) * numbers[-k] << k
        numbers.append(new)
    return tuple(number << (31 - k) for k, number in enumerate(numbers[:count]))


def _from_scipy(columns: int, bits: int) -> list[tuple[int, ...]]:
    """In Gray-code order point 2^(k+1) - 1 is the k-th direction."""
    from scipy.stats import qmc

    engine = qmc.Sobol(columns, scramble=False, bits=32)
    engine.random(1)
    rows = []
    for k in range(bits):
        if k:
            engine.fast_forward(2**k - 1)
        rows.append([int(u * 2**32) for u in engine.random(1)[0]])
    return list(zip(*rows, strict=True))
