import math

import pytest
from scipy import stats

import generated
import listed
from pfail import BlackBox, ModelError, line_sampling
from support import assert_near, standard

sf = stats.norm.sf
LISTED = {**listed.problems("public"), **listed.problems("hard")}


def assert_sound(result, exact, rounding=1e-4):
    assert (result.converged, result.warnings) == (True, ())
    assert_near(result, exact, rounding)


def test_a_plane_needs_few_lines_in_any_number_of_variables():
    for size in (1, 3, 200):
        names = [f"x{k}" for k in range(size)]
        problem = standard(f"{5 * math.sqrt(size)} - ({' + '.join(names)})", " ".join(names))
        result = line_sampling(problem, n=128, seed=1)
        assert_sound(result, sf(5))
        assert result.cov < 1e-6


@pytest.mark.parametrize(
    ("margin", "exact"),
    [
        ("abs(a - 3.5) - 0.4", sf(3.1) - sf(3.9)),
        ("min(abs(a - 3) - 0.02, 4 - a)", sf(2.98) - sf(3.02) + sf(4)),
        ("min(3 - a, 0.01 + 0*b) + 9 * (abs(a - 3.3) < 0.1)", sf(3) - sf(3.2) + sf(3.4)),
        ("3.5 - abs(a)", 2 * sf(3.5)),
        ("max(2.5 - a, 2.5 - b)", sf(2.5) ** 2),
        ("min(3.5 - a, 3.7 - b)", 1 - (1 - sf(3.5)) * (1 - sf(3.7))),
        ("a - 1 + 0*b", sf(-1)),
    ],
)
def test_several_crossings_and_several_directions(margin, exact):
    assert_sound(line_sampling(standard(margin, "a b"), seed=1), exact)


@pytest.mark.parametrize(
    "name",
    [
        "rp28",
        "rp31",
        "rp77",
        "four_branch",
        "chain_min_inside_16",
        "lock_in_band_6",
        "step_series_15",
    ],
)
def test_listed_problems(name):
    problem, exact = LISTED[name]
    assert_sound(line_sampling(problem, seed=1), exact, 2e-3)


def test_a_region_that_lines_cannot_find_is_warned_of():
    _, problem, exact = generated.generate(8)
    result = line_sampling(problem, n=2000, seed=8)
    assert result.pf < 0.9 * exact
    assert not result.converged
    assert "too thin for lines" in result.warnings[0]


def test_a_black_box_gets_few_calls_and_all_are_counted():
    calls = []

    def margin(a, b):
        calls.append(a)
        return 3 - a + 0.1 * b * b

    result = line_sampling(standard(BlackBox(margin), "a b"), n=100, seed=1)
    assert_sound(result, stats.norm.expect(lambda b: sf(3 + 0.1 * b * b)))
    assert result.n_calls == len(calls) < 300 + 100 * 9


def test_an_error_of_the_model_stops_the_run():
    def margin(a):
        if a > 5.5:
            raise RuntimeError("no convergence")
        return 3 - a

    with pytest.raises(ModelError, match="no convergence"):
        line_sampling(standard(BlackBox(margin), "a"), n=50, seed=1)
