import json
import re
import warnings

import pytest

import pfail
from pfail import Gumbel, LogNormal, Normal, Problem, ProblemError, cli

# Caprani and Khan (2023), after Sorensen.
SORENSEN = Problem(
    {
        "R": LogNormal(mean=1, std=0.15),
        "G": Normal(mean=1, std=0.1),
        "Q1": Gumbel(mean=1, std=0.2),
        "Q2": Gumbel(mean=0.77, std=0.4),
    },
    "3.0431 * R - 0.4 * G - 0.6 * Q1 - 0.3 * Q2",
)
LINEAR = Problem({"R": Normal(mean=10, std=0.8), "S": Normal(mean=7, std=0.6)}, "R - S")


def test_the_published_factors_and_the_warning_that_form_is_unsafe():
    result = pfail.form(SORENSEN)
    with pytest.warns(
        pfail.ReliabilityWarning, match=r"FORM gives beta 4\.3 and sampling 4\.1[5-7]"
    ):
        rows = pfail.partial_factors(
            SORENSEN, result, characteristic={"R": 0.05, "G": 0.5, "Q1": 0.98, "Q2": 0.98}
        )
    assert result.beta == pytest.approx(4.300, abs=1e-3)
    assert [row.design for row in rows.values()] == pytest.approx(
        [0.6553, 1.0371, 1.6236, 2.017], rel=1e-3
    )
    assert (rows["R"].factor, rows["Q1"].factor) == pytest.approx((1.181, 1.069), abs=1e-3)
    assert pfail.estimate(SORENSEN, seed=1).beta == pytest.approx(4.16, abs=0.015)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_linear_margin_gives_the_textbook_values_without_a_warning(sampled):
    result = (
        pfail.estimate(LINEAR, sensitivity=True, target_cov=0.003, seed=1)
        if sampled
        else pfail.form(LINEAR)
    )
    with warnings.catch_warnings(action="error"):
        rows = pfail.partial_factors(LINEAR, result, characteristic={"R": 0.05, "S": 0.5})
    design = 10 - 3 * 0.8 * 0.8
    assert rows["R"] == pytest.approx((design, 8.68412, 8.68412 / design), rel=0.003)
    assert rows["S"] == pytest.approx((design, 7, design / 7), rel=0.003)


def test_refusals():
    with pytest.raises(ProblemError, match="sensitivity=True"):
        pfail.partial_factors(LINEAR, pfail.monte_carlo(LINEAR, n=100), characteristic={"R": 0.05})
    with pytest.raises(ProblemError, match="probability for 'R'"):
        pfail.partial_factors(LINEAR, pfail.form(LINEAR), characteristic={"R": 5})


@pytest.mark.parametrize("rho", [-0.5, 0.5, 0.9])
@pytest.mark.parametrize(
    "method", [pfail.form, lambda p: pfail.estimate(p, sensitivity=True, seed=1)]
)
def test_correlated_design_values_lie_on_the_limit_state(rho, method):
    variables = {"R": Normal(mean=10, std=1), "S": Normal(mean=7, std=1.5)}
    problem = Problem(variables, "R - S", correlation={("R", "S"): rho})
    rows = pfail.partial_factors(problem, method(problem), characteristic={"R": 0.5, "S": 0.5})
    design = 10 - 3 * (1 - 1.5 * rho) / (3.25 - 3 * rho)
    assert (rows["R"].factor, rows["S"].factor) == pytest.approx(
        (10 / design, design / 7), rel=0.01
    )


def factors(problem, characteristic):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = pfail.partial_factors(problem, pfail.form(problem), characteristic=characteristic)
    return rows, " ".join(str(warning.message) for warning in caught)


YEARLY = Gumbel(fractile=(0.98, 12), cov=0.25)


@pytest.mark.parametrize("load", [YEARLY.maximum(50), YEARLY.maximum(50).truncated(0)])
def test_a_fractile_of_a_maximum_is_warned_of_with_both_values(load):
    problem = Problem({"R": LogNormal(mean=30, cov=0.1), "q": load}, "R - q")
    taken, warning = factors(problem, {"q": 0.98})
    assert "taken as 17.55" in warning
    assert "{'q': {'value': 12}}" in warning
    meant, warning = factors(problem, {"q": {"value": 12}})
    assert "characteristic" not in warning
    assert meant["q"].factor == pytest.approx(meant["q"].design / 12)
    assert meant["q"].factor / taken["q"].factor == pytest.approx(1.4627, abs=1e-3)


def test_a_negative_load_that_is_a_minimum_is_warned_of_too():
    suction = pfail.GumbelMin(fractile=(0.02, -12), std=1.8).minimum(50)
    problem = Problem({"R": LogNormal(mean=30, cov=0.1), "q": suction}, "R + q")
    assert "which is -12 " in factors(problem, {"q": 0.02})[1]


@pytest.mark.parametrize("r", [1, -1])
@pytest.mark.parametrize("w", [1, -1])
def test_factors_do_not_depend_on_the_sign_convention(r, w):
    variables = {"R": Normal(mean=10 * r, std=0.8), "W": Normal(mean=7 * w, std=0.6)}
    problem = Problem(variables, f"({r}) * R - ({w}) * W")
    rows, warning = factors(problem, {"R": 0.5 - 0.45 * r, "W": 0.5})
    assert (rows["R"].factor, rows["W"].factor) == pytest.approx((8.68412 / 8.08, 8.08 / 7), 1e-4)
    assert (rows["R"].use, rows["W"].use, warning) == ("divides", "multiplies", "")


def test_an_uplift_against_a_lognormal_resistance():
    problem = Problem({"R": LogNormal(mean=250, cov=0.1), "W": Normal(mean=-100, std=30)}, "R + W")
    assert factors(problem, {"W": 0.05})[0]["W"].factor == pytest.approx(1.337, abs=1e-3)


def test_values_of_unlike_sign_have_no_factor():
    problem = Problem({"R": Normal(mean=3, std=0.1), "e": Normal(mean=0, std=1)}, "R - e")
    assert "not of one sign" in factors(problem, {"e": 0.5})[1]


@pytest.mark.parametrize("given", [{}, {"valu": 1}, {"value": "a"}, {"value": float("nan")}])
def test_a_bad_characteristic_value_is_refused(given):
    with pytest.raises(ProblemError, match="characteristic value of 'R'"):
        factors(LINEAR, {"R": given})


def test_the_table_says_that_a_stabilising_weight_is_divided(tmp_path, capsys):
    (tmp_path / "p.toml").write_text(
        """limit_state = "G - W"
        [variables]
        G = { dist = "normal", mean = 10, std = 0.8 }
        W = { dist = "normal", mean = 7, std = 0.6 }
        [partial_factors]
        G = 0.5
        W = { value = 8 }"""
    )
    words = ["run", str(tmp_path / "p.toml"), "--method", "form"]
    assert cli.main([*words, "--report", str(tmp_path / "r.html")]) == 0
    assert re.search(r"G .* 1.2376 +divides\n *W .* 1.01 +multiplies", capsys.readouterr().out)
    assert ">divides<" in (tmp_path / "r.html").read_text("utf-8")
    assert cli.main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["partial_factors"]["G"]["use"] == "divides"
