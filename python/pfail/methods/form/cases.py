"""FORM for many cases at once. The core answers each that has one clear design point."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ... import _core
from ...checks import Array
from ...engine.conclusion import closed, result_of
from ...engine.estimates import Estimates
from ...engine.means import Mean
from ...pipeline.many_cases import space_for
from ...problem.problem import Problem
from ...problem.quantities import SYSTEM
from ...results.result import Result
from ...search.case_space import CaseMargin, Unsuited
from ...search.other_design_points import thin_trials
from .reading import Reading, require_continuous

# FORM warns only of regions that are nearly as likely as its own, which fewer probes can find.
_BREADTH = 0.4


class FormCases:
    batch = 2**16

    def __init__(self, problem: Problem, keys: Sequence[str], options: Mapping[str, Any]) -> None:
        if problem.life or problem.observations:
            raise Unsuited
        self._space = space = space_for(problem, keys, options)
        require_continuous(space)
        self._margin = CaseMargin(space, space.outcome.events[SYSTEM])
        self._core = self._margin.core(_BREADTH, self._margin.margin)
        self._noise = thin_trials(space)
        self._reading = Reading(
            space, space.outcome.checks[0], lambda x: space.program(x, space.size)
        )
        books = closed(space.run, Estimates({SYSTEM: Mean(0.0, math.nan)}, None))
        self._shared = vars(result_of(space.run.problem, "form", replace(books, seed=None)))

    def table(self, numbers: Array) -> Array:
        """Beta, the calls, the design point and alpha."""
        space, threads = self._space, self._space.run.evaluator.threads
        found = self._core.form(self._margin.parameters(numbers), self._noise, threads).T
        found[0, ~space.are_valid(numbers)] = np.nan
        z, normals = found[2 : 2 + space.size], found[2 + space.size :]
        if space.has_functions:
            space.guard(numbers[:, answered := ~np.isnan(found[0])], z[:, answered])
        return np.vstack([found[:2], self._reading.at(z, normals, numbers)]).T

    def result(self, row: list[float]) -> Result:
        """Rows differ in these fields alone, and copying the others is five times as quick."""
        result, pf = object.__new__(Result), _core.scalar("phi", -row[0])
        own = self._reading.details(row[2:])
        vars(result).update(self._shared, pf=pf, _beta=row[0], n_calls=int(row[1]), **own)
        return result
