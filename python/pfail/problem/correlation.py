"""Correlation as users give it: by pairs, as a square array, or as a labelled DataFrame."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..errors import ProblemError, place, shown, unknown
from ..frozen import FrozenDict

Pairs = Mapping[tuple[str, str], float]
# With more pairs than this, nothing is done for each of them in Python.
MANY_PAIRS = 300
# What printing a matrix to a few digits, or computing it, may do to its symmetry and its diagonal.
_ROUNDING = 1e-8
_RANGE = (
    "the coefficient must lie strictly between -1 and 1, got {:g}; a variable that follows another "
    "exactly is a definition"
)


class CorrelationMatrix(Mapping[tuple[str, str], float]):
    """Reads like a dict of the pairs above the diagonal that are not zero."""

    def __init__(self, names: Sequence[str], values: Array) -> None:
        self.names, self.values_by_row = tuple(names), values
        values.flags.writeable = False

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    def __getitem__(self, pair: tuple[str, str]) -> float:
        i, j = (self._index[name] for name in pair)
        if i >= j or not self.values_by_row[i, j]:
            raise KeyError(pair)
        return float(self.values_by_row[i, j])

    def __iter__(self) -> Iterator[tuple[str, str]]:
        rows, columns = np.nonzero(np.triu(self.values_by_row, 1))
        return ((self.names[i], self.names[j]) for i, j in zip(rows, columns, strict=True))

    def __len__(self) -> int:
        return (int(np.count_nonzero(self.values_by_row)) - len(self.names)) // 2

    def __eq__(self, other: object) -> bool:
        if isinstance(other, CorrelationMatrix):
            return repr(self) == repr(other)
        return isinstance(other, Mapping) and len(other) == len(self) and dict(self) == other

    def __repr__(self) -> str:
        data = repr(self.names).encode() + self.values_by_row.tobytes()
        digest = hashlib.blake2b(data, digest_size=16).hexdigest()
        return f"<a matrix of {len(self.names)} variables, {digest}>"


def as_matrix(pairs: Pairs, order: Collection[str]) -> CorrelationMatrix:
    """Of the variables that are correlated with any other, in this order."""
    if isinstance(pairs, CorrelationMatrix):
        return pairs
    tied = {pair: rho for pair, rho in pairs.items() if rho}
    involved = {name for pair in tied for name in pair}
    limits.at_most("the number of correlated variables", len(involved), limits.CORRELATED_VARIABLES)
    index = {name: k for k, name in enumerate(name for name in order if name in involved)}
    values = np.eye(len(index))
    rows, columns = ([index[pair[k]] for pair in tied] for k in range(2))
    values[rows, columns] = values[columns, rows] = list(tied.values())
    return CorrelationMatrix(list(index), values)


def read_correlation(given: Any, variables: Collection[str]) -> Pairs:
    if isinstance(given, CorrelationMatrix):
        return _from_table(given.values_by_row, given.names, variables)
    if given is None or isinstance(given, Mapping):
        return FrozenDict(_from_pairs(given or {}, variables))
    with place("correlation"):
        if hasattr(given, "columns") and hasattr(given, "loc"):
            names = [checks.choice("variable", name, variables) for name in given.columns]
            if sorted(map(str, given.index)) != sorted(set(names)) or len(set(names)) < len(names):
                raise ProblemError(
                    "its rows and its columns must name the same variables, each once"
                )
            return _from_table(given.loc[names, names], names, variables)
        return _from_table(given, list(variables), variables)


def _from_table(table: Any, names: Sequence[str], variables: Collection[str]) -> Pairs:
    try:
        values = np.array(table, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(names), len(names)):
        raise ProblemError(
            f"it must look like {{('R', 'S'): 0.5}}, or be a square array with a row for each of the "
            f"{len(names)} variables; got {shown(table)}"
        )
    off_diagonal = ~np.eye(len(names), dtype=bool)
    for wrong, reason in (
        (~np.isfinite(values), "it is {}, not a number"),
        (
            ~off_diagonal & (np.abs(values - 1) > _ROUNDING),
            "it must be 1, got {:g}; is this a covariance?",
        ),
        (np.abs(values - values.T) > _ROUNDING, "it is {:g}, but differs across the diagonal"),
        (off_diagonal & (np.abs(values) >= 1), _RANGE),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise ProblemError(f"at {names[i]!r} and {names[j]!r} {reason.format(values[i, j])}")
    values = np.where(off_diagonal, 0.5 * (values + values.T), 1.0)
    position = {name: k for k, name in enumerate(variables)}
    tied = sorted(
        np.flatnonzero(np.count_nonzero(values, axis=0) > 1).tolist(),
        key=lambda k: position[names[k]],
    )
    limits.at_most("the number of correlated variables", len(tied), limits.CORRELATED_VARIABLES)
    matrix = CorrelationMatrix(
        [names[k] for k in tied], values[np.ix_(tied, tied)] if tied else np.eye(0)
    )
    return matrix if len(matrix) > MANY_PAIRS else FrozenDict(matrix)


def _from_pairs(
    given: Mapping[Any, Any], variables: Collection[str]
) -> dict[tuple[str, str], float]:
    pairs: dict[tuple[str, str], float] = {}
    for pair, value in given.items():
        try:
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise ProblemError("name two different variables")
            for name in pair:
                if name not in variables:
                    raise unknown("variable", name, variables)
            rho = checks.number("the coefficient", value)
            if not -1 < rho < 1:
                raise ProblemError(_RANGE.format(rho))
            if pair[::-1] not in pairs:
                pairs[pair] = rho
            elif pairs[pair[::-1]] != rho:
                raise ProblemError(f"it is given twice, as {pairs[pair[::-1]]:g} and {rho:g}")
        except ProblemError as error:
            raise ProblemError(f"correlation of {shown(pair)}: {error}") from None
    return pairs
