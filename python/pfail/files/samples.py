"""One column of measured or computed values from a file."""

from __future__ import annotations

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..checks import Array, FilePath
from ..errors import ProblemError, issue_warnings, listed, place, shown
from ..spelt_units import same_unit
from .censoring import advice_for, marker_of, without_bounds, without_sign
from .columns import BROKEN_NUMBER, Layout, Wanted, layout, looks_like_data, position, usual_row
from .doubts import (
    check_suffixes,
    ends_oddly,
    is_flag_header,
    is_flagged,
    starts_oddly,
    warn_of_codes,
    warn_of_run_outs,
    warn_of_scale,
)
from .labels import is_blank_formula, is_gap, is_summary, sums_up
from .numbers import (
    Ambiguous,
    Calculated,
    Numbers,
    Uncalculated,
    has_value,
    is_unit,
    quantity,
)
from .reading import Reading
from .series import Series
from .table import BLOCK, Row, Table, has_too_many, misfit, rejoined

_ANY_COLUMN = Wanted(None, "the option for its column")
# The most rows of statistics and remarks below the data, and of test conditions above them.
_MOST_BELOW, _MOST_ABOVE = 30, 6
# What stands for the unit of cells such as 20.6%.
FRACTIONS = "fractions of 1"


class Samples(NamedTuple):
    values: Array
    unit: str | None
    # The values that are only bounds, each with ">" or "<". They are not among the others.
    bounds: Sequence[tuple[float, str]] = ()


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
    return _Column(table, layout(table, wanted, reading), reading, wanted).samples()


