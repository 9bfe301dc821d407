"""Matches a function's arguments to a problem's names, and calls it with them."""

import copy
import functools
import inspect
import types
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from inspect import Parameter
from typing import Any, Self

from .. import checks
from ..errors import ProblemError, unknown
from .inspection import code_objects, python_function_of
from .native import in_turn, starts_threads
from .shapes import element_names

_COLLECTING = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class NamesItsInputs(ABC):
    """A function that takes its arguments by position, and says itself which they are."""

    @abstractmethod
    def inputs(self, variables: Sequence[str]) -> Sequence[str]: ...

    @abstractmethod
    def __call__(self, *values: Any) -> Any: ...


def _own_parameters(function: Callable[..., object]) -> list[Parameter]:
    try:
        if type(function).__module__.startswith("numba.np.ufunc"):
            inner = _own_parameters(python_function_of(function) or function.__call__)  # type: ignore[operator]
            return [p.replace(kind=Parameter.POSITIONAL_ONLY) for p in inner]
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise ProblemError("the function's arguments have no names; wrap it in a lambda") from None


def _parameters(function: Callable[..., object], known: Collection[str]) -> list[Parameter]:
    """A decorator that passes on whatever it gets has those of the function inside it."""
    own = _own_parameters(function)
    if not isinstance(function, types.FunctionType) or any(p.kind not in _COLLECTING for p in own):
        return own
    cells = inspect.getclosurevars(function).nonlocals.values()
    inside = [
        cell for cell in cells if isinstance(cell, types.FunctionType) and cell is not function
    ]
    texts = (c for code in code_objects(function.__code__) for c in code.co_consts)
    if not own or len(inside) != 1 or any(isinstance(c, str) and c in known for c in texts):
        return own
    inner = _parameters(inside[0], known)
    if not inner or any(p.name not in known and p.default is p.empty for p in inner):
        return own
    if own[-1].kind is Parameter.VAR_POSITIONAL:
        return [p.replace(kind=Parameter.POSITIONAL_ONLY) for p in inner]
    # In the order in which `**kwargs` would get them, which a checkpoint's identity holds.
    order = {name: k for k, name in enumerate(known)}
    return sorted(inner, key=lambda p: order.get(p.name, 0))


class Signature:
    """`defaults` are the arguments that the problem does not give, and `bound` the problem's names
    for which a `functools.partial` has a value of its own."""

    def __init__(
        self,
        function: Callable[..., object],
        variables: Sequence[str],
        known: Collection[str],
        everything: Collection[str],
    ) -> None:
        self.function = function
        self.positional: list[str] = []
        self.keywords: dict[str, str] = {}
        self.defaults: list[str] = []
        self.bound: list[str] = []
        self._elements: dict[str, list[str]] = {}
        if isinstance(function, NamesItsInputs):
            self.positional = [checks.choice("name", n, known) for n in function.inputs(variables)]
        else:
            self._match(_parameters(function, known), known, everything)
        self.names = (*self.positional, *self.keywords.values())
        self._direct = not self.positional and all(k == v for k, v in self.keywords.items())
        wraps = isinstance(function, NamesItsInputs)
        inner = getattr(function, "function", function) if wraps else function
        self.starts_threads = starts_threads(inner)

    def _match(
        self, parameters: list[Parameter], known: Collection[str], everything: Collection[str]
    ) -> None:
        # Python normalises identifiers: a micro sign in the source arrives as a Greek mu.
        spelt = {unicodedata.normalize("NFKC", name): name for name in known}
        given = self.function.keywords if isinstance(self.function, functools.partial) else {}
        self.bound = [spelt[key] for key in given if key in spelt]
        for parameter in parameters:
            name = parameter.name if parameter.name in known else spelt.get(parameter.name)
            if parameter.kind is parameter.VAR_KEYWORD:
                taken = {*self.positional, *self.keywords.values(), *self.bound}
                self.keywords.update({key: key for key in everything if key not in taken})
            elif parameter.kind is parameter.VAR_POSITIONAL or parameter.name in given:
                continue
            elif name is None and parameter.default is not parameter.empty:
                self.defaults.append(parameter.name)
            elif name is None:
                error = unknown("name", parameter.name, known)
                if parameter is parameters[0] and all(
                    p.default is not p.empty for p in parameters[1:]
                ):
                    hint = f"if {parameter.name} holds all the variables, write pfail.from_vector(function)"
                    error = ProblemError(f"{error} ({hint})")
                raise error
            elif parameter.kind is parameter.POSITIONAL_ONLY:
                self.positional.append(name)
            else:
                self.keywords[parameter.name] = name
        unnamed = any(p.kind is p.VAR_POSITIONAL for p in parameters)
        if unnamed and not (self.positional or self.keywords):
            raise ProblemError("name the function's arguments after the variables, not *args")

    def take_arrays(self, sizes: Mapping[str, int]) -> None:
        """From now on `names` has each element of these arrays, and the function gets them gathered."""
        self._elements = {n: element_names(n, sizes[n]) for n in self.names if n in sizes}
        self.names = tuple(own for name in self.names for own in self._elements.get(name, [name]))
        self._direct = self._direct and not self._elements

    @property
    def takes_arrays(self) -> bool:
        return bool(self._elements)

    def gathered(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values of `names`, with each array as a whole beside them."""
        from .tracing.arrays import gathered

        wholes = {
            name: gathered([values[own] for own in every]) for name, every in self._elements.items()
        }
        return {**values, **wholes}

    @property
    def bare(self) -> Callable[..., Any]:
        """The function, taking the arguments of `quickest`."""
        if not self._elements:
            return self.function
        return lambda *values: self._call(**dict(zip(self.names, values, strict=True)))

    def of(self, function: Callable[..., object]) -> Self:
        """The same arguments, for another version of the function."""
        other = copy.copy(self)
        other.function = function
        return other

    @property
    def by_name(self) -> Callable[..., Any]:
        """The function, taking the problem's names as keywords."""
        return self.function if self._direct and not self.starts_threads else self._call

    def _call(self, /, **values: object) -> Any:
        values = self.gathered(values) if self._elements else values
        keywords = {key: values[name] for key, name in self.keywords.items()}
        with in_turn() if self.starts_threads else nullcontext():
            return self.function(*[values[name] for name in self.positional], **keywords)

    def quickest(self) -> tuple[list[str], dict[str, str]]:
        """The names to pass by position, which is quicker, and the others by their keywords."""
        if self._elements:
            return list(self.names), {}
        function = self.function
        if type(function).__module__.startswith("numba."):
            function = python_function_of(function) or function
        method = isinstance(function, types.MethodType)
        code = getattr(function, "__code__", None)
        positional, keywords = list(self.positional), dict(self.keywords)
        if code is not None and not isinstance(function, NamesItsInputs):
            for key in code.co_varnames[method + len(positional) : code.co_argcount]:
                if key not in keywords:
                    break
                positional.append(keywords.pop(key))
        return positional, keywords
