"""Runs that say nothing of the structure, as when a licence server was down.

Leaving them out is right only if they were lost by chance. That is tested in two ways: whether lost
runs are each other's neighbours, and whether their neighbours have unusually high or low outputs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..checks import Array
from ..errors import ModelError, ProblemError
from ..problem.quantities import Failure
from .estimates import Estimates
from .run import Run

_NEIGHBOURS = 4
# The chance that a test objects to runs which were lost at random.
_RISK = 5e-4
# The tests look at this many runs at most.
_MOST_RUNS = 20_000


def _gather(x: Array, y: Array) -> bool:
    from scipy import stats
    from scipy.spatial import KDTree

    x, y = x[:_MOST_RUNS], y[:_MOST_RUNS]
    lost = np.asarray(np.isnan(y).any(axis=1))
    varies = np.isfinite(x).all(axis=0) & (np.ptp(x, axis=0) > 0)
    count, sound = int(lost.sum()), int((~lost).sum())
    if count < 2 or sound < _NEIGHBOURS + 1 or not varies.any():
        return False
    x = (x[:, varies] - x[:, varies].mean(axis=0)) / x[:, varies].std(axis=0)
    neighbours = KDTree(x).query(x[lost], _NEIGHBOURS + 1)[1][:, 1:]
    # Two lost runs are mostly each other's neighbours, and count once.
    pairs = math.ceil(lost[neighbours].sum() / 2)
    chances = [stats.poisson.sf(pairs - 1, neighbours.size / 2 * (count - 1) / (len(x) - 1))]
    terms = np.column_stack([np.ones(len(x)), x])
    if sound > 2 * terms.shape[1]:
        trends = terms @ np.linalg.lstsq(terms[~lost], stats.rankdata(y[~lost], axis=0))[0]
        tests = stats.mannwhitneyu(trends[lost], trends[~lost], method="asymptotic")
        chances.append(np.nan_to_num(tests.pvalue, nan=1.0).min() * y.shape[1])
    return bool(min(chances) < _RISK)


def judge_lost(run: Run, calls: Mapping[str, tuple[Array, Array]]) -> list[str]:
    """`calls` are the inputs and outputs of each costly model. Returns what the result explains."""
    told = []
    for label, (x, y) in calls.items():
        if count := int(np.isnan(y).any(axis=1).sum()):
            told.append(f"Of the {len(y):,} runs of {label}, {count:,} were lost and left out.")
        if count and _gather(x, y):
            run.distrust(
                f"The {count:,} lost runs of {label} gather in one part of its inputs, which may be near "
                "failure, so they were not lost by chance and Pf may be too low. If a run without a "
                "result means collapse, pass on_nan='fail'."
            )
    return told


def without_lost(run: Run, found: Estimates) -> Estimates:
    """From those of plain points, in which a point with a lost run has counted as safe."""
    assert found.effort is not None
    calls, points = run.evaluator.logged_calls, found.effort.points
    lost = sum(int(np.isnan(y).any(axis=1).sum()) for _, y in calls.values())
    if run.nans > lost:
        raise ProblemError(
            "a margin is NaN where no run was lost; on_nan='lost' covers only a costly model's own NaN"
        )
    if run.nans == points:
        raise ModelError(f"all {points:,} points had a lost run")
    factor, means = points / (points - run.nans), dict(found.means)
    for key, mean in found.means.items():
        value = mean.value * factor
        means[key] = mean._replace(
            value=min(value, 1.0) if isinstance(key, Failure) else value,
            variance=mean.variance * factor**2,
            trials=round(mean.trials / factor),
        )
    return replace(found, means=means, explanation=(*found.explanation, *judge_lost(run, calls)))
