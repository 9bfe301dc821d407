"""The report's account of a problem."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..checks import Array
from ..distributions.fitted import Fitted, fit_behind
from ..distributions.law import Law
from ..distributions.shaped import marginal
from ..errors import PfailError
from ..execution.solver.runs import Runs
from ..formulas.text import formula_text
from ..presentation.check import Check, check
from ..presentation.display import Section
from ..presentation.fonts import with_fonts
from ..presentation.page import Page
from ..presentation.plots import literal
from ..problem.life import Life
from ..problem.problem import Problem, describe, without_observations
from . import sentences

_MOST_PAIRS, _MOST_VALUES = 200, 500
# The sample for the updated moments, within a limit on its values.
_UPDATED_POINTS, _UPDATED_VALUES = 50_000, 10_000_000


def write_inputs(page: Page, problem: Problem | None, notes: Sequence[str]) -> None:
    if problem is None:
        page.paragraph(sentences.SAMPLES)
    else:
        _write_problem(page, problem)
    if notes:
        page.section(Section("What was read from files", [[note] for note in notes]))


def _write_problem(page: Page, problem: Problem) -> None:
    after, by_hand = _updated_sample(problem), None
    with suppress(PfailError):
        by_hand = check(problem, calls_models=False, updated=_medians(problem, after))
    units = by_hand.units if by_hand else problem.units
    for section in (*_sections(problem, units), *_before_and_after(problem, after, units)):
        page.section(section, sentences.about(section.title))
    for name, law in problem.variables.items():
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
            label = literal(f"{name}, {units[name]}" if name in units else name)
            page.picture(partial(_draw_fit, fitted, label), sentences.PLOTS["fit"])
    if by_hand:
        _by_hand(page, problem, by_hand)


def _draw_fit(fitted: Fitted, label: str, ax: Any) -> None:
    fitted.plot(ax=ax).set_xlabel(label)
    with_fonts(ax)


def _by_hand(page: Page, problem: Problem, found: Check) -> None:
    lines = found.sections()[1]
    about_units = sentences.UNITS[problem.convert_units] * bool(problem.units)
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


def _sections(problem: Problem, units: Mapping[str, str]) -> Iterator[Section]:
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
        word = problem.system.strip()
        told = None if word in modes else sentences.SYSTEMS.get(word.lower())
        yield (
            Section(f"A {word.lower()} system", [[told]])
            if told
            else Section("System", [("fails when", problem.system)])
        )
    if problem.life:
        yield Section("Life", _life(problem.life, units))
    if problem.observations:
        undated = description.undated(time) if time else []
        now = {time: problem.constants[time]} if time else {}
        dated = (
            replace(one, at={**one.at, **now}) if k in undated else one
            for k, one in enumerate(problem.observations, 1)
        )
        yield Section("Observations", [[one.in_words(units)] for one in dated])


def _life(life: Life, units: Mapping[str, str]) -> list[tuple[str, str]]:
    unit = f" {units.get(life.time, f'in {life.time}')}" if life.time else ""
    rows = [("period", f"from {life.label} = {min(life.origin, life.at[0]):g} to {life.at[-1]:g}")]
    rows += [(name, f"is drawn afresh for each period of {x:.6g}{unit}") for name, x in life.renew]
    rows.append(
        ("other variables" if life.renew else "variables", "keep one value for the whole life")
    )
    if life.target_period:
        rows.append(("target", f"applies to the worst period of {life.target_period:.6g}{unit}"))
    return rows


def _sample_size(problem: Problem) -> int:
    return min(_UPDATED_POINTS, _UPDATED_VALUES // len(describe(problem).inputs))


def _updated_sample(problem: Problem) -> dict[str, Array]:
    """Of the variables that the observations bear on. No call of a costly model is spent on it."""
    description = describe(problem)
    if problem.observations and not description.observes_boxes:
        with suppress(PfailError):
            drawn = problem.sample(_sample_size(problem), seed=0)
            return {name: own for name, own in drawn.items() if name in description.observed}
    return {}


def _medians(problem: Problem, after: Mapping[str, Array]) -> dict[str, Array]:
    """Empty if any of the variables varies with time, since the sample is not of the end of the life."""
    if describe(problem).changes_with_time(*after):
        return {}
    return {name: np.median(own, axis=0) for name, own in after.items()}


def _before_and_after(
    problem: Problem, after: Mapping[str, Array], units: Mapping[str, str]
) -> Iterator[Section]:
    if not after:
        return
    before, rows = without_observations(problem).sample(_sample_size(problem), seed=0), []
    has_units = bool(units.keys() & after.keys())
    for name, new in after.items():
        law, label, old = describe(problem).laws[name], name, before[name]
        if old.ndim > 1:
            # The element of which most was learnt.
            k = int(np.argmin(new.std(axis=0) / (old.std(axis=0) + 1e-300)))
            label, old, new = f"{name}[{k}]", old[:, k], new[:, k]
        first = (old.mean(), old.std()) if Law(law).expressions() else (law.mean, law.std)
        figures = (f"{x:.4g}" for x in (*first, new.mean(), new.std(), np.median(new)))
        rows.append([label, *figures, *[units.get(name, "")] * has_units])
    header = ("name", "mean before", "std before", "mean after", "std after", "median after")
    yield Section("Before and after the observations", rows, (*header, *["unit"] * has_units))
