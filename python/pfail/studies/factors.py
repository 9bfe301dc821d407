"""Design values and partial factors, from the direction in which a problem fails."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .. import checks
from ..distributions.base import Distribution
from ..distributions.empirical import Empirical
from ..distributions.law import Law, one_draw
from ..errors import PfailError, ProblemError, issue_warnings, shown
from ..execution.progress import as_a_case
from ..frozen import FrozenDict
from ..methods.estimate import estimate
from ..methods.form import form
from ..problem.description import Description
from ..problem.problem import Problem, describe
from ..results.result import Result

# Reliability indices that differ by more than this, beyond the sampling error, disagree.
_DISAGREEMENT, _CHECK_COV = 0.1, 0.03
# The sample from which the fractiles of updated variables are taken, within a limit on its values.
_UPDATED_POINTS, _UPDATED_VALUES = 400_000, 20_000_000


class Factor(NamedTuple):
    """A variable's `design` and `characteristic` values, and the partial `factor` between them."""

    design: float
    characteristic: float
    factor: float

    @property
    def use(self) -> str:
        """Whether the factor "multiplies" or "divides" the characteristic value to give the design value."""
        product = self.characteristic * self.factor
        return (
            "multiplies" if math.isclose(product, self.design) or math.isnan(product) else "divides"
        )

    def __repr__(self) -> str:
        return (
            f"Factor(design={self.design!r}, characteristic={self.characteristic!r}, "
            f"factor={self.factor!r}, use={self.use!r})"
        )


def partial_factors(
    problem: Problem, result: Result, *, characteristic: Mapping[str, float | Mapping[str, float]]
) -> Mapping[str, Factor]:
    """For each named variable a row with its `design` value, `characteristic` value, `factor` and `use`.

    The design value is the variable at the normal score beta * alpha, which for correlated variables
    is scaled to lie on the limit state. The factor "multiplies" the characteristic value of a load, of
    either sign, and "divides" that of a resistance or of a weight that stabilises. It warns if FORM and
    sampling disagree on beta, since the design point then does not stand for the failures.

    With a life or observations the design values are the result's `design_point`, and the fractile of
    an observed variable is that of its updated distribution.

    Args:
        result: that of `form`, or of a sampling method with `sensitivity=True`.
        characteristic: the probability of each characteristic value, as in `{"R": 0.05}`, or the
            value itself, as in `{"Q": {"value": 12}}`. Give the value for a maximum over many years,
            because the codes mean a fractile of one year.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> rows = pfail.partial_factors(member, pfail.form(member), characteristic={"R": 0.05})
        >>> round(rows["R"].factor, 3)
        1.075
    """
    rows, doubts = factors_and_doubts(problem, result, characteristic)
    issue_warnings(doubts)
    return rows


def factors_and_doubts(
    problem: Problem, result: object, characteristic: object
) -> tuple[Mapping[str, Factor], tuple[str, ...]]:
    description = describe(problem)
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
    if result.design_point is None and any(
        own.family != "gaussian" for own in problem.copulas.values()
    ):
        raise ProblemError("with a copula, partial_factors needs the design point of form")
    is_changed = bool(problem.life or problem.observations)
    if is_changed and result.design_point is None:
        raise ProblemError(
            "with a life or observations, partial_factors needs a result of that problem"
        )
    updated = _updated(problem, characteristic)
    rows, (scores, slopes) = {}, _direction(description, result.alpha)
    doubts = list[str]()
    for name, given in characteristic.items():
        law = description.laws[description.single("variable", name)]
        varies = name in description.outline.conditional or description.changes_with_time(name)
        if varies and not (isinstance(given, Mapping) and result.design_point):
            raise ProblemError(
                f"{name!r} depends on other variables or on time, so it has no fractile of its own"
            )
        draws = description.steps[-1].periods.get(name, 1) if description.steps else 1
        usual = _characteristic(name, updated.get(name, law), given, draws, doubts)
        if result.design_point and (problem.copulas or is_changed or varies):
            design = result.design_point[name]
        else:
            design = float(Law(law).at_scores(np.array(result.beta * scores[name])))
        # A load does harm as it grows in size, whether it is written as positive or as negative.
        is_load = not usual or slopes[name] * usual >= 0
        top, bottom = (design, usual) if is_load else (usual, design)
        rows[name] = Factor(design, usual, top / bottom if bottom else math.nan)
        if design * usual <= 0:
            doubts.append(
                f"The design value of {name!r}, {design:.4g}, and its characteristic value, {usual:.4g}, "
                "are not of one sign, so a factor between them means nothing. Use the design value itself."
            )
    return FrozenDict(rows), (*result.warnings, *doubts, *_disagreement(problem, result))


