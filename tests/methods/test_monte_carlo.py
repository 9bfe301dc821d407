import json
import multiprocessing
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import Normal, monte_carlo
from support import EXAMPLES, assert_near, example, script, standard, uniforms


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name):
    assert_near(monte_carlo(example(name), n=3 * 10**7, seed=1), EXAMPLES[name], 3e-4)


@pytest.mark.parametrize(("system", "exact"), [("m1 & m2", 6.2788e-5), ("m1 | m2", 1.51978e-3)])
def test_systems_and_their_modes(system, exact):
    mixed = example("mixed_system")
    problem = pfail.Problem(mixed.variables, mixed.limit_state, system=system)
    result = monte_carlo(problem, n=2 * 10**7, seed=1)
    assert_near(result, exact)
    assert_near(result.modes["m1"], stats.norm.sf(3))
    assert abs(result.mode_correlation[0][1] - 0.67699) < 4 * (1 - 0.677**2) / 2**9


def test_the_interval_is_exact():
    result = monte_carlo(standard("2 - U"), n=1000, seed=1)
    exact = stats.binomtest(round(result.pf * 1000), 1000).proportion_ci(0.9)
    assert result.ci(0.9) == pytest.approx(tuple(exact))
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))


def test_no_failure_is_not_an_estimate():
    with pytest.warns(pfail.ReliabilityWarning, match="importance") as caught:
        result = monte_carlo(standard("6 - U"), n=10_000, seed=1)
    assert (result.pf, result.beta, result.converged) == (0, np.inf, False)
    assert result.ci() == pytest.approx((0, 3.688e-4), rel=1e-4)
    assert result.warnings == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__


def test_nan_is_never_silently_safe():
    problem = pfail.Problem({"X": Normal(mean=1, std=1)}, "sqrt(X) - 0.5")
    with pytest.raises(pfail.ModelError, match="NaN at X=-") as caught:
        monte_carlo(problem, n=10**6, seed=1)
    x = problem.sample(100, seed=1)["X"]
    assert caught.value.point == {"X": x[x < 0][0]}
    for on_nan, exact in (("fail", 0.2266), ("safe", 0.0680)):
        result = monte_carlo(problem, n=10**5, seed=1, on_nan=on_nan)
        assert_near(result, exact, 5e-4)
        assert f"NaN at {result.n_nan:,} points" in result.warnings[0]


@pytest.mark.parametrize(
    "formula",
    [
        "min(1, sqrt(U))",
        "max(sqrt(U), 1)",
        "where(sqrt(U) > 1, 1, 2)",
        "sqrt(U)^0",
        "0 * ln(U) + 1",
    ],
)
def test_nan_is_passed_on(formula):
    with pytest.raises(pfail.ModelError):
        monte_carlo(standard(formula), n=100, seed=1)


def test_nan_in_the_other_branch_is_no_error():
    assert_near(monte_carlo(standard("where(U > 0, sqrt(U), -1)"), n=10**4, seed=1), 0.5)


def test_target_cov_stops_on_the_points_of_a_fixed_run():
    problem = example("settlement")
    result = monte_carlo(problem, target_cov=0.02, seed=3)
    assert result.converged
    assert 0.017 < result.cov <= 0.02
    assert monte_carlo(problem, n=result.n_calls, seed=3).pf == result.pf
    capped = monte_carlo(problem, target_cov=0.001, n=10_001, seed=3)
    assert (capped.n_calls, capped.converged) == (10_001, False)
    assert "target cov" in capped.warnings[0]


def test_threads_do_not_change_the_result():
    runs = [monte_carlo(example("mixed_system"), n=6_000_001, seed=7, threads=t) for t in (1, 2, 5)]
    assert runs[0] == runs[1] == runs[2]


def test_a_longer_run_begins_with_a_shorter_one():
    problem = example("settlement")
    long, short = problem.sample(50_000, seed=4), problem.sample(17_001, seed=4)
    assert all((long[name][:17_001] == short[name]).all() for name in short)
    assert monte_carlo(problem, n=50_000, seed=4).pf == np.mean(problem.evaluate(long) <= 0)


def test_seeds():
    problem = standard("1 - U")
    fresh = monte_carlo(problem, n=1e4)
    assert monte_carlo(problem, n=np.int32(10_000), seed=np.uint64(fresh.seed)) == fresh
    assert monte_carlo(problem, n=1e4).seed != fresh.seed
    first, second = (monte_carlo(problem, n=100, seed=np.random.default_rng(1)) for _ in range(2))
    assert first == second


def test_streams_are_uniform_and_independent():
    chunk = 16384
    # Rows are variables, stretches of one stream, and neighbouring seeds.
    rows = np.concatenate(
        [
            u.reshape(3, chunk)
            for seed in (0, 1, 2**32)
            for u in uniforms("abc", 3 * chunk, seed).values()
        ]
    )
    assert 0 < rows.min() < rows.max() < 1
    lagged = [np.roll(rows[0], lag) for lag in (1, 2, 8, 64, 512)]
    cells = (8 * np.vstack([rows, lagged])).astype(int)
    pairs = [(a, b) for k, a in enumerate(cells[: len(rows)]) for b in cells[k + 1 :]]
    p_values = [stats.chisquare(np.bincount(8 * a + b, minlength=64)).pvalue for a, b in pairs]
    assert min(p_values) > 1e-4 / len(pairs)
    assert stats.kstest(rows.ravel(), "uniform").pvalue > 1e-4


def settlement_pf(seed):
    return monte_carlo(example("settlement"), n=10**6, seed=seed, threads=2).pf


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_children_and_python_threads():
    expected = [settlement_pf(seed) for seed in range(4)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(settlement_pf, range(4)).get(60) == expected
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(settlement_pf, range(4))) == expected


def test_counts_past_two_to_the_32():
    n = 2**32 + 10**8
    problem = pfail.Problem({"X": pfail.Uniform(low=0, high=1)}, "X - 0.999")
    result = monte_carlo(problem, n=n, seed=1)
    assert result.n_calls == n
    assert_near(result, 0.999)


@pytest.mark.parametrize("level", ["baseline", "avx2"])
def test_every_instruction_set_counts_alike(level, monkeypatch):
    monkeypatch.setenv("PFAIL_SIMD", level)
    code = f"import sys; sys.path[:0] = {sys.path}; from support import *; "
    code += "print([pfail.monte_carlo(example(e), n=10**6, seed=1, sampling='lhs').pf for e in EXAMPLES])"
    here = [monte_carlo(example(name), n=10**6, seed=1, sampling="lhs").pf for name in EXAMPLES]
    assert json.loads(script(code)) == here


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "at least 1"),
        ({"n": 1.5}, "whole number"),
        ({"n": "10"}, "must be a number"),
        ({"n": 1e30}, "the limit is"),
        ({"target_cov": 0}, "must be positive"),
        ({"seed": -1}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"on_nan": "ignore"}, "unknown on_nan"),
        ({"sampling": "lsh"}, "did you mean 'lhs'"),
        ({"sede": 1}, "did you mean 'seed'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        monte_carlo(standard("U"), **options)
