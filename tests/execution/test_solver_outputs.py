"""A solver's numbers are read whole or refused, in little memory and in limited time."""

import os
import re
import tracemalloc
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfail
from pfail import Output
from pfail.errors import FailedRun
from pfail.execution.solver import reading
from support import standard

needs_shell = pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")

    def value(text, pattern, pick="only"):
        (folder / "out").write_bytes(text.encode())
        return reading.read([Output("out", pattern, pick=pick)], folder)[0]

    return value


@pytest.mark.parametrize(
    ("pattern", "texts"),
    [
        (r"= ([\d.]+)", "1.2E7 1.5e10 1,5 1.2D+07 1.2-105 1.2+7 1,234.5 1.234,5 1'234 1.#INF"),
        (r"= ([\d.]+)", "0x1.8p+1 1.2*10^7 1.2×10⁷ 3*1.5 1.2E+ 1_000"),
        (r"= (\d+)", "12.5 12.E3 12,5E+03"),
        (r"u.*(\d+\.\d+)", "123.45 -3.45 −3.45 1,234.5"),
        (r"u.*?(\d+)$", "1.2E7 1.2E+07 1.2-105 1.2+105 .5 1,5"),
        (r"u.*([-+]\d+)$", "1.2E+07 1.2-105"),
        (r"(\d\.\d+E.\d\d)$", "1.000E+00-2.000E+00"),
        (r"([\d.]+)$", "1.000-2.000 U2-1.5 DISP-1.5"),
        (r"= (\d\.\d{3})", "1.23456"),
        (r"= (\S+)", "12-345 1.000-2.000 1,5 ***** NaN -Infinity 1e999"),
    ],
)
def test_part_of_a_number_is_a_failed_run(read, pattern, texts):
    for text in texts.split():
        with pytest.raises(FailedRun, match="takes only|where a number should stand"):
            read(f"u = {text}\n", pattern)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        ("The sag is 12.5.", r"is (\d+\.\d+)", 12.5),
        ("12.5mm, 3 deg", r"^([\d.]+)", 12.5),
        ("sag.......12.5", r"sag\.+([\d.]+)", 12.5),
        ("1.5,2.5", r"^([\d.]+)", 1.5),
        ("4,12,7", r"^4,(\d+)", 12),
        ("4,125.5,7", r"^\d+,([^,]+)", 125.5),
        ("12,7", r"^([^,]+)", 12),
        ("step-12", r"step-(\d+)", 12),
        ("sag - 12.5", r"sag - (\S+)", 12.5),
        (" -1         4 2.78571E-03-7.78361E-02 0.00000E+00", r"^ -1 +4.{12}(.{12})", -7.78361e-2),
        (" 2.78571E-03-7.78361E-02", r"^ (\d\.\d+E.\d\d)", 2.78571e-3),
        ("   1.200-105.300", r"^ *([\d.]+)", 1.2),
        ("1234.5672345.6783456.789", r"^.{8}(.{8})", 2345.678),
        ("*** INFO ***\nsag *** 12.5 ***\n*****", r"sag.*?([\d.]+)", 12.5),
        ("STEP 2\n\n\n sag\r\n 12.5\r\n", r"STEP 2\s+sag\n\s*(\S+)$", 12.5),
    ],
)
def test_a_whole_number_is_read_beside_its_neighbours(read, text, pattern, value):
    assert read(text, pattern) == value


@pytest.mark.parametrize("lost", ["NaN", "-nan(ind)", "Infinity", "********"])
@pytest.mark.parametrize("group", [r"(-?[\d.]+(?:E.\d+)?)", r"(-?\d\.\d+E[-+]\d+)"])
def test_a_pattern_does_not_pass_over_a_lost_number(read, lost, group):
    text = f"u = 1.5E+00\nu = {lost}\n"
    for pick in ("last", "max", "only"):
        with pytest.raises(FailedRun, match="where a number should stand"):
            read(text, f"u = {group}", pick)
    assert read(text, f"u = {group}", "first") == 1.5
    assert read(text + "u = 2.5E+00\n", f"u = {group}", "last") == 2.5


@st.composite
def printed(draw):
    """A number as Fortran or C may print it, and its value. That is None for what is no number."""
    if draw(st.integers(0, 9)) == 0:
        words = "NaN nan -nan(ind) Inf -Infinity +inf ******** 1.#INF00 -1.#IND00 1.#QNAN0"
        return draw(st.sampled_from(words.split())), None
    sign = draw(st.sampled_from(["", "-", "+"]))
    whole, fraction = draw(st.text("0123456789", max_size=7)), draw(st.text("0159", max_size=9))
    whole = whole or "0" * (not fraction)
    point = draw(st.sampled_from(".....," if fraction else [".", ""]))
    power = draw(st.none() | st.integers(-30, 30) | st.integers(-290, 290))
    value = float(Decimal(f"{sign}{whole}.{fraction}e{power or 0}"))
    if power is None:
        mark = draw(st.sampled_from(["", "", "", "'", "." if point == "," else ","]))
        whole = f"{int(whole):,}".replace(",", mark) if whole and mark and fraction else whole
        return f"{sign}{whole}{point}{fraction}", value
    styles = [f"E{power}", f"e{power:+03}", f"D{power:+03}", f"d{power}", f"Q{power:+05}"]
    styles += [f"{power:+}"] * (abs(power) > 99 and point == ".")
    return f"{sign}{whole}{point}{fraction}{draw(st.sampled_from(styles))}", value


