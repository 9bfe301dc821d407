"""Tables at the limits of size, each read in a process that may use 4 GB. Linux only."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from harness import EXAMPLES, table

PROGRAM = """
import re, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))
from pfail.cli import main
status = main(sys.argv[1:])
print(status, int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) // 1024)
"""
SIZE = 127 * 2**20


def measured(*words: object) -> list[object]:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *map(str, words)], capture_output=True, text=True
    )
    return [*done.stdout.splitlines()[-1].split(), time.perf_counter() - start]


def main() -> None:
    values, rows = np.random.default_rng(1).normal(300, 20, 100_000), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, header, form in (
            ("one column", "strength", "{:.1f}\n"),
            ("decimal commas, Windows line ends", "Festigkeit", "{:.1f}\r\n"),
            ("labelled rows", "specimen,strength", "T1,{:.1f}\n"),
            ("cells with units", "strength", "{:.1f} MPa\n"),
        ):
            block = "".join(map(form.format, values)).replace(".", "," if "commas" in name else ".")
            path.write_bytes(f"{header}\n{block * (SIZE // len(block))}".encode())
            rows.append(
                [
                    f"127 MB of samples: {name}",
                    *measured("separable", EXAMPLES / "stresses.csv", path),
                ]
            )
        path.write_text("R.mean\n" + "4560\n" * 10**7)
        rows.append(["ten million cases", *measured("study", EXAMPLES / "column.toml", path)])
        start = time.perf_counter()
        with path.open() as lines:
            sum(1 for _ in lines)
        rows.append(["counting their lines in Python", "", "", time.perf_counter() - start])
    table("Large tables", ["", "exit status", "peak MB", "s"], rows)
