"""The first- and second-order reliability methods: no sampling, and so no error bar."""

import math
from typing import Any

import numpy as np

from .. import _core
from ..checks import Array
from ..distributions.levels import Level, Score
from ..engine.run import Run, announced
from ..errors import ProblemError
from ..frozen import FrozenDict
from ..graph.program import Program
from ..problem.model import SYSTEM
from ..problem.problem import Problem
from ..results.probability import Probability, Uncertainty
from ..results.result import Result
from ..search.design_point import Found, descend, length
from ..search.space import Space, Surface
from .options import method

_ITERATIONS = 200
_MOST_PROBED_AXES = 8


@method
def form(
    problem: Problem, *, threads: int | None = None, executor: Any = None, checkpoint: Any = None
) -> Result:
    """FORM: pf = Phi(-beta), with beta the distance to the nearest failure in standard normal space.

    It is exact for a margin that is linear in normal variables and otherwise an approximation with
    an unknown error, so `std_error` is NaN. The result has `design_point` and `alpha`; `converged`
    is False if the search failed. Gradients are exact for a compiled formula, and otherwise finite
    differences, which `threads`, `executor` and `checkpoint` serve for a BlackBox.
    """
    return _approximate(
        "form",
        Run(problem, None if checkpoint else 0, threads, executor=executor, checkpoint=checkpoint),
    )


@method
def sorm(
    problem: Problem, *, threads: int | None = None, executor: Any = None, checkpoint: Any = None
) -> Result:
    """SORM: FORM corrected for the curvatures k of the limit surface at the design point.

    pf = Phi(-b) / prod(sqrt(1 + k phi(b) / Phi(-b))), after Hohenbichler and Rackwitz, where b is
    FORM's index. `beta` is -Phi^-1(pf). The options are those of `form`.
    """
    return _approximate(
        "sorm",
        Run(problem, None if checkpoint else 0, threads, executor=executor, checkpoint=checkpoint),
    )


def _approximate(name: str, run: Run) -> Result:
    run.refuse_jobs(name)
    if len(run.problem._outline.modes) > 1:
        raise ProblemError(
            f"{name} takes one failure mode; for a system use estimate or importance"
        )
    for variable in run.model.used():
        if run.problem.variables[variable]._discrete:
            raise ProblemError(
                f"{name} needs continuous variables, and {variable!r} is discrete; use estimate"
            )
    with run:
        space = Space(run)
        surface = Surface(space, space.outcome.events[SYSTEM])
        origin = np.zeros(space.size)
        first = surface.at(origin)
        if math.isnan(first[0]):
            raise space.undefined(origin)
        with space.searching(math.inf):
            found = descend(
                surface, origin, 1e-6 if surface.has_gradient else 1e-3, _ITERATIONS, first
            )
            side = math.copysign(1.0, first[0]) if first[0] else 1.0
            beta, converged = side * length(found.z), found.converged
            more: dict[str, Any] = {}
            if found.gap > 1:
                beta = side * math.inf
                run.warn(
                    f"The search did not converge: {'failure' if side > 0 else 'safety'} was not reached, "
                    "so the probability is no estimate. Use estimate() or monte_carlo()."
                )
            else:
                # What is left of the distance to the surface.
                beta += math.copysign(found.gap, found.margin) if converged else 0.0
                more = _describe(space, found)
                if not converged:
                    run.warn("The search for the design point did not converge; use estimate().")
                elif _has_other_regions(surface, found.z, side):
                    run.warn(
                        "There is another failure region about as near as the design point, which this "
                        "probability leaves out; use estimate() or importance()."
                    )
            if name == "sorm" and converged:
                corrected = _second_order(beta, _curvatures(surface, found))
                converged = corrected is not None
                if corrected is None:
                    run.warn(
                        "The limit surface curves too much for SORM, and may have nearer points; this is "
                        "FORM's value. Use estimate()."
                    )
                beta = beta if corrected is None else corrected
        estimate = Probability(_core.scalar("phi", -beta), math.nan, Uncertainty())
        return announced(run.result(name, estimate, converged, {}, seed=None, _beta=beta, **more))


def _describe(space: Space, found: Found) -> dict[str, Any]:
    """The design point, with unused variables at their medians, and alpha."""
    model = space.run.model
    own: dict[str, Level] = {name: Score(0.0) for name in model.names}
    levels = {**own, **space.outcome.levels}
    values = model.values(levels, space.outcome.values, model.outline.upstream(model.names))
    point = Program.keeping(values[name] for name in model.names).evaluate(found.z[:, None])[:, 0]
    normal = -found.gradient / length(found.gradient)
    # The variables' own scores are linear in the independent ones.
    scores = (levels[name].z() if name in model.outline.used else 0.0 for name in model.names)
    alpha = Program.keeping(scores).evaluate(normal[:, None])[:, 0]
    return {
        "design_point": FrozenDict(zip(model.names, point.tolist(), strict=True)),
        "alpha": FrozenDict(zip(model.names, (alpha / length(alpha) + 0.0).tolist(), strict=True)),
    }


def _has_other_regions(surface: Surface, z: Array, side: float) -> bool:
    """Look opposite the design point and, if calls are cheap, along the axes."""
    radius = length(z)
    axes = (
        np.eye(len(z), 0 if surface.space.run.costly else min(len(z), _MOST_PROBED_AXES)) * radius
    )
    probes = 1.2 * np.column_stack([-z, axes, -axes])
    probes = probes[:, z @ probes < 0.5 * radius**2]
    margins = surface.values(probes)
    return bool((np.isfinite(margins) & (side * margins <= 0)).any())


def _curvatures(surface: Surface, found: Found) -> Array:
    """The principal curvatures, positive where the surface bends into the failure side."""
    z, size = found.z, len(found.z)
    tangents = np.linalg.qr(np.column_stack([found.gradient, np.eye(size)]))[0][:, 1:].T
    hessian = np.zeros((size - 1, size - 1))
    if surface.has_gradient:
        for k, tangent in enumerate(tangents):
            ahead, behind = (surface.at(z + step * tangent)[1] for step in (1e-4, -1e-4))
            assert ahead is not None and behind is not None
            hessian[k] = tangents @ (ahead - behind) / 2e-4
    else:
        step = 0.02
        rows, columns = np.triu_indices(size - 1)
        moves = step * (tangents[rows] + tangents[columns]).T
        ahead, behind = np.split(surface.values(z[:, None] + np.hstack([moves, -moves])), 2)
        # Along t_i + t_j the second difference is H_ii + 2 H_ij + H_jj.
        hessian[rows, columns] = hessian[columns, rows] = (
            ahead + behind - 2 * found.margin
        ) / step**2
        own = np.diag(hessian) / 4
        hessian = (hessian - own[:, None] - own) / 2
    if not np.isfinite(hessian).all():
        return np.array([math.nan])
    return np.linalg.eigvalsh(0.5 * (hessian + hessian.T)) / length(found.gradient)


def _second_order(beta: float, curvatures: Array) -> float | None:
    """The corrected index, or None where the formula breaks down. It works on the smaller side."""
    side, tail = math.copysign(1.0, beta), _core.scalar("phi", -abs(beta))
    if tail < 1e-300:
        return beta
    factors = 1 + side * curvatures * math.exp(-0.5 * beta**2) / math.sqrt(2 * math.pi) / tail
    if not (factors > 0.01).all():
        return None
    corrected = tail * math.exp(-0.5 * float(np.log(factors).sum()))
    return -side * _core.scalar("probit", corrected) if corrected < 1 else None
