"""Functions that could mislead a trace, or a call on arrays, give what calls with floats give."""

import collections
import contextlib
import functools
import logging
import math
import numbers
import queue
import threading
import time
from typing import Generic, TypeVar

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import interp1d

import pfail
from pfail import LogNormal, Normal, monte_carlo
from support import assert_near, standard

FIRE = {
    "fy": LogNormal(mean=355, cov=0.07),
    "T": LogNormal(mean=200, cov=0.4),
    "S": Normal(mean=220, std=20),
}
DEGREES, FACTORS = [20, 400, 500, 600, 700, 800, 1200], [1, 1, 0.78, 0.47, 0.23, 0.11, 0]
LINEAR = interp1d(DEGREES, FACTORS)
RS = {"R": Normal(mean=5, std=1), "S": Normal(mean=2, std=1)}


@functools.cache
def fire_pf():
    """By quadrature over the scores of fy and T, with S in closed form."""
    z = np.linspace(-7, 7, 1401)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    spreads = [math.sqrt(math.log1p(cov**2)) for cov in (0.07, 0.4)]
    fy, T = (m * np.exp(s * z - s * s / 2) for m, s in zip((355, 200), spreads, strict=True))
    return weights @ stats.norm.sf(np.outer(fy, np.interp(T, DEGREES, FACTORS)), 220, 20) @ weights


def failures_by_loop(problem, function, n):
    points = zip(*(x.tolist() for x in problem.sample(n, seed=1).values()), strict=True)
    return sum(function(*point) <= 0 for point in points)


def assert_like_a_loop(problem, function, compiled=None, n=20_000, **options):
    result = monte_carlo(problem, n=n, seed=1, **options)
    assert round(result.pf * n) == failures_by_loop(problem, function, n) > 0
    assert compiled in (None, result.backend == "compiled"), result.explanation
    assert bool(result.explanation) == (result.backend != "compiled")
    return result


def table(T):
    return np.interp(T, DEGREES, FACTORS)


def outside_the_table(T):
    try:
        return float(interp1d(DEGREES, FACTORS)(T))
    except ValueError:
        return 1.0


def nan_outside_the_table(T):
    try:
        return float(LINEAR(T))
    except ValueError:
        return math.nan


def bare_except(T):
    try:
        return table(round(T, 6))
    except:  # noqa: E722
        return 1.0


def suppressed(T):
    with contextlib.suppress(BaseException):
        return table(int(T * 1e6) / 1e6)
    return 1.0


def rejected_by_a_library(T):
    try:
        return float(np.linalg.solve([[1.0]], np.array([table(T)]))[0])
    except Exception:
        return math.nan


def numpy_method(T):
    try:
        return table(T).item()
    except AttributeError:
        return 1.0


@functools.singledispatch
def dispatched(T):
    return 1.0


dispatched.register(float, table)
FACTOR_BY = {
    "ValueError": (outside_the_table, True),
    "NaN": (nan_outside_the_table, True),
    "bare except": (bare_except, False),
    "suppress": (suppressed, False),
    "library's error": (rejected_by_a_library, False),
    "AttributeError": (numpy_method, False),
    "Real": (lambda T: table(T) if isinstance(T, numbers.Real) else 1.0, True),
    "isscalar": (lambda T: table(T) if np.isscalar(T) else 1.0, True),
    "singledispatch": (lambda T: dispatched(T), True),
    "__class__": (lambda T: table(T) if T.__class__ is float else 1.0, True),
    "a constant's type": (lambda T: table(T) if type(1.5) is float else 1.0, True),  # noqa: UP003
    "type": (lambda T: table(T) if type(T) is float else 1.0, False),
    "hasattr": (lambda T: table(T) if hasattr(T, "is_integer") else 1.0, False),
    "int": (lambda T: table(T) if isinstance(math.floor(T), int) else 1.0, False),
}


