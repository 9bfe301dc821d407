"""The Nataf transform: correlated normal scores that give the variables their Pearson coefficients.

With a_k and b_k the Hermite coefficients of two standardised quantile functions, a correlation r of
the scores gives the variables the correlation sum(a_k b_k r^k) (Mehler). That series is inverted.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from .. import checks, limits
from ..checks import Array
from ..distributions.base import Distribution
from ..distributions.closed import Normal
from ..distributions.law import Law
from ..distributions.tables import steps
from ..errors import ProblemError, listed, place, shown, unknown

Pairs = Mapping[tuple[str, str], float]
_MOST_TERMS, _MOST_CORNERS = 2000, 20_000


def read_pairs(given: object, variables: Collection[str]) -> dict[tuple[str, str], float]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(f"correlation must look like {{('R', 'S'): 0.5}}, got {shown(given)}")
    pairs: dict[tuple[str, str], float] = {}
    for pair, value in (given or {}).items():
        with place(f"correlation of {shown(pair)}"):
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise ProblemError("name two different variables")
            for name in pair:
                if name not in variables:
                    raise unknown("variable", name, variables)
            rho = checks.number("the coefficient", value)
            if not -1 < rho < 1:
                raise ProblemError(
                    f"the coefficient must lie strictly between -1 and 1, got {rho:g}; a variable "
                    "that follows another exactly is a definition"
                )
            if pair[::-1] not in pairs:
                pairs[pair] = rho
            elif pairs[pair[::-1]] != rho:
                raise ProblemError(f"it is given twice, as {pairs[pair[::-1]]:g} and {rho:g}")
    return pairs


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


class Copula:
    """The correlation `matrix` of the normal scores of the variables in `names`."""

    def __init__(self, pairs: Pairs, laws: Mapping[str, Distribution]) -> None:
        self.pairs = {pair: rho for pair, rho in pairs.items() if rho}
        involved = {name for pair in self.pairs for name in pair}
        limits.at_most(
            "the number of correlated variables", len(involved), limits.CORRELATED_VARIABLES
        )
        self.names = [name for name in laws if name in involved]
        self.index = {name: k for k, name in enumerate(self.names)}
        for name in self.names:
            if Law(laws[name]).expressions():
                raise ProblemError(
                    f"variable {name!r} depends on others through its parameters, so it cannot have "
                    "a correlation as well"
                )
            if not 0 < laws[name].std < math.inf:
                raise ProblemError(
                    f"variable {name!r} has std {laws[name].std:g}, so it has no Pearson correlation"
                )
        self.matrix = np.eye(len(self.names))
        for (a, b), rho in self.pairs.items():
            with place(f"correlation of {a!r} and {b!r}"):
                i, j = self.index[a], self.index[b]
                self.matrix[i, j] = self.matrix[j, i] = normal_correlation(laws[a], laws[b], rho)
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] <= 1e-13:
            weights = np.abs(vectors[:, 0])
            culprits = [
                n for n, w in zip(self.names, weights, strict=True) if w > 0.05 * weights.max()
            ]
            raise ProblemError(
                f"the correlations of {listed(culprits)} cannot all hold: their matrix in normal "
                f"space is not positive definite (smallest eigenvalue {values[0]:.3g})"
            )

    def factor(self, order: Sequence[str]) -> Array:
        """The lower Cholesky factor, with the variables in this order."""
        rows = [self.index[name] for name in order]
        return np.linalg.cholesky(self.matrix[np.ix_(rows, rows)]).astype(float)
