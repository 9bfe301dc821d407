"""Checks that a problem's numbers reach its solver: that they are filled in, and survive their format."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...checks import Array
from ...errors import ProblemError, shown
from ...formulas.signature import Signature
from ...formulas.text import Text
from ...problem.description import Description
from .runs import Runs
from .template import BRACES, Placeholder, placeholders_in

# Typical points on which the formats are tried, and the fewest that tell a scatter.
_TRIAL_POINTS, _FEWEST_POINTS = 64, 16
# Rounding errors as shares of a standard deviation, from which on there is a warning and an error.
# Where one variable governs, they can move beta by 0.035 and by 0.17.
_OF_SCATTER = (0.02, 0.1)
# The same as shares of the value, for a number that does not vary.
_OF_VALUE = (1e-3, 1e-2)
# Differences below this share of a value come from the arithmetic.
_NOISE = 1e-14
# Ten digits keep this share of a value. A variable with less scatter is as good as a constant.
_TEN_DIGITS = 1e-9
# The characters of a number that CalculiX and Abaqus read.
_WIDEST = 20


class Wiring:
    """Of one problem. `cautions` are the warnings so far, by their kind."""

    def __init__(self, problem: Description) -> None:
        self._problem = problem
        self.cautions: dict[str, str] = {}
        self._placeholders: dict[int, list[Placeholder]] = {}
        self._tried: set[object] = set()

    def check(
        self,
        runs: Runs,
        signature: Signature,
        fixed: Mapping[str, float],
        batch: Mapping[str, Array],
    ) -> None:
        """Before `runs` gets a batch of points."""
        if id(runs) not in self._placeholders:
            self._check_places(runs)
            every = (own for _, template in runs.templates for own in template.placeholders)
            self._placeholders[id(runs)] = list(dict.fromkeys(every))
        columns = (column.tolist() for column in batch.values())
        points = [
            {**fixed, **dict(zip(batch, row, strict=True))} for row in zip(*columns, strict=True)
        ] or [dict(fixed)]
        points = [signature.gathered(point) for point in points]
        for placeholder in self._placeholders[id(runs)]:
            values = [x for point in points for x in placeholder.values(point)]
            self._check_width(placeholder, values)
            own = {name: fixed[name] for name in placeholder.formula.names if name in fixed}
            if (key := (placeholder, *own.items())) in self._tried:
                continue
            typical = [{**point, **own} for point in self._typical]
            typical = [p for p in typical if all(name in p for name in placeholder.formula.names)]
            if len(typical) >= _FEWEST_POINTS:
                values = [x for point in typical for x in placeholder.values(point)]
            elif len(values) < _FEWEST_POINTS:
                self._check_for_zero(placeholder, values)
                continue
            self._check_rounding(placeholder, values)
            self._tried.add(key)

    def _check_places(self, runs: Runs) -> None:
        known = self._problem.outline.inputs
        for where, text, names in runs.unfilled:
            if any(name in known for name in names):
                raise ProblemError(
                    f"{where} holds {text}, but placeholders are filled in only within templates, so "
                    "it would have no effect. Move it into a template, which may be a script that "
                    "the command runs. If it is meant as plain text, choose other markers"
                )
        if runs.markers == BRACES:
            return
        taken = runs.inputs(())
        for name, template in runs.templates:
            for text, names in placeholders_in(template.source, BRACES).items():
                if any(own in known and own not in taken for own in names):
                    self.cautions["braces"] = (
                        f"The template {name!r} holds {text}, which is left as it stands, since the "
                        f"markers are {' and '.join(runs.markers)}."
                    )

    @cached_property
    def _typical(self) -> list[dict[str, float]]:
        """A Latin hypercube, without correlation. Arrays, and what needs a costly model, are left out."""
        problem, outline = self._problem, self._problem.outline
        inputs = outline.upstream(name for box in outline.black_boxes for name in box.names)
        points = [dict(problem.constants) for _ in range(_TRIAL_POINTS)]
        shuffler = np.random.default_rng(0)
        for name in (name for name in outline.order if name in inputs - outline.sizes.keys()):
            levels = (shuffler.permutation(_TRIAL_POINTS) + 0.5) / _TRIAL_POINTS
            if name in problem.variables and name not in outline.conditional:
                for point, value in zip(points, problem.laws[name].ppf(levels), strict=True):
                    point[name] = float(value)
            elif name not in problem.constants:
                for point, level in zip(points, levels, strict=True):
                    # A user's function may fail here, where the run itself need never come.
                    with suppress(Exception):
                        point[name] = self._derived(name, point, level)
        return points

    def _derived(self, name: str, point: Mapping[str, float], level: float) -> float:
        if name in self._problem.variables:
            return float(self._problem.bound(name, point).ppf(level))
        formula = self._problem.outline.definitions[name]
        if isinstance(formula, Text):
            value = formula.build(point)
            assert isinstance(value, float)
            return value
        if formula.box:
            raise LookupError(name)
        return float(formula.signature.by_name(**{own: point[own] for own in formula.names}))

    def _check_width(self, placeholder: Placeholder, values: Sequence[float]) -> None:
        text = max(((placeholder.written(x) or "").strip() for x in values), key=len)
        if len(text) > _WIDEST:
            self.cautions.setdefault(
                "width",
                f"{placeholder} is written {shown(text)}, which is {len(text)} characters wide. "
                f"CalculiX, among other programs, reads only the first {_WIDEST} characters of a "
                "number, and then takes another value in silence. Give a format with fewer digits, "
                "such as '.12e'.",
            )

    def _check_for_zero(self, placeholder: Placeholder, values: Sequence[float]) -> None:
        """All that can be told from a few values."""
        if all(x and float(placeholder.written(x) or 1) == 0 for x in values):
            self.cautions.setdefault(
                "rounding",
                f"{placeholder} is {values[0]:.6g}, which its format {placeholder.form!r} writes as "
                "zero. Give a format with more digits, or with an exponent.",
            )

    def _check_rounding(self, placeholder: Placeholder, given: Sequence[float]) -> None:
        # A value that comes often, as zero does in max(x, 0), says nothing of the others' scatter.
        values = np.unique([x for x in given if placeholder.written(x) is not None])
        if not len(values):
            return
        low, middle, high = np.quantile(values, [0.16, 0.5, 0.84], method="nearest").tolist()
        central = values[(values >= low) & (values <= high)].tolist()
        errors = [float(placeholder.written(x) or x) - x for x in central]
        error = math.hypot(*errors) / math.sqrt(len(errors))
        # A skewed variable is judged by its narrow side.
        scatter = min((gap for gap in (middle - low, high - middle) if gap), default=0.0)
        varies = scatter > _NOISE * abs(middle)
        scale, (doubtful, lost) = (scatter, _OF_SCATTER) if varies else (abs(middle), _OF_VALUE)
        if error <= doubtful * scale or self._is_zero_by_arithmetic(placeholder, max(-low, high)):
            return
        share = "its scatter" if varies else "its value"
        told = (
            f"{placeholder} is about {middle:.6g}{f', give or take {scatter:.2g},' * varies} and is "
            f"written {(placeholder.written(middle) or '').strip()}. The format {placeholder.form!r} "
            f"rounds it by about {error:.2g}, which is {error / scale:.1%} of {share}. Give a format "
            "with more digits, or with an exponent. If it is meant to be rounded, use floor() in "
            "the placeholder"
        )
        if error > lost * scale and error > _TEN_DIGITS * abs(middle):
            raise ProblemError(told)
        self.cautions.setdefault("rounding", f"{told}.")

    def _is_zero_by_arithmetic(self, placeholder: Placeholder, size: float) -> bool:
        """As F * cos(pi / 2) is, which comes out as F * 6e-17."""
        outline = self._problem.outline
        names = outline.upstream(placeholder.formula.names)
        formulas = (placeholder.formula, *(outline.definitions.get(name) for name in names))
        steps = (step for own in formulas if isinstance(own, Text) for step in own.steps)
        if not any(
            item in ("sin", "cos", "tan") or (item, arity) == ("-", 2) for item, arity in steps
        ):
            return False
        return size <= _NOISE * max(abs(self._typical[0].get(name, 0)) for name in (*names, ""))
