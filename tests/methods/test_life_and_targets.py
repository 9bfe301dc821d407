"""A life, observations and targets together. The references are by closed form or quadrature."""

import csv
import io
import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import Gumbel, LogNormal, Normal, Problem, ProblemError, ReliabilityWarning, cli
from support import assert_near, example, standard

MEMBER = Problem(
    {"R": LogNormal(mean=10, cov=0.1), "Q": Gumbel(mean=4, cov=0.15)},
    "R * (1 - 0.004 * t) - Q",
    constants={"t": 0, "P": 8},
)
LIFE = {"time": "t", "at": [30], "renew": {"Q": 1}}
BRIDGE = MEMBER.over_life(**LIFE)
PLATE = Problem(
    {
        "t0": Normal(mean=12, std=0.3),
        "rate": LogNormal(mean=0.06, cov=0.5),
        "Q": Gumbel(mean=6, cov=0.1),
    },
    "th - Q",
    definitions={"th": "t0 - rate * year"},
    constants={"year": 20, "inspected": 20, "reading": 10.6},
    target_beta=3.8,
)
MEASURED = PLATE.given("th", equals=10.6, std=0.2)
FILE = """
limit_state = "R * (1 - 0.004 * t) - Q"
target_beta = {target}
[variables]
R = {{ dist = "lognormal", mean = 10, cov = 0.1 }}
Q = {{ dist = "gumbel", mean = 4, cov = 0.15 }}
[constants]
t = 0
[lifetime]
time = "t"
at = [10, 30]
renew = {{ Q = 1 }}
{more}
"""


def saved(tmp_path, target=3.3, more=""):
    (tmp_path / "b.toml").write_text(FILE.format(target=target, more=more), "utf-8")
    return str(tmp_path / "b.toml")


def with_target(problem, target, **changes):
    arguments = {key: getattr(problem, key) for key in ("constants", "definitions", "system")}
    return Problem(
        problem.variables, problem.limit_state, **{**arguments, **changes}, target_beta=target
    )


@pytest.mark.parametrize(
    ("proof", "expected"), [(None, 1.1099e-3), (8, 8.104e-4), (9, 3.2016e-4), (10, 7.554e-5)]
)
def test_a_life_after_a_proof_load(proof, expected):
    problem = BRIDGE.given(f"R > {proof}") if proof else BRIDGE
    result = pfail.estimate(pickle.loads(pickle.dumps(problem)), seed=1)
    assert_near(result, expected, 1e-4)
    assert result.cov <= 0.01 and result.warnings == ()
    assert pfail.sorm(problem).pf == pytest.approx(expected, rel=0.05)


def test_the_proof_load_that_gives_a_beta():
    problem = with_target(MEMBER, 3.3).given("R > P").over_life(**LIFE)
    found = pfail.solve(problem, parameter="P", between=(8, 10), seed=1)
    assert abs(found.value - 8.6369) <= 4 * found.std_error < 0.1
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("estimate", {}),
        ("importance", {"target_cov": 0.02}),
        ("conditional", {"n": 400_000}),
        ("monte_carlo", {"n": 10**7}),
        ("stratified", {"n": 3 * 10**6}),
        ("subset", {"n": 3000}),
        ("sorm", {}),
    ],
)
def test_an_annual_target_is_judged_by_the_worst_year(method, options):
    problem = with_target(MEMBER, 3.5).over_life(**LIFE, target_period=1)
    result = getattr(pfail, method)(problem, **options, **({} if method == "sorm" else {"seed": 1}))
    last = result._periods[-1]
    assert (last.start, last.end) == (29, 30)
    assert abs(last.pf - 8.724e-5) <= (4 * last.std_error if method != "sorm" else 4e-6)
    # The whole life has a beta of 3.06, and the worst year one of 3.753.
    assert result.verdict == "met" and result.worst_period.end > 24
    assert "each period of length 1" in str(result) and "worst_period" in result.to_dict()
    assert pfail.Result.from_json(result.to_json()).verdict == "met"
    if method == "estimate":
        assert result.worst_period.cov <= 0.01


