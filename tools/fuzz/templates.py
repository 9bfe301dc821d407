"""A solver's templates, and the reader of its output.

A deck must come back byte for byte around its placeholders. A file that is read in blocks must give
what Python's `re` finds in the whole text, and a printed number must be read whole or refused.
"""

import math
import random
import re
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

from pfail import Output
from pfail.errors import FailedRun
from pfail.execution.solver import reading
from pfail.execution.solver.template import Template, check_format, check_markers, placeholders_in

_MARKERS = (("{{", "}}"), ("<<", ">>"), ("@", "@"), ("${", "}"), ("«", "»"), ("[[", "]]"))
_FORMULAS = ("x", "-x", " 2 * y ", "x > y", "log(x)", "x / 0", "9^9^9", "pi", "max(x, y)", "é", "")
_FORMATS = (".9e", "8.4f", "d", "<12.3g", "+#5.0F", "999d", "0.99f", "012.3e", " d", "s", "", "1e")
_SCRAPS = (*"{}<>@$:\n\r\0\\ (),.-é\ud800\udc80\ufeff", "*NODE\n", "{{", "}}", "1.5", "x")
_VALUES = (0.0, -0.0, 1.5, -3.0, 1e-320, 1e308, -1e22, math.inf, math.nan)
_ATOMS = (*"u4=,.^$ ", r"\s", r"\S", r"\d", r"\n", r"\D", r"\w", "[^u]", r"[\s,]", r"\b", r"\Z")
_REPEATS = ("", "", "", "+", "*", "?", "*?", "{2}", "{0,3}", "++", "{2,}")
_GROUPS = (r"(\S+)", r"([\d.]+)", r"(-?\d+\.\d+)", r"(\d+)", r"([-+.\dE]+)", "(.{4})", r"(\d)?")
_WORDS = ("u", "=", "4", "1.5", "-2.25", "3E+02", ",", " ", " ", "\n", "\n", "\r\n", "\n" * 9)
_SIGNS = (*r"()[]{}?*+|^$\.,-<>=!:#P019aesx", "(?", "(?:", "(?i)", "{99999}", "[[:alpha:]]", r"\1")
_PICKS = ("only", "first", "last", "min", "max", "absmax")


def _several(rng: random.Random, choices: tuple[str, ...], most: int) -> str:
    return "".join(rng.choices(choices, k=rng.randint(0, most)))


def _deck(rng: random.Random) -> tuple[Any, ...]:
    markers = rng.choice(_MARKERS)
    if rng.random() < 0.1:
        markers = _several(rng, _SCRAPS, 2), _several(rng, _SCRAPS, 2)
    pieces = []
    for _ in range(rng.randint(1, 4)):
        form = f":{rng.choice(_FORMATS)}" * rng.randint(0, 1)
        pieces += [_several(rng, _SCRAPS, 2), (rng.choice(_FORMULAS) + form).join(markers)]
    if rng.random() < 0.01:
        pieces.insert(rng.randrange(len(pieces)), _several(rng, _SCRAPS, 3) * 100_000)
    encoding = rng.choice(("utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"))
    data = ("\ufeff" * (encoding == "utf-16-be") + "".join(pieces)).encode(
        encoding, "surrogatepass"
    )
    data = data[: len(data) - (rng.random() < 0.1)]
    return "deck", data, rng.choice(_FORMATS[:5]), markers, rng.choice(_VALUES)


def _pattern(rng: random.Random, depth: int = 1) -> str:
    parts = []
    for _ in range(rng.randint(0, 3)):
        atom = rng.choice(_ATOMS)
        if depth and rng.random() < 0.2:
            atom = rng.choice(("(?:%s)", "(?:%s|u)", "(?=%s)", "(?!%s)", "(?s:%s)"))
            parts.append(atom % _pattern(rng, 0) + rng.choice(("", "", "?", "{2}")))
        else:
            parts.append(atom + rng.choice(_REPEATS) * (atom not in ("^", "$", r"\b", r"\Z")))
    return "".join(parts)


