"""Runs that outlive their analysis."""

import math
import os
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pandas
import pytest
from scipy import stats

import pfail
from engineering_models import MODELS
from pfail import BlackBox, Runs
from stored import second_writer as writer
from support import assert_near, standard
from test_released_files import same_bytecode

TAIL = stats.norm.sf
CALLS = []


def frame(a, b):
    CALLS.append((a, b))
    return a + b, a - b


def framed(runs, margin="4 - stress", function=frame, **options):
    box = BlackBox(function, outputs=("stress", "sway"), runs=runs, **options)
    CALLS.clear()
    return standard(margin, "a b", definitions={name: box[name] for name in box.outputs})


@pytest.mark.parametrize(
    ("name", "key"), [("plate", "P.mean"), ("plate", "w.mean"), ("resonance", "F.mean")]
)
def test_a_changed_mean_and_a_new_seed_take_few_new_calls(name, key):
    model, runs = MODELS[name](0), Runs()
    problem = model.problem(runs=runs)
    first = pfail.estimate(problem, max_calls=120, seed=1)
    changed = {key: 1.05 * problem.variables[key[0]].mean}
    second = pfail.estimate(problem.replace(changed), max_calls=120, seed=2)
    assert second.n_calls <= first.n_calls / 2
    assert len(runs) == first.n_calls + second.n_calls <= 120
    exact = pfail.importance(model.problem().replace(changed), n=20_000, seed=3)
    assert abs(second.pf - exact.pf) <= 4 * math.hypot(second.std_error, exact.std_error)


def test_runs_serve_another_method_limit_and_output():
    runs = Runs()
    first = pfail.monte_carlo(framed(runs, "1 - stress"), n=200, seed=1)
    again = pfail.monte_carlo(framed(runs, "1 - stress"), n=300, seed=1)
    assert (first.n_calls, again.n_calls, len(CALLS), len(runs)) == (200, 100, 100, 300)
    result = pfail.surrogate(framed(runs, "4 - sway"), max_calls=400, seed=2)
    assert_near(result, TAIL(4 / math.sqrt(2)))
    assert result.n_calls == len(CALLS) < 20 and "300 stored runs" in " ".join(result.explanation)
    assert pfail.surrogate(framed(runs, "4 - sway"), max_calls=50, seed=2).n_calls == 0


def test_runs_of_a_very_different_problem_leave_room_for_new_ones():
    runs = Runs()
    problem = framed(runs, "400 - stress", lambda a, b: (a * a + b, 0.0))
    pfail.monte_carlo(problem, n=300, seed=1)
    result = pfail.surrogate(problem.replace({"a.mean": 17}), max_calls=100, seed=1)
    assert_near(result, stats.norm.expect(lambda b: TAIL(math.sqrt(400 - b) - 17), lb=-9, ub=9))
    assert result.n_calls >= 12 and result.converged


@pytest.mark.parametrize("form", [dict, pandas.DataFrame, "csv", "xlsx"])
def test_it_takes_runs_that_the_user_has(form, tmp_path):
    a, b = 2.5 * np.random.default_rng(1).standard_normal((2, 60))
    table, runs = {"job": [f"J{k}" for k in range(60)], "b": b, "a": a, "y": a + b}, Runs()
    if isinstance(form, str):
        write = pandas.DataFrame.to_csv if form == "csv" else pandas.DataFrame.to_excel
        write(pandas.DataFrame(table), tmp_path / f"old.{form}", index=False)
    runs.add(tmp_path / f"old.{form}" if isinstance(form, str) else form(table))
    assert len(runs) == 60
    problem = standard("4 - y", "a b", definitions={"y": BlackBox(lambda a, b: a + b, runs=runs)})
    result = pfail.surrogate(problem, seed=1)
    assert_near(result, TAIL(4 / math.sqrt(2)))
    assert result.n_calls < 15
    assert runs.to_frame()[:60].to_numpy() == pytest.approx(np.array([a, b, a + b]).T)
    runs.to_csv(tmp_path / "all.csv")
    runs.add(tmp_path / "all.csv")
    assert len(runs) == 60 + result.n_calls


def test_an_edited_model_is_refused_until_the_edit_is_called_harmless(tmp_path):
    path = tmp_path / "runs.db"
    pfail.monte_carlo(framed(Runs(path)), n=20, seed=1)
    before, runs = path.read_bytes(), Runs(path)
    edited = framed(runs, function=lambda a, b: (b + a, a - b))
    with pytest.raises(pfail.ProblemError, match="different model.*keep_after_edit"):
        pfail.monte_carlo(edited, n=20, seed=1)
    assert len(runs) == 20 and len(path.read_bytes()) == len(before)
    runs.keep_after_edit()
    assert pfail.monte_carlo(edited, n=20, seed=1).n_calls == 0
    with pytest.raises(pfail.ProblemError, match="different model"):
        pfail.monte_carlo(framed(runs), n=20, seed=1)


