"""Responses and fragility curves, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import BlackBox, Gumbel, LogNormal, Normal, Problem, cli
from support import U, assert_near, example_path, standard

LOADS = {"G": LogNormal(mean=60, cov=0.1), "Q": Gumbel(mean=50, cov=0.3)}


def assert_holds(figure, expected, rounding=1e-12):
    assert abs(figure.value - expected) <= 4 * figure.std_error + rounding, (figure, expected)
    assert figure.ci()[0] <= figure.value <= figure.ci()[1]


def test_ishigami():
    laws = dict.fromkeys("abc", pfail.Uniform(low=-math.pi, high=math.pi))
    problem = Problem(
        laws, "20 - y", definitions={"y": "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"}
    )
    y = pfail.response(problem, "y", indices=True, seed=1)
    figures = [y.mean, y.std, *y.first_order.values(), *y.total.values()]
    for figure, expected in zip(
        figures, [3.5, 3.7208, 0.3139, 0.4424, 0, 0.5576, 0.4424, 0.2437], strict=True
    ):
        assert_holds(figure, expected, 5e-5)
        assert figure.std_error < 0.002


@pytest.mark.parametrize("load", ["G + Q", lambda G, Q: G + Q, BlackBox(lambda G, Q: G + Q)])
def test_a_far_quantile(load):
    y = pfail.response(Problem(LOADS, "300 - s", definitions={"s": load}), "s", seed=1)
    assert_holds(y.quantile(0.5), 107.877, 5e-4)
    assert_holds(y.quantile(1 - 1e-6), 266.45, 5e-3)
    assert_holds(y.exceedance(266.45), 1e-6, 5e-10)
    assert_holds(y.exceedance(107.877), 0.5, 2e-5)
    assert not y.warnings and (y.n_calls <= 200) == isinstance(load, BlackBox)


@pytest.mark.parametrize("p", [1e-7, 0.003, 0.3, 1 - 1e-5])
@pytest.mark.parametrize(
    "law", [stats.uniform(2, 1), stats.lognorm(1), stats.poisson(3), stats.norm(1e6, 1e-3)]
)
def test_bounded_skewed_and_counted_quantiles(law, p):
    assert_holds(pfail.response(Problem({"x": law}, "1"), "x", seed=1).quantile(p), law.ppf(p))


def test_a_margin_by_its_mode_and_a_common_exceedance():
    y = pfail.response(
        standard({"m": lambda a, b: 3 - a - b, "n": "a"}, "a b", system="series"), "m", seed=1
    )
    assert_holds(y.std, 2**0.5)
    assert_holds(y.exceedance(-3), stats.norm.cdf(6 / 2**0.5))


def test_dependent_variables_and_fields_are_groups():
    laws = {"a": U, "b": U, "c": pfail.Array(U, 4), "d": U, "e": Normal(mean="d", std=1), "idle": U}
    y = pfail.response(
        Problem(laws, "1", correlation={("a", "b"): 0.5}),
        "a + b + sum(c) + e",
        indices=True,
        seed=1,
    )
    assert y.groups == (("a", "b"), ("d", "e"))
    for name, variance in {"a": 3, "b": 3, "c": 4, "e": 2, "idle": 0}.items():
        assert_holds(y.first_order[name], variance / 9)
        assert_holds(y.total[name], variance / 9)


@pytest.mark.parametrize("total", ["a + b", BlackBox(lambda a, b: a + b)])
def test_after_an_observation(total):
    problem = standard("9 - y", "a b", definitions={"y": total}).given("a", equals=4, std=1)
    y = pfail.response(problem, "y", indices=True, seed=1)
    assert_holds(y.mean, 2)
    assert_holds(y.total["a"], 1 / 3)
    assert_holds(y.quantile(1 - 1e-5), stats.norm(2, 1.5**0.5).isf(1e-5))


def test_at_the_end_of_a_life_after_an_undated_measurement():
    problem = standard("99 - depth", constants={"t": 1}, definitions={"depth": "U * t"})
    y = pfail.response(
        problem.given("depth", equals=2, std=1).over_life(time="t", at=10), "depth", seed=1
    )
    assert_holds(y.mean, 10)
    assert "end of the life" in y.explanation[0]


def test_a_rough_costly_model_has_wide_and_true_errors():
    model = BlackBox(lambda a, b, c: max(a, b, c))
    y = pfail.response(standard(model, "a b c"), "limit_state", indices=True, max_calls=80, seed=1)
    assert_holds(y.mean, 1.5 / math.pi**0.5)
    assert y.n_calls <= 80 and y.mean.std_error < 0.1


def test_a_mean_that_does_not_exist():
    with pytest.warns(pfail.ReliabilityWarning, match="may not exist"):
        pfail.response(standard("1"), "1 / U", seed=1)


@pytest.mark.parametrize(
    ("name", "error", "told"),
    [
        ("sqrt(U)", pfail.ModelError, "is nan at U = -"),
        ("V", pfail.ProblemError, "V"),
        ("2", pfail.ProblemError, "does not vary"),
        ("c", pfail.ProblemError, r"max\(c\)"),
    ],
)
def test_bad_input(name, error, told):
    with pytest.raises(error, match=told):
        pfail.response(Problem({"U": U, "c": pfail.Array(U, 2)}, "1"), name, indices=True, seed=1)


def test_the_command(tmp_path, capsys):
    words = [
        "response",
        str(example_path("cantilever")),
        "stress",
        "--indices",
        "--quantile",
        "0.9999",
    ]
    assert cli.main([*words, "--json", "--seed", "1", "--report", str(tmp_path / "r.html")]) == 0
    last = json.loads(capsys.readouterr().out)["quantiles"][-1]
    expected = stats.norm(27_000, np.hypot(1500, 2400)).ppf(0.9999)
    assert abs(last["value"] - expected) < 4 * last["std_error"]
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 2


@pytest.mark.parametrize("method", ["estimate", "monte_carlo", "importance"])
def test_a_fragility_curve(method, tmp_path):
    problem = Problem({"S": LOADS["Q"], "R": Normal(mean=100, std=10)}, "R - S")
    (tmp_path / "loads.csv").write_text("S\n75\n90\n110\n")
    done = pfail.study(problem, tmp_path / "loads.csv", method=method, target_cov=0.02, seed=1)
    for score, result in zip([-2.5, -1, 1], done.results, strict=True):
        assert_near(result, stats.norm.cdf(score))


def test_a_correlated_variable_cannot_be_fixed():
    with pytest.raises(pfail.ProblemError, match="depends on another"):
        standard("a - b", "a b", correlation={("a", "b"): 0.5}).replace({"a": 1})
