"""A design point in the user's terms: the variables' values there, and their sensitivity factors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...distributions.law import Law
from ...distributions.levels import Level, Score
from ...errors import ProblemError
from ...frozen import FrozenDict
from ...graph.nodes import Value
from ...graph.program import Program
from ...graph.structure import slopes_at
from ...problem.model import Check
from ...search.space import NormalSpace


def require_continuous(space: NormalSpace) -> None:
    variables = space.run.problem.variables
    for name in (name for name in space.names if name in variables):
        if Law(variables[name]).is_discrete:
            raise ProblemError(
                f"FORM and SORM need continuous variables, and {name!r} is discrete; use estimate"
            )


class Reading:
    """Unused variables stand at their medians."""

    def __init__(
        self,
        space: NormalSpace,
        check: Check,
        program: Callable[[Sequence[Value]], Program] = Program.keeping,
    ) -> None:
        model, self._problem = space.run.model, space.run.problem
        self._threads = space.run.evaluator.threads
        self._names = names = list(self._problem.variables)
        own: dict[str, Level] = {name: Score(0.0) for name in names}
        levels = {**own, **check.levels}
        values = model.values(levels, check.values, model.outline.upstream(names))
        self._point = program([values[name] for name in names])
        self._scores = program([levels[n].z() if n in model.outline.used else 0.0 for n in names])

    def at(self, z: Array, normals: Array, *more: Array) -> Array:
        """For design points that are given as columns: the variables, and under them alpha."""
        with np.errstate(all="ignore"):
            if self._problem.observations:
                # Each score counts in its own updated standard deviations.
                slopes = slopes_at(self._scores.evaluate, z[:, 0], 0.01)[1]
                sizes = np.linalg.norm(slopes, axis=1, keepdims=True)
                alpha = slopes @ normals / np.maximum(sizes, 1e-300)
            elif self._problem.copulas:
                # The variables' own scores are then not linear in the independent ones.
                distances = np.where(z.any(axis=0), (normals * z).sum(axis=0), 1.0)
                alpha = self._scores.evaluate(distances * normals) / distances
            else:
                alpha = self._scores.evaluate(normals)
            alpha /= np.sqrt(np.square(alpha).sum(axis=0))
        return np.vstack([self._point.evaluate(np.vstack([z, *more]), self._threads), alpha + 0.0])

    def details(self, column: Sequence[float]) -> dict[str, Any]:
        names = self._names
        return {
            "design_point": FrozenDict(zip(names, column, strict=False)),
            "alpha": FrozenDict(zip(names, column[len(names) :], strict=True)),
        }
