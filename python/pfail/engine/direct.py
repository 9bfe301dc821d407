"""Points and margins as arrays, for `Problem.sample` and `Problem.evaluate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array, Seed
from ..errors import ProblemError, issue_warnings, listed, shown, unknown
from ..graph.nodes import column
from ..graph.program import Program
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.observations import Stage
from ..problem.problem import Problem, staged
from ..problem.quantities import SYSTEM
from .design import Design, Points, plain_units, split
from .evidence import outlook_of
from .integrand import cube_levels
from .run import Run
from .sampler import nan_error

# In drawing from an updated problem: the values held at a time, and the limit on work.
_BLOCK_VALUES, _MOST_WORK = 2**22, 3e10


def sample(
    problem: Problem,
    n: int,
    seed: Seed,
    sampling: str,
    pairing: str,
    antithetic: bool,
    replicates: int,
) -> dict[str, Array]:
    design, run = Design(sampling, pairing, antithetic), Run(problem, seed)
    model, n = run.model, checks.count("n", n)
    limits.at_most("the number of values to hold", n * len(model.names), limits.STORED_VALUES)
    draws = design.draws(n)
    replicates = checks.count("replicates", replicates, most=draws)
    if design.kind == "random" and replicates > 1:
        raise ProblemError("replicates needs sampling='lhs' or 'sobol'")
    if run.problem.is_conditioned:
        if design != Design():
            raise ProblemError("a problem with observations can be sampled only at random")
        return _accepted(problem, n, run.seed)
    wanted = model.outline.upstream(model.names)
    sets = [
        model.values(model.correlate(levels), {}, wanted) for levels in cube_levels(model, design)
    ]
    program = Program.keeping(values[name] for name in model.names for values in sets)
    units = (
        plain_units(0, draws)
        if design.kind == "random"
        else design.units(0, split(draws, replicates))
    )
    points = Points(run.key("points"), len(model.names), design.kind, draws // replicates + 1)
    kept = program.tape.run(points.core(), list(units), True, run.evaluator.threads_for(program))[1]
    columns = kept.reshape(len(model.names), len(sets), draws).transpose(0, 2, 1).reshape(-1, n)
    return dict(zip(model.names, columns, strict=True))


def _accepted(problem: Problem, n: int, seed: int) -> dict[str, Array]:
    """Plain points, each kept with a chance in proportion to its likelihood."""
    run = Run(staged(problem, Stage(False, outlook_of(problem).ceiling)), seed)
    model, names = run.model, list(problem.variables)
    levels = model.correlate(cube_levels(model, Design())[0])
    values = model.values(levels, {}, model.outline.upstream(names))
    margin = model.outcome(levels).events[SYSTEM]
    program = Program.keeping([margin, *(values[name] for name in names)])
    points, found = Points(run.key("points"), len(model.names)).core(), list[Array]()
    drawn = count = 0
    most = run.budget.most_points or _MOST_WORK / run.evaluator.cost(program.cost)
    while count < n:
        wanted = (n - count) * (drawn + 1) / (count + 1)
        if drawn > most / 100 and (drawn + wanted > most or not count):
            raise ProblemError(
                f"only {count:,} of {drawn:,} points agree with the observations, too few to draw {n:,}"
            )
        more = int(min(wanted, _BLOCK_VALUES / len(names), 8 * drawn + 4096)) // 8 * 8 + 8
        units = list(plain_units(drawn, drawn + more))
        kept = program.tape.run(points, units, True, run.evaluator.threads_for(program))[1]
        for point in kept[1:, np.isnan(kept[0])].T:
            raise nan_error(dict(zip(names, point.tolist(), strict=True)))
        found.append(kept[1:, kept[0] <= 0])
        drawn, count = drawn + more, count + found[-1].shape[1]
    return dict(zip(names, np.hstack(found)[:, :n], strict=True))


@calling_if_miscompiled
def evaluate(problem: Problem, samples: Any) -> Any:
    if not hasattr(samples, "keys"):
        raise ProblemError(f"samples must be a dict of arrays, got {shown(samples)}")
    # NaN is this function's answer, not an error.
    run = Run(problem, 0, on_nan="fail")
    model, outline = run.model, run.problem.outline
    read = (name for mode in outline.modes.values() for name in mode.names)
    wanted = outline.upstream(read, stop=problem.variables)
    missing = [name for name in model.names if name in wanted and name not in samples]
    for name in samples.keys():  # noqa: SIM118
        if name in problem.constants or name in problem.definitions:
            raise ProblemError(f"{name!r} is not a variable; use replace() to change a constant")
        if missing and name not in problem.variables:
            raise unknown("variable", name, problem.variables)
    if missing:
        raise ProblemError(f"samples has no values for {listed(missing)}")
    names = [name for name in model.names if name in samples]
    given = [checks.without_unit(f"the sample of {name!r}", samples[name]) for name in names]
    try:
        arrays = np.broadcast_arrays(*(np.asarray(own, dtype=float) for own in given))
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"samples must be numbers, equally many for each variable: {error}"
        ) from None
    shape = arrays[0].shape if arrays else ()
    inputs = {name: column(k) for k, name in enumerate(names)}
    values = model.values({}, inputs, wanted)
    margins: Mapping[str, Any] = model.margins(values)
    program = Program.keeping(margins.values())
    columns = [a.ravel() for a in arrays] or [np.zeros(1)]
    rows = program.evaluate(columns, run.evaluator.threads_for(program))
    run.trace_guard.given(set(inputs.values()), columns, rows)
    issue_warnings(run.evaluator.warnings)
    margins = {name: row.reshape(shape)[()] for name, row in zip(margins, rows, strict=True)}
    return margins if outline.has_modes else next(iter(margins.values()))
