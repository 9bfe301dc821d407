"""The costly models' inputs and outputs at some points, and the outcome that follows from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Array, Mask
from ..distributions.levels import Score
from ..engine.run import Run
from ..formulas.shapes import whole_name
from ..graph.nodes import Value, apply, column, fold
from ..graph.program import Program
from ..problem.description import Description
from ..problem.outline import Function
from ..search.space import NormalSpace


def input_count(problem: Description) -> int:
    """The most inputs that vary for any one BlackBox."""
    outline = problem.outline
    return max(
        sum(
            whole_name(name) not in outline.static or problem.changes_with_time(name)
            for name in box.names
        )
        for box in outline.black_boxes
    )


def boxes_of(problem: Description) -> dict[str, list[Function]]:
    """For each BlackBox, by its label, one formula for each output in use, in the model's own order."""
    return {
        first.label: list(
            {f.output: f for f in sorted(first.siblings, key=lambda f: f.output)}.values()
        )
        for first in problem.outline.black_boxes
        if first is first.siblings[0]
    }


class Calls(NamedTuple):
    """Points as columns of normal scores. By BlackBox, a row of inputs and of outputs for each."""

    z: Array
    inputs: Mapping[str, Array]
    outputs: Mapping[str, Array]

    def part(self, rows: NDArray[np.intp] | slice) -> Calls:
        inputs, outputs = (
            {k: x[rows] for k, x in own.items()} for own in (self.inputs, self.outputs)
        )
        return Calls(self.z[:, rows], inputs, outputs)


def _values(space: NormalSpace, date: Mapping[str, float]) -> dict[str, Value]:
    model = space.run.model
    levels = model.correlate(dict(zip(space.names, map(Score, space.scores), strict=True)))
    return model.values(levels, date, model.outline.used)


def calls_at(space: NormalSpace, z: Array, date: Mapping[str, float]) -> Calls:
    """The space's evaluator decides whether that takes real calls or predictions."""
    values, boxes, kept = _values(space, date), boxes_of(space.run.problem), list[Value]()
    for formulas in boxes.values():
        arguments = {name: values[name] for name in formulas[0].names}
        kept += [
            *arguments.values(),
            *(space.run.evaluator.box_output(f, arguments) for f in formulas),
        ]
    rows, inputs, outputs = space.evaluate(Program.keeping(kept), z), {}, {}
    for label, formulas in boxes.items():
        x, y, rows = np.split(rows, np.cumsum([len(formulas[0].names), len(formulas)]))
        inputs[label], outputs[label] = x.T, y.T
    return Calls(z, inputs, outputs)


def inputs_at(run: Run, z: Array, date: Mapping[str, float]) -> Mapping[str, Array]:
    """Without any call. An input that is another BlackBox's output is NaN."""
    space = NormalSpace(run.on_surrogate(lambda *_: math.nan), holds_loads=True)
    return calls_at(space, z, date).inputs


def with_outputs(run: Run, z: Array, outputs: Mapping[str, Array]) -> tuple[NormalSpace, Array]:
    """A space whose costly models give these outputs, and the columns that its graphs read."""
    boxes = boxes_of(run.problem)
    formulas = [(label, f.output) for label, own in boxes.items() for f in own]

    def given(formula: Function, _: object) -> Value:
        return column(len(z) + formulas.index((formula.siblings[0].label, formula.output)))

    columns = np.vstack([z, *(outputs[label].T for label in boxes)])
    return NormalSpace(run.on_surrogate(given), holds_loads=True), columns


def outcome_of(run: Run, calls: Calls, date: Mapping[str, float]) -> tuple[Mask, Mask]:
    """For each point with these outputs: whether the system fails, and whether a margin is NaN."""
    space, columns = with_outputs(run, calls.z, calls.outputs)
    margins = space.run.model.margins(_values(space, date))
    stand_in = math.inf if run.on_nan == "safe" else -math.inf
    defined = {name: apply("nan_to", g, stand_in) for name, g in margins.items()}
    kept = [run.problem.outline.system.margin(defined), fold("min", margins.values())]
    system, least = Program.keeping(kept).evaluate(columns)
    return system <= 0, np.isnan(least)
