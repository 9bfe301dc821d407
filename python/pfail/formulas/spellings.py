"""How formulas are written elsewhere: what is accepted as it is, and the cure for the rest."""

import re
from collections.abc import Collection

from ..errors import SUPERSCRIPTS, ProblemError, shown, unknown

# Signs of word processors and of Chinese and Japanese keyboards.
PLAIN_SIGNS = {
    **{wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63"), "-"),
    **dict.fromkeys(map(ord, "\u00d7\u00b7\u22c5\u2217"), "*"),
    **str.maketrans({"÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "。": ".", "、": ","}),
    **dict.fromkeys(map(ord, "\u200b\ufeff"), " "),
}
_CHOICE = "write where(condition, a, b)"
_BOTH, _EITHER = "write (a < b) * (c < d) for both", "write max(a < b, c < d) for either"
_FUNCTIONS = {
    name: cure
    for names, cure in {
        "lg": "write log10(x) for base 10, or ln(x) for the natural logarithm",
        "log": "write log10(x) for a spreadsheet's LOG, or ln(x) for the natural logarithm",
        "log2 lb ld": "write ln(x) / ln(2)",
        "if iif ifs ifelse": _CHOICE,
        "and": _BOTH,
        "or": _EITHER,
        "not": "write 1 - (a < b)",
        "pi": "write pi, without brackets",
        "power pow": "write a^b",
        "sqr": "did you mean 'sqrt'? For a square write x^2",
        "square": "write x^2",
        "nthroot root": "write x^(1 / n)",
        "exp2 pow2": "write 2^x",
        "sum": "write a + b + c",
        "product prod times": "write a * b",
        "average mean": "write (a + b) / 2",
        "mod": "write a - b * floor(a / b)",
        "round": "write floor(x + 0.5)",
        "radians deg2rad": "write x * pi / 180",
        "degrees rad2deg": "write x * 180 / pi",
        "sind cosd tand": "angles are in radians, so write for instance sin(x * pi / 180)",
        "cot ctg": "write 1 / tan(x)",
        "tg": "write tan(x)",
        "arctan arctg atn": "write atan(x)",
        "arcsin": "write asin(x)",
        "arccos": "write acos(x)",
        "atan2": "write atan2(y, x), where a spreadsheet has ATAN2(x, y)",
        "normcdf normsdist": "write erfc(-x / sqrt(2)) / 2 for the standard normal distribution",
    }.items()
    for name in names.split()
}
_TOKENS = {"if": f"for 'a if condition else b', {_CHOICE}", "and": _BOTH, "or": _EITHER}
# By the text from the place of the error on.
_SIGNS = {
    r"\.[*/^]": "write *, / and ^ without MATLAB's point",
    r"\.": "write functions without a module, as in sqrt(x)",
    r"~=|<>": "write != for 'not equal'",
    r"=": "write == to compare",
    r"&": _BOTH,
    r"\|": f"{_EITHER}, and abs(x) for a magnitude",
    r";": "part a function's arguments with commas, and end the formula without a semicolon",
    r"%": "write 0.05 for 5%, and a - b * floor(a / b) for a remainder",
    r"[\[\]{}]": "use round brackets",
    r"\?": _CHOICE,
    r"@": "write the formula alone, without MATLAB's @(...)",
    r"\$": "use the names of variables and constants, not the addresses of cells",
}


def cure_at(text: str, position: int) -> str | None:
    """What to write in place of what stands here, if it is known from another program."""
    before, rest = text[:position].strip(), text[position:]
    if rest.startswith("=") and not before:
        return "leave out the spreadsheet's = at the start, and write functions in lower case"
    if rest.startswith("=") and re.fullmatch(r"\w+", before):
        return "write only the right side of the equation, or == to compare"
    rest = "<>" if before.endswith("<") and rest.startswith(">") else rest
    word = re.match(r"\w*", rest[:20])
    signs = (cure for sign, cure in _SIGNS.items() if re.match(sign, rest))
    return _TOKENS.get(word[0].lower() if word else "") or next(signs, None)


def unknown_function(name: str, functions: Collection[str]) -> ProblemError:
    if cure := _FUNCTIONS.get(name.lower()):
        return ProblemError(f"unknown function {shown(name)}; {cure}")
    return unknown("function", name, functions, strict=True)


def unknown_name(name: str, names: Collection[str]) -> ProblemError:
    if raised := re.search(f"[{SUPERSCRIPTS}]+", name[:60]):
        power = raised[0].translate(str.maketrans(SUPERSCRIPTS, "0123456789-"))
        return ProblemError(
            f"unknown name {shown(name)}; for a power write {name[: raised.start()]}^{power}"
        )
    cure = (
        "write sqrt(x)"
        if "√" in name
        else {"π": "write pi", "e": "write exp(1) for Euler's number"}.get(name)
    )
    if cure and not any(other.lower() == name for other in names):
        return ProblemError(f"unknown name {shown(name)}; {cure}")
    return unknown("name", name, names)
