"""What can be learnt about one Python function or object without calling it."""

import functools
import importlib.machinery
import os
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

_DEPENDENCIES = ("numpy", "scipy", "pandas", "pfail")


def python_function_of(item: object) -> Callable[..., Any] | None:
    """The plain function inside Numba's, NumPy's or a cache's wrapper."""
    kind = type(item)
    if str(kind.__module__).startswith("numba."):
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
    """Whether a module, given by its name or its globals, is Python's own, NumPy, SciPy, pandas or pfail.

    The name alone does not tell, since a user's `wave.py` takes the place of Python's.
    """
    name = module.get("__name__") if isinstance(module, Mapping) else module
    top = name.partition(".")[0] if isinstance(name, str) else ""
    if top not in sys.stdlib_module_names:
        return top in _DEPENDENCIES
    scope = module if isinstance(module, Mapping) else _scope_named(top)
    if isinstance(file := scope.get("__file__"), str):
        return _is_pythons(file)
    loaders = (importlib.machinery.BuiltinImporter, importlib.machinery.FrozenImporter)
    return scope.get("__loader__") in loaders


def is_installed(scope: Mapping[str, Any]) -> bool:
    """Whether the module with these globals lies where pip puts packages."""
    return _is_installed(str(scope.get("__file__") or ""))


def scope_of(item: object) -> Mapping[str, Any]:
    """The globals of the module that defines a function, a class, or the class of an object."""
    if isinstance(item, types.ModuleType):
        return vars(item)
    if isinstance(item, types.FunctionType):
        # A decorator's wrapper takes on the name of another module, but not its globals.
        return item.__globals__
    kind = item if isinstance(item, type) else type(item)
    name = str(kind.__module__)
    # A module that was loaded from its path need not be the one that is imported under its name.
    for member in vars(kind).values() if name != "builtins" else ():
        if isinstance(member, types.FunctionType) and member.__globals__.get("__name__") == name:
            return member.__globals__
    return _scope_named(name)


def _scope_named(name: str) -> Mapping[str, Any]:
    module = sys.modules.get(name) or sys.modules.get(name.partition(".")[0])
    return getattr(module, "__dict__", None) or {"__name__": name}


@functools.lru_cache(maxsize=4096)
def _is_installed(file: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)


@functools.lru_cache(maxsize=4096)
def _is_pythons(file: str) -> bool:
    homes = (
        os.path.dirname(os.__file__),
        sysconfig.get_config_var("DESTSHARED"),
        sysconfig.get_path("platstdlib", vars={"platbase": sys.base_exec_prefix}),
        os.path.join(sys.base_exec_prefix, "DLLs"),
    )
    # Some builds link each file of the library from elsewhere.
    return not _is_installed(file) and any(
        PurePath(resolved(file)).is_relative_to(resolved(home))
        for home in filter(None, homes)
        for resolved in (os.path.abspath, os.path.realpath)
    )
