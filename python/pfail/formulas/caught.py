"""Notices the errors that a user's code catches, which would otherwise leave no sign."""

import dis
import functools
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .functions import is_domain_error, is_raised_on_purpose
from .inspection import code_objects, from_library

# These come as readily from real numbers as from anything in their place.
_ORDINARY = (StopIteration, LookupError, ImportError, OSError, NameError, ArithmeticError)
_NO_SEQUENCE = ("has no len()", "not iterable", "non-iterable", "not subscriptable")


@functools.lru_cache(maxsize=1024)
def catches(code: types.CodeType) -> bool:
    """Whether it has a `try` or a `with`, or holds a function that has."""
    # An exception table alone does not tell: generators have one, and from 3.12 comprehensions.
    return any(dis.opmap["PUSH_EXC_INFO"] in part.co_code[::2] for part in code_objects(code))


def _is_suspect(error: BaseException) -> bool:
    if not isinstance(error, Exception) or isinstance(error, _ORDINARY):
        return False
    if isinstance(error, AttributeError):
        return any(hasattr(kind, error.name or "shape") for kind in (np.float64, np.ndarray))
    if isinstance(error, TypeError) and any(words in str(error) for words in _NO_SEQUENCE):
        return False
    return not is_raised_on_purpose(error) and not is_domain_error(error)


@contextmanager
def watching(tell: Callable[[BaseException], None]) -> Iterator[None]:
    """Tell of each error that reaches a user's `try`, if a float might not have caused it."""

    def within(frame: types.FrameType, event: str, details: Any) -> Any:
        if event == "exception" and _is_suspect(error := details[1].with_traceback(details[2])):
            tell(error)
        return within

    def on_call(frame: types.FrameType, event: str, details: Any) -> Any:
        if from_library(frame.f_globals) or not catches(frame.f_code):
            return None
        frame.f_trace_lines = False
        return within

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(before)
