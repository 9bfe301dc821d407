"""The code and the data that a Python function's values rest on, found without calling it.

Each ingredient has the path by which the function reaches it, and a hash. What the code itself
changes as it runs, such as a counter, a log or a cache, is left out.
"""

from __future__ import annotations

import array
import collections
import contextlib
import dis
import enum
import functools
import hashlib
import inspect
import numbers
import os
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .inspection import code_objects, from_library

_MOST_OBJECTS, _MOST_PASSES, _LIBRARY_DEPTH, _DEEPEST = 5000, 8, 3, 20
MUTATORS = {"append", "appendleft", "extend", "add", "insert", "update", "setdefault", "clear"}
MUTATORS |= {"pop", "popleft", "popitem", "remove", "discard", "sort", "fill"}
_MEMBERS = ("LOAD_METHOD", "LOAD_ATTR")
_CONSTRUCTORS = ("__new__", "__init__", "__post_init__")
_WRAPPED = ("__wrapped__", "__func__", "pyfunc", "py_func", "fget", "func")
_CONTAINERS = (list, tuple, collections.deque)


class Ingredients(NamedTuple):
    """Hashes by path. Lone whole numbers and texts are as often counters and paths as parameters."""

    code: dict[str, str]
    data: dict[str, str]
    whole_numbers: dict[str, str]
    texts: dict[str, str]

    def differences(self, other: Ingredients) -> Ingredients:
        """Those that both have, with other hashes. One that is filled in on first use may be missing."""
        theirs = {path: value for part in other for path, value in part.items()}
        return Ingredients(
            *({k: theirs[k] for k, v in own.items() if theirs.get(k, v) != v} for own in self)
        )


