"""Tries a function on a few points as arrays, for what a comparison of values could miss."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..checks import Array
from .caught import watching

_POINTS = 8


def misreads_arrays(call: Callable[[Sequence[object]], object], columns: Sequence[Array]) -> bool:
    """Whether it adds comparisons, which on arrays is an "or", or catches an error that arrays cause."""
    signs: list[object] = []

    class Watched(np.ndarray[Any, Any]):
        def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
            plain = [x.view(np.ndarray) if isinstance(x, Watched) else x for x in args]
            if "out" in options:
                options["out"] = tuple(x if x is None else np.asarray(x) for x in options["out"])
            value = getattr(ufunc, method)(*plain, **options)
            if ufunc is np.add and method == "__call__" and np.asarray(value).dtype.kind == "b":
                signs.append(ufunc)
            return watched(value)

        def __array_function__(self, *details: Any) -> Any:
            return watched(super().__array_function__(*details))

    def watched(value: object) -> object:
        return value.view(Watched) if type(value) is np.ndarray else value

    with suppress(Exception), watching(signs.append):
        call([watched(column[:_POINTS].copy()) for column in columns])
        return bool(signs)
    return np.add in signs
