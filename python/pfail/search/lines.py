"""Line sampling as a sampling density, so that it has the search, the tallies and the audit of any other.

A line runs toward a failure region, and the core finds the stretches of it that fail. One point is drawn
from those, and weighs their probability.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..engine import jobs
from ..engine.design import Design, Points, Unit, plain_units
from ..engine.integrand import failures
from ..engine.means import Mean, beyond, of_sample
from ..engine.sampler import Done, Sampler
from ..graph.nodes import column
from ..graph.program import Program
from ..graph.structure import linear_nodes
from ..problem.quantities import SYSTEM, Failure, Quantity
from .branches import Branches
from .density import ImportanceDensity
from .design_point import DesignPoint, length, off_origin
from .settings import LINING, WEIGHING
from .space import NormalSpace, drawn


class Lines(NamedTuple):
    fan: _core.Fan
    # Of the lines, for each direction; and the most that one is known to weigh.
    shares: Array
    heaviest: float
    # What importance sampling makes of the same regions.
    reference: Mean | None = None


def _first_order(fan: _core.Fan) -> Array:
    return np.array([_core.scalar("phi", -own) for own in fan.distances()])


def _shares(sizes: Array) -> Array:
    sizes = np.maximum(sizes, 1e-300)
    roots, levelled = np.sqrt(sizes), WEIGHING.levelled
    return np.asarray((1 - levelled) * sizes / sizes.sum() + levelled * roots / roots.sum())


class LineDensity(ImportanceDensity):
    """It aims at the system's failure alone."""

    def __init__(self, space: NormalSpace, calls: float) -> None:
        super().__init__(space, calls, every_event=False)
        self._spacing = LINING.spacing if space.run.budget.may_probe else None

    is_plain, ceiling = False, math.inf

    @property
    def audited_events(self) -> list[Failure]:
        return [SYSTEM]

    def _directions(self) -> list[tuple[list[float], list[list[float]]]]:
        """The design points that the formula shows, and the centres of other regions. A centre that is
        safe lies between regions, and serves only if there is nothing better."""
        regions, most, mixture = self.regions, LINING.most_directions, self.regions.mixture
        parts = sorted(mixture.components if mixture else (), key=lambda part: -part.weight)
        centres = [part.mean for part in parts if length(part.mean) > 0.8][:most]
        with self.space.searching(math.inf):
            branches = Branches(self.space, [regions.margin])
            points = branches.from_origin().points[0] if branches.searchable and parts else []
            margins = regions.surface.values(np.transpose(centres)) if centres else np.empty(0)
        slight = WEIGHING.negligible * regions.known.probability / max(len(points), 1)
        points = [own for own in points if length(own.z) > 0.1 and own.component().weight > slight]
        found = sorted(points, key=lambda own: length(own.z))
        failed = [centre for centre, g in zip(centres, margins, strict=True) if g <= 0]
        for centre in failed if failed or points else centres[:1]:
            if all(
                (own.z - centre) @ own.z > LINING.beside_plane * length(own.z) for own in points
            ):
                # A region's centre lies about this much beyond its design point.
                depth = beyond(length(centre)) - length(centre)
                found.append(DesignPoint.facing(centre * (1 - depth / length(centre))))
        return [
            (own.z.tolist(), own.normals.tolist()) for own in found[:most] or [self._downhill()]
        ]

    def _downhill(self) -> DesignPoint:
        """As far as the slope at the origin shows."""
        surface, origin = self.regions.surface, np.zeros(self.space.size)
        with self.space.searching(math.inf), np.errstate(all="ignore"):
            g, slopes = surface.at(origin)
            slopes = surface.differences(origin, g) if slopes is None else slopes
        if not (0 < length(slopes) < math.inf and math.isfinite(g)):
            g, slopes = 0.0, off_origin(self.space.size, 1.0)
        normal = -slopes / length(slopes)
        return DesignPoint(normal * min(max(g / length(slopes), -3.0), 6.0), normal[None, :])

    @cached_property
    def lines(self) -> Lines:
        space, margin = self.space, self.regions.surface.margin
        tape = Program([("keep", margin), ("count", space.outcome.raw)]).tape
        if self._spacing is None:
            fan = _core.Fan(tape, self._directions(), None, LINING.costly_tolerance)
            return Lines(fan, _shares(_first_order(fan)), 0.0)
        directions = self._directions()
        with space.searching(math.inf):
            z, weights = space.draw(
                self.regions.density(), LINING.witnesses, ("witnesses", self.attempt)
            )
            failed = np.flatnonzero(self.regions.surface.values(z) <= 0)
            reference, failed = of_sample(weights[failed], len(weights)), failed[: LINING.weighed]
            masses = weights[failed] * reference.value / (weights[failed].sum() or 1.0)
            while True:
                fan = _core.Fan(tape, directions, self._spacing, LINING.tolerance)
                shares = self._fitted(fan)
                heaviest, calls = fan.cover(z[:, failed], masses.tolist())
                space.spend(calls)
                if heaviest is not None or not self._come_closer():
                    break
        if heaviest is None:
            space.run.distrust(
                "This number may be too low: part of the failure region is too thin for lines to find. "
                "Use estimate() or importance()."
            )
        return Lines(fan, shares, float(np.max((heaviest or 0.0) / shares)), reference)

    def _fitted(self, fan: _core.Fan) -> Array:
        """Fit each direction to a pilot, which also gives their shares of the lines."""
        space, (total, fewest, most) = self.space, LINING.pilot_lines
        points = Points(space.run.key("pilot lines", self.attempt), space.size)
        count = int(min(max(min(total, LINING.pilot_work / self.cost) / len(fan), fewest), most))
        scatters, calls = fan.fit(drawn(points, list(plain_units(0, count))))
        space.spend(calls)
        # A pilot may have met no failure in a direction that has some.
        least = LINING.least_share * _shares(_first_order(fan)) * (sum(scatters) or 1.0)
        return _shares(np.maximum(scatters, least))

    @property
    def cost(self) -> float:
        """Of one line, in the rough nanoseconds of `Program.cost`."""
        stations = LINING.length / self._spacing if self._spacing else 0.0
        return (stations + LINING.other_points) * self.regions.surface.cost

    def _come_closer(self) -> bool:
        """Tells whether the stations could."""
        if not self._spacing or LINING.finer * self.cost > LINING.most_work_on_a_line:
            return False
        self._spacing /= LINING.finer
        return True

    def weights(self, z: Array, event: Failure) -> Array:
        fan, shares, *_ = self.lines
        with self.space.searching(math.inf):
            found, calls = fan.weigh(z)
            self.space.spend(calls)
        return np.array([weight / shares[number] for number, weight in found])

    def learn(
        self, failed: Array, calls: float, certain: bool = False, event: Failure = SYSTEM
    ) -> bool:
        if np.isinf(self.weights(failed, event)).any():
            self._come_closer()
        super().learn(failed, calls, certain, event)
        self._renew()
        return True

    def _renew(self) -> None:
        super()._renew()
        vars(self).pop("lines", None)

    def sampler(self, design: Design) -> Sampler:
        return LineSampler(self, design)


