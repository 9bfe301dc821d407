"""What commit 540639f stored still opens. `stored/second_writer.py` made the files."""

import json
import math
import pickle
import shutil
import sqlite3
import warnings
from contextlib import closing

import pytest

import pfail
from pfail.engine import jobs
from pfail.studies import runner
from stored import second_writer as writer
from stored.second_writer import FOLDER
from test_released_files import same_bytecode, work_in


def runs_of(files):
    return pytest.mark.parametrize(
        ("file", "name"), [(file, name) for file, runs in files.items() for name in runs]
    )


@pytest.fixture(scope="module")
def objects():
    return pickle.loads((FOLDER / "objects.pickle").read_bytes())


@pytest.fixture
def stored(tmp_path):
    writer.CALLS.clear()
    return lambda file: shutil.copy(FOLDER / f"{file}.db", tmp_path)


def resumed(work, path):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        outcome = work(checkpoint=path)
    assert not [w for w in issued if "changed" in str(w.message)]
    return outcome


def results_in(outcome):
    if isinstance(outcome, pfail.Study):
        return outcome.results
    return [outcome.result if isinstance(outcome, pfail.Lifetime) else outcome]


def assert_same_numbers(new, old):
    for ours, theirs in zip(results_in(new), results_in(old), strict=True):
        assert (ours.pf, ours.std_error) == pytest.approx((theirs.pf, theirs.std_error), rel=1e-9)


