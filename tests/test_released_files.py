"""What commit 3caf5f5 stored still opens. `stored/writer.py` made the checkpoints and the pickle."""

import pickle
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest

import pfail
from stored import writer
from support import ROOT, assert_near

same_bytecode = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the stored functions are Python 3.11's bytecode"
)


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copy(ROOT / "tests/stored" / f"format_1_{name}", tmp_path / name)


@pytest.fixture
def objects():
    return pickle.loads((ROOT / "tests/stored/format_1_objects.pickle").read_bytes())


def work_in(path):
    with closing(sqlite3.connect(path)) as database:
        return set(database.execute("SELECT * FROM work"))


@same_bytecode
@pytest.mark.parametrize("name", writer.PLAIN)
def test_stored_calls_are_reused(stored, objects, name):
    if pfail._core.SIMD == "baseline":
        pytest.skip("the stored points were computed with fused multiply-adds")
    calls = []
    for file in ("black_box.db", "black_box_avx2.db"):
        writer.CALLS.clear()
        result = writer.PLAIN[name](checkpoint=stored(file))
        calls.append(len(writer.CALLS))
        assert all("has changed" not in w for w in result.warnings)
        assert result.pf == pytest.approx(objects["results"][name].pf, rel=1e-12)
    # The file from this kind of processor holds every call. One is repeated, to notice a model
    # that has changed.
    assert min(calls) == 1


@same_bytecode
@pytest.mark.parametrize("name", writer.ADAPTIVE)
def test_an_adaptive_method_keeps_the_stored_calls(stored, name):
    path = stored("black_box.db")
    before = work_in(path)
    assert writer.ADAPTIVE[name](checkpoint=path) == writer.ADAPTIVE[name](seed=1)
    assert before <= work_in(path)


def test_stored_adaptive_results_are_computed_again(stored):
    # By quadrature. The stored result is 0.76 of it.
    assert_near(writer.chain_study(checkpoint=stored("adaptive.db")).results[0], 2.90649e-8)


@same_bytecode
def test_pickled_problems_and_results(objects):
    assert repr(objects["problems"]["formulas"]) == repr(writer.problems()["formulas"])
    for name, problem in objects["problems"].items():
        assert pfail.monte_carlo(problem, n=10_000, seed=1).pf == objects["pf"][name]
    for result in objects["results"].values():
        assert result.unseen_probability is None
        assert pfail.Result.from_json(result.to_json()) == result
        assert "unseen probability" in str(result)
