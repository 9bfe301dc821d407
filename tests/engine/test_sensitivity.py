from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pfail
from honesty import faults
from pfail import BlackBox, Normal, Uniform, importance, monte_carlo
from reference import dependence
from strategies import seeds
from support import U, example, standard

SMOOTH = [
    "Normal",
    "LogNormal",
    "Gumbel",
    "GumbelMin",
    "Weibull",
    "Frechet",
    "Gamma",
    "Beta",
    "logistic",
]


def ours(name, mean, std):
    if name == "logistic":
        return dependence.by_moments(name, mean, std)
    if name == "truncated":
        return Normal(mean=mean, std=std).truncated(3, 8)
    more = {"Beta": {"std": std, "high": 20}, "Exponential": {}}.get(name, {"std": std})
    return getattr(pfail, name)(mean=mean, **more)


def assert_derivatives(result, moment, expected):
    for entry, value in zip(result.sensitivity.values(), expected, strict=False):
        found, error = getattr(entry, f"d_{moment}"), getattr(entry, f"d_{moment}_error")
        assert abs(found - value) <= 4 * error + 3e-4 * abs(value), (entry, value)
        assert error < 0.1 * abs(value)


def mixed(system):
    problem = example("mixed_system")
    return pfail.Problem(problem.variables, problem.limit_state, system=system)


@pytest.mark.parametrize(
    "method",
    [
        partial(monte_carlo, n=2 * 10**7),
        partial(importance, n=10**6),
        partial(pfail.stratified, n=10**6, importance=True),
    ],
    ids=["monte_carlo", "importance", "stratified"],
)
@pytest.mark.parametrize(
    ("problem", "d_mean", "alpha"),
    [
        (mixed("m1 & m2"), [-9.853e-5, 2.3112e-4], [-0.3922, 0.9199, 0]),
        (mixed("m1 | m2"), [-3.5342e-3, 3.2964e-3], [-0.7313, 0.6821, 0]),
        (mixed("(m1 & m2) | m3"), [-9.853e-5, 2.3111e-4, -1.3382e-4], [-0.3461, 0.8119, -0.4701]),
        (example("wavy"), [-5.768e-3, 1.1193e-2], [-0.458, 0.889]),
        (example("beam"), [-3.418e-10, -3.927e-8, 2.063e-7], None),
    ],
    ids=["parallel", "series", "mixed", "wavy", "beam"],
)
def test_published_cases(method, problem, d_mean, alpha):
    result = method(problem, seed=1, sensitivity=True)
    assert_derivatives(result, "mean", d_mean)
    if alpha is None:
        assert_derivatives(result, "std", [6.114e-10, 1.1316e-7, 2.180e-7])
        return
    # For standard normal variables alpha is d_mean scaled, and so is its error.
    error = max(entry.d_mean_error for entry in result.sensitivity.values()) / np.linalg.norm(
        d_mean
    )
    assert list(result.alpha.values()) == pytest.approx(alpha, abs=4 * error + 1e-3)


def test_equivalent_margins_are_formulas():
    result = importance(example("mixed_system"), n=10**6, seed=1, sensitivity=True)
    margin = standard(str(result.equivalent_margin), "z_z1 z_z2 z_z3")
    assert pfail.form(margin).beta == pytest.approx(result.beta, rel=1e-5)
    assert result.modes["m3"].alpha == {"z1": 0, "z2": 0, "z3": -1}
    assert list(result.modes["m1"].alpha.values()) == pytest.approx([-0.8, 0.6, 0], abs=0.01)
    table = str(result).split("Variables by influence")[1]
    assert table.index("z2") < table.index("z3") < table.index("z1")


@pytest.mark.parametrize(
    ("family", "rho"),
    [
        *((name, rho) for name in (*SMOOTH, "Exponential", "truncated") for rho in (0, 0.4)),
        ("Uniform", 0),
    ],
)
def test_every_family_against_differences_of_the_exact_probability(family, rho):
    def exact(moments):
        return dependence.exceeds_normal(
            dependence.by_moments(family, *moments[:2]), *moments[2:], rho
        )

    centre = np.array([5, 1.5, 8, 1.2])
    variables = {"X": ours(family, *centre[:2]), "R": Normal(mean=8, std=1.2)}
    problem = pfail.Problem(variables, "R - X", correlation={("X", "R"): rho})
    results = [monte_carlo(problem, n=3000, seed=seed, sensitivity=True) for seed in range(60)]
    for k, (name, moment) in enumerate((n, m) for n in "XR" for m in ("d_mean", "d_std")):
        values, errors = (
            [getattr(r.sensitivity[name], f) for r in results] for f in (moment, f"{moment}_error")
        )
        if (family, name, moment) == ("Exponential", "X", "d_std"):
            assert values[0] is None
            continue
        step = 1e-3 * np.eye(4)[k]
        slope = (exact(centre + step) - exact(centre - step)) / 2e-3
        intervals = [(v - 1.96 * e, v + 1.96 * e) for v, e in zip(values, errors, strict=True)]
        assert faults(values, errors, intervals, slope, 1e-4) == [], (name, moment)


