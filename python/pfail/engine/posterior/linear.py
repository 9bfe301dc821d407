"""Measurements that are linear in the normal scores. They leave the scores normal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...checks import Array
from ...graph.dense import product
from ...graph.nodes import Value, fold
from ...graph.structure import linear_nodes, slopes_at
from .blocks import Block, Update, is_surprising


@dataclass(frozen=True, eq=False)
class NormalMove:
    """Along each of the orthonormal rows of `axes` the scores get a mean and a std."""

    labels: tuple[str, ...]
    axes: Array
    means: Array
    stds: Array
    is_exact: bool

    def of(self, scores: Sequence[Value]) -> tuple[list[Value], Value]:
        along = product(self.axes, scores)
        rows = list(zip(along, self.means.tolist(), self.stds.tolist(), strict=True))
        new = [mean + std * t for t, mean, std in rows]
        if len(self.axes) == len(scores):
            moved = product(self.axes.T, new)
        else:
            steps = product(self.axes.T, [mean + (std - 1) * t for t, mean, std in rows])
            moved = [z + step for z, step in zip(scores, steps, strict=True)]
        if self.is_exact:
            return moved, 0.0
        squares = fold("add", (t * t - x * x for t, x in zip(along, new, strict=True)))
        return moved, 0.5 * squares + float(np.log(self.stds).sum())


def is_linear(values: Mapping[int, Value]) -> set[int]:
    """The keys of those that are."""
    linear = linear_nodes(values.values())
    return {key for key, value in values.items() if value in linear}


def normal_update(errors: Array, slopes: Array) -> tuple[Array, Array, Array, float]:
    """From the errors at the origin, in standard deviations, and their slopes: the axes, means and
    stds of the updated scores, and the chi-square of the measurements under the model."""
    left, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    # An axis points along its largest entry, so that one variable's score keeps its sense.
    signs = np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])
    means = -signs * sizes / (1 + sizes**2) * (errors @ left)
    axes = axes * signs[:, None]
    misses = errors + slopes @ (means @ axes)
    return axes, means, (1 + sizes**2) ** -0.5, float(means @ means + misses @ misses)


def conjugate(block: Block) -> Update:
    program = block.program(term.error for term in block.evidence.readings)
    origin = np.zeros(len(block.labels))
    errors, slopes = slopes_at(partial(block.evaluate, program), origin, 1.0)
    axes, means, stds, chi_square = normal_update(errors, slopes)
    is_unlikely = is_surprising(chi_square, len(errors)) or is_surprising(
        float(means @ means), len(means)
    )
    move = NormalMove(block.labels, axes, means, stds, True)
    return Update(move, float(np.log(stds).sum()) - 0.5 * chi_square, is_unlikely)
