"""Functions as engineers write them mean what a plain Python loop over them would give."""

import functools
import linecache
import math
from collections import namedtuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import design_checks
import pfail
from pfail import Normal, monte_carlo
from support import assert_near, standard

RS = {"R": Normal(mean=5, std=1), "S": Normal(mean=2, std=1)}


def by_loop(problem, function, n=20_000):
    points = problem.sample(n, seed=1)
    return np.array(
        [function(*p) for p in zip(*(x.tolist() for x in points.values()), strict=True)]
    )


def assert_like_a_loop(problem, function, backend="compiled"):
    result = monte_carlo(problem, n=20_000, seed=1)
    assert round(result.pf * 20_000) == (by_loop(problem, function) <= 0).sum() > 0
    assert result.backend == backend, result.explanation
    return result


@pytest.mark.parametrize("function", design_checks.CHECKS, ids=lambda f: f.__name__)
def test_design_checks(function):
    as_function, as_string = design_checks.problems(function)
    result = assert_like_a_loop(as_function, function)
    assert result.pf == monte_carlo(as_string, n=20_000, seed=1).pf
    assert not result.explanation


NUMBERS = st.sampled_from(["a", "b", "x", "0.5", "2", "-1.25"])
VALUES = st.recursive(
    NUMBERS,
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("{}({})".format, st.sampled_from(["abs", "math.sin", "sqrt", "np.sqrt"]), inner),
        st.builds("({} if {} < {} else {})".format, inner, inner, inner, inner),
    ),
    max_leaves=5,
)
TESTS = st.recursive(
    st.builds("{} {} {}".format, VALUES, st.sampled_from(["<", ">=", "< b <="]), VALUES),
    lambda inner: st.builds("({} {} {})".format, inner, st.sampled_from(["and", "or not"]), inner),
    max_leaves=2,
)


def indented(block):
    return "\n".join(" " + line for line in block.split("\n"))


BLOCKS = st.recursive(
    st.builds("x = {}".format, VALUES) | st.builds("if {}:\n return {}".format, TESTS, VALUES),
    lambda inner: st.one_of(
        st.builds("{}\n{}".format, inner, inner),
        st.builds("if {}:\n{}\nelse:\n{}".format, TESTS, inner.map(indented), inner.map(indented)),
        st.builds("for _ in range(2):\n{}".format, inner.map(indented)),
    ),
    max_leaves=3,
)


@given(BLOCKS)
def test_generated_functions(block):
    source, file = f"def g(a, b):\n x = a - b\n{indented(block)}\n return x\n", f"<{hash(block)}>"
    linecache.cache[file] = (len(source), None, source.splitlines(True), file)
    names = {"math": math, "sqrt": math.sqrt, "np": np, "__name__": "user"}
    exec(compile(source, file, "exec"), names)

    def called(a, b):
        try:
            with np.errstate(all="ignore"):
                return names["g"](a, b)
        except ValueError:
            return math.nan

    problem = standard(names["g"], "a b")
    expected = by_loop(problem, called, 300)
    found = problem.evaluate(problem.sample(300, seed=1))
    # With both kinds of square root in one test, a NaN of either is kept.
    both = "np.sqrt" in block and "sqrt" in block.replace("np.sqrt", "")
    kept = np.isnan(found) & both
    np.testing.assert_allclose(found[~kept], expected[~kept], rtol=1e-9, atol=1e-12)


class Base:
    __slots__ = ("k",)

    def capacity(self, R):
        return math.sqrt(R * R) * self.k


class Member(Base):
    def __init__(self):
        self.k = 1.0

    @staticmethod
    def load(S):
        return max(S, 0)

    def __call__(self, R, S):
        return super().capacity(R) - self.load(S)


class Pair(namedtuple("Pair", "k")):
    def margin(self, R, S):
        return math.fabs(R) * self.k - S


def imports_inside(R, S):
    from math import hypot

    return R - hypot(S, 1)


def guarded_root(R, S):
    try:
        return math.sqrt(R - S - 1) - 0.2
    except ValueError:
        return -1.0


