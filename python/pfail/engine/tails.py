"""What a sample is likely to miss in the far tails of single variables.

A sample of n points seldom goes beyond the probability 1 / n in a tail. An estimator that averages
small probabilities can then report a small error while a rare draw, such as an accidental load,
holds most of the answer. So each variable is moved out along both tails, with the rest at their medians.
"""

from __future__ import annotations

import numpy as np

from ..checks import Array
from ..graph.nodes import Value
from ..graph.program import Program
from .means import Mean

_LEVELS = 10.0 ** -np.arange(1, 15.5, 0.5)
_WIDTHS = _LEVELS - np.append(_LEVELS[1:], 0.0)
_MOST_COLUMNS = 200


class Tails:
    """Of a probability of failure that is a function of `columns` uniforms."""

    def __init__(self, probability: Value, columns: int) -> None:
        # By column, side and level. A user's function is never called for this.
        self._values: Array = np.zeros((columns, 2, len(_LEVELS)))
        program = Program.keeping([probability])
        if columns <= _MOST_COLUMNS and all(c.backend == "compiled" for c in program.callbacks):
            points = np.full((columns, *self._values.shape), 0.5)
            points[range(columns), range(columns)] = _LEVELS, 1 - _LEVELS
            found = program.evaluate(points.reshape(columns, -1))
            self._values = np.nan_to_num(found).reshape(self._values.shape)

    def missed(self, mean: Mean, draws: int | Array) -> float:
        """What lies beyond this many draws (of each column), if the error does not allow for it."""
        beyond = np.reshape(draws, (-1, 1, 1)) * _LEVELS <= 1
        total = float((np.maximum(self._values - mean.value, 0) * _WIDTHS * beyond).sum())
        return total if mean.value > 0 and mean.misses(total) else 0.0
