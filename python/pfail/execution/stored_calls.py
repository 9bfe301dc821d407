"""The calls of one BlackBox in a checkpoint.

A call is found by its position in the run and by its point. The position is part of the key, so that
a model with noise of its own keeps every draw. Another processor rounds a point differently in its
last digits, so the points stored at a position are also compared with a tolerance.

A call that gave NaN is stored with the effort that went into it, and is made again by a run that would
try harder. It is also stored late. A batch system signals every process, and a solver may die of that
a moment before pfail hears of it.
"""

from __future__ import annotations

import itertools
import json
import math
import time
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from .. import cancellation
from ..checks import Array
from ..errors import PfailError, describe_point
from ..formulas.functions import UserFunction

if TYPE_CHECKING:
    from .checkpoint import Checkpoint

# Two points are the same within these shares of an input's value and of its range in the batch.
_OF_VALUE, _OF_RANGE = 1e-12, 1e-9
# A repeated call may differ by this share: a solver's last printed digit can change with the machine.
ROUNDING = 2e-6
# The seconds that pfail must outlive a failed call, before the failure counts as the model's own.
_PROBATION = 10.0
# The same at the end of a run, which has to wait for them.
_LAST_PROBATION = 0.3
# After so many positions without a call, the checkpoint is taken to have no more.
_LONGEST_GAP = 500
Entry = TypeVar("Entry")


class Effort(NamedTuple):
    """What a call is given before it counts as failed."""

    timeout: float
    retries: int


ONE_TRY = Effort(math.inf, 0)


class Probation(Generic[Entry]):
    """Holds failed calls back, until it is clear that pfail was not being stopped when they failed."""

    def __init__(self, put: Callable[[list[Entry]], None], is_solver: bool) -> None:
        self._put, self._is_solver = put, is_solver
        self._times: list[float] = []
        self._entries: list[Entry] = []

    def hold(self, entries: list[Entry]) -> None:
        now = time.monotonic()
        self._times += [now] * len(entries)
        self._entries += entries
        self._release(now - _PROBATION)

    def finish(self) -> None:
        if self._is_solver and self._times:
            time.sleep(max(self._times[-1] + _LAST_PROBATION - time.monotonic(), 0))
            cancellation.current().check()
        self._release(math.inf)

    def _release(self, until: float) -> None:
        count = bisect(self._times, until)
        # A file that cannot be written still serves: these calls are then made again.
        with suppress(PfailError):
            self._put(self._entries[:count])
        del self._times[:count], self._entries[:count]


def tries_no_harder(effort: Effort | None, spent: Sequence[float]) -> bool:
    """Whether a call that failed after `spent` would fail again."""
    return effort is not None and all(now <= then for now, then in zip(effort, spent, strict=True))


class StoredCalls:
    """`effort` is None where a failed call stops the run. No stored failure is used then."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        model: UserFunction,
        recheck: bool,
        effort: Effort | None,
        is_solver: bool,
    ) -> None:
        self._checkpoint, self._model, self._recheck = checkpoint, model, recheck
        self._name, self._effort, self._is_solver = repr(model), effort, is_solver
        self._failures = Probation[tuple[bytes, str]](checkpoint.put, is_solver)
        self.is_resumed = checkpoint.resumed and not checkpoint.doubts
        doubt = checkpoint.get(checkpoint.key("disturbed", model.label))
        if doubt and doubt not in checkpoint.doubts:
            checkpoint.doubts.append(doubt)

    def _keys(self, position: int, point: Array) -> tuple[bytes, bytes]:
        """That of the position, and that of the call there."""
        key = self._checkpoint.key
        return key("call", self._name, str(position)), key(
            self._name, str(position), point.tobytes()
        )

    def find(self, first: int, points: Array) -> dict[int, list[float]]:
        """The stored outputs by row of `points`, whose first row has the position `first`."""
        checkpoint, found = self._checkpoint, {}
        with np.errstate(invalid="ignore"):
            slack = np.nan_to_num(_OF_RANGE * np.ptp(points, axis=0), posinf=0.0)
        for k, point in enumerate(points):
            place, exact = self._keys(first + k, point)
            if text := checkpoint.get(place + exact):
                entries = [json.loads(text)]
            elif not checkpoint.resumed:
                continue
            elif text := checkpoint.get(exact):
                # The first release stored a bare value under the point's exact bits.
                entries = [[point, [float(text)]]]
            else:
                entries = [
                    entry
                    for entry in map(json.loads, checkpoint.starting_with(place))
                    if len(entry[0]) == len(point)
                    and np.allclose(entry[0], point, _OF_VALUE, slack)
                ]
            for _, values, *effort in entries:
                if not any(map(math.isnan, values)) or self._would_fail_again(effort):
                    found[k] = values
        return found

    def _would_fail_again(self, spent: list[float]) -> bool:
        """Earlier releases did not store the effort. Their solvers may have been timed out or killed."""
        if not spent:
            return self._effort is not None and not self._is_solver
        return tries_no_harder(self._effort, spent)

    def every_call(self) -> Iterator[tuple[list[float], list[float]]]:
        """The points and outputs of those that gave numbers. The first release stored no points."""
        for position in itertools.count():
            texts = self._checkpoint.starting_with(self._keys(position, np.empty(0))[0])
            # A failed call may have left a gap.
            if not texts and not self._has_any(position):
                return
            entries = map(json.loads, texts)
            yield from ((x, y) for x, y, *_ in entries if not any(map(math.isnan, y)))

    def _has_any(self, first: int) -> bool:
        places = (self._keys(k, np.empty(0))[0] for k in range(first, first + _LONGEST_GAP))
        return any(map(self._checkpoint.starting_with, places))

    def add(self, calls: Iterable[tuple[int, Array, Array]]) -> None:
        """Store (position, point, outputs)."""
        entries, failures = [], []
        for position, point, values in calls:
            key, entry = b"".join(self._keys(position, point)), [point.tolist(), values.tolist()]
            if not np.isnan(values).any():
                entries.append((key, json.dumps(entry)))
            elif self._effort is not None:
                failures.append((key, json.dumps([*entry, *self._effort])))
        self._checkpoint.note_new_call()
        self._checkpoint.put(entries)
        self._failures.hold(failures)

    def finish(self) -> None:
        self._failures.finish()

    def note_disturbed(self) -> None:
        """The calls have disturbed each other, and later runs must know that too."""
        checkpoint, label = self._checkpoint, self._model.label
        doubt = (
            f"The checkpoint {checkpoint.path} holds calls of {label} that disturbed each other on "
            "threads. Use a new checkpoint, and processes in place of threads."
        )
        checkpoint.put([(checkpoint.key("disturbed", label), doubt)])

    def wants_recheck(self) -> bool:
        """True once for each BlackBox in a checkpoint that held work when it was opened."""
        checkpoint, label = self._checkpoint, self._model.label
        if not self._recheck or not checkpoint.resumed or label in checkpoint.rechecked:
            return False
        checkpoint.rechecked.add(label)
        return True

    def compare(self, point: Array, stored: Array, now: Array) -> None:
        if not np.allclose(now, stored, ROUNDING, 0.0, equal_nan=True):
            before, after = (", ".join(f"{x:.8g}" for x in values) for values in (stored, now))
            where = describe_point(dict(zip(self._model.names, point.tolist(), strict=True)))
            self._checkpoint.doubts.append(
                f"The model has changed since the checkpoint {self._checkpoint.path} was written: "
                f"{self._model.label} gave {before} then and gives {after} now, at {where}. This result "
                "uses the stored values. Use a new checkpoint, or recheck=False if the model is noisy."
            )
