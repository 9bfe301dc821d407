"""The published problems as black boxes: `estimate` with nothing but `max_calls`.

The peer is the usual active Kriging: scikit-learn's Gaussian process with a Matern kernel, one point
at a time by the U function, and subset simulation on its mean. That is the recipe of Pystra 2.
Name budgets to run only those, without the peer: `python benchmarks/costly.py 100 200`.
"""

import inspect
import sys
import time
import warnings
from collections.abc import Sequence

import numpy as np

import listed
import pfail
from harness import table

SEEDS, MOST_VARIABLES = 5, 20
_HEADER = ["within 5%", "within 10%", "covered", "wrong", "warned"]
_HEADER += ["error, %", "half-width, %", "calls", "s"]


def as_black_box(problem: pfail.Problem) -> pfail.Problem:
    def margin(**values: np.ndarray) -> np.ndarray:
        return problem.evaluate(values)

    keyword = inspect.Parameter.KEYWORD_ONLY
    margin.__signature__ = inspect.Signature(
        [inspect.Parameter(name, keyword) for name in problem.variables]
    )
    box = pfail.BlackBox(margin, vectorized=True)
    return pfail.Problem(problem.variables, box, correlation=problem.correlation)


def ours(problem: pfail.Problem, exact: float, calls: int, seed: int) -> list[float]:
    start = time.perf_counter()
    result = pfail.estimate(as_black_box(problem), max_calls=calls, seed=seed)
    seconds, error = time.perf_counter() - start, abs(result.pf / exact - 1)
    assert result.n_calls <= calls
    (low, high), (lowest, highest) = result.ci(), result.ci(0.9999)
    warned = any("target cov" not in sentence for sentence in result.warnings)
    wrong = not warned and not lowest <= exact <= highest
    width = (high - low) / 2 / result.pf if result.pf else np.inf
    shares = [error <= 0.05, error <= 0.1, low <= exact <= high, wrong, warned]
    return [*shares, 100 * error, 100 * width, result.n_calls, seconds]


def theirs(problem: pfail.Problem, exact: float, calls: int, seed: int) -> list[float]:
    from active_kriging import active_kriging

    start = time.perf_counter()
    pf, made = active_kriging(problem, calls, seed)
    error, unknown = abs(pf / exact - 1), np.nan
    shares = [error <= 0.05, error <= 0.1, unknown, unknown, unknown]
    return [*shares, 100 * error, unknown, made, time.perf_counter() - start]


def summary(rows: Sequence[Sequence[float]]) -> list[float]:
    """Shares of the runs in %, then medians."""
    columns = np.array(rows, dtype=float).T
    return [*(100 * columns[:5].mean(axis=1)).tolist(), *np.median(columns[5:], axis=1).tolist()]


def main(budgets: Sequence[int] = (), seeds: int = SEEDS) -> None:
    warnings.simplefilter("ignore")
    problems = listed.problems("public")
    small = [name for name, (p, _) in problems.items() if len(p.variables) <= MOST_VARIABLES]
    totals = []
    for calls in budgets or (100, 200):
        runs = {
            name: [ours(*case, calls, seeds * k + seed) for seed in range(seeds)]
            for k, (name, case) in enumerate(problems.items())
        }
        table(f"{calls} calls", ["", *_HEADER], [[n, *summary(r)] for n, r in runs.items()])
        totals.append([f"pfail, {calls}", *summary([run for n in small for run in runs[n]])])
    if not budgets:
        totals.append(["peer, 200", *summary([theirs(*problems[n], 200, 0) for n in small])])
    table(f"Up to {MOST_VARIABLES} variables", ["", *_HEADER], totals)


if __name__ == "__main__":
    main([int(calls) for calls in sys.argv[1:]])
