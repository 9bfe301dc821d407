"""The hashes by which checkpoints of 3caf5f5 and 540639f know a Python function.

Their header has one hash for the problem and its functions together, which can only be checked by
working it out in just the way that those releases did. Nothing here may change, faults included, and
nothing else should use it.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import itertools
import sys
import types
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from ..formulas.ingredients import Ingredients, ingredients, path_of, short_hash
from ..formulas.inspection import code_objects
from ..formulas.walk import Walk
from .description import Description
from .fingerprint import all_functions, definition, long_hash

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "pandas", "pfail"}
_MOST_OBJECTS = 2000


def _named_as_library(module: object) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def _code_text(function: types.FunctionType) -> Iterator[str]:
    for code in code_objects(function.__code__):
        steps = [(step.opname, step.arg) for step in dis.get_instructions(code)]
        yield repr((steps, code.co_names, code.co_varnames))
        for value in code.co_consts:
            if isinstance(value, frozenset):
                yield repr(sorted(map(repr, value)))
            else:
                yield "code" if isinstance(value, types.CodeType) else repr(value)


def _read_by(function: types.FunctionType, skipped: Collection[str]) -> list[Any]:
    code = function.__code__
    names = (name for part in code_objects(code) for name in part.co_names)
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            found[name] = cell.cell_contents
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return [value for name, value in found.items() if name not in skipped] + defaults


def _held_by(item: object, names: Collection[str]) -> list[Any]:
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, types.MethodType | types.BuiltinMethodType):
        return [item.__self__, getattr(item, "__func__", None)]
    if isinstance(item, dict | list):
        return []
    if isinstance(item, tuple):
        return list(itertools.islice(item, 100))
    owner = item if isinstance(item, type) else type(item)
    module = item.__name__ if isinstance(item, types.ModuleType) else owner.__module__
    if _named_as_library(module) and not isinstance(item, types.SimpleNamespace):
        return []
    return [inspect.getattr_static(item, name, None) for name in ("__call__", *names)]


def _assigned(code: types.CodeType) -> set[str]:
    stores = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    steps = (step for part in code_objects(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname in stores}


def _in_order(function: Callable[..., object]) -> Iterator[Any]:
    queue, seen = [function], {id(function)}
    names: dict[str, None] = {}
    skipped: set[str] = set()
    holders: list[Any] = []
    for item in queue:
        yield item
        if not isinstance(item, types.FunctionType):
            parts = _held_by(item, names)
            holders += [item] if parts and not isinstance(item, dict | list | tuple) else []
        elif _named_as_library(item.__module__):
            continue
        else:
            skipped.update(_assigned(item.__code__))
            mentioned = (name for code in code_objects(item.__code__) for name in code.co_names)
            new = dict.fromkeys(n for n in mentioned if n not in names and n not in skipped)
            names.update(new)
            parts = _read_by(item, skipped)
            parts += [part for holder in holders for part in _held_by(holder, new)]
        for part in parts:
            if len(queue) < _MOST_OBJECTS and (
                isinstance(part, int | float) or id(part) not in seen
            ):
                seen.add(id(part))
                queue.append(part)


def released_fingerprint(problem: Description) -> tuple[str, str]:
    """The hash of the problem, and that of the whole numbers that its functions read."""
    whole_numbers: list[list[str]] = []

    def inside(function: Callable[..., object]) -> list[str]:
        firm = list[str]()
        whole_numbers.append([])
        for item in _in_order(function):
            if isinstance(item, types.FunctionType) and not _named_as_library(item.__module__):
                firm += _code_text(item)
            elif isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
                firm.append(item.__name__)
            elif isinstance(item, float):
                firm.append(float(item).hex())
            elif isinstance(item, np.ndarray) and item.dtype.kind == "f":
                firm.append(hashlib.blake2b(item.tobytes()).hexdigest())
            elif isinstance(item, int | np.integer) and not isinstance(item, bool):
                whole_numbers[-1].append(hex(item))
        return firm

    return definition(problem, inside), long_hash(whole_numbers)


def released_changes(stored: list[dict[str, str]], problem: Description) -> Ingredients:
    """How the functions differ from the `ingredients` in a header of 540639f."""
    code, data, whole_numbers, texts = stored
    now = Ingredients.empty()
    for label, function in all_functions(problem):
        own, end = ingredients(function), f" in {label}"
        kinds = (now.data, own.floats), (now.data, own.data), (now.texts, own.texts)
        for every, part in (*kinds, (now.whole_numbers, own.whole_numbers)):
            every.update({path + end: value for path, value in part.items()})
        for found in Walk(function, installed=False, state=False).reached:
            item, path = found.item, path_of(found) + end
            if isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
                # What that release took for a library's function, it knew by name.
                now.code[path] = short_hash(item.__name__)
                if isinstance(item, types.FunctionType) and code.get(path) != now.code[path]:
                    now.code[path] = short_hash(*_code_text(item))
    return Ingredients(code, {}, data, whole_numbers, texts, {}).differences(now)
