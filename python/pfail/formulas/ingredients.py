"""The code and the data that a Python function's values rest on, found without calling it.

Each ingredient has the path by which the function reaches it, and a hash. What the code itself
changes as it runs, such as a counter, a log or a cache, is left out.
"""

from __future__ import annotations

import array
import enum
import functools
import hashlib
import numbers
import os
import types
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from .bytecode import code_text
from .walk import SEQUENCES, Reached, Walk, is_table

_DEEPEST = 20


class Ingredients(NamedTuple):
    """Hashes by path, from the kind whose change surely matters to the kind whose change may not.

    `floats` are those that the code reads directly, and `data` any other numbers and containers.
    Lone whole numbers and texts are as often counters and paths as parameters. `others` marks the
    place of every other object, to show when a number or a function takes that place.
    """

    code: dict[str, str]
    floats: dict[str, str]
    data: dict[str, str]
    whole_numbers: dict[str, str]
    texts: dict[str, str]
    others: dict[str, str]

    @classmethod
    def empty(cls) -> Self:
        return cls({}, {}, {}, {}, {}, {})

    def differences(self, other: Ingredients, ignored: Collection[str] = ()) -> Ingredients:
        """Those that both have, with other hashes. One that is filled in on first use may be missing."""
        ours, found = _by_path(self), Ingredients.empty()
        for path, (kind, value) in _by_path(other).items():
            before, known = ours.get(path, (kind, value))
            if known != value and path not in ignored:
                found[min(kind, before)][path] = value
        return found

    @property
    def paths(self) -> list[str]:
        return list(_by_path(self))


def _by_path(found: Ingredients) -> dict[str, tuple[int, str]]:
    return {path: (kind, value) for kind, part in enumerate(found) for path, value in part.items()}


def short_hash(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


@functools.lru_cache(maxsize=4096)
def _code_hash(code: types.CodeType) -> str:
    return short_hash(*code_text(code))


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
    if is_table(item):
        return _plain([item.to_numpy(), *(axis.to_numpy() for axis in item.axes)], depth + 1)
    if isinstance(item, dict | types.MappingProxyType):
        return [_plain(pair, depth + 1) for pair in list(item.items())]
    if isinstance(item, set | frozenset):
        return sorted(repr(_plain(part, depth + 1)) for part in list(item))
    return [_plain(part, depth + 1) for part in list(item)] if isinstance(item, SEQUENCES) else None


def _is_float(item: object) -> bool:
    if isinstance(item, tuple):
        return any(map(_is_float, item)) and not any(isinstance(x, list | dict) for x in item)
    return isinstance(item, float) or (isinstance(item, np.ndarray) and item.dtype.kind == "f")


def _kind_and_hash(found: Reached, walk: Walk) -> tuple[str, str]:
    item = found.item
    if isinstance(item, types.FunctionType) and walk.is_own(item):
        return "code", _code_hash(item.__code__)
    if isinstance(item, types.FunctionType | types.BuiltinFunctionType | np.ufunc):
        return "code", short_hash(item.__name__)
    if type(item) is int:
        return "whole_numbers", short_hash(hex(item))
    if isinstance(item, str | bytes | os.PathLike):
        return "texts", short_hash(str(item))
    if (plain := _plain(item)) is not None:
        return "floats" if found.is_direct and _is_float(item) else "data", short_hash(plain)
    if callable(item) and found.is_direct:
        # Each kind of callable has its code under other paths.
        kind = item if isinstance(item, type) else type(item)
        return "code", short_hash("own" if walk.is_own(item) else kind.__name__, item is kind)
    return "others", ""


def path_of(found: Reached) -> str:
    return found.path or "the function"


def _gathered(reached: Iterable[Reached], walk: Walk) -> Ingredients:
    every = Ingredients.empty()
    for path, found in {path_of(found): found for found in reached}.items():
        kind, value = _kind_and_hash(found, walk)
        getattr(every, kind)[path] = value
    return every


def ingredients(function: Callable[..., object], installed: bool = False) -> Ingredients:
    """With `installed`, the code and the floats of installed packages count too."""
    walk = Walk(function, installed=False, state=False)
    every = _gathered(walk.reached, walk)
    if installed and walk.met_installed:
        walk = Walk(function, installed=True, state=False)
        firm = (x for x in walk.reached if callable(x.item) or (x.is_direct and _is_float(x.item)))
        further, known = _gathered(firm, walk), _by_path(every)
        for own, more in ((every.code, further.code), (every.floats, further.floats)):
            new = (pair for pair in more.items() if known.get(pair[0], (0, ""))[1] != pair[1])
            own.update({f"{path} (installed)": value for path, value in new})
    return every
