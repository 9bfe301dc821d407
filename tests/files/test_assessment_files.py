"""Test data, observations, renewed loads and partial factors in problem files."""

import json
import runpy

import matplotlib
import numpy as np
import pytest
from scipy import integrate, stats

import pfail
from pfail import Copula, Gumbel, Mixture, Normal, Problem, ProblemError, cli
from pfail.problem.fingerprint import fingerprint
from pfail.problem.problem import describe
from support import ROOT, assert_near, example

EVERYTHING = """
limit_state = "R + E - Q - A - H - T"
target_beta = 3
description = "All the keys"
[constants]
t = 0
[variables]
R = { dist = "weibull", fit = [31.2, 34.8, 29.5], predictive = false, unit = "kN", description = "strength" }
E = { dist = "exponential", mean = 3, loc = 1, minimum_of = 2 }
Q = { dist = "Gumbel-Max", fractile = [0.98, 9], cov = 0.2, maximum_of = 50 }
A.dist = "mixture"
A.parts = [{ weight = 0.2, dist = "normal", mean = 3, std = 1 }, { weight = 0.8, value = 0 }]
H = { dist = "normal", mean = 1, std = 1 }
T = { dist = "normal", mean = 1, std = 1 }
[[copulas]]
variables = ["H", "T"]
family = "gumbel"
theta = 2
[[observations]]
condition = "R > 25 + t"
at = { t = 1 }
[[observations]]
measured = "E"
equals = 2
std = 0.5
[[observations]]
likelihood = "exp(-E)"
"""


