"""Cases as columns, so that a million of them need no Python object each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ..checks import Array

T = TypeVar("T")
_PLAIN = {float, int, np.float64, np.float32, np.int64, np.int32}


class OnDemand(Sequence[T]):
    """It stands for a tuple, and makes each item when that is asked for."""

    def __init__(self, count: int, make: Callable[[int], T]) -> None:
        self._positions, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._positions)

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[T, ...]: ...
    def __getitem__(self, index: int | slice) -> T | tuple[T, ...]:
        found = self._positions[index]
        return tuple(map(self._make, found)) if isinstance(found, range) else self._make(found)

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._positions)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, tuple | OnDemand) and len(other) == len(self)
        return is_alike and all(a == b for a, b in zip(self, other, strict=True))  # type: ignore[call-overload]

    def __hash__(self) -> int:
        return hash(self[:])

    def __add__(self, other: Sequence[T]) -> tuple[T, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[T]) -> tuple[T, ...]:
        return (*other, *self)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (self[:],)


class InColumns(OnDemand[dict[str, Any]]):
    def __init__(self, columns: Mapping[str, Sequence[Any] | Array], count: int) -> None:
        super().__init__(count, lambda k: {name: own[k] for name, own in columns.items()})
        self.columns = columns


def keys_of(cases: Sequence[Mapping[str, Any]]) -> list[str]:
    if isinstance(cases, InColumns):
        return list(cases.columns)
    return list(dict.fromkeys(key for own in dict.fromkeys(map(tuple, cases)) for key in own))


class Block(NamedTuple):
    """Cases that put finite numbers into the same keys. `numbers` has a column for each."""

    positions: NDArray[np.intp]
    keys: list[str]
    numbers: Array

    def only(self, kept: NDArray[np.bool_]) -> Block:
        return self if kept.all() else Block(self.positions[kept], self.keys, self.numbers[:, kept])


def blocks_of(cases: Sequence[Mapping[str, Any]]) -> Iterator[Block]:
    if isinstance(cases, InColumns):
        yield from _block(np.arange(len(cases)), cases.columns)
        return
    groups: dict[tuple[str, ...], list[int]] = {}
    for position, keys in enumerate(map(tuple, cases)):
        groups.setdefault(keys, []).append(position)
    for keys, positions in groups.items():
        columns = {key: [cases[k][key] for k in positions] for key in keys}
        yield from _block(np.array(positions), columns)


def _block(positions: NDArray[np.intp], columns: Mapping[str, Any]) -> Iterator[Block]:
    keys = sorted(columns, key=str)
    numbers = np.array([_numbers(columns[key]) for key in keys]).reshape(len(keys), len(positions))
    plain = np.isfinite(numbers).all(axis=0)
    if keys and plain.any():
        yield Block(positions, keys, numbers).only(plain)


def _numbers(cells: Any) -> Array:
    """NaN for whatever is no plain number."""
    if isinstance(cells, np.ndarray):
        return cells.astype(float, copy=False)
    if set(map(type, cells)) <= _PLAIN - {int}:
        return np.array(cells, dtype=float)
    return np.array([x if type(x) in _PLAIN and abs(x) < 1e300 else math.nan for x in cells], float)
