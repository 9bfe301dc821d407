"""The code in the README and the manual runs, and their links lead somewhere."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import pytest

import pfail
from pfail import cli
from support import ROOT, example, example_path, needs_calculix, script

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = [name for name in pfail.__all__ if name != "__version__"]


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    matplotlib.use("Agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[needs_calculix] * (p.stem == "solvers")) for p in PAGES],
)
def test_page(page, in_a_clone):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            # A file whose first line gives its name is run by a command further down.
            named = re.match(r"# (\w+\.toml)\n", code)
            Path(named[1] if named else "shown.toml").write_text(code, "utf-8")
            assert named or cli.main(["run", "shown.toml"]) == 0
        elif language == "sh":
            for line in re.findall(r"(?:^|&& )pfail (.*)", code, re.MULTILINE):
                # The cluster's own test covers --scheduler.
                assert cli.main(shlex.split(line.split("--scheduler")[0], comments=True)) == 0
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    if page.stem in ("tutorial", "solvers"):
        (report,) = Path().glob("*.html")
        assert "is met." in report.read_text("utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_in_docstrings(name, in_a_clone):
    thing = getattr(pfail, name)
    tests = doctest.DocTestFinder().find(thing, name, globs={"pfail": pfail})
    results = [doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test) for test in tests]
    assert not any(result.failed for result in results)
    assert inspect.isclass(thing) or results[0].attempted
    assert f"::: pfail.{name}\n" in (ROOT / "docs/reference.md").read_text("utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    thing = getattr(pfail, name)
    assert thing.__doc__
    for key, member in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        if not key.startswith("_") and (inspect.isfunction(member) or isinstance(member, property)):
            assert inspect.getdoc(member), key


def test_the_manual_shows_how_to_add_a_method(tmp_path):
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    package = shutil.copytree(Path(pfail.__file__).parent, tmp_path / "pfail")
    (package / "methods/antithetic.py").write_text(
        re.search(r"```py\n(.*?)```", text, re.DOTALL)[1]
    )
    with (package / "__init__.pyi").open("a") as names:
        names.write(re.search(r"add `(from \.methods.*?)`", text)[1] + "\n")
    printed = script(f"""
import sys; sys.path.insert(0, {str(tmp_path)!r})
import pfail
problem = pfail.load({str(example_path("settlement"))!r})
print(pfail.antithetic(problem, n=20_000, seed=1).pf)
print(pfail.study(problem, [{{}}], method="antithetic", n=20_000, seed=1).results[0].pf)
laws = dict.fromkeys("RQ", pfail.Uniform(low=0, high=1))
life = pfail.Problem(laws, "R - Q", target_beta=1.2).given("R > 0.9").over_life(at=2, renew={{"Q": 1}})
result = pfail.antithetic(life, seed=1)
# The mean of 1 - R^2 for R between 0.9 and 1.
assert abs(result.pf - 0.29 / 3) < 4 * result.std_error and result.verdict == "met", result
""")
    expected = pfail.monte_carlo(example("settlement"), n=20_000, antithetic=True, seed=1).pf
    assert list(map(float, printed.split())) == [expected, expected]
