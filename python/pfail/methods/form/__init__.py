"""The first- and second-order reliability methods: no sampling, and so no error bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import _core
from ...checks import Array
from ...engine.estimates import Estimates
from ...engine.means import Mean
from ...engine.posterior import Conditioning
from ...engine.run import Run
from ...problem.description import Description
from ...problem.features import Feature
from ...problem.model import Check
from ...problem.quantities import SYSTEM, Failure, Quantity
from ...search.space import LimitSurface, NormalSpace
from .. import method
from .cases import FormCases
from .over_time import first_failures, where_observed
from .plane import Plane, plane_of
from .reading import Reading, require_continuous

# The doubts about a check count if it has this share of the largest probability so far.
_MATTERS = 0.05
_ABILITIES: dict[str, Any] = {
    "draws": False,
    "in_jobs": False,
    "usual_target": None,
    "conditioning": Conditioning.CENTRED,
    "refuses": {
        Feature.MODES: "takes one failure mode; for a system use estimate or importance",
        Feature.OBSERVED_OUTPUT: "has no design point for an observed output of a costly model; use estimate",
    },
}


@method(**_ABILITIES, for_cases=FormCases)
def form(run: Run) -> Estimates:
    """FORM: pf = Phi(-beta), with beta the distance to the nearest failure in standard normal space.

    It is exact for a margin that is linear in normal variables and otherwise an approximation with
    an unknown error, so `std_error` is NaN. The result has `design_point` and `alpha`; `converged`
    is False if the search failed. Gradients are exact for a compiled formula, and otherwise finite
    differences, which `threads`, `executor` and `checkpoint` serve for a BlackBox.

    Over a life each check has a plane of its own, and pf is the probability of being beyond any. The
    design point is that of the likeliest check.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.form(member).beta, 1)
        3.0
    """
    return _approximate(run, is_curved=False)


@method(**_ABILITIES)
def sorm(run: Run) -> Estimates:
    """SORM: FORM corrected for the curvatures k of the limit surface at the design point.

    pf = Phi(-b) / prod(sqrt(1 + k phi(b) / Phi(-b))), after Hohenbichler and Rackwitz, where b is
    FORM's index. `beta` is -Phi^-1(pf). The options are those of `form`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.sorm(member).beta, 1)
        3.0
    """
    return _approximate(run, is_curved=True)


def _approximate(run: Run, is_curved: bool) -> Estimates:
    problem, space = run.problem, NormalSpace(run, holds_loads=True)
    require_continuous(space)
    checks, planes = space.outcome.checks, _planes(space, is_curved)
    worst = min(range(len(planes)), key=lambda k: planes[k].beta)
    beta, told = planes[worst].beta, list[str]()
    details: dict[str, Any] = {}
    if math.isfinite(beta):
        reading, plane = Reading(space, checks[worst]), planes[worst]
        found = reading.at(plane.found.z[:, None], plane.normal[:, None])
        details = reading.details(found[:, 0].tolist())
    _take_doubts(run, checks, planes)
    if len(planes) == 1 and space.outcome.acceptance is None:
        firsts, details["_beta"] = np.array([_core.scalar("phi", -beta)]), beta
    else:
        firsts = first_failures(space, planes)
    if problem.life and len(planes) > 1:
        time, missed = checks[worst].step.time, sum(plane.beta == math.inf for plane in planes)
        told.append(
            f"Each of the {len(planes)} checks has a plane of its own, and Pf is the probability of being "
            f"beyond any. The design point is that at {problem.life.label} = {time:g}."
            + f" At {missed} of the checks no failure was found."
            * bool(missed)
        )
    return Estimates(_means(problem, checks, firsts), None, explanation=told, details=details)


def _planes(space: NormalSpace, is_curved: bool) -> list[Plane]:
    problem, found = space.run.problem, list[Plane]()
    ages = problem.changes_with_time(
        *(n for mode in problem.outline.modes.values() for n in mode.names)
    )
    for check in reversed(space.outcome.checks):
        near = found[-1] if found and not space.run.budget.may_probe else None
        surface = LimitSurface(space, check.margins[None])
        if found and not ages:
            found.append(found[0])
            continue
        plane = plane_of(surface, is_curved, near)
        found.append(plane if is_curved else where_observed(surface, plane))
    return found[::-1]


def _take_doubts(run: Run, checks: Sequence[Check], planes: Sequence[Plane]) -> None:
    """Those about the planes that matter at any reported time."""
    chances = np.array([_core.scalar("phi", -plane.beta) for plane in planes])
    for end in (k + 1 for k, check in enumerate(checks) if check.step.is_reported):
        if chances[:end].any() or end == len(checks):
            for k in np.flatnonzero(chances[:end] >= _MATTERS * chances[:end].max()).tolist():
                run.doubts.update(planes[k].doubts)


def _means(problem: Description, checks: Sequence[Check], firsts: Array) -> dict[Quantity, Mean]:
    """The one mode is the system."""
    ends: dict[float | None, int] = {check.step.time: k + 1 for k, check in enumerate(checks)}
    periods = [key for keys in problem.periods.values() for key in keys]
    survivals = [Failure(key.mode, None, key.start) for key in periods]
    return {
        key: Mean(
            min(float(firsts[ends.get(key.start, 0) : ends.get(key.end)].sum()), 1.0), math.nan
        )
        for key in (
            SYSTEM,
            *problem.curve,
            *problem.targets,
            *problem.increments,
            *periods,
            *survivals,
        )
    }
