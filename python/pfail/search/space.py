"""The model as a function of independent standard normal scores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..checks import Array
from ..distributions.levels import Level, Score
from ..engine.design import Points, plain_units
from ..engine.run import Run
from ..engine.sampler import nan_error
from ..errors import ModelError
from ..formulas.functions import Untraced
from ..graph.derivative import gradient
from ..graph.nodes import Value, apply, column
from ..graph.program import Program
from ..problem.model import Outcome
from .mixture import Mixture


class Band(NamedTuple):
    """A range of one variable: the probabilities below, within and above it."""

    name: str
    below: float
    mass: float
    above: float

    def confine(self, levels: Mapping[str, Level]) -> dict[str, Level]:
        return {**levels, self.name: levels[self.name].within(self.below, self.mass, self.above)}


class Exhausted(Exception):
    """A search has used up its calls."""


class Space:
    """One score for each variable that matters. With a `band`, the space is that stratum alone."""

    def __init__(self, run: Run, band: Band | None = None) -> None:
        self.run, self.band = run, band
        model = run.model
        used = {*model.used(), *([band.name] if band else [])} or {model.names[0]}
        if model.problem._copula is not None and not used.isdisjoint(model.problem._copula.names):
            used.update(model.problem._copula.names)
        self.names = [name for name in model.names if name in used]
        self.size = len(self.names)
        self.scores = [column(k) for k in range(self.size)]
        levels: Mapping[str, Level] = dict(zip(self.names, map(Score, self.scores), strict=True))
        levels = (
            model.correlate(band.confine(levels), band.name) if band else model.correlate(levels)
        )
        self.outcome: Outcome = model.outcome(levels)
        # Calls that may still be made, and what one point costs in calls.
        self.allowance = math.inf
        self.price = model.calls_per_point()

    def spend(self, points: int) -> None:
        if points * self.price > self.allowance:
            raise Exhausted
        self.allowance -= points * self.price
        self.run.points += points

    @contextmanager
    def searching(self, calls: float) -> Iterator[None]:
        """Limit the calls. An ordinary function that raises at a far point gives NaN meanwhile."""
        functions = [c for c in self.run.model.callbacks.values() if isinstance(c, Untraced)]
        self.allowance = calls
        for function in functions:
            function.lenient = True
        try:
            yield
        except Exhausted:
            pass
        finally:
            self.allowance = math.inf
            for function in functions:
                function.lenient = False

    def evaluate(self, program: Program, z: Array) -> Array:
        """The kept values at points given as columns."""
        self.spend(z.shape[1])
        return program.evaluate(z, self.run.threads_for(program))

    def draw(self, mixture: Mixture, count: int, purpose: Sequence[object]) -> tuple[Array, Array]:
        """Points of a mixture, as columns, and their weights. The model is not called."""
        points = Points(self.run.key(*purpose, self.band), self.size + 1, warp=mixture.warp())
        kept = self._copy.tape.run(
            points.core(), list(plain_units(0, count)), True, self.run.threads
        )[1]
        return kept[:-1], kept[-1]

    @cached_property
    def _copy(self) -> Program:
        return Program.keeping([*self.scores, column(self.size)])

    def point(self, z: Sequence[float] | Array) -> dict[str, float]:
        """The variables at these scores."""
        values = {n: self.outcome.values[n] for n in self.names if n in self.outcome.values}
        found = Program.keeping(values.values()).evaluate(np.reshape(z, (-1, 1)))
        return dict(zip(values, found[:, 0].tolist(), strict=True))

    def undefined(self, z: Sequence[float] | Array) -> ModelError:
        return nan_error(self.point(z))


class Surface:
    """One margin over a space. For a search NaN counts as failure, so that it is sought out too."""

    def __init__(self, space: Space, margin: Value) -> None:
        self.space, self.margin = space, margin

    @cached_property
    def program(self) -> Program:
        """Keeps the margin without NaN, and a value that is NaN where the model is."""
        return Program.keeping([apply("nan_to", self.margin, -math.inf), self.space.outcome.raw])

    def values(self, z: Array) -> Array:
        margins: Array = self.space.evaluate(self.program, z)[0]
        return margins

    @cached_property
    def _exact(self) -> Program | None:
        slopes = gradient(self.margin, self.space.scores)
        return None if slopes is None else Program.keeping([self.margin, *slopes])

    @property
    def has_gradient(self) -> bool:
        return self._exact is not None

    def at(self, z: Array) -> tuple[float, Array | None]:
        """The margin at one point, NaN if it is undefined, and the gradient if that comes free."""
        if self._exact is None:
            g, raw = self.space.evaluate(self.program, z[:, None])[:, 0]
            return math.nan if math.isnan(raw) else float(g), None
        found = self.space.evaluate(self._exact, z[:, None])[:, 0]
        return float(found[0]), found[1:]

    def differences(self, z: Array, g: float) -> Array:
        """The gradient by forward differences, with a step that a solver's noise does not swamp."""
        step = 1e-4 if self.space.run.costly else 1e-6
        return (self.values(z[:, None] + step * np.eye(len(z))) - g) / step
