"""A problem's numbers reach the solver as they are, or pfail says that they do not."""

import math
import os
import warnings

import pytest

import pfail
from pfail import LogNormal, Normal, Output, Problem, Solver
from support import ROOT, U, example_path, needs_calculix, standard

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
ALPHA = LogNormal(mean=1.2e-5, cov=0.1)


def run(box, law, **parts):
    return pfail.monte_carlo(Problem({"a": law, "U": U}, box["g"], **parts), n=16, seed=1)


@pytest.mark.parametrize(
    ("placeholder", "law", "parts"),
    [
        ("a:8.4f", ALPHA, {}),
        ("a:.6f", ALPHA, {}),
        ("a:.1e", Normal(mean=2.1e11, cov=0.03), {}),
        ("a:8.2f", Normal(mean=10, std=0.002), {}),
        ("1000 + a / 1000:.2f", U, {}),
        ("a:.4f", LogNormal(mean=1e-3, cov=30), {}),
        ("a:.0f", pfail.Empirical([0.2, 0.4]), {}),
        ("a:8.4f", Normal(mean="1e-5 * (5 + U)", std=1e-6), {}),
        ("k:8.4f", U, {"constants": {"k": 1.2e-5}}),
        ("k:8.4f", U, {"definitions": {"k": "a * 1e-6"}}),
        ("k:8.4f", U, {"definitions": {"k": lambda a: math.gamma(5 + a) * 1e-9}}),
        ("k:8.4f", U, {"definitions": {"k": pfail.BlackBox(lambda a: a * 1e-6)}}),
    ],
)
def test_a_format_that_loses_the_scatter_is_an_error(solver, tmp_path, placeholder, law, parts):
    box = solver(deck=f"x = {{{{U}}}}\n{{{{{placeholder}}}}}", on_error="nan")
    with pytest.raises(pfail.ProblemError, match=r"is written .* more digits"):
        run(box, law, **parts)
    assert not (tmp_path / "runs").exists()


def test_every_way_to_the_solver_checks_the_format(solver):
    problem = Problem({"a": ALPHA}, solver(deck="x = {{a}}", number_format="8.4f")["g"])
    for analysis in (pfail.estimate, pfail.form, lambda own: own.evaluate({"a": 1.2e-5})):
        with pytest.raises(pfail.ProblemError, match=r"\{\{a\}\} .* is written 0.0000"):
            analysis(problem)


@pytest.mark.parametrize(
    ("placeholder", "law", "parts"),
    [
        ("a", ALPHA, {}),
        ("a:10.3e", ALPHA, {}),
        ("a:8.4f", U, {}),
        ("a:8.1f", Normal(mean=355, std=25), {}),
        ("max(a, 0):8.3f", U, {}),
        ("floor(a):.0f", U, {}),
        ("a:.1f", pfail.Empirical([0.2, 0.4]), {}),
        ("a * cos(pi / 2):8.4f", Normal(mean=5e4, cov=0.1), {}),
        ("k:4.2f", U, {"constants": {"k": 0.3}}),
        ("k:4.2f", U, {"constants": {"k": 0}}),
        ("a:.14e", ALPHA, {}),
        ("a:30.6e", U, {}),
    ],
)
def test_a_sound_format_passes_in_silence(solver, placeholder, law, parts):
    box = solver(deck=f"x = {{{{U}}}}\n{{{{{placeholder}}}}}")
    assert not [text for text in run(box, law, **parts).warnings if "format" in text]


def test_a_coarse_format_gets_a_warning(solver):
    result = run(solver(deck="x = {{U}}\n{{a:8.4f}}"), Normal(mean=0.01, std=5e-4))
    assert "of its scatter" in " ".join(result.warnings)


@pytest.mark.parametrize("form", [".14e", ".20f"])
def test_a_number_that_is_too_wide_gets_a_warning(solver, form):
    result = run(solver(deck="x = {{a}}", number_format=form), Normal(mean=-5e4, std=1e3))
    assert "first 20 characters" in " ".join(result.warnings)


