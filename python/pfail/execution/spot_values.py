"""The values of a problem's ordinary Python functions at a few fixed points.

A checkpoint keeps them beside its work. They show a change that cannot be seen in the code or its
data, such as one in a file that a function reads.
"""

import math
from contextlib import suppress

import numpy as np

from ..checks import Array
from ..errors import PfailError
from ..formulas.shapes import Values
from ..formulas.text import Text
from ..formulas.untraced import UntracedFunction
from ..graph.arrays import each, fixed
from ..graph.nodes import Node, Value
from ..graph.program import Program
from ..problem.description import Description
from ..problem.outline import Function

_POINTS, _FARTHEST = 24, 4.5
# Another processor may round differently, by this share of a value or of the usual value.
_ROUNDING = 1e-9


def _scores(variables: int) -> Array:
    """From the bulk out into the tails. NumPy promises never to change this generator's numbers."""
    plain = np.random.RandomState(0).standard_normal((_POINTS, variables))
    return np.clip(plain * np.linspace(0.5, 3.0, _POINTS)[:, None], -_FARTHEST, _FARTHEST)


def _number(value: Value) -> float:
    """A tabulated quantile is a node even at a fixed level."""
    if isinstance(value, Node):
        return float(Program.keeping([value]).evaluate(np.zeros((1, 1))).item())
    return value


def dates_of(problem: Description) -> list[dict[str, float]]:
    """The constants that differ between the times of a life and between observations."""
    return [*(seen.date(problem.constants) for seen in problem.observations), *problem.dates]


def spot_values(problem: Description) -> list[list[float]]:
    """A row for each function. It is NaN where the function raises."""
    outline, dates = problem.outline, dates_of(problem)
    wanted = outline.upstream(name for formula in outline.functions for name in formula.names)
    names = [name for name in outline.order if name in wanted and name not in problem.constants]
    called = {
        formula: UntracedFunction(formula.signature, formula.names, {}, formula.label, False)
        for formula in outline.functions
    }
    rows: dict[Function, list[float]] = {formula: [] for formula in called}

    def call(formula: Function, values: dict[str, Value]) -> float:
        if len(rows[formula]) == k:
            rows[formula].append(math.nan)
            with suppress(PfailError), np.errstate(all="ignore"):
                point = [values[name] for name in formula.names]
                rows[formula][k] = called[formula].one(point)  # type: ignore[arg-type]
        return rows[formula][k]

    for k, scores in enumerate(_scores(len(names)).tolist()):
        # The last date comes first, and a long list is passed in strides.
        date = dates[-1 - k * max(len(dates) // _POINTS, 1) % len(dates)]
        values = Values({**problem.constants, **date})
        for name, score in zip(names, scores, strict=True):
            size, formula = outline.sizes.get(name), outline.definitions.get(name)
            at = fixed(score + np.sin((k + 1) * np.arange(size))) if size else score
            values[name] = fixed([math.nan] * size) if size else math.nan
            if isinstance(formula, Function):
                values[name] = call(formula, values)
            elif isinstance(formula, Text):
                values[name] = each(_number, formula.build(values))
            else:
                # A parameter that follows other variables may be out of its range here.
                with suppress(PfailError):
                    values[name] = each(_number, problem.quantile(name, values, at))
        for formula in called:
            call(formula, values)
    return list(rows.values())


def agree(first: list[list[float]], second: list[list[float]]) -> bool:
    if np.shape(first) != np.shape(second):
        return False
    for ours, theirs in zip(np.array(first), np.array(second), strict=True):
        finite = np.abs(ours[np.isfinite(ours)])
        usual = float(np.median(finite)) if len(finite) else 0.0
        if not np.allclose(ours, theirs, _ROUNDING, _ROUNDING * usual, equal_nan=True):
            return False
    return True
