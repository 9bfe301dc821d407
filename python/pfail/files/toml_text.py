"""TOML, with errors that name the line, the cause and the cure."""

import re
from typing import Any

from ..errors import ProblemError, shown

_KEY_PART = r"""(?:[\w-]{1,99}+|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{30}}")
BACKSLASH = (
    "between double quotation marks a backslash is special; use single ones around this text"
)
_WIDE = "，＝［］｛｝：．（）；－＃\u3000"
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"


def parse(text: str) -> dict[str, Any]:
    import tomllib

    # The TOML reader takes quadratic time over a key with very many dots.
    if _DEEP_KEY.search(text):
        raise ProblemError("a key has too many dots")
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError:
        raise ProblemError("its brackets are nested too deeply") from None
    except ValueError as error:
        lines, found = text.rstrip().split("\n"), re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line, told = lines[number - 1].strip(), re.sub(r" \(at .*", "", str(error))
        cure = _cure(line[:500], told) or f"{told[:1].lower()}{told[1:]}"
        raise ProblemError(f"line {number}, {shown(line)}, is not valid TOML: {cure}") from None


def _cure(line: str, told: str) -> str | None:
    bare = re.sub(r""" *#.*""", "", re.sub(r""""[^"]*"|'[^']*'""", '""', line))
    key, _, value = (part.strip() for part in bare.partition("="))
    if re.search("[\u201c\u201d\u2018\u2019＂]", bare):
        return "it has curly quotation marks; use straight quotation marks"
    if wide := next((c for c in bare if c in _WIDE), None):
        plain = " " if wide.isspace() else chr(ord(wide) - 0xFEE0)
        return f"{wide!r} is a full-width sign; switch the keyboard to English, and type {plain!r}"
    if re.search("[\u2212\u2013] ?\\d", bare):
        return "it has a dash for a minus; type a plain hyphen"
    if percent := re.search(rf"= *({_NUMBER}) *%", bare):
        fraction = re.fullmatch(r"\d+\.?\d*", percent[1]) and f"{float(percent[1]) / 100:g}"
        return f"a number cannot have a percent sign; write {fraction or 'a fraction'} for {percent[1]}%"
    if re.search(r"= *[-+]?\d+,\d", bare):
        return "decimals take a point, not a comma"
    if "overwrite" in told or "twice" in told or "Duplicate" in told:
        return "a name is given twice; remove or rename one of them"
    if "\\" in line and ("escape" in told.lower() or "hex" in told):
        return BACKSLASH
    if bare.count('"') % 2:
        return "a quotation mark is left open; a text over several lines needs three at each end"
    if bare.count("{") != bare.count("}"):
        return "a table in braces must open and close on one line"
    if not value:
        return "a name and its value are joined by =, not by a colon" if ":" in bare else None
    if not re.fullmatch(r"""[\w."' -]+""", key, re.ASCII) or re.search(r"\w \w", key):
        return "a name with spaces or other letters than A to Z needs quotation marks"
    for name, given in (
        re.findall(r"(\w+) *= *([^,{}\[]+)", value) if "{" in value else [(key, value)]
    ):
        if cure := _cure_of_value(name, given.strip()):
            return cure
    return None


def _cure_of_value(name: str, value: str) -> str | None:
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", value):
        return f"a decimal point needs a digit on each side; write {float(value)!r}"
    if re.fullmatch(rf'""|true|false|[-+]?inf|{_NUMBER}|\[.*', value):
        return None
    if value.lower() in ("true", "false"):
        return f"write {value.lower()} in lower case"
    if "=" in value and re.search(r"\s\w+ *=[^=]", value):
        return f"a comma is missing after the value of {name}"
    if unit := re.fullmatch(rf"({_NUMBER}) *([^\W\d][\w/]*)", value):
        return (
            f"a number stands without its unit; write {name} = {unit[1]}, and for a variable "
            f'unit = "{unit[2]}"'
        )
    return f'a formula or a word needs quotation marks; write {name} = "{value}"'