def _updated(problem: Problem, characteristic: Mapping[str, object]) -> dict[str, Distribution]:
    """The distributions that observations give those variables whose fractiles are asked for."""
    description = describe(problem)
    seen = description.observed & problem.variables.keys()
    names = [
        n for n, given in characteristic.items() if n in seen and not isinstance(given, Mapping)
    ]
    if names and description.observes_boxes:
        raise ProblemError(
            f"the updated fractile of {names[0]!r} would take many calls of the costly model; give its "
            "characteristic value, as in {'value': 12}"
        )
    count = min(_UPDATED_POINTS, _UPDATED_VALUES // len(problem.variables))
    sample = problem.sample(count, seed=0) if names else {}
    return {name: Empirical(sample[name]) for name in names}


def _characteristic(
    name: str, law: Distribution, given: object, periods: int, doubts: list[str]
) -> float:
    """The value that was given, or the fractile at the probability that was."""
    if isinstance(given, Mapping):
        if [str(key).lower() for key in given] != ["value"]:
            raise ProblemError(
                f"the characteristic value of {name!r} must be a probability, or look like "
                f"{{'value': 12}}, got {shown(given)}"
            )
        return checks.number(f"the characteristic value of {name!r}", *given.values())
    level = checks.fraction(f"the probability for {name!r}", given)
    usual, (single, draws) = float(law.ppf(level)), one_draw(law)
    if draws != 1:
        doubts.append(fractile_warning(name, level, draws, usual, float(single.ppf(level))))
    elif periods > 1:
        doubts.append(
            f"The characteristic value of the renewed {name!r} was taken as {usual:.4g}, the "
            f"{100 * level:g}% fractile of one period. That of the largest of the life's {periods} draws is "
            f"{float(law.ppf(level ** (1 / periods))):.4g}. The codes usually mean the fractile of one "
            f"year. {_how_to_give(name, usual)}"
        )
    return usual


def fractile_warning(name: str, level: float, draws: float, of_all: float, of_one: float) -> str:
    """For a characteristic value that was taken from the extreme of many draws, such as a life's loads."""
    return (
        f"The characteristic value of {name!r} was taken as {of_all:.4g}, the {100 * level:g}% fractile of "
        f"the extreme of {draws:g} draws. The codes usually mean the fractile of one draw, such as one "
        f"year's largest load, which is {of_one:.4g} and gives another factor. {_how_to_give(name, of_one)}"
    )


def _how_to_give(name: str, value: float) -> str:
    return (
        f"Give the value that you mean, as in characteristic={{{name!r}: {{'value': {value:.6g}}}}}, or "
        f"{name} = {{ value = {value:.6g} }} in a problem file."
    )


def _direction(
    problem: Description, alpha: Mapping[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """The design point's scores for a beta of 1, and slopes that are positive for loads.

    Both are alpha for independent variables. A resistance can be above its median at failure, if it
    goes with a load that is far above its own.
    """
    slopes = dict(alpha)
    # Each pair gets the Gaussian correlation with its rank correlation.
    rhos = {pair: math.sin(0.5 * math.pi * own.tau) for pair, own in problem.copulas.items()}
    groups = [([*pair], np.array([[1, rho], [rho, 1]])) for pair, rho in rhos.items()]
    for names, matrix in groups + (
        [(problem.copula.names, problem.copula.matrix)] if problem.copula else []
    ):
        slopes.update(
            zip(names, np.linalg.solve(matrix, [alpha[n] for n in names]).tolist(), strict=True)
        )
    length = math.sqrt(math.fsum(alpha[name] * slopes[name] for name in alpha))
    return {name: value / length for name, value in alpha.items()}, slopes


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
