"""An input deck with placeholders. Nothing but formatted numbers ever enters it."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from ...errors import ProblemError, place, shown
from ...formulas.text import Text

_PLACEHOLDER = re.compile(r"\{\{(?!\{)([^{}\n]*)(\}\})?")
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


@dataclass(frozen=True)
class _Placeholder:
    source: str
    form: str
    width: int
    formula: Text = field(compare=False, repr=False)

    def text(self, values: Mapping[str, float]) -> str:
        value, own = self.formula.build(values), f"{{{{{self.source}}}}}"
        assert isinstance(value, float)
        whole = self.form.endswith("d")
        if not math.isfinite(value) or (whole and not value.is_integer()):
            raise ProblemError(f"{own} is {value!r}, which its format {self.form!r} cannot write")
        text = format(int(value) if whole else value, self.form)
        if 0 < self.width < len(text):
            raise ProblemError(
                f"{own} is written {text}, which is wider than the {self.width} characters of its "
                f"format {self.form!r}, so the program would misread it; give fewer decimals"
            )
        return text


@dataclass(frozen=True)
class Template:
    """Whatever its encoding and line ends, the text around the placeholders is kept byte for byte."""

    parts: tuple[str | _Placeholder, ...]
    encoding: str

    @classmethod
    def of(cls, data: bytes, number_format: str) -> Template:
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = marks.get(data[:2], "utf-8")
        text, parts = data.decode(encoding, "surrogateescape"), list[str | _Placeholder]()
        end, line = 0, 1
        for found in _PLACEHOLDER.finditer(text):
            parts.append(text[end : found.start()])
            end, line = found.end(), line + text.count("\n", end, found.start())
            with place(f"line {line}"):
                if not found[2]:
                    raise ProblemError(f"{shown(found[0])} is not closed by }}}}")
                formula, colon, form = found[1].partition(":")
                form = form.rstrip() if colon else number_format
                parts.append(
                    _Placeholder(found[1], form, check_format(form), Text(formula, _AnyName()))
                )
        return cls((*parts, text[end:]), encoding)

    @property
    def names(self) -> list[str]:
        return [n for part in self.parts if not isinstance(part, str) for n in part.formula.names]

    def filled(self, values: Mapping[str, float]) -> bytes:
        text = "".join(p if isinstance(p, str) else p.text(values) for p in self.parts)
        return text.encode(self.encoding, "surrogateescape")
