"""Cuts the graph of a model between its capacity variables and the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ... import _core, limits
from ...engine.design import Design
from ...engine.integrand import cube_levels
from ...engine.run import Run
from ...engine.sampler import nan_error
from ...engine.tails import Tails
from ...errors import ProblemError
from ...execution.black_box_calls import OutputCalls
from ...graph import structure
from ...graph.nodes import Node, apply, at_most, column, dependents, substitute, walk
from ...graph.program import Program
from ...problem.quantities import SYSTEM, Failure
from . import pair_counts
from .pair_counts import Counts
from .sides import Side

# Default limits, in points and in the rough nanoseconds of `Program.cost`.
MOST_METERED, _MOST_CAPACITIES, _MOST_PAIR_WORK = 10**5, 10**9, 2e10


class Separation:
    def __init__(self, run: Run, capacity: Sequence[str]) -> None:
        self.run, model = run, run.model
        self.outcome = outcome = model.outcome(model.correlate(cube_levels(model, Design())[0]))
        increments = {key: outcome.margin_of(key) for key in run.problem.increments}
        self.events = {**outcome.tallied, **increments}
        # Every draw of a renewed capacity is on its side.
        capacity = [n for n, own in run.problem.inputs.items() if own.variable in capacity]
        roots = [outcome.raw, *self.events.values()]
        inputs = [node for node in walk(roots) if node.op == "input"]
        sides = [
            dependents(roots, [n for n in inputs if (model.names[n.payload] in capacity) == wanted])
            for wanted in (False, True)
        ]
        # A function without arguments draws numbers of its own, once for each response.
        sides[0] |= dependents(roots, [n for n in walk(roots) if n.op == "call" and not n.args])
        self._tails = Tails(at_most(outcome.events[SYSTEM], 0.0), len(model.names))
        self._is_capacity = np.array([name in capacity for name in model.names])
        self.mixed = sides[0] & sides[1]
        for node in self.mixed:
            if isinstance(node.payload, OutputCalls):
                raise ProblemError(
                    f"{node.payload.model.label} is a BlackBox with inputs on both sides, and would be "
                    "called for every pair; make the response a definition without capacity variables"
                )
        used = [name for name in model.names if name in outcome.values]
        variables = [
            {n: outcome.values[n] for n in used if (n in capacity) == c} for c in (False, True)
        ]
        split = (
            structure.split_sum(outcome.raw, sides[1], sides[0])
            if len(outcome.margins) == len(outcome.checks) == 1 and outcome.acceptance is None
            else None
        )
        self.sorts = split is not None
        if split is not None:
            failing = math.inf if run.on_nan == "fail" else -math.inf
            self.sides = [
                Side(run, [raw if run.on_nan == "raise" else apply("nan_to", raw, end)], own, raw)
                for raw, end, own in zip(split[::-1], (failing, -failing), variables, strict=True)
            ]
        else:
            edge = [
                *roots,
                *(arg for node in walk(roots) if node in self.mixed for arg in node.args),
            ]
            pure = [v for v in dict.fromkeys(edge) if isinstance(v, Node) and v not in self.mixed]
            self.frontiers = [[node for node in pure if node in side] for side in sides]
            self.sides = [
                Side(run, nodes, own, 1.0)
                for nodes, own in zip(self.frontiers, variables, strict=True)
            ]

    def pair_program(self, swapped: bool) -> Program:
        columns = [*self.frontiers[swapped], *self.frontiers[not swapped]]
        roots = [self.outcome.raw, *self.events.values()]
        raw, *events = substitute(roots, {node: column(k) for k, node in enumerate(columns)})
        kind = "check" if self.run.on_nan == "raise" else "count"
        return Program([(kind, raw), *(("keep", event) for event in events)])

    def count(self, n: int, m: int) -> dict[Failure, Counts]:
        run, keys = self.run, list(self.events)
        limits.at_most("the smaller of n and m", min(n, m), limits.STORED_VALUES // 4)
        run.evaluator.progress.expect(run.evaluator.as_calls(n + m, n))
        run.evaluator.points = n
        if self.sorts:
            counts = pair_counts.by_sorting(self.sides[0], self.sides[1], n, m)
            return dict.fromkeys(keys, counts)
        swapped, run.nans = m < n, 0
        held, streamed = self.sides[swapped], self.sides[not swapped]
        program = self.pair_program(swapped)
        try:
            sums = pair_counts.on_tape(
                run, program, held.fetch(0, min(n, m)), streamed, max(n, m), len(keys)
            )
        except _core.NotANumber as fault:
            raise nan_error(
                {**held.point(fault.args[0]), **streamed.point(fault.args[1])}
            ) from None
        rows, columns = sums[swapped].tolist(), sums[not swapped].tolist()
        return {key: Counts(rows[k], columns[k], n, m) for k, key in enumerate(keys)}

    def missed(self, counts: Counts) -> float:
        """What samples of these sizes are too small to have seen, if that matters."""
        return self._tails.missed(counts.mean(), np.where(self._is_capacity, counts.m, counts.n))

    def most_capacities(self, n: int) -> int:
        if self.sides[1].is_metered:
            return MOST_METERED
        if self.sorts:
            cost = self._cost(self.sides[1].program, False)
            return _MOST_CAPACITIES if cost is None else int(_MOST_PAIR_WORK / cost)
        program = self.pair_program(False)
        cost = self._cost(program, True)
        return max(64 if cost else 1024, int(_MOST_PAIR_WORK / (n * (cost or program.cost))))

    def _cost(self, program: Program, pairs: bool) -> float | None:
        """Of one point, if that takes a call to Python. A few points show whether it does."""
        if all(callback.backend == "compiled" for callback in program.callbacks):
            return None
        if pairs and any(side.is_metered for side in self.sides):
            # No call is spent on finding out.
            return self.run.evaluator.cost(program.cost, point_by_point=True)
        with self.run.evaluator.lenient(), suppress(_core.NotANumber):
            if pairs:
                program.evaluate(np.vstack([side.fetch(0, 8) for side in self.sides]))
            else:
                self.sides[1].fetch(0, 8)
        slow = any(callback.backend == "scalar" for callback in program.callbacks)
        return self.run.evaluator.cost(program.cost) if slow else None
