"""Crude Monte Carlo: draw points and count the failures."""

from ..engine.design import Design
from ..engine.estimates import Estimates
from ..engine.evidence import Weighted
from ..engine.experiment import Experiment, Part
from ..engine.integrand import cube_levels, failures
from ..engine.lost_runs import without_lost
from ..engine.posterior import Conditioning
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..engine.stopping import StoppingRule
from . import method

ADVICE = "For a rare failure, estimate(), importance() or subset() needs far fewer points."


@method(
    sensitivity=True,
    counts=True,
    conditioning=Conditioning.WEIGHTS,
    conditioning_with=dict.fromkeys(("sensitivity", "antithetic"), Conditioning.EXACT),
    leaves_out_lost=True,
    revision=0,
)
def monte_carlo(
    run: Run,
    *,
    n: int | None = None,
    target_cov: float | None = None,
    sampling: str = "random",
    pairing: str = "random",
    antithetic: bool = False,
) -> Estimates:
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
        on_nan: where the margin is NaN, "raise" a ModelError or count it as "fail" or "safe". With
            "lost", a costly model's NaN says nothing of the structure, and that run is left out.
        progress: whether to show a bar. The default is on long runs at a terminal.
        executor: a `concurrent.futures` executor or a Dask client to do the work.
        checkpoint: the path of a file that keeps finished work, and from which a run resumes.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> round(pfail.monte_carlo(member, n=10**6, seed=1).beta, 1)
        3.0
    """
    goal, design = StoppingRule.of(n, target_cov), Design(sampling, pairing, antithetic)
    weighted = Weighted(run, design) if run.problem.is_conditioned else None
    experiment = weighted or plain_experiment(run, design)
    experiment.sample_until(goal)
    found = experiment.estimates(goal, ADVICE, **weighted.judged() if weighted else {})
    return without_lost(run, found) if run.on_nan == "lost" else found


def plain_experiment(run: Run, design: Design) -> Experiment:
    model = run.model
    outcomes = [model.outcome(model.correlate(levels)) for levels in cube_levels(model, design)]
    return Experiment(run, [Part(Sampler(run, failures(run, outcomes), design))])
