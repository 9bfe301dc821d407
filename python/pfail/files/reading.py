"""Opens a file of tables, and keeps the account of what was read from it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .. import checks, limits
from ..checks import FilePath
from ..errors import ProblemError, listed, shown
from ..paths import file_path
from .table import Row, Table, parse
from .text import decode, guess_warning, read_bytes
from .workbook import sheets

_MARKS = {"point": ".", "comma": ","}
_MOST_NAMED = 8


class Reading:
    """`notes` say what was read and what was passed over; `warnings` where it could be read otherwise."""

    def __init__(
        self,
        path: FilePath | bytes,
        encoding: str | None = None,
        sheet: object = None,
        decimal: object = None,
    ) -> None:
        if not isinstance(sheet, str | None):
            raise ProblemError(f"sheet must be the name of a sheet, got {shown(sheet)}")
        self.path, self._encoding, self._sheet = file_path(path), encoding, sheet
        # What messages call the file.
        self.name = self.path
        decimal = decimal.lower() if isinstance(decimal, str) else decimal
        self.mark = None if decimal is None else _MARKS[checks.choice("decimal", decimal, _MARKS)]
        self.notes, self.warnings = list[str](), list[str]()
        # A guessed encoding cannot change a number, so results do not repeat this warning.
        self.guesses = list[str]()
        self._word = "line"

    def note(self, sentence: str) -> None:
        self.notes.append(f"{self.name}: {sentence}")

    def warn(self, sentence: str) -> None:
        self.warnings.append(f"{self.name}: {sentence}")

    def named(self, rows: Sequence[Row]) -> str:
        """Rows by their numbers and their first cells."""
        firsts = (
            (line, next(cell for cell in cells if cell != "")) for line, cells in rows[:_MOST_NAMED]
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

    def tables(self) -> list[Table]:
        """The sheets of a workbook, or the ways to read a text."""
        data = read_bytes(self.path, limits.TABLE_FILE_BYTES)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ProblemError("it is an old or protected Excel file; save it as xlsx or CSV")
        if not data.startswith(b"PK\x03\x04"):
            text, guessed = decode(data, self._encoding)
            self.guesses += [guess_warning(self.name, text, guessed)] if guessed else []
            return parse(text)
        found, self._word = sheets(data), "row"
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
