"""The two samples of a separable analysis: existing data, or values drawn on demand."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from ... import _core
from ...checks import Array
from ...engine.design import CHUNK, Points, Unit, plain_units
from ...engine.run import Run
from ...engine.sampler import nan_error
from ...engine.screening import screen, screen_cells
from ...graph.nodes import Value, apply
from ...graph.program import Program

_BATCH = 128 * CHUNK


class Data:
    def __init__(self, values: Array, threads: int) -> None:
        self.values, self.threads = values, threads

    def fetch(self, start: int, stop: int) -> Array:
        return self.values[None, start:stop].copy()

    def feed(self, ranking: _core.Ranking, count: int, sign: float, largest: float) -> None:
        for start in range(0, count, _BATCH):
            ranking.add(self.values[start : min(start + _BATCH, count)], self.threads)


class Side:
    """Values that depend on the `variables` of one side only. `raw` is NaN where they are undefined."""

    def __init__(
        self, run: Run, values: Sequence[Value], variables: dict[str, Value], raw: Value
    ) -> None:
        self.run, self.variables = run, variables
        kind = "check" if run.on_nan == "raise" else "count"
        self.program = Program([(kind, raw), *(("keep", value) for value in values)])
        self._raw, self._values = raw, values
        self._plain = Points(run.key("points"), len(run.model.names))
        self.points = self._plain.core()
        # What a BlackBox gave is kept for when the sample grows.
        self.is_metered = run.evaluator.is_metered(self.program)
        self._kept = np.empty((len(values), 0))
        self._seen = 0

    @contextmanager
    def _drawing(self, start: int, stop: int) -> Iterator[tuple[list[Unit], list[float]]]:
        """Yield the units to run, and a list to fill with their NaN counts."""
        units, nans = list(plain_units(start, stop)), list[float]()
        try:
            yield units, nans
        except _core.NotANumber as fault:
            raise nan_error(self.point(units[fault.args[0]][2] + fault.args[1])) from None
        self.run.nans += int(
            sum(k for unit, k in zip(units, nans, strict=True) if unit[2] >= self._seen)
        )
        self._seen = max(self._seen, stop)
        self.run.evaluator.advance(stop - start)

    def _draw(self, start: int, stop: int) -> Array:
        with self._drawing(start, stop) as (units, nans):
            tallies, kept = self.program.tape.run(
                self.points, units, True, self.run.evaluator.threads_for(self.program)
            )
            nans += tallies[:, 1].tolist()
        return kept

    def fetch(self, start: int, stop: int) -> Array:
        """A new array of these points, one row for each value."""
        if not self.is_metered:
            return self._draw(start, stop)
        if stop > self._kept.shape[1]:
            self._kept = np.hstack([self._kept, self._draw(self._kept.shape[1], stop)])
        return self._kept[:, start:stop].copy()

    def feed(self, ranking: _core.Ranking, count: int, sign: float, largest: float) -> None:
        """Stream the first value. Where it exceeds `largest` after `sign`, it fails with none."""
        if self.is_metered:
            ranking.add(self.fetch(0, count)[0], self.run.evaluator.threads)
            return
        clear = Program(
            [("count", apply("abs", self._raw) + 1.0), ("count", self._values[0] * sign - largest)]
        )
        screened = screen(clear, screen_cells(clear, self._plain, count))
        step = CHUNK * max(2, min(128, int(4000 / self.program.cost)))
        for start in range(0, count, step):
            with self._drawing(start, min(start + step, count)) as (units, nans):
                threads = self.run.evaluator.threads_for(self.program)
                nans += ranking.add_drawn(self.program.tape, screened, self.points, units, threads)

    def point(self, index: int) -> dict[str, float]:
        units = [(0, 0, index // 8 * 8, index % 8 + 1)]
        kept = Program.keeping(self.variables.values()).tape.run(self.points, units, True, 1)[1]
        return dict(zip(self.variables, kept[:, -1].tolist(), strict=True))


Sample: TypeAlias = Data | Side
