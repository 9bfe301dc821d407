"""Studies whose cases the core answers together, by `estimate` and by `form`."""

import copy
import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import integrate, stats

import generated
import listed
import pfail
from pfail import Gamma, Gumbel, LogNormal, Normal, Problem, Uniform, Weibull, study
from pfail.studies import study as study_module
from support import standard

sf = stats.norm.sf
PUBLISHED = listed.problems("public")
MEMBER = Problem(
    {"R": LogNormal(mean=30, cov=0.12), "G": Normal(mean=8, std=0.8), "Q": Gumbel(mean=6, std=1.5)},
    "k * R - G - Q",
    constants={"k": 1.0},
)


def is_shared(result):
    if result.method == "form":
        return result.n_calls < 3500
    return any(
        text.startswith(("The case was", "Failure is common")) for text in result.explanation
    )


def assert_row(row, exact, rounding=0.0):
    assert (row.converged, row.warnings) == (True, ())
    assert abs(row.pf - exact) <= 4 * row.std_error + rounding * exact
    assert row.cov <= 0.01
    assert row.unseen_probability <= max(1e-6, 0.01 * row.pf)


def assert_agrees(problem, cases, shared=True, **options):
    done = study(problem, cases, method="estimate", seed=1, **options)
    for case, row in zip(done.cases, done.results, strict=True):
        alone = pfail.estimate(problem.replace(case), seed=2, **options)
        assert is_shared(row) == shared
        assert (row.warnings, list(row.modes)) == (alone.warnings, list(alone.modes))
        for ours, other in [
            (row, alone),
            *zip(row.modes.values(), alone.modes.values(), strict=True),
        ]:
            assert abs(ours.pf - other.pf) <= 4 * math.hypot(ours.std_error, other.std_error)
    return done


def test_rows_hold_the_exact_value_from_common_to_very_rare_failure():
    problem = Problem({"R": LogNormal(mean=1, cov=0.2), "S": LogNormal(mean=1, cov=0.3)}, "R - S")
    means = np.geomspace(0.4, 30, 400)
    done = study(problem, {"R.mean": means}, method="estimate", seed=1)
    r, s = math.log(1.04), math.log(1.09)
    for row, exact in zip(
        done.results, sf((np.log(means) + (s - r) / 2) / math.sqrt(r + s)), strict=True
    ):
        assert is_shared(row)
        assert_row(row, exact)
    assert {row.settings["route"] for row in done.results} == {"line_sampling", "monte_carlo"}


def test_the_intervals_of_rows_are_honest():
    problem, exact = PUBLISHED["rp8"]
    rows = [
        study(problem, {"x1.mean": [120.0]}, method="estimate", seed=seed).results[0]
        for seed in range(150)
    ]
    errors = np.array([(row.pf - exact) / row.std_error for row in rows])
    assert np.mean([row.ci()[0] <= exact <= row.ci()[1] for row in rows]) >= 0.92
    assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(rows))
    assert 0.5 < errors.std() < 1.1


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_problems(name):
    problem, exact = PUBLISHED[name]
    first, law = next(iter(problem.variables.items()))
    for seed in range(1 if name == "rp63" else 3):
        done = study(problem, {f"{first}.mean": [law.mean]}, method="estimate", seed=seed)
        assert_row(done.results[0], exact, 2e-3)


@pytest.mark.parametrize("seed", [53, 185, 264, 339, 396, 414, 1080])
def test_regions_that_are_thin_small_or_two_sided_are_not_lost(seed):
    _, problem, exact = generated.generate(seed)
    name, law = next(iter(problem.variables.items()))
    row = study(problem, {f"{name}.mean": [law.mean]}, method="estimate", seed=seed).results[0]
    assert abs(row.pf - exact) <= 4 * row.std_error or not (is_shared(row) and row.converged)


@pytest.mark.parametrize(
    ("margin", "second"),
    [
        ("min(4.2 - a, c - b)", lambda c: sf(c)),
        ("min(4.2 - a, c*c - b*b)", lambda c: 2 * sf(c)),
        ("4.2 - a - 20 * (b > c)", lambda c: sf(c)),
        ("min(4.2 - a, abs(b - c) - 0.05)", lambda c: sf(c - 0.05) - sf(c + 0.05)),
    ],
)
def test_a_case_whose_region_differs_from_its_neighbours_is_found(margin, second):
    problem = Problem(standard("a", "a b").variables, margin, constants={"c": 9.0})
    limits = np.full(300, 9.0) + np.linspace(0, 1, 300)
    limits[[17, 150]] = 3.6, 4.0
    done = study(problem, {"c": limits}, method="estimate", seed=4)
    for row, c in zip(done.results, limits, strict=True):
        assert_row(row, 1 - (1 - sf(4.2)) * (1 - second(c)))


