"""A density of any shape that the members of a pool share, such as the piles of a group."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..engine.design import TiltRow

# The edges of the bins in which a member's score is tabulated. The core knows their range too.
EDGES = np.linspace(-9.0, 9.0, 145)
_WIDTH = float(EDGES[1] - EDGES[0])


class Pool(NamedTuple):
    """Each member has variables of its own, and its score is a unit combination of theirs. A row of
    each array is a member, padded with entries of zero."""

    rows: NDArray[np.intp]
    entries: Array

    def scores(self, z: Array) -> Array:
        """A row for each member, at points given as columns."""
        return np.asarray(np.einsum("mk,mkn->mn", self.entries, z[self.rows]))


def bins_of(scores: Array) -> NDArray[np.intp]:
    """0 is below the first edge."""
    return np.asarray(np.clip((scores - EDGES[0]) / _WIDTH + 1, 0, len(EDGES)), dtype=np.intp)


def normal_masses() -> Array:
    """The standard normal probability of each bin, and of the two tails."""
    from scipy.special import ndtr

    lower = np.diff(ndtr(EDGES[: len(EDGES) // 2 + 1]), prepend=0.0)
    return np.concatenate([lower, lower[::-1]])


@dataclass(frozen=True)
class Tilt:
    """Each member's score is a standard normal value under the map that takes `knots` to `EDGES`."""

    pool: Pool
    knots: Array

    @classmethod
    def with_masses(cls, pool: Pool, masses: Array) -> Tilt:
        from scipy.special import ndtri

        below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
        knots = ndtri(np.minimum(below, above) / masses.sum()) * np.where(below < above, 1, -1)
        # A bin that is nothing beside the probability beyond it still needs a width.
        steps = 1e-9 * np.arange(len(knots))
        return cls(pool, np.maximum.accumulate(knots) + steps)

    @cached_property
    def _pieces(self) -> tuple[Array, Array]:
        slopes = np.concatenate([[1.0], np.diff(self.knots) / _WIDTH, [1.0]])
        starts = np.append(0, np.arange(len(EDGES)))
        return self.knots[starts] - slopes * EDGES[starts], slopes

    def log_ratio(self, z: Array) -> Array:
        """ln(density / phi) at points given as columns."""
        (offsets, slopes), t = self._pieces, self.pool.scores(z)
        bins = bins_of(t)
        u = offsets[bins] + slopes[bins] * t
        return np.asarray((0.5 * (t * t - u * u) + np.log(slopes)[bins]).sum(axis=0))

    def move(self, z: Array) -> None:
        """Make standard normal points into points of this density, in place."""
        (offsets, slopes), u = self._pieces, self.pool.scores(z)
        bins = np.searchsorted(self.knots, u)
        steps = (u - offsets[bins]) / slopes[bins] - u
        np.add.at(z, self.pool.rows, self.pool.entries[:, :, None] * steps[:, None, :])

    def row(self) -> TiltRow:
        members = zip(self.pool.rows.tolist(), self.pool.entries.tolist(), strict=True)
        return self.knots.tolist(), [
            [(k, x) for k, x in zip(rows, entries, strict=True) if x] for rows, entries in members
        ]
