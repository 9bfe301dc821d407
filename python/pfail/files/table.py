"""Tables in text files, as people and programs save them."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from ..errors import ProblemError
from .labels import is_gap, is_summary
from .numbers import counts_up, has_value, is_number

# A long text is split into cells a block at a time. The first block decides how it is read.
# Characters. The first and the last block of a text are read row by row, which is slow.
BLOCK = 2**16
_SAMPLED_LINES = 500
# One that does not stand between two digits.
_PARTING_COMMA = r"\D,|,\D|,$"


class Row(NamedTuple):
    line: int
    # Text without surrounding spaces, or a number from a workbook.
    cells: list[Any]
    # The number of cells in the file, with the empty ones at the end.
    width: int = 0

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""


def tidy(rows: Iterable[tuple[int, Sequence[object]]]) -> list[Row]:
    """The rows that are not blank."""
    kept = []
    for line, given in rows:
        cells = [c.strip(" \t\n\xa0\u3000\u200b\ufeff") if type(c) is str else c for c in given]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(Row(line, cells, len(given)))
    return kept


@dataclass(frozen=True)
class Looks:
    """What a sheet has besides its values. Rows count from 1, and columns from 0."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    # The row and the column of each merged cell that reaches into the next column.
    merged: set[tuple[int, int]] = field(default_factory=set)
    # Those of each formula whose stored value may be out of date.
    stale: set[tuple[int, int]] = field(default_factory=set)


@dataclass(frozen=True)
class Table:
    """A text with its `delimiter`, or the `sheet` of a workbook with its `cells`."""

    text: str = ""
    # A space stands for runs of white space, which part `width` columns. With a width of 0, only
    # runs of two or more do.
    delimiter: str = ""
    width: int = 0
    sheet: str | None = None
    cells: Sequence[Row] = ()
    looks: Looks = field(default_factory=Looks)

    @property
    def usual_mark(self) -> str | None:
        """The decimal mark to assume where the numbers themselves do not show it, if any."""
        return "." if self.delimiter in (",", " ") else None

    @property
    def row_word(self) -> str:
        return "line" if self.sheet is None else "row"

    @cached_property
    def head(self) -> list[Row]:
        """The rows of the first block, which in all but a very long file are all the rows."""
        return (
            [*self.cells] if self.sheet is not None else self.split(*next(self.blocks(), (1, "")))
        )

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Whole rows of the text, with the number of their first line. The last block is not short."""
        text, start, line = self.text, 0, 1
        while start < len(text):
            end = text.find("\n", start + BLOCK) + 1 if len(text) - start > 2 * BLOCK else 0
            quotes = text.count('"', start, end)
            for _ in range(_SAMPLED_LINES if end else 0):
                if quotes % 2 and (later := text.find("\n", end) + 1):
                    quotes, end = quotes + text.count('"', end, later), later
            yield line, (block := text[start : end or None])
            start, line = end or len(text), line + block.count("\n")

    def rows(self) -> Iterator[Row]:
        yield from self.head
        for block in itertools.islice(self.blocks(), 1, None):
            yield from self.split(*block)

    def has_more_rows_than(self, count: int) -> bool:
        """This splits no cells."""
        if self.sheet is not None or self.text.count("\n") < count:
            return len(self.cells) > count
        filled = (re.findall(r"\w.*", re.sub(r'"[^"]*"', "x", block)) for _, block in self.blocks())
        return any(total > count for total in itertools.accumulate(map(len, filled)))

    def split(self, first: int, block: str) -> list[Row]:
        if self.delimiter == " ":
            return tidy(enumerate((_words(line, self.width) for line in block.split("\n")), first))
        reader = csv.reader(io.StringIO(block), delimiter=self.delimiter, skipinitialspace=True)
        try:
            return tidy((first + reader.line_num - 1, cells) for cells in reader)
        except csv.Error as error:
            raise ProblemError(
                f"line {first + reader.line_num - 1}: {error}; is a quotation mark left open?"
            ) from None


def _widely_parted(line: str) -> list[str]:
    return [cell.strip('"') for cell in re.split(r"[ \t]{2,}|\t", line.strip())]


def _value_places(cells: Sequence[Any]) -> list[int]:
    return [k for k, cell in enumerate(cells) if has_value(cell) or is_gap(cell)]


def _has_wide_gaps(lines: Sequence[str]) -> bool:
    """Whether gaps of two spaces or more give a header's columns, and no cell with two numbers."""
    headers = [line for line in lines if not any(map(has_value, line.split()))]
    header = max(headers, key=lambda line: len(_widely_parted(line)), default="")
    if len(_widely_parted(header)) < 2 or "," in header:
        return False
    below = [line for line in lines[lines.index(header) :] if re.search(r"\d", line)]
    rows = [*map(_widely_parted, below)]
    return (
        max(map(len, rows), default=0) == len(_widely_parted(header))
        # A cell that is left empty before the numbers would move them to other columns.
        and all({*_value_places(cells)} <= {*_value_places(max(rows, key=len))} for cells in rows)
        and not any(re.search(_PARTING_COMMA, line) for line in below)
        and all(
            has_value(cell) or not any(map(is_number, cell.split()[: None if k else 1]))
            for cells in rows
            for k, cell in enumerate(cells)
        )
    )


