"""The real calls that surrogates are fitted to. The cases of a study share one set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..checks import Array, Mask
from ..engine.run import Run
from ..graph.nodes import Value
from ..problem.outline import Function
from ..search.space import NormalSpace
from .blas import one_blas_thread
from .snapshots import Calls, boxes_of, calls_at, outcome_of

if TYPE_CHECKING:
    from .response import Response

# A wrong outcome refutes a surrogate if it missed by this many of its standard deviations, and by
# this share of the output's usual distance from its median.
_REFUTED, _SLIGHT = 5.0, 0.5


@dataclass
class BoxData:
    """The calls of one BlackBox: a row of inputs and one of outputs for each."""

    x: Array
    y: Array
    responses: dict[int, Response]
    # The inputs that stay above zero far into their tails, so that they have a logarithm.
    positive: Sequence[bool] = ()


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

    def learn(self, loses: bool) -> None:
        """If it `loses`, a NaN says nothing."""
        for data in self.boxes.values():
            for y, response in zip(data.y.T, data.responses.values(), strict=True):
                usable = np.isfinite(data.x).all(axis=1) & ~(loses & np.isnan(y))
                response.learn(
                    data.x[usable], y[usable], data.positive, any(self.failed), len(data.responses)
                )

    def mark_positive(self) -> None:
        """For calls that were made across the whole range of the inputs."""
        for data in self.boxes.values():
            data.positive = [bool((own > 0).all()) for own in data.x.T]

    def crashes_at_random(self) -> float:
        """The share of the calls that gave NaN, if those lie among the sound ones. Where they gather
        in a region, the surrogates learn that region, and this is 0."""
        shares = (
            float(np.isnan(y).mean())
            for data in self.boxes.values()
            for y, response in zip(data.y.T, data.responses.values(), strict=True)
            if "nan" in response.special and response.special["nan"].is_chance
        )
        return max(shares, default=0.0)

    def response(self, formula: Function) -> Response:
        return self.boxes[formula.siblings[0].label].responses[formula.output]

    @property
    def responses(self) -> list[Response]:
        return [response for data in self.boxes.values() for response in data.responses.values()]

    def stand_in(self, formula: Function, arguments: Mapping[str, Value]) -> Value:
        """The prediction, for a run on the surrogates."""
        return self.response(formula).graph(list(arguments.values()))

    def add(self, run: Run, names: Sequence[str], calls: Calls, date: Mapping[str, float]) -> Mask:
        """Take in real calls, after testing the surrogates against them. Returns where a margin is NaN."""
        # Its module loads SciPy's optimisers, which takes longer than most runs do.
        from .response import Response

        failed, undefined = outcome_of(run, calls, date)
        if run.on_nan == "lost":
            failed &= ~undefined
        if any(response.fits for response in self.responses):
            predicted, worst = self._tested(calls, run.on_nan == "lost")
            wrong = outcome_of(run, calls._replace(outputs=predicted), date)[0] != failed
            if (worst[wrong] > _REFUTED).any():
                self.refuted_at = len(self) + len(failed)
        for label, formulas in boxes_of(run.problem).items():
            x, y = calls.inputs[label], calls.outputs[label]
            responses = {f.output: Response(f.label, f.is_margin) for f in formulas}
            data = self.boxes.setdefault(label, BoxData(x[:0], y[:0], responses))
            data.x, data.y = np.vstack([data.x, x]), np.vstack([data.y, y])
        self.scores += [dict(zip(names, point, strict=True)) for point in calls.z.T.tolist()]
        self.failed += failed.tolist()
        return undefined

    def _tested(self, calls: Calls, loses: bool) -> tuple[dict[str, Array], Array]:
        """The predicted outputs, and for each point the worst miss that is not slight."""
        predicted, worst = {}, np.zeros(calls.z.shape[1])
        for label, data in self.boxes.items():
            x, responses = calls.inputs[label], data.responses.values()
            predicted[label] = np.column_stack([response.predicted(x) for response in responses])
            every = zip(
                responses, predicted[label].T, calls.outputs[label].T, data.y.T, strict=True
            )
            for response, guess, y, seen in every:
                rows, seen = (
                    np.isfinite(x).all(axis=1) & ~(loses & np.isnan(y)),
                    seen[np.isfinite(seen)],
                )
                scale = np.median(np.abs(seen - np.median(seen))) if len(seen) else 0.0
                slight = np.isclose(guess, y, rtol=0.0, atol=_SLIGHT * scale)[rows]
                misses = np.where(slight, 0.0, response.test(x[rows], y[rows]))
                worst[rows] = np.maximum(worst[rows], misses)
                pairs = np.column_stack([guess, y])[np.isfinite(guess) & np.isfinite(y)]
                self.validation.setdefault(response.label, []).extend(map(tuple, pairs.tolist()))
        return predicted, worst


def add_calls(
    space: NormalSpace, training: Training, calls: Calls, date: Mapping[str, float]
) -> None:
    """A margin that is NaN is treated as the run's options say."""
    run = space.run
    with one_blas_thread():
        undefined = training.add(run, space.names, calls, date)
    training.spent += len(undefined)
    run.nans += int(undefined.sum())
    if run.on_nan == "lost":
        undefined &= ~np.isnan(np.hstack([*calls.outputs.values()])).any(axis=1)
    if undefined.any() and run.on_nan in ("raise", "lost"):
        raise space.undefined(calls.z[:, int(undefined.argmax())])


def call_and_add(
    space: NormalSpace, training: Training, z: Array, date: Mapping[str, float]
) -> None:
    add_calls(space, training, calls_at(space, z, date), date)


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