def assert_holds(new, old):
    """Every stored value is there. Fields may have been added, and notes reworded."""
    if isinstance(old, dict):
        for key in old.keys() - {"verdict_note"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for ours, theirs in zip(new, old, strict=True):
            assert_holds(ours, theirs)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@runs_of(writer.PLAIN)
def test_stored_tallies_are_reused(stored, objects, monkeypatch, file, name):
    if file in ("function", "called", "function_study") and same_bytecode.args[0]:
        pytest.skip(same_bytecode.kwargs["reason"])
    done, real = [], jobs.work
    monkeypatch.setattr(jobs, "work", lambda *args: done.extend(args[-1]) or real(*args))
    outcome = resumed(writer.PLAIN[file][name], stored(file))
    assert_same_numbers(outcome, objects["results"][name])
    # A little of a Python function's work may be repeated, to notice a model that has changed.
    assert len(done) <= (file == "function_study")
    assert len(writer.CALLS) < 1000


@same_bytecode
@runs_of(writer.COSTLY)
def test_stored_calls_are_reused(stored, objects, file, name):
    if file == "solver" and not shutil.which("cp"):
        pytest.skip("the stored solver is the program cp")
    outcome = resumed(writer.COSTLY[file][name], stored(file))
    assert_same_numbers(outcome, objects["results"][name])
    # One is repeated, to notice a model that has changed.
    assert len(writer.CALLS) == 1


@same_bytecode
def test_a_surrogate_learns_from_its_stored_calls(stored, objects):
    path, old = stored("surrogate"), objects["results"]["surrogate"]
    before = work_in(path)
    new = resumed(writer.ADAPTIVE["surrogate"]["surrogate"], path)
    assert len(writer.CALLS) == 1 and before <= work_in(path)
    assert abs(new.pf - old.pf) <= 4 * math.hypot(new.std_error, old.std_error)


@pytest.mark.parametrize(
    ("file", "name"), [("estimates", "estimates"), ("observed_estimate", "updated")]
)
def test_stored_estimates_resume(stored, objects, file, name):
    path = stored(file)
    before = work_in(path)
    outcome = resumed(writer.ADAPTIVE[file][name], path)
    assert before <= work_in(path)
    for new, old in zip(results_in(outcome), results_in(objects["results"][name]), strict=True):
        assert abs(new.pf - old.pf) <= 4 * math.hypot(new.std_error, old.std_error)


@same_bytecode
def test_a_docstring_may_be_edited_once_a_checkpoint_has_been_resumed(stored, monkeypatch):
    path, work, code = (
        stored("black_box"),
        writer.COSTLY["black_box"]["box"],
        writer.stress.__code__,
    )
    first = resumed(work, path)
    monkeypatch.setattr(
        writer.stress, "__code__", code.replace(co_consts=("New.", *code.co_consts[1:]))
    )
    assert resumed(work, path) == first and len(writer.CALLS) == 2
    monkeypatch.setattr(writer, "GROWTH", 0.02)
    with pytest.raises(pfail.ProblemError, match="GROWTH"):
        work(checkpoint=path)


@same_bytecode
def test_edits_since_that_release_are_noticed(stored, monkeypatch):
    monkeypatch.setitem(writer.FACTORS, "shape", 1.0)
    work = writer.PLAIN["function_study"]["function_cases"]
    with pytest.warns(pfail.ReliabilityWarning, match="FACTORS"):
        assert work(checkpoint=stored("function_study")) == work(seed=1)
    monkeypatch.setattr(writer, "GROWTH", 0.02)
    with pytest.raises(pfail.ProblemError, match="different problem"):
        writer.COSTLY["black_box"]["box"](checkpoint=stored("black_box"))


@same_bytecode
def test_stored_cases_that_fresh_calls_contradict_are_run_again(stored):
    path, work = stored("function_study"), writer.PLAIN["function_study"]["function_cases"]
    # As if the function had read a file, which has been edited since.
    with closing(sqlite3.connect(path)) as database, database:
        edit = "UPDATE work SET value = json_set(value, '$.pf', 0.25) WHERE value LIKE '{%'"
        assert database.execute(edit).rowcount == 2
    with pytest.warns(pfail.ReliabilityWarning, match="model has changed"):
        assert work(checkpoint=path) == work(seed=1)
    assert resumed(work, path) == work(seed=1)


def test_stored_cases_are_not_run_again(stored, monkeypatch):
    monkeypatch.setattr(runner, "_run_batch", lambda *_: pytest.fail("a stored case was run"))
    done = writer.PLAIN["study"]["cases"](checkpoint=stored("study"))
    assert_holds(json.loads(done.to_json()), json.loads((FOLDER / "cases.json").read_text()))


@pytest.mark.parametrize(
    "name", ["updated", "modes", "surrogate", "renewed", "observed_life", "tie", "cases"]
)
def test_results_are_read_whole(name):
    data = json.loads((FOLDER / f"{name}.json").read_text())
    for old in [case["result"] for case in data["cases"]] if name == "cases" else [data]:
        result = pfail.Result.from_json(json.dumps(old))
        assert_holds(json.loads(result.to_json()), old)
        assert "Pf" in str(result)


@pytest.mark.parametrize(
    "name", ["observed", "system", "laws", "copula", "function", "black box", "outputs", "file"]
)
def test_pickled_problems_give_their_numbers(objects, name):
    old, new = objects["problems"][name], writer.problems()[name]
    assert (old.name, old.target_beta, old.units) == (new.name, new.target_beta, new.units)
    for problem in (old, old.replace({}), pickle.loads(pickle.dumps(old)), new):
        pf = pfail.monte_carlo(problem, n=2000, seed=1).pf
        assert 0 < pf == pytest.approx(objects["pf"][name], rel=1e-9)


def test_pickled_results_are_whole(objects):
    for name, outcome in objects["results"].items():
        assert str(outcome)
        if (FOLDER / f"{name}.json").exists():
            written = json.loads((FOLDER / f"{name}.json").read_text())
            assert_holds(json.loads(outcome.to_json()), written)
        for result in results_in(outcome):
            assert pfail.Result.from_json(result.to_json()) == result


def test_a_problem_file_gives_its_curve():
    old, new = map(pfail.Result.from_json, ((FOLDER / "tie.json").read_text(), writer.run_file()))
    assert list(new.at) == list(old.at) == [10, 20]
    for k in range(2):
        assert abs(new.pf[k] - old.pf[k]) <= 4 * math.hypot(new.std_error[k], old.std_error[k])
