"""One run of a solver: a fresh folder, the program, and its results."""

from __future__ import annotations

import hashlib
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ...errors import FailedRun, ProblemError, shown
from ...formulas.blackbox import CutShort, SelfDescribing
from ...paths import naming
from ...systems import command_line
from .output import STREAMS, Output
from .process import execute, is_from_outside
from .reading import read
from .template import BRACES, Markers, Template, placeholders_in

_SHOWN_BYTES, _SHOWN_LINES = 2000, 12


class File(NamedTuple):
    name: str
    data: bytes
    executable: bool


class _Killed(FailedRun):
    """The program was ended by someone else."""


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
    markers: Markers = BRACES

    def account(self) -> list[tuple[str, str]]:
        """How it is wired, for a report."""
        rows = [("command", command_line(self.command))]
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

    def identity(self, anywhere: bool = False) -> str:
        command = tuple(map(_by_content, self.command)) if anywhere else self.command
        files = [(file.name, hashlib.blake2b(file.data).hexdigest()) for file in self.files]
        outputs = [pair for pair in self.outputs if isinstance(pair[1], Output)]
        return ascii((command, self.templates, files, outputs))

    def check_sizes(self, sizes: Mapping[str, int]) -> None:
        for _, template in self.templates:
            template.check_sizes(sizes)

    def user_functions(self) -> dict[str, Callable[..., object]]:
        return {f", output {n!r}": own for n, own in self.outputs if not isinstance(own, Output)}

    @cached_property
    def unfilled(self) -> list[tuple[str, str, Collection[str]]]:
        """What looks like a placeholder where none is filled in: its place, its text and its names."""
        texts: list[tuple[str, str | bytes]] = [("the command", word) for word in self.command]
        texts += [("the name of a template", name) for name, _ in self.templates]
        for name, own in self.outputs:
            if isinstance(own, Output):
                texts += [(f"the output {name!r}", text) for text in (own.file, own.pattern)]
        # A copied folder may hold the templates themselves.
        sources = [template.source for _, template in self.templates]
        texts += [(f"the file {f.name!r}", f.data) for f in self.files if f.data not in sources]
        return [
            (where, *found)
            for where, text in texts
            for found in placeholders_in(text, self.markers).items()
        ]

    def __call__(self, *values: float) -> Sequence[float]:
        point, was_killed = dict(zip(self._names, values, strict=True)), False
        try:
            decks = [File(name, deck.filled(point), False) for name, deck in self.templates]
            for retries_left in range(self.retries, -1, -1):
                try:
                    return self._attempt([*decks, *self.files])
                except FailedRun as failure:
                    if not retries_left and self.on_error == "raise":
                        raise
                    was_killed |= isinstance(failure, _Killed)
        except (ProblemError, OSError) as error:
            # A fault of the set-up or of the disk says nothing of the structure, and is never a NaN.
            raise FailedRun(str(error)) from None
        nothing = (math.nan,) * len(self.outputs)
        return CutShort(nothing) if was_killed else nothing

    def _attempt(self, files: Sequence[File]) -> tuple[float, ...]:
        if self.folder:
            os.makedirs(self.folder, exist_ok=True)
        folder, keep = Path(tempfile.mkdtemp(prefix="pfail-", dir=self.folder)), self.keep == "all"
        status: int | None = None
        try:
            for name, data, executable in files:
                if (folder / name).exists():
                    raise ProblemError(
                        f"two files in the run's folder would be called {name!r}, "
                        "since this disk ignores letter case"
                    )
                if "/" in name:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with naming(folder / name):
                    (folder / name).write_bytes(data)
                if executable:
                    (folder / name).chmod(0o755)
            status = execute(self.command, folder, self.timeout)
            if status != 0:
                raise FailedRun("it did not finish" if status is None else "it reported an error")
            return self._values(folder)
        except FailedRun as reason:
            keep, kind = self.keep != "none", _Killed if is_from_outside(status) else FailedRun
            raise kind(self._report(reason, status, folder, keep)) from None
        except ProblemError as reason:
            if status is None:
                raise
            keep = self.keep != "none"
            raise ProblemError(self._report(reason, status, folder, keep)) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _values(self, folder: Path) -> tuple[float, ...]:
        """In order, since a function may write the file that a later output reads."""
        values: dict[str, float] = {}
        for _, neighbours in groupby(self.outputs, lambda pair: isinstance(pair[1], Output)):
            files: dict[str, dict[str, Output]] = {}
            for name, output in neighbours:
                if isinstance(output, Output):
                    files.setdefault(output.file, {})[name] = output
                else:
                    values[name] = _called(name, output, folder)
            for outputs in files.values():
                values.update(zip(outputs, read(list(outputs.values()), folder), strict=True))
        return tuple(values[name] for name, _ in self.outputs)

    def _report(self, reason: Exception, status: int | None, folder: Path, keep: bool) -> str:
        ending = (
            f"was ended at its timeout of {self.timeout:g} s"
            if status is None
            else f"ended with exit status {status}"
        )
        lines = [
            f"{command_line(self.command)} {ending}{'' if status != 0 else f', but {reason}'}."
        ]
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


def _by_content(word: str) -> str:
    """For a word of the command that is the full path of a file, that file's name and hash."""
    with suppress(OSError, ValueError):
        if os.path.isabs(word) and os.path.isfile(word):
            with open(word, "rb") as file:
                return (
                    f"{os.path.basename(word)} {hashlib.file_digest(file, 'blake2b').hexdigest()}"
                )
    return word


def _called(name: str, output: Callable[[Path], float], folder: Path) -> float:
    try:
        value = float(output(folder))
    except Exception as error:
        raise FailedRun(f"reading {name!r} raised {type(error).__name__}: {error}") from None
    if not math.isfinite(value):
        raise FailedRun(f"reading {name!r} gave {shown(value)}")
    return value
