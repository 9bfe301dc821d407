import numpy as np
import pytest
from scipy import stats

import pfail
from honesty import faults
from pfail import BlackBox, lifetime
from support import command, example, example_path, standard

YEARS = [1, 5, 10, 15, 20, 25, 30]
VESSEL = np.array([7.424e-4, 8.976e-4, 1.1572e-3, 1.517e-3, 2.010e-3, 2.664e-3, 3.509e-3])
PLANS = [
    {"n": 10**6},
    {"n": 10**6, "sampling": "lhs", "antithetic": True},
    {"method": "conditional", "n": 10**5, "on": "critical_opening", "sampling": "sobol"},
    {"method": "conditional", "n": 10**4, "on": "C"},
    {"method": "importance", "target_cov": 0.02},
    {"method": "estimate"},
    {"method": "stratified", "n": 10**5, "on": "a0", "spacing": "linear", "sampling": "lhs"},
]


def assert_curve(curve, exact):
    assert (abs(curve.pf - exact) <= 4 * curve.std_error + 3e-4 * exact).all(), curve


@pytest.mark.parametrize("plan", PLANS, ids=str)
def test_the_vessel_year_by_year(plan):
    assert_curve(lifetime(example("vessel_nozzle"), time="year", at=YEARS, seed=1, **plan), VESSEL)


def test_the_example_file_prints_the_table():
    curve = pfail.Result.from_json(command("run", example_path("vessel_nozzle"), "--json").stdout)
    assert_curve(curve, VESSEL)
    assert (curve.ci()[1] < 1.1 * VESSEL).all()
    assert command("run", example_path("vessel_nozzle")).stdout == f"{curve}\n"
    assert all(f"{pf:.4e}" in str(curve) for pf in curve.pf)


@pytest.mark.parametrize("method", ["monte_carlo", "conditional", "importance", "stratified"])
def test_what_has_failed_stays_failed(method):
    problem = standard("2.5 - a * cos(pi * t) - 1e-6 * b", "a b", constants={"t": 0})
    curves = [
        lifetime(problem, time="t", at=[2, 3, 3.5], method=method, n=4000, seed=s)
        for s in range(100)
    ]
    for k, exact in enumerate(np.array([1, 2, 2]) * stats.norm.sf(2.5)):
        columns = zip(
            *((c.pf[k], c.std_error[k], np.array(c.ci())[:, k]) for c in curves), strict=True
        )
        assert faults(*columns, exact, 1e-9) == []
    curve = curves[0]
    assert curve.hazard == pytest.approx(
        [curve.pf[0] / 2, (curve.pf[1] - curve.pf[0]) / (1 - curve.pf[0]), 0]
    )
    assert curve.beta == pytest.approx(stats.norm.isf(curve.pf))


def test_what_does_not_depend_on_time_is_computed_once():
    steady, changing = [], []
    definitions = {
        "rate": BlackBox(lambda U: steady.append(U) or 0.1 * U),
        "loss": BlackBox(lambda rate, t: changing.append(t) or rate * t),
    }
    problem = standard("1 - loss", constants={"t": 1}, definitions=definitions)
    curve = lifetime(problem, time="t", at=range(5, 10), n=200, seed=1)
    assert (len(steady), len(changing), curve.n_calls) == (200, 1000, 1000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "yaer"}, "did you mean 'year'"),
        ({"at": [2, 1]}, "must rise"),
        ({"at": []}, "one or more"),
        ({"start": 5}, "starts at 5, after"),
        ({"target_period": "1/0"}, "target_period must be a number"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(pfail.ProblemError, match=message):
        lifetime(example("vessel_nozzle"), **{"time": "year", "at": YEARS, **options})
