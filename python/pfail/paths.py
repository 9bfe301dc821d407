"""Paths as users give them, and writing files so that a crash never leaves half of one."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from typing import Any

from .checks import FilePath
from .errors import CannotWrite, ProblemError, issue_warnings, shown


def file_path(path: FilePath | bytes) -> str:
    try:
        return os.fsdecode(path)
    except TypeError:
        raise ProblemError(f"expected the path of a file, got {shown(path)}") from None


def _is_same(other: FilePath, target: str) -> bool:
    """Many disks ignore letter case."""
    with suppress(OSError):
        return os.path.samefile(other, target)
    return os.path.normcase(os.path.realpath(other)) == os.path.normcase(target)


def require_writable(path: FilePath, inputs: tuple[Any, ...] = ()) -> None:
    """Refuse now what would fail, or destroy an input, only after a long run."""
    target = os.path.realpath(file_path(path))
    if any(other and _is_same(other, target) for other in inputs):
        raise ProblemError(f"{path} is also read or written by this command; choose another name")
    if os.path.isdir(target):
        raise ProblemError(f"{path} cannot be written: it is a folder")
    if not os.access(os.path.dirname(target), os.W_OK | os.X_OK):
        raise ProblemError(f"{path} cannot be written: its folder is missing or read-only")


@contextmanager
def naming(path: object, more: str = "") -> Iterator[None]:
    """Meanwhile an error of the system says that it is this file which cannot be written."""
    try:
        yield
    except (BrokenPipeError, CannotWrite):
        raise
    except OSError as error:
        named = CannotWrite(f"{path} cannot be written: {error.strerror or error}{more}")
        named.errno = error.errno
        raise named from None


@contextmanager
def replacing(path: FilePath) -> Iterator[str]:
    """Yield the path of a draft, which takes the place of `path` if all goes well."""
    require_writable(path)
    target = os.path.realpath(file_path(path))
    if os.path.exists(path) and not os.path.isfile(path):
        # A device or a pipe is written to, never replaced.
        with naming(file_path(path)):
            yield file_path(path)
        return
    draft = os.path.join(os.path.dirname(target), f".pfail-{os.urandom(6).hex()}.tmp")
    kept = ". The file of that name was left as it is" * os.path.exists(target)
    try:
        with naming(file_path(path), kept):
            yield draft
            with open(draft, "ab") as file:
                os.fsync(file.fileno())
            if os.path.exists(target):
                shutil.copymode(target, draft)
            _put_in_place(draft, target)
    finally:
        with suppress(OSError):
            os.remove(draft)


def _put_in_place(draft: str, target: str) -> None:
    """On Windows a file that is open in a spreadsheet cannot be replaced."""
    try:
        os.replace(draft, target)
    except PermissionError:
        if not os.path.exists(target):
            raise
        stem, ending = os.path.splitext(target)
        other = next(name for k in count(2) if not os.path.lexists(name := f"{stem} ({k}){ending}"))
        os.rename(draft, other)
        issue_warnings(
            (
                f"{target} is locked, perhaps by a program that has it open, so {other} was written instead.",
            )
        )


def write_text(path: FilePath, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as draft, open(draft, "w", encoding=encoding, newline="") as file:
        file.write(text)
