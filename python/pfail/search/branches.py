"""The design points of the failure regions that a formula's graph shows.

The core's search knows two kinds of switch: `min` or `max`, and a comparison. So the graph is first
rewritten in those terms. `abs` becomes a `max`, a rare value of a discrete variable becomes a
comparison of its score, and a product of conditions becomes one condition. A narrow peak, such as a
resonance, has no switch, nor has the zero of a divisor; each gets a margin of its own, in which the
peak is at its full height.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..distributions.tables import Table
from ..graph.arrays import extremes_written_out
from ..graph.nodes import Node, Value, apply, fold, less, maximum, minimum, substitute, walk, where
from ..graph.program import Program
from ..graph.structure import enclose, merged, unwrapped
from .design_point import DesignPoint, off_origin
from .space import NormalSpace

# Combinations of branches are tried until there are this many design points.
MOST_REGIONS = 2000
# Limits in nodes evaluated: about twenty seconds in all, and a third of a second on combinations.
_MOST_WORK, _WORK_ON_COMBINATIONS = 2 * 10**9, 3 * 10**7
# And a fifth of a second on descents from failed points that were found another way.
_WORK_ON_POINTS = 2 * 10**7
# Each peak takes a search of its own.
_MOST_PEAKS = 200
# A discrete variable with more values than this within `_REACH` is searched as if it were smooth.
_MOST_ATOMS, _REACH = 10, 8.3
# A divisor is taken to have no zero if it has none with all scores within this.
_POLE_REACH = 7.0
# What stands for the zero under a peak, which may be a divisor.
_NEARLY_ZERO = 1e-30
# Where these stand, failure can lie where the margin's slope gives no sign of it.
_UNEVEN = {"lt", "le", "eq", "floor", "ceil", "sign", "sin", "cos", "tan", "call"}


class Branching(NamedTuple):
    """What a search through the graph found, for each margin."""

    points: list[list[DesignPoint]]
    tried_every_branch: bool = True
    tried_every_combination: bool = True


class Peak(NamedTuple):
    """The margin is extreme where all of `zeros` are zero, and `nodes` then have this `value`."""

    nodes: tuple[Node, ...]
    zeros: tuple[Value, ...]
    value: float = _NEARLY_ZERO

    @property
    def distance(self) -> Value:
        return fold("max", (apply("abs", zero) for zero in self.zeros))

    def pinning(self, margin: Value) -> Program:
        """For the core's search. It fails only at the peak, and has the peak at its full height."""
        (highest,) = substitute([margin], dict.fromkeys(self.nodes, self.value))
        pinned = [fold("max", [highest, *(apply("abs", zero) for zero in self.zeros)])]
        return Program.keeping(_rewritten(walk(pinned), pinned))


