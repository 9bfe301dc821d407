"""Laboratory sheets, solver listings and workbooks: what is read, what is passed over, and what is said."""

import io
import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import pfail
from pfail import ProblemError, cli
from pfail.files import table
from pfail.files.columns import Wanted
from pfail.files.reading import Reading
from pfail.files.samples import samples_from
from support import standard

VALUES = [279.7, 339.7, 303.4, 288.1, 312.9, 295.5]
PROBLEM = standard("R - L", "R", constants={"L": 1}, units={"L": "kN"})


def rows(form, first=1):
    return "".join(
        form.format(k=k, x=x, c=str(x).replace(".", ",")) + "\n"
        for k, x in enumerate(VALUES, first)
    )


def read(path, column=None, **options):
    reading = Reading(path, **options)
    found = samples_from(reading, Wanted(column, "--capacity-column"))
    return found.values.tolist(), " ".join(reading.notes), " ".join(reading.warnings)


@pytest.fixture
def saved(tmp_path):
    def save(content, cached=None):
        """Text, or a workbook's sheets. `cached` is the XML of the stored value of every formula."""
        if isinstance(content, str):
            (tmp_path / "t.csv").write_text(content, "utf-8")
            return tmp_path / "t.csv"
        book, data = openpyxl.Workbook(), io.BytesIO()
        book.remove(book.active)
        for title, lines in content.items():
            sheet = book.create_sheet(title)
            for line in lines:
                sheet.append(line)
        book.save(data)
        with zipfile.ZipFile(data) as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for name in old.namelist():
                xml = old.read(name).decode()
                if cached:
                    xml = re.sub(
                        r">(<f>[^<]*</f>)<v ?/?>(</v>)?", rf"{cached[0]}>\1{cached[1]}", xml
                    )
                new.writestr(name, xml)
        return tmp_path / "t.xlsx"

    return save


@pytest.mark.parametrize("title", ["", "Tests of batch 7, 2024\n\n"])
@pytest.mark.parametrize(
    ("text", "note"),
    [
        (
            "specimen,strength\n" + rows("T{k},{x}") + "Mean,303.2\nStd dev,21.3\nCOV,0.07\n",
            "'Std dev'",
        ),
        ("试件;强度\n" + rows("{k};{c}") + "平均值;303,2\n标准差;21,3\n", "'标准差'"),
        ("No.,strength\n" + rows("{k},{x}") + "\nTOTAL:,1819.3\n", "'TOTAL:'"),
        ("id,fc\n" + rows("T{k},{x}") + "Keskiarvo,303.2\nHajonta,21.3\nn,6\n", "'Keskiarvo'"),
        (
            "id,fc\n" + rows("T{k},{x}") + "Mean,303.2\n5% fractile,256\nk_n,2.18\nTested by AB\n",
            "'k_n'",
        ),
        ("id,fc\n" + rows("T{k},{x}").replace("T4", "Mean,307.6\nid,fc\nT4"), "repeated headers"),
        ("id,fc,remark\n" + rows("T{k},{x},").replace("339.7,", "339.7,max"), "column 2 ('fc')"),
        ("fc,id\n" + rows("{x},T{k}") + "301,Mean\n20,Std dev\n", "'301'"),
        ("kind,stress\n" + rows("max,{x}"), "6 values"),
        ("run strength\n" + rows("{k} {x}"), "column 2 ('strength')"),
        ("run strength\n" + rows("{k} {c}"), "column 2"),
        (rows("{k} {x}"), "column 2"),
        ("specimen strength\n" + rows("T{k} {x}") + "Std dev 21.3\n", "'Std dev'"),
        ("  NODE   SEQV (MPa)\n  ----   ----\n" + rows("  {k}07   {x:.5E}"), "'SEQV (MPa)'"),
        ("No.,stress\n" + rows("{k},{x} MPa"), "in MPa"),
        ("No.;stress\n" + rows("{k};{c}N/mm²", 101), "in N/mm²"),
        ("stress\n" + rows("{x} MPa"), "in MPa"),
        ("No.,stress\n-,MPa\n" + rows("{k},{x}"), "('stress', 'MPa')"),
        ("member,stress\n" + rows("{k}A,{x}"), "column 2"),
        ("strength\n" + rows("{x}") + "Mean,303.2\n", "'Mean'"),
    ],
)
def test_samples_among_other_things(saved, title, text, note):
    values, notes, warnings = read(saved(title + text))
    assert (values, warnings) == (VALUES, "")
    assert note in notes


