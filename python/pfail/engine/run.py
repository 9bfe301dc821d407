"""One run of one method: its seed, its model, its evaluator, and what it has to report."""

from __future__ import annotations

import hashlib
from contextlib import ExitStack

import numpy as np

from .. import checks
from ..checks import Executor, FilePath, Seed
from ..errors import ModelError, issue_warnings
from ..execution.evaluator import Evaluator, StandIn
from ..execution.progress import is_a_case
from ..problem.model import Model
from ..problem.problem import Problem, describe
from ..problem.python_functions import replay
from ..results.result import Result
from .doubts import Doubts, Kind
from .scores import Scores
from .trace_guard import TraceGuard


class Run:
    def __init__(
        self,
        problem: Problem,
        seed: Seed = None,
        threads: int | None = None,
        on_nan: str = "raise",
        progress: bool | None = None,
        executor: Executor | None = None,
        checkpoint: FilePath | None = None,
        sensitivity: bool = False,
        stand_in: StandIn | None = None,
    ) -> None:
        self.given, self.problem = problem, describe(problem)
        self.evaluator = Evaluator(
            self.problem, threads, on_nan, progress, executor, checkpoint, stand_in
        )
        self.on_nan, self.budget = self.evaluator.on_nan, self.evaluator.budget
        self._seed = None if seed is None else checks.seed(seed)
        self.seed = checks.seed(self._seed)
        self.model = Model(self.problem, self.evaluator)
        self.trace_guard = TraceGuard(self.model, self.on_nan)
        self.scores = Scores(self.model) if checks.flag("sensitivity", sensitivity) else None
        self.start_over()

    def start_over(self) -> None:
        """Clear the books for another result."""
        self.evaluator.points = self.nans = 0
        self.doubts = Doubts(dict.fromkeys(self.problem.cautions, Kind.CAUTION))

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
        # A surrogate loses no runs.
        on_nan = "raise" if self.on_nan == "lost" else self.on_nan
        return Run(self.given, self.seed, threads, on_nan, False, None, None, sensitivity, stand_in)

    def key(self, *purpose: object) -> bytes:
        """The key of the random streams that serve one purpose."""
        return hashlib.blake2b(repr((self.seed, *purpose)).encode(), digest_size=16).digest()

    def generator(self, *purpose: object) -> np.random.Generator:
        """NumPy's, for choices that are made in Python."""
        return np.random.default_rng(list(self.key(*purpose)))

    def warn(self, sentence: str) -> None:
        self.doubts.add(sentence)

    def distrust(self, sentence: str) -> None:
        """Warn that the estimate cannot be relied on."""
        self.doubts.add(sentence, Kind.UNSOUND)


def announced(result: Result) -> Result:
    if not is_a_case():
        issue_warnings(result.warnings)
    return result
