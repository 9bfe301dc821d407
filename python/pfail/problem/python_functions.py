"""Decides for each Python function of a run whether it is compiled or called, and says why."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..checks import Array
from ..distributions.law import Law
from ..distributions.levels import Score
from ..errors import describe_point
from ..formulas.functions import not_a_margin
from ..formulas.shapes import Values
from ..formulas.text import Text
from ..formulas.tracing import Refusal, Traced, trace
from ..formulas.tracing.checking import Checked, Mismatch, check, differs, mismatch
from ..formulas.tracing.paths import guarded
from ..formulas.tracing.refusal import line_of_definition
from ..formulas.untraced import UntracedFunction
from ..formulas.walk import may_draw_randomly
from ..graph.arrays import Vector
from ..graph.nodes import Callback, Node, Value, apply, call, column, substitute, walk
from ..graph.program import Program
from .description import Description
from .miscompiled import can_start_again, known_fault, miscompiled
from .outline import Function

_RANDOM = "it can draw random numbers of its own; make each of them a variable of the problem"
_NOT_ON_ARRAYS = "On arrays it gave other values than point by point, so the run was started again"
_RAISES = "it raises an error for some values, which on_nan must not hide; return math.nan there"


def varying_and_fixed(arguments: Mapping[str, Value]) -> tuple[list[str], dict[str, float]]:
    """The names of the arguments that differ from point to point, and the values of the others."""
    fixed = {name: value for name, value in arguments.items() if not isinstance(value, Node)}
    return [name for name in arguments if name not in fixed], fixed


def _called(formula: Function, arguments: Mapping[str, Value]) -> UntracedFunction:
    names, fixed = varying_and_fixed(arguments)
    return UntracedFunction(formula.signature, names, fixed, formula.label, formula.is_margin)


def made_up(score: Value) -> Value:
    """In place of what only a call could give: values of all sizes, from a normal score."""
    return apply("sinh", score * 3.0)


def calls_out(nodes: Iterable[Node]) -> bool:
    """Whether any of them calls a user's function or a BlackBox."""
    return any(node.op == "call" and node.payload.backend != "compiled" for node in nodes)


def _refusal(formula: Function, traced: Traced, found: Mismatch) -> Refusal:
    where = describe_point(dict(zip(traced.inputs, found.point, strict=True)))
    reason = (
        f"traced it gave {found.compiled:.6g}, where a real call gave {found.called:.6g} (at {where}); "
        "let it depend on nothing but the values of its arguments, neither their types nor earlier calls"
    )
    # What misled the trace may mislead a call on arrays too.
    line = found.line or line_of_definition(formula.signature.function)
    return Refusal(line, reason, point_by_point=True)


@dataclass
class Use:
    """One place of a compiled function in a graph. `nodes` are its value, then its varying arguments."""

    formula: Function
    traced: Traced
    real: Callable[[list[float]], float]
    nodes: list[Value]

    @cached_property
    def _sources(self) -> list[Node]:
        return [node for node in walk(self.nodes[1:]) if node.op in ("input", "call")]

    def reads_only(self, inputs: Collection[Node]) -> bool:
        """Whether these columns give its arguments, without a call."""
        own = self._sources
        return not calls_out(own) and all(n in inputs for n in own if n.op == "input")

    def confirm(self, rows: Array, strict: bool) -> None:
        """Raise `Miscompiled` unless real calls agree with these values of `nodes`."""
        with np.errstate(all="ignore"):
            found = mismatch(self.traced, self.real, rows[1:], rows[0], strict)
        if found:
            raise miscompiled(self.formula, _refusal(self.formula, self.traced, found))


