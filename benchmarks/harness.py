"""Timing and printing shared by the benchmarks."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pfail

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"


def example(name: str) -> pfail.Problem:
    return pfail.load(EXAMPLES / f"{name}.toml")


def race(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each one's best time in seconds. They take turns, so a busy spell hits them alike."""
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.perf_counter()
            contender()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table."""
    cells = [
        [f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in [header, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("| " + " | ".join(c.ljust(w) for c, w in zip(row, widths, strict=True)) + " |")
    print(end="", flush=True)
