"""Compares a traced graph with real calls of its function, on every path that can be reached."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...graph.nodes import Node, Value, apply, column, substitute, walk
from ...graph.program import Program
from . import Traced
from .paths import Route, guarded
from .refusal import described

# Normal scores from the middle of the distributions far out into their tails.
_POINTS, _PLAIN_POINTS, _SCALES, _REACH = 768, 24, (1.0, 2.0, 3.5), 8.5
# A path that none of them takes is sought: in rounds of points around the nearest so far.
_ROUNDS, _TRIES, _MOST_SOUGHT = 14, 32, 64
_CALLS_PER_PATH, _FURTHER_CALLS, _TOLERANCE = 2, 6, 1e-9
# Each input is taken alone to these scores and their opposites, and then all are scattered together.
_TAILS, _MOST_TAIL_CALLS, _SCATTERED = (8.5, 4.5, 3.0, 6.0, 2.0, 3.75), 192, 48
# Far from the middle, a formula may lose digits that the last digits of its inputs do not explain.
_FAR_TOLERANCE = 1e-6


class Mismatch(NamedTuple):
    """Where graph and function differ, with the `line` that leads there if that is known."""

    point: list[float]
    compiled: float
    called: float
    line: str | None = None


class Checked(NamedTuple):
    """`hazards` are the positions of those that the graph does not turn into NaN by itself. `points`
    agreed."""

    mismatch: Mismatch | None
    hazards: list[int]
    points: list[list[float]]


def _gap(condition: Node) -> Value:
    """Below zero where a condition holds, and the nearer to zero the nearer it is to changing."""
    while condition.op == "nan_to" and isinstance(condition.args[0], Node):
        condition = condition.args[0]
    if condition.op in ("lt", "le", "eq"):
        difference = condition.args[0] - condition.args[1]
        return apply("abs", difference) if condition.op == "eq" else difference
    return 0.5 - apply("abs", condition)


def _over_columns(traced: Traced, values: Sequence[Value]) -> Program:
    columns: dict[Node, Value] = {node: column(k) for k, node in enumerate(traced.inputs.values())}
    return Program.keeping(substitute(values, columns))


class _Routes:
    def __init__(self, traced: Traced) -> None:
        self._routes = traced.routes
        conditions = list(dict.fromkeys(c for route in traced.routes for c, _ in route.decisions))
        self._rows = {condition: k for k, condition in enumerate(conditions)}
        self._program = _over_columns(traced, [*conditions, *map(_gap, conditions)])
        self._units: Array | None = None

    def distances(self, x: Array, routes: Sequence[Route]) -> Array:
        """By route and point: 0 if the point takes it, and otherwise how far it is from doing so."""
        values, gaps = np.split(self._program.evaluate(x), 2)
        gaps = np.nan_to_num(np.abs(gaps), nan=1e300, posinf=1e300)
        if self._units is None:
            self._units = np.median(gaps, axis=1, keepdims=True) + 1e-300
        gaps = np.clip(gaps / self._units, 1e-30, 1e30)
        missing = [np.where(values == 0, 0.0, gaps), np.where(np.abs(values) > 0, 0.0, gaps)]
        return np.array([sum(missing[o][self._rows[c]] for c, o in r.decisions) for r in routes])

    def points(
        self, z: Array, x: Array, arguments: Callable[[Array], Array]
    ) -> list[tuple[Route, Array]]:
        """A few points on each route that can be reached."""
        random, found, sought = np.random.default_rng(0), [], []
        for route, distances in zip(self._routes, self.distances(x, self._routes), strict=True):
            hits = np.flatnonzero(distances == 0)
            found += [(route, x[:, k]) for k in (*hits[:1], *hits[1:][-_CALLS_PER_PATH + 1 :])]
            sought += [] if len(hits) else [(distances.min(), route, z[:, distances.argmin()])]
        sought = sorted(sought, key=lambda entry: entry[0])[:_MOST_SOUGHT]
        for _ in range(_ROUNDS if sought else 0):
            centres = np.repeat([centre for _, _, centre in sought], _TRIES, axis=0).T
            steps = np.resize(np.append(0.0, np.geomspace(1e-6, 3, _TRIES - 1)), centres.shape[1])
            z = np.clip(centres + steps * random.standard_normal(centres.shape), -_REACH, _REACH)
            x, left = arguments(z), []
            every = self.distances(x, [route for _, route, _ in sought])
            for k, (_, route, _) in enumerate(sought):
                best = k * _TRIES + int(every[k, k * _TRIES :][:_TRIES].argmin())
                found += [] if every[k, best] else [(route, x[:, best])]
                left += [(every[k, best], route, z[:, best])] if every[k, best] else []
            if not (sought := left):
                break
        return found


def check(
    traced: Traced,
    real: Callable[[list[float]], float],
    arguments: Callable[[Array], Array],
    size: int,
) -> Checked:
    """`arguments` gives the function's inputs, as rows, from `size` rows of normal scores."""
    count = _POINTS if traced.routes or traced.hazards else _PLAIN_POINTS
    z = np.random.default_rng(0).standard_normal((size, count)) * np.resize(_SCALES, count)
    x = arguments(z := np.clip(z, -_REACH, _REACH))
    points: list[tuple[Route | None, Array]] = [(None, own) for own in x.T[:_FURTHER_CALLS]]
    with np.errstate(all="ignore"):
        points += _Routes(traced).points(z, x, arguments) if traced.routes else []
    chosen = np.array([point for _, point in points]).T
    graph = guarded(traced.graph, traced.raises)
    program = _over_columns(traced, [graph, *traced.hazards])
    values, *hit = program.evaluate(np.hstack([x, chosen]))
    hazards = [k for k, own in enumerate(hit) if ((own == 1) & ~np.isnan(values)).any()]
    finite = np.abs(values[np.isfinite(values)])
    slack = _TOLERANCE * float(np.median(finite)) if len(finite) else 0.0
    raising = np.any([hit[k] == 1 for k in hazards], axis=0)
    for (route, point), value in zip(
        points, np.where(raising, np.nan, values)[count:], strict=True
    ):
        expected = real(point.tolist())
        if differs(value, expected, slack) and differs(value, expected, _rounding(traced, point)):
            line = described(*route.line) if route and route.line else None
            return Checked(Mismatch(point.tolist(), float(value), expected, line), hazards, [])
    far = arguments(_far_scores(size))
    found = mismatch(traced, real, far, program.evaluate(far)[0])
    return Checked(found, hazards, [point.tolist() for _, point in points[:2]])


