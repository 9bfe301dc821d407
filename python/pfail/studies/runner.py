"""Runs one method on many variants of a problem, with one seed, and loses nothing on the way."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from functools import partial
from itertools import chain
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import checks
from ..errors import ModelError, ProblemError
from ..execution.evaluator import executor_takes_calls
from ..execution.processors import thread_count
from ..execution.progress import Progress, as_a_case
from ..methods import method_of, methods, offline_seed
from ..problem.problem import Problem, describe
from ..results.result import Result
from ..surrogates.training import Training, sharing
from .numbers import blocks_of
from .on_threads import checked_on_threads
from .outcomes import Failure, Outcomes
from .shared_points import on_shared_points
from .stored_cases import Changes, StoredCases
from .together import Together

if TYPE_CHECKING:
    from ..execution.checkpoint import Checkpoint
    from ..execution.workers import Workers

# How the work is done, which has no bearing on a result.
_MEANS = ("threads", "progress", "executor", "checkpoint")
_BATCH_POINTS, _LARGEST_BATCH = 2 * 10**7, 96


def _run_batch(
    problem: Problem,
    method: str,
    options: Mapping[str, object],
    known: dict[bytes, Result],
    batch: list[Changes],
) -> list[Result | Failure]:
    with as_a_case():
        shares = methods()[method].counts and len(batch) > 1
        if shares and (together := on_shared_points(problem, method, batch, options, known)):
            return [*together]
        return [_run_case(problem, method, options, changes) for changes in batch]


def _run_case(
    problem: Problem, method: str, options: Mapping[str, object], changes: Changes
) -> Result | Failure:
    variant = None
    try:
        variant = problem.replace(changes)
        return methods()[method].run(variant, **options)
    except (ProblemError, ModelError) as error:
        return Failure(error, variant is not None and isinstance(error, ProblemError))


class Runner:
    def __init__(self, problem: Problem, method: object, options: Mapping[str, Any]) -> None:
        self.problem, self.description = problem, describe(problem)
        self.method = method_of(method)
        self._means = {key: options.get(key) for key in _MEANS}
        self.options = {key: value for key, value in options.items() if key not in _MEANS}
        self.method.check(self.options)
        self._threads = thread_count(self._means["threads"])
        seed = self.options.pop("seed", None)
        if self.description.is_offline and self._means["checkpoint"] is None:
            seed = offline_seed(seed)
        self._asked_seed = None if seed is None else checks.seed(seed)
        self.seed = checks.seed(self._asked_seed) if self.method.draws else None
        self._store: Checkpoint | None = None
        self._cases: StoredCases | None = None
        self._tapes: dict[tuple[str, ...], Together] = {}
        # The real calls that the cases' surrogates share.
        self.training = Training()

    def __enter__(self) -> Runner:
        self._stack = ExitStack()
        if self._means["checkpoint"] is not None:
            from ..execution.checkpoint import opened

            path = self._means["checkpoint"]
            self._store = self._stack.enter_context(
                opened(path, self.description, self._asked_seed)
            )
            self.seed = None if self.seed is None else self._store.seed
            # A BlackBox's cases are made again from its stored calls, which later cases may share.
            if not executor_takes_calls(self.description):
                self._cases = StoredCases(self._store, self.problem, self.method, self.options)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _alone(self, changes: Changes) -> Result | Failure:
        """One case, without the checkpoint."""
        options = {**self._case_options, "threads": self._means["threads"]}
        return _run_batch(self.problem, self.method.name, options, {}, [changes])[0]

    @property
    def _case_options(self) -> dict[str, Any]:
        options = {**self.options, **({} if self.seed is None else {"seed": self.seed})}
        if self.method.draws:
            options["progress"] = False
        return options

    def run(self, cases: Sequence[Changes]) -> Outcomes:
        """Failures are not stored, so running again tries them again."""
        progress, outcomes = Progress(self._means["progress"], "cases"), Outcomes(len(cases))
        keys, known = self._cases.find(cases, self._alone) if self._cases else ([], {})
        outcomes.single.update(known)
        progress.expect(len(cases))
        try:
            progress.advance(len(known))
            for part in chain(self._together(cases, outcomes), self._singly(cases, outcomes)):
                if self._cases:
                    found = ((keys[k], outcomes[k]) for k in part)
                    self._cases.add((key, own) for key, own in found if isinstance(own, Result))
                progress.advance(len(part))
        finally:
            progress.close()
        return outcomes

    def _together(self, cases: Sequence[Changes], outcomes: Outcomes) -> Iterator[Collection[int]]:
        """Gives the positions of the cases that have just been answered."""
        executor, threads = self._means["executor"], self._means["threads"]
        options = {**self._case_options, "threads": threads or (None if executor is None else 1)}
        missing = outcomes.are_missing()
        for block in blocks_of(cases) if self.method.for_cases else ():
            positions, keys, numbers = block.only(missing[block.positions])
            if positions.size and tuple(keys) not in self._tapes:
                with as_a_case():
                    self._tapes[tuple(keys)] = Together(
                        self.problem, self.method.name, keys, options
                    )
            if not (positions.size and (together := self._tapes[tuple(keys)]).cases):
                continue
            with ExitStack() as stack:
                workers = None if executor is None else stack.enter_context(self._workers())
                for part, table in (
                    together.on(workers, numbers) if workers else together.here(numbers)
                ):
                    yield outcomes.add_table(positions[part], table, together.result)

    def _singly(self, cases: Sequence[Changes], outcomes: Outcomes) -> Iterator[Collection[int]]:
        if missing := np.flatnonzero(outcomes.are_missing()).tolist():
            for part, found in self._batches(cases, missing):
                outcomes.single.update(zip(part, found, strict=True))
                yield part

    def _workers(self) -> AbstractContextManager[Workers]:
        from ..execution.workers import workers_for

        return workers_for(self._means["executor"], self._threads, self.description)

    def _batches(
        self, cases: Sequence[Changes], missing: list[int]
    ) -> Iterator[tuple[list[int], list[Result | Failure]]]:
        """Cases run side by side where they can; otherwise each gets all the means to itself."""
        outline, (threads, _, executor, _) = self.description.outline, self._means.values()
        takes_calls = executor_takes_calls(self.description)
        options = self._case_options
        # A user's function is called from several threads only if the user asks for them.
        side_by_side = len(missing) >= 4 * self._threads and (
            threads is not None or not outline.functions
        )
        in_jobs = takes_calls or self.method.in_jobs
        if executor is not None:
            side_by_side = len(cases) > 1 or not in_jobs
        n, size = self.options.get("n"), 1
        if self.method.counts and isinstance(n, Real) and float(n) >= 1 and not takes_calls:
            # A function may be slow, and what a batch has done is stored only at its end.
            largest = 1 if outline.functions and self._store else _LARGEST_BATCH
            size = max(
                1, min(largest, int(_BATCH_POINTS / float(n)), len(missing) // (4 * self._threads))
            )
        known: dict[bytes, Result] = {}
        parts = (missing[start : start + size] for start in range(0, len(missing), size))
        tasks = ((part, [cases[k] for k in part]) for part in parts)
        if takes_calls or not side_by_side or (executor is None and self._threads == 1):
            options["threads"] = threads
            means = {"executor": executor, "checkpoint": self._store} if in_jobs else {}
            options.update({key: value for key, value in means.items() if value is not None})
            for part, batch in tasks:
                with sharing(self.training):
                    outcomes = _run_batch(self.problem, self.method.name, options, known, batch)
                yield part, outcomes
            return
        options["threads"] = threads if executor is not None and threads else 1
        with self._workers() as workers:
            shared = (self.problem, self.method.name, options, known)
            together = partial(workers.map, _run_batch, shared)
            alone = partial(_run_batch, *shared)
            if workers.is_local and outline.functions and len(missing) > 1:
                yield from checked_on_threads(
                    self.problem, tasks, alone, together, workers.capacity
                )
            else:
                yield from together(tasks)
