import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pfail
from strategies import seeds
from support import example, standard, uniforms


@given(
    st.integers(1, 300) | st.integers(1, 40_000), seeds, st.sampled_from(["random", "decorrelated"])
)
def test_each_lhs_column_has_one_point_per_cell(n, seed, pairing):
    for u in uniforms("abc", n, seed, sampling="lhs", pairing=pairing).values():
        assert (np.sort(np.floor(u * n)) == np.arange(n)).all()


def test_cells_cover_a_truncated_range():
    law = pfail.Gumbel(mean=3, std=1).truncated(4, 9)
    x = pfail.Problem({"x": law}, "x").sample(100, seed=1, sampling="lhs")["x"]
    assert (np.sort(np.floor(law.cdf(x) * 100)) == np.arange(100)).all()


def test_decorrelated_pairing_cuts_chance_correlation():
    u = uniforms("abcde", 400, 1, sampling="lhs", pairing="decorrelated")
    correlation = stats.spearmanr(np.column_stack(list(u.values()))).statistic
    # Under random pairing each has a standard deviation of 0.05.
    assert np.abs(correlation - np.eye(5)).max() < 0.01


@given(st.integers(0, 15), seeds)
def test_sobol_points_are_a_net(bits, seed):
    a, b, c = uniforms("abc", 2**bits, seed, sampling="sobol").values()
    assert len(set(np.floor(c * 2**bits))) == 2**bits
    for k in range(bits + 1):
        assert len(set(np.floor(a * 2**k) * 2**bits + np.floor(b * 2 ** (bits - k)))) == 2**bits


def test_antithetic_partners_mirror_each_other():
    u = uniforms("a", 100, 1, antithetic=True)["a"]
    assert (u[::2] + u[1::2] == 1).all()


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(
    "design",
    [{"sampling": "sobol"}, {"sampling": "lhs", "pairing": "decorrelated"}, {"sampling": "lhs"}],
)
def test_sample_gives_the_points_of_a_run(design, antithetic):
    problem, options = example("settlement"), {"seed": 2, "antithetic": antithetic, **design}
    result = pfail.monte_carlo(problem, n=600_010, threads=1, **options)
    points = problem.sample(600_010, replicates=result.settings["replicates"], **options)
    assert result.pf == np.mean(problem.evaluate(points) <= 0)
    assert result.n_calls == 600_010
    assert result == pfail.monte_carlo(problem, n=600_010, threads=3, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairing": "decorrelated"}, "needs sampling='lhs'"),
        ({"antithetic": True, "n": 101}, "must be even"),
        ({"sampling": "lhs", "pairing": "decorrelated", "n": 8}, "more points in each replicate"),
    ],
)
def test_options_that_cannot_be_honoured(options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        pfail.monte_carlo(standard("U"), **options)
