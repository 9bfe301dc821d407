"""The correlation of the modes' margins, from the scatter of each sampler's first job."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..checks import Array
from ..errors import listed
from .jobs import LEAST_SCATTER_WEIGHT
from .sampler import Sampler

# A variance is no stable figure if one point makes up this share of it.
_ONE_POINT = 0.25


def mode_correlation(
    samples: Sequence[tuple[float, Sampler]],
) -> tuple[Array | None, tuple[str, ...]]:
    """From samplers and the probabilities that they stand for. With None, the reason if there is one."""
    draws = sum(sampler.draws for _, sampler in samples)
    parts = [
        (weight, sampler.scatter)
        for weight, sampler in samples
        if sampler.scatter is not None and weight * draws >= LEAST_SCATTER_WEIGHT * sampler.draws
    ]
    return from_scatters(parts, samples[0][1].run.problem.outline.modes)


def from_scatters(
    parts: Sequence[tuple[float, Array]], modes: Iterable[str]
) -> tuple[Array | None, tuple[str, ...]]:
    total = sum(weight for weight, _ in parts)
    if total < 0.99 or any(scatter[0, 0] < 1 for _, scatter in parts):
        return None, ()
    if total**2 / sum(weight**2 / scatter[0, 0] for weight, scatter in parts) < 30:
        return None, ()
    with np.errstate(all="ignore"):
        centre = sum(weight * scatter[1:, 0] for weight, scatter in parts) / total
        covariance = np.sum(
            [w * (s[1:, 1:] + np.outer(s[1:, 0] - centre, s[1:, 0] - centre)) for w, s in parts],
            axis=0,
        )
        spread = np.sqrt(np.diag(covariance))
        spread[spread <= 1e-13 * np.abs(centre)] = np.nan
        matrix: Array = np.clip(covariance / np.outer(spread, spread), -1, 1)
        largest = np.max([weight * scatter[0, 1:] for weight, scatter in parts], axis=0) / spread**2
    if wild := [name for name, share in zip(modes, largest, strict=True) if share > _ONE_POINT]:
        return None, (
            f"There is no mode correlation: a single point makes up much of the variance of {listed(wild)}, "
            "as it does where a margin has a heavy tail.",
        )
    np.fill_diagonal(matrix, 1.0)
    return matrix, ()
