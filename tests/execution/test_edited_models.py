"""A checkpoint, or a worker, never serves an edited model's old values in silence."""

import importlib.util
import multiprocessing
import sys
import types
import warnings
from concurrent.futures import ProcessPoolExecutor

import pytest

import pfail
from pfail.formulas.bytecode import changed_by
from pfail.formulas.inspection import from_library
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
    "none": "K = None if EDIT == 1 else 2.0\ndef k(): return K or 1",
    "int to float": "K = 1 if EDIT == 1 else 2.0\ndef k(): return K",
    "tuple": "K = (0.5, EDIT / 1)\ndef k(): return K[1]",
    "function's attribute": "def k(): return k.value\nk.value = EDIT / 1",
    "named tuple": "import typing\nclass A(typing.NamedTuple):\n  b: float\n"
    "  def f(s): return EDIT\na = A(1.0)\ndef k(): return a.f()",
    "method named like a list's": "class A:\n  def add(s, x): return x + EDIT\na = A()\n"
    "def k(): return a.add(0)",
    "global named like an attribute": "E = EDIT / 1\nclass A:\n  def f(s):\n    s.E = E\n"
    "    return s.E\ndef k(): return A().f()",
    "cached_property": "class A:\n  @functools.cached_property\n  def p(s): return EDIT\n"
    "a = A()\ndef k(): return a.p",
    "kind of callable": "class A:\n  def __call__(s): return 2\n"
    "k = A() if EDIT == 2 else functools.partial(lambda x: x, 1)",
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


SCRATCH = {
    "slice": "B[0:2] = U, 1.0",
    "item": "k = 0; B[k] = U; B[1] = 1.0",
    "out": "np.multiply([U, 1.0], 1.0, out=B)",
    "alias": "b = B; b[:] = U, 1.0",
    "helper": "(lambda b: np.copyto(b, [U, 1.0]))(B)",
}


@pytest.mark.parametrize("kind", SCRATCH)
@pytest.mark.parametrize("wrap", [pfail.BlackBox, lambda f: f], ids=["costly", "plain"])
def test_a_scratch_array_is_no_edit(tmp_path, kind, wrap):
    source = f"B = np.empty(2)\ndef model(U):\n  U = float(str(U))\n  {SCRATCH[kind]}\n  return B[1] - B[0]"
    model, results = built(source), []
    with warnings.catch_warnings():
        warnings.simplefilter("error", pfail.ReliabilityWarning)
        for function in (model, model, built(source)):
            function(float(len(results)))
            problem = standard(wrap(function))
            results.append(pfail.monte_carlo(problem, n=200, seed=1, checkpoint=tmp_path / "c"))
    assert [r.pf for r in results] == [pfail.monte_carlo(standard("1 - U"), n=200, seed=1).pf] * 3


@pytest.mark.parametrize(
    ("statement", "name", "place"),
    [
        ("G[a:b] = v", "G", "outer"),
        ("G[a] = v", "G", "outer"),
        ("G[a] += v", "G", "outer"),
        ("G[a:b] *= v", "G", "outer"),
        ("G[a][b] = v", "G", "outer"),
        ("G[a if v else b] = len(H)", "G", "outer"),
        ("G[H[a], abs(b)] = H[b]", "G", "outer"),
        ("del G[a]", "G", "outer"),
        ("cache[a] = v", "cache", "local"),
        ("x = v; cache[a] = x", "cache", "local"),
        ("x = cache[a] = v", "cache", "local"),
        ("x = v; cache.append(x)", "cache", "local"),
        ("a.seen[b] = v", "seen", "attribute"),
        ("a.seen['all'].append(v)", "seen", "attribute"),
    ],
)
def test_the_container_that_a_statement_changes(statement, name, place):
    function = built(f"def model(cache, a, b, v):\n  {statement}")
    assert changed_by(function.__code__) == {(name, place, True)}


def test_docstrings_and_layout_are_no_edit(tmp_path):
    source = """
CALLS = []
class A:
    {0}
    def f(self, x):
        {0}
        def inner():
            {0}
            return 1.5
        try: {1} return inner() - x
        except KeyError: return None
def model(U):
    {0}
    CALLS.append(U)
    return A().f(U)"""
    calls = []
    for text in [('"One."', ""), ('"Another text."', "\n" + " " * 11), ("", "")]:
        model = built(source.format(*text))
        pfail.monte_carlo(standard(pfail.BlackBox(model)), n=48, seed=1, checkpoint=tmp_path / "c")
        calls.append(len(model.__globals__["CALLS"]))
    assert calls == [48, 1, 1]


