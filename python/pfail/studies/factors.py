"""Design values and partial factors, from the direction in which a problem fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .. import checks
from ..distributions.law import Law
from ..errors import PfailError, ProblemError, issue_warnings, shown
from ..execution.progress import as_a_case
from ..frozen import FrozenDict
from ..methods.estimate import estimate
from ..methods.form import form
from ..problem.problem import Problem, describe
from ..results.result import Result

# Reliability indices that differ by more than this, beyond the sampling error, disagree.
_DISAGREEMENT, _CHECK_COV = 0.1, 0.03


class Factor(NamedTuple):
    """A variable's `design` and `characteristic` values, and the partial `factor` between them."""

    design: float
    characteristic: float
    factor: float


def partial_factors(
    problem: Problem, result: Result, *, characteristic: Mapping[str, float]
) -> Mapping[str, Factor]:
    """For each named variable a row with its `design` value, `characteristic` value and `factor`.

    The design value is the variable at the normal score beta * alpha. The factor is design over
    characteristic for a load, and the inverse for a resistance. It warns if FORM and sampling disagree
    on beta, since the design point then does not stand for the failures.

    Args:
        result: that of `form`, or of a sampling method with `sensitivity=True`.
        characteristic: the probability of each characteristic value, as in `{"R": 0.05, "Q": 0.98}`.
    """
    rows, doubts = factors_and_doubts(problem, result, characteristic)
    issue_warnings(doubts)
    return rows


def factors_and_doubts(
    problem: Problem, result: object, characteristic: object
) -> tuple[Mapping[str, Factor], tuple[str, ...]]:
    description = describe(problem)
    if description.observations:
        raise ProblemError(
            "partial_factors cannot serve a problem with observations, which change its distributions"
        )
    if not isinstance(result, Result) or not result.alpha or not math.isfinite(result.beta):
        raise ProblemError(
            "partial_factors needs a result with alpha: that of form, or of a method with sensitivity=True"
        )
    if list(result.alpha) != list(problem.variables):
        raise ProblemError("this result is of another problem: it has other variables")
    if not isinstance(characteristic, Mapping) or not characteristic:
        raise ProblemError(
            f"characteristic must look like {{'R': 0.05}}, got {shown(characteristic)}"
        )
    rows = {}
    for name, level in characteristic.items():
        law = description.laws[checks.choice("variable", name, problem.variables)]
        if name in description.outline.conditional:
            raise ProblemError(
                f"{name!r} depends on other variables, so it has no fractile of its own"
            )
        usual = float(law.ppf(checks.fraction(f"the probability for {name!r}", level)))
        if result.method == "form" and result.design_point:
            design = result.design_point[name]
        else:
            design = float(Law(law).at_scores(np.array(result.beta * result.alpha[name])))
        top, bottom = (design, usual) if result.alpha[name] >= 0 else (usual, design)
        rows[name] = Factor(design, usual, top / bottom if bottom else math.nan)
    return FrozenDict(rows), (*result.warnings, *_disagreement(problem, result))


def _disagreement(problem: Problem, result: Result) -> list[str]:
    """No call of a BlackBox is spent on finding one."""
    is_sampled, other = not math.isnan(result.std_error), None
    if describe(problem).outline.black_boxes:
        unchecked = "These factors rest on FORM alone. Compare its beta with that of estimate()."
        return [] if is_sampled else [unchecked]
    with as_a_case(), suppress(PfailError):
        other = form(problem) if is_sampled else estimate(problem, target_cov=_CHECK_COV, seed=0)
    if other is None:
        return []
    sampled, linear = (result, other) if is_sampled else (other, result)
    if abs(sampled.beta - linear.beta) <= _DISAGREEMENT + 2 * sampled.cov / max(sampled.beta, 1):
        return []
    return [
        f"FORM and sampling disagree: {linear.method.upper()} gives beta {linear.beta:.3g} and sampling "
        f"{sampled.beta:.3g}. A design by these factors has the reliability that sampling gives."
    ]
