import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import pytest

import pfail
from pfail import BlackBox, monte_carlo
from pfail.engine import jobs
from pfail.execution.checkpoint import opened
from pfail.execution.database import uri
from pfail.problem.problem import describe
from pfail.studies import runner
from support import ROOT, example, standard

PROGRAM = """
import os, signal, sys, pfail
signal.signal(signal.SIGINT, signal.default_int_handler)
kind, folder, ending = sys.argv[1:]
calls = []

def model(a, b, k):
    calls.append(a)
    if len(calls) == 350 and sys.argv[3] == "raise":
        raise RuntimeError("the solver diverged")
    if len(calls) == 350 and sys.argv[3] != "none":
        os.kill(os.getpid(), getattr(signal, sys.argv[3]))
    with open(sys.argv[2] + "/calls", "a") as log:
        log.write(".")
    return k - a - b

U = pfail.Normal(mean=0, std=1)
problem = pfail.Problem({"a": U, "b": U}, pfail.BlackBox(model), constants={"k": 3})
options = {"seed": 1, "checkpoint": folder + "/work.db"}
if kind == "study":
    print(pfail.study(problem, {"k": [1, 2, 3, 4]}, n=150, **options).to_csv())
else:
    print(getattr(pfail, kind)(problem, n=600, **options).to_json())
"""


