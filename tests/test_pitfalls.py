"""Small problems of the kinds that trouble reliability software, put to every sampling method."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import LogNormal, Normal
from support import U, assert_near, standard

sf = stats.norm.sf
ADAPTIVE = {
    "estimate": pfail.estimate,
    "estimate, few calls": partial(pfail.estimate, max_calls=30_000),
    "subset": partial(pfail.subset, n=30_000),
    "bounds": partial(pfail.bounds, max_boxes=20_000),
    "importance": partial(pfail.importance, n=20_000),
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
