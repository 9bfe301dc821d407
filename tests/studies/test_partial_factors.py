import warnings

import pytest

import pfail
from pfail import Gumbel, LogNormal, Normal, Problem, ProblemError

# Caprani and Khan (2023), after Sorensen.
SORENSEN = Problem(
    {
        "R": LogNormal(mean=1, std=0.15),
        "G": Normal(mean=1, std=0.1),
        "Q1": Gumbel(mean=1, std=0.2),
        "Q2": Gumbel(mean=0.77, std=0.4),
    },
    "3.0431 * R - 0.4 * G - 0.6 * Q1 - 0.3 * Q2",
)
LINEAR = Problem({"R": Normal(mean=10, std=0.8), "S": Normal(mean=7, std=0.6)}, "R - S")


def test_the_published_factors_and_the_warning_that_form_is_unsafe():
    result = pfail.form(SORENSEN)
    with pytest.warns(
        pfail.ReliabilityWarning, match=r"FORM gives beta 4\.3 and sampling 4\.1[5-7]"
    ):
        rows = pfail.partial_factors(
            SORENSEN, result, characteristic={"R": 0.05, "G": 0.5, "Q1": 0.98, "Q2": 0.98}
        )
    assert result.beta == pytest.approx(4.300, abs=1e-3)
    assert [row.design for row in rows.values()] == pytest.approx(
        [0.6553, 1.0371, 1.6236, 2.017], rel=1e-3
    )
    assert (rows["R"].factor, rows["Q1"].factor) == pytest.approx((1.181, 1.069), abs=1e-3)
    assert pfail.estimate(SORENSEN, seed=1).beta == pytest.approx(4.16, abs=0.015)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_linear_margin_gives_the_textbook_values_without_a_warning(sampled):
    result = (
        pfail.estimate(LINEAR, sensitivity=True, target_cov=0.003, seed=1)
        if sampled
        else pfail.form(LINEAR)
    )
    with warnings.catch_warnings(action="error"):
        rows = pfail.partial_factors(LINEAR, result, characteristic={"R": 0.05, "S": 0.5})
    design = 10 - 3 * 0.8 * 0.8
    assert rows["R"] == pytest.approx((design, 8.68412, 8.68412 / design), rel=0.003)
    assert rows["S"] == pytest.approx((design, 7, design / 7), rel=0.003)


def test_refusals():
    with pytest.raises(ProblemError, match="sensitivity=True"):
        pfail.partial_factors(LINEAR, pfail.monte_carlo(LINEAR, n=100), characteristic={"R": 0.05})
    with pytest.raises(ProblemError, match="observations"):
        pfail.partial_factors(LINEAR.given("R > 8"), pfail.form(LINEAR), characteristic={"R": 0.05})
    with pytest.raises(ProblemError, match="probability for 'R'"):
        pfail.partial_factors(LINEAR, pfail.form(LINEAR), characteristic={"R": 5})


@pytest.mark.parametrize("rho", [-0.5, 0.5, 0.9])
@pytest.mark.parametrize(
    "method", [pfail.form, lambda p: pfail.estimate(p, sensitivity=True, seed=1)]
)
def test_correlated_design_values_lie_on_the_limit_state(rho, method):
    variables = {"R": Normal(mean=10, std=1), "S": Normal(mean=7, std=1.5)}
    problem = Problem(variables, "R - S", correlation={("R", "S"): rho})
    rows = pfail.partial_factors(problem, method(problem), characteristic={"R": 0.5, "S": 0.5})
    design = 10 - 3 * (1 - 1.5 * rho) / (3.25 - 3 * rho)
    assert (rows["R"].factor, rows["S"].factor) == pytest.approx(
        (10 / design, design / 7), rel=0.01
    )
