import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import pfail
from pfail import Gumbel, Problem, ProblemError, fit
from support import assert_near

STRENGTHS = [31.2, 34.8, 29.5, 36.1, 33.4]


@pytest.mark.parametrize(("predictive", "expected"), [(False, 4.659e-4), (True, 1.5273e-3)])
@pytest.mark.parametrize("method", [pfail.estimate, pfail.conditional, pfail.monte_carlo])
def test_a_small_sample_triples_pf(predictive, expected, method):
    strength = fit(STRENGTHS, "lognormal", predictive=predictive)
    problem = Problem({"R": strength, "S": Gumbel(mean=15, std=3)}, "R - S")
    result = method(pickle.loads(pickle.dumps(problem)), target_cov=0.02, seed=1)
    assert_near(result, expected, 0.003)
    assert result.warnings == ()


def test_nothing_trips_over_a_law_without_a_mean(tmp_path):
    problem = Problem({"R": fit(STRENGTHS, "lognormal"), "S": Gumbel(mean=15, std=3)}, "R - S")
    assert problem.variables["R"].mean == math.inf
    for name in ("importance", "subset", "stratified", "bounds"):
        assert_near(getattr(pfail, name)(problem, seed=1), 1.5273e-3, 0.003)
    assert_near(
        pfail.separable(problem, capacity=["R"], seed=1, n=10**5, m=10**5), 1.5273e-3, 0.003
    )
    result = pfail.estimate(problem, sensitivity=True, seed=1)
    assert result.alpha["R"] < 0 < result.alpha["S"]
    assert pfail.form(problem).design_point["R"] < 30
    assert pfail.partial_factors(problem, result, characteristic={"R": 0.05})["R"].design < 30
    assert pfail.Result.from_json(result.to_json()) == result


@pytest.mark.parametrize(
    ("count", "unknown", "known"),
    [(3, 3.37, 1.89), (5, 2.33, 1.80), (10, 1.92, 1.72), (30, 1.73, 1.67)],
)
def test_the_factors_of_en_1990_annex_d(count, unknown, known):
    data = 100 + 5 * stats.norm.ppf((np.arange(count) + 0.5) / count)
    # The standard's table is cut, not rounded, in places.
    assert (100 - fit(data, "normal").ppf(0.05)) / data.std(ddof=1) == pytest.approx(
        unknown, abs=0.01
    )
    assert (100 - fit(data, "normal", cov=0.1).ppf(0.05)) / 10 == pytest.approx(known, abs=0.01)


@given(
    st.lists(st.floats(1, 100), min_size=3, max_size=12, unique=True).filter(
        lambda x: np.ptp(x) > 0.5
    )
)
@settings(max_examples=25)
def test_the_predictive_lognormal_is_students_law(data):
    logs, levels = np.log(data), np.array([1e-5, 0.01, 0.3, 0.5, 0.95])
    exact = stats.t(len(data) - 1, logs.mean(), logs.std(ddof=1) * math.sqrt(1 + 1 / len(data)))
    law = fit(data, "lognormal")
    np.testing.assert_allclose(law.cdf(np.exp(exact.ppf(levels[1:]))), levels[1:], rtol=1e-7)
    np.testing.assert_allclose(
        np.log(law.ppf(levels[1:])), exact.ppf(levels[1:]), rtol=1e-7, atol=1e-8
    )


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("gumbel", stats.gumbel_r(20, 3)),
        ("weibull", stats.weibull_min(8, scale=30)),
        ("normal", stats.norm(9, 2)),
    ],
)
def test_a_new_value_falls_below_the_predictive_quantile_as_often_as_it_says(family, truth):
    samples = truth.rvs((800, 5), random_state=1)
    levels = np.array([fit(row[:4], family).cdf(row[4]) for row in samples])
    for p in (0.02, 0.3, 0.98):
        assert abs((levels < p).mean() - p) <= 4 * math.sqrt(p * (1 - p) / len(levels))


def test_the_predictive_gumbel_against_a_double_integral():
    data = np.array(STRENGTHS)

    def posterior(loc, log_scale, x):
        z = (data - loc) / math.exp(log_scale)
        beyond = -math.expm1(-math.exp(min((loc - x) / math.exp(log_scale), 50)))
        return math.exp(-np.sum(z + np.exp(-np.maximum(z, -50))) - 5 * log_scale) * beyond

    def mass(x):
        ends = (lambda s: 32 - 6 * math.exp(s) - 3, lambda s: 32 + 3 * math.exp(s))
        return integrate.dblquad(posterior, -2, 7, *ends, args=(x,), epsabs=0, epsrel=1e-6)[0]

    law, exact = fit(data, "gumbel"), mass(70.0) / mass(-1e9)
    assert law.sf(70.0) == pytest.approx(exact, rel=1e-4)
    assert law.isf(exact) == pytest.approx(70.0, rel=1e-4)


def test_plain_fits_are_those_of_greatest_likelihood():
    loc, scale = stats.gumbel_r.fit(STRENGTHS)
    law = fit(STRENGTHS, "gumbel", predictive=False)
    assert (law.loc, law.scale) == pytest.approx((loc, scale), rel=1e-6)
    shape, _, scale = stats.weibull_min.fit(STRENGTHS, floc=0)
    law = fit(STRENGTHS, "weibull", predictive=False)
    assert (law.shape, law.scale) == pytest.approx((shape, scale), rel=1e-3)


@pytest.mark.parametrize(
    ("data", "cov", "message"),
    [
        ([30, 33], None, "too few"),
        ([30, 30, 30, 31, 31, 31], None, "only 2 of them differ"),
        ([*np.linspace(29, 31, 19), 300], None, "do not follow"),
        (STRENGTHS, 0.01, "far more than the cov"),
    ],
)
def test_a_doubtful_fit_warns_and_so_does_every_result(data, cov, message):
    with pytest.warns(pfail.ReliabilityWarning, match=message):
        law = fit(data, "normal", cov=cov)
    assert message in pfail.monte_carlo(Problem({"R": law}, "R - 29"), n=10_000, seed=1).warnings[0]


@pytest.mark.parametrize(
    ("family", "truth"), [("lognormal", stats.lognorm(0.2)), ("gumbel", stats.gumbel_r())]
)
def test_sound_samples_seldom_warn(family, truth):
    with warnings.catch_warnings(action="ignore"):
        doubted = sum(
            bool(fit(row, family).warnings) for row in truth.rvs((300, 12), random_state=1)
        )
    assert doubted <= 3 + 4 * math.sqrt(3)


@pytest.mark.parametrize(
    ("data", "family", "message"),
    [
        ([3, 3, 3], "normal", "3 equal values"),
        ([3], "gumbel", "one value"),
        ([3, -1, 2], "lognormal", "above zero"),
        ([3, math.nan, 2], "normal", "data"),
        ([1, 2, 3], "lognorml", "lognormal"),
    ],
)
def test_bad_data(data, family, message):
    with pytest.raises(ProblemError, match=message):
        fit(data, family)


def test_the_probability_plot_shows_the_data():
    from matplotlib.figure import Figure

    ax = fit(STRENGTHS, "weibull").plot(ax=Figure().subplots())
    assert ax.lines[1].get_xdata().tolist() == sorted(STRENGTHS)
