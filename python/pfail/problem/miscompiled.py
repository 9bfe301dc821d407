"""Starts a method again, with a function called, once a quicker form of it is found wrong."""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from ..errors import PfailError
from ..formulas.tracing import Refusal
from .outline import Function

P = ParamSpec("P")
T = TypeVar("T")
# By the identity of the user's function, which all variants of a problem share.
_FOUND: ContextVar[dict[int, Refusal] | None] = ContextVar("miscompiled", default=None)


class Miscompiled(PfailError):
    def __init__(self, key: int, refusal: Refusal) -> None:
        super().__init__(key, refusal)
        self.key, self.refusal = key, refusal

    def __str__(self) -> str:
        return f"the function at {self.refusal.line} must be called: {self.refusal.reason}"


def miscompiled(formula: Function, refusal: Refusal) -> Miscompiled:
    return Miscompiled(id(formula.signature.function), refusal)


def can_start_again() -> bool:
    return _FOUND.get() is not None


def known_fault(formula: Function) -> Refusal | None:
    return (_FOUND.get() or {}).get(id(formula.signature.function))


def calling_if_miscompiled(work: Callable[P, T]) -> Callable[P, T]:
    @wraps(work)
    def again_and_again(*args: P.args, **kwargs: P.kwargs) -> T:
        outer = _FOUND.get()
        token = _FOUND.set(found := {} if outer is None else outer)
        try:
            while True:
                try:
                    return work(*args, **kwargs)
                except Miscompiled as fault:
                    if fault.key in found:
                        raise
                    found[fault.key] = fault.refusal
        finally:
            _FOUND.reset(token)

    return again_and_again
