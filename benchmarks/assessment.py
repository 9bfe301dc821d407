"""Observations and renewed loads: whether their intervals hold, and what a long curve costs."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import pfail
from harness import race, table
from pfail import Gumbel, LogNormal, Problem

SEEDS = 200
R, Q = LogNormal(mean=10, std=1), Gumbel(mean=4, std=0.6)
AGEING = Problem({"R": R, "Q": Q}, "R * (1 - 0.004 * t) - Q", constants={"t": 1})
MEMBER = Problem({"R": LogNormal(mean=10, std=1.5), "S": Gumbel(mean=5, std=1)}, "R - S")
MEASURED = Problem({"R": pfail.Weibull(shape=3, scale=10)}, "R - 2").given("R", equals=6, std=1)
YEARS = np.arange(1, 51)


def exact_curve() -> np.ndarray:
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    strength = np.outer(1 - 0.004 * YEARS, np.exp(R.mu_log + R.sigma_log * z))
    survival = np.cumsum(stats.gumbel_r(Q.loc, Q.scale).logcdf(strength), axis=0)
    return -np.expm1(survival) @ weights / weights.sum()


def curve(method: str, **options: object) -> pfail.Lifetime:
    return pfail.lifetime(AGEING, time="t", at=YEARS, renew={"Q": 1}, method=method, **options)


def coverage(runs: list, exact: object) -> list[float]:
    """In %: the intervals that hold, the mean error, and the runs that warn."""
    held = [(low <= exact) & (exact <= high) for low, high in (run.ci() for run in runs)]
    shares = (held, [run.pf / exact - 1 for run in runs], [bool(run.warnings) for run in runs])
    return [100 * float(np.mean(share)) for share in shares]


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    first = partial(pfail.estimate, AGEING, seed=1, threads=1)
    long = {
        m: partial(curve, m, seed=1, threads=1) for m in ("estimate", "importance", "conditional")
    }
    seconds = race({"the first year by estimate": first, **long}, 3)
    unit = next(iter(seconds.values()))
    rows = [
        [name, s, s / unit, 100 * np.max(long.get(name, first)().cov)]
        for name, s in seconds.items()
    ]
    table("50 years with a renewed load, one thread", ["", "s", "ratio", "worst cov, %"], rows)
    rows = []
    for name, problem, exact, methods in (
        (
            "a proof load",
            MEMBER.given("R > 9"),
            8.7166e-4,
            ("estimate", "importance", "monte_carlo"),
        ),
        ("a measurement", MEASURED, 3.5384e-6, ("estimate", "importance", "monte_carlo")),
    ):
        for method in methods:
            runs = [getattr(pfail, method)(problem, target_cov=0.03, seed=k) for k in range(SEEDS)]
            rows.append([name, method, *coverage(runs, exact)])
    for method in ("estimate", "conditional"):
        runs = [curve(method, target_cov=0.03, seed=k) for k in range(SEEDS)]
        rows.append(["50 years", method, *coverage(runs, exact_curve())])
    table(f"{SEEDS} seeds at a cov of 3%", ["", "", "covered, %", "bias, %", "warned, %"], rows)
