"""One run of one method: its common options, its resources, and what it has to report."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from .. import checks, limits
from ..errors import ProblemError, issue_warnings, shown
from ..execution.progress import Progress
from ..formulas.blackbox import BlackBoxCalls
from ..frozen import FrozenDict
from ..graph.program import Program
from ..problem.model import Model
from ..problem.problem import Problem
from ..results.probability import Probability
from ..results.result import Result
from .scores import Scores

if TYPE_CHECKING:
    from ..execution.checkpoint import Checkpoint
    from ..execution.workers import Workers

_CASE: ContextVar[threading.Event | None] = ContextVar("case", default=None)


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected a Problem, got {shown(problem)}; pfail.load reads a file")
    return problem


def thread_count(threads: object) -> int:
    if threads is not None:
        return checks.count("threads", threads, most=limits.THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Run:
    def __init__(
        self,
        problem: Problem,
        seed: object = 0,
        threads: int | None = None,
        on_nan: str = "raise",
        progress: bool | None = False,
        executor: object = None,
        checkpoint: Any = None,
        sensitivity: bool = False,
    ) -> None:
        self.problem = require_problem(problem)
        self.costly = problem._outline.costly
        self.threads = thread_count(threads)
        # A user's function is called from several threads only if the user asks for them.
        self.asked_threads = 1 if threads is None else self.threads
        self.on_nan = checks.choice("on_nan", on_nan, ("raise", "fail", "safe"))
        wanted = None if progress is None else checks.flag("progress", progress)
        self.progress = Progress(wanted, "calls" if self.costly else "points", _CASE.get())
        self._seed = None if seed is None else checks.seed(seed)
        self._given = (executor, checkpoint)
        self.seed = checks.seed(self._seed)
        # An executor takes the calls of a BlackBox, or else whole jobs.
        self.model_workers: Workers | None = None
        self.job_workers: Workers | None = None
        self.checkpoint: Checkpoint | None = None
        self.model = Model(problem, self)
        self.scores = Scores(self.model) if checks.flag("sensitivity", sensitivity) else None
        self.start_over()

    def start_over(self) -> None:
        """Clear the books for another result."""
        self.points = 0
        self.nans = 0
        self.warnings: list[str] = []

    def __enter__(self) -> Run:
        executor, path = self._given
        with ExitStack() as stack:
            stack.callback(self.progress.close)
            if executor is not None or (self.costly and self.asked_threads > 1):
                from ..execution.workers import workers_for

                workers = stack.enter_context(workers_for(executor, self.threads))
                if self.costly:
                    self.model_workers = workers
                else:
                    self.job_workers = workers
            if path is not None:
                from ..execution.checkpoint import opened

                self.checkpoint = stack.enter_context(opened(path, self.problem, self._seed))
                self.seed = self.checkpoint.seed
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def refuse_jobs(self, method: str) -> None:
        """For a method whose work does not come in independent jobs. Call it before entering."""
        for option, given in zip(("executor", "checkpoint"), self._given, strict=True):
            if given is not None and not self.costly:
                raise ProblemError(
                    f"{method} can use {option} only for the calls of a BlackBox, or in a study"
                )

    def key(self, *purpose: object) -> bytes:
        """The key of the random streams that serve one purpose."""
        return hashlib.blake2b(repr((self.seed, *purpose)).encode(), digest_size=16).digest()

    def threads_for(self, program: Program) -> int:
        callbacks = program.callbacks
        if any(isinstance(c, BlackBoxCalls) or c.backend == "scalar" for c in callbacks):
            return 1
        return (
            self.asked_threads if any(c.backend != "compiled" for c in callbacks) else self.threads
        )

    @property
    def calls(self) -> int:
        return self.model.black_box_calls() if self.costly else self.points

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def result(
        self, method: str, main: Probability, converged: bool, settings: dict[str, Any], **more: Any
    ) -> Result:
        """Close the books. The caller issues the warnings, once nothing more can fail."""
        if self.nans:
            counted = "failed" if self.on_nan == "fail" else "safe"
            self.warn(
                f"The margin was NaN at {self.nans:,} points, which were counted as {counted}."
            )
        return Result(
            **vars(main),
            method=method,
            n_calls=self.calls,
            seed=more.pop("seed", self.seed),
            backend=self.model.backend,
            converged=converged,
            warnings=tuple(self.warnings),
            name=self.problem.name,
            settings=FrozenDict({k: v for k, v in settings.items() if v is not None}),
            n_nan=self.nans,
            **more,
        )


@contextmanager
def as_a_case(stop: threading.Event | None = None) -> Iterator[None]:
    """Runs started inside keep their warnings to their results, and end once `stop` is set."""
    token = _CASE.set(stop or threading.Event())
    try:
        yield
    finally:
        _CASE.reset(token)


def announced(result: Result) -> Result:
    if _CASE.get() is None:
        issue_warnings(result.warnings)
    return result
