"""Finds a solver's outputs in one pass over a file, in little memory and in limited time."""

from __future__ import annotations

import io
import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ... import cancellation, limits
from ...errors import FailedRun, ProblemError, shown
from .output import Output
from .printed import number
from .reach import line_breaks

_BLOCK_CHARACTERS = 2**20
# The processor time that a search may take. A sound pattern needs about a tenth of it.
_SECONDS, _SECONDS_PER_CHARACTER, _SECONDS_PER_MATCH = 2.0, 2e-7, 1e-4
# A pattern that can span more lines than this gets the whole file at once.
_MOST_LINES = 1000
# What programs print for a value that is not finite, and for one that is too wide for its column.
_NOT_FINITE = re.compile(r"(?i)(?<![a-z])(?:nanq?(?:\(\w*\))?|inf(?:inity)?)(?![a-z])")
_TOO_WIDE = re.compile(r"\*{3,}")
# These take their place, to see whether a pattern would have matched a number there.
_MARK = "7070707"
_STAND_INS = (f"7.{_MARK}E+07", f"7.{_MARK}", _MARK)
_COMBINED: dict[str, Callable[[float, float], float]] = {"min": min, "max": max, "absmax": max}


def read(outputs: Sequence[Output], folder: Path) -> list[float]:
    """The values of outputs that all stand in one file."""
    name, searches = outputs[0].file, [_Search(output) for output in outputs]
    path = folder / name
    if not path.is_file():
        raise FailedRun(f"it wrote no file {name!r}")
    limits.at_most(f"the size of {name!r} in bytes", path.stat().st_size, limits.SOLVER_FILE_BYTES)
    for block in _blocks(path):
        cancellation.current().check()
        for search in searches:
            search.take(block)
        if all(search.is_done for search in searches):
            break
    return [search.finish() for search in searches]


def _blocks(path: Path) -> Iterator[str]:
    """Each ends with a whole line."""
    with open(path, "rb") as file:
        is_wide = file.peek(2).startswith((b"\xff\xfe", b"\xfe\xff"))
        with io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", "replace", "\n") as text:
            while block := text.read(_BLOCK_CHARACTERS):
                block += text.readline(limits.SOLVER_TEXT_HELD)
                yield block.replace("\r\n", "\n")


def _back(text: str, position: int, lines: int) -> int:
    """The start of the line that lies so many lines before `position`, not counting blank ones."""
    while lines and position:
        end, position = position, text.rfind("\n", 0, position - 1) + 1
        lines -= not text[position:end].isspace()
    return position