@pytest.mark.parametrize(
    ("text", "values", "warning"),
    [
        ("0\n" + rows("{x}"), [0, *VALUES], r"line 1 \('0'\)"),
        ("Strengths\n\n0\n" + rows("{x}"), [0, *VALUES], r"line 3 \('0'\)"),
        ("Temperature,20\nspecimen,strength\n" + rows("T{k},{x}"), VALUES, "Line 1 .*Temperature"),
        ("Temperature\n20\nstrength\n" + rows("{x}"), VALUES, "Line 2 "),
        ("Temperature,20.5\n" + rows("T{k},{x}"), [20.5, *VALUES], r"line 1 \('Temperature'\)"),
        ("id,x\n" + rows("T{k},{x}") + "spare,250\n", [*VALUES, 250], r"line 8 \('spare'\)"),
        ("x\n" + rows("{x}") + "\n303.2\n", [*VALUES, 303.2], "Line 9 .*statistic"),
        ("101,69\n102,70\n103,66\n", [101.69, 102.7, 103.66], "--decimal"),
        ("Results\n101,69\n102,70\n103,66\n", [101.69, 102.7, 103.66], "--decimal"),
        (
            "batch load\n1 279.7\n1 339.7\n2 303.4\n",
            [1279.7, 1339.7, 2303.4],
            "--capacity-column 2",
        ),
        ("force,stress\n" + rows("{x},{k}.5 MPa"), VALUES, "cells carry units"),
    ],
)
def test_a_second_reading_is_named(saved, text, values, warning):
    found, _, warnings = read(saved(text))
    assert found == values
    assert re.search(warning, warnings)


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("101,69\n102,70\n103,66\n", {"decimal": "point"}, [69, 70, 66]),
        ("101,69\n102,70\n103,66\n", {"decimal": "comma"}, [101.69, 102.7, 103.66]),
        ("x\n1.234\n2.345\n", {"decimal": "comma"}, [1234, 2345]),
        ("batch load\n1 279.7\n1 339.7\n2 303.4\n", {"column": "LOAD"}, [279.7, 339.7, 303.4]),
        ("batch load\n1 279.7\n1 339.7\n2 303.4\n", {"column": "1"}, [1279.7, 1339.7, 2303.4]),
        ("load\n1 279.7\n1 339.7\n2 303.4\n", {}, [1279.7, 1339.7, 2303.4]),
        ("987.5\n1 023.4\n1 339.7\n", {}, [987.5, 1023.4, 1339.7]),
        ("0\n" + rows("{x}"), {"column": "0"}, VALUES),
        ("0\n0.4\n0.1\n0\n0.7\n", {}, [0, 0.4, 0.1, 0, 0.7]),
        ("a,b (MPa)\n5,2\n3,4\n7,\n", {"column": "b"}, [2, 4]),
        ("a,b\n5,2\n3,4\n,7\n", {"column": "A"}, [5, 3]),
    ],
)
def test_a_flag_or_the_file_settles_it(saved, text, options, values):
    found, _, warnings = read(saved(text), **options)
    assert (found, warnings) == (values, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("No.,stress\n1,277.5 MPa\n2,0.28 GPa\n3,280.0 MPa\n", "line 3: .* converts no units"),
        ("No.,stress,unit\n1,277.5,MPa\n2,0.28,GPa\n3,280,MPa\n", "line 3: .* converts no units"),
        ("No.,stress\n1,~277\n2,~280\n3,~281\n", "seems to number the rows"),
        ("strength\n279.7\nbroken\n" + rows("{x}"), "line 3: 'broken' is not a number"),
        ("id,x\nT0,NaN\n" + rows("T{k},{x}"), "line 2: 'NaN' is not a number"),
        ("No.\n1\n2\n3\n", "seems to number the rows"),
    ],
)
def test_refused_samples(saved, text, message):
    with pytest.raises(ProblemError, match=message):
        read(saved(text))


@pytest.mark.parametrize(
    "form", ["{x}", "{c}", "T{k};{c};ok", "{k}   {x}", "{k},{x} MPa", '"a\nb {k}",{x}']
)
def test_a_long_file_is_read_in_blocks(saved, monkeypatch, form):
    monkeypatch.setattr(table, "BLOCK", 2000)
    values = np.random.default_rng(1).normal(300, 20, 3000).round(2).tolist()
    lines = [form.format(k=k, x=x, c=str(x).replace(".", ",")) for k, x in enumerate(values, 1)]
    assert read(saved("\n".join(lines)))[0] == values
    lines[1500] = form.format(k=1501, x="NaN", c="NaN")
    with pytest.raises(ProblemError, match=f"line {1501 * (1 + form.count(chr(10)))}: "):
        read(saved("\n".join(lines)))


@pytest.mark.parametrize("cached", [None, ("", "<v>0</v>")], ids=["openpyxl", "XlsxWriter"])
def test_formulas_that_were_never_calculated(saved, cached):
    path = saved(
        {"S": [["force", "strength"], *([x, f"=A{k}/0.3"] for k, x in enumerate(VALUES, 2))]},
        cached,
    )
    with pytest.raises(ProblemError, match="open the workbook"):
        read(path)
    assert read(path, "force")[0] == VALUES
    with pytest.raises(ProblemError, match="open the workbook"):
        pfail.study(PROBLEM, saved({"S": [["L"], ["=1+1"], ["=1+2"]]}, cached), method="form")


