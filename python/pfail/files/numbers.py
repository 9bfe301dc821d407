"""Numbers in cells, as people type them.

One such as 1,234 or 1.234 is read only when the file, or the user, shows which mark is the decimal one.
"""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ..errors import SUPERSCRIPTS, ProblemError, shown
from ..spelt_units import same_unit

_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
# For each decimal mark, the numbers that use it: plain, or with thousands in groups.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}
# As in 1.2×10⁶ and 1.2*10^6. In 1.2×106 the power may have lost its place, so that is no number.
_POWER_OF_TEN = re.compile(
    rf"(?:(?<=\d) ?[×xX*·⋅] ?|^)10(?:(?:\^|\*\*)[({{]?([-+]?[0-9]+)[)}}]?|([{SUPERSCRIPTS}]+))"
)
_LOWERED = str.maketrans(SUPERSCRIPTS, "0123456789-")
# Most cells are one of these two, which are quick to tell. Only "inf" starts with a letter.
_PLAIN, _LABEL = re.compile(r"-?[0-9]{1,15}(?:[.,][0-9]+)?"), re.compile("[A-HJ-Za-hj-z]")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_QUANTITY = re.compile(r"([-+]?[.,]?\d[\d.,' ]*?(?:[eE][-+]?\d+)?)( *)([^\d\s.,+-][^\s,;]{0,14})")
_ONE_UNIT = (
    r"(?:[kMG]?(?:N|Pa)|[kmcµμ]?m|[kM]N-?m|N-?m+|[kK][nN]|[mM][pP][aA]|[kp]si|ksf|psf|kips?|lbf?|kgf?|tf?|ft|in"
    r"|bar|k?g|mph|knots|s|h|Hz|k?J|K|°[CF]?|deg|rad|[µμ]ε|yr|years?|days?|cycles|兆帕|千帕|千牛|毫米|米|吨|[кМ]?(?:Па|Н)|м+)\^?[234²³]?"
)
_UNIT = re.compile(rf"{_ONE_UNIT}(?:[/*·.]{_ONE_UNIT}){{0,2}}")


class Uncalculated(str):
    """A workbook's formula that has no stored value."""


class Calculated(float):
    """The stored value of a workbook's formula that sums up a range of cells."""


class Percent(float):
    """A workbook's number that is shown as a percentage: 0.206 for 20.6%."""


class Padded(float):
    """A workbook's number that is shown with more zeros than it needs, as the label 1.10 is."""

    text = ""


class Ambiguous(ProblemError):
    """A doubt about the whole file, not about one row of it."""


def _plain(text: str) -> str:
    """Full-width digits and special spaces as plain ones. A superscript is no digit, and stays."""
    if text.isascii():
        return text
    kinds = ("<wide>", "<noBreak>", "<compat> 0020")
    plain = (
        unicodedata.normalize("NFKC", c) if unicodedata.decomposition(c).startswith(kinds) else c
        for c in text
    )
    return "".join(plain).translate(_TYPESET)


def _with_exponent(text: str) -> str:
    """Plain text, with a power of ten written as an exponent."""

    def exponent(found: re.Match[str]) -> str:
        return f"{'' if found.start() else '1'}e{found[1] or found[2].translate(_LOWERED)}"

    text = _plain(text)
    return _POWER_OF_TEN.sub(exponent, text, 1) if "10" in text else text


def reading(text: str, mark: str) -> float | None:
    text = _with_exponent(text)
    scale = text.endswith("%")
    text = text.removesuffix("%").removeprefix("'").strip()
    if _INFINITY.fullmatch(text):
        return float(text)
    if not _NUMBERS[mark].fullmatch(text):
        return None
    plain = re.sub(rf"[^-+0-9eEdD{mark}]", "", text).replace(mark, ".").lower().replace("d", "e")
    value = float(plain) / 100 if scale else float(plain)
    return value if math.isfinite(value) else None


def is_number(cell: object) -> bool:
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return True
    return not _LABEL.match(cell) and any(reading(cell, mark) is not None for mark in ".,")


def is_unit(cell: object) -> bool:
    text = str(cell).strip("[]()（）")
    return text in ("%", "-") or bool(_UNIT.fullmatch(text))


