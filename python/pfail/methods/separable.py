"""Separable Monte Carlo: compare each of n responses with each of m independent capacities."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, checks, limits
from ..checks import Array
from ..engine.design import Design, Points, plain_units
from ..engine.experiment import DEFAULT_TARGET, Goal
from ..engine.integrand import cube_levels
from ..engine.run import Run, announced, thread_count
from ..engine.sampler import nan_error
from ..engine.verdict import judge
from ..errors import ProblemError, listed, shown
from ..formulas.blackbox import Costly
from ..frozen import FrozenDict
from ..graph import structure
from ..graph.nodes import Node, Value, apply, column, dependents, substitute, walk
from ..graph.program import Program
from ..problem.model import SYSTEM, Key
from ..problem.problem import Problem
from ..results.parts import Mode
from ..results.result import Result
from . import pair_counts
from .options import method
from .pair_counts import Counts

_ADVICE = "The result's plan() gives the sizes for a target."
# Default limits, in points and in the rough nanoseconds of `Program.cost`.
_MOST_RESPONSES, _MOST_COSTLY, _MOST_CAPACITIES, _MOST_PAIR_WORK = 10**7, 10**5, 10**9, 2e10


class Side:
    """Some values that depend on the variables of one side only."""

    def __init__(
        self, run: Run, values: Sequence[Value], variables: dict[str, Value], raw: Value
    ) -> None:
        self.run, self.variables = run, variables
        kind = "check" if run.on_nan == "raise" else "count"
        self.program = Program([(kind, raw), *(("keep", value) for value in values)])
        self.points = Points(run.key("points"), len(run.model.names)).core()
        # What a BlackBox gave is kept for when the sample grows.
        self.costly = any(isinstance(callback, Costly) for callback in self.program.callbacks)
        self._kept = np.empty((len(values), 0))
        self._seen = 0

    def _draw(self, start: int, stop: int) -> Array:
        run, units = self.run, list(plain_units(start, stop))
        try:
            tallies, kept = self.program.tape.run(
                self.points, units, True, run.threads_for(self.program)
            )
        except _core.NotANumber as fault:
            raise nan_error(self.point(units[fault.args[0]][2] + fault.args[1])) from None
        run.nans += int(
            sum(row[1] for unit, row in zip(units, tallies, strict=True) if unit[2] >= self._seen)
        )
        self._seen = max(self._seen, stop)
        run.progress.advance(0 if run.costly else stop - start)
        return kept

    def fetch(self, start: int, stop: int) -> Array:
        if not self.costly:
            return self._draw(start, stop)
        if stop > self._kept.shape[1]:
            self._kept = np.hstack([self._kept, self._draw(self._kept.shape[1], stop)])
        return np.ascontiguousarray(self._kept[:, start:stop])

    def point(self, index: int) -> dict[str, float]:
        units = [(0, 0, index // 8 * 8, index % 8 + 1)]
        kept = Program.keeping(self.variables.values()).tape.run(self.points, units, True, 1)[1]
        return dict(zip(self.variables, kept[:, -1].tolist(), strict=True))


class Separation:
    """A model cut between its capacity variables and the rest."""

    def __init__(self, run: Run, capacity: Sequence[str]) -> None:
        self.run, model = run, run.model
        self.outcome = outcome = model.outcome(model.correlate(cube_levels(model, Design())[0]))
        roots = [outcome.raw, *outcome.events.values()]
        inputs = [node for node in walk(roots) if node.op == "input"]
        sides = [
            dependents(roots, [n for n in inputs if (model.names[n.payload] in capacity) == wanted])
            for wanted in (False, True)
        ]
        if not sides[0] or not sides[1]:
            raise ProblemError("the margin must use variables both in capacity and outside it")
        # A function without arguments draws numbers of its own, once for each response.
        sides[0] |= dependents(roots, [n for n in walk(roots) if n.op == "call" and not n.args])
        self.mixed = sides[0] & sides[1]
        for node in self.mixed:
            if isinstance(node.payload, Costly):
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
            if len(outcome.margins) == 1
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
        roots = [self.outcome.raw, *self.outcome.events.values()]
        raw, *events = substitute(roots, {node: column(k) for k, node in enumerate(columns)})
        kind = "check" if self.run.on_nan == "raise" else "count"
        return Program([(kind, raw), *(("keep", event) for event in events)])

    def count(self, n: int, m: int) -> dict[Key, Counts]:
        run, keys = self.run, list(self.outcome.events)
        limits.at_most("the smaller of n and m", min(n, m), limits.STORED_VALUES // 4)
        run.progress.expect(n if run.costly else n + m)
        run.points = n
        if self.sorts:
            counts = pair_counts.by_sorting(
                self.sides[0].fetch, self.sides[1].fetch, n, m, run.threads
            )
            return dict.fromkeys(keys, counts)
        swapped, run.nans = m < n, 0
        held, streamed = self.sides[swapped], self.sides[not swapped]
        program = self.pair_program(swapped)
        try:
            sums = pair_counts.on_tape(
                run, program, held.fetch(0, min(n, m)), streamed.fetch, max(n, m), len(keys)
            )
        except _core.NotANumber as fault:
            raise nan_error(
                {**held.point(fault.args[0]), **streamed.point(fault.args[1])}
            ) from None
        rows, columns = sums[swapped].tolist(), sums[not swapped].tolist()
        return {key: Counts(rows[k], columns[k], n, m) for k, key in enumerate(keys)}

    def most_capacities(self, n: int) -> int:
        if self.sides[1].costly:
            return _MOST_COSTLY
        if self.sorts:
            return _MOST_CAPACITIES
        return max(1024, int(_MOST_PAIR_WORK / (n * self.pair_program(False).cost)))


def _capacity_names(problem: Problem, capacity: object) -> list[str]:
    given = [capacity] if isinstance(capacity, str) else capacity
    if not isinstance(given, list | tuple | set | frozenset) or not given:
        raise ProblemError(f"capacity must be a list of variables, got {shown(capacity)}")
    chosen = {checks.choice("variable in capacity:", name, problem.variables) for name in given}
    outline = problem._outline
    links = [pair for pair, rho in problem.correlation.items() if rho]
    links += [
        (a, b) for a in outline.conditional for b in outline.upstream([a]) if b in problem.variables
    ]
    for pair in links:
        if (pair[0] in chosen) != (pair[1] in chosen):
            raise ProblemError(
                f"{listed(pair)} are correlated or depend on each other, so separable needs both in "
                "capacity or both outside it"
            )
    return [name for name in problem.variables if name in chosen]


def _grown(model: Separation, target: float, n: int | None, m: int | None) -> dict[Key, Counts]:
    """Follow the cheapest plan for the target in steps, within the caps."""
    costs = [1e5 if side.costly else side.program.cost for side in model.sides]
    most = [
        n or (_MOST_COSTLY if model.sides[0].costly else _MOST_RESPONSES if model.sorts else 10**5),
        0,
    ]
    sizes = [min(most[0], 128 if model.sides[0].costly else 1024), 0]
    sizes[1] = min(m or model.most_capacities(sizes[0]), 128 if model.sides[1].costly else 2**16)
    while True:
        counts = model.count(*sizes)
        mean = counts[SYSTEM].mean()
        if mean.cov <= target and (mean.support >= 40 or not mean.variance):
            return counts
        wanted = [8.0 * size for size in sizes]
        if mean.value > 0:
            variance = min((0.97 * target * mean.value) ** 2, mean.variance * mean.support / 50)
            # On the tape, each further point meets every point of the other side.
            each = [
                cost + (0 if model.sorts else other)
                for cost, other in zip(costs, sizes[::-1], strict=True)
            ]
            wanted = list(counts[SYSTEM].components().cheapest(variance, each[0] / each[1]))
        # What one side may not grow, the other makes up for as far as it can.
        most[1] = m or model.most_capacities(sizes[0])
        boost = 4.0 if any(w > cap for w, cap in zip(wanted, most, strict=True)) else 1.0
        grown = [
            max(size, min(cap, math.ceil(min(max(boost * want, 1.1 * size), 8 * size) / 8) * 8))
            for size, want, cap in zip(sizes, wanted, most, strict=True)
        ]
        parts = counts[SYSTEM].components()
        if grown == sizes or (boost > 1 and parts.variance(*grown) > 0.99 * mean.variance > 0):
            return counts
        sizes = grown


def _explanation(counts: Counts) -> tuple[str, ...]:
    parts = counts.components()
    if not parts.variance(counts.n, counts.m):
        return ()
    which = (
        "n, the number of responses" if parts.limited_by == "n" else "m, the number of capacities"
    )
    return (f"The accuracy is limited by {which} (n = {counts.n:,}, m = {counts.m:,}).",)


@method
def separable(
    problem: Problem,
    *,
    capacity: Sequence[str],
    n: int | None = None,
    m: int | None = None,
    target_cov: float | None = None,
    seed: Any = None,
    threads: int | None = None,
    on_nan: str = "raise",
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
) -> Result:
    """The share of failures among all n * m pairs of responses and capacities.

    It pays when responses are costly and capacities cheap: a BlackBox response is called n times
    however large m is. A margin that is a capacity term minus a response term is counted by sorting;
    any other is evaluated on every pair. The result has `components`, `predict_cov` and `plan`.

    Args:
        capacity: the variables of the cheap side. They must be independent of the others.
        n, m: the numbers of responses and capacities; with `target_cov`, the most to use.

    The other options are those of `monte_carlo`; `executor` and `checkpoint` serve a BlackBox only.
    """
    goal = Goal.of(n, target_cov)
    m = None if m is None else checks.count("m", m)
    run = Run(problem, seed, threads, on_nan, progress, executor, checkpoint)
    run.refuse_jobs("separable")
    names = _capacity_names(problem, capacity)
    with run:
        model = Separation(run, names)
        if goal.target_cov is None and goal.n is not None:
            default = goal.n if model.sides[1].costly else min(max(100 * goal.n, 10**6), 10**8)
            counts = model.count(goal.n, m or min(default, model.most_capacities(goal.n)))
        else:
            counts = _grown(model, goal.target_cov or DEFAULT_TARGET, goal.n, m)
        main = counts[SYSTEM]
        mean = main.mean()
        converged = judge(run.warn, mean, goal, min(main.n, main.m), _ADVICE, weighted=True)
        modes = {
            key[1]: Mode(**vars(c.mean().probability()))
            for key, c in counts.items()
            if key[0] == "mode"
        }
        settings = {
            "capacity": tuple(names),
            "n": main.n,
            "m": main.m,
            "target_cov": goal.target_cov,
        }
        more = {
            "components": main.components(),
            "explanation": _explanation(main),
            "modes": FrozenDict(modes),
        }
        return announced(run.result("separable", mean.probability(), converged, settings, **more))


def separable_samples(response: ArrayLike, capacity: ArrayLike) -> Result:
    """The share of pairs of existing responses and capacities with response >= capacity.

    The two samples must be independent of each other, and each a plain random sample. The estimate
    knows nothing of values beyond those seen.
    """
    r, c = (
        checks.numbers("response", response, finite=False),
        checks.numbers("capacity", capacity, finite=False),
    )
    counts = pair_counts.by_sorting(
        lambda a, b: r[None, a:b], lambda a, b: c[None, a:b], len(r), len(c), thread_count(None)
    )
    mean, warnings = counts.mean(), list[str]()
    advice = "More data, or distributions fitted to these, are needed."
    converged = judge(
        warnings.append, mean, Goal(len(r), None), min(len(r), len(c)), advice, weighted=True
    )
    result = Result(
        **vars(mean.probability()),
        method="separable",
        n_calls=len(r),
        seed=None,
        backend="compiled",
        converged=converged,
        warnings=tuple(warnings),
        explanation=_explanation(counts),
        settings=FrozenDict({"n": len(r), "m": len(c)}),
        components=counts.components(),
    )
    return announced(result)