GROUPS = st.sampled_from(
    r"""(\S+) ([\d.]+) (\d+) (-?\d+\.\d+) ([-+.\d]+) ([-+.\dE]+) (\d+\.\d{2}) (\.\d+) ([-+]\d+)
    ([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?) (-?\d\.\d+[ED][-+]\d\d) (\S{4}) (\d)""".split()  # noqa: SIM905
)
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=400)


@SEEDED
@given(printed(), GROUPS, st.sampled_from(["u = ", "u.*", "u.*?", "u = -?", r"u\D*"]))
def test_any_number_is_read_whole_or_refused(read, number, group, lead):
    text, value = number
    try:
        found = read(f"u = {text}\n", lead + group, "first")
    except FailedRun:
        is_plain = value is not None and not re.search("[,']", text)
        assert not (is_plain and (lead, group) == ("u = ", r"(\S+)"))
    else:
        assert found == value


@SEEDED
@given(
    st.lists(st.floats(-999, 999), min_size=2, max_size=4),
    st.sampled_from([("{:8.3f}", 8), ("{:12.5E}", 12), ("{:11.4E}", 11)]),
    GROUPS,
    st.sampled_from(["", ".*", ".*?"]),
)
def test_touching_columns_give_one_of_their_numbers_or_none(read, values, layout, group, lead):
    form, width = layout
    cells = [form.format(round(value, 9)) for value in values]
    assert read("".join(cells), f"^.{{{width}}}(.{{{width}}})") == float(cells[1])
    try:
        found = read("".join(cells), lead + group, "last")
    except FailedRun:
        return
    assert found in map(float, cells)


@pytest.mark.parametrize("pick", ["first", "last", "min", "absmax"])
@pytest.mark.parametrize(
    "pattern",
    [
        r"^\s+4\s+(\S+)",
        r"STEP \d*7\n(?:.*\n){2}\s*\d (\S+)",
        r"(?<=0\n)\s*3 (\S+)$",
        r"(?s)STEP 5.*4 (\S+)",
        r"STEP 9[^S]*?4 (\S+)",
        r"\ASTEP (\d+)",
    ],
)
def test_reading_in_blocks_finds_what_the_whole_text_holds(read, monkeypatch, pattern, pick):
    monkeypatch.setattr(reading, "_BLOCK_CHARACTERS", 7)
    gaps = ("\n" * (k * k % 23) for k in range(60))
    text = "".join(f"STEP {k}\n{gap} 3 {k % 7}.5\n 4 -{k % 11}.25\n" for k, gap in enumerate(gaps))
    every = [float(x) for x in re.findall(pattern, text, re.MULTILINE)]
    expected = {"first": every[0], "last": every[-1], "min": min(every)}
    assert read(text, pattern, pick) == expected.get(pick, max(map(abs, every)))


def test_many_blank_lines(read):
    assert read("\n" * 10**6 + "x\n   4  1.0 -7.5 0\n", r"^\s+4\s+\S+\s+(\S+)") == -7.5


@needs_shell
def test_a_pattern_that_never_ends_is_stopped(solver, monkeypatch):
    monkeypatch.setattr(reading, "_SECONDS", 0.2)
    line = "RESULT" + " 1234567.8901234" * 5
    box = solver(f"echo {line} > out", output=Output("out", r"^RESULT (?:\s*[\d.]+)+ max (\S+)"))
    with pytest.raises(pfail.ModelError, match="matches nowhere|takes too long"):
        standard(box["g"]).evaluate({"U": 0})
    endless = Output("out", r"^(?:a|aa)+(\d)\1")
    box = solver(f"echo {'a' * 90} > out", output=endless, on_error="nan")
    with pytest.raises(pfail.ModelError, match="(?s)takes too long.*folder was kept"):
        standard(box["g"]).evaluate({"U": 0})


@needs_shell
def test_an_output_beyond_the_limit_is_an_error_and_no_crashed_run(solver):
    script = "dd if=/dev/null of=out bs=1000000 seek=1100"
    with pytest.raises(pfail.ModelError, match="1,100,000,000, and the limit is 1,073,741,824"):
        standard(solver(script, on_error="nan", keep="none")["g"]).evaluate({"U": 0})


def test_a_large_file_is_read_once_and_in_little_memory(tmp_path, monkeypatch):
    filler = "." * 5000
    (tmp_path / "out").write_text("".join(f"u = {k} v = -{k} {filler}\n" for k in range(8000)))
    outputs = [Output("out", r"u = (\S+)", pick="last"), Output("out", r"v = (\S+)", pick="min")]
    opened, blocks = [], reading._blocks
    monkeypatch.setattr(reading, "_blocks", lambda path: opened.append(path) or blocks(path))
    tracemalloc.start()
    try:
        assert reading.read(outputs, tmp_path) == [7999, -7999]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(opened) == 1
    assert peak < (tmp_path / "out").stat().st_size / 3
