"""A problem's units: converted through all its formulas, or only looked over as labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ..errors import ProblemError, place
from ..formulas.dimensions import clashes, convert
from ..formulas.shapes import whole_name
from ..formulas.text import Text
from ..formulas.units import Unit, read_unit
from .observations import Observation

if TYPE_CHECKING:
    from .outline import Formula, Outline

# The parameters of a distribution that have its unit, by the power of it.
_POWERS = {
    **dict.fromkeys(("mean", "std", "fractile", "loc", "scale", "low", "high"), 1),
    "rate": -1,
}


class Conversion:
    """Making it changes the formulas of the outline. `units` are then those of all names and modes."""

    def __init__(self, outline: Outline, stated: Mapping[str, str], numbers_fit: bool) -> None:
        self._stated, self.units = stated, dict[str, Unit]()
        for name, text in stated.items():
            with place(f"the unit of {name!r}"):
                self.units[name] = read_unit(text)
                self.units[name].size  # noqa: B018
        for name in outline.order:
            for parameter, formula in outline.parameters.get(name, {}).items():
                with place(f"variable {name!r}: {parameter}"):
                    self.apply(
                        formula,
                        Unit().times(self.units.get(name, Unit()), _POWERS.get(parameter, 0)),
                    )
            if name in outline.definitions:
                with place(f"definition {name!r}"):
                    self.units[name] = self.apply(outline.definitions[name], self.units.get(name))
        self.of_modes = {}
        for name, margin in outline.modes.items():
            # The unit of a name that is also a quantity's is that quantity's.
            wanted = None if name in outline.inputs else self.units.get(name)
            with place(outline.label(name)):
                self.of_modes[name] = self.apply(margin, wanted, numbers_fit)

    def apply(
        self, formula: Formula, wanted: Unit | None = None, numbers_fit: bool = False
    ) -> Unit:
        if isinstance(formula, Text):
            return convert(formula, self.units, self._stated, wanted, numbers_fit)[0]
        for name in map(whole_name, formula.names):
            if name not in self._stated and self.units.get(name, Unit()).powers:
                raise ProblemError(
                    f"it reads {name!r}, so state the unit in which it is to get that"
                )
        return wanted or Unit()

    def apply_aliased(self, text: Text, keys: Mapping[str, str]) -> None:
        """For a formula in which other names stand for keys such as `R.mean`."""
        units = dict(self.units)
        for alias, key in keys.items():
            name, dot, parameter = key.partition(".")
            units[alias] = Unit().times(
                self.units.get(name, Unit()), _POWERS.get(parameter, 0) if dot else 1
            )
        convert(text, units, {**self._stated, **keys}, None)

    def observe(self, formula: Formula, seen: Observation) -> None:
        """A measured value is in the unit of the constant that holds it, or else in that of the quantity."""
        holders = [x for x in (seen.equals, seen.std) if isinstance(x, str) and x in self._stated]
        for name, other in [*seen.at.items(), *pairwise(holders)]:
            if isinstance(other, str) and not self.units.get(name, Unit()).size.is_same(
                self.units.get(other, Unit()).size
            ):
                raise ProblemError(f"{name!r} and {other!r} must be in the same unit here")
        if not isinstance(formula, Text):
            self.apply(formula)
            return
        is_held = len(holders) == 2
        wanted = (
            Unit() if seen.kind == "likelihood" else self.units[holders[0]] if is_held else None
        )
        unit, is_named = convert(formula, self.units, self._stated, wanted)
        is_clear = is_held or is_named or not unit.powers
        if seen.kind == "measurement" and not (
            is_clear and all(self.units[x].size.is_same(unit.size) for x in holders)
        ):
            raise ProblemError(
                "it is not clear what unit the measured value and its std are in. "
                "Measure a name that has that "
                "unit, or give both as constants that have it"
            )


class Labels(NamedTuple):
    """What a problem says of its units."""

    stated: Mapping[str, str]
    converts: bool = False
    numbers_fit: bool = False


def clashing(outline: Outline, labels: Mapping[str, str]) -> Iterator[str]:
    formulas: Sequence[tuple[str, Formula]] = [
        *((outline.label(name), own) for name, own in outline.modes.items()),
        *(
            (f"definition {name!r}", own)
            for name, own in outline.definitions.items()
            if name in outline.used
        ),
        *((f"observation {k}", own) for k, own in enumerate(outline.observed, 1)),
    ]
    seen = set()
    for where, formula in formulas if len(labels) > 1 else ():
        for a, b in clashes(formula, labels) if isinstance(formula, Text) else ():
            if (pair := (labels[a], labels[b])) not in seen:
                seen.add(pair)
                yield (
                    f"In {where}, {a!r} is in {labels[a]} and {b!r} in {labels[b]}, "
                    "but they are added or compared "
                    "as they stand. Units are only labels, unless the problem has convert_units."
                )
