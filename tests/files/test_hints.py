"""A mistake gets its cure, and never a hint that means something else."""

import re

import pytest

import pfail
from pfail import Gumbel, LogNormal, Normal, Problem, ProblemError, cli
from support import standard

FILE = 'limit_state = "R - 1"\n[variables]\n{}\n'


def load(tmp_path, text):
    (tmp_path / "p.toml").write_text(text, "utf-8")
    return pfail.load(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("min（a，9）－ １.５＊b", -1),
        ("a – b — 1 − 1", -2),
        ("a × b ÷ 4 · 3", 3),
        ("(a ≤ b) + (a ≠ b)", 1),
    ],
)
def test_typeset_signs_are_accepted(formula, value):
    assert standard(formula, "a b").evaluate({"a": 2, "b": 2}) == value


def test_a_name_keeps_its_own_signs():
    assert standard("f１ － 1", "f１").evaluate({"f１": 3}) == 2


@pytest.mark.parametrize(
    ("formula", "cure"),
    [
        ("lg(a)", "log10(x)"), ("LOG(a)", "log10(x)"), ("log2(a)", "ln(x) / ln(2)"), ("a²", "a^2"),
        ("=MIN(a, b)", "leave out"), ("IF(a > 1, a, b)", "where("), ("PI() * a", "write pi"),
        ("POWER(a, 2)", "a^b"), ("a if a > b else b", "where("), ("a .* b", "MATLAB"), ("a.^2", "MATLAB"),
        ("(a ~= b)", "!="), ("(a <> b)", "!="), ("(a > 1 && b > 1)", "for both"), ("a - b;", "semicolon"),
        ("sind(a)", "radians"), ("g = a - b", "right side"), ("a * 5%", "0.05"), ("SQRT(a)", "'sqrt'"),
    ],
)  # fmt: skip
def test_formulas_from_other_programs(formula, cure):
    with pytest.raises(ProblemError, match=re.escape(cure)):
        standard(formula, "a b")


@pytest.mark.parametrize(
    "name", ["asinh", "erfcx", "erfinv", "sinc", "exp10", "cot", "log1", "maxabs", "sec"]
)
def test_no_other_function_is_suggested(name):
    with pytest.raises(ProblemError) as raised:
        standard(f"{name}(U)")
    assert "did you mean" not in str(raised.value)


@pytest.mark.parametrize(
    "entry",
    [
        f'dist = "{name}", mean = 1, std = 1'
        for name in ("weibull_max", "loggamma", "gumbel_mx", "halfnormal", "invgamma")
    ]
    + ['dist = "lognormal", median = 1, cov = 0.1', 'dist = "lognormal", mu = 1, sigma = 1'],
)
def test_no_other_distribution_or_parameter_is_suggested(tmp_path, entry):
    with pytest.raises(ProblemError, match="the choices are"):
        load(tmp_path, FILE.format(f"R = {{ {entry} }}"))


def test_gumbel_max_is_gumbel(tmp_path):
    problem = load(tmp_path, FILE.format('R = { dist = "gumbel_max", mean = 1, std = 1 }'))
    assert problem.variables["R"] == Gumbel(mean=1, std=1)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ('R = { dist = "normal"，mean = 3, std = 1 }', "full-width"),
        ('R = { dist = "normal", mean = 3, cov = 16% }', "write 0.16"),
        ("R = { dist = normal, mean = 3, std = 1 }", 'write dist = "normal"'),
        ('R = { dist = "normal", mean = 3 kN, std = 1 }', "without its unit"),
        ('R = { dist = "normal", mean = 3, std = .5 }', "write 0.5"),
        ('R = { dist = "normal", mean = –3, std = 1 }', "plain hyphen"),
        ('R = { dist = "normal" mean = 3, std = 1 }', "comma is missing"),
        ('R = { dist = "normal",', "on one line"),
        ("k = R - 1  # the margin", 'write k = "R - 1"'),
    ],
)
def test_toml_errors_name_the_line_and_the_cure(tmp_path, line, cure):
    with pytest.raises(ProblemError, match=f"line 3, .*{re.escape(cure)}"):
        load(tmp_path, FILE.format(line))


@pytest.mark.parametrize(
    ("margin", "warns"),
    [("R / S", True), ("0.9 * R / (S + 1)", True),
     ("min(R / S, 2 * R / S^2)", True), (lambda R, S: R / S, True),
     ("R / S - 1", False), ("(R - S) / S", False), ("log(abs(R) / S)", False), ("(R - S) / 1000", False)],
)  # fmt: skip
def test_a_safety_factor_is_no_margin(margin, warns):
    result = pfail.estimate(
        Problem({"R": Normal(mean=3, std=1), "S": LogNormal(mean=1, cov=0.2)}, margin), seed=1
    )
    assert any("R / S - 1" in sentence for sentence in result.warnings) == warns


@pytest.mark.parametrize(
    ("law", "warns"),
    [(Normal(mean=9, cov=7), True), (LogNormal(mean=9, cov=15).maximum(2), True),
     (LogNormal(mean=9, cov=1.5), False), (Normal(mean=9, std=63), False)],
)  # fmt: skip
def test_a_cov_in_percent(law, warns):
    assert bool(pfail.monte_carlo(Problem({"R": law}, "R - 9"), n=1000, seed=1).warnings) == warns


def test_a_target_cov_in_percent(tmp_path, capsys):
    load(tmp_path, FILE.format('R = { dist = "normal", mean = 3, std = 1 }'))
    assert cli.main(["run", str(tmp_path / "p.toml"), "--target-cov", "5"]) == 0
    assert "For 5% write 0.05" in capsys.readouterr().err
