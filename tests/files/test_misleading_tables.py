"""Tables that could be misread: each gives the right values, a warning or a refusal."""

import json
import re
import zipfile

import openpyxl
import pytest

import pfail
from pfail import ProblemError, cli
from pfail.files.columns import Wanted
from pfail.files.reading import Reading
from pfail.files.samples import samples_from
from support import ROOT, standard

FY = [412.5, 398.1, 405.2, 421.7, 389.9]
FU = [542.5, 528.1, 535.2, 551.7, 519.9, 545.3]
PROBLEM = standard("R - L", "R", constants={"L": 1, "b": 1}, units={"L": "kN"})
SECTIONS = "[GAUGE]\n4711\n[END]\n[YEAR]\nMonth,Oct\n[END]\n[PEAKS]\n{}[END]\n".format(
    "".join(f"1{k} Jan 199{k},   {x},    1.{k}12\n" for k, x in enumerate(FY))
)


def series(values=FY, header="specimen,fy", labels=None, form="{},{}"):
    labels = labels or [f"T{k}" for k in range(1, len(values) + 1)]
    return "".join(f"{line}\n" for line in [header, *map(form.format, labels, values)])


def swapped(cell, at=3):
    return [*FY[:at], cell, *FY[at + 1 :]]


@pytest.fixture
def saved(tmp_path):
    def save(content, change=None):
        """A text, or the rows of a sheet to which `change` is then applied."""
        if isinstance(content, str):
            (tmp_path / "t.csv").write_text(content, "utf-8")
            return tmp_path / "t.csv"
        book = openpyxl.Workbook()
        for row in content:
            book.active.append(row)
        if change:
            change(book.active)
        book.save(tmp_path / "t.xlsx")
        return tmp_path / "t.xlsx"

    return save


def sheet(values=FY, name="fy"):
    return [["specimen", name], *([f"T{k}", x] for k, x in enumerate(values, 1))]


def read(path, column="fy", unit=None, **options):
    reading = Reading(path, **options)
    found = samples_from(reading, Wanted(column, "the key column", unit))
    return found.values.tolist(), " ".join(reading.notes), " ".join(reading.warnings)


def fitted(path, keys="", unit=""):
    (path.parent / "p.toml").write_text(
        f'limit_state = "fy - 45"\n[variables.fy]\ndist = "gumbel"\n{unit}\n'
        f'fit = {{ file = "{path.name}", column = "fy"{keys} }}'
    )
    return path.parent / "p.toml"


def hide(*lines):
    def change(sheet):
        for line in lines:
            sheet.row_dimensions[line].hidden = True

    return change


def formatted(column, form):
    def change(sheet):
        for cell in sheet[column][1:]:
            cell.number_format = form

    return change


@pytest.mark.parametrize("column", ["fy", 2, None])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (series(swapped("421,7")), "line 5 has 3 cells for 2"),
        (series(swapped("1,020.5")), "line 5 has 3 cells for 2"),
        (series([f"{x}".replace(".", ",") for x in FY]), "line 2 has 3 cells for 2"),
        (series(swapped("421,7"), "id,fy,remark", form="{},{},"), "line 5 .* '421,7' one number"),
        (series(swapped("421,7"), "id,fy,remark"), "line 5 .* '421,7' one number"),
        (series(swapped("421,7"), "id,fy,", form="{},{},"), "line 5 has more cells"),
        (series(swapped("4;421.7"), "id;fy", form="{};{}"), "line 5 has 3 cells"),
        (series(swapped("61.2 ksi")), "line 5: '61.2 ksi'"),
        (series(swapped("61.2 ksi", 0)), "line 2: '61.2 ksi'"),
        (series(swapped("450.0 (run-out)")), "line 5: "),
        (series(swapped("450.0*", 4)), "line 6: "),
        (
            series(header="id,fy,unit", form="{},{},").replace("421.7,", "61.2,ksi"),
            "line 5: .* ksi",
        ),
        (series() + "Retest 1,about 380\n", "line 7: "),
        (series(swapped("1.2M")), "line 5: "),
        (series(swapped("850k")), "line 5: "),
        (series(swapped("1.2×106")), "line 5: "),
        (series(swapped(">450", 4)), "line 6: "),
        (series(swapped("broken", 0), labels="ABCDE"), "line 2: 'broken'"),
        (series(swapped("broken", 2), labels="ABCDE"), "line 4: 'broken'"),
        (series() + series(FU, "Ultimate,"), 'line 7: the cell is empty.* lines = "8-13"'),
        (series() + series(FU, "S355,"), "line 7: the cell is empty"),
        (series() + series(FU, "specimen,fy,remark"), 'several tables.* lines = "2-6"'),
    ],
)
def test_a_cell_that_would_be_misread_is_refused_with_its_line(saved, text, message, column):
    with pytest.raises(ProblemError, match=message):
        read(saved(text), column)


