"""An input deck with placeholders. Nothing but formatted numbers ever enters it."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeAlias

from ...errors import ProblemError, place, shown
from ...formulas.text import Text

Markers: TypeAlias = tuple[str, str]
BRACES = ("{{", "}}")
_LETTER = re.compile(r"[^\W\d]")
_FORMAT = re.compile(r"[<>]?[-+ ]?#?(?P<width>[0-9]{0,3})(\.[0-9]{1,2}[eEfFgG]|[eEfFgGd])")


class _AnyName:
    """A template is read before its problem is known."""

    def __contains__(self, name: object) -> bool:
        return name != "pi"

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


def check_format(form: object) -> int:
    """The width that a format states, or 0."""
    found = _FORMAT.fullmatch(form) if isinstance(form, str) else None
    if found is None:
        raise ProblemError(
            f"{shown(form)} is not a format for a number, such as '.9e', '10.3f' or 'd'"
        )
    return int(found["width"] or 0)


def check_markers(given: object) -> Markers:
    pair = given if isinstance(given, list | tuple) else ()
    are_words = (isinstance(m, str) and m.isprintable() and m.split() == [m] for m in pair)
    if len(pair) != 2 or not all(are_words):
        raise ProblemError(
            f'markers must be two texts without spaces, such as ("<<", ">>"), got {shown(given)}'
        )
    if re.fullmatch(r"[\w.:]+|[-+*/^(),<>]", pair[1]):
        raise ProblemError(
            f"the closing marker {pair[1]!r} could be part of a formula or of its format, and would "
            'end a placeholder too soon; choose others, such as ("<<", ">>")'
        )
    return pair[0], pair[1]


def _marked(markers: Markers) -> re.Pattern[str]:
    """Finds what stands behind an opening marker, and the closing one if it is on the same line."""
    opening, closing = map(re.escape, markers)
    # In {{{x}}} the outer braces are the deck's own.
    innermost = f"(?!{re.escape(markers[0][0])})" if len(set(markers[0])) == 1 else ""
    innermost *= markers[0] != markers[1]
    return re.compile(rf"{opening}{innermost}((?:(?!{closing}|{opening})[^\n])*+)({closing})?")


def _decoded(data: bytes) -> tuple[str, str]:
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    encoding = marks.get(data[:2], "utf-8")
    try:
        text = data.decode(encoding, "surrogateescape")
        if encoding == "utf-8" or text.encode(encoding, "surrogateescape") == data:
            return text, encoding
    except UnicodeError:
        pass
    raise ProblemError("it begins as UTF-16 text does, but is not valid UTF-16")


def placeholders_in(given: str | bytes, markers: Markers) -> dict[str, Collection[str]]:
    """What would be a placeholder if the text were a template, with the names in each."""
    if isinstance(given, bytes):
        is_wide = given.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if not is_wide and (b"\0" in given or markers[0].encode() not in given):
            return {}
        given = given.decode("utf-16" if is_wide else "utf-8", "replace")
    found: dict[str, Collection[str]] = {}
    closed = (m for m in _marked(markers).finditer(given) if m[2] and _LETTER.search(m[1]))
    for whole, inside in {m[0]: m[1] for m in closed}.items():
        with suppress(ProblemError):
            if names := Text(inside.partition(":")[0], _AnyName()).names:
                found[whole] = names
    return found


@dataclass(frozen=True)
class _Placeholder:
    """Checkpoints depend on its `repr`."""

    source: str
    form: str
    width: int
    formula: Text = field(compare=False, repr=False)
    markers: Markers = field(default=BRACES, compare=False, repr=False)

    def __str__(self) -> str:
        return self.source.join(self.markers)

    def value(self, values: Mapping[str, float]) -> float:
        value = self.formula.build(values)
        assert isinstance(value, float)
        return value

    def written(self, value: float) -> str | None:
        """None if the format has no way to write it."""
        whole = self.form.endswith("d")
        if not math.isfinite(value) or (whole and not value.is_integer()):
            return None
        return format(int(value) if whole else value, self.form)

    def text(self, values: Mapping[str, float]) -> str:
        value = self.value(values)
        text = self.written(value)
        if text is None:
            raise ProblemError(f"{self} is {value!r}, which its format {self.form!r} cannot write")
        if 0 < self.width < len(text):
            raise ProblemError(
                f"{self} is written {text}, which is wider than the {self.width} characters of its "
                f"format {self.form!r}, so the program would misread it; give fewer decimals"
            )
        return text


# Pickles and checkpoints hold the other name.
Placeholder: TypeAlias = _Placeholder


@dataclass(frozen=True)
class Template:
    """Whatever its encoding and line ends, the text around the placeholders is kept byte for byte."""

    parts: tuple[str | Placeholder, ...]
    encoding: str

    @classmethod
    def of(cls, data: bytes, number_format: str, markers: Markers = BRACES) -> Template:
        (text, encoding), parts = _decoded(data), list[str | Placeholder]()
        end, line = 0, 1
        for found in _marked(markers).finditer(text):
            parts.append(text[end : found.start()])
            end, line = found.end(), line + text.count("\n", end, found.start())
            with place(f"line {line}"):
                parts.append(_placeholder(found, number_format, markers))
        return cls((*parts, text[end:]), encoding)

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if not isinstance(part, str)]

    @property
    def names(self) -> list[str]:
        return [name for part in self.placeholders for name in part.formula.names]

    @property
    def source(self) -> bytes:
        return "".join(map(str, self.parts)).encode(self.encoding, "surrogateescape")

    def filled(self, values: Mapping[str, float]) -> bytes:
        text = "".join(p if isinstance(p, str) else p.text(values) for p in self.parts)
        return text.encode(self.encoding, "surrogateescape")


def _placeholder(found: re.Match[str], number_format: str, markers: Markers) -> Placeholder:
    source, colon, form = found[1].partition(":")
    try:
        if not found[2]:
            raise ProblemError(f"{shown(found[0])} is not closed by {markers[1]}")
        formula = Text(source, _AnyName())
    except ProblemError as error:
        other = BRACES if markers != BRACES else ("<<", ">>")
        raise ProblemError(
            f"{error}. If {markers[0]} belongs to the deck's own language, choose other markers, "
            f"such as {list(other)}"
        ) from None
    form = form.rstrip() if colon else number_format
    return _Placeholder(found[1], form, check_format(form), formula, markers)
