"""A job is a list of units, and gives their tallies. It runs here or on a worker, or comes from a
checkpoint; the tallies are handed on in order, so all three give the same result."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from .. import _core
from ..checks import Array
from ..graph.program import Program
from .design import CHUNK, Points, Unit
from .run import Run
from .screening import screen, screen_cells

# In the rough nanoseconds of `Program.cost`. Ctrl-C is seen between calls to the core.
_JOB_COST = 30e6
_LONGEST_JOB = 256
_FIRST_JOB = 22
# Less work than this is done before a thread has started.
_THREADED_COST = 1e5
# Lighter points than this are left out of the margins' scatter. They lie so far out that a plain
# sample would hardly have them, and there one heavy tail can outweigh all the rest.
LEAST_SCATTER_WEIGHT = 1e-3


class Job(NamedTuple):
    units: list[Unit]
    # The first job of a program that keeps values measures them.
    first: bool


class Tallies(NamedTuple):
    # Rows of (replicate, number of draws, tallies...).
    rows: Array
    # Of the kept values, if any: see `scatter_of`.
    scatter: Array
    point_by_point: bool


def cut(units: Iterator[Unit], program: Program, first: bool) -> Iterator[Job]:
    """Jobs that grow to a length set by the program alone, so that sums have a fixed order."""
    longest = max(1, min(_LONGEST_JOB, int(_JOB_COST / (program.cost * CHUNK))))
    length = _FIRST_JOB
    while taken := list(islice(units, min(length, longest + 6 * first))):
        yield Job(taken, first)
        first, length = False, min(2 * length, _LONGEST_JOB)


def scatter_of(kept: Array) -> Array:
    """From weights and values: a column of means beside their covariance, under a row that starts
    with the effective number of points and goes on with the most that one point adds to each variance."""
    weights, values = kept[0], kept[1:]
    usable = np.isfinite(kept).all(axis=0) & (weights >= LEAST_SCATTER_WEIGHT)
    if not usable.all():
        weights, values = weights[usable], values[:, usable]
    out = np.zeros((len(kept), len(kept)))
    if weights.sum() > 0:
        shares = weights / weights.sum()
        with np.errstate(all="ignore"):
            out[0, 0] = 1 / np.square(shares).sum()
            # Plain sums, because BLAS may add in an order that depends on its threads.
            out[1:, 0] = np.einsum("ik,k->i", values, shares)
            centred = (values - out[1:, :1]) * np.sqrt(shares)
            out[1:, 1:] = np.einsum("ik,jk->ij", centred, centred)
            out[0, 1:] = np.square(centred).max(axis=1)
    return out


def work(
    program: Program, points: Points, cells: int, threads: int, jobs: list[Job]
) -> list[Tallies]:
    """Run jobs in one call to the core. A first job comes alone."""
    units = [unit for job in jobs for unit in job.units]
    if not program.callbacks and program.cost * sum(unit[3] for unit in units) < _THREADED_COST:
        threads = 1
    screened = None if jobs[0].first else screen(program, cells)
    try:
        if screened is None:
            tallies, kept = program.tape.run(points.core(), units, jobs[0].first, threads)
        else:
            tallies, kept = screened.run(points.core(), units, threads), np.empty(0)
    except _core.NotANumber as fault:
        unit, *rest = fault.args
        raise _core.NotANumber(units[unit], *rest) from None
    rows = np.column_stack([np.array(units, dtype=float)[:, [0, 3]], tallies])
    scatter = scatter_of(kept) if len(kept) else np.empty((0, 0))
    slow = any(callback.backend == "scalar" for callback in program.callbacks)
    results, start = [], 0
    for job in jobs:
        own = rows[start : start + len(job.units)]
        start += len(own)
        # One row for each replicate, or for each doubling of a plain sample.
        breaks = [
            k
            for k, (_, size, at, _) in enumerate(job.units)
            if not (k and (at if size else at & (at - 1)))
        ]
        merged = np.add.reduceat(own, breaks)
        merged[:, 0] = own[breaks, 0]
        results.append(Tallies(merged, scatter, slow))
    return results


def _groups(jobs: Iterable[tuple[int, Job]], size: int) -> Iterator[list[tuple[int, Job]]]:
    group: list[tuple[int, Job]] = []
    for entry in jobs:
        group.append(entry)
        if entry[1].first or len(group) >= size:
            yield group
            group = []
    if group:
        yield group


def execute(
    run: Run, program: Program, points: Points, draws: int, jobs: Iterator[Job]
) -> Iterator[Tallies]:
    cells = screen_cells(program, points, draws)
    workers, store = run.evaluator.for_jobs
    name = store.cheap_key(repr(program.rows), repr(points)).hex() if store else ""
    ready: dict[int, Tallies] = {}

    def missing() -> Iterator[tuple[int, Job]]:
        for number, job in enumerate(jobs):
            text = store.get(store.key(name, repr(job))) if store else None
            if text is None:
                yield number, job
            else:
                rows, scatter, slow = json.loads(text)
                ready[number] = Tallies(np.array(rows), np.array(scatter), slow)

    if workers is None:
        # Behind a screen a job is short, and starting threads for each would show.
        groups = _groups(
            missing(), run.evaluator.threads_for(program) * (4 if screen(program, cells) else 1)
        )
        finished: Iterator[tuple[list[tuple[int, Job]], list[Tallies]]] = (
            (
                group,
                work(
                    program,
                    points,
                    cells,
                    run.evaluator.threads_for(program),
                    [job for _, job in group],
                ),
            )
            for group in groups
        )
    else:
        groups = _groups(missing(), 1 if program.callbacks else 4 * run.evaluator.asked_threads)
        tasks = ((group, [job for _, job in group]) for group in groups)
        finished = workers.map(work, (program, points, cells, run.evaluator.asked_threads), tasks)
    due = 0
    for group, results in finished:
        ready.update(zip((number for number, _ in group), results, strict=True))
        if store:
            store.put(
                (
                    store.key(name, repr(job)),
                    json.dumps([t.rows.tolist(), t.scatter.tolist(), t[2]]),
                )
                for (_, job), t in zip(group, results, strict=True)
            )
        while due in ready:
            yield ready.pop(due)
            due += 1
    yield from (ready[number] for number in sorted(ready))
