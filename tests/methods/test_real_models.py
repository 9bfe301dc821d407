"""Surrogates of models that are not smooth, that lose runs, or that are observed or renewed."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import pfail
from engineering_models import MODELS
from pfail import BlackBox, Gumbel, LogNormal, Normal
from pfail.surrogates.gaussian_process import GaussianProcess
from support import assert_near, standard

TAIL = stats.norm.sf
METHODS = [pfail.estimate, pfail.surrogate]


@pytest.mark.parametrize(
    ("name", "variant", "told"),
    [
        ("truss, worst member", 0, "It learnt"),
        ("snap-through", 1, "on each side of a jump"),
        ("plate with noise", 1, "noise"),
        ("plate with lost runs", 0, "were lost and left out"),
    ],
)
def test_engineering_models(name, variant, told):
    model = MODELS[name](variant)
    result = pfail.estimate(model.problem(), max_calls=200, on_nan=model.on_nan, seed=1)
    assert_near(result, model.pf, 4 * model.cov)
    assert result.cov < 0.125 and told in " ".join(result.explanation)


def test_drawn_errors_have_the_covariance_of_the_process():
    random = np.random.default_rng(1)
    x, new = random.normal(size=(15, 2)), random.normal(size=(40, 2))
    process = GaussianProcess(x, np.sin(2 * x[:, 0]) * x[:, 1])
    loads, rest, std = process.errors(new, new + 1e-9, np.eye(40))
    exact = process.covariance(new)
    assert loads.T @ loads + np.diag(rest**2) == pytest.approx(exact, abs=1e-5)
    assert std**2 == pytest.approx(exact.diagonal())


def test_noise_makes_more_points_fail_than_it_saves():
    noise = np.random.default_rng(0)
    box = BlackBox(lambda a, b: 3 - a + 0.5 * noise.normal(), recheck=False)
    result = pfail.surrogate(standard(box, "a b"), seed=1)
    with_noise, without = TAIL(3 / math.hypot(1, 0.5)), TAIL(3)
    assert_near(result, with_noise)
    assert abs(math.log(result.pf / with_noise)) < abs(math.log(result.pf / without))


def test_a_model_that_says_only_whether_it_stands():
    box = BlackBox(lambda a, b, c: 1.0 if a + b + c < 6 else -1.0)
    result = pfail.estimate(standard(box, "a b c"), max_calls=200, seed=1)
    assert_near(result, TAIL(6 / math.sqrt(3)))
    assert result.cov < 0.1


def test_a_probability_is_never_given_as_zero():
    box = BlackBox(lambda a, b: -1.0 if abs(a - 1) + abs(b - 2) < 0.02 else 1.0)
    result = pfail.surrogate(standard(box, "a b"), max_calls=60, seed=1)
    truth = 0.0008 * stats.norm.pdf(1) * stats.norm.pdf(2)
    assert result.pf > 0 and result.ci()[1] > truth and not result.converged


def test_outputs_that_cannot_matter_are_not_fitted_again(monkeypatch):
    fits, fitted = [], GaussianProcess.fitted
    monkeypatch.setattr(GaussianProcess, "fitted", lambda *x: fits.append(0) or fitted(*x))

    def fits_for(count):
        names = [f"u{k}" for k in range(count)]
        box = BlackBox(
            lambda a, b: (max(a, b), *(0.01 * k * a * b for k in range(1, count))), outputs=names
        )
        definitions, before = {name: box[name] for name in names}, len(fits)
        problem = standard(f"3 - max({', '.join(names)})", "a b", definitions=definitions)
        assert_near(pfail.estimate(problem, max_calls=120, seed=1), 1 - (1 - TAIL(3)) ** 2)
        return len(fits) - before

    assert fits_for(5) < 2 * fits_for(2)


def beam(calls):
    def compliance(E, I):
        calls.append((E, I))
        return 9 / (E * I)

    variables = {
        "F": LogNormal(mean=4e3, cov=0.2),
        "E": LogNormal(mean=2e11, cov=0.05),
        "I": LogNormal(mean=8e-6, cov=0.08),
    }
    return pfail.Problem(variables, "0.05 - F * c", definitions={"c": BlackBox(compliance)})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("is_measured", "exact"), [(False, 1.0356e-4), (True, 7.229e-5)])
def test_a_beam_whose_compliance_is_costly(method, is_measured, exact):
    calls = []
    problem = beam(calls).given("3000 * c", equals=0.018, std=5e-4) if is_measured else beam(calls)
    result = method(problem, max_calls=100, seed=1)
    assert_near(result, exact)
    assert result.n_calls == len(calls) <= 100 and result.cov < 0.03 and not result.warnings


def test_an_output_that_was_measured_at_an_earlier_date():
    """The loss is rate * t. Measured at year 10, the rate is normal again."""
    box = BlackBox(lambda rate, t: rate * t)
    problem = pfail.Problem(
        {"rate": Normal(mean=1, std=0.2), "R": Normal(mean=50, std=3)},
        "R - loss",
        constants={"t": 0},
        definitions={"loss": box},
    ).given("loss", equals=11, std=1, at={"t": 10})
    mean, variance = (1 / 0.04 + 1.1 / 0.01) / 125, 1 / 125
    result = pfail.surrogate(problem.over_life(time="t", at=[25, 35]), seed=1)
    assert_near(result, TAIL((50 - 35 * mean) / math.sqrt(9 + 35**2 * variance)))
    assert result.cov < 0.05


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("ages_inside", [False, True])
def test_a_renewed_load_as_an_input(method, ages_inside):
    def aged(R, Q, t):
        return R * (1 - 0.004 * t) - Q

    variables = {"R": LogNormal(mean=10, cov=0.1), "Q": Gumbel(mean=4, cov=0.15)}
    margin = BlackBox(aged) if ages_inside else "1 - 0.004 * t - ratio"
    ratio = {} if ages_inside else {"ratio": BlackBox(lambda R, Q: Q / R)}
    problem = pfail.Problem(variables, margin, constants={"t": 0}, definitions=ratio)
    result = method(problem.over_life(time="t", at=30, renew={"Q": 1}), max_calls=100, seed=1)
    assert_near(result, 1.1099e-3)
    assert result.n_calls <= 100 and result.cov < 0.05 and not result.warnings


def losing(is_lost):
    """A series system whose second mode needs no run."""
    box = BlackBox(lambda a, b: math.nan if is_lost(a, b) else 1.5 - a)
    return standard({"costly": box, "plain": "1.5 - c"}, "a b c", system="series")


BOTH = 1 - (1 - TAIL(1.5)) ** 2


@pytest.mark.parametrize(
    ("method", "options"), [(pfail.monte_carlo, {"n": 20_000}), (pfail.estimate, {})]
)
def test_lost_runs_are_left_out_unless_they_gather(method, options):
    by_chance = losing(lambda a, b: (1e6 * (a + b)) % 1 < 0.3)
    result = method(by_chance, on_nan="lost", seed=1, **options)
    assert_near(result, BOTH)
    assert result.n_nan and not result.warnings
    gathered = method(losing(lambda a, b: a > 1.4), on_nan="lost", seed=1, **options)
    assert not gathered.converged and "gather" in " ".join(gathered.warnings)


def test_who_cannot_leave_lost_runs_out_says_so():
    for method in (pfail.importance, pfail.subset, pfail.line_sampling):
        with pytest.raises(pfail.ProblemError, match="biased by leaving lost runs out"):
            method(losing(lambda a, b: False), on_nan="lost")
    with pytest.raises(pfail.ProblemError, match="runs of a costly model"):
        pfail.monte_carlo(standard("sqrt(U)"), on_nan="lost")
    with pytest.raises(pfail.ModelError, match="lost"):
        pfail.estimate(losing(lambda a, b: True), on_nan="lost")
    rooted = standard("sqrt(2 - y) - 1", definitions={"y": BlackBox(lambda U: U)})
    for method in (pfail.monte_carlo, pfail.estimate):
        with pytest.raises(pfail.PfailError, match="NaN"):
            method(rooted, n=500, on_nan="lost", seed=1)


def test_a_model_that_stops_converging_before_it_fails():
    box = BlackBox(lambda a, b: math.nan if a + 0.2 * b * b > 3.2 else 5 - a)
    exact = integrate.quad(lambda b: stats.norm.pdf(b) * TAIL(3.2 - 0.2 * b * b), -9, 9)[0]
    result = pfail.estimate(standard(box, "a b"), max_calls=200, on_nan="fail", seed=1)
    assert_near(result, exact)
    assert result.cov < 0.05
