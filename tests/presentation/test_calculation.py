"""The verdict, and the report as a calculation that can be checked and repeated."""

import base64
import datetime
import html
import re
import shlex
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail import BlackBox, Normal, Problem, cli
from pfail.methods import methods
from pfail.reporting import sentences
from pfail.results.result import verdict_note
from support import ROOT, example, example_path, standard

HOSTILE = "<script>alert(1)</script><img src=//x>"


def text_of(path):
    return html.unescape(re.sub(r"<[^>]*>", " ", path.read_text("utf-8").partition("</style>")[2]))


def repeated_by(path):
    return html.unescape(re.search(r"<code>(.*)</code>", path.read_text("utf-8"))[1])


def aiming_at(beta, margin="3 - U"):
    return standard(margin, target_beta=beta)


def test_verdicts():
    for target, verdict in ((2.9, "met"), (3.1, "not met"), (3.0, "undecided"), (None, None)):
        result = pfail.monte_carlo(aiming_at(target), n=10**6, seed=1)
        assert result.verdict == pfail.Result.from_json(result.to_json()).verdict == verdict
        assert (f"Verdict: {verdict}" in str(result)) == bool(target)


def test_only_a_missed_target_cov_leaves_a_verdict_standing():
    missed = pfail.monte_carlo(aiming_at(2), n=10**5, target_cov=0.001, seed=1)
    assert (len(missed.warnings), missed.verdict) == (1, "met")
    assert (
        pfail.monte_carlo(aiming_at(2, "3 - U + 0 * sqrt(U + 3)"), on_nan="safe", seed=1).verdict
        == "undecided"
    )


def test_a_verdict_says_what_it_rests_on():
    assert pfail.form(aiming_at(2.99)).verdict == "met"
    assert "approximation" in str(pfail.form(aiming_at(2.99)))
    learnt = pfail.estimate(aiming_at(2, BlackBox(lambda U: 3 - U)), max_calls=50, seed=1)
    assert "surrogate" in verdict_note(learnt)
    sampled = replace(pfail.monte_carlo(aiming_at(2.9), seed=1), unseen_probability=0.01)
    assert "could overturn" in str(sampled)
    assert "approximation" in pfail.study(aiming_at(2), {"U.mean": [0]}, method="form").to_csv()


def test_a_target_deepens_the_audit():
    names = [f"x{k}" for k in range(8)]
    problem = standard(f"5.4 - ({' + '.join(names)}) / sqrt(8)", " ".join(names), target_beta=5.2)
    result = pfail.estimate(problem, seed=1)
    assert (result.verdict, verdict_note(result)) == ("met", None)
    assert result.ci()[1] + result.unseen_probability <= stats.norm.sf(5.2)


def test_a_lifetime_is_judged_at_its_last_time():
    problem = standard("4 - t - U", constants={"t": 0}, target_beta=2.5)
    assert [pfail.lifetime(problem, time="t", at=at, seed=1).verdict for at in ([1], [1, 2])] == [
        "met",
        "not met",
    ]


def test_the_order_of_a_report_and_the_command_that_repeats_it(tmp_path, capsys):
    source = example_path("bridge").read_text().replace("seed = 1", "")
    (tmp_path / "my bridge.toml").write_text(source)
    (tmp_path / "bridge_coupons.csv").write_bytes(
        (ROOT / "examples/bridge_coupons.csv").read_bytes()
    )
    assert (
        cli.main(["run", str(tmp_path / "my bridge.toml"), "--report", str(tmp_path / "r.html")])
        == 0
    )
    printed, text = capsys.readouterr().out, text_of(tmp_path / "r.html")
    parts = [
        "Verdict",
        "target beta of 3.8",
        "Inputs",
        "mm2",
        "resistance > G + proof_load",
        "'Mean'",
        "Method",
    ]
    parts += [
        "Results",
        "unseen probability",
        "What drives",
        str(datetime.date.today().year),
        "hash of the",
    ]
    assert re.search(".*".join(map(re.escape, parts)), text, re.DOTALL)
    assert not re.search("https?:|<script|<link", (tmp_path / "r.html").read_text("utf-8"))
    assert cli.main(shlex.split(repeated_by(tmp_path / "r.html"))[1:]) == 0
    assert capsys.readouterr().out == printed


AGEING = standard("3.5 - 0.1 * t - U - V", "U V", constants={"t": 1})


@pytest.mark.parametrize(
    "run",
    [
        lambda p: pfail.estimate(p, target_cov=0.05, sensitivity=True, seed=5),
        lambda p: pfail.monte_carlo(p, n=4000, sampling="lhs", antithetic=True, seed=5),
        lambda p: pfail.stratified(p, on="U", strata=4, spacing="linear", n=4000, seed=5),
        lambda p: pfail.separable(p, capacity=["V"], n=300, m=500, seed=5),
        lambda p: pfail.importance(p, shift={"U": 2}, n=4000, seed=5),
        lambda p: pfail.subset(p, n=500, p0=0.2, seed=5),
        pfail.sorm,
        lambda p: pfail.lifetime(
            p, time="t", at=[1, 3], renew={"V": 1}, method="conditional", n=999, seed=5
        ),
        lambda p: pfail.study(p, {"t": [1, 2]}, method="bounds", target_cov=0.1, seed=5),
    ],
)
def test_the_python_in_a_report_repeats_the_run(tmp_path, run):
    outcome = run(AGEING)
    pfail.report(AGEING, outcome, tmp_path / "r.html")
    again = eval(
        repeated_by(tmp_path / "r.html"),
        {"pfail": pfail, "problem": AGEING, "cases": {"t": [1, 2]}},
    )
    assert (
        again == outcome
        if isinstance(outcome, pfail.Study)
        else np.array_equal(again.pf, outcome.pf)
    )
    assert "The method is" in text_of(tmp_path / "r.html")