def test_the_worst_year_is_found_between_the_reported_times():
    """A propped span carries more in year 7."""
    load = {"Q": Normal(mean=0, std=1)}
    problem = Problem(load, "5 - 2 * (t == 7) - Q", constants={"t": 0}, target_beta=3.5)
    result = pfail.estimate(
        problem.over_life(time="t", at=[20], renew={"Q": 1}, target_period=1), seed=1
    )
    assert (result.worst_period.end, result.verdict) == (7, "not met")
    assert_near(result.worst_period, stats.norm.sf(3), 1e-5)


def test_periods_that_do_not_fill_the_life_end_with_it():
    problem = standard("4 - 0.2 * t - U", constants={"t": 0.0})
    result = pfail.estimate(problem.over_life(time="t", at=5, target_period=2), seed=1)
    assert [(p.start, p.end) for p in result._periods] == [(0, 2), (2, 4), (3, 5)]
    before = stats.norm.sf(3.4)
    assert_near(result.worst_period, (stats.norm.sf(3) - before) / (1 - before))


def test_hazards_have_errors():
    nozzle = example("vessel_nozzle")
    curve = pfail.lifetime(nozzle, time="year", at=[23, 24, 25], method="estimate", seed=1)
    # The reference integrates the critical opening out, on plain points of the other variables.
    x, k, chances = nozzle.sample(2 * 10**6, seed=2), 0.63, []
    rate = k * x["C"] * (2.14 * x["stress_range"] * math.sqrt(math.pi)) ** 3.26 * 252 * x["a0"] ** k
    strain = 2.14 * x["membrane"] / x["yield_stress"]
    curve_factor = np.where(strain <= 0.5, strain**2, strain - 0.25)
    for year in (23, 24, 25):
        depth = x["a0"] / np.maximum(1 - rate * year, 1e-12) ** (1 / k)
        opening = 2 * math.pi * depth * x["yield_stress"] / 205800 * curve_factor
        chances.append(stats.weibull_min.cdf(opening, 3, 0.02, 0.09))
    steps = np.diff(chances, axis=0) / (1 - np.mean(chances[:2], axis=1, keepdims=True))
    errors = np.hypot(curve.hazard_error[1:], stats.sem(steps, axis=1))
    assert (abs(curve.hazard[1:] - steps.mean(axis=1)) <= 4 * errors).all()
    assert (curve.hazard_error[1:] < 0.2 * curve.hazard[1:]).all()
    assert json.loads(curve.to_json())["hazard_error"] == curve.hazard_error.tolist()


def test_a_verdict_on_a_hazard_waits_for_its_error():
    problem = with_target(MEMBER, 3.753).over_life(**LIFE, target_period=1)
    assert pfail.monte_carlo(problem, n=10**6, seed=1).verdict == "undecided"


def test_calendar_years():
    problem = Problem({"Q": pfail.Uniform(low=0, high=1)}, "Q - 4e-6")
    with pytest.warns(ReliabilityWarning, match="start=2000"):
        pfail.form(problem.over_life(at=[2001, 2010], renew={"Q": 1}))
    curve = pfail.lifetime(
        problem, at=[2001, 2010], renew={"Q": 1}, start=2000, method="estimate", seed=1
    )
    assert (abs(curve.pf - [4e-6, 4e-5]) <= 4 * curve.std_error).all() and curve.warnings == ()
    assert (abs(curve.hazard - 4e-6) <= 4 * curve.hazard_error).all()


def test_the_derivatives_of_a_life():
    variables = {
        "R": LogNormal(mean=100, std=10),
        "G": Normal(mean=20, std=2),
        "Q": Gumbel(mean=22, std=3),
    }
    problem = Problem(variables, "R * (1 - 0.003 * t) - G - Q", constants={"t": 0})
    problem = problem.over_life(time="t", at=[50], renew={"Q": 1})
    result = pfail.estimate(problem, sensitivity=True, seed=1)
    assert_near(result, 1.27e-5, 1e-4)
    expected = {"R": (-4.580e-6, 1.003e-5), "G": (5.391e-6, 4.551e-6), "Q": (5.391e-6, 4.073e-5)}
    for name, (d_mean, d_std) in expected.items():
        found = result.sensitivity[name]
        assert abs(found.d_mean - d_mean) <= 4 * found.d_mean_error < 0.2 * abs(d_mean)
        assert abs(found.d_std - d_std) <= 4 * found.d_std_error < 0.3 * d_std
    characteristic = {"R": 0.05, "Q": {"value": 29.8}}
    sampled = pfail.partial_factors(problem, result, characteristic=characteristic)
    linear = pfail.partial_factors(problem, pfail.form(problem), characteristic=characteristic)
    for name in characteristic:
        assert sampled[name].factor == pytest.approx(linear[name].factor, rel=0.06)
    with pytest.warns(ReliabilityWarning, match="29.78.*50 draws is 38.9"):
        pfail.partial_factors(problem, result, characteristic={"Q": 0.98})


