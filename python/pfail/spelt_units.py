"""Units as people spell them."""

import re


def same_unit(unit: str, other: str) -> bool:
    """Whether they are one unit, in two spellings at most."""
    a, b = (re.sub(r"[\^\s]", "", text.replace("²", "2")) for text in (unit, other))
    names = {"n/mm2": "mpa", "kn/m2": "kpa", "n/m2": "pa", "兆帕": "mpa"}
    return names.get(a.lower(), a.lower()) == names.get(b.lower(), b.lower())
