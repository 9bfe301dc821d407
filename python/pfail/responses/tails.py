"""Exceedances and quantiles beyond a sample's reach. Each is a failure probability, with runs of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from .. import _core
from ..errors import ModelError
from ..execution.progress import as_a_case
from ..methods import methods
from ..problem.problem import describe
from ..results.probability import Probability
from ..results.result import Result
from ..studies.targets import beta_error
from ..surrogates.training import Training, sharing
from .quantity import Quantity
from .statistic import Statistic

_MOST_STEPS = 90
# In beta: the least span over which the slope is measured.
_SPAN = 0.08
# One run of a surrogate may take this share of the calls.
_SHARE = 1 / 8


class Tails:
    def __init__(self, quantity: Quantity, options: Mapping[str, Any], training: Training) -> None:
        self._quantity, self._options, self._training = quantity, dict(options), training
        self.is_costly = bool(describe(quantity.problem).outline.black_boxes)
        if self.is_costly:
            self._options["max_calls"] = max(int(_SHARE * training.most_calls), 8)
        # Those of the response's sample too.
        self.calls = 0

    def _run(self, threshold: float, is_upper: bool, **options: Any) -> Result:
        method = methods()["surrogate" if self.is_costly else "estimate"]
        with as_a_case(), sharing(self._training):
            found = method.run(
                self._quantity.beyond(threshold, is_upper), **self._options | options
            )
        self.calls += found.n_calls
        return found

    def exceedance(self, threshold: float, is_upper: bool) -> tuple[Statistic, Result]:
        """`is_upper` says that exceeding it is the rarer side."""
        found = self._run(math.nextafter(threshold, math.inf) if is_upper else threshold, is_upper)
        own = Probability(found.pf, found.std_error, vars(found)["_uncertainty"])
        value = found.pf if is_upper else 1 - found.pf
        return Statistic(value, found.std_error, None, own, not is_upper), found

    def quantile(
        self, p: float, known: tuple[float, float], slope: float
    ) -> tuple[Statistic, Result]:
        """From a `known` quantile and its beta, and about how far the quantile moves for one unit of beta."""
        is_upper, target = p > 0.5, -_core.scalar("probit", min(p, 1 - p))
        sign, runs = 1 if is_upper else -1, dict[float, Result]()
        # Distances count outward, so that beta rises with them.
        inner, outer = (sign * known[0], known[1]), (math.inf, math.inf)
        seen, first_slope, x = [inner], slope, inner[0] + slope * (target - inner[1])
        for _ in range(_MOST_STEPS):
            found = runs[x] = self._run(sign * x, is_upper)
            beta, error = found.beta, beta_error(found)
            inner, outer = ((x, beta), outer) if beta <= target else (inner, (x, beta))
            apart = [own for own in seen if _SPAN <= abs(own[1] - beta) < math.inf]
            near = min(apart, key=lambda own: abs(own[1] - beta), default=None)
            if near and (x - near[0]) / (beta - near[1]) > 0:
                slope = (x - near[0]) / (beta - near[1])
                if abs(beta - target) <= max(2 * error, 1e-4) and abs(near[1] - beta) < 1.0:
                    return Statistic(sign * (x + slope * (target - beta)), slope * error), found
            seen.append((x, beta))
            if outer[0] - inner[0] <= 1e-9 * max(abs(x), first_slope):
                # The probability jumps here, as that of a count does, or the quantity has a bound.
                return Statistic(
                    sign * _roundest(inner[0], outer[0]), outer[0] - inner[0]
                ), runs.get(inner[0], found)
            if abs(beta - target) <= max(2 * error, 1e-4):
                # It is near enough, and only a second run is lacking for the slope.
                x -= 3 * _SPAN * slope
            elif not inner[0] < (x := x + slope * (target - beta)) < outer[0] or self._stalls(seen):
                x = (
                    (inner[0] + outer[0]) / 2
                    if outer[0] < math.inf
                    else 2 * inner[0] - seen[0][0] + slope
                )
        raise ModelError(f"the quantile at {p:g} was not found in {_MOST_STEPS} runs")

    @staticmethod
    def _stalls(seen: list[tuple[float, float]]) -> bool:
        return len(seen) > 6 and len(seen) % 2 == 0


def _roundest(low: float, high: float) -> float:
    rounded = (float(f"{end:.{digits}g}") for digits in range(1, 17) for end in (low, high))
    return 0.0 if low <= 0 <= high else next((x for x in rounded if low <= x <= high), low)