def _printed(rng: random.Random) -> tuple[Any, ...]:
    value = rng.choice((-1, 1)) * 10 ** rng.choice((rng.uniform(-3, 8), rng.uniform(-200, 200)))
    text = format(value, rng.choice((".3e", ".6E", "+.0e", "#.0E", "g", ".17g", ".2f", ",.2f")))
    value = float(text.replace(",", ""))
    text = rng.choice(
        (
            text,
            text.replace("E", "D").replace("-", rng.choice("-−")),
            text.translate(str.maketrans(".,", ",.")),
            text.replace("E+", "E "),
            re.sub(r"(\.\d*)[eE](?=.\d{3})", r"\1", text),
            re.sub(r"\b0\.", ".", text),
            value.hex(),
        )
    )
    lead = rng.choice(("u = ", "u.*", "u.*?", r"u\D*"))
    return "printed", f"u = {text}{rng.choice(('', ' mm', ';'))}", lead + rng.choice(_GROUPS), value


def generate(rng: random.Random) -> tuple[Any, ...]:
    kind = rng.randrange(4)
    if kind < 2:
        return (_deck, _printed)[kind](rng)
    text, pick = _several(rng, _WORDS, 30), rng.choice(_PICKS)
    if kind == 2:
        pattern = _pattern(rng) + rng.choice(_GROUPS) + _pattern(rng)
        return "blocks", text, pattern, pick, rng.randint(1, 12)
    data = rng.choice((b"", b"\xff\xfe", b"NaN ***")) + text.encode() + rng.randbytes(3)
    return "junk", data, _several(rng, _SIGNS, 6) + "(.)" + _several(rng, _SIGNS, 4), pick


def _read(data: bytes, pattern: str, pick: str) -> float | None:
    output = Output("out", pattern, pick=pick)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "out").write_bytes(data)
        try:
            return reading.read([output], Path(folder))[0]
        except FailedRun:
            return None


def _check_deck(data: bytes, form: str, given: object, value: float) -> None:
    markers = check_markers(given)
    check_format(form)
    placeholders_in(data, markers)
    template = Template.of(data, form, markers)
    assert template.source == data
    filled = template.filled(dict.fromkeys(template.names, value))
    kept = (re.escape(p) if isinstance(p, str) else "[-+ .0-9eE]+" for p in template.parts)
    if len(data) < 1000:
        assert re.fullmatch("".join(kept), filled.decode(template.encoding, "surrogateescape"))


def _check_printed(text: str, pattern: str, value: float) -> None:
    assert _read(text.encode(), pattern, "first") in (None, value)


def _check_blocks(text: str, pattern: str, pick: str, size: int) -> None:
    with mock.patch.object(reading, "_BLOCK_CHARACTERS", size):
        found = _read(text.encode(), pattern, pick)
    every = list(re.finditer(pattern, text.replace("\r\n", "\n"), re.MULTILINE))
    expected = None
    if every and (pick != "only" or len(every) == 1):
        chosen = {"first": every[:1], "last": every[-1:]}.get(pick, every)
        values = [_plain_value(match[1]) for match in chosen]
        if None not in values:
            sizes = [abs(x) if pick == "absmax" else x for x in values if x is not None]
            expected = min(sizes) if pick == "min" else max(sizes)
    # A number that touches its neighbours may be refused, but not because of where a block ends.
    assert found in (None, expected)
    assert found == _read(text.encode(), pattern, pick)


def _plain_value(text: str | None) -> float | None:
    try:
        return float(re.sub(r"(\.\d*)([-+]\d{3})", r"\1e\2", text or ""))
    except ValueError:
        return None


def check(case: tuple[Any, ...]) -> None:
    checks: dict[str, Any] = {"deck": _check_deck, "printed": _check_printed, "junk": _read}
    checks.get(case[0], _check_blocks)(*case[1:])
