"""Crude Monte Carlo: draw points and count the failures."""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import _core
from ..distributions.levels import Level
from ..engine.design import Design
from ..engine.experiment import Experiment, Goal, Part
from ..engine.integrand import cube_levels, failures
from ..engine.run import Run, announced
from ..engine.sampler import Sampler
from ..engine.verdict import conclude
from ..errors import PfailError
from ..problem.problem import Problem
from ..results.result import Result
from .options import method

ADVICE = "For a rare failure, estimate(), importance() or subset() needs far fewer points."


@method
def monte_carlo(
    problem: Problem,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    sampling: str = "random",
    pairing: str = "random",
    antithetic: bool = False,
    sensitivity: bool = False,
    seed: Any = None,
    threads: int | None = None,
    on_nan: str = "raise",
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
) -> Result:
    """The share of sampled points that fail, with cov = sqrt((1 - pf) / (n pf)).

    It assumes nothing about the limit state, and needs about 10,000 / pf points for a cov of 1%.

    Args:
        n: the number of points; with `target_cov`, the most to use.
        target_cov: sample until std_error / pf is this small. With neither, it is 0.01.
        sampling: "random", "lhs" (Latin hypercube) or "sobol".
        pairing: for "lhs", "random" or "decorrelated".
        antithetic: pair each point with its mirror image.
        sensitivity: also give `sensitivity`, `alpha` and `equivalent_margin`, from the same points.
        seed: an int, a NumPy Generator, or None for a fresh seed, which the result records.
        threads: how many to use. The default is all, or one for a Python function that is called.
        on_nan: where the margin is NaN, "raise" a ModelError or count it as "fail" or "safe".
        progress: whether to show a bar. The default is on long runs at a terminal.
        executor: a `concurrent.futures` executor or a Dask client to do the work.
        checkpoint: the path of a file that keeps finished work, and from which a run resumes.
    """
    goal, design = Goal.of(n, target_cov), Design(sampling, pairing, antithetic)
    with Run(problem, seed, threads, on_nan, progress, executor, checkpoint, sensitivity) as run:
        experiment = plain_experiment(run, design)
        experiment.pursue(goal)
        return announced(conclude(experiment, "monte_carlo", goal, ADVICE, {}))


def together(problems: Sequence[Problem], options: Mapping[str, Any]) -> list[Result] | None:
    """What `monte_carlo` gives for each of several like problems, from one pass over the points
    that they share; or None if these problems or options need a run each."""
    goal = Goal.of(options.get("n"), options.get("target_cov"))
    if (
        goal.n is None
        or goal.target_cov
        or options.get("sensitivity")
        or problems[0]._outline.has_modes
    ):
        return None
    design = Design(
        **{key: options[key] for key in ("sampling", "pairing", "antithetic") if key in options}
    )
    common = Run(problems[0], options["seed"], options["threads"], options.get("on_nan", "raise"))
    runs, draw = (
        [common.variant(problem) for problem in problems],
        cube_levels(common.model, design),
    )
    try:
        experiments = [_experiment(run, design, draw) for run in runs]
        if any(run.model.callbacks for run in runs):
            return None
        first, *others = (experiment.parts[0].sampler for experiment in experiments)
        first.extend(design.draws(goal.n), others)
    except (PfailError, _core.NotANumber):
        return None
    return [conclude(experiment, "monte_carlo", goal, ADVICE, {}) for experiment in experiments]


def plain_experiment(run: Run, design: Design) -> Experiment:
    return _experiment(run, design, cube_levels(run.model, design))


def _experiment(run: Run, design: Design, draw: list[dict[str, Level]]) -> Experiment:
    model = run.model
    outcomes = [model.outcome(model.correlate(levels)) for levels in draw]
    return Experiment(run, [Part(Sampler(run, failures(model, outcomes), design))])
