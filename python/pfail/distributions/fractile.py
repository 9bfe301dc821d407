"""The mean at which a distribution has a given characteristic value."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..errors import ProblemError
from ..graph.nodes import Node, Value, less, where
from .base import Distribution

_MOST_STEPS = 200


def mean_for_fractile(
    make: Callable[[Mapping[str, Any]], Distribution], level: float, given: Mapping[str, Any]
) -> Value:
    """`given` has the value under "fractile", and the other parameters that `make` takes."""
    value, rest = given["fractile"], {k: x for k, x in given.items() if k != "fractile"}
    if any(isinstance(x, Node) for x in rest.values()):
        raise ProblemError("beside a fractile, the other parameters cannot depend on variables")

    def at(mean: float) -> float:
        return float(make({**rest, "mean": mean}).ppf(level))

    if rest.keys() <= {"cov"} and "high" not in make({**rest, "mean": 1e-3})._optional:  # type: ignore[attr-defined]
        # The whole distribution grows in proportion to its mean.
        def for_sign(sign: float) -> Value:
            with suppress(ProblemError):
                if (ratio := at(sign) / sign) > 0:
                    return value / ratio  # type: ignore[no-any-return]
            return math.nan

        own = where(less(value, 0.0), for_sign(-1.0), for_sign(1.0))
        if isinstance(own, Node) or not math.isnan(own):
            return own
    elif isinstance(value, Node):
        raise ProblemError(
            "a fractile that depends on variables needs a cov, and no other parameter"
        )
    else:
        mean = _root(at, value, rest.get("std") or 0.1 * abs(value) or 1.0)
        # A fractile that has underflowed to the end of the range is no root.
        if mean is not None and abs(make({**rest, "mean": mean}).cdf(value) / level - 1) < 1e-4:
            return mean
    raise ProblemError(
        f"no distribution of this family with this spread has that {level:g} fractile"
    )


def _root(at: Callable[[float], float], value: float, step: float) -> float | None:
    """Walk from a mean equal to the value until the fractile has passed it, and close in there."""
    from scipy.optimize import brentq

    def miss(mean: float) -> float:
        try:
            return at(mean) - value
        except ProblemError:
            return math.nan

    # Next to the end of a family's range, the value itself may be no mean for this spread.
    starts = (value + k * step for k in (0, -0.5, 0.5, -1, 1, -2, 2, -4, 4))
    here = next((mean for mean in starts if not math.isnan(miss(mean))), math.nan)
    side, step = math.copysign(1.0, miss(here)), 0.25 * step
    for _ in range(0 if math.isnan(here) else _MOST_STEPS):
        there = here - side * step
        if math.isnan(beyond := miss(there)):
            step *= 0.5
        elif beyond * side <= 0:
            return float(brentq(miss, here, there, xtol=1e-15 * step, rtol=1e-14))
        else:
            here, step = there, 1.2 * step
    return None
