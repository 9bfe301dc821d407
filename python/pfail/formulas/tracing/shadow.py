"""A copy of the user's functions and objects in which `math` and the like take stand-ins.

The originals are never changed, so other code and other threads see nothing of a trace.
"""

from __future__ import annotations

import abc
import builtins
import collections
import contextlib
import enum
import functools
import inspect
import logging
import math
import queue
import threading
import types
from collections.abc import Callable
from copy import copy as shallow_copy
from typing import Any

import numpy as np

from ..caught import catches, watching
from ..inspection import from_library, python_function_of
from ..vector import VectorFunction
from .blocks import JOIN, has_side_effects, with_blocks_joined
from .paths import NotJoinable, Paths
from .refusal import UNSETTLED
from .scipy_shims import scipy_shim
from .shims import SHIMS

# Beyond this many objects, those that lie within others are used as they are.
_MOST_OBJECTS = 20_000
# An array of numbers cannot hold a stand-in, so a large one is not worth copying.
_LARGEST_ARRAY = 100_000
# The standard library's holders that keep all that they hold in attributes.
_HOLDERS = (
    types.SimpleNamespace,
    collections.UserDict,
    collections.UserList,
    collections.ChainMap,
    queue.Queue,
)
_CONTAINERS = (dict, list, set, collections.deque, bytearray, np.ndarray)
_DESCRIPTORS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_UNWATCHED = contextlib.nullcontext()
_BUILTINS = {name: SHIMS.get(id(value), value) for name, value in vars(builtins).items()}


class _Globals(dict[str, Any]):
    """A module's names, each copied when it is first read."""

    def __init__(self, shadow: Shadow, real: dict[str, Any]) -> None:
        super().__init__({key: real.get(key) for key in ("__name__", "__package__", "__spec__")})
        self["__builtins__"] = shadow.builtins
        self._shadow, self._real = shadow, real

    def __missing__(self, name: str) -> Any:
        self[name] = self._shadow.of(self._real[name])
        return self[name]


class _Module:
    def __init__(self, shadow: Shadow, real: types.ModuleType) -> None:
        self.__shadow, self.__real = shadow, real

    def __getattr__(self, name: str) -> Any:
        return self.__shadow.of(getattr(self.__real, name))


