"""Numbers as Fortran and C print them. One is read whole, or not at all."""

from __future__ import annotations

import math
import re
from typing import Any

from ...errors import FailedRun, shown

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
# The characters on either side of a number that are searched for more of it.
_AROUND = 40
_PLAIN_MINUS = str.maketrans("−–", "--")
_GROUPING = "'’_\u00a0\u2009\u202f"
# What carries on any number: digits, an exponent (old Fortran leaves out its plus), groups of
# thousands, "1.#INF", hexadecimal digits, a power of ten, and the repeat count in "3*1.5".
_GOES_ON = re.compile(
    rf"\d|\.\d|\.?(?:[eEdDqQpP](?:[-+\d]|$)|[ED] \d\d|#[A-Z])|[{_GROUPING}]\d{{3}}|\*[-+.\d]"
    r"|,(?:[eEdD][-+]|[ED] \d)\d|[xX][\da-fA-F]|\.[\da-fA-F]*[pP][-+]|[a-fA-F][\da-fA-F]*[pP][-+]"
    r"| ?[x×*·] ?10(?:\^|\*\*|[⁰¹²³⁴⁵⁶⁷⁸⁹⁻])",
    re.MULTILINE,
)
_APART = re.compile(r"\n| [-+\d\s]|\Z")
# An exponent without its letter. The next column's number would have a point of its own.
_BARE_EXPONENT = re.compile(r"\.?[-+](?:\d+(?![\d.])|\d{3,4}\.\d*(?:[eEdDqQ]|[-+]\d{3}(?![\d.])))")
_BEGAN = re.compile(
    rf"(?:\d|\d\.|[\d.][eEdDqQ][-+]?|\d[{_GROUPING}]|\.#[A-Z]*|0[xX][\da-fA-F.]*(?:[pP][-+]?)?)\Z"
)
_BEGAN_WHOLE = re.compile(r"(?:\.|[\d.]\+|\d,[eEdD]\+?|(?:[.,]\d*|\d)[ED] |10(?:\^|\*\*)\(?)\Z")
_BEGAN_SIGNED = re.compile(r"(?:[\d.,][eEdDqQ]|[\da-fA-F.][pP]|10(?:\^|\*\*)\(?)\Z")
_MINUS = re.compile(r"-\Z|(?<=[=:])\s*- +\Z")
# A pattern that finds its number by counting characters from the start of the line.
_COUNTS_COLUMNS = re.compile(r"\^[^*+?|]*\(\.\{\d+\}\)")


def number(match: Any, file: str) -> float:
    """The value of a match's group. Anything but one whole number is a failed run."""
    group, whole = match[1] or "", match.string
    text = group.strip()
    parts = _NUMBER.fullmatch(text)
    value = math.nan
    if parts and (not parts[3] or "." in text):
        value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}")
    if not parts or not math.isfinite(value):
        raise FailedRun(f"{file!r} has {shown(text)} where a number should stand")
    start = match.start(1) + group.index(text)
    end = start + len(text)
    before, after = whole[max(start - _AROUND, 0) : start], whole[end : end + _AROUND]
    if before[-1:] in " \n" and not before.rstrip().endswith(("-", "−", "–", "E", "D")):
        # Nothing there can belong to the number, and a file may hold millions of them.
        before = ""
        if _APART.match(after):
            return value
    before, after = before.translate(_PLAIN_MINUS), after.translate(_PLAIN_MINUS)
    has_exponent = parts.end(1) < len(text)
    if _is_cut(match, start, end, before, after, has_exponent):
        advice = "without its sign or exponent or some of its digits; write (\\S+) for the group"
    elif _comma_may_be_inside(match, start, end, before, after, has_exponent):
        advice = (
            "whose comma may be part of the number. Make the program print a decimal point and no "
            "groups of thousands, or, if commas part its columns, write that comma into the pattern"
        )
    else:
        return value
    longer = re.split(r"\s", before)[-1] + text + re.split(r"\s", after)[0]
    raise FailedRun(f"in {file!r} the pattern takes only {text!r} of {shown(longer)}, {advice}")


def _is_cut(match: Any, start: int, end: int, before: str, after: str, has_exponent: bool) -> bool:
    text = match.string[start:end]
    is_whole, is_signed = text.lstrip("+-").isdigit(), text[0] in "+-"
    if _COUNTS_COLUMNS.match(match.re.pattern):
        # Full columns touch. A neighbour with a decimal point of its own is another number.
        if "." in text and re.search(r"\.\d+\Z", before):
            before = ""
        if "." in text and re.match(r"\d+\.\d", after):
            after = ""
    if _GOES_ON.match(after) or (not has_exponent and _BARE_EXPONENT.match(after)):
        return True
    if is_signed:
        return bool(_BEGAN_SIGNED.search(before) or (is_whole and re.search(r"\.\d*\Z", before)))
    if _BEGAN.search(before) or ("." not in text[1:] and before.endswith(".")):
        return True
    if is_whole and _BEGAN_WHOLE.search(before):
        return True
    minus = _MINUS.search(before)
    if minus is None:
        return False
    # The hyphen of a label, or a dash that stands apart, is no sign if the pattern spells it out.
    may_be_a_dash = before[-2:-1].isalpha() or before.endswith(" ")
    dash = start - len(before) + len(before.rstrip()) - 1
    return not (may_be_a_dash and _insists_on(match, dash))


def _comma_may_be_inside(
    match: Any, start: int, end: int, before: str, after: str, has_exponent: bool
) -> bool:
    """As in 1,5 or 1,234.5 or 1.234,5. In 1.5,2.5 it can only part two numbers."""
    if before[-1:] != "," and after[:1] != ",":
        return False
    text = match.string[start:end]
    pairs = []
    if (left := re.search(r"([\d.]*(?:[eEdDqQ][-+]?\d+)?),\Z", before)) and text[0].isdigit():
        pairs.append((left[1], text))
    if (right := re.match(r",([\d.]*)", after)) and not has_exponent:
        pairs.append((text.lstrip("+-"), right[1]))
    if not any(_could_be_one(*pair) for pair in pairs):
        return False
    commas = (k for k in (start - 1, end) if match.string[k : k + 1] == ",")
    return not any(_insists_on(match, k) for k in commas)


def _could_be_one(left: str, right: str) -> bool:
    if "." in right.rstrip("."):
        return left.isdigit() and right.index(".") == 3
    return right[:1].isdigit() and bool(re.fullmatch(r"\d*|\d{1,3}(?:\.\d{3})+", left))


def _insists_on(match: Any, position: int) -> bool:
    """Whether the pattern needs this very character, and does not just pass over it."""
    first = max(match.start() - _AROUND, 0)
    text, k = match.string[first : match.end() + _AROUND], position - first
    other = match.re.match(f"{text[:k]}§{text[k + 1 :]}", match.start() - first, timeout=1)
    return other is None or other.span(1) != (match.start(1) - first, match.end(1) - first)
