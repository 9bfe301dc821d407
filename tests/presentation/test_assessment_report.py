"""What an engineer reads in the assessment of an existing structure with an annual target."""

import html
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import Normal, Problem, ReliabilityWarning

# The beta of the year that ends at t is 5 + plate - 0.1 t, so 3.45 is first missed in year 16.
MEMBER = Problem(
    {"Q": Normal(mean=0, std=1)},
    "5 + plate - 0.1 * t - Q",
    constants={"t": 0, "plate": 0},
    target_beta=3.45,
).over_life(time="t", at=[20], renew={"Q": 1}, target_period=1)


def reported(outcome, folder, problem=MEMBER):
    pfail.report(problem, outcome, path := folder / "report.html")
    body = path.read_text("utf-8").partition("</style>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def test_every_year_is_given_and_the_first_that_misses_is_named(tmp_path):
    result = pfail.estimate(MEMBER, seed=1)
    assert [period.end for period in result.periods] == [*range(1, 21)]
    for period in result.periods[10:]:
        assert abs(period.pf - stats.norm.sf(5 - 0.1 * period.end)) <= 4 * period.std_error
    assert "It is first missed in the period from 15 to 16." in str(result)
    year = result.periods[15]
    assert f"15 16 {year.pf:.4e} {year.beta:.4f}" in reported(result, tmp_path)


def test_a_rough_run_gives_a_span_for_the_first_year_that_misses():
    told = " ".join(str(pfail.monte_carlo(MEMBER, n=30_000, seed=1)).split())
    early, late = map(int, re.search(r"periods between (\d+) and (\d+)", told).groups())
    assert early <= 15 and 16 <= late <= 20


def test_a_study_is_reported_by_the_beta_that_is_judged(tmp_path):
    done = pfail.study(MEMBER, {"plate": [0, 1]}, method="estimate", seed=1)
    text, worst = reported(done, tmp_path), done.results[0].worst_period
    assert "met in 1, not met in 1" in text
    assert "target holds" not in text and "The target applies in each period" in text
    assert f"in one period is {worst.pf:.4e} (beta {worst.beta:.3f}), in case 1" in text
    curve, target = done.plot().lines
    assert curve.get_ydata()[0] == worst.pf
    assert target.get_ydata()[0] == pytest.approx(stats.norm.sf(3.45))


def test_the_report_of_a_repair_shows_why_a_cheaper_one_will_not_do(tmp_path):
    best = pfail.optimize(MEMBER, cost="100 * plate", design={"plate": [0, 0.4, 0.8]}, seed=1)
    text = reported(best, tmp_path)
    assert "plate may be 0, 0.4, 0.8" in text
    assert re.search(r"beta, system \(target 3.45\).* 0.4 40 3.[34]\d 0.8 80 3.[78]\d", text)


def test_a_solved_value_is_not_told_to_take_more_points(tmp_path):
    with pytest.warns(ReliabilityWarning, match="to be expected where a load is renewed"):
        last = pfail.solve(MEMBER, parameter="t", between=(5, 20), seed=1)
    assert last.value == pytest.approx(15, abs=1e-3)
    found = pfail.solve(MEMBER, parameter="plate", between=(0, 1), seed=1)
    assert found.result.verdict == "undecided"
    text = reported(found, tmp_path)
    assert "solved for to lie just on the target" in text and "may settle it" not in text


PROVED = Problem(
    {"R": Normal(mean=5, std=1), "Q": Normal(mean=0, std=1)},
    "R + plate - 0.01 * t - Q",
    constants={"t": 0, "plate": 0},
    target_beta=3.6,
).over_life(time="t", at=[3], renew={"Q": 1})


@pytest.mark.parametrize(
    "run",
    [
        lambda problem: pfail.study(problem, {"plate": [0, 1]}, method="estimate", seed=1),
        lambda problem: pfail.solve(problem, parameter="plate", between=(-1, 3), seed=1),
    ],
)
def test_a_repair_that_would_rewrite_a_survived_load_warns_in_a_life_too(run):
    with pytest.warns(ReliabilityWarning, match=r"give it at=\{'plate': 0\}"):
        run(PROVED.given("R + plate > 3", at={"t": 0}))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(PROVED.given("R + plate > 3", at={"t": 0, "plate": 0}))


def test_the_figures_of_a_conditioned_run_say_what_they_are():
    problem = Problem(dict.fromkeys("RS", Normal(mean=0, std=1)), "5 + R - S")
    result = pfail.estimate(problem.given("R * S < 0"), seed=1)
    figures = re.search(r"accepted, (\S+), divided by .* accepted, (\S+)\. ", result.explanation[0])
    joint, accepted = map(float, figures.groups())
    assert np.isclose(accepted, 0.5, rtol=0.02) and np.isclose(joint / accepted, result.pf, 0.01)
