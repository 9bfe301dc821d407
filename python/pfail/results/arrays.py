"""A result's figures for variables that are arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..frozen import FrozenDict


def by_variable(sizes: Mapping[str, int | None], flat: Iterable[float]) -> FrozenDict[str, Any]:
    """From the values of all the variables' elements in a row. An array cannot be changed."""
    values, found, start = np.array([*flat], dtype=float), dict[str, Any](), 0
    values.flags.writeable = False
    for name, size in sizes.items():
        found[name] = float(values[start]) if size is None else values[start : start + size]
        start += size or 1
    return FrozenDict(found)


def leading(
    alpha: Mapping[str, Any], name: str, values: Mapping[str, Any] | None = None
) -> tuple[str, float]:
    """A variable's name and value. For an array, those of the element with the largest alpha."""
    value = (alpha if values is None else values)[name]
    if not np.ndim(value):
        return name, value
    k = int(np.argmax(np.abs(alpha[name])))
    return f"{name}[{k}]", float(value[k])