def many_helpers(R, S):
    return min(design_checks.reduction_factor(0.1 * k * abs(S)) for k in range(1, 15)) * R - 0.3


def by_table(R, S):
    for limit in range(6):
        row = 1 if limit < S else 0
        R -= [0, 1][row]
    return R


def quiet_nan(R, S):
    return R - 4 if np.sqrt(S - 1) > 1 else max(1, np.log(S))


def only_where_defined(R, S):
    if R < 0:
        raise ValueError("a negative strength")
    return R - (math.log(S) * 3 if S > 0 else 1 / (S - S + 1))


@pytest.mark.parametrize(
    "function",
    [
        *(Member(), Pair(1.0).margin, imports_inside, guarded_root, many_helpers, by_table),
        *(quiet_nan, only_where_defined, np.vectorize(lambda R, S: max(R, 1) - S)),
        functools.lru_cache(lambda R, S: float(R) - max([S, 0])),
        lambda R, S: R - max([(S, "a"), (0.0, "b")], key=lambda pair: pair[0])[0],
        lambda R, S: R - float(np.sqrt(np.array([1.0, 0.1]) * S * S).sum()),
        lambda R, S: R - sorted([S, 1, 2 * S - 3])[1],
    ],
)
def test_other_ways_of_writing(function):
    sqrt, names = math.sqrt, dict(globals())
    with np.errstate(all="ignore"):
        assert_like_a_loop(pfail.Problem(RS, function), function)
    assert math.sqrt is sqrt and globals() == names


def rare_type_test(R, S):
    if abs(S - 6.5) < 1e-3:
        return 1.0 if object.__repr__(R).startswith("<float") else 2.0
    return R - S


def until_converged(R, S):
    while S > 2.5:
        S -= 0.1
    return R - S


def with_rounding(R, S):
    return R - round(S, 1)


@pytest.mark.parametrize(
    ("function", "told"),
    [
        (rare_type_test, "(if abs(S - 6.5) < 1e-3:): traced it gave 2, where a real call gave 1"),
        (until_converged, "(while S > 2.5:): the length of this loop"),
        (
            with_rounding,
            "(return R - round(S, 1)): it rounds a value that varies; write math.floor",
        ),
    ],
)
def test_what_is_not_compiled_is_called_and_explained(function, told):
    result = monte_carlo(pfail.Problem(RS, function), n=20_000, seed=1)
    assert result.pf == (by_loop(pfail.Problem(RS, function), function) <= 0).mean()
    assert f"test_python_functions.py {told}" in result.explanation[0]
    assert result.backend != "compiled" and not result.warnings


def test_a_deliberate_error_is_still_raised():
    with pytest.raises(pfail.ModelError, match="a negative strength"):
        monte_carlo(standard(only_where_defined, "R S"), n=100, seed=1)
    with pytest.raises(pfail.ModelError, match="a negative strength"):
        monte_carlo(standard(only_where_defined, "R S"), n=100, seed=1, on_nan="safe")


def g(R, S, L=5):
    return R - S * L / 5


@pytest.mark.filterwarnings("ignore:Passing more than 2 positional")
def test_arguments_that_would_be_misread():
    clash = pfail.Problem(RS, functools.partial(g, L=7.5), constants={"L": 5})
    result = monte_carlo(clash, n=10**5, seed=1)
    assert_near(result, stats.norm.sf(2 / math.hypot(1, 1.5)))
    assert "'L' is given both" in result.warnings[0]
    slip = pfail.Problem(RS, g, constants={"l": 7.5, "other": 1})
    (warning,) = monte_carlo(slip, n=10**4, seed=1).warnings
    assert "Nothing uses 'l'" in warning and "'L'" in warning
    assert "No formula uses 'other'" in pfail.study(slip, {"other": [1]}, n=10**4).status[0]
    with pytest.raises(pfail.ProblemError, match="from_vector"):
        pfail.Problem(RS, lambda x: x[0] - x[1])
    with pytest.raises(pfail.ModelError, match="must be of ArrayType"):
        monte_carlo(pfail.Problem(RS, lambda R, S: np.minimum(R - S, R - 1, 3 - S)), n=100)


