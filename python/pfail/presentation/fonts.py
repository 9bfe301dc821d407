"""Fonts for the letters that Matplotlib's own lacks, such as Chinese ones."""

from __future__ import annotations

from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def with_fonts(ax: Axes) -> Axes:
    """Give each text, after its own font, the installed ones that have its other letters."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    for text in ax.findobj(
        lambda artist: isinstance(artist, Text) and not artist.get_text().isascii()
    ):
        assert isinstance(text, Text)
        own = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = (letter for letter in text.get_text() if not own.get_char_index(ord(letter)))
        if others := [name for name in dict.fromkeys(map(_family_with, lacking)) if name]:
            text.set_fontfamily([*text.get_fontfamily(), *others])
    return ax


@cache
def _installed() -> list[tuple[str, str]]:
    """The families and their files, upright sans-serif ones first."""
    from matplotlib import font_manager

    # Matplotlib's own list lacks whatever was installed after it first ran.
    manager = font_manager.fontManager
    for path in sorted(
        set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}
    ):
        with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            manager.addfont(path)
    fonts = [
        font
        for font in manager.ttflist
        if font.style == "normal" and "Last Resort" not in font.name
    ]
    fonts.sort(key=lambda font: ("Sans" not in font.name and "Hei" not in font.name, font.name))
    return [(font.name, font.fname) for font in fonts]


@cache
def _family_with(letter: str) -> str | None:
    from matplotlib.ft2font import FT2Font

    for family, path in _installed():
        with suppress(OSError, RuntimeError):
            if FT2Font(path).get_char_index(ord(letter)):
                return family
    return None
