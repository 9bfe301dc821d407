"""One quantity of a problem, as the margin of a problem of its own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..distributions.shaped import marginal
from ..errors import ProblemError, listed, place, shown
from ..formulas.text import Text
from ..frozen import FrozenDict
from ..problem.copulas import tied_pairs
from ..problem.description import Remarks
from ..problem.outline import SINGLE_MODE
from ..problem.problem import Problem, describe, restated


class Quantity:
    """`problem` has it as its margin, at the end of any life. `notes` say what that means."""

    def __init__(self, given: Problem, name: object) -> None:
        if not isinstance(name, str):
            raise ProblemError(f"name the response, as in 'stress'; got {shown(name)}")
        outline, definitions = describe(given).outline, dict(given.definitions)
        self.name, self.notes, self._text = name, list[str](), name
        self.unit = given.units.get(name)
        labels = {n: x for n, x in given.units.items() if n in outline.inputs}
        if name in outline.modes:
            formula = given.limit_state[name] if outline.has_modes else given.limit_state
            if name in outline.inputs and formula not in (name, definitions.get(name, name)):
                self.notes.append(
                    f"{name!r} is also a failure mode. This is the quantity, and not that mode's margin."
                )
                formula = name
            self._text = formula
            # A formula of its own keeps the margin in the unit that was stated for it.
            if not isinstance(formula, str) or (outline.conversion and formula != name):
                self._text = "margin"
                while self._text in outline.inputs:
                    self._text += "_"
                definitions[self._text] = formula
                labels.update({self._text: self.unit} if self.unit and outline.conversion else {})
        else:
            with place(f"the response {shown(name)}"):
                text = Text(name, [*outline.inputs, *outline.modes.keys() - {SINGLE_MODE}])
                if modes := [own for own in text.names if own not in outline.inputs]:
                    raise ProblemError(f"the mode {listed(modes)} can only stand alone")
                if text.size(outline.sizes):
                    raise ProblemError(
                        f"it is an array; ask for max({name}), mean({name}) or {name}[0]"
                    )
        self.problem = restated(
            given,
            definitions=FrozenDict(definitions),
            limit_state=f"({self._text}) + 0",
            system=None,
            target_beta=None,
            units=FrozenDict(labels),
            _remarks=Remarks(numbers_fit=True),
            **self._at_the_end(given),
        )
        if conversion := describe(self.problem).outline.conversion:
            self.unit = self.unit or str(conversion.of_modes[SINGLE_MODE]) or None

    def _at_the_end(self, given: Problem) -> Mapping[str, object]:
        description, life = describe(given), given.life
        if seen := [*description.processes.keys() & description.observed]:
            raise ProblemError(
                f"response cannot take in an observation of the process {listed(seen)}"
            )
        laws = {
            n: marginal(law) if n in description.processes else law
            for n, law in given.variables.items()
        }
        found: dict[str, object] = {"variables": FrozenDict(laws), "life": None}
        if life:
            self.notes.append(
                f"This is the value at the end of the life, at {life.label} = {life.at[-1]:g}, with one "
                "draw of each load. It is not the worst value during the life."
            )
        if life and life.time:
            dated = (
                replace(
                    own,
                    at=FrozenDict(
                        {life.time: given.constants[life.time], **own.date(given.constants)}
                    ),
                )
                for own in given.observations
            )
            found["constants"] = FrozenDict({**given.constants, life.time: life.at[-1]})
            found["observations"] = tuple(dated)
        return found

    def beyond(self, threshold: float, is_upper: bool) -> Problem:
        """It fails where the quantity is at or beyond the threshold."""
        sides = f"({threshold!r})", f"({self._text})"
        return restated(self.problem, limit_state=" - ".join(sides if is_upper else sides[::-1]))

    def groups(self) -> list[tuple[str, ...]]:
        """The variables, in groups that are independent of each other."""
        problem = describe(self.problem)
        outline, groups = problem.outline, [{name} for name in problem.variables]
        ties = [
            *tied_pairs(problem.copulas, problem.correlation),
            *(outline.upstream([name]) for name in outline.conditional),
            *(outline.upstream(formula.names) for formula in outline.observed),
        ]
        for tie in map(set, ties):
            joined = [own for own in groups if own & tie]
            groups = [own for own in groups if not own & tie] + [set[str]().union(*joined)] * bool(
                joined
            )
        order = {name: k for k, name in enumerate(problem.variables)}
        return sorted(
            (tuple(sorted(own, key=order.__getitem__)) for own in groups), key=lambda g: order[g[0]]
        )