def test_an_observation_keeps_its_date():
    problem = MEASURED.over_life(time="year", at=[60])
    done = pfail.study(problem, {"year": [20, 40, 60]}, method="estimate", seed=1)
    assert [r.beta for r in done.results] == pytest.approx([4.013, 3.215, 2.035], abs=0.015)
    assert [r.verdict for r in done.results] == ["met", "not met", "not met"]
    assert "held at year = 20" in done.results[2].explanation[0]
    found = pfail.solve(problem, parameter="year", between=(20, 60), target_beta=3.215, seed=1)
    assert found.value == pytest.approx(40, abs=0.3)


def test_without_a_life_a_column_that_moves_an_observation_is_warned_of():
    with pytest.warns(ReliabilityWarning, match="at={'year': 20}"):
        done = pfail.study(MEASURED, {"year": [40]}, method="form")
    assert done.results[0].verdict == "undecided"
    with pytest.warns(ReliabilityWarning, match="at={'year': 20}"):
        pfail.solve(MEASURED, parameter="year", between=(20, 60), target_beta=3.99, seed=1)
    dated = PLATE.given("th", equals=10.6, std=0.2, at={"year": 20})
    assert pfail.study(dated, {"year": [40]}, method="form").status == ("ok",)


def test_a_date_may_be_a_column_and_a_measurement_may_be_empty(tmp_path):
    problem = PLATE.given("th", equals="reading", std=0.2, at={"year": "inspected"})
    (tmp_path / "c.csv").write_text("case,inspected,reading\nA,20,10.6\nB,,\nC,,10.6\n")
    done = pfail.study(
        problem.over_life(time="year", at=40), tmp_path / "c.csv", method="estimate", seed=1
    )
    assert done.results[0].beta == pytest.approx(3.215, abs=0.015)
    assert done.results[1].pf == pfail.estimate(PLATE.over_life(time="year", at=40), seed=1).pf
    assert "No value was given for 'reading'" in done.results[1].explanation[0]
    assert "empty cell for a measurement" in done.notes[-1]
    assert done.status[:2] == ("ok", "ok") and "'inspected' has no value" in done.status[2]


def test_each_mode_has_its_own_verdict():
    modes, targets = (
        {"bearing": "a - A", "settlement": "1.7 - B"},
        {"bearing": 3.8, "settlement": 1.5},
    )
    problem = standard(modes, "A B", system="series", constants={"a": 3.7}, target_beta=targets)
    result = pfail.estimate(problem, seed=1)
    assert [mode.verdict for mode in result.modes.values()] == ["not met", "met"]
    assert result.verdict == "not met" and result.modes["bearing"].cov <= 0.01
    assert "for the mode 'bearing' is not met" in str(result)
    assert pfail.Result.from_json(result.to_json()) == result
    table = pfail.study(problem, {"a": [3.7, 4.0]}, method="subset", seed=1).to_frame()
    assert list(table.columns[-3:]) == ["unseen_probability", "beta_bearing", "beta_settlement"]
    assert table["beta_bearing"].tolist() == pytest.approx([3.7, 4.0], abs=0.08)
    assert table["verdict"].tolist() == ["not met", "met"]
    found = pfail.solve(problem, parameter="a", between=(3, 5), seed=1)
    assert abs(found.value - 3.8) <= 4 * found.std_error and "'bearing'" in repr(found)


@pytest.mark.parametrize(
    ("targets", "message"),
    [({"baering": 3}, "did you mean 'bearing'"), ({}, "empty"), ({"system": 0}, "3.8")],
)
def test_bad_targets(targets, message):
    with pytest.raises(ProblemError, match=message):
        standard({"bearing": "3 - U"}, target_beta=targets)


