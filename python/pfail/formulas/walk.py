"""The objects that a Python function can reach, each with the path that leads there.

It follows globals, captured values, defaults, containers, and those attributes that some code on the
way names. None of the user's code is run.
"""

from __future__ import annotations

import array
import collections
import contextlib
import dis
import enum
import functools
import inspect
import itertools
import numbers
import random
import sys
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .bytecode import CONSTRUCTORS, Change, read_by
from .inspection import code_objects, from_library, is_installed, python_function_of, scope_of

_MOST_OBJECTS, _MOST_PASSES, _LIBRARY_DEPTH = 5000, 8, 3
# Of the functions, classes and objects of installed packages, only the nearest are looked into.
_MOST_INSTALLED = 100
_RANDOM_NAMES = {"random", "rvs", "default_rng", "urandom", "secrets", "uuid4"}
_WRAPPED = ("__wrapped__", "__func__", "pyfunc", "py_func", "fget", "func")
_HOOKS = ("__call__", "__getitem__", "__getattr__")
_SLOTS = (types.MethodWrapperType, types.WrapperDescriptorType)
_LEAVES = (numbers.Number, str, bytes, np.ndarray, np.generic)
_CHANGEABLE = (dict, list, set, collections.deque, np.ndarray, array.array)
_MISSING = object()
SEQUENCES = (list, tuple, collections.deque)


class Reached(NamedTuple):
    path: str
    item: Any
    # Whether no list, dict or object of a library lies on the way.
    is_direct: bool


def is_table(item: object) -> bool:
    return str(type(item).__module__).partition(".")[0] == "pandas" and hasattr(item, "axes")


def _is_data(item: object) -> bool:
    kinds = (*_LEAVES, *_CHANGEABLE, tuple, frozenset, range, enum.Enum, types.MappingProxyType)
    return isinstance(item, kinds) or is_table(item)


def _has_own_scope(item: object) -> bool:
    return isinstance(item, types.FunctionType | types.ModuleType | type)


class Walk:
    """`reached` holds what was found, nearest first.

    Args:
        installed: whether the code of installed packages is read like the user's own. If not, the
            numbers that their objects hold are taken, such as the coefficients of a spline.
        state: whether to include what the code changes as it runs, such as a counter or a cache.
    """

    def __init__(self, root: object, *, installed: bool, state: bool) -> None:
        self._installed, self._state = installed, state
        self._home = str(getattr(root, "__module__", "")).partition(".")[0]
        self._origins: dict[int, str] = {}
        self._names, self._changes = set[str](), set[Change]()
        # Whether anything that was reached belongs to an installed package.
        self.met_installed = False
        # Code that is met late may name attributes of objects that were met early.
        for _ in range(_MOST_PASSES):
            known = len(self._names), len(self._changes)
            self._wanted, self._needs_names = sorted(self._names), False
            self.reached = self._from(root)
            if known[1] == len(self._changes) and (
                known[0] == len(self._names) or not self._needs_names
            ):
                break

    def _from(self, root: object) -> list[Reached]:
        queue, seen, inside_packages = [(Reached("", root, True), 0)], set(), 0
        for (path, item, is_direct), depth in queue:
            if id(item) in seen or len(queue) >= _MOST_OBJECTS or depth > _LIBRARY_DEPTH:
                continue
            seen.add(id(item))
            if self._installed and self._origin(item) == "installed":
                inside_packages += 1
                if inside_packages > _MOST_INSTALLED:
                    continue
                # An installed package's objects hold its clocks and counters, too.
                is_direct &= _has_own_scope(item)
            foreign = not _is_data(item) and not self.is_own(item)
            wraps = isinstance(item, functools.partial | types.MethodType | types.SimpleNamespace)
            is_direct &= (wraps or not foreign) and not isinstance(item, _CHANGEABLE)
            for name, place, part in self._parts(item):
                if part is not _MISSING and not self._is_state(name, place, part):
                    found = Reached(f"{path}.{name}".lstrip("."), part, is_direct)
                    queue.append((found, depth + 1 if foreign else 0))
        return [found for found, _ in queue]

    def _origin(self, item: object) -> str:
        """The package of the function itself counts as the user's, wherever it lies."""
        owner = item if _has_own_scope(item) else type(item)
        if id(owner) not in self._origins:
            scope, origin = scope_of(owner), "user"
            if from_library(scope):
                origin = "library"
            elif is_installed(scope) and str(scope.get("__name__")).partition(".")[0] != self._home:
                origin, self.met_installed = "installed", True
            self._origins[id(owner)] = origin
        return self._origins[id(owner)]

    def is_own(self, item: object) -> bool:
        """Whether its code is read."""
        return self._origin(item) in (("user", "installed") if self._installed else ("user",))

    def _is_state(self, name: str, place: str, item: object) -> bool:
        if self._state:
            return False
        # `section.update()` changes no more than the attributes that its code assigns to.
        ways = (False, True) if isinstance(item, _CHANGEABLE) or is_table(item) else (False,)
        places = ("outer", "attribute") if place == "module" else (place,)
        return any(Change(name, at, way) in self._changes for at in places for way in ways)

    def _parts(self, item: Any) -> Iterable[tuple[str, str, Any]]:
        """The name of each, its place as in `Change`, and the part."""
        if isinstance(item, types.FunctionType) and self.is_own(item):
            return self._read_by(item)
        if isinstance(item, functools.partial):
            return [("func", "", item.func), *_arguments(item.func, item.args, item.keywords)]
        if isinstance(item, types.MethodType):
            return [("__func__", "", item.__func__), ("__self__", "", item.__self__)]
        if isinstance(item, (dict, *SEQUENCES)):
            pairs = item.items() if isinstance(item, dict) else enumerate(item)
            items = [
                (f"[{key!r}]", "", part)
                for key, part in list(itertools.islice(pairs, _MOST_OBJECTS))
                if not isinstance(part, _LEAVES) and isinstance(key, str | int | float)
            ]
            # A named tuple may have methods.
            return [*items, *(self._attributes(item) if self.is_own(item) else ())]
        if isinstance(item, types.ModuleType):
            names = self._named() if self.is_own(item) else ()
            return [(name, "module", vars(item).get(name, _MISSING)) for name in names]
        if (inner := python_function_of(item)) is not None and not isinstance(item, np.vectorize):
            numba = type(item).__module__.startswith("numba")
            return [("py_func" if numba else "__wrapped__", "", inner)]
        if self.is_own(item) or isinstance(item, types.SimpleNamespace):
            return self._attributes(item)
        if _is_data(item):
            return ()
        wrapped = [(name, "", _attribute(item, name)) for name in _WRAPPED]
        standard = str(type(item).__module__).partition(".")[0] in sys.stdlib_module_names
        if standard or self._installed or inner or isinstance(item, type):
            return wrapped
        return [*wrapped, *_fitted(item)]

    def _named(self) -> list[str]:
        self._needs_names = True
        return self._wanted

    def _attributes(self, item: Any) -> Iterator[tuple[str, str, Any]]:
        owners = (item if isinstance(item, type) else type(item)).__mro__
        held = {name for owner in owners for name in vars(owner)}
        with contextlib.suppress(AttributeError):
            held.update(object.__getattribute__(item, "__dict__"))
        wanted = {*self._named(), *_HOOKS, *(CONSTRUCTORS if item is owners[0] else ())}
        for name in sorted(wanted & held):
            # Every class that has it counts, since `super()` may lead there.
            inherited = [vars(owner)[name] for owner in owners if name in vars(owner)]
            lazy = inherited and isinstance(inherited[0], functools.cached_property)
            first = inherited[0] if lazy else _attribute(item, name)
            if not isinstance(first, _SLOTS):
                yield name, "attribute", first
            for level, part in enumerate(inherited[1:], 1):
                if not isinstance(part, (types.BuiltinFunctionType, *_SLOTS)):
                    yield f"{name} (inherited {level})", "", part

    def _read_by(self, function: types.FunctionType) -> Iterator[tuple[str, str, Any]]:
        code = function.__code__
        reads = read_by(code)
        self._names |= reads.names
        self._changes |= set() if self._state else reads.changes
        for name, is_imported in reads.outer:
            scope = sys.modules if is_imported else function.__globals__
            yield name, "outer", scope.get(name, _MISSING)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):
                yield name, "outer", cell.cell_contents
        names = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
        yield from _arguments(function, (), {**defaults, **(function.__kwdefaults__ or {})})
        for name in self._named() if vars(function) else ():
            yield name, "attribute", vars(function).get(name, _MISSING)


