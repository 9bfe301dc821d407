"""The targets that a search for a design aims at."""

from __future__ import annotations

import math
from collections.abc import Mapping

from .. import _core, checks
from ..errors import ProblemError
from ..problem.arguments import checked_targets
from ..problem.problem import Problem, changed, describe
from ..results.probability import Probability


def beta_error(result: Probability) -> float:
    density = math.exp(-0.5 * result.beta**2) / math.sqrt(2 * math.pi)
    return result.std_error / density if density else 0.0


def with_targets(problem: Problem, beta: object, pf: object) -> tuple[Problem, Mapping[str, float]]:
    """The problem, made to estimate what the targets need; and those, by mode or "system"."""
    own = describe(problem).target_beta
    if (beta is not None and pf is not None) or (beta is None and pf is None and own is None):
        raise ProblemError("give one of target_beta and target_pf, or give the problem a target")
    if isinstance(beta, Mapping):
        checked = checked_targets(beta, problem.limit_state)
        return with_targets(changed(problem, target_beta=checked), None, None)
    if beta is None and pf is None:
        return problem, own if isinstance(own, Mapping) else {"system": own or 0.0}
    given = -_core.scalar("probit", checks.fraction("target_pf", pf)) if beta is None else beta
    targets = {"system": checks.number("target_beta", given)}
    # The modes' own targets are not what is solved for, and would only cost calls.
    return changed(problem, target_beta=targets["system"]) if isinstance(
        own, Mapping
    ) else problem, targets
