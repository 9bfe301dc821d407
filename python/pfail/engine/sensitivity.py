"""From the means of the score terms to derivatives, alpha and equivalent linear margins."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..distributions.law import uncut
from ..frozen import FrozenDict
from ..graph.arrays import Shaped, Vector, elements
from ..graph.program import Program
from ..problem.description import Description
from ..problem.model import level_at
from ..problem.quantities import SYSTEM, Derivative, FailedScore, Failure
from ..results.arrays import by_variable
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
    problem, beta = scores.problem, event.probability().beta
    # Each mean's own noise adds to their length, which tells where they are thousands.
    noises = np.array([mean.variance for mean in means]) / event.value**2
    square = normal @ centre - (noises.sum() if problem.repeated else 0.0)
    unit = 1 / math.sqrt(max(square, 0.01 * (normal @ centre)))
    length = 1 / unit if problem.repeated else math.sqrt(centre @ centre)
    alpha = _by_variable(problem, dict(zip(names, (centre / length).tolist(), strict=True)))
    fields: dict[str, Any] = {"alpha": alpha}
    # No plane in the variables' own scores stands for many draws of one, or for newly tied ones.
    if not (problem.renewed or problem.repeated or _ties_variables(problem)):
        own = zip(names, (normal / math.sqrt(normal @ centre)).tolist(), strict=True)
        zeros = dict.fromkeys(problem.variables, 0.0)
        fields["equivalent_margin"] = EquivalentMargin(beta, FrozenDict({**zeros, **dict(own)}))
    if key == SYSTEM and (problem.life or problem.observations or problem.repeated):
        distance = 1 / unit if problem.renewed or problem.processes else 0.0
        shrunk = centre * _to_the_surface(beta, distance)
        fields["design_point"] = _point(scores, dict(zip(names, shrunk.tolist(), strict=True)))
    return fields


def _own_scores(problem: Description, name: str, given: Mapping[str, float]) -> Shaped:
    """Those of a variable, from those that are tallied."""
    if name not in problem.outline.sizes:
        return given.get(name, 0.0)
    independent = Vector([given.get(own.label, 0.0) for own in problem.inputs_of(name)])
    return problem.dependence(name).scores(independent)


def _numbers(problem: Description, values: Iterable[Shaped]) -> Mapping[str, Any]:
    flat = Program.keeping(elements(values)).evaluate(np.zeros((1, 1)))
    return by_variable(problem.sizes, flat[:, 0])


def _by_variable(problem: Description, given: Mapping[str, float]) -> Mapping[str, Any]:
    return _numbers(problem, (_own_scores(problem, name, given) for name in problem.variables))


def _ties_variables(problem: Description) -> bool:
    read = (problem.outline.upstream(formula.names) for formula in problem.outline.observed)
    return any(len(problem.tied(names & problem.variables.keys())) > 1 for names in read)


def _to_the_surface(beta: float, distance: float) -> float:
    """The failed points beyond a plane have their centre further out than it; this is the ratio. The
    plane of one period is further out than a life's beta, and is found from its centre's `distance`."""
    for _ in range(20):
        beta += max(distance - beyond(beta), 0.0)
    return beta / beyond(beta) if beta > -30 else 0.0


def _point(scores: Scores, standard: Mapping[str, float]) -> Mapping[str, Any] | None:
    """The variables at these standardised scores, unless that takes a call of a costly model."""
    problem, model = scores.problem, scores.model
    wanted = model.outline.upstream(problem.variables)
    if any(model.outline.definitions.get(name) in model.outline.black_boxes for name in wanted):
        return None
    moved = {}
    for name in {*scores.reach(SYSTEM), *problem.labels_of(problem.variables)}:
        mean, std = scores.centres.get(FailedScore(SYSTEM, name), (0.0, 1.0))
        moved[name] = mean + std * standard.get(name, 0.0)
    levels = {name: level_at(_own_scores(problem, name, moved)) for name in problem.variables}
    values = model.values(levels, problem.dates[-1], wanted)
    return _numbers(problem, (values[name] for name in problem.variables))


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
