"""The cheapest of designs that come from lists alone. True runs settle all that the guide leaves open."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ..checks import Array
from ..results.result import Result
from .choices import Choices
from .descent import overall
from .forecast import CAUTION, IDLE, Forecast
from .trials import Trial

# Up to this many combinations are all looked at: if one graph serves them all, and otherwise.
_MOST_LISTED, _MOST_BUILT = 50_000, 2000
# A design is run unless the corrected guide puts it further below a target than this in beta, and the
# scatter of the corrections. A surrogate's runs are dear.
_DOUBT, _COSTLY_DOUBT = 0.5, 0.1
_BATCH, _MOST_RUNS, _MOST_COSTLY_RUNS = 12, 600, 25
# The final run of a design that only just meets a target may have this share of the usual error.
_SHARPEST = 0.1


def _neighbours(choices: Choices, u: Array) -> Array:
    """Up to two steps along one list, or one along each of two."""
    sizes = np.array([len(axis.levels) for axis in choices.axes])
    at = np.array(
        [np.searchsorted(axis.levels, x) for axis, x in zip(choices.axes, u, strict=True)]
    )
    single = np.vstack([np.zeros(len(u)), np.eye(len(u)), -np.eye(len(u))]).astype(int)
    places = np.unique(
        np.clip(at + (single[:, None] + single).reshape(-1, len(u)), 0, sizes - 1), axis=0
    )
    return np.column_stack(
        [axis.levels[own] for axis, own in zip(choices.axes, places.T, strict=True)]
    )


class ListSearch:
    def __init__(self, forecast: Forecast) -> None:
        self.forecast, self.choices, self.trials = forecast, forecast.choices, forecast.trials
        self._known: dict[bytes, Trial] = {}
        # The fresh run of each design that has had one.
        self._checked: dict[bytes, Trial] = {}
        self.is_complete, self._ruled_out = True, 0
        self.notes: list[str] = []

    def _try(self, points: Array) -> None:
        self._known.update({own.u.tobytes(): own for own in self.forecast.run(points)})
        self.forecast.learn()

    def _least(self, trial: Trial, errors: float = 0.0) -> float:
        return float((trial.betas + errors * trial.errors - self.forecast.targets).min())

    def _expected(self, rough: Array) -> tuple[Array, Array]:
        """Each design's least surplus, and how large that might be."""
        forecast, tried = self.forecast, [*self._known.values()]
        middle, top = np.zeros((2, len(forecast.targets)))
        misses = forecast.misses(tried) if tried else None
        for k, target in enumerate(forecast.targets if misses is not None else ()):
            gaps = np.minimum(np.abs([own.betas[k] - target for own in tried]), 1e3)
            own = misses[gaps <= gaps.min() + IDLE, k]  # type: ignore[index]
            middle[k], top[k] = np.median(own), own.max() + np.ptp(own)
        doubt = np.where(
            forecast.is_guided, _COSTLY_DOUBT if self.trials.is_costly else _DOUBT, np.inf
        )
        forecast.offsets = middle
        return (rough + middle - forecast.targets).min(axis=1), (
            rough + top + doubt - forecast.targets
        ).min(axis=1)

    def _is_confirmed(self, trial: Trial) -> bool:
        if (key := trial.u.tobytes()) not in self._checked:
            room = ((trial.betas - self.forecast.targets) / (CAUTION * trial.errors + 1e-300)).min()
            self._checked[key] = self.trials.fresh(trial.u, min(max(float(room), _SHARPEST), 1.0))
        outcome = self._checked[key].outcome
        return isinstance(outcome, Result) and (
            outcome.verdict == "met"
            or (not outcome.converged and self._least(self._checked[key]) > 0)
        )

    def _among(self, points: Array) -> Trial:
        costs, slacks = self.choices.table(points)
        breaches = -slacks.min(axis=1, initial=0.0)
        order = np.flatnonzero(breaches == breaches.min())
        order = order[np.argsort(costs[order], kind="stable")]
        points, costs, rough = points[order], costs[order], self.forecast.rough(points[order])
        places = {u.tobytes(): k for k, u in enumerate(points)}
        most, batch = (_MOST_COSTLY_RUNS, 1) if self.trials.is_costly else (_MOST_RUNS, _BATCH)
        while True:
            rough = self.forecast.rough(points) if self.trials.is_costly else rough
            tried = {places[key]: own for key, own in self._known.items() if key in places}
            hopeful = [
                k
                for k, own in sorted(tried.items())
                if self._least(own, 2) > 0
                and (own.u.tobytes() not in self._checked or self._is_confirmed(own))
            ]
            expected, best_case = self._expected(rough)
            is_new = ~np.isin(np.arange(len(points)), [*tried])
            is_open = (
                is_new & (best_case > 0) & (costs < (costs[hopeful[0]] if hopeful else np.inf))
            )
            if not hopeful and not is_open.any() and len(tried) < 3:
                is_open = is_new
            self.is_complete &= not (is_open.any() and len(self._known) >= most)
            if is_open.any() and len(self._known) < most:
                safe, rest = np.flatnonzero(is_open & (expected > 0)), np.flatnonzero(is_open)
                picks = dict.fromkeys(
                    [*safe[:2], *rest[np.argsort(np.abs(expected[rest]), kind="stable")][:batch]]
                )
                self._try(points[[*picks][:batch]])
            elif not hopeful:
                return max(
                    tried.values() or self.forecast.run(points[[expected.argmax()]]),
                    key=self._least,
                )
            elif self._is_confirmed(tried[hopeful[0]]):
                self._ruled_out = int((is_new & (costs < costs[hopeful[0]])).sum())
                return tried[hopeful[0]]

    def best(self, scan: Array) -> Trial:
        """The fresh run of the cheapest safe design, or else of the nearest to being safe."""
        axes = self.choices.axes
        count = math.prod(len(axis.levels) for axis in axes)
        if count <= (_MOST_LISTED if self.forecast.guide.is_quick else _MOST_BUILT):
            found = self._among(np.array([*itertools.product(*(axis.levels for axis in axes))]))
            if self._ruled_out:
                self.notes.append(
                    f"Every cheaper design was run, but for {self._ruled_out:,} that a first-order index "
                    "puts far below a target."
                )
        else:
            found = self._among(_neighbours(self.choices, overall(self.forecast, scan)[0].u))
            start, self.is_complete = overall(self.forecast, scan)
            around = np.vstack([found.u, _neighbours(self.choices, start.u)])
            while (
                other := self._among(np.unique(around, axis=0))
            ) is not found or not np.array_equal(around, _neighbours(self.choices, found.u)):
                found, around = other, _neighbours(self.choices, other.u)
            self.notes.append(
                f"The lists allow {count:.3g} designs. They were searched by branch and bound on a "
                "first-order index, and no design within two steps of the answer is cheaper and safe."
            )
        if close := sum(
            self._least(own, 2) > 0 and not self._is_confirmed(own)
            for own in self._checked.values()
        ):
            self.notes.append(
                f"{close} other design{'s' * (close > 1)} lay too near a target to be shown safe."
            )
        return self._checked.get(found.u.tobytes()) or self.trials.fresh(found.u)
