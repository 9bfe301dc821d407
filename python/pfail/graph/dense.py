"""A matrix times a list of values, as one node and one more for each row of the product."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from ..checks import Array
from .nodes import Node, Value, fold

_WRITTEN_OUT = 100


class Matrix:
    def __init__(self, entries: Array) -> None:
        self.entries = np.ascontiguousarray(entries, dtype=float)

    @cached_property
    def core(self) -> _core.Dense:
        return _core.Dense(self.entries)

    @cached_property
    def transposed(self) -> Matrix:
        return Matrix(self.entries.T)

    @cached_property
    def filled(self) -> int:
        return int(np.count_nonzero(self.entries))

    @cached_property
    def _digest(self) -> str:
        return hashlib.blake2b(self.entries.tobytes(), digest_size=16).hexdigest()

    def times(self, values: Sequence[Value]) -> list[Value]:
        product = Node("dense", tuple(values), self)
        return [Node("row", (product,), row) for row in range(len(self.entries))]

    def __reduce__(self) -> tuple[type[Matrix], tuple[Array]]:
        return Matrix, (self.entries,)

    def __repr__(self) -> str:
        return f"Matrix({self._digest})"


def product(matrix: Array | Matrix, values: Sequence[Value]) -> list[Value]:
    """A small matrix is written out as sums, which proofs and screens can see through."""
    matrix = matrix if isinstance(matrix, Matrix) else Matrix(matrix)
    if (entries := matrix.entries).size > _WRITTEN_OUT:
        return matrix.times(values)
    rows = ([x * w for x, w in zip(values, row, strict=True) if w] for row in entries.tolist())
    return [fold("add", [0.0, *terms]) for terms in rows]
