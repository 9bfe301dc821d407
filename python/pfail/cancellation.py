"""Ending work on other threads. Ctrl-C reaches only the main thread, which passes it on from here."""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
# In seconds: how often a waiting thread looks up, and how long work may take to wind down.
TICK, GRACE = 0.1, 1.0


class Cancellation:
    """Work looks at it between steps, or leaves an action that ends a step from outside."""

    def __init__(self) -> None:
        self.requested = False
        self._actions: list[Callable[[], None]] = []

    def __reduce__(self) -> tuple[Callable[[], Cancellation], tuple[()]]:
        return current, ()

    def cancel(self) -> None:
        self.requested = True
        for action in self._actions.copy():
            action()

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    @contextmanager
    def ending_by(self, action: Callable[[], None]) -> Iterator[None]:
        self._actions.append(action)
        try:
            if self.requested:
                action()
            yield
        finally:
            self._actions.remove(action)

    def run(self, work: Callable[..., T], *args: object) -> T:
        """Call `work`, with this as the `current` one."""
        token = _CURRENT.set(self)
        try:
            self.check()
            return work(*args)
        finally:
            _CURRENT.reset(token)


_NEVER = Cancellation()
_CURRENT = contextvars.ContextVar("cancellation", default=_NEVER)


def current() -> Cancellation:
    return _CURRENT.get()


def settle(future: Future[T], work: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


def interruptibly(work: Callable[[], T]) -> T:
    """Do the work on another thread, so that this one stays free for Ctrl-C."""
    future, own, context = Future[T](), Cancellation(), contextvars.copy_context()
    task = (future, lambda: context.run(own.run, work))
    with current().ending_by(own.cancel):
        try:
            threading.Thread(target=settle, args=task, daemon=True).start()
            while not wait([future], TICK).done:
                pass
        except BaseException:
            own.cancel()
            wait([future], GRACE)
            raise
    return future.result()