def _words(line: str, width: int) -> list[str]:
    """The cells of a line with spaces between its columns. Names may have spaces in them too."""
    if re.fullmatch(r"[-=_* \t]*", line):
        return []
    if not width:
        return _widely_parted(line)
    words = [
        word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+(?: +[(\[][^)\]]*[)\]])?', line)
    ]
    if len(words) > width and len(wide := _widely_parted(line)) == width:
        return wide
    label = [*itertools.takewhile(lambda word: not is_number(word), words)]
    if is_summary(" ".join(label)):
        return [" ".join(label), *words[len(label) :]]
    extra = len(words) - width if label == words else 0
    return [" ".join(words[: extra + 1]), *words[extra + 1 :]] if extra > 0 else words


def _delimiter(lines: Sequence[str]) -> str:
    """The first of tab, semicolon, bar and comma that most lines have. Commas come last, because
    they are decimal marks too."""
    counts = Counter(mark for line in lines for mark in "\t;|," if mark in line)
    for mark in "\t;|":
        if counts[mark] and counts[mark] >= max(counts[","] - 1 - len(lines) // 3, len(lines) / 2):
            return mark
    return ","


def _by_spaces(lines: Sequence[str], table: Table) -> list[Table]:
    """The ways to read a text whose columns may be parted by spaces, the likelier one first."""
    if _has_wide_gaps(lines):
        return [replace(table, delimiter=" ")]
    rows = [(line, line.split()) for line in lines if re.search(r"\d", line)]
    numeric = [
        (line, words)
        for line, words in rows
        if any(map(is_number, words[1:])) and not re.search(rf"{_PARTING_COMMA}|\d [×x*·] 10", line)
    ]
    if not numeric:
        return [table]
    ((width, count),) = Counter(len(words) for _, words in numeric).most_common(1)
    body = [(line, words) for line, words in numeric if len(words) == width]
    plain = sum(is_number(words[0]) and len(words) == 1 for _, words in rows)
    above = lines[: lines.index(body[0][0])]
    header, spaced = above[-1] if above else "", replace(table, delimiter=" ", width=width)
    if count < 0.4 * len(rows) or plain >= count or ("," in header and "," in body[0][0]):
        return [table]
    if not all(is_number(line) for line, _ in body):
        # With "Test 1,280" the comma may part the columns.
        has_commas = all("," in line and not is_number(words[0]) for line, words in body)
        return [table, spaced] if has_commas and not header else [spaced]
    # Each line could be one number with a space after its thousands.
    if counts_up([words[0] for _, words in body], True) and count > 2:
        return [spaced]
    is_one = plain or len(header.split()) == 1 or any(words[1][0] == "0" for _, words in body)
    return [table] if is_one else [table, spaced]


def parse(text: str) -> list[Table]:
    """The ways to read a text, the likeliest first."""
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    stated = re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE)
    text = text[stated.end() - 1 :] if stated else text
    bare = re.sub(r'"[^"]*"', "", text[:200_000]).split("\n")[:_SAMPLED_LINES]
    lines = [line.strip(" ") for line in bare if line.strip()]
    delimiter = stated[1] if stated else _delimiter(lines)
    if delimiter in '" \n':
        raise ProblemError(f"{delimiter!r} cannot separate columns")
    last = text.rfind('"')
    if (
        re.search(r'(?:^|[,;\t|]) *"\Z', text[max(0, last - 80) : last + 1], re.MULTILINE)
        and text.count('"') % 2
    ):
        raise ProblemError(
            f"line {text.count(chr(10), 0, last) + 1}: a quotation mark is left open"
        )
    table = Table(text, delimiter)
    return _by_spaces(lines, table) if delimiter == "," and not stated else [table]


def may_be_one_column(rows: Sequence[Row]) -> bool:
    """Whether the commas between these cells could all be decimal marks."""
    return any(len(row.cells) > 1 for row in rows) and all(
        len(cells) <= 2 and has_value(",".join(cells)) and (len(cells) == 1 or " " not in cells[0])
        for _, cells, _ in rows
    )


def rejoined(rows: Iterable[Row]) -> list[Row]:
    """One column with decimal commas looks like two columns of whole numbers."""
    return [Row(row.line, [",".join(row.cells)], 1) for row in rows]


def has_too_many(table: Table, row: Row, header: Row | None) -> bool:
    return header is not None and table.sheet is None and len(row.cells) > header.width


def misfit(table: Table, row: Row, header: Row | None, usual: Row) -> str | None:
    """Why the cells of a line may not stand under their headers, to follow the words "line 5"."""
    count = len(row.cells)
    if header and has_too_many(table, row, header):
        cause = "is a comma a decimal mark?" if table.delimiter == "," else "name every column"
        return f"has {count} cells for {header.width} columns; {cause}"
    # An empty cell at the end of the line can hide the one too many.
    if (
        table.delimiter == ","
        and row.width > usual.width
        and sum(map(is_number, row.cells)) > sum(map(is_number, usual.cells))
        and (split := re.search(r"(?<![^,])[-+]?\d+,\d[\d.]*(?![^,])", ",".join(row.cells)))
    ):
        return f"has more cells than the other lines; is {split[0]!r} one number? Then put it in quotes"
    if table.delimiter == " " and count < max(len(usual.cells), header.width if header else 0):
        own, other = _value_places(row.cells), _value_places(usual.cells)
        if own and own != other:
            return "has too few cells, and spaces do not show which is missing; write n.a. for it"
    return None