@pytest.mark.parametrize("name", FACTOR_BY)
def test_a_fallback_is_never_compiled(name):
    factor, compiled = FACTOR_BY[name]

    def margin(fy, T, S):
        return factor(T) * fy - S

    problem = pfail.Problem(FIRE, margin, target_beta=3.8)
    result = monte_carlo(problem, n=20_000, seed=1)
    as_a_table = failures_by_loop(problem, lambda fy, T, S: table(T) * fy - S, 20_000)
    assert round(result.pf * 20_000) == as_a_table and result.verdict == "not met"
    assert_near(result, fire_pf())
    assert (result.backend == "compiled") == compiled, result.explanation
    # The trace has stopped by itself, and was not only found out by its values.
    assert "traced it gave" not in str(result.explanation)


def test_bounds_proves_the_function_and_not_its_fallback():
    def problem(factor):
        return pfail.Problem(FIRE, "k * fy - S", definitions={"k": factor})

    proven = pfail.bounds(problem(outside_the_table), max_boxes=5000, n=10**4, seed=1)
    assert 1e-3 < proven.lower < fire_pf() < proven.upper
    with pytest.raises(pfail.ProblemError, match="bounds needs a compiled model"):
        pfail.bounds(problem(bare_except))


def is_real(x):
    """A test that tracing cannot notice, so that only real calls can show what hangs on it."""
    return object.__repr__(x).startswith("<float")


def in_a_tail(R, S):
    return R - S - (9 if is_real(S) and S < -2.2 else 0)


def near_failure(R, S):
    return R - S - (0.05 if is_real(S) and 0 < R - S < 0.05 else 0)


def when_failed(R, S):
    return abs(R - S) if is_real(S) and -0.1 < R - S < 0 else R - S


def undefined_when_traced(R, S):
    return R - S if is_real(S) else math.nan


RUNS = {
    "monte_carlo": {"n": 10**4, "seed": 1},
    "importance": {"n": 2000, "seed": 1},
    "estimate": {"target_cov": 0.1, "seed": 1},
    "stratified": {"n": 4000, "seed": 1},
    "subset": {"n": 1000, "seed": 1},
    "separable": {"capacity": ["R"], "n": 100, "m": 100, "seed": 1},
    "form": {},
    "sorm": {},
}


def never_traced(function):
    return lambda R, S: function(R, S) if type(R) is float else None


@pytest.mark.filterwarnings("ignore::pfail.ReliabilityWarning")
@pytest.mark.parametrize("method", RUNS)
@pytest.mark.parametrize("function", [in_a_tail, near_failure, when_failed, undefined_when_traced])
def test_every_method_calls_a_function_whose_trace_is_wrong(function, method):
    run = functools.partial(getattr(pfail, method), **RUNS[method])
    result = run(pfail.Problem(RS, function))
    called = run(pfail.Problem(RS, never_traced(function)))
    assert (result.pf, result.n_calls, result.backend) == (called.pf, called.n_calls, "scalar")
    assert "where a real call gave" in result.explanation[0]


@pytest.mark.parametrize("function", [in_a_tail, near_failure, undefined_when_traced])
def test_methods_that_need_the_graph_refuse_a_wrong_one(function):
    with pytest.raises(pfail.ProblemError, match="bounds needs a compiled model"):
        pfail.bounds(pfail.Problem(RS, function), max_boxes=100)
    with pytest.raises(pfail.ProblemError, match="cannot be seen into"):
        pfail.conditional(pfail.Problem(RS, function), n=500)


@pytest.mark.parametrize("on_nan", ["fail", "safe"])
def test_a_nan_that_only_the_trace_gives_is_not_counted(on_nan):
    problem = pfail.Problem(RS, undefined_when_traced)
    assert not assert_like_a_loop(problem, lambda R, S: R - S, False, on_nan=on_nan).n_nan