def _hash(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def code_text(function: types.FunctionType) -> Iterator[str]:
    """What the function does, wherever it stands in its file."""
    for code in code_objects(function.__code__):
        steps = [(step.opname, step.arg) for step in dis.get_instructions(code)]
        yield repr((steps, code.co_names, code.co_varnames))
        for value in code.co_consts:
            if isinstance(value, frozenset):
                yield repr(sorted(map(repr, value)))
            else:
                yield "code" if isinstance(value, types.CodeType) else repr(value)


@functools.lru_cache(maxsize=1024)
def changed_by(code: types.CodeType) -> frozenset[str]:
    """The names that the code assigns to, or changes in place. A local one is marked with a dot."""
    steps, found = list(dis.get_instructions(code)), set()
    for k, step in enumerate(steps):
        name, at = step.opname, step.positions
        outer = name == "STORE_GLOBAL" or (
            name == "STORE_DEREF" and step.argval in code.co_freevars
        )
        if outer or (name == "STORE_ATTR" and code.co_name not in _CONSTRUCTORS):
            found.add(step.argval)
        elif at and (name == "STORE_SUBSCR" or (name in _MEMBERS and step.argval in MUTATORS)):
            # The thing that is changed is the last name in the source that starts where this step does.
            for load in reversed(steps[:k]):
                start = load.positions and (load.positions.lineno, load.positions.col_offset)
                if start == (at.lineno, at.col_offset) and load.opname.startswith("LOAD_"):
                    local = load.opname.startswith("LOAD_FAST")
                    found.add(f".{load.argval}" if local else str(load.argval))
                    break
    return frozenset(found)


def _plain(item: Any, depth: int = 0) -> object:
    """Data as something with a repeatable `repr`. Any other object becomes None."""
    if isinstance(item, np.ndarray | np.generic | array.array):
        item = np.asarray(item)
        if item.dtype.kind != "O":
            return str(item.dtype), item.shape, hashlib.blake2b(item.tobytes()).hexdigest()
        item = item.tolist()
    if type(item) is int:
        return hex(item)
    if isinstance(item, numbers.Number | str | bytes | range | enum.Enum):
        return repr(item)
    if depth > _DEEPEST:
        return None
    if type(item).__module__.startswith("pandas") and hasattr(item, "axes"):
        return _plain([item.to_numpy(), *(axis.to_numpy() for axis in item.axes)], depth + 1)
    if isinstance(item, dict | types.MappingProxyType):
        return [_plain(pair, depth + 1) for pair in list(item.items())]
    if isinstance(item, set | frozenset):
        return sorted(repr(_plain(part, depth + 1)) for part in item)
    return [_plain(part, depth + 1) for part in item] if isinstance(item, _CONTAINERS) else None


class _Walk:
    """One pass, which follows only the attributes that code met in earlier passes names."""

    def __init__(self, root: object, names: frozenset[str], changed: frozenset[str]) -> None:
        self._names, self._changed = names, changed
        self.names, self.changed = set(names), set(changed)
        self.found = Ingredients({}, {}, {}, {})
        self._home = str(getattr(root, "__module__", "")).partition(".")[0]
        queue: list[tuple[str, Any, int]] = [("", root, 0)]
        seen = set()
        for path, item, depth in queue:
            self._record(path or "the function", item)
            if id(item) not in seen and len(queue) < _MOST_OBJECTS and depth <= _LIBRARY_DEPTH:
                seen.add(id(item))
                foreign = not self._is_own(_module_of(item)) and _plain(item, _DEEPEST) is None
                deeper = depth + 1 if foreign and not isinstance(item, (dict, *_CONTAINERS)) else 0
                for name, part in self._parts(item):
                    if name not in changed and part is not None:
                        queue.append((f"{path}.{name}".lstrip("."), part, deeper))

    def _is_own(self, module: str) -> bool:
        """Whether it is the user's, and not a library that they have installed."""
        if from_library(module):
            return False
        file = getattr(sys.modules.get(module), "__file__", None) or ""
        return module.partition(".")[0] == self._home or "-packages" + os.sep not in file

    def _record(self, path: str, item: Any) -> None:
        if isinstance(item, types.FunctionType) and self._is_own(_module_of(item)):
            self.found.code[path] = _hash(*code_text(item))
        elif isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
            self.found.code[path] = _hash(item.__name__)
        elif type(item) is int:
            self.found.whole_numbers[path] = _hash(hex(item))
        elif isinstance(item, str | bytes | os.PathLike):
            self.found.texts[path] = _hash(str(item))
        elif (plain := _plain(item)) is not None:
            self.found.data[path] = _hash(plain)

    def _parts(self, item: Any) -> Iterable[tuple[str, Any]]:
        if isinstance(item, types.FunctionType) and self._is_own(_module_of(item)):
            return self._read_by(item)
        if isinstance(item, functools.partial):
            return [("func", item.func), *self._arguments(item.func, item.args, item.keywords)]
        if isinstance(item, types.MethodType):
            return [("__func__", item.__func__), ("__self__", item.__self__)]
        if isinstance(item, (dict, *_CONTAINERS)):
            pairs = list(item.items() if isinstance(item, dict) else enumerate(item))[
                :_MOST_OBJECTS
            ]
            leaves = (numbers.Number, str, bytes, np.ndarray, np.generic)
            keyed = ((k, part) for k, part in pairs if isinstance(k, str | int | float))
            return [(f"[{k!r}]", part) for k, part in keyed if not isinstance(part, leaves)]
        if isinstance(item, types.ModuleType):
            own = self._is_own(item.__name__)
            return [(name, vars(item).get(name)) for name in sorted(self._names) if own]
        if self._is_own(_module_of(item)) or isinstance(item, types.SimpleNamespace):
            return self._attributes(item)
        wrapped = [(name, _attribute(item, name)) for name in _WRAPPED]
        standard = _module_of(item).partition(".")[0] in sys.stdlib_module_names
        if standard or isinstance(item, type | types.FunctionType) or _plain(item, _DEEPEST):
            return wrapped
        # A spline, say, or a fitted model of another library.
        members = (pair for owner in type(item).__mro__ for pair in vars(owner).items())
        slots = (n for n, x in members if isinstance(x, types.MemberDescriptorType))
        held = [*getattr(item, "__dict__", {}).items(), *((n, _attribute(item, n)) for n in slots)]
        tables = type(item).__module__.startswith("pandas")
        fitted = (pair for pair in held if not (tables or isinstance(pair[1], dict | str | bool)))
        return [*wrapped, *(() if wrapped[3][1] or wrapped[2][1] else fitted)]

    def _attributes(self, item: Any) -> Iterator[tuple[str, Any]]:
        owners = (item if isinstance(item, type) else type(item)).__mro__
        hooks = ["__call__", "__getitem__", "__getattr__"]
        for name in sorted({*self._names, *hooks, *(_CONSTRUCTORS if item is owners[0] else ())}):
            # Every class that has it counts, since `super()` may lead there.
            inherited = [vars(owner)[name] for owner in owners if name in vars(owner)]
            first = _attribute(item, name)
            if not isinstance(first, types.MethodWrapperType | types.WrapperDescriptorType):
                yield name, first
            for level, part in enumerate(inherited[1:], 1):
                if not isinstance(part, types.BuiltinFunctionType | types.WrapperDescriptorType):
                    yield f"{name} (inherited {level})", part

    def _read_by(self, function: types.FunctionType) -> Iterator[tuple[str, Any]]:
        code = function.__code__
        for part in code_objects(code):
            texts = (c for c in part.co_consts if isinstance(c, str) and c.isidentifier())
            self.names.update(part.co_names, texts)
            self.changed.update(changed_by(part))
            for step in dis.get_instructions(part):
                if step.opname == "LOAD_GLOBAL":
                    yield step.argval, function.__globals__.get(step.argval)
                elif step.opname == "IMPORT_NAME":
                    yield step.argval, sys.modules.get(step.argval)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                yield name, cell.cell_contents
        names = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
        yield from self._arguments(function, (), {**defaults, **(function.__kwdefaults__ or {})})

    def _arguments(
        self, function: object, args: tuple[Any, ...], keywords: Mapping[str, Any]
    ) -> list[tuple[str, Any]]:
        names = getattr(getattr(function, "__code__", None), "co_varnames", ())
        given = [(names[k] if k < len(names) else str(k), arg) for k, arg in enumerate(args)]
        return [pair for pair in (*given, *keywords.items()) if f".{pair[0]}" not in self._changed]


def _module_of(item: object) -> str:
    if isinstance(item, types.ModuleType):
        return item.__name__
    if isinstance(item, types.FunctionType):
        # A decorator's wrapper takes on the name of another module, but not its globals.
        return str(item.__globals__.get("__name__"))
    return str((item if isinstance(item, type) else type(item)).__module__)


def _attribute(item: object, name: str) -> Any:
    """Without running any of the user's code."""
    found = inspect.getattr_static(item, name, None)
    if isinstance(found, types.MemberDescriptorType) and not isinstance(item, type):
        return getattr(item, name, None)
    return found


def ingredients(function: Callable[..., object]) -> Ingredients:
    names = changed = frozenset[str]()
    for _ in range(_MOST_PASSES):
        walk = _Walk(function, names, changed)
        if walk.names <= names and walk.changed <= changed:
            break
        names, changed = frozenset(walk.names), frozenset(walk.changed)
    return walk.found