def assert_inert(path, least):
    page = path.read_text("utf-8")
    assert "<script" not in page
    assert "<img src=//" not in page
    assert text_of(path).count(HOSTILE) >= least
    assert all(
        b"<script" not in base64.b64decode(data) for data in re.findall(r'base64,([^"]*)', page)
    )


def test_text_stays_text_everywhere(tmp_path, monkeypatch):
    labels = {
        "units": {"R": HOSTILE},
        "descriptions": {"R": HOSTILE},
        "description": HOSTILE,
        "name": HOSTILE,
    }
    problem = Problem({"R": Normal(mean=3, std=1)}, {HOSTILE: "R"}, target_beta=2, **labels)
    pfail.report(problem, pfail.estimate(problem, seed=1), tmp_path / "r.html")
    assert_inert(tmp_path / "r.html", 6)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.csv").write_text(f"{HOSTILE}\n{HOSTILE},R.mean\n{HOSTILE},3\nb,{HOSTILE}\n")
    pfail.report(problem, pfail.study(problem, "c.csv", method="form"), tmp_path / "r.html")
    assert_inert(tmp_path / "r.html", 9)
    (tmp_path / "s.csv").write_text(f"{HOSTILE},b\n1.5,2\n3,4\n5,4\n")
    flags = ["--response-column", HOSTILE, "--capacity-column", "b", "--report", "r.html"]
    assert cli.main(["separable", "s.csv", "s.csv", *flags]) == 0
    assert_inert(tmp_path / "r.html", 2)


def test_a_result_of_another_problem_is_refused(tmp_path):
    column = example("column")
    with pytest.raises(pfail.ProblemError, match="another problem"):
        pfail.report(column.given("R > 1"), pfail.form(column), tmp_path / "r.html")


def test_chinese_names_get_their_glyphs(tmp_path):
    from matplotlib.figure import Figure

    from pfail.presentation.fonts import _family_with

    if not _family_with("弯"):
        pytest.skip("no Chinese font is installed")
    figure = Figure()
    pfail.monte_carlo(standard({"弯曲": "1 - U"}), n=1000, seed=1).plot(
        "modes", ax=figure.subplots()
    )
    with warnings.catch_warnings(action="error"):
        figure.savefig(tmp_path / "modes.png")


def cells_of(path, first):
    """The rows of the report's tables that begin with this cell."""
    rows = re.findall(r"<tr>(.*?)</tr>", path.read_text("utf-8"), re.DOTALL)
    cells = ([html.unescape(x) for x in re.findall(r"<t[dh][^>]*>(.*?)</t", row)] for row in rows)
    return [row for row in cells if row[:1] == [first]]


def test_the_hand_check_follows_the_readings(tmp_path):
    """With equal stds the updated median is half way to the reading, and its std is 1 / sqrt(2)."""
    plate = Problem(
        {"t0": Normal(mean=12, std=1), "Q": Normal(mean=5, std=1)},
        "t - Q",
        definitions={"t": "t0 - 0.1 * age"},
        constants={"age": 20},
        units={"t0": "mm", "t": "mm", "age": "year"},
    ).given("t", equals=8, std=1)
    life = plate.over_life(time="age", start=20, at=[30], renew={"Q": 1})
    pfail.report(life, pfail.estimate(life, target_cov=0.05, seed=1), path := tmp_path / "r.html")
    for words in (
        "t was measured as 8 mm, with an error of std 1 mm, at age = 20 year",
        "at age = 30, after the observations",
        "each period of 1 year",
    ):
        assert words in text_of(path)
    error = 1.2533 * 0.5**0.5 / 50_000**0.5
    *_, median, unit = cells_of(path, "t0")[1]
    assert (float(median), unit) == (pytest.approx(11, abs=4 * error), "mm")
    assert float(cells_of(path, "t")[-1][3]) == pytest.approx(8, abs=4 * error)
    assert life.check().values["t"] == pytest.approx(9)
    assert "before any observation" in str(life.check())


def test_the_hand_check_follows_the_readings_of_an_array(tmp_path):
    piles = Problem(
        {"R": pfail.Array(Normal(mean=10, std=1), size=3)}, "sum(R) - 24", units={"R": "kN"}
    ).given("R[1]", equals=8, std=1)
    pfail.report(piles, pfail.estimate(piles, target_cov=0.05, seed=1), path := tmp_path / "r.html")
    assert "R[1] was measured as 8 kN" in text_of(path)
    error = 1.2533 * 2.5**0.5 / 50_000**0.5
    assert float(cells_of(path, "limit_state")[-1][3]) == pytest.approx(5, abs=4 * error)


def test_a_variable_that_changes_with_time_leaves_the_hand_check_before_its_readings(tmp_path):
    load = Normal(mean="5 + 0.2 * t", std=1)
    member = Problem({"Q": load}, "9 - Q", constants={"t": 0}, units={"Q": "kN"})
    life = member.given("2 * Q", equals=14, std=1, at={"t": 1}).over_life(time="t", at=[5])
    pfail.report(life, pfail.estimate(life, target_cov=0.05, seed=1), path := tmp_path / "r.html")
    assert "before any observation" in text_of(path)
    assert "2 * Q was measured as 14, with" in text_of(path)
    assert float(cells_of(path, "limit_state")[-1][3]) == 3


def test_the_report_can_explain_every_method():
    assert methods().keys() <= sentences.METHODS.keys()
