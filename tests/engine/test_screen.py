"""Passing over points that are proven safe changes no count."""

from fractions import Fraction
from operator import add, mul, sub, truediv

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import pfail
from pfail.engine import jobs, screening
from pfail.engine.design import Design, Points, plain_units, split
from pfail.engine.run import Run
from pfail.formulas.text import Text
from pfail.graph.nodes import column
from pfail.graph.program import Program
from pfail.graph.structure import enclose
from pfail.methods.monte_carlo import plain_experiment
from pfail.methods.separable import sides
from reference import formulas
from strategies import NAMES, families, seeds, trees
from support import EXAMPLES, example, standard

N = 200_003
ARITHMETIC = {"+": add, "-": sub, "*": mul, "/": truediv}
rational = st.recursive(
    st.sampled_from([*NAMES, "x", "x", 1.0, -0.3, 1e15, 1e-17]),
    lambda parts: st.tuples(st.sampled_from("+-*/"), parts, parts),
    max_leaves=8,
).filter(lambda tree: "x" in formulas.text(tree))
ranges = st.tuples(st.floats(-9, 9), st.sampled_from([1e-15, 1e-6, 0.1, 2.0])).map(
    lambda side: (side[0], side[0] + side[1])
)


@pytest.fixture
def screens(monkeypatch):
    """The screen, or None, of each call to the core."""
    found = []

    def spy(*args):
        found.append(screening.screen(*args))
        return found[-1]

    monkeypatch.setattr(jobs, "screen", spy)
    monkeypatch.setattr(sides, "screen", spy)
    return found


def graph(text):
    return Text(text, NAMES).build({name: column(k) for k, name in enumerate(NAMES)})


def exact(tree, point):
    """As a fraction, with constant parts rounded as the graph folds them."""
    if not set(formulas.text(tree)) & set(NAMES):
        return Fraction(float(formulas.value(tree, {})))
    if isinstance(tree, str):
        return Fraction(point[NAMES.index(tree)])
    return ARITHMETIC[tree[0]](*(exact(part, point) for part in tree[1:]))


@settings(max_examples=400)
@given(rational, st.tuples(ranges, ranges, ranges), seeds)
def test_repeated_values_are_enclosed_with_their_rounding(tree, box, seed):
    margin = graph(formulas.text(tree))
    span = enclose([margin], box)[0]
    low, high = np.array(box).T[:, :, None]
    shares = np.random.default_rng(seed).uniform(-0.3, 1.3, (3, 100))
    points = np.clip(low + shares * (high - low), low, high)
    values = Program.keeping([margin]).evaluate(points)[0]
    inside = (span.low <= values) & (values <= span.high)
    assert np.where(np.isnan(values), span.may_be_nan, inside).all()
    for point in points.T[:5].tolist():
        try:
            truth = exact(tree, point)
        except (ZeroDivisionError, OverflowError, ValueError):
            continue
        assert span.low - 1e-250 <= truth <= span.high + 1e-250


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [("x * (2 - x)", 0.99, 1), ("y / (x + y)", 3 / 4.1, 3.1 / 4), ("x - y - x", -3.1, -3)],
)
def test_a_repeated_value_does_not_count_twice(text, least, most):
    span = enclose([graph(text)], [(0.9, 1.1), (3, 3.1)])[0]
    assert span.low <= least and most <= span.high <= span.low + 2.001 * (most - least)


@settings(max_examples=200)
@given(
    trees | rational,
    families,
    st.floats(0.3, 0.999),
    st.sampled_from(["random", "lhs", "sobol"]),
    st.booleans(),
    st.sampled_from([1, 20, 2**16 - 1]),
    seeds,
)
def test_tallies_are_the_same_behind_a_screen(tree, family, level, kind, antithetic, cells, seed):
    law = getattr(pfail, family[0])(**family[1])
    variables = {"x": pfail.Normal(mean=2, std=0.5), "y": pfail.Gumbel(loc=1, scale=1), "z": law}
    load = pfail.Problem(variables, formulas.text(tree))
    loads = np.nan_to_num(load.evaluate(load.sample(200, seed=0)), nan=0, posinf=0, neginf=0)
    limit = float(np.quantile(loads, level, method="higher"))
    problem = pfail.Problem(variables, f"{limit!r} - {formulas.text(tree)}")
    run, design = Run(problem, seed, on_nan="safe"), Design(kind, antithetic=antithetic)
    program = plain_experiment(run, design).parts[0].sampler.program
    units = list(plain_units(0, 20_003) if kind == "random" else design.units(0, split(20_003, 2)))
    points = Points(run.key(), 3, kind, 20_003).core()
    both = [screen for screen in (program.screen(cells), program.rough_screen) if screen]
    assume(both)
    for screen in both:
        np.testing.assert_array_equal(
            screen.run(points, units, 2), program.tape.run(points, units, False, 1)[0]
        )


