"""Past a limit, refusal is quick and small; whatever the parsers are fed, only ProblemError comes out."""

import contextlib
import re
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfail
from pfail.files import problem_file, table
from pfail.files.reading import Reading
from pfail.files.samples import samples_in
from pfail.files.text import decode
from pfail.studies.case_table import cases_in
from pfail.studies.cases import Columns
from support import example_path, script, standard

# Processor time and address space are capped by the system, not measured.
CAPPED = """
import os, resource, tempfile, itertools, warnings
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import pfail
warnings.simplefilter("ignore")
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
U = pfail.Normal(mean=0, std=1)
P = pfail.Problem({"U": U}, "k - U", constants={"k": 1})
def many(count): return {f"x{k}": U for k in range(count)}
def load(text):
    with tempfile.NamedTemporaryFile("w") as file:
        print(text, file=file, flush=True)
        pfail.load(file.name)
"""
BEYOND = [
    "pfail.load('/dev/zero')",
    "pfail.study(P, '/dev/zero')",
    "load('a = ' + '[' * 10**6)",
    "load('a' + '.a' * 10**6 + ' = 1')",
    "load('a = ' + '9' * 10**6)",
    "pfail.Problem({'U': U}, 'U+' * 10**7 + 'U')",
    "pfail.Problem({'U': U}, '(' * 10**5 + 'U' + ')' * 10**5)",
    "pfail.Problem({'U': U}, '-' * 10**5 + 'U')",
    "pfail.Problem(many(50_001), 'x0')",
    "pfail.Problem(many(1002), 'x0', correlation={(f'x{k}', f'x{k+1}'): 0.1 for k in range(1001)})",
    "pfail.Problem({'U': U}, dict.fromkeys(many(5001), 'U'), system='series')",
    "pfail.grid(dict.fromkeys('abcdef', range(1000)))",
    "pfail.study(P, itertools.repeat({'k': 1}))",
    "pfail.monte_carlo(P, n=1e16)",
    "pfail.monte_carlo(P, threads=10**6)",
    "P.sample(10**10)",
    "pfail.stratified(P, strata=10**9)",
    "pfail.bounds(P, max_boxes=10**12)",
    "pfail.lifetime(P, time='k', at=range(10**12))",
    "pfail.separable(pfail.Problem(many(2), 'x0 - x1'), capacity=['x0'], n=1e12, m=1e12)",
]
WITHIN = [
    "pfail.Problem(many(50_000), '900 - (' + '+'.join(many(50_000)) + ')')",
    "pfail.Problem({'U': U}, '(' * 2000 + 'U' + '+1)' * 2000)",
    "pfail.Problem(many(5000), {k: '4 - ' + k for k in many(5000)}, system='series')",
    "pfail.Problem({'x0': U}, 'x9999', definitions={f'x{k+1}': f'x{k} + x{k} / 9e9' for k in range(9999)})",
]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")


@linux
def test_beyond_the_limits():
    trials = "".join(
        f"try: {line}\nexcept pfail.ProblemError: print({k})\n" for k, line in enumerate(BEYOND)
    )
    assert script(CAPPED + trials).split() == [str(k) for k in range(len(BEYOND))]


@linux
def test_within_the_limits():
    trials = "".join(
        f"print(pfail.monte_carlo({line}, n=500, threads=1).n_calls)\n" for line in WITHIN
    )
    assert script(CAPPED + trials).split() == ["500"] * len(WITHIN)


def soup(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=16).map("".join)


def outcome(action):
    """It works or is refused with a message; any other exception fails the test."""
    with contextlib.suppress(pfail.ModelError):
        try:
            action()
        except pfail.ProblemError as error:
            assert str(error)


@settings(max_examples=600)
@given(soup(*"xy()),+-*/^<01.e ", "**", "==", "2.5", "1e999", "1e-400", "pi", "min(", "where("))
def test_the_formula_parser(text):
    outcome(lambda: standard(text, "x y").evaluate({"x": 1, "y": [0, 2]}))


@settings(max_examples=400)
@given(soup(*"ab(),&|012-~ ", "at_least(", "at_least", "1.5", "series"))
def test_the_system_parser(text):
    outcome(lambda: pfail.monte_carlo(standard({"a": "U", "b": "1 - U"}, system=text), n=8, seed=1))


@settings(max_examples=600)
@given(
    soup(*'k1%,;"梁\n\n\r\t \0', "U.mean", "case", "2,5", "1.234", "-3e9", "1e999", "sep=", "inf"),
    st.sampled_from(["utf-8", "utf-16", "gbk"]),
    st.binary(max_size=2),
)
def test_the_table_parsers(text, encoding, tail):
    def found():
        return table.parse(decode(text.encode(encoding, "replace") + tail)[0])[0]

    outcome(lambda: samples_in(found(), Reading("t")))
    outcome(lambda: cases_in(found(), Columns(standard("k - U", constants={"k": 1})), Reading("t")))


@settings(max_examples=300)
@given(
    st.sampled_from(["vessel_nozzle", "mixed_system", "exit_cone"]),
    st.integers(0, 200),
    st.sampled_from(
        [
            "true",
            "[]",
            "[[1]]",
            "{}",
            "{a = 1}",
            '""',
            '"z1"',
            "nan",
            "-inf",
            "0",
            "-1",
            "1e308",
            "1e-320",
            "2020-01-01",
        ]
    ),
)
def test_a_problem_file_with_any_value_exchanged(name, position, value):
    text = example_path(name).read_text()
    places = list(re.finditer(r'(?<== )("[^"]*"|\[.*?\]|[-\w.]+)', text))
    start, end = places[position % len(places)].span()

    def run():
        contents = problem_file.parse(text[:start] + value + text[end:])
        method = getattr(pfail, contents.method or "monte_carlo")
        return method(contents.problem, **{**contents.options, "n": 200})

    outcome(lambda: str(run()))
