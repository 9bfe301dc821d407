"""Quantile functions x(z) as checked piecewise polynomials, for the core to evaluate."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _core
from ..checks import Array
from ..graph.nodes import Node, Value

_ORDER = 12
_TOLERANCE = 5e-11
# A table must cover all that sampling can draw, and reaches further where the source allows.
NEEDED_REACH, FULL_REACH = 8, 37
_MOST_PENDING = 4096


class Table:
    """Piece i covers (edges[i], edges[i + 1]]. Within `trusted` it is good to 1e-9."""

    def __init__(
        self,
        edges: Array,
        coefficients: Array,
        support: tuple[float, float],
        trusted: tuple[float, float],
    ) -> None:
        self.parts = (np.ascontiguousarray(edges), coefficients.flatten(), support, trusted)

    @cached_property
    def core(self) -> _core.Table:
        return _core.Table(*self.parts)

    def __reduce__(self) -> tuple[type[Table], tuple[object, ...]]:
        return Table, self.parts

    def __repr__(self) -> str:
        digest = hashlib.blake2b(self.parts[0].tobytes() + self.parts[1].tobytes(), digest_size=16)
        return f"Table({digest.hexdigest()})"

    @classmethod
    def through(cls, z: Array, x: Array) -> Table:
        """Straight lines between points."""
        lines = 0.5 * np.column_stack([x[1:] + x[:-1], x[1:] - x[:-1]])
        return cls(z, lines, (float(x[0]), float(x[-1])), (float(z[0]), float(z[-1])))

    def atoms(self) -> tuple[Array, Array] | None:
        """Of a discrete distribution: the scores at which it steps, and its values."""
        edges, values = self.parts[:2]
        return (edges[1:-1], values) if len(values) == len(edges) - 1 else None

    def at(self, z: Value) -> Value:
        return Node("table", (z,), self)


def steps(values: Array, probabilities: Array, support: tuple[float, float]) -> Table:
    """The table of a discrete distribution with these sorted values."""
    from scipy.special import ndtri

    below, above = np.cumsum(probabilities)[:-1], np.cumsum(probabilities[::-1])[-2::-1]
    inner = np.where(below <= above, ndtri(np.minimum(below, 1)), -ndtri(np.minimum(above, 1)))
    edges = np.maximum.accumulate(np.concatenate([[-40.0], np.clip(inner, -40, 40), [40.0]]))
    # Atoms beyond those listed have less than 1e-30 in all.
    trusted = (
        -np.inf if values[0] == support[0] else -11,
        np.inf if values[-1] == support[1] else 11,
    )
    return Table(edges, values, support, trusted)


def _usable_range(quantile: Callable[[Array], Array], reach: int) -> tuple[int, int]:
    """How far from 0 the quantile stays finite and in order, at whole values of z."""
    z = np.arange(-reach, reach + 1.0)
    x = quantile(z)
    good = np.isfinite(x[1:]) & np.isfinite(x[:-1]) & (x[1:] >= x[:-1])
    lower, upper = np.append(good[reach - 1 :: -1], False), np.append(good[reach:], False)
    return -int(lower.argmin()), int(upper.argmin())


def tabulate(
    quantile: Callable[[Array], Array], support: tuple[float, float], reach: int, noise: float
) -> Table | None:
    """Halve pieces until each fits, or return None if the source is too rough to tabulate.

    A source that works with 1 - q, or by quadrature, has an error of `noise` in probability. A piece
    that halving no longer improves may miss by as much.
    """
    low, high = _usable_range(quantile, reach)
    if min(-low, high) < NEEDED_REACH:
        return None
    nodes = -np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
    probes = -np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)
    at_nodes, at_probes = (np.vander(t, _ORDER, increasing=True) for t in (nodes, probes))
    spread = float(np.ptp(quantile(np.array([-1.0, 1.0]))))
    floor = 1e-14 * spread if support[0] < 0 < support[1] else 1e-300
    starts, before = np.arange(low, high, dtype=float), np.full(high - low, np.inf)
    done: list[tuple[Array, Array]] = []
    noisy: list[float] = []
    for depth in range(45):
        width = 0.5**depth
        z = starts[:, None] + 0.5 * width * (1 + np.concatenate([nodes, probes]))
        x = quantile(z.ravel()).reshape(z.shape)
        fitted, wanted = x[:, :_ORDER], x[:, _ORDER:]
        sound = np.isfinite(x).all(axis=1)
        coefficients = np.linalg.solve(at_nodes, np.where(sound[:, None], fitted, 0).T).T
        error = np.abs(coefficients @ at_probes.T - wanted)
        misfit = (error / (_TOLERANCE * np.abs(wanted) + floor)).max(axis=1)
        far = np.abs(z).max(axis=1)
        allowed = np.ptp(x, axis=1) / width * noise * 10 * np.exp(0.5 * far**2)
        stalled = (misfit > before / 8) & (error.max(axis=1) <= allowed)
        # What is still open at the last depth is a gap in the support, narrowed to nothing.
        accepted = sound & ((misfit <= 1) | stalled | (depth == 44))
        done.append((starts[accepted], coefficients[accepted]))
        noisy += (starts[accepted & stalled & (misfit > 10)]).tolist()
        hopeless = ~accepted & (~sound | (depth >= 8) | ((~accepted).sum() > _MOST_PENDING))
        for start in starts[hopeless & (far > NEEDED_REACH)]:
            low, high = (
                (low, min(high, int(start))) if start > 0 else (max(low, int(start + width)), high)
            )
        pending = ~accepted & (starts >= low) & (starts < high)
        if (pending & ~sound).any() or pending.sum() > _MOST_PENDING:
            return None
        if not pending.any():
            break
        starts = np.concatenate([starts[pending], starts[pending] + 0.5 * width])
        before = np.tile(misfit[pending], 2)
    starts, coefficients = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(starts)
    order = order[(starts[order] >= low) & (starts[order] < high)]
    trusted = (
        max([low, *(start + 0.5 for start in noisy if start < -1)]),
        min([high, *(start for start in noisy if start > 1)]),
    )
    return Table(np.append(starts[order], high), coefficients[order], support, trusted)
