"""Units that convert, labels that clash, and the calculation at the medians."""

import json
import math
import pickle
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pfail
from pfail import BlackBox, LogNormal, Normal, Problem, ProblemError, cli
from support import ROOT, U, example_path

# Each spelling, in newtons and metres.
STRESS = {
    "MPa": 1e6,
    "N/mm2": 1e6,
    "kN/cm²": 1e7,
    "Pa": 1,
    "ksi": 4448.2216152605 / 0.0254**2,
    "N mm-2": 1e6,
}
LENGTH = {"m": 1, "mm": 1e-3, "ft": 0.3048}
MODULUS = {"cm3": 1e-6, "mm^3": 1e-9, "m**3": 1, "in³": 0.0254**3}
LINE_LOAD = {"kN/m": 1e3, "N/mm": 1e3, "kip/ft": 4448.2216152605 / 0.3048, "N/m": 1}
MOMENT = {
    "kNm": 1e3,
    "Nm": 1,
    "N·mm": 1e-3,
    "MN*m": 1e6,
    "kN m": 1e3,
    "kip-ft": 4448.2216152605 * 0.3048,
}
KINDS = {
    "fy": STRESS,
    "L": LENGTH,
    "W": MODULUS,
    "g": LINE_LOAD,
    "q": LINE_LOAD,
    "M": MOMENT,
    "M0": MOMENT,
}


def beam(units=None):
    size = {name: kind[units[name]] if units else 1 for name, kind in KINDS.items()}
    laws = {
        "fy": LogNormal(mean=380e6 / size["fy"], cov=0.07),
        "g": Normal(mean=10e3 / size["g"], cov=0.08),
        "q": pfail.Gumbel(mean="1.4 * g", cov=0.2),
    }
    return Problem(
        laws,
        "fy * W - max(M, M0) - M0",
        constants={"W": 484e-6 / size["W"], "L": 6 / size["L"], "M0": 5e3 / size["M0"]},
        definitions={"M": "(g + q) * L^2 / 8"},
        units=units,
        convert_units=bool(units),
    )


@settings(max_examples=60, deadline=None)
@given(st.fixed_dictionaries({name: st.sampled_from([*kind]) for name, kind in KINDS.items()}))
def test_any_consistent_units_give_the_same_beta(units):
    assert pfail.form(beam(units)).beta == pytest.approx(pfail.form(beam()).beta, abs=1e-5)


UNITS = {"fy": "MPa", "L": "m", "W": "cm3", "g": "kN/m", "q": "N/m", "M": "kNm", "M0": "Nm"}


def test_units_reach_studies_designs_responses_and_pickles():
    ours, plain = pickle.loads(pickle.dumps(beam(UNITS))), beam()
    (found,) = pfail.study(ours, {"W": [600]}, method="form").results
    assert found.beta == pytest.approx(pfail.form(plain.replace({"W": 600e-6})).beta, abs=1e-5)
    a, b = (pfail.response(own, "M", seed=1) for own in (ours, plain))
    assert a.quantile(1 - 1e-4).value == pytest.approx(b.quantile(1 - 1e-4).value / 1e3, rel=1e-3)
    assert (a.unit, pfail.response(ours, "limit_state", seed=1).unit) == ("kNm", "N*m")
    asked = {
        "design": {"W": [500, 700, 900]},
        "constraints": ["fy.mean * W > 60 * M0"],
        "target_beta": 2,
    }
    asked["design"]["fy.mean"] = [380]
    assert pfail.optimize(ours, cost="W", seed=1, **asked).values["W"] == 900


def value(formula, **quantities):
    constants = {name: own[0] for name, own in quantities.items()}
    units = {name: own[1] for name, own in quantities.items()}
    return Problem(
        {"u": U}, formula, constants=constants, units=units, convert_units=True
    ).evaluate({"u": 0})


def test_pure_numbers_angles_and_empirical_formulas():
    assert value("1 + sqrt(200 * mm / d)", mm=(1, "mm"), d=(0.8, "m")) == pytest.approx(1.5)
    assert value("tan(pi / 4 + phi / 2)^2", phi=(30, "deg")) == pytest.approx(3)
    assert value("1 - loss", loss=(5, "%")) == pytest.approx(0.95)
    assert value("exp(-rate * t)", rate=(1, "1/year"), t=(6, "month")) == pytest.approx(
        math.exp(-0.5)
    )
    assert value(
        "K / (s * sqrt(a))", K=(1, "MPa√m"), s=(10, "N/mm2"), a=(10, "mm")
    ) == pytest.approx(1)
    assert value("where(d > 100, 1, 2) * N", d=(200, "mm"), N=(3, "cycles")) == pytest.approx(3)


