"""Feeds generated input to one of pfail's parsers: python tools/fuzz formulas --minutes 10 --seed 1"""

import argparse
import importlib
import itertools
import sys
from collections import Counter

import harness

_SHOWN_OF_A_KIND, _SHOWN_CHARACTERS = 3, 600


def main() -> int:
    parser = argparse.ArgumentParser(prog="python tools/fuzz", description=__doc__)
    parser.add_argument("target", choices=harness.targets())
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--case", type=int, help="run only the case of this number")
    parser.add_argument("--seconds", type=float, default=10.0, help="the most for one case")
    parser.add_argument("--megabytes", type=int, default=2048, help="the cap on address space")
    given = parser.parse_args()

    target, caps = (
        importlib.import_module(given.target),
        harness.Caps(given.seconds, given.megabytes),
    )
    numbers = itertools.count() if given.case is None else iter([given.case])
    count, kinds = 0, Counter[str]()
    for fault in harness.outcomes(given.target, given.seed, numbers, given.minutes, caps):
        count += 1
        if fault is None:
            continue
        kinds[fault.kind] += 1
        if kinds[fault.kind] <= _SHOWN_OF_A_KIND:
            case = ascii(harness.case_of(target, given.seed, fault.number))
            shown = case if given.case is not None else case[:_SHOWN_CHARACTERS]
            details = fault.details.encode(errors="backslashreplace").decode()
            print(f"Case {fault.number}: {fault.kind}\n{shown}\n{details}\n", flush=True)
    print(f"{count:,} cases, {kinds.total():,} faults")
    for kind, times in kinds.most_common():
        print(f"{times:>8,}  {kind}")
    return int(bool(kinds))


if __name__ == "__main__":
    sys.exit(main())
