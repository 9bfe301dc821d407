"""From the means of the score terms to derivatives, alpha and equivalent linear margins."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..distributions.law import uncut
from ..frozen import FrozenDict
from ..problem.quantities import Derivative, FailedScore, Failure
from ..results.parts import EquivalentMargin, Sensitivity
from .estimates import Estimates
from .means import FEW
from .scores import MOMENTS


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
    return {
        "alpha": alpha,
        "equivalent_margin": EquivalentMargin(event.probability().beta, coefficients),
    }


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
