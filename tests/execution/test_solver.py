"""Solvers, with small shell scripts as the programs, and the truss on real CalculiX."""

import json
import os
import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from scipy import stats

import pfail
from pfail import Output, Solver, cli
from support import ROOT, assert_near, example_path, needs_calculix, standard

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
RESULT = Output("out", r"^x = (\S+)$")


def at(solver, u=0.5):
    return standard(solver["g"]).evaluate({"U": u})


def test_a_solver_is_the_formula_that_it_computes(solver, tmp_path):
    problem = standard(solver()["g"])
    expected = pfail.monte_carlo(standard("2 - U"), n=200, seed=1).pf
    assert pfail.monte_carlo(problem, n=200, seed=1, threads=2).pf == expected > 0
    assert os.listdir(tmp_path / "runs") == []
    (tmp_path / "deck").unlink()
    assert pickle.loads(pickle.dumps(problem)) == problem
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert pfail.monte_carlo(problem, n=200, seed=1, executor=pool).pf == expected


def test_the_deck_is_kept_but_for_its_numbers(solver, tmp_path):
    deck = b"\xe9 {a}\r\n{{ U * pi:8.3f}}|{{4 * U:d}}|{{{U}}}\r\nx = 1\r\n"
    at(solver(deck=deck, keep="all"))
    (kept,) = (tmp_path / "runs").iterdir()
    assert (kept / "in").read_bytes() == b"\xe9 {a}\r\n   1.571|2|{5.000000000e-01}\r\nx = 1\r\n"


@pytest.mark.parametrize(
    ("text", "value"), [("1.0D+03", 1000), ("1.234-105", 1.234e-105), ("-.5e1", -5), ("+7.", 7)]
)
def test_fortran_numbers(solver, text, value):
    assert at(solver(f"echo 'x = {text}' > out")) == value


@pytest.mark.parametrize(
    ("pick", "value"), [("first", 3), ("last", 5), ("min", -7), ("max", 5), ("absmax", 7)]
)
def test_picks(solver, pick, value):
    assert (
        at(solver("printf '3\\n-7\\n5\\n'", output=Output("stdout", r"^(\S+)$", pick=pick)))
        == value
    )