def test_a_checkpointed_study_knows_its_life(tmp_path):
    options = {"method": "form", "checkpoint": tmp_path / "work.db"}
    for problem in (MEMBER, BRIDGE, MEMBER.over_life(time="t", at=30)):
        assert pfail.study(problem, [{}], **options).results[0].pf == pfail.form(problem).pf


def test_load_takes_the_life_only_if_asked(tmp_path):
    path = saved(tmp_path)
    assert_near(pfail.estimate(pfail.load(path, lifetime=True), seed=1), 1.1099e-3)
    plain = pickle.loads(pickle.dumps(pfail.load(path)))
    with pytest.warns(ReliabilityWarning, match="lifetime=True"):
        result = pfail.form(plain.replace({"R.mean": 10}))
    assert (result.pf, result.verdict) == (pfail.form(MEMBER).pf, "undecided")
    assert pfail.lifetime(plain, **LIFE, method="form").warnings == ()


def test_every_command_uses_the_life(tmp_path, capsys):
    path = saved(tmp_path, 3.5, 'target_period = "2/2"\n[partial_factors]\nR = 0.05')
    assert cli.main(["run", path, "--seed", "1", "--json"]) == 0
    run = json.loads(capsys.readouterr().out)
    assert (run["verdict"], run["worst_period"]["end"]) == ("met", 30)
    assert run["partial_factors"]["R"]["use"] == "divides"
    (tmp_path / "c.csv").write_text("t,R.mean\n30,10\n30,8\n")
    assert cli.main(["study", path, str(tmp_path / "c.csv"), "--seed", "1"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert float(rows[0]["pf"]) == pytest.approx(1.1099e-3, rel=0.04)
    assert float(rows[0]["worst_period_beta"]) == pytest.approx(3.753, abs=0.012)
    assert [row["verdict"] for row in rows] == ["met", "not met"]
    assert "each period of length 1" in rows[0]["verdict_note"]


def test_the_report_tells_the_life_in_words(tmp_path):
    problem = MEASURED.over_life(
        time="year", at=[30, 40], renew={"Q": 1}, start=20, target_period=1
    )
    pfail.report(problem, pfail.estimate(problem, target_cov=0.05, seed=1), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    for words in (
        "from year = 20 to 40",
        "is drawn afresh for each period of 1 in year",
        "Before and after the observations",
        "it is the annual beta",
        "failure probability by year = 40",
        "std 0.2, at year = 20",
    ):
        assert words in page
    assert "renew={" not in page.partition("This repeats it")[0]
    with pytest.raises(ProblemError, match="for one instant"):
        pfail.report(problem, pfail.form(MEASURED), tmp_path / "r.html")


def test_several_loads_with_periods_of_their_own():
    """Periods of 2 and 3 are not nested. Crude sampling is the reference."""
    loads = {name: Gumbel(mean=1, std=0.3) for name in "ABC"}
    modes = {"one": "R - A - B", "two": "R * (1 - 0.01 * t) - B - C"}
    problem = Problem(
        {"R": Normal(mean=5.4, std=0.5), **loads}, modes, system="parallel", constants={"t": 0}
    )
    life = {"time": "t", "at": [2.5, 12], "renew": {"A": 2, "B": 3, "C": "1/2"}}
    crude = pfail.lifetime(problem, **life, n=4 * 10**6, seed=2)
    found = pfail.lifetime(problem, **life, method="importance", target_cov=0.02, seed=1)
    assert (abs(found.pf - crude.pf) <= 4 * np.hypot(found.std_error, crude.std_error)).all()
    for name, mode in found.result.modes.items():
        other = crude.result.modes[name]
        assert abs(mode.pf - other.pf) <= 4 * math.hypot(mode.std_error, other.std_error)


@pytest.mark.parametrize(("year", "beta"), [(20, 4.013), (40, 3.215), (60, 2.035)])
@pytest.mark.parametrize(("method", "error"), [(pfail.form, 0.15), (pfail.sorm, 0.08)])
def test_the_design_point_is_that_of_the_updated_variables(method, error, year, beta):
    """The surface is curved, hence the errors. The design point before updating gives betas up to 15."""
    result = method(MEASURED.over_life(time="year", at=year))
    assert result.beta == pytest.approx(beta, abs=error) and result.warnings == ()
