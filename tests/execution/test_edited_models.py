"""A checkpoint, or a worker, never serves an edited model's old values in silence."""

import multiprocessing
import sys
import types
import warnings
from concurrent.futures import ProcessPoolExecutor

import pytest

import pfail
from support import standard

HEAD = "import functools, types, numpy as np, pandas as pd, scipy.interpolate as si\n"
# Each defines k(), which gives EDIT.
HELPERS = {
    "lru_cache": "@functools.lru_cache\ndef k(): return EDIT",
    "vectorize": "h = np.vectorize(lambda x: EDIT)\ndef k(): return float(h(0))",
    "staticmethod": "class A:\n  @staticmethod\n  def f(): return EDIT\ndef k(): return A.f()",
    "classmethod": "class A:\n  @classmethod\n  def f(c): return EDIT\ndef k(): return A.f()",
    "property": "class A:\n  @property\n  def p(self): return EDIT\na = A()\ndef k(): return a.p",
    "init": "class A:\n  def __init__(self): self.v = EDIT\ndef k(): return A().v",
    "instance": "class A:\n  def __init__(s, v): s.v = [v]\na = A(EDIT)\ndef k(): return a.v[0]",
    "super": "class A:\n  def f(s): return EDIT\nclass B(A):\n  def f(s): return super().f()\n"
    "b = B()\ndef k(): return b.f()",
    "dict": "D = {'a': {'b': EDIT}}\ndef k(): return D['a']['b']",
    "list": "L = [0] * 500 + [EDIT]\ndef k(): return L[-1]",
    "slot": "class A:\n  __slots__ = ['v']\na = A()\na.v = EDIT / 1\ndef k(): return a.v",
    "bool": "ON = EDIT == 2\ndef k(): return 1 + ON",
    "float32": "K = np.float32(EDIT)\ndef k(): return K",
    "integers": "K = np.array([EDIT])\ndef k(): return K[0]",
    "series": "S = pd.Series({'a': EDIT})\ndef k(): return S['a']",
    "spline": "S = si.CubicSpline([0, 1], [EDIT, 0])\ndef k(): return float(S(0))",
    "interp1d": "S = si.interp1d([0, 1], [EDIT, 0])\ndef k(): return float(S(0))",
    "objects": "M = [types.SimpleNamespace(E=EDIT / 1)]\ndef k(): return M[0].E",
    "functions": "F = {'a': lambda: EDIT}\ndef k(): return F['a']()",
    "partial": "k = functools.partial(lambda d: d['a'], {'a': EDIT})",
}


def built(source, name="model"):
    names = {"__name__": "user"}
    exec(HEAD + source, names)
    return names[name]


def edited(helper, edit):
    return built(helper.replace("EDIT", str(edit)) + "\ndef model(U): return k() - U")


@pytest.mark.parametrize("kind", HELPERS)
def test_an_edit_is_noticed(tmp_path, kind):
    def run(edit):
        box = pfail.BlackBox(edited(HELPERS[kind], edit), recheck=False)
        return pfail.monte_carlo(standard(box), n=200, seed=1, checkpoint=tmp_path / "c")

    first = run(1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", pfail.ReliabilityWarning)
        assert run(1) == first
    try:
        second = run(2)
    except pfail.ProblemError as error:
        assert "different problem" in str(error)
    else:
        assert not second.converged and "model has changed" in second.warnings[-1]


def test_a_cheap_function_is_simply_run_again(tmp_path):
    for edit in (1, 2):
        problem = standard(edited(HELPERS["dict"], edit), constants={"c": 0})
        stored = pfail.study(problem, {"c": [0]}, n=1000, seed=1, checkpoint=tmp_path / "c")
        assert stored == pfail.study(problem, {"c": [0]}, n=1000, seed=1)


def test_logs_counters_and_caches_are_no_edit(tmp_path):
    model = built("""
LOG, CACHE, COUNT, calls = [], {}, [0], 0
class Model:
    def __init__(self):
        self.seen, self.last = {"all": []}, 0.0
    def __call__(self, U, more=[]):
        global calls
        calls += 1
        COUNT[0] += 1
        LOG.append(U), self.seen["all"].append(U), more.append(U)
        CACHE[U] = self.last = 1 - U
        return CACHE[U]
model = Model()""")
    with warnings.catch_warnings():
        warnings.simplefilter("error", pfail.ReliabilityWarning)
        for _ in range(2):
            pfail.monte_carlo(standard(pfail.BlackBox(model)), n=200, checkpoint=tmp_path / "c")


def test_a_change_in_a_file_is_noticed_by_one_repeated_call(tmp_path):
    def run(k, n=200, **options):
        (tmp_path / "k").write_text(str(k))
        box = pfail.BlackBox(lambda U: float((tmp_path / "k").read_text()) - U, **options)
        return pfail.monte_carlo(standard(box), n=n, seed=1, checkpoint=tmp_path / "c")

    first = run(1)
    assert run(1) == first == run(2, recheck=False)
    assert "model has changed" in run(2).warnings[-1]
    assert run(1) == first
    run(2, n=208)
    assert "two versions of the model" in run(1).warnings[-1]


def test_a_worker_with_another_copy_of_a_module_is_refused(tmp_path, monkeypatch):
    (tmp_path / "beam_model.py").write_text("k = 1.0\ndef g(U):\n    return k - U\n")
    monkeypatch.syspath_prepend(tmp_path)
    import beam_model

    problem = standard(pfail.BlackBox(beam_model.g))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pfail.monte_carlo(problem, n=50, seed=1, executor=pool).pf > 0
        beam_model.k = 1.5
        with pytest.raises(pfail.PfailError, match="differ in 'k'"):
            pfail.monte_carlo(problem, n=50, seed=1, executor=pool)
        monkeypatch.setitem(sys.modules, "pfail", types.SimpleNamespace(__version__="0.0.1"))
        from pfail.execution import remote

        package = remote.Package(abs, {})
        monkeypatch.undo()
        with pytest.raises(pfail.PfailError, match="not 0.0.1"):
            pool.submit(package.run, package.data, (0, 1)).result()
