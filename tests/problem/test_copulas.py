import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pfail
from pfail import Copula, Exponential, Problem, ProblemError, Uniform
from reference.dependence import COPULAS, given_first
from strategies import seeds
from support import assert_near, standard, uniforms

UNIT = Uniform(low=0, high=1)
copulas = st.one_of(
    st.tuples(st.just("gaussian"), st.floats(-0.95, 0.95)),
    st.tuples(st.just("gumbel"), st.floats(1.01, 12)),
    st.tuples(st.just("clayton"), st.floats(0.01, 15)),
    st.tuples(st.just("frank"), st.floats(0.01, 30) | st.floats(-30, -0.01)),
)


def pair(limit_state, copula):
    return Problem({"u": UNIT, "v": UNIT}, limit_state, copulas={("u", "v"): copula})


@given(copulas, seeds)
@settings(max_examples=40)
def test_points_against_the_reference(copula, seed):
    family, theta = copula
    points, plain = (
        pair("u", Copula(family, theta=theta)).sample(8, seed=seed),
        uniforms("uv", 8, seed),
    )
    found = [
        given_first(family, theta, u, v) for u, v in zip(points["u"], points["v"], strict=True)
    ]
    assert found == pytest.approx(plain["v"], abs=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "gumbel", "clayton", "frank"])
def test_kendalls_tau(family):
    copula = Copula(family, tau=0.6)
    points = pair("u", copula).sample(20_000, seed=1)
    # The standard error of tau is at most that for independent variables, 2 / (3 sqrt(n)).
    assert stats.kendalltau(points["u"], points["v"])[0] == pytest.approx(0.6, abs=4 * 0.0048)
    assert Copula(family, theta=copula.theta).tau == pytest.approx(0.6)


@pytest.mark.parametrize("level", [0.9, 1 - 1e-4])
@pytest.mark.parametrize(("family", "theta"), [("gumbel", 2), ("clayton", 3), ("frank", 4.73)])
@pytest.mark.parametrize("method", [pfail.estimate, pfail.importance])
def test_both_tails(family, theta, level, method):
    import mpmath as mp

    with mp.workdps(40):
        u = mp.mpf(level)
        upper, lower = (
            1 - 2 * u + COPULAS[family](u, u, theta),
            COPULAS[family](1 - u, 1 - u, theta),
        )
    for margin, exact in ((f"{level} - min(u, v)", upper), (f"max(u, v) - {1 - level}", lower)):
        result = method(pair(margin, Copula(family, theta=theta)), target_cov=0.02, seed=1)
        assert_near(result, float(exact), 1e-6)
        assert result.warnings == ()


@pytest.mark.parametrize(
    ("copula", "expected"),
    [(Copula("gaussian", theta=0.5), 0.087185), (Copula("frank", theta=4.73), 0.093225)],
)
@pytest.mark.parametrize("method", ["estimate", "conditional", "stratified", "subset", "bounds"])
def test_meinen_and_steenbergen(copula, expected, method):
    variables = {"X1": Exponential(rate=1), "X2": Exponential(rate=3)}
    problem = Problem(variables, "8 * X1 + 2 * X2 - 1", copulas={("X1", "X2"): copula})
    assert_near(getattr(pfail, method)(pickle.loads(pickle.dumps(problem)), seed=1), expected, 1e-5)


def test_a_copula_beside_a_correlation():
    tied = {"copulas": {("a", "b"): Copula("gumbel", theta=2)}, "correlation": {("c", "d"): 0.5}}
    problem = standard("max(1 - min(a, b), 1 - c - d)", "a b c d", **tied)
    u = stats.norm.cdf(1)
    exact = float(1 - 2 * u + COPULAS["gumbel"](u, u, 2)) * stats.norm.sf(3**-0.5)
    assert_near(pfail.estimate(problem, seed=1), exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"copulas": dict.fromkeys([("a", "b"), ("b", "c")], Copula("frank", tau=0.3))}, "overlap"),
        ({"copulas": dict.fromkeys([("a", "b"), ("b", "a")], Copula("frank", tau=0.3))}, "overlap"),
        (
            {"copulas": {("a", "b"): Copula("frank", tau=0.3)}, "correlation": {("b", "c"): 0.2}},
            "overlap",
        ),
        ({"copulas": {("a", "x"): Copula("frank", tau=0.3)}}, "unknown variable"),
        ({"copulas": {("a", "b"): 0.5}}, "expected a Copula"),
    ],
)
def test_bad_pairs(options, message):
    with pytest.raises(ProblemError, match=message):
        standard("3 - a - b - c", "a b c", **options)
