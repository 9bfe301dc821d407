"""The model as a function of independent standard normal scores."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..distributions.levels import Drawn, Level, Score
from ..engine.design import CHUNK, Points, Unit, plain_units
from ..engine.run import Run
from ..engine.sampler import nan_error
from ..engine.screening import screen, screen_cells
from ..errors import ModelError
from ..graph.derivative import gradient
from ..graph.nodes import Value, apply, column, fold
from ..graph.program import Program
from ..problem.model import PointGraph
from ..problem.quantities import Failure
from .mixture import Mixture

# In the rough nanoseconds of `Program.cost`. Ctrl-C is seen between calls to the core.
_CALL_WORK, _SCIPY_COST = 3e7, 1000.0
# Of the failed points of one wide sample.
_MOST_KEPT = 20_000
# In standard deviations: noise that a smooth margin's fourth derivative can mimic, and a step.
_SMOOTH, _LONGEST_STEP = 1e-7, 0.3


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


@lru_cache(maxsize=8)
def _copying(columns: int) -> Program:
    return Program.keeping(map(column, range(columns)))


def drawn(points: Points, units: list[Unit], threads: int = 1) -> Array:
    """The points themselves, as columns."""
    return _copying(points.columns).tape.run(points.core(), units, True, threads)[1]


class NormalSpace:
    """One score for each variable that matters. With a `band`, the space is that stratum alone. If it
    `holds_loads`, each renewed variable keeps one value through the life."""

    def __init__(self, run: Run, band: Band | None = None, holds_loads: bool = False) -> None:
        self.run, self.band = run, band
        model, inputs = run.model, run.problem.inputs
        used = {*model.used(), *model.problem.tied([band.name] if band else [])}
        used = used or model.problem.tied(model.names[:1])
        self.names = [
            n for n in model.names if n in used and (inputs[n].period == 1 or not holds_loads)
        ]
        self._steps = (
            [step._replace(periods={}) for step in run.problem.steps] if holds_loads else None
        )
        # A region of held loads may count once for each check, so a slighter one matters.
        self.repeats = len(run.problem.steps) if holds_loads and run.problem.renewed else 1
        self.size = len(self.names)
        self.scores = [column(k) for k in range(self.size)]
        # The points that may still be evaluated.
        self.allowance = math.inf

    @cached_property
    def outcome(self) -> PointGraph:
        return self._outcome(Score)

    def _outcome(self, level: Callable[[Value], Level]) -> PointGraph:
        model, band = self.run.model, self.band
        levels = dict(zip(self.names, map(level, self.scores), strict=True))
        tied = model.correlate(band.confine(levels), band.name) if band else model.correlate(levels)
        return model.outcome(tied, steps=self._steps)

    @cached_property
    def plain_outcome(self) -> PointGraph:
        """As a function of uniforms, which is quicker for plain points."""
        return self._outcome(Drawn)

    def plain_surface(self, events: Sequence[Failure]) -> LimitSurface:
        """Where any of these events happens, as a function of uniforms."""
        return LimitSurface(self, fold("min", (self.plain_outcome.events[key] for key in events)))

    def spend(self, points: int) -> None:
        if points > self.allowance:
            raise Exhausted
        self.allowance -= points
        self.run.evaluator.points += points

    @contextmanager
    def searching(self, calls: float) -> Iterator[None]:
        """Limit the calls. An ordinary function that raises at a far point gives NaN meanwhile."""
        self.allowance = calls
        try:
            with self.run.evaluator.lenient(), suppress(Exhausted):
                yield
        finally:
            self.allowance = math.inf

    def evaluate(self, program: Program, z: Array) -> Array:
        """The kept values at points given as columns."""
        self.spend(z.shape[1])
        return program.evaluate(z, self.run.evaluator.threads_for(program))

    def draw(self, mixture: Mixture, count: int, purpose: Sequence[object]) -> tuple[Array, Array]:
        """Points of a mixture, as columns, and their weights. The model is not called."""
        size = len(mixture.components[0].mean)
        points = Points(self.run.key(*purpose, self.band), size + 1, warp=mixture.warp())
        kept = drawn(points, list(plain_units(0, count)), self.run.evaluator.threads)
        return kept[:-1], kept[-1]

    def point(self, z: Sequence[float] | Array) -> dict[str, float]:
        """The variables at these scores."""
        values = {n: self.outcome.values[n] for n in self.names if n in self.outcome.values}
        found = Program.keeping(values.values()).evaluate(np.reshape(z, (-1, 1)))
        return dict(zip(values, found[:, 0].tolist(), strict=True))

    def undefined(self, z: Sequence[float] | Array) -> ModelError:
        return nan_error(self.point(z))


class LimitSurface:
    """One margin over a space. For a search NaN counts as failure, so that it is sought out too."""

    def __init__(self, space: NormalSpace, margin: Value) -> None:
        self.space, self.margin = space, margin
        self._steps = np.full(space.size, space.run.budget.difference_step)
        self._tried_long = np.zeros(space.size, dtype=bool)

    @cached_property
    def program(self) -> Program:
        """Keeps the margin without NaN, and a value that is NaN where the model is."""
        return Program.keeping([apply("nan_to", self.margin, -math.inf), self.space.outcome.raw])

    @cached_property
    def cost(self) -> float:
        """Of drawing and evaluating one point, in the rough nanoseconds of `Program.cost`."""
        library = sum(callback.backend == "compiled" for callback in self.program.callbacks)
        return (
            self.space.run.evaluator.cost(self.program.cost)
            + 2 * self.space.size
            + _SCIPY_COST * library
        )

    def values(self, z: Array) -> Array:
        margins: Array = self.space.evaluate(self.program, z)[0]
        return margins

    @cached_property
    def _sifting(self) -> Program:
        margin = apply("nan_to", self.margin, -math.inf)
        return Program([("count", margin), ("keep", margin)])

    def failed(
        self, count: int, purpose: Sequence[object], widening: tuple[float, float] | None = None
    ) -> Array:
        """The scores, as columns, of the failed points among `count` drawn ones.

        `widening` is (scale, reach) for a margin of scores, and None for one of uniforms.
        """
        space, run, program = self.space, self.space.run, self._sifting
        points = Points(run.key(*purpose, space.band), space.size)
        screened = None if widening else screen(program, screen_cells(program, points, count))
        step = CHUNK * max(4, int(_CALL_WORK / self.cost / CHUNK))
        found = [np.empty((0, space.size))]
        for start in range(0, count, step):
            stop = min(start + step, count)
            space.spend(stop - start)
            units, threads = list(plain_units(start, stop)), run.evaluator.threads_for(program)
            scores = _core.failed_points(
                program.tape, screened, points.core(), units, widening, threads
            )
            # Where many trial points fail, a part of them shows the same regions.
            found.append(scores[: _MOST_KEPT * (stop - start) // count + 1] if widening else scores)
            run.evaluator.advance(stop - start)
        return np.vstack(found).T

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

    @property
    def step(self) -> float:
        """The longest step of the differences."""
        return float(self._steps.max())

    def fit_step(self, z: Array, g: float) -> None:
        """Set the step of the differences by the model's noise near z.

        The noise is what a cubic leaves of the margin along a short line, as when a solver prints
        only six digits. A step of a few times its square root balances noise against curvature.
        """
        along = np.append(0.0, 0.01 * np.cumsum(1 + 0.4 * np.sin(np.arange(1, 8) * 2.4)))
        line = z[:, None] + np.outer(np.resize([1.0, -0.6, 0.8, 0.7, -0.9], len(z)), along[1:])
        margins = np.append(g, self.values(line))
        slope = float(np.ptp(margins)) / along[-1] if np.isfinite(margins).all() else 0.0
        if 0 < slope < math.inf:
            margins = (margins - g) / slope
            noise = float(np.std(margins - np.polyval(np.polyfit(along, margins, 3), along)))
            least = self.space.run.budget.shortest_step
            self._steps[:] = least if noise < _SMOOTH else min(6 * math.sqrt(noise), _LONGEST_STEP)

    def differences(self, z: Array, g: float, may_be_flat: bool = False) -> Array:
        """The gradient by forward differences. A slope of exactly zero is tried once with a long
        step, since it may only be below the model's resolution."""
        slopes = (self.values(z[:, None] + np.diag(self._steps)) - g) / self._steps
        flat = np.flatnonzero((slopes == 0) & ~self._tried_long)
        if len(flat) and (slopes.any() or not may_be_flat):
            self._tried_long[flat] = True
            moved = z[:, None] + _LONGEST_STEP * np.eye(len(z))[:, flat]
            slopes[flat] = (self.values(moved) - g) / _LONGEST_STEP
            self._steps[flat[slopes[flat] != 0]] = _LONGEST_STEP
        return np.asarray(slopes)
