"""Studies of many small cases, beside one run of as many points."""

import warnings
from functools import partial

import numpy as np

import pfail
from harness import example, race, table


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    column = example("column")

    def sweep(count: int, *keys: str) -> pfail.Study:
        scales = {"R.mean": 4560, "N1.mean": 1159, "N2.mean": 765}
        cases = {key: scales[key] * np.linspace(0.8, 1.1, count) for key in keys}
        return pfail.study(column, cases, n=10**5, seed=1)

    # Neighbours in a sweep often count the same failures, and then share one result.
    means = np.random.default_rng(1).uniform(3600, 5000, 10_000)
    sweep(100, "R.mean")
    seconds = race(
        {
            "one run of 1e9 points": partial(pfail.monte_carlo, column, n=10**9, seed=1),
            "10,000 cases of 1e5 points, one column": partial(sweep, 10_000, "R.mean"),
            "10,000 cases, three columns": partial(sweep, 10_000, "R.mean", "N1.mean", "N2.mean"),
            "10,000 cases, one column in random order": partial(
                pfail.study, column, {"R.mean": means}, n=10**5, seed=1
            ),
            "100,000 cases, one column": partial(sweep, 100_000, "R.mean"),
        },
        rounds=3,
    )
    first = next(iter(seconds.values()))
    table(
        "Column, all threads", ["", "s", "ratio"], [[k, s, s / first] for k, s in seconds.items()]
    )


if __name__ == "__main__":
    main()
