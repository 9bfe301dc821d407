"""The model of many cases, as a function of normal scores and then of each case's parameters.

A parameter is whatever follows from a case's numbers alone, such as the sigma of a lognormal variable.
It is worked out once for the case, and not at every point.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from ..checks import Array
from ..distributions.law import range_checks
from ..distributions.levels import Score
from ..engine.run import Run
from ..engine.trace_guard import compare
from ..graph.derivative import gradient
from ..graph.nodes import Node, Value, column, dependents, substitute, walk
from ..graph.program import Program
from ..graph.structure import merged
from ..problem.blanks import Blanks
from .branches import forms_to_search
from .mixture import Mixture
from .settings import PROBING
from .space import NormalSpace


class Unsuited(Exception):
    """These cases need a run each."""


class CaseSpace(NormalSpace):
    """Its graphs have the blanks in them. It takes over the run's model."""

    def __init__(self, run: Run, blanks: Blanks) -> None:
        run.model, self.blanks = run.model.variant(blanks.description), blanks
        super().__init__(run)
        if self.size > _core.MOST_FITTED:
            raise Unsuited
        if any(node.op in ("call", "kriging") for node in walk([self.outcome.raw])):
            raise Unsuited
        self._uses = list(run.model.functions.uses)
        self.has_functions = bool(self._uses)
        # They make a variable NaN where a parameter is out of range, which `are_valid` sees to.
        laws = blanks.description.variables.values()
        self.range_checks = [test for law in laws for test in range_checks(law)]

    def program(self, values: Sequence[Value], first: int = 0) -> Program:
        """It reads `first` scores, and then the numbers of a case."""
        own = {node: column(k) for k, node in enumerate(self.blanks.nodes, first)}
        return Program.keeping(substitute(values, own))

    @cached_property
    def _medians(self) -> Program:
        """Of every variable that a case can change. One with a parameter out of range is NaN."""
        model, keys = self.run.model, self.blanks.keys
        moved = model.outline.downstream(key.partition(".")[0] for key in keys)
        names = [name for name in model.problem.variables if name in moved]
        levels = dict.fromkeys(model.problem.variables, Score(0.0))
        values = model.values(levels, {}, model.outline.upstream(names))
        medians = [*self.blanks.nodes, *(values[name] for name in names)]
        if any(node.op == "call" for node in walk(medians)):
            raise Unsuited
        return self.program(medians)

    def are_valid(self, numbers: Array) -> np.typing.NDArray[np.bool_]:
        """Of cases that are given as columns."""
        threads = self.run.evaluator.threads
        return np.asarray(np.isfinite(self._medians.evaluate(numbers, threads)).all(axis=0))

    def guard(self, numbers: Array, centres: Array) -> None:
        """Compare compiled functions with real calls around the design points of some cases, with the
        extreme ones among them."""
        if not (self._uses and numbers.size):
            return
        spread = np.linspace(0, numbers.shape[1] - 1, PROBING.guarded_cases).astype(int)
        picks = np.repeat([*spread, *numbers.argmin(axis=1), *numbers.argmax(axis=1)], 8)
        noise = np.random.default_rng(0).standard_normal((self.size, len(picks)))
        unused = np.zeros((len(self.run.problem.inputs) - self.size, len(picks)))
        points = np.vstack([centres[:, picks] + 0.5 * noise, unused, numbers[:, picks]])
        compare(self._uses, points, strict=True)


class CaseMargin:
    """One margin for the core. `plain` is the same as a function of uniforms, if it is to be audited."""

    def __init__(self, space: CaseSpace, margin: Value, plain: Value = 0.0) -> None:
        self.space = space
        roots = merged(substitute([margin, plain], dict.fromkeys(space.range_checks, 1.0)))[1]
        nodes = walk(roots)
        varying = dependents(
            roots, (n for n in nodes if n.op == "input" and n.payload < space.size)
        )
        edge = [*roots, *(arg for node in nodes if node in varying for arg in node.args)]
        fixed = [x for x in dict.fromkeys(edge) if isinstance(x, Node) and x not in varying]
        if roots[0] not in varying:
            raise Unsuited
        self.columns = [column(space.size + k) for k in range(max(len(fixed), 1))]
        self.margin, self.plain = substitute(roots, dict(zip(fixed, self.columns, strict=False)))
        first = len(space.run.problem.inputs)
        blanks = {
            n: column(n.payload - first) for n in nodes if n.op == "input" and n not in varying
        }
        self._parameters = Program.keeping(substitute(fixed, blanks) or [0.0])
        self._forms, self.is_uneven = forms_to_search(self.margin, space.size, len(self.columns))
        self.program = Program.keeping([self.margin])

    def parameters(self, numbers: Array) -> Array:
        """A row for each case, from a column for each."""
        threads = self.space.run.evaluator.threads
        return np.ascontiguousarray(self._parameters.evaluate(numbers, threads).T)

    def core(self, breadth: float, descended: Value) -> _core.CaseModel:
        """`breadth` multiplies the number of its probes. Descents follow a margin of the same sign."""
        size = self.space.size
        inputs = {node.payload: node for node in walk([descended]) if node.op == "input"}
        slopes = gradient(descended, [inputs.get(k, column(k)) for k in range(size)])
        assert slopes is not None
        count = PROBING.uneven if self.is_uneven else PROBING.per_variable * size * min(size, 4) / 4
        return _core.CaseModel(
            self.program.tape,
            Program.keeping([descended, *slopes]).tape,
            [(own.tape, gate.tape if gate else None) for own, gate in self._forms],
            self._probes(int(breadth * count)),
            len(self.columns),
        )

    def _probes(self, count: int) -> Array:
        """Each axis, and random directions. Half of these lie on the unit sphere, and half within it."""
        size = self.space.size
        points = self.space.draw(Mixture.normal(size), count, ("probes",))[0]
        radii = np.minimum(np.linspace(PROBING.nearest, 2 - PROBING.nearest, count), 1.0)
        axes = np.hstack([np.eye(size), -np.eye(size)])
        return np.hstack([axes, points * radii / np.linalg.norm(points, axis=0)])
