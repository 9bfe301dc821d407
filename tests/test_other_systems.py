"""The ways of Windows, and of disks that ignore letter case, with the system's behaviour mocked."""

import os
import sys
from pathlib import Path

import pytest

import pfail
from pfail import cli, paths, systems
from support import example_path, standard


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(systems, "IS_WINDOWS", True)
    monkeypatch.setenv("PATHEXT", ".EXE;.BAT")


def test_programs_are_found_and_batch_files_get_only_text(windows, tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for name in ("solver.exe", "bin/abaqus.bat", "bin/abaqus"):
        (tmp_path / name).touch()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for program in ("./solver.exe", "./solver"):
        assert systems.startable([program, "a&b"], tmp_path) == [
            str(tmp_path / "solver.exe"),
            "a&b",
        ]
    assert systems.startable(["abaqus", "job=a"], tmp_path) == [
        str(tmp_path / "bin/abaqus.bat"),
        "job=a",
    ]
    for word in ("a&calc", "%PATH%", 'a"b'):
        with pytest.raises(pfail.ProblemError, match="batch file"):
            systems.startable(["abaqus", word], tmp_path)
    assert systems.own_group() == {"creationflags": 0x200}


def test_a_command_is_quoted_for_cmd(windows):
    assert (
        systems.command_line(["pfail", r"C:\my work\a.toml", "R&D.csv"])
        == r'pfail "C:\my work\a.toml" "R&D.csv"'
    )


def test_an_output_that_is_open_elsewhere(tmp_path, monkeypatch, capsys):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    (out := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(paths.os, "replace", locked)
    cases = example_path("column").with_name("column_cases.csv")
    assert (
        cli.main(
            ["study", str(example_path("column")), str(cases), "--method", "form", "-o", str(out)]
        )
        == 0
    )
    assert out.read_text() == "old" and "beta" in (tmp_path / "out (2).csv").read_text("utf-8")
    assert "out (2).csv was written" in capsys.readouterr().err


def test_another_name_of_an_input_is_not_overwritten(tmp_path):
    (tmp_path / "cases.csv").write_text("R.mean\n4000\n")
    if not (tmp_path / "Cases.csv").exists():
        os.link(tmp_path / "cases.csv", tmp_path / "Cases.csv")
    words = ["study", example_path("column"), tmp_path / "cases.csv", "-o", tmp_path / "Cases.csv"]
    assert cli.main([*map(str, words)]) == 2


def test_two_files_of_a_run_that_differ_only_in_case(tmp_path, monkeypatch):
    (tmp_path / "deck").write_text("{{U}}")
    (tmp_path / "Job.inp").write_text("mesh")
    outputs = {"g": pfail.Output("stdout", "(.+)")}
    solver = pfail.Solver(
        [sys.executable],
        templates={"job.inp": tmp_path / "deck"},
        files=[tmp_path / "Job.inp"],
        outputs=outputs,
    )
    monkeypatch.setattr(
        Path, "exists", lambda own, **_: os.path.exists(own.with_name(own.name.lower()))
    )
    with pytest.raises(pfail.PfailError, match="ignores letter case"):
        standard(solver["g"]).evaluate({"U": 1})


def test_a_backslash_in_the_name_of_a_file(tmp_path):
    text = (
        r'variables.R = { dist = "normal", fit = { file = "data\tests.csv" } }'
        + '\nlimit_state = "R"'
    )
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(pfail.ProblemError, match="backslash is special"):
        pfail.load(tmp_path / "p.toml")
