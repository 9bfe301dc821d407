"""A progress bar on standard error."""

import sys
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .. import cancellation, checks

_DELAY = 1.0
_CASE = ContextVar("case", default=False)
# Those that show, or will. A study's is among them while its cases run.
_OPEN: "weakref.WeakSet[Progress]" = weakref.WeakSet()


@contextmanager
def as_a_case() -> Iterator[None]:
    """Runs started inside keep their warnings to their results."""
    token = _CASE.set(True)
    try:
        yield
    finally:
        _CASE.reset(token)


def is_a_case() -> bool:
    return _CASE.get()


def advise(sentence: str) -> None:
    """Say this above the bar, once, if there is a bar."""
    for progress in list(_OPEN)[:1]:
        if sentence not in progress.said:
            from tqdm import tqdm

            progress.said.add(sentence)
            tqdm.write(sentence, file=sys.stderr)


class Progress:
    """Shown at once if `wanted` is True; if it is None, after a second and at a terminal only."""

    def __init__(self, wanted: bool | None, unit: str) -> None:
        wanted = None if wanted is None else checks.flag("progress", wanted)
        self._unit, self._cancellation = unit, cancellation.current()
        self._due: float | None = None
        if wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty()):
            self._due = time.monotonic() + (0 if wanted else _DELAY)
            _OPEN.add(self)
        self.said: set[str] = set()
        self._bar: Any = None
        self._done = self._total = 0

    def expect(self, more: int) -> None:
        """Announce that `more` steps follow those done so far."""
        self._total = max(self._total, self._done + more)

    def advance(self, steps: int) -> None:
        self._cancellation.check()
        self._done += steps
        if self._bar is None:
            if self._due is None or time.monotonic() < self._due:
                return
            from tqdm import tqdm

            self._bar = tqdm(
                total=max(self._total, self._done),
                initial=self._done,
                unit=f" {self._unit}",
                unit_scale=True,
                leave=False,
            )
        self._bar.total = max(self._total, self._done)
        self._bar.update(self._done - self._bar.n)

    def note(self, text: str) -> None:
        """Show this beside the bar."""
        if self._bar is not None:
            self._bar.set_postfix_str(text)

    def close(self) -> None:
        _OPEN.discard(self)
        if self._bar is not None:
            self._bar.close()
