"""Every period is counted, and every time and mode that is reported is searched and audited."""

import math
import zlib
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pfail
from pfail import BlackBox, Gumbel, LogNormal, Normal, Problem
from pfail.problem.life import Life
from pfail.problem.quantities import Failure
from pfail.search.density import ImportanceDensity
from support import assert_near, standard

lengths = st.builds(Fraction, st.integers(1, 30), st.integers(1, 366))


@settings(max_examples=150)
@given(
    st.lists(lengths, min_size=1, max_size=3), st.lists(lengths, min_size=1, max_size=3), lengths
)
def test_any_period_and_life_give_the_right_draws(periods, shares, unit):
    times = sorted({min(periods) * 40 * share for share in shares})
    renew = {f"Q{k}": period * unit for k, period in enumerate(periods)}
    times = [time * unit for time in times]
    life = Life("t", tuple(map(float, times)), tuple((name, float(d)) for name, d in renew.items()))
    ends = {k * d for d in renew.values() for k in range(1, math.floor(times[-1] / d) + 1)}
    expected = {tuple(math.ceil(t / d) for d in renew.values()) for t in {*ends, *times}}
    steps = life.steps()
    assert {tuple(step.periods.values()) for step in steps} == expected
    assert [step.time for step in steps if step.is_reported] == list(map(float, times))


@pytest.mark.parametrize(("each_year", "years"), [(52, 50), (12, 100), (365, 7), (3, 1000)])
def test_every_period_of_a_long_life_is_drawn(each_year, years):
    problem = Problem({"Q": pfail.Uniform(low=0, high=1)}, "Q - 1e-4", constants={"t": 0})
    options = {"time": "t", "at": [years], "renew": {"Q": 1 / each_year}}
    curve = pfail.lifetime(problem, **options, n=10_000, seed=1)
    assert_near(curve.result, 1 - (1 - 1e-4) ** (each_year * years))


def hanger(A, B, **more):
    """In years 25 and 26 the hanger B carries twice its load, while its neighbour is replaced."""
    variables = {"A": A, "B": LogNormal(mean=B, cov=0.15), "Q": Normal(mean=40, std=2)}
    margin = "min(A, B * where((t >= 25) * (t <= 26), 0.5, 1)) - Q"
    return Problem(variables, margin, constants={"t": 0}, **more)


def by_estimate(problem, at, seed=1):
    curve = pfail.lifetime(problem, time="t", at=at, renew={"Q": 1}, method="estimate", seed=seed)
    assert curve.warnings == ()
    return curve


def test_a_repair_stage_in_mid_life_is_found():
    # Both references are by quadrature.
    assert_near(by_estimate(hanger(LogNormal(mean=80, cov=0.1), 185), [50]).result, 1.18434e-7)
    deck = hanger(Normal(mean=55, std=7), 171, target_beta=4.7)
    for error in np.random.RandomState(3).standard_normal(10).round(3):
        deck = deck.given("A", equals=53.5 + 3 * error, std=3)
    curve = by_estimate(deck, [50])
    assert_near(curve.result, 1.58292e-6)
    assert curve.verdict == "not met"


def test_an_early_time_and_a_rare_mode_beside_a_common_failure():
    variables = {
        "A": LogNormal(mean=66, cov=0.1),
        "c": LogNormal(mean=0.005, cov=0.3),
        "B": LogNormal(mean=170, cov=0.15),
        "Q": Normal(mean=40, std=1),
    }
    modes = {
        "girder": "A * exp(-c * max(t - 40, 0)) - Q",
        "hanger": "B * where((t >= 25) * (t <= 26), 0.5, 1) - Q",
    }
    curve = by_estimate(
        Problem(variables, modes, system="series", constants={"t": 0}), [30, 100], 3
    )
    assert (abs(curve.pf - [5.1836e-6, 0.0978852]) <= 4 * curve.std_error).all()
    assert_near(curve.result.modes["hanger"], 6.47194e-7)
    assert 0 < curve.unseen_probability <= 0.0101 * curve.pf[-1]


