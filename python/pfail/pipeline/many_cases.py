"""What a method offers a study if it can answer many cases at once, and what such methods share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from ..checks import Array
from ..engine.run import Run
from ..problem.blanks import with_blanks
from ..problem.problem import Problem
from ..results.result import Result
from ..search.case_space import CaseSpace, Unsuited

_OF_THE_RUN = ("seed", "threads")


class ManyCases(Protocol):
    """It is made from a problem, the keys in which its cases differ, and the method's options. If those
    do not suit it, that raises `Unsuited`."""

    # The cases that are best taken at a time.
    batch: int

    def table(self, numbers: Array) -> Array:
        """From a column for each case, a row for each. That of a case in doubt starts with NaN."""

    def result(self, row: list[float]) -> Result:
        """Those of all rows have the same warnings."""


def space_for(problem: Problem, keys: Sequence[str], options: Mapping[str, Any]) -> CaseSpace:
    """NaN is not counted in it, whatever the options say: a case that meets one is left in doubt."""
    given = {key: options[key] for key in _OF_THE_RUN if key in options}
    run = Run(problem, **{"seed": 0, **given}, progress=False)
    if run.problem.outline.black_boxes or not (blanks := with_blanks(run.problem, keys)):
        raise Unsuited
    run.trace_guard.search(run.problem)
    return CaseSpace(run, blanks)
