"""Picks the stored runs that a surrogate starts from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..checks import Array, Mask
from ..engine.run import Run
from ..search.space import NormalSpace
from .snapshots import Calls, boxes_of, calls_at, inputs_at
from .training import Training

# Runs from outside a problem's range take at most this share of its calls.
_FOREIGN = 0.3
# Runs are placed among this many points, whose scores have this standard deviation.
_POINTS, _SPREAD = 6000, 2.5


def stored_calls(space: NormalSpace, training: Training, most: int) -> tuple[Calls, int] | None:
    """Up to `most` that the training lacks, and how many of those lie within range. They come last.

    Every BlackBox gives the same number, so that none gets ahead of another.
    """
    run, boxes = space.run, boxes_of(space.run.problem)
    if not all(first.box and first.box.runs is not None for first, *_ in boxes.values()):
        return None
    # Building the graph opens the stores, and moves a checkpoint's calls into them.
    for date in run.problem.moments:
        calls_at(space, np.zeros((space.size, 0)), date)
    inputs, outputs = {}, {}
    for label, (first, *_) in boxes.items():
        x, y = run.evaluator.stored_runs(first)
        known = {row.tobytes() for row in training.boxes[label].x} if training.boxes else ()
        new = np.array([row.tobytes() not in known for row in x], dtype=bool)
        inputs[label], outputs[label] = x[new], y[new]
    if not (count := min(map(len, inputs.values()))) or not most:
        return None
    inputs, outputs = ({k: x[:count] for k, x in own.items()} for own in (inputs, outputs))
    z, within = _located(run, space.size, inputs)
    near, foreign = np.flatnonzero(within), np.flatnonzero(~within)
    near = near[np.linspace(0, len(near) - 1, min(most, len(near))).round().astype(int)]
    room = min(int(_FOREIGN * most), most - len(near))
    foreign = foreign[np.argsort(np.linalg.norm(z[:, foreign], axis=0), kind="stable")[:room]]
    rows = np.append(foreign, near)
    return (Calls(z, inputs, outputs).part(rows), len(near)) if len(rows) else None


def _located(run: Run, size: int, inputs: Mapping[str, Array]) -> tuple[Array, Mask]:
    """About the scores that give these inputs, and whether each row lies within this problem's reach.

    An input's own normal score is close to linear in the independent scores, and that is inverted.
    """
    from scipy.special import ndtri

    def side_by_side(own: Mapping[str, Array]) -> Array:
        return np.hstack([own[label] for label in inputs])

    z, dates = (
        _SPREAD * run.generator("locating").standard_normal((size, _POINTS)),
        run.problem.moments,
    )
    drawn, given = side_by_side(inputs_at(run, z, dates[-1])), side_by_side(inputs)
    known = np.isfinite(drawn).all(axis=0)
    others = [
        *run.problem.observation_dates,
        *run.problem.moments[len(run.problem.observation_dates) :][:1],
    ]
    ends = np.vstack([drawn, *(side_by_side(inputs_at(run, z, date)) for date in others)])[:, known]
    low, high = np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)
    slack = 1e-6 * np.abs(high)
    within = ((low - slack <= given[:, known]) & (given[:, known] <= high + slack)).all(axis=1)
    varies = known & (np.ptp(np.where(known, drawn, 0.0), axis=0) > 0)
    if not varies.any():
        return np.zeros((size, len(given))), np.asarray(within)
    scores, axes = (
        _SPREAD * ndtri((np.arange(_POINTS) + 0.5) / _POINTS),
        np.sort(drawn[:, varies], axis=0).T,
    )
    ours, theirs = (
        np.array(
            [np.interp(own, axis, scores) for own, axis in zip(x[:, varies].T, axes, strict=True)]
        )
        for x in (drawn, given)
    )
    slopes = np.linalg.lstsq(z.T, ours.T, rcond=None)[0].T
    return np.linalg.pinv(slopes, 0.02) @ theirs, np.asarray(within)