def test_a_definition_is_checked_where_the_model_fails():
    def strength(R, S, limit):
        return R - (0.02 if is_real(R) and limit == 0.5 and 0 < R - S - limit < 0.02 else 0)

    problem = pfail.Problem(
        RS, "r - S - limit", definitions={"r": strength}, constants={"limit": 0}
    )
    limits = [k / 16 for k in range(16)]
    results = pfail.study(
        problem, {"limit": limits}, method="monte_carlo", n=20_000, seed=1, threads=1
    )
    for limit, result in zip(limits, results.results, strict=True):
        count = failures_by_loop(problem, lambda R, S, c=limit: strength(R, S, c) - S - c, 20_000)
        assert round(result.pf * 20_000) == count
        assert (result.backend == "compiled") == (limit != 0.5)


def test_the_points_of_the_run_itself_are_checked():
    points = pfail.Problem(RS, "R - S").sample(10**4, seed=1)
    nearest = points["R"][np.abs(points["R"] - points["S"]).argmin()]
    design = pfail.form(pfail.Problem(RS, "R - S")).design_point["R"]

    def at(value):
        return lambda R, S: R - S - (1e-3 if is_real(R) and abs(R - value) < 1e-9 else 0)

    assert_like_a_loop(pfail.Problem(RS, at(nearest)), at(nearest), False, n=10**4)
    assert "where a real call gave" in pfail.form(pfail.Problem(RS, at(design))).explanation[0]


def test_given_points_are_checked():
    problem = pfail.Problem(RS, lambda R, S: R - S - (is_real(R) and R > 100))
    assert problem.evaluate({"R": [*range(99), 200], "S": 0})[-1] == 199


def test_each_time_of_a_life_is_checked():
    def margin(R, S, t):
        return near_failure(R, S + 0.05 * t) if t == 7 else R - S - 0.05 * t

    problem = pfail.Problem(RS, margin, constants={"t": 0})
    life = pfail.lifetime(problem, time="t", at=[1, 4, 7], method="monte_carlo", n=20_000, seed=1)
    assert round(life.pf[-1] * 20_000) == failures_by_loop(
        problem, functools.partial(margin, t=7), 20_000
    )


def test_arrays_that_prove_wrong_late_leave_nothing_in_the_result():
    x = pfail.Problem(RS, "R - S").sample(40_000, seed=1)
    early, late = x["R"][1234], x["R"][16_384 + (x["R"] - x["S"])[16_384:32_768].argmax()]

    def margin(R, S):
        return np.round(R, 12) - S - (99 if np.isscalar(R) and R in (early, late) else 0)

    result = assert_like_a_loop(pfail.Problem(RS, margin), margin, False, n=40_000)
    assert "the run was started again" in result.explanation[0]


def test_checking_spends_no_call_of_a_black_box():
    calls = []

    def solver(S):
        calls.append(S)
        return S

    problem = pfail.Problem(
        RS, lambda R, load: near_failure(R, load), definitions={"load": pfail.BlackBox(solver)}
    )
    result = assert_like_a_loop(problem, near_failure, False, n=2000)
    assert len(calls) == result.n_calls == 2000


def counts_comparisons(R, A, B):
    return np.round(R, 2) - 5 - 2.0 * ((A > 2) + (B > 2))


def adds_in_place(R, A, B):
    R, count = np.round(R, 2), A > 2
    count += B > 2
    return R - 5 - 2.0 * count


def catches_what_arrays_cause(R, A, B):
    R = np.round(R, 2)
    try:
        return R - (9 if A > 2 and B > 2 else 5)
    except ValueError:
        return R - 5


