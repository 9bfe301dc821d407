"""One run of a solver: a fresh folder, the program, and its results."""

from __future__ import annotations

import hashlib
import math
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from ... import cancellation
from ...errors import FailedRun, ProblemError, shown
from ...formulas.blackbox import SelfDescribing
from .output import STREAMS, Output, read
from .template import Template

_SHOWN_BYTES, _SHOWN_LINES = 2000, 12


class File(NamedTuple):
    name: str
    data: bytes
    executable: bool


@dataclass(frozen=True, repr=False)
class Runs(SelfDescribing):
    """Holds all that a run needs, so that a worker on another machine can make one. See `Solver`."""

    command: tuple[str, ...]
    templates: tuple[tuple[str, Template], ...]
    files: tuple[File, ...]
    outputs: tuple[tuple[str, Output | Callable[[Path], float]], ...]
    timeout: float | None
    retries: int
    on_error: str
    folder: str | None
    keep: str

    def account(self) -> list[tuple[str, str]]:
        """How it is wired, for a report."""
        rows = [("command", shlex.join(self.command))]
        rows += [
            (f"template {name}", f"takes {', '.join(own.names)}") for name, own in self.templates
        ]
        for name, own in self.outputs:
            found = (
                f"{own.pattern} in {own.file} (pick: {own.pick})"
                if isinstance(own, Output)
                else "a function"
            )
            rows.append((f"output {name}", found))
        return rows

    def __repr__(self) -> str:
        return f"Solver({list(self.command)!r})"

    @cached_property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(n for _, template in self.templates for n in template.names))

    def inputs(self, variables: Sequence[str]) -> Sequence[str]:
        return self._names

    def identity(self) -> str:
        files = [(file.name, hashlib.blake2b(file.data).hexdigest()) for file in self.files]
        outputs = [pair for pair in self.outputs if isinstance(pair[1], Output)]
        return ascii((self.command, self.templates, files, outputs))

    def user_functions(self) -> dict[str, Callable[..., object]]:
        return {f", output {n!r}": own for n, own in self.outputs if not isinstance(own, Output)}

    def __call__(self, *values: float) -> tuple[float, ...]:
        point = dict(zip(self._names, values, strict=True))
        try:
            decks = [File(name, deck.filled(point), False) for name, deck in self.templates]
            for retries_left in range(self.retries, -1, -1):
                try:
                    return self._attempt([*decks, *self.files])
                except FailedRun:
                    if not retries_left and self.on_error == "raise":
                        raise
        except (ProblemError, OSError) as error:
            # A fault of the set-up or of the disk says nothing of the structure, and is never a NaN.
            raise FailedRun(str(error)) from None
        return (math.nan,) * len(self.outputs)

    def _attempt(self, files: Sequence[File]) -> tuple[float, ...]:
        if self.folder:
            os.makedirs(self.folder, exist_ok=True)
        folder, keep = Path(tempfile.mkdtemp(prefix="pfail-", dir=self.folder)), self.keep == "all"
        status: int | None = None
        try:
            for name, data, executable in files:
                if "/" in name:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
                if executable:
                    (folder / name).chmod(0o755)
            status = self._execute(folder)
            if status != 0:
                raise FailedRun("it did not finish" if status is None else "it reported an error")
            return tuple(_value(name, output, folder) for name, output in self.outputs)
        except FailedRun as reason:
            keep = self.keep != "none"
            raise FailedRun(self._report(reason, status, folder, keep)) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _execute(self, folder: Path) -> int | None:
        """The exit status, or None after the timeout."""
        # In a session of its own, the program and its children can be ended together.
        options: Mapping[str, Any] = {"stdin": subprocess.DEVNULL, "start_new_session": True}
        with open(folder / STREAMS[0], "wb", 0) as out, open(folder / STREAMS[1], "wb", 0) as err:
            try:
                process = subprocess.Popen(
                    self.command, cwd=folder, stdout=out, stderr=err, **options
                )
            except (OSError, ValueError) as error:
                raise ProblemError(
                    f"the program {self.command[0]!r} cannot be started "
                    f"({getattr(error, 'strerror', error)}); is it installed, and on the PATH?"
                ) from None
        end, late, timer = partial(_end, process), threading.Event(), None

        def time_out() -> None:
            late.set()
            end()

        try:
            if self.timeout is not None:
                timer = threading.Timer(min(self.timeout, threading.TIMEOUT_MAX), time_out)
                timer.daemon = True
                timer.start()
            with cancellation.current().ending_by(end):
                status = process.wait()
        except BaseException:
            end()
            process.wait()
            raise
        finally:
            if timer is not None:
                timer.cancel()
        cancellation.current().check()
        return None if late.is_set() else status

    def _report(self, reason: FailedRun, status: int | None, folder: Path, keep: bool) -> str:
        ending = (
            f"was ended at its timeout of {self.timeout:g} s"
            if status is None
            else f"ended with exit status {status}"
        )
        lines = [f"{shlex.join(self.command)} {ending}{'' if status != 0 else f', but {reason}'}."]
        for name in STREAMS:
            with suppress(OSError), open(folder / name, "rb") as stream:
                stream.seek(max(stream.seek(0, os.SEEK_END) - _SHOWN_BYTES, 0))
                last = [
                    x for x in stream.read().decode("utf-8", "replace").splitlines() if x.strip()
                ]
                lines += [f"The end of its {name}:"] * bool(last)
                lines += [f"    {line}" for line in last[-_SHOWN_LINES:]]
        report = "\n".join(lines)
        if not keep:
            return report
        with suppress(OSError):
            (folder / "why-it-failed.txt").write_text(report + "\n", "utf-8")
        return f"{report}\nIts folder was kept: {folder}"


def _value(name: str, output: Output | Callable[[Path], float], folder: Path) -> float:
    if isinstance(output, Output):
        return read(output, folder)
    try:
        value = float(output(folder))
    except Exception as error:
        raise FailedRun(f"reading {name!r} raised {type(error).__name__}: {error}") from None
    if not math.isfinite(value):
        raise FailedRun(f"reading {name!r} gave {shown(value)}")
    return value


def _end(process: subprocess.Popen[bytes]) -> None:
    """Kill a program with its process group, and the children that have left that group."""
    import psutil

    if process.returncode is not None:
        return
    children = []
    with suppress(psutil.Error):
        children = psutil.Process(process.pid).children(recursive=True)
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
    for child in children:
        with suppress(psutil.Error):
            child.kill()
