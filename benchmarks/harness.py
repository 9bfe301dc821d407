"""Timing and printing shared by the benchmarks."""

import functools
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pfail

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
FIRST_RELEASE, LAST_RELEASE = "3caf5f5", "540639f"


def example(name: str) -> pfail.Problem:
    return pfail.load(EXAMPLES / f"{name}.toml")


@functools.cache
def released(commit: str) -> Path:
    """A folder with a release build of this commit, made from this clone's history."""
    folder = Path(tempfile.gettempdir()) / f"pfail-{commit}"
    if not (folder / "pfail").is_dir():
        with tempfile.TemporaryDirectory() as source:
            archive = ["git", "-C", str(EXAMPLES.parent), "archive", commit]
            files = subprocess.run(archive, check=True, capture_output=True).stdout
            subprocess.run(["tar", "-x", "-C", source], input=files, check=True)
            install = ["install", "--quiet", "--no-deps", "--target", str(folder), source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder


def with_release(commit: str, expression: str, seconds: float | None = None) -> Any:
    """The value, as JSON holds it, of `module.function(...)` when `pfail` is this commit."""
    code = f"import json, {expression.partition('.')[0]}; print(json.dumps({expression}))"
    path = os.pathsep.join(map(str, [released(commit), Path(__file__).parent]))
    done = subprocess.run(
        [sys.executable, "-c", code],
        env={**os.environ, "PYTHONPATH": path},
        check=True,
        stdout=subprocess.PIPE,
        timeout=seconds,
    )
    return json.loads(done.stdout)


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
