"""Costly models: called only where a method needs them, in parallel and through a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..checks import Array
from ..errors import ProblemError, shown
from .functions import UserFunction

if TYPE_CHECKING:
    from ..engine.run import Run


@dataclass(frozen=True)
class BlackBox:
    """A model that is costly or has side effects, as a limit state or as a definition.

    It is never traced or probed, and is called only on the points that the method needs.
    The function's argument names pick variables, constants and definitions. It gets one float for
    each, or with `vectorized=True` one array for each that varies.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    vectorized: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ProblemError(f"BlackBox needs a function, got {shown(self.function)}")
        checks.flag("vectorized", self.vectorized)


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


class BlackBoxCalls:
    """The callback of one BlackBox in one run. `calls` counts the points that it was given."""

    def __init__(self, model: UserFunction, vectorized: bool, run: Run) -> None:
        self.model = model
        self.vectorized = vectorized
        self.backend = "vectorized" if vectorized else "scalar"
        self.run = run
        self.calls = 0

    def __call__(self, columns: list[Array], count: int) -> Array:
        run = self.run
        points = np.array(columns).reshape(len(columns), count).T
        values = np.full(count, math.nan)
        # Only a NaN that stops the run is left out of the checkpoint: it is tried again on resuming.
        strict = self.model.is_margin and run.on_nan == "raise"
        keys, missing = [], list(range(count))
        if run.checkpoint is not None:
            # The position is in the key, so that a model with noise of its own keeps every draw.
            name = repr(self.model)
            keys = [
                run.checkpoint.key(name, str(self.calls + k), points[k].tobytes()) for k in missing
            ]
            stored = [run.checkpoint.get(key) for key in keys]
            missing = [k for k, text in enumerate(stored) if text is None]
            values = np.array([math.nan if text is None else float(text) for text in stored])
            run.progress.advance(count - len(missing))
        for part, found in self._results(points, missing):
            values[part] = found
            bad = [k for k in part if math.isnan(values[k])] if strict else []
            if run.checkpoint is not None:
                run.checkpoint.put((keys[k], repr(float(values[k]))) for k in part if k not in bad)
            if bad:
                raise self.model.failure("gave NaN", points[bad[0]].tolist())
            run.progress.advance(len(part))
        self.calls += count
        return values

    def _results(
        self, points: Array, missing: list[int]
    ) -> Iterator[tuple[list[int], list[float]]]:
        workers = self.run.model_workers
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