class Shadow:
    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        # The original is held too, so that its identity is not given to another object.
        self._copies: dict[int, tuple[object, Any]] = {}
        self._depth = 0
        self._globals: dict[int, _Globals] = {}
        self.builtins = {**_BUILTINS, "__import__": self._import, JOIN: self._join}

    def _import(self, *args: Any, **options: Any) -> Any:
        return self.of(builtins.__import__(*args, **options))

    def _join(self, work: Callable[[], Any]) -> Any:
        """Run code without side effects, and join its paths where it ends if that can be done."""
        try:
            return self._paths.explore(work)
        except NotJoinable as error:
            UNSETTLED.get().remove(error)
            return work()

    def _keep(self, item: object, copy: Any) -> Any:
        self._copies[id(item)] = item, copy
        return copy

    def of(self, item: Any) -> Any:
        if id(item) in SHIMS:
            return SHIMS[id(item)]
        if id(item) in self._copies:
            return self._copies[id(item)][1]
        if isinstance(item, int | float | str) or (
            self._depth and len(self._copies) > _MOST_OBJECTS
        ):
            return item
        self._depth += 1
        try:
            return self._copy(item)
        finally:
            self._depth -= 1

    def _copy(self, item: Any) -> Any:
        if isinstance(item, types.ModuleType):
            wanted = item in (math, np, builtins) or not from_library(item.__name__)
            wanted |= item.__name__ in ("scipy", "scipy.stats", "scipy.interpolate")
            return self._keep(item, _Module(self, item) if wanted else item)
        if (shim := scipy_shim(item)) is not None:
            return self._keep(item, shim)
        if isinstance(item, types.FunctionType):
            return self._function(item)
        if (inner := python_function_of(item)) is not None:
            return self.of(inner)
        return self._class(item) if isinstance(item, type) else self._object(item)

    def _function(self, real: types.FunctionType) -> Any:
        if from_library(real.__globals__):
            return real
        paths, scope, code = self._paths, real.__globals__, real.__code__
        if id(scope) not in self._globals:
            self._globals[id(scope)] = _Globals(self, scope)
        given = dict(zip(code.co_freevars, real.__closure__ or (), strict=True))
        code = with_blocks_joined(code) if paths.joins_early else code
        cells = [given[name] for name in code.co_freevars]
        new = [cell for cell in cells if id(cell) not in self._copies]
        for cell in new:
            self._keep(cell, types.CellType())
        closure = tuple(self._copies[id(cell)][1] for cell in cells)
        copy = types.FunctionType(code, self._globals[id(scope)], real.__name__, None, closure)
        entry = self._keep(real, self._entry(copy, has_side_effects(real.__code__)))
        for cell in new:
            with contextlib.suppress(ValueError):
                self._copies[id(cell)][1].cell_contents = self.of(cell.cell_contents)
        copy.__defaults__, copy.__kwdefaults__ = (
            self.of(real.__defaults__),
            self.of(real.__kwdefaults__),
        )
        vars(entry).update({name: self.of(value) for name, value in vars(real).items()})
        return entry

    def _entry(self, copy: types.FunctionType, side_effects: bool) -> Callable[..., Any]:
        paths, handles = self._paths, catches(copy.__code__)

        def enter(*args: Any, **options: Any) -> Any:
            if side_effects and paths.is_nested:
                raise NotJoinable("it has side effects")
            before, paths.catches = paths.catches, paths.catches or handles
            try:
                with watching(paths.note_caught) if handles and not before else _UNWATCHED:
                    if side_effects or not paths.joins_early:
                        return copy(*args, **options)
                    return self._join(lambda: copy(*args, **options))
            finally:
                paths.catches = before

        return enter

    def _class(self, real: type) -> type:
        if from_library(real.__module__) or type(real) not in (type, abc.ABCMeta):
            return real
        # A subclass of a library's class, such as an exception, may be checked for by that library.
        if any(
            from_library(b.__module__) and b not in (object, tuple, abc.ABC) for b in real.__mro__
        ):
            return real
        bases = tuple(map(self._class_once, real.__bases__))
        copy: type = self._keep(
            real, type(real)(real.__name__, bases, {"__module__": real.__module__})
        )
        for name, member in vars(real).items():
            if not isinstance(member, _DESCRIPTORS) and name not in ("__slots__", "_abc_impl"):
                setattr(copy, name, member if name == "__init_subclass__" else self.of(member))
        return copy

    def _class_once(self, real: type) -> type:
        return self._copies[id(real)][1] if id(real) in self._copies else self._class(real)

    def _object(self, item: Any) -> Any:
        kind = type(item)
        if kind is tuple:
            return self._keep(item, tuple(map(self.of, item)))
        if kind is list:
            self._keep(item, copy := list[Any]()).extend(map(self.of, item))
            return copy
        if kind is dict:
            self._keep(item, {}).update({key: self.of(value) for key, value in item.items()})
            return self._copies[id(item)][1]
        if kind is types.MethodType:
            return types.MethodType(self.of(item.__func__), self.of(item.__self__))
        if kind is types.BuiltinMethodType and isinstance(item.__self__, _CONTAINERS):
            return getattr(self.of(item.__self__), item.__name__)
        if kind in (staticmethod, classmethod):
            return kind(self.of(item.__func__))
        if kind in (property, functools.cached_property):
            parts = (item.fget, item.fset) if kind is property else (item.func,)
            return property(*map(self.of, parts)) if kind is property else _Lazy(self.of(parts[0]))
        if kind is functools.partial:
            return kind(self.of(item.func), *self.of(item.args), **self.of(item.keywords))
        if kind is VectorFunction:
            return VectorFunction(self.of(item.function))
        own = self._class_once(kind)
        if own is kind:
            return self._holder(item)
        if isinstance(item, tuple):
            return self._keep(item, tuple.__new__(own, map(self.of, item)))
        blank = self._keep(item, object.__new__(own))
        slots = inspect.getmembers_static(kind, inspect.ismemberdescriptor)
        held = {name: getattr(item, name) for name, _ in slots if hasattr(item, name)}
        for name, value in {**held, **getattr(item, "__dict__", {})}.items():
            if name != "__dict__":
                vars(blank)[name] = self.of(value)
        return blank

    def _holder(self, item: Any) -> Any:
        """A copy, of the same class, of anything else in which the function could leave a stand-in."""
        kind = type(item)
        if isinstance(item, logging.Logger):
            return self._keep(item, _Logger(item.name, item.getEffectiveLevel()))
        if isinstance(item, np.ndarray):
            if item.dtype.kind != "O":
                return self._keep(item, item.copy()) if item.size <= _LARGEST_ARRAY else item
            copy = self._keep(item, item.copy())
            for place, value in np.ndenumerate(item):
                copy[place] = self.of(value)
            return copy
        if kind is queue.SimpleQueue:
            return self._keep(item, kind())
        if kind.__module__.startswith("pandas") and hasattr(item, "axes"):
            return self._keep(item, item.copy())
        if kind is threading.local:
            copy = kind()
        elif isinstance(item, (*_CONTAINERS, *_HOLDERS)) or _is_plain_record(item):
            try:
                copy = shallow_copy(item)
            except Exception:
                return item
        else:
            return item
        if self._keep(item, copy) is item:
            return item
        if isinstance(item, dict):
            for key, value in dict.items(item):
                dict.__setitem__(copy, key, self.of(value))
            if isinstance(item, collections.defaultdict):
                copy.default_factory = self.of(item.default_factory)
        elif isinstance(item, list | collections.deque):
            for k, value in enumerate(item):
                copy[k] = self.of(value)
        if isinstance(held := getattr(item, "__dict__", None), dict) and vars(copy) is not held:
            vars(copy).update({name: self.of(value) for name, value in held.items()})
        return copy


def _is_plain_record(item: object) -> bool:
    """Whether it is an object of the user's that a copy of its attributes stands for."""
    kind = type(item)
    is_special = isinstance(item, enum.Enum) or hasattr(kind, "__del__")
    return not (from_library(kind.__module__) or is_special) and hasattr(item, "__dict__")


class _Logger(logging.Logger):
    """It words what the real one would, which ends the trace if that holds a stand-in, and keeps nothing."""

    def handle(self, record: logging.LogRecord) -> None:
        record.getMessage()


class _Lazy:
    """A cached property, worked out anew on each path unless the original already holds its value."""

    def __init__(self, function: Callable[[object], Any]) -> None:
        self._function = function

    def __get__(self, owner: object, kind: object = None) -> Any:
        return self._function(owner)
