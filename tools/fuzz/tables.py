"""Tables whose true numbers are known, as people write and spoil them, and tables of noise.

A table may be refused or warned of, unless nothing is amiss with it. Other numbers than the true
ones, without a warning, are a fault. So is any exception that is not one of pfail's own.
"""

import io
import random
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import openpyxl

import pfail
from pfail.files.columns import Wanted
from pfail.files.reading import Reading
from pfail.files.samples import samples_from
from pfail.studies.case_table import cases_from
from pfail.studies.cases import Columns

_COLUMNS = Columns(
    pfail.Problem({"U": pfail.Normal(mean=0, std=1)}, "fy + fu - U", constants={"fy": 1, "fu": 1})
)
_WORDS = "north east south west upper lower flange web deck pier inner outer".split()  # noqa: SIM905
_LABELS = (
    lambda k: f"T{k + 1}",
    lambda k: "ABCDEFGHIJKL"[k],
    lambda k: str(k + 1),
    lambda k: f"Cube {k + 1}",
    lambda k: f"{'AB'[k // 6]}-{k % 6 + 1:02}",
    lambda k: f"2024-03-{k + 1:02}",
    lambda k: _WORDS[k],
)
_GAPS = ("", "", "n.a.", "n/a", "-", "NA", "lost")
_NO_NUMBERS = ("broken", "NaN", "#DIV/0!", "see note 2", "?")
# In each of these the number does not mean what it would alone.
_SUFFIXED = ("{} ksi", "{}k", "{}M", "{} (run-out)", ">{}", "<{}", "{}×106", "{}-5", "{} GPa")
_NO_SPECIMENS = (
    "Mean",
    "Mean of 5",
    "Average (n=6)",
    "Std dev",
    "Required min",
    "Min. to EN 10025",
)
_NOISE = (
    *',;\t|" \n\r%.-+eE0159',
    "1,5",
    "1.234",
    "fy",
    "fu",
    "Mean",
    "MPa",
    "×10⁶",
    "n/a",
    "é",
    "\0",
)

Rows = list[list[Any]]


class Case(NamedTuple):
    data: bytes
    as_cases: bool
    column: str | int | None
    lines: str | None
    # None for noise.
    truth: list[float] | None
    # What was done to the table, if anything.
    flaws: list[str]


def _spoil(rng: random.Random, rows: Rows, truth: list[Any], at: int, as_cases: bool) -> str:
    """Give the table one flaw. `truth` has an entry for each row of data, and `at` is fy's column."""
    k = rng.randrange(len(truth))
    row, width = rows[k + 1], len(rows[0])
    flaws = ["gap", "word", "suffix", "split", "second table", "repeated header"]
    flaw = rng.choice(flaws + ["no specimen"] * (at > 0 and not as_cases))
    if flaw in ("gap", "word"):
        row[at], truth[k] = rng.choice(_GAPS if flaw == "gap" else _NO_NUMBERS), None
    elif flaw == "suffix":
        row[at], truth[k] = rng.choice(_SUFFIXED).format(row[at]), None
    elif flaw == "split":
        row[at] = str(row[at]).replace(".", "\b")
    elif flaw == "repeated header":
        rows.insert(k + 2, [*rows[0]])
    elif flaw == "no specimen":
        extra = [rng.choice(_NO_SPECIMENS), *[""] * (width - 1)]
        extra[at] = round(rng.uniform(300, 500), 1)
        rows.insert(rng.choice([len(rows), len(rows), 1, k + 1]), extra)
    else:
        other = [[{"fy": "fu", "fu": "A5"}.get(cell, cell) for cell in rows[0]]]
        other += [[x + 130 if isinstance(x, float) else x for x in r] for r in rows[1 : k + 3]]
        between = rng.choice([[], [[]], [[], ["Second series"]]])
        rows[:] = [*rows, *between, *other] if rng.random() < 0.7 else [*other, *between, *rows]
    return flaw


