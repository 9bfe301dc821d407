import pytest

from pfail import Output, Solver


@pytest.fixture
def solver(tmp_path):
    """Makes a Solver whose program is a shell script, and whose deck is the file `in`."""

    def make(script="cp in out", deck="x = {{2 - U}}\n", output=None, **options):
        (tmp_path / "deck").write_bytes(deck if isinstance(deck, bytes) else deck.encode())
        command = ["sh", "-c", script] if isinstance(script, str) else script
        options.setdefault("folder", tmp_path / "runs")
        outputs = {"g": output or Output("out", r"^x = (\S+)$")}
        return Solver(command, templates={"in": tmp_path / "deck"}, outputs=outputs, **options)

    return make
