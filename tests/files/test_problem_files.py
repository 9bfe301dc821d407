import pytest
from scipy import stats

import pfail

CLEAN = """name = "Pfeiler Süd"
limit_state = "R - S - r"
correlation = [["R", "S", 0.5]]
[variables]
R = { dist = "lognormal", mean = 5, cov = 0.1 }
S = { dist = "gumbel_min", loc = 2, scale = 0.5, truncate = [0, inf] }
r = { dist = "scipy.hypergeom", M = 20, n = 7, N = 12 }
D = { dist = "empirical", data = [1, 2.5] }
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "problem.toml"
    path.write_bytes(text.encode(encoding))
    return pfail.load(path)


def test_a_file_mirrors_problem(tmp_path):
    variables = {
        "R": pfail.LogNormal(mean=5, cov=0.1),
        "S": pfail.GumbelMin(loc=2, scale=0.5).truncated(0),
        "r": stats.hypergeom(20, 7, 12),
        "D": pfail.Empirical([1, 2.5]),
    }
    expected = pfail.Problem(
        variables, "R - S - r", correlation={("R", "S"): 0.5}, name="Pfeiler Süd"
    )
    assert load(tmp_path, CLEAN) == expected


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(tmp_path, encoding):
    typed = CLEAN.replace('"lognormal", mean', '" Log-Normal", Mean').replace("[var", "[Var")
    assert load(tmp_path, typed.replace("\n", "\r\n"), encoding) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("混凝土柱", "gbk"),
        ("Колонна", "cp1251"),
        ("Größe", "cp1252"),
        ("Мост", "cp1251"),
        ("柱のテスト", "cp932"),
        ("梁", "gbk"),
    ],
)
def test_a_guessed_code_page_is_reported(tmp_path, name, page):
    with pytest.warns(pfail.ReliabilityWarning, match=f"read as {page}"):
        assert load(tmp_path, CLEAN.replace("Pfeiler Süd", name), page).name == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limit_state", "limitstate", "problem.toml: .*did you mean 'limit_state'"),
        ("lognormal", "lognorml", "variable 'R'.*did you mean 'lognormal'"),
        ("cov =", "cv =", "variable 'R'.*did you mean 'cov'"),
        ("cov = 0.1", "std = -729.6", "variable 'R': std must be positive, got -729.6"),
        ("0.1", "0,1", "line 5.*decimals take a point"),
        ("hypergeom", "describe", "unknown SciPy distribution"),
        ("[0, inf]", "0", r"truncate must be \[low, high\]"),
        ('[["R", "S", 0.5]]', '["R", "S", 0.5]', "correlation must look like"),
        ("R - S - r", "__import__('os').system('true')", "unexpected"),
        ("2.5] }", "2.5] }\n[analysis]\nsed = 1", "did you mean 'seed'"),
        ("2.5] }", '2.5] }\n[analysis]\ncheckpoint = "x"', "unknown key"),
        ("2.5] }", '2.5] }\nsystem = "series"', "above the first"),
        ("name =", "format = 2\nname =", "format 2"),
    ],
)
def test_errors_name_the_place(tmp_path, old, new, message):
    with pytest.raises(pfail.ProblemError, match=message):
        load(tmp_path, CLEAN.replace(old, new))


def test_a_bare_greek_key_is_told_to_take_quotation_marks(tmp_path):
    text = 'limit_state = "σ"\n[variables]\nσ = { dist = "normal", mean = 5, std = 1 }'
    (tmp_path / "p.toml").write_text(text, "utf-8")
    with pytest.raises(pfail.ProblemError, match="needs quotation marks"):
        pfail.load(tmp_path / "p.toml")
