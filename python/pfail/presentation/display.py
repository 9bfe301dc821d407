"""Lays out titled tables as text or HTML."""

import html
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_WIDTH = 96


class Section(NamedTuple):
    """Rows of cells under a title. Rows of one cell are sentences."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


def printable(text: str) -> str:
    """A user's text without the control characters that a terminal would obey."""
    return "".join(c if unicodedata.category(c) not in ("Cc", "Cs") else " " for c in text)


def _columns(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def as_text(sections: Sequence[Section]) -> str:
    blocks = []
    for title, rows, header in sections:
        table = [
            [printable(cell) for cell in row] for row in ([header] if header else []) + [*rows]
        ]
        widths = [max(map(_columns, column)) for column in zip(*table, strict=True)]
        lines = [printable(title)]
        for row in table:
            if len(row) == 1:
                lines += textwrap.wrap(
                    row[0], _WIDTH, initial_indent="  - ", subsequent_indent="    "
                )
            else:
                cells = (c + " " * (w - _columns(c)) for c, w in zip(row, widths, strict=True))
                lines.append(("  " + "  ".join(cells)).rstrip())
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(sections: Sequence[Section], heading: str = "h4") -> str:
    def tagged(tag: str, cells: Sequence[str]) -> str:
        style = ' style="text-align:left"' if tag in ("td", "th") else ""
        return "".join(f"<{tag}{style}>{html.escape(printable(cell))}</{tag}>" for cell in cells)

    parts = []
    for title, rows, header in sections:
        parts.append(tagged(heading, [title]))
        if rows and len(rows[0]) == 1:
            parts.append(f"<ul>{tagged('li', [row[0] for row in rows])}</ul>")
        else:
            head = f"<thead><tr>{tagged('th', header)}</tr></thead>" if header else ""
            body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
            parts.append(f"<table>{head}{body}</table>")
    return "\n".join(parts)
