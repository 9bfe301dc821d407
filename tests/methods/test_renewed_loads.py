"""Loads that are drawn afresh in each period. Expected values are by quadrature."""

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import Gumbel, LogNormal, Normal, Problem, ProblemError
from support import assert_near, standard

R, Q = LogNormal(mean=10, std=1), Gumbel(mean=4, std=0.6)
AGEING = Problem({"R": R, "Q": Q}, "R * (1 - 0.004 * t) - Q", constants={"t": 0})
CURVE = {1: 1.0856e-5, 10: 1.5294e-4, 25: 7.3072e-4, 50: 5.1548e-3}
Q1, Q2 = Gumbel(mean=1, std=0.2), Gumbel(mean=1, std=0.4)


def sorensen(first, second, z=3.0477):
    variables = {
        "R": LogNormal(mean=1, std=0.15),
        "G": Normal(mean=1, std=0.1),
        "Q1": first,
        "Q2": second,
    }
    return Problem(variables, "z * R - 0.4 * G - 0.6 * Q1 - 0.3 * Q2", constants={"z": z, "t": 0})


def assert_curve(curve, expected):
    assert (np.abs(curve.pf - expected) <= 4 * curve.std_error + 0.003 * curve.pf).all()
    assert (curve.std_error <= 0.02 * curve.pf).all()
    assert curve.warnings == ()


@pytest.mark.parametrize("method", ["estimate", "conditional", "importance"])
def test_an_annual_load_on_an_ageing_member(method):
    curve = pfail.lifetime(
        AGEING, time="t", at=[*CURVE], renew={"Q": 1}, method=method, target_cov=0.02, seed=1
    )
    assert_curve(curve, [*CURVE.values()])


@pytest.mark.parametrize("method", ["monte_carlo", "stratified"])
def test_plain_points_over_the_later_years(method):
    curve = pfail.lifetime(
        AGEING, time="t", at=[25, 50], renew={"Q": 1}, method=method, target_cov=0.02, seed=1
    )
    assert_curve(curve, [CURVE[25], CURVE[50]])


def test_without_ageing_the_life_is_one_maximum():
    assert_near(
        pfail.estimate(Problem({"R": R, "Q": Q.maximum(50)}, "R - Q"), seed=1), 5.0334e-4, 0.003
    )
    steady = Problem({"R": R, "Q": Q}, "R - Q", constants={"t": 0})
    assert_curve(
        pfail.lifetime(steady, time="t", at=[50], renew={"Q": 1}, method="estimate", seed=1),
        [5.0334e-4],
    )


@pytest.mark.parametrize("method", ["estimate", "importance"])
def test_sorensens_two_loads(method):
    problem, renew = sorensen(Q1.maximum(0.5), Q2.maximum(0.5)), {"Q1": 0.5, "Q2": 0.5}
    assert_curve(
        pfail.lifetime(problem, time="t", at=[1], renew=renew, method=method, seed=1), [1.739e-5]
    )


def test_turkstras_rule_and_both_maxima_at_once():
    assert_near(pfail.estimate(sorensen(Q1, Q2), seed=1), 2.944e-5, 0.003)
    cases = [
        pfail.estimate(sorensen(*loads), seed=1)
        for loads in ((Q1, Q2.maximum(0.5)), (Q1.maximum(0.5), Q2))
    ]
    assert_near(max(cases, key=lambda result: result.pf), 1.607e-5, 0.003)


@pytest.mark.parametrize("method", ["monte_carlo", "conditional", "estimate"])
def test_periods_of_different_lengths_and_times_within_them(method):
    problem = standard("min(2 - A, 2.5 - B)", "A B", constants={"t": 0})
    at, renew = [0, 0.3, 1, 1.2], {"A": 1, "B": 0.1}
    if method == "conditional":
        problem, renew = standard("2.5 - B", "B", constants={"t": 0}), {"B": 0.1}
    curve = pfail.lifetime(problem, time="t", at=at, renew=renew, method=method, seed=1)
    survives = stats.norm.cdf(2.5) ** np.array([1, 3, 10, 12])
    survives *= stats.norm.cdf(2) ** np.array([1, 1, 1, 2]) if "A" in renew else 1
    assert_curve(curve, 1 - survives)