@needs_calculix
def test_the_truss_with_too_many_digits():
    variables = pfail.load(example_path("truss"), allow_commands=True).variables
    means = {name: law.mean for name, law in variables.items()}

    def margin(form):
        ccx = Solver(
            ["ccx", "job"],
            templates={"job.inp": ROOT / "examples/truss.inp"},
            outputs={"sag": Output("job.dat", r"^\s+4\s+\S+\s+(\S+)")},
            number_format=form,
        )
        return Problem(variables, "0.12 + sag", definitions={"sag": ccx["sag"]}).evaluate(means)

    with pytest.warns(pfail.ReliabilityWarning, match="-5.00000000000000e.04.* 21 characters"):
        margin(".14e")
    with warnings.catch_warnings(action="error"):
        assert margin(".13e") == pytest.approx(0.0422, abs=5e-5)


@pytest.mark.parametrize("name", ["G", " 2 * G:8.3f", "k", "d"])
@pytest.mark.parametrize("where", ["command", "file", "folder", "UTF-16", "pattern"])
def test_a_placeholder_outside_the_templates_is_refused(solver, tmp_path, where, name):
    text = f"{{{{{name}}}}}"
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/loads").write_text(text, "utf-16" if where == "UTF-16" else "utf-8")
    options = {
        "command": {"script": f"cp in out # {text}"},
        "folder": {"files": [tmp_path / "parts"]},
        "pattern": {"output": Output("out", rf"x = (\S+)|{text}")},
    }.get(where, {"files": [tmp_path / "parts/loads"]})
    problem = standard(solver(**options)["g"], "U G", constants={"k": 1}, definitions={"d": "k"})
    with pytest.raises(pfail.ProblemError, match="filled in only within templates"):
        pfail.monte_carlo(problem, n=2)


def test_other_braces_outside_the_templates_stay_text(solver, tmp_path):
    (tmp_path / "mesh").write_bytes(b"\0{{U}}")
    (tmp_path / "script").write_text("set a {{1 0.0} {2 3.0}}; f'{{other}}'")
    files = [tmp_path / name for name in ("mesh", "script", "deck")]
    box = solver("cp in out # {{print $1}}", files=files)
    assert standard(box["g"]).evaluate({"U": 0.5}) == 1.5


@pytest.mark.parametrize("markers", [("<<", ">>"), ["@", "@"], ("${", "}"), ("«", "»")])
def test_markers(solver, tmp_path, markers):
    tcl = "set points {{1 0.0} {2 3.0}}\n"
    with pytest.raises(pfail.ProblemError, match="choose other markers"):
        solver(deck=tcl)
    deck = f"{tcl}x = {'2 - U'.join(markers)}\n{{{{1 {'U > 0:>2d'.join(markers)}}}}}"
    box = solver(deck=deck, markers=markers, keep="all")
    assert standard(box["g"]).evaluate({"U": 0.5}) == 1.5
    (kept,) = (tmp_path / "runs").iterdir()
    assert (kept / "in").read_text() == tcl + "x = 1.500000000e+00\n{{1  1}}"


@pytest.mark.parametrize("markers", ["<>", ("<<",), ("", ">>"), ("<", ">"), ("< <", ">>"), (1, 2)])
def test_bad_markers(solver, markers):
    with pytest.raises(pfail.ProblemError, match="marker"):
        solver(markers=markers)


def test_a_placeholder_with_the_wrong_markers_gets_a_warning(solver):
    result = run(solver(deck="x = <<U>>\n{{a}}", markers=("<<", ">>")), U)
    assert "holds {{a}}, which is left as it stands" in " ".join(result.warnings)


def test_markers_in_a_problem_file(tmp_path):
    (tmp_path / "deck").write_text("{{1 0.0} {2 3.0}} x = <<2 - U>>")
    (tmp_path / "p.toml").write_text("""limit_state = "g"
variables.U = { dist = "normal", mean = 0, std = 1 }
[solver]
command = ["cat", "in"]
templates = { in = "deck" }
markers = ["<<", ">>"]
outputs.g = { file = "stdout", pattern = 'x = (\\S+)' }
""")
    assert pfail.load(tmp_path / "p.toml", allow_commands=True).evaluate({"U": 0.5}) == 1.5
