import base64
import io
import sys
from html.parser import HTMLParser

import pytest
from matplotlib.figure import Figure

import pfail
from pfail import cli
from pfail.presentation.plots import kinds
from support import command, example, example_path, standard


def drawn(outcome, *args):
    ax = Figure().subplots()
    assert outcome.plot(*args, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


@pytest.mark.parametrize(
    ("run", "expected"),
    [
        (
            lambda: pfail.monte_carlo(example("mixed_system"), n=10**6, seed=1, sensitivity=True),
            "influence modes convergence",
        ),
        (lambda: pfail.monte_carlo(standard({r"$\bad{$": "9 - U"}), n=10, seed=1), "modes"),
        (
            lambda: pfail.monte_carlo(
                standard("2 - abs(U)"), n=10**4, seed=1, sensitivity=True, sampling="lhs"
            ),
            "influence convergence",
        ),
        (
            lambda: pfail.separable(example("exit_cone"), capacity=["strength"], n=1000, seed=1),
            "separable",
        ),
        (
            lambda: pfail.lifetime(
                example("vessel_nozzle"),
                time="year",
                at=[1, 9],
                method="stratified",
                n=5000,
                seed=1,
            ),
            "lifetime hazard strata",
        ),
        (lambda: pfail.bounds(example("wavy"), seed=1), "estimate"),
        (lambda: pfail.form(example("column")), "influence"),
        (lambda: pfail.form(standard("1")), "estimate"),
        (lambda: pfail.subset(example("column"), seed=1), "estimate"),
    ],
)
def test_every_result_has_its_pictures(run, expected):
    outcome = run()
    assert kinds(outcome) == expected.split()
    titles = [drawn(outcome, kind).get_title() for kind in kinds(outcome)]
    assert titles[0] == drawn(outcome).get_title() != ""
    assert pfail.Result.from_json(outcome.to_json()) == outcome


def test_pictures_show_the_numbers():
    result = pfail.monte_carlo(example("settlement"), n=10**5, seed=1, sensitivity=True)
    assert drawn(result, "convergence").lines[0].get_xydata()[-1].tolist() == [10**5, result.pf]
    assert [bar.get_width() for bar in drawn(result).patches] == sorted(
        result.alpha.values(), key=abs
    )[::-1]
    done = pfail.study(
        standard("2 - U"), pfail.grid({"U.std": [1, 2], "U.mean": [0, 1, 2]}), method="form"
    )
    assert [y for line in drawn(done).lines for y in line.get_ydata()] == [
        r.pf for r in done.results
    ]
    with pytest.raises(pfail.ProblemError, match="has no 'strata' plot"):
        result.plot("strata")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_keeps_text_as_text(tmp_path):
    hostile = "</title><script>alert(1)</script> & 梁"
    source = example_path("mixed_system").read_text().replace("Two modes", hostile)
    (tmp_path / "p.toml").write_text(
        f'{source}"<iframe src=x>" = "z1 < 9 + z2"'.replace("z1 < 9", "(z1 < 9)"), "utf-8"
    )
    done = command(
        "run",
        tmp_path / "p.toml",
        "-n",
        9000,
        "--method",
        "monte_carlo",
        "--seed",
        4321,
        "--report",
        tmp_path / "r.html",
    )
    assert done.returncode == 0, done.stderr
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert page.tags.isdisjoint({"script", "iframe", "link"})
    for part in (
        hostile,
        "<iframe src=x>",
        "(z1 < 9)",
        "4321",
        pfail.__version__,
        "Warnings",
        "Normal(",
        "(m1 & m2)",
    ):
        assert part in page.text
    assert page.links
    for link in page.links:
        assert b"<iframe" not in base64.b64decode(
            link.removeprefix("data:image/svg+xml;base64,"), validate=True
        )


def test_a_report_without_matplotlib_is_refused_before_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert (
        cli.main(
            ["run", str(example_path("column")), "-n", "1e15", "--report", str(tmp_path / "r.html")]
        )
        == 2
    )
    assert "pip install matplotlib" in capsys.readouterr().err
