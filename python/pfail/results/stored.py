"""Results as strict JSON, and their display. docs/results.md describes the format."""

from __future__ import annotations

import dataclasses
import json
import math
import types
import typing
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, Self

import numpy as np

from ..errors import ProblemError, shown
from ..frozen import FrozenDict

FORMAT = 1
_KINDS: dict[str, type] = {}
_hints = cache(partial(typing.get_type_hints, include_extras=True))


def _plain(value: object, infinity: bool = True) -> Any:
    """JSON has no NaN or infinity: they become null and "inf", or both null in derived fields."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if infinity and math.isinf(value) else None
    if isinstance(value, Stored):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return _fields(value)
    if isinstance(value, Mapping):
        return {key: _plain(item, infinity) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item, infinity) for item in value]
    return value


def _key(field: dataclasses.Field[Any]) -> str:
    return "exact_beta" if field.name == "_beta" else field.name.lstrip("_")


def _fields(record: Any) -> dict[str, Any]:
    pairs = ((field, getattr(record, field.name)) for field in dataclasses.fields(record))
    return {_key(f): _plain(v) for f, v in pairs if v is not None or not f.name.startswith("_")}


def _typed(kind: Any, data: Any) -> Any:
    """Rebuild a value from its JSON by its type annotation."""
    origin, args = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        # Of a number or a mapping of numbers, the data show which.
        is_second = isinstance(data, dict) and typing.get_origin(args[1]) is Mapping
        return None if data is None else _typed(args[is_second], data)
    if origin is typing.Annotated:
        return _typed(np.ndarray[Any, Any] if isinstance(data, list) else float, data)
    if kind is Any:
        if isinstance(data, dict):
            return FrozenDict(data)
        return tuple(data) if isinstance(data, list) else data
    if kind is float and (data in (None, "inf", "-inf") or type(data) in (int, float)):
        return math.nan if data is None else float(data)
    if kind in (int, str, bool) and type(data) is kind:
        return data
    if origin is Mapping and isinstance(data, dict):
        return FrozenDict({key: _typed(args[1], item) for key, item in data.items()})
    if origin is tuple and isinstance(data, list):
        kinds = args[:1] * len(data) if args[-1] is ... else args
        return tuple(_typed(part, item) for part, item in zip(kinds, data, strict=True))
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(data, dict):
        present = [field for field in dataclasses.fields(kind) if _key(field) in data]
        return kind(**{f.name: _typed(_hints(kind)[f.name], data[_key(f)]) for f in present})
    if origin not in (None, Mapping, tuple) and isinstance(data, list):
        return np.array(data, dtype=float)
    raise ValueError(f"unexpected value {shown(data)}")


def record_of(answer: object) -> dict[str, Any]:
    return {"format": FORMAT, "kind": type(answer).__name__.lower(), **_fields(answer)}


def compact(result: Stored) -> str:
    """The stored fields alone, for `restore`."""
    return json.dumps(_fields(result), separators=(",", ":"))


def restore(kind: object, data: object) -> Any:
    try:
        return _typed(kind, data)
    except (TypeError, ValueError, OverflowError) as error:
        raise ProblemError(f"this is not a whole pfail result: {error}") from None


def read_record(text: str | bytes) -> dict[str, Any]:
    try:
        data = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (TypeError, ValueError, RecursionError) as error:
        raise ProblemError(f"this is not valid JSON: {error}") from None
    if not isinstance(data, dict) or type(data.get("format")) is not int:
        raise ProblemError("this is not a pfail result: it has no format number")
    if data["format"] != FORMAT:
        raise ProblemError(
            f"this result has format {data['format']}, but this pfail reads format {FORMAT}; "
            "upgrade pfail"
        )
    return data


class Stored:
    """What every kind of result can do."""

    def __init_subclass__(cls) -> None:
        _KINDS.setdefault(cls.__name__.lower(), cls)

    def _derived(self) -> dict[str, object]:
        """Values that are written for other programs, and worked out again on reading."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain data, just as `to_json` writes it."""
        head = {"format": FORMAT, "kind": type(self).__name__.lower()}
        return {**head, **_plain(self._derived(), infinity=False), **_fields(self)}

    def to_json(self) -> str:
        """Strict JSON with a format number. `from_json` reads it back."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The result that `to_json` wrote, in this release or an earlier one."""
        data = read_record(text)
        if data.get("kind") == "study":
            raise ProblemError(
                "this is a study, not one result; Study.from_json reads it, and each case has a 'result'"
            )
        if data.get("kind") in ("optimum", "solution") and isinstance(data.get("result"), dict):
            raise ProblemError("this is a design, not one result; its 'result' is one")
        result: Self = restore(
            _KINDS["lifetime" if data.get("kind") == "lifetime" else "result"], data
        )
        return result

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw the result with Matplotlib, on `ax` or a new figure, and return the axes.

        `kind` is one of "convergence", "influence", "field", "modes", "strata", "separable",
        "validation", "estimate", "lifetime" and "hazard"; the default is the one that says
        most about this result.
        """
        from ..presentation.plots import plot

        return plot(self, kind, ax)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _fields(self) == _fields(other)

    def __hash__(self) -> int:
        return hash(json.dumps(_fields(self), sort_keys=True))

    def __repr__(self) -> str:
        from ..presentation.display import as_text
        from ..presentation.summary import summarise

        return as_text(summarise(self))

    def _repr_html_(self) -> str:
        from ..presentation.display import as_html
        from ..presentation.summary import summarise

        return as_html(summarise(self))
