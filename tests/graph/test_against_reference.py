"""The core and the reference implementation, on generated problems."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfail
from pfail.engine.run import Run
from pfail.graph.enclosure import lowest
from pfail.graph.nodes import column
from pfail.graph.program import Program
from pfail.problem.quantities import SYSTEM
from pfail.search.space import NormalSpace
from reference import distributions, formulas
from strategies import MODES, NAMES, families, seeds, systems, trees
from support import standard, uniforms


@given(families, seeds, st.none() | st.tuples(st.floats(0.001, 0.6), st.floats(0.7, 0.999)))
def test_sampling_inverts_the_distribution_function(family, seed, cut):
    name, parameters = family
    ours, theirs = getattr(pfail, name)(**parameters), distributions.FAMILIES[name](**parameters)
    ends = theirs.ppf(cut).tolist() if cut else ()
    drawn = pfail.Problem({"x": ours.truncated(*ends) if cut else ours}, "x").sample(500, seed=seed)
    expected = distributions.quantile(theirs, uniforms("x", 500, seed)["x"], *ends)
    np.testing.assert_allclose(drawn["x"], expected, rtol=1e-9, atol=1e-9 * theirs.std())


@given(families)
def test_functions_and_moments(family):
    name, parameters = family
    ours, theirs = getattr(pfail, name)(**parameters), distributions.FAMILIES[name](**parameters)
    x = np.append(theirs.ppf([0.001, 0.2, 0.5, 0.9, 0.999]), [-1e4, 1e4])
    for method in ("pdf", "cdf", "sf"):
        with np.errstate(all="ignore"):
            expected = getattr(theirs, method)(x)
        np.testing.assert_allclose(getattr(ours, method)(x), expected, rtol=1e-8, atol=1e-290)
    assert (ours.mean, ours.std) == pytest.approx(
        (theirs.mean(), theirs.std()), rel=1e-9, abs=1e-12
    )


@given(families)
def test_moments_give_the_same_distribution_back(family):
    name, parameters = family
    theirs = distributions.FAMILIES[name](**parameters)
    given = {key: parameters[key] for key in ("loc", "low", "high") if key in parameters}
    given = given if name in ("Weibull", "Frechet", "Beta") else {}
    spread = {} if name == "Exponential" else {"std": theirs.std()}
    ours = getattr(pfail, name)(mean=theirs.mean(), **spread, **given)
    x = theirs.ppf([0.001, 0.5, 0.999])
    # SciPy's inverse can miss its level by 1e-8, as at the median of Beta(0.673, 0.673).
    levels = theirs.cdf(x)
    np.testing.assert_allclose(ours.ppf(levels), x, 1e-8, 1e-8 * theirs.std())


def assert_same_values(got, tree, point):
    """Equal, wherever rounding in the last places cannot change the answer."""
    want = np.broadcast_to(formulas.value(tree, point), got.shape)
    random = np.random.default_rng(0)
    steady = np.ones(got.shape, bool)
    for _ in range(8):
        shaken = formulas.value(
            tree, point, lambda x: x * (1 + 1e-12 * random.normal(size=x.shape))
        )
        steady &= np.isclose(shaken, want, rtol=1e-9, atol=0, equal_nan=True)
    np.testing.assert_allclose(got[steady], want[steady], rtol=1e-9, atol=1e-300)


@settings(max_examples=400)
@given(trees, seeds)
def test_formulas_as_text(tree, seed):
    point = dict(zip(NAMES, np.random.default_rng(seed).normal(0.5, 2, (3, 77)), strict=True))
    got = standard(formulas.text(tree), "x y z").evaluate(point)
    assert_same_values(got, tree, point)


@settings(max_examples=200)
@given(trees, seeds)
def test_formulas_as_traced_functions(tree, seed):
    point = dict(zip(NAMES, np.random.default_rng(seed).uniform(0.1, 0.9, (3, 40)), strict=True))
    problem = standard(lambda x, y, z: formulas.function(tree, {"x": x, "y": y, "z": z}), "x y z")
    with np.errstate(all="ignore"):
        got = problem.evaluate(point)
    # NumPy's comparisons drop a NaN that pfail passes on.
    defined = ~np.isnan(np.broadcast_to(formulas.value(tree, point), got.shape))
    assert_same_values(got[defined], tree, {name: x[defined] for name, x in point.items()})


@settings(max_examples=300)
@given(trees, seeds)
def test_a_run_counts_the_margins_of_its_own_sample(tree, seed):
    # A run fuses sampling with arithmetic; sample() and evaluate() keep them apart.
    spreads = {"x": (0, 1), "y": (0, 2), "z": (1, 3)}
    variables = {name: pfail.Normal(mean=mean, std=std) for name, (mean, std) in spreads.items()}
    problem = pfail.Problem(variables, f"0.8 * x - y + {formulas.text(tree)}")
    margins = problem.evaluate(problem.sample(700, seed=seed))
    assert pfail.monte_carlo(problem, n=700, seed=seed, on_nan="safe").pf == np.mean(margins <= 0)


@settings(max_examples=300)
@given(trees, seeds)
def test_a_bound_over_a_range_picks_out_every_point_that_can_fail(tree, seed):
    random = np.random.default_rng(seed)
    run = Run(standard(formulas.text(tree), "x y z"))
    space = NormalSpace(run)
    margin, size = space.outcome.events[SYSTEM], space.size
    lows, widths = random.normal(0.5, 2, (size, 200)), random.exponential(0.3, (size, 200))
    # The first variable stays a point, as the scores do beside a study's parameters.
    widths[: size // 2] = 0
    ranges = {x: (x, column(size + k)) for k, x in enumerate(space.scores) if widths[k].any()}
    bounds = Program.keeping([lowest(margin, ranges)]).evaluate(np.vstack([lows, lows + widths]))[0]
    for _ in range(5):
        values = Program.keeping([margin]).evaluate(lows + widths * random.random(lows.shape))[0]
        with np.errstate(all="ignore"):
            assert not (bounds > values + 1e-9 * (1 + np.abs(values))).any()
            assert not (np.isnan(values) & (bounds > 0)).any()


def system_text(system):
    if isinstance(system, str | int):
        return str(system)
    parts = [system_text(part) for part in system[1:]]
    return (
        f"at_least({', '.join(parts)})" if system[0] == "at_least" else f"({system[0].join(parts)})"
    )


@given(systems, seeds, st.integers(1, 40_000), st.sampled_from(["fail", "safe"]))
def test_systems_and_tallies(system, seed, n, on_nan):
    modes = dict(
        zip(MODES, ["1 - x", "0.5 + y - x", "sqrt(z + 1) - 1", "floor(x * y)"], strict=True)
    )
    problem = standard(modes, "x y z", system=system_text(system))
    x, y, z = problem.sample(n, seed=seed).values()
    third = np.where(z < -1, on_nan == "fail", z <= 0)
    failures = dict(zip(MODES, [x >= 1, x >= y + 0.5, third, x * y < 1], strict=True))
    result = pfail.monte_carlo(problem, n=n, seed=seed, on_nan=on_nan)
    assert result.pf == formulas.failed(system, failures).mean()
    assert {name: mode.pf for name, mode in result.modes.items()} == {
        name: failed.mean() for name, failed in failures.items()
    }
    assert result.n_nan == (z < -1).sum()
