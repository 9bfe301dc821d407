"""What observations make of the variables, before any failure is looked for.

Measurements that are linear in the normal scores, and all observations of one variable alone, give an
exact change of scores. In the new scores the problem is an ordinary one. The observations that are left
accept or reject each point, after a change of scores that is fitted to them if they would reject most.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum

from ...distributions.levels import Score
from ...errors import ProblemError
from ...graph.nodes import column
from ...problem.evidence import Evidence, Readings
from ...problem.observations import Move, Stage
from ...problem.problem import Problem
from ..run import Run
from . import fitted, one_variable
from .blocks import SURPRISING, Block, Update, blocks_of, is_surprising
from .linear import conjugate, is_linear

IMPOSSIBLE = (
    "the observations are impossible, or too unlikely for any point that agrees with them to be found. "
    "Check their values, signs and units; an exact value needs equals and std"
)
_UNLIKELY = (
    "The observations are extremely unlikely under this model, so the result rests on the far tails of "
    "its distributions. Check their values and units."
)
_SCATTERED = (
    "Repeated measurements of one quantity differ far more than their std allows. Check their values, "
    "and the std of their error."
)
# The scores are left as they are if at least this share of plain points is accepted.
_ENOUGH_ACCEPTED = 0.03


class Conditioning(IntEnum):
    """How a method takes observations in. Each of the later ones allows more changes of scores."""

    # It weighs its own points by their likelihood.
    WEIGHTS = 0
    # Its points are those of the variables' own distributions, and are accepted or rejected.
    ACCEPTANCE = 1
    # It singles out variables, so only an uncorrelated one may be moved, and on its own.
    SINGLE = 2
    EXACT = 3
    # It counts each failure with `PointGraph.weight`, so a fitted change of scores can serve.
    FITTED = 4
    # It looks for the likeliest failure, so the scores must be fitted, and as closely as they can be.
    CENTRED = 5


@dataclass
class Posterior:
    stage: Stage
    # The logarithm of the evidence, less that of the probability of accepting a point of the stage.
    log_scale: float
    cautions: list[str] = field(default_factory=list)
    is_fitted: bool = False
    # The logarithm of about what that probability would be if the observations fitted the model.
    log_usual: float = -math.inf

    def cautions_at(self, accepted: float) -> list[str]:
        is_rare = math.log(accepted) < self.log_usual + math.log(SURPRISING)
        return [*dict.fromkeys([*self.cautions, *[_UNLIKELY] * is_rare])]


class _Analysis:
    def __init__(self, run: Run) -> None:
        self.run = run
        names = run.problem.labels_of(run.problem.observed)
        self.columns = {name: column(k) for k, name in enumerate(names)}
        self.moves: list[Move] = []
        self.evidence = self._evidence()
        self.left = set(range(len(self.evidence.terms)))
        self.log_scale = math.fsum(term.log_constant for term in self.evidence.readings)
        self.is_unlikely = False

    def _evidence(self) -> Evidence:
        levels = {name: Score(x) for name, x in self.columns.items()}
        moved = Stage(moves=tuple(self.moves)).moved(levels)
        return self.run.model.evidence(self.run.model.correlate(moved))[0]

    def blocks(self, positions: set[int]) -> list[Block]:
        return blocks_of(self.run, self.evidence, sorted(positions), self.columns)

    def take(self, updates: list[tuple[Block, Update]], how: Conditioning) -> None:
        """Settle these blocks' observations, if the method allows it."""
        problem, before = self.run.problem, len(self.moves)
        for block, update in updates:
            self.is_unlikely |= update.is_unlikely
            is_single = len(problem.tied(block.labels)) == 1
            if how >= (Conditioning.SINGLE if is_single else Conditioning.EXACT):
                # What is found later is a move of the scores that the earlier moves start from.
                self.moves.insert(0, update.move)
                self.left -= set(block.positions)
                self.log_scale += update.log_evidence
        if len(self.moves) > before and self.left:
            self.evidence = self._evidence()


def posterior_of(problem: Problem, how: Conditioning) -> Posterior:
    """No BlackBox is called for it."""
    with Run(problem, 0, on_nan="fail", progress=False) as run:
        found = _Analysis(run)
        with run.evaluator.lenient():
            return _posterior(found, how)


def _posterior(found: _Analysis, how: Conditioning) -> Posterior:
    terms = found.evidence.terms
    repeated = [term for term in found.evidence.readings if len(term.stds) > 1]
    is_scattered = any(is_surprising(term.scatter, len(term.stds) - 1) for term in repeated)
    linear = is_linear(
        {k: term.value for k, term in enumerate(terms) if isinstance(term, Readings)}
    )
    found.take([(block, conjugate(block)) for block in found.blocks(linear) if block.labels], how)
    alone = [b for b in found.blocks(found.left) if len(b.labels) == 1 and not b.is_costly]
    found.take([(b, update) for b in alone if (update := one_variable.tabulated(b))], how)

    blocks = found.blocks(found.left)
    enough = _ENOUGH_ACCEPTED ** (1 / max(len(blocks), 1))
    rests = [
        (fitted.centred(block) if how is Conditioning.CENTRED else None)
        or fitted.rest_of(block, enough, how >= Conditioning.FITTED)
        for block in blocks
    ]
    if any(rest.log_ceiling == -math.inf for rest in rests):
        raise ProblemError(IMPOSSIBLE)
    moves = [rest.move for rest in rests if rest.move]
    left = found.evidence.only(sorted(found.left))
    is_proven = all(rest.is_proven for rest in rests)
    stage = Stage(
        moves=(*moves, *found.moves),
        left=tuple(sorted(found.left)),
        accepts_by_chance=bool(left.chances or left.readings or moves),
        log_ceiling=math.fsum(rest.log_ceiling for rest in rests),
        is_proven=is_proven,
        weighs_excess=not is_proven and how >= Conditioning.FITTED,
    )
    is_unlikely = found.is_unlikely or any(rest.is_unlikely for rest in rests)
    return Posterior(
        stage,
        found.log_scale + stage.log_ceiling,
        [*[_UNLIKELY] * is_unlikely, *[_SCATTERED] * is_scattered],
        bool(moves),
        math.fsum(rest.log_usual for rest in rests),
    )
