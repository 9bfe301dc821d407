"""The cheapest design by the forecast, and the true runs that put the forecast right."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..checks import Array
from .forecast import IDLE, Forecast, Point

# On the unit cube: the step of the forecast's differences, how far the first move after true runs may
# go, and how far apart two starts must lie.
_STEP, _REACH, _APART = 1e-6, 0.25, 0.3
_STARTS, _MOST_ROUNDS, _MOST_BRANCHES = 3, 40, 600
# True runs lie about this far apart in beta, within these steps on the unit cube.
_SPACING, _SPACING_STEPS = 0.15, (1e-5, 0.05)
# Polling ends at this step on the unit cube, or after this many designs.
_FINEST, _MOST_POLLED = 1e-4, 1500
# Another round is not worth a smaller share of the cost.
SLIGHT = 5e-4
# SLSQP ends this far inside a constraint, as a share of its size, so that it is not broken by rounding.
_INSIDE = 1e-7


def _slsqp(table: Callable[[Array], Array], start: Array, low: Array, high: Array) -> Array:
    """`table` has a row for each point: the cost, and then all that must not be negative."""
    from scipy.optimize import minimize

    free = np.flatnonzero(high > low)

    def whole(x: Array) -> Array:
        u = start.copy()
        u[free] = np.clip(x, low[free], high[free])
        return u

    @lru_cache(maxsize=1)
    def near(key: bytes) -> tuple[Array, Array]:
        u = whole(np.frombuffer(key))
        steps = np.where(u[free] + _STEP > 1, -_STEP, _STEP)
        rows = table(np.vstack([u, u + steps[:, None] * np.eye(len(u))[free]]))
        return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / steps)

    found = minimize(
        lambda x: (near(x.tobytes())[0][0], near(x.tobytes())[1][0]),
        start[free],
        jac=True,
        method="SLSQP",
        bounds=[*zip(low[free], high[free], strict=True)],
        constraints={
            "type": "ineq",
            "fun": lambda x: near(x.tobytes())[0][1:],
            "jac": lambda x: near(x.tobytes())[1][1:],
        },
        options={"ftol": 1e-7, "maxiter": 40 + 4 * len(free)},
    )
    u = whole(np.nan_to_num(found.x))
    return np.where(u - low < 1e-9, low, np.where(high - u < 1e-9, high, u))


def cheapest(forecast: Forecast, start: Array, low: Array, high: Array) -> Point:
    """The best in a box, by going downhill. If none there meets the targets, the nearest to doing so."""
    choices, start = forecast.choices, np.clip(start, low, high)

    def table(points: Array) -> Array:
        costs, slacks = choices.table(points)
        inside = slacks - _INSIDE * (1 - choices.are_equalities)
        return np.column_stack([costs, inside, forecast.surplus(points)])

    def elastic(points: Array) -> Array:
        """The last axis is the share of the first shortfall that is allowed."""
        rows, allowed = table(points[:, :-1]), 2 * (first.shortfall + 1) * points[:, -1]
        rows[:, -len(forecast.targets) :] += allowed[:, None]
        return np.column_stack([points[:, -1], rows[:, 1:]])

    if not (high > low).any():
        return forecast.points(start[None])[0]
    first, found = forecast.points(np.array([start, _slsqp(table, start, low, high)]))
    if found.is_feasible:
        return min(first, found)
    u = _slsqp(elastic, np.append(start, 0.5), np.append(low, 0), np.append(high, 1))[:-1]
    (nearest,) = forecast.points(u[None])
    again = forecast.points(_slsqp(table, u, low, high)[None]) if nearest.is_feasible else []
    return min(first, found, nearest, *again)


def from_several(forecast: Forecast, scan: Array, low: Array, high: Array) -> Point:
    """From the best of some scattered designs that lie well apart."""
    starts: list[Array] = []
    for point in sorted(forecast.points(np.clip(scan, low, high))):
        if len(starts) < _STARTS and all(np.abs(point.u - u).max() > _APART for u in starts):
            starts.append(point.u)
    return min(cheapest(forecast, u, low, high) for u in starts)


def overall(forecast: Forecast, scan: Array) -> tuple[Point, bool]:
    """By branch and bound over the lists. Also whether that came to its end."""
    choices = forecast.choices
    top = np.array([axis.levels[-1] if axis.values else 1.0 for axis in choices.axes])

    def branch(low: Array, high: Array, start: Array | None) -> tuple[Point, int, Array, Array]:
        if (choices.must_be_listed & (high > low)).any():
            # Nothing lies between its values, so there is no bound until it has one of them.
            point = Point(0.0, 0.0, -np.inf, tuple(low))
        elif start is None:
            point = from_several(forecast, scan, low, high)
        else:
            point = cheapest(forecast, start, low, high)
        return point, next(count), low, high

    count = iter(range(10**9))
    waiting, found = [branch(np.zeros(len(top)), top, None)], list[Point]()
    for _ in range(_MOST_BRANCHES):
        point, _, low, high = heapq.heappop(waiting)
        u, unsettled = point.u, choices.must_be_listed & (high > low)
        allowed = choices.snapped(u, choices.is_listed)
        gaps = np.abs(allowed - u)
        if not unsettled.any() and gaps.max() < 1e-7:
            return point._replace(at=tuple(allowed)), True
        axis = int(np.argmax(unsettled if unsettled.any() else gaps))
        levels = choices.axes[axis].levels
        cut = (low[axis] + high[axis]) / 2 if unsettled.any() else u[axis]
        below, above = high.copy(), low.copy()
        below[axis], above[axis] = levels[levels <= cut][-1], levels[levels > cut][0]
        for own in ((low, below), (above, high)):
            heapq.heappush(waiting, branch(*own, None if unsettled.any() else u))
    for point, *_ in heapq.nsmallest(10, waiting):
        u = choices.snapped(point.u, choices.is_listed)
        found.append(cheapest(forecast, u, *_box(forecast, u, 1.0)))
    return min(found), False


def _box(forecast: Forecast, u: Array, reach: Array | float) -> tuple[Array, Array]:
    reach = reach * ~forecast.choices.is_listed
    return np.maximum(u - reach, 0.0), np.minimum(u + reach, 1.0)


def nearby(forecast: Forecast, u: Array, reach: Array | float = _REACH) -> Point:
    """The best with the same values from the lists."""
    return cheapest(forecast, u, *_box(forecast, u, reach))


def _steps(forecast: Forecast, u: Array) -> Array:
    """For each axis, the step that moves some target's beta by the spacing."""
    moves = np.diag(np.where(u > 0.5, -1e-4, 1e-4) * ~forecast.choices.is_listed)
    here, *beside = forecast.surplus(np.vstack([u, u + moves]))
    rates = (np.abs(beside - here)[:, here < max(here.min(), 0) + IDLE] / 1e-4).max(axis=1)
    return np.asarray(np.clip(_SPACING / np.maximum(rates, 1e-9), *_SPACING_STEPS))


