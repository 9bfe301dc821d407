"""Pictures of results. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, checks
from ..axes import BLUE, GREY, RED, axes_for
from ..checks import Array
from ..errors import ProblemError, listed
from ..results.arrays import leading
from ..results.lifetime import Lifetime, with_curve
from ..results.probability import Probability
from ..results.result import Result, places_of, targets_of
from .display import printable
from .fonts import with_fonts
from .summary import ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25


def literal(text: object, most: int = 40) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    plain = printable(str(text))
    return (plain if len(plain) <= most else plain[: most - 3] + "...").replace("$", r"\$")


def _probability_axis(ax: Axes, values: ArrayLike) -> None:
    """Logarithmic where the values span decades."""
    seen = np.array([value for value in np.ravel(values) if value > 0])
    if len(seen) and seen.max() > 20 * seen.min():
        ax.set_yscale("log")
    else:
        ax.ticklabel_format(axis="y", style="sci", scilimits=(-2, 2), useOffset=False)
    ax.set_ylabel("failure probability")
    ax.grid(alpha=0.3)


def _band(
    ax: Axes, x: Array, pf: Array, low: Array, high: Array, label: str, color: str = BLUE
) -> None:
    ax.plot(x, pf, marker="o" if len(x) <= 40 else None, markersize=3, color=color, label=label)
    ax.fill_between(x, low, high, color=color, alpha=0.2, linewidth=0)


def _convergence(result: Result, ax: Axes) -> None:
    # Before the first failure there is no error to draw.
    n, pf, error = np.array([row for row in result.history if row[1] > 0]).T
    _band(
        ax,
        n,
        pf,
        np.maximum(pf - 1.96 * error, 0),
        np.minimum(pf + 1.96 * error, 1),
        "estimate, ± 1.96 standard errors",
    )
    ax.axhline(
        result.pf, color=GREY, linewidth=0.8, linestyle="--", label=f"final: {result.pf:.4g}"
    )
    if result.validation is None:
        ax.set(xscale="log", xlabel="points", title="Convergence")
    else:
        # A surrogate's first intervals can be a thousand times as wide as its last.
        top = min(float((pf + 1.96 * error).max()), 3 * result.ci()[1]) or 1.0
        ax.set(xlabel="real calls", title="Convergence", ylim=(0, 1.05 * top))
    _probability_axis(ax, [])
    ax.legend()


def _validation(result: Result, ax: Axes) -> None:
    for label, pairs in (result.validation or {}).items():
        predicted, true = np.reshape(pairs, (-1, 2)).T
        ax.plot(true, predicted, "o", markersize=3, label=literal(f" {label}"))
    low, high = ax.get_xlim()
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8, zorder=1)
    ax.set(xlabel="true value", ylabel="predicted before the call", title="Test of the surrogate")
    ax.grid(alpha=0.3)
    ax.legend()


def _rows(ax: Axes, labels: Sequence[object]) -> range:
    rows = range(len(labels))
    ax.set_yticks(rows, [literal(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.grid(axis="x", alpha=0.3)
    ax.set_axisbelow(True)
    return rows


def _influence(result: Result, ax: Axes) -> None:
    names, entries = ranking(result)[:_MOST_BARS], result.sensitivity or {}
    if result.alpha:
        shown = dict(leading(result.alpha, name) for name in names)
        names, values = [*shown], [*shown.values()]
        label = "alpha (below 0: a strength; above 0: a load)"
    else:
        values, label = (
            [(entries[n].d_std or 0) * (entries[n].std or 0) for n in names],
            "std × dPf/dstd",
        )
    bars = ax.barh(
        _rows(ax, names), values, 0.6, color=[RED if value > 0 else BLUE for value in values]
    )
    ax.bar_label(bars, fmt="%.2f" if result.alpha else "%.3g", padding=3)
    ax.axvline(0, color="black", linewidth=0.8)
    reach = 1.35 * max(map(abs, values)) or 1
    ax.set(xlim=(-reach, reach), xlabel=label, title="Influence of the variables")


def arrays_of(result: Result) -> list[str]:
    """The variables whose design point is an array, the most influential first."""
    point = result.design_point or {}
    return [name for name in ranking(result) if np.ndim(point.get(name, 0.0))]


def draw_field(result: Result, ax: Axes, name: str | None = None) -> Axes:
    """As a line, or as a map over the two axes along which the points spread most."""
    name = name or arrays_of(result)[0]
    values, at = (result.design_point or {})[name], places_of(result).get(name)
    places = np.arange(len(values))[:, None] if at is None else at.reshape(len(values), -1)
    axes = sorted(
        np.argsort([-len(np.unique(own)) for own in places.T], kind="stable")[:2].tolist()
    )
    axes = [k for k in axes if np.ptp(places[:, k])] or [0]
    labels = ["element" if at is None else f"coordinate {k + 1}" for k in axes]
    if len(axes) == 1:
        order = np.argsort(places[:, axes[0]])
        style = "o" if at is None and len(values) <= 200 else "-"
        ax.plot(places[order, axes[0]], values[order], style, color=BLUE, markersize=4)
        ax.set(xlabel=labels[0], ylabel=literal(name))
        ax.grid(alpha=0.3)
    else:
        # Of points behind each other, the one with the largest alpha is shown.
        order = np.argsort(np.abs((result.alpha or {})[name]))
        (x, i), (y, j) = (np.unique(places[order, k], return_inverse=True) for k in axes)
        if len(x) * len(y) <= 4 * len(values):
            cells = np.full((len(y), len(x)), np.nan)
            cells[j, i] = values[order]
            drawn: Any = ax.pcolormesh(x, y, cells, shading="nearest", rasterized=True)
        else:
            drawn = ax.scatter(x[i], y[j], c=values[order], s=18, rasterized=len(values) > 500)
        ax.figure.colorbar(drawn, ax=ax, label=literal(name))
        ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.set_title(f"Design point of {literal(name)}")
    return with_fonts(ax)


def _intervals(ax: Axes, estimates: Sequence[tuple[str, Probability]]) -> None:
    rows, values = _rows(ax, [name for name, _ in estimates]), []
    for row, (_, estimate) in zip(rows, estimates, strict=True):
        color, (low, high) = BLUE if row else RED, estimate.ci()
        if estimate.pf > 0:
            ax.plot([low, high], [row, row], "|-", color=color)
            ax.plot([estimate.pf], [row], "o", color=color)
        elif high > 0:
            ax.plot([high], [row], "<", color=color, fillstyle="none")
        values.append(estimate.pf or high)
    if len(values) > 1 and min(values) > 0:
        ax.set_xscale("log")
    else:
        ax.ticklabel_format(axis="x", style="sci", scilimits=(-2, 2), useOffset=False)
    ax.set_xlabel("failure probability, with its 95% interval")


def _modes(result: Result, ax: Axes) -> None:
    modes = sorted(result.modes.items(), key=lambda item: -item[1].pf)[:_MOST_BARS]
    _intervals(ax, [("system", result), *modes])
    ax.set_title("Failure modes")


def _estimate(result: Result, ax: Axes) -> None:
    _intervals(ax, [(result.method, result)])
    ax.set_title("Estimate")
    if _target(ax, result, upright=True):
        ax.legend()
    if result.lower is not None and result.upper is not None:
        ax.axvspan(result.lower, result.upper, color=BLUE, alpha=0.15, label="proven bounds")
        ax.legend()


def _strata(result: Result, ax: Axes) -> None:
    strata = result.strata or ()
    rows = np.array(
        _rows(
            ax, [f"{s.low:.3g} to {s.high:.3g}" + ("" if s.count else " (skipped)") for s in strata]
        )
    )
    counts = np.array([s.count for s in strata])
    ax.barh(
        rows - 0.2,
        [100 * s.share for s in strata],
        0.4,
        color=RED,
        label="of the failure probability",
    )
    ax.barh(rows + 0.2, 100 * counts / counts.sum(), 0.4, color=BLUE, label="of the points")
    ax.set(xlabel="share, %", title=f"Strata of {literal(result.settings.get('on', ''))}")
    ax.legend()


def _separable(result: Result, ax: Axes) -> None:
    parts = result.components
    assert parts is not None
    n = np.geomspace(max(parts.n / 100, 1), parts.n * 100, 60)
    for factor in (0.01, 0.1, 1, 10, 100):
        m = max(parts.m * factor, 1)
        cov = [100 * math.sqrt(parts.variance(size, m)) / result.pf for size in n]
        ax.loglog(n, cov, linewidth=2.2 if factor == 1 else 1, label=f"M = {m:,.0f}")
    ax.plot([parts.n], [100 * result.cov], "o", color="black", label="this run")
    ax.set(xlabel="responses N", ylabel="cov, %", title="Predicted accuracy")
    ax.grid(alpha=0.3)
    ax.legend()


def _lifetime(curve: Lifetime, ax: Axes) -> None:
    # A further curve on the same axes, such as that after an inspection, gets a colour of its own.
    count, (low, high) = len(ax.collections), curve.ci()
    label = "given the observations" if curve.evidence is not None else "estimate"
    seen = np.where(curve.pf > 0, 1.0, np.nan) if curve.pf.any() else 1.0
    color = f"C{count}" if count else BLUE
    _band(
        ax,
        curve.at,
        curve.pf * seen,
        low * seen,
        high * seen,
        f"{label}, with its 95% interval",
        color,
    )
    ax.set(xlabel=literal(curve.time), title="Probability of having failed")
    _target(ax, curve.result)
    _probability_axis(ax, np.concatenate([np.asarray(line.get_ydata()) for line in ax.lines]))
    ax.legend()


def _hazard(curve: Lifetime, ax: Axes) -> None:
    """The reliability index of each target period; without those, that of one unit of time."""
    if periods := curve.result.periods:
        ends, length = np.array([p.end for p in periods]), periods[0].end - periods[0].start
        chances = np.array([(p.pf, *p.ci()) for p in periods]).T
    else:
        ends, length, reach = curve.at, 1.0, 1.96 * curve.hazard_error
        chances = np.clip([curve.hazard, curve.hazard - reach, curve.hazard + reach], 0, 1)
    betas = -np.vectorize(lambda p: _core.scalar("probit", p))(chances)
    beta, high, low = np.where(np.isfinite(betas), betas, np.nan)
    _band(ax, ends, beta, low, high, "system, with its 95% interval")
    modes = {name: own for name, mode in curve.result.modes.items() if (own := mode.periods)}
    colors: dict[str | None, str] = {name: f"C{k}" for k, name in enumerate(modes, 1)}
    for name, own in modes.items():
        ax.plot(
            [p.end for p in own],
            [p.beta for p in own],
            color=colors[name],
            label=literal(f" {name}"),
        )
    for target in targets_of(curve.result) if periods else ():
        color, label = colors.get(target.mode, "black"), f"target: beta = {target.beta:g}"
        ax.axhline(target.beta, color=color, linewidth=1, linestyle=":", label=label)
    title = f"Reliability in a period of length {length:.4g}, given survival"
    ax.set(xlabel=literal(curve.time), ylabel="beta", title=title)
    ax.grid(alpha=0.3)
    ax.legend()


def _target(ax: Axes, result: Result, upright: bool = False, of_periods: bool = False) -> bool:
    """Draw the probability that the system is allowed, and tell whether there is one. That of a target
    period belongs only in a picture `of_periods`."""
    applies = of_periods or not result.periods
    targets = [own for own in targets_of(result) if applies and own.mode is None]
    for target in targets:
        label = f"target: beta = {target.beta}"
        if all(line.get_label() != label for line in ax.lines):
            draw = ax.axvline if upright else ax.axhline
            draw(target.allowed, color="black", linewidth=1, linestyle=":", label=label)
    return bool(targets)


_DRAWINGS: dict[str, Callable[[Any, Axes], object]] = {
    "lifetime": _lifetime,
    "hazard": _hazard,
    "influence": _influence,
    "field": draw_field,
    "modes": _modes,
    "strata": _strata,
    "separable": _separable,
    "convergence": _convergence,
    "validation": _validation,
    "estimate": _estimate,
}


def kinds(stored: Any) -> list[str]:
    """The pictures that a result has, the most telling first."""
    result: Result = getattr(stored, "result", stored)
    curve = with_curve(stored)
    has = {
        "lifetime": isinstance(curve, Lifetime) and (stored is curve or len(curve.at) > 1),
        "hazard": isinstance(curve, Lifetime) and (len(curve.at) > 1 or result.periods),
        "field": arrays_of(result),
        "influence": result.alpha or any(e.d_std for e in (result.sensitivity or {}).values()),
        "modes": result.modes,
        "strata": result.strata,
        "separable": result.components and result.std_error,
        "estimate": result.lower is not None,
        "convergence": sum(row[1] > 0 for row in result.history) > 1,
        "validation": any((result.validation or {}).values()),
    }
    return [kind for kind, present in has.items() if present] or ["estimate"]


def plot(stored: Any, kind: str | None, ax: Axes | None) -> Axes:
    offered = kinds(stored)
    kind = checks.choice("kind of plot", kind or offered[0], _DRAWINGS)
    if kind not in (*offered, "estimate"):
        raise ProblemError(f"this result has no {kind!r} plot; it has {listed(offered)}")
    ax = axes_for(ax)
    over_time = kind in ("lifetime", "hazard")
    _DRAWINGS[kind](with_curve(stored) if over_time else getattr(stored, "result", stored), ax)
    return with_fonts(ax)


def plot_study(study: Any, x: str | None, ax: Axes | None) -> Axes:
    """One curve for each combination of the other inputs, or points where they form no curves."""
    rows = [
        (case, result) for case, result in zip(study.cases, study.results, strict=True) if result
    ]
    if not rows:
        raise ProblemError("no case of this study has a result")
    numeric = [
        n
        for n in rows[0][0]
        if all(isinstance(case.get(n), int | float | np.number) for case, _ in rows)
    ]
    levels = {name: len({case[name] for case, _ in rows}) for name in numeric}
    x = (
        max(levels, key=levels.__getitem__, default=None)
        if x is None
        else checks.choice("column", x, numeric)
    )
    others = [name for name in numeric if name != x and levels[name] > 1]
    groups: dict[str, list[list[float]]] = {}
    for number, (case, result) in enumerate(rows, 1):
        label = (
            ", ".join(f"{name} = {case[name]:g}" for name in others)
            or "estimate, with its 95% interval"
        )
        judged = result.worst_period or result
        groups.setdefault(label, []).append([case[x] if x else number, judged.pf, *judged.ci()])
    ax = axes_for(ax)
    if len(groups) <= 10 and len(groups) < len(rows):
        for k, (label, points) in enumerate(groups.items()):
            at, pf, low, high = np.array(sorted(points)).T
            # On a logarithmic axis, a case without failures shows as a gap.
            _band(
                ax, at, np.where(pf > 0, pf, np.nan), low, high, literal(f" {label}", 60), f"C{k}"
            )
        ax.legend()
    else:
        at, pf, low, high = np.array([point for points in groups.values() for point in points]).T
        ax.errorbar(at, pf, np.nan_to_num([pf - low, high - pf]), fmt="o", markersize=3, color=BLUE)
    first = rows[0][1]
    ax.set(xlabel=literal(x or "case"), title="Study" + ": the worst period" * bool(first.periods))
    if _target(ax, first, of_periods=True):
        ax.legend()
    _probability_axis(ax, [point[1] for points in groups.values() for point in points])
    return with_fonts(ax)
