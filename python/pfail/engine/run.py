"""One run of one method: its seed, its model, its evaluator, and what it has to report."""

from __future__ import annotations

import hashlib
from contextlib import ExitStack
from typing import Any

from .. import checks
from ..checks import Executor, FilePath
from ..errors import ModelError, ProblemError, in_percent, issue_warnings
from ..execution.evaluator import Evaluator, StandIn
from ..execution.progress import is_a_case
from ..frozen import FrozenDict
from ..problem.model import Model
from ..problem.problem import Problem, describe, over_time
from ..problem.python_functions import replay
from ..problem.renewal import Timeline
from ..results.probability import Probability
from ..results.result import Result
from .scores import Scores
from .trace_guard import TraceGuard


class Run:
    def __init__(
        self,
        problem: Problem,
        seed: object = 0,
        threads: int | None = None,
        on_nan: str = "raise",
        progress: bool | None = False,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        sensitivity: bool = False,
        stand_in: StandIn | None = None,
    ) -> None:
        self._given, self.problem = problem, describe(problem)
        self.evaluator = Evaluator(
            self.problem, threads, on_nan, progress, executor, checkpoint, stand_in
        )
        self.on_nan, self.budget = self.evaluator.on_nan, self.evaluator.budget
        self._seed = None if seed is None else checks.seed(seed)
        self.seed = checks.seed(self._seed)
        self.model = Model(self.problem, self.evaluator)
        self.trace_guard = TraceGuard(self.model, self.on_nan)
        if sensitivity is True and (self.problem.observations or self.problem.renewed):
            what = "observations" if self.problem.observations else "renewed variables"
            raise ProblemError(f"sensitivity cannot be had for a problem with {what}; leave it out")
        self.scores = Scores(self.model) if checks.flag("sensitivity", sensitivity) else None
        self.start_over()

    def start_over(self) -> None:
        """Clear the books for another result."""
        self.evaluator.points = self.nans = 0
        self.warnings = list(self.problem.outline.cautions)

    def __enter__(self) -> Run:
        self.trace_guard.search(self.problem)
        with ExitStack() as stack:
            stored = self.evaluator.open(stack, self._seed)
            self.seed = self.seed if stored is None else stored
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with self._stack:
            if error is None:
                self.evaluator.finish()
        if isinstance(error, ModelError) and error.__cause__ is None:
            # A compiled function gives NaN where a call raises, and the call's own error says more.
            replay(self.problem, error.point)
            self.trace_guard.after_nan(error.point)

    def on_surrogate(self, stand_in: StandIn) -> Run:
        """A run of the same problem in which `stand_in` takes the place of every BlackBox."""
        threads, sensitivity = self.evaluator.asked_threads, self.scores is not None
        return Run(
            self._given, self.seed, threads, self.on_nan, False, None, None, sensitivity, stand_in
        )

    def over_time(self, timeline: Timeline) -> Run:
        """A run of the same problem at other times."""
        return Run(
            over_time(self._given, timeline), self.seed, self.evaluator.asked_threads, self.on_nan
        )

    def key(self, *purpose: object) -> bytes:
        """The key of the random streams that serve one purpose."""
        return hashlib.blake2b(repr((self.seed, *purpose)).encode(), digest_size=16).digest()

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def _about_nans(self, pf: float, undefined: float | None) -> str:
        counted = "failed" if self.on_nan == "fail" else "safe"
        told = f"The margin was NaN at {self.nans:,} points, which were counted as {counted}."
        if not self.problem.outline.black_boxes or undefined is None:
            return told
        told += f" Such runs have a probability of about {undefined:.2g}"
        if self.on_nan == "fail":
            return f"{told}, so up to {min(100 * undefined / pf, 100) if pf else 0:.3g}% of Pf rests on them."
        return f"{told}; if they are failures, Pf is up to {min(pf + undefined, 1):.3g}."

    def result(
        self, method: str, main: Probability, converged: bool, settings: dict[str, Any], **more: Any
    ) -> Result:
        """Close the books. The caller issues the warnings, once nothing more can fail."""
        self.trace_guard.at(more.get("design_point"))
        for sentence in (*self.model.cautions.values(), *self.evaluator.warnings):
            self.warn(sentence)
        if (settings.get("target_cov") or 0) >= 1:
            self.warn(in_percent("target cov", settings["target_cov"]))
        if self.nans:
            self.warn(self._about_nans(main.pf, more.get("undefined")))
            settings = {**settings, "on_nan": self.on_nan}
        more.pop("undefined", None)
        more["explanation"] = (*self.model.functions.notes.values(), *more.get("explanation", ()))
        return Result(
            **vars(main),
            method=method,
            n_calls=self.evaluator.calls,
            seed=more.pop("seed", self.seed),
            backend=self.evaluator.backend,
            converged=converged and not self.evaluator.doubts,
            warnings=tuple(self.warnings),
            name=self.problem.name,
            settings=FrozenDict({k: v for k, v in settings.items() if v is not None}),
            n_nan=self.nans,
            target_beta=self.problem.target_beta,
            **more,
        )


def announced(result: Result) -> Result:
    if not is_a_case():
        issue_warnings(result.warnings)
    return result
