"""Observations in groups that share no variable, and so update the variables independently."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...execution.black_box_calls import OutputCalls
from ...graph.nodes import Node, Value, column, fold, substitute, walk
from ...graph.program import Program
from ...problem.evidence import Evidence
from ...problem.observations import Move
from ..run import Run

# Observations whose misfit a true model would exceed this seldom contradict it.
_SELDOM = 1e-6
# So do conditions and likelihoods that are this much less likely than they could be.
SURPRISING = 1e-5


class Update(NamedTuple):
    """An exact one. `log_evidence` leaves out the constants of the readings."""

    move: Move
    log_evidence: float
    is_unlikely: bool


def is_surprising(chi_square: float, terms: int) -> bool:
    """For a sum of the squares of this many standard normal values."""
    if chi_square < terms + 20:
        return False
    from scipy.special import chdtrc

    return bool(chdtrc(max(terms, 1), chi_square) < _SELDOM)


class Block:
    """Its programs read one row of scores for each of its `labels`."""

    def __init__(
        self, run: Run, evidence: Evidence, positions: list[int], columns: Mapping[str, Node]
    ) -> None:
        self._run, self.positions, self.labels = run, positions, tuple(columns)
        self.evidence = evidence.only(positions)
        self._own: dict[Node, Value] = {x: column(k) for k, x in enumerate(columns.values())}

    def program(self, values: Iterable[Value]) -> Program:
        return Program.keeping(substitute(list(values), self._own))

    def evaluate(self, program: Program, z: Array) -> Array:
        z = z if len(z) else np.zeros((1, z.shape[1]))
        return program.evaluate(z, self._run.evaluator.threads_for(program))

    @cached_property
    def is_costly(self) -> bool:
        return any(isinstance(callback, OutputCalls) for callback in self._likelihood.callbacks)

    @cached_property
    def _likelihood(self) -> Program:
        evidence = self.evidence
        return self.program([evidence.log_likelihood, fold("max", evidence.conditions or [-1.0])])

    def likelihood(self, z: Array) -> tuple[Array, Array]:
        """Its logarithm where the conditions hold, and a margin that is at most zero there."""
        logs, margins = self.evaluate(self._likelihood, z)
        return logs, margins


def blocks_of(
    run: Run, evidence: Evidence, positions: Sequence[int], columns: Mapping[str, Node]
) -> list[Block]:
    """Of the terms at these positions."""
    # Terms that reach one node are in one block. Each node remembers the first term that reached it.
    leaders, owners, seen = {k: k for k in positions}, dict[Node, int](), set[Node]()

    def leader(k: int) -> int:
        while leaders[k] != k:
            leaders[k] = leaders[leaders[k]]
            k = leaders[k]
        return k

    for k in positions:
        root = evidence.terms[k][0]
        new = walk([root], seen)
        owners.update(dict.fromkeys(new, k))
        for other in {owners[x] for x in (root, *(a for n in new for a in n.args)) if x in owners}:
            leaders[leader(other)] = leader(k)
    terms: dict[int, list[int]] = {}
    for k in positions:
        terms.setdefault(leader(k), []).append(k)
    inputs: dict[int, dict[str, Node]] = {k: {} for k in terms}
    for name, x in columns.items():
        if x in owners:
            inputs[leader(owners[x])][name] = x
    return [Block(run, evidence, terms[k], inputs[k]) for k in terms]
