"""Bias and coverage of every estimator and combination."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy import stats

import pfail
from honesty import RISK, faults, faults_of
from support import EXAMPLES, example, standard

DESIGNS = [
    {**design, "antithetic": antithetic}
    for design, antithetic in itertools.product(
        [
            {},
            {"sampling": "lhs"},
            {"sampling": "lhs", "pairing": "decorrelated"},
            {"sampling": "sobol"},
        ],
        [False, True],
    )
]
PLANE = standard("3 - U1 - U2 - 0.5 * U3", "U1 U2 U3")
ESTIMATORS = [
    *(partial(pfail.monte_carlo, n=8000, **design) for design in DESIGNS),
    *(partial(pfail.conditional, n=8000, **design) for design in DESIGNS),
    partial(pfail.monte_carlo, target_cov=0.1),
    partial(pfail.monte_carlo, target_cov=0.04, sampling="lhs"),
    partial(pfail.conditional, target_cov=0.02, sampling="sobol"),
    partial(pfail.separable, capacity=["U1"], n=2000, m=5000),
    partial(pfail.separable, capacity=["U1", "U3"], n=5000, m=1500),
    partial(pfail.separable, capacity=["U1"], target_cov=0.05),
    partial(pfail.importance, n=2000),
    partial(pfail.subset, n=2000, p0=0.25),
    partial(pfail.bounds, max_boxes=300, n=2000),
    partial(pfail.estimate, target_cov=0.03),
    partial(pfail.estimate, max_calls=2000),
    partial(pfail.importance, target_cov=0.01, sampling="lhs"),
    partial(pfail.importance, n=2048, shift={"U1": 1.3, "U2": 1.3}, sampling="sobol"),
    partial(pfail.stratified, n=8000),
    partial(pfail.stratified, on="U2", edges=[0, 1, 2], target_cov=0.05, sampling="lhs"),
    partial(pfail.stratified, on="U1", strata=3, n=[1000, 2000, 3000], importance=True),
    partial(pfail.stratified, on="U1", strata=3, n=4000, importance=True, sampling="lhs"),
]


def label(estimator):
    return "-".join([estimator.func.__name__, *(f"{k}={v}" for k, v in estimator.keywords.items())])


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=label)
def test_unbiased_with_true_error_bars(estimator):
    assert faults_of(lambda seed: estimator(PLANE, seed=seed), stats.norm.sf(2)) == []


@pytest.mark.parametrize("options", [{"n": 2000}, {"target_cov": 0.005}], ids=str)
def test_lines_are_unbiased_with_true_error_bars(options):
    """On a plane every line has the exact value, so this surface is curved."""
    problem = standard("2.5 - U1 - 0.1 * U2^2 + 0.2 * U3", "U1 U2 U3")
    exact = stats.norm.expect(lambda u: stats.norm.sf((2.5 - 0.1 * u * u) / np.hypot(1, 0.2)))
    assert faults_of(lambda seed: pfail.line_sampling(problem, seed=seed, **options), exact) == []


def test_the_test_catches_bias_and_false_error_bars():
    values = np.random.default_rng(1).normal(1, 0.1, 300)

    def verdict(shift, error):
        estimates = values + shift
        intervals = np.column_stack([estimates - 1.96 * error, estimates + 1.96 * error])
        return " ".join(faults(estimates, np.full(300, error), intervals, 1))

    assert verdict(0, 0.1) == ""
    assert "biased" in verdict(0.04, 0.1)
    assert "covers" in verdict(0, 0.07)
    assert "reports" in verdict(0, 0.15)


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_a_design_reports_its_own_smaller_error(sampling):
    run = partial(
        pfail.monte_carlo, standard("1.5 - U1 - 0.1 * U2", "U1 U2"), n=1000, sampling=sampling
    )
    assert faults_of(lambda seed: run(seed=seed), 0.06778, rounding=1e-4) == []
    assert np.mean([run(seed=seed).std_error for seed in range(50)]) < 0.5 * np.sqrt(
        0.06778 * 0.93222 / 1000
    )


RARE = [
    partial(pfail.monte_carlo, n=300_000),
    partial(pfail.monte_carlo, n=200_000, antithetic=True),
    partial(pfail.monte_carlo, n=400_000, sampling="lhs"),
    partial(pfail.monte_carlo, n=400_000, sampling="sobol"),
    partial(pfail.conditional, n=100),
    partial(pfail.importance, n=1000),
    partial(pfail.subset, n=3000),
    partial(pfail.bounds, max_boxes=15, n=1000),
    partial(pfail.estimate, target_cov=0.02),
    partial(pfail.importance, n=1000, shift={"U": 4}),
    partial(pfail.stratified, n=20_000, strata=4, spacing="linear"),
    partial(pfail.stratified, n=2000, strata=2, importance=True),
]


@pytest.mark.parametrize("estimator", RARE, ids=label)
def test_intervals_hold_a_rare_failure(estimator):
    found = faults_of(
        lambda seed: estimator(standard("4 - U"), seed=seed), stats.norm.sf(4), 250, 1e-11
    )
    # In one variable a design's counts differ by at most one, and its error is a safe bound.
    assert [f for f in found if "sampling" not in estimator.keywords or "reports" not in f] == []


@pytest.mark.parametrize(
    "estimator",
    [
        partial(pfail.conditional, n=100),
        partial(pfail.separable, capacity=["strength"], n=1000, m=1000),
    ],
    ids=label,
)
def test_too_few_points_give_a_warning(estimator):
    results = [estimator(example("exit_cone"), seed=seed) for seed in range(200)]
    missed = [r for r in results if not r.ci()[0] <= EXAMPLES["exit_cone"] <= r.ci()[1]]
    assert missed
    assert all(r.warnings and not r.converged for r in missed)


def test_a_surrogate_s_intervals_cover():
    """Few calls on a kinked model, so that the surrogate's own error is most of the whole."""
    model = pfail.BlackBox(lambda a, b: np.minimum(2.6 - a, 2.8 - b), vectorized=True)
    exact, runs = 1 - stats.norm.cdf(2.6) * stats.norm.cdf(2.8), 16
    results = [pfail.surrogate(standard(model, "a b"), max_calls=36, seed=k) for k in range(runs)]
    assert sum(r.ci()[0] <= exact <= r.ci()[1] for r in results) >= stats.binom.ppf(
        RISK, runs, 0.95
    )
    assert np.median([r.cov for r in results]) < 0.15


def test_intervals_cover_after_observations():
    problem = standard("2.5 + a - b", "a b").given("a > -1").given("b^3", equals=1, std=2)
    z = np.linspace(-8, 8, 16_001)
    weights = stats.norm.pdf(z) * stats.norm.pdf(1 - z**3, scale=2)
    exact = (
        weights
        @ np.maximum(stats.norm.cdf(z - 2.5) - stats.norm.cdf(-1), 0)
        / weights.sum()
        / stats.norm.sf(-1)
    )
    assert not faults_of(
        lambda seed: pfail.estimate(problem, target_cov=0.05, seed=seed), exact, 60
    )