def test_units_in_a_column_before_the_values_must_agree(saved):
    with pytest.raises(ProblemError, match="line 5: .* converts no units"):
        read(saved(series(header="id,unit,fy", form="{},MPa,{}").replace("MPa,421", "ksi,61")))


def test_row_names_without_a_header_are_not_taken_for_thousands(saved):
    with pytest.raises(ProblemError, match="line 2 could hold"):
        read(saved(series(header="fy", labels="12345")))


def test_an_empty_cell_before_the_values_among_spaces_is_not_passed_in_silence(saved):
    text = series(header="id   note   fy   fu", form="{}   __   {}   520.1")
    with pytest.raises(ProblemError, match="line 6 has"):
        read(saved(text.replace("__", "ok", 4).replace("__", "  ")))
    assert "Line 2 " in read(saved(text.replace("__", "ok", 1).replace("__", "  ")))[2]


def test_statistics_alone_are_refused(saved):
    with pytest.raises(ProblemError, match="no numbers|not a number"):
        read(saved("specimen;fy\nStd dev;3,4\nCube 1;4,1E,02\n"), None)


def test_a_short_line_among_spaces_is_refused(saved):
    text = series([f"{x}  520.1" for x in FY], "id  fy  fu", form="{}  {}").replace(
        "405.2", "     "
    )
    with pytest.raises(ProblemError, match="line 4 has too few cells"):
        read(saved(text))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1.2e6) for cell in ("1.2×10⁶", "1.2 x 10^6", "1.2*10**6", "1.2·10^(+6)")),
        ("10⁶", 1e6),
        ("-3.5×10⁻⁴", -3.5e-4),
    ],
)
def test_powers_of_ten(saved, cell, value):
    assert read(saved(series(swapped(cell))))[::2] == (swapped(value), "")
    assert pfail.study(PROBLEM, saved(f"L\n{cell} kN\n"), method="form").cases[0]["L"] == value


def test_a_unit_on_one_cell_is_sound_if_the_column_is_known_to_have_it(saved):
    assert read(saved(series(swapped("421.7 MPa"), "id,fy (MPa)")))[::2] == (FY, "")
    assert read(saved(series(swapped("421.7 MPa"))), unit="N/mm2")[::2] == (FY, "")


@pytest.mark.parametrize(
    "labels", ["ABCDEF", None, range(2001, 2007), ["north", "east", "south", "west", "top", "foot"]]
)
@pytest.mark.parametrize("at", [0, 2, 5])
@pytest.mark.parametrize("gap", ["", "n.a.", "-"])
def test_a_gap_is_passed_over_with_a_note(saved, labels, at, gap):
    values, notes, warnings = read(saved(series([*FY[:at], gap, *FY[at:]], labels=labels)))
    assert (values, warnings) == (FY, "")
    assert re.search(rf"Passed over .*\b{at + 2} \(", notes)


def test_a_fit_to_years_with_a_gap(saved):
    wind = [24.1, 27.3, "", 22.8, 30.2, 25.5, 23.4, 28.1, 26.0]
    law = pfail.load(fitted(saved(series(wind, "year,fy", range(2001, 2010))))).variables["fy"]
    assert law.sf(45) == pytest.approx(1.484e-3, rel=1e-3)


