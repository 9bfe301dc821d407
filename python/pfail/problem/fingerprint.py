"""Tells whether two problems are the same, across processes and without calling their models.

Released checkpoints hold these two hashes, so what goes into them for their problems is fixed.
`all_ingredients` looks further, for the checkpoints that have stored those too.
"""

import hashlib
import types
from collections.abc import Callable

import numpy as np

from ..distributions.law import Law
from ..formulas.blackbox import SelfDescribing
from ..formulas.ingredients import Ingredients, code_text, ingredients
from ..formulas.inspection import from_library, reachable
from ..formulas.vector import VectorFunction
from .correlation import CorrelationMatrix
from .description import Description
from .outline import Function


def _function(function: Callable[..., object]) -> tuple[list[str], list[str]]:
    """Its code with the floats that it reads from outside, and apart from them the whole numbers,
    which are as often counters and switches as they are parameters."""
    firm, loose = list[str](), list[str]()
    for item in reachable(function, state=False):
        if isinstance(item, types.FunctionType) and not from_library(item.__module__):
            firm += code_text(item)
        elif isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
            firm.append(item.__name__)
        elif isinstance(item, float):
            firm.append(float(item).hex())
        elif isinstance(item, np.ndarray) and item.dtype.kind == "f":
            firm.append(hashlib.blake2b(item.tobytes()).hexdigest())
        elif isinstance(item, int | np.integer) and not isinstance(item, bool):
            loose.append(hex(item))
    return firm, loose


def user_functions(formula: Function) -> dict[str, Callable[..., object]]:
    """The user's own code behind a formula, by label."""
    function = formula.signature.function
    if isinstance(function, SelfDescribing):
        return {f"{formula.label}{part}": own for part, own in function.user_functions().items()}
    return {formula.label: function.function if isinstance(function, VectorFunction) else function}


def all_ingredients(problem: Description) -> Ingredients:
    found = Ingredients({}, {}, {}, {})
    for formula in problem.outline.functions:
        for label, function in user_functions(formula).items():
            for every, own in zip(found, ingredients(function), strict=True):
                every.update({f"{path} in {label}": value for path, value in own.items()})
    return found


def fingerprint(problem: Description) -> tuple[str, str]:
    """A hash of what defines the problem, and one of the whole numbers that its functions read."""
    outline = problem.outline
    firm: list[object] = [
        [(name, Law(law).identity()) for name, law in problem.variables.items()],
        sorted((name, float(value)) for name, value in problem.constants.items()),
        repr(problem.correlation)
        if isinstance(problem.correlation, CorrelationMatrix)
        else sorted((sorted(pair), rho) for pair, rho in problem.correlation.items()),
        list(map(tuple, outline.system.steps)),
    ]
    firm += [(pair, repr(copula)) for pair, copula in problem.copulas.items()]
    firm += [(s.kind, s.equals, s.std, sorted(s.at.items())) for s in problem.observations]
    loose: list[object] = []
    observed = [("", formula) for formula in outline.observed]
    for name, formula in [*sorted(outline.definitions.items()), *outline.modes.items(), *observed]:
        if not isinstance(formula, Function):
            firm.append((name, list(map(tuple, formula.steps))))
            continue
        for function in user_functions(formula).values():
            parts = _function(function)
            firm.append((name, formula.names, parts[0]))
            loose.append(parts[1])
        if isinstance(formula.signature.function, SelfDescribing):
            firm.append((name, formula.names, formula.signature.function.identity()))
        if formula.box and formula.box.outputs:
            firm.append((formula.box.outputs, formula.output))
    first, second = (
        hashlib.blake2b(repr(x).encode(), digest_size=20).hexdigest() for x in (firm, loose)
    )
    return first, second
