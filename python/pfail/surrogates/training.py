"""The real calls that surrogates are fitted to. The cases of a study share one set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array
from ..distributions.levels import Score
from ..graph.nodes import Value, apply, fold
from ..graph.program import Program
from ..problem.description import Description
from ..problem.outline import Function
from ..search.space import NormalSpace

if TYPE_CHECKING:
    from .response import Response

# A wrong outcome refutes a surrogate if it missed by this many of its standard deviations, and by
# this share of the output's usual distance from its median.
_REFUTED, _SLIGHT = 5.0, 0.5
# Crashed calls gather if, among this many nearest to each, crashes are this much commoner than overall.
_NEIGHBOURS, _GATHERED = 4, 0.2


@dataclass
class BoxData:
    """The calls of one BlackBox: a row of inputs and one of outputs for each."""

    x: Array
    y: Array
    responses: dict[int, Response]
    # The inputs that stay above zero far into their tails, so that they have a logarithm.
    positive: list[bool]


@dataclass
class Training:
    """`most_calls` caps the calls of all the runs that share it."""

    most_calls: float = math.inf
    spent: int = 0
    boxes: dict[str, BoxData] = field(default_factory=dict)
    # The normal scores of each call by variable, and whether the structure failed there.
    scores: list[dict[str, float]] = field(default_factory=list)
    failed: list[bool] = field(default_factory=list)
    # For each output, (predicted, true) at the points that were predicted before they were seen.
    validation: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    # The number of calls after which a confident prediction of failure or safety last proved wrong.
    refuted_at: int | None = None
    # The distance from the origin to which other failure regions have been looked for.
    explored: float = 0.0
    # The surrogate's error, as a cov, that an earlier case was left with when its calls ran out.
    attainable: float = 0.0
    # What the costly model saw in each case so far.
    situations: set[str] = field(default_factory=set)

    def __len__(self) -> int:
        return len(self.scores)

    def forget(self) -> None:
        vars(self).update(vars(Training(self.most_calls, self.spent)))

    def points(self, names: Sequence[str]) -> Array:
        """The scores of the calls, as columns."""
        rows = [[point.get(name, 0.0) for point in self.scores] for name in names]
        return np.array(rows, dtype=float)

    def learn(self) -> None:
        for data in self.boxes.values():
            usable = np.isfinite(data.x).all(axis=1)
            for y, response in zip(data.y[usable].T, data.responses.values(), strict=True):
                response.learn(data.x[usable], y, data.positive, any(self.failed))

    def crashes_at_random(self) -> float:
        """The share of the calls that gave NaN, if those lie among the sound ones. Where they gather
        in a region, the surrogates learn that region, and this is 0."""
        shares = [0.0]
        for data in self.boxes.values():
            crashed = np.asarray(np.isnan(data.y).any(axis=1))
            x = np.nan_to_num(data.x / np.where(data.x.std(axis=0) > 0, data.x.std(axis=0), 1.0))
            distances = np.square(x[crashed, None] - x).sum(axis=2)
            neighbours = np.argsort(distances, axis=1)[:, 1 : 1 + _NEIGHBOURS]
            if neighbours.size and crashed[neighbours].mean() < crashed.mean() + _GATHERED:
                shares.append(float(crashed.mean()))
        return max(shares)

    def response(self, formula: Function) -> Response:
        return self.boxes[formula.siblings[0].label].responses[formula.output]

    @property
    def responses(self) -> list[Response]:
        return [response for data in self.boxes.values() for response in data.responses.values()]

    def stand_in(self, formula: Function, arguments: Mapping[str, Value]) -> Value:
        """The prediction, for a run on the surrogates."""
        return self.response(formula).graph(list(arguments.values()), None)

    def add(self, problem: Description, snapshot: Snapshot, predicted: Snapshot | None) -> None:
        """Take in real calls, after testing the surrogates' `predicted` values against them."""
        # Its module loads SciPy's optimisers, which takes longer than most runs do.
        from .response import Response

        worst = np.zeros(len(snapshot.margin))
        for label, formulas in boxes_of(problem).items():
            x, y = snapshot.inputs[label], snapshot.outputs[label]
            if label not in self.boxes:
                responses = {f.output: Response(f.label, f.is_margin) for f in formulas}
                self.boxes[label] = BoxData(x[:0], y[:0], responses, [])
            data = self.boxes[label]
            for k, response in enumerate(data.responses.values() if predicted else ()):
                assert predicted is not None
                pairs = np.column_stack([predicted.outputs[label][:, k], y[:, k]])
                seen = data.y[np.isfinite(data.y[:, k]), k]
                scale = np.median(np.abs(seen - np.median(seen))) if len(seen) else 0.0
                slight = np.isclose(pairs[:, 0], pairs[:, 1], rtol=0.0, atol=_SLIGHT * scale)
                worst = np.maximum(worst, np.where(slight, 0.0, response.test(x, y[:, k])))
                finite = pairs[np.isfinite(pairs).all(axis=1)].tolist()
                self.validation.setdefault(response.label, []).extend(map(tuple, finite))
            data.x, data.y = np.vstack([data.x, x]), np.vstack([data.y, y])
        self.scores += snapshot.scores
        self.failed += (snapshot.margin <= 0).tolist()
        if (
            predicted
            and (worst[(predicted.margin <= 0) != (snapshot.margin <= 0)] > _REFUTED).any()
        ):
            self.refuted_at = len(self)


