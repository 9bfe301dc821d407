"""Arrays in formulas: their elements' names, their sizes, and the functions that take them whole."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from ..errors import ProblemError, shown
from ..graph.arrays import Shaped, Vector, fixed
from ..graph.nodes import Node

WHOLE: dict[str, Callable[[Vector], Shaped]] = {
    "sum": lambda a: a.fold("add"),
    "mean": lambda a: a.fold("add") / len(a),
    "min": lambda a: a.fold("min"),
    "max": lambda a: a.fold("max"),
    "cumsum": Vector.scan,
    "sort": Vector.sorted,
}
KEEP_SIZE = ("cumsum", "sort")
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,18}")


class Listed(tuple[float, ...]):
    """A constant that is a list."""

    @cached_property
    def vector(self) -> Vector:
        return fixed(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Listed, (tuple(self),)


def element_names(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{k}]" for k in range(size)]


def whole_name(name: str) -> str:
    """That of an element's array. No name of a user's has a bracket in it."""
    return name.partition("[")[0]


class Values(dict[str, Any]):
    """By name. An element of an array is found under its own name too."""

    def __missing__(self, name: str) -> Any:
        whole, found, index = name.partition("[")
        if not found:
            raise KeyError(name)
        return self[whole][int(index[:-1])]


def read_index(text: str) -> int | slice | str:
    """What stands in square brackets: a position, a slice, or the name of a constant."""
    parts = [part.strip() for part in text[1:-1].split(":")]
    if len(parts) == 1 and parts[0]:
        return int(parts[0]) if _WHOLE_NUMBER.fullmatch(parts[0]) else parts[0]
    if 1 < len(parts) <= 3 and all(not part or _WHOLE_NUMBER.fullmatch(part) for part in parts):
        found = slice(*(int(part) if part else None for part in parts))
        if found.step != 0:
            return found
    raise ProblemError(
        f"{shown(text)} is neither a position, as in a[0], nor a slice, as in a[2:5]"
    )


def positions(text: str, size: int, values: Mapping[str, Any] | None) -> int | range:
    """Without `values`, a constant stands for the first position."""
    index = read_index(text)
    if isinstance(index, slice):
        ends = [end for end in (index.start, index.stop) if end is not None]
        if not (found := range(size)[index]) or any(abs(end) > size for end in ends):
            why = "is out of range" if found or any(abs(end) > size for end in ends) else "is empty"
            raise ProblemError(f"the slice {text} {why} for an array of {size} elements")
        return found
    value = (values[index] if values else 0) if isinstance(index, str) else index
    if isinstance(value, Node | Vector | tuple) or value % 1:
        raise ProblemError(f"the index {text} must be a constant that is a whole number")
    if not -size <= value < size:
        raise ProblemError(
            f"the index {int(value)} is out of range: the array has {size} elements, from [0] to [{size - 1}]"
        )
    return int(value)
