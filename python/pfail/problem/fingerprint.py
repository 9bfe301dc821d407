"""Tells whether two problems are the same, across processes and without calling their models.

Checkpoints hold the hash of `definition`, so what goes into it for their problems is fixed.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator

from ..distributions.fits.sharing import ParameterScore
from ..distributions.law import Law
from ..formulas.blackbox import SelfDescribing
from ..formulas.ingredients import Ingredients, ingredients
from ..formulas.vector import VectorFunction
from .correlation import CorrelationMatrix
from .description import Description
from .outline import Function


def long_hash(value: object) -> str:
    return hashlib.blake2b(repr(value).encode(), digest_size=20).hexdigest()


def user_functions(formula: Function, label: str = "") -> dict[str, Callable[..., object]]:
    """The user's own code behind a formula, by label."""
    function, label = formula.signature.function, label or formula.label
    if isinstance(function, SelfDescribing):
        return {f"{label}{part}": own for part, own in function.user_functions().items()}
    return {label: function.function if isinstance(function, VectorFunction) else function}


def all_functions(problem: Description) -> Iterator[tuple[str, Callable[..., object]]]:
    for formula in problem.outline.functions:
        yield from user_functions(formula).items()


def all_ingredients(problem: Description) -> Ingredients:
    return ingredients_of(all_functions(problem))


def ingredients_of(functions: Iterable[tuple[str, Callable[..., object]]]) -> Ingredients:
    found = Ingredients.empty()
    for label, function in functions:
        for every, own in zip(found, ingredients(function, installed=True), strict=True):
            every.update({f"{path} in {label}": value for path, value in own.items()})
    return found


def definition(
    problem: Description,
    inside: Callable[[Callable[..., object]], object] = lambda _: None,
    anywhere: bool = False,
) -> str:
    """A hash of what defines the problem. Of a Python function it takes in only what `inside` gives.

    With `anywhere`, it knows a solver's program by its contents, and not by its folder.
    """
    outline = problem.outline
    firm: list[object] = [
        [
            (name, Law(law).identity())
            for name, law in problem.variables.items()
            if not isinstance(law, ParameterScore)
        ],
        sorted(
            (name, value if isinstance(value, tuple) else float(value))
            for name, value in problem.constants.items()
        ),
        repr(problem.correlation)
        if isinstance(problem.correlation, CorrelationMatrix)
        else sorted((sorted(pair), rho) for pair, rho in problem.correlation.items()),
        list(map(tuple, outline.system.steps)),
    ]
    firm += [(pair, repr(copula)) for pair, copula in problem.copulas.items()]
    firm += [(s.kind, s.equals, s.std, sorted(s.at.items())) for s in problem.observations]
    observed = [("", formula) for formula in outline.observed]
    for name, formula in [*sorted(outline.definitions.items()), *outline.modes.items(), *observed]:
        if not isinstance(formula, Function):
            firm.append((name, list(map(tuple, formula.steps))))
            continue
        firm += [(name, formula.names, inside(own)) for own in user_functions(formula).values()]
        if isinstance(formula.signature.function, SelfDescribing):
            firm.append((name, formula.names, formula.signature.function.identity(anywhere)))
        if formula.box and formula.box.outputs:
            firm.append((formula.box.outputs, formula.output))
    return long_hash(firm)


def fingerprint(problem: Description, with_life: bool = False) -> str:
    """One hash of the problem, with the code and the floats of its functions. A checkpoint serves any
    life, so only a report asks for one `with_life`."""
    found = definition(problem, lambda function: ingredients(function, installed=True)[:2])
    return long_hash((found, tuple(problem.life))) if with_life and problem.life else found
