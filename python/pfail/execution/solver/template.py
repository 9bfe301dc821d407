"""An input deck with placeholders. Nothing but formatted numbers ever enters it."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from ...errors import ProblemError, place, shown
from ...formulas.text import Text
from ...graph.arrays import Vector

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


def _parted(inside: str) -> tuple[str, str, str]:
    """The formula, the colon and the format. A colon in square brackets belongs to a slice."""
    masked = re.sub(r"\[[^\[\]]*\]", lambda index: " " * len(index[0]), inside)
    at = masked.find(":")
    return (inside, "", "") if at < 0 else (inside[:at], ":", inside[at + 1 :])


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
            if names := Text(_parted(inside)[0], _AnyName()).names:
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

    def values(self, point: Mapping[str, Any]) -> list[float]:
        """One, or one for each element."""
        value = self.formula.build(point)
        return [*value] if isinstance(value, Vector) else [value]

    def written(self, value: float) -> str | None:
        """None if the format has no way to write it."""
        whole = self.form.endswith("d")
        if not math.isfinite(value) or (whole and not value.is_integer()):
            return None
        return format(int(value) if whole else value, self.form)

    def text(self, value: float) -> str:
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

    @property
    def _lines(self) -> Iterator[list[str | Placeholder]]:
        """Each line with a placeholder, and the runs of text between those."""
        line: list[str | Placeholder] = []
        for part in self.parts:
            if isinstance(part, str) and "\n" in part:
                first, last = part.index("\n") + 1, part.rindex("\n") + 1
                yield [*line, part[:first]]
                yield [part[first:last]]
                line = [part[last:]]
            else:
                line.append(part)
        yield line

    def check_sizes(self, sizes: Mapping[str, int]) -> None:
        for line in self._lines:
            found = {}
            for part in (part for part in line if not isinstance(part, str)):
                with place(str(part)):
                    found[part.formula.size(sizes)] = part
            if len(arrays := [(size, own) for size, own in found.items() if size]) > 1:
                told = ", and ".join(f"{own} has {size}" for size, own in arrays)
                raise ProblemError(
                    f"the arrays on one line of a template do not match: {told} elements"
                )

    def filled(self, point: Mapping[str, Any]) -> bytes:
        """A line with an array in it is written once for each element."""
        texts = []
        for line in self._lines:
            cells = [[p] if isinstance(p, str) else [*map(p.text, p.values(point))] for p in line]
            rows = [
                "".join(own[k % len(own)] for own in cells) for k in range(max(map(len, cells)))
            ]
            texts.append(("" if rows[0].endswith("\n") else "\n").join(rows))
        return "".join(texts).encode(self.encoding, "surrogateescape")


def _placeholder(found: re.Match[str], number_format: str, markers: Markers) -> Placeholder:
    source, colon, form = _parted(found[1])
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
