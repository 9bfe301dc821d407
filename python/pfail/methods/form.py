"""The first- and second-order reliability methods: no sampling, and so no error bar."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..distributions.law import Law
from ..distributions.levels import Level, Score
from ..engine.doubts import Kind
from ..engine.estimates import Estimates
from ..engine.means import Mean
from ..engine.run import Run
from ..errors import ProblemError
from ..frozen import FrozenDict
from ..graph.program import Program
from ..problem.features import Feature
from ..problem.quantities import SYSTEM
from ..search.design_point import Found, descend, length
from ..search.other_design_points import is_thin, other_design_points
from ..search.space import LimitSurface, NormalSpace
from . import method

_ITERATIONS = 200
# Another design point replaces the first if it is nearer by this much, and is warned of if such
# points add this share to the probability.
_NEARER, _RIVAL_SHARE = 0.02, 0.05
# The factor by which SORM's formula may differ from the surface as it is measured.
_MISFIT = 1.2
_REFUSES = {
    Feature.MODES: "takes one failure mode; for a system use estimate or importance",
    Feature.OBSERVATIONS: "cannot take observations into account; use estimate",
    Feature.LIFE: "cannot take a life into account; use estimate",
}


@method(draws=False, in_jobs=False, usual_target=None, refuses=_REFUSES)
def form(run: Run) -> Estimates:
    """FORM: pf = Phi(-beta), with beta the distance to the nearest failure in standard normal space.

    It is exact for a margin that is linear in normal variables and otherwise an approximation with
    an unknown error, so `std_error` is NaN. The result has `design_point` and `alpha`; `converged`
    is False if the search failed. Gradients are exact for a compiled formula, and otherwise finite
    differences, which `threads`, `executor` and `checkpoint` serve for a BlackBox.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.form(member).beta, 1)
        3.0
    """
    return _approximate(run, is_curved=False)


@method(draws=False, in_jobs=False, usual_target=None, refuses=_REFUSES)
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
    for variable in run.model.used():
        if Law(run.problem.variables[variable]).is_discrete:
            raise ProblemError(
                f"FORM and SORM need continuous variables, and {variable!r} is discrete; use estimate"
            )
    space = NormalSpace(run)
    surface = LimitSurface(space, space.outcome.events[SYSTEM])
    origin = np.zeros(space.size)
    first = surface.at(origin)
    if math.isnan(first[0]):
        raise space.undefined(origin)
    with space.searching(math.inf):
        side = math.copysign(1.0, first[0]) if first[0] else 1.0
        found, doubt = _nearest(surface, first, side, flat=not is_curved)
        beta, converged = side * length(found.z), found.converged
        more: dict[str, Any] = {}
        if found.gap > 1:
            beta = side * math.inf
            run.distrust(
                f"The search did not converge: {'failure' if side > 0 else 'safety'} was not reached, "
                "so the probability is no estimate. Use estimate() or monte_carlo()."
            )
        else:
            # What is left of the distance to the surface.
            beta += math.copysign(found.gap, found.margin) if converged else 0.0
            more = _describe(space, found)
            if not converged:
                run.distrust("The search for the design point did not converge; use estimate().")
            elif doubt is not None:
                kind = Kind.CAUTION if doubt.usable else Kind.UNSOUND
                run.doubts.add(f"{doubt.sentence} Use estimate() or importance().", kind)
                converged = doubt.usable
        if is_curved and converged:
            curvatures, directions = _curvatures(surface, found)
            corrected = _second_order(beta, curvatures)
            if corrected is None or not _fits(surface, found, beta, curvatures, directions):
                run.distrust(
                    "The limit surface curves too much for SORM, or is no paraboloid where failure is "
                    "likely, and may have nearer points; this is FORM's value. Use estimate()."
                )
            else:
                beta = corrected
    pf = Mean(_core.scalar("phi", -beta), math.nan)
    return Estimates({SYSTEM: pf}, None, details={"_beta": beta, **more})


class _Doubt(NamedTuple):
    sentence: str
    # Whether the index is still that of the nearest failure.
    usable: bool = True


def _nearest(
    surface: LimitSurface, first: tuple[float, Array | None], side: float, flat: bool
) -> tuple[Found, _Doubt | None]:
    """The nearest design point that can be found, and any reason to doubt that it stands alone.

    The limit surface is going to be taken as `flat`, or else as curved.
    """
    origin, tolerance, (g, slopes) = np.zeros(surface.space.size), 1e-6, first
    if not math.isfinite(g):
        return Found(origin, g, origin, False), None
    if slopes is None:
        surface.fit_step(origin, g)
        slopes = surface.differences(origin, g)
        tolerance = min(max(1e-3, 0.3 * surface.step), 0.03)
    found = descend(surface, origin, tolerance, _ITERATIONS, (g, slopes))
    if not found.converged or not length(found.z):
        return found, None
    others = other_design_points(surface, found, side, abs(g) / max(length(slopes), 1e-300))
    doubt, reached = None, length(found.z)
    if others and length(others[0]) < reached - _NEARER:
        nearer = descend(surface, others[0], tolerance, _ITERATIONS)
        # At the zero of a divisor the margin jumps, and its slope points the wrong way.
        faces_outward = side * (nearer.gradient @ nearer.z) < 0
        if (
            not (nearer.converged and faces_outward)
            or length(nearer.z) > length(others[0]) + _NEARER
        ):
            where = f"There is failure at a distance of {length(others[0]):.3g}"
            return found, _Doubt(
                f"{where}, nearer than this design point, so beta is too high.", False
            )
        found, others = nearer, [z for z in (found.z, *others[1:]) if length(z - nearer.z) > 0.5]
    if (length(found.z) < reached or surface.space.run.budget.may_probe) and is_thin(
        surface, found, side, flat
    ):
        doubt = _Doubt(
            "Little of what lies beyond the design point fails, as where the failure region is narrow or "
            "sharply curved, so this probability is too high."
        )
    rest = sum(_core.scalar("phi", -length(z)) for z in others)
    if rest > _RIVAL_SHARE * _core.scalar("phi", -length(found.z)):
        doubt = _Doubt(
            "There is another failure region about as near as the design point, which this probability "
            "leaves out."
        )
    return found, doubt


def _describe(space: NormalSpace, found: Found) -> dict[str, Any]:
    """The design point, with unused variables at their medians, and alpha."""
    model = space.run.model
    own: dict[str, Level] = {name: Score(0.0) for name in model.names}
    levels = {**own, **space.outcome.levels}
    values = model.values(levels, space.outcome.values, model.outline.upstream(model.names))
    point = Program.keeping(values[name] for name in model.names).evaluate(found.z[:, None])[:, 0]
    normal = -found.gradient / length(found.gradient)
    # The variables' own scores are linear in the independent ones.
    scores = (levels[name].z() if name in model.outline.used else 0.0 for name in model.names)
    # Behind a copula they are not, and are taken at the design point itself.
    distance = float(normal @ found.z) if model.problem.copulas and length(found.z) else 1.0
    alpha = Program.keeping(scores).evaluate(distance * normal[:, None])[:, 0] / distance
    return {
        "design_point": FrozenDict(zip(model.names, point.tolist(), strict=True)),
        "alpha": FrozenDict(zip(model.names, (alpha / length(alpha) + 0.0).tolist(), strict=True)),
    }


def _curvatures(surface: LimitSurface, found: Found) -> tuple[Array, Array]:
    """The principal curvatures, positive where the surface bends into the failure side, and their
    directions as columns."""
    z, size = found.z, len(found.z)
    tangents = np.linalg.qr(np.column_stack([found.gradient, np.eye(size)]))[0][:, 1:].T
    hessian = np.zeros((size - 1, size - 1))
    if surface.has_gradient:
        for k, tangent in enumerate(tangents):
            ahead, behind = (surface.at(z + step * tangent)[1] for step in (1e-4, -1e-4))
            assert ahead is not None and behind is not None
            hessian[k] = tangents @ (ahead - behind) / 2e-4
    else:
        step = max(0.02, min(10 * surface.step, 0.5))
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
        return np.array([math.nan]), tangents.T
    values, turns = np.linalg.eigh(0.5 * (hessian + hessian.T))
    return values / length(found.gradient), tangents.T @ turns


def _factors(beta: float, curvatures: Array) -> Array:
    """The precision of the failed points along each direction, as the formula takes it."""
    tail = _core.scalar("phi", -abs(beta))
    hazard = (
        math.exp(-0.5 * beta**2) / math.sqrt(2 * math.pi) / tail if tail > 1e-300 else abs(beta)
    )
    return np.asarray(1 + math.copysign(1.0, beta) * curvatures * hazard)


def _fits(
    surface: LimitSurface, found: Found, beta: float, curvatures: Array, directions: Array
) -> bool:
    """Whether the formula's factors hold for the real surface.

    Along each principal direction the surface is measured as far out as the formula spreads the failed
    points, and its share of the probability is integrated by Gauss and Hermite's rule.
    """
    if not len(curvatures) or abs(beta) > 30:
        return True
    side, steepness = math.copysign(1.0, beta), length(found.gradient)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    along = np.outer(_factors(beta, curvatures) ** -0.5, nodes)
    heights = 0.5 * curvatures[:, None] * along**2
    z = found.z[:, None, None] + directions[:, :, None] * along
    z -= found.gradient[:, None, None] / steepness * heights
    margins = surface.values(z.reshape(len(z), -1)).reshape(along.shape)
    heights += np.where(np.isfinite(margins), margins, 0.0) / steepness
    tails = np.vectorize(lambda x: _core.scalar("phi", -x))(abs(beta) + side * heights)
    ratios = (tails * np.exp(0.5 * (nodes**2 - along**2))) @ weights / weights.sum()
    logs = np.log(np.maximum(ratios / _core.scalar("phi", -abs(beta)), 1e-300))
    return bool(max(abs(logs.sum()), np.abs(logs).max()) <= math.log(_MISFIT))


def _second_order(beta: float, curvatures: Array) -> float | None:
    """The corrected index, or None where the formula breaks down. It works on the smaller side."""
    side, tail = math.copysign(1.0, beta), _core.scalar("phi", -abs(beta))
    if tail < 1e-300:
        return beta
    factors = _factors(beta, curvatures)
    if not (factors > 0.01).all():
        return None
    corrected = tail * math.exp(-0.5 * float(np.log(factors).sum()))
    return -side * _core.scalar("probit", corrected) if corrected < 1 else None