def launch(kind, folder, ending):
    folder.mkdir(exist_ok=True)
    return subprocess.run(
        [sys.executable, "-c", PROGRAM, kind, folder, ending], capture_output=True, text=True
    )


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.parametrize("kind", ["monte_carlo", "importance", "study"])
def test_an_ended_run_resumes_without_repeating_work(tmp_path, kind):
    whole = launch(kind, tmp_path / "whole", "none")
    assert whole.returncode == 0, whole.stderr
    for ending in ("SIGKILL", "SIGINT", "raise"):
        assert launch(kind, tmp_path / ending, ending).stdout != whole.stdout
        assert launch(kind, tmp_path / ending, "none").stdout == whole.stdout
        made, needed = ((tmp_path / name / "calls").read_text() for name in (ending, "whole"))
        # One stored call is repeated as a check.
        assert len(made) == len(needed) + 1


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_study_of_formulas_resumes(tmp_path, monkeypatch):
    code = f"""
import os, sys; sys.path[:0] = {sys.path}
from support import *; from pfail.execution.progress import Progress
advance = Progress.advance
Progress.advance = lambda bar, k: os.kill(os.getpid(), 9) if bar._unit == "cases" and k else advance(bar, k)
cases = {{"R.mean": range(3000, 3400)}}
pfail.study(example("column"), cases, n=9000, checkpoint={str(tmp_path / "c")!r})
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    ran, real = [], runner._run_batch
    monkeypatch.setattr(runner, "_run_batch", lambda *args: ran.extend(args[-1]) or real(*args))
    resumed = pfail.study(
        example("column"), {"R.mean": range(3000, 3400)}, n=9000, checkpoint=tmp_path / "c"
    )
    assert 0 < len(ran) < 400
    assert resumed == pfail.study(
        example("column"), {"R.mean": range(3000, 3400)}, n=9000, seed=resumed.seed
    )


@pytest.mark.parametrize("options", [{}, {"sampling": "lhs", "sensitivity": True}], ids=str)
def test_block_ranges_are_kept(tmp_path, monkeypatch, options):
    problem, done, real = example("mixed_system"), [], jobs.work
    options = {"n": 4 * 10**7, "seed": 1, "threads": 1, **options}
    whole = monte_carlo(problem, **options)

    def counting(*args):
        if len(done) == 3:
            done.append([])
            raise KeyboardInterrupt
        done.append([unit[3] for job in args[-1] for unit in job.units])
        return real(*args)

    monkeypatch.setattr(jobs, "work", counting)
    with pytest.raises(KeyboardInterrupt):
        monte_carlo(problem, checkpoint=tmp_path / "c", **options)
    for _ in range(2):
        assert monte_carlo(problem, checkpoint=tmp_path / "c", **options) == whole
    assert sum(map(sum, done)) == options["n"]
    assert os.listdir(tmp_path) == ["c"]


def test_calls_in_flight_are_kept_when_one_raises(tmp_path):
    calls, broken = [], [True]

    def model(U):
        if U > 2 and broken:
            raise ValueError
        calls.append(U)
        return 1 - U

    options = {"n": 500, "seed": 1, "checkpoint": tmp_path / "c"}
    with ThreadPoolExecutor(4) as pool, pytest.raises(pfail.ModelError):
        monte_carlo(standard(BlackBox(model)), executor=pool, **options)
    broken.clear()
    assert (
        monte_carlo(standard(BlackBox(model)), **options).pf
        == monte_carlo(standard("1 - U"), n=500, seed=1).pf
    )
    assert len(calls) == 500 + 1


def scaled(factor):
    return standard(BlackBox(lambda U: 2 - factor * U))


@pytest.mark.parametrize(
    ("problem", "seed", "edit", "message"),
    [
        (scaled(1.0), 2, None, "seed 1, not 2"),
        (scaled(1.5), 1, None, "different problem"),
        (scaled(1.0).replace({"U.std": 2}), 1, None, "different problem"),
        (standard(BlackBox(lambda U: 3 - U)), 1, None, "different problem"),
        (scaled(1.0), 1, "stream", "random stream"),
        (scaled(1.0), 1, "format", "format 99"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_untouched(tmp_path, problem, seed, edit, message):
    path = tmp_path / "c"
    monte_carlo(scaled(1.0), n=50, seed=1, checkpoint=path)
    if edit:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("UPDATE header SET value = json_set(value, ?, 99)", (f"$.{edit}",))
    before = path.read_bytes()
    with pytest.raises(pfail.ProblemError, match=message):
        monte_carlo(problem, n=50, seed=seed, checkpoint=path)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["c"])


def test_a_changed_whole_number_warns_and_other_files_are_left(tmp_path):
    monte_carlo(scaled(1), n=5, seed=1, checkpoint=tmp_path / "c")
    with pytest.warns(pfail.ReliabilityWarning, match="whole number"):
        monte_carlo(scaled(2), n=5, seed=1, checkpoint=tmp_path / "c")
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(pfail.ProblemError, match="not a pfail checkpoint"):
        monte_carlo(scaled(1), n=5, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "my notes"


@pytest.mark.parametrize("method", ["monte_carlo", "estimate", "form"])
def test_stored_cases_are_judged_by_todays_target(tmp_path, monkeypatch, method):
    def run(**given):
        problem = standard("k - U", constants={"k": 0}, **given)
        return pfail.study(problem, {"k": [2.5]}, method=method, checkpoint=tmp_path / "c")

    (first,) = run(name="Old", target_beta=2.0).results
    assert first.verdict == "met"
    monkeypatch.setattr(runner, "_run_batch", lambda *_: pytest.fail("a stored case was run"))
    (raised,) = run(name="New", target_beta=4.5).results
    assert (raised.pf, raised.name, raised.verdict) == (first.pf, "New", "not met")
    assert "verdict" not in run().to_csv() and run().results[0].name is None


def test_stored_cases_get_todays_cautions(tmp_path, monkeypatch):
    def run():
        problem = standard("k - U", constants={"k": 0}, target_beta=1.5)
        return pfail.study(problem, {"k": [2.5]}, n=10**4, seed=1, checkpoint=tmp_path / "c")

    first = run()
    with monkeypatch.context() as patch:
        patch.setattr(pfail.Normal, "_cautions", lambda _: ("The data are doubtful.",))
        assert run().results[0].verdict == "undecided"
    assert run() == first and first.results[0].verdict == "met"


def test_a_stored_checkpoint_resumes(tmp_path, monkeypatch):
    shutil.copy(ROOT / "tests/stored/format_1_checkpoint.db", tmp_path / "c")
    analyses = [
        partial(pfail.study, example("column"), {"R.mean": [3000, 3500]}, n=10_000),
        partial(monte_carlo, example("column"), n=10**6),
    ]
    expected = [analysis(seed=1) for analysis in analyses]
    monkeypatch.setattr(jobs, "work", lambda *_: pytest.fail("stored work was done again"))
    done, single = (analysis(checkpoint=tmp_path / "c") for analysis in analyses)
    assert [r.pf for r in (*done.results, single)] == [
        r.pf for r in (*expected[0].results, expected[1])
    ]


def fill(path, k, barrier):
    barrier.wait()
    with opened(path, describe(standard("1 - U")), None) as store:
        store.put((bytes([k, j]), str(store.seed)) for j in range(5))


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_two_processes_create_one_checkpoint(tmp_path):
    context = multiprocessing.get_context("fork")
    for trial in range(100):
        path, barrier = tmp_path / str(trial), context.Barrier(2)
        pair = [context.Process(target=fill, args=(path, k, barrier)) for k in range(2)]
        for process in pair:
            process.start()
        for process in pair:
            process.join()
        assert [process.exitcode for process in pair] == [0, 0]
        with closing(sqlite3.connect(path)) as database:
            query = "SELECT count(*), count(DISTINCT value) FROM work"
            assert database.execute(query).fetchone() == (10, 1)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_deleted_checkpoint_behind_a_link_starts_afresh(tmp_path):
    (tmp_path / "work.db").symlink_to(tmp_path / "real.db")
    launch("monte_carlo", tmp_path, "SIGKILL")
    assert (tmp_path / "real.db-wal").exists()
    (tmp_path / "real.db").unlink()
    with opened(tmp_path / "work.db", describe(standard("1 - U")), 1) as store:
        assert not store.resumed


def test_a_read_only_checkpoint_is_read(tmp_path, monkeypatch):
    first = monte_carlo(scaled(1.0), n=48, seed=1, checkpoint=tmp_path / "c")
    before = (tmp_path / "c").stat().st_mtime_ns
    # A folder's permissions do not bind the administrator, who may be running this.
    monkeypatch.setattr(os, "access", lambda *_: False)
    assert monte_carlo(scaled(1.0), n=48, checkpoint=tmp_path / "c") == first
    with pytest.raises(pfail.PfailError, match="read-only"):
        monte_carlo(scaled(1.0), n=56, checkpoint=tmp_path / "c")
    assert (tmp_path / "c").stat().st_mtime_ns == before


def test_a_network_folder_gets_no_write_ahead_log(tmp_path, monkeypatch):
    mounts = [("/", "ext4"), (str(tmp_path), "nfs4")]
    mounts = [SimpleNamespace(mountpoint=at, fstype=kind, opts="") for at, kind in mounts]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: mounts)
    with opened(tmp_path / "a#b?.db", describe(standard("1 - U")), 1) as store:
        store.put([(b"k", "v")])
        assert os.listdir(tmp_path) == ["a#b?.db"]
    assert uri("//server/share/a b", "mode=ro") == "file:////server/share/a%20b?mode=ro"


def test_calls_are_reused_on_another_processor(tmp_path):
    code = f"""
import pfail
calls = []
box = pfail.BlackBox(lambda R, S: calls.append(R) or R - S, recheck=False)
laws = {{"R": pfail.LogNormal(mean=5, cov=0.2), "S": pfail.Gumbel(mean=3, std=1)}}
pfail.monte_carlo(pfail.Problem(laws, box), n=400, seed=1, checkpoint={str(tmp_path / "c")!r})
print(len(calls))
"""
    made = [
        subprocess.check_output(
            [sys.executable, "-c", code], env={**os.environ, "PFAIL_SIMD": level}
        )
        for level in ("widest", "baseline")
    ]
    assert list(map(int, made)) == [400, 0]
