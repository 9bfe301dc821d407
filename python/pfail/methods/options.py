"""Registers a method, and refuses the options that it does not have."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import ParamSpec

from ..errors import ProblemError, listed, unknown
from ..results.result import Result

P = ParamSpec("P")
METHODS: dict[str, Callable[..., Result]] = {}
OPTIONS: dict[str, dict[str, inspect.Parameter]] = {}


def method(function: Callable[P, Result]) -> Callable[P, Result]:
    """Register a function of a problem and keyword options as a method."""
    name = function.__name__
    parameters = inspect.signature(function).parameters.values()
    OPTIONS[name] = {p.name: p for p in parameters if p.kind is p.KEYWORD_ONLY}

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> Result:
        check_options(name, kwargs.keys() - {"problem"})
        return function(*args, **kwargs)

    METHODS[name] = checked
    return checked


def check_options(name: str, options: Iterable[str]) -> None:
    given = set(options)
    for option in sorted(given - OPTIONS[name].keys()):
        from . import registry

        owners = sorted(other for other, valid in registry.OPTIONS.items() if option in valid)
        if owners:
            raise ProblemError(f"{name} has no option {option!r}; it belongs to {listed(owners)}")
        raise unknown(f"option of {name}", option, OPTIONS[name])
    for option, parameter in OPTIONS[name].items():
        if parameter.default is parameter.empty and option not in given:
            raise ProblemError(f"{name} needs the option {option!r}")
