"""How many lines a regular expression can span, and so how much of a file must be held at once."""

from __future__ import annotations

import importlib
import math
import re
from typing import Any

# The parser behind `re.compile`. What it gives that is not known here counts as unlimited.
_PARSER = importlib.import_module("re._parser")
_NEWLINE = ord("\n")
_WITH_NEWLINE = ("CATEGORY_SPACE", "CATEGORY_NOT_DIGIT", "CATEGORY_NOT_WORD")


def shortest_match(pattern: str) -> int:
    return int(_PARSER.parse(pattern).getwidth()[0])


def line_breaks(pattern: str) -> float:
    """The most that a match can cross, where a run of blank lines counts as one."""
    parsed = _PARSER.parse(pattern)
    return math.inf if parsed.state.flags & re.DOTALL else _of_all(parsed)


def _of_all(items: Any) -> float:
    return sum(_of_one(str(kind), value) for kind, value in items)


def _of_one(kind: str, value: Any) -> float:
    match kind:
        case "LITERAL" | "NOT_LITERAL":
            return int((value == _NEWLINE) == (kind == "LITERAL"))
        case "ANY":
            return 0
        case "IN":
            negated = str(value[0][0]) == "NEGATE"
            return int(any(_has_newline(str(k), v) for k, v in value) != negated)
        case "AT" if not str(value).endswith("_STRING"):
            return 0
        case "BRANCH":
            return max(map(_of_all, value[1]))
        case "ASSERT" | "ASSERT_NOT":
            return _of_all(value[1])
        case "SUBPATTERN" if not value[1] & re.DOTALL and not value[2] & re.MULTILINE:
            return _of_all(value[3])
        case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT":
            least, most, inner = value
            each = _of_all(inner)
            if not each or not most:
                return 0
            if most != _PARSER.MAXREPEAT:
                return float(each * most)
            return least + 1 if len(inner) == 1 and _is_blank(*inner[0]) else math.inf
    return math.inf


def _has_newline(kind: str, value: Any) -> bool:
    if kind == "RANGE":
        return bool(value[0] <= _NEWLINE <= value[1])
    return value == _NEWLINE if kind == "LITERAL" else str(value) in _WITH_NEWLINE


def _is_blank(kind: object, value: Any) -> bool:
    if str(kind) == "IN":
        return all(_is_blank(*item) for item in value)
    return chr(value).isspace() if str(kind) == "LITERAL" else str(value) == "CATEGORY_SPACE"
