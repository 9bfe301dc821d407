"""Calls to a BlackBox: in parallel, and through a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..errors import ProblemError
from ..formulas.functions import UserFunction
from .progress import Progress

if TYPE_CHECKING:
    from .checkpoint import Checkpoint
    from .workers import Workers


def _evaluate(model: UserFunction, vectorized: bool, points: Array) -> list[float]:
    """The model at points given one to a row. This is what a worker runs."""
    if not vectorized:
        return [model.at(point) for point in points.tolist()]
    try:
        return list(model.numbers(model.raw(list(points.T.copy())), len(points)).tolist())
    except ProblemError:
        raise
    except Exception as error:
        what = f"failed with {type(error).__name__}: {error}, on {len(points)} points starting"
        raise model.failure(what, points[0].tolist()) from error


@dataclass(eq=False, repr=False)
class BlackBoxCalls:
    """The callback of one BlackBox in one run. `calls` counts the points that it was given."""

    model: UserFunction
    vectorized: bool
    on_nan: str
    progress: Progress
    workers: Workers | None
    checkpoint: Checkpoint | None
    calls: int = 0

    def __post_init__(self) -> None:
        self.backend = "vectorized" if self.vectorized else "scalar"

    def __call__(self, columns: list[Array], count: int) -> Array:
        points = np.array(columns).reshape(len(columns), count).T
        values = np.full(count, math.nan)
        # Only a NaN that stops the run is left out of the checkpoint: it is tried again on resuming.
        strict = self.model.is_margin and self.on_nan == "raise"
        keys, missing = [], list(range(count))
        if self.checkpoint is not None:
            # The position is in the key, so that a model with noise of its own keeps every draw.
            name = repr(self.model)
            keys = [
                self.checkpoint.key(name, str(self.calls + k), points[k].tobytes()) for k in missing
            ]
            stored = [self.checkpoint.get(key) for key in keys]
            missing = [k for k, text in enumerate(stored) if text is None]
            values = np.array([math.nan if text is None else float(text) for text in stored])
            self.progress.advance(count - len(missing))
        for part, found in self._results(points, missing):
            values[part] = found
            bad = [k for k in part if math.isnan(values[k])] if strict else []
            if self.checkpoint is not None:
                self.checkpoint.put((keys[k], repr(float(values[k]))) for k in part if k not in bad)
            if bad:
                raise self.model.failure("gave NaN", points[bad[0]].tolist())
            self.progress.advance(len(part))
        self.calls += count
        return values

    def _results(
        self, points: Array, missing: list[int]
    ) -> Iterator[tuple[list[int], list[float]]]:
        workers = self.workers
        size = 1
        if self.vectorized:
            size = max(1, math.ceil(len(missing) / (workers.capacity if workers else 1)))
        parts = [missing[start : start + size] for start in range(0, len(missing), size)]
        if workers is None:
            for part in parts:
                yield part, _evaluate(self.model, self.vectorized, points[part])
        else:
            tasks = ((k, points[part]) for k, part in enumerate(parts))
            for k, found in workers.map(_evaluate, (self.model, self.vectorized), tasks):
                yield parts[k], found