class Branches:
    def __init__(self, space: NormalSpace, margins: Sequence[Value]) -> None:
        self.space = space
        nodes, whole = merged([unwrapped(margin) for margin in extremes_written_out(margins)])
        # A function that is called shows nothing of itself, and has no gradient.
        self.searchable = not any(node.op == "call" for node in nodes)
        self._peaks = [*_peaks(nodes), *_poles(nodes, space.size)]
        self._margins = _rewritten(nodes, whole) if self.searchable else []
        self._merged = whole
        self.is_uneven = bool(self._peaks) or _is_uneven([*nodes, *walk(self._margins)])

    @cached_property
    def _program(self) -> Program:
        return Program.keeping(self._margins)

    def from_origin(self, work: tuple[int, int] = (_MOST_WORK, _WORK_ON_COMBINATIONS)) -> Branching:
        count = len(self._margins)
        return self._search(self._program, self._origins(count), count, work)

    def from_points(self, points: Array) -> list[DesignPoint]:
        """For the first margin, from as many of these columns as a little work allows."""
        starts = [(0, z) for z in points.T]
        return self._search(self._program, starts, 1, (_WORK_ON_POINTS, 0)).points[0]

    def at_peaks(self) -> Branching:
        """For the first margin: the failures that need a peak at its full height."""
        points: list[DesignPoint] = []
        peaks, every_branch = self._peaks[:_MOST_PEAKS], len(self._peaks) <= _MOST_PEAKS
        for peak in peaks:
            program = peak.pinning(self._merged[0])
            work = (_MOST_WORK // len(peaks), _WORK_ON_COMBINATIONS // len(peaks))
            found = self._search(program, self._origins(1), 1, work)
            every_branch &= found.tried_every_branch
            points += self._needing(peak.nodes, found.points[0])
        return Branching([points], every_branch)

    def _needing(self, peak: Sequence[Node], points: list[DesignPoint]) -> list[DesignPoint]:
        """Those design points whose regions are safe with the peak as low as at an ordinary point."""
        if not points:
            return []
        usual = Program.keeping(peak).evaluate(off_origin(self.space.size, 1.0)[:, None])[:, 0]
        without = substitute(self._merged[:1], dict(zip(peak, usual.tolist(), strict=True)))
        inside = np.array([point.z + 0.05 * point.normals.sum(axis=0) for point in points])
        margins = self.space.evaluate(Program.keeping(without), inside.T)[0]
        return [point for point, margin in zip(points, margins, strict=True) if not margin <= 0]

    def _origins(self, margins: int) -> list[tuple[int, Array]]:
        return [(k, off_origin(self.space.size, 0.02)) for k in range(margins)]

    def _search(
        self,
        program: Program,
        starts: Sequence[tuple[int, Array]],
        margins: int,
        work: tuple[int, int] = (_MOST_WORK, _WORK_ON_COMBINATIONS),
    ) -> Branching:
        space = self.space
        calls = int(min(0.6 * space.allowance, _MOST_WORK))
        rows, evaluations, *finished = _core.design_points(
            program.tape,
            [(margin, z.tolist()) for margin, z in starts],
            (calls, *work, MOST_REGIONS * margins),
        )
        space.spend(int(min(evaluations, space.allowance)))
        points: list[list[DesignPoint]] = [[] for _ in range(margins)]
        for margin, z, faces in rows:
            normals = [normal for normal, _ in sorted(faces, key=lambda face: -face[1])]
            points[margin].append(DesignPoint(np.array(z), np.reshape(normals, (-1, space.size))))
        return Branching(points, *finished)


def forms_to_search(
    margin: Value, size: int, parameters: int
) -> tuple[list[tuple[Program, Program | None]], bool]:
    """For a margin of scores and then parameters: itself if it has switches, and each of its peaks with
    the distance from that peak. Also whether it is uneven, but for poles that may be out of reach."""
    nodes, (whole,) = merged([unwrapped(margin)])
    own, peaks = _rewritten(nodes, [whole]), _peaks(nodes)
    has_switches = any(node.op in ("min", "max", "lt") for node in walk(own))
    forms: list[tuple[Program, Program | None]] = [(Program.keeping(own), None)] * has_switches
    for peak in (*peaks, *_poles(nodes, size, parameters)):
        forms.append((peak.pinning(whole), Program.keeping([peak.distance])))
    return forms, bool(peaks) or _is_uneven([*nodes, *walk(own)])


def _is_uneven(nodes: Sequence[Node]) -> bool:
    steps = (node.payload for node in nodes if node.op == "array" and node.payload.kind == "each")
    return any(node.op in _UNEVEN for node in nodes) or any(own.data in _UNEVEN for own in steps)


def _peaks(nodes: Sequence[Node]) -> list[Peak]:
    """The squares and sizes in a divisor or an exponent: each alone, and those of one together."""
    under: dict[Value, Node] = {}
    groups: dict[Node, list[Node]] = {}
    for node in reversed(nodes):
        power = node.args[1] if node.op == "pow" and isinstance(node.args[1], float) else None
        if node in under and (node.op == "abs" or (power and power > 0 and power % 2 == 0)):
            groups.setdefault(under[node], []).append(node)
        elif node.op in ("div", "exp", "tanh", "erf") or (power and power < 0):
            under.setdefault(node.args[node.op == "div"], node)
            if node.op == "div" and node in under:
                under.setdefault(node.args[0], under[node])
        elif node in under:
            under.update({arg: under[node] for arg in node.args if arg not in under})
    alone = [(node,) for group in groups.values() for node in group]
    joint = [tuple(group) for group in groups.values() if len(group) > 1]
    return [Peak(group, tuple(node.args[0] for node in group)) for group in (*joint, *alone)]


def _poles(nodes: Sequence[Node], size: int, parameters: int = 0) -> list[Peak]:
    """Each divisor that may pass through zero, as it does so from either side."""
    divisors = [
        node.args[node.op == "div"]
        for node in nodes
        if node.op == "div" or (node.op == "pow" and node.args[1] in (-1.0, -3.0))
    ]
    varying = [divisor for divisor in dict.fromkeys(divisors) if isinstance(divisor, Node)]
    box = [(-_POLE_REACH, _POLE_REACH)] * size + [(-1e100, 1e100)] * parameters
    spans = enclose(varying, box) if varying else []
    crossing = (node for node, span in zip(varying, spans, strict=True) if span.low < 0 < span.high)
    return [Peak((x,), (x,), side * _NEARLY_ZERO) for x in crossing for side in (1, -1)]


def _rewritten(nodes: Sequence[Node], margins: Sequence[Value]) -> list[Value]:
    new: dict[Value, Value] = {}
    # For each value that is 0 or 1, a margin that is below zero where it is 1.
    truths: dict[Value, Value] = {}

    def truth(margin: Value) -> Value:
        value = less(margin, 0.0)
        if isinstance(value, Node):
            truths[value] = margin
        return value

    for node in nodes:
        op, args = node.op, [new.get(arg, arg) for arg in node.args]
        known = [truths[arg] for arg in args if arg in truths]
        if op in ("lt", "le"):
            new[node] = truth(unwrapped(args[0] - args[1]))
        elif op in ("and", "min", "max") and len(known) == 2:
            new[node] = truth((minimum if op == "max" else maximum)(*known))
        elif op == "mul" and len(found := _conditions(args, truths)) > 1:
            rest = [f for f in _factors(args) if f not in truths]
            new[node] = truth(fold("max", found)) * fold("mul", [1.0, *rest])
        elif known and ((op, args[0]) == ("sub", 1.0) or (op, args[-1]) == ("eq", 0.0)):
            new[node] = truth(-known[0])
        elif args and args[0] in truths and (op, *args[1:]) in (("eq", 1.0), ("where", 1.0, 0.0)):
            new[node] = args[0]
        elif op == "abs":
            new[node] = maximum(args[0], -args[0])
        elif op == "sign":
            new[node] = 1.0 - 2.0 * truth(args[0])
        elif op in ("floor", "ceil"):
            new[node] = args[0] + (0.5 if op == "ceil" else -0.5)
        elif op == "table" and (atoms := node.payload.atoms()) is not None:
            edges, values = atoms
            if values.tolist() == [0.0, 1.0]:
                new[node] = truth(float(edges[0]) - args[0])
            else:
                new[node] = _steps(args[0], edges, values)
        else:
            new[node] = Node(op, tuple(args), node.payload)
    return [new.get(margin, margin) for margin in margins]


def _factors(args: Sequence[Value]) -> list[Value]:
    """Those of a product, with any product among them opened up."""
    return [f for a in args for f in (a.args if isinstance(a, Node) and a.op == "mul" else [a])]


def _conditions(args: Sequence[Value], truths: dict[Value, Value]) -> list[Value]:
    return [truths[factor] for factor in _factors(args) if factor in truths]


def _steps(z: Value, edges: Array, values: Array) -> Value:
    """A discrete variable, as comparisons of its score if it has few values, and else as a ramp."""
    near = np.flatnonzero(np.abs(edges) < _REACH)
    if len(near) >= _MOST_ATOMS:
        return Table.through(edges[near], 0.5 * (values[near] + values[near + 1])).at(z)
    value: Value = float(values[np.searchsorted(edges, 0.0)])
    for k in sorted(near.tolist(), key=lambda k: abs(edges[k])):
        edge = float(edges[k])
        rare = less(edge, z) if edge >= 0 else less(z, edge)
        value = where(rare, float(values[k + (edge >= 0)]), value)
    return value
