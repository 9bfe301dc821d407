"""Quantiles from tails, for distributions that have no formula for them."""

from collections.abc import Callable

import numpy as np

from ..checks import Array

_SIGN = np.int64(-(2**63))


def _ranks(x: Array) -> np.ndarray:
    """Whole numbers in the order of the floats."""
    bits = np.ascontiguousarray(x, dtype=float).view(np.int64)
    return np.where(bits < 0, _SIGN - bits, bits)


def _floats(ranks: np.ndarray) -> Array:
    return np.where(ranks < 0, _SIGN - ranks, ranks).view(float)


def bisect(tails: Callable[[Array], Array], p: Array, q: Array, low: Array, high: Array) -> Array:
    """The least x from `low` to `high` at which `tails`, two rows, have reached the level (p, q).

    Halving the count of floats between the ends takes at most 64 steps, at any scale.
    """
    below, above = _ranks(np.nextafter(low, -np.inf)), _ranks(high)
    while (above > below + 1).any():
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        found = tails(_floats(middle))
        reached = np.where(p <= q, found[0] >= p, found[1] <= q) & (middle > below)
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return np.where(np.isnan(p + q), np.nan, np.maximum(_floats(above), low))
