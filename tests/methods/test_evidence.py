"""Problems conditioned on observations. Expected values are by closed form or quadrature."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import BlackBox, Gumbel, LogNormal, Normal, Problem, ProblemError, Weibull
from support import assert_near, example, standard

MEMBER = Problem({"R": LogNormal(mean=10, std=1.5), "S": Gumbel(mean=5, std=1)}, "R - S")
WEIBULL = Problem({"R": Weibull(shape=3, scale=10)}, "R - 2").given("R", equals=6, std=1)
LINEAR = Problem(
    {f"X{k}": Normal(mean=10, std=2) for k in range(1, 9)},
    "2*X1 + 3*X2 + 6*X3 + 4*X4 - X5 - 2*X6 - 4*X7 - 4*X8",
)
for k in (1, 2, 3):
    LINEAR = LINEAR.given(f"X{k} + X{k + 1}", equals=20, std=1)


def near(result, expected):
    assert_near(result, expected, 0.003)
    assert result.cov <= 0.02
    assert result.warnings == ()


@pytest.mark.parametrize("method", [pfail.estimate, pfail.importance, pfail.monte_carlo])
@pytest.mark.parametrize(
    ("problem", "expected"),
    [(MEMBER, 3.9030e-3), (MEMBER.given("R > 7"), 3.2215e-3), (MEMBER.given("R > 9"), 8.7166e-4),
     (WEIBULL, 3.5384e-6), (LINEAR, 1.0708e-3)],
    ids=["none", "proof 7", "proof 9", "measured", "three sums"],
)  # fmt: skip
def test_reference_values(problem, expected, method):
    result = method(pickle.loads(pickle.dumps(problem)), target_cov=0.02, seed=1)
    near(result, expected)
    assert (result.evidence is None) == (problem is MEMBER)
    assert pfail.Result.from_json(result.to_json()) == result


@pytest.mark.parametrize("method", ["estimate", "importance", "monte_carlo"])
def test_an_inspection_of_the_nozzle(method):
    intact = example("vessel_nozzle").given("critical_opening > opening", at={"year": 10})
    inspected = intact.given(likelihood="exp(-a / 1.5)", at={"year": 10})
    options = {"time": "year", "method": method, "target_cov": 0.02, "seed": 1}
    near(pfail.lifetime(intact, at=[30], **options).result, 2.356e-3)
    curve = pfail.lifetime(inspected, at=[20, 30], **options)
    assert (np.abs(curve.pf - [2.816e-5, 9.50e-5]) <= 4 * curve.std_error + 0.003 * curve.pf).all()
    assert (curve.std_error <= 0.02 * curve.pf).all()
    assert curve.warnings == ()


def test_an_observation_holds_at_earlier_times_too():
    intact = example("vessel_nozzle").given("critical_opening > opening", at={"year": 10})
    curve = pfail.lifetime(
        intact, time="year", at=[5, 10, 30], method="estimate", target_cov=0.02, seed=1
    )
    assert curve.pf[:2].tolist() == [0, 0]
    near(curve.result, 2.356e-3)


@pytest.mark.parametrize("method", [pfail.estimate, pfail.monte_carlo])
def test_the_evidence_is_a_probability_or_a_density(method):
    assert method(standard("3 - U").given("U > 1"), seed=1).evidence == pytest.approx(
        stats.norm.sf(1), rel=0.02
    )
    measured = standard("2 - U").given("U", equals=1, std=0.5).given(likelihood="0.5")
    result = method(measured, seed=1)
    assert result.evidence == pytest.approx(0.5 * stats.norm.pdf(1, 0, 1.25**0.5), rel=0.02)
    assert_near(result, stats.norm.sf(2, 0.8, 0.2**0.5))


@pytest.mark.parametrize(
    ("observed", "mean", "std"),
    [
        ({"observed": "U", "equals": 0.5, "std": 1e-3}, 0.5, 1e-3),
        ({"observed": "U", "equals": 4, "std": 0.3}, 4 / 1.09, 0.3 / 1.09**0.5),
        ({"likelihood": "100 * exp(-2 * (U - 1)^2)"}, 0.8, 0.2**0.5),
        ({"likelihood": "1e-9 * exp(-2 * (U - 1)^2)"}, 0.8, 0.2**0.5),
        ({"likelihood": lambda U: math.exp(-2 * (U - 1) ** 2)}, 0.8, 0.2**0.5),
        ({"likelihood": "exp(U)"}, 1.0, 1.0),
    ],
)
def test_sharp_distant_and_scaled_evidence(observed, mean, std):
    result = pfail.estimate(
        standard(f"{mean + 5} - U - V", "U V").given(**observed), target_cov=0.02, seed=1
    )
    near(result, stats.norm.sf(5 / math.hypot(1, std)))


def test_many_measurements():
    problem, values = standard("4 - U - V", "U V"), stats.norm.rvs(0.5, 0.4, 30, random_state=1)
    for value in values:
        problem = problem.given("U", equals=value, std=0.4)
    variance = 1 / (1 + 30 / 0.16)
    exact = stats.norm.sf(4, variance * values.sum() / 0.16, math.sqrt(1 + variance))
    near(pfail.estimate(problem, target_cov=0.02, seed=1), exact)


def test_sample_draws_from_the_updated_problem():
    points = (
        standard("U", "U V").given("U", equals=1, std=0.5).given("V > 0").sample(20_000, seed=1)
    )
    assert stats.kstest(points["U"], stats.norm(0.8, 0.2**0.5).cdf).pvalue > 1e-4
    assert stats.kstest(points["V"], stats.halfnorm.cdf).pvalue > 1e-4


@pytest.mark.parametrize("method", ["estimate", "monte_carlo"])
def test_a_study_sweeps_a_measured_value(method, tmp_path):
    by_name = standard("2 - U").given("U", equals=0, std=0.5)
    by_constant = standard("2 - U", constants={"m": 0}).given("U", equals="m", std=0.5)
    for problem, column in ((by_name, "U.equals"), (by_constant, "m")):
        options = {"method": method, "n": 10**6, "seed": 1, "checkpoint": tmp_path / column}
        done = pfail.study(problem, {column: [1.0, 2.0]}, **options)
        assert done.status == ("ok", "ok")
        for result, value in zip(done.results, (1, 2), strict=True):
            assert_near(result, stats.norm.sf(2, 0.8 * value, 0.2**0.5))
        assert pfail.study(problem, {column: [1.0, 2.0]}, **options).results == done.results


def test_a_checkpoint_knows_the_observations(tmp_path):
    pfail.estimate(MEMBER.given("R > 7"), checkpoint=tmp_path / "c")
    for other in (MEMBER, MEMBER.given("R > 8")):
        with pytest.raises(ProblemError, match="different problem"):
            pfail.estimate(other, checkpoint=tmp_path / "c")


def test_a_costly_model_with_a_proof_load_keeps_to_its_calls():
    calls = []
    box = BlackBox(lambda S: calls.append(S) or S)
    problem = Problem(MEMBER.variables, "R - stress", definitions={"stress": box}).given("R > 9")
    result = pfail.estimate(problem, max_calls=100, seed=1)
    assert_near(result, 8.7166e-4, 0.003)
    assert len(calls) == result.n_calls <= 100


@pytest.mark.parametrize(
    "method", [pfail.estimate, pfail.monte_carlo, lambda p, seed: p.sample(9, seed=seed)]
)
def test_impossible_evidence(method):
    with pytest.raises(ProblemError, match="agree"):
        method(MEMBER.given("R < 0"), seed=1)


def test_evidence_that_contradicts_the_model_is_warned_of():
    result = pfail.estimate(standard("7 - U").given("U", equals=7, std=0.1), seed=1)
    assert "extremely unlikely" in result.warnings[0]


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        ({"observed": "R - 8"}, "must be a comparison"),
        ({"observed": "R", "equals": 8}, "std of its error"),
        ({"observed": "R", "equals": 8, "std": 0}, "std of a measurement"),
        ({"observed": "X > 8"}, "unknown"),
        ({"observed": "R > 8", "at": {"year": 1}}, "unknown constant"),
        ({"observed": "R > 8", "likelihood": "1"}, "only one"),
    ],
)
def test_bad_observations(observation, message):
    with pytest.raises(ProblemError, match=message):
        pfail.estimate(MEMBER.given(**observation), seed=1)


@pytest.mark.parametrize("method", [pfail.estimate, pfail.monte_carlo])
def test_a_costly_condition_must_give_true_or_false(method):
    holds = BlackBox(lambda R: R > 9, vectorized=True)
    assert_near(method(MEMBER.given(holds), target_cov=0.1, seed=1), 8.7166e-4)
    with pytest.raises(ProblemError, match="true or false"):
        method(MEMBER.given(BlackBox(lambda R: R - 9, vectorized=True)), seed=1)


def test_the_scale_of_a_likelihood_that_is_called():
    sharp = BlackBox(lambda U: stats.norm.pdf(U, 1, 0.2), vectorized=True)
    with pytest.raises(ProblemError, match="Divide it by its largest value"):
        pfail.subset(standard("2 - U").given(likelihood=sharp), on_nan="safe", seed=1)
    weighed = pfail.estimate(standard("1.3 - U").given(likelihood=sharp), max_calls=50_000, seed=1)
    assert_near(weighed, stats.norm.sf(1.3, 25 / 26, 26**-0.5))
    in_pascals = standard("2 - U").given(likelihood=lambda U: stats.norm.pdf(1e6 * U, 1e6, 5e5))
    near(pfail.estimate(in_pascals, target_cov=0.02, seed=1), stats.norm.sf(2, 0.8, 0.2**0.5))
