"""Proven bounds on the failure probability, and an estimate from the undecided rest."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from .. import _core, checks, limits
from ..engine.design import Design
from ..engine.estimates import Estimates
from ..engine.experiment import Experiment, Part
from ..engine.integrand import Integrand, guard
from ..engine.means import Mean
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..engine.stopping import StoppingRule
from ..errors import ProblemError
from ..graph.derivative import gradient
from ..graph.nodes import Node, walk
from ..graph.program import Program
from ..problem.features import Feature
from ..problem.quantities import SYSTEM, Quantity
from ..results.probability import PROVEN_PRECISION
from ..search.space import NormalSpace
from . import method

_USUAL_BOXES, _USUAL_POINTS = 300_000, 100_000
# The work of the default budget, and of one call to the core, in enclosures of single nodes.
_USUAL_WORK, _CALL_WORK = 6e7, 5e6
# Covers the rounding of the boxes' probabilities and of their sum.
_ROUNDING = 1e-8
_MOST_SLOPES = 10


@method(
    usual_target=None,
    revision=0,
    proves=True,
    refuses={
        Feature.COSTLY: "needs a compiled model to reason about, but this one calls a BlackBox; use estimate"
    },
)
def bounds(
    run: Run,
    *,
    max_boxes: int | None = None,
    n: int | None = None,
    target_cov: float | None = None,
) -> Estimates:
    """Prove boxes of the variables' space failed or safe, and sample only the undecided ones.

    `lower` and `upper` are proven: no failure region can hide from them. `pf` is an unbiased estimate
    between them. The bounds are tight for a few variables, and widen quickly with more. The model
    must be compiled: a string or a traced function. It gives no `modes`.

    Args:
        max_boxes: how many boxes to evaluate at most. The default is 300,000 (fewer for a long
            formula), stopping early once the bounds are within 1% of each other.
        n: the points to draw in the undecided boxes (100,000); with `target_cov`, the most.

    The other options are those of `monte_carlo`; `executor` and `checkpoint` serve the sampling.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> result = pfail.bounds(member, seed=1)
        >>> 1.3e-3 < result.lower < result.upper < 1.4e-3
        True
    """
    goal = StoppingRule.of(_USUAL_POINTS if n is None and target_cov is None else n, target_cov)
    boxes = None if max_boxes is None else checks.count("max_boxes", max_boxes, most=limits.BOXES)
    proof = Proof(NormalSpace(run))
    proof.refine(boxes or proof.affordable(_USUAL_BOXES), 1e-6 if boxes else 0.01)
    experiment, advice = proof.experiment(), "Raise max_boxes, or use estimate()."
    experiment.sample_until(goal)
    settings, told = {"max_boxes": boxes}, proof.explanation()
    return experiment.estimates(goal, advice, settings, 0.0, told, **proof.details())


class Proof:
    def __init__(self, space: NormalSpace) -> None:
        self.space, self.margin = space, space.outcome.events[SYSTEM]
        # Where NaN is an error, a box that may hold one stays undecided, so that sampling finds it.
        program = Program.keeping(
            [self.margin, space.outcome.raw if space.run.on_nan == "raise" else 1.0]
        )
        if program.callbacks:
            model = next(iter(space.run.evaluator.callbacks.values()), None)
            raise ProblemError(
                "bounds needs a compiled model to reason about, but "
                + (
                    "a distribution of this one is computed by SciPy"
                    if model is None
                    else "this one calls a function that cannot be traced; write it as a "
                    "string, or with operators and NumPy functions alone"
                )
            )
        slopes = (
            gradient(self.margin, space.scores)
            if space.size <= _MOST_SLOPES and self._repeats()
            else None
        )
        second = None if slopes is None else Program.keeping(slopes)
        self._partition = _core.Partition(program.tape, second.tape if second else None, space.size)
        self._work = len(program.rows) * (3 + space.size / 8) + (
            2 * len(second.rows) if second else 0
        )
        self.boxes, self.failed, self.undecided, self._unsampled = 0, 0.0, 1.0, 0.0

    def _repeats(self) -> bool:
        """Whether a value is used twice, which is what makes plain enclosures too wide."""
        above = walk([self.margin])
        variables = (self.space.outcome.values.get(name) for name in self.space.names)
        inner = set(walk(value for value in variables if value is not None))
        uses = Counter(
            arg for node in above if node not in inner for arg in node.args if isinstance(arg, Node)
        )
        return self.space.run.problem.is_dependent or max(uses.values(), default=0) > 1

    def affordable(self, boxes: int) -> int:
        return max(3, min(boxes, int(boxes / _USUAL_BOXES * _USUAL_WORK / self._work)))

    def refine(self, boxes: int, gap: float) -> None:
        """Go on to `boxes` in all, or until the undecided share of the failed probability is `gap`."""
        run = self.space.run
        limits.at_most(
            "max_boxes times the number of variables", boxes * self.space.size, limits.STORED_VALUES
        )
        run.evaluator.progress.expect(boxes - self.boxes)
        while not self.boxes or (self.boxes + 2 <= boxes and self.undecided > gap * self.failed):
            before = self.boxes
            step = max(2, min(max(8, before // 4), max(int(_CALL_WORK / self._work), before // 50)))
            found = self._partition.refine(min(boxes, before + step), run.evaluator.threads)
            self.boxes, self.failed, self.undecided, self._unsampled = found
            run.evaluator.points += self.boxes - before
            run.evaluator.progress.advance(self.boxes - before)

    @property
    def lower(self) -> float:
        return min(self.failed, 1.0) * (1 - _ROUNDING)

    @property
    def upper(self) -> float:
        return min((self.failed + self.undecided + self._unsampled) * (1 + _ROUNDING), 1.0)

    def explanation(self) -> tuple[str, ...]:
        return (
            f"Interval arithmetic on {self.boxes:,} boxes proved a probability of {self.failed:.4g} to fail, "
            f"and all but {self.undecided:.3g} of the rest to be safe.",
        )

    def details(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    def experiment(self) -> Experiment:
        space, run = self.space, self.space.run
        integrand = Integrand([guard(run.model, space.outcome)], counted={SYSTEM: self.margin})
        purpose, boxes = ("boxes", self.boxes), self._partition.undecided()
        sampler = Sampler(run, integrand, Design(), purpose, space.size + 1, ("boxes", boxes))
        return _Remainder(run, Part(sampler, self.undecided), min(self.failed, 1.0))


class _Remainder(Experiment):
    """The proven probability, plus the share of the undecided boxes that fails."""

    def __init__(self, run: Run, part: Part, failed: float) -> None:
        super().__init__(run, [part])
        self._failed, self._undecided = failed, min(part.probability, 1 - failed)

    def sample_until(self, goal: StoppingRule) -> None:
        if self.parts[0].probability > 0:
            super().sample_until(goal)

    def mean(self, key: Quantity) -> Mean:
        sampler, failed, undecided = self.parts[0].sampler, self._failed, self._undecided
        if not sampler.draws or not undecided:
            variance = (PROVEN_PRECISION * failed) ** 2 if failed < 1 else 0.0
            return Mean(
                failed, variance, math.inf, math.inf, 1, True, offset=failed, scale=undecided
            )
        share, n = sampler.mean(key), sampler.draws
        # Beside a proven part, a count of none or all is no reason to report no error.
        inside = min(max(share.value, 0.5 / n), 1 - 0.5 / n) if failed else share.value
        return share._replace(
            value=failed + undecided * share.value,
            variance=undecided**2 * inside * (1 - inside) / n + (PROVEN_PRECISION * failed) ** 2,
            support=share.support + n * min(failed / undecided, 1e30),
            offset=failed,
            scale=undecided,
        )
