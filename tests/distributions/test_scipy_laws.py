"""SciPy's distributions, where SciPy itself is slow, wrong or written another way."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import pfail
from pfail import Normal, Problem, conditional, estimate, monte_carlo
from pfail.engine import design
from support import assert_near


def test_a_subclass_with_only_a_cdf():
    calls = []

    class Largest(stats.rv_continuous):
        def _cdf(self, x):
            calls.append(0)
            return special.ndtr(x - 5) ** 50

    assert_near(estimate(Problem({"Q": Largest()()}, "10 - Q"), seed=1), 1.433e-5, 1e-3)
    assert len(calls) < 5000


@pytest.mark.parametrize(("a", "limit"), [(6.6, 5.5), (3, 1000.5), (2, 10**6 + 0.5)])
def test_heavy_discrete_tails(a, limit):
    exact = float(mp.zeta(a, limit + 0.5) / mp.zeta(a))
    problem = Problem({"K": stats.zipf(a), "e": Normal(mean=0, std=0.01)}, f"{limit} - K + e")
    assert problem.variables["K"].sf(limit) == pytest.approx(exact, rel=1e-5)
    assert conditional(problem, on="K", n=100, seed=1).pf == pytest.approx(exact, rel=1e-5)
    assert_near(estimate(problem, target_cov=0.05, seed=1), exact)


def test_a_cdf_that_collapses_far_out():
    variables = {"R": stats.norminvgauss(a=1, b=0, loc=50), "I": stats.bernoulli(0.01)}
    law = pfail.Problem(variables, "R").variables["R"]
    assert law.cdf([20, 170, 5000]) + law.sf([20, 170, 5000]) == pytest.approx(1)
    assert law.cdf([170, 5000]) == pytest.approx(1)


def test_a_gamma_variable_that_hardly_scatters():
    law = pfail.Gamma(mean=30, cov=1e-4)
    assert law.cdf(29.985) == pytest.approx(2.8546e-7, rel=1e-4)
    assert_near(estimate(Problem({"X": law}, "X - 29.985"), seed=1), 2.8546e-7)
    wider, x = pfail.Gamma(shape=5e5, scale=1), 5e5 + 7 * 707
    exact = float(mp.gammainc(5e5, x, mp.inf, regularized=True))
    assert (wider.sf(x), wider.isf(exact)) == pytest.approx((exact, x), rel=1e-8)


def test_a_shifted_count_keeps_the_ends_of_its_truncation():
    law = Problem({"K": stats.poisson(2, loc=0.1)}, "K").variables["K"].truncated(2.1, 4.1)
    assert_near(monte_carlo(Problem({"K": law}, "K - 2.2"), n=10**4, seed=1), 0.5)
    assert law.pdf([2.1, 3.1, 4.1, 3.5]) == pytest.approx([1 / 2, 1 / 3, 1 / 6, 0])
    assert law.mean == pytest.approx(2.1 + 2 / 3)


def test_two_rare_events_that_mostly_come_together():
    pair = dict.fromkeys("IJ", stats.bernoulli(0.01))
    problem = Problem(pair, "1.5 - I - J", correlation={("I", "J"): 0.9})
    assert_near(monte_carlo(problem, n=4 * 10**6, seed=1), 9.01e-3)


def test_infinite_shapes_and_settings_are_kept():
    stable = stats.levy_stable(1.5, 0.5)
    stable.parameterization = "S0"
    laws = Problem({"H": stats.truncnorm(0, np.inf), "L": stable}, "H").variables
    assert laws["H"].sf(2) == pytest.approx(2 * stats.norm.sf(2))
    assert laws["L"].cdf(0) == pytest.approx(stable.cdf(0)) != stats.levy_stable.cdf(0, 1.5, 0.5)
    assert "S0" in repr(laws["L"])


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_the_newer_objects():
    mixed = stats.Mixture([stats.Normal(), stats.Normal(mu=3, sigma=0.5)], weights=[0.9, 0.1])
    for law, exact in [
        (stats.Normal(mu=1, sigma=1), stats.norm.sf(2.5)),
        (mixed, 0.9 * stats.norm.sf(3.5) + 0.1 * stats.norm.sf(1)),
        (2 * stats.make_distribution(stats.gamma)(a=1.5), stats.gamma.sf(1.75, 1.5)),
        (stats.Binomial(n=10, p=0.2), stats.binom.sf(3, 10, 0.2)),
    ]:
        problem = pickle.loads(pickle.dumps(Problem({"X": law}, "3.5 - X")))
        assert_near(monte_carlo(problem, n=10**5, seed=1), exact)
        assert problem.variables["X"].sf(3.5) == pytest.approx(exact)
        assert problem.variables["X"].mean == pytest.approx(law.mean())


def test_broken_sobol_numbers_are_not_used(monkeypatch):
    monkeypatch.setattr(design, "_from_scipy", lambda columns, bits: [(2**31,) * bits] * columns)
    with pytest.raises(pfail.PfailError, match="damaged"):
        design._sobol_directions(77, 5)
