"""Driving a program: what pfail adds to a run, and the truss on CalculiX, with crashes."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pfail
from harness import EXAMPLES, race, table

RUNS, TRUSS_PF, SEEDS, KILLS = 1000, 1.518e-3, 10, 20


def overhead(folder: Path) -> None:
    (folder / "deck").write_text("{{3 - U}}\n")
    outputs = {"g": pfail.Output("stdout", r"(\S+)")}
    solver = pfail.Solver(["cat", "in"], templates={"in": folder / "deck"}, outputs=outputs)
    problem = pfail.Problem({"U": pfail.Normal(mean=0, std=1)}, solver["g"])

    def plain() -> None:
        for _ in range(RUNS):
            subprocess.run(["cat", "deck"], cwd=folder, capture_output=True, check=True)

    seconds = race(
        {"subprocess.run": plain, "pfail": lambda: pfail.monte_carlo(problem, n=RUNS)}, 3
    )
    rows = [[name, s, s / seconds["subprocess.run"]] for name, s in seconds.items()]
    table(f"{RUNS} runs of cat", ["", "s", "ratio"], rows)


def accuracy() -> None:
    from distributed import Client, LocalCluster

    truss = pfail.load(EXAMPLES / "truss.toml", allow_commands=True)
    results = [pfail.estimate(truss, max_calls=200, seed=seed) for seed in range(SEEDS)]
    rows = [
        [r.seed, r.pf / TRUSS_PF, 100 * r.cov, r.ci()[0] <= TRUSS_PF <= r.ci()[1], r.n_calls]
        for r in results
    ]
    table("The truss", ["seed", "Pf / exact", "cov, %", "covered", "runs"], rows)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **loopback) as cluster,
        Client(cluster) as client,
    ):
        for means in ({"threads": 2}, {"executor": client}):
            same = pfail.estimate(truss, max_calls=200, seed=0, **means) == results[0]
            print(f"The same result with {', '.join(means)}: {same}")


def crashes(folder: Path) -> None:
    """A script in the place of ccx logs each run. The kills come at random moments after runs."""
    log, wrapper = folder / "log", folder / "ccx"
    real = subprocess.check_output(["which", "ccx"], text=True).strip()
    wrapper.write_text(f'#!/bin/sh\nprintf . >> {log}\nexec {real} "$@"\n')
    wrapper.chmod(0o755)
    environment = {**os.environ, "PATH": f"{folder}:{os.environ['PATH']}", "TMPDIR": str(folder)}
    line = [sys.executable, "-m", "pfail", "run", str(EXAMPLES / "truss.toml"), "--allow-commands"]
    options = {"env": environment, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    whole = subprocess.run([*line, "--json"], check=True, **options).stdout
    line += ["--json", "--checkpoint", str(folder / "work.db")]
    log.write_text("")
    chance = random.Random(1)
    for runs in sorted(chance.sample(range(1, 195), KILLS)):
        with subprocess.Popen(line, **options) as process:
            while log.stat().st_size < runs and process.poll() is None:
                time.sleep(0.002)
            time.sleep(chance.uniform(0, 0.1))
            process.kill()
    resumed = subprocess.run(line, check=True, **options).stdout
    repeated = log.stat().st_size - json.loads(whole)["n_calls"]
    print(f"After {KILLS} kills: the same result: {resumed == whole}; runs repeated: {repeated}")


def main() -> None:
    warnings.simplefilter("ignore", pfail.ReliabilityWarning)
    with tempfile.TemporaryDirectory() as folder:
        overhead(Path(folder))
        accuracy()
        crashes(Path(folder))
