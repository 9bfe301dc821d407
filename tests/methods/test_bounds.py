import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import listed
import pfail
from pfail import BlackBox, bounds
from pfail.distributions.levels import Score
from pfail.formulas.text import Text
from pfail.graph.nodes import column
from pfail.graph.program import Program
from pfail.graph.structure import enclose
from reference import distributions, formulas
from strategies import NAMES, families, seeds, trees
from support import EXAMPLES, assert_near, example, standard

KNOWN = {
    **listed.problems("public"),
    **{name: (example(name), pf) for name, pf in EXAMPLES.items()},
}
ends = (
    st.sampled_from([0.0, 1.0, -1.0, 0.5, math.pi / 2]) | st.floats(-10, 10) | st.floats(-1e6, 1e6)
)
sides = st.tuples(ends, ends).map(sorted).map(tuple) | st.floats(-9, 9).map(lambda x: (x, x + 1e-3))


def points_in(box, seed):
    low, high = np.array(box).T[:, :, None]
    shares = np.random.default_rng(seed).uniform(-0.2, 1.2, (len(box), 200))
    return np.clip(low + shares * (high - low), low, high)


def assert_enclosed(values, span):
    inside = np.where(
        np.isnan(values), span.may_be_nan, (span.low <= values) & (values <= span.high)
    )
    assert inside.all(), (values[~inside], span)


@settings(max_examples=800)
@given(trees, st.tuples(sides, sides, sides), seeds)
def test_no_value_lies_outside_its_enclosure(tree, box, seed):
    margin = Text(formulas.text(tree), NAMES).build(
        {name: column(k) for k, name in enumerate(NAMES)}
    )
    assert_enclosed(
        Program.keeping([margin]).evaluate(points_in(box, seed))[0], enclose([margin], box)[0]
    )


@given(
    st.sampled_from(["exp", "log", "sin", "cos", "tan", "sqrt", "erf", "atan", "sinh"]),
    st.floats(1e-3, 500),
)
def test_enclosures_hold_the_exact_value(name, x):
    span = enclose([Text(f"{name}(x) / 3 + x^1.7 * 0.1", "x").build({"x": column(0)})], [(x, x)])[0]
    with mp.workdps(40):
        assert span.low <= getattr(mp, name)(x) / 3 + mp.mpf(x) ** 1.7 * 0.1 <= span.high


@given(families, st.tuples(st.floats(-7, 7), st.floats(0, 3)), st.booleans(), seeds)
def test_quantiles_are_enclosed(family, side, cut, seed):
    name, parameters = family
    law, box = getattr(pfail, name)(**parameters), [(side[0], side[0] + side[1])]
    law = (
        law.truncated(*distributions.FAMILIES[name](**parameters).ppf([0.2, 0.99])) if cut else law
    )
    assert_enclosed(
        law._at_scores(points_in(box, seed)[0]), enclose([law._quantile(Score(column(0)))], box)[0]
    )


@settings(max_examples=200)
@given(trees, st.sampled_from(["fail", "safe"]))
def test_the_bounds_of_any_formula_hold_its_crude_estimate(tree, on_nan):
    problem = standard(f"{formulas.text(tree)} + x * y - x", "x y z")
    proven = bounds(problem, max_boxes=1500, n=8, seed=1, on_nan=on_nan)
    low, high = pfail.monte_carlo(problem, n=20_000, seed=1, on_nan=on_nan).ci(1 - 1e-6)
    assert proven.lower <= high and low <= proven.upper


@pytest.mark.parametrize("name", KNOWN)
def test_the_bounds_hold_the_reference_at_every_budget(name):
    problem, exact = KNOWN[name]
    rounding = 3e-4 if name == "vessel_nozzle" else 2e-5 if name in EXAMPLES else 1e-6
    results = [
        bounds(problem, max_boxes=boxes, n=1000, seed=1) for boxes in (1, 2, 30, 1000, 20_000)
    ]
    for result in results:
        assert result.lower <= exact * (1 + rounding) and exact * (1 - rounding) <= result.upper
        assert result.lower <= result.pf <= result.upper
    if len(problem.variables) == 2 or name == "column":
        result = bounds(problem, seed=1)
        assert result.upper / result.lower <= (1.1 if name == "column" else 1.05)
        assert_near(result, exact, rounding)


def test_a_speck_of_failure_is_found():
    result = bounds(standard("(U1 - 3)^2 + (U2 + 2)^2 - 0.0001", "U1 U2"), seed=1)
    exact = stats.ncx2(2, 13).cdf(1e-4)
    assert result.lower <= exact <= result.upper < 1.05 * result.lower
    assert_near(result, exact)


@pytest.mark.parametrize("formula", ["30 - U", "30 + U"])
def test_far_tails_keep_their_accuracy(formula):
    result = bounds(standard(formula), seed=1)
    assert result.lower <= stats.norm.sf(30) <= result.upper < 1.02 * result.lower


def test_gradients_decide_what_plain_intervals_cannot():
    assert bounds(standard("exp(U / 9) - U / 9 - 0.999"), max_boxes=200).upper < 1e-299


@pytest.mark.parametrize(
    ("law", "limit"),
    [
        (stats.poisson(3), 7),
        (pfail.Gamma(shape=2, scale=1), 20),
        (pfail.Empirical([1, 2, 5, 9]), 5),
    ],
)
def test_tabulated_and_discrete_variables(law, limit):
    result = bounds(pfail.Problem({"X": law}, f"{limit} - X"), seed=1)
    assert result.lower <= law.sf(limit - 1e-12) <= result.upper < 1.02 * result.lower


def test_poles_and_nans_are_never_decided_without_proof():
    result = bounds(standard("1 / U + 100"), seed=1)
    assert result.lower <= stats.norm.cdf(0) - stats.norm.cdf(-0.01) <= result.upper
    with pytest.raises(pfail.ModelError):
        bounds(standard("1 + sqrt(7 - U)"), seed=1)


@pytest.mark.parametrize("model", [BlackBox(lambda U: 3 - U), lambda U: 3 - round(U, 2)])
def test_a_model_that_is_not_compiled_is_refused(model):
    with pytest.raises(pfail.ProblemError, match="needs a compiled model"):
        bounds(standard(model))
