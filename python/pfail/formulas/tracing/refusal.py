"""What ends a trace, and the line of the user's code at which it does."""

import functools
import inspect
import linecache
import os
import traceback
import types
from contextvars import ContextVar

from ..inspection import from_library

# Those that the present trace has raised and not dealt with itself.
UNSETTLED: "ContextVar[list[Untraceable]]" = ContextVar("unsettled")


class Untraceable(BaseException):
    """It ends the trace even if the function's own `except` catches it."""

    point_by_point = False

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        UNSETTLED.get([]).append(self)


class NotForArrays(Untraceable):
    """The function does something that means one thing for numbers and another for arrays."""

    point_by_point = True


def described(code: types.CodeType, number: int | None) -> str:
    number = number or code.co_firstlineno
    text = linecache.getline(code.co_filename, number).strip()
    place = f"line {number} of {os.path.basename(code.co_filename)}"
    return f"{place} ({text if len(text) <= 80 else text[:77] + '...'})" if text else place


def is_users(frame: types.FrameType) -> bool:
    return not from_library(frame.f_globals)


def line_of_error(error: BaseException, function: object) -> str:
    own = [pair for pair in traceback.walk_tb(error.__traceback__) if is_users(pair[0])]
    return described(own[-1][0].f_code, own[-1][1]) if own else line_of_definition(function)


def line_of_definition(function: object) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    for candidate in (inspect.unwrap(function), type(function).__call__):  # type: ignore[arg-type]
        code = getattr(candidate, "__code__", None)
        if isinstance(code, types.CodeType):
            return described(code, None)
    return "its definition"