@pytest.mark.parametrize("sampling", ["random", "lhs", "sobol"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_a_screened_run_counts_the_margins_of_its_own_sample(name, sampling, screens):
    problem, n = example(name), 10**6 if name == "mixed_system" else 400_001
    result = pfail.monte_carlo(problem, n=n, seed=4, sampling=sampling)
    assert any(screens)
    replicates = result.settings.get("replicates", 1)
    margins = problem.evaluate(problem.sample(n, seed=4, sampling=sampling, replicates=replicates))
    parts = [(result.modes[m], margins[m]) for m in result.modes] or [(result, margins)]
    assert [round(part.pf * n) for part, _ in parts] == [(g <= 0).sum() for _, g in parts]


def test_a_thin_failure_band_within_one_slice_is_not_passed_over(screens):
    problem = standard("abs(U - 0.37) - 1e-4 + 0 * V", "U V")
    failures = (abs(problem.sample(N, seed=1)["U"] - 0.37) <= 1e-4).sum()
    assert round(pfail.monte_carlo(problem, n=N, seed=1).pf * N) == failures > 0
    assert all(screens)


def test_nan_is_met_at_the_same_point(screens):
    problem = standard("5 + sqrt(abs(U - 1.1) - 1e-4) - V", "U V")
    points = problem.sample(N, seed=1)
    undefined = np.flatnonzero(abs(points["U"] - 1.1) < 1e-4)
    with pytest.raises(pfail.ModelError) as caught:
        pfail.monte_carlo(problem, n=N, seed=1)
    assert caught.value.point == {name: x[undefined[0]] for name, x in points.items()}
    assert pfail.monte_carlo(problem, n=N, seed=1, on_nan="safe").n_nan == len(undefined)
    assert all(screens)


@pytest.mark.parametrize("options", [{}, {"antithetic": True}])
def test_sensitivities_differ_by_rounding_at_most(options, screens, monkeypatch):
    def run(threads):
        result = pfail.monte_carlo(
            example("beam"), n=10**6, seed=2, sensitivity=True, threads=threads, **options
        )
        return [result.pf, *(s.d_mean for s in result.sensitivity.values()), *result.alpha.values()]

    screened = run(1)
    assert screened == run(3) and all(screens)
    monkeypatch.setattr(jobs, "screen", lambda *_: None)
    assert screened == pytest.approx(run(1), rel=1e-11)


def test_a_function_that_is_called_sees_every_point():
    seen = []

    def margin(U):
        seen.append(len(U))
        return 4 - U

    pfail.monte_carlo(standard(pfail.BlackBox(margin, vectorized=True)), n=N, seed=1)
    assert sum(seen) == N


@pytest.mark.parametrize(("n", "m"), [(300, N), (N, 300)])
@pytest.mark.parametrize("on_nan", ["fail", "safe"])
def test_separable_counts_the_same_pairs(n, m, on_nan, screens):
    problem = standard("(6 + R + 0 * sqrt(3.6 - R)) - (1.5 + S + 0 * sqrt(3.6 + S))", "R S")
    result = pfail.separable(problem, capacity=["R"], n=n, m=m, seed=3, on_nan=on_nan)
    points = problem.sample(N, seed=3)
    r, s = points["R"][:m], points["S"][:n]
    strengths, loads = np.sort(6 + r[r <= 3.6]), 1.5 + s[s >= -3.6]
    failures = np.searchsorted(strengths, loads, "right").sum()
    failures += (n * m - len(strengths) * len(loads)) * (on_nan == "fail")
    assert round(result.pf * n * m) == failures
    # A held point that fails with every other leaves nothing to pass over.
    fails_all = on_nan == "fail" and len(strengths if m < n else loads) < 300
    assert [screen is None for screen in screens] == [fails_all]


@pytest.mark.parametrize("strength", [1.0, 1.5, 2.0, 2.5, 3.0, 4.0])
def test_sums_are_added_alike_with_every_instruction_set(strength, monkeypatch):
    unit = pfail.Normal(mean=0, std=1)
    problem = pfail.Problem({"R": unit, "S": unit}, f"{strength} + R - S")
    found = []
    for level in ("avx512", "avx2"):
        monkeypatch.setattr(pfail._core, "SIMD", level)
        found.append(pfail.monte_carlo(problem, n=10**6, seed=1, sensitivity=True))
    assert found[0] == found[1]


@pytest.mark.parametrize("divisor", [0.013333333333333334, 0.1, 0.2, 1 / 49, 0.25])
def test_a_quotient_that_is_nearly_whole_is_not_taken_for_whole(divisor):
    noise = {f"U{k}": pfail.Normal(mean=0, std=1) for k in range(45)}
    margin = (
        f"where(K / {divisor!r} == {round(3 / divisor)}, -1, 1) + 0.001 * ({' + '.join(noise)})"
    )
    problem = pfail.Problem({"K": stats.randint(0, 12), **noise}, margin)
    failures = (problem.sample(50_000, seed=1)["K"] / divisor == round(3 / divisor)).sum()
    assert round(pfail.monte_carlo(problem, n=50_000, seed=1).pf * 50_000) == failures
