"""The published problems: `estimate` and `subset` beside OpenTURNS' subset simulation.

public_problems.json names the source of each problem and how its reference was recomputed. They come
from the TNO reliability challenge and other papers, as collected in otbenchmark and UQTestFuns.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import openturns as ot

import listed
import peers
import pfail
from harness import table

SEEDS = 20


class Answer(NamedTuple):
    pf: float
    low: float
    high: float
    calls: int


def ours(method: Callable[..., pfail.Result], problem: pfail.Problem, seed: int) -> Answer:
    result = method(problem, seed=seed)
    return Answer(result.pf, *result.ci(), result.n_calls)


def theirs(event: ot.ThresholdEvent, seed: int) -> Answer:
    ot.RandomGenerator.SetSeed(seed)
    algorithm = ot.SubsetSampling(event)
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(10)
    algorithm.run()
    result = algorithm.getResult()
    pf, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return Answer(pf, pf - half, pf + half, 10_000 * algorithm.getStepsNumber())


def measure(run: Callable[[int], Answer], reference: float) -> list[float]:
    """Root-mean-square error and coverage in %, and the median calls and milliseconds."""
    answers, seconds = [], []
    for seed in range(SEEDS):
        start = time.perf_counter()
        answers.append(run(seed))
        seconds.append(time.perf_counter() - start)
    pf, low, high, calls = np.array(answers).T
    error = np.sqrt(np.mean((pf / reference - 1) ** 2))
    covered = np.mean((low <= reference) & (reference <= high))
    return [100 * error, 100 * covered, np.median(calls), 1e3 * np.median(seconds)]


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    ot.Log.Show(ot.Log.NONE)
    entries = listed.entries("public")
    figures: dict[str, list[list[float]]] = {"estimate": [], "subset": [], "OpenTURNS subset": []}
    for problem, exact in listed.problems("public").values():
        runs = [partial(ours, method, problem) for method in (pfail.estimate, pfail.subset)]
        runs.append(partial(theirs, peers.openturns_event(problem)))
        for rows, run in zip(figures.values(), runs, strict=True):
            rows.append(measure(run, exact))
    header = ["rms error, %", "covered, %", "calls", "ms"]
    for name, rows in figures.items():
        cells = [
            [e["name"], e["pf"], *row[:2], round(row[2]), row[3]]
            for e, row in zip(entries, rows, strict=True)
        ]
        table(f"{name}, {SEEDS} seeds", ["problem", "Pf", *header], cells)
    totals = []
    for name, rows in figures.items():
        error, _, calls, milliseconds = np.median(rows, axis=0)
        totals.append([name, error, np.mean(rows, axis=0)[1], round(calls), milliseconds])
    table("Over all problems: coverage is the mean, the rest are medians", ["", *header], totals)
    print("\nSources:", *sorted({entry["source"].split(";")[0] for entry in entries}), sep="\n  ")


if __name__ == "__main__":
    main()
