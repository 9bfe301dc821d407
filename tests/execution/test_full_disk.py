"""A file that cannot be written is named, and what it held is kept."""

import errno
import os
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import pytest

import pfail
from pfail.cli import main
from support import example_path, standard

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size):
    """No file of this process can grow beyond that. Python ignores the signal that comes with it."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # A module that is imported meanwhile would leave half of its bytecode in the cache.
        with patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["cases.csv", "report.html"])
def test_an_old_file_stays(tmp_path, name):
    problem, path = standard("k - U", constants={"k": 1}), tmp_path / name
    done = pfail.study(problem, {"k": [1, 2]}, method="form")
    write = done.to_csv if name == "cases.csv" else lambda to: pfail.report(problem, done, to)
    write(path)
    before = path.read_bytes()
    with pytest.raises(pfail.PfailError, match=f"{name} cannot be written") as caught, room_for(50):
        write(path)
    assert isinstance(caught.value, OSError) and caught.value.errno == errno.EFBIG
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, [name])


@pytest.mark.parametrize("size", [100, 100_000])
def test_a_checkpoint_goes_on_when_there_is_room(tmp_path, size):
    calls = []
    problem = standard(pfail.BlackBox(lambda U: calls.append(U) or 1 - U))
    options = {"n": 200, "seed": 1, "checkpoint": tmp_path / "work.db"}
    with pytest.raises(pfail.PfailError, match=r"work\.db.*disk is full"), room_for(size):
        pfail.monte_carlo(problem, **options)
    assert (len(calls) > 2) == (size > 100)
    exact = pfail.monte_carlo(standard("1 - U"), n=200, seed=1)
    assert pfail.monte_carlo(problem, **options).pf == exact.pf
    # One call could not be stored, and one is repeated as a check.
    assert len(calls) <= 202


def test_a_finished_study_is_printed_instead(tmp_path, capsys):
    (tmp_path / "cases.csv").write_text("R.mean\n3500\n4000\n")
    words = ["study", example_path("column"), tmp_path / "cases.csv", "-n", 1000, "--seed", 1]
    assert main([*map(str, words)]) == 0
    table = capsys.readouterr().out
    with room_for(50):
        status = main([*map(str, words), "-o", str(tmp_path / "out.csv")])
    printed = capsys.readouterr()
    assert (status, printed.out) == (1, table) and "out.csv cannot be written" in printed.err


def test_a_solvers_deck_is_named(tmp_path):
    (tmp_path / "deck").write_text("{{U}}" + " " * 100)
    outputs = {"u": pfail.Output("stdout", r"(\S+)")}
    solver = pfail.Solver(
        ["cat", "job.inp"],
        templates={"job.inp": tmp_path / "deck"},
        outputs=outputs,
        folder=tmp_path,
    )
    with pytest.raises(pfail.ModelError, match=r"job\.inp cannot be written"), room_for(50):
        pfail.monte_carlo(standard(solver["u"]), n=8)


def test_the_standard_output_is_named(tmp_path):
    line = [sys.executable, "-B", "-m", "pfail", "run", example_path("column"), "--json"]
    with open(tmp_path / "out.json", "w") as out, room_for(50):
        done = subprocess.run(line, stdout=out, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr.endswith(f"standard output cannot be written: {os.strerror(errno.EFBIG)}\n")
