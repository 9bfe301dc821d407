import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from test_pitfalls import EVERY

import pfail
from pfail import LogNormal, Normal
from reference import dependence, distributions
from strategies import families, seeds
from support import U, assert_near, standard, uniforms

JOINT = {name: method for name, method in EVERY.items() if name != "separable"}


@settings(max_examples=40)
@given(families, families, st.floats(-0.9, 0.9), seeds)
def test_nataf_sampling_agrees_with_the_reference(first, second, r, seed):
    theirs = [distributions.FAMILIES[name](**given) for name, given in (first, second)]
    rho = dependence.pearson(*theirs, r)
    ours = {
        key: getattr(pfail, name)(**given)
        for key, (name, given) in zip("xy", (first, second), strict=True)
    }
    drawn = pfail.Problem(ours, "x - y", correlation={("x", "y"): rho}).sample(50, seed=seed)
    expected = dependence.sample(*theirs, rho, *uniforms("xy", 50, seed).values())
    for frozen, got, want in zip(theirs, drawn.values(), expected, strict=True):
        np.testing.assert_allclose(frozen.cdf(got), frozen.cdf(want), atol=1e-5)


def test_two_lognormals():
    pair = dict.fromkeys("ab", LogNormal(mean=1, cov=1))
    logs = np.log(
        list(
            pfail.Problem(pair, "a - b", correlation={("a", "b"): 0.5})
            .sample(10**6, seed=1)
            .values()
        )
    )
    assert abs(np.corrcoef(logs)[0, 1] - 0.58496) < 4 * (1 - 0.585**2) / 1000
    with pytest.raises(pfail.ProblemError, match="'a' and 'b': -0.7 cannot be reached.*-0.5 and 1"):
        pfail.Problem(pair, "a - b", correlation={("a", "b"): -0.7})


@pytest.mark.parametrize(
    "other",
    [U, stats.bernoulli(0.3), pfail.Empirical([1, 2, 2, 9])],
    ids=["normal", "coin", "data"],
)
def test_discrete_variables_get_their_correlation(other):
    problem = pfail.Problem(
        {"k": stats.poisson(2), "y": other}, "k - y", correlation={("k", "y"): 0.5}
    )
    found = [
        np.corrcoef(list(problem.sample(20_000, seed=seed).values()))[0, 1] for seed in range(30)
    ]
    assert abs(np.mean(found) - 0.5) < 4 * stats.sem(found)


@pytest.mark.parametrize("method", JOINT.values(), ids=JOINT)
def test_every_method_with_correlation(method):
    variables = {"c": U, "a": Normal(mean=5, std=1), "b": Normal(mean=3, std=1)}
    problem = pfail.Problem(variables, "a - b", correlation={("a", "b"): 0.5, ("c", "b"): -0.3})
    assert_near(method(problem, seed=1), stats.norm.sf(2))


@pytest.mark.parametrize("method", JOINT.values(), ids=JOINT)
def test_every_method_with_a_conditional_variable(method):
    variables = {"b": Normal(mean="k * a", std="spread"), "a": pfail.Weibull(shape=2, scale=1)}
    problem = pfail.Problem(
        variables, "3 - b", constants={"k": 0.5}, definitions={"spread": "0.5 + a / 2"}
    )
    exact = integrate.quad(
        lambda a: stats.weibull_min(2).pdf(a) * stats.norm.sf(3, a / 2, 0.5 + a / 2), 0, 9
    )[0]
    assert_near(method(problem, seed=1), exact)


def test_form_and_shifts_with_correlation():
    problem = standard("2 - a + b", "a b", correlation={("a", "b"): 0.5})
    result = pfail.form(problem)
    assert (result.beta, result.design_point["a"], result.design_point["b"]) == pytest.approx(
        (2, 1, -1)
    )
    shifted = pfail.importance(problem, shift=result.design_point, n=10_000, seed=1)
    assert_near(shifted, stats.norm.sf(2))
    assert shifted.cov < 0.02


