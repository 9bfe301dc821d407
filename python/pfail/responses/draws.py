"""Values of a quantity in independent replicates, and those with one group of variables drawn again."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .. import limits
from ..checks import Array
from ..distributions.levels import Drawn
from ..engine.design import Design, Points
from ..engine.run import Run
from ..engine.sampler import nan_error
from ..errors import ModelError
from ..graph.arrays import Vector, elements
from ..graph.nodes import Value, column
from ..graph.program import Program

REPLICATES = 16
# Sobol's sequence has no more columns.
_MOST_COLUMNS = 21_201
_SHOWN = 12


class Draws:
    """With `groups`, each draw is a pair of points A and B. The rows of a replicate are the quantity at A and
    at B, and then for each group at A with that group from B, and at B with that group from A."""

    def __init__(self, run: Run, groups: Sequence[Sequence[str]]) -> None:
        self._run, self._groups, model = run, groups, run.model
        self._is_updated = run.problem.is_conditioned
        self._sides = [self._variables(side) for side in range(2 if groups else 1)]
        mixed = [
            {**own, **{name: other[name] for name in group}}
            for group in groups
            for own, other in (self._sides, self._sides[::-1])
        ]
        wanted = model.outline.behind_modes
        margins = (model.margins(model.values({}, own, wanted)) for own in (*self._sides, *mixed))
        values = [value for own in margins for value in own.values()]
        self._program = Program.keeping(values)
        self.rows, self.cost = len(values), run.evaluator.cost(self._program.cost)

    def _variables(self, side: int) -> dict[str, Any]:
        model, sizes = self._run.model, self._run.problem.sizes
        if self._is_updated:
            count = sum(size or 1 for size in sizes.values())
            each = map(column, range(side * count, (side + 1) * count))
            return {
                n: Vector([*islice(each, size)]) if size else next(each)
                for n, size in sizes.items()
            }
        # The first columns of Sobol's sequence are the most even, so the two sides take turns.
        step = 2 if self._groups else 1
        levels = {name: Drawn(column(step * k + side)) for k, name in enumerate(model.names)}
        values = model.values(model.correlate(levels), {}, model.outline.upstream(sizes))
        return {name: values[name] for name in sizes}

    def replicates(self, size: int) -> Iterator[Array]:
        run, program = self._run, self._program
        threads, columns = (
            run.evaluator.threads_for(program),
            len(self._sides) * len(run.model.names),
        )
        if not self._is_updated:
            design = Design("sobol" if columns <= _MOST_COLUMNS else "lhs")
            points = Points(run.key("response"), columns, design.kind, size + 1).core()

        def values(number: int, own: Program) -> Array:
            if self._is_updated:
                return own.evaluate(self._updated(size, number), threads)
            return own.tape.run(points, [*design.units(number, iter([size]))], True, threads)[1]

        for number in range(REPLICATES):
            rows = values(number, program)
            if not np.isfinite(rows.sum()) and not np.isfinite(rows).all():
                raise self._undefined(rows, partial(values, number))
            run.evaluator.advance(size * self.rows)
            yield rows

    def _updated(self, size: int, number: int) -> Array:
        """The updating is worked out anew for each draw, so one serves all replicates if they fit."""
        count = len(self._sides) * size
        width = sum(own or 1 for own in self._run.problem.sizes.values())
        share = REPLICATES if REPLICATES * count * width <= limits.STORED_VALUES / 10 else 1
        if not number % share:
            seed = int(self._run.generator("updated", number).integers(2**62))
            drawn = self._run.given.sample(share * count, seed=seed)
            self._drawn = np.vstack([own.T for own in drawn.values()])
        own = self._drawn[:, number % share * count :][:, :count]
        return np.vstack(np.split(own, len(self._sides), axis=1))

    def _undefined(self, rows: Array, run_of: Callable[[Program], Array]) -> ModelError:
        row, at = np.argwhere(~np.isfinite(rows))[0]
        own: Mapping[str, Value] = self._sides[row % 2]
        if row > 1:
            own = {
                **own,
                **{name: self._sides[1 - row % 2][name] for name in self._groups[row // 2 - 1]},
            }
        single = {name: x for name, x in own.items() if not isinstance(x, Vector)}
        found = run_of(Program.keeping([*elements(single.values()), 0.0]))[:, at].tolist()
        error = nan_error(dict(zip(single, found, strict=False)))
        where = ", ".join(
            f"{name} = {x:.6g}" for name, x in [*zip(single, found, strict=False)][:_SHOWN]
        )
        error.args = (
            f"the response is {rows[row, at]} at {where or 'a point'}, so it has no distribution",
        )
        return error


def index_sums(rows: Array, centre: float) -> Array:
    """Of one replicate: the variance, then each group's first-order part of it (Saltelli and others, 2010),
    then its total part (Jansen, 1999). Both are made of differences, and so have small errors where the
    group matters little. This overwrites the mixed rows."""
    both = rows[:2] - centre
    moves = rows[2:].reshape(-1, 2, rows.shape[1])
    moves -= rows[:2]
    first = np.einsum("gsp,sp->g", moves, both[::-1])
    total = np.einsum("gsp,gsp->g", moves, moves) / 2
    return np.asarray(np.concatenate([[np.square(both).sum()], first, total]) / both.size)
