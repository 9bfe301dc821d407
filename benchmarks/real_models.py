"""`estimate` with nothing but `max_calls` on the models of `engineering_models.py`.

Each gets 200 calls, or 1,000 if it has more than 40 inputs. The time is pfail's own: the model's is taken
off. Runs go side by side, one on each core. Name a number of seeds, and models, to run fewer.
"""

import os
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import pfail
from engineering_models import MODELS
from harness import table

SEEDS = 5
_HEADER = [
    "within 10%",
    "covered",
    "narrow",
    "good but warned",
    "error, %",
    "half-width, %",
    "s a call",
]


def one_run(name: str, variant: int, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    model, spent = MODELS[name](variant), [0.0]

    def timed(x: np.ndarray) -> object:
        start = time.perf_counter()
        values = model.function(x)
        spent[0] += time.perf_counter() - start
        return values

    calls = 1000 if len(model.variables) > 40 else 200
    problem, start = model._replace(function=timed).problem(), time.perf_counter()
    result = pfail.estimate(problem, max_calls=calls, seed=seed, on_nan=model.on_nan, threads=1)
    seconds, error = time.perf_counter() - start - spent[0], abs(result.pf / model.pf - 1)
    assert result.n_calls <= calls
    low, high = result.ci()
    # The reference has an error of its own.
    below, above = (np.hypot(end - result.pf, 1.96 * model.cov * model.pf) for end in (low, high))
    width, covered = (high - low) / 2 / result.pf, -below <= model.pf - result.pf <= above
    warned = bool(result.warnings) if error <= 0.1 else np.nan
    return [
        error <= 0.1,
        covered,
        width <= 0.2,
        warned,
        100 * error,
        100 * width,
        seconds / result.n_calls,
    ]


def summary(rows: Sequence[Sequence[float]]) -> list[float]:
    """Shares of the runs in %, two medians, and the longest time."""
    columns = np.array(rows, dtype=float).T
    with warnings.catch_warnings(action="ignore"):
        shares = 100 * np.nanmean(columns[:4], axis=1)
    return [*shares.tolist(), *np.median(columns[4:6], axis=1).tolist(), float(columns[6].max())]


def main(seeds: int = SEEDS, names: Sequence[str] = ()) -> None:
    cases = [(name, variant) for name in names or MODELS for variant in (0, 1)]
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        started = {
            case: [pool.submit(one_run, *case, 100 * k + seed) for seed in range(seeds)]
            for k, case in enumerate(cases)
        }
        runs = {case: [run.result() for run in own] for case, own in started.items()}
    rows = [[f"{name}, {variant + 1}", *summary(own)] for (name, variant), own in runs.items()]
    rows.append(["all", *summary([run for own in runs.values() for run in own])])
    table("Engineering models", ["", *_HEADER], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else SEEDS, sys.argv[2:])