@pytest.mark.parametrize("function", [counts_comparisons, adds_in_place, catches_what_arrays_cause])
def test_what_arrays_would_misread(function):
    U = Normal(mean=0, std=1)
    problem = pfail.Problem({"R": Normal(mean=10, std=1), "A": U, "B": U}, function)
    result, x = monte_carlo(problem, n=200_000, seed=1), problem.sample(200_000, seed=1)
    high = 1 * (x["A"] > 2) + 1 * (x["B"] > 2)
    drop = 4 * (high == 2) if function is catches_what_arrays_cause else 2 * high
    assert round(result.pf * 200_000) == (np.round(x["R"], 2) - 5 - drop <= 0).sum()
    assert function is catches_what_arrays_cause or round(result.pf * 200_000) == 22


class Gauge(Generic[TypeVar("T")]):
    def __init__(self):
        self.readings = []


class Log(list):
    pass


def test_no_stand_in_is_left_in_the_users_objects():
    peak, log, own, gauge = collections.defaultdict(float), collections.deque(), Log(), Gauge()
    lists, ordered = collections.defaultdict(list, S=[]), collections.OrderedDict(S=0.0)
    cells, waiting, local, aliased = np.zeros(1, object), queue.Queue(), threading.local(), []
    note = aliased.append

    def margin(R, S):
        peak["S"] = max(peak["S"], S)
        ordered["S"] = cells[0] = local.S = S
        for keep in (log.append, own.append, gauge.readings.append, lists["S"].append, note):
            keep(S)
        waiting.put(S)
        margin.seen.append(S)
        return R - S

    margin.seen = []
    assert_like_a_loop(pfail.Problem(RS, margin), lambda R, S: R - S, True)
    kept = [peak["S"], ordered["S"], cells[0], local.S, *log, *own, *gauge.readings, *lists["S"]]
    assert {type(x) for x in [*kept, *aliased, *waiting.queue, *margin.seen]} == {float}


@pytest.mark.filterwarnings("ignore::pfail.ReliabilityWarning")
def test_no_stand_in_is_printed_or_logged(caplog, capsys):
    logger = logging.getLogger("design")

    def logs(R, S):
        logger.warning("S is %s", S)
        return R - S

    def prints(R, S):
        if S > 50:
            print(f"S is {S}")
            raise ValueError(S)
        return R - S

    for function in (logs, prints):
        assert monte_carlo(pfail.Problem(RS, function), n=8, seed=1).backend != "compiled"
    assert all(isinstance(record.args[0], float | np.ndarray) for record in caplog.records)
    assert not capsys.readouterr().out


class TooLow(ValueError):
    def __init__(self, name, value):
        super().__init__(f"bad {name}={value:.3f}")


@pytest.mark.parametrize(
    "statement",
    [
        'raise ValueError(f"bad t={t}")',
        'raise ValueError(f"bad t={round(t, 2)!r:>8} of {type(t)}")',
        'raise ValueError("bad t=%.2f, or %d" % (t, t))',
        'raise ValueError("bad t={:.2f}".format(t) + str(t))',
        'message = f"bad t={t:.1e}"; raise ValueError(message)',
        'raise TooLow("t", t)',
        'assert t >= 0, f"bad t={t}"',
    ],
)
def test_the_message_of_an_error_does_not_prevent_compiling(statement):
    names = {"__name__": "user", "TooLow": TooLow}
    exec(f"def g(t, S):\n if t < 0:\n  {statement}\n return t - S", names)
    laws = {"t": LogNormal(mean=5, std=1), "S": RS["S"]}
    assert_like_a_loop(pfail.Problem(laws, names["g"]), names["g"], True)
    with pytest.raises(pfail.ModelError, match=r"bad t= *-\d"):
        monte_carlo(standard(names["g"], "t S"), n=100, seed=1)


FROZEN, CDF = stats.norm(1, scale=2), stats.norm.cdf