def test_an_unlabelled_average_in_a_workbook(saved):
    path = saved(
        {"S": [["strength"], *([x] for x in VALUES), ["=AVERAGE(A2:A7)"]]}, ("", "<v>303.2</v>")
    )
    assert read(path)[0] == VALUES


def test_sheets_of_samples(saved):
    sheets = {
        "Cover": [["Project", 2024]],
        "A": [[x] for x in VALUES],
        "B": [["f"], [1.5], [2.5], [4.5]],
    }
    values, notes, warnings = read(saved(sheets))
    assert values == VALUES
    assert "rows 1 to 6 of the sheet 'A'" in notes
    assert "--sheet" in warnings
    assert (
        read(saved(sheets), sheet="b")[::2]
        == read(saved(sheets), "f")[::2]
        == ([1.5, 2.5, 4.5], "")
    )
    with pytest.raises(ProblemError, match="its sheets are 'Cover', 'A', 'B'"):
        read(saved(sheets), sheet="C")


@pytest.mark.parametrize(
    ("content", "cached", "note"),
    [
        ("member,L\n1A,2\n1B,4\n", None, "change nothing: 'member'"),
        ("构件编号,L\n101,2\n205,4\n", None, "change nothing"),
        ("Träger,L\n7,2\n7a,4\n", None, "change nothing"),
        ("distribution,L\nnormal,2\ngumbel,4\n", None, "change nothing: 'distribution'"),
        ("case,L\n,kN\na,2\nb,4\nTotal,6\nMean,3\n", None, "'Total'), 6 ('Mean')"),
        ("case;L\nunit;[kN]\na;2\nb;4\n平均值;3\n", None, "row of units"),
        ("case,L\nmin,2\nmax,4\n", None, "2 cases"),
        ("case,L\nlow,2\nmean,4\n", None, "2 cases"),
        ("L [kN]\n2\n4\n", None, "2 cases"),
        ("L\n2 kN\n4 kN\n", None, "2 cases"),
        ("case   L\na      2\nb      4\n", None, "2 cases"),
        (
            {"Cover": [["Case", "Bridge"], ["L", "load"]], "Runs": [["L"], [2], [4]]},
            None,
            "sheet 'Runs'",
        ),
        ({"S": [["L"], [2], [4], ['=IF(1,"","")']]}, None, "as blank"),
        ({"S": [["L"], [2], [4], ['=IF(1,"","")']]}, (' t="str"', "<v></v>"), "as blank"),
        ({"S": [["L"], [2], [4], ["=SUM(A2:A3)"]]}, ("", "<v>6</v>"), "as totals"),
    ],
)
def test_cases_among_other_things(saved, content, cached, note):
    done = pfail.study(PROBLEM, saved(content, cached), method="form")
    assert [result.beta for result in done.results] == pytest.approx([-2, -4])
    assert done.status == ("ok", "ok")
    assert note in " ".join(done.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rmean,L\n2000 kN,1\ntbd,2\n", "unknown column 'Rmean'; did you mean 'R.mean'"),
        ("R mean,L\ntbd,1\n", "did you mean 'R.mean'"),
        ("R_maen,L\n20 kN,1\ntbd,2\ntbd,3\n", "unknown column"),
        ("L\n2 kN\n4 MN\n", "converts no units"),
    ],
)
def test_refused_cases(saved, text, message):
    with pytest.raises(ProblemError, match=message):
        pfail.study(PROBLEM, saved(text), method="form")


@pytest.mark.parametrize("text", ["L (MN)\n2\n", "L\nMN\n2\n", "L\n2 MN\n", "L\n%\n2\n"])
def test_cases_in_another_unit_warn(saved, text):
    assert pfail.study(PROBLEM, saved(text), method="form").status[0].startswith("warning")


def test_too_many_cases_are_refused_without_splitting_them(saved, monkeypatch):
    monkeypatch.setattr(table.Table, "split", None)
    with pytest.raises(ProblemError, match="limit of 1,000,000"):
        pfail.study(PROBLEM, saved("L\n" + "1\n" * 1_100_000))


def test_two_columns_of_one_file_from_the_command_line(saved, capsys):
    path = str(saved("stress (MPa),strength (kPa)\n1,2\n3,4\n5,\n"))
    flags = ["--response-column", "stress", "--capacity-column", "2", "--json"]
    assert cli.main(["separable", path, path, *flags]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["pf"] == 0.5
    assert "not converted" in result["warnings"][0]
    assert "column 1 ('stress (MPa)'), lines 2 to 4" in result["explanation"][0]
