import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfail
from pfail import BlackBox, separable, separable_samples
from reference.separable import components
from strategies import seeds
from support import EXAMPLES, assert_near, command, example, standard

values = st.lists(
    st.sampled_from([-np.inf, -0.0, 0.0, 1.0, 2.0, np.inf]) | st.floats(allow_nan=False),
    min_size=1,
    max_size=40,
)


def assert_counts(result, failed):
    assert result.pf == failed.sum() / failed.size
    if min(failed.shape) > 1:
        parts = result.components
        assert (parts.phi, parts.xi_rr, parts.xi_r1r2) == pytest.approx(
            components(failed), abs=1e-12
        )


@given(values, values)
def test_sorting_agrees_with_every_pair(response, capacity):
    assert_counts(separable_samples(response, capacity), np.greater_equal.outer(response, capacity))


@given(
    st.sampled_from(
        [
            "c - r",
            "(floor(c) - 1) / 2 - floor(r) + d",
            "floor(c * r) + d",
            "min(c - r, 1 - r)",
            "c - d + 0 * r",
        ]
    ),
    *(st.integers(1, 60), st.integers(1, 60), seeds),
)
def test_both_routes_agree_with_every_pair(formula, n, m, seed):
    problem = standard(formula, "c r d")
    responses, capacities = problem.sample(n, seed=seed), problem.sample(m, seed=seed)
    failed = problem.evaluate({**capacities, "r": responses["r"][:, None]}) <= 0
    assert_counts(separable(problem, capacity=["c", "d"], n=n, m=m, seed=seed), failed)


@pytest.mark.parametrize(
    ("capacity", "exact", "cov"),
    [
        (["strength"], (5.275e-7, 1.7215e-4, 2.960e-5), 0.42),
        (["strength", "modulus"], (3.184e-8, 1.7264e-4, 9.503e-5), 0.10),
    ],
)
def test_variance_components_of_the_exit_cone(capacity, exact, cov):
    sizes = {"n": 10**5, "m": 10**6} if len(capacity) == 1 else {"n": 300, "m": 200_000}
    results = [
        separable(example("exit_cone"), capacity=capacity, seed=s, **sizes) for s in range(12)
    ]
    found = np.array(
        [
            [
                r.components.phi,
                r.components.xi_rr,
                r.components.xi_r1r2,
                r.predict_cov(n=100, m=1e8),
            ]
            for r in results
        ]
    )
    slack = np.array([*exact, 50 * cov]) * 1e-3
    assert (
        abs(found.mean(0) - [*exact, cov]) <= 4 * found.std(0, ddof=1) / np.sqrt(12) + slack
    ).all()


def test_the_plan_is_the_cheapest_that_meets_the_target():
    result = separable(example("exit_cone"), capacity=["strength"], n=10**4, m=10**7, seed=1)
    assert result.components.limited_by == "n"
    assert "limited by n" in str(result)
    n, m = result.plan(target_cov=0.05, cost_ratio=1000)
    assert result.predict_cov(n=n, m=m) <= 0.05
    for share in (0.9, 0.99, 1.01, 1.1):
        other = round(n * share)
        assert result.predict_cov(n=other, m=round(0.9999 * (1000 * n + m)) - 1000 * other) > 0.05
    assert pfail.Result.from_json(result.to_json()).plan(target_cov=0.05, cost_ratio=1000) == (n, m)


@pytest.mark.parametrize(
    "options", [{"n": 300, "m": 10**6}, {"n": 300, "m": 100}, {"target_cov": 0.1}]
)
@pytest.mark.parametrize("margin", ["strength - stress", "strength / stress - 1"])
def test_a_black_box_is_called_once_for_each_response(options, margin):
    calls = []

    def stress(conductivity, modulus):
        calls.append(modulus)
        return (0.015 * conductivity**2 - 0.35 * conductivity + 3.88) * modulus + 9

    problem = pfail.Problem(
        example("exit_cone").variables, margin, definitions={"stress": BlackBox(stress)}
    )
    result = separable(problem, capacity=["strength"], seed=1, **options)
    assert len(calls) == len(set(calls)) == result.n_calls == result.components.n
    assert result.cov <= options.get("target_cov", np.inf)
    with pytest.raises(pfail.ProblemError, match="BlackBox with inputs on both sides"):
        separable(problem, capacity=["modulus"], n=10)


def test_a_system_and_its_modes():
    result = separable(example("mixed_system"), capacity=["z1"], n=200_000, m=500, seed=1)
    assert_near(result, EXAMPLES["mixed_system"])
    assert_near(result.modes["m1"], 1.3499e-3)


@pytest.mark.parametrize("formula", ["sqrt(X + 1) - 0.5 - 0 * Y", "sqrt(X + 1 + 0 * Y) - 0.5"])
def test_nan(formula):
    problem = standard(formula, "X Y")
    with pytest.raises(pfail.ModelError) as caught:
        separable(problem, capacity=["X"], n=10, m=1000, seed=1)
    assert caught.value.point["X"] < -1
    for on_nan, exact in (("fail", 0.2266), ("safe", 0.0680)):
        result = separable(problem, capacity=["X"], n=50, m=10**5, seed=1, on_nan=on_nan)
        assert_near(result, exact, 5e-4)
        assert result.n_nan > 0


def test_one_side_may_be_empty():
    problem = standard("1 - a", "a b")
    crude = pfail.monte_carlo(problem, n=1000, seed=1)
    for options in ({"capacity": ["a"], "n": 7, "m": 1000}, {"capacity": ["b"], "n": 1000, "m": 7}):
        result = separable(problem, seed=1, **options)
        assert (result.pf, result.std_error) == pytest.approx((crude.pf, crude.std_error), rel=1e-3)


def test_refusals():
    with pytest.raises(pfail.ProblemError, match="'a', 'b' are correlated"):
        separable(standard("a - b", "a b", correlation={("a", "b"): 0.5}), capacity=["a"], n=10)
    with pytest.raises(pfail.ProblemError, match="needs the option 'capacity'"):
        separable(standard("a - b", "a b"), n=10)
    with pytest.raises(pfail.ProblemError, match="capacity has nan at position 1"):
        separable_samples([1], [1, np.nan])


def test_the_command(tmp_path):
    (tmp_path / "r.csv").write_text("stress\n1\n2.5\n3\n")
    (tmp_path / "c.csv").write_text("Tests of 2024\n\nstrength\n2,5\n4\n", encoding="utf-16")
    done = command("separable", tmp_path / "r.csv", tmp_path / "c.csv", "--json")
    assert json.loads(done.stdout)["pf"] == 2 / 6


def test_growing_n_keeps_to_the_limit_on_pairs(monkeypatch):
    monkeypatch.setattr("pfail.methods.separable.separation._MOST_PAIR_WORK", 5e7)
    problem = standard("(5 + R) / (2 + 0.5 * abs(S)) - 1", "R S")
    sizes = pfail.separable(problem, capacity=["R"], target_cov=1e-4, seed=1).settings
    assert sizes["m"] == 1024 or sizes["n"] * sizes["m"] <= 5e7
