"""Small problems of the kinds that trouble reliability software, put to every sampling method."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import LogNormal, Normal
from pfail.distributions.tabulated import SciPy
from support import U, assert_near, standard

sf = stats.norm.sf
ADAPTIVE = {
    "estimate": pfail.estimate,
    "estimate, few calls": partial(pfail.estimate, max_calls=30_000),
    "subset": partial(pfail.subset, n=30_000),
    "bounds": partial(pfail.bounds, max_boxes=20_000),
    "importance": partial(pfail.importance, n=20_000),
    "line_sampling": partial(pfail.line_sampling, n=2000),
    "strata + importance": partial(pfail.stratified, strata=4, n=60_000, importance=True),
}
EVERY = {
    **ADAPTIVE,
    "monte_carlo": partial(pfail.monte_carlo, n=10**5),
    "lhs": partial(pfail.monte_carlo, n=10**5, sampling="lhs", antithetic=True),
    "conditional": partial(pfail.conditional, n=10**5, on="b"),
    "separable": partial(pfail.separable, capacity=["b"], n=10**4, m=10**4),
    "stratified": partial(pfail.stratified, n=10**5),
}
every = pytest.mark.parametrize("method", EVERY.values(), ids=EVERY)
adaptive = pytest.mark.parametrize("method", ADAPTIVE.values(), ids=ADAPTIVE)


@every
def test_certain_failure(method):
    result = method(standard("a + b - 100", "a b"), seed=1)
    assert result.pf == 1
    assert result.ci()[0] > 0.99
    assert pfail.Result.from_json(result.to_json()) == result


@every
def test_the_mean_point_fails(method):
    result = method(standard("a + b - 1", "a b"), seed=1)
    assert_near(result, sf(-np.sqrt(0.5)))
    assert result.beta < 0


@every
def test_scales_and_unused_variables(method):
    variables = {"idle": U, "a": Normal(mean=5e11, std=1e11), "b": Normal(mean=2e-14, std=1e-14)}
    assert_near(
        method(pfail.Problem(variables, "(a * 1e-25 - b) * 1e-30"), seed=1), sf(3 / np.sqrt(2))
    )


@every
def test_nan(method):
    problem = pfail.Problem({"a": Normal(mean=1, std=1), "b": U}, "sqrt(a) - 0.5 + 1e-9 * b")
    with pytest.raises(pfail.ModelError) as caught:
        method(problem, seed=1)
    assert caught.value.point["a"] < 0
    for on_nan, exact in (("fail", sf(0.75)), ("safe", sf(0.75) - sf(1))):
        result = method(problem, seed=1, on_nan=on_nan)
        assert_near(result, exact)
        assert result.n_nan > 0
        assert any("NaN" in warning for warning in result.warnings)


@every
def test_threads_do_not_change_the_result(method):
    problem = pfail.Problem({"a": LogNormal(mean=5, cov=0.2), "b": U}, "a - 2 - b")
    assert method(problem, seed=1, threads=1) == method(problem, seed=1, threads=3)


@adaptive
@pytest.mark.parametrize("formula", ["1 + U^2", "1"])
def test_failure_that_cannot_be_reached(method, formula):
    result = method(standard(formula), seed=1)
    assert (result.pf, result.converged) == (0, False)
    assert "not reached" in result.warnings[0]


@adaptive
@pytest.mark.parametrize(
    ("limit_state", "system", "exact"),
    [
        ("4 - abs(a + b) / sqrt(2)", None, 2 * sf(4)),
        (
            {"up": "1e-14 * (4.5 - b)", "down": "1e11 * (4.6 + b) + 0 * a"},
            "series",
            sf(4.5) + sf(4.6),
        ),
        ({"m1": "3 - a", "m2": "a - 3.01 + 0 * b"}, "parallel", sf(3) - sf(3.01)),
        ({"m1": "3 - a", "m2": "b", "m3": "-0.02 - b"}, "parallel", sf(3) * (0.5 - sf(0.02))),
        ("a^2 + b^2 - 0.001", None, 1 - np.exp(-0.0005)),
    ],
    ids=["opposite", "opposite modes", "band", "strip", "mean point"],
)
def test_awkward_regions(method, limit_state, system, exact):
    result = method(standard(limit_state, "a b", system=system), seed=1)
    assert_near(result, exact)
    assert result.cov < 0.15


@adaptive
def test_a_margin_without_a_slope(method):
    result, exact = method(standard("where(a + b > 6, -1, 1)", "a b"), seed=1), sf(6 / np.sqrt(2))
    if result.method == "subset":
        # Its levels need a slope to follow, and it must say that they found none.
        assert "not reached" in result.warnings[0]
        assert result.ci()[1] > exact
    else:
        assert_near(result, exact)


ACCIDENT = pfail.Problem(
    {
        "R": pfail.Normal(mean=10, std=1),
        "S": pfail.Normal(mean=5, std=0.2),
        "B": stats.bernoulli(1e-5),
    },
    "R - S - 6 * B",
)
SECOND_MODE = standard(
    {"a": "5 + R - 0.3 * S", "b": "4.2 - W + 0.01 * R"}, "R S W", system="series"
)


@pytest.mark.parametrize(
    ("run", "exact"),
    [
        (partial(pfail.conditional, ACCIDENT, on="R", n=20_000), 8.838e-6),
        (partial(pfail.conditional, ACCIDENT, on="R", n=10**5, target_cov=0.01), 8.838e-6),
        (partial(pfail.conditional, SECOND_MODE, on="R", n=20_000, sampling="lhs"), 1.4196e-5),
        (partial(pfail.separable, ACCIDENT, capacity=["R"], n=1000, m=2 * 10**7), 8.838e-6),
    ],
)
def test_a_rare_draw_that_holds_most_of_the_answer(run, exact):
    for result in (run(seed=seed) for seed in range(8)):
        assert result.warnings and not result.converged
        assert result.ci()[1] > exact


@pytest.mark.parametrize("margin", ["(R - S - 1) / 10", "(R - 1 - S) / 3", "0.7 * (R - S - 1)"])
def test_ties_fail_however_the_margin_is_scaled(margin):
    problem = pfail.Problem({"R": stats.poisson(10), "S": stats.poisson(4)}, margin)
    result = pfail.separable(problem, capacity=["R"], n=10**5, m=10**5, seed=1)
    assert_near(result, stats.skellam.cdf(1, 10, 4))


@pytest.mark.parametrize(
    "law",
    [
        pfail.Normal(mean=3, std="a").truncated(0, 6),
        pfail.LogNormal(mean=3, std="a").truncated(0.1, 9),
        pfail.Gumbel(loc=3, scale="a").truncated(high=9),
        SciPy(stats.logistic, {"loc": 3, "scale": "a"}),
    ],
    ids=repr,
)
def test_parameters_out_of_range_are_nan_for_an_integrated_variable_too(law):
    problem = pfail.Problem({"a": pfail.Normal(mean=1, std=0.5), "R": law}, "R - 0.3")
    run = partial(pfail.conditional, problem, on="R", n=5000, seed=1)
    with pytest.raises(pfail.ModelError):
        run()
    failing, safe = run(on_nan="fail"), run(on_nan="safe")
    assert failing.n_nan == (problem.sample(5000, seed=1)["a"] <= 0).sum()
    assert failing.pf - safe.pf == pytest.approx(failing.n_nan / 5000)


@pytest.mark.parametrize("method", ["estimate", "bounds", "importance", "subset"])
def test_a_constant_margin_beside_correlated_variables(method):
    result = getattr(pfail, method)(standard("1", "a c", correlation={("a", "c"): 0.3}), seed=1)
    assert (result.pf, result.converged) == (0, False)
