"""Redundant, measured, repeatedly loaded and dynamic structures: is `estimate` right, and how quick?

Name parts to run only those: `python benchmarks/structures.py listed generated growth`.
"""

import sys
import time
import tracemalloc
import warnings
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

import generated_structures
import hard
import pfail
from harness import race, table
from listed_structures import EXACT, STRUCTURES, corroding_plate, impact_and_traffic, oscillator

SEEDS, GENERATED = 10, 200


class Outcome(NamedTuple):
    # Converged without a warning, and within 5%.
    good: bool
    # Converged without a warning, with a time or a mode outside its 99.99% interval.
    wrong: bool
    covered: bool
    seconds: float
    # `unseen_probability` over the larger of 1e-4 and 2% of Pf.
    unseen: float
    ratio: float


def outcome(name: str, seed: int) -> Outcome:
    structure, exact = STRUCTURES[name](), EXACT[name]
    start = time.perf_counter()
    found = structure.estimate(seed)
    seconds = time.perf_counter() - start
    last = found.result if structure.years else found
    pairs = [(found, np.array(exact.get("curve", exact["pf"])))]
    if "modes" in exact:
        pairs += zip(last.modes.values(), np.resize(exact["modes"], len(last.modes)), strict=True)

    def holds(result: pfail.Result, truth: np.ndarray, level: float, errors: float) -> bool:
        """A reference that was itself sampled widens the interval."""
        (low, high), own = result.ci(level), errors * exact.get("cov", 0.0) * truth
        reach = np.where(truth > result.pf, high - result.pf, result.pf - low)
        return bool(np.all(np.abs(truth - result.pf) <= np.hypot(reach, own)))

    is_sure = found.converged and not found.warnings
    unseen = 1.0 if last.unseen_probability is None else last.unseen_probability
    return Outcome(
        is_sure and abs(last.pf / exact["pf"] - 1) <= 0.05,
        is_sure and not all(holds(*pair, 0.9999, 3.89) for pair in pairs),
        holds(last, exact["pf"], 0.95, 1.96),
        seconds,
        unseen / max(1e-4, 0.02 * last.pf),
        last.pf / exact["pf"],
    )


def crude_seconds() -> float:
    """Of 1e10 variable draws on one thread, from a tenth of them on a sum of 100 normal variables."""
    loads = {f"x{k}": pfail.Normal(mean=0, std=1) for k in range(100)}
    problem = pfail.Problem(loads, f"45 - ({' + '.join(loads)})")
    return 10 * race({"": partial(pfail.monte_carlo, problem, n=1e7, seed=1, threads=1)}, 3)[""]


def run_listed() -> None:
    unit = crude_seconds()
    groups = {
        name: np.array([outcome(name, SEEDS * k + seed) for seed in range(SEEDS)], dtype=float)
        for k, name in enumerate(STRUCTURES)
    }
    rows = []
    for name, outcomes in {**groups, "all": np.vstack(list(groups.values()))}.items():
        good, wrong, covered, seconds, unseen, ratio = outcomes.T
        counts = [int(own.sum()) for own in (good, wrong, covered)]
        times = [np.median(seconds), np.median(seconds) / unit]
        rows.append([name, *counts, ratio.mean(), unseen.max(), *times])
    header = ["", "good", "wrong", "covered", "to exact", "unseen to limit", "median s", "to crude"]
    table(f"{SEEDS} seeds each. The crude run takes {unit:.1f} s.", header, rows)


def run_generated() -> None:
    groups = defaultdict(list)
    for seed in range(GENERATED):
        family, problem, exact = generated_structures.generate(seed)
        groups[family].append(hard.outcome(problem, exact, seed))
    hard.report("Generated structures", groups)


def run_growth() -> None:
    def vibration(steps: int) -> object:
        return pfail.estimate(oscillator(steps, 4.2), seed=1, threads=1)

    rows = []
    for label, run, sizes in (
        ("measurements", lambda n: corroding_plate(n).estimate(1), (100, 1000)),
        ("periods", lambda n: impact_and_traffic(n).estimate(1), (50, 500)),
        ("steps", vibration, (100, 1000)),
    ):
        seconds, peaks = list(race({n: partial(run, n) for n in sizes}, 2).values()), []
        for size in sizes:
            tracemalloc.start()
            run(size)
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        rows.append([f"{sizes[0]} and {sizes[1]} {label}", *seconds, *peaks])
    table("Ten times the size", ["", "s", "s", "MB in Python", "MB in Python"], rows)


def main(parts: Sequence[str] = ()) -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    for part in parts or ("listed", "generated", "growth"):
        globals()[f"run_{part}"]()


if __name__ == "__main__":
    main(sys.argv[1:])