def test_a_unit_is_never_stripped():
    units = pytest.importorskip("pint").UnitRegistry()

    def check(R, S):
        return S * units.kN / (1000 * units.mm**2) / (R * units.MPa)

    problem = pfail.Problem(RS, "1 - uc", definitions={"uc": check})
    assert_near(monte_carlo(problem, n=20_000, seed=1), stats.norm.sf(3 / math.sqrt(2)))
    for refused in (
        lambda: monte_carlo(pfail.Problem(RS, lambda R, S: (R - S) * units.kN), n=10),
        lambda: pfail.separable_samples([1, 2] * units.kN, [3, 4]),
        lambda: pfail.separable_samples([1 * units.kN, 2 * units.N], [3, 4]),
    ):
        with pytest.raises(pfail.ProblemError, match="has a unit"):
            refused()


def with_indices(R, S):
    margin = R - S
    chosen = np.where(R > 5)
    margin[chosen] = -1
    return margin


def plain(function):
    def wrapper(*args, **options):
        return function(*args, **options)

    return wrapper


def opaque(function):
    """The same, but it can be neither traced nor called on arrays."""
    return functools.wraps(function)(
        lambda **x: function(**{k: v + 0 * round(v) for k, v in x.items()})
    )


@pytest.mark.parametrize("wrap", [plain, opaque])
def test_errors_of_math_are_those_of_a_string(wrap):
    problem = pfail.Problem({"X": Normal(mean=1, std=1)}, wrap(lambda X: math.sqrt(X) - 0.5))
    assert_near(monte_carlo(problem, n=10**4, seed=1, on_nan="fail"), stats.norm.cdf(-0.75))
    at_start = wrap(lambda R, t: R - 4 - 4 * np.exp(1 - 1 / t))
    assert_near(
        monte_carlo(pfail.Problem(RS, at_start, constants={"t": 0}), n=10**4, seed=1), 0.158655
    )


def test_forms_that_are_accepted():
    import pandas

    expected = monte_carlo(pfail.Problem(RS, "R - S"), n=10**4, seed=1).pf
    constants = pandas.Series({"L": 5, "unused": 1})
    vector = pfail.from_vector(lambda x: x @ [1, -1])
    for formula, backend in [
        (plain(g), "compiled"),
        (vector, "compiled"),
        (pfail.BlackBox(vector), "scalar"),
        (pfail.BlackBox(pfail.from_vector(lambda x: x[0] - x[1]), vectorized=True), "vectorized"),
    ]:
        result = monte_carlo(pfail.Problem(RS, formula, constants=constants), n=10**4, seed=1)
        assert (result.pf, result.backend, result.warnings) == (expected, backend, ())
    assert pfail.Problem(RS, with_indices).evaluate({"R": [4, 6], "S": [1, 1]}).tolist() == [3, -1]
    misaligned = np.frombuffer(bytes(4) + np.arange(3.0).tobytes(), offset=4)
    assert RS["R"].cdf(misaligned).tolist() == RS["R"].cdf([0, 1, 2]).tolist()


def test_numba_functions():
    numba = pytest.importorskip("numba")
    for function in (numba.njit(g), numba.vectorize(lambda R, S: R - S)):
        assert_like_a_loop(pfail.Problem(RS, function), g)
    looped = pfail.Problem(RS, numba.njit(until_converged))
    assert (
        "loop of Numba's"
        in assert_like_a_loop(looped, until_converged, "vectorized").explanation[0]
    )


def test_separable_spares_a_function_that_is_called(monkeypatch):
    monkeypatch.setattr("pfail.methods.separable.separation._MOST_PAIR_WORK", 1e9)
    result = pfail.separable(pfail.Problem(RS, until_converged), capacity=["R"], n=1000, seed=1)
    assert result.settings["m"] * 1000 * 3000 <= 1e9
