"""The report's account of a problem."""

import inspect
import math
from collections.abc import Iterator, Mapping, Sequence

from ..distributions.fitting import fit_behind
from ..distributions.law import Law
from ..execution.solver.runs import Runs
from ..presentation.display import Section
from ..presentation.page import Page
from ..problem.problem import Problem, describe
from . import sentences

_MOST_PAIRS, _MOST_VALUES = 200, 500


def write_inputs(page: Page, problem: Problem | None, notes: Sequence[str]) -> None:
    if problem is None:
        page.paragraph(sentences.SAMPLES)
    for section in _sections(problem) if problem else ():
        page.section(section, sentences.about(section.title))
    for name, law in problem.variables.items() if problem else ():
        if fitted := fit_behind(law):
            values = ", ".join(f"{x:.10g}" for x in fitted.data[:_MOST_VALUES])
            more = " ..." * (len(fitted.data) > _MOST_VALUES)
            page.section(Section(f"Test results for {name}, in rising order", [[values + more]]))
            page.picture(fitted.plot, sentences.PLOTS["fit"])
    if notes:
        page.section(Section("What was read from files", [[note] for note in notes]))


def _formula(given: object) -> str:
    if inspect.isroutine(given):
        return f"the Python function {given.__name__}"
    return str(given)


def _sections(problem: Problem) -> Iterator[Section]:
    def table(
        title: str, columns: Sequence[str], rows: Mapping[str, Sequence[str]]
    ) -> Iterator[Section]:
        """With the units and the descriptions, if any of these names has one."""
        labels = {"unit": problem.units, "description": problem.descriptions}
        labels = {key: texts for key, texts in labels.items() if texts.keys() & rows.keys()}
        cells = [
            [n, *row, *(texts.get(n, "") for texts in labels.values())] for n, row in rows.items()
        ]
        if rows:
            yield Section(title, cells, ("name", *columns, *labels))

    description, variables = describe(problem), {}
    for name, law in description.laws.items():
        moments = (math.nan, math.nan) if Law(law).expressions() else (law.mean, law.std)
        shown = (f"{x:.6g}" if math.isfinite(x) else "-" for x in moments)
        variables[name] = [repr(problem.variables[name]), *shown]
    yield from table("Variables", ("distribution", "mean", "std"), variables)
    pairs = [(pair, f"Pearson's correlation {rho:g}") for pair, rho in problem.correlation.items()]
    pairs += [
        (pair, f"{copula!r}, Kendall's tau {copula.tau:.3g}")
        for pair, copula in problem.copulas.items()
    ]
    if pairs:
        cut = f" (the first {_MOST_PAIRS} of {len(pairs):,} pairs)" * (len(pairs) > _MOST_PAIRS)
        yield Section(
            f"Dependence{cut}", [(" and ".join(pair), told) for pair, told in pairs[:_MOST_PAIRS]]
        )
    yield from table("Constants", ["value"], {n: [str(x)] for n, x in problem.constants.items()})
    yield from table(
        "Definitions", ["formula"], {n: [_formula(x)] for n, x in problem.definitions.items()}
    )
    modes = (
        problem.limit_state
        if description.outline.has_modes
        else {"limit_state": problem.limit_state}
    )
    yield from table("Limit states", ["margin"], {n: [_formula(x)] for n, x in modes.items()})
    solvers = (box.signature.function for box in description.outline.black_boxes)
    for runs in dict.fromkeys(own for own in solvers if isinstance(own, Runs)):
        yield Section("The outside program", runs.account())
    if problem.system:
        yield Section("System", [("fails when", problem.system)])
    if problem.observations:
        yield Section("Observations", [[str(seen)] for seen in problem.observations])