class LineSampler(Sampler):
    """Each draw is a line. Its first uniform picks the direction."""

    def __init__(self, density: LineDensity, design: Design) -> None:
        self._space = space = density.space
        self._fan, self._shares, self._heaviest, _ = density.lines
        system = replace(space.outcome, events={SYSTEM: space.outcome.events[SYSTEM]}, marks={})
        integrand = failures(space.run, [system], column(space.size))
        integrand.ceiling, integrand.correlated = None, ()
        super().__init__(space.run, integrand, design, ("lines", density.attempt), space.size + 1)
        self._is_plane = system.events[SYSTEM] in linear_nodes(system.events.values())
        vars(self)["cost"] = density.cost

    def tallies(self, draws: int, program: Program) -> Iterator[Done]:
        points, units = self.next_units(draws)
        size = min(LINING.most_held / points.columns, LINING.batch_work / self.cost)
        for batch in _batches(units, max(int(size) // 64, 1) * 64):
            uniforms = drawn(points, batch)
            numbers = np.searchsorted(self._shares.cumsum()[:-1], uniforms[0])
            with self._space.searching(math.inf):
                found, calls, nans = self._fan.draw(numbers.tolist(), uniforms[1:])
                self._space.spend(calls)
            # Points that count as safe are never drawn, but they shape the lines.
            self.run.nans += int(nans) if self.run.on_nan == "safe" else 0
            found[-1] /= self._shares[numbers]
            self._heaviest = max(self._heaviest, float(found[-1].max()))
            parts = np.split(found, np.cumsum([unit[3] for unit in batch])[:-1], axis=1)
            own = np.array([self._tallied(program, part[:, part[-1] > 0]) for part in parts])
            rows = np.array([(unit[0], unit[3]) for unit in batch], dtype=float)
            yield jobs.Tallies(rows, np.empty((0, 0)), False), own

    def _tallied(self, program: Program, points: Array) -> Array:
        try:
            tallies = program.tape.evaluate(np.ascontiguousarray(points), 1)[0]
        except _core.NotANumber as fault:
            unit, point, _ = fault.args
            raise self._space.undefined(points[:-1, unit * _core.CHUNK + point]) from None
        return np.asarray(tallies.sum(axis=0).reshape(-1, 4)[program.slots])

    def mean(self, key: Quantity) -> Mean:
        """Lines may agree closely and still all pass by a small patch of failure. So the error is never
        less than what one more of them could add, unless the formula shows that the surface is a plane."""
        mean = super().mean(key)
        mean = mean._replace(trials=self.draws) if mean.value > 0.5 else mean
        if key != SYSTEM or self._is_plane:
            return mean
        step = min(self._heaviest / max(self.draws, 1), mean.value)
        return mean._replace(variance=step * step, dof=self.draws) if step > mean.error else mean


def _batches(units: Iterable[Unit], size: int) -> Iterator[list[Unit]]:
    """Of about this many points. A longer unit is cut up."""
    batch, count = list[Unit](), 0
    for replicate, whole, start, total in units:
        for offset in range(0, total, size):
            batch.append((replicate, whole, start + offset, min(size, total - offset)))
            if (count := count + batch[-1][3]) >= size:
                yield batch
                batch, count = [], 0
    yield from [batch] if batch else ()
