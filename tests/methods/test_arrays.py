"""Arrays, fields and processes with every method, against published and exact values."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import pfail
from pfail import Array, Field, LogNormal, Normal, Problem, Process
from support import U, assert_near


def N(mean, std):
    return Normal(mean=mean, std=std)


def middles(count, length):
    return (np.arange(count) + 0.5) * length / count


def soundings(law):
    problem = Problem(
        {"c": Field(law, at=np.arange(100) * 0.2, length=3), "S": N(30, 2)}, "mean(c) - S"
    )
    for k, value in ((10, 44), (50, 41), (90, 47)):
        problem = problem.given(f"c[{k}]", equals=value, std=2)
    return problem


def piles():
    laws = {"R": Array(LogNormal(mean=1, cov=0.2), 24), "S": N(0.42, 0.042)}
    return Problem(laws, "sort(R)[3] - S")


def dike():
    level = Field(U, at=np.linspace(0, 2000, 401), kernel="gaussian", length=100)
    return Problem({"a": level}, "4 - max(a)")


def bar():
    x = middles(512, 1)
    area = Field(LogNormal(mean=1, cov=0.1), at=x, length=0.01)
    return Problem({"a": area}, "0.535 - mean((1 - x) / a)", constants={"x": x})


def cells():
    grid = [(x, z) for x in middles(100, 50) for z in middles(50, 10)]
    return Problem({"c": Field(N(50, 10), at=grid, length=(20, 2)), "S": N(36, 2)}, "mean(c) - S")


def waves():
    laws = {"R": N(5, 0.3), "S": Process(N(3, 0.5), kernel="gaussian", length=10)}
    return Problem(laws, "R - 0.01 * t - S", constants={"t": 0}).over_life(time="t", at=50)


@pytest.mark.parametrize(
    ("build", "pf", "doubt"),
    [
        (piles, 1.4095e-9, 0),
        (dike, 1.5345e-3, 0.004),
        (bar, 1.875e-4, 0.008),
        (cells, 2.7505e-3, 0),
        (lambda: soundings(N(50, 10)), 6.910e-6, 0),
        (waves, 1.59e-2, 0.02),
    ],
    ids=["piles", "dike", "bar", "cells", "soundings", "waves"],
)
def test_the_references(build, pf, doubt):
    result = pfail.estimate(build(), seed=1)
    assert_near(result, pf, doubt)
    assert result.cov <= 0.0101 and result.converged and not result.warnings


# The mean of a normal field is normal, which gives an exact Pf for any number of points.
def footing(count=6, limit_state="mean(c) - S", **options):
    x = middles(count, 10)
    laws = {"c": Field(N(50, 10), at=x, length=3), "S": N(34, 2)}
    spread = np.sqrt(100 * np.exp(-abs(x - x[:, None]) / 3).mean() + 4)
    return Problem(laws, limit_state, **options), spread


@pytest.mark.parametrize("count", [6, 200])
@pytest.mark.parametrize(
    "method",
    [
        "estimate",
        "monte_carlo",
        "importance",
        "line_sampling",
        "conditional",
        "stratified",
        "separable",
        "subset",
    ],
)
def test_every_sampling_method(method, count):
    problem, spread = footing(count)
    options = {} if method == "subset" else {"target_cov": 0.03}
    options |= {"capacity": ["c"]} if method == "separable" else {}
    assert_near(getattr(pfail, method)(problem, seed=1, **options), stats.norm.sf(16 / spread))


@pytest.mark.parametrize("count", [6, 200])
def test_the_design_point_is_an_array(count):
    problem, spread = footing(count)
    x, result = middles(count, 10), pfail.form(problem)
    pull = 100 * np.exp(-abs(x - x[:, None]) / 3).mean(axis=1)
    assert result.beta == pytest.approx(16 / spread, abs=1e-5)
    assert result.design_point["c"] == pytest.approx(50 - 16 * pull / spread**2, abs=1e-3)
    assert result.alpha["c"].shape == (count,)
    assert pfail.sorm(problem).beta == pytest.approx(16 / spread, abs=1e-3)
    again = pfail.Result.from_json(result.to_json())
    assert (again.design_point["c"] == result.design_point["c"]).all()


def test_bounds_hold_for_a_short_array():
    result = pfail.bounds(Problem({"a": Array(U, 2)}, "3 - max(a)"), seed=1)
    assert result.lower <= 1 - stats.norm.cdf(3) ** 2 <= result.upper


@pytest.mark.parametrize("count", [6, 200])
def test_sensitivities(count):
    problem, spread = footing(count)
    result = pfail.estimate(problem, sensitivity=True, target_cov=0.02, seed=1)
    found, slope = result.sensitivity["c"], -stats.norm.pdf(16 / spread) / spread
    assert abs(found.d_mean - slope) < 4 * found.d_mean_error
    assert np.shape(result.alpha["c"]) == (count,)


def python_margin(c, S):
    return np.sum(c[:3]) / len(c) + c[3:].sum() / c.size - S


@pytest.mark.parametrize(
    "margin",
    [
        python_margin,
        pfail.BlackBox(python_margin),
        pfail.BlackBox(lambda c, S: c.mean(axis=1) - S, vectorized=True),
    ],
)
def test_python_functions_get_numpy_arrays(margin):
    written = pfail.monte_carlo(footing()[0], n=4000, seed=1)
    result = pfail.monte_carlo(footing(limit_state=margin)[0], n=4000, seed=1)
    assert result.pf == written.pf > 0
    assert (result.backend == written.backend) == (margin is python_margin)


def test_a_surrogate_of_a_field():
    problem, spread = footing(limit_state=pfail.BlackBox(python_margin))
    assert_near(pfail.estimate(problem, max_calls=100, seed=1), stats.norm.sf(16 / spread))


def test_an_array_that_is_renewed():
    problem = Problem({"Q": Array(U, 5)}, "4 - max(Q)").over_life(at=10, renew={"Q": 1})
    assert_near(pfail.estimate(problem, target_cov=0.03, seed=1), 1 - stats.norm.cdf(4) ** 50)


def test_equal_correlation():
    def stands(z):
        return stats.norm.pdf(z) * stats.norm.cdf((4 - z * 0.5**0.5) / 0.5**0.5) ** 150

    problem = Problem({"a": Array(U, 150, correlation=0.5)}, "4 - max(a)")
    assert_near(
        pfail.estimate(problem, target_cov=0.02, seed=1), 1 - integrate.quad(stands, -9, 9)[0]
    )


def test_a_lognormal_field_after_soundings_against_weighted_samples():
    x, law = middles(40, 20), LogNormal(mean=50, std=10)
    problem = Problem({"c": Field(law, at=x, length=3)}, "mean(c) - 42")
    result = pfail.estimate(problem.given("c[20]", equals=41, std=4), target_cov=0.02, seed=1)
    scores = np.random.default_rng(1).multivariate_normal(
        0 * x, np.exp(-abs(x - x[:, None]) / 3), 400_000
    )
    c = 50 / 1.04**0.5 * np.exp(np.log(1.04) ** 0.5 * scores)
    weights = stats.norm.pdf(c[:, 20], 41, 4)
    failed, weights = c.mean(axis=1) < 42, weights / weights.sum()
    pf = weights @ failed
    assert abs(result.pf - pf) < 4 * np.hypot(
        result.std_error, np.linalg.norm(weights * (failed - pf))
    )


def test_a_study_changes_a_field():
    problem, _ = footing(20)
    x, cases = middles(20, 10), [{"c.length": 1, "c.mean": 47}, {"c.length": 8, "c.mean": 55}]
    done = pfail.study(problem, cases, method="estimate", target_cov=0.03, seed=1)
    for case, result in zip(cases, done.results, strict=True):
        variance = 100 * np.exp(-abs(x - x[:, None]) / case["c.length"]).mean() + 4
        assert_near(result, stats.norm.sf((case["c.mean"] - 34) / variance**0.5))


def test_pickles_and_checkpoints(tmp_path):
    problem, _ = footing(200)
    copy, path = pickle.loads(pickle.dumps(problem)), tmp_path / "kept.db"
    first = pfail.monte_carlo(problem, n=20_000, seed=1, checkpoint=path, threads=1)
    assert copy == problem != problem.replace({"c.length": 4})
    assert pfail.monte_carlo(copy, n=20_000, seed=1, checkpoint=path).pf == first.pf
    assert pfail.monte_carlo(copy, n=20_000, seed=1, threads=2).pf == first.pf


def test_a_rough_process_against_its_diffusion_equation():
    level, span, count = 3.5, 5.0, 1500
    z, h = np.linspace(-7, level, count + 1, retstep=True)
    z = z[:-1]
    up, down = 1 / h**2 - z / (2 * h), 1 / h**2 + z / (2 * h)
    down[0] = 0
    # The chain is reversible, so its generator can be made symmetric.
    rates, modes = linalg.eigh_tridiagonal(-(up + down), np.sqrt(up[:-1] * down[1:]))
    weights = np.cumprod([1, *(up[:-1] / down[1:])])
    start = np.sqrt(weights / weights.sum() * stats.norm.cdf(level - h / 2))
    expected = 1 - np.exp(rates * span) @ (start @ modes) ** 2
    problem = Problem({"S": Process(U, length=2)}, "3.5 - S").over_life(at=2 * span)
    result = pfail.estimate(problem, seed=1)
    assert_near(result, expected, 0.005)
    assert "checked at" in result.explanation[0]


def test_a_coarse_time_step_is_stated():
    level = Process(U, kernel="gaussian", length=1)
    with pytest.warns(pfail.ReliabilityWarning, match="between those may change Pf"):
        pfail.monte_carlo(Problem({"S": level}, "3.5 - S").over_life(at=500), n=20_000, seed=1)
    with pytest.raises(pfail.ProblemError, match="too long"):
        pfail.estimate(Problem({"S": level}, "5 - S").over_life(at=1e6))
    with pytest.raises(pfail.ProblemError, match="life"):
        pfail.estimate(Problem({"S": level}, "5 - S"))


@pytest.mark.parametrize("points", [middles(30, 10), [(x, z) for x in range(6) for z in range(5)]])
def test_the_report_draws_the_design_point(points, tmp_path):
    problem = Problem({"c": Field(N(50, 10), at=points, length=3)}, "mean(c) - 35")
    result = pfail.form(problem)
    ax = result.plot("field")
    assert len(ax.collections if np.ndim(points) == 2 else ax.lines)
    pfail.report(problem, result, tmp_path / "field.html")
    assert "Field" in (tmp_path / "field.html").read_text("utf-8")
