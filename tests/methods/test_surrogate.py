"""Costly models by way of a surrogate. Expected values are exact, or from the references."""

import math
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import BlackBox, LogNormal, Normal, surrogate
from pfail.graph.nodes import Node, column
from pfail.graph.program import Program
from pfail.surrogates.gaussian_process import GaussianProcess
from support import EXAMPLES, assert_near, example, standard

TAIL = stats.norm.sf


def counted(function, calls, **options):
    def model(**values):
        calls.append(values)
        return function(**values)

    model.__wrapped__ = function
    return BlackBox(model, **options)


def peak_stress(conductivity, modulus):
    return (0.015 * conductivity**2 - 0.35 * conductivity + 3.88) * modulus + 9


def cone(calls):
    definitions = {"stress": counted(peak_stress, calls)}
    variables = example("exit_cone").variables
    return pfail.Problem(variables, "strength - stress", definitions=definitions)


def ageing(calls, timed=False):
    """ln R - ln S is normal, so Pf is known at every time and for every capacity."""
    variables = {name: LogNormal(mu_log=0, sigma_log=0.1) for name in "abR"}
    if timed:
        stress, margin = counted(lambda a, b, t: a * b * (1 + 0.01 * t), calls), "k * R - S"
    else:
        stress, margin = counted(lambda a, b: a * b, calls), "k * R - S * (1 + 0.01 * t)"
    constants = {"k": 2.0, "t": 0.0}
    return pfail.Problem(variables, margin, constants=constants, definitions={"S": stress})


def ageing_pf(k=2.0, t=0.0):
    return TAIL(np.log(k / (1 + 0.01 * t)) / math.sqrt(0.03))


def test_the_tape_predicts_as_numpy_does():
    random = np.random.default_rng(1)
    x, new = random.normal(size=(40, 3)), random.normal(size=(1500, 3))
    process = GaussianProcess(x, np.sin(x[:, 0]) + x[:, 1] * x[:, 2]).fitted(20)
    node = Node("kriging", tuple(map(column, range(3))), process.core)
    (found,) = Program.keeping([node]).evaluate(new.T)
    assert found == pytest.approx(process.mean(new), abs=1e-7)


def test_the_exit_cone():
    matplotlib.use("Agg")
    calls = []
    result = surrogate(cone(calls), sensitivity=True, seed=1)
    assert_near(result, EXAMPLES["exit_cone"])
    assert result.n_calls == len(calls) < 100
    assert result.converged and not result.warnings and result.unseen_probability is None
    exact = pfail.form(example("exit_cone")).alpha
    assert result.alpha == pytest.approx(exact, abs=0.06)
    assert "cannot rule out" in str(result)
    assert pfail.Result.from_json(result.to_json()) == result
    assert result.plot("validation").get_xlabel() == "true value"
    assert result.plot("convergence").get_xlabel() == "real calls"


def test_estimate_takes_this_route_for_few_calls():
    branches = standard(BlackBox(lambda a, b: min(3 - a, 3.2 + b, 3.4 + a)), "a b")
    result = pfail.estimate(branches, max_calls=150, seed=1)
    assert (result.settings["route"], result.n_calls <= 150) == ("surrogate", True)
    assert_near(result, 1 - (1 - TAIL(3) - TAIL(3.4)) * (1 - TAIL(3.2)))
    many = pfail.estimate(branches, max_calls=20_000, target_cov=0.1, seed=1)
    assert many.settings["route"] == "importance"


def test_workers_and_checkpoints_change_nothing(tmp_path):
    calls = []
    problem = cone(calls)
    alone = surrogate(problem, seed=1)
    assert surrogate(problem, seed=1, threads=2) == alone
    with ThreadPoolExecutor(3) as pool:
        assert surrogate(problem, seed=1, executor=pool, checkpoint=tmp_path / "c") == alone
    calls.clear()
    assert surrogate(problem, checkpoint=tmp_path / "c") == alone
    assert len(calls) == 1


def frame(calls, shape=tuple):
    def analysis(a, b):
        values = {"stress": a + b, "sway": a - b}
        return values if shape is dict else tuple(values.values())

    box = counted(analysis, calls, outputs=("stress", "sway"))
    return pfail.Problem(
        {"a": Normal(mean=0, std=1), "b": Normal(mean=0, std=1), "R": Normal(mean=3, std=0.5)},
        {"yield": "R - stress", "drift": "3.5 - sway"},
        system="series",
        definitions={"stress": box["stress"], "sway": box["sway"]},
    )


