import math

import numpy as np
import pytest
from scipy import stats

import listed
import pfail
from pfail import BlackBox, estimate, subset
from pfail.search import finders
from support import EXAMPLES, assert_near, command, example, example_path, standard

PUBLIC = listed.problems("public")
sf = stats.norm.sf


def numbered(formula, size, joint="+", term="x{}"):
    names = [f"x{k}" for k in range(size)]
    return standard(
        formula.format(joint.join(term.format(k) for k in range(size))), " ".join(names)
    )


HARD = {
    "beta 7": (numbered("7 - {}", 1), sf(7)),
    "beta 7 in 30 variables": (numbered("7 * sqrt(30) - ({})", 30), sf(7)),
    "a step": (numbered("where({} > 15, -1, 1)", 10), sf(15 / math.sqrt(10))),
    "outside a sphere": (numbered("50 - ({})", 10, term="x{}^2"), stats.chi2(10).sf(50)),
    "inside a sphere": (numbered("{} - 15", 50, term="x{}^2"), stats.chi2(50).cdf(15)),
    "twenty in series": (numbered("min({})", 20, ",", "5 - x{}"), 20 * sf(5)),
    "five in parallel": (numbered("max({})", 5, ",", "2 - x{}"), sf(2) ** 5),
    "a misleading slope": (
        numbered("min(where(x0 < 4, 9, -1), 5 - ({} - x0) / sqrt(5))", 6),
        sf(4) + sf(5),
    ),
    "a function that is called": (
        standard(lambda a, b: 6 - math.fsum([a, b]), "a b"),
        sf(6 / math.sqrt(2)),
    ),
}
EVERYTHING = {**PUBLIC, **HARD, **{name: (example(name), pf) for name, pf in EXAMPLES.items()}}


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_defaults_reach_one_percent(name):
    problem, exact = EVERYTHING[name]
    result = estimate(problem, seed=1)
    assert_near(result, exact, 3e-4 if name in EXAMPLES else 1e-6)
    assert (result.converged, result.warnings) == (True, ())
    assert result.cov <= 0.01
    assert result.explanation[0].split(",")[0] in str(result)


@pytest.mark.parametrize("method", [estimate, subset])
def test_coverage_over_the_public_problems(method):
    """The benchmark `public` measures it with 20 seeds for each."""
    held = []
    for k, (problem, exact) in enumerate(PUBLIC.values()):
        # Seeds of its own for each problem make the trials independent.
        intervals = (method(problem, seed=20 * k + seed).ci() for seed in range(4))
        held += [low <= exact <= high for low, high in intervals]
    assert np.mean(held) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(held))


@pytest.mark.parametrize(
    ("name", "route"), [("rp55", "monte_carlo"), ("rp28", "bounds"), ("rp107", "importance")]
)
def test_routes(name, route):
    result = estimate(PUBLIC[name][0], seed=1)
    assert result.settings["route"] == route
    assert (result.lower is not None) == (route == "bounds") == ("proven bounds" in str(result))
    assert ("independently, agrees" in result.explanation[-1]) == (route == "importance")


@pytest.mark.parametrize("max_calls", [1, 7, 17, 59, 1000, 5001])
@pytest.mark.parametrize(
    "margin", [lambda a, b: 1 - a, lambda a, b: 5 - a - b, lambda a, b: 1 + a * a]
)
def test_max_calls_is_never_exceeded(max_calls, margin):
    calls = []
    result = estimate(
        standard(BlackBox(lambda a, b: calls.append(a) or margin(a, b)), "a b"),
        max_calls=max_calls,
        seed=1,
    )
    assert len(calls) == result.n_calls <= max_calls
    # Only a surrogate can reach the target with so few calls.
    reached = result.settings["route"] == "surrogate" and result.cov <= 0.01
    assert result.converged == reached == (not result.warnings)


@pytest.mark.parametrize("max_calls", [5000, 400_000, 10**6])
def test_max_calls_holds_for_formulas_and_lifetimes(max_calls):
    problem = pfail.Problem(
        {"a": pfail.Uniform(low=0, high=1), "b": stats.norm()}, "t - a - b", constants={"t": 5}
    )
    assert (
        estimate(problem, max_calls=max_calls, target_cov=1e-5, seed=1, sensitivity=True).n_calls
        <= max_calls
    )
    assert (
        estimate(PUBLIC["rp8"][0], max_calls=max_calls, target_cov=1e-5, seed=1).n_calls
        <= max_calls
    )
    box = standard(BlackBox(lambda U, t: 9 - t - U, vectorized=True), constants={"t": 1})
    curve = pfail.lifetime(
        box, time="t", at=[4, 5, 6], method="estimate", max_calls=max_calls // 100, seed=1
    )
    assert curve.n_calls <= max_calls // 100


def test_a_black_box_reaches_the_target_in_few_calls():
    result = estimate(standard(BlackBox(lambda a, b: 7 - a - b), "a b"), target_cov=0.05, seed=1)
    assert_near(result, sf(7 / math.sqrt(2)))
    assert result.converged
    assert result.n_calls < 3000


@pytest.mark.parametrize("learns", [True, False])
def test_the_second_route_catches_a_search_that_missed_a_region(monkeypatch, learns):
    def one_sided(regions):
        regions.known.components = [c for c in regions.known.components if c.mean.sum() > 0]

    monkeypatch.setattr(finders, "FINDERS", [*finders.FINDERS, one_sided])
    if not learns:
        monkeypatch.setattr("pfail.search.density.learn", lambda *_: False)
    result = estimate(
        numbered("min(6 - {0}, 5.5 + {0})".format("({0}) / sqrt(6)"), 6), seed=1, target_cov=0.1
    )
    assert result.converged == learns
    assert learns or "cannot be vouched for" in result.warnings[0]
    assert_near(result, sf(6) + sf(5.5))


def test_modes_sensitivities_solve_and_the_command():
    result = estimate(example("mixed_system"), seed=1, sensitivity=True)
    assert_near(result.modes["m1"], sf(3))
    assert result.alpha["z2"] == pytest.approx(0.8119, abs=0.02)
    found = pfail.solve(
        standard("c - a - b", "a b", constants={"c": 0}),
        parameter="c",
        between=(1, 12),
        target_beta=5,
        seed=1,
    )
    assert abs(found.value - 5 * math.sqrt(2)) <= 4 * found.std_error < 0.01
    assert (
        command("run", example_path("wavy"), "--seed", 1).stdout
        == f"{estimate(example('wavy'), seed=1)}\n"
    )


def test_subset_options():
    result = subset(PUBLIC["rp107"][0], target_cov=0.05, seed=1)
    assert_near(result, sf(5))
    assert result.cov <= 0.05
    calls = []
    box = standard(BlackBox(lambda U: calls.append(U) or 2.7 - U))
    assert subset(box, n=500, seed=1).n_calls == len(calls) == 500 + 2 * 450
    with pytest.raises(pfail.ProblemError, match="p0 must be at most 0.5"):
        subset(box, p0=0.9)