def test_a_missing_response_may_be_a_failure(saved, capsys):
    path = str(saved(series(swapped(""))))
    assert cli.main(["separable", path, path, "--json"]) == 0
    assert (
        sum("no response in line 5" in w for w in json.loads(capsys.readouterr().out)["warnings"])
        == 1
    )


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (series() + "Rp0.2 min,355\n", r"line 7 \('Rp0.2 min'\)"),
        (series(labels="ABCDE") + "Required,355\n", r"line 7 \('Required'\)"),
        (series().replace("T1", "EN 10025,355\nT1"), r"line 2 \('EN 10025'\)"),
        (series().replace("T4", "Mean of 3,405.3\nT4"), r"line 5 \('Mean of 3'\)"),
        (series(header="lot,id,fy", form="L1,{},{}") + "L1,Mean,407\n", "unlike .* line 7"),
        (
            series(header="id,fy,result", form="{},{},Failure") + "T6,450,RunOut\n",
            "'result' marks line 7",
        ),
        (series(header="id,flag,fy", form="{},,{}") + "T6,>,450\n", "'flag' marks line 7"),
        (series(header="id,fy,runout", form="{},{},0") + "T6,450,1\n", "'runout' marks line 7"),
        (series(header="id,fy,failed", form="{},{},yes") + "T6,450,no\n", "'failed' marks line 7"),
        (series(header="id,fy,remark") + "T6,450,did not fail\n", "'remark' marks line 7"),
        (series(labels=["north", "east", "south", "west", "Required min"]), r"line 6 \('Required"),
        (series() + "S355,355\n", r"line 7 \('S355'\)"),
        (series() + ",355\n", "line 7"),
        (series() + "Mean,405.5\nRetest 1,371\n", r"line 8 \('Retest 1'\)"),
        (series(header="fy,id", form="{1},{0}") + "355,Rp0.2 min\n", "line 7"),
        (series([412000, 655000, 2000000, 2000000]), "occurs 2 times"),
        (series(header="id,fy (×10³)"), "gives a scale"),
        (series(swapped(-999)), "code for a missing value"),
        (series(form="{},{}M"), "'M' after it"),
        (series(swapped("20.6%")), "has no percent sign"),
        (series(header="id,fy,", form="{},{},400.5"), "Column 3 has numbers but no header"),
    ],
)
def test_a_value_that_may_be_no_result_is_warned_of(saved, text, warning):
    assert re.search(warning, read(saved(text))[2])


@pytest.mark.parametrize(
    "text",
    [
        series() + "Mean of 5,405.5\n",
        f"```csv\n{series()}```\n",
        series(header="id,fy (100×100 cube)"),
        series(labels=["A1", "A2", "A3", "A4", "B1"]),
        series(labels=["T1", "T2", "T3", "T4", "T4a"]),
        series(labels=["Beam 1", "Beam 2", "Beam 3", "Slab 1", "Slab 2"]),
        series(header="id,fy,runout", form="{},{},no"),
        series(header="id,fy,failure", form="{},{},S").replace("7,S", "7,F"),
        series(header="id,fy,").replace("421.7", "421.7,retest"),
        series().replace("421.7", "421.7,"),
        series(header="id,fy,remark", form="{},{},ok").replace("412.5,ok", "412.5,"),
        series(header="id   fy   remark", form="Cube {}   {}", labels="12345").replace(
            ".7", ".7   ok"
        ),
        series(header="remark,id,fy", form="ok,{},{}").replace("ok,T4", "rusty edge,T4"),
        series() + "\nUltimate strength\n" + series(FU, "specimen,fu"),
        series(FU, "specimen,fu") + series(),
    ],
)
def test_sound_tables_get_no_warning(saved, text):
    assert read(saved(text))[::2] == (FY, "")


def test_two_tables_on_one_sheet(saved):
    path = saved([*sheet(FY[:4]), [], *sheet(FU, "fu")])
    assert read(path)[::2] == (FY[:4], "")
    assert read(path, "fu")[::2] == read(path, None, lines="8-13")[::2] == (FU, "")
    with pytest.raises(ProblemError, match='several tables.* lines = "2-5"'):
        read(path, None)


