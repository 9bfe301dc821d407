"""Responses that exist already, against existing capacities or a distribution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import checks
from ...checks import Array
from ...distributions.base import Distribution
from ...distributions.law import Law
from ...engine.conclusion import result_of
from ...engine.doubts import Effort, Kind, judge
from ...engine.estimates import Estimates
from ...engine.means import Mean
from ...engine.run import announced
from ...engine.stopping import StoppingRule
from ...execution.processors import thread_count
from ...problem.quantities import SYSTEM
from ...results.result import Result
from . import estimates_of, pair_counts
from .sides import Data

# Medians that differ by this factor suggest two units.
_APART = 300.0


class Sources(NamedTuple):
    """What messages call the two samples, and the way to fit the capacities."""

    response: str = "response"
    capacity: str = "capacity"
    fitting: str = "pfail.fit"


def separable_samples(response: ArrayLike, capacity: ArrayLike | Distribution) -> Result:
    """The share of pairs of existing responses and capacities with response >= capacity.

    The two samples must be independent of each other, and each a plain random sample. The estimate
    knows nothing of values beyond those seen. For a few capacities, pass what `fit` makes of them.

    Examples:
        >>> pfail.separable_samples(response=[31, 44, 59], capacity=[52, 70]).pf  # one pair of six
        0.166...
    """
    return announced(of_samples(response, capacity, Sources()))


def of_samples(
    response: ArrayLike,
    capacity: ArrayLike | Distribution,
    sources: Sources,
    unsound: Sequence[str] = (),
) -> Result:
    r = checks.numbers("response", response, finite=False)
    advice = f"It needs more values in {sources.response}."
    if isinstance(capacity, Distribution):
        found, middle = _against_law(r, capacity, advice), float(capacity.ppf(0.5))
    else:
        c, threads = checks.numbers("capacity", capacity, finite=False), thread_count(None)
        counts = pair_counts.by_sorting(Data(r, threads), Data(c, threads), len(r), len(c))
        if len(c) <= len(r):
            advice = (
                f"It needs more values in {sources.capacity}, "
                f"or {sources.fitting} to fit a distribution to them."
            )
        found = estimates_of(counts, StoppingRule(len(r), None), advice)
        middle = float(np.sort(c)[len(c) // 2])
    assert found.effort is not None
    found = replace(found, calls=len(r), effort=found.effort._replace(can_grow=False))
    sizes = abs(float(np.sort(r)[len(r) // 2])), abs(middle)
    if found.main.value in (0, 1) and max(sizes) > _APART * min(sizes) > 0 and not unsound:
        unsound = [
            f"The responses are near {sizes[0]:.3g} and the capacities near {sizes[1]:.3g}. "
            "They are probably "
            "in different units, such as Pa and MPa."
        ]
    found.doubts.update(dict.fromkeys(unsound, Kind.UNSOUND))
    assert found.effort is not None
    judge(found.doubts, found.main, found.effort)
    return result_of(None, "separable", found)


def _against_law(r: Array, capacity: Distribution, advice: str) -> Estimates:
    chances, count = np.asarray(capacity.cdf(r)), len(r)
    value, scaled = float(chances.mean()), chances / (chances.max() or 1.0)
    variance = float(chances.var(ddof=1)) / count if count > 1 else value**2
    support = float(scaled.sum() ** 2 / np.square(scaled).sum()) if value else 0.0
    mean = Mean(value, variance, max(min(support, count) - 1, 1.0), support, trials=count)
    told = (
        f"Each of the {count:,} responses was held against the distribution {capacity!r}. "
        "The error is that of "
        "the sample of responses; a predictive fit has its own doubt inside Pf."
    )
    found = Estimates(
        {SYSTEM: mean},
        None,
        Effort(StoppingRule(count, None), count, advice, True),
        {"n": count},
        (told,),
    )
    found.doubts.update(dict.fromkeys(Law(capacity).cautions(), Kind.CAUTION))
    return found
