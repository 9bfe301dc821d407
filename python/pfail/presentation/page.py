"""One self-contained HTML page: no scripts, nothing fetched, and a user's text stays text."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable

from .display import Section, as_html, printable

_STYLE = """
@page { size: A4; margin: 18mm 16mm;
  @bottom-right { content: counter(page) " / " counter(pages); font-size: 8pt } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 54rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.7em; margin-bottom: .3em }
h2 { border-bottom: 1px solid #999; margin: 1.6em 0 .5em; font-size: 1.25em }
h3 { margin: 1.1em 0 .3em; font-size: 1em }
h2, h3 { break-after: avoid }
.why, code { break-before: avoid }
p, ul { margin: .4em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .3em 0; max-width: 100% }
td, th { padding: .15em 1em .15em 0; border-bottom: 1px solid #ddd; vertical-align: top }
h1, p, li, code { overflow-wrap: anywhere }
td { overflow-wrap: break-word; max-width: 30em }
table.wide { font-size: .8em } table.wide td { max-width: 18em } table.wider { font-size: .62em }
tr, figure, .box { break-inside: avoid }
figure { margin: .8em 0 }
img { width: 32em; max-width: 100% }
figcaption, .why { color: #444; font-size: .9em }
code { white-space: pre-wrap; display: block; background: #f3f3f3; padding: .4em .6em; font-size: .85em }
.box { border-left: 5px solid #888; background: #f3f3f3; padding: .4em 1em; margin: .6em 0 }
.box p:first-child { font-weight: bold; font-size: 1.15em }
.met { border-color: #1a7f37; background: #eaf6ec }
.not-met { border-color: #b2182b; background: #fcebec }
.undecided { border-color: #d97706; background: #fff4e0 }
@media print { body { font-size: 9.5pt; margin: 0; padding: 0; max-width: none } }
"""
# Tables with more columns than these are set in smaller type, to fit the page.
_WIDE, _WIDER = 6, 13


def _text(tag: str, text: str, style: str = "") -> str:
    marked = f' class="{style}"' if style else ""
    return f"<{tag}{marked}>{html.escape(printable(text))}</{tag}>"


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts, self._chapters = title, list[str](), 0

    def chapter(self, title: str) -> None:
        self._chapters += 1
        self._parts.append(_text("h2", f"{self._chapters}. {title}"))

    def paragraph(self, text: str, style: str = "") -> None:
        self._parts.append(_text("p", text, style))

    def code(self, text: str) -> None:
        self._parts.append(_text("code", text))

    def box(self, kind: str | None, sentences: Iterable[str]) -> None:
        """`kind` is a verdict, which gives the box its colour."""
        body = "".join(_text("p", sentence) for sentence in sentences)
        self._parts.append(f'<div class="box {(kind or "").replace(" ", "-")}">{body}</div>')

    def section(self, section: Section, why: str = "") -> None:
        count = len(section.header)
        style = "wide wider" if count > _WIDER else "wide" if count > _WIDE else ""
        self._parts.append(as_html([section], "h3").replace("<table>", f'<table class="{style}">'))
        if why:
            self.paragraph(why, "why")

    def picture(self, draw: Callable[..., object], caption: str) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        drawn = io.BytesIO()
        # Text stays text, so that the browser finds a font for any script.
        with (
            rc_context({"svg.fonttype": "none", "svg.hashsalt": "pfail", "text.usetex": False}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure((6, 3.4), layout="constrained")
            draw(ax=figure.subplots())
            # The default metadata would put web addresses into the file.
            figure.savefig(
                drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
            )
        source = f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
        self._parts.append(
            f'<figure><img alt="plot" src="{source}">{_text("figcaption", caption)}</figure>'
        )

    def __str__(self) -> str:
        head = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
            "style-src 'unsafe-inline'\">",
            f"{_text('title', self._title)}<style>{_STYLE}</style></head><body>",
            _text("h1", self._title),
        ]
        return "\n".join([*head, *self._parts, "</body></html>\n"])