class _Search:
    """One output's way through a file. It holds back the lines that a match could still span."""

    def __init__(self, output: Output) -> None:
        import regex

        self._output = output
        self._pattern = regex.compile(output.pattern, regex.MULTILINE | regex.VERSION0)
        breaks = line_breaks(output.pattern)
        self._lines = int(breaks) + 1 if breaks <= _MOST_LINES else None
        self._held: list[str] = []
        self._size = self._position = self._count = 0
        self._value = math.nan
        # The match that counts, or what stands in its place.
        self._chosen: Any = None

    @property
    def is_done(self) -> bool:
        return self._output.pick == "first" and self._chosen is not None

    def take(self, block: str) -> None:
        if self.is_done:
            return
        if self._lines and self._held:
            self._search(self._lines)
        if self._lines:
            # `^\s+` takes a time that grows with the square of the blank lines, and cannot count them.
            ends = rf"((?:[ \t]*+\n){{{self._lines + 1}}})"
            block = re.sub(rf"(\n){ends}\s*\n{ends}", r"\1\2\3", block)
        self._held.append(block)
        self._size += len(block)
        if self._size > limits.SOLVER_TEXT_HELD:
            raise ProblemError(
                f"the pattern {self._output.pattern!r} needs more than {limits.SOLVER_TEXT_HELD:,} "
                f"characters of {self._output.file!r} at once, which is the limit; write one that "
                "matches within a few lines"
            )

    def finish(self) -> float:
        if not self.is_done:
            self._search(0)
        file, pattern, pick = self._output.file, self._output.pattern, self._output.pick
        if isinstance(self._chosen, FailedRun):
            raise self._chosen
        if not self._count or (pick == "only" and self._count > 1):
            count = f"{self._count} times; choose one with pick" if self._count else "nowhere"
            raise FailedRun(f"in {file!r} the pattern {pattern!r} matches {count}")
        return self._value if pick in _COMBINED else self._number(self._chosen)

    def _search(self, waiting_lines: int) -> None:
        """Take the matches that start before the last lines, since more text cannot change them."""
        if self.is_done:
            return
        text, start, before = "".join(self._held), self._position, self._count
        self._held.clear()
        stop = _back(text, len(text), waiting_lines) if waiting_lines else len(text) + 1
        for match in self._matches(text, start, stop):
            self._note(match)
            if self.is_done:
                break
        if r"(\S+)" not in self._output.pattern:
            self._look_for_lost_numbers(text, start, stop, self._count - before)
        if waiting_lines:
            first = _back(text, stop, waiting_lines)
            self._held, self._size = [text[first:]], len(text) - first
            self._position = max(self._position, stop) - first

    def _note(self, match: Any) -> None:
        pick = self._output.pick
        self._count, self._position, self._chosen = self._count + 1, match.end(), match
        if pick in _COMBINED:
            value = abs(self._number(match)) if pick == "absmax" else self._number(match)
            self._value = _COMBINED[pick](self._value, value) if self._count > 1 else value

    def _number(self, match: Any) -> float:
        try:
            return number(match, self._output.file)
        except TimeoutError:
            raise self._too_slow() from None

    def _look_for_lost_numbers(self, text: str, start: int, stop: int, count: int) -> None:
        """A group such as ([\\d.]+) passes over a NaN, and another line's value would be taken."""
        pick, searched = self._output.pick, text[start:stop].lower()
        kinds = [_NOT_FINITE] if "nan" in searched or "inf" in searched else []
        for kind in (*kinds, *([_TOO_WIDE] if "***" in searched else [])):
            if _MARK in text or not (word := kind.search(text, start, stop)):
                continue
            for stand_in in _STAND_INS:
                head = text[:start] + kind.sub(stand_in, text[start:stop])
                found = self._matches(head + text[stop:], start, len(head))
                marked = [_MARK in (match[1] or "") for match in found]
                # Asterisks may be a mere ornament, unless they cost the pattern a match.
                if not marked or (kind is _TOO_WIDE and len(marked) <= count):
                    continue
                if {"first": marked[0], "last": marked[-1]}.get(pick, any(marked)):
                    self._chosen = FailedRun(
                        f"{self._output.file!r} has {shown(word[0])} where a number should stand"
                    )
                    if pick != "last":
                        raise self._chosen

    def _matches(self, text: str, position: int, stop: int) -> Iterator[Any]:
        deadline = time.thread_time() + _SECONDS + _SECONDS_PER_CHARACTER * len(text)
        # The library's own clock counts the other threads too, so it may ring early.
        patience = 0.0
        while (left := deadline - time.thread_time()) > 0:
            patience = max(2 * patience, left)
            found = self._pattern.finditer(text, position, concurrent=False, timeout=patience)
            try:
                for match in found:
                    if match.start() >= stop:
                        break
                    yield match
                    position, deadline, patience = match.end(), deadline + _SECONDS_PER_MATCH, 0.0
                return
            except TimeoutError:
                cancellation.current().check()
        raise self._too_slow()

    def _too_slow(self) -> ProblemError:
        return ProblemError(
            f"the pattern {self._output.pattern!r} takes too long to search {self._output.file!r}. "
            "A repeat within a repeat, such as (?:\\s*\\d+)+, can take for ever where it does not "
            "match; spell out the columns instead"
        )
