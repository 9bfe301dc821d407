"""Arrays, fields and processes in problem files."""

import pytest

import pfail
from support import U, example

NORMAL = 'dist = "normal", mean = 0, std = 1'


def loaded(folder, keys, rest=""):
    text = f'limit_state = "3 - max(a)"\n[variables]\na = {{ {NORMAL}, {keys} }}\n{rest}'
    (folder / "problem.toml").write_text(text)
    return pfail.load(folder / "problem.toml")


@pytest.mark.parametrize(
    ("keys", "law"),
    [
        ("size = 3, correlation = 0.2", pfail.Array(U, 3, correlation=0.2)),
        ("at = [0, 1, 5], length = 2", pfail.Field(U, at=[0, 1, 5], length=2)),
        (
            "at = { to = 4, points = 3 }, scale_of_fluctuation = 4",
            pfail.Field(U, at=[0, 2, 4], length=2),
        ),
        (
            "at = { from = [0, 2], to = [4, 4], cells = [2, 1] }, length = [2, 1]",
            pfail.Field(U, at=[(1, 3), (3, 3)], length=(2, 1)),
        ),
        (
            'at = { file = "mesh.csv", columns = ["x", "z"] }, kernel = "Gaussian", length = 1',
            pfail.Field(U, at=[(0.5, 1), (1.5, 2)], kernel="gaussian", length=1),
        ),
    ],
)
def test_a_file_is_its_python(tmp_path, keys, law):
    (tmp_path / "mesh.csv").write_text("node;Z [m];X [m]\nA;1;0,5\nB;2;1,5\n")
    assert loaded(tmp_path, keys) == pfail.Problem({"a": law}, "3 - max(a)")


def test_lists_of_constants(tmp_path):
    (tmp_path / "mesh.csv").write_text("w\n3\n4\n")
    keys = 'at = { to = [2, 4], cells = [1, 2], names = ["x", "z"] }, length = 1'
    found = loaded(
        tmp_path, keys, '[constants]\nv = [1, 2]\nw = { file = "mesh.csv", column = "w" }'
    )
    expected = {"x": [1, 1], "z": [1, 3], "v": [1, 2], "w": [3, 4]}
    assert {name: list(values) for name, values in found.constants.items()} == expected


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ("length = 3", "needs `size`"),
        ("size = 3, length = 3", "length"),
        ("at = { to = 3 }, length = 1", "points"),
        ("at = { to = [1, 1], cells = [100000, 100000] }, length = 1", "limit"),
        (
            'at = { file = "mesh.csv", columns = ["x", "z"] }, length = 1',
            "line 3 has no number in the column 'z'",
        ),
        ('at = { file = "mesh.csv", columns = ["x", "y"] }, length = 1', "column 'y'"),
        ('at = { file = "../mesh.csv", column = "x" }, length = 1', "folder"),
    ],
)
def test_mistakes(tmp_path, keys, told):
    (tmp_path / "mesh.csv").write_text("x,z\n1,2\n2,\n3,4\n")
    with pytest.raises(pfail.ProblemError, match=told):
        loaded(tmp_path, keys)


def test_the_examples_hold_a_field_and_a_process():
    assert example("footing").variables["su"].size == 60
    assert isinstance(example("flood_wall").variables["level"], pfail.Process)