def test_the_shared_audit_finds_a_region_that_no_search_sees():
    """One case has failure in scattered cells, and its neighbours have none."""
    margin = "4.5 - a - 9 * (sin(977*b)*sin(1409*c) > limit)"
    problem = Problem(standard("a", "a b c").variables, margin, constants={"limit": 2.0})
    limits = np.linspace(1.5, 3, 40)
    limits[23] = 1 - 3e-5
    rows = study(problem, {"limit": limits}, method="estimate", seed=1).results
    assert not is_shared(rows[23])
    assert rows[23].pf + rows[23].unseen_probability > sf(4.5) + 3e-5 / math.pi * 0.7


def test_a_row_depends_on_nothing_but_its_case(tmp_path):
    random = np.random.default_rng(1)
    cases = {"R.mean": random.uniform(15, 45, 600), "Q.std": random.uniform(1, 2, 600)}
    cases["k"] = random.uniform(0.8, 1.2, 600)
    few = {key: own[::-37] for key, own in cases.items()}
    for options in ({"method": "estimate", "seed": 5}, {"method": "form"}):
        whole = study(MEMBER, cases, threads=1, **options)
        assert all(map(is_shared, whole.results))
        assert study(MEMBER, cases, threads=2, **options) == whole
        assert study(MEMBER, list(whole.cases), **options) == whole
        path = tmp_path / options["method"]
        assert study(MEMBER, few, checkpoint=path, **options).results == whole.results[::-37]
        assert study(MEMBER, cases, checkpoint=path, **options) == whole
        with ProcessPoolExecutor(2) as pool:
            assert study(MEMBER, cases, executor=pool, **options) == whole


def test_bad_and_odd_cases_get_a_run_of_their_own():
    cases = [
        {"R.mean": 30},
        {"R.mean": -1},
        {"R.mean": math.nan},
        {"R.mean": "30 * k"},
        {"R.mean": 10**400},
        {"G.std": 0.0},
        {"R": Normal(mean=30, std=3)},
        {},
    ]
    for method in ("estimate", "form"):
        done = study(MEMBER, cases, method=method)
        assert [text == "ok" for text in done.status] == [1, 0, 0, 1, 0, 0, 1, 1]
        assert "must be positive" in done.status[1]


def test_an_unused_variable_is_still_checked_and_an_undefined_margin_is_reported():
    problem = Problem(
        {**MEMBER.variables, "idle": Normal(mean=1, std=1)}, "sqrt(R - c) - 1", constants={"c": 0}
    )
    assert study(problem, {"idle.std": [-1.0]}, method="form").status[0].startswith("error")
    done = study(problem, {"c": [19.0]}, method="estimate", seed=1)
    assert "the margin is NaN" in done.status[0]
    counted = study(problem, {"c": [19.0]}, method="estimate", seed=1, on_nan="fail").results[0]
    assert counted.n_nan > 0


def with_function(R, G, Q, k):
    return k * R - G - (Q if k < 1.05 else 1.2 * Q)


VARIED = {
    "own parameters": (MEMBER, {"R.sigma_log": [0.1, 0.15], "Q.scale": [1.0, 1.3]}),
    "a cov in place of a std": (MEMBER, {"G.cov": [0.05, 0.2]}),
    "a function": (Problem(MEMBER.variables, with_function, constants={"k": 1}), {"k": [0.9, 1.1]}),
    "parameters that are formulas": (
        MEMBER.replace(
            {"R": LogNormal(mean="30 * k", cov=0.1), "Q": Gumbel(mean="0.7 * G", std=1.5)}
        ),
        {"k": [0.9, 1.0]},
    ),
    "a characteristic value": (
        MEMBER.replace({"R": LogNormal(fractile=(0.05, 24), cov=0.1)}),
        {"R.fractile": [22.0, 25.0]},
    ),
    "Weibull and uniform": (
        MEMBER.replace({"R": Weibull(mean=30, cov=0.1), "G": Uniform(low=6, high=10)}),
        {"R.mean": [28.0, 33.0], "G.high": [9.0, 11.0]},
    ),
    "a tabulated variable that stays": (
        MEMBER.replace({"Q": Gamma(mean=6, std=2)}),
        {"k": [0.9, 1.1]},
    ),
    "correlation": (
        Problem(MEMBER.variables, "R - G - Q", correlation={("R", "G"): 0.3, ("G", "Q"): 0.5}),
        {"R.mean": [27.0, 33.0], "Q.std": [1.0, 2.0]},
    ),
}


@pytest.mark.parametrize("name", VARIED)
def test_every_kind_of_column_agrees_with_the_single_run(name):
    problem, cases = VARIED[name]
    assert_agrees(problem, cases)
    done = study(problem, cases, method="form")
    for case, row in zip(done.cases, done.results, strict=True):
        alone = pfail.form(problem.replace(case))
        assert (row.beta, row.warnings) == (pytest.approx(alone.beta, abs=1e-7), alone.warnings)
        assert row.design_point == pytest.approx(alone.design_point, rel=1e-5)
        assert row.alpha == pytest.approx(alone.alpha, abs=1e-5)


def test_a_column_that_changes_a_correlation_gets_single_runs():
    assert_agrees(VARIED["correlation"][0], {"R.cov": [0.1, 0.3]}, shared=False)


