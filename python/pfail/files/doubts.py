"""Signs that the numbers in a column do not all mean what they seem to."""

import re
from collections.abc import Sequence

import numpy as np

from ..checks import Array
from ..errors import ProblemError, shown
from ..spelt_units import same_unit
from .labels import sums_up
from .numbers import Numbers, is_unit
from .reading import Reading
from .table import Table

_FLAG = re.compile(
    r"(?i)^(?:[<>≤≥]=?|\*|r\.?/?o\.?|dnf)$|run[-_ ]?outs?\b|(?<!un)(?<!not )censored|suspen|surviv|unbroken|"
    r"unfailed|\b(?:no|not|non|without)[-_ ]?(?:fail|fract|br[eo]|rupt|valid)|stopped|invalid|"
    r"rejected|discarded|outlier|durchl(?:ä|ae)ufer|ungültig"
)
# Under the first of these headers any mark counts, and under the second only a yes or a no.
_FLAG_HEADER = re.compile(
    r"(?i)(?:is[-_ ]?)?(?:(run[-_ ]?out|censor\w*|suspen\w+|outlier|durchl(?:ä|ae)ufer)|"
    r"survived|failed|failure|broken|event|status|(?:in)?valid|excluded?)\W*(?:\(.*)?"
)
_ANSWER = re.compile(r"(?i)[01](?:[.,]0)?|y(?:es)?|no?|true|false|ja|nein|[x*✓]")
_SCALE = re.compile(
    r"(?i)10(?:\^|[⁻²³⁴⁵⁶⁷⁸⁹])|(?<!\d)(?<!\d )[×*] ?10|\bx ?1(?:000|e)|\b(?:thousand|million)s?\b"
)
# What loggers and archives write where a value is missing.
_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -9999.0, -99999.0, 999.9, 9999.0, 9999.9, 99999.0)


def is_flag_header(header: object) -> bool:
    """Whether the marks under this header may tell two kinds of result apart."""
    return bool(_FLAG_HEADER.fullmatch(str(header)[:80]))


def is_flagged(cell: object, flag_header: str | None) -> bool:
    """Whether a cell may mark its row as a run-out, a bound, or a test that is not valid."""
    found = _FLAG_HEADER.fullmatch(flag_header) if flag_header else None
    if found and cell != "" and (found[1] or _ANSWER.fullmatch(str(cell))):
        return True
    return isinstance(cell, str) and bool(_FLAG.search(cell[:200]))


def warn_of_codes(values: Array, reading: Reading) -> None:
    is_code = np.isin(values, _CODES)
    if is_code.any() and not is_code.all():
        code, rest = values[is_code][0], values[~is_code]
        if code < 0 <= rest.min() or code > 5 * rest.max():
            reading.warn(
                f"The value {code:g} was counted as data, but looks like a code for a missing value. If it "
                "is one, leave those cells empty."
            )


def warn_of_run_outs(values: Array, reading: Reading) -> None:
    """Fatigue tests are stopped at a round number of cycles, which no two failures would share."""

    def is_round(value: float) -> bool:
        return float(f"{value:.0e}") == value

    most, count = values.max(), int((values == values.max()).sum())
    others = values[values < most][:1000].tolist()
    if 1e6 <= most < np.inf and count > 1 and is_round(most) and not all(map(is_round, others)):
        reading.warn(
            f"The largest value, {most:g}, is round and occurs {count} times. If tests were stopped there, "
            "as run-outs, the result is biased: pfail took them for exact values."
        )


def warn_of_scale(titles: Sequence[str], reading: Reading) -> None:
    for title in titles:
        if _SCALE.search(title):
            reading.warn(
                f"The header {shown(title)} gives a scale, but the numbers were taken as they stand. Write "
                "them out, or allow for the scale in the problem and take it out of the header."
            )


def check_suffixes(
    table: Table,
    numbers: Numbers,
    column: object,
    known: Sequence[str],
    unit: str | None,
    reading: Reading,
) -> None:
    """Refuse or warn where dropping what follows a number may change its meaning.

    `known` are the units that the header or the problem gives the column, and `unit` is the problem's.
    """
    seen = numbers.suffixes[column]
    for suffix, (line, cell) in seen.items():
        where = f"{table.row_word} {line}" + (f", column {column!r}" if column else "")
        if suffix == "%":
            value = numbers.read(cell, column, line)
            percent = f"{100 * value:g}% in {where} was read as {value:g}"
            if unit and unit.strip().lower() in ("%", "percent", "per cent", "pct"):
                reading.warn(
                    f"{percent}, but the problem has it in %. Write the cells as plain numbers, or "
                    "give the problem no unit for it and use the fraction."
                )
            elif "" in seen and abs(numbers.read(seen[""][1], column)) > 10 * abs(value) > 0:
                reading.warn(
                    f"{percent}, but {shown(seen[''][1])} in {table.row_word} {seen[''][0]} has no "
                    "percent sign and was read as it stands. Write them all in one way."
                )
        elif suffix and not any(same_unit(suffix, other) for other in known):
            if other := seen.get("") or seen.get("%"):
                raise ProblemError(
                    f"{where}: {shown(cell)} has {shown(suffix)} after its number, and {shown(other[1])} in "
                    f"{table.row_word} {other[0]} has not; write them all as plain numbers in one unit"
                )
            if not is_unit(suffix):
                reading.warn(
                    f"Each number has {shown(suffix)} after it, as {shown(cell)} in {where} has. That is no "
                    "unit that pfail knows, and was dropped. If it changes their size, write them out."
                )


def starts_oddly(text: str, values: Array) -> bool:
    """Whether the first value is a whole number that lies far from all the others."""
    first, rest = values[0], values[1:10_000]
    if not re.fullmatch(r"[0-9]+([.,]0+)?", text) or len(rest) < 3 or not np.isfinite(rest).all():
        return False
    with np.errstate(all="ignore"):
        distance = abs(first - rest.mean())
        is_far = distance > max(6 * rest.std(), 0.5 * abs(rest.mean()))
    return bool(is_far or (first == 0 and rest.min() > 0.2 * np.median(rest) > 0))


def ends_oddly(values: Array, lines: Sequence[int]) -> bool:
    """Whether the last value is the sum of the others, or a statistic of them below a gap."""
    if len(values) < 5 or not np.isfinite(values).all():
        return False
    with np.errstate(all="ignore"):
        is_sum = values.min() > 0 and abs(values[:-1].sum() / values[-1] - 1) < 1e-4
    is_apart = lines[2] - lines[1] > lines[1] - lines[0]
    return bool(is_sum or (is_apart and sums_up(float(values[-1]), values[:-1])))