@pytest.mark.parametrize(
    ("script", "output", "message"),
    [
        ("echo 'x = ********' > out", RESULT, "where a number should stand"),
        ("echo 'x = NaN' > out", RESULT, "where a number should stand"),
        ("true", RESULT, "exit status 0, but it wrote no file 'out'"),
        ("echo y > out", RESULT, "matches nowhere"),
        ("cat in in > out", RESULT, "matches 2 times"),
        ("cp in out", Output("out", r"= ([\d.]+)"), "without its sign or exponent"),
        (
            "cp in out; echo singular matrix >&2; exit 3",
            RESULT,
            "(?s)exit status 3.*singular matrix",
        ),
        ("true", lambda folder: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_failed_run_is_shown_and_kept(solver, tmp_path, script, output, message):
    with pytest.raises(pfail.ModelError, match=message) as caught:
        at(solver(script, output=output))
    (kept,) = (tmp_path / "runs").iterdir()
    assert caught.value.point == {"U": 0.5}
    assert "U=0.5" in str(caught.value) and str(kept) in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deck": "x = {{1000 * U:6.3f}}"}, "wider than the 6 characters"),
        ({"deck": "x = {{log(-U)}}"}, "is nan"),
        ({"script": ["no-such-solver"]}, "cannot be started"),
    ],
)
def test_a_fault_of_the_set_up_is_never_a_crashed_run(solver, options, message):
    with pytest.raises(pfail.ModelError, match=message):
        at(solver(on_error="nan", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deck": "a\n{{U"}, "line 2.*not closed"),
        ({"deck": "{{U:;>9.2f}}"}, "not a format for a number"),
        ({"deck": "{{__import__('os')}}"}, "line 1"),
        ({"deck": "x = 1"}, "no template has a placeholder"),
        ({"deck": "{{V}}"}, "unknown name 'V'"),
        ({"script": "", "files": "a"}, "list of paths"),
    ],
)
def test_bad_set_ups(solver, options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        at(solver(**options))


def test_no_stale_or_outside_file_is_read(solver, tmp_path):
    (tmp_path / "out").write_text("x = 9\n")
    with pytest.raises(pfail.ProblemError, match="old result"):
        solver("true", files=[tmp_path / "out"])
    with pytest.raises(pfail.ProblemError, match="inside the run's folder"):
        Output("../out", "(x)")
    with pytest.raises(pfail.ProblemError, match="no shell"):
        Solver("ccx job", templates={"in": tmp_path / "deck"}, outputs={"g": RESULT})


def test_retries_and_copied_programs(solver, tmp_path):
    program = tmp_path / "flaky"
    program.write_text(f"#!/bin/sh\nmkdir {tmp_path}/tried && exit 1\ncp in out\n")
    program.chmod(0o755)
    assert at(solver(["./flaky"], files=[program], retries=1)) == 1.5


@pytest.mark.parametrize(("method", "n"), [(pfail.monte_carlo, 400), (pfail.importance, 200)])
def test_the_result_says_how_much_rests_on_crashed_runs(solver, method, n):
    crashing = solver(
        "grep -q 'crash 1' in || cp in out", "x = {{2 - U}}\ncrash {{U > 1.5:d}}", on_error="nan"
    )
    problem = standard("g", definitions={"g": crashing["g"]})
    with pytest.raises(pfail.ModelError, match="wrote no file"):
        method(problem, n=n, seed=1)
    result = method(problem, n=n, seed=1, on_nan="fail")
    assert_near(result, stats.norm.sf(1.5))
    assert "up to 100% of Pf rests on them" in " ".join(result.warnings)


def problem_file(folder, script):
    (folder / "deck").write_text("x = {{k - U}}\n")
    (folder / "p.toml").write_text(f"""limit_state = "g"
constants = {{ k = 1 }}
variables.U = {{ dist = "normal", mean = 0, std = 1 }}
analysis = {{ method = "monte_carlo", n = 30, seed = 1 }}
[Solver]
command = ["sh", "-c", {json.dumps(script)}]
templates = {{ in = "deck" }}
folder = "runs"
outputs.g = {{ file = "out", pattern = 'x = (\\S+)' }}
""")
    return str(folder / "p.toml")


def test_nothing_runs_or_is_read_without_consent(tmp_path, capsys):
    path = problem_file(tmp_path, f"touch {tmp_path}/ran; cp in out")
    (tmp_path / "deck").rename(tmp_path / "hidden")
    with pytest.raises(pfail.ProblemError, match="would run the command.*touch.*allow_commands"):
        pfail.load(path)
    assert cli.main(["run", path]) == cli.main(["study", path, "missing.csv"]) == 2
    assert capsys.readouterr().err.count("--allow-commands") == 2
    (tmp_path / "hidden").rename(tmp_path / "deck")
    assert not (tmp_path / "ran").exists()
    problem = pfail.load(path, allow_commands=True)
    for column in ("command", "solver.command", "g"):
        with pytest.raises(pfail.ProblemError, match="unknown column"):
            pfail.study(problem, {column: ["rm"]}, n=2)
    assert pfail.study(problem, {"k": ["1; rm x"]}, n=2).results == (None,)


def test_an_edited_template_is_noticed(tmp_path, capsys):
    line = ["run", problem_file(tmp_path, "cp in out"), "--allow-commands"]
    line += ["--checkpoint", str(tmp_path / "c")]
    assert cli.main(line) == cli.main(line) == 0
    (tmp_path / "deck").write_text("x = {{k - U}}\n** a remark\n")
    assert cli.main(line) == 2
    assert "template or file has changed" in capsys.readouterr().err


@needs_calculix
def test_the_truss_on_calculix(capsys):
    truss = pfail.load(example_path("truss"), allow_commands=True)
    means = {name: law.mean for name, law in truss.variables.items()}
    assert truss.evaluate(means) == pytest.approx(0.12 - 7.783612e-2, abs=1e-9)
    line = ["run", str(ROOT / "examples/truss.toml"), "--allow-commands", "--json"]
    assert cli.main([*line, "--threads", "2", "--target-cov", "0.05"]) == 0
    result = pfail.Result.from_json(capsys.readouterr().out)
    assert_near(result, 1.518e-3, 0.003)
    assert result.converged and result.n_calls <= 200


def test_a_template_writes_an_element_or_a_line_for_each(solver, tmp_path):
    deck = b"{{a[1]:.1f}} {{sum(a[0:2]):.1f}}\n{{k:d}}, {{a * U:.1f}}\nx = 1\n"
    laws = {"a": pfail.Array(pfail.Normal(mean=0, std=1), 3), "U": pfail.Normal(mean=0, std=1)}
    problem = pfail.Problem(laws, solver(deck=deck, keep="all")["g"], constants={"k": [1, 2, 3]})
    problem.evaluate({"a": [1, 2, 3], "U": 2})
    (kept,) = (tmp_path / "runs").iterdir()
    assert (kept / "in").read_bytes() == b"2.0 3.0\n1, 2.0\n2, 4.0\n3, 6.0\nx = 1\n"
