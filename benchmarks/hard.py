"""Problems with many or hidden failure regions: is `estimate` ever confidently wrong?

A run is confidently wrong if it converged without a warning, and the truth lies outside its 99.99%
interval. Name parts to run only those: `python benchmarks/hard.py listed generated planted`.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import generated
import listed
import pfail
from harness import table

SEEDS, GENERATED, PLANTED = 20, 300, 100
_HEADER = ["runs", "wrong", "beyond unseen", "within 5%, %", "covered, %", "warned, %", "median s"]


class Outcome(NamedTuple):
    wrong: bool
    # Wrong, and not merely short by less than `unseen_probability`.
    beyond_unseen: bool
    near: bool
    covered: bool
    warned: bool
    seconds: float
    # `unseen_probability` over the larger of 1e-6 and 1% of Pf.
    unseen: float


def outcome(problem: pfail.Problem, exact: float, seed: int) -> Outcome:
    start = time.perf_counter()
    result = pfail.estimate(problem, seed=seed)
    seconds, (low, high) = time.perf_counter() - start, result.ci(0.9999)
    wrong = result.converged and not result.warnings and not low <= exact <= high
    unseen = result.unseen_probability or 0.0
    return Outcome(
        wrong,
        wrong and not 0 < exact - result.pf < unseen,
        result.converged and abs(result.pf / exact - 1) <= 0.05,
        result.ci()[0] <= exact <= result.ci()[1],
        bool(result.warnings),
        seconds,
        unseen / max(1e-6, 0.01 * result.pf),
    )


def report(title: str, groups: dict[str, list[Outcome]]) -> None:
    def row(outcomes: Sequence[Outcome]) -> list[object]:
        wrong, beyond, *shares, seconds, _ = np.array(outcomes, dtype=float).T
        percents = [100 * float(share.mean()) for share in shares]
        return [len(outcomes), int(wrong.sum()), int(beyond.sum()), *percents, np.median(seconds)]

    everything = [one for outcomes in groups.values() for one in outcomes]
    table(title, ["", *_HEADER], [[k, *row(v)] for k, v in {**groups, "all": everything}.items()])
    print(
        f"\nThe largest unseen_probability is {max(o.unseen for o in everything):.3g} of its limit."
    )


def run_listed() -> None:
    for kind in ("hard", "public"):
        # Seeds of its own for each problem make the trials independent.
        groups = {
            name: [outcome(*case, SEEDS * k + seed) for seed in range(SEEDS)]
            for k, (name, case) in enumerate(listed.problems(kind).items())
        }
        report(f"The {kind} problems", groups)


def run_generated() -> None:
    groups = defaultdict(list)
    for seed in range(GENERATED):
        name, problem, exact = generated.generate(seed)
        groups[name.split()[0]].append(outcome(problem, exact, seed))
    report("Generated problems", groups)


def run_planted() -> None:
    beyond = warned = 0
    for seed in range(PLANTED):
        problem, exact, _ = generated.planted(seed)
        result = pfail.estimate(problem, seed=seed)
        limit = result.unseen_probability
        beyond += limit is not None and exact - result.pf > limit
        warned += bool(result.warnings)
    table(
        "Scattered failure",
        ["runs", "missed more than unseen", "warned"],
        [[PLANTED, beyond, warned]],
    )


def main(parts: Sequence[str] = ()) -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    for part in parts or ("listed", "generated", "planted"):
        globals()[f"run_{part}"]()


if __name__ == "__main__":
    main(sys.argv[1:])
