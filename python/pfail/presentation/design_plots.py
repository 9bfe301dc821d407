"""Pictures of a search for a design, and of a response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..axes import BLUE, GREY, RED, axes_for
from ..checks import Array
from .fonts import with_fonts
from .plots import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Betas further than this from their target are drawn at this distance.
_FARTHEST = 3.0


def draw_designs(
    tried: Sequence[tuple[float, Mapping[str, float]]],
    targets: Mapping[str, float],
    chosen: float,
    given: Axes | None,
    label: str = "cost",
) -> Axes:
    ax = axes_for(given)
    for name, target in targets.items():
        surplus = np.clip(
            [betas.get(name, np.nan) - target for _, betas in tried], -_FARTHEST, _FARTHEST
        )
        ax.plot([x for x, _ in tried], surplus, "o", markersize=4, label=literal(name))
    ax.axhline(0, color=RED, linewidth=1, label="the target")
    ax.axvline(chosen, color=GREY, linewidth=0.8, linestyle="--", label="chosen")
    ax.set(xlabel=literal(label), ylabel="beta minus its target", title="The designs that were run")
    ax.grid(alpha=0.3)
    ax.legend()
    return with_fonts(ax)


def draw_exceedance(
    label: str, values: Array, chances: Array, errors: Array, given: Axes | None
) -> Axes:
    ax = axes_for(given)
    ax.plot(values, chances, color=BLUE)
    ax.fill_betweenx(
        chances, values - 2 * errors, values + 2 * errors, color=BLUE, alpha=0.2, linewidth=0
    )
    ax.set(
        yscale="log",
        xlabel=literal(label),
        ylabel="probability of being exceeded",
        title="Exceedance",
    )
    ax.grid(alpha=0.3)
    return with_fonts(ax)


def draw_indices(
    rows: Sequence[tuple[str, float, float, float, float]], given: Axes | None
) -> Axes:
    """Each row is a name, and then the first-order and the total index, each with its error."""
    ax, (names, first, first_error, total, total_error) = axes_for(given), zip(*rows, strict=True)
    places = np.arange(len(rows))
    ax.barh(places - 0.2, first, 0.4, xerr=2 * np.array(first_error), color=BLUE, label="alone")
    ax.barh(
        places + 0.2,
        total,
        0.4,
        xerr=2 * np.array(total_error),
        color=GREY,
        label="with the others",
    )
    ax.set_yticks(places, [*map(literal, names)])
    ax.invert_yaxis()
    ax.set(xlabel="share of the variance", title="Sobol's indices")
    ax.legend()
    return with_fonts(ax)
