"""SciPy's distributions, where SciPy itself is slow, wrong or written another way."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import pfail
from pfail import Normal, Problem, conditional, estimate, monte_carlo
from pfail.engine import sobol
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
    monkeypatch.setattr(sobol, "_from_scipy", lambda columns, bits: [(2**31,) * bits] * columns)
    with pytest.raises(pfail.PfailError, match="damaged"):
        sobol.direction_numbers(77, 5)


@pytest.mark.parametrize("bits", [1, 9, 20])
def test_the_first_sobol_numbers_are_those_of_scipy(bits):
    ours = sobol.direction_numbers(25, bits)
    assert [tuple(own[:bits]) for own in ours] == sobol._from_scipy(25, bits)


@pytest.mark.parametrize(
    ("law", "mean", "std"),
    [
        (stats.invweibull(1.5), special.gamma(1 / 3), np.inf),
        (stats.invweibull(2), np.sqrt(np.pi), np.inf),
        # SciPy's formulas give a finite mean for these three, and for the first a negative one.
        (stats.invweibull(0.8), np.inf, np.inf),
        (stats.invweibull(0.4), np.inf, np.inf),
        (stats.gengamma(0.57, -0.41), np.inf, np.inf),
        (stats.levy_l(), -np.inf, np.inf),
        (stats.cauchy(), np.nan, np.nan),
        (stats.pareto(2.05), 2.05 / 1.05, np.sqrt(2.05 / 0.05) / 1.05),
        (stats.lognorm(5), np.exp(12.5), np.exp(12.5) * np.sqrt(np.expm1(25))),
    ],
)
def test_moments_that_do_not_exist(law, mean, std):
    own = Problem({"X": law}, "X").variables["X"]
    assert (own.mean, own.std) == pytest.approx((mean, std), nan_ok=True)


@pytest.mark.parametrize("shape", [1.5, 0.8])
@pytest.mark.parametrize(
    "derive",
    [
        lambda law: law,
        lambda law: law.maximum(2),
        lambda law: law.truncated(0.5),
        lambda law: pfail.Mixture([(0.5, law), (0.5, 1)]),
    ],
    ids=["plain", "maximum", "truncated", "mixture"],
)
def test_no_moment_is_needed_where_there_is_none(tmp_path, shape, derive):
    law = derive(Problem({"Q": stats.invweibull(shape)}, "Q").variables["Q"])
    variables = {"R": Normal(mean=50, std=0.01), "Q": law}
    problem = Problem(variables, "R - Q")
    result = monte_carlo(problem, n=10**5, seed=1, sensitivity=True, checkpoint=tmp_path / "c")
    assert_near(result, law.sf(50))
    assert law.std == np.inf and result.sensitivity["Q"].d_mean is None
    assert_near(estimate(problem, seed=1, sensitivity=True), law.sf(50), 1e-3)
    assert pfail.Result.from_json(result.to_json()) == result and "Q" in str(result)
    with pytest.raises(pfail.ProblemError, match="no Pearson correlation"):
        Problem(variables, "R - Q", correlation={("R", "Q"): 0.3})


def test_a_report_of_a_law_without_a_variance(tmp_path):
    problem = Problem({"R": Normal(mean=50, std=5), "Q": stats.invweibull(1.5)}, "R - Q")
    pfail.report(problem, estimate(problem, seed=1, sensitivity=True), tmp_path / "r.html")
    assert "2.67894" in (tmp_path / "r.html").read_text("utf-8")


class Doubled(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * np.exp(-x)


class Unbounded(stats.rv_continuous):
    def _cdf(self, x):
        return x


@pytest.mark.parametrize("law", [stats.vonmises(1), Doubled(a=0)(), Unbounded()()])
def test_what_is_no_distribution_on_the_line_is_refused(law):
    with pytest.raises(pfail.ProblemError, match="no distribution on the line"):
        Problem({"X": law}, "4 - X")


def test_an_angle_on_one_turn_is_taken():
    law = Problem({"X": stats.vonmises_line(1)}, "X").variables["X"]
    assert (law.sf(0), law.sf(4)) == pytest.approx((0.5, 0))
