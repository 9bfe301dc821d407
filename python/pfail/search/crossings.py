"""The design points of a first passage: a response that may cross its limit at any of many steps.

Each step's margin reads most of the variables, so all are descended together, as the points of one
batch. A linear response takes one step, and its half-spaces are exact.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..graph.derivative import gradient
from ..graph.nodes import Node, apply, column, fold, walk, where
from ..graph.program import Program
from ..graph.structure import inputs_under, linear_nodes
from .mixture import Component, stand_apart
from .settings import CROSSING, WEIGHING
from .space import NormalSpace

Numbers = NDArray[np.intp]
_SWITCHES = ("min", "max", "abs", "lt", "le", "where", "sign")


def is_first_passage(space: NormalSpace, steps: Sequence[Node]) -> bool:
    """Whether these parts of a margin are many and long. They must have no switches, or else so many
    that their branches could not be tried, as in a spring that may yield at every step."""
    if len(steps) < CROSSING.fewest_steps * (
        1 if space.run.problem.processes else len(space.outcome.checks)
    ):
        return False
    reads = inputs_under(steps)
    if np.median([reads[step].bit_count() for step in steps]) < CROSSING.fewest_variables:
        return False
    if any(
        node.op in ("call", "kriging") or (node.op == "array" and node.payload.kind == "sort")
        for node in reads
    ):
        return False
    middle = walk([steps[len(steps) // 2]])
    if middle[-1].op == "max":
        # It is a group of members in parallel.
        return False
    has_switches = any(node.op in _SWITCHES for node in reads)
    return not has_switches or sum(n.op in _SWITCHES for n in middle) >= CROSSING.many_switches


class _Steps:
    """One more input says which step's margin a point is for."""

    def __init__(self, space: NormalSpace, steps: Sequence[Node]) -> None:
        which = column(space.size)
        own = (where(apply("eq", which, float(k)), g, 0.0) for k, g in enumerate(steps))
        self._space, self._margin = space, fold("add", own)
        self._values = Program.keeping([self._margin])
        self._slopes = Program.keeping(gradient(self._margin, space.scores) or [])

    def values(self, z: Array, steps: Numbers) -> Array:
        found: Array = self._space.evaluate(self._values, np.vstack([z, steps]))[0]
        return found

    def slopes(self, z: Array, steps: Numbers) -> Array:
        return self._space.evaluate(self._slopes, np.vstack([z, steps]))

    def distances(self, directions: Array, steps: Numbers, guesses: Array) -> Array:
        """How far each margin stays positive along its ray, by halving. Infinite if it is safe there."""
        low, high = 0.5 * guesses, np.minimum(1.5 * guesses, CROSSING.farthest)
        low = np.where(self.values(directions * low, steps) > 0, low, 0.0)
        is_reached = self.values(directions * high, steps) <= 0
        for _ in range(CROSSING.ray_steps):
            middle = 0.5 * (low + high)
            is_safe = self.values(directions * middle, steps) > 0
            low, high = np.where(is_safe, middle, low), np.where(is_safe, high, middle)
        return np.where(is_reached, high, np.inf)


def crossings(space: NormalSpace, steps: Sequence[Node]) -> tuple[list[Component], bool]:
    """A density at the design point of each step that matters, weighted by the probability beyond its
    tangent plane; and whether the steps are those planes."""
    from scipy.special import ndtr

    model, every = _Steps(space, steps), np.arange(len(steps))
    origin, are_planes = np.zeros((space.size, len(steps))), linear_nodes(steps).issuperset(steps)
    with np.errstate(all="ignore"):
        slopes = model.slopes(origin, every)
        sizes = np.linalg.norm(slopes, axis=0)
        directions = np.nan_to_num(-slopes / sizes)
        betas = np.nan_to_num(model.values(origin, every) / sizes, nan=np.inf, posinf=np.inf)
        if not are_planes:
            _descend(model, directions, betas)
    weights, z = ndtr(-betas), directions * np.clip(betas, 0.0, CROSSING.farthest)
    kept = _distinct(z, weights)
    z[np.abs(z) < CROSSING.rounded] = 0.0
    return [Component(weight, z[:, k].copy()) for k, weight in kept.items()], are_planes


def _descend(model: _Steps, directions: Array, betas: Array) -> None:
    """Turn each ray toward the gradient where it meets its surface, by less whenever that is no gain."""
    active = np.flatnonzero(betas < np.inf)
    guesses = np.minimum(betas[active], CROSSING.farthest)
    betas[active] = model.distances(directions[:, active], active, guesses)
    active, turns = active[betas[active] < np.inf], np.ones(len(betas))
    for _ in range(CROSSING.most_rounds):
        if not len(active):
            return
        now = directions[:, active]
        slopes = model.slopes(now * betas[active], active)
        moves = np.nan_to_num(-slopes / np.linalg.norm(slopes, axis=0) - now) * turns[active]
        trials = (now + moves) / np.linalg.norm(now + moves, axis=0)
        found = model.distances(trials, active, betas[active])
        gains = found < betas[active]
        directions[:, active[gains]], betas[active[gains]] = trials[:, gains], found[gains]
        turns[active[~gains]] *= 0.5
        active = active[np.linalg.norm(moves, axis=0) > CROSSING.settled]


def _distinct(z: Array, weights: Array) -> dict[int, float]:
    """Without the negligible points, and those beside a likelier one, as short steps give them."""
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > WEIGHING.negligible * weights.sum() / len(weights)]
    kept = stand_apart(z[:, order].T, CROSSING.same_place)
    return {int(k): float(weights[k]) for k in order[kept]}
