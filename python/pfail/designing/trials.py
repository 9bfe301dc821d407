"""The true reliability of designs, by the path that studies take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import Array
from ..engine.run import Run
from ..errors import ProblemError, RunsNeeded, all_needed
from ..execution.progress import Progress
from ..methods import method_of
from ..methods.surrogate import call_cap
from ..problem.problem import Problem, describe, restated
from ..results.result import Result, targets_of
from ..search.space import NormalSpace
from ..studies.outcomes import Failure
from ..studies.runner import Runner
from ..studies.targets import beta_error
from ..surrogates.blas import one_blas_thread
from ..surrogates.designs import DEFAULT_CALLS, first_design, first_size, least_size
from ..surrogates.snapshots import input_count
from ..surrogates.training import call_and_add
from .choices import Choices

# The most that one design may take of `max_calls`: with a surrogate, and without.
_LEARNT_SHARE, _SHARE = 1 / 5, 1 / 60


class Spent(Exception):
    """`max_calls` leaves only enough for the final run."""


class Trial(NamedTuple):
    """`betas` and their `errors` are by target. A design that cannot be analysed counts as unsafe."""

    u: Array
    outcome: Result | Failure
    betas: Array
    errors: Array


class Trials:
    def __init__(
        self,
        problem: Problem,
        choices: Choices,
        targets: Mapping[str, float],
        method: str | None,
        options: dict[str, Any],
    ) -> None:
        self._problem, self._choices, self.targets = problem, choices, targets
        self.is_costly = bool(describe(problem).outline.black_boxes)
        chosen = method_of(method or ("surrogate" if self.is_costly else "estimate"))
        chosen.admit(describe(problem))
        if self.is_costly and not chosen.learns(describe(problem), DEFAULT_CALLS):
            raise ProblemError(
                f"optimize learns a costly model by a surrogate, and cannot use {chosen.name}"
            )
        if options.get("checkpoint") is not None:
            raise ProblemError(
                "optimize takes no checkpoint; to keep a costly model's runs, give it runs="
            )
        self._most, self._each = math.inf, 0
        if chosen.caps_calls:
            given = call_cap(options.pop("max_calls", None), options.pop("n", None))
            self._most = given or (DEFAULT_CALLS if self.is_costly else math.inf)
            if math.isfinite(self._most):
                self._each = max(int(self._most * (_LEARNT_SHARE if self.is_costly else _SHARE)), 8)
                options["max_calls"] = self._each
        if not chosen.draws:
            checks.seed(options.pop("seed", None))
        self.progress = Progress(options.get("progress"), "designs")
        self._options = {**options, "progress": False}
        self.runner = Runner(problem, chosen.name, self._options)
        self.training, self._calls = self.runner.training, 0
        self.training.most_calls = self._most
        self.random = np.random.default_rng([self.runner.seed or 0, 1])
        self.tried: list[Trial] = []
        self._runners: dict[str, Runner] = {}

    @property
    def calls(self) -> int:
        return self.training.spent if self.is_costly else self._calls

    @property
    def can_learn(self) -> bool:
        return self.is_costly and self.calls < self._most

    def spend(self, calls: int, runs: int = 0) -> None:
        if not self.is_costly and self._calls + calls + (runs + 1) * self._each > self._most:
            raise Spent
        self._calls += calls

    def teach(self, designs: Array) -> None:
        """The surrogates' first calls, each at a design of its own."""
        inputs = input_count(describe(self._problem)) + len(self._choices.keys)
        if self._most < (least := least_size(inputs)):
            raise ProblemError(
                f"max_calls must be at least {least} to learn a model of {inputs} inputs"
            )
        count = int(min(max(2 * first_size(inputs), self._most / 5), self._most / 2, len(designs)))
        shared = {k: x for k, x in self._options.items() if k in ("on_nan", "threads", "executor")}
        needed, scores = list[RunsNeeded](), None
        for k, u in enumerate(designs[:count]):
            try:
                variant = self._problem.replace(self._choices.values(u))
            except ProblemError:
                continue
            try:
                with Run(variant, 0, progress=False, **shared) as run:
                    space, dates = NormalSpace(run, holds_loads=True), run.problem.moments
                    scores = (
                        first_design(space.size, count, self.random) if scores is None else scores
                    )
                    call_and_add(
                        space, self.training, scores[:, k : k + 1], dates[-1 - k % len(dates)]
                    )
            except RunsNeeded as more:
                needed.append(more)
        if needed:
            raise all_needed(needed)
        self.training.mark_positive()
        self.learn()

    def learn(self) -> None:
        with one_blas_thread():
            self.training.learn(self._options.get("on_nan") == "lost")

    def _run(self, runner: Runner, points: Array, targets: Mapping[str, float]) -> list[Trial]:
        outcomes, found = runner.run([self._choices.values(u) for u in points]), []
        for k, u in enumerate(points):
            if isinstance(outcome := outcomes[k], Failure):
                if outcome.refused or isinstance(outcome.error, RunsNeeded) or self.is_costly:
                    raise outcome.at(self._choices.values(u))
                betas, errors = np.full(len(targets), -np.inf), np.zeros(len(targets))
            else:
                worst = [own.worst for own in targets_of(outcome, targets)]
                betas = np.array([own.beta for own in worst])
                errors = np.nan_to_num([*map(beta_error, worst)])
                self._calls += outcome.n_calls
            found.append(Trial(u, outcome, betas, errors))
        return found

    def _noted(self, found: list[Trial]) -> list[Trial]:
        self.progress.expect(len(found))
        self.progress.advance(len(found))
        self.tried += found
        return found

    def _runner_for(self, name: str) -> Runner:
        """One target's event alone, without the checks that a verdict needs."""
        if name not in self._runners:
            own = (
                {}
                if name == "system"
                else {"limit_state": self._problem.limit_state[name], "system": None}
            )
            options = {
                **self._options,
                **({} if self.runner.seed is None else {"seed": self.runner.seed}),
            }
            alone = restated(self._problem, target_beta=None, **own)
            self._runners[name] = Runner(alone, self.runner.method.name, options)
        return self._runners[name]

    def at(self, points: Array, wanted: Array) -> list[Trial]:
        """With the same random numbers for all designs. A target that is not `wanted` may be left out,
        and then has an infinite beta."""
        if self.is_costly:
            return self._noted(self._run(self.runner, points, self.targets))
        self.spend(0, len(points) * int(wanted.sum()))
        betas, errors = (
            np.full((len(points), len(wanted)), np.inf),
            np.zeros((len(points), len(wanted))),
        )
        outcomes: dict[int, Result | Failure] = {}
        for j in np.flatnonzero(wanted):
            runner = self._runner_for([*self.targets][j])
            for k, own in enumerate(self._run(runner, points, {"system": 0.0})):
                betas[k, j], errors[k, j] = own.betas[0], own.errors[0]
                outcomes.update({} if isinstance(outcomes.get(k), Failure) else {k: own.outcome})
        return self._noted([*map(Trial, points, outcomes.values(), betas, errors)])

    def fresh(self, u: Array, sharper: float = 1.0) -> Trial:
        """With random numbers that had no part in choosing the design."""
        method, options = self.runner.method, dict(self._options)
        options.update({"seed": int(self.random.integers(2**31))} if method.draws else {})
        usual = options.get("target_cov") or method.usual_target
        if sharper < 1 and usual and "target_cov" in method.options and not self._each:
            options["target_cov"] = sharper * usual
        if self._each and not self.is_costly:
            options["max_calls"] = max(int(self._most - self._calls) // 2, self._each)
        runner = Runner(self._problem, method.name, options)
        runner.training = self.training
        return self._noted(self._run(runner, u[None], self.targets))[0]
