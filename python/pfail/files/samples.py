"""One column of measured or computed values from a file."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array, FilePath
from ..errors import ProblemError, issue_warnings, listed, place
from .columns import BROKEN_NUMBER, Layout, Wanted, layout, looks_like_data, position, usual_row
from .labels import is_blank_formula, is_summary, sums_up
from .numbers import Ambiguous, Calculated, Numbers, has_value, is_unit, quantity
from .reading import Reading
from .table import Row, Table, rejoined

_ANY_COLUMN = Wanted(None, "the option for its column")
# The most rows of statistics and remarks below the data, and of test conditions above them.
_MOST_BELOW, _MOST_ABOVE = 30, 6


class Samples(NamedTuple):
    values: Array
    unit: str | None


def read_samples(path: FilePath, encoding: str | None = None) -> Array:
    reading = Reading(path, encoding)
    values = samples_from(reading).values
    issue_warnings((*reading.guesses, *reading.warnings))
    return values


def samples_from(reading: Reading, wanted: Wanted = _ANY_COLUMN) -> Samples:
    def fits(table: Table) -> bool:
        rows = [row for row in table.head[:200] if any(map(has_value, row.cells))]
        if wanted.column is None or not rows:
            return len(rows) > 2
        above = [row for row in table.head[:200] if not any(map(has_value, row.cells))]
        return position(above, wanted.column, max(len(row.cells) for row in rows)) is not None

    with place(reading.name):
        flag = wanted.flag if wanted.column is None else ""
        return samples_in(reading.choose(reading.tables(), fits, flag), reading, wanted)


def samples_in(table: Table, reading: Reading, wanted: Wanted = _ANY_COLUMN) -> Samples:
    return _Column(table, layout(table, wanted, reading), reading, wanted.flag).samples()


class _Column:
    def __init__(self, table: Table, found: Layout, reading: Reading, flag: str) -> None:
        self.table, self.layout, self.reading, self.flag = table, found, reading, flag
        self.column = found.column
        usual_mark = None if found.is_joined else table.usual_mark
        self.numbers = Numbers(
            (row.cell(self.column) for row in found.rows), usual_mark, reading.mark
        )
        labels = Counter(map(self._label, found.rows))
        # A word that labels many rows, such as "max", describes the data and does not sum them up.
        self.common = {label for label, n in labels.items() if n > max(len(found.rows) / 3, 1)}
        self.common.update([] if any(not is_summary(label) for label in labels) else labels)
        # Where specimens are numbered, or have no labels, a row that is named by a word stands out.
        words = sum(n for label, n in labels.items() if _is_word(label))
        self.words_stand_out = len(found.rows) - words >= 3 and words <= _MOST_BELOW + _MOST_ABOVE
        # To the right of the values, a column that is mostly empty holds remarks and not labels.
        self.has_labels = bool(self.column) or labels[""] < len(found.rows) / 4
        self.sums_up = Counter(isinstance(row.cell(self.column), Calculated) for row in found.rows)
        self.summaries, self.blanks, self.headers = list[Row](), list[Row](), list[Row]()
        # The last line with a value: of those read, and of the block at hand.
        self.last = self.end = 0

    def _label(self, row: Row) -> str:
        """The first cell to the left of the value, or to the right of one in the first column."""
        cells = (
            row.cells[: self.column]
            if self.column
            else row.cells[1:]
            if has_value(row.cells[0])
            else row.cells
        )
        return str(next((cell for cell in cells if cell != ""), ""))

    def _is_summary(self, row: Row) -> bool:
        label = self._label(row)
        is_formula = (
            isinstance(row.cell(self.column), Calculated)
            and self.sums_up[True] <= self.sums_up[False]
        )
        return is_formula or (is_summary(label) and label not in self.common)

    def _value(self, row: Row) -> float:
        try:
            after = row.cell(self.column + 1)
            if after != "" and is_unit(after) and after != "-":
                self.numbers.read(f"1.0 {after}" if self.numbers.mark != "," else f"1,0 {after}")
            return self.numbers.read(row.cell(self.column))
        except ProblemError as error:
            raise type(error)(f"{self.table.row_word} {row.line}: {error}") from None

    def _read(self, rows: Iterable[Row]) -> Array:
        values, header = [], [row.cells for row in self.layout.above]
        for row in rows:
            if self._is_summary(row) and (self.has_labels or not has_value(row.cells[0])):
                self.summaries.append(row)
            elif is_blank_formula(row.cells):
                self.blanks.append(row)
            elif row.cells in header:
                self.headers.append(row)
            elif row.cell(self.column) != "" or not self._is_shorter(row):
                values.append(self._value(row))
                self.last = row.line
        return np.array(values)

    def _is_shorter(self, row: Row) -> bool:
        """Whether this column has ended, while one beside it goes on."""
        return row.line > self.end and any(map(has_value, row.cells))

    def _plain_row(self) -> re.Pattern[str]:
        """A row like those of the first block, with its number as the group. No other cell can mark it as
        a statistic: each has a digit, or is as in the usual row."""
        delimiter, usual = re.escape(self.table.delimiter), usual_row(self.layout.rows).cells
        mark = self.numbers.mark or ("." if self.numbers.plain_points else "")
        gap = "[ \t]+" if self.table.delimiter == " " else f" *{delimiter} *"
        with_digit = rf'(?=[^\s"{delimiter}]*\d)[^\s"{delimiter}]+'
        cells = [with_digit if re.search(r"\d", cell) else re.escape(cell) for cell in usual]
        number = "[-+]?[0-9]{1,15}"
        if mark and (mark != self.table.delimiter or self.layout.is_joined):
            number += rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]{{1,2}})?"
        unit = quantity(usual[self.column]) if self.column < len(usual) else None
        cells[self.column : self.column + 1] = [
            f"({number})" + (f" *{re.escape(unit[1])}" if unit else "")
        ]
        return re.compile(
            f"^ *{gap.join(cells)} *$" if self.column < len(usual) else "(?!)", re.MULTILINE
        )

    def _parts(self) -> Iterator[Array | list[Row]]:
        """A block of plain numbers is read in one step. The first and the last come as rows."""
        yield self.layout.rows
        table = self.table
        if table.sheet is not None:
            return
        plain = self._plain_row()
        blocks = itertools.chain(itertools.islice(table.blocks(), 1, None), [None])
        for block, following in itertools.pairwise(blocks):
            assert block is not None
            texts = plain.findall(block[1]) if following else []
            if texts and len(texts) == len(re.findall(r"\S.*", block[1])):
                yield np.array(
                    [text.replace(",", ".") for text in texts]
                    if self.numbers.mark == ","
                    else texts,
                    float,
                )
                continue
            rows = table.split(*block)
            width = max(len(row.cells) for row in self.layout.rows)
            if table.delimiter == "," and width == 1:
                rows = rejoined(rows)
            yield rows

    def samples(self) -> Samples:
        try:
            parts, below = self._values()
        except Ambiguous:
            if self.numbers.mark or len(self.table.text) < 2**20:
                raise
            # The first block did not show the decimal mark, but a later one may.
            rows = rejoined(self.table.rows()) if self.layout.is_joined else self.table.rows()
            self.numbers = Numbers((row.cell(self.column) for row in rows), None)
            self.summaries, self.blanks, self.headers = [], [], []
            parts, below = self._values()
        values = np.concatenate(parts)
        values = np.append(values, self._judge(below, values))
        if not len(values):
            raise ProblemError("it holds no numbers")
        self._account(values)
        titles = self.layout.titles
        units = [
            *self.numbers.units.values(),
            *re.findall(r"[^\s()\[\]]+(?=[)\]]?$)", "".join(f" {t}" for t in titles)),
        ]
        return Samples(
            values, next((unit for unit in units if is_unit(unit) and unit != "-"), None)
        )

    def _values(self) -> tuple[list[Array], list[Row]]:
        """The values, without the rows at the end that may be no data."""
        found = list[Array]()
        for part, following in itertools.pairwise(itertools.chain(self._parts(), [None])):
            assert part is not None
            below = []
            if following is None and isinstance(part, list):
                count = sum(
                    1 for _ in itertools.takewhile(self._stands_out, part[: -_MOST_BELOW - 1 : -1])
                )
                part, below = part[: len(part) - count], part[len(part) - count :]
            if isinstance(part, list):
                self.end = max((row.line for row in part if row.cell(self.column) != ""), default=0)
            found.append(self._read(part) if isinstance(part, list) else part)
        return found, below

    def _stands_out(self, row: Row) -> bool:
        cell, label = row.cell(self.column), self._label(row)
        is_broken = (
            isinstance(cell, str) and not has_value(cell) and bool(BROKEN_NUMBER.fullmatch(cell))
        )
        is_named = self.words_stand_out and _is_word(label) and label not in self.common
        return self._is_summary(row) or is_blank_formula(row.cells) or (is_named and not is_broken)

    def _judge(self, rows: Sequence[Row], values: Array) -> list[float]:
        """The values among the rows that stand out at the end."""
        kept, doubted, remarks, is_over = list[float](), list[Row](), list[Row](), False
        for row in rows:
            if is_blank_formula(row.cells):
                self.blanks.append(row)
            elif self._is_summary(row) and (
                self.has_labels
                or not has_value(row.cells[0])
                or isinstance(row.cells[0], Calculated)
                or sums_up(self._value(row), values)
            ):
                self.summaries.append(row)
                is_over = True
            elif is_over or not has_value(row.cell(self.column)):
                remarks.append(row)
            elif sums_up(value := self._value(row), np.append(values, kept)) or value == len(
                values
            ):
                self.summaries.append(row)
                is_over = True
            else:
                kept.append(value)
                doubted += [row] if self.has_labels or self._is_summary(row) else []
                self.last = row.line
        self.reading.passed_over(remarks, "the remarks below the data")
        if doubted:
            self.reading.warn(
                f"Counted as data, though labelled unlike the other rows: {self.reading.named(doubted)}. If "
                "that is a statistic or a remark, delete it."
            )
        return kept

    def _account(self, values: Array) -> None:
        reading, (above, rows, column, _) = self.reading, self.layout
        name = f" ({listed(self.layout.titles)})" if any(self.layout.titles) else ""
        unit = "".join(f" in {unit}" for unit in self.numbers.units.values())
        span = reading.span(self.table, rows[0].line, self.last)
        reading.notes.insert(
            0,
            f"{reading.name}: Read {len(values):,} values{unit} from column {column + 1}{name}, {span}.",
        )
        reading.passed_over(
            above[: len(above) - len(self.layout.titles)], "what stands above the header"
        )
        reading.passed_over(self.summaries, "as totals and statistics")
        reading.passed_over(self.headers, "as repeated headers")
        report_blanks(reading, self.blanks)
        word, usual = self.table.row_word.capitalize(), usual_row(rows)
        for row in above:
            has_number = re.search(r"(?<![\w.])\d+[.,]?\d*(?![\w.])", str(row.cell(column)))
            is_doubted = looks_like_data(row, usual) or (has_number and row is above[-1])
            if is_doubted and row.cells != ["0"]:
                reading.warn(
                    f"{word} {row.line} ({listed(row.cells)}) was taken for a header, not for data."
                )
        leading = [
            *itertools.takewhile(
                lambda row: self.column and self._stands_out(row), rows[:_MOST_ABOVE]
            )
        ]
        leading = [row for row in leading if not self._is_summary(row)]
        if leading or _starts_oddly(str(rows[0].cell(column)), values):
            reading.warn(
                f"Counted as data, though it may be a header or a condition of the test: "
                f"{reading.named(leading or rows[:1])}. If so, delete it; for a header 0, use {self.flag} 0."
            )
        elif not self.summaries and _ends_oddly(values, [row.line for row in rows[-3:]]):
            reading.warn(
                f"{word} {self.last} was counted as data, but it equals the sum or a statistic of the values "
                "above it. If that is what it is, delete it."
            )


def report_blanks(reading: Reading, rows: Sequence[Row]) -> None:
    reading.passed_over(rows, "as blank, since they hold only formulas without a value")
    if any("!" in cell for row in rows for cell in row.cells):
        reading.warn(
            "Rows of formulas that read another sheet were never calculated, and were taken for blank. If "
            "they have values, open the workbook in a spreadsheet program and save it."
        )


def _is_word(label: str) -> bool:
    return bool(label) and ("%" in label or not re.search(r"\d", label))


def _starts_oddly(text: str, values: Array) -> bool:
    """Whether the first value is a whole number that lies far from all the others."""
    first, rest = values[0], values[1:10_000]
    if not re.fullmatch(r"[0-9]+([.,]0+)?", text) or len(rest) < 3 or not np.isfinite(rest).all():
        return False
    with np.errstate(all="ignore"):
        distance = abs(first - rest.mean())
        is_far = distance > max(6 * rest.std(), 0.5 * abs(rest.mean()))
    return bool(is_far or (first == 0 and rest.min() > 0.2 * np.median(rest) > 0))


def _ends_oddly(values: Array, lines: Sequence[int]) -> bool:
    """Whether the last value is the sum of the others, or a statistic of them below a gap."""
    if len(values) < 5 or not np.isfinite(values).all():
        return False
    with np.errstate(all="ignore"):
        is_sum = values.min() > 0 and abs(values[:-1].sum() / values[-1] - 1) < 1e-4
    is_apart = lines[2] - lines[1] > lines[1] - lines[0]
    return bool(is_sum or (is_apart and sums_up(float(values[-1]), values[:-1])))
