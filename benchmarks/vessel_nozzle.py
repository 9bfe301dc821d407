"""Sampling plans for the vessel nozzle at year 30: calls, time, and scatter over seeds."""

import time
import warnings
from functools import partial

import numpy as np

import pfail
from harness import example, table

PF, SEEDS, TOTAL = 3.509e-3, 1000, 8300
EDGES = [0, 0.67, 1, 2, 3, 6, 8, 11, 14, 17, 20]
COUNTS = [0, 0, 1000, 1000, 2000, 2000, 1500, 800, 0, 0]


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    problem = example("vessel_nozzle")
    crude = partial(pfail.monte_carlo, problem, n=TOTAL)
    strata = partial(pfail.stratified, problem, on="a0", edges=EDGES)
    plans = {
        "crude": crude,
        "LHS + conditional": partial(pfail.conditional, problem, n=TOTAL, sampling="lhs"),
        "LHS + antithetic": partial(crude, sampling="lhs", antithetic=True),
        "strata, given counts": partial(strata, n=COUNTS),
        "strata + LHS, given counts": partial(strata, n=COUNTS, sampling="lhs"),
        "strata + LHS, 540 points": partial(
            strata, n=[0, 0, 80, 80, 150, 150, 50, 30, 0, 0], sampling="lhs"
        ),
        "strata + importance, given counts": partial(strata, n=COUNTS, importance=True),
        "strata + importance, automatic": partial(strata, n=TOTAL, importance=True),
        "the same, with the calls of the given counts": partial(strata, n=9578, importance=True),
        "importance, adaptive": partial(pfail.importance, problem, n=TOTAL),
    }
    rows = []
    for label, plan in plans.items():
        start = time.perf_counter()
        results = [plan(seed=seed) for seed in range(SEEDS)]
        milliseconds = 1e3 * (time.perf_counter() - start) / SEEDS
        pf = np.array([result.pf for result in results]) / PF
        error = np.mean([result.std_error for result in results]) / PF
        covered = np.mean([result.ci()[0] <= PF <= result.ci()[1] for result in results])
        calls = round(np.mean([result.n_calls for result in results]))
        rows.append(
            [
                label,
                calls,
                milliseconds,
                f"{pf.mean():.3f}",
                100 * pf.std(ddof=1),
                100 * error,
                100 * covered,
            ]
        )
    header = ["plan", "calls", "ms", "mean / exact", "scatter, %", "reported, %", "covered, %"]
    table(f"Over {SEEDS} seeds", header, rows)


if __name__ == "__main__":
    main()