@pytest.mark.parametrize(
    ("formula", "units", "told"),
    [
        ("a - b", ("kN", "kNm"), "'a' in kN and 'b' in kN.m are added"),
        ("a - 5", ("kN", ""), "constant that has a unit"),
        ("45 + a / 2", ("deg", ""), "constant that has a unit"),
        ("sin(a * pi / 180)", ("°", ""), "leave out pi / 180"),
        ("a - b", ("°C", "K"), "do not match"),
        ("log(a)", ("mm", ""), "empirical formula"),
        ("a^b", ("mm", ""), "exponent"),
        ("a", ("Mpa", ""), "did you mean 'MPa'"),
        ("a", ("kNn", ""), "unknown unit 'kNn'; did you mean 'kN"),
        ("a", ("ton", ""), "several units"),
        ("a", ("kN/m*m", ""), "cannot be read"),
        ("a", ("10**10**10", ""), "cannot be read"),
    ],
)
def test_slips_are_refused(formula, units, told):
    with pytest.raises(ProblemError, match=told):
        value(formula, a=(1, units[0]), b=(1, units[1]))


def test_functions_get_and_give_the_stated_units():
    options = {"constants": {"a": 2, "limit": 0.5}, "convert_units": True}
    definitions, units = (
        {"b": "2 * a", "sag": lambda b: b / 10},
        {"a": "m", "sag": "mm", "limit": "m"},
    )
    problem = Problem(
        {"u": U}, "limit - sag", definitions=definitions, units=units | {"b": "mm"}, **options
    )
    assert problem.evaluate({"u": 0}) == pytest.approx(0.1)
    with pytest.raises(ProblemError, match="state the unit"):
        Problem({"u": U}, "limit - sag", definitions=definitions, units=units, **options)


def test_measurements_are_in_a_clear_unit():
    units = {"a": "m", "seen": "mm", "error": "mm", "top": "cm"}
    constants = {"seen": 2000, "error": 1000, "top": 300}
    problem = Problem({"a": U}, "top - a", constants=constants, units=units, convert_units=True)
    for own in (
        problem.given("a", equals=2, std=1),
        problem.given("a", equals="seen", std="error"),
    ):
        assert pfail.form(own).beta == pytest.approx(2 / 0.5**0.5, abs=1e-4)
    for formula, equals in (("a + top", 2), ("a", "seen")):
        with pytest.raises(ProblemError, match="not clear what unit"):
            problem.given(formula, equals=equals, std=1)


@pytest.mark.parametrize(
    ("formula", "units", "warns"),
    [
        ("R - S", ("Nm", "kNm"), True),
        ("9 - S - abs(R)", ("kN", "kN/m"), True),
        ("where(R > S, 1, -1)", ("mm", "m"), True),
        ("R - S", ("N/mm2", "MPa"), False),
        ("R - S", ("kN/m", "N/mm"), False),
        ("R - S", ("kN", "KN"), False),
        ("R / 1000 - S", ("Nm", "kNm"), False),
    ],
)
def test_labels_that_clash(formula, units, warns):
    laws = {"R": Normal(mean=3, std=1), "S": U}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found, bare = (
            pfail.monte_carlo(Problem(laws, formula, units=own), n=4000, seed=1)
            for own in (dict(zip("RS", units, strict=True)), None)
        )
    assert found.pf == bare.pf
    assert any("added or compared" in text for text in found.warnings) == warns


def test_the_calculation_by_hand():
    found = beam(UNITS).check()
    q = stats.gumbel_r(14 - 0.5772156649 * 2.8 * 6**0.5 / math.pi, 2.8 * 6**0.5 / math.pi).median()
    assert found.values["q"] == pytest.approx(1000 * q)
    assert found.values["M"] == pytest.approx((10 + q) * 4.5)
    assert found.values["limit_state"] == pytest.approx(
        1000 * (380 / 1.0049**0.5 * 0.484 - (10 + q) * 4.5 - 5)
    )
    assert "((10 kN/m) + (13540 N/m)) * (6 m)^2 / 8" in str(found)
    assert not found.unused and not found.warnings


def test_one_call_an_unused_load_and_the_report(tmp_path):
    calls = []
    model = BlackBox(lambda c, t: calls.append(t) or (c.sum() + t, 2.0), outputs=["a", "b"])
    laws, project = (
        {"c": pfail.Array(Normal(mean=1, std=1), 3), "wind": U},
        {"checker": "<b>A & B</b>"},
    )
    definitions = {"a": model["a"], "b": model["b"]}
    problem = Problem(laws, "a - b", constants={"t": 0}, definitions=definitions, project=project)
    found = problem.over_life(time="t", at=[1, 2]).check()
    assert (calls, found.unused, found.values["limit_state"]) == ([2], ("wind",), 3)
    result = pfail.form(problem)
    calls.clear()
    pfail.report(problem, result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert not calls and "&lt;b&gt;A &amp; B" in page and "depends on &#x27;wind" in page


def test_the_command(capsys):
    assert cli.main(["check", str(example_path("cantilever")), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["values"]["yielding"] == pytest.approx(13_000)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem
)
def test_the_examples_pass_their_check(path, capsys):
    if path.stem != "truss":
        assert cli.main(["check", str(path), "--json"]) == 0
        assert not json.loads(capsys.readouterr().out)["warnings"]
