"""Points and margins as arrays, for `Problem.sample` and `Problem.evaluate`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import Array, Seed
from ..errors import ProblemError, issue_warnings, listed, shown, unknown
from ..formulas.shapes import element_names
from ..graph.arrays import Vector, elements
from ..graph.nodes import column
from ..graph.program import Program
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.observations import Stage
from ..problem.problem import Problem, changed, describe, staged, viewed
from ..problem.quantities import SYSTEM
from .design import Design, Points, plain_units, split
from .integrand import cube_levels
from .posterior import Conditioning, posterior_of
from .run import Run
from .sampler import nan_error

# In drawing from an updated problem: the values held at a time, and the limit on work.
_BLOCK_VALUES, _MOST_WORK = 2**22, 3e10
# The work that plain points may take where a change of scores would serve too.
_PLAIN_WORK = 1e9
# The factor by which a fitted ceiling is raised, and the probability above it that is warned of.
_HEADROOM, _LOST = 20.0, 1e-3


def sample(
    problem: Problem,
    n: int,
    seed: Seed,
    sampling: str,
    pairing: str,
    antithetic: bool,
    replicates: int,
) -> dict[str, Array]:
    if describe(problem).life:
        problem = viewed(changed(problem, life=None), timing=describe(problem).timing)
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
        return _updated(problem, n, run.seed)
    wanted = model.outline.upstream(problem.variables)
    sets = [
        model.values(model.correlate(levels), {}, wanted) for levels in cube_levels(model, design)
    ]
    flat = zip(
        *(elements(values[name] for name in problem.variables) for values in sets), strict=True
    )
    program = Program.keeping(x for own in flat for x in own)
    units = (
        plain_units(0, draws)
        if design.kind == "random"
        else design.units(0, split(draws, replicates))
    )
    points = Points(run.key("points"), len(model.names), design.kind, draws // replicates + 1)
    kept = program.tape.run(points.core(), list(units), True, run.evaluator.threads_for(program))[1]
    return _by_name(problem, kept.reshape(-1, len(sets), draws).transpose(0, 2, 1).reshape(-1, n))


def _by_name(problem: Problem, rows: Array) -> dict[str, Array]:
    """From a row for each element of each variable."""
    sizes = describe(problem).sizes
    parts = np.split(rows, np.cumsum([size or 1 for size in sizes.values()]))
    return {
        name: own.T if size else own[0]
        for (name, size), own in zip(sizes.items(), parts, strict=False)
    }


def _updated(problem: Problem, n: int, seed: int) -> dict[str, Array]:
    """A seed keeps its plain points wherever enough of those are accepted."""
    plain = posterior_of(problem, Conditioning.ACCEPTANCE).stage
    moved = posterior_of(problem, Conditioning.FITTED).stage
    if moved.moves:
        with suppress(_TooFew):
            return _accepted(problem, plain, n, seed, _PLAIN_WORK)
    return _accepted(problem, moved if moved.moves else plain, n, seed, _MOST_WORK)


class _TooFew(ProblemError):
    pass


def _accepted(problem: Problem, stage: Stage, n: int, seed: int, work: float) -> dict[str, Array]:
    """Points of the stage, each kept with a chance in proportion to its likelihood."""
    # A sample has no weights, so the ceiling is raised until hardly any point is above it.
    headroom = math.log(_HEADROOM) * stage.weighs_excess
    stage = stage._replace(with_failure=False, log_ceiling=stage.log_ceiling + headroom)
    run = Run(staged(problem, stage), seed)
    model, names = run.model, list(problem.variables)
    levels = model.correlate(cube_levels(model, Design())[0])
    values = model.values(levels, {}, model.outline.upstream(names))
    outcome = model.outcome(levels)
    program = Program.keeping(
        [outcome.events[SYSTEM], outcome.weight, *elements(values[name] for name in names)]
    )
    points, found = Points(run.key("points"), len(model.names)).core(), list[Array]()
    drawn = count = 0
    most = run.budget.most_points or work / run.evaluator.cost(program.cost)
    while count < n:
        wanted = (n - count) * (drawn + 1) / (count + 1)
        if drawn > most / 100 and (drawn + wanted > most or not count):
            raise _TooFew(
                f"only {count:,} of {drawn:,} points agree with the observations, too few to draw {n:,}"
            )
        more = int(min(wanted, _BLOCK_VALUES / len(model.names), 8 * drawn + 4096)) // 8 * 8 + 8
        units = list(plain_units(drawn, drawn + more))
        kept = program.tape.run(points, units, True, run.evaluator.threads_for(program))[1]
        for point in kept[2:, np.isnan(kept[0])].T:
            flat = (own for name in names for own in element_names(name, run.problem.sizes[name]))
            raise nan_error(dict(zip(flat, point.tolist(), strict=True)))
        found.append(kept[1:, kept[0] <= 0])
        drawn, count = drawn + more, count + found[-1].shape[1]
    rows = np.hstack(found)[:, :n]
    if (lost := 1 - 1 / rows[0].mean()) > _LOST:
        issue_warnings((f"The sample lacks {lost:.2g} of the updated probability, in a tail.",))
    return _by_name(problem, rows[1:])


def _columns(variable: tuple[str, int | None], given: Any) -> list[Array]:
    (name, size), values = variable, np.asarray(given, dtype=float)
    if size and values.shape[-1:] != (size,):
        raise ValueError(
            f"{name!r} has {size} elements, but its sample has the shape {values.shape}"
        )
    return [*np.moveaxis(values, -1, 0)] if size else [values]


@calling_if_miscompiled
def evaluate(problem: Problem, samples: Any) -> Any:
    if not hasattr(samples, "keys"):
        raise ProblemError(f"samples must be a dict of arrays, got {shown(samples)}")
    # NaN is this function's answer, not an error.
    run = Run(problem, 0, on_nan="fail")
    model, outline = run.model, run.problem.outline
    read = (name for mode in outline.modes.values() for name in mode.names)
    wanted = outline.upstream(read, stop=problem.variables)
    missing = [name for name in problem.variables if name in wanted and name not in samples]
    for name in samples.keys():  # noqa: SIM118
        if name in problem.constants or name in problem.definitions:
            raise ProblemError(f"{name!r} is not a variable; use replace() to change a constant")
        if missing and name not in problem.variables:
            raise unknown("variable", name, problem.variables)
    if missing:
        raise ProblemError(f"samples has no values for {listed(missing)}")
    sizes = {name: size for name, size in run.problem.sizes.items() if name in samples}
    given = [checks.without_unit(f"the sample of {name!r}", samples[name]) for name in sizes]
    try:
        parts = map(_columns, sizes.items(), given)
        arrays = np.broadcast_arrays(*(own for part in parts for own in part))
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"samples must be numbers, equally many for each variable: {error}"
        ) from None
    shape = arrays[0].shape if arrays else ()
    nodes = [column(k) for k in range(len(arrays))]
    each = iter(nodes)
    inputs: dict[str, Any] = {
        n: Vector([*islice(each, k)]) if k else next(each) for n, k in sizes.items()
    }
    values = model.values({}, inputs, wanted)
    margins: Mapping[str, Any] = model.margins(values)
    program = Program.keeping(margins.values())
    columns = [a.ravel() for a in arrays] or [np.zeros(1)]
    rows = program.evaluate(columns, run.evaluator.threads_for(program))
    run.trace_guard.given(set(nodes), columns, rows)
    issue_warnings(run.evaluator.warnings)
    margins = {name: row.reshape(shape)[()] for name, row in zip(margins, rows, strict=True)}
    return margins if outline.has_modes else next(iter(margins.values()))
