"""A design point in the user's terms: the variables' values there, and their sensitivity factors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...checks import Array
from ...distributions.law import Law
from ...errors import ProblemError
from ...formulas.shapes import whole_name
from ...frozen import FrozenDict
from ...graph.arrays import elements
from ...graph.nodes import Value
from ...graph.program import Program
from ...graph.structure import slopes_at
from ...problem.model import Check, scores_of
from ...results.arrays import by_variable
from ...search.space import NormalSpace


def require_continuous(space: NormalSpace) -> None:
    variables = space.run.problem.variables
    for name in (name for name in dict.fromkeys(map(whole_name, space.names)) if name in variables):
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
        names, self._sizes = list(self._problem.variables), self._problem.sizes
        levels = {**(medians := model.medians()), **check.levels}
        values = model.values(levels, check.values, model.outline.upstream(names))
        self._point = program(elements(values[name] for name in names))
        used = model.outline.used
        self._scores = program(
            elements(scores_of(levels[n] if n in used else medians[n]) for n in names)
        )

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
            # An element's alpha is the correlation of its score with the plane's, whatever the others'.
            alpha /= 1.0 if self._problem.repeated else np.sqrt(np.square(alpha).sum(axis=0))
        return np.vstack([self._point.evaluate(np.vstack([z, *more]), self._threads), alpha + 0.0])

    def details(self, column: Sequence[float]) -> dict[str, Any]:
        sizes, half = self._sizes, len(column) // 2
        if self._problem.repeated:
            point, alpha = by_variable(sizes, column[:half]), by_variable(sizes, column[half:])
            return {"design_point": point, "alpha": alpha}
        return {
            "design_point": FrozenDict(zip(sizes, column, strict=False)),
            "alpha": FrozenDict(zip(sizes, column[half:], strict=True)),
        }