def _measure(forecast: Forecast, u: Array, steps: Array) -> None:
    """A surrogate has its own slopes, so it needs only the design itself."""
    axes = [] if forecast.trials.is_costly else np.flatnonzero(~forecast.choices.is_listed).tolist()
    beside = [u + sign * steps * np.eye(len(u))[k] for k in axes for sign in (-1, 1)]
    centre, *others = forecast.run(np.clip([u, *beside], 0.0, 1.0))
    forecast.correct(centre, [*zip(axes, others[::2], others[1::2], strict=True)])


def refined(forecast: Forecast, u: Array) -> tuple[Point, bool]:
    """Correct the forecast and move, until the move stays among the true runs. Also whether it did."""
    reach, last = _REACH, np.zeros(len(u))
    for _ in range(_MOST_ROUNDS):
        _measure(forecast, u, measured := _steps(forecast, u))
        steps, (here,), best = (
            _steps(forecast, u),
            forecast.points(u[None]),
            nearby(forecast, u, reach),
        )
        move, is_fine = best.u - u, (measured <= 3 * steps).all()
        if is_fine and (np.abs(move) <= steps).all():
            return best, True
        if is_fine and here.shortfall < _SPACING / 3 and not here.breach:
            close = nearby(forecast, u, steps)
            if close.is_feasible and close.cost - best.cost < SLIGHT * abs(best.cost):
                return close, True
        size = np.abs(move).max()
        reach = size / 2 if move @ last < 0 else min(max(reach, 1.5 * size), _REACH)
        u, last = best.u, move
    return best, False


def by_polling(forecast: Forecast, best: Point) -> tuple[Point, bool]:
    """From true runs alone, for a beta that has no slope. It tries each axis and each trade between two,
    and halves its step when nothing is better. Also whether it came to its end."""
    choices, step = forecast.choices, _REACH / 2
    axes = np.vstack([np.eye(len(best.at)), -np.eye(len(best.at))])
    moves = np.unique(
        np.vstack([axes, *(axes + share * own for own in axes for share in (0.5, 1))]), axis=0
    )
    seen = {best.at}
    while step > _FINEST and len(seen) < _MOST_POLLED:
        near = choices.snapped(np.clip(best.u + step * moves, 0.0, 1.0), choices.is_listed)
        points = forecast.points(near, np.zeros((len(near), 1)))
        new = sorted({own for own in points if own.at not in seen and own < best})[
            : 4 * len(best.at)
        ]
        seen.update(own.at for own in new)
        found = forecast.as_found(forecast.run(np.array([own.u for own in new]))) if new else []
        step /= 1 if found and min(found) < best else 1 + (not new or len(new) < 4 * len(best.at))
        best = min([best, *found])
    return best, step <= _FINEST
