import csv
import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pfail
from honesty import faults
from pfail import Normal, grid, solve, study
from support import command, example, example_path, standard

PROBLEM = pfail.Problem(
    {"R": Normal(mean=5, cov=0.2), "S": pfail.Gumbel(mean=2, std=0.5)},
    "R - sqrt(k) * S",
    constants={"k": 1},
)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 700_000},
        {"n": 5000, "sampling": "lhs", "antithetic": True, "threads": 1},
        {"target_cov": 0.1, "sensitivity": True},
        {"method": "conditional", "n": 500},
        {"method": "importance", "n": 500},
        {"method": "estimate", "max_calls": 10**8},
        {"method": "line_sampling", "n": 64},
        {"method": "separable", "capacity": ["R"], "n": 100, "m": 100},
    ],
    ids=str,
)
def test_each_row_equals_the_single_run(options):
    cases = grid({"R.mean": np.linspace(4, 6, 8), "k": [0.5, 1, 2]})
    done = study(PROBLEM, cases, seed=3, **options)
    method = getattr(pfail, options.pop("method", "monte_carlo"))
    assert list(done.results) == [
        method(PROBLEM.replace(case), seed=3, **options) for case in cases
    ]


@pytest.mark.parametrize("options", [{}, {"sampling": "sobol"}, {"antithetic": True}], ids=str)
def test_cases_with_equal_counts_keep_their_own_warnings(options):
    # No case fails, but they differ in how often the margin is NaN.
    problem = standard("1 + sqrt(k - U)", constants={"k": 0})
    cases = [{"k": k} for k in (9, 3, 9, 2.5, 3, 8) * 4]
    options = {"n": 20_000, "seed": 1, "on_nan": "safe", **options}
    results = study(problem, cases, threads=1, **options).results
    assert list(results) == [pfail.monte_carlo(problem.replace(case), **options) for case in cases]
    assert len({result.n_nan for result in results}) == 3


def test_every_form_of_cases():
    columns = {"case": ["a", "b"], "k": [1, 2], "S.std": np.array([0.4, 0.6])}
    rows = [{"case": "a", "k": 1, "S.std": 0.4}, {"CASE": "b", "k": 2, " S.Std": 0.6}]
    tables = {
        study(PROBLEM, c, method="form").to_csv()
        for c in (columns, rows, iter(rows), pd.DataFrame(columns))
    }
    assert len(tables) == 1
    frame = study(PROBLEM, columns, n=1000).to_frame()
    assert list(frame) == [
        *columns,
        "pf",
        "beta",
        "std_error",
        "ci_low",
        "ci_high",
        "n_calls",
        "status",
        "unseen_probability",
    ]


def test_one_fresh_seed_makes_a_smooth_curve():
    done = study(PROBLEM, {"k": np.linspace(1, 1.01, 50)}, n=10_000)
    assert {result.seed for result in done.results} == {done.seed}
    assert (np.diff([result.pf for result in done.results]) >= 0).all()


def test_a_bad_case_has_its_own_row():
    cases = [{"k": 1}, {"k": -1}, {"R.cov": -1}, {"k": np.nan}, {"R.mean": 50}] * 8
    with pytest.warns(pfail.ReliabilityWarning) as caught:
        done = study(PROBLEM, cases, n=5000, seed=1)
    assert [str(w.message).split(";")[0] for w in caught] == [
        "24 of 40 cases could not be run",
        "8 of 40 cases have warnings",
    ]
    assert [result is None for result in done.results[:5]] == [False, True, True, True, False]
    expected = [
        "ok",
        "error: the margin is NaN",
        "error: variable 'R': cov",
        "error: constant 'k'",
        "warning: Failure",
    ]
    assert all(map(str.startswith, done.status, expected))
    assert json.loads(done.to_json())["cases"][1]["result"] is None


