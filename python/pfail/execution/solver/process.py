"""Starts a program, and sees to it that it does not outlive the wish for its result."""

from __future__ import annotations

import atexit
import math
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path

from ... import cancellation
from ...cancellation import GRACE, TICK, settle
from ...errors import ProblemError
from ...systems import own_group, startable
from .output import STREAMS

# What a user, a batch system or a machine short of memory sends. A crash gives other signals.
_FROM_OUTSIDE = ("SIGINT", "SIGTERM", "SIGHUP", "SIGKILL", "SIGQUIT", "SIGUSR1", "SIGUSR2")
# A shell adds this to the number of the signal that ended its command.
_SHELL_OFFSET = 128
_WINDOWS_CTRL_C = 0xC000013A


def is_from_outside(status: int | None) -> bool:
    """Whether an exit status tells that someone ended the program."""
    numbers = [getattr(signal, name) for name in _FROM_OUTSIDE if hasattr(signal, name)]
    return status == _WINDOWS_CTRL_C or any(status in (-n, _SHELL_OFFSET + n) for n in numbers)


class _Program:
    """Whenever `end` comes, the program is either never started or killed."""

    def __init__(self, command: Sequence[str], folder: Path) -> None:
        self._command, self._folder = command, folder
        self._lock, self._is_ended = threading.Lock(), False
        self._process: subprocess.Popen[bytes] | None = None

    def run(self) -> int | None:
        with self._lock:
            if self._is_ended:
                return None
            process = self._process = self._started()
        status = process.wait()
        if status != 0:
            # A script that was killed leaves its commands running.
            _signal_group(process, "SIGKILL")
        return status

    def _started(self) -> subprocess.Popen[bytes]:
        printed, errors = (self._folder / name for name in STREAMS)
        with open(printed, "wb", 0) as out, open(errors, "wb", 0) as err:
            try:
                return subprocess.Popen(
                    startable(self._command, self._folder),
                    cwd=self._folder,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    **own_group(),
                )
            except ProblemError:
                raise
            except (OSError, ValueError) as error:
                raise ProblemError(
                    f"the program {self._command[0]!r} cannot be started "
                    f"({getattr(error, 'strerror', error)}); is it installed, and on the PATH?"
                ) from None

    def end(self) -> None:
        with self._lock:
            self._is_ended = True
            if self._process is not None and self._process.returncode is None:
                _kill(self._process)


_UNDER_WAY: set[_Program] = set()


@atexit.register
def _end_all() -> None:
    """Python does not wait for the threads that would end them."""
    for program in _UNDER_WAY.copy():
        program.end()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_UNDER_WAY.clear)


def execute(command: Sequence[str], folder: Path, timeout: float | None) -> int | None:
    """The exit status, or None after the timeout.

    Another thread starts the program. On the main thread, Ctrl-C could come inside `Popen`, when
    the program already runs and nothing yet knows its process id.
    """
    program, finished, own = _Program(command, folder), Future[int | None](), cancellation.current()
    deadline = time.monotonic() + (timeout or math.inf)
    try:
        _UNDER_WAY.add(program)
        with own.ending_by(program.end):
            threading.Thread(target=settle, args=(finished, program.run), daemon=True).start()
            while not finished.done() and (left := deadline - time.monotonic()) > 0:
                wait([finished], min(left, TICK))
        is_late = not finished.done()
    finally:
        program.end()
        _UNDER_WAY.discard(program)
        if finished.running():
            wait([finished], GRACE)
    own.check()
    return None if is_late else finished.result()


def _signal_group(process: subprocess.Popen[bytes], name: str) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, getattr(signal, name))


def _kill(process: subprocess.Popen[bytes]) -> None:
    """Kill a program with its process group, and the children that have left that group."""
    import psutil

    children = []
    try:
        # Stopped, it can start no further child while its children are being listed.
        _signal_group(process, "SIGSTOP")
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
    finally:
        _signal_group(process, "SIGKILL")
        with suppress(OSError):
            process.kill()
        for child in children:
            with suppress(psutil.Error):
                child.kill()
