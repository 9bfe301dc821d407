"""A lifetime with one renewed load: the load is integrated out of every period, and the variables that
last are importance sampled.

Their density comes from a search of the far smaller problem in which the load keeps one value. That
search looks at every time that the margin is checked, since a repair stage may last one period. The audit
draws plain points of the whole problem, so it does not depend on that likeness.
"""

from __future__ import annotations

from functools import cached_property

from ...checks import Array
from ...engine.design import Design
from ...engine.integrand import Integrand, cube_levels
from ...engine.run import Run
from ...engine.sampler import Sampler
from ...graph.nodes import Node, Value, column, maximum, minimum, phi, substitute
from ...graph.program import Program
from ...problem.quantities import SYSTEM, Failure, Quantity
from ...search.density import ImportanceDensity, search_calls
from ...search.mixture import Mixture
from ...search.settings import DEFENSIVE
from ...search.space import Exhausted, NormalSpace
from .thresholds import DRAWN, integrated

# Uniforms reach 8.2 standard deviations, so a smaller probability could lie partly beyond them.
LEAST_PROBABILITY = 1e-12
# The share of the usual trial points that the search gets.
_BREADTH = 0.2


class IntegratedDensity(ImportanceDensity):
    """Raises ProblemError if the load cannot be integrated out."""

    def __init__(self, run: Run, on: str) -> None:
        self._run, self._on = run, on
        (levels,) = cube_levels(run.model, Design())
        whole = integrated(run.model, levels, on)
        lasting = run.holding_loads()
        super().__init__(NormalSpace(lasting), search_calls(run, None), True, breadth=_BREADTH)
        run.evaluator.points += lasting.evaluator.points
        uniforms: dict[Node, Value] = {
            levels[name].p(): minimum(maximum(phi(score), DRAWN[0]), DRAWN[1])  # type: ignore[misc]
            for name, score in zip(self.space.names, self.space.scores, strict=True)
        }
        self._raw, *chances = substitute(
            [whole.outcome.raw, *whole.probabilities.values()], uniforms
        )
        self._chances: dict[Quantity, Value] = dict(zip(whole.probabilities, chances, strict=True))

    @cached_property
    def mixture(self) -> Mixture:
        return super().mixture.without(self.space.names.index(self._on))

    def sampler(self, design: Design) -> Sampler:
        space, values = self.space, self.space.outcome.values
        shown = {name: values[name] for name in space.names if name in values and name != self._on}
        integrand = Integrand(
            [(self._raw, shown)],
            averaged={key: chance * column(space.size) for key, chance in self._chances.items()},
            ceiling=1 / DEFENSIVE,
            unaimed=self._unaimed,
        )
        return Sampler(
            self._run, integrand, design, ("integrated",), space.size + 1, self.mixture.warp()
        )

    @cached_property
    def plain_space(self) -> NormalSpace:
        return NormalSpace(self._run)

    def weights(self, z: Array, event: Failure) -> Array:
        lasting = z[[self.plain_space.names.index(name) for name in self.space.names]]
        chances: Array = Program.keeping([self._chances[event]]).evaluate(lasting)[0]
        return super().weights(lasting, event) * chances

    def learn(
        self, failed: Array, calls: float, certain: bool = False, event: Failure = SYSTEM
    ) -> bool:
        """A failure that this density does not cover is left to the search of the whole problem."""
        raise Exhausted
