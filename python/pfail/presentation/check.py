"""The calculation at the medians, line by line, for a checker to follow by hand."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ..distributions.fits.sharing import ParameterScore
from ..engine.run import Run
from ..errors import listed
from ..formulas.text import Text, formula_text
from ..frozen import FrozenDict
from ..graph.arrays import Vector, elements
from ..graph.nodes import column
from ..graph.program import Program
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.model import level_at
from ..problem.problem import Problem, describe
from .answers import Answer
from .display import Section

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_SHOWN_ELEMENTS, _LONGEST = 4, 300


@dataclass(frozen=True, repr=False)
class Check(Answer):
    """Every name at the medians of the variables.

    `values` has the variables, constants, definitions and margins by name, and `units` their units. `unused`
    are the variables that reach no margin or observation. With a life, it is all at the end of that.
    """

    values: Mapping[str, Any]
    units: Mapping[str, str]
    unused: tuple[str, ...]
    warnings: tuple[str, ...]
    _tables: tuple[Section, ...]

    def sections(self) -> list[Section]:
        return [*self._tables, *self._sentences((), self.warnings)]

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "tables"}


def _number(value: Any) -> str:
    if np.ndim(value):
        more = f", ... ({len(value):,} values)" * (len(value) > _SHOWN_ELEMENTS)
        return f"[{', '.join(map(_number, value[:_SHOWN_ELEMENTS]))}{more}]"
    return "-" if math.isnan(value) else f"{value:.6g}"


def _at_medians(run: Run, updated: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The names, and the margins. Scores of 0 come as an input, so that one call serves all outputs."""
    model, problem, outline = run.model, run.problem, run.problem.outline
    levels = {
        n: level_at(Vector([column(0)] * size) if size else column(0))
        for n, size in problem.sizes.items()
    }
    idle = (
        n
        for n, own in outline.definitions.items()
        if not isinstance(own, Text) and n not in outline.used
    )
    wanted = outline.inputs.keys() - outline.downstream(idle)
    fixed: dict[str, Any] = {
        n: Vector(x.tolist()) if np.ndim(x) else float(x) for n, x in updated.items()
    }
    values = model.values(levels, {**problem.dates[-1], **fixed}, wanted)
    graphs = {
        name: values[name] for name in outline.in_order(wanted) if name not in problem.constants
    }
    both = [*graphs.values(), *model.margins(values).values()]
    program = Program.keeping(elements(both))
    rows = iter(program.evaluate(np.zeros((1, 1)))[:, 0].tolist())
    found = [
        np.array([*islice(rows, len(x))]) if isinstance(x, Vector) else next(rows) for x in both
    ]
    constants = {
        name: np.array(x) if isinstance(x, tuple) else x for name, x in problem.constants.items()
    }
    names = {**constants, **dict(zip(graphs, found, strict=False))}
    names.update({n: x for n, x in problem.dates[-1].items() if n in constants})
    return names, dict(zip(outline.modes, found[len(graphs) :], strict=True))


@calling_if_miscompiled
def check(
    problem: Problem, calls_models: bool = True, updated: Mapping[str, Any] = FrozenDict()
) -> Check:
    """`updated` has the medians that the observations give to the variables that they bear on."""
    description = describe(problem)
    outline, stand_in = description.outline, None if calls_models else lambda *_: math.nan
    with Run(problem, 0, 1, "fail", False, stand_in=stand_in) as run:
        values, margins = _at_medians(run, updated)
    conversion, stated = outline.conversion, problem.units
    units = {name: str(own) for name, own in conversion.units.items()} if conversion else {}
    units = {name: text for name, text in {**units, **stated}.items() if text}
    of_modes = {
        name: stated.get(name, str(conversion.of_modes[name]) if conversion else "")
        for name in margins
    }

    # A unit that was worked out is spelt as the user spelt it elsewhere.
    spellings = (
        {str(conversion.units[name]): text for name, text in stated.items()} if conversion else {}
    )
    units, of_modes = (
        {
            name: stated.get(name) or spellings.get(text, text) * bool(text)
            for name, text in own.items()
        }
        for own in (units, of_modes)
    )

    def filled(found: re.Match[str]) -> str:
        if (value := values.get(found[0])) is None or np.ndim(value):
            return found[0]
        unit = units.get(found[0], "") if conversion else ""
        return (
            f"({_number(value)} {unit})"
            if unit
            else f"({_number(value)})"
            if value < 0
            else _number(value)
        )

    def line(name: str, given: object, value: Any, unit: str) -> tuple[str, ...]:
        numbers = (
            _NAME.sub(filled, given) if isinstance(given, str) and len(given) <= _LONGEST else ""
        )
        return name, formula_text(given)[:_LONGEST], numbers, _number(value), unit

    modes = (
        problem.limit_state if outline.has_modes else dict.fromkeys(margins, problem.limit_state)
    )
    inputs = [
        (
            name,
            "median" if name in problem.variables else "constant",
            _number(values[name]),
            units.get(name, ""),
        )
        for name in (*problem.variables, *problem.constants)
        if name in values
    ]
    lines = [
        line(n, problem.definitions[n], values[n], units.get(n, ""))
        for n in outline.in_order(problem.definitions)
        if n in values
    ]
    lines += [line(name, modes[name], margins[name], of_modes[name]) for name in margins]
    when = f", at {problem.life.label} = {problem.life.at[-1]:g}" if problem.life else ""
    if problem.observations:
        when += ", after the observations" if updated else ", before any observation"
    tables = (
        Section("The inputs", inputs, ("name", "kind", "value", "unit")),
        Section(
            f"The calculation at the medians{when}",
            lines,
            ("name", "formula", "with numbers", "value", "unit"),
        ),
    )
    own = (name for name, law in problem.variables.items() if not isinstance(law, ParameterScore))
    unused = tuple(name for name in own if name not in outline.used)
    is_known = calls_models or not outline.black_boxes
    doubts = (
        *_doubts(problem, unused, margins if is_known else {}),
        *description.cautions,
        *run.model.cautions.values(),
    )
    return Check(
        FrozenDict({**margins, **values}),
        FrozenDict({k: x for k, x in {**of_modes, **units}.items() if x}),
        unused,
        doubts,
        tables,
    )


def _doubts(
    problem: Problem, unused: tuple[str, ...], margins: Mapping[str, float]
) -> Iterator[str]:
    if unused:
        yield (
            f"No margin or observation depends on {listed(unused)}. If that is a load or a strength, "
            "it was left out."
        )
    for name, margin in margins.items():
        if not margin > 0:
            state = "not a number" if math.isnan(margin) else "at or below zero, which is failure"
            yield f"At the medians, the margin of {describe(problem).outline.label(name)} is already {state}."
