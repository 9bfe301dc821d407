"""Runs the cases of a block in the core, if the method can. Those that it leaves get a run each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..checks import Array
from ..engine.conclusion import result_of
from ..errors import PfailError
from ..methods import methods
from ..pipeline.many_cases import ManyCases
from ..problem.miscompiled import Miscompiled
from ..problem.problem import Problem, describe
from ..results.result import Result
from ..search.case_space import Unsuited

# A run of its own reports the error, or calls the function that was compiled wrongly.
_LEFT = (Unsuited, PfailError, Miscompiled)


class Together:
    """It can be sent to a worker, which builds the tapes again."""

    def __init__(
        self, problem: Problem, method: str, keys: Sequence[str], options: Mapping[str, Any]
    ) -> None:
        self._arguments, self._problem = (problem, method, keys, options), describe(problem)
        self._name, self.cases = method, list[ManyCases]()
        with suppress(*_LEFT):
            if make := methods()[method].for_cases:
                methods()[method].admit(self._problem)
                self.cases.append(make(problem, keys, options))

    def __reduce__(self) -> tuple[Any, ...]:
        return Together, self._arguments

    def table(self, numbers: Array) -> Array:
        with suppress(*_LEFT):
            for cases in self.cases:
                return cases.table(numbers)
        return np.full((numbers.shape[1], 1), np.nan)

    def result(self, row: list[float]) -> Result:
        return result_of(self._problem, self._name, self.cases[0].estimates(row))
