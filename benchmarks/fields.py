"""Crude sampling of lognormal fields on one thread, against NumPy and OpenTURNS, and `estimate` on one.

Every contestant draws the whole field, takes its exponential and averages it. Setting up, such as a
factorisation, is not timed for any of them, but it is part of the time of `estimate`.
"""

import math
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import openturns as ot
import scipy.fft
import scipy.linalg
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import pfail
from harness import table

SIGMA = 0.2
KERNELS = {"exponential": lambda r: np.exp(-r), "gaussian": lambda r: np.exp(-r * r)}
# The points along each axis, their spacings, the kernel and its lengths.
FIELDS = {
    "line of 500, exponential": ((500,), (1.0,), "exponential", (5.0,)),
    "line of 500, Gaussian": ((500,), (1.0,), "gaussian", (20.0,)),
    "25 by 20, exponential": ((25, 20), (2.0, 0.5), "exponential", (20.0, 2.0)),
    "line of 5,000, exponential": ((5000,), (1.0,), "exponential", (50.0,)),
    "line of 5,000, Gaussian": ((5000,), (1.0,), "gaussian", (20.0,)),
    "100 by 50, exponential": ((100, 50), (0.5, 0.2), "exponential", (20.0, 2.0)),
}
Sizes = tuple[int, ...]
Lengths = tuple[float, ...]
Sampler = Callable[[int], object]


def points_of(shape: Sizes, spacings: Lengths) -> np.ndarray:
    return (np.indices(shape).reshape(len(shape), -1).T + 0.5) * spacings


def by_pfail(shape: Sizes, spacings: Lengths, kernel: str, lengths: Lengths) -> Sampler:
    law = pfail.LogNormal(mu_log=0, sigma_log=SIGMA)
    field = pfail.Field(law, at=points_of(shape, spacings), kernel=kernel, length=lengths)
    problem = pfail.Problem({"c": field}, "mean(c) - 1")
    return lambda n: pfail.monte_carlo(problem, n=n, seed=1, threads=1)


def by_cholesky(shape: Sizes, spacings: Lengths, kernel: str, lengths: Lengths) -> Sampler:
    points, random = points_of(shape, spacings) / lengths, np.random.default_rng(1)
    factor = np.linalg.cholesky(
        KERNELS[kernel](cdist(points, points)) + 1e-10 * np.eye(len(points))
    )
    factor = np.asfortranarray(SIGMA * factor)

    def block(n: int) -> np.ndarray:
        z = random.standard_normal((n, len(points))).T
        return np.exp(scipy.linalg.blas.dtrmm(1.0, factor, z, lower=True, overwrite_b=True)).mean(
            axis=0
        )

    return lambda n: [block(500) for _ in range(n // 500)]


def by_fft(shape: Sizes, spacings: Lengths, kernel: str, lengths: Lengths) -> Sampler:
    """On the smallest periodic grid, even where that is not quite exact. One transform gives two fields."""
    sizes, random = [scipy.fft.next_fast_len(2 * m - 2) for m in shape], np.random.default_rng(1)
    lags = (
        np.minimum(np.arange(m), m - np.arange(m)) * h / x
        for m, h, x in zip(sizes, spacings, lengths, strict=True)
    )
    spectrum = np.fft.fftn(KERNELS[kernel](np.sqrt(sum(x * x for x in np.ix_(*lags))))).real
    amplitudes, axes = (
        SIGMA * np.sqrt(spectrum.clip(0) / spectrum.size),
        tuple(range(1, len(shape) + 1)),
    )

    def block(pairs: int) -> list[np.ndarray]:
        waves = random.standard_normal((pairs, *sizes, 2)).view(complex)[..., 0] * amplitudes
        fields = scipy.fft.fftn(waves, axes=axes, overwrite_x=True)[
            (slice(None), *map(slice, shape))
        ]
        return [np.exp(part).mean(axis=axes) for part in (fields.real, fields.imag)]

    return lambda n: [block(25) for _ in range(n // 50)]


def by_openturns(shape: Sizes, spacings: Lengths, kernel: str, lengths: Lengths) -> Sampler:
    ot.TBB.SetThreadsNumber(1)
    if kernel == "gaussian":
        model = ot.SquaredExponential([x / math.sqrt(2) for x in lengths], [SIGMA])
    else:
        model = ot.ExponentialModel(list(lengths), [SIGMA])
    model.setNuggetFactor(1e-10)
    process = ot.GaussianProcess(model, ot.Mesh(ot.Sample(points_of(shape, spacings))))
    return lambda n: [np.exp(process.getRealization().getValues()).mean() for _ in range(n)]


def microseconds(sampler: Sampler, n: int) -> float:
    sampler(min(n, 500))
    start = time.perf_counter()
    sampler(n)
    return 1e6 * (time.perf_counter() - start) / n


def estimated(law: pfail.Distribution) -> list[float]:
    shape, spacings, kernel, lengths = FIELDS["100 by 50, exponential"]
    with threadpool_limits(1):
        start = time.perf_counter()
        field = pfail.Field(law, at=points_of(shape, spacings), kernel=kernel, length=lengths)
        problem = pfail.Problem({"c": field, "S": pfail.Normal(mean=36, std=2)}, "mean(c) - S")
        result = pfail.estimate(problem, seed=1, threads=1)
    assert result.converged
    return [time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]


def main() -> None:
    laws = [family(mean=50, std=10) for family in (pfail.Normal, pfail.LogNormal)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = list(pool.map(estimated, laws))
    rows = []
    with threadpool_limits(1):
        for name, field in FIELDS.items():
            n = 10**7 // math.prod(field[0])
            time_of = partial(lambda make, count, own: microseconds(make(*own), count), own=field)
            ours, peer = time_of(by_pfail, 5 * n), time_of(by_openturns, n // 40)
            numpy = min(time_of(by_cholesky, n // 2), time_of(by_fft, n))
            rows.append([name, ours, numpy / ours, peer / ours])
    table("Crude sampling", ["", "us a point", "times NumPy", "times OpenTURNS"], rows)
    rows = [
        [type(law).__name__, s, s / (numpy / 10), mb]
        for law, (s, mb) in zip(laws, runs, strict=True)
    ]
    table("estimate to 1% on 100 by 50", ["", "s", "of NumPy's 1e5 samples", "MB"], rows)


if __name__ == "__main__":
    main()