def _text(rng: random.Random, rows: Rows) -> bytes:
    delimiter = rng.choice([",", ",", ";", "\t", "|", "   "])
    mark = "," if delimiter in ";\t" and rng.random() < 0.5 else "."
    form = rng.choice(["{!r}", "{!r}", "{:.2f}", "{:.6e}", "{:.5E}"])
    width = max(map(len, rows)) if rng.random() < 0.5 else 0

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return form.format(value).replace(".", mark)
        return str(value).replace("\b", ",")

    lines = (delimiter.join([*map(cell, row), *[""] * (width - len(row))]) for row in rows)
    text = rng.choice(["\n", "\r\n"]).join([*lines, ""])
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))


def _workbook(rng: random.Random, rows: Rows) -> bytes:
    book, data, indent = openpyxl.Workbook(), io.BytesIO(), [None] * rng.choice([0, 0, 2])
    for row in rows:
        book.active.append(
            [*indent, *(x.replace("\b", ",") if isinstance(x, str) else x for x in row)]
        )
    book.save(data)
    return data.getvalue()


def generate(rng: random.Random) -> Case:
    as_cases, count = rng.random() < 0.3, rng.randint(4, 12)
    truth: list[Any] = [round(rng.gauss(400, 25), 1) for _ in range(count)]
    label = rng.choice(_LABELS)
    columns = {"specimen": [label(k) for k in range(count)]} if rng.random() < 0.85 else {}
    columns["fy"] = [*truth]
    if has_two := rng.random() < 0.4:
        columns["fu"] = [round(rng.gauss(520, 25), 1) for _ in range(count)]
    if rng.random() < 0.3:
        columns["remark"] = [rng.choice(["", "", "ok", "rusty"]) for _ in range(count)]
        # Among spaces, nothing shows where a column that is empty throughout stands.
        columns["remark"][rng.randrange(count)] = "ok"
    at = [*columns].index("fy")
    rows: Rows = [[*columns], *map(list, zip(*columns.values(), strict=True))]
    flaws = [_spoil(rng, rows, truth, at, as_cases)] if rng.random() < 0.75 else []
    rows[:0] = rng.choice(
        [[], [], [["Tensile tests"], []], [["Report 17 of 2024"], ["Lab", "West"]]]
    )
    is_workbook = rng.random() < 0.1
    data = _workbook(rng, rows) if is_workbook else _text(rng, rows)
    column = "fy" if has_two or "second table" in flaws else rng.choice(["fy", None])
    if rng.random() < 0.75:
        return Case(data, as_cases, column, None, [x for x in truth if x is not None], flaws)
    for _ in range(rng.randint(1, 8)):
        k = rng.randrange(len(data) + 1)
        data = (
            data[:k]
            + rng.choice(_NOISE).encode() * rng.choice([1, 1, 2, 300])
            + data[k + rng.choice([0, 1, 9, 90]) :]
        )
    lines = rng.choice([None, None, f"{rng.randint(1, 5)}-{rng.randint(5, 20)}"])
    return Case(data, as_cases, rng.choice([column, 1, 2]), lines, None, flaws)


def _read(case: Case, reading: Reading) -> tuple[list[float], bool]:
    """The values of fy, and whether the user is told to doubt them."""
    if not case.as_cases:
        values = samples_from(reading, Wanted(case.column, "column")).values.tolist()
        return values, bool(reading.warnings)
    cases = cases_from(reading, _COLUMNS)
    sound = [row.values.get("fy") for row in cases if not row.fault]
    # The error of one row is no excuse for a wrong number in another.
    has_errors = len(sound) < len(cases) and set(sound) <= set(case.truth or ())
    return sound, has_errors or bool(reading.warnings)


def check(case: Case) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(case.data)
        try:
            values, is_doubted = _read(case, Reading(path, lines=case.lines))
        except pfail.ProblemError as error:
            if case.truth is None or case.flaws:
                return
            raise AssertionError(f"a sound table was refused: {error}") from None
    if case.truth is None:
        return
    if is_doubted and not case.flaws:
        raise AssertionError("a sound table was doubted")
    if not is_doubted and values != case.truth:
        raise AssertionError(f"read {values} in silence")
