"""Crude Monte Carlo for several cases in one pass over the points that they share.

The cases' graphs become one tape, which computes what they have in common once.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _core
from ..engine.conclusion import closed, result_of
from ..engine.design import Design
from ..engine.experiment import Experiment, Part
from ..engine.integrand import Integrand, cube_levels, failures
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..engine.stopping import StoppingRule
from ..errors import PfailError
from ..graph.program import Program
from ..methods.monte_carlo import ADVICE
from ..problem.blanks import with_blanks
from ..problem.description import Description
from ..problem.problem import Problem, describe
from ..results.result import Result
from .numbers import blocks_of
from .template import repeated


def on_shared_points(
    problem: Problem,
    method: str,
    cases: Sequence[Mapping[str, Any]],
    options: Mapping[str, object],
    known: dict[bytes, Result],
) -> list[Result] | None:
    """What `monte_carlo` gives for each case, or None if these cases or options need a run each.

    A result follows from its tallies, which many cases share. `known` keeps them for a whole study.
    """
    description = describe(problem)
    if options.get("sensitivity", False) is not False or description.outline.has_modes:
        return None
    if problem.life and any(problem.life.label in case for case in cases):
        return None
    try:
        goal = StoppingRule.of(options.get("n"), options.get("target_cov"))
        if goal.n is None or goal.target_cov or description.is_conditioned:
            return None
        return _results(problem, method, cases, goal.n, options, known)
    except (PfailError, _core.NotANumber):
        # A run of its own tells which case is at fault, and how.
        return None


def _keep_their_bits(problem: Description, keys: Sequence[str]) -> bool:
    """Whether blanks give each case the very counts of its own graph."""
    outline, has_constant = problem.outline, not problem.constants.keys().isdisjoint(keys)
    is_read = has_constant and bool(outline.functions or outline.parameters)
    return not (is_read or problem.is_dependent or "fractile" in "".join(keys))


def _results(
    problem: Problem,
    method: str,
    cases: Sequence[Mapping[str, Any]],
    n: int,
    options: Mapping[str, Any],
    known: dict[bytes, Result],
) -> list[Result] | None:
    design = Design(
        **{key: options[key] for key in ("sampling", "pairing", "antithetic") if key in options}
    )
    first = problem.replace(cases[0])
    run = Run(first, options["seed"], options["threads"], options.get("on_nan", "raise"), False)
    draw, draws = cube_levels(run.model, design), design.draws(n)

    def integrand_of(description: Description) -> Integrand:
        run.trace_guard.search(description.filled or description)
        model = run.model.variant(description)
        return failures(run, [model.outcome(model.correlate(levels)) for levels in draw])

    integrand, program = integrand_of(describe(first)), None
    if run.evaluator.callbacks or any(isinstance(x, str) for case in cases for x in case.values()):
        return None
    for positions, keys, numbers in blocks_of(cases):
        is_whole = len(positions) == len(cases) and _keep_their_bits(run.problem, keys)
        if is_whole and (blanks := with_blanks(run.problem, keys)):
            program = repeated(integrand_of(blanks.description).sinks(run.on_nan), blanks, numbers)
    if program is None:
        every = [integrand_of(describe(problem.replace(case))) for case in cases]
        program = Program(sink for own in every for sink in own.sinks(run.on_nan))
    if run.evaluator.callbacks:
        return None
    jobs = list(Sampler(run, integrand, design).tallies(draws, program))
    width = len(program.slots) // len(cases)
    by_case = np.concatenate([tallies for _, tallies in jobs]).reshape(-1, len(cases), width * 4)
    results = []
    for k, own in enumerate(np.ascontiguousarray(by_case.transpose(1, 0, 2))):
        if (key := own.tobytes()) not in known:
            run.start_over()
            sampler = Sampler(run, integrand, design)
            sampler.add(draws, [(job, t[:, k * width : (k + 1) * width]) for job, t in jobs])
            experiment = Experiment(run, [Part(sampler)])
            found = closed(run, experiment.estimates(StoppingRule(n, None), ADVICE))
            known[key] = result_of(run.problem, method, found)
        results.append(known[key])
    return results