@settings(max_examples=25)
@given(
    st.sampled_from(SMOOTH),
    st.sampled_from(SMOOTH),
    st.floats(0.5, 1.2),
    st.sampled_from([0, -0.4, 0.6]),
    seeds,
)
def test_the_sums_agree_with_the_reference(first, second, std, rho, seed):
    variables = {"x": ours(first, 5, std), "y": ours(second, 6, 1)}
    problem = pfail.Problem(variables, "y - x", correlation={("x", "y"): rho})
    x, y = problem.sample(700, seed=seed).values()
    entry = monte_carlo(problem, n=700, seed=seed, sensitivity=True).sensitivity["x"]
    other = dependence.by_moments(second, 6, 1)
    for found, error, (dm, ds) in [
        (entry.d_mean, entry.d_mean_error, (1e-3, 0)),
        (entry.d_std, entry.d_std_error, (0, 1e-3)),
    ]:
        laws = (dependence.by_moments(first, 5 + s * dm, std + s * ds) for s in (1, -1))
        terms = (
            np.subtract(*(dependence.log_density(law, other, rho, x, y) for law in laws))
            / 2e-3
            * (y <= x)
        )
        assert (found, error) == pytest.approx((terms.mean(), stats.sem(terms)), abs=0.01 * error)


@pytest.mark.parametrize("options", [{}, {"sampling": "lhs"}, {"antithetic": True}])
def test_worked_values(options):
    run = partial(monte_carlo, n=10**6, seed=1, sensitivity=True, **options)
    pair = {"R": Normal(mean=5, std=1), "S": Normal(mean=3, std=1)}
    result = run(pfail.Problem(pair, "R - S", correlation={("R", "S"): 0.5}))
    assert_derivatives(result, "mean", [-0.05399, 0.05399])
    assert list(result.equivalent_margin.coefficients.values()) == pytest.approx([-1, 1], abs=0.03)
    series = run(standard({"a": "2 - U1", "b": "2 - U2"}, "U1 U2 idle", system="series"))
    assert_derivatives(series, "mean", [0.05276, 0.05276])
    assert (series.n_calls, series.alpha["idle"], series.sensitivity["idle"].d_mean) == (
        10**6,
        0,
        0,
    )
    assert run(pfail.Problem({"X": Uniform(low=0, high=1)}, "X - 0.1")).sensitivity[
        "X"
    ].d_mean == pytest.approx(-1)


def test_a_parent_of_a_conditional_variable():
    problem = pfail.Problem({"H": U, "T": Normal(mean="2 * H", std=1)}, "3 - T")
    result = monte_carlo(problem, n=10**6, seed=1, sensitivity=True)
    assert_derivatives(result, "mean", [2 / np.sqrt(5) * stats.norm.pdf(3 / np.sqrt(5))])
    assert result.sensitivity["T"].d_mean is None


@pytest.mark.parametrize(
    ("law", "options", "reason"),
    [
        (stats.poisson(1), {}, "discrete"),
        (stats.expon(), {}, "range would move"),
        (stats.cauchy(), {}, "no finite standard deviation"),
        (Uniform(low=0, high=1), {"correlation": {("X", "U"): 0.3}}, "truncated or correlated"),
        (
            Uniform(low=0, high=1),
            {"limit_state": BlackBox(lambda X, U: 1 - X - U)},
            "more BlackBox calls",
        ),
        (U, {"limit_state": "99 - X - U"}, "no point failed"),
    ],
)
def test_what_is_not_computed_says_why(law, options, reason):
    problem = pfail.Problem({"X": law, "U": U}, **{"limit_state": "1 - X - U", **options})
    result = monte_carlo(problem, n=2000, seed=1, sensitivity=True)
    assert (result.sensitivity["X"].d_mean, result.sensitivity["X"].d_std, result.n_calls) == (
        None,
        None,
        2000,
    )
    assert reason in result.sensitivity["X"].reason
    assert reason in str(result)


def test_symmetry_is_reported():
    result = monte_carlo(standard("2 - abs(U)"), n=10**5, seed=1, sensitivity=True)
    assert (result.alpha, result.equivalent_margin) == (None, None)
    assert "symmetrically" in result.warnings[0]
    assert_derivatives(result, "std", [4 * stats.norm.pdf(2)])
