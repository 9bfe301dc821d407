"""One problem for many cases, with blanks for the numbers in which they differ.

Building each case's own graph takes longer than running it on 100,000 points.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from ..distributions.closed import Exponential, LogNormal, Normal, Uniform
from ..distributions.extreme import Gumbel, GumbelMin
from ..distributions.family import Family
from ..distributions.law import Law, given_parameters
from ..errors import ProblemError
from ..graph.nodes import Node, Value, column
from .description import Description

# Their parameters only shift and stretch them, which leaves a Nataf correlation as it is.
_OF_ONE_SHAPE = (Normal, Uniform, Exponential, Gumbel, GumbelMin)


class Blanks(NamedTuple):
    """A problem with input `nodes`, beyond those of its variables, in place of the numbers at `keys`."""

    description: Description
    keys: Sequence[str]
    nodes: list[Node]


def with_blanks(problem: Description, keys: Sequence[str]) -> Blanks | None:
    """None unless the keys are constants and parameters of pfail's own families, and nothing is an array."""
    if problem.repeated or problem.outline.sizes:
        return None
    nodes = [column(len(problem.inputs) + k) for k in range(len(keys))]
    constants: dict[str, Any] = dict(problem.constants)
    changes: dict[str, dict[str, Value]] = {}
    tied = problem.copula.names if problem.copula else ()
    for key, node in zip(keys, nodes, strict=True):
        name, _, parameter = key.rpartition(".")
        if problem.life and key == problem.life.label:
            return None
        if key in constants and problem.outline.downstream([key]).isdisjoint(tied):
            constants[key] = node
        elif isinstance(problem.variables.get(name), Family):
            changes.setdefault(name, {})[parameter] = node
        else:
            return None
    blank, variables = copy.copy(problem), dict(problem.variables)
    for name, own in changes.items():
        law = None if name in problem.outline.parameters else _given_by(variables[name], own)
        if law is None or (name in tied and not _keeps_shape(law, own)):
            return None
        variables[name] = Law(law).bind(own)
    blank.constants, blank.variables, blank.filled = constants, variables, problem
    return Blanks(blank, keys, nodes) if keys else None


def _given_by(law: Any, parameters: Collection[str]) -> Family | None:
    """The same distribution in the form that changing these parameters would give it."""
    try:
        found = Law(law).replace({name: getattr(law, name) for name in parameters})
    except (ProblemError, AttributeError, ZeroDivisionError):
        return None
    assert isinstance(found, Family)
    return found


def _keeps_shape(law: Family, parameters: Collection[str]) -> bool:
    is_scaled = given_parameters(law) == ["mean", "cov"] and [*parameters] == ["mean"]
    return isinstance(law, _OF_ONE_SHAPE) or (isinstance(law, LogNormal) and is_scaled)
