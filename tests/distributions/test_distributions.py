import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import (
    Beta,
    Empirical,
    Exponential,
    Frechet,
    Gamma,
    Gumbel,
    GumbelMin,
    LogNormal,
    Normal,
    Uniform,
    Weibull,
)
from pfail.distributions.tabulated import SciPy
from support import U, assert_near, uniforms

mp.mp.dps = 60
TAILS = [*np.geomspace(1e-15, 0.49, 40), 0.002, 0.002004, 0.0021]


def probit(p):
    return mp.sqrt(2) * mp.erfinv(2 * p - 1)


CLOSED = [
    (U, probit),
    (LogNormal(mu_log=2, sigma_log=1.5), lambda p: mp.exp(2 + 1.5 * probit(p))),
    (Gumbel(loc=100, scale=10), lambda p: 100 - 10 * mp.log(-mp.log(p))),
    (GumbelMin(loc=-9, scale=2), lambda p: -9 + 2 * mp.log(-mp.log(1 - p))),
    (Weibull(shape=0.5, scale=3), lambda p: 3 * mp.log(1 - p) ** 2),
    (Frechet(shape=2.5, scale=3, loc=1), lambda p: 1 + 3 * (-mp.log(p)) ** (-1 / mp.mpf(2.5))),
    (Exponential(rate=4), lambda p: -mp.log(1 - p) / 4),
    (Uniform(low=0, high=3), lambda p: 3 * p),
    (Uniform(low=-3, high=0), lambda p: 3 * p - 3),
    (Exponential(rate=1).truncated(0, 20), lambda p: -mp.log(1 - p * (1 - mp.exp(-20)))),
    (U.truncated(12, 13), lambda p: -probit(mp.ncdf(-12) * (1 - p) + mp.ncdf(-13) * p)),
]


@pytest.mark.parametrize(("law", "exact"), CLOSED, ids=lambda x: type(x).__name__)
def test_closed_quantiles_agree_with_mpmath(law, exact):
    lower = [float(exact(mp.mpf(p))) for p in TAILS]
    upper = [float(exact(1 - mp.mpf(p))) for p in TAILS]
    np.testing.assert_allclose(law.ppf(TAILS), lower, rtol=1e-12)
    np.testing.assert_allclose(law.isf(TAILS), upper, rtol=1e-12)
    u = uniforms("x", 200, 1)["x"]
    drawn = pfail.Problem({"x": law}, "x").sample(200, seed=1)["x"]
    np.testing.assert_allclose(drawn, [float(exact(mp.mpf(p))) for p in u], rtol=1e-12)


def gamma_cdf(shape):
    return lambda x: mp.gammainc(shape, 0, x, regularized=True)


def beta_cdf(a, b):
    return lambda x: mp.betainc(a, b, 0, min(x, 1), regularized=True)


def student_cdf(x):
    tail = mp.betainc(1.5, 0.5, 0, 3 / (3 + x * x), regularized=True) / 2
    return tail if x < 0 else 1 - tail


TABULATED = [
    *((Gamma(shape=shape, scale=1), gamma_cdf(shape)) for shape in (0.1, 1, 4.5, 400)),
    *((Beta(a=a, b=b), beta_cdf(a, b)) for a, b in ((0.5, 0.5), (2, 5), (40, 3))),
    (SciPy.wrap(stats.t(3)), student_cdf),
    (SciPy.wrap(stats.logistic()), lambda x: 1 / (1 + mp.exp(-x))),
]


@pytest.mark.parametrize(("law", "cdf"), TABULATED, ids=lambda x: type(x).__name__)
def test_the_tables_that_the_core_samples_agree_with_mpmath(law, cdf):
    z = np.linspace(-8, 8, 62)

    def wrong(values):
        ends = ((cdf(x - mp.mpf(1e-9) * abs(x)), cdf(x + mp.mpf(1e-9) * abs(x))) for x in values)
        return [
            score
            for score, (low, high) in zip(z, ends, strict=True)
            if not low <= mp.ncdf(score) <= high
        ]

    tail = stats.norm.sf(abs(z))
    if isinstance(law, SciPy) and wrong(np.where(z < 0, law.ppf(tail), law.isf(tail))):
        pytest.skip("this SciPy's own quantile is not good to 1e-9")
    assert wrong(law._at_scores(z)) == []


@pytest.mark.parametrize(
    "frozen",
    [
        *(stats.triang(0.3), stats.lognorm(0.5, scale=3), stats.genextreme(0.2), stats.pareto(2.5)),
        *(
            stats.cauchy(),
            stats.truncnorm(-1, 2),
            stats.dweibull(2),
            stats.rice(1.5),
            stats.maxwell(),
        ),
        stats.rv_histogram(([1, 0, 3], [0, 1, 2, 4]), density=False),
        *(stats.poisson(3, loc=2), stats.binom(10, 0.3), stats.geom(0.01), stats.poisson(1e7)),
        *(stats.dlaplace(0.5), stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3]))),
        stats.randint(0, 10**8),
    ],
    ids=lambda frozen: getattr(frozen, "dist", frozen).name,
)
def test_scipy_distributions(frozen):
    drawn = pfail.Problem({"x": frozen}, "x").sample(3000, seed=2)["x"]
    u = uniforms("x", 3000, 2)["x"]
    if hasattr(frozen, "pmf"):
        # By the definition: for a large mean, older SciPy's ppf is sometimes off by one.
        assert (frozen.pmf(drawn) > 0).all()
        assert ((frozen.cdf(drawn - 0.25) < u) & (u <= frozen.cdf(drawn))).all()
    else:
        np.testing.assert_allclose(drawn, frozen.ppf(u), rtol=1e-9)