def test_correlated_loads_are_renewed_together():
    problem = standard("5 - A - B", "A B", constants={"t": 0}, correlation={("A", "B"): 0.5})
    curve = pfail.lifetime(
        problem, time="t", at=[1, 8], renew={"A": 1, "B": 1}, method="estimate", seed=1
    )
    assert_curve(curve, 1 - stats.norm.cdf(5 / 3**0.5) ** np.array([1, 8]))
    with pytest.raises(ProblemError, match="renew both alike"):
        pfail.lifetime(problem, time="t", at=[8], renew={"A": 1})


def test_the_hazard_of_independent_years_is_constant():
    problem = standard("2 - U", constants={"t": 0})
    curve = pfail.lifetime(problem, time="t", at=range(1, 6), renew={"U": 1}, method="conditional")
    np.testing.assert_allclose(curve.hazard[1:], stats.norm.sf(2), rtol=0.02)


def test_a_proof_load_and_a_renewed_load():
    z, weights = np.polynomial.legendre.leggauss(200)
    r = 15.5 + 6.5 * z
    density = weights * stats.lognorm(R.sigma_log, scale=np.exp(R.mu_log)).pdf(r)
    fails = 1 - np.prod(
        [stats.gumbel_r(Q.loc, Q.scale).cdf(r * (1 - 0.004 * t)) for t in range(1, 21)], axis=0
    )
    options = {"time": "t", "at": [20], "renew": {"Q": 1}, "method": "estimate", "seed": 1}
    assert_curve(
        pfail.lifetime(AGEING.given("R > 9"), **options), [density @ fails / density.sum()]
    )
    with pytest.raises(ProblemError, match="depends on the renewed 'Q'"):
        pfail.lifetime(AGEING.given("R > Q"), **options)


@pytest.mark.parametrize(
    ("renew", "message"),
    [
        ({"X": 1}, "unknown variable"),
        ({"Q": 0}, "period of 'Q'"),
        (["Q"], "must look like"),
        ({"Q": 1e-6}, "limit"),
    ],
)
def test_bad_periods(renew, message):
    with pytest.raises(ProblemError, match=message):
        pfail.lifetime(AGEING, time="t", at=[50], renew=renew)


def by_quadrature(survives):
    """Pf in 10 years, from the chance of surviving year t given one standard normal variable."""
    z = np.linspace(-9, 9, 20_001)
    return np.sum(
        stats.norm.pdf(z) * (1 - np.prod([survives(z, t) for t in range(1, 11)], axis=0))
    ) * (z[1] - z[0])


@pytest.mark.parametrize(
    ("load", "margin", "survives"),
    [
        (
            pfail.Mixture([(0.01, Normal(mean=7, std=1)), (0.99, 0)]),
            "10 + U - Q",
            lambda z, t: 1 - 0.01 * stats.norm.sf(3 + z),
        ),
        (Normal(mean=0, std=1), "7.5 + U - Q", lambda z, t: stats.norm.cdf(7.5 + z)),
        (
            LogNormal(mu_log=0, sigma_log=0.2),
            "exp(2 + 0.2 * U) - Q^2",
            lambda z, t: stats.norm.cdf(5 + z / 2),
        ),
        # Only the middle years fail on this side.
        (
            Normal(mean=0, std=0.3),
            "min(6 + U, 3.5 + (t - 5)^2 - U) - Q",
            lambda z, t: stats.norm.cdf(np.minimum(6 + z, 3.5 + (t - 5) ** 2 - z) / 0.3),
        ),
    ],
)
def test_estimate_takes_any_renewed_load_and_audits_that(load, margin, survives):
    problem = Problem({"U": Normal(mean=0, std=1), "Q": load}, margin, constants={"t": 0})
    curve = pfail.lifetime(problem, time="t", at=[10], renew={"Q": 1}, method="estimate", seed=1)
    assert_curve(curve, [by_quadrature(survives)])
    assert curve.unseen_probability <= max(1e-6, 0.01 * curve.pf[0])
