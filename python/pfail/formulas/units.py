"""Units as products of powers of their symbols. pint knows what each symbol stands for."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from functools import cache
from typing import Any, NamedTuple

from ..errors import ProblemError, needs_extra, shown

_TOKEN = re.compile(
    r"\s*(?:(?:\^|\*\*)\s*\(?(-?[\d.]+)(?:/(\d+))?\)?|(-?\d+(?:\.\d+)?)|((?:[^\W\d]|[%‰°])+)|([*·⋅./()√-]))"
)
# A force and a length, written as one word.
_MOMENT = re.compile(r"([kMG]?N|kip|lbf)(mm|cm|m|ft|in)")
_SPELLINGS = {
    **dict.fromkeys(("°C", "degC"), "delta_degC"),
    **dict.fromkeys(("°F", "degF"), "delta_degF"),
    **{"%": "percent", "‰": "permille", "°": "degree", "兆帕": "MPa"},
    # pint takes a cycle for an angle.
    **dict.fromkeys(("cycle", "cycles"), "dimensionless"),
}
_AMBIGUOUS = dict.fromkeys(("ton", "tons"), "t for 1000 kg, or short_ton or long_ton")
_COMMON = (
    *("N", "kN", "MN", "Pa", "kPa", "MPa", "GPa", "Nm", "kNm", "MNm", "Nmm", "m", "cm", "mm", "km"),
    *("kg", "t", "s", "h", "day", "year", "deg", "rad", "kip", "ksi", "psi", "in", "ft", "lbf"),
)
# What labels are compared by without pint: a size, and the powers of newton, metre and second.
_KNOWN = {
    "N": (1.0, 1, 0, 0),
    "Pa": (1.0, 1, -2, 0),
    "m": (1.0, 0, 1, 0),
    "s": (1.0, 0, 0, 1),
    "g": (1e-3, 1, -1, 2),
}
_KNOWN = {
    prefix + symbol: (size * own[0], *own[1:])
    for symbol, own in _KNOWN.items()
    for prefix, size in {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "c": 1e-2, "m": 1e-3}.items()
    if prefix + symbol not in ("Mm", "mPa", "Mg", "mN")
} | {
    **{
        "t": (1e3, 1, -1, 2),
        "in": (0.0254, 0, 1, 0),
        "ft": (0.3048, 0, 1, 0),
        "h": (3600.0, 0, 0, 1),
    },
    **{"lbf": (4.4482216152605, 1, 0, 0), "kip": (4448.2216152605, 1, 0, 0)},
    **{"psi": (6894.757293168, 1, -2, 0), "ksi": (6894757.293168, 1, -2, 0)},
    **{"day": (86400.0, 0, 0, 1), "year": (31557600.0, 0, 0, 1)},
}


class Size(NamedTuple):
    """A unit as a multiple of the base units, and their powers."""

    factor: float
    dimensions: tuple[tuple[str, float], ...]

    def is_same(self, other: Size) -> bool:
        return self.dimensions == other.dimensions and math.isclose(
            self.factor, other.factor, rel_tol=1e-9
        )


class Unit(NamedTuple):
    powers: tuple[tuple[str, float], ...] = ()

    def times(self, other: Unit, power: float = 1.0) -> Unit:
        found = dict(self.powers)
        for symbol, own in other.powers:
            found[symbol] = round(found.get(symbol, 0.0) + power * own, 9)
        return Unit(tuple((symbol, own) for symbol, own in found.items() if own))

    def __str__(self) -> str:
        above, below = (
            [
                symbol + f"^{abs(own):.4g}" * (abs(own) != 1)
                for symbol, own in self.powers
                if own * sign > 0
            ]
            for sign in (1, -1)
        )
        return "/".join(["*".join(above) or "1" * bool(below), *below])

    def _size(self, of_symbol: Any) -> Size:
        factor, dimensions = 1.0, Counter[str]()
        for symbol, power in self.powers:
            own = of_symbol(symbol)
            factor *= own.factor**power
            dimensions.update({name: power * x for name, x in own.dimensions})
        return Size(
            factor, tuple(sorted((n, round(x, 6)) for n, x in dimensions.items() if abs(x) > 1e-6))
        )

    @property
    def size(self) -> Size:
        return self._size(_by_pint)

    @property
    def usual_size(self) -> Size | None:
        """Without pint, if it is made of the commonest units."""
        if not self.powers or not all(symbol in _KNOWN for symbol, _ in self.powers):
            return None
        return self._size(
            lambda symbol: Size(
                _KNOWN[symbol][0], tuple(zip("Nms", _KNOWN[symbol][1:], strict=True))
            )
        )

    @property
    def has_degrees(self) -> bool:
        return any(
            math.isclose(_by_pint(symbol).factor, math.pi / 180) for symbol, _ in self.powers
        )


@cache
def _registry() -> Any:
    try:
        import pint
    except ImportError:
        raise needs_extra("convert_units", "pint", "units") from None
    return pint.UnitRegistry()


@cache
def _by_pint(symbol: str) -> Size:
    registry, name = _registry(), _SPELLINGS.get(symbol, symbol)
    if symbol in _AMBIGUOUS:
        raise ProblemError(f"{symbol!r} can mean several units; write {_AMBIGUOUS[symbol]}")
    # Engineers who write these mean kN and MPa, and never a kelvin or a millipascal.
    meant = next((own for own in _COMMON if own.casefold() == symbol.casefold()), None)
    is_miswritten = (
        meant is not None and meant != symbol and len(symbol) > 1 and symbol not in ("mN", "nm")
    )
    try:
        base = (
            None if is_miswritten else registry.Quantity(1.0, registry.Unit(name)).to_base_units()
        )
        is_proportional = (
            base is not None and not registry.Quantity(0.0, name).to_base_units().magnitude
        )
    except Exception:
        base, is_proportional = None, False
    if base is None or not is_proportional:
        near = (
            [meant]
            if meant
            else get_close_matches(symbol, _COMMON, 1)
            or get_close_matches(symbol, [*registry], 1, 0.3)
        )
        raise ProblemError(
            f"unknown unit {shown(symbol)}" + "".join(f"; did you mean {x!r}?" for x in near)
        )
    return Size(
        float(base.magnitude), tuple((name, float(x)) for name, x in base.dimensionality.items())
    )


def _tokens(text: str) -> Iterator[str | float]:
    """A number is an exponent, but for a 1 at the start."""
    at = 0
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            raise ValueError
        at, exponent = found.end(), found[1] or found[3]
        yield float(exponent) / float(found[2] or 1) if exponent else found[4] or found[5]


def _product(tokens: list[str | float]) -> Unit:
    """Factors that follow a slash with nothing between them are all below it, as in kN/m s."""
    unit, sign = Unit(), 1.0
    while tokens and tokens[0] != ")":
        if tokens[0] in ("/", "*", "·", "⋅", ".", "-"):
            if (mark := tokens.pop(0)) != "/" and sign < 0:
                # kN/m*m has been used for both.
                raise ValueError
            sign = -1.0 if mark == "/" else sign
        unit = unit.times(_factor(tokens), sign)
    return unit


def _factor(tokens: list[str | float]) -> Unit:
    first = tokens.pop(0)
    if first in ("√", "sqrt"):
        return Unit().times(_factor(tokens), 0.5)
    if first == "(":
        unit = _product(tokens)
        tokens.pop(0)
    elif first == 1.0:
        return Unit()
    elif isinstance(first, str) and (first[0].isalpha() or first[0] in "%‰°"):
        *others, last = found.groups() if (found := _MOMENT.fullmatch(first)) else [first]
        power = tokens.pop(0) if tokens and isinstance(tokens[0], float) else 1.0
        return Unit(tuple((own, 1.0) for own in others)).times(Unit(((last, 1.0),)), float(power))
    else:
        raise ValueError
    return (
        Unit().times(unit, float(tokens.pop(0)))
        if tokens and isinstance(tokens[0], float)
        else unit
    )


@cache
def read_unit(text: str) -> Unit:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    if plain in ("", "-", "–", "—", "[-]"):
        return Unit()
    try:
        unit = _product(tokens := [*_tokens(plain[:100])])
        if tokens or len(plain) > 100 or any(abs(power) > 12 for _, power in unit.powers):
            raise ValueError
    except (ValueError, IndexError, ZeroDivisionError):
        raise ProblemError(
            f"{shown(text)} cannot be read as a unit; write it as in 'kN/m2', 'MPa*m^0.5' or 'W/(m*K)'"
        ) from None
    return unit
