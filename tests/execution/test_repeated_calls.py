"""Calls are made again where the first value cannot be trusted, and only there."""

import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import pfail
from pfail import BlackBox, monte_carlo
from support import standard

needs_shell = pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")


@pytest.fixture
def flaky(solver, tmp_path):
    """A run in which `slow` is the fate of the calls with U > 1. It gives the result and the calls."""

    def run(slow, on_nan="fail", **options):
        (tmp_path / "slow").write_text(slow)
        (tmp_path / "calls").write_text("")
        script = f"echo >> {tmp_path}/calls; grep -q 'slow 1' in && . {tmp_path}/slow; cp in out"
        box = solver(script, "x = {{9 - U}}\nslow {{U > 1:d}}", recheck=False, **options)
        settings = {"n": 12, "seed": 1, "threads": 2, "checkpoint": tmp_path / "work.db"}
        result = monte_carlo(standard(box["g"]), on_nan=on_nan, **settings)
        return result, len((tmp_path / "calls").read_text())

    return run


@needs_shell
@pytest.mark.parametrize(
    "change",
    [
        {"timeout": 60},
        {"timeout": None},
        {"retries": 1},
        {"on_error": "raise"},
        {"on_nan": "raise"},
    ],
    ids=str,
)
def test_failed_runs_are_made_again_by_a_run_that_tries_harder(flaky, change):
    slow = monte_carlo(standard("1 - U"), n=12, seed=1).pf
    options = {"on_error": "nan", "timeout": 30}
    first, calls = flaky("exit 1", **options)
    assert (first.pf, calls) == (slow, 12) and slow > 0
    assert flaky("", **options) == (first, 0)
    again, calls = flaky("", **{**options, **change})
    assert (again.pf, again.n_nan, calls) == (0, 0, first.n_nan)
    assert flaky("exit 1", **options) == (again, 0)


@needs_shell
def test_runs_that_timed_out_are_made_again_with_more_time(flaky):
    first, _ = flaky("sleep 600", on_error="nan", timeout=0.5)
    again, calls = flaky("", on_error="nan", timeout=60)
    assert first.pf > 0 and (again.pf, calls) == (0, first.n_nan)


def project(folder, program="cp in out"):
    """A problem file whose solver lies beside it, and adds a line to `calls` for each run."""
    folder.mkdir()
    (folder / "solver").write_text(f"#!/bin/sh\necho >> {folder.parent}/calls\n{program}\n")
    (folder / "solver").chmod(0o755)
    (folder / "deck").write_text("x = {{1 - U}}\n")
    (folder / "p.toml").write_text("""limit_state = "g"
variables.U = { dist = "normal", mean = 0, std = 1 }
[solver]
command = ["./solver"]
templates = { in = "deck" }
outputs.g = { file = "out", pattern = 'x = (\\S+)' }
""")
    return folder


@needs_shell
def test_a_renamed_folder_keeps_its_calls(tmp_path):
    def run(folder):
        (tmp_path / "calls").write_text("")
        problem = pfail.load(folder / "p.toml", allow_commands=True)
        result = monte_carlo(problem, n=12, seed=1, checkpoint=tmp_path / "work.db")
        return result, len((tmp_path / "calls").read_text())

    first, calls = run(project(tmp_path / "draft"))
    assert calls == 12
    # One stored call is repeated as a check.
    assert run((tmp_path / "draft").rename(tmp_path / "final")) == (first, 1)
    with pytest.raises(pfail.ProblemError, match="different problem"):
        run(project(tmp_path / "other", "sed s/e/0e/ in > out"))


class Program:
    """Holds one model at a time, as OpenSeesPy does."""

    load = 0.0


def with_global_state(U):
    Program.load = U
    time.sleep(0.002)
    return 1 - Program.load


@pytest.mark.parametrize("method", [monte_carlo, pfail.estimate, pfail.subset])
def test_calls_that_disturb_each_other_are_noticed(method):
    size = {"max_calls": 60} if method is pfail.estimate else {"n": 50}
    result = method(standard(BlackBox(with_global_state)), seed=1, threads=2, **size)
    assert not result.converged
    assert any("disturb each other" in w and "processes" in w for w in result.warnings)


def test_a_study_of_a_function_with_global_state_leaves_the_threads():
    def model(U, k):
        Program.load = float(repr(float(U)))
        time.sleep(0.0005)
        return k - Program.load

    cases, options = {"k": [j / 8 for j in range(8)]}, {"n": 40, "seed": 1}
    problem = standard(model, constants={"k": 0})
    with pytest.warns(pfail.ReliabilityWarning, match="one at a time.*processes"):
        done = pfail.study(problem, cases, threads=2, **options)
    draws = problem.sample(40, seed=1)["U"]
    assert [result.pf for result in done.results] == [(draws >= k).mean() for k in cases["k"]]


def test_a_checkpoint_remembers_that_its_calls_were_disturbed(tmp_path):
    problem = standard(BlackBox(with_global_state))
    options = {"n": 40, "seed": 1, "checkpoint": tmp_path / "work.db"}
    with ThreadPoolExecutor(2) as pool:
        monte_carlo(problem, executor=pool, **options)
    assert "disturbed each other" in " ".join(monte_carlo(problem, **options).warnings)


@pytest.mark.parametrize(
    ("noise", "recheck", "repeats"), [(0, True, 3), (0, False, 0), (1e-3, True, 2)]
)
def test_a_sound_or_noisy_model_is_not_blamed(noise, recheck, repeats):
    counter, pair = itertools.count(), threading.Barrier(2)

    def model(U):
        if (k := next(counter)) < 20:
            pair.wait(60)
        return 1 - U + noise * k

    result = monte_carlo(standard(BlackBox(model, recheck=recheck)), n=20, seed=1, threads=2)
    assert "disturb" not in " ".join(result.warnings)
    assert (result.n_calls, next(counter)) == (20, 20 + repeats)