def quantity(cell: object) -> tuple[str, str] | None:
    """The number and the unit of a cell such as 277.5 MPa. A label such as 1A or 2N is none."""
    is_short = isinstance(cell, str) and len(cell) < 50
    found = _QUANTITY.fullmatch(_with_exponent(str(cell))) if is_short else None
    if not found or is_number(cell) or not is_number(found[1]):
        return None
    number, gap, unit = found.groups()
    is_plain_label = number.isdigit() and not gap and (len(unit) == 1 and unit != "m")
    return (
        (number, unit) if not is_plain_label and (is_unit(unit) or not number.isdigit()) else None
    )


def has_value(cell: object) -> bool:
    return is_number(cell) or isinstance(cell, Uncalculated) or quantity(cell) is not None


def counts_up(cells: Sequence[Any], from_anywhere: bool = False) -> bool:
    """Whether a column just numbers the rows, from 0 or 1."""
    texts = [str(cell).removesuffix(".0") for cell in cells]
    if not all(text.isascii() and text.isdigit() and len(text) < 18 for text in texts):
        return False
    first = int(texts[0]) if texts else 0
    in_order = [*map(int, texts)] == [*range(first, first + len(texts))]
    return in_order and (first < 2 or (from_anywhere and len(texts) > 2))


class Numbers:
    """Reads the cells of one table with the one decimal mark that they show, or that was `stated`."""

    def __init__(
        self, cells: Iterable[Any], usual_mark: str | None, stated: str | None = None
    ) -> None:
        witnesses: dict[str, str] = {}
        for cell in () if stated else cells:
            if isinstance(cell, str) and ("," in cell or ("." in cell and "." not in witnesses)):
                text = (quantity(cell) or (cell,))[0]
                marks = [mark for mark in ".," if reading(text, mark) is not None]
                if len(marks) == 1:
                    witnesses.setdefault(marks[0], cell)
        self.mark = stated or (next(iter(witnesses)) if len(witnesses) == 1 else None)
        self._marks = stated or ".,"
        # Without a witness 1.234 is a plain decimal where commas part the columns.
        self.plain_points = not (witnesses or stated) and usual_mark == "."
        # The unit that each column's cells carry.
        self.units: dict[object, str] = {}
        # For each column, and each suffix in it or none: the first line with it, and that cell.
        self.suffixes: defaultdict[object, dict[str, tuple[int, Any]]] = defaultdict(dict)

    def read(self, cell: Any, column: object = None, line: int = 0) -> float:
        value, suffix = self._read(cell, column)
        self.suffixes[column].setdefault(suffix, (line, cell))
        return value

    def _read(self, cell: Any, column: object) -> tuple[float, str]:
        if not isinstance(cell, str):
            return float(cell), "%" * isinstance(cell, Percent)
        if isinstance(cell, Uncalculated):
            raise ProblemError(
                f"{shown(str(cell))} is not a number, but a formula that was never calculated; open the "
                "workbook in a spreadsheet program and save it"
            )
        if self.mark == "." and re.fullmatch(r"[-+0-9.eE]+", cell):
            try:
                if math.isfinite(value := float(cell)):
                    return value, ""
            except ValueError:
                pass
        text, unit = quantity(cell) or (cell, "")
        if unit and not same_unit(self.units.setdefault(column, unit), unit):
            raise Ambiguous(
                f"{shown(cell)} is in {unit}, and an earlier cell in {self.units[column]}; pfail converts "
                "no units, so give them all in one"
            )
        readings = {mark: x for mark in self._marks if (x := reading(text, mark)) is not None}
        if not readings:
            how = f" with a decimal {'point' if self.mark == '.' else 'comma'}" * is_number(cell)
            raise ProblemError(
                f"{shown(cell)} is not a number{how}" if cell else "the cell is empty"
            )
        suffix = unit or "%" * text.endswith(("%", "％"))
        if len(set(readings.values())) == 1:
            return next(iter(readings.values())), suffix
        if self.mark or (self.plain_points and "," not in text):
            return readings[self.mark or "."], suffix
        raise Ambiguous(
            f"{shown(cell)} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}; say which "
            "with --decimal point or --decimal comma"
        )