class _Column:
    def __init__(self, table: Table, found: Layout, reading: Reading, wanted: Wanted) -> None:
        self.table, self.layout, self.reading, self.wanted = table, found, reading, wanted
        self.column, self.usual = found.column, usual_row(found.rows)
        usual_mark = None if found.is_joined else table.usual_mark
        self.numbers = Numbers(
            (self._parted(row)[1] for row in found.rows), usual_mark, reading.mark
        )
        labels = self.labels = Counter(map(self._label, found.rows))
        # A word that labels many rows, such as "max", describes the data and does not sum them up.
        self.common = {label for label, n in labels.items() if n > max(len(found.rows) / 3, 1)}
        self.common.update([] if any(not is_summary(label) for label in labels) else labels)
        # Where specimens are numbered, or have no labels, a row that is named by a word stands out.
        words = sum(n for label, n in labels.items() if _is_word(label))
        self.words_stand_out = len(found.rows) - words >= 3 and words <= _MOST_BELOW + _MOST_ABOVE
        # To the right of the values, a column that is mostly empty holds remarks and not labels.
        self.has_labels = bool(self.column) or labels[""] < len(found.rows) / 4
        self.sums_up = Counter(isinstance(row.cell(self.column), Calculated) for row in found.rows)
        self.series = Series(found.rows, self.column, self.usual, self._label)
        names = found.header.cells if found.header else []
        self.flag_columns = {k: str(name) for k, name in enumerate(names) if is_flag_header(name)}
        titles = "".join(f" {title}" for title in found.titles)
        self.stated = [*filter(is_unit, re.findall(r"[^\s()\[\]]+(?=[)\]]?$)", titles))]
        # A column of units stands after the values, unless its header says that it stands before.
        is_before = self.column and re.fullmatch(
            "(?i)units?|einheit", str([*names, ""][: self.column][-1])
        )
        self.unit_column = self.column + (-1 if is_before else 1)
        self.width = sum(map(has_value, self.usual.cells))
        self.marker = marker_of(wanted.censored, found)
        self._start_over()

    def _start_over(self) -> None:
        self.bounds: list[tuple[float, str]] = []
        self.summaries, self.blanks, self.headers = list[Row](), list[Row](), list[Row]()
        self.gaps, self.doubted, self.taken = list[Row](), list[Row](), list[Row]()
        # The last line with a value, and the number of values that were read row by row.
        self.last = self.count = 0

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

    def _refusal(self, row: Row, error: ProblemError) -> ProblemError:
        """With the longest run of values, as an example of the lines that could be named."""
        advice = ""
        if not isinstance(error, Ambiguous) and not isinstance(row.cell(self.column), Uncalculated):
            runs = itertools.groupby(self.layout.rows, lambda one: has_value(one.cell(self.column)))
            longest = max(([*run] for is_value, run in runs if is_value), key=len, default=[])
            advice = f"; correct it, or {self.reading.naming(longest)}"
        return type(error)(f"{self.table.row_word} {row.line}: {error}{advice}")

    def _value(self, row: Row) -> float:
        if not self.layout.is_joined and (
            why := misfit(self.table, row, self.layout.header, self.usual)
        ):
            raise ProblemError(f"line {row.line} {why}")
        try:
            unit = row.cell(self.unit_column)
            if unit not in ("", "-", "%") and is_unit(unit):
                known = [*self.stated, *self.numbers.suffixes["beside"], self.wanted.unit or ""]
                is_new = not any(same_unit(unit, other) for other in known)
                if is_new and self.count and len(unit) > 1 and "beside" not in self.numbers.units:
                    raise Ambiguous(f"its value is in {unit}, but those above it give no unit")
                self.numbers.read(f"1e0 {unit}", "beside", row.line)
            return self.numbers.read(self._parted(row)[1], None, row.line)
        except ProblemError as error:
            raise self._refusal(row, error) from None

    def _parted(self, row: Row) -> tuple[str, Any]:
        cell = row.cell(self.column)
        return ("", cell) if self.wanted.censored is None else without_sign(cell)

    def _take(self, row: Row) -> float:
        value = self._value(row)
        if side := self._parted(row)[0] or (self.marker and self.marker.side_of(row)):
            self.bounds.append((value, side))
        self.last, self.count = row.line, self.count + 1
        # The rows of a long text are not kept, unless there is something to say about them.
        if self.table.sheet is not None or any(self._flags(row)):
            self.taken.append(row)
        return value

    def _flags(self, row: Row) -> list[bool]:
        """For each cell, whether it marks the row's value as no ordinary result."""
        return [
            k not in (self.column, self.marker and self.marker.column)
            and is_flagged(cell, self.flag_columns.get(k))
            for k, cell in enumerate(row.cells)
        ]

    def _read(self, rows: Iterable[Row]) -> Array:
        values, header = [], [row.cells for row in self.layout.above]
        for row in rows:
            if self._is_summary(row) and (self.has_labels or not has_value(row.cells[0])):
                self.summaries.append(row)
            elif is_blank_formula(row.cells):
                self.blanks.append(row)
            elif row.cells in header:
                self.headers.append(row)
            elif self._is_gap(row):
                self.gaps.append(row)
            else:
                values.append(self._take(row))
                self.doubted += [row] * self.series.doubts(row)
        return np.array(values)

    def _is_gap(self, row: Row) -> bool:
        """Whether it is a row of data without its value. A subtitle may start another quantity."""
        cell = row.cell(self.column)
        if not is_gap(cell) or has_too_many(self.table, row, self.layout.header):
            return False
        if cell or self.reading.lines or sum(map(has_value, row.cells)) >= max(self.width - 1, 1):
            return True
        is_next = row.line == self.last + 1 and row.width >= self.usual.width
        is_free = self.series.shape is None and _is_word(self.series.label(row))
        return self.series.has(row) or (is_free and is_next)

    def _plain_row(self) -> re.Pattern[str]:
        """A row like those of the first block, with its number as the group. No other cell can mark it as
        a statistic: each has a digit, or is as in the usual row."""
        delimiter, usual = re.escape(self.table.delimiter), self.usual.cells
        mark = self.numbers.mark or ("." if self.numbers.plain_points else "")
        gap = "[ \t]+" if self.table.delimiter == " " else f" *{delimiter} *"
        with_digit = rf'(?=[^\s"{delimiter}]*\d)[^\s"{delimiter}]+'
        cells = [
            with_digit if re.search(r"\d", cell) and k not in self.flag_columns else re.escape(cell)
            for k, cell in enumerate(usual)
        ]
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
            texts = plain.findall(block[1]) if following and not self.marker else []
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
            if self.numbers.mark or len(self.table.text) <= 2 * BLOCK:
                raise
            # The first block did not show the decimal mark, but a later one may.
            rows = rejoined(self.table.rows()) if self.layout.is_joined else self.table.rows()
            self.numbers = Numbers((row.cell(self.column) for row in rows), None)
            self._start_over()
            parts, below = self._values()
        values = np.concatenate(parts)
        values = np.append(values, self._judge(below, values))
        if not len(values):
            raise ProblemError("it holds no numbers")
        self._account(values)
        exact = without_bounds(values, self.bounds, self.marker, self.reading)
        expected = [*self.stated, *self.numbers.suffixes["beside"], self.wanted.unit or ""]
        check_suffixes(self.table, self.numbers, None, expected, self.wanted.unit, self.reading)
        if "%" in self.numbers.suffixes[None]:
            return Samples(exact, FRACTIONS, self.bounds)
        units = [*self.numbers.units.values(), *self.stated]
        return Samples(
            exact,
            next((unit for unit in units if is_unit(unit) and unit != "-"), None),
            self.bounds,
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
            found.append(self._read(part) if isinstance(part, list) else part)
        return found, below

    def _stands_out(self, row: Row) -> bool:
        cell, label = row.cell(self.column), self._label(row)
        cell = self._parted(row)[1]
        is_broken = (
            isinstance(cell, str) and not has_value(cell) and bool(BROKEN_NUMBER.fullmatch(cell))
        )
        is_named = self.words_stand_out and _is_word(label) and label not in self.common
        # A specimen with an odd label, and "about 380" for its value, is refused like any other.
        is_plain = has_value(cell) or not re.search(r"\d", str(cell))
        is_odd = is_named or (
            is_plain and label not in self.common and self.series.is_broken_by(row)
        )
        is_odd = is_odd and not (is_broken or self.reading.lines)
        return self._is_summary(row) or is_blank_formula(row.cells) or is_odd

    def _judge(self, rows: Sequence[Row], values: Array) -> list[float]:
        """The values among the rows that stand out at the end."""
        kept, remarks, is_over = list[float](), list[Row](), False
        headers = [row.cells for row in self.layout.above]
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
            elif (is_over and _is_word(self._label(row))) or not has_value(self._parted(row)[1]):
                remarks.append(row)
            elif self._may_sum_up(row, np.append(values, kept), len(values)):
                self.summaries.append(row)
                is_over = True
            else:
                kept.append(self._take(row))
                # A row without a value, other than the header again, may start another table.
                is_apart = any(remark.cells not in headers for remark in remarks)
                self.doubted += [row] * (self.has_labels or is_apart or self._is_summary(row))
        self.reading.passed_over(remarks, "the remarks below the data")
        return kept

    def _may_sum_up(self, row: Row, above: Array, count: int) -> bool:
        """A remark that other rows have too, such as "rusty", names no statistic."""
        value, is_shared = self._value(row), self.labels[self._label(row)] > 1
        return (self.has_labels or not is_shared) and (sums_up(value, above) or value == count)

    def _account(self, values: Array) -> None:
        reading, (above, rows, column, _, _) = self.reading, self.layout
        titles = self.layout.title_rows
        name = f" ({listed(self.layout.titles)})" if any(self.layout.titles) else ""
        unit = "".join(f" in {unit}" for unit in self.numbers.units.values())
        span = reading.span(self.table, rows[0].line, self.last)
        reading.notes.insert(
            0,
            f"{reading.name}: Read {len(values):,} values{unit} from column {column + 1}{name}, {span}.",
        )
        reading.passed_over(
            [row for row in above if row not in titles], "what stands above the header"
        )
        reading.passed_over(self.summaries, "as totals and statistics")
        reading.passed_over(self.headers, "as repeated headers")
        report_blanks(reading, self.blanks)
        reading.check_looks(self.table, self.taken, [column], is_pooled=True)
        self._report_gaps()
        if not self._warn_of_flags() and not self.bounds:
            warn_of_run_outs(values, reading)
        warn_of_codes(values, reading)
        warn_of_scale(self.layout.titles, reading)
        # The user has said which lines are data.
        if not reading.lines:
            self._warn_of_rows(values)

    def _report_gaps(self) -> None:
        self.reading.passed_over(self.gaps, "as gaps, since they have no value")
        if self.wanted.is_response and (inner := [r for r in self.gaps if r.line < self.last]):
            self.reading.warn(
                f"There is no response in {self.reading.named(inner)}. If a run gave none because the "
                "structure failed in it, Pf is too low."
            )

    def _warn_of_flags(self) -> bool:
        """Returns whether any column marks rows."""
        marked = defaultdict[int, list[Row]](list)
        for row in self.taken:
            for k in itertools.compress(itertools.count(), self._flags(row)):
                marked[k].append(row)
        for k, rows in marked.items():
            if k in self.flag_columns:
                if len({str(row.cell(k)) for row in self.taken}) < 2 and len(rows) == self.count:
                    continue
                rarest = Counter(row.cell(k) for row in rows).most_common()[-1][0]
                rows = [row for row in rows if row.cell(k) == rarest]
            name = (self.layout.header and self.layout.header.cell(k)) or k + 1
            self.reading.warn(
                f"The column {shown(name)} marks {self.reading.named(rows)} with {shown(rows[0].cell(k))}. "
                "If that means a run-out, a bound or a test that is not valid, the result is biased: "
                "pfail took each of these values for an exact one."
                + advice_for(name, rows[0].cell(k))
                * (self.wanted.censored is not None)
            )
        return bool(marked)

    def _warn_of_rows(self, values: Array) -> None:
        reading, (above, rows, column, _, _) = self.reading, self.layout
        word, usual = self.table.row_word.capitalize(), self.usual
        for row in above:
            has_number = re.search(r"(?<![\w.×])\d+[.,]?\d*(?![\w.×])", str(row.cell(column)))
            # Among spaces, a remark in one row shifts its values to other columns.
            is_shifted = self.table.delimiter == " " and row.width == usual.width + 1
            has_values = is_shifted and sum(map(has_value, row.cells[column + 1 :])) == self.width
            is_last = row is above[-1]
            is_doubted = looks_like_data(row, usual) or (is_last and (has_number or has_values))
            if is_doubted and row.cells != ["0"]:
                reading.warn(
                    f"{word} {row.line} ({listed(row.cells)}) was taken for a header, not for data."
                )
        leading = [
            *itertools.takewhile(
                lambda row: self.column and self._stands_out(row), rows[:_MOST_ABOVE]
            )
        ]
        leading = [r for r in leading if not self._is_summary(r) and has_value(r.cell(column))]
        if doubted := [row for row in self.doubted if row not in leading]:
            reading.warn(
                f"Counted as data, though labelled unlike the other rows: {reading.named(doubted)}. If "
                f"that is a statistic or a remark, delete it, or {reading.naming()}."
            )
        if self.table.delimiter == " " and len(values) > 2 and (np.diff(values) == 1).all():
            reading.warn(
                "The values count up by one, so they may be part of labels with a space in them. If so, "
                "part the columns with commas or tabs."
            )
        if leading or starts_oddly(str(rows[0].cell(column)), values):
            reading.warn(
                f"Counted as data, though it may be a header or a condition of the test: "
                f"{reading.named(leading or rows[:1])}. If so, delete it, or {reading.naming()}; "
                f"for a header 0, use {self.wanted.flag} 0."
            )
        elif not self.summaries and ends_oddly(values, [row.line for row in rows[-3:]]):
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
