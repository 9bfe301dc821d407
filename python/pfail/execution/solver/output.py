"""One number in a solver's results."""

from __future__ import annotations

import re
from dataclasses import KW_ONLY, dataclass
from pathlib import PureWindowsPath

from ... import checks, limits
from ...errors import ProblemError, shown
from ...paths import file_path
from .reach import shortest_match

# The files that take what the program prints.
STREAMS = ("stdout", "stderr")
_PICKS = ("only", "first", "last", "min", "max", "absmax")
# Counted repeats are written out when a pattern is compiled.
_LONGEST_MATCH = 100_000


def inside_folder(name: str) -> str:
    """A file's name within the run's folder, which it may not lead out of."""
    path = PureWindowsPath(file_path(name))
    if path.anchor or ".." in path.parts or not path.parts or "\0" in str(path):
        raise ProblemError(f"{shown(name)} must name a file inside the run's folder")
    return path.as_posix()


@dataclass(frozen=True)
class Output:
    """Where a `Solver` finds one result: the group of the regular expression `pattern` in `file`.

    `^` and `$` match at each line. The file "stdout" is what the program prints.

    Args:
        pick: which of several matches to take: "first", "last", "min", "max", or "absmax" for the
            largest size without its sign. With "only", a second match is a failed run.
    """

    file: str
    pattern: str
    _: KW_ONLY
    pick: str = "only"

    def __post_init__(self) -> None:
        object.__setattr__(self, "file", inside_folder(self.file))
        checks.choice("pick", self.pick, _PICKS)
        groups = _groups(self.pattern)
        if groups != 1:
            raise ProblemError(
                f"the pattern {shown(self.pattern)} has {groups} groups, but needs one pair of "
                "brackets around the number; write any others as (?:...)"
            )


def _groups(pattern: str) -> int:
    """The syntax is that of `re`. The search is made by `regex`, which can be given a time limit."""
    import regex

    try:
        groups, length = re.compile(pattern + "").groups, shortest_match(pattern)
        if length <= _LONGEST_MATCH:
            regex.compile(pattern, regex.VERSION0)
    except (re.error, regex.error, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ProblemError(f"{shown(pattern)} is not a regular expression: {error}") from None
    limits.at_most("the number of characters that the pattern asks for", length, _LONGEST_MATCH)
    return groups