@pytest.mark.parametrize(
    "name", ["LogNormal", "Gumbel", "Weibull", "Frechet", "Gamma", "Uniform", "Beta"]
)
def test_conditional_parameters_of_every_kind(name):
    more = {"high": 20} if name == "Beta" else {}
    law = getattr(pfail, name)(mean="h", std="h / 9 + 1", **more)
    h, x = (
        pfail.Problem({"h": pfail.Uniform(low=4, high=7), "x": law}, "x").sample(5, seed=1).values()
    )
    for mean, got, u in zip(h, x, uniforms("hx", 5, 1)["x"], strict=True):
        assert got == pytest.approx(
            dependence.by_moments(name, mean, mean / 9 + 1).ppf(u), rel=1e-8
        )


def test_a_conditional_truncation():
    h, x = (
        pfail.Problem({"h": U, "x": Normal(mean="h", std=2).truncated(1)}, "x")
        .sample(99, seed=1)
        .values()
    )
    np.testing.assert_allclose(
        x, stats.truncnorm((1 - h) / 2, np.inf, h, 2).ppf(uniforms("hx", 99, 1)["x"])
    )


def test_a_parameter_out_of_range_is_no_number():
    with pytest.raises(pfail.ModelError, match="parameters of 'x' are out of range"):
        pfail.monte_carlo(
            pfail.Problem({"h": U, "x": Normal(mean=0, std="h")}, "3 - x"), n=99, seed=1
        )


@pytest.mark.parametrize(
    ("changes", "correlation", "message"),
    [
        ({}, {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9}, "'a', 'b', 'c' cannot all hold"),
        ({}, {("a", "b"): 1.5}, "between -1 and 1"),
        ({}, {("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        ({}, {("a", "B"): 0.5}, "did you mean 'b'"),
        ({"a": stats.cauchy()}, {("a", "b"): 0.5}, "'a' has std"),
        ({"a": Normal(mean="c", std=1)}, {("a", "b"): 0.5}, "'a' depends on others"),
        ({"a": Normal(mean="b", std=1), "b": Normal(mean="a", std=1)}, {}, "cycle: 'a', 'b', 'a'"),
        ({"a": Normal(mean="B", std=1)}, {}, "variable 'a': mean: unknown name 'B'"),
    ],
)
def test_errors_name_the_variables(changes, correlation, message):
    with pytest.raises(pfail.ProblemError, match=message):
        pfail.Problem({**dict.fromkeys("abcd", U), **changes}, "a", correlation=correlation)


@pytest.mark.parametrize("count", [3, 80])
def test_a_matrix_or_a_frame_of_correlations(count):
    """With many variables the Nataf transform and the product are each done in one step."""
    import pandas

    names, k = [f"x{k}" for k in range(count)], np.arange(count)
    matrix, sigma = 0.2 + 0.8 * np.exp(-abs(k[:, None] - k) / 5), np.sqrt(np.log1p(0.3**2))
    variables = dict.fromkeys(names, LogNormal(mu_log=0, sigma_log=sigma))
    covariance = np.log1p(matrix * 0.3**2)
    margin = f"{3.5 * np.sqrt(covariance.sum())} - {' - '.join(f'log({name})' for name in names)}"
    frame = pandas.DataFrame(matrix, names, names).iloc[::-1, ::-1]
    scores = stats.norm.ppf([*uniforms(names, 50, 1).values()])
    for given_as in (matrix, frame):
        problem = pfail.Problem(variables, margin, correlation=given_as)
        points = np.array([*problem.sample(50, seed=1).values()])
        np.testing.assert_allclose(
            np.log(points), np.linalg.cholesky(covariance) @ scores, atol=1e-7
        )
    assert pfail.form(problem).beta == pytest.approx(3.5, abs=1e-5)
    assert_near(pfail.estimate(problem, target_cov=0.03, seed=1), stats.norm.sf(3.5))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[1, 0.5], [0.4, 1]], "'a' and 'b'"), ([[1, 0.5]], "2"), ([[2, 0], [0, 1]], "'a'")],
)
def test_a_bad_matrix(matrix, message):
    with pytest.raises(pfail.ProblemError, match=message):
        standard("3 - a - b", "a b", correlation=np.array(matrix))