def module_at(path, source):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(source)
    module = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location(path.stem, path)
    )
    exec(compile(source, str(path), "exec"), vars(module))
    return module


@pytest.mark.parametrize("is_imported", [False, True])
@pytest.mark.parametrize(
    "file", ["wave.py", "pipes.py", "code.py", "my-packages/beam.py", "site-packages/beam.py"]
)
@pytest.mark.parametrize("use", ["module.f", "module.A()", "lambda U: module.f(U)"])
def test_a_module_is_judged_by_its_path(tmp_path, monkeypatch, file, use, is_imported):
    source = "def f(U): return {0} - U\nclass A:\n  def __call__(s, U): return {0} - U"

    def run(edit):
        module = module_at(tmp_path / file, source.format(edit))
        if is_imported:
            monkeypatch.setitem(sys.modules, module.__name__, module)
        box = pfail.BlackBox(eval(use, {"module": module, "__name__": "user"}), recheck=False)
        return pfail.monte_carlo(standard(box), n=48, seed=1, checkpoint=tmp_path / "c")

    assert run(1) == run(1)
    with pytest.raises(pfail.ProblemError, match="the code of"):
        run(2)


def test_pythons_own_modules_are_known():
    for name in ("builtins", "math", "os", "os.path", "json.decoder", "_struct", "collections.abc"):
        assert from_library(vars(importlib.import_module(name))) and from_library(name)


@pytest.mark.parametrize("parse", ["U", "float(str(U))"], ids=["compiled", "called"])
def test_a_plain_function_whose_file_is_edited_is_run_again(tmp_path, parse):
    model = built(
        f"def model(U, row):\n  with open({str(tmp_path / 'k')!r}) as file:\n"
        f"    return float(file.read().split()[int(row)]) - {parse}"
    )
    problem, cases = standard(model, constants={"row": 2}), {"row": range(5)}

    def run(**options):
        single = pfail.monte_carlo(problem, n=400, seed=1, **options)
        return single, pfail.study(problem, cases, n=400, seed=1, **options)

    (tmp_path / "k").write_text("1 1 1 1 1")
    first = run(checkpoint=tmp_path / "c")
    (tmp_path / "k").write_text("1 0.5 0.5 1 1")
    with pytest.warns(pfail.ReliabilityWarning, match="model has changed"):
        assert run(checkpoint=tmp_path / "c") == run() != first
    (tmp_path / "k").write_text("1 1 1 1 1")
    with warnings.catch_warnings():
        warnings.simplefilter("error", pfail.ReliabilityWarning)
        assert run(checkpoint=tmp_path / "c") == first


@pytest.mark.parametrize("kind", ["laws", "life", "observed"])
def test_a_plain_function_is_checked_in_any_problem(tmp_path, kind):
    def margin(R, Q, t):
        return float(str(R)) * (1 - t * float((tmp_path / "k").read_text())) - Q

    variables = {
        "m": pfail.Gamma(mean=10, cov=0.1),
        "R": pfail.Normal(mean="m", std="0.1 * m"),
        "Q": pfail.Mixture([(0.5, pfail.fit([5.1, 6.2, 6.8, 5.6], "gumbel")), (0.5, 6)]),
    }
    problem = pfail.Problem(variables, "g", definitions={"g": margin}, constants={"t": 0})

    def run(**options):
        options.update(n=500, seed=1)
        if kind == "life":
            return pfail.lifetime(problem, time="t", at=[0, 20], **options)
        own = (
            problem.replace({"t": 20}) if kind == "laws" else problem.given("g > -1", at={"t": 20})
        )
        return pfail.monte_carlo(own, **options)

    found = []
    for loss in ("0.004", "0.02"):
        (tmp_path / "k").write_text(loss)
        found.append(run())
        assert run(checkpoint=tmp_path / "c") == found[-1]
    assert found[0] != found[1]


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


def test_the_clock_of_an_installed_package_is_no_edit(tmp_path):
    source = "class Timer:\n  def read(s): return s.started\ntimer = Timer()\ntimer.started = {}\n"
    source += "def f(U): return 1 - U + 0 * timer.read()"
    for started in (1.5, 2.5):
        function = module_at(tmp_path / "site-packages/timed.py", source.format(started)).f
        box = pfail.BlackBox(eval("lambda U: f(U)", {"f": function, "__name__": "user"}))
        result = pfail.monte_carlo(standard(box), n=200, seed=1, checkpoint=tmp_path / "c")
        assert not result.warnings
