"""The calls of one BlackBox in a checkpoint.

A call is found by its position in the run and by its point. The position is part of the key, so that
a model with noise of its own keeps every draw. Another processor rounds a point differently in its
last digits, so the points stored at a position are also compared with a tolerance.
"""

from __future__ import annotations

import json
from collections.abc import Iterable

import numpy as np

from ..checks import Array
from ..errors import describe_point
from ..formulas.functions import UserFunction
from .checkpoint import Checkpoint

# Two points are the same within these shares of an input's value and of its range in the batch.
_OF_VALUE, _OF_RANGE = 1e-12, 1e-9
# A repeated call may differ by this share: a solver's last printed digit can change with the machine.
_ROUNDING = 2e-6


class StoredCalls:
    def __init__(self, checkpoint: Checkpoint, model: UserFunction, recheck: bool) -> None:
        self._checkpoint, self._model, self._recheck = checkpoint, model, recheck
        self._name = repr(model)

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
                found[k] = json.loads(text)[1]
            elif not checkpoint.resumed:
                continue
            elif text := checkpoint.get(exact):
                # The first release stored a bare value under the point's exact bits.
                found[k] = [float(text)]
            else:
                for other, values in map(json.loads, checkpoint.starting_with(place)):
                    if len(other) == len(point) and np.allclose(other, point, _OF_VALUE, slack):
                        found[k] = values
        return found

    def add(self, calls: Iterable[tuple[int, Array, Array]]) -> None:
        """Store (position, point, outputs)."""
        self._checkpoint.note_new_call()
        self._checkpoint.put(
            (b"".join(self._keys(position, point)), json.dumps([point.tolist(), values.tolist()]))
            for position, point, values in calls
        )

    def wants_recheck(self) -> bool:
        """True once for each BlackBox in a checkpoint that held work when it was opened."""
        checkpoint, label = self._checkpoint, self._model.label
        if not self._recheck or not checkpoint.resumed or label in checkpoint.rechecked:
            return False
        checkpoint.rechecked.add(label)
        return True

    def compare(self, point: Array, stored: Array, now: Array) -> None:
        if not np.allclose(now, stored, _ROUNDING, 0.0, equal_nan=True):
            before, after = (", ".join(f"{x:.8g}" for x in values) for values in (stored, now))
            where = describe_point(dict(zip(self._model.names, point.tolist(), strict=True)))
            self._checkpoint.doubts.append(
                f"The model has changed since the checkpoint {self._checkpoint.path} was written: "
                f"{self._model.label} gave {before} then and gives {after} now, at {where}. This result "
                "uses the stored values. Use a new checkpoint, or recheck=False if the model is noisy."
            )
