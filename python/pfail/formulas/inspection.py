"""What can be learnt about a Python function without calling it."""

import contextlib
import dis
import functools
import inspect
import itertools
import random
import sys
import types
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

_RANDOM_NAMES = {"random", "rvs", "default_rng", "urandom", "secrets", "uuid4"}
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "pfail"}
_MOST_OBJECTS = 2000


def python_function_of(item: object) -> Callable[..., Any] | None:
    """The plain function inside Numba's, NumPy's or a cache's wrapper."""
    kind = type(item)
    if kind.__module__.startswith("numba."):
        return getattr(getattr(item, "_dispatcher", item), "py_func", None)
    if isinstance(item, np.vectorize):
        return item.pyfunc
    return getattr(item, "__wrapped__", None) if kind.__name__ == "_lru_cache_wrapper" else None


def code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_objects(constant)


def from_library(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def _read_by(function: types.FunctionType, skipped: Collection[str]) -> list[Any]:
    """The globals, defaults and captured values of a function."""
    code = function.__code__
    names = (name for part in code_objects(code) for name in part.co_names)
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return [value for name, value in found.items() if name not in skipped] + defaults


def _held_by(item: object, names: Collection[str], state: bool) -> list[Any]:
    """The parts of any other object. Of attributes, only those called `names`."""
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return [item.__self__, getattr(item, "__func__", None)]
    if isinstance(item, dict | list) and not state:
        return []
    if isinstance(item, dict | list | tuple):
        return list(itertools.islice(item.values() if isinstance(item, dict) else item, 100))
    owner = item if isinstance(item, type) else type(item)
    module = item.__name__ if isinstance(item, types.ModuleType) else owner.__module__
    if from_library(module) and not isinstance(item, types.SimpleNamespace):
        return []
    return [inspect.getattr_static(item, name, None) for name in ("__call__", *names)]


def _assigned(code: types.CodeType) -> set[str]:
    stores = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    steps = (step for part in code_objects(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname in stores}


def reachable(function: Callable[..., object], state: bool = True) -> Iterator[Any]:
    """The function and the user's objects that it can reach, in a repeatable order.

    Without `state`, what the code may change as it runs is left out: lists, dicts, and names that
    it assigns to.
    """
    queue, seen = [function], {id(function)}
    names: dict[str, None] = {}
    skipped: set[str] = set()
    holders: list[Any] = []
    for item in queue:
        yield item
        if not isinstance(item, types.FunctionType):
            parts = _held_by(item, names, state)
            holders += [item] if parts and not isinstance(item, dict | list | tuple) else []
        elif from_library(item.__module__):
            continue
        else:
            skipped.update(() if state else _assigned(item.__code__))
            mentioned = (name for code in code_objects(item.__code__) for name in code.co_names)
            new = dict.fromkeys(n for n in mentioned if n not in names and n not in skipped)
            names.update(new)
            parts = _read_by(item, skipped)
            parts += [part for holder in holders for part in _held_by(holder, new, state)]
        for part in parts:
            if len(queue) < _MOST_OBJECTS and (
                isinstance(part, int | float) or id(part) not in seen
            ):
                seen.add(id(part))
                queue.append(part)


def may_draw_randomly(function: Callable[..., object]) -> bool:
    """Whether the function can reach a random generator. A rare draw would escape any probe."""
    function = python_function_of(function) or function
    generators = (np.random.Generator, np.random.RandomState, random.Random)
    for item in reachable(function):
        if isinstance(item, generators) or item is random or item is np.random:
            return True
        if isinstance(getattr(item, "__self__", None) if callable(item) else None, generators):
            return True
        if isinstance(item, types.FunctionType) and not from_library(item.__module__):
            codes = code_objects(item.__code__)
            if any(_RANDOM_NAMES.intersection(code.co_names) for code in codes):
                return True
    return False


def inverts(function: Callable[..., object]) -> bool:
    """Whether the user's code has `~`, which negates NumPy's truth values but not Python's."""
    return any(
        dis.opmap["UNARY_INVERT"] in code.co_code[::2]
        for item in reachable(function)
        if isinstance(item, types.FunctionType) and not from_library(item.__module__)
        for code in code_objects(item.__code__)
    )
