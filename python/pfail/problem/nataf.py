"""The Nataf transform: correlated normal scores that give the variables their Pearson coefficients.

With a_k and b_k the Hermite coefficients of two standardised quantile functions, a correlation r of
the scores gives the variables the correlation sum(a_k b_k r^k) (Mehler). That series is inverted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ..checks import Array
from ..distributions.base import Distribution
from ..distributions.closed import LogNormal, Normal
from ..distributions.law import Law
from ..distributions.tables import steps
from ..errors import ProblemError, listed, place
from ..graph.dense import Matrix
from ..graph.nodes import Value, fold
from .correlation import MANY_PAIRS, Pairs, as_matrix

_Group = tuple[tuple[str, ...], Matrix]
_MOST_TERMS, _MOST_CORNERS = 2000, 20_000
# Series up to this long are inverted for all pairs at once, in this many of Newton's steps at most.
_SHORT_SERIES, _NEWTON_STEPS = 48, 30
# A group of variables whose factor has more entries than this is one dense product on the tape.
_DENSE_ENTRIES, _DENSE_SHARE = 300, 0.1


@lru_cache(maxsize=2048)
def _hermite(law: Distribution) -> Array:
    """a_1, a_2, ... of (x(z) - mean) / std, in the orthonormal Hermite polynomials."""
    if isinstance(law, Normal):
        return np.ones(1)
    atoms = Law(law).atoms()
    if atoms is None:
        z = np.linspace(-14, 14, 5601)
        weights = (Law(law).at_scores(z) - law.mean) * (z[1] - z[0])
    else:
        # By parts, the integral over a step function is a sum over its jumps.
        z, weights = steps(*atoms, (0.0, 0.0)).parts[0][1:-1], np.diff(atoms[0])
    weights = np.where(np.isfinite(weights), weights, 0) / law.std
    previous, current = np.zeros_like(z), np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    terms, left = [], 1.0
    for k in range(1, _MOST_TERMS + 1):
        previous, current = current, (z * current - math.sqrt(k - 1) * previous) / math.sqrt(k)
        terms.append(float(weights @ (current if atoms is None else previous / math.sqrt(k))))
        left -= terms[-1] ** 2
        if left < 1e-12:
            break
    return np.array(terms)


def _between_steps(
    first: tuple[Array, Array], second: tuple[Array, Array], spreads: float
) -> Callable[[float], float] | None:
    """Pearson's coefficient of two discrete variables by that of their scores, unless they have
    too many values. The covariance of two steps grows with r as the normal density at their corner."""
    (a, da), (b, db) = (
        (edges[np.abs(edges) < 9], np.diff(values)[np.abs(edges) < 9])
        for values, probabilities in (first, second)
        for edges in [steps(values, probabilities, (0.0, 0.0)).parts[0][1:-1]]
    )
    if len(a) * len(b) > _MOST_CORNERS:
        return None
    nodes, weights = np.polynomial.legendre.leggauss(96)
    squares, products = (a[:, None] ** 2 + b**2).ravel(), np.outer(a, b).ravel()

    def pearson(r: float) -> float:
        top = math.asin(r)
        angles = 0.5 * top * (nodes[:, None] + 1)
        heights = np.exp(-(squares - 2 * products * np.sin(angles)) / (2 * np.cos(angles) ** 2))
        return float(weights @ heights @ np.outer(da, db).ravel()) * top / (4 * math.pi * spreads)

    return pearson


def normal_correlation(first: Distribution, second: Distribution, rho: float) -> float:
    """The correlation of the normal scores that gives two variables the Pearson coefficient rho."""
    if isinstance(first, Normal) and isinstance(second, Normal):
        return rho
    products = [
        a * b for a, b in zip(_hermite(first).tolist(), _hermite(second).tolist(), strict=False)
    ]
    series, powers = np.array(products), np.arange(1, len(products) + 1)
    # A series that was cut short, as for two discrete variables, is good only so near to 1.
    reach = 0.995 if len(series) == _MOST_TERMS else 1.0

    def by_series(r: float) -> float:
        return float(series @ r**powers)

    pearson: Callable[[float], float] = by_series
    atoms = Law(first).atoms(), Law(second).atoms()
    if reach < 1 and atoms[0] and atoms[1] and not pearson(-0.99) < rho < pearson(0.99):
        exact = _between_steps(atoms[0], atoms[1], first.std * second.std)
        pearson, reach = (exact, 1.0) if exact else (pearson, reach)

    low, high = -reach, reach
    if not pearson(low) < rho < pearson(high):
        raise ProblemError(
            f"{rho:g} cannot be reached with these distributions; it must lie strictly between "
            f"{pearson(low):.4g} and {pearson(high):.4g}"
        )
    for _ in range(54):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if pearson(middle) < rho else (low, middle)
    return 0.5 * (low + high)


def _coefficients(law: Distribution) -> Array:
    """`_hermite`, which has a closed form for a lognormal variable."""
    if type(law) is not LogNormal or law.sigma_log > 1.5:
        return _hermite(law)
    orders = np.arange(1, _SHORT_SERIES + 1)
    terms = np.cumprod(law.sigma_log / np.sqrt(orders)) / math.sqrt(math.expm1(law.sigma_log**2))
    return np.asarray(terms[terms > 1e-7])


def normal_correlations(
    rows: Sequence[Distribution], columns: Sequence[Distribution], rhos: Array
) -> Array:
    """`normal_correlation` for a whole table. It is NaN where that function must be asked."""
    series = [[_coefficients(law) for law in laws] for laws in (rows, columns)]
    size = min(_SHORT_SERIES, *(max(map(len, own)) for own in series))
    a, b = (
        np.array([np.pad(s[:size], (0, size - len(s[:size]))) for s in own]).T for own in series
    )
    found = np.empty_like(rhos)
    # A few rows at a time stay in cache.
    for part in np.array_split(np.arange(len(rows)), 1 + rhos.size // 16_000):
        wanted, products = rhos[part], a[:, part, None] * b[:, None]
        r = np.clip(wanted / products[0], -1, 1)
        for _ in range(_NEWTON_STEPS):
            value, slope = products[-1] * r, products[-1].copy()
            for term in products[-2::-1]:
                value += term
                slope *= r
                slope += value
                value *= r
            step = (value - wanted) / slope
            r = np.clip(r - step, -1, 1)
            if not (np.abs(step[np.abs(r) < 1]) > 1e-8).any():
                break
        found[part] = np.where((np.abs(step) <= 1e-8) & (np.abs(r) < 1), r, np.nan)
    long_rows, long_columns = (np.array([len(s) > _SHORT_SERIES for s in own]) for own in series)
    return np.where(rhos == 0, 0.0, np.where(np.outer(long_rows, long_columns), np.nan, found))


class GaussianCopula:
    """The correlation `matrix` of the normal scores of the variables in `names`.

    `pair_by_pair` keeps to the arithmetic by whose exact bits a checkpoint finds a costly model's calls.
    """

    def __init__(self, pairs: Pairs, laws: Mapping[str, Distribution], pair_by_pair: bool) -> None:
        given = as_matrix(pairs, laws)
        self.names, self.pearson = list(given.names), given.values_by_row
        self.index = {name: k for k, name in enumerate(self.names)}
        self._laws = [laws[name] for name in self.names]
        for name, law in zip(self.names, self._laws, strict=True):
            if Law(law).expressions():
                raise ProblemError(
                    f"variable {name!r} depends on others through its parameters, so it cannot have "
                    "a correlation as well"
                )
            if not 0 < law.std < math.inf:
                raise ProblemError(
                    f"variable {name!r} has std {law.std:g}, so it has no Pearson correlation"
                )
        self.is_large = len(given) > MANY_PAIRS and not (pair_by_pair and pairs is not given)
        self._factors: dict[tuple[str, ...], list[_Group]] = {}
        others = self.pearson - np.eye(len(self.names))
        self.matrix = np.triu(self._of_rows(self._laws, np.triu(others), range(len(others))))
        self.matrix += self.matrix.T + np.eye(len(others))
        self._require_positive_definite()

    def _of_rows(self, laws: Sequence[Distribution], rhos: Array, rows: Sequence[int]) -> Array:
        found = np.where(rhos == 0, 0.0, np.nan)
        if self.is_large:
            with np.errstate(all="ignore"):
                found = normal_correlations(laws, self._laws, rhos)
        known: dict[tuple[Distribution, Distribution, float], float] = {}
        for i, j in np.argwhere(np.isnan(found)).tolist():
            key = (laws[i], self._laws[j], float(rhos[i, j]))
            if key not in known:
                with place(f"correlation of {self.names[rows[i]]!r} and {self.names[j]!r}"):
                    known[key] = normal_correlation(*key)
            found[i, j] = known[key]
        return found

    def rows_with(self, names: Sequence[str], laws: Sequence[Distribution]) -> Array:
        """The rows of `matrix`, without its diagonal, if each of these variables had that law."""
        rows = [self.index[name] for name in names]
        return self._of_rows(laws, (self.pearson - np.eye(len(self.names)))[rows], rows)

    def _require_positive_definite(self) -> None:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(self.matrix - 1e-13 * np.eye(len(self.names)))
            return
        values, vectors = np.linalg.eigh(self.matrix)
        weights = np.abs(vectors[:, 0])
        culprits = [n for n, w in zip(self.names, weights, strict=True) if w > 0.05 * weights.max()]
        raise ProblemError(
            f"the correlations of {listed(culprits)} cannot all hold: their matrix in normal "
            f"space is not positive definite (smallest eigenvalue {values[0]:.3g})"
        )

    def factor(self, order: Sequence[str]) -> Array:
        """The lower Cholesky factor, with the variables in this order."""
        rows = [self.index[name] for name in order]
        return np.linalg.cholesky(self.matrix[np.ix_(rows, rows)]).astype(float)

    def correlated(self, scores: Mapping[str, Value], last_apart: bool) -> dict[str, Value]:
        """From independent scores, in their order: those that the correlation changes.

        With `last_apart`, the last one's own part is a plain term of a sum, where it can be seen.
        """
        order, found = tuple(scores), dict[str, Value]()
        if order not in self._factors:
            self._factors[order] = self._groups(order)
        for names, factor in self._factors[order]:
            own, plain = [scores[name] for name in names], len(names)
            if self.is_large and factor.filled > max(_DENSE_ENTRIES, _DENSE_SHARE * len(own) ** 2):
                plain = int(last_apart and names[-1] == order[-1])
                rows = factor.times([*own[:-1], 0.0] if plain else own)
                found.update(zip(names[1:], rows[1:], strict=True))
            for k in range(len(names) - plain, len(names)):
                weights = factor.entries[k]
                terms = [own[j] * float(weights[j]) for j in np.flatnonzero(weights)]
                found.update({names[k]: fold("add", terms)} if len(terms) > 1 else {})
        return found

    def _groups(self, order: tuple[str, ...]) -> list[_Group]:
        """Variables that are independent of all the others get a factor of their own."""
        if not self.is_large:
            return [(order, Matrix(self.factor(order)))]
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.matrix != 0, directed=False)
        groups = (tuple(n for n in order if labels[self.index[n]] == k) for k in range(count))
        # A chain's factor is full of entries that are zero but for rounding.
        factors = ((names, self.factor(names)) for names in groups)
        return [(names, Matrix(np.where(np.abs(f) > 1e-17, f, 0.0))) for names, f in factors]
