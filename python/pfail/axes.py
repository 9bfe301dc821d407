"""Matplotlib's axes. The library is imported only when something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .errors import needs_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, RED, GREY = "#2166ac", "#b2182b", "#777777"


def require_matplotlib(what: str) -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise needs_extra(what, "matplotlib", "plot") from None


def axes_for(ax: Axes | None) -> Axes:
    """The given ones, or those of a new figure."""
    if ax is not None:
        return ax
    require_matplotlib("plotting")
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