def test_worked_values():
    assert Gumbel(loc=100, scale=10).sf(150) == pytest.approx(6.715e-3, rel=1e-4)
    assert Gumbel(mean=100, std=10).sf(150) == pytest.approx(9.207e-4, rel=1e-4)
    assert LogNormal(mean=100, cov=0.2).cdf(60) == pytest.approx(6.563e-3, rel=1e-4)
    assert Normal(mean=-10, cov=0.1).std == 1
    far = U.truncated(12, 13)
    assert (far.mean, far.sf(12.2)) == pytest.approx((12.08221, 0.08748), abs=1e-5)
    assert far.std == pytest.approx(stats.truncnorm(12, 13).std(), rel=1e-7)
    assert_near(pfail.monte_carlo(pfail.Problem({"X": far}, "12.2 - X"), n=10**5, seed=1), 0.08748)


def test_truncation_keeps_atoms_at_its_ends():
    law = SciPy.wrap(stats.poisson(3, loc=1)).truncated(1 + 1, 4 + 1)
    weights = stats.poisson(3).pmf([1, 2, 3, 4]) / stats.poisson(3).pmf([1, 2, 3, 4]).sum()
    np.testing.assert_allclose(law.pdf([2, 3, 4, 5]), weights)
    assert law.mean == pytest.approx(weights @ [2, 3, 4, 5])
    assert_near(pfail.monte_carlo(pfail.Problem({"X": law}, "X - 2"), n=10**5, seed=1), weights[0])


def test_truncated_moments_that_do_not_exist():
    assert Frechet(shape=1.5, scale=1).truncated(2).std == np.inf
    assert np.isfinite(Frechet(shape=1.5, scale=1).truncated(2, 50).std)


def test_empirical():
    data = [3, 1, 2, 2, 10]
    law, levels = Empirical(data), [0, 0.2, 0.21, 0.6, 0.61, 0.8, 1]
    assert (law.mean, law.std) == pytest.approx((np.mean(data), np.std(data)))
    assert law.ppf(levels).tolist() == [1, 1, 2, 2, 3, 3, 10]
    assert (law.cdf(2), law.sf(2), law.isf(0.3)) == (0.6, 0.4, 3)
    assert_near(pfail.monte_carlo(pfail.Problem({"X": law}, "X - 2"), n=10**5, seed=1), 0.6)


@pytest.mark.parametrize(
    "law", [U, Gamma(mean=2, std=1), Empirical([1, 2]), U.truncated(0)], ids=repr
)
def test_shapes_edges_and_pickling(law):
    assert law.cdf(np.ones((2, 3))).shape == (2, 3)
    assert isinstance(law.ppf(0.3), float)
    assert np.isnan([*law.ppf([-0.1, 1.1, np.nan]), law.cdf(np.nan)]).all()
    assert law.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert pickle.loads(pickle.dumps(law)) == law


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Normal(mean=1, std=-729.6), "std must be positive, got -729.6"),
        (lambda: Normal(mean=1, std=1, cov=0.1), "not both"),
        (lambda: Normal(mean=0, cov=0.1), "mean is 0"),
        (lambda: Normal(mean=1), "mean with std or cov"),
        (lambda: Normal(0, 1), "name the parameters"),
        (lambda: Normal(mean=np.nan, std=1), "mean must be finite"),
        (lambda: Normal(mean=True, std=1), "must be a number"),
        (lambda: Normal(mean=1, sdt=1), "did you mean 'std'"),
        (lambda: LogNormal(mean=-1, std=1), "must be positive"),
        (lambda: Gumbel(mean=1, scale=1), "or loc and scale"),
        (lambda: Uniform(low=2, high=1), "high - low must be positive"),
        (lambda: Beta(mean=0.5, std=0.6), "below 0.5"),
        (lambda: Weibull(mean=1, std=1, loc=2), "mean - loc"),
        (lambda: Empirical([]), "one or more"),
        (lambda: Empirical([1, np.nan]), "nan at position 1"),
        (lambda: U.truncated(2, 1), "low < high"),
        (lambda: Exponential(rate=1).truncated(high=-1), "no probability"),
        (lambda: pfail.Problem({"X": stats.norm(0, -1)}, "X"), "variable 'X'.*scale"),
        (lambda: pfail.Problem({"X": stats.gamma}, "X"), "needs 'a'"),
        (lambda: pfail.Problem({"X": 3}, "X"), "belongs in constants"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(pfail.ProblemError, match=message):
        make()


class Careless(stats.rv_continuous):
    """An exponential distribution that keeps its work in a shared place, as some of SciPy's do."""

    def _cdf(self, x, rate):
        return -np.expm1(-rate * x)

    def _ppf(self, p, rate):
        Careless.work = -np.log1p(-p) / rate
        time.sleep(0.002)
        return np.resize(Careless.work, p.shape)

    def _isf(self, q, rate):
        return self._ppf(1 - q, rate)


def test_scipy_is_never_entered_by_two_threads():
    variables = {"k": Uniform(low=1, high=2), "x": SciPy(Careless(a=0), {"rate": "k"})}
    problem = pfail.Problem(variables, "1 - x")
    u = uniforms(["k", "x"], 100_000, 3)
    failures = np.count_nonzero(-np.log1p(-u["x"]) / (1 + u["k"]) >= 1)

    def count(threads):
        return round(pfail.monte_carlo(problem, n=100_000, seed=3, threads=threads).pf * 100_000)

    assert count(4) == failures
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(count, [1, 1, 1])) == [failures] * 3