def _arguments(
    function: object, args: tuple[Any, ...], keywords: Mapping[str, Any]
) -> list[tuple[str, str, Any]]:
    names = getattr(getattr(function, "__code__", None), "co_varnames", ())
    given = [(names[k] if k < len(names) else str(k), arg) for k, arg in enumerate(args)]
    return [(name, "local", value) for name, value in (*given, *keywords.items())]


def _fitted(item: object) -> list[tuple[str, str, Any]]:
    """What an object of a library holds: a spline, say, or a fitted model."""
    if str(type(item).__module__).startswith("pandas"):
        return []
    members = (pair for owner in type(item).__mro__ for pair in vars(owner).items())
    slots = (n for n, x in members if isinstance(x, types.MemberDescriptorType))
    held = [*getattr(item, "__dict__", {}).items(), *((n, _attribute(item, n)) for n in slots)]
    # What is None may be filled in on first use.
    passed_over = (dict, str, bool, types.NoneType)
    return [(name, "attribute", x) for name, x in held if not isinstance(x, passed_over)]


def _attribute(item: object, name: str) -> Any:
    found = inspect.getattr_static(item, name, _MISSING)
    if isinstance(found, types.MemberDescriptorType) and not isinstance(item, type):
        return getattr(item, name, _MISSING)
    return found


def _codes(walk: Walk) -> Iterator[types.CodeType]:
    for _, item, _ in walk.reached:
        if isinstance(item, types.FunctionType) and walk.is_own(item):
            yield from code_objects(item.__code__)


def may_draw_randomly(function: Callable[..., object]) -> bool:
    """Whether the function can reach a random generator. A rare draw would escape any probe."""
    walk = Walk(function, installed=True, state=True)
    generators = (np.random.Generator, np.random.RandomState, random.Random)
    for _, item, _ in walk.reached:
        if isinstance(item, generators) or item is random or item is np.random:
            return True
        if isinstance(getattr(item, "__self__", None) if callable(item) else None, generators):
            return True
    return any(_RANDOM_NAMES.intersection(code.co_names) for code in _codes(walk))


def inverts(function: Callable[..., object]) -> bool:
    """Whether the user's code has `~`, which negates NumPy's truth values but not Python's."""
    codes = _codes(Walk(function, installed=True, state=True))
    return any(dis.opmap["UNARY_INVERT"] in code.co_code[::2] for code in codes)
