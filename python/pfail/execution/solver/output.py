"""One number in a solver's results."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path, PureWindowsPath

from ... import checks
from ...errors import FailedRun, ProblemError, shown
from ...paths import file_path

# The files that take what the program prints.
STREAMS = ("stdout", "stderr")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|([-+][0-9]{3}))?"
)
_PICKS: dict[str, Callable[[Sequence[float]], float]] = {
    **dict.fromkeys(("only", "first", "last"), lambda values: values[0]),
    "min": min,
    "max": max,
    "absmax": lambda values: max(map(abs, values)),
}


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
        try:
            groups = re.compile(self.pattern + "").groups
        except (re.error, TypeError) as error:
            raise ProblemError(
                f"{shown(self.pattern)} is not a regular expression: {error}"
            ) from None
        if groups != 1:
            raise ProblemError(
                f"the pattern {shown(self.pattern)} has {groups} groups, but needs one pair of "
                "brackets around the number; write any others as (?:...)"
            )


def read(output: Output, folder: Path) -> float:
    try:
        data = (folder / output.file).read_bytes()
    except OSError:
        raise FailedRun(f"it wrote no file {output.file!r}") from None
    wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = data.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\r\n", "\n")
    found = list(re.finditer(output.pattern, text, re.MULTILINE))
    if not found or (output.pick == "only" and len(found) > 1):
        count = f"{len(found)} times; choose one with pick" if found else "nowhere"
        raise FailedRun(f"in {output.file!r} the pattern {output.pattern!r} matches {count}")
    chosen = {"first": found[:1], "last": found[-1:]}.get(output.pick, found)
    return _PICKS[output.pick]([_number(match, output.file) for match in chosen])


def _number(match: re.Match[str], file: str) -> float:
    text = (match[1] or "").strip()
    parts = _NUMBER.fullmatch(text)
    value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}") if parts else math.nan
    if not math.isfinite(value):
        raise FailedRun(f"{file!r} has {shown(text)} where a number should stand")
    # A pattern such as ([\d.]+) takes 7.7 out of -7.7E-02.
    before, after = match.string[: match.start(1)][-2:], match.string[match.end(1) :][:3]
    if re.match(r"[eEdD][-+][0-9]", after) or (
        text[0] != "-" and re.fullmatch(r"[\s=:]?-", before)
    ):
        raise FailedRun(
            f"in {file!r} the pattern takes only {text!r} of a number, without its sign or exponent; "
            "write (\\S+) for the group"
        )
    return value
