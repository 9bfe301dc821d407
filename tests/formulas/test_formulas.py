import math
import pickle
import random

import numpy as np
import pytest
from scipy import stats

import pfail
from support import U, assert_near, standard


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(("-2^2", -4), ("2*x^2", 18), ("2^3^2", 512), ("2**-x", 0.125), ("-x**2", -9)),
        *(("2^-1*4", 2), ("10 - x - 2", 5), ("12 / x / 2", 2), ("(x < 4) + (x >= 4)", 1)),
        *(("min(5, x, 4)", 3), ("1_000 + .5e1", 1005), ("2^x - 8", 0), ("x *\n +2", 6)),
        ("cos(pi)", -1),
    ],
)
def test_meaning(text, value):
    assert standard(text, "x").evaluate({"x": 3}) == value


@pytest.mark.parametrize("name", ["E", "e", "I", "lambda", "σ_y", "强度", "pi", "min"])
def test_a_users_name_wins(name):
    assert standard(f"{name} + min({name}, 1)", name).evaluate({name: 5}) == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lod - 1", "unknown name 'Lod'; did you mean 'Load'.*character 1"),
        ("sqr(Load)", "did you mean 'sqrt'"),
        ("(Load", "never closed"),
        ("Load)", "no matching"),
        ("Load +", "found the end"),
        ("", "found the end"),
        ("2 Load", "expected an operator"),
        ("Load(2)", r"is a \* missing"),
        ("1,5 - Load", "decimals take a point"),
        ("where(Load, 1)", "takes 3 arguments, got 2"),
        ("where(0 < Load < 1, 1, 2)", "cannot be chained"),
        ("Load > 2", "must give a margin"),
        ("__import__('os')", "unexpected"),
        ("Load.real", "unexpected"),
        (lambda Lod: Lod, "did you mean 'Load'"),
        (None, "expected a formula"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(pfail.ProblemError, match=message):
        standard(text, "Load")


@pytest.mark.parametrize("function", [lambda U: U > 2, lambda U: math.exp(U) > 2])
def test_a_truth_value_is_no_margin(function):
    with pytest.raises(pfail.ProblemError, match="must give a margin"):
        pfail.monte_carlo(standard(function), n=100, seed=1)


def test_a_long_sum_needs_no_recursion():
    names = [f"x{k}" for k in range(2000)]
    for formula in (f"60 - ({' + '.join(names)})", lambda **x: 60 - sum(x.values())):
        result = pfail.monte_carlo(standard(formula, " ".join(names)), n=20_000, seed=1)
        assert result.backend == "compiled"
        assert_near(result, stats.norm.sf(60 / math.sqrt(2000)))


def branching(a, b):
    return 2 - a if a > b else 2 - b


def in_place(a, b):
    a[a < b] = b[a < b]
    return 2 - a


def swallowing(a, b):
    try:
        return 2 - math.fsum([max(a, b)])
    except Exception:
        return 1.0


def by_type(a, b):
    return 2 - np.maximum(a, b) if isinstance(a, float | np.ndarray) else a


@pytest.mark.parametrize(
    ("function", "text", "backend"),
    [
        (lambda a, b: 2 - np.maximum(a, b), "2 - max(a, b)", "compiled"),
        (
            lambda a, b: np.where((a > 1) & ~(b > 0), -1, 1),
            "1 - 2 * (a > 1) * (b <= 0)",
            "compiled",
        ),
        (lambda a, b: 3 - np.sum([a, b]), "3 - (a + b)", "compiled"),
        (lambda b, a, /, k=2: k - a + np.clip(b, 0, 1), "2 - a + min(max(b, 0), 1)", "compiled"),
        (lambda a, b: 1 - np.interp(a, [0, 4], [0, 4]) + 0 * b, "1 - a", "compiled"),
        (in_place, "2 - max(a, b)", "vectorized"),
        (by_type, "2 - max(a, b)", "compiled"),
        (branching, "2 - max(a, b)", "compiled"),
        (swallowing, "2 - max(a, b)", "compiled"),
        (lambda a, b: 3 - np.max([a, b]), "3 - max(a, b)", "compiled"),
        (lambda a, b: 2 - np.linalg.norm([a, b]), "2 - hypot(a, b)", "compiled"),
        (lambda a, b: a + 3 - np.sum(np.array([b, b], float)), "a + 3 - 2 * b", "scalar"),
        (lambda a, b: b + 2 - np.max(a), "b + 2 - a", "scalar"),
        (lambda a: 1 - 2 * np.any(a > 3) + 0 * a, "3 - a", "scalar"),
        (lambda a, b: 3 - math.exp(a) - b, "3 - exp(a) - b", "compiled"),
    ],
)
def test_functions_have_their_point_by_point_meaning(function, text, backend):
    result = pfail.monte_carlo(standard(function, "a b"), n=20_000, seed=1)
    assert result.pf == pfail.monte_carlo(standard(text, "a b"), n=20_000, seed=1).pf > 0
    assert result.backend == backend


LIMIT = 1.0


@pytest.mark.parametrize("function", [lambda U: LIMIT - U, lambda U: LIMIT - round(U, 9)])
def test_each_run_reads_the_current_global(function, monkeypatch):
    problem = standard(function)
    for limit in (1.0, 2.0):
        monkeypatch.setitem(globals(), "LIMIT", limit)
        assert_near(pfail.monte_carlo(problem, n=20_000, seed=1), stats.norm.sf(limit))


class Noisy:
    def __init__(self):
        self.source = random.Random(3)

    def rarely(self):
        return self.source.gauss(0, 1) > 2

    def __call__(self, U):
        return 9 - U - 100 * self.rarely()


def test_a_functions_own_random_numbers_are_not_frozen():
    rng = np.random.default_rng(5)
    for function, exact in [
        (lambda U: 2 - U - rng.normal(), stats.norm.sf(math.sqrt(2))),
        (lambda U: 2 - U - rng.normal(size=len(U)), stats.norm.sf(math.sqrt(2))),
        (lambda U: 9 - U - 100 * (rng.uniform() < 0.01), 0.01),
        (Noisy(), stats.norm.sf(2)),
    ]:
        assert_near(pfail.monte_carlo(standard(function), n=20_000, seed=1), exact)


def test_a_model_that_raises_shows_the_point():
    with pytest.raises(pfail.ModelError, match="ValueError: .* at U=-") as caught:
        pfail.monte_carlo(standard(lambda U: math.sqrt(U)), n=100, seed=1)
    assert caught.value.point["U"] < 0
    assert isinstance(caught.value.__cause__, ValueError)
    with pytest.raises(pfail.ModelError, match="returned None"):
        pfail.monte_carlo(standard(lambda U: None), n=100, seed=1)


def test_definitions_and_constants_in_any_order_and_form():
    definitions = {"c": "b + k", "b": lambda a, count: sum(a for _ in range(count)), "a": "U / 2"}
    problem = standard(lambda c: 9 - c, definitions=definitions, constants={"k": 1.5, "count": 4})
    for copy in (problem, pickle.loads(pickle.dumps(problem))):
        assert copy.evaluate({"U": [1, 2]}).tolist() == [5.5, 3.5]
    with pytest.raises(pfail.ProblemError, match="cycle: 'a', 'b', 'a'"):
        standard("a", definitions={"a": "b", "b": "a"})
    with pytest.raises(pfail.ProblemError, match="both variables and constants"):
        standard("U", constants={"U": 1})


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (None, "system is required"),
        ("seriess", "unknown name"),
        ("m1 & m3", "did you mean"),
        ("m1 and m2", r"expected an operator \(\| &\)"),
        ("at_least(3, m1, m2)", "from 1 to 2"),
        ("m1 | 2", "the number 2"),
    ],
)
def test_bad_systems(system, message):
    with pytest.raises(pfail.ProblemError, match=message):
        standard({"m1": "U", "m2": "-U"}, system=system)


