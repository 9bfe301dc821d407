"""Shifts, characteristic values, maxima and mixtures."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import pfail
from pfail import Exponential, Gumbel, LogNormal, Mixture, Normal, Problem, ProblemError
from reference import distributions as reference
from strategies import families, seeds
from support import U, assert_near, uniforms

FAR = np.geomspace(1e-14, 0.4, 30)


def both(family):
    name, parameters = family
    return getattr(pfail, name)(**parameters), reference.FAMILIES[name](**parameters)


def drawn(law, seed):
    return Problem({"x": law}, "x").sample(64, seed=seed)["x"], uniforms("x", 64, seed)["x"]


@given(st.floats(-50, 50), st.floats(0.1, 20), st.floats(0.05, 1), seeds)
@settings(max_examples=30)
def test_shifted_families(loc, excess, spread, seed):
    sigma = math.sqrt(math.log1p(spread**2))
    for law, frozen in [
        (Exponential(mean=loc + excess, loc=loc), stats.expon(loc, excess)),
        (
            LogNormal(mean=loc + excess, std=spread * excess, loc=loc),
            stats.lognorm(sigma, loc, excess * math.exp(-0.5 * sigma**2)),
        ),
    ]:
        x, u = drawn(law, seed)
        np.testing.assert_allclose(x, reference.quantile(frozen, u), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(law.pdf(x), frozen.pdf(x), rtol=1e-6)
        assert (law.mean, law.std) == pytest.approx((frozen.mean(), frozen.std()), abs=1e-9)


@pytest.mark.parametrize("spread", [{"cov": 0.2}, {"std": 0.1}])
@pytest.mark.parametrize("level", [0.05, 0.98])
@pytest.mark.parametrize(
    "name",
    [
        "Normal",
        "LogNormal",
        "Gumbel",
        "GumbelMin",
        "Weibull",
        "Frechet",
        "Gamma",
        "Uniform",
        "Beta",
    ],
)
def test_a_fractile_takes_the_place_of_the_mean(name, level, spread):
    value = 0.5 if name == "Beta" else 1.5
    law = getattr(pfail, name)(fractile=(level, value), **spread)
    own = {key: getattr(law, key) for key in law._own}
    frozen = reference.FAMILIES[name](**own)
    assert frozen.cdf(value) == pytest.approx(level, rel=1e-8)
    assert frozen.std() == pytest.approx(spread.get("std") or 0.2 * frozen.mean(), rel=1e-8)
    assert law.mean == pytest.approx(frozen.mean(), rel=1e-8)
    assert pickle.loads(pickle.dumps(law)) == law


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fractile": (98, 1.5), "cov": 0.2}, "probability of a fractile"),
        ({"fractile": 1.5, "cov": 0.2}, "a probability and its value"),
        ({"fractile": (0.98, 1.5), "mean": 1, "cov": 0.2}, "fractile"),
        ({"fractile": (0.001, 1.5), "cov": 0.9}, "no distribution"),
    ],
)
def test_bad_fractiles(given, message):
    with pytest.raises(ProblemError, match=message):
        Normal(**given)


@pytest.mark.parametrize("method", ["monte_carlo", "form"])
def test_a_study_sweeps_a_fractile_and_keeps_it_when_the_spread_changes(method):
    problem = Problem({"Q": Gumbel(fractile=(0.98, 1.5), cov=0.2)}, "1.7 - Q")
    options = {"n": 400_000, "seed": 1} if method == "monte_carlo" else {}
    swept = pfail.study(problem, {"Q.fractile": [1.7, 1.7]}, method=method, **options)
    kept = pfail.study(
        problem.replace({"Q.fractile": 1.7}), {"Q.cov": [0.1, 0.3]}, method=method, **options
    )
    for result in (*swept.results, *kept.results):
        assert abs(result.pf - 0.02) <= (4 * result.std_error if options else 1e-6)


@given(families, st.floats(0.1, 1e4), seeds)
@settings(max_examples=40)
def test_maxima_and_minima_against_the_reference(family, n, seed):
    law, frozen = both(family)
    for own, exact in (
        (law.maximum(n), reference.largest_quantile),
        (law.minimum(n), reference.least_quantile),
    ):
        x, u = drawn(own, seed)
        np.testing.assert_allclose(x, exact(frozen, n, u), rtol=1e-7, atol=1e-8 * frozen.std())


def test_maxima_are_accurate_in_both_far_tails():
    law, exact = Gumbel(loc=4, scale=0.5).maximum(50), stats.gumbel_r(4 + 0.5 * math.log(50), 0.5)
    np.testing.assert_allclose(law.ppf(FAR), exact.ppf(FAR), rtol=1e-12)
    np.testing.assert_allclose(law.isf(FAR), exact.isf(FAR), rtol=1e-12)
    np.testing.assert_allclose(law.sf(exact.isf(FAR)), FAR, rtol=1e-10)
    np.testing.assert_allclose(law.pdf(exact.ppf(FAR)), exact.pdf(exact.ppf(FAR)), rtol=1e-10)
    assert (law.mean, law.std) == pytest.approx((exact.mean(), exact.std()), rel=1e-9)
    np.testing.assert_allclose(
        Exponential(rate=1).minimum(1e6).ppf(FAR), -np.log1p(-FAR) / 1e6, rtol=1e-11
    )


def test_the_largest_of_two_dice():
    law = pfail.Empirical([1, 2, 3, 4, 5, 6]).maximum(2)
    np.testing.assert_allclose(law.pdf(np.arange(1, 7)), np.arange(1, 12, 2) / 36)
    assert law.mean == pytest.approx(161 / 36)
    assert_near(pfail.monte_carlo(Problem({"x": law}, "6 - x"), n=10**5, seed=1), 11 / 36)


@given(
    st.lists(
        st.tuples(st.floats(0.01, 1), families | st.floats(-100, 100)), min_size=1, max_size=3
    ),
    seeds,
)
@settings(max_examples=30)
def test_mixtures_against_the_reference(parts, seed):
    total = sum(weight for weight, _ in parts)
    pairs = [(w / total, (p, p) if isinstance(p, float) else both(p)) for w, p in parts]
    x, u = drawn(Mixture([(w, own) for w, (own, _) in pairs]), seed)
    exact, slack = [(w, frozen) for w, (_, frozen) in pairs], 1e-7 * (1 + np.abs(x))
    assert (reference.mixture_tails(exact, x - slack)[0] <= u + 1e-9).all()
    assert (reference.mixture_tails(exact, x + slack)[0] >= u - 1e-9).all()


def test_mixtures_are_accurate_in_both_far_tails():
    law = Mixture([(0.3, U), (0.5, 0.25), (0.2, Gumbel(loc=3, scale=2))])
    exact = [(0.3, stats.norm()), (0.5, 0.25), (0.2, stats.gumbel_r(3, 2))]
    levels = FAR[FAR < 0.1]
    np.testing.assert_allclose(
        reference.mixture_tails(exact, law.ppf(levels))[0], levels, rtol=1e-8
    )
    np.testing.assert_allclose(
        reference.mixture_tails(exact, law.isf(levels))[1], levels, rtol=1e-8
    )
    assert law.mean == pytest.approx(0.125 + 0.2 * stats.gumbel_r(3, 2).mean())


@pytest.mark.parametrize("chance", [0.2, 1e-4, 1e-9])
@pytest.mark.parametrize("method", [pfail.estimate, pfail.importance])
def test_a_rare_accident_is_found(chance, method):
    impact = Mixture([(chance, Normal(mean=4, std=1)), (1 - chance, 0.0)])
    problem = Problem({"A": impact, "R": Normal(mean=9, std=1), "G": U}, "R - G - A")
    result = method(problem, target_cov=0.02, seed=1)
    assert_near(
        result, chance * stats.norm.sf(5 / 3**0.5) + (1 - chance) * stats.norm.sf(9 / 2**0.5)
    )
    assert (result.backend, result.warnings) == ("compiled", ())


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([(0.2, U), (0.7, 0)], "add up to 1, got 0.9"),
        ([(-0.2, U), (1.2, 0)], "cannot be negative"),
        ([U, U], "pairs"),
        ([(1, Normal(mean="m", std=1))], "not formulas"),
    ],
)
def test_bad_mixtures(parts, message):
    with pytest.raises(ProblemError, match=message):
        Mixture(parts)


def test_a_daily_load_from_a_yearly_one():
    law, levels = Normal(mean=4, std=1).maximum(1 / 365), np.array([1e-9, 0.05, 0.167, 0.17, 0.9])
    exact = 4 + special.ndtri_exp(365 * np.log(levels))
    np.testing.assert_allclose(law.ppf(levels), exact, rtol=1e-10)
    np.testing.assert_allclose(law.cdf(exact), levels, rtol=1e-10)
    gumbel = Gumbel(loc=5, scale=1).maximum(1 / 365)
    assert gumbel.cdf(-2) == pytest.approx(stats.gumbel_r.cdf(-2, 5 - math.log(365)))
    for own, warns in ((law, False), (gumbel, False), (Gumbel(loc=5, scale=1).minimum(0.01), True)):
        result = pfail.monte_carlo(Problem({"x": own}, "0.5 - (x > 0)"), n=10_000, seed=1)
        assert bool(result.warnings) == warns


def test_the_masses_and_the_density_of_a_maximum():
    law, k = Mixture([(1, stats.poisson(3))]).maximum(0.02), np.arange(12)
    np.testing.assert_allclose(
        law.pdf(k), np.diff(stats.poisson.cdf(k, 3) ** 0.02, prepend=0), rtol=1e-8
    )
    pulse = Mixture([(0.2, Normal(mean=5, std=1)), (0.8, 0)]).maximum(10)
    assert pulse.pdf([0, 5]) == pytest.approx(
        [0.8**10, 10 * 0.9**9 * 0.2 * stats.norm.pdf(0)], rel=1e-5
    )


@pytest.mark.parametrize("family", [Normal, Gumbel])
def test_a_fractile_that_is_a_variable_of_either_sign(family):
    variables = {"Y": pfail.Uniform(low=-6, high=4), "X": family(fractile=(0.98, "Y"), cov=0.2)}
    assert_near(pfail.monte_carlo(Problem(variables, "Y - X"), n=10**5, seed=1), 0.02)


def test_a_fractile_at_the_end_of_the_range_is_refused():
    with pytest.raises(ProblemError, match="no distribution"):
        pfail.Gamma(fractile=(0.98, 0), std=1)
