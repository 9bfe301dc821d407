"""Runs the cases of a block in the core, if the method can. Those that it leaves get a run each."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array
from ..errors import PfailError
from ..methods import methods
from ..pipeline.many_cases import ManyCases
from ..problem.problem import Problem, describe
from ..results.result import Result
from ..search.case_space import Unsuited

if TYPE_CHECKING:
    from ..execution.workers import Workers

# A run of its own then reports the error, or calls the function that was compiled wrongly.
_LEFT = (Unsuited, PfailError)
# Progress, the checkpoint and Ctrl-C wait for the end of a batch, which should take about this long.
# The first has this part of the largest size.
_SECONDS, _FIRST_SHARE, _LEAST = 1.0, 64, 16


class Together:
    """It can be sent to a worker, which builds the tapes again."""

    def __init__(
        self, problem: Problem, method: str, keys: Sequence[str], options: Mapping[str, Any]
    ) -> None:
        self._arguments, self.cases = (problem, method, keys, options), list[ManyCases]()
        with suppress(*_LEFT):
            if make := methods()[method].for_cases:
                # A variable that the cases fix is a constant of theirs.
                fixed = {key: 1.0 for key in keys if key in problem.variables}
                problem = problem.replace(fixed) if fixed else problem
                methods()[method].admit(describe(problem))
                self.cases.append(make(problem, keys, options))

    def __reduce__(self) -> tuple[Any, ...]:
        return Together, self._arguments

    def table(self, numbers: Array) -> Array:
        with suppress(*_LEFT):
            for cases in self.cases:
                return cases.table(numbers)
        return np.full((numbers.shape[1], 1), np.nan)

    def here(self, numbers: Array) -> Iterator[tuple[slice, Array]]:
        """No row depends on its batch, so the clock may size those."""
        most = self.cases[0].batch
        start, size = 0, most // _FIRST_SHARE
        while start < numbers.shape[1]:
            began, part = time.monotonic(), slice(start, start + size)
            table = self.table(numbers[:, part])
            rate = size / max(time.monotonic() - began, 1e-6)
            start, size = start + size, int(min(max(rate * _SECONDS, _LEAST), most))
            yield part, table

    def on(self, workers: Workers, numbers: Array) -> Iterator[tuple[slice, Array]]:
        size = min(self.cases[0].batch // 4, math.ceil(numbers.shape[1] / workers.capacity))
        parts = (slice(start, start + size) for start in range(0, numbers.shape[1], size))
        return workers.map(Together.table, (self,), ((part, numbers[:, part]) for part in parts))

    def result(self, row: list[float]) -> Result:
        return self.cases[0].result(row)
