"""The stand-in for an array: a NumPy array of stand-ins for numbers.

NumPy itself does all that only adds, multiplies or moves elements. What would compare them, and so fork
the path at each, is recorded here instead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ...graph.arrays import Vector
from .refusal import Untraceable
from .tracer import ARRAY_FUNCTIONS, Tracer, boxed, derived, is_truth, record, unwrap


def _viewed(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return type(value)(map(_viewed, value))
    return (
        value.view(TracedArray) if type(value) is np.ndarray and value.dtype.kind == "O" else value
    )


def _plain(value: Any) -> Any:
    return boxed(value) if isinstance(value, np.ndarray | Tracer) else value


def _each(function: Callable[..., Any], *args: Any) -> Any:
    return _viewed(np.frompyfunc(function, len(args), 1)(*map(boxed, args)))


def _pair(name: str, a: Any, b: Any) -> Any:
    # A sum over an array counts its true elements.
    return record(name, a * 1.0 if name == "add" and is_truth(a) else a, b)


def _sorted(a: Any, axis: int | None = -1, kind: object = None) -> Any:
    if np.ndim(a) != 1:
        raise Untraceable("it sorts a table; sort one row at a time")
    sources = list(a)
    found = Vector([unwrap(x) for x in sources]).sorted()
    first = next((x for x in sources if isinstance(x, Tracer)), 0.0)
    return _viewed(np.array([derived(x, [first]) for x in found], dtype=object))


_FUNCTIONS: dict[object, Callable[..., Any]] = {
    np.sort: _sorted,
    np.where: lambda *args: _each(ARRAY_FUNCTIONS[np.where], *args),
    np.clip: ARRAY_FUNCTIONS[np.clip],
    np.interp: lambda x, *args, **options: _each(
        lambda own: ARRAY_FUNCTIONS[np.interp](own, *args, **options), x
    ),
    np.mean: lambda a, axis=None: a.mean(axis),
    np.any: lambda a: reduce(partial(record, "logical_or"), a.ravel()),
    np.all: lambda a: reduce(partial(record, "logical_and"), a.ravel()),
    np.count_nonzero: lambda a: (a != 0).sum(),
}


class TracedArray(np.ndarray[Any, Any]):
    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **options: Any) -> Any:
        name, out = ufunc.__name__, options.pop("out", None)
        if name == "matmul":
            found = _viewed(np.matmul(*map(_plain, args)))
        elif name == "clip":
            found = ARRAY_FUNCTIONS[np.clip](*args)
        elif method == "__call__" and not options:
            found = _each(partial(record, name), *args)
        elif method in ("reduce", "accumulate") and options.pop("where", True) is True:
            options.pop("dtype", None)
            if options.get("axis", 0) is None:
                args, options["axis"] = (args[0].ravel(),), 0
            pair = np.frompyfunc(partial(_pair, name), 2, 1)
            found = _viewed(getattr(pair, method)(boxed(args[0]), **options))
        else:
            raise Untraceable(f"it uses {name} on an array with options; write a plain call")
        if out is not None:
            out[0][...] = found
        return found if out is None else out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*args, **options)
        return _viewed(super().__array_function__(function, (TracedArray,), args, options))

    def mean(self, axis: Any = None) -> Any:  # type: ignore[override]
        return self.sum(axis) / (self.size if axis is None else self.shape[axis])

    def sort(self) -> None:  # type: ignore[override]
        self[...] = _sorted(self)

    def each(self, name: str, *args: Any) -> Any:
        """NumPy's function of that name, of arguments among which this is."""
        return _each(partial(record, name), *args)


def gathered(elements: Sequence[Any]) -> Any:
    """The array that a function gets. Each element is a number, a stand-in, or a column of points."""
    if any(type(x) is Tracer for x in elements):
        return _viewed(np.array(elements, dtype=object))
    if any(isinstance(x, np.ndarray) and x.ndim for x in elements):
        return np.stack(np.broadcast_arrays(*elements), axis=-1)
    return np.array(elements, dtype=float)
