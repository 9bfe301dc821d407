"""Observations at the scale of a real inspection, and ones that are hard to update by."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import pfail
from pfail import LogNormal, Normal, Problem, ReliabilityWarning
from support import assert_near, standard

MEMBER = Problem({"R": Normal(mean=30, std=5), "S": Normal(mean=18, std=2)}, "R - S")


def measured(problem, count, mean=28.0, std=2.0, quantity="R"):
    noise = np.random.default_rng(count).standard_normal(count)
    for value in (mean + std * (noise - noise.mean())).tolist():
        problem = problem.given(quantity, equals=value, std=std)
    return problem


def exact(count, mean=28.0):
    variance = 1 / (1 / 25 + count / 4)
    return stats.norm.sf((variance * (30 / 25 + count * mean / 4) - 18) / math.sqrt(variance + 4))


@pytest.mark.parametrize("count", [300, 700, 2000])
def test_hundreds_of_measurements(count):
    result = pfail.estimate(measured(MEMBER, count), sensitivity=True, seed=1)
    assert_near(result, exact(count))
    assert result.warnings == () and result.unseen_probability <= 1e-6
    assert "e-" in str(result).partition("evidence")[2].split()[0]
    if count == 300:
        assert exact(count) == pytest.approx(2.9844e-7, rel=1e-4)
        found = result.sensitivity["S"]
        assert abs(found.d_mean - 7.715e-7) <= 4 * found.d_mean_error


@pytest.mark.parametrize("method", [pfail.monte_carlo, pfail.stratified, pfail.conditional])
def test_plain_points_with_800_measurements(method):
    result = method(measured(MEMBER, 800, mean=22), n=10**6, seed=1)
    assert_near(result, exact(800, 22))
    assert result.cov < 0.1


def test_a_bound_for_no_failures_is_given_the_observations():
    result = pfail.monte_carlo(measured(MEMBER, 300), n=10**5, seed=1)
    # Only some 3% of the points agree with the measurements.
    assert result.pf < 1e-20 and 5e-4 < result.ci()[1] < 5e-3 and not result.converged


@pytest.mark.parametrize("count", [1, 3, 10, 100])
@pytest.mark.parametrize("law", [Normal(mean=30, std=1), LogNormal(mean=30, std=1)])
def test_readings_far_from_the_model_are_warned_of(count, law):
    problem = measured(MEMBER.replace({"R": law}), count, mean=23.5, std=0.3)
    with pytest.warns(ReliabilityWarning, match="extremely unlikely"):
        pfail.estimate(problem, seed=1)


def test_readings_that_contradict_each_other_are_warned_of():
    with pytest.warns(ReliabilityWarning, match="differ far more"):
        pfail.form(MEMBER.given("R", equals=25, std=0.5).given("R", equals=35, std=0.5))


@pytest.mark.parametrize(("value", "quantity"), [(5, "U"), (9, "U"), (5, "abs(U + 20) - 20")])
def test_a_sample_however_surprising_the_data(value, quantity):
    x = standard("1 - U").given(quantity, equals=value, std=0.2).sample(20_000, seed=1)["U"]
    assert stats.kstest(x, stats.norm(value / 1.04, 0.2 / math.sqrt(1.04)).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("seen", "likelihood"),
    [
        ({"observed": "(U > 2) * (U < 2.001)"}, lambda z: (z > 2) & (z < 2.001)),
        ({"observed": "abs(U) > 2.0005"}, lambda z: abs(z) > 2.0005),
        ({"observed": "U^2", "equals": 4, "std": 0.01}, lambda z: stats.norm.pdf(z * z, 4, 0.01)),
        (
            {"likelihood": "1e-3 + exp(-0.5 * ((U + 1) / 0.002)^2)"},
            lambda z: 1e-3 + np.exp(-0.5 * ((z + 1) / 0.002) ** 2),
        ),
    ],
)
def test_any_observation_of_one_variable(seen, likelihood):
    z = np.arange(-7, 7, 2e-6) + 1e-6
    weights = likelihood(z) * stats.norm.pdf(z) * 2e-6
    result = pfail.estimate(standard("2.0005 - U").given(**seen), target_cov=0.003, seed=1)
    assert_near(result, weights[z > 2.0005].sum() / weights.sum(), 1e-4)
    assert result.evidence == pytest.approx(weights.sum(), rel=1e-4)


def test_a_second_peak_of_the_likelihood_is_not_hidden():
    """The size of a sum is measured, so its sign stays unknown. Only the negative side fails."""
    names = "A B C D E F"
    total = f"({' + '.join(names.split())}) / sqrt(6)"
    problem = standard("5 + 0.2 * A + S + 0.5 * T", f"{names} S", definitions={"T": total})
    result = pfail.estimate(problem.given("abs(T + 0.3)", equals=3, std=0.005), seed=1)
    peaks = np.array([2.7, -3.3])
    chances = stats.norm.sf((5 + (0.5 + 0.2 / 6**0.5) * peaks) / math.sqrt(1 + 0.04 * 5 / 6))
    assert_near(result, chances @ stats.norm.pdf(peaks) / stats.norm.pdf(peaks).sum(), 1e-3)


def test_a_lognormal_field_with_soundings():
    """The cells are independent given a shared factor, which leaves nested integrals in one variable."""
    count, readings = 20, 50 * np.exp(0.15 * np.random.default_rng(1).standard_normal(20))
    variables = {"f": LogNormal(mu_log=0, sigma_log=0.15), "S": Normal(mean=30, std=3)}
    variables.update(
        {f"c{k}": LogNormal(mu_log=math.log(50), sigma_log=0.15) for k in range(count)}
    )
    problem = Problem(variables, "50 * f - S")
    for k, value in enumerate(readings.tolist()):
        problem = problem.given(f"f * c{k}", equals=value, std=2)
    z = np.linspace(-7, 7, 1401)
    f, c = np.exp(0.15 * z), 50 * np.exp(0.15 * z)
    density = stats.norm.pdf(z)
    for value in readings:
        density = density * integrate.trapezoid(
            stats.norm.pdf(value, np.outer(f, c), 2) * stats.norm.pdf(z), z
        )
    result = pfail.estimate(problem, seed=1)
    assert_near(result, density @ stats.norm.sf(50 * f, 30, 3) / density.sum())
    assert result.warnings == () and result.unseen_probability < 1e-4
    assert result.evidence == pytest.approx(integrate.trapezoid(density, z), rel=0.02)
    drawn = problem.sample(4000, seed=1)["f"]
    assert abs(drawn.mean() - density @ f / density.sum()) <= 4 * drawn.std() / math.sqrt(4000)


def test_hundreds_of_likelihoods_do_not_underflow():
    problem = Problem(
        {"m": Normal(mean=35, std=5), "s": LogNormal(mean=4, cov=0.4), "U": Normal(mean=0, std=1)},
        "m + s * U - 25",
    )
    values = 37 + 3 * np.random.default_rng(2).standard_normal(400)
    for value in values.tolist():
        problem = problem.given(likelihood=f"exp(-0.5 * (({value} - m) / s)^2) / s")
    m, s = np.meshgrid(np.linspace(35.5, 38.5, 301), np.linspace(2.2, 4.2, 301))
    logs = -400 * np.log(s) - 200 * (values.var() + (values.mean() - m) ** 2) / s**2
    sigma = math.sqrt(math.log(1.16))
    weights = np.exp(logs - logs.max()) * stats.norm.pdf(m, 35, 5)
    weights *= stats.lognorm.pdf(s, sigma, scale=4 / math.sqrt(1.16))
    result = pfail.estimate(problem, seed=1)
    assert_near(result, (weights * stats.norm.cdf((25 - m) / s)).sum() / weights.sum())
    assert result.warnings == ()