@pytest.mark.parametrize(
    ("cases", "options", "message"),
    [
        ([{"k": 1}, {"R.maen": 1}], {}, "case 2: unknown column 'R.maen'; did you mean 'R.mean'"),
        ({"k": [1], "R.mean": [1, 2]}, {}, "differ in length"),
        ({"k": 1}, {}, "must be a list"),
        ([], {}, "no cases"),
        ({"k": [1, 2]}, {"n": -1}, "n must be"),
        ({"k": [1, 2]}, {"shift": {}}, "belongs to 'importance'"),
    ],
)
def test_what_is_wrong_with_the_whole_study_raises(cases, options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        study(PROBLEM, cases, **options)


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "+A1", "-2+3", "@x", " =1", "a;=1", 'say "hi", 梁', "-5"]
    study(PROBLEM, {"case": labels, "k": [1] * 8}, method="form").to_csv(tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_text("utf-8")
    assert text.startswith("\ufeff")
    assert '"a;=1"' in text
    assert [row[0] for row in csv.reader(io.StringIO(text))][1:] == [
        f"'{x}" for x in labels[:5]
    ] + labels[5:]


def test_an_output_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    path, done = tmp_path / "out.csv", study(PROBLEM, {"k": [1]}, n=100)
    path.write_text("old")

    def full(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        done.to_csv(path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]


def test_the_command(tmp_path):
    cases, out = tmp_path / "cases.csv", tmp_path / "out.csv"
    cases.write_text("case,R.mean\nweak,3000\nbad,x\n")
    line = ("study", example_path("column"), cases, "-n", "1e4")
    printed = command(*line)
    assert printed.returncode == 0
    assert "1 of 2 cases could not be run" in printed.stderr
    weak, bad = csv.DictReader(io.StringIO(printed.stdout))
    assert (
        float(weak["pf"])
        == pfail.monte_carlo(example("column").replace({"R.mean": 3000}), n=1e4, seed=1).pf
    )
    assert bad["status"] == "error: line 3, column 'R.mean': 'x' is not a number"
    assert (command(*line, "-o", out).stdout, out.read_text()) == ("", printed.stdout)
    assert (
        command(*line, "-o", cases).returncode
        == command(*line, "-o", tmp_path / "no/o.csv").returncode
        == 2
    )


@pytest.mark.parametrize(
    "options", [{"n": 20_000}, {"method": "conditional", "n": 1000, "on": "a"}], ids=str
)
def test_solve_and_its_uncertainty(options):
    problem = standard("c^2 - a - b / 2", "a b", constants={"c": 1})
    found = [
        solve(problem, parameter="c", between=(0.5, 3), target_beta=2, seed=s, **options)
        for s in range(150)
    ]
    assert all(solution.converged for solution in found)
    assert (
        faults(*zip(*((s.value, s.std_error, s.ci()) for s in found), strict=True), 5**0.25) == []
    )


def test_solve_without_sampling_and_its_refusals():
    problem = standard("4 - U")
    exact = solve(problem, parameter="U.mean", between=[5, -5], target_pf=1e-3, method="form")
    assert exact.value == pytest.approx(4 - stats.norm.isf(1e-3))
    assert exact.result.design_point == pytest.approx({"U": 4.0})
    with pytest.raises(pfail.ProblemError, match="does not lie between"):
        solve(problem, parameter="U.mean", between=[0, 0.5], target_beta=1, method="form")
    with pytest.raises(pfail.ProblemError, match="one of target_beta"):
        solve(problem, parameter="U.mean", between=[0, 1])
    assert not solve(
        problem, parameter="U.mean", between=[-5, 5], target_beta=5, n=100, seed=1
    ).converged


def test_solve_keeps_to_max_calls():
    calls = []
    box = pfail.BlackBox(lambda U, c: calls.append(U) or c - U)
    problem = standard(box, constants={"c": 1})
    found = solve(problem, parameter="c", between=(1, 5), target_beta=3, max_calls=6000, seed=1)
    assert found.n_calls == len(calls) <= 6000
    assert abs(found.value - 3) <= 4 * found.std_error < 0.3


@pytest.mark.parametrize("seed", range(8))
def test_a_target_too_rare_for_the_sample_has_no_small_error(seed):
    problem = standard("c - U", constants={"c": 1})
    found = solve(problem, parameter="c", between=(1, 9), target_beta=4.7, n=10**5, seed=seed)
    assert not found.converged
    assert not abs(found.value - 4.7) > 4 * found.std_error
    assert not found.ci()[0] > found.value and not found.ci()[1] < found.value


def test_the_index_of_a_frame_counts_where_it_names_a_column():
    frame = pd.DataFrame({"case": ["a", "b"], "k": [1, 2], "R.mean": [5, 6]})
    whole, indexed = (
        study(PROBLEM, cases, method="form") for cases in (frame, frame.set_index(["case", "k"]))
    )
    assert indexed == whole
    with pytest.raises(pfail.ProblemError, match="a study"):
        pfail.Result.from_json(whole.to_json())
