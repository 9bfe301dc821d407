"""The stored runs of one BlackBox in one analysis: whether they are this model's, and their use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...checks import Array
from ...errors import PfailError, ProblemError, RunsNeeded, describe_point, listed
from ...formulas.blackbox import Elsewhere, SelfDescribing, store_of
from ...formulas.functions import UserFunction
from ...formulas.ingredients import Ingredients
from ...problem.description import Description
from ...problem.fingerprint import ingredients_of, long_hash, user_functions
from ...problem.outline import Function
from ...spelt_units import same_unit
from ..stored_calls import ONE_TRY, ROUNDING, Effort, Probation, StoredCalls, tries_no_harder
from . import Names, RunStore
from .returned import Row

if TYPE_CHECKING:
    from ..black_box_calls import BlackBoxCalls

_KEEPING = (
    "They were left as they are. Use another path; or, if the edit cannot change any result, keep them "
    "with runs.keep_after_edit(), or with --same-model on the command line"
)


class ModelRuns:
    """`positions` are those of the outputs in a row of values, the ones in use first. `effort` is None
    where no stored failure is used."""

    def __init__(
        self,
        formula: Function,
        problem: Description,
        positions: Sequence[int],
        effort: Effort | None,
    ) -> None:
        assert formula.box is not None and formula.box.runs is not None
        self._store: RunStore = store_of(formula.box.runs)
        self._formula, self._effort, self._recheck = formula, effort, formula.box.recheck
        function, outline = formula.signature.function, problem.outline
        self._is_offline = isinstance(function, Elsewhere)
        named = {**outline.definitions, **(outline.modes if outline.has_modes else {})}
        homes = {
            f.output: n
            for n, f in named.items()
            if isinstance(f, Function) and f in formula.siblings
        }
        outputs = formula.box.outputs or [homes.get(0, "margin")]
        units = {name: problem.units[name] for name in formula.names if name in problem.units}
        units |= {outputs[k]: problem.units[n] for k, n in homes.items() if n in problem.units}
        self.cautions, self._written = list[str](), 0
        self._known_by = self._identity()
        self._require_same_model(units)
        names, self.notes = self._store.bind(
            Names(formula.names, outputs), bool(formula.box.outputs), units
        )
        stored = formula.box.outputs or names.outputs
        self._outputs = [stored[k] for k in positions]
        self._used = self._outputs[: len({f.output for f in formula.siblings})]
        header = self._store.header
        if not (self._is_offline or header.get("model")):
            self._store.amend(model=self._known_by)
        self.doubt: str | None = header.get("doubt")
        self._failures = Probation[Row](self._store.put, isinstance(function, SelfDescribing))

    def _identity(self) -> dict[str, Any]:
        function = self._formula.signature.function
        own = function.identity(anywhere=True) if isinstance(function, SelfDescribing) else ""
        found = user_functions(self._formula, "the model")
        return {"own": long_hash(own), "functions": ingredients_of(found.items())._asdict()}

    def _changes(self, before: dict[str, Any], now: dict[str, Any]) -> Ingredients:
        ours, theirs = (Ingredients(**own["functions"]) for own in (before, now))
        return ours.differences(theirs, self._store.header.get("state", ()))

    def _require_same_model(self, units: dict[str, str]) -> None:
        header, name = self._store.header, self._store.name
        for key, unit in header.get("units", {}).items():
            if not same_unit(units.get(key, unit), unit):
                raise ProblemError(
                    f"the runs {name} have {key!r} in {unit}, and the problem has it in {units[key]}. "
                    f"{_KEEPING}"
                )
        if self._is_offline or not (before := header.get("model")):
            return
        changes = self._changes(before, self._known_by)
        firm, loose = (
            [*changes.code, *changes.floats, *changes.data],
            [*changes.whole_numbers, *changes.texts],
        )
        if firm or before["own"] != self._known_by["own"]:
            what = listed(firm) or "a solver's command, template, file or output"
            raise ProblemError(
                f"the runs {name} belong to a different model: {what} has changed. {_KEEPING}"
            )
        if loose:
            self.cautions.append(
                f"A whole number or a text that the model reads ({listed(loose)}) has changed since the "
                f"runs {name} were started. They are used all the same. If that change affects the "
                "results, use another path; if not, call runs.keep_after_edit()."
            )

    def note_state(self) -> None:
        """Remember what the model changes as it runs, such as a scratch array, as being no edit."""
        # A call on another thread may be changing a container just now, and the disk may be full.
        with suppress(RuntimeError, PfailError):
            if self._written and (new := self._changes(self._known_by, self._identity()).paths):
                self._store.amend(state=sorted({*self._store.header.get("state", ()), *new}))

    def recheck(self, calls: BlackBoxCalls) -> None:
        """Repeat one run of a store that was written earlier, to notice a change that no code shows."""
        if self._is_offline or not (self._recheck and self._store.wants_recheck):
            return
        own = (row for row in self._store.rows()[::-1] if row.effort and self._values(row))
        if row := next((row for row in own if not np.isnan(self._values(row) or ()).any()), None):
            model = calls.function.model
            fixed = {name: row.inputs[name] for name in model.fixed}
            other = UserFunction(model.function, model.names, fixed, model.label, False)
            again = replace(calls, function=replace(calls.function, model=other))
            now, before = (
                again.repeated(np.array([row.inputs[n] for n in model.names])),
                self._values(row) or [],
            )
            # A run that is lost now says nothing.
            if not np.isnan(now).any() and not np.allclose(now, before, ROUNDING, 0.0):
                raise ProblemError(
                    f"the runs {self._store.name} belong to a different model: it gave {listed(before)} "
                    f"then and gives {listed(now)} now, at {describe_point(row.inputs)}. They were left "
                    "as they are. Use another path, or recheck=False if the model is noisy"
                )
        self._store.wants_recheck = False

    def take_over(self, model: UserFunction, stored: StoredCalls | None) -> None:
        """Copy in the calls of a checkpoint."""
        if stored and stored.is_resumed:
            calls = [(np.array(x), y) for x, y in stored.every_call()]
            known = self.find(model, np.array([x for x, _ in calls]))
            self.add(model, [call for k, call in enumerate(calls) if k not in known])

    def _points(
        self, model: UserFunction, points: Sequence[Array] | Array
    ) -> list[dict[str, float]]:
        every = ({**model.fixed, **dict(zip(model.names, x.tolist(), strict=True))} for x in points)
        return [{name: point[name] for name in self._formula.names} for point in every]

    def _values(self, row: Row | None) -> list[float] | None:
        """Of the outputs in use, unless the run must be made."""
        if row is None or not all(name in row.outputs for name in self._used):
            return None
        values = [row.outputs[name] for name in self._used]
        if self._is_offline or not any(map(math.isnan, values)):
            return values
        return (
            values if tries_no_harder(self._effort, row.effort or self._effort or ONE_TRY) else None
        )

    def find(self, model: UserFunction, points: Array) -> dict[int, list[float]]:
        rows = map(self._values, self._store.find(self._points(model, points)))
        return {k: values for k, values in enumerate(rows) if values is not None}

    def table(self) -> tuple[Array, Array]:
        """Every run that has the outputs in use, but for a failed one that would be tried harder."""
        found = []
        for row in self._store.rows():
            is_timed_out = (
                self._effort and row.effort and not tries_no_harder(self._effort, row.effort)
            )
            if row.outputs.keys() >= {*self._used} and (self._values(row) or not is_timed_out):
                found.append(
                    [*map(row.inputs.get, self._formula.names), *map(row.outputs.get, self._used)]
                )
        inputs = len(self._formula.names)
        values = np.array(found, dtype=float).reshape(-1, inputs + len(self._used))
        return values[:, :inputs], values[:, inputs:]

    def before_calls(self, model: UserFunction, points: Array) -> None:
        """A model that pfail cannot start has its runs asked for."""
        if self._is_offline and len(points):
            _, firsts = np.unique(points, axis=0, return_index=True)
            needed = self._points(model, points[np.sort(firsts)])
            self._store.ask(needed)
            columns = {name: np.array([x[name] for x in needed]) for name in self._formula.names}
            raise RunsNeeded(columns, self._used)

    def add(self, model: UserFunction, calls: Sequence[tuple[Array, Sequence[float]]]) -> None:
        points, effort = self._points(model, [x for x, _ in calls]), self._effort or ONE_TRY
        rows = [
            Row(point, dict(zip(self._outputs, map(float, values), strict=False)), effort)
            for point, (_, values) in zip(points, calls, strict=True)
        ]
        failed = [any(math.isnan(row.outputs[name]) for name in self._used) for row in rows]
        self._store.put(row for row, is_failed in zip(rows, failed, strict=True) if not is_failed)
        if self._effort is not None:
            self._failures.hold(
                [row for row, is_failed in zip(rows, failed, strict=True) if is_failed]
            )
        self._written += bool(rows)
        if rows and self._written in (1, 4):
            self.note_state()

    def finish(self) -> None:
        self._failures.finish()

    def note_disturbed(self) -> None:
        self._store.amend(
            doubt=f"The runs {self._store.name} hold calls that disturbed each other on threads. Use a "
            "new file, and processes in place of threads."
        )