FRAME = 1 - (1 - TAIL(3 / 1.5)) * (1 - TAIL(3.5 / math.sqrt(2)))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("monte_carlo", {"n": 4000}),
        ("monte_carlo", {"n": 4000, "antithetic": True, "sensitivity": True}),
        ("conditional", {"on": "R", "n": 4000}),
        ("separable", {"capacity": ["R"], "n": 4000, "m": 2000}),
        ("stratified", {"on": "a", "n": 4000}),
        ("importance", {"n": 1000}),
        ("subset", {"n": 1000}),
        ("estimate", {"max_calls": 5000}),
        ("surrogate", {}),
    ],
)
def test_one_call_serves_every_output(method, options):
    calls = []
    result = getattr(pfail, method)(frame(calls, dict), seed=1, **options)
    assert_near(result, FRAME)
    assert result.n_calls == len(calls)
    if method == "surrogate":
        assert_near(result.modes["drift"], TAIL(3.5 / math.sqrt(2)))


def test_outputs_that_do_not_fit_are_explained():
    box = BlackBox(lambda U: (U, U, U), outputs=("a", "b"))
    with pytest.raises(pfail.ModelError, match="one value for each of 'a', 'b'"):
        pfail.monte_carlo(standard(box["a"]), n=5)
    with pytest.raises(pfail.ProblemError, match="pick one"):
        standard(box)
    with pytest.raises(pfail.ProblemError, match="unknown output 'c'"):
        box["c"]
    with pytest.raises(pfail.ProblemError, match="needs a costly model"):
        surrogate(standard("3 - U"))


@pytest.mark.parametrize("timed", [False, True])
def test_a_lifetime_shares_its_calls(timed):
    calls, years = [], np.linspace(1, 30, 6 if timed else 30)
    curve = pfail.lifetime(ageing(calls, timed), time="t", at=years, method="surrogate", seed=1)
    assert curve.n_calls == len(calls)
    assert (np.abs(curve.pf - ageing_pf(t=years)) <= 4 * curve.std_error).all()
    assert curve.n_calls <= 2 * surrogate(ageing([], timed).replace({"t": 1.0}), seed=1).n_calls


def test_a_study_and_a_solve_share_their_calls():
    calls, factors = [], np.linspace(1.6, 2.2, 6)
    done = pfail.study(ageing(calls), {"k": factors}, method="surrogate", seed=1)
    for k, result in zip(factors, done.results, strict=True):
        assert_near(result, ageing_pf(k))
    assert len(calls) <= 2 * surrogate(ageing([]).replace({"k": 2.2}), seed=1).n_calls
    calls.clear()
    found = pfail.solve(
        ageing(calls), parameter="k", between=(1.5, 2.5), target_beta=3.8, max_calls=200, seed=1
    )
    assert abs(found.value - math.exp(3.8 * math.sqrt(0.03))) <= 4 * found.std_error
    assert found.n_calls == len(calls) <= 200


def test_runs_that_crash_are_learnt_too():
    problem = standard(BlackBox(lambda a, b: math.nan if b > 2.5 else 3 - a), "a b")
    with pytest.raises(pfail.ModelError, match="NaN"):
        surrogate(problem, seed=1)
    assert_near(surrogate(problem, on_nan="fail", seed=1), 1 - (1 - TAIL(3)) * (1 - TAIL(2.5)))


def test_a_noisy_model_does_not_converge():
    noise = np.random.default_rng(0)
    problem = standard(BlackBox(lambda a, b: 3 - a + 0.5 * noise.normal()), "a b")
    result = surrogate(problem, max_calls=80, seed=1)
    assert not result.converged
    assert any("cannot be believed" in sentence for sentence in result.warnings)


@pytest.mark.parametrize("calls", [40, 100])
def test_too_many_inputs_are_admitted(calls):
    names = [f"x{k}" for k in range(80)]

    def margin(**x):
        values = np.array([x[name] for name in names])
        return 0.1 * np.square(values[1:]).sum(axis=0) - 3 - values[0]

    problem = standard(BlackBox(margin, vectorized=True), " ".join(names))
    result = pfail.estimate(problem, max_calls=calls, seed=1)
    exact = stats.chi2(79).expect(lambda s: TAIL(0.1 * s - 3))
    assert not result.converged and result.ci()[0] <= exact <= result.ci()[1]


def test_a_model_that_is_learnt_at_once_is_still_tested_enough_to_be_believed():
    result = pfail.estimate(standard(pfail.BlackBox(lambda U: 3 - U)), max_calls=50, seed=1)
    assert_near(result, 1.349898e-3)
    assert result.warnings == ()
