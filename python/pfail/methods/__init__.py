"""One file or folder for each method. This module registers them, and checks their options.

A method is a function of a problem and keyword options, decorated with `method`. Being in this folder
is all that it needs to work in studies, in problem files and on the command line.
"""

import functools
import importlib
import inspect
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, ParamSpec

from .. import checks
from ..cancellation import interruptibly
from ..engine.evidence import by_ratio
from ..engine.run import announced
from ..errors import ProblemError, listed, unknown
from ..execution.progress import as_a_case
from ..problem.miscompiled import calling_if_miscompiled
from ..problem.problem import Problem, describe
from ..results.result import Result

P = ParamSpec("P")
# The methods that can condition on observations. Any other refuses them.
_BY_RATIO, _BY_WEIGHTS = ("estimate", "importance"), "monte_carlo"


class Method(NamedTuple):
    run: Callable[..., Result]
    options: dict[str, inspect.Parameter]


_LOADED: dict[str, Method] = {}


def _calls_python(problem: object) -> bool:
    return any(function.box is None for function in describe(problem).outline.functions)


def method(function: Callable[P, Result]) -> Callable[P, Result]:
    """Register a function of a problem and keyword options as a method."""
    name = function.__name__
    parameters = inspect.signature(function).parameters.values()
    options = {p.name: p for p in parameters if p.kind is p.KEYWORD_ONLY}

    @calling_if_miscompiled
    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Result:
        check_options(name, kwargs.keys() - {"problem"})
        problem: Any = args[0] if args else kwargs.get("problem")
        if (
            isinstance(problem, Problem)
            and describe(problem).is_conditioned
            and name != _BY_WEIGHTS
        ):
            if name not in _BY_RATIO:
                able = listed([*_BY_RATIO, _BY_WEIGHTS])
                raise ProblemError(f"{name} cannot take observations into account; use {able}")
            return by_ratio(checked, problem, {k: x for k, x in kwargs.items() if k != "problem"})
        if kwargs.get("threads") in (None, 1) or not _calls_python(problem):
            return function(*args, **kwargs)
        # The core's threads will call a user's function, while the one that started them waits.
        with as_a_case():
            result = interruptibly(lambda: function(*args, **kwargs))
        return announced(result)

    _LOADED[name] = Method(checked, options)
    return checked


@functools.cache
def methods() -> dict[str, Method]:
    """Every method, by name. This loads them all."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return dict(sorted(_LOADED.items()))


def method_name(given: object) -> str:
    """The name of a method that is given by name or as the function itself."""
    named = (name for name, known in methods().items() if given is known.run)
    return checks.choice("method", next(named, given), methods())


def check_options(name: str, options: Iterable[str]) -> None:
    given, own = set(options), _LOADED[name].options
    for option in sorted(given - own.keys()):
        if owners := [other for other, known in methods().items() if option in known.options]:
            raise ProblemError(f"{name} has no option {option!r}; it belongs to {listed(owners)}")
        raise unknown(f"option of {name}", option, own)
    for option, parameter in own.items():
        if parameter.default is parameter.empty and option not in given:
            raise ProblemError(f"{name} needs the option {option!r}")
