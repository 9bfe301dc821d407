import dataclasses
import json
import pickle

import numpy as np
import pytest

import pfail
from support import ROOT, example, standard

RUNS = {
    "system": lambda: pfail.monte_carlo(example("mixed_system"), n=10**5, seed=1),
    "sensitivity": lambda: pfail.monte_carlo(
        example("mixed_system"), n=10**6, seed=1, sensitivity=True
    ),
    "nothing": lambda: pfail.monte_carlo(standard("9 - U", name="<b>&\x1b"), n=100, seed=2**200),
    "everything": lambda: pfail.monte_carlo(standard("U - 100"), n=100, seed=1),
}


@pytest.mark.parametrize("name", RUNS)
def test_results_survive_json_and_pickle(name):
    result = RUNS[name]()
    text = result.to_json()
    assert json.loads(text, parse_constant=pytest.fail) == result.to_dict()
    for copy in (pfail.Result.from_json(text), pickle.loads(pickle.dumps(result))):
        assert copy == result
        assert (copy.to_json(), str(copy)) == (text, str(result))


def test_results_are_frozen():
    result = RUNS["system"]()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pf = 0
    with pytest.raises(TypeError):
        del result.modes["m1"]
    with pytest.raises(ValueError, match="read-only"):
        result.mode_correlation[0, 1] = 0


def test_a_users_text_stays_text():
    result = RUNS["nothing"]()
    assert "&lt;b&gt;&amp;" in result._repr_html_()
    assert "\x1b" not in str(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "no format number"),
        ('{"format": 99}', "upgrade"),
        ('{"format": 1, "pf": 0.1}', "not a whole"),
        ('{"format": 1, "pf": "x"}', "unexpected value"),
    ],
)
def test_bad_json(text, message):
    with pytest.raises(pfail.ProblemError, match=message):
        pfail.Result.from_json(text)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests/stored").glob("*.json")), ids=lambda path: path.name
)
def test_stored_results_open_whole(path):
    text = path.read_text("utf-8")
    assert_holds(pfail.Result.from_json(text).to_dict(), json.loads(text))


def assert_holds(again, stored):
    for key, value in stored.items():
        if key in ("ci", "beta"):
            # These are worked out again, and their last digit depends on the libraries.
            np.testing.assert_allclose(
                np.array(again[key], float), np.array(value, float), rtol=1e-9
            )
        elif isinstance(value, dict):
            assert_holds(again[key], value)
        else:
            assert again[key] == value, key