@pytest.mark.parametrize(
    "function",
    [
        lambda x: stats.norm.cdf(x),
        lambda x: CDF(x, 1, 2) + stats.norm.sf(1, loc=x) + FROZEN.pdf(x) + FROZEN.mean(),
        lambda x: stats.norm(x, 2).ppf(0.05) + FROZEN.isf(stats.norm.cdf(x / 4)),
        lambda x: stats.norm.cdf(1, scale=x),
        lambda x: interp1d([3, 0, 1], [5, 1, 2], fill_value="extrapolate")(x),
        lambda x: interp1d([0, 1, 3], [1, 2, 5], bounds_error=False, fill_value=(-1, 9))(x),
        lambda x: interp1d([0, 1, 3], [1, 2, 5], bounds_error=False)(x),
        lambda x: math.isclose(x, 1, rel_tol=0.2) + 2.0 * math.isclose(x, -2, abs_tol=0.5),
        lambda x: 1.0 * np.isclose(x, 2, rtol=0.3) - 2.0 * math.isclose(x, math.inf),
    ],
)
@pytest.mark.filterwarnings("ignore::pfail.ReliabilityWarning")
def test_library_functions_that_are_compiled(function):
    problem, x = standard(function, "x"), np.arange(-50, 51) / 10
    with np.errstate(all="ignore"):
        expected = [float(function(value)) for value in x.tolist()]
    np.testing.assert_allclose(problem.evaluate({"x": x}), expected, rtol=1e-12, atol=1e-12)
    assert pfail.bounds(problem, max_boxes=8, n=16, on_nan="fail").backend == "compiled"


@pytest.mark.parametrize("divisor", [1, 360, 0.1, -0.3, 2 * math.pi])
def test_a_remainder_is_exact(divisor):
    problem, steps = standard(lambda x: x % divisor + 0.0, "x"), np.arange(-2000, 2000)
    x = np.concatenate([steps / 10, steps * divisor, np.nextafter(steps * divisor, 0), [-1e-30]])
    assert problem.evaluate({"x": x}).tolist() == [value % divisor for value in x.tolist()]
    assert (
        monte_carlo(standard(lambda x: x % divisor - divisor / 2, "x"), n=10**4).explanation == ()
    )


def test_form_steps_over_rounding():
    beta = pfail.form(standard(lambda U, V: 3 - round(U, 3) - V, "U V")).beta
    assert beta == pytest.approx(3 / math.sqrt(2), abs=2e-3)


def with_a_comprehension(X):
    return sum([math.sqrt(X) / 2 for _ in range(2)]) - 0.5


def with_a_context(X):
    with np.errstate(all="ignore"):
        return math.sqrt(X) - 0.5


@pytest.mark.filterwarnings("ignore:The margin was NaN")
@pytest.mark.parametrize(
    ("function", "compiled"),
    [
        (with_a_comprehension, True),
        (with_a_context, True),
        (lambda X: math.log1p(round(X, 9) - 1) - math.log(0.25), False),
        (lambda X: math.acosh(X + 1) - math.acosh(1.25), False),
        (lambda X: math.atanh(min(X - 1, 0.5)) - math.atanh(-0.75), False),
    ],
)
def test_an_argument_out_of_range_is_nan_in_every_python(function, compiled):
    problem = pfail.Problem({"X": Normal(mean=1, std=1)}, function)
    result = monte_carlo(problem, n=10**4, seed=1, on_nan="fail")
    assert_near(result, stats.norm.cdf(-0.75))
    assert (result.backend == "compiled") == compiled


@pytest.mark.filterwarnings("ignore::pfail.ReliabilityWarning")
def test_a_slow_function_is_pointed_to_black_box(capsys):
    told = []

    def slow(R, S):
        time.sleep(0.002 if len(told) < 8 else 0)
        margin = R - round(float(S), 9)
        told.append("BlackBox" in capsys.readouterr().err)
        return margin

    problem = pfail.Problem(RS, slow)
    monte_carlo(problem, n=64, seed=1, progress=True)
    assert told.index(True) < 8 and sum(told) == 1
    told.clear()
    monte_carlo(problem, n=64, seed=1, progress=False)
    assert not any(told)
