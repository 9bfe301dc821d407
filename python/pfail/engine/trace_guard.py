"""Compares a run's compiled functions with real calls of them, where the structure fails or nearly does.

Only the compiled graph is searched, with random numbers of its own, so a sound run is the same with
and without this. A BlackBox or a called function is never called for it. A mismatch raises
`Miscompiled`, on which the method starts again.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count
from typing import TypeVar

import numpy as np

from ..checks import Array
from ..distributions.levels import Score
from ..graph.nodes import Callback, Node, Value, column, substitute, walk
from ..graph.program import Program
from ..problem.description import Description
from ..problem.model import Model
from ..problem.outline import Function
from ..problem.python_functions import Use, calls_out, made_up
from .design import CHUNK, Points, Unit

T = TypeVar("T")
# The search: its points in a round, the share that lead to the next, and its reach in scores.
_POPULATION, _ELITE, _ROUNDS, _REACH = 256, 8, 24, 8.5
_RAYS, _STEPS_ON_A_RAY, _MOST_MARGINS = 12, 16, 6
# The real calls in one comparison, and the least for each time that a function is used in the model.
_CALLS, _LEAST_CALLS, _MOST_USES = 256, 8, 128
# Of a sample: the share that is looked at, the values held for that, and the points picked of a kind.
_SHARE, _MOST_VALUES, _PICKS = 1024, 2**20, 16
# A run in strata has hundreds of samples. After the first few, only some are looked at.
_FIRST_SAMPLES = 12


def _spread(items: Sequence[T], most: int) -> list[T]:
    """Evenly from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[k * (len(items) - 1) // (most - 1)] for k in range(most)]


def _picks(margins: Array) -> list[int]:
    """Positions of points that are undefined, that fail, and that come nearest to failing."""
    nearest = np.argpartition(np.abs(margins), min(_PICKS, len(margins) - 1))[:_PICKS]
    failed, undefined = np.flatnonzero(margins <= 0), np.flatnonzero(np.isnan(margins))
    return [*undefined[: _PICKS // 2], *failed[: 2 * _PICKS], *nearest]


def _picked(kept: Array, margins: int) -> Array:
    """The columns that `_picks` gives for any of the first rows."""
    return kept[:, sorted({k for row in kept[:margins] for k in _picks(row)})]


def compare(uses: Sequence[Use], columns: Array, strict: bool) -> None:
    """At points that are given as one row for each input of the graph."""
    uses = _spread(uses, _MOST_USES)
    if not uses or not columns.shape[1]:
        return
    rows = Program.keeping(x for use in uses for x in use.nodes).evaluate(columns)
    each = min(max(_CALLS // len(uses), _LEAST_CALLS), columns.shape[1])
    order = np.random.default_rng(0).permutation(columns.shape[1])
    for k, use in enumerate(uses):
        own, rows = rows[: len(use.nodes)], rows[len(use.nodes) :]
        use.confirm(own[:, order.take(range(k * each, (k + 1) * each), mode="wrap")], strict)


class _NoCalls:
    """Makes up what only a call could give, from further columns of scores."""

    keeps_first_release_bits = False

    def __init__(self, on_nan: str, size: int) -> None:
        self.on_nan, self.size = on_nan, size
        self.callbacks: dict[object, Callback] = {}

    def box_output(self, formula: Function, arguments: Mapping[str, Value]) -> Value:
        self.size += 1
        return made_up(column(self.size - 1))

    def advise(self, sentence: str) -> None:
        """Only the run's own functions have advice to give."""


class _Search:
    """For the failed points of one margin over normal scores. If the median point fails, for safe ones."""

    def __init__(self, program: Program, row: int, size: int) -> None:
        self._program, self._row, self._size = program, row, size
        self._side = -1.0 if program.evaluate(np.zeros((size, 1)))[row, 0] <= 0 else 1.0

    def _margins(self, z: Array) -> Array:
        """NaN counts as failure, so that it is sought out too."""
        margins: Array = np.fmax(self._side * self._program.evaluate(z)[self._row], -np.inf)
        return margins

    def likely(self) -> tuple[Array, Array]:
        """Points at the edge of the likeliest failure, and failed ones from all around."""
        random = np.random.default_rng(self._row)
        shape = (self._size, _POPULATION)
        z = random.standard_normal(shape)
        wide = np.clip(np.hstack([2 * z, -3.5 * z]), -_REACH, _REACH)
        margins = self._margins(z)
        for _ in range(_ROUNDS):
            if np.count_nonzero(margins <= 0) * _ELITE >= _POPULATION:
                break
            best = z[:, np.argsort(margins, kind="stable")[: _POPULATION // _ELITE]]
            z = 0.9 * np.repeat(best, _ELITE, axis=1) + 0.55 * random.standard_normal(shape)
            margins = self._margins(z := np.clip(z, -_REACH, _REACH))
        failed = [own[:, :_RAYS] for own in (z[:, margins <= 0], wide[:, self._margins(wide) <= 0])]
        return z[:, _picks(margins)], np.hstack(failed)

    def crossings(self, ends: Array) -> Array:
        """Points on both sides of the limit state, on the ways from the median point through `ends`."""
        low, step, found = np.zeros(ends.shape[1]), 1.5, [ends[:, :0]]
        for _ in range(2):
            if not ends.size:
                break
            step /= _STEPS_ON_A_RAY
            along = low[:, None] + step * np.arange(1, _STEPS_ON_A_RAY + 1)
            z = np.clip(ends[:, :, None] * along, -_REACH, _REACH).reshape(self._size, -1)
            failed = (self._margins(z) <= 0).reshape(along.shape)
            hit = failed.any(axis=1)
            ends, low = ends[:, hit], (low + step * failed.argmax(axis=1))[hit]
            found += [ends * low, ends * (low + step)]
        return np.clip(np.hstack(found), -_REACH, _REACH)


class TraceGuard:
    """Serves one run."""

    def __init__(self, model: Model, on_nan: str) -> None:
        self._model, self._on_nan = model, on_nan
        self._is_needed = any(function.box is None for function in model.outline.functions)
        self._samples = count()
        # From the latest search: the variables, the functions' uses, and each margin's failed points.
        self._variables: dict[str, Node] = {}
        self._uses: list[Use] = []
        self._points = np.empty((0, 0))
        self._failed: dict[tuple[int, int], Array] = {}

    def search(self, problem: Description) -> None:
        """Compare around the limit state of the system and of its modes, before any work is spent.

        A further variant of the problem is looked at in the directions in which the last one failed.
        """
        if not self._is_needed:
            return
        names = self._model.names
        model = Model(problem, caller := _NoCalls(self._on_nan, len(names)))
        model.functions = self._model.functions.without_calls(caller.box_output)
        outcome = model.outcome(model.correlate({n: Score(column(k)) for k, n in enumerate(names)}))
        self._uses = model.functions.uses
        self._variables = {n: x for n in names if isinstance(x := outcome.values.get(n), Node)}
        if not self._uses:
            return
        margins = _spread(list(dict.fromkeys(outcome.events.values())), _MOST_MARGINS)
        program, points = Program.keeping(margins), list[Array]()
        for row in range(len(margins)):
            search, key = _Search(program, row, caller.size), (row, caller.size)
            points.append(
                search.crossings(self._failed.get(key, np.empty((caller.size, 0)))[:, ::3])
            )
            if not points[-1].size:
                near, self._failed[key] = search.likely()
                points += [near, search.crossings(self._failed[key])]
        self._points = np.hstack(points)
        compare(self._uses, self._points, strict=self._on_nan != "raise")

    def sample(
        self,
        guards: Sequence[tuple[Value, Mapping[str, Value]]],
        events: Iterable[Value],
        points: Points,
        units: Iterable[Unit],
        draws: int,
    ) -> None:
        """Compare at the failed and nearly failed ones among the first of a sample's own points."""
        number = next(self._samples)
        if not self._model.functions.uses or (number > _FIRST_SAMPLES and number % _FIRST_SAMPLES):
            return
        margins = _spread(
            list(dict.fromkeys([*(raw for raw, _ in guards), *events])), _MOST_MARGINS
        )
        nodes = walk([*margins, *(x for _, variables in guards for x in variables.values())])
        inputs = {node for node in nodes if node.op == "input"}
        if not inputs or calls_out(nodes):
            return
        uses = [use for use in self._model.functions.uses if use.reads_only(inputs)]
        size = max(node.payload for node in inputs) + 1
        program = Program.keeping([*margins, *map(column, range(size))])
        left, found = max(draws // _SHARE, CHUNK), list[Array]()
        for *place, length in units if uses else ():
            unit = (place[0], place[1], place[2], min(length, _MOST_VALUES // size + 1))
            kept = program.tape.run(points.core(), [unit], True, 1)[1]
            found.append(_picked(kept, len(margins)))
            if (left := left - length) <= 0:
                break
        if found:
            compare(uses, _picked(np.hstack(found), len(margins))[len(margins) :], strict=True)

    def given(self, inputs: Collection[Node], columns: Sequence[Array], margins: Array) -> None:
        """Compare at some of the points that a user has given: the extreme ones, and the failed."""
        uses = [use for use in self._model.functions.uses if use.reads_only(inputs)]
        if uses and margins.size:
            picks = {k for row in margins[:_MOST_MARGINS] for k in _picks(row)}
            picks.update(int(k) for own in columns for k in (own.argmin(), own.argmax()))
            compare(uses, np.array([own[sorted(picks)] for own in columns]), strict=True)

    def after_nan(self, point: Mapping[str, float]) -> None:
        """The run is ending for a NaN, which the functions themselves may never give."""
        self.at(point)
        # A method that draws only some of the variables tells only those.
        if not point.keys() >= self._variables.keys() and not self._model.outline.black_boxes:
            compare(self._uses, self._points, strict=True)

    def at(self, point: Mapping[str, float] | None) -> None:
        """Compare at one point that the run reports, such as a design point."""
        if not point or not self._uses:
            return
        given: dict[Node, Value] = {x: point[n] for n, x in self._variables.items() if n in point}
        values = iter(substitute([x for use in self._uses for x in use.nodes], given))
        for use in self._uses:
            own = [next(values) for _ in use.nodes]
            if not any(isinstance(value, Node) for value in own):
                use.confirm(np.array(own, dtype=float)[:, None], strict=True)
