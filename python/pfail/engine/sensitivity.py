"""From the means of the score terms to derivatives, alpha and equivalent linear margins."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..distributions.law import uncut
from ..distributions.levels import Level, Score
from ..frozen import FrozenDict
from ..graph.program import Program
from ..problem.description import Description
from ..problem.quantities import SYSTEM, Derivative, FailedScore, Failure
from ..results.parts import EquivalentMargin, Sensitivity
from .estimates import Estimates
from .means import FEW, beyond
from .scores import MOMENTS, Scores


def direction(found: Estimates, key: Failure) -> dict[str, Any]:
    """`alpha` and `equivalent_margin` of an event, or nothing if its failures have no direction."""
    if (scores := found.scores) is None:
        return {}
    event, names = found.means[key], scores.reach(key)
    means = [found.means[FailedScore(key, name)] for name in names]
    signal = sum(mean.value**2 / mean.variance for mean in means if mean.variance)
    # Wilson and Hilferty's chi-square quantile, with Student's heavier tail for few replicates.
    size, dof = max(len(names), 1), min((mean.dof for mean in means), default=math.inf)
    noise = (
        size
        * (1 - 2 / (9 * size) + 3.3 * math.sqrt(2 / (9 * size))) ** 3
        * (1 + 8 / max(dof, 10) / size)
    )
    if not 0 < event.value < 1 or not signal > noise:
        what = "the failure points" + (f" of {key.mode!r}" if key.mode else "")
        why = (
            "there are too few"
            if event.support < max(4 * FEW, size)
            else "they lie symmetrically, or nearly so"
        )
        found.doubts.add(
            f"The mean of {what} cannot be told from the centre, because {why}; so there is no alpha "
            "and no equivalent linear margin."
        )
        return {}
    centre = np.array([mean.value for mean in means]) / event.value
    # With correlated scores the margin's normal is R^-1 E[z | failure], scaled to unit variance.
    normal = centre.copy()
    if scores.copula is not None:
        tied = [k for k, name in enumerate(names) if name in scores.copula.index]
        rows = [scores.copula.index[names[k]] for k in tied]
        normal[tied] = np.linalg.solve(scores.copula.matrix[np.ix_(rows, rows)], centre[tied])
    zeros = dict.fromkeys(scores.problem.variables, 0.0)
    alpha, coefficients = (
        FrozenDict({**zeros, **dict(zip(names, (v / math.sqrt(v @ centre)).tolist(), strict=True))})
        for v in (centre, normal)
    )
    problem, beta = scores.problem, event.probability().beta
    fields: dict[str, Any] = {"alpha": alpha}
    # No plane in the variables' own scores stands for many draws of one, or for newly tied ones.
    if not (problem.renewed or _ties_variables(problem)):
        fields["equivalent_margin"] = EquivalentMargin(beta, coefficients)
    if key == SYSTEM and (problem.life or problem.observations):
        distance = math.sqrt(normal @ centre) if problem.renewed else 0.0
        shrunk = centre * _to_the_surface(beta, distance)
        fields["design_point"] = _point(scores, dict(zip(names, shrunk.tolist(), strict=True)))
    return fields


def _ties_variables(problem: Description) -> bool:
    read = (problem.outline.upstream(formula.names) for formula in problem.outline.observed)
    return any(len(problem.tied(names & problem.variables.keys())) > 1 for names in read)


def _to_the_surface(beta: float, distance: float) -> float:
    """The failed points beyond a plane have their centre further out than it; this is the ratio. The
    plane of one period is further out than a life's beta, and is found from its centre's `distance`."""
    for _ in range(20):
        beta += max(distance - beyond(beta), 0.0)
    return beta / beyond(beta) if beta > -30 else 0.0


def _point(scores: Scores, standard: Mapping[str, float]) -> Mapping[str, float] | None:
    """The variables at these standardised scores, unless that takes a call of a costly model."""
    problem, model = scores.problem, scores.model
    wanted = model.outline.upstream(problem.variables)
    if any(model.outline.definitions.get(name) in model.outline.black_boxes for name in wanted):
        return None
    levels: dict[str, Level] = {}
    for name in problem.variables:
        mean, std = scores.centres.get(FailedScore(SYSTEM, name), (0.0, 1.0))
        levels[name] = Score(mean + std * standard.get(name, 0.0))
    values = model.values(levels, problem.dates[-1], wanted)
    point = Program.keeping(values[name] for name in problem.variables).evaluate(np.zeros((1, 1)))
    return FrozenDict(zip(problem.variables, point[:, 0].tolist(), strict=True))


def derivatives(estimates: Estimates) -> FrozenDict[str, Sensitivity] | None:
    if (scores := estimates.scores) is None:
        return None
    problem, found = scores.problem, {}
    complete = estimates.details.get("skipped_probability", 0.0) < 1e-12
    for name in problem.variables:
        if name not in scores.used:
            found[name] = Sensitivity(0.0, 0.0, 0.0, 0.0, "no formula uses it")
            continue
        fields: dict[str, Any] = {"reason": scores.reasons.get(name)}
        for moment in MOMENTS:
            if (name, moment) not in scores.steps and name not in scores.by_ends:
                continue
            mean = estimates.means[Derivative(moment, name)]
            if not estimates.main.value:
                fields["reason"] = "no point failed"
            elif not math.isfinite(mean.value + mean.variance):
                fields["reason"] = "its density or the model is not finite at some points"
            elif name in scores.by_ends and not complete:
                fields["reason"] = "its range moves with its mean, and strata were skipped"
            else:
                fields.update({f"d_{moment}": mean.value, f"d_{moment}_error": mean.error})
                fields["std"] = uncut(problem.laws[name]).std
        found[name] = Sensitivity(**fields)
    return FrozenDict(found)
