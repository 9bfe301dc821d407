"""Crude Monte Carlo for several cases in one pass over the points that they share.

The cases' graphs become one tape, which computes what they have in common once.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import _core
from ..engine.conclusion import conclude
from ..engine.design import Design
from ..engine.experiment import Experiment, Part, StoppingRule
from ..engine.integrand import cube_levels, failures
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..errors import PfailError
from ..graph.program import Program
from ..methods.monte_carlo import ADVICE
from ..problem.problem import Problem, describe
from ..results.result import Result


def on_shared_points(
    problems: Sequence[Problem], options: Mapping[str, object]
) -> list[Result] | None:
    """What `monte_carlo` gives for each, or None if these problems or options need a run each."""
    if options.get("sensitivity", False) is not False or describe(problems[0]).outline.has_modes:
        return None
    try:
        goal = StoppingRule.of(options.get("n"), options.get("target_cov"))
        return None if goal.n is None or goal.target_cov else _results(problems, goal.n, options)
    except (PfailError, _core.NotANumber):
        # A run of its own tells which case is at fault, and how.
        return None


def _results(
    problems: Sequence[Problem], n: int, options: Mapping[str, Any]
) -> list[Result] | None:
    design = Design(
        **{key: options[key] for key in ("sampling", "pairing", "antithetic") if key in options}
    )
    run = Run(problems[0], options["seed"], options["threads"], options.get("on_nan", "raise"))
    draw, draws, integrands = cube_levels(run.model, design), design.draws(n), []
    for problem in problems:
        model = run.model.variant(describe(problem))
        integrands.append(failures(run, [model.outcome(model.correlate(d)) for d in draw]))
        if run.evaluator.callbacks:
            return None
    program = Program(sink for integrand in integrands for sink in integrand.sinks(run.on_nan))
    jobs = list(Sampler(run, integrands[0], design).tallies(draws, program))
    width = len(program.slots) // len(problems)
    # A result follows from its tallies, and neighbouring cases often have the same.
    known: dict[bytes, Result] = {}
    results = []
    for k, integrand in enumerate(integrands):
        own = [(job, tallies[:, k * width : (k + 1) * width]) for job, tallies in jobs]
        key = b"".join([tallies.tobytes() for _, tallies in own])
        if key not in known:
            run.start_over()
            sampler = Sampler(run, integrand, design)
            sampler.add(draws, own)
            experiment = Experiment(run, [Part(sampler)])
            known[key] = conclude(experiment, "monte_carlo", StoppingRule(n, None), ADVICE, {})
        results.append(known[key])
    return results
