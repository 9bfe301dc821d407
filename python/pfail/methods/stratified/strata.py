"""Cuts the range of one variable into strata."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import checks, limits
from ...checks import Array
from ...distributions.base import Distribution
from ...distributions.law import Law
from ...distributions.truncated import mass_between
from ...errors import ProblemError
from ...search.space import Band

# Even spacing stops this far into an endless tail, and a rest this small joins the outer stratum.
_FAR_TAIL, _CRUMB = 1e-6, 1e-9


class Cut(NamedTuple):
    """The values above `low`, up to and with `high`. The first stratum holds `low` too."""

    low: float
    high: float
    band: Band


def _spaced(law: Distribution, count: int, spacing: str) -> Array:
    if spacing == "probability":
        return np.asarray(law.ppf(np.arange(count + 1) / count))
    ends = law.ppf([0.0, 1.0])
    low = ends[0] if math.isfinite(ends[0]) else law.ppf(_FAR_TAIL)
    high = ends[1] if math.isfinite(ends[1]) else law.isf(_FAR_TAIL)
    if spacing == "linear":
        edges = np.linspace(low, high, count + 1)
    elif low > 0:
        edges = np.geomspace(low, high, count + 1)
    elif low == 0 and law.ppf(0.5 / count) > 0:
        # No ratio leads away from zero, so the first stratum is set by its probability.
        edges = np.append(0.0, np.geomspace(law.ppf(0.5 / count), high, count))
    else:
        raise ProblemError(
            "spacing='geometric' needs a positive variable; use 'linear' or give edges"
        )
    edges[[0, -1]] = ends
    return edges


def _given(law: Distribution, edges: object, counted: bool) -> Array:
    """The user's edges, made to cover the whole range: no stratum is left out unasked."""
    cuts = checks.numbers("edges", edges, finite=False, most=limits.STRATA + 1)
    if len(cuts) < 2 or not (cuts[1:] > cuts[:-1]).all():
        raise ProblemError("edges must be two or more numbers in rising order")
    below = Law(law).tails_before(float(cuts[0]))[0] if cuts[0] > -math.inf else 0.0
    assert isinstance(below, float)
    above, (first, last) = float(law.sf(cuts[-1])), law.ppf([0.0, 1.0])
    if counted and max(below, above) > _CRUMB:
        raise ProblemError(
            f"edges leave out a probability of {below + above:.3g}; run them from {first:g} to {last:g}, "
            "and give a count of 0 to skip a stratum"
        )
    if below:
        cuts = np.append(first, cuts if below > _CRUMB else cuts[1:])
    if above:
        cuts = np.append(cuts if above > _CRUMB else cuts[:-1], last)
    return cuts


def cut(
    name: str,
    law: Distribution,
    edges: object,
    strata: object,
    spacing: object,
    counted: int | None,
) -> list[Cut]:
    """`counted` is the length of the user's list of counts, if there is one."""
    if edges is not None:
        if strata is not None or spacing is not None:
            raise ProblemError("give edges, or strata with spacing, but not both")
        values = _given(law, edges, counted is not None)
    else:
        count = checks.count(
            "strata", (counted or 10) if strata is None else strata, most=limits.STRATA
        )
        kind = checks.choice(
            "spacing", spacing or "probability", ("probability", "linear", "geometric")
        )
        values = _spaced(law, count, kind)
    if counted is not None and counted != len(values) - 1:
        raise ProblemError(f"n has {counted} counts, but there are {len(values) - 1} strata")
    inner = values[1:-1]
    tails = [
        (0.0, 1.0),
        *zip(law.cdf(inner).tolist(), law.sf(inner).tolist(), strict=True),
        (1.0, 0.0),
    ]
    cuts = []
    for k in range(len(values) - 1):
        mass = mass_between(tails[k], tails[k + 1])
        assert isinstance(mass, float)
        cuts.append(
            Cut(
                float(values[k]),
                float(values[k + 1]),
                Band(name, tails[k][0], max(mass, 0.0), tails[k + 1][1]),
            )
        )
    return cuts
