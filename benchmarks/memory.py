"""Peak memory of a small and a large run, each in a process of its own. Linux only."""

import subprocess
import sys

from harness import EXAMPLES, table

PROGRAM = """
import re, warnings, pfail
warnings.simplefilter("ignore")
problem = pfail.load({path!r})
pfail.{call}
# Unlike getrusage, this figure does not start from that of the parent process.
print(int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024)
"""
RUNS = [
    ("column", "monte_carlo(problem, n={})", "1e6", "1e9"),
    ("column", "monte_carlo(problem, n={}, sampling='lhs')", "1e6", "1e9"),
    ("exit_cone", "separable(problem, capacity=['strength'], n=1e6, m={})", "1e7", "1e9"),
    ("column", "bounds(problem, max_boxes={})", "1e5", "1e7"),
    (
        "vessel_nozzle",
        "lifetime(problem, time='year', at=range(1, 51), renew={{'membrane': 1}}, n={})",
        "1e5",
        "1e7",
    ),
]


def peak(name: str, call: str) -> float:
    code = PROGRAM.format(path=str(EXAMPLES / f"{name}.toml"), call=call)
    return float(
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )


def main() -> None:
    rows = [
        [
            call.format("X"),
            small,
            peak(name, call.format(small)),
            large,
            peak(name, call.format(large)),
        ]
        for name, call, small, large in RUNS
    ]
    table("Peak memory of the process", ["call", "X", "MB", "X", "MB"], rows)


if __name__ == "__main__":
    main()