_SHARED: ContextVar[Training | None] = ContextVar("training", default=None)


@contextmanager
def sharing(training: Training) -> Iterator[None]:
    """Surrogates that are made inside start from these calls, and add to them."""
    token = _SHARED.set(training)
    try:
        yield
    finally:
        _SHARED.reset(token)


def current_training() -> Training:
    shared = _SHARED.get()
    return Training() if shared is None else shared


def input_count(problem: Description) -> int:
    """The most inputs that vary for any one BlackBox."""
    outline = problem.outline
    return max(
        sum(name not in outline.static or problem.changes_with_time(name) for name in box.names)
        for box in outline.black_boxes
    )


def boxes_of(problem: Description) -> dict[str, list[Function]]:
    """For each BlackBox, by its label, one formula for each output in use."""
    return {
        first.label: list({f.output: f for f in first.siblings}.values())
        for first in problem.outline.black_boxes
        if first is first.siblings[0]
    }


class Snapshot:
    """The model of a space at some points and one time. The space's evaluator decides whether that
    takes real calls or predictions."""

    def __init__(self, space: NormalSpace, z: Array, time: Mapping[str, float]) -> None:
        run, model = space.run, space.run.model
        levels = model.correlate(dict(zip(space.names, map(Score, space.scores), strict=True)))
        values = model.values(levels, time, model.outline.used)
        margins, boxes = model.margins(values), boxes_of(run.problem)
        stand_in = math.inf if run.on_nan == "safe" else -math.inf
        defined = {name: apply("nan_to", g, stand_in) for name, g in margins.items()}
        kept = [model.outline.system.margin(defined), fold("min", margins.values())]
        for formulas in boxes.values():
            arguments = {name: values[name] for name in formulas[0].names}
            kept += [
                *arguments.values(),
                *(run.evaluator.box_output(f, arguments) for f in formulas),
            ]
        rows = space.evaluate(Program.keeping(kept), z)
        self.margin, self.undefined, rows = rows[0], np.isnan(rows[1]), rows[2:]
        self.scores = [dict(zip(space.names, point, strict=True)) for point in z.T.tolist()]
        self.inputs: dict[str, Array] = {}
        self.outputs: dict[str, Array] = {}
        for label, formulas in boxes.items():
            x, y, rows = np.split(rows, np.cumsum([len(formulas[0].names), len(formulas)]))
            self.inputs[label], self.outputs[label] = x.T, y.T
