"""The report's account of a problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from ..distributions.fitted import fit_behind
from ..distributions.law import Law
from ..distributions.shaped import marginal
from ..errors import PfailError
from ..execution.solver.runs import Runs
from ..presentation.check import check, formula_text
from ..presentation.display import Section
from ..presentation.page import Page
from ..problem.life import Life
from ..problem.problem import Problem, describe, without_observations
from . import sentences

_MOST_PAIRS, _MOST_VALUES = 200, 500
# The sample for the updated moments, within a limit on its values.
_UPDATED_POINTS, _UPDATED_VALUES = 50_000, 10_000_000


def write_inputs(page: Page, problem: Problem | None, notes: Sequence[str]) -> None:
    if problem is None:
        page.paragraph(sentences.SAMPLES)
    for section in _sections(problem) if problem else ():
        page.section(section, sentences.about(section.title))
    for name, law in problem.variables.items() if problem else ():
        if fitted := fit_behind(marginal(law)):
            values = ", ".join(f"{x:.10g}" for x in fitted.data[:_MOST_VALUES])
            more = " ..." * (len(fitted.data) > _MOST_VALUES)
            ranges = [
                f"between {low:g} and {high:g}" for low, high in fitted.censored[:_MOST_VALUES]
            ]
            told = [values + more, *[f"Censored: {'; '.join(ranges)}"] * bool(ranges)]
            page.section(
                Section(f"Test results for {name}, in rising order", [[x] for x in told if x])
            )
            page.picture(fitted.plot, sentences.PLOTS["fit"])
    if problem:
        _by_hand(page, problem)
    if notes:
        page.section(Section("What was read from files", [[note] for note in notes]))


def _by_hand(page: Page, problem: Problem) -> None:
    with suppress(PfailError):
        found = check(problem, calls_models=False)
        lines, about_units = (
            found.sections()[1],
            sentences.UNITS[problem.convert_units] * bool(problem.units),
        )
        more = f" Only the last {_MOST_PAIRS} lines are shown." * (len(lines.rows) > _MOST_PAIRS)
        page.section(
            lines._replace(rows=lines.rows[-_MOST_PAIRS:]), sentences.BY_HAND + about_units + more
        )
        if remarks := [[text] for text in found.warnings if text not in describe(problem).cautions]:
            page.section(Section("Remarks on that calculation", remarks))


def _constant(value: object) -> str:
    if not isinstance(value, tuple):
        return str(value)
    more = f", ... ({len(value):,} values)" * (len(value) > _MOST_VALUES)
    return ", ".join(f"{x:.10g}" for x in value[:_MOST_VALUES]) + more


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
    time = problem.life and problem.life.time
    yield from table(
        "Constants",
        ["value"],
        {n: [_constant(x)] for n, x in problem.constants.items() if n != time},
    )
    yield from table(
        "Definitions", ["formula"], {n: [formula_text(x)] for n, x in problem.definitions.items()}
    )
    modes = (
        problem.limit_state
        if description.outline.has_modes
        else {"limit_state": problem.limit_state}
    )
    yield from table("Limit states", ["margin"], {n: [formula_text(x)] for n, x in modes.items()})
    solvers = (box.signature.function for box in description.outline.black_boxes)
    for runs in dict.fromkeys(own for own in solvers if isinstance(own, Runs)):
        yield Section("The outside program", runs.account())
    if problem.system:
        yield Section("System", [("fails when", problem.system)])
    if problem.life:
        yield Section("Life", _life(problem.life))
    if problem.observations:
        undated = description.undated(time) if time else []
        own = f", at {time} = {problem.constants[time]:g}" if time else ""
        seen = enumerate(problem.observations, 1)
        yield Section("Observations", [[f"{one}{own * (k in undated)}"] for k, one in seen])
        yield from _before_and_after(problem)


def _life(life: Life) -> list[tuple[str, str]]:
    unit = f" of {life.time}" if life.time else ""
    rows = [("period", f"from {life.label} = {min(life.origin, life.at[0]):g} to {life.at[-1]:g}")]
    rows += [(name, f"is drawn afresh for each period of {x:.6g}{unit}") for name, x in life.renew]
    rows.append(
        ("other variables" if life.renew else "variables", "keep one value for the whole life")
    )
    if life.target_period:
        rows.append(("target", f"holds for the worst period of {life.target_period:.6g}{unit}"))
    return rows


def _before_and_after(problem: Problem) -> Iterator[Section]:
    """No call of a costly model is spent on it."""
    description, rows = describe(problem), []
    if description.observes_boxes:
        return
    count = min(_UPDATED_POINTS, _UPDATED_VALUES // len(description.inputs))
    with suppress(PfailError):
        before, after = (p.sample(count, seed=0) for p in (without_observations(problem), problem))
        for name in (name for name in problem.variables if name in description.observed):
            law, label, old, new = description.laws[name], name, before[name], after[name]
            if old.ndim > 1:
                # The element of which most was learnt.
                k = int(np.argmin(new.std(axis=0) / (old.std(axis=0) + 1e-300)))
                label, old, new = f"{name}[{k}]", old[:, k], new[:, k]
            first = (old.mean(), old.std()) if Law(law).expressions() else (law.mean, law.std)
            rows.append([label, *(f"{x:.4g}" for x in (*first, new.mean(), new.std()))])
    if rows:
        header = ("name", "mean before", "std before", "mean after", "std after")
        yield Section("Before and after the observations", rows, header)