def test_an_edit_that_no_code_shows_is_noticed(tmp_path):
    factor = tmp_path / "factor"

    def run():
        box = BlackBox(lambda U: float(factor.read_text()) - U, runs=Runs(tmp_path / "runs.db"))
        return pfail.monte_carlo(standard(box), n=50, seed=1)

    factor.write_text("1")
    assert (run().n_calls, run().n_calls) == (50, 0)
    factor.write_text("2")
    with pytest.raises(pfail.ProblemError, match="different model: it gave"):
        run()


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    pfail.monte_carlo(standard("1 - U"), n=10, checkpoint=tmp_path / "work.db")
    for name, told in (("notes", "not a pfail store of runs"), ("work.db", "is a checkpoint")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(pfail.ProblemError, match=told):
            Runs(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(pfail.ProblemError, match="pfail.Runs"):
        BlackBox(frame, runs="runs.db")


WORKER = """
import os, sys, pfail

def model(U):
    with open(sys.argv[1] + ".log", "a") as log:
        log.write(".")
    if os.path.getsize(sys.argv[1] + ".log") == int(sys.argv[3]):
        os.kill(os.getpid(), 9)
    return 1 - U

box = pfail.BlackBox(model, runs=pfail.Runs(sys.argv[1]), recheck=False)
problem = pfail.Problem({"U": pfail.Normal(mean=0, std=1)}, box)
print(pfail.monte_carlo(problem, n=300, seed=int(sys.argv[2])).n_calls)
"""


def started(path, seed, killed_at=0):
    line = [sys.executable, "-c", WORKER, path, str(seed), str(killed_at)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, text=True)


def test_a_killed_process_loses_only_the_run_under_way(tmp_path):
    path = str(tmp_path / "runs.db")
    assert started(path, 1, 120).communicate()[0] == ""
    assert len(Runs(path)) == 119
    assert started(path, 1).communicate()[0] == "181\n"
    assert sorted(os.listdir(tmp_path)) == ["runs.db", "runs.db.log"]


def test_processes_share_a_file(tmp_path):
    path = str(tmp_path / "runs.db")
    assert [p.communicate()[0] for p in [started(path, k) for k in range(4)]] == ["300\n"] * 4
    table = Runs(path).to_frame()
    assert len(table) == 1200 and (table["margin"] == 1 - table["U"]).all()


def test_a_lost_run_is_made_again_and_a_failed_one_is_not():
    def flaky(U):
        CALLS.append(U)
        return math.nan if U > 1 else 2 - U

    for on_nan, is_kept in (("lost", False), ("fail", True)):
        problem = standard(BlackBox(flaky, runs=Runs()))
        first = pfail.monte_carlo(problem, n=100, seed=1, on_nan=on_nan)
        again = pfail.monte_carlo(problem, n=100, seed=1, on_nan=on_nan)
        assert again.n_calls == (0 if is_kept else first.n_nan) and first.n_nan


@pytest.mark.parametrize("in_file", [False, True])
def test_a_pickled_problem_keeps_its_runs(in_file, tmp_path):
    problem = standard(BlackBox(lambda U: 1 - U, runs=Runs(tmp_path / "r.db" if in_file else None)))
    pfail.monte_carlo(problem, n=30, seed=1)
    assert pfail.monte_carlo(pickle.loads(pickle.dumps(problem)), n=30, seed=1).n_calls == 0


@same_bytecode
@pytest.mark.parametrize(("file", "count"), [("surrogate", 23), ("black_box", 56)])
def test_the_calls_of_a_released_checkpoint_move_in(file, count, tmp_path):
    runs, old = Runs(), shutil.copy(writer.FOLDER / f"{file}.db", tmp_path)
    definitions = {"stress": BlackBox(writer.stress, runs=runs)}
    problem = pfail.Problem(writer.TIE, "R - stress", constants={"t": 1}, definitions=definitions)
    assert pfail.surrogate(problem, max_calls=20, checkpoint=old).n_calls == 0
    table = runs.to_frame()
    assert len(table) == count
    for _, row in table.iterrows():
        assert row.pop("stress") == writer.stress(**row)
