"""Follows units through a formula: to put in the factors that convert them, or to find labels that clash."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from ..errors import ProblemError
from .parser import Step
from .shapes import WHOLE
from .text import COMPARISONS, FUNCTIONS, Text
from .units import Unit, read_unit

# Their arguments must be in one unit. The first kind has that unit too, and the second has none.
_JOINING, _JUDGING = ("+", "-", "min", "max", "hypot"), (*COMPARISONS, "atan2")
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}
_HINT = "give it as a constant that has a unit"


class _Term(NamedTuple):
    steps: list[Step]
    unit: Unit
    # Its value if it is made of numbers alone, and whether pi is among those.
    number: float | None = None
    has_pi: bool = False
    # Whether it is one name, or a part of one, whose unit was stated.
    is_named: bool = False

    @property
    def told(self) -> str:
        own = f"in {self.unit}" if self.unit.powers else "without a unit"
        if self.number is not None:
            return f"the number {self.number:g}"
        return f"{self.steps[0].item!r} {own}" if len(self.steps) == 1 else f"a term {own}"

    def to(self, unit: Unit) -> _Term:
        ours, theirs = self.unit.size, unit.size
        if ours.is_same(theirs) or self.number == 0:
            return self._replace(unit=unit)
        factor = float(f"{ours.factor / theirs.factor:.15g}")
        number = None if self.number is None else self.number * factor
        return _Term([*self.steps, Step(factor, 0), Step("*", 2)], unit, number, self.has_pi)


def _alike(item: str, terms: list[_Term], numbers_fit: bool) -> list[_Term]:
    """In the unit of the first whose unit was stated, or else of the first."""
    lead = max(terms, key=lambda term: (term.number is None, term.is_named))
    found = []
    for term in terms:
        is_number = term.number is not None
        if is_number and (
            numbers_fit or not term.number or (item in COMPARISONS and lead.is_named)
        ):
            found.append(term._replace(unit=lead.unit))
            continue
        # 45 + phi / 2 means degrees, 1 - loss a fraction, and 5 - loss may mean either.
        is_scaled = (
            not lead.unit.size.dimensions
            and lead.unit.size.factor != 1
            and len(lead.unit.powers) == 1
        )
        is_unclear = (
            is_number
            and is_scaled
            and not term.has_pi
            and (lead.unit.has_degrees or abs(term.number or 0) > 1)
        )
        temperatures = {str(own.unit) for own in (term, lead)}
        is_unclear |= "K" in temperatures and bool(temperatures & {"°C", "degC", "°F", "degF"})
        if term.unit.size.dimensions != lead.unit.size.dimensions or is_unclear:
            verb = (
                "are compared"
                if item in _JUDGING
                else "are added"
                if item in "+-"
                else f"meet in {item}"
            )
            why = (
                _HINT if is_number else "their units do not match, or a name in one lacks its unit"
            )
            raise ProblemError(f"{lead.told} and {term.told} {verb}; {why}")
        found.append(term.to(lead.unit))
    return found


def _pure(item: str, term: _Term) -> _Term:
    if term.unit.size.dimensions:
        raise ProblemError(
            f"{item} needs a pure number, and gets {term.told}. In an empirical formula, divide that by a "
            "constant of 1 in the unit that the formula is written for"
        )
    return term.to(Unit())


def _applied(step: Step, terms: list[_Term], numbers_fit: bool) -> _Term:
    item, first = str(step.item), terms[0]
    keeps = item.startswith("[") or (len(terms) == 1 and item in (*WHOLE, "abs", "+", "-"))
    if all(term.number is not None for term in terms):
        number = FUNCTIONS[item](*(term.number for term in terms))
        assert isinstance(number, float)
        steps = [*(own for term in terms for own in term.steps), step]
        return _Term(steps, Unit(), number, any(term.has_pi for term in terms))
    if keeps or item == "sign":
        unit = first.unit if keeps else Unit()
    elif item in (*_JOINING, *_JUDGING):
        terms = _alike(item, terms, numbers_fit)
        unit = terms[0].unit if item in _JOINING else Unit()
    elif item == "where":
        terms = [first, *_alike(item, terms[1:], numbers_fit)]
        unit = terms[1].unit
    elif item in ("*", "/"):
        unit = first.unit.times(terms[1].unit, 1 if item == "*" else -1)
        numbers = (term.number for term in terms if term.number)
        if unit.has_degrees and any(
            math.isclose(x, 180) or math.isclose(x, math.pi / 180) for x in numbers
        ):
            raise ProblemError("degrees are turned into radians for you, so leave out pi / 180")
    elif item in _ROOTS or (item in ("^", "**") and terms[1].number is not None):
        unit = Unit().times(first.unit, _ROOTS.get(item) or terms[1].number or 0.0)
    else:
        name = "a power whose exponent is not a plain number" if item in ("^", "**") else item
        terms, unit = [_pure(name, term) for term in terms], Unit()
    # The first list is extended in place, or a long sum would take time as its square.
    steps = terms[0].steps
    steps += [*(own for term in terms[1:] for own in term.steps), step]
    return _Term(steps, unit, is_named=keeps and first.is_named)


def convert(
    text: Text,
    units: Mapping[str, Unit],
    stated: Mapping[str, str],
    wanted: Unit | None,
    numbers_fit: bool = False,
) -> tuple[Unit, bool]:
    """Put the factors into its steps. Returns its unit, and whether that is the stated one of a name.

    `units` are those of the names that it reads. If `numbers_fit`, a number takes the unit beside it.
    """
    stack: list[_Term] = []
    for step in text.steps:
        if step.arity:
            stack[-step.arity :] = [_applied(step, stack[-step.arity :], numbers_fit)]
        elif isinstance(step.item, str):
            stack.append(_Term([step], units.get(step.item, Unit()), is_named=step.item in stated))
        else:
            stack.append(_Term([step], Unit(), step.item, step.item == math.pi))
    (term,) = stack
    if (
        wanted is not None
        and term.number is None
        and term.unit.size.dimensions != wanted.size.dimensions
    ):
        raise ProblemError(
            f"it is to be in {wanted or 'no unit'}, but its formula gives {term.told}"
        )
    if wanted is not None and term.number is not None:
        term = term._replace(unit=wanted)
    elif wanted is not None or not (
        term.unit.size.dimensions or term.is_named or term.unit.has_degrees
    ):
        term = term.to(wanted or Unit())
    text.steps = term.steps
    return term.unit, term.is_named


def clashes(text: Text, labels: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Pairs of names that are added or compared as they stand, though their units surely differ."""

    def size(name: str) -> object:
        with suppress(ProblemError):
            return read_unit(labels.get(name, "")).usual_size
        return None

    # For each value, the name whose unit it plainly has.
    stack: list[str | None] = []
    for item, arity in text.steps:
        if not arity:
            stack.append(item if isinstance(item, str) and size(item) else None)
            continue
        names = [name for name in stack[-arity:] if name]
        keeps = item in _JOINING or str(item).startswith("[") or item in (*WHOLE, "abs")
        for other in names[1:] if keeps or item in _JUDGING else ():
            if not size(names[0]).is_same(size(other)):  # type: ignore[attr-defined]
                yield names[0], other
        stack[-arity:] = [names[0] if names and keeps else None]
