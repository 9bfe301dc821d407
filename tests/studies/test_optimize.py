"""The cheapest safe design, against published optima and closed forms."""

import json

import numpy as np
import pytest
from scipy import optimize as scipy_optimize
from scipy import stats

import pfail
from design_problems import COLUMN, CURVES
from pfail import BlackBox, Problem, cli
from support import U, example, example_path

CANTILEVER = example("cantilever")
SIZES = {"cost": "w * t", "design": {"w": (1, 5), "t": (1, 5)}}
STEPS = {"cost": "w * t", "design": dict.fromkeys("wt", np.arange(1, 5.1, 0.25).tolist())}
UNEVEN = {"target_beta": {"yielding": 3.8, "deflection": 1.5}}
ALLOWED = stats.norm.sf(3)


def assert_optimal(best, cost, excess=0.005):
    """A cost below the optimum is an unsafe design, but for the rounding of the reference."""
    assert -1e-4 <= best.cost / cost - 1 <= excess, best
    assert best.converged and best.result.verdict == "met" and not best.warnings


@pytest.mark.parametrize(
    ("problem", "options", "cost"),
    [
        (CANTILEVER, SIZES, 9.5203),
        (CANTILEVER, SIZES | UNEVEN, 10.030),
        (COLUMN, {"cost": "b * h", "design": {"b": (5, 15), "h": (15, 25)}}, 216.20),
        (
            CURVES,
            {"cost": "x.mean + y.mean", "design": {"x.mean": (0, 10), "y.mean": (0, 10)}},
            6.729,
        ),
    ],
)
def test_the_published_optima(problem, options, cost):
    best = pfail.optimize(problem, seed=1, **options)
    assert_optimal(best, cost)
    assert best.result.seed != best.seed


@pytest.mark.parametrize(("targets", "w", "t"), [({}, 2.75, 3.5), (UNEVEN, 2.25, 4.5)])
def test_lists_give_the_exact_optimum(targets, w, t):
    best = pfail.optimize(CANTILEVER, seed=1, **STEPS, **targets)
    assert best.values == {"w": w, "t": t}
    assert_optimal(best, w * t)


def test_a_range_and_a_list_together():
    def area(t):
        asked = {"parameter": "w", "between": (1.5, 5), "seed": 1}
        return t * pfail.solve(CANTILEVER.replace({"t": t}), **asked).value

    best = pfail.optimize(
        CANTILEVER, cost="w * t", design={"w": (1, 5), "t": [3, 3.5, 4.5]}, seed=1
    )
    assert_optimal(best, min(map(area, [3, 3.5, 4.5])))


def ties(count):
    modes = {f"m{k}": f"a{k} - {1 + k / 7} * u{k}" for k in range(count)}
    laws, constants = (
        {f"{letter}{k}": x for k in range(count)} for letter, x in (("u", U), ("a", 1))
    )
    targets = dict.fromkeys(modes, 2.93)
    return Problem(laws, modes, constants=constants, system="series", target_beta=targets)


def test_more_combinations_than_can_be_listed():
    design = {f"a{k}": np.arange(1, 9, 0.25).tolist() for k in range(4)}
    best = pfail.optimize(ties(4), cost=lambda **a: sum(a.values()), design=design, seed=1)
    assert [*best.values.values()] == (np.ceil(4 * 2.93 * (1 + np.arange(4) / 7)) / 4).tolist()


def test_a_section_from_a_catalogue_with_a_plate():
    constants = {"k": 0, "p": 0, "W": [2, 6, 3.5, 1], "m": [10, 30, 12, 9.5]}
    problem = Problem({"u": U}, "W[k] + p - 1.5 * u", constants=constants, target_beta=3)
    assert pfail.optimize(problem, cost="m[k]", design={"k": range(4)}, seed=1).values == {"k": 1}
    best = pfail.optimize(problem, cost="m[k] + 2 * p", design={"k": range(4), "p": (0, 5)}, seed=1)
    assert_optimal(best, 14)


def one(margin, laws=None, **others):
    return Problem(laws or {"u": U}, margin, constants={"a": 1, **others})


LOAD = pfail.Gumbel(mean=1, cov=0.3)
AGEING = one("a - 0.01 * t - Q", {"Q": LOAD}, t=0)
LIFE = {"time": "t", "at": 20, "renew": {"Q": 1}}


def over_life(a):
    return 1 - np.prod(LOAD.cdf(a - 0.01 * np.arange(1, 21))) - ALLOWED


@pytest.mark.parametrize(
    ("problem", "allowed", "a"),
    [
        (AGEING.over_life(**LIFE), (1, 10), scipy_optimize.brentq(over_life, 1, 10)),
        (AGEING.over_life(**LIFE, target_period=1), (1, 10), LOAD.isf(ALLOWED) + 0.2),
        (one("a - u").given("u", equals=4, std=1), (0, 20), 2 + 3 * 0.5**0.5),
        # The cheaper of two islands of safe designs is the smaller.
        (
            one("5 * exp(-4 * (a - 2)^2) + 6 * exp(-(a - 8)^2) - u"),
            (0, 10),
            2 - np.log(5 / 3) ** 0.5 / 2,
        ),
        (one("a - 0.001 * u"), (1e-6, 1e3), 0.003),
        (one("a - u"), (5, 9), 5),
        # FORM is far off on a sphere, and has no answer for steps.
        (one("a + 20 - sum(x^2)", {"x": pfail.Array(U, 10)}), (1, 99), None),
        (one("a - floor(2 * u + 0.5)"), (1, 30), 6),
    ],
    ids=["life", "worst year", "measured", "islands", "wide range", "all safe", "sphere", "steps"],
)
def test_one_size(problem, allowed, a):
    cost = "a" if a else "a + 20"
    best = pfail.optimize(
        problem, cost=cost, design={"a": allowed}, target_beta=3, target_cov=0.005, seed=1
    )
    assert_optimal(best, a or stats.chi2(10).isf(ALLOWED))


