"""What has become of each case. Those that were answered together are kept as the rows of tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..errors import PfailError
from ..results.result import Result


class Failure(NamedTuple):
    error: PfailError
    # The method refused its options, which may be the fault of no one case.
    refused: bool = False

    def at(self, values: Mapping[str, float]) -> PfailError:
        """The error, which then starts with the values of its case."""
        where = ", ".join(f"{key} = {x:g}" for key, x in values.items())
        self.error.args = (f"at {where}: {self.error}",)
        return self.error


class Outcomes:
    def __init__(self, count: int) -> None:
        self.single: dict[int, Result | Failure] = {}
        self._tables: list[tuple[Array, Callable[[list[float]], Result]]] = []
        # For each case: the number of its table (or -1), and its row there.
        self._numbers, self._rows = np.full(count, -1), np.zeros(count, dtype=int)

    def add_table(
        self, positions: NDArray[np.intp], table: Array, result: Callable[[list[float]], Result]
    ) -> NDArray[np.intp]:
        """Gives the positions of the cases that it answers. Its results must have the same warnings."""
        rows = np.flatnonzero(~np.isnan(table[:, 0]))
        if rows.size:
            self._numbers[positions[rows]], self._rows[positions[rows]] = len(self._tables), rows
            self._tables.append((table, result))
        return positions[rows]

    def are_missing(self) -> NDArray[np.bool_]:
        found = self._numbers < 0
        found[list(self.single)] = False
        return found

    def __getitem__(self, position: int) -> Result | Failure:
        if (number := self._numbers.item(position)) < 0:
            return self.single[position]
        table, result = self._tables[int(number)]
        return result(table[self._rows.item(position)].tolist())

    def by_warnings(self, describe: Callable[[Result | Failure], str]) -> list[str]:
        """A text for each case that depends on nothing of a result but its warnings."""
        firsts = (
            own(table[np.argmax(~np.isnan(table[:, 0]))].tolist()) for table, own in self._tables
        )
        texts: list[str] = np.array([*map(describe, firsts), ""], object)[self._numbers].tolist()
        for position, outcome in self.single.items():
            texts[position] = describe(outcome)
        return texts