@pytest.fixture
def write(tmp_path):
    def written(text, name="p.toml"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
        return str(tmp_path / name)

    return written


def run(capsys, *words):
    assert cli.main(["run", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_file_says_what_python_says(write):
    variables = {
        "R": pfail.fit([31.2, 34.8, 29.5], "weibull", predictive=False),
        "E": pfail.Exponential(mean=3, loc=1).minimum(2),
        "Q": Gumbel(fractile=(0.98, 9), cov=0.2).maximum(50),
        "A": Mixture([(0.2, Normal(mean=3, std=1)), (0.8, 0)]),
        **dict.fromkeys("HT", Normal(mean=1, std=1)),
    }
    copulas = {("H", "T"): Copula("gumbel", theta=2)}
    problem = Problem(variables, "R + E - Q - A - H - T", constants={"t": 0}, copulas=copulas)
    problem = (
        problem.given("R > 25 + t", at={"t": 1})
        .given("E", equals=2, std=0.5)
        .given(likelihood="exp(-E)")
    )
    loaded = pfail.load(write(EVERYTHING))
    assert fingerprint(describe(loaded)) == fingerprint(describe(problem))
    assert (loaded.units, loaded.descriptions, loaded.target_beta) == (
        {"R": "kN"},
        {"R": "strength"},
        3,
    )


@pytest.mark.parametrize(
    ("old", "new"),
    [("29.5", "29.6"), ("loc = 1", "loc = 0"), ("0.98", "0.95"), ("= 50", "= 49"), ("value = 0", "value = 1"),
     ("theta = 2", "theta = 3"), ("t = 1 }", "t = 2 }"), ("equals = 2", "equals = 3"), ("-E)", "-2*E)")],
)  # fmt: skip
def test_each_is_part_of_a_checkpoints_identity(write, old, new):
    hashes = {
        fingerprint(describe(pfail.load(write(text))))
        for text in (EVERYTHING, EVERYTHING.replace(old, new))
    }
    assert len(hashes) == 2


def test_data_must_lie_with_the_problem_file(write, tmp_path):
    text = (
        'limit_state = "R - 1"\n[variables]\nR = '
        '{{ dist = "normal", fit = {{ file = "{}", column = "f" }} }}'
    )
    outside = write("id,f,g\nA,3,1\nB,5,1\nC,4,2\n", "outside.csv")
    write("id,f,g\nA,3,1\nB,5,1\nC,4,2\n", "job/inside.csv")
    assert pfail.load(write(text.format("job/inside.csv"))).variables["R"].data.tolist() == [
        3,
        4,
        5,
    ]
    (tmp_path / "job/link.csv").symlink_to(outside)
    for name in ("../outside.csv", outside, "link.csv"):
        with pytest.raises(ProblemError, match="must lie in the problem file's folder"):
            pfail.load(write(text.format(name), "job/p.toml"))


def test_a_doubt_about_the_data_reaches_the_verdict(write, capsys):
    write("0\n279.7\n339.7\n303.4\n290.1\n", "f.csv")
    text = 'limit_state = "R + 5000"\ntarget_beta = 1\n[variables]\nR = { dist = "normal", fit = "f.csv" }'
    result = run(capsys, write(text), "--seed", "1")
    assert result["verdict"] == "undecided"
    assert "line 1" in result["warnings"][0]


def test_renewal_and_partial_factors(write, capsys):
    text = """limit_state = "R - Q"
        [constants]
        t = 0
        [variables]
        R = { dist = "normal", mean = 10, std = 0.8 }
        Q = { dist = "normal", mean = 7, std = 0.6 }
    """
    path = write(text + "[partial_factors]\nR = 0.05")
    for flags in (["--method", "form"], []):
        row = run(capsys, path, "--seed", "1", *flags)["partial_factors"]["R"]
        assert row["factor"] == pytest.approx(8.68412 / 8.08, rel=0.003)
    curve = run(
        capsys, write(text + '[lifetime]\ntime = "t"\nat = [20]\nrenew = { Q = 1 }'), "--seed", "1"
    )
    exact = stats.norm(10, 0.8).expect(lambda r: 1 - stats.norm.cdf(r, 7, 0.6) ** 20)
    assert abs(curve["pf"][0] - exact) <= 4 * curve["std_error"][0]


def test_the_bridge_example():
    problem = example("bridge")
    logs, traffic = np.log(problem.variables["fy"].data), problem.variables["Q"]
    assert len(logs) == 8
    strength = stats.t(7, logs.mean(), logs.std(ddof=1) * (9 / 8) ** 0.5)
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    area, weight, both = (
        6.2 * (1 + 0.04 * z[:, None]),
        520 * (1 + 0.07 * z),
        np.outer(weights, weights) / (2 * np.pi),
    )

    def below(force):
        return np.sum(both * strength.cdf(np.log((weight + force) / area)))

    scale = 0.12 * 6**0.5 / np.pi
    scale *= 480 / (1 + scale * (-np.log(-np.log(0.98)) - np.euler_gamma))
    load = stats.gumbel_r(480 + scale * np.log(-15 * np.log(0.98)), scale)
    assert traffic.mean == pytest.approx(load.mean())
    joint = integrate.quad(lambda q: load.pdf(q) * (below(q) - below(750)), 750, 2500)[0]
    result = pfail.estimate(problem, seed=1)
    assert_near(result, joint / (1 - below(750)))
    assert result.verdict == "met"


def test_the_inspection_example(tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/inspection_plan.py"))
    curve = names["curve"]
    for year, exact in ((20, 2.816e-5), (30, 9.50e-5)):
        k = curve.at.tolist().index(year)
        assert abs(curve.pf[k] - exact) <= 4 * curve.std_error[k]
    assert len(names["ax"].lines) == 2
    assert (tmp_path / "inspection_plan.png").exists()


READINGS = """
limit_state = "t - 8"
[variables]
t = {{ dist = "normal", mean = 12, std = 1, unit = "mm" }}
[[observations]]
measured = "t"
equals = {}
std = 0.5
"""


@pytest.mark.parametrize("equals", ["[10.5, 11, 9.5]", '{ file = "gauge.csv", column = "t" }'])
def test_repeated_readings_share_a_table(write, equals):
    write("place;t (mm)\nA;10,5\nB;11\nC;9,5\nmean;10,33\n", "gauge.csv")
    problem = pfail.load(write(READINGS.format(equals)))
    assert [(seen.equals, seen.std) for seen in problem.observations] == [
        (x, 0.5) for x in (10.5, 11, 9.5)
    ]
    # A normal prior and normal errors give a normal posterior.
    precision = 1 + 3 / 0.25
    exact = stats.norm.cdf(8, (12 + 31 / 0.25) / precision, precision**-0.5)
    assert_near(pfail.estimate(problem, seed=1), exact)


def test_readings_from_a_file_are_checked_and_recorded(write, tmp_path, capsys):
    path = write(READINGS.format('{ file = "gauge.csv", column = "t" }'))
    write("t (in)\n10.5\n11\n9.5\n", "gauge.csv")
    with pytest.warns(pfail.ReliabilityWarning, match="in in, and the variable in mm"):
        pfail.load(path)
    write("t\n10.5\n>11\n9.5\n", "gauge.csv")
    with pytest.raises(ProblemError, match="observation 1.*>11"):
        pfail.load(path)
    write("t\n10.5\n11\n9.5\n", "gauge.csv")
    run(capsys, path, "--report", str(tmp_path / "r.html"))
    assert "SHA-256 of gauge.csv" in (tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(ProblemError, match="equals has no values"):
        pfail.load(write(READINGS.format("[]")))