def test_at_least_of_many_modes():
    modes = {f"m{k}": f"x{k}" for k in range(80)}
    problem = standard(modes, " ".join(modes.values()), system=f"at_least(45, {', '.join(modes)})")
    assert_near(pfail.monte_carlo(problem, n=20_000, seed=1), stats.binom.sf(44, 80, 0.5))


def test_replace():
    variables = {"R": pfail.Normal(mean=10, cov=0.1), "S": pfail.Gumbel(loc=1, scale=2), "U": U}
    problem = pfail.Problem(variables, "R - S - L", constants={"L": 1})
    changed = problem.replace({"R.mean": 20, "U.mean": 5, "S.mean": 7, "L": 3})
    assert [law.std for law in changed.variables.values()] == [2, variables["S"].std, 1]
    assert (changed.variables["S"].mean, problem.variables["R"].mean) == (7, 10)
    assert changed.evaluate({"R": 10, "S": 2}) == 5
    assert problem.replace({"R.std": 3, "R.mean": 4}).variables["R"] == pfail.Normal(mean=4, std=3)
    with pytest.raises(pfail.ProblemError, match="did you mean 'R.mean'"):
        problem.replace({"R.maen": 1})
    with pytest.raises(AttributeError):
        problem.name = "other"
    with pytest.raises(TypeError):
        problem.constants["L"] = 2


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda a, b: 2.5 - (a > 1) - ((a > 2) + (b > 2)), "2.5 - (a > 1) - (a > 2) - (b > 2)"),
        (
            lambda a, b: np.interp(b, [-9, 9], [-9, 9]) - ((a > 0) + (a > 1)),
            "b - (a > 0) - (a > 1)",
        ),
        (lambda a, b: b - 1 if ~(a > 1) else b, "b - (a <= 1)"),
        (
            lambda a, b: 1 / (0 * a * a) if a > 0 else b.clip(0, 1),
            "where(a > 0, 1 / 0, min(max(b, 0), 1))",
        ),
    ],
)
def test_where_python_and_numpy_differ(function, text):
    points = standard(text, "a b").sample(20_000, seed=1)
    got, expected = (standard(formula, "a b").evaluate(points) for formula in (function, text))
    np.testing.assert_allclose(got, expected, atol=1e-12)


def test_a_long_power_in_superscript_is_not_repeated_in_full():
    with pytest.raises(pfail.ProblemError, match="for a power write R\\^2") as caught:
        pfail.Problem({"R": pfail.Normal(mean=1, std=1)}, "R" + "²" * 5000)
    assert len(str(caught.value)) < 400


def test_a_hint_stays_with_the_variable_that_was_named():
    problem = pfail.Problem({"R": stats.norm(5, 1), "S": U}, "R - S")
    for change in (problem.replace, lambda case: pfail.study(problem, [case])):
        with pytest.raises(pfail.ProblemError, match=r"'R.mean'.*'R.loc', 'R.scale'(\.|$)"):
            change({"R.mean": 6})
