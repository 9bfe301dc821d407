import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats
from test_against_reference import system_text

import pfail
from pfail import BlackBox, LogNormal, Normal, conditional
from reference import formulas
from strategies import MODES, systems, trees
from support import EXAMPLES, U, assert_near, example, standard


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples(name):
    assert_near(conditional(example(name), n=200_000, seed=1), EXAMPLES[name], 3e-4)


def test_it_is_the_mean_of_the_capacitys_distribution_function():
    problem = example("exit_cone")
    points = problem.sample(1000, seed=1)
    stress = points["strength"] - problem.evaluate(points)
    result = conditional(problem, n=1000, seed=1)
    assert result.settings["on"] == "strength"
    assert result.pf == pytest.approx(stats.norm(75, 7.5).cdf(stress).mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        ("9 - U", stats.norm.sf(9)),
        ("U + 9", stats.norm.sf(9)),
        ("U - 100", 1),
        ("512 - U^3", stats.norm.sf(8)),
        ("tanh(U / 4) + 0.5", stats.norm.cdf(-4 * np.arctanh(0.5))),
        ("min(3 - U, 4 + U)", stats.norm.sf(3) + stats.norm.sf(4)),
        ("max(7 - U, U - 7.001)", stats.norm.sf(7) - stats.norm.sf(7.001)),
    ],
)
def test_one_variable_is_exact(formula, exact):
    assert conditional(standard(formula), n=100, seed=1).pf == pytest.approx(exact, rel=1e-9)


def test_the_slope_may_change_sign():
    assert_near(conditional(standard("3 - a * b", "a b"), on="a", n=10**5, seed=1), 0.009819299)
    assert_near(
        conditional(standard("3 - a^3 * b^3 / 9", "a b"), on="a", n=10**5, seed=1), 0.009819299
    )


def test_ties_of_a_discrete_variable_fail():
    problem = pfail.Problem({"K": stats.binom(10, 0.3)}, "0.1 * (6 - K)")
    assert conditional(problem, n=10, seed=1).pf == pytest.approx(
        stats.binom(10, 0.3).sf(5), rel=1e-9
    )


def on_a_grid(failed):
    """P[failure] over x by the midpoint rule, which is off by half a cell at each threshold."""
    return failed(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)).mean()


def test_any_formula_is_right_or_refused():
    outcomes = []

    @settings(max_examples=300)
    @given(trees)
    def check(tree):
        problem = standard(formulas.text(tree), "x y z")
        try:
            result = conditional(problem, on="x", n=1, seed=1, on_nan="fail")
        except pfail.ProblemError:
            return
        others = problem.sample(1, seed=1)
        expected = on_a_grid(lambda x: ~(problem.evaluate({**others, "x": x}) > 0))
        assert result.pf == pytest.approx(expected, abs=1e-4)
        outcomes.append(expected)

    check()
    # Refusing them all would pass too, and so would formulas that never or always fail.
    assert sum(0.001 < pf < 0.999 for pf in outcomes) >= 20


@given(systems)
def test_any_system(system):
    modes = dict(zip(MODES, ["1 - x + y", "x + 0.3", "exp(x) * y - z", "1 - x + y"], strict=True))
    problem = standard(modes, "x y z", system=system_text(system))
    others = problem.sample(1, seed=3)

    def failed(x):
        margins = problem.evaluate({**others, "x": x})
        return formulas.failed(system, {name: g <= 0 for name, g in margins.items()})

    assert conditional(problem, on="x", n=1, seed=3).pf == pytest.approx(
        on_a_grid(failed), abs=2e-4
    )


def test_a_black_box_is_called_n_times():
    calls = []

    def stress(load):
        calls.append(load)
        return 2 * load

    variables = {"load": Normal(mean=1, std=0.2), "R": LogNormal(mean=3, cov=0.1)}
    problem = pfail.Problem(
        variables, "ln(R) - ln(max(s, 0.1))", definitions={"s": BlackBox(stress)}
    )
    result = conditional(problem, n=500, seed=1, sampling="lhs", antithetic=True)
    assert len(calls) == result.n_calls == 500
    with pytest.raises(pfail.ProblemError, match="'load' is an input of a function"):
        conditional(problem, on="load", n=10)
    assert len(calls) == 500


@pytest.mark.parametrize(("name", "on"), [("beam", "E"), ("wavy", "z1")])
def test_what_is_not_monotone_is_refused(name, on):
    with pytest.raises(pfail.ProblemError, match=f"monotone in '{on}'"):
        conditional(example(name), on=on, n=10)


def test_a_mode_that_the_variable_does_not_touch_widens_the_interval():
    result = conditional(
        standard({"a": "4 - U1", "b": "4 - U2"}, "U1 U2", system="series"), n=1000, seed=1
    )
    assert result.ci()[1] > 2 * stats.norm.sf(4)
    assert "too few points" in result.warnings[0]


def test_nan():
    problem = pfail.Problem({"X": Normal(mean=1, std=1), "U": U}, "sqrt(X) - 0.5 + 1e-9 * U")
    with pytest.raises(pfail.ModelError, match="X=-"):
        conditional(problem, on="U", n=1000, seed=1)
    for on_nan, exact in (("fail", 0.2266), ("safe", 0.0680)):
        assert_near(conditional(problem, on="U", n=10**5, seed=1, on_nan=on_nan), exact, 5e-4)