def test_the_refusal_names_the_lines_that_settle_it(saved):
    with pytest.raises(ProblemError, match='lines = "8-12"'):
        read(saved(SECTIONS), 2)
    assert read(saved(SECTIONS), 2, lines="8-12")[::2] == (FY, "")


@pytest.mark.parametrize("lines", ["2-6", "1-6", "2-3, 4, 5 to 6"])
def test_named_lines_keep_their_header(saved, lines):
    path = saved(series() + "Rp0.2 min,355\n")
    assert pfail.load(fitted(path, f', lines = "{lines}"')).variables["fy"].data.tolist() == sorted(
        FY
    )
    assert read(path, lines="4-7")[::2] == ([*FY[2:], 355], "")


@pytest.mark.parametrize("lines", ["", "6-2", "0-3", [2, 6], "a", "99-100"])
def test_bad_lines_are_refused(saved, lines):
    with pytest.raises(ProblemError, match="lines must look like|no line 99"):
        read(saved(series()), lines=lines)


def test_a_header_over_several_columns_is_refused(saved):
    rows = [["batch", "fy"], *(["T", x, x + 3, x - 7] for x in FY)]
    with pytest.raises(ProblemError, match="stands over several columns"):
        read(saved(rows, lambda sheet: sheet.merge_cells("B1:D1")))
    path = saved(series(header="batch,fy,\n,cube A,cube B", form="{},{},400.5"))
    with pytest.raises(ProblemError, match="stands over several columns"):
        read(path)
    assert read(path, "cube A")[::2] == (FY, "")


def test_hidden_rows_reach_python_the_command_line_and_the_report(saved, tmp_path, capsys):
    path, told = saved(sheet(), hide(3, 6)), r"hides .* rows 3 \S+, 6 .* hidden ="
    with pytest.warns(pfail.ReliabilityWarning, match=told):
        problem = pfail.load(fitted(path))
    assert re.search(told, pfail.form(problem).warnings[0])
    words = ["run", str(fitted(path)), "--method", "form"]
    assert cli.main([*words, "--report", str(tmp_path / "r.html")]) == 0
    assert re.search(told, capsys.readouterr().err)
    assert re.search(told, (tmp_path / "r.html").read_text("utf-8"))
    assert cli.main([*words, "--hidden", "skip"]) == 0
    assert "Read 3 values" in capsys.readouterr().err
    for key, count in (("skip", 3), ("read", 5)):
        law = pfail.load(fitted(path, f', hidden = "{key}"')).variables["fy"]
        assert (len(law.data), law.warnings) == (count, ())


def test_a_hidden_case_gets_a_note(saved):
    path = saved([["case", "L"], ["A", 2], ["B", 3], ["C", 4]], hide(3))
    done = pfail.study(PROBLEM, path, method="form")
    assert done.status == ("ok",) * 3
    assert "hides or filters them out: row 3 ('B')" in " ".join(done.notes)
    assert len(pfail.study(PROBLEM, path, method="form", hidden="skip")) == 2


def test_percentages_for_a_variable_in_percent(saved):
    values = [0.206, 0.199, 0.203]
    for path in (
        saved(sheet(values), formatted("B", "0.0%")),
        saved(series([f"{x:.1%}" for x in values])),
    ):
        assert "20.6% in" in pfail.load(fitted(path, unit='unit = "%"')).variables["fy"].warnings[0]
        assert pfail.load(fitted(path, unit='unit = "-"')).variables["fy"].warnings == ()
    assert read(saved(sheet(), formatted("B", '0.0"%"')), unit="%")[::2] == (FY, "")
    problem = standard("R - L", "R", constants={"L": 1}, units={"L": "%"})
    done = pfail.study(problem, saved([["L"], [0.02]], formatted("A", "0%")), method="form")
    assert "2% in row 2" in done.status[0]