def test_the_audit_finds_what_the_search_for_a_mode_has_missed(monkeypatch):
    """The mode's density is aimed at one of its two tails alone, and the system hides the other."""
    problem = standard({"common": "1.5 - A", "rare": "4 - abs(B)"}, "A B", system="series")
    aim = ImportanceDensity._aim_at_others

    def one_tail_only(density, *arguments):
        events, rare = density.space.outcome.events, Failure("rare")
        whole, events[rare] = events[rare], 4.0 - density.space.scores[1]
        aim(density, *arguments)
        events[rare] = whole
        del density._searches[rare]

    monkeypatch.setattr(ImportanceDensity, "_aim_at_others", one_tail_only)
    result = pfail.importance(problem, n=20_000, seed=1)
    assert_near(result.modes["rare"], 2 * stats.norm.sf(4))
    assert result.modes["rare"].cov < 0.1


def test_every_method_gives_one_mode_correlation_for_a_heavy_tail():
    f = pfail.fit([38.2, 44.5, 35.1, 41.0, 47.3, 39.8], "lognormal")
    modes = {"crushing": "400 - 2000 / f - Q", "shear": "100 * f^(1/3) - Q"}
    problem = Problem({"f": f, "Q": Gumbel(mean=100, cov=0.2)}, modes, system="series")
    margins = problem.evaluate(problem.sample(10**5, seed=5))
    plain = np.corrcoef([*margins.values()])[0, 1]
    for method, options in ((pfail.estimate, {}), (pfail.stratified, {"on": "f", "n": 10**5})):
        assert abs(method(problem, seed=1, **options).mode_correlation[0, 1] - plain) < 0.03


def test_a_margin_without_a_variance_has_no_mode_correlation():
    problem = standard({"a": "20 - 1 / A^2", "b": "2 - A"}, "A", system="series")
    result = pfail.monte_carlo(problem, n=10**5, seed=1)
    assert result.mode_correlation is None
    assert "variance of 'a'" in result.explanation[-1]


@pytest.mark.parametrize(
    "margin",
    [
        "sqrt(max(R - S, 0)) - 0.5",
        "max(R - S, 0)^0.3 - 0.25^0.3",
        "sqrt(max(R - S - 0.25, 0))",
        BlackBox(lambda R, S: max(R - S, 0) ** 0.5 - 0.5),
    ],
)
def test_form_steps_back_from_where_the_margin_is_flat(margin):
    problem = Problem({"R": Normal(mean=15, std=2.5), "S": Normal(mean=5, std=0.5)}, margin)
    result = pfail.form(problem)
    assert result.beta == pytest.approx(9.75 / math.hypot(2.5, 0.5), abs=1e-4)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("margin", "target", "printed"),
    [("floor(n) * R / 8 - Q", 3.5, "n = 9 "), ("R - Q * floor(n) / 8", 2.5, "n = 8.99999 ")],
)
def test_solve_ends_on_the_safe_side_of_a_step(margin, target, printed):
    variables = {"R": Normal(mean=10, std=0.8), "Q": Normal(mean=7, std=0.6)}
    problem = Problem(variables, margin, constants={"n": 8})
    found = pfail.solve(problem, parameter="n", between=(5, 12), target_beta=target, method="form")
    assert repr(found).startswith(printed)
    alone = pfail.form(problem.replace({"n": float(printed[4:])}))
    assert pytest.approx(alone.beta, rel=1e-12) == found.result.beta > target
    assert "safe side" in found.warnings[0]


@pytest.mark.parametrize(
    ("crashes", "low", "high"),
    [
        (lambda a, b: zlib.crc32(repr((a, b)).encode()) % 10 == 0, 0.02, 0.2),
        (lambda a, b: b > 2.5, 0.003, 0.015),
    ],
    ids=["at random", "in a region"],
)
def test_a_surrogate_tells_how_likely_a_crash_is(crashes, low, high):
    model = BlackBox(lambda a, b: math.nan if crashes(a, b) else 3 - a + 0.1 * b)
    result = pfail.surrogate(standard(model, "a b"), on_nan="safe", max_calls=100, seed=1)
    told = result.warnings[-1].partition("probability of about ")[2].partition(";")[0]
    assert low < float(told) < high
