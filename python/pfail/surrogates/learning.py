"""Active learning: real calls go where the surrogates leave most of the probability in doubt.

Each batch is predicted before it is seen, which tests the surrogates' own errors. Besides, the model
is called on a sphere around the origin, where a second failure region would lie, and at points drawn
at random from the predicted failures. Only then is the probability believed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numpy as np

from ..checks import Array
from ..distributions.law import Law
from ..engine.run import Run
from ..problem.quantities import SYSTEM, Failure
from ..search.density import ImportanceDensity
from ..search.space import LimitSurface, NormalSpace
from .blas import one_blas_thread
from .designs import farthest_directions, first_design, first_size, least_size
from .doubt import FARTHEST, Doubt, most_telling
from .training import Snapshot, Training, boxes_of, input_count

# A fit takes time as the cube of its points, and gains little beyond this many.
MOST_POINTS = 600
_BATCH = 5
# Points for a search of the surrogates and for weighing their doubt, during learning and at its end.
_SEARCH, _FINAL_SEARCH, _SAMPLE, _FINAL_SAMPLE = 30_000, 300_000, 4000, 16_000
# Shares of the target cov: what learning aims at, and what a case accepts of an earlier one's calls.
_AIM, ACCEPTED = 0.5, 0.85
# A later case does not try for much less error than an earlier one was left with.
_NEAR_ATTAINABLE = 1.5
# The sphere lies this far beyond the reliability index. It is visited once the error is below a cov
# of `_ROUGH`, or `_EXPLORE_BY` of the calls are spent, and takes at most `_EXPLORING` of them.
_BEYOND, _ROUGH, _EXPLORE_BY, _EXPLORING = 1.2, 0.2, 0.35, 0.2
# An input has a logarithm if it is positive on a sphere of this radius.
_POSITIVE_TO = 6.0
# No calls are spent on an early time whose probability is below this.
_NEGLIGIBLE = 1e-15


class Learning:
    """After `settle`, `density` is aimed at the surrogates' failures and `doubt` has their error."""

    def __init__(
        self, run: Run, training: Training, calls: int, target: float, batch: int | None
    ) -> None:
        self.run, self.training, self._target, self._batch = run, training, target, batch
        self._real, self._round = NormalSpace(run), 0
        outline = run.problem.outline
        self._upstream = outline.upstream(n for box in outline.black_boxes for n in box.names)
        self._times = run.problem.dates
        laws = {
            n: Law(d).identity() for n, d in run.problem.variables.items() if n in self._upstream
        }
        constants = {n: x for n, x in run.problem.constants.items() if n in self._upstream}
        self._situation = repr((laws, constants, run.problem.observations))
        familiar = self._situation in training.situations
        capped = math.isfinite(training.most_calls)
        if not (familiar or capped) and len(training) + min(calls, MOST_POINTS / 3) > MOST_POINTS:
            training.forget()
        # Cases that differ only outside the costly model take twice one case's calls in all.
        shared = 2 * calls - len(training) if familiar and not capped else calls
        room = MOST_POINTS - len(training)
        self.allowed = int(max(min(calls, shared, room, training.most_calls - training.spent), 0))
        self.reused = len(training)
        self.history: list[tuple[int, float, float]] = []
        self._tested = bool(self.reused)

    @property
    def calls(self) -> int:
        return len(self.training) - self.reused

    @property
    def _left(self) -> int:
        return self.allowed - self.calls

    def settle(self) -> None:
        training = self.training
        self.run.evaluator.progress.expect(self.allowed)
        self._start()
        final, goal = bool(self.reused), (ACCEPTED if self.reused else _AIM) * self._target
        goal = max(goal, _NEAR_ATTAINABLE * training.attainable)
        while True:
            final = final or not self._left
            with one_blas_thread():
                self._assess(final)
            if not self._left or not (step := self._next_step(goal)):
                if final:
                    break
                final = True
                continue
            final = False
            step()
        training.situations.add(self._situation)
        if self.worst_cov > goal and not self.reused and math.isinf(training.most_calls):
            training.attainable = min(self.worst_cov, _ROUGH)

    @property
    def worst_cov(self) -> float:
        """Of the times at which the surrogates fail at all."""
        doubt = self.doubt
        seen = [key for key in doubt.times if doubt.probability(key) > _NEGLIGIBLE or key == SYSTEM]
        return max(map(doubt.cov, seen))

    def _next_step(self, goal: float) -> Callable[[], None] | None:
        cov, training = self.worst_cov, self.training
        ripe = cov <= max(goal, _ROUGH) or self.calls >= _EXPLORE_BY * self.allowed
        if ripe and self._radius > training.explored + (0.75 if training.explored else 0.0):
            return self._explore
        if cov > goal and self.doubt.stakes(self._events()).any():
            return self._refine
        refuted = (
            training.refuted_at is not None and len(training) < training.refuted_at + 2 * _BATCH
        )
        return self._test if refuted or not self._tested else None

    @property
    def _radius(self) -> float:
        if self.density.regions.reached:
            return min(max(self.doubt.index + _BEYOND, 3.0), FARTHEST)
        return min(max(self.training.explored + 2, 5.0), FARTHEST)

    def _start(self) -> None:
        """The first design; or a small one, if a constant has a value that the calls cannot tell of."""
        count, problem = first_size(input_count(self.run.problem)), self.run.problem
        if self.reused:
            count = input_count(problem) + 2 if self._has_new_constant() else 0
        count = min(count, max(self.allowed * 2 // 3, min(self.allowed, 3)))
        z = self._chosen(lambda random: first_design(self._real.size, max(count, 1), random))
        times = self._times if problem.boxes_change_with_time else self._times[-1:]
        spaced = [times[k] for k in sorted({round(k) for k in np.linspace(len(times) - 1, 0, 4)})]
        for k, time in enumerate(spaced if count else ()):
            self._call(z[:, k :: len(spaced)], time, predict=False)
        if not self.reused:
            self._find_positive_inputs()

    def _has_new_constant(self) -> bool:
        if self._situation in self.training.situations:
            return False
        inputs = Snapshot(
            self._predicting(), np.zeros((self._real.size, 1)), self._times[-1]
        ).inputs
        for label, (formula, *_) in boxes_of(self.run.problem).items():
            for k, name in enumerate(formula.names):
                seen, value = np.unique(self.training.boxes[label].x[:, k]), inputs[label][0, k]
                distance = np.abs(seen - value).min()
                far = distance > (0.5 * np.ptp(seen) if len(seen) > 2 else 0.0)
                if far and name in self.run.problem.outline.static:
                    return True
        return False

    def _find_positive_inputs(self) -> None:
        # An input that is another BlackBox's output is judged by its calls alone.
        space = NormalSpace(self.run.on_surrogate(lambda *_: math.nan))
        axes = _POSITIVE_TO * np.hstack([np.eye(space.size), -np.eye(space.size)])
        for label, x in Snapshot(space, axes, self._times[0]).inputs.items():
            self.training.boxes[label].positive = [not (own <= 0).any() for own in x.T]

    def _predicting(self) -> NormalSpace:
        return NormalSpace(self.run.on_surrogate(self.training.stand_in))

    def _assess(self, final: bool) -> None:
        self.training.learn()
        self._round += 1
        space, calls = self._predicting(), _FINAL_SEARCH if final else _SEARCH
        every_event = final or len(self._times) > 1
        self.density = ImportanceDensity(space, calls, every_event, breadth=0.1)
        # The surrogates fail around each real failure, which a search might not come upon.
        z = self.training.points(space.names)
        failed = LimitSurface(space, space.outcome.events[SYSTEM]).values(z) <= 0
        self.density.learn(z[:, failed], calls / 2)
        points = _FINAL_SAMPLE if final else _SAMPLE
        self.doubt = Doubt(self.run, self.training, self.density, points, self._round)
        pf, error = self.doubt.probability(SYSTEM), self.doubt.error(SYSTEM)
        self.history = [row for row in self.history if row[0] < len(self.training)]
        self.history.append((len(self.training), pf, error))
        interval = f"Pf {pf:.3g}, from {max(pf - 2 * error, 0):.3g} to {min(pf + 2 * error, 1):.3g}"
        self.run.evaluator.progress.note(interval)

    def _events(self) -> list[Failure]:
        """Those to learn about. One call serves one time of a model that changes with it."""
        doubt = self.doubt
        keys = [key for key in doubt.times if doubt.probability(key) > _NEGLIGIBLE] or [SYSTEM]
        worst = [key for key in keys if doubt.cov(key) >= 0.8 * max(map(doubt.cov, keys))]
        return worst[:1] if self.run.problem.boxes_change_with_time else worst

    def _time_of(self, key: Failure) -> Mapping[str, float]:
        return self._times[self.doubt.times.index(key)]

    @property
    def _size(self) -> int:
        return min(self._batch or max(_BATCH, len(self.training) // 20), self._left)

    def _refine(self) -> None:
        keys = self._events()
        time = self._time_of(keys[-1])

        def choose(random: np.random.Generator) -> Array:
            z, stakes = self.doubt.candidates(keys, random)
            inputs = Snapshot(self.density.space, z, time).inputs
            covariances = [
                fit.process.covariance(fit.inputs.of_points(np.nan_to_num(inputs[label])))
                for label, data in self.training.boxes.items()
                for response in data.responses.values()
                for fit in response.fits
            ]
            return z[:, most_telling(covariances, stakes, self._size)]

        self._call(self._chosen(choose), time)

    def _explore(self) -> None:
        names = self._real.names
        tied = self.run.problem.tied(self._upstream)
        rows = [k for k, name in enumerate(names) if name in tied] or [0]
        count = 2 * len(rows) + 8 if not self.training.explored else len(rows) + 4
        count = min(count, max(int(_EXPLORING * self.allowed), 1), self._left)
        self.training.explored = radius = self._radius

        def choose(random: np.random.Generator) -> Array:
            points = farthest_directions(self.training.points(names)[rows], radius, count, random)
            z = np.zeros((len(names), points.shape[1]))
            z[rows] = points
            return z

        self._call(self._chosen(choose), self._times[-1])

    def _test(self) -> None:
        count = min(max(self._size, _BATCH), self._left)
        z = self._chosen(lambda r: self.doubt.drawn(SYSTEM, count, r))
        self._call(z, self._times[-1])
        self._tested = not z.size or len(self.training) >= least_size(input_count(self.run.problem))

    def _chosen(self, choose: Callable[[np.random.Generator], Array]) -> Array:
        run, training = self.run, self.training
        random = np.random.default_rng(list(run.key("batch", len(training))))
        settings = (self.allowed, self._left, self._target, self._batch, run.on_nan, self._times)
        every_law = [Law(law).identity() for law in run.problem.variables.values()]
        purpose = repr((dict(run.problem.constants), every_law, settings, training.scores))

        def one_thread() -> Array:
            with one_blas_thread():
                return choose(random)

        return run.evaluator.remembered(purpose, one_thread)

    def _call(self, z: Array, time: Mapping[str, float], predict: bool = True) -> None:
        if not z.size:
            return
        predicted = Snapshot(self.density.space, z, time) if predict else None
        real = Snapshot(self._real, z, time)
        if real.undefined.any() and self.run.on_nan == "raise":
            raise self._real.undefined(z[:, int(real.undefined.argmax())])
        self.run.nans += int(real.undefined.sum())
        self.training.add(self.run.problem, real, predicted)
        self.training.spent += z.shape[1]