def test_a_parallel_system_shares_its_target():
    problem = Problem(
        {"x": U, "y": U},
        {"p": "a - x", "q": "b - y"},
        system="parallel",
        constants={"a": 1, "b": 1},
    )
    best = pfail.optimize(
        problem, cost="hypot(a, b)", design=dict.fromkeys("ab", (0, 5)), target_beta=3, seed=1
    )
    assert_optimal(best, 2**0.5 * stats.norm.isf(ALLOWED**0.5))


def test_a_function_that_counts_with_its_design():
    problem = one(lambda u, a: sum(0.7 for _ in range(a)) - u)
    assert (
        pfail.optimize(problem, cost="a", design={"a": range(1, 20)}, target_beta=3, seed=1).cost
        == 5
    )


@pytest.mark.parametrize("rule", ["t <= 1.2 * w", "t == 1.2 * w", "1.2 * w > t"])
def test_constraints(rule):
    best = pfail.optimize(CANTILEVER, constraints=[rule], seed=1, **SIZES)
    assert best.values["t"] / best.values["w"] == pytest.approx(1.2, abs=1e-5) and best.converged
    assert "==" in rule or best.values["t"] < 1.2 * best.values["w"]


@pytest.mark.parametrize("design", [{"w": (1, 2), "t": (1, 4)}, {"w": [1, 2], "t": [1, 3, 4]}])
def test_no_design_is_safe(design):
    with pytest.warns(pfail.ReliabilityWarning, match="nearest: the mode 'deflection'"):
        best = pfail.optimize(CANTILEVER, cost="w * t", design=design, seed=1)
    assert best.values == {"w": 2, "t": 4} and not best.converged


def test_constraints_that_cannot_be_kept():
    with pytest.warns(pfail.ReliabilityWarning, match="breaks 'a >= 10'"):
        best = pfail.optimize(
            one("a - u"), cost="a", design={"a": (1, 9)}, constraints=["a >= 10"], target_beta=3
        )
    assert not best.converged


def beam(R, E, X, Y, w, t):
    sag = 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2)
    return R - 600 * Y / (w * t**2) - 600 * X / (w**2 * t), 2.2535 - sag


def test_a_costly_model_and_its_stored_runs(tmp_path):
    runs = pfail.Runs(tmp_path / "runs.db")
    model = BlackBox(beam, outputs=["yielding", "deflection"], runs=runs)
    modes = {name: model[name] for name in model.outputs}
    problem = Problem(CANTILEVER.variables, modes, system="series", constants=CANTILEVER.constants)
    asked = {**SIZES, "target_beta": CANTILEVER.target_beta, "max_calls": 150, "seed": 1}
    best = pfail.optimize(problem, **asked)
    assert_optimal(best, 9.5203, 0.02)
    assert len(runs) == best.n_calls <= 150
    assert_optimal(pfail.optimize(problem, **asked), 9.5203, 0.02)
    assert len(runs) < 1.5 * best.n_calls


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"design": {"W": (1, 2)}}, "did you mean 'w'"),
        ({"design": {"w": (2, 1)}}, "a tuple is a range"),
        ({"design": {"w": []}}, "expected a range"),
        ({"cost": "w * X"}, "only the design and the constants"),
        ({"cost": lambda w, depth: w}, "'depth'"),
        ({"cost": "sqrt(-w)"}, "cost is not a number"),
        ({"constraints": ["t - w"]}, "comparison"),
        ({"checkpoint": "kept.db"}, "runs="),
        ({"max_calls": 50}, "too few"),
    ],
)
def test_bad_input(changes, told):
    with pytest.raises(pfail.ProblemError, match=told):
        pfail.optimize(CANTILEVER, **SIZES | changes)


@pytest.mark.parametrize(
    ("words", "key", "value"),
    [
        (["optimize"], "cost", 9.52),
        (["solve", "--parameter", "w", "--between", "2", "3"], "value", 2.411),
    ],
)
def test_the_commands(words, key, value, tmp_path, capsys):
    page = tmp_path / "design.html"
    assert (
        cli.main(
            [
                *words,
                str(example_path("cantilever")),
                "--json",
                "--seed",
                "1",
                "--report",
                str(page),
            ]
        )
        == 0
    )
    found = json.loads(capsys.readouterr().out)
    assert found[key] == pytest.approx(value, rel=0.005)
    assert pfail.Result.from_json(json.dumps(found["result"])).modes["deflection"].beta > 2.99
    assert f"{found[key]:.6g}" in page.read_text("utf-8")


def test_steps_and_means_in_a_file(tmp_path, capsys):
    path = tmp_path / "tie.toml"
    path.write_text(
        'limit_state = "R - 10"\n[variables]\nR = { dist = "normal", mean = 1, std = 0.9 }\n[optimize]\n'
        'cost = "R.mean"\ntarget_beta = 3\ndesign.R.mean = { from = 10, to = 15, step = 0.2 }'
    )
    assert cli.main(["optimize", str(path), "--json", "--seed", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["values"] == {"R.mean": 12.8}


def test_a_repair_that_would_change_what_was_measured():
    def repair(**date):
        problem = one("a + u - 1").given("a + u", equals=1, std=1, **date)
        return pfail.optimize(problem, cost="a", design={"a": [2, 3, 4]}, target_beta=2, seed=1)

    assert repair(at={"a": 1}).values == {"a": 3}
    with pytest.warns(pfail.ReliabilityWarning) as caught:
        repair()
    assert "observation 1" in str(caught[0].message)