class PythonFunctions:
    """One run's, so that each run sees today's globals. `notes` tell why any is not compiled."""

    def __init__(
        self, on_nan: str, callbacks: dict[object, Callback], advise: Callable[[str], None]
    ) -> None:
        self._on_nan, self._callbacks, self._advise = on_nan, callbacks, advise
        self.uses: list[Use] = []
        self._instead: Callable[[Function, Mapping[str, Value]], Value] | None = None
        self._real: dict[tuple[object, ...], UntracedFunction] = {}
        self.notes: dict[Function, str] = {}
        self._random: dict[Function, bool] = {}
        self._outcomes: dict[tuple[object, ...], Traced | Refusal] = {}
        self._checks: dict[tuple[object, ...], Checked] = {}
        self._latest: dict[Function, Traced] = {}

    def without_calls(
        self, instead: Callable[[Function, Mapping[str, Value]], Value]
    ) -> PythonFunctions:
        """The same compiled functions, with `instead` in place of any that would be called."""
        other = copy.copy(self)
        other.uses, other._instead = [], instead  # noqa: SLF001
        return other

    def _real_call(
        self, formula: Function, arguments: Mapping[str, Value]
    ) -> Callable[[list[float]], float]:
        """The function at one point, for a check. It gives NaN where it raises."""
        key = (formula, *varying_and_fixed(arguments)[1].items())
        if key not in self._real:
            real = self._real[key] = _called(formula, arguments)
            real.lenient, real.advise = True, self._advise
        return self._real[key].one

    def build(
        self, formula: Function, arguments: Mapping[str, Value], problem: Description
    ) -> Value:
        names, fixed = varying_and_fixed(arguments)
        key = (formula, *fixed.items())
        if key not in self._outcomes:
            self._outcomes[key] = known_fault(formula) or self._compiled(
                formula, arguments, problem
            )
        outcome = self._outcomes[key]
        if isinstance(outcome, Traced):
            value = _applied(outcome, arguments)
            nodes = [value, *(arguments[name] for name in names)]
            if names:
                self.uses.append(Use(formula, outcome, self._real_call(formula, arguments), nodes))
            return value
        if self._instead is not None:
            return self._instead(formula, arguments)
        if key not in self._callbacks:
            untraced = self._callbacks[key] = _called(formula, arguments)
            untraced.forgiving, untraced.advise = self._on_nan != "raise", self._advise
            if outcome.point_by_point:
                untraced.backend, untraced.is_native = "scalar", False
            elif can_start_again():
                reason = f"{outcome.reason}. {_NOT_ON_ARRAYS}"
                untraced.late_fault = miscompiled(formula, Refusal(outcome.line, reason, True))
            how = "runs in a loop of Numba's" if untraced.is_native else "is called as it is"
            self.notes[formula] = (
                f"{formula.label[0].upper()}{formula.label[1:]} {how}, which is slower than a compiled "
                f"formula and hides it from proofs and searches. The cause is at {outcome.line}: "
                f"{outcome.reason}."
            )
        return call(self._callbacks[key], *(arguments[name] for name in names))

    def _compiled(
        self, formula: Function, arguments: Mapping[str, Value], problem: Description
    ) -> Traced | Refusal:
        function = formula.signature.function
        if formula not in self._random:
            self._random[formula] = may_draw_randomly(function)
        if self._random[formula]:
            return Refusal(line_of_definition(function), _RANDOM, point_by_point=True)
        traced = trace(formula.signature, arguments)
        if isinstance(traced, Refusal):
            return traced
        if traced.is_truth and formula.is_margin:
            raise not_a_margin(formula.label)
        if traced.raises_in_earnest and self._on_nan != "raise":
            return Refusal(line_of_definition(function), _RAISES)
        checked = self._checked(formula, traced, arguments, problem)
        if checked.mismatch:
            return _refusal(formula, traced, checked.mismatch)
        hazards = [traced.hazards[k] for k in checked.hazards]
        traced.graph = guarded(traced.graph, [*traced.raises, *hazards])
        self._latest[formula] = traced
        return traced

    def _checked(
        self,
        formula: Function,
        traced: Traced,
        arguments: Mapping[str, Value],
        problem: Description,
    ) -> Checked:
        """The cases of a study and the times of a lifetime mostly give one graph with other numbers in
        it. That is checked in full once, and then at two points."""
        at = self._real_call(formula, arguments)

        def agrees(point: list[float]) -> bool:
            (value,) = substitute([graph], dict(zip(traced.inputs.values(), point, strict=True)))
            return isinstance(value, float) and not differs(value, at(point))

        graph = guarded(traced.graph, traced.raises)
        shape = (formula, *traced.inputs, len(traced.hazards), *(n.op for n in walk([graph])))
        known = self._checks.get(shape)
        with np.errstate(all="ignore"):
            if known is None or not all(map(agrees, known.points)):
                probes = self._probes(problem, list(traced.inputs))
                known = self._checks[shape] = check(traced, at, *probes)
        return known

    def _probes(
        self, problem: Description, names: list[str]
    ) -> tuple[Callable[[Array], Array], int]:
        """A way from normal scores to likely values of these names, and how many scores it takes.

        No model is called for them. What only a call could give is made up, in all sizes.
        """
        outline, values, size = problem.outline, Values(problem.constants), 0
        wanted = outline.upstream(names)
        for name in (name for name in outline.order if name in wanted and name not in values):
            formula, score = outline.definitions.get(name), column(size)
            size += 1
            if formula is None and (count := outline.sizes.get(name)):
                # Half of each score is common, so that all the elements can be far out together.
                own = [(score + column(size + k)) * math.sqrt(0.5) for k in range(count)]
                values[name], size = problem.quantile(name, values, Vector(own)), size + count
            elif formula is None:
                values[name] = Law(problem.bound(name, values)).quantile(Score(score))
            elif isinstance(formula, Text):
                values[name] = formula.build(values)
            elif formula in self._latest:
                values[name] = _applied(self._latest[formula], values)
            else:
                values[name] = made_up(score)
        program = Program.keeping(values[name] for name in names)
        return lambda z: np.nan_to_num(program.evaluate(z), nan=1.0), max(size, 1)


def _applied(traced: Traced, arguments: Mapping[str, Value]) -> Value:
    return substitute([traced.graph], {node: arguments[n] for n, node in traced.inputs.items()})[0]


def replay(problem: Description, point: Mapping[str, float]) -> None:
    """Call the functions at a point where the margin is NaN, so that one that raises there does so."""
    outline = problem.outline
    if outline.black_boxes or not outline.functions or any(map(math.isnan, point.values())):
        return
    formulas = [(n, outline.definitions[n]) for n in outline.order if n in outline.definitions]
    for time in problem.dates:
        values: dict[str, Value] = {**problem.constants, **time, **point}
        for name, formula in [*formulas, *(("", mode) for mode in outline.modes.values())]:
            if not values.keys() >= set(formula.names) or (name and name not in outline.used):
                continue
            if isinstance(formula, Text):
                values[name] = formula.build(values)
                continue
            marked = {n: values[n] if n in outline.static else column(0) for n in formula.names}
            real = _called(formula, marked)
            with np.errstate(all="ignore"):
                values[name] = real.one([values[n] for n in real.names])  # type: ignore[misc]
