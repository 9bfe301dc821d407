"""Calls to a BlackBox: in parallel, through a checkpoint, and once for all its outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import Array
from ..errors import ModelError, ProblemError, listed, shown
from ..formulas.blackbox import CutShort
from ..formulas.functions import UserFunction
from .progress import Progress
from .thread_watch import ThreadWatch, watched

if TYPE_CHECKING:
    from .run_store.model_runs import ModelRuns
    from .stored_calls import StoredCalls
    from .workers import Workers

# Blocks of values that wait for their other outputs to be read. A lifetime may have one for each time.
_MOST_WAITING_VALUES = 2**24


@dataclass(frozen=True)
class BoxFunction:
    """What a worker needs to call a BlackBox. `wanted` are the positions of the outputs in use,
    with whether each is a margin. The `spare` ones follow them in each row, to be stored."""

    model: UserFunction
    vectorized: bool
    outputs: Sequence[str] | None
    wanted: Mapping[int, bool]
    spare: Sequence[int] = ()

    def __call__(self, points: Array) -> list[list[float]]:
        """A row of the wanted outputs for each point, which is a row too."""
        model = self.model
        if not self.vectorized:
            return [self._at(point) for point in points.tolist()]
        try:
            parts = self._parts(model.raw(list(points.T.copy())), points[0].tolist())
            columns = [model.numbers(part, len(points), margin) for part, margin in parts]
        except (ProblemError, ModelError):
            raise
        except Exception as error:
            what = f"failed with {type(error).__name__}: {error}, on {len(points)} points starting"
            raise model.failure(what, points[0].tolist()) from error
        return list(np.array(columns).T.tolist())

    def _at(self, point: list[float]) -> list[float]:
        returned = self.model.returned(point)
        parts = self._parts(returned, point)
        row = [self.model.number(part, point, margin) for part, margin in parts]
        return CutShort(row) if isinstance(returned, CutShort) else row

    def _parts(self, returned: Any, point: list[float]) -> list[tuple[object, bool]]:
        names = self.outputs
        several = isinstance(returned, tuple | list) or np.ndim(returned) > self.vectorized
        if names is None or (len(names) == 1 and not several and not hasattr(returned, "keys")):
            return [(returned, self.wanted[0])]
        if hasattr(returned, "keys") and all(name in returned for name in names):
            returned = [returned[name] for name in names]
        elif hasattr(returned, "_fields") and set(names) <= set(returned._fields):
            returned = [getattr(returned, name) for name in names]
        elif isinstance(returned, float) and math.isnan(returned) and not self.vectorized:
            # One NaN stands for a run that gave nothing.
            returned = [returned] * len(names)
        elif hasattr(returned, "keys") or not several or len(returned) != len(names):
            what = f"returned {shown(returned)}, not one value for each of {listed(names)},"
            raise self.model.failure(what, point)
        every = {**self.wanted, **dict.fromkeys(self.spare, False)}
        return [(returned[position], margin) for position, margin in every.items()]


@dataclass(eq=False, repr=False)
class BlackBoxCalls:
    """One BlackBox in one run. `calls` counts the points that it was given, and `reused` those of
    them that were among its stored runs.

    `check` sees each batch first, as a column for each input."""

    function: BoxFunction
    on_nan: str
    progress: Progress
    workers: Workers | None
    stored: StoredCalls | None
    check: Callable[[Mapping[str, Array]], None] | None
    watch: ThreadWatch | None
    runs: ModelRuns | None = None
    calls: int = 0
    reused: int = 0

    def __post_init__(self) -> None:
        self._waiting: dict[bytes, tuple[Array, set[int]]] = {}
        # Where runs can be lost: the points and the values of each batch.
        self.log: list[tuple[Array, Array]] = []

    def output(self, index: int, columns: list[Array], count: int) -> Array:
        """One of the wanted outputs. The others are kept until they are asked for at the same points."""
        points = np.array(columns).reshape(len(columns), count).T
        key, width = count.to_bytes(4) + points.tobytes(), len(self.function.wanted)
        if key not in self._waiting or index not in self._waiting[key][1]:
            self._waiting[key] = self._values(points), set(range(width))
        values, unread = self._waiting[key]
        unread.remove(index)
        if not unread:
            del self._waiting[key]
        elif len(self._waiting) * (points.size + values.size) > _MOST_WAITING_VALUES:
            del self._waiting[next(iter(self._waiting))]
        return np.ascontiguousarray(values[:, index])

    def _values(self, points: Array) -> Array:
        function, stored, runs, first = self.function, self.stored, self.runs, self.calls
        values = np.full((len(points), len(function.wanted)), math.nan)
        if self.check:
            self.check(dict(zip(function.model.names, points.T, strict=True)))
        known = stored.find(first, points) if stored else {}
        for k, row in known.items():
            values[k] = row
        sound = next((k for k in known if not np.isnan(values[k]).all()), None)
        if stored and sound is not None and stored.wants_recheck():
            stored.compare(points[sound], values[sound], np.array(self.repeated(points[sound])))
        if runs:
            kept = runs.find(function.model, points)
            runs.add(function.model, [(points[k], known[k]) for k in known if k not in kept])
            for k, row in kept.items():
                values[k] = known[k] = row
            self.reused += len(known)
        self.progress.advance(len(known))
        margins = np.array(list(function.wanted.values())) & (self.on_nan == "raise")
        missing, crowded = [k for k in range(len(points)) if k not in known], []
        if runs:
            runs.before_calls(function.model, points[missing])
        for part, found, had_company in self._results(points, missing):
            values[part] = [row[: len(margins)] for row in found]
            stops = (np.isnan(values[part]) & margins).any(axis=1).tolist()
            if stored and not isinstance(found[0], CutShort):
                stored.add((first + k, points[k], values[k]) for k in part)
            if runs and not isinstance(found[0], CutShort):
                runs.add(function.model, list(zip(points[part], found, strict=True)))
            if had_company:
                crowded.append(part)
            if any(stops):
                raise function.model.failure("gave NaN", points[part[stops.index(True)]].tolist())
            self.progress.advance(len(part))
        self.calls += len(points)
        if self.on_nan == "lost":
            self.log.append((points.copy(), values))
        if self.watch and crowded:

            def alone(some: Array) -> list[list[float]]:
                return [row[: len(margins)] for row in self._alone(some)]

            self.watch.compare(function.model, points, values, crowded, alone)
            for store in (stored, runs) if self.watch.doubt else ():
                if store:
                    store.note_disturbed()
        return values

    def repeated(self, point: Array) -> list[float]:
        """One call that is neither counted nor stored."""
        ((_, found, _),) = self._results(point[None], [0])
        return found[0][: len(self.function.wanted)]

    def _alone(self, points: Array) -> list[list[float]]:
        """One call, while no other is under way."""
        if self.workers is None or self.workers.is_local:
            return self.function(points)
        ((_, found),) = self.workers.map(self.function, (), [(None, points)])
        return list(found)

    def _results(
        self, points: Array, missing: list[int]
    ) -> Iterator[tuple[list[int], list[list[float]], bool]]:
        """Rows of `points`, their outputs, and whether another call ran beside them in one process."""
        workers, size = self.workers, 1
        if self.function.vectorized:
            size = max(1, math.ceil(len(missing) / (workers.capacity if workers else 1)))
        parts = [missing[start : start + size] for start in range(0, len(missing), size)]
        if workers is None or (self.watch and self.watch.doubt):
            for part in parts:
                yield part, self._alone(points[part]), False
        else:
            tasks = ((k, points[part]) for k, part in enumerate(parts))
            for k, (found, had_company) in workers.map(watched, (self.function,), tasks):
                yield parts[k], found, had_company


class OutputCalls:
    """The callback of one output of a BlackBox."""

    def __init__(self, calls: BlackBoxCalls, index: int) -> None:
        self._calls, self._index, self.model = calls, index, calls.function.model
        self.backend = "vectorized" if calls.function.vectorized else "scalar"

    def __call__(self, columns: list[Array], count: int) -> Array:
        return self._calls.output(self._index, columns, count)
