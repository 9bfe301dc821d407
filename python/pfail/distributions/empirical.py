"""The distribution of a set of measurements."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import Array
from ..errors import ProblemError
from ..graph.nodes import Node, Value
from . import tables
from .base import Distribution
from .levels import Level
from .library import Elementwise


class Empirical(Distribution):
    """Draws each value of `data` with equal probability.

    It never draws beyond the smallest and the largest value, so it says nothing about the tails.
    """

    _discrete = True

    def __init__(self, data: ArrayLike) -> None:
        self._data = np.sort(checks.numbers("data", data))

    def _atoms(self) -> tuple[Array, Array]:
        values, counts = np.unique(self._data, return_counts=True)
        return values, counts / len(self._data)

    @cached_property
    def _table(self) -> tables.Table:
        return tables.steps(*self._atoms(), (float(self._data[0]), float(self._data[-1])))

    def _quantile(self, level: Level) -> Value:
        return self._table.at(level.z())

    def _share(self, x: Array, which: str) -> Array:
        data = self._data
        upto = np.searchsorted(data, x, "right")
        if which == "at":
            return np.log((upto - np.searchsorted(data, x, "left")) / len(data))
        return np.where(
            np.isnan(x), x, (upto if which == "below" else len(data) - upto) / len(data)
        )

    def _tails(self, x: Value) -> tuple[Value, Value]:
        return Elementwise(self._share, "below").of(x), Elementwise(self._share, "above").of(x)

    def _log_density(self, x: Value) -> Value:
        return Elementwise(self._share, "at").of(x)

    def _exact_quantile(self, p: Array, q: Array) -> Array:
        size = len(self._data)
        # A level such as 0.8 of five values lies on a step, whatever its rounding.
        rank = np.ceil(np.nan_to_num(np.clip(p, 0, 1)) * size * (1 - 1e-15)).astype(int)
        return np.where((p >= 0) & (q >= 0), self._data[np.clip(rank - 1, 0, size - 1)], np.nan)

    def _inverse(self, level: Callable[[Node], Level], at: ArrayLike) -> Any:
        exact = Elementwise(self._exact_quantile)
        return self._evaluate(lambda p: exact.of(level(p).p(), level(p).q()), at)

    def _moments(self) -> tuple[float, float]:
        return float(self._data.mean()), float(self._data.std())

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        raise ProblemError("an empirical distribution has no parameters to change")

    def _identity(self) -> str:
        return f"Empirical({hashlib.blake2b(self._data.tobytes()).hexdigest()})"

    def __repr__(self) -> str:
        return f"Empirical(<{len(self._data)} values from {self._data[0]:g} to {self._data[-1]:g}>)"
