"""Finds the members that play alike in a margin: the piles of a group, the wires of a cable, the storms
of a life. The graph shows which variables belong to one member, and moving each shows which are alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..graph.nodes import Node, Value, column, substitute, walk
from ..graph.program import Program
from ..graph.structure import inputs_under, leaves, positions
from .settings import POOLING
from .space import NormalSpace
from .tilt import Pool

_ORDERS, _COMPARISONS = ("min", "max"), ("lt", "le")


class Member(NamedTuple):
    rows: list[int]
    entries: list[float]
    # For one with a margin of its own: that margin's change over one standard deviation, and its index.
    own: tuple[float, float] | None = None


class Submargin:
    """A margin as a function of only those scores that it reads."""

    def __init__(self, space: NormalSpace, margin: Value) -> None:
        inputs = [node for node in walk([margin]) if node.op == "input"]
        rows = sorted({node.payload for node in inputs})
        self.space, self.rows, self.size = space, np.array(rows, dtype=np.intp), len(rows)
        own = {row: column(k) for k, row in enumerate(rows)}
        (self.margin,) = substitute([margin], {node: own[node.payload] for node in inputs})

    @cached_property
    def _program(self) -> Program:
        return Program.keeping([self.margin])

    def values(self, z: Array) -> Array:
        """NaN counts as failure."""
        found = self.space.evaluate(self._program, z)[0]
        return np.where(np.isnan(found), -np.inf, found)


def large_groups(
    space: NormalSpace, parts: Sequence[Node], z: Array
) -> tuple[list[list[Node]], list[Node]]:
    """The parts of a series that read enough variables for a pool, and the others. A group has the
    parts that share one ranking of members, or that move together at the plain points z."""
    from scipy.sparse.csgraph import connected_components

    reads = inputs_under(parts)
    large = [part for part in parts if reads[part].bit_count() >= POOLING.fewest_members]
    if len(large) < 2:
        return [large] if large else [], [part for part in parts if part not in large]
    if len(large) > POOLING.most_parts**2:
        return [], list(parts)
    with np.errstate(all="ignore"):
        values = space.evaluate(Program.keeping(large), z[:, :200])
        joined = np.corrcoef(np.nan_to_num(values, nan=0, posinf=0, neginf=0)) > POOLING.same_mode
    kinds = np.unique([str(hash(reads[part])) for part in large], return_inverse=True)[1]
    joined &= kinds[:, None] == kinds
    owners, seen = dict[Value, int](), set[Node]()
    for number, part in enumerate(large):
        ranked = [node for node in walk([part], seen) if node.op in _ORDERS]
        for arg in (arg for node in ranked for arg in node.args if arg in owners):
            joined[number, owners[arg]] = True
        owners.update({n: number for n in ranked if reads[n].bit_count() >= POOLING.smallest_pool})
    count, labels = connected_components(joined, directed=False)
    if count > POOLING.most_parts:
        return [], list(parts)
    groups = [[large[k] for k in np.flatnonzero(labels == own)] for own in range(count)]
    taken = set(large)
    return groups, [part for part in parts if part not in taken]


def pools_of(part: Submargin) -> list[Pool]:
    """None unless there is a large one whose members act far from linearly, or only together."""
    members = _members(part)
    effects = _effects(part, members)
    groups = _alike(members, effects)
    pooled = [g for g in groups if len(g) >= POOLING.smallest_pool or members[g[0]].own]
    odd = sum(len(g) for g in pooled if members[g[0]].own or _is_curved(effects[g].mean(axis=0)))
    if odd < POOLING.fewest_members or part.size - odd > POOLING.most_others:
        return []
    return [_pool([members[k] for k in group]) for group in pooled]


def _members(part: Submargin) -> list[Member]:
    """Those whose margins are ranked or counted, and then each other variable alone."""
    reads = inputs_under([part.margin])
    ranked = [arg for node in reads if node.op in _ORDERS for arg in node.args]
    compared = [node.args[0] - node.args[1] for node in reads if node.op in _COMPARISONS]
    reads = inputs_under([*ranked, *compared])
    margins = {
        reads[node]: node
        for node in (*compared, *leaves(ranked))
        if isinstance(node, Node) and 1 < reads[node].bit_count() <= POOLING.most_in_member
    }
    uses = Counter(k for mask in margins for k in positions(mask))
    owned = {node: [k for k in positions(mask) if uses[k] == 1] for mask, node in margins.items()}
    owned = {node: rows for node, rows in owned.items() if rows}
    found = list[Member]()
    if len(owned) >= POOLING.fewest_members:
        # No two of them own one variable, so all are moved at once: the first of each, then the second.
        moves = np.zeros((part.size, 2 * POOLING.most_in_member + 1))
        for rows in owned.values():
            for rank, k in enumerate(rows):
                moves[k, 2 * rank + 1 : 2 * rank + 3] = 1.0, -1.0
        values = part.space.evaluate(Program.keeping(owned), moves)
        for rows, own in zip(owned.values(), values, strict=True):
            slopes = (own[2::2] - own[1::2])[: len(rows)] / 2
            if 0 < (size := float(np.linalg.norm(slopes))) < np.inf:
                found.append(Member(rows, (slopes / size).tolist(), (size, float(own[0]) / size)))
    taken = {k for member in found for k in member.rows}
    return found + [Member([k], [1.0]) for k in range(part.size) if k not in taken]


def _effects(part: Submargin, members: Sequence[Member]) -> Array:
    """For each member, the change of the margin when it alone is moved to each of the trial scores."""
    axes = np.zeros((part.size, len(members)))
    for number, member in enumerate(members):
        axes[member.rows, number] = member.entries
    centre = part.values(np.zeros((part.size, 1)))[0]
    with np.errstate(invalid="ignore"):
        moved = np.transpose([part.values(t * axes) - centre for t in POOLING.trial_scores])
    limit = 10 * abs(centre) if np.isfinite(centre) and centre else 1.0
    return np.asarray(np.clip(np.nan_to_num(moved), -limit, limit))


def _is_curved(effect: Array) -> bool:
    scores = np.array(POOLING.trial_scores)
    bend = effect - scores * (scores @ effect) / (scores @ scores)
    return bool(np.linalg.norm(bend) >= POOLING.least_bend * np.linalg.norm(effect))


def _alike(members: Sequence[Member], effects: Array) -> list[list[int]]:
    """Groups of positions. The tolerance grows until there are few enough tables to fit."""
    sizes = np.linalg.norm(effects, axis=1)
    indices = np.array([member.own[1] if member.own else np.nan for member in members])
    tolerance = POOLING.tolerance
    while True:
        groups, left = list[list[int]](), np.arange(len(members))
        while len(left):
            first = left[0]
            if members[first].own:
                near = np.abs(indices[left] - indices[first]) <= tolerance
            else:
                gaps = np.linalg.norm(effects[left] - effects[first], axis=1)
                near = gaps <= min(tolerance, 0.9) * np.maximum(sizes[left], sizes[first])
                near &= np.isnan(indices[left])
            near[0] = True
            groups.append(left[near].tolist())
            left = left[~near]
        tables = sum(len(g) >= POOLING.smallest_pool or bool(members[g[0]].own) for g in groups)
        if tables <= POOLING.most_pools or tolerance > 10:
            return groups
        tolerance *= 1.4


def _pool(members: Sequence[Member]) -> Pool:
    shape = (len(members), max(len(member.rows) for member in members))
    rows, entries = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    for number, member in enumerate(members):
        rows[number, : len(member.rows)] = member.rows
        entries[number, : len(member.rows)] = member.entries
    return Pool(rows, entries)
