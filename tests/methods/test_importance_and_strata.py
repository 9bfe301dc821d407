import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import pfail
from pfail import BlackBox, importance, stratified
from pfail.engine.run import Run
from pfail.search.mixture import Component, Mixture
from pfail.search.space import NormalSpace
from strategies import seeds
from support import EXAMPLES, assert_near, example, standard

EDGES = [0, 0.67, 1, 2, 3, 6, 8, 11, 14, 17, 20]


@given(seeds)
def test_weights_are_the_ratio_of_the_densities(seed):
    rng = np.random.default_rng(seed)
    parts, densities = [], []
    for weight in (0.2, 0.5, 0.3):
        axes, sigmas = np.linalg.qr(rng.normal(size=(3, 2)))[0].T, rng.uniform(0.1, 2, 2)
        mean, scale = rng.normal(0, 2, 3), rng.uniform(0.5, 2)
        parts.append(Component(weight, mean, scale, tuple(zip(axes, sigmas, strict=True))))
        covariance = scale**2 * np.eye(3) + axes.T @ np.diag(sigmas**2 - scale**2) @ axes
        densities.append((weight, stats.multivariate_normal(mean, covariance)))
    z, weights = NormalSpace(Run(standard("a + b + c", "a b c"), seed)).draw(
        Mixture(parts), 1500, ()
    )
    mixed = sum(weight * density.pdf(z.T) for weight, density in densities)
    np.testing.assert_allclose(weights, stats.norm.pdf(z).prod(axis=0) / mixed, rtol=1e-9)
    second = sum(weight * (np.diag(d.cov) + d.mean**2) for weight, d in densities)
    assert (abs((z**2).mean(axis=1) - second) < 5 * stats.sem(z**2, axis=1)).all()


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("method", [importance, lambda p, **o: stratified(p, importance=True, **o)])
def test_examples(name, method):
    result = method(example(name), n=50_000, seed=1)
    assert_near(result, EXAMPLES[name], 3e-4)
    assert result.cov < 0.03
    assert result.effective_sample_size > 1000


def test_the_modes_of_a_system_are_aimed_at_too():
    result = importance(example("mixed_system"), n=50_000, seed=1)
    for mode, beta in zip(result.modes.values(), (3, 3.5 / np.hypot(0.1, 0.995), 4), strict=True):
        assert_near(mode, stats.norm.sf(beta))
        assert mode.cov < 0.05


def test_a_bad_shift_is_reported():
    assert (
        "weights dominate"
        in importance(standard("3 - a", "a b"), shift={"a": 9}, n=1000, seed=1).warnings[-1]
    )
    result = importance(standard("4 - abs(U)"), shift={"U": 4}, n=10_000, seed=1)
    assert "leads away" in result.warnings[0]
    assert (result.n_calls, result.converged) == (10_000, False)
    assert importance(standard("4 - U"), shift={"U": 4}, n=10_000, seed=1).warnings == ()
    with pytest.raises(pfail.ProblemError, match="did you mean 'U'"):
        importance(standard("4 - U"), shift={"u": 4})


@pytest.mark.parametrize(
    "method", [importance, lambda p, **o: stratified(p, on="b", strata=3, importance=True, **o)]
)
def test_every_call_of_a_black_box_is_counted(method):
    calls = []
    problem = standard(BlackBox(lambda a, b: calls.append(a) or 5 - a - b), "a b")
    result = method(problem, n=1500, seed=1)
    assert result.n_calls == len(calls) <= 3000
    assert_near(result, stats.norm.sf(5 / np.sqrt(2)))


def test_a_model_that_is_undefined_far_away_is_no_error():
    problem = pfail.Problem({"X": pfail.Normal(mean=1, std=0.09)}, "1.2 - sqrt(X)")
    assert_near(importance(problem, n=10_000, seed=1), stats.norm.sf(0.44 / 0.09))
    with pytest.raises(pfail.ModelError):
        importance(standard("6 - a + 0 * sqrt(5 - b)", "a b"), n=10_000, seed=1)


def test_skipped_strata_are_reported():
    counts = [0, 0, 1000, 1000, 2000, 2000, 1500, 800, 0, 0]
    result = stratified(example("vessel_nozzle"), on="a0", edges=EDGES, n=counts, seed=1)
    masses = np.diff(stats.truncexpon(20 / 1.153, scale=1.153).cdf(EDGES))
    assert [row.probability for row in result.strata] == pytest.approx(masses, rel=1e-8)
    assert [row.count for row in result.strata] == counts
    assert sum(row.share for row in result.strata) == pytest.approx(1)
    assert result.skipped_probability == pytest.approx(masses[np.array(counts) == 0].sum())
    assert result.n_calls == 8300
    assert "skipped as asked" in result.warnings[0]


@pytest.mark.parametrize("n", [[0, 0, 1000, 1000, 2000, 2000, 1500, 800, 0, 0], 8300])
def test_strata_with_importance_scatter_by_less_than_five_percent(n):
    problem = example("vessel_nozzle")
    values = [
        stratified(problem, on="a0", edges=EDGES, n=n, importance=True, seed=s).pf
        for s in range(40)
    ]
    assert np.std(values, ddof=1) < 0.05 * EXAMPLES["vessel_nozzle"]


@pytest.mark.parametrize(
    ("options", "edges"),
    [
        ({"spacing": "linear", "strata": 3}, [1, 334, 667, 1000]),
        ({"spacing": "geometric", "strata": 3}, [1, 10, 100, 1000]),
        ({"edges": [5, 7]}, [1, 5, 7, 1000]),
    ],
)
def test_edges_always_cover_the_range(options, edges):
    problem = pfail.Problem({"X": pfail.Uniform(low=1, high=1000), "Y": stats.norm()}, "X - 50 + Y")
    result = stratified(problem, on="X", n=10_000, seed=1, **options)
    assert [row.low for row in result.strata] + [result.strata[-1].high] == pytest.approx(edges)
    assert (result.skipped_probability, result.n_calls) == (0, 10_000)
    assert_near(result, 49 / 999)
    assert pfail.Result.from_json(result.to_json()) == result


def test_far_and_discrete_strata():
    assert_near(
        stratified(standard("9.5 - U"), edges=[9, 10], n=10_000, seed=1), stats.norm.sf(9.5)
    )
    problem = pfail.Problem({"K": stats.poisson(2), "U": stats.norm()}, "6 - K - U")
    exact = stats.poisson(2).pmf(np.arange(40)) @ stats.norm.sf(6 - np.arange(40))
    assert_near(stratified(problem, on="K", n=50_000, seed=1), exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": [1, 0]}, "rising order"),
        ({"edges": [0, 1], "n": [10]}, "leave out a probability of 0.659"),
        ({"strata": 3, "n": [10, 10]}, "2 counts, but there are 3 strata"),
        ({"edges": [0, 1], "strata": 3}, "not both"),
        ({"spacing": "geometric"}, "positive variable"),
        ({"n": 5}, "at least 40"),
        ({"n": [5, 5], "target_cov": 0.1}, "cannot go with"),
    ],
)
def test_bad_strata(options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        stratified(standard("U"), **options)
