"""Active learning: real calls go where the surrogates leave most of the probability in doubt.

Each batch is predicted before it is seen, which tests the surrogates' own errors. Besides, the model
is called on a sphere around the origin, where a second failure region would lie, and at points drawn
at random from the predicted failures. Only then is the probability believed.

The next step follows from the calls so far. So learning can start from stored runs, and go on from them
after it has stopped to ask for more.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from ..checks import Array
from ..distributions.law import Law
from ..engine.run import Run
from ..errors import ModelError, RunsNeeded, all_needed
from ..formulas.shapes import whole_name
from ..problem.quantities import SYSTEM, Failure
from ..search.density import ImportanceDensity
from ..search.renewed import density_for
from ..search.space import LimitSurface, NormalSpace
from .blas import one_blas_thread
from .designs import (
    LEAST_RADIUS,
    farthest_directions,
    first_design,
    first_size,
    least_size,
    most_telling,
    reach_of_axes,
)
from .doubt import FARTHEST, Doubt
from .snapshots import boxes_of, calls_at, input_count, inputs_at
from .stored import stored_calls
from .training import Training, add_calls, call_and_add

# A fit takes time as the cube of its points, and gains little beyond this many.
MOST_POINTS = 1200
# Without a stated size, a batch has this many calls, or this share of those so far.
_BATCH, _GROWTH = 5, 0.1
# Points for a search of the surrogates and for weighing their doubt, during learning and at its end.
_SEARCH, _FINAL_SEARCH, _SAMPLE, _FINAL_SAMPLE = 30_000, 300_000, 4000, 16_000
# Beyond this many points times inputs times fits, a search gets fewer calls, down to this share.
_USUAL_SIZE, _LEAST_SHARE = 3000, 0.1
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
# Stored runs are fitted up to these shares of their number, and each time tested on the next ones.
_REPLAYED = (0.6, 0.75, 0.9, 1.0)
# The share of the batches that go to the date of an observation, if the model sees another one then.
_AT_OBSERVATIONS = 0.25


class Learning:
    """After `settle`, `density` is aimed at the surrogates' failures and `doubt` has their error."""

    def __init__(
        self, run: Run, training: Training, calls: int, target: float, batch: int | None
    ) -> None:
        self.run, self.training, self._target, self._batch = run, training, target, batch
        self._real, self._round = NormalSpace(run, holds_loads=True), 0
        problem, self._inputs = run.problem, input_count(run.problem)
        self._upstream = problem.outline.upstream(
            name for box in problem.outline.black_boxes for name in box.names
        )
        laws = {n: Law(d).identity() for n, d in problem.variables.items() if n in self._upstream}
        constants = {n: x for n, x in problem.constants.items() if n in self._upstream}
        self._situation = repr((laws, constants, problem.observations, problem.moments))
        familiar = self._situation in training.situations
        capped = math.isfinite(training.most_calls)
        if not (familiar or capped) and len(training) + min(calls, MOST_POINTS / 3) > MOST_POINTS:
            training.forget()
        # Cases that differ only outside the costly model take twice one case's calls in all.
        shared = 2 * calls - len(training) if familiar and not capped else calls
        room = MOST_POINTS - len(training)
        self.allowed = int(max(min(calls, shared, room, training.most_calls - training.spent), 0))
        # The calls of earlier cases, and the runs from a store.
        self.reused, self.stored = len(training), 0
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
        final = bool(self.reused or self.stored)
        goal = max(
            (ACCEPTED if final else _AIM) * self._target, _NEAR_ATTAINABLE * training.attainable
        )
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
    def _keys(self) -> list[Failure]:
        """The times at which the surrogates fail at all, and the modes that have a target."""
        doubt = self.doubt
        keys = [*doubt.times, *(key for key in self.run.problem.targets if key in doubt.events)]
        return [key for key in keys if doubt.probability(key) > _NEGLIGIBLE or key == SYSTEM]

    @property
    def worst_cov(self) -> float:
        """What learning goes by. While the calls are few, that takes all errors as going together."""
        is_early = len(self.training) < 3 * least_size(self._inputs)
        return max(map(self.doubt.widest_cov if is_early else self.doubt.cov, self._keys))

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
            return min(max(self.doubt.index + _BEYOND, LEAST_RADIUS), FARTHEST)
        return min(max(self.training.explored + 2, 5.0), FARTHEST)

    def _start(self) -> None:
        """The first design; or a small one, if a constant has a value that the calls cannot tell of."""
        problem, count = self.run.problem, max(first_size(self._inputs), self._batch or 0)
        near = self._take_stored()
        if self.reused or self.stored > near:
            count = self._inputs + 2 if self._has_new_constant() else 0
            count = count if self.reused else max(first_size(self._inputs) - near, count)
        elif near:
            # A first design that has come back with a few gaps is good enough.
            count = 0 if near >= 0.75 * first_size(self._inputs) else count - near
        count = min(count, max(self.allowed * 2 // 3, min(self.allowed, 3)), self._left)
        z = self._chosen(lambda random: first_design(self._real.size, max(count, 1), random))
        dates = problem.moments
        spaced = [dates[k] for k in sorted({round(k) for k in np.linspace(len(dates) - 1, 0, 4)})]
        needed: list[RunsNeeded] = []
        for k, date in enumerate(spaced if count else ()):
            try:
                self._call(z[:, k :: len(spaced)], date)
            except RunsNeeded as more:
                needed.append(more)
        if needed:
            raise all_needed(needed)
        self._find_positive_inputs()

    def _take_stored(self) -> int:
        """Returns how many of the stored runs are within this problem's range."""
        run, training = self.run, self.training
        if (found := stored_calls(self._real, training, self.allowed)) is None:
            return 0
        calls, near = found
        self.stored = calls.z.shape[1]
        first = min(first_size(self._inputs), self.stored)
        ends = [0, *(max(round(share * self.stored), first) for share in _REPLAYED)]
        for start, stop in pairwise(dict.fromkeys(ends)):
            if start:
                self._find_positive_inputs()
                with one_blas_thread():
                    training.learn(run.on_nan == "lost")
            add_calls(self._real, training, calls.part(slice(start, stop)), run.problem.moments[-1])
        run.evaluator.count_stored(self.stored)
        rows = self._rows
        reach = reach_of_axes(calls.z[rows, self.stored - near :], self._explorers(rows))[0]
        training.explored = max(training.explored, reach)
        self._tested |= near >= least_size(self._inputs)
        return near

    def _has_new_constant(self) -> bool:
        if self._situation in self.training.situations:
            return False
        problem = self.run.problem
        for date in (problem.moments[0], problem.moments[-1]):
            inputs = inputs_at(self.run, np.zeros((self._real.size, 1)), date)
            for label, (formula, *_) in boxes_of(problem).items():
                for k, name in enumerate(formula.names):
                    seen, value = np.unique(self.training.boxes[label].x[:, k]), inputs[label][0, k]
                    distance = np.abs(seen - value).min()
                    far = distance > (0.5 * np.ptp(seen) if len(seen) > 2 else 0.0)
                    if far and whole_name(name) in problem.outline.static:
                        return True
        return False

    def _find_positive_inputs(self) -> None:
        # An input that is another BlackBox's output is judged by its calls alone.
        axes = _POSITIVE_TO * np.hstack([np.eye(self._real.size), -np.eye(self._real.size)])
        for label, x in inputs_at(self.run, axes, self.run.problem.moments[0]).items():
            data = self.training.boxes[label]
            data.positive = data.positive or [not (own <= 0).any() for own in x.T]

    def _assess(self, final: bool) -> None:
        run, training = self.run, self.training
        training.learn(run.on_nan == "lost")
        for response in (own for own in training.responses if not own.fits):
            raise ModelError(
                f"{response.label} gave NaN in all {len(training)} runs, so all were lost"
            )
        self._round += 1
        space = NormalSpace(run.on_surrogate(training.stand_in), holds_loads=True)
        size = len(training) * self._inputs * sum(len(own.fits) for own in training.responses)
        share = min(max(_USUAL_SIZE / size, _LEAST_SHARE), 1.0)
        calls, every_event = (
            math.sqrt(share) * _FINAL_SEARCH if final else share * _SEARCH,
            len(run.problem.dates) > 1,
        )
        every_event |= final or any(key.mode for key in run.problem.targets)
        self.density = ImportanceDensity(space, calls, every_event, breadth=0.1)
        self._show_failures(self.density, calls)
        points = (_FINAL_SAMPLE if final else _SAMPLE) // (2 if len(training.responses) > 8 else 1)
        self.doubt = Doubt(run, training, self.density, points, self._round)
        self.doubt.mark_what_matters()
        pf, error = self.doubt.probability(SYSTEM), self.doubt.error(SYSTEM)
        self.history = [row for row in self.history if row[0] < len(training)]
        self.history.append((len(training), pf, error))
        interval = f"Pf {pf:.3g}, from {max(pf - 2 * error, 0):.3g} to {min(pf + 2 * error, 1):.3g}"
        run.evaluator.progress.note(f"{len(training)} calls" if run.problem.renewed else interval)

    def _show_failures(self, density: ImportanceDensity, calls: float) -> None:
        """The surrogates fail around each real failure, which a search might not come upon."""
        space = density.plain_space
        z = self.training.points(space.names)
        failed = LimitSurface(space, space.outcome.events[SYSTEM]).values(z) <= 0
        density.learn(z[:, failed], calls / 2)

    def final_density(self) -> ImportanceDensity:
        """For a sample of the surrogates, in which renewed loads are drawn afresh."""
        if not self.run.problem.renewed:
            return self.density
        space = NormalSpace(self.density.space.run)
        density = density_for(space, _FINAL_SEARCH, True, breadth=0.1)
        self._show_failures(density, _FINAL_SEARCH)
        return density

    def _events(self) -> list[Failure]:
        """Those to learn about. One call serves one time of a model that changes with it."""
        keys, cov = self._keys, self.doubt.cov
        worst = [key for key in keys if cov(key) >= 0.8 * max(map(cov, keys))]
        return worst[:1] if len(self.run.problem.moments) > 1 else worst

    @property
    def _size(self) -> int:
        return min(self._batch or max(_BATCH, int(_GROWTH * len(self.training))), self._left)

    def _stakes_at_one_date(self) -> tuple[Array, Mapping[str, float]]:
        """A batch has one date, at which its points are near to failing."""
        keys, problem = self._events(), self.run.problem
        stakes, random = self.doubt.stakes(keys), self.run.generator("date", len(self.training))
        if len(problem.moments) == 1 or not stakes.any():
            return stakes, problem.moments[-1]
        dates = problem.observation_dates
        if dates and (not problem.life or random.random() < _AT_OBSERVATIONS):
            every = dates if problem.life else problem.moments
            return stakes, every[random.integers(len(every))]
        checks = self.doubt.weakest_checks(keys[0])
        chosen = checks[random.choice(len(stakes), p=stakes / stakes.sum())]
        return stakes * np.where(checks == chosen, 1.0, 1e-3), problem.date(
            problem.steps[chosen].time
        )

    def _telling(
        self, stakes: Array, date: Mapping[str, float], count: int, random: np.random.Generator
    ) -> Array:
        if count <= 0 or not stakes.any():
            return self.doubt.drawn(SYSTEM, max(count, 0), random)
        z, by_fit = self.doubt.candidates(stakes, random)
        inputs = calls_at(self.density.space, z, date).inputs
        scaled = {
            fit: fit.inputs.of_points(np.nan_to_num(inputs[label]))
            for label, data in self.training.boxes.items()
            for response in data.responses.values()
            for fit in response.fits
            if fit in by_fit
        }
        doubts = [
            (fit.process.covariance(x), by_fit[fit], fit.telling(x)) for fit, x in scaled.items()
        ]
        return z[:, most_telling(doubts, count)]

    def _refine(self) -> None:
        with one_blas_thread():
            stakes, date = self._stakes_at_one_date()
        self._call(
            self._chosen(lambda random: self._telling(stakes, date, self._size, random)), date
        )

    @property
    def _rows(self) -> list[int]:
        """Those of the scores that reach a costly model."""
        tied = self.run.problem.tied(self._upstream)
        return [k for k, name in enumerate(self._real.names) if whole_name(name) in tied] or [0]

    def _explorers(self, rows: list[int]) -> int:
        count = 2 * len(rows) + 8 if not self.training.explored else len(rows) + 4
        return min(count, max(int(_EXPLORING * self.allowed), 1))

    def _explore(self) -> None:
        names, rows, date = self._real.names, self._rows, self.run.problem.moments[-1]
        seen, count = self.training.points(names)[rows], self._explorers(rows)
        if self.stored and not self.training.explored:
            count -= min(reach_of_axes(seen, count)[1], count // 2)
        count = min(count, self._left)
        self.training.explored = radius = self._radius

        def choose(random: np.random.Generator) -> Array:
            points = farthest_directions(seen, radius, count, random)
            z = np.zeros((len(names), points.shape[1]))
            z[rows] = points
            # A batch of a stated size is filled up, since each may be a trip to a queue.
            spare = (self._size if self._batch else 0) - z.shape[1]
            return np.hstack([z, self._telling(self.doubt.stakes([SYSTEM]), date, spare, random)])

        self._call(self._chosen(choose), date)

    def _test(self) -> None:
        count = min(max(self._size, _BATCH), self._left)
        z = self._chosen(lambda r: self.doubt.drawn(SYSTEM, count, r))
        self._call(z, self.run.problem.moments[-1])
        self._tested = not z.size or len(self.training) >= least_size(self._inputs)

    def _chosen(self, choose: Callable[[np.random.Generator], Array]) -> Array:
        run, training = self.run, self.training
        random = run.generator("batch", len(training))
        settings = (
            self.allowed,
            self._left,
            self._target,
            self._batch,
            run.on_nan,
            run.problem.dates,
        )
        every_law = [Law(law).identity() for law in run.problem.variables.values()]
        purpose = repr((dict(run.problem.constants), every_law, settings, training.scores))

        def one_thread() -> Array:
            with one_blas_thread():
                return choose(random)

        # Released checkpoints have scores for the later periods of renewed loads too.
        return run.evaluator.remembered(purpose, one_thread)[: self._real.size]

    def _call(self, z: Array, date: Mapping[str, float]) -> None:
        if z.size:
            call_and_add(self._real, self.training, z[:, : self._left], date)
