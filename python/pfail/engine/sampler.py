"""Runs an integrand over a growing set of points and keeps its tallies."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from itertools import islice, tee
from typing import TypeAlias

import numpy as np

from .. import _core
from ..checks import Array
from ..errors import ModelError, ProblemError, describe_point
from ..graph.program import Program
from ..problem.quantities import SYSTEM, UNDEFINED, Failure, Quantity
from . import jobs, means
from .design import Design, Points, Unit, Warp, plain_units, split
from .integrand import Integrand
from .means import Mean
from .run import Run

_MOST_SHOWN = 500
# A finished job, and its tallies by row and by sink.
Done: TypeAlias = tuple[jobs.Tallies, Array]


def nan_error(point: dict[str, float]) -> ModelError:
    undefined = [name for name, value in point.items() if math.isnan(value)]
    cause = f" (the parameters of {undefined[0]!r} are out of range there)" if undefined else ""
    return ModelError(
        f"the margin is NaN at {describe_point(point)}{cause}; correct the model, or pass "
        "on_nan='fail' or on_nan='safe' to count such points",
        point,
    )


class Sampler:
    def __init__(
        self,
        run: Run,
        integrand: Integrand,
        design: Design,
        purpose: tuple[object, ...] = (),
        columns: int | None = None,
        warp: Warp = (),
    ) -> None:
        self.run, self.integrand, self.design = run, integrand, design
        self._points = (run.key("points", *purpose), columns or len(run.model.names), design.kind)
        self._warp = warp
        keys = self.keys = [*integrand.counted, *integrand.averaged, *integrand.gated]
        self._slots = {key: slot for slot, key in enumerate(keys, len(integrand.guards))}
        self.draws = 0
        self.replicates = 0
        # A tally for each guard, then for each key.
        self._totals = np.zeros((len(integrand.guards) + len(keys), 4))
        # For each call to `extend` on a design: its replicates' sizes and their sums.
        self._rounds: list[tuple[Array, Array]] = []
        self._snapshots: list[tuple[int, list[float]]] = []
        self.scatter: Array | None = None

    @cached_property
    def program(self) -> Program:
        return Program(self.integrand.sinks(self.run.on_nan))

    @cached_property
    def cost(self) -> float:
        """Of one draw, in the rough nanoseconds of `Program.cost`, with that of a mixture's weight."""
        parts = self._warp[1] if self._warp and self._warp[0] == "mixture" else ()
        vectors = [v for _, mean, _, axes in parts for v in (mean, *(axis for axis, _ in axes))]
        tilted = sum(len(own) for _, (_, own) in self._warp[2]) if len(self._warp) == 3 else 0
        return (
            self.program.cost
            + 1.5 * (len(vectors) + tilted)
            + 0.08 * sum(map(np.count_nonzero, vectors))
        )

    def extend(self, draws: int) -> None:
        """Add draws. Plain ones continue the sequence, which must stand at a multiple of eight."""
        try:
            self.add(draws, self.tallies(draws, self.program))
        except _core.NotANumber as fault:
            raise self._nan_error(self._layout(draws)[1], *fault.args) from None

    def _layout(self, draws: int) -> tuple[list[int], Points]:
        """The sizes of the replicates, if it is a design, and the points."""
        design = self.design
        sizes = [] if design.kind == "random" else list(split(draws, design.replicates(draws)))
        return sizes, Points(*self._points, max(sizes, default=0), self._warp)

    def next_units(self, draws: int) -> tuple[Points, Iterator[Unit]]:
        sizes, points = self._layout(draws)
        if sizes:
            return points, self.design.units(self.replicates, iter(sizes))
        return points, plain_units(self.draws, self.draws + draws)

    def tallies(self, draws: int, program: Program) -> Iterator[Done]:
        """Run any program on the next draws, job by job. A NaN raises the core's own error."""
        points, units = self.next_units(draws)
        if draws >= 2 * self.draws:
            units, own = tee(units)
            guards, events = self.integrand.guards, self.integrand.counted.values()
            self.run.trace_guard.sample(guards, events, points, own, draws)
        work = jobs.cut(units, program, bool(self.integrand.correlated) and not self.draws)
        return (
            (job, job.rows[:, 2:].reshape(len(job.rows), -1, 4)[:, program.slots])
            for job in jobs.execute(self.run, program, points, draws, work)
        )

    def add(self, draws: int, tallies: Iterable[Done]) -> None:
        """Take in the `tallies` of this integrand."""
        if self.design.kind != "random":
            self._open_round(self._layout(draws)[0])
        self.run.evaluator.progress.expect(draws * self.integrand.calls_per_draw)
        for job, own in tallies:
            self._add_job(job, own)

    def _open_round(self, sizes: list[int]) -> None:
        if self.design.kind == "decorrelated":
            self._check_decorrelation(sizes[-1])
        self._rounds.append(
            (np.array(sizes, dtype=float), np.zeros((len(sizes), len(self._totals))))
        )
        self.replicates += len(sizes)

    def _check_decorrelation(self, size: int) -> None:
        columns = self._points[1]
        if size <= columns + 1:
            raise ProblemError(
                f"pairing='decorrelated' needs more points in each replicate ({size}) than variables "
                f"({columns}) plus one; raise n or use pairing='random'"
            )
        if size < 50:
            self.run.warn(
                f"Decorrelated pairing with only {size} points in a replicate makes joint extremes "
                "rarer than they are, which biases the estimate; raise n or use pairing='random'."
            )

    def _add_job(self, tallies: jobs.Tallies, own: Array) -> None:
        run, running, before = self.run, self._totals + own.cumsum(axis=0), self.draws
        self._totals = running[-1]
        system = running[:, self._slots[SYSTEM]].tolist()
        for count, tally in zip(tallies.rows[:, 1].tolist(), system, strict=True):
            self.draws += int(count)
            if not self._rounds and not self.draws & (self.draws - 1):
                self._snapshots.append((self.draws, tally))
        if self._rounds:
            # Counted from the end of the round.
            self._rounds[-1][1][tallies.rows[:, 0].astype(int) - self.replicates] += own[:, :, 0]
        if run.on_nan != "raise":
            run.nans += int(own[:, : len(self.integrand.guards), 1].sum())
        calls = (self.draws - before) * self.integrand.calls_per_draw
        run.evaluator.points += calls
        run.evaluator.advance(calls)
        if tallies.scatter.size:
            self.scatter = tallies.scatter
        if tallies.point_by_point:
            run.evaluator.note_point_by_point()

    def _nan_error(self, points: Points, unit: Unit, index: int, slot: int) -> ModelError:
        guards = self.program.slots[: len(self.integrand.guards)]
        shown = self.integrand.guards[guards.index(slot) if slot in guards else 0][1]
        variables = dict(islice(shown.items(), _MOST_SHOWN))
        program = Program.keeping(variables.values())
        kept = program.tape.run(points.core(), [(*unit[:3], index + 1)], True, 1)[1]
        return nan_error(dict(zip(variables, kept[:, index].tolist(), strict=True)))

    def _independent(self, key: Quantity, tally: list[float], draws: int) -> Mean:
        """The mean as if the draws were independent, which those of a design are not."""
        integrand = self.integrand
        if integrand.counted and isinstance(key, Failure):
            return means.of_count(tally[0], draws)
        mean = means.of_values(tally, draws)
        if key in integrand.gated:
            return mean
        if integrand.count_step:
            mean = _floored(mean._replace(dof=max(draws - 1.0, 1.0)), integrand.count_step, draws)
        trials = draws / integrand.ceiling if integrand.ceiling else 0.0
        # Equal values of something that varies have not shown its range.
        varies = integrand.varies and not mean.variance and 0 < mean.value < 1
        whole = Failure(key.mode) if isinstance(key, Failure) else key
        blind = integrand.jumps or varies or whole in integrand.unaimed
        if isinstance(key, Failure) and key.start is not None and not blind:
            # The points were aimed at the whole life, so one more hit would weigh what its others do.
            life = self.independent_mean(whole)
            trials = max(trials, life.support / life.value) if life.value else trials
        return mean._replace(trials=trials, unseen=1 / trials if blind and trials else 0.0)

    def independent_mean(self, key: Quantity) -> Mean:
        return self._independent(key, self._own(self._totals, key).tolist(), self.draws)

    def has(self, key: Failure) -> bool:
        ends = (Failure(key.mode, None, end) for end in (key.start, key.end))
        return key in self._slots or (key.start is not None and all(e in self._slots for e in ends))

    def _own(self, tallies: Array, key: Quantity) -> Array:
        """A first failure between two times is the difference of the failures by each. For the sums of
        powers that is exact if a point counts in full or not at all, and otherwise too large."""
        if key in self._slots:
            return np.asarray(tallies[self._slots[key]])
        assert isinstance(key, Failure)
        start, end = (self._slots[Failure(key.mode, None, t)] for t in (key.start, key.end))
        return np.asarray(np.maximum(tallies[end] - tallies[start], 0.0))

    def undefined(self) -> float:
        """The probability that the margin is NaN."""
        if UNDEFINED in self._slots:
            return self._measured(UNDEFINED).value if self.draws else 0.0
        return float(self._totals[: len(self.integrand.guards), 1].mean()) / max(self.draws, 1)

    def missed(self, key: Quantity = SYSTEM) -> float:
        """What the draws are known to be too few to have seen of a value, if that matters."""
        tails, found = (
            self.integrand.tails if key == SYSTEM else None,
            self.integrand.references.get(key),
        )
        if tails is None and found is None:
            return 0.0
        mean, points = self._measured(key), self.draws * self.design.points_per_draw
        return max(
            tails.missed(mean, points) if tails else 0.0, mean.short_of(found) if found else 0.0
        )

    def mean(self, key: Quantity) -> Mean:
        mean = self._measured(key)
        missed = self.missed(key)
        return mean._replace(unseen=max(missed, mean.unseen), is_short=missed > 0)

    def _measured(self, key: Quantity) -> Mean:
        mean = self.independent_mean(key)
        count_step = (
            1.0 if mean.binomial else self.integrand.count_step * (key not in self.integrand.gated)
        )
        # A design scatters hardly more than plain points do, so their error holds for few failures.
        few = count_step and min(mean.value, 1 - mean.value) * self.draws / count_step < means.FEW
        if not self._rounds or few or self.replicates < 2:
            return mean
        parts = [
            (sizes.sum() / self.draws, _of_replicates(sizes, self._own(sums.T, key)))
            for sizes, sums in self._rounds
        ]
        pooled = means.combined([(float(share), part) for share, part in parts])
        dof = pooled.dof if count_step else min(pooled.dof, mean.dof)
        mean = mean._replace(variance=pooled.variance, dof=dof, binomial=False)
        return _floored(mean, count_step, self.draws) if count_step else mean

    def history(self) -> tuple[tuple[int, float, float], ...]:
        """The system's (points, estimate, error) as the points came in, short of the last."""
        steps = [(n, self._independent(SYSTEM, tally, n)) for n, tally in self._snapshots]
        if self._rounds:
            sizes, sums = self._rounds[0][0], self._rounds[0][1][:, self._slots[SYSTEM]]
            counts = _spaced(len(sizes))
            steps = [(int(sizes[:k].sum()), _of_replicates(sizes[:k], sums[:k])) for k in counts]
        each = self.design.points_per_draw
        return tuple((n * each, mean.value, mean.error) for n, mean in steps if n < self.draws)


@lru_cache(maxsize=64)
def _spaced(replicates: int) -> list[int]:
    return sorted({round(k) for k in np.geomspace(2, max(replicates, 2), 12)})


def _of_replicates(sizes: Array, sums: Array) -> Mean:
    n, dof = float(sizes.sum()), max(len(sizes) - 1, 1)
    value = float(sums.sum()) / n
    return Mean(value, float(np.square(sums - sizes * value).sum()) * len(sizes) / dof / n**2, dof)


def _floored(mean: Mean, count_step: float, draws: int) -> Mean:
    """Counts that happen to be equal show no scatter. Allow for two that differ by a step."""
    steps = min(2.0, min(mean.value, 1 - mean.value) * draws / count_step)
    return mean._replace(variance=max(mean.variance, steps * (count_step / draws) ** 2))
