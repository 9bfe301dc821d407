"""Tells whether two problems are the same, across processes and without calling their models."""

import dis
import hashlib
import types
from collections.abc import Callable

import numpy as np

from ..distributions.law import Law
from ..formulas.inspection import code_objects, from_library, reachable
from .description import Description
from .outline import Function


def _constant(value: object) -> str:
    if isinstance(value, frozenset):
        return repr(sorted(map(repr, value)))
    return "code" if isinstance(value, types.CodeType) else repr(value)


def _function(function: Callable[..., object]) -> tuple[list[str], list[str]]:
    """Its code with the floats that it reads from outside, and apart from them the whole numbers,
    which are as often counters and switches as they are parameters."""
    firm, loose = [], []
    for item in reachable(function, state=False):
        if isinstance(item, types.FunctionType) and not from_library(item.__module__):
            for code in code_objects(item.__code__):
                steps = [(step.opname, step.arg) for step in dis.get_instructions(code)]
                firm.append(repr((steps, code.co_names, code.co_varnames)))
                firm += map(_constant, code.co_consts)
        elif isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
            firm.append(item.__name__)
        elif isinstance(item, float):
            firm.append(float(item).hex())
        elif isinstance(item, np.ndarray) and item.dtype.kind == "f":
            firm.append(hashlib.blake2b(item.tobytes()).hexdigest())
        elif isinstance(item, int | np.integer) and not isinstance(item, bool):
            loose.append(hex(item))
    return firm, loose


def fingerprint(problem: Description) -> tuple[str, str]:
    """A hash of what defines the problem, and one of the whole numbers that its functions read."""
    outline = problem.outline
    firm: list[object] = [
        [(name, Law(law).identity()) for name, law in problem.variables.items()],
        sorted((name, float(value)) for name, value in problem.constants.items()),
        sorted((sorted(pair), rho) for pair, rho in problem.correlation.items()),
        list(map(tuple, outline.system.steps)),
    ]
    loose: list[object] = []
    for name, formula in [*sorted(outline.definitions.items()), *outline.modes.items()]:
        if isinstance(formula, Function):
            parts = _function(formula.signature.function)
            firm.append((name, formula.names, parts[0]))
            if formula.box and formula.box.outputs:
                firm.append((formula.box.outputs, formula.output))
            loose.append(parts[1])
        else:
            firm.append((name, list(map(tuple, formula.steps))))
    first, second = (
        hashlib.blake2b(repr(x).encode(), digest_size=20).hexdigest() for x in (firm, loose)
    )
    return first, second
