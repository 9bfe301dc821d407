"""Opens a file of tables, and keeps the account of what was read from it."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import checks, limits
from ..checks import FilePath
from ..errors import ProblemError, listed, shown
from ..paths import file_path
from .labels import is_gap, shape
from .numbers import has_value, is_unit
from .table import Row, Table, parse
from .text import decode, guess_warning, read_bytes
from .workbook import sheets

_MARKS = {"point": ".", "comma": ","}
_MOST_NAMED = 8
# The header of the lines that the user named is sought among this many lines above them.
_HEADER_WITHIN = 10_000


def _ranges(lines: object) -> list[range]:
    """The line numbers in a text such as "2-5, 7"."""
    found = []
    for part in lines.split(",") if isinstance(lines, str) else [""]:
        ends = re.fullmatch(r" *([0-9]{1,9})(?: *(?:[-–:]|to) *([0-9]{1,9}))? *", part)
        if not ends or not 0 < int(ends[1]) <= int(ends[2] or ends[1]):
            raise ProblemError(f'lines must look like "8-15" or "2-5, 7-9", got {shown(lines)}')
        found.append(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return sorted(found, key=lambda span: span.start)


def _header_lines(rows: Sequence[tuple[int, Sequence[object]]]) -> list[int]:
    """The header of the last of these rows: the nearest one with words, and no value."""
    found = list[int]()
    values = [k for k, cell in enumerate(rows[-1][1]) if has_value(cell)] if rows else []
    for line, cells in reversed(rows[:-1]) if values else ():
        is_words = len(cells) > values[-1] and not any(map(has_value, cells))
        if is_words and not is_gap(cells[values[0]]) and not _is_like(cells[0], rows[-1][1][0]):
            found.append(line)
            if not any(map(is_unit, cells)):
                break
    return found


def _is_like(label: object, other: object) -> bool:
    return "0" in shape(label) and shape(label) == shape(other)


def _rough_cells(line: str) -> list[str]:
    """Those of a line whose delimiter is not known yet."""
    mark = next((mark for mark in "\t;|," if mark in line), None)
    return [line.strip()] if has_value(line.strip()) else [c.strip(' "') for c in line.split(mark)]


class Reading:
    """`notes` say what was read and what was passed over; `warnings` where it could be read otherwise."""

    def __init__(
        self,
        path: FilePath | bytes,
        encoding: str | None = None,
        sheet: object = None,
        decimal: object = None,
        lines: object = None,
        hidden: object = None,
    ) -> None:
        if not isinstance(sheet, str | None):
            raise ProblemError(f"sheet must be the name of a sheet, got {shown(sheet)}")
        self.path, self._encoding, self._sheet = file_path(path), encoding, sheet
        # What messages call the file.
        self.name = self.path
        decimal = decimal.lower() if isinstance(decimal, str) else decimal
        self.mark = None if decimal is None else _MARKS[checks.choice("decimal", decimal, _MARKS)]
        self.lines = None if lines is None else _ranges(lines)
        # How the user names the lines to read.
        self.lines_key = 'lines = "{}"'
        hidden = hidden.lower() if isinstance(hidden, str) else hidden
        self._hidden = None if hidden is None else checks.choice("hidden", hidden, ("skip", "read"))
        self.notes, self.warnings = list[str](), list[str]()
        # A guessed encoding cannot change a number, so results do not repeat this warning.
        self.guesses = list[str]()
        self._word, self._skipped = "line", dict[str | None, list[Row]]()

    def note(self, sentence: str) -> None:
        self.notes.append(f"{self.name}: {sentence}")

    def warn(self, sentence: str) -> None:
        self.warnings.append(f"{self.name}: {sentence}")

    def named(self, rows: Sequence[Row]) -> str:
        """Rows by their numbers and their first cells."""
        firsts = (
            (row.line, next(cell for cell in row.cells if cell != "")) for row in rows[:_MOST_NAMED]
        )
        more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
        names = ", ".join(f"{line} ({shown(str(cell))})" for line, cell in firsts)
        return f"{self._word}{'s' * (len(rows) > 1)} {names}{more}"

    def span(self, table: Table, first: int, last: int) -> str:
        sheet = "" if table.sheet is None else f" of the sheet {shown(table.sheet)}"
        return (
            f"{self._word}s {first} to {last}{sheet}"
            if last > first
            else f"{self._word} {first}{sheet}"
        )

    def passed_over(self, rows: Sequence[Row], why: str) -> None:
        if rows:
            self.note(f"Passed over {why}: {self.named(rows)}.")

    def naming(self, example: Sequence[Row] = ()) -> str:
        """The advice to name the lines to read, such as those from the first of these to the last."""
        lines = f"{example[0].line}-{example[-1].line}" if example else "FIRST-LAST"
        return f"name the {self._word}s to read, as in {self.lines_key.format(lines)}"

    def check_looks(
        self, table: Table, rows: Sequence[Row], columns: Sequence[int], is_pooled: bool
    ) -> None:
        """Say where a sheet may not show what was read from it. Values that are pooled give one
        result, which a hidden row changes."""
        looks = table.looks
        if not self._hidden and (hidden := [row for row in rows if row.line in looks.hidden_rows]):
            (self.warn if is_pooled else self.note)(
                f"Read, though the sheet hides or filters them out: {self.named(hidden)}. Leave them out "
                'with hidden = "skip" (on the command line, --hidden skip), or keep them with "read".'
            )
        if unseen := [k + 1 for k in columns if any(k in span for span in looks.hidden_columns)]:
            self.note(f"Read, though the sheet hides it: column {listed(unseen)}.")
        if looks.stale and (
            stale := [row for row in rows if any((row.line, k) in looks.stale for k in columns)]
        ):
            self.warn(
                f"The stored values of its formulas may be stale, in {self.named(stale)}: the workbook was "
                "saved with manual calculation, or by a program that does not calculate. Open it in a "
                "spreadsheet program, set calculation to automatic, recalculate and save it."
            )

    def _chosen(self, last: int, above: Sequence[tuple[int, Sequence[object]]]) -> set[int]:
        """The lines that the user named, and their header. `above` ends with the first of them."""
        named = {
            line for span in self.lines or () for line in span[: max(last + 1 - span.start, 0)]
        }
        return named.union(_header_lines(above))

    def _narrowed_text(self, text: str) -> str:
        """The other lines are left blank, so that each line keeps its number."""
        if not self.lines:
            return text
        lines, first = text.split("\n"), self.lines[0].start
        if first > len(text.rstrip().split("\n")):
            raise ProblemError(f"it has no line {first}")
        near = range(max(first - _HEADER_WITHIN, 1), first + 1)
        above = [(k, _rough_cells(lines[k - 1])) for k in near]
        chosen = self._chosen(len(lines), above) | (
            {1} if "sep=" in lines[0][:5].lower() else set()
        )
        return "\n".join(line if k in chosen else "" for k, line in enumerate(lines, 1))

    def _narrowed_sheet(self, table: Table) -> Table:
        rows = table.cells
        if self.lines:
            above = [(row.line, row.cells) for row in rows if row.line <= self.lines[0].start]
            chosen = self._chosen(rows[-1].line, above)
            rows = [row for row in rows if row.line in chosen]
        if self._hidden == "skip":
            self._skipped[table.sheet] = [
                row for row in rows if row.line in table.looks.hidden_rows
            ]
            rows = [row for row in rows if row.line not in table.looks.hidden_rows]
        return replace(table, cells=rows)

    def tables(self) -> list[Table]:
        """The sheets of a workbook, or the ways to read a text."""
        data = read_bytes(self.path, limits.TABLE_FILE_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ProblemError("it is an old or protected Excel file; save it as xlsx or CSV")
        if not data.startswith(b"PK\x03\x04"):
            text, guessed = decode(data, self._encoding)
            self.guesses += [guess_warning(self.name, text, guessed)] if guessed else []
            return parse(self._narrowed_text(text))
        found, self._word = [*map(self._narrowed_sheet, sheets(data))], "row"
        if self._sheet is None:
            return found or [Table(sheet="")]
        wanted = self._sheet.strip().casefold()
        if named := [table for table in found if str(table.sheet).strip().casefold() == wanted]:
            return named[:1]
        names = listed(table.sheet for table in found) or "none"
        raise ProblemError(
            f"it has no sheet {shown(self._sheet)} with anything in it; its sheets are {names}"
        )

    def choose(
        self, tables: Sequence[Table], fits: Callable[[Table], bool], flag: str = ""
    ) -> Table:
        """The first that fits. `flag` is the one that settles how a text is read."""
        fitting = [table for table in tables if fits(table)] if len(tables) > 1 else []
        chosen, *rivals = fitting or tables[:1]
        self.passed_over(self._skipped.get(chosen.sheet, []), "as hidden")
        if chosen.sheet is None:
            if rivals and flag:
                self.warn(
                    "Spaces could part its columns, as in "
                    f"{shown(' '.join(rivals[0].head[-1].cells))}, but were "
                    f"not taken so. If they do, name the column with {flag}, such as {flag} "
                    f"2; if not, {flag} 1."
                )
        elif rivals:
            self.warn(
                f"The workbook has several sheets that fit; only {shown(chosen.sheet)} was read, and not "
                f"{listed(table.sheet for table in rivals)}. Choose one with --sheet."
            )
        elif others := [table.sheet for table in tables if table is not chosen]:
            self.note(f"Passed over the sheet{'s' * (len(others) > 1)} {listed(others)}.")
        return chosen