@pytest.mark.parametrize(
    ("setting", "is_stale"),
    [('calcMode="manual"', True), ('fullCalcOnLoad="1"', True), ('calcId="191029"', False)],
)
def test_stored_values_that_may_be_stale(saved, tmp_path, setting, is_stale):
    path = tmp_path / "stale.xlsx"
    rows = [["L", "fy"], [1.5, "=372*1"], [2.5, 391], [3.5, 365]]
    with zipfile.ZipFile(saved(rows)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            xml = re.sub("<calcPr[^>]*>", f"<calcPr {setting}/>", old.read(name).decode())
            new.writestr(name, re.sub("</f><v ?/?>(</v>)?", "</f><v>472</v>", xml))
    values, _, warnings = read(path)
    assert (values, "may be stale, in row 2" in warnings) == ([472, 391, 365], is_stale)
    assert read(path, "L")[2] == ""
    problem = standard("R - fy / 100", "R", constants={"fy": 1})
    assert ("stale" in pfail.study(problem, path, method="form", keep="L").status[0]) == is_stale


def test_members_are_labels_and_are_kept_as_typed(saved):
    done = pfail.study(PROBLEM, saved("member,L\n1.1,2\n1.10,3\n1.2,4\n"), method="form")
    assert [line.split(",")[0] for line in done.to_csv().split()] == [
        "member",
        "1.1",
        "1.10",
        "1.2",
    ]
    path = saved([["member", "L"], [1.1, 2], [1.25, 3]], formatted("A", "0.00"))
    assert [case["member"] for case in pfail.study(PROBLEM, path, method="form").cases] == [
        "1.10",
        "1.25",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,L\na,2\nb,4.5 MN\n", "line 3, column 'L': '4.5 MN'"),
        ("case,L\na,2\nb,4.5k\n", "line 3, column 'L': '4.5k'"),
        ("case,L\na,2\n\ncase,b\nc,3\n", "several tables.* --lines"),
        ("case,L\na,2\n\ncase,L,b\nc,3,4\n", "several tables"),
        ("L,remark\n1,ok\nb,remark\n3,ok\n", "several tables"),
        ("L,b\n1,2\nb,L\n3,4\n", "several tables"),
    ],
)
def test_cases_that_would_be_misread_are_refused(saved, text, message):
    with pytest.raises(ProblemError, match=message):
        pfail.study(PROBLEM, saved(text), method="form")


def test_cases_from_named_lines_and_with_a_split_number(saved):
    path = saved("case,L\na,2\n\ncase,b\nc,3\n")
    assert pfail.study(PROBLEM, path, method="form", lines="5").cases == ({"case": "c", "b": 3},)
    done = pfail.study(
        PROBLEM, saved("case,L,remark\na,2.5,\nb,3,5,\nc,4.5,\n"), method="form", keep="remark"
    )
    assert done.status[1].startswith("error: line 3 has more cells")


def test_a_column_can_be_kept(saved, capsys):
    path = saved("member,Level,Grid,R.mean\nC1,1,A1,4560\nC2,02,A2,4300\n")
    words = ["study", str(ROOT / "examples/column.toml"), str(path), "--method", "form"]
    assert cli.main(words) == 2
    assert "--keep Level" in capsys.readouterr().err
    assert cli.main([*words, "--keep", "Level"]) == 0
    assert "\nC2,02,A2,4300.0," in capsys.readouterr().out
    done = pfail.study(PROBLEM, {"L": [2], "weight": [0.3]}, method="form", keep=["weight"])
    assert (done.cases[0]["weight"], done.results[0].beta) == (0.3, pytest.approx(-2))
    with pytest.raises(ProblemError, match="changes the problem"):
        pfail.study(PROBLEM, {"L": [2]}, keep=["L"])


def test_a_second_table_below_values_with_remarks_is_doubted(saved):
    rows = "412.5,rusty\n398.1,\n405.2,ok\n421.7,\n389.9,\n401.3,\n"
    _, _, warned = read(saved(f"fy,remark\n{rows}\nfu,remark\n546.0,rusty\n535.0,ok\n"))
    assert "lines 10" in warned


def test_a_remark_that_other_rows_have_names_no_statistic(saved):
    text = "fy,remark\n390,\n410,\n380,\n420,\n395,\n405,\n400,rusty\n413,rusty\n"
    assert read(saved(text))[0] == [390, 410, 380, 420, 395, 405, 400, 413]