def _far_scores(size: int) -> Array:
    random = np.random.default_rng(1)
    # Of very many inputs, several go to their tails at a time.
    groups = min(size, _MOST_TAIL_CALLS // 4)
    tails = np.outer(_TAILS[: _MOST_TAIL_CALLS // (2 * groups)], [1, -1]).ravel()
    scores = random.standard_normal((size, groups, len(tails)))
    scores[np.arange(size), np.arange(size) % groups] = tails
    alone = scores.reshape(size, -1)
    together = random.standard_normal((size, _SCATTERED)) * np.resize(_SCALES, _SCATTERED)
    return np.clip(np.hstack([alone, together]), -_REACH, _REACH)


def mismatch(
    traced: Traced,
    real: Callable[[list[float]], float],
    x: Array,
    values: Array,
    strict: bool = False,
) -> Mismatch | None:
    """The first of the points, which are the columns of `x`, at which a call does not give `values`.

    Unless `strict`, a point may lie where no run goes, and a NaN on one side alone is let pass if the
    graph explains it.
    """
    finite = np.sort(np.abs(values[np.isfinite(values)]))
    slack = _TOLERANCE * float(finite[len(finite) // 2]) if len(finite) else 0.0
    for point, value in zip(x.T.tolist(), values.tolist(), strict=True):
        if any(map(math.isnan, point)) or (math.isnan(value) and not strict):
            continue
        called = real(point)
        if math.isnan(value) or math.isnan(called):
            if math.isnan(value) == math.isnan(called):
                continue
            if not math.isnan(value) and _breaks_down(traced, np.array(point), strict):
                continue
        elif math.isclose(
            value, called, rel_tol=_FAR_TOLERANCE, abs_tol=slack * ((value <= 0) == (called <= 0))
        ) or not differs(value, called, _rounding(traced, np.array(point))):
            continue
        return Mismatch(point, value, called)
    return None


def _breaks_down(traced: Traced, point: Array, strict: bool) -> bool:
    """Whether Python raises an error there that a string would not: by overflow, or in a dead end."""
    hazards = [] if strict else traced.hazards
    values = _over_columns(traced, [*hazards, *walk([traced.graph])]).evaluate(point[:, None])
    return bool((values[: len(hazards)] == 1).any() or np.isinf(values).any())


def differs(compiled: float, called: float, slack: float = 0.0) -> bool:
    """A NaN that passes through the graph, where Python would have dropped it, is on the safe side."""
    return not math.isnan(compiled) and not math.isclose(
        compiled, called, rel_tol=_TOLERANCE, abs_tol=slack
    )


def _rounding(traced: Traced, point: Array) -> float:
    """How far the last digits of the inputs can move the value."""
    nudges = 1 + 1e-13 * np.random.default_rng(0).standard_normal((len(point), 8))
    values = _over_columns(traced, [traced.graph]).evaluate(point[:, None] * nudges)[0]
    return 10 * float(np.ptp(values)) if np.isfinite(values).all() else 0.0
