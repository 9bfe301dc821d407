"""Tables of cases and samples, as people save them."""

import openpyxl
import pytest

import pfail
from pfail.files.samples import read_samples
from support import standard

PROBLEM = standard("R - r - L", "R r", constants={"L": 1})
CASES = [
    {"case": "Süd", "R.mean": 4560.5, "r.mean": -0.25, "L": 1200},
    {"case": "b", "R.mean": 7, "r.mean": 1e-3, "L": 2},
]


def cases(tmp_path, text, encoding="utf-8"):
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    return pfail.study(PROBLEM, tmp_path / "t.csv", n=8, seed=1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "case,R.mean,r.mean,L\nSüd,4560.5,-0.25,1200\nb,7,1e-3,2",
        "case;R.mean;r.mean;L\r\nSüd;4.560,5;-0,25;1.200\r\n;;;\r\nb;7;1E-03;2\r\n",
        "case\tR.mean\tr.mean\tL\nSüd\t4560,5\t-,25\t1 200\nb\t7\t0,001\t2\n",
        "Columns, phase 2\n\n CASE , R.Mean,r.MEAN , l ,\n"
        ' Süd , "4,560.50", -25% ,"1,200"\n\nb,+7,0.001,2,\n',
        "sep=;\n;case;R.mean;r.mean;L\n0;Süd;4560.5;-0.25;1200\n1;b;7;0.001;2\n",
    ],
)
def test_cases(tmp_path, text, encoding):
    assert list(cases(tmp_path, text, encoding).cases) == CASES


def test_gbk_and_a_named_encoding(tmp_path):
    with pytest.warns(pfail.ReliabilityWarning, match="read as gbk"):
        assert cases(tmp_path, "case,L\n工况一,-5\n", "gbk").cases[0]["case"] == "工况一"
    (tmp_path / "t.csv").write_bytes("case,L\nŁódź,-5\n".encode("cp1250"))
    assert (
        pfail.study(PROBLEM, tmp_path / "t.csv", encoding="cp1250", n=8).cases[0]["case"] == "Łódź"
    )


def test_a_column_of_remarks_is_carried_along(tmp_path):
    assert cases(tmp_path, "L,Remarks\n３０,check it\n").cases == (
        {"L": 30, "Remarks": "check it"},
    )


def test_a_first_value_is_never_dropped_in_silence(tmp_path):
    (tmp_path / "s.csv").write_text("stress\nabout 31.5\n40\n")
    with pytest.warns(pfail.ReliabilityWarning, match="Line 2 .* header"):
        assert read_samples(tmp_path / "s.csv").tolist() == [40]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Variants"],
        [],
        list(CASES[0]),
        *(list(c.values()) for c in CASES),
        ["f", "=1+1", 0, 0],
    ]:
        book.active.append([None, *row])
    book.save(tmp_path / "t.xlsx")
    done = pfail.study(PROBLEM, tmp_path / "t.xlsx", n=8, seed=1)
    assert list(done.cases[:2]) == CASES
    assert "'=1+1' is not a number" in done.status[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("L;R.mean\n1.234;5\n", "line 2, column 'L': '1.234' is ambiguous"),
        ("L\n1,234\n", "ambiguous"),
        ("LL,R.mean\n1,2\n", "line 1: unknown column 'LL'; did you mean 'L'"),
        ("L,l\n1,2\n", "two columns for 'L'"),
        (",L\n5,1\n", "no name"),
        ("1,2\n3,4\n", "must name the columns"),
        ("L\n", "no cases"),
        ('case,L\n"open,1\nb,2\n', "quotation mark"),
        ("", "empty"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, message):
    with pytest.raises(pfail.ProblemError, match=message):
        cases(tmp_path, text)


def test_a_header_that_fits_two_names_is_refused():
    with pytest.raises(pfail.ProblemError, match="could be 'dP.mean', 'Dp.mean'"):
        pfail.study(standard("dP - Dp", "dP Dp"), [{"DP.MEAN": 1}])


def test_a_broken_row_is_not_guessed_at(tmp_path):
    status = cases(tmp_path, "L,R.mean\n1,5,2\n1\n1,2\n").status
    assert "3 cells for 2 columns" in status[0]
    assert "empty" in status[1]
    assert not status[2].startswith("error")


@pytest.mark.parametrize(
    "text",
    [
        "31.5\n-2\n40\n",
        "stress\n31,5\n-2\n40\n",
        "31,5\n-2,0\n40,0\n",
        'Tests, 2024\n\n"stress, MPa"\n 31.5 \n\n-2\n4e1',
        "id;stress\nA;31,5\nB;-2\nC;40\n",
        ",stress\n0,31.5\n1,-2\n2,40\n",
    ],
)
def test_samples(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert read_samples(tmp_path / "s.csv").tolist() == [31.5, -2, 40]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n1\n#REF!\n3\n", "line 3: '#REF!' is not a number"),
        ("x\nNaN\n3\n", "line 2"),
        ("a,b\n5,2\n3,4\n", "several columns"),
        ("1,5\n2,7\n", "numbered rows or decimal commas"),
        ("x\n", "no numbers"),
    ],
)
def test_doubtful_samples_are_refused(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(pfail.ProblemError, match=message):
        read_samples(tmp_path / "s.csv")


@pytest.mark.parametrize(
    "text",
    ["k,U.dist\n1,gumbel", "k,u.Type\n1,gumbel", "k,lod\n1,200 kN\n2,4kN/m2", "k,kk\n5,1\n6,2"],
)
def test_a_column_that_may_be_meant_to_act_is_never_just_carried(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(pfail.ProblemError, match="unknown column"):
        pfail.study(standard("k - U", constants={"k": 1}), tmp_path / "c.csv", method="form")


@pytest.mark.parametrize("header", ["No.", "#", "ID"])
def test_cases_may_be_numbered(tmp_path, header):
    (tmp_path / "c.csv").write_text(f"{header},k\n1,3\n2,4")
    done = pfail.study(standard("k - U", constants={"k": 1}), tmp_path / "c.csv", method="form")
    assert [result.beta for result in done.results] == pytest.approx([3, 4])