def test_a_function_that_treats_one_value_apart_is_called():
    def margin(R, G, Q, k):
        return R - G - Q - (9 if type(k) is float and k > 1.5 else 0)

    problem = Problem(MEMBER.variables, margin, constants={"k": 1.0})
    done = study(problem, {"k": [1.0, 2.0]}, method="form")
    betas = [pfail.form(problem.replace(case)).beta for case in done.cases]
    assert [row.beta for row in done.results] == pytest.approx(betas, abs=1e-4)


def test_crude_sampling_of_a_function_shares_its_points():
    problem, means = Problem(MEMBER.variables, lambda R, G, Q: R - G - Q), np.linspace(15, 20, 40)
    done = study(problem, {"R.mean": means}, n=10_000, seed=1, threads=1)
    assert done.results[7] == pfail.monte_carlo(problem.replace(done.cases[7]), n=10_000, seed=1)


@pytest.mark.parametrize("system", ["series", "parallel"])
def test_modes_with_targets(system):
    modes = {"a": "R - G - Q", "b": "0.8*R - 2*G"}
    problem = Problem(MEMBER.variables, modes, system=system, target_beta={"a": 3.3, "b": 2.0})
    done = assert_agrees(problem, {"R.mean": [25.0, 31.0]})
    assert [row.verdict for row in done.results] == ["not met", "met"]
    alone = pfail.monte_carlo(problem.replace(done.cases[0]), n=10**5, seed=1)
    assert done.results[0].mode_correlation == pytest.approx(
        alone.mode_correlation, abs=4 / 2048**0.5
    )


def test_a_life_with_ageing_and_a_renewed_load():
    problem = Problem(MEMBER.variables, "R*(1 - 0.02*t) - G - Q", constants={"t": 0})
    life = problem.over_life(time="t", at=[2, 4], renew={"Q": 1})
    done = assert_agrees(life, {"R.mean": [28.0, 34.0]})
    assert [len(row._curve) for row in done.results] == [2, 2]


def test_a_proof_load_that_is_swept():
    R, S = stats.norm(10, 1.5), stats.norm(5, 1)
    variables = {"R": Normal(mean=10, std=1.5), "S": Normal(mean=5, std=1)}
    problem = Problem(variables, "R - S", constants={"P": 0}).given("R > P")
    done = study(problem, {"P": [6.0, 8.0, 10.0]}, method="estimate", seed=1)
    for case, row in zip(done.cases, done.results, strict=True):
        joint = integrate.quad(lambda r: R.pdf(r) * S.sf(r), case["P"], 20, epsabs=0)[0]
        assert is_shared(row)
        assert_row(row, joint / R.sf(case["P"]))
        assert row.evidence == pytest.approx(R.sf(case["P"]), rel=4 * 0.004)


def test_a_measurement_is_shared_unless_a_column_changes_it():
    problem = MEMBER.given("G", equals=9, std=0.4)
    assert assert_agrees(problem, {"R.mean": [28.0, 32.0]}).results[0].evidence
    assert_agrees(problem, {"G.mean": [7.0, 8.0]}, shared=False)


@pytest.mark.parametrize("name", [name for name in PUBLISHED if name != "rp63"])
def test_form_gives_each_row_the_beta_and_the_warnings_of_its_single_run(name):
    problem = PUBLISHED[name][0]
    first, law = next(iter(problem.variables.items()))
    done = study(
        problem, {f"{first}.mean": law.mean + law.std * np.linspace(-1, 1, 6)}, method="form"
    )
    for case, row in zip(done.cases, done.results, strict=True):
        alone = pfail.form(problem.replace(case))
        assert (row.beta, row.warnings) == (pytest.approx(alone.beta, abs=1e-6), alone.warnings)


def test_solve_takes_the_same_path():
    found = pfail.solve(MEMBER, parameter="R.mean", between=(20, 50), target_beta=3.8, seed=1)
    assert is_shared(found.result)
    exact = pfail.bounds(MEMBER.replace({"R.mean": found.value}), target_cov=0.001, seed=1)
    assert abs(exact.pf - sf(3.8)) <= 4 * found.result.std_error


def test_results_that_are_made_on_demand_behave_as_a_tuple(monkeypatch):
    cases = {"R.mean": np.linspace(25, 35, 9), "case": list("abcdefghi")}
    held = study(MEMBER, cases, method="form")
    assert (type(held.results), type(held.cases)) == (tuple, tuple)
    monkeypatch.setattr(study_module, "_MOST_HELD", 4)
    done = study(MEMBER, cases, method="form")
    cases["R.mean"][:] = 0
    assert type(done.results) is not tuple
    assert done == held == pickle.loads(pickle.dumps(done)) == copy.deepcopy(done)
    assert (done.results[-1], done.results[2:4]) == (held.results[8], held.results[2:4])
    assert done.cases[1] == {"R.mean": 26.25, "case": "b"}
    assert done.to_csv() == held.to_csv()
    with pytest.raises(IndexError):
        done.results[9]
