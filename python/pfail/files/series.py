"""The pattern that the labels of specimens share, and the rows that break it."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from .labels import is_gap, is_summary, shape, speaks_of_others
from .numbers import has_value
from .table import Row

# Labels differ from row to row: in a column of them, at least this share of the cells is distinct.
_DISTINCT = 0.6
# The share of the rows that must have labels of one shape, for there to be a pattern.
_ALIKE = 0.4
# The pattern is taken from this many rows at each end of a long table.
_SAMPLED = 500


def _stem(label: str) -> str:
    return re.sub(r"\d+", "0", label)


class Series:
    """`column` is that of the values, and `any_label` labels a row where no column of labels does."""

    def __init__(
        self, rows: Sequence[Row], column: int, usual: Row, any_label: Callable[[Row], str]
    ) -> None:
        rows = [*rows[:_SAMPLED], *rows[_SAMPLED:][-_SAMPLED:]]
        self._column, self._any_label = column, any_label
        after = (k for k in range(column + 1, len(usual.cells)) if not has_value(usual.cells[k]))
        distinct = (
            k
            for k in (range(column) or after)
            if len({row.cell(k) for row in rows}) > _DISTINCT * len(rows)
        )
        self._label_column = next(distinct, None)
        self._by_shape = defaultdict[str, set[str]](set)
        for label in map(self.label, rows):
            self._by_shape[shape(label)].add(label)
        commonest, labels = max(self._by_shape.items(), key=lambda item: len(item[1]))
        has_pattern = len(labels) >= max(3, _ALIKE * len(rows))
        self.shape = commonest if has_pattern and (column or self._label_column) else None
        self._stems = Counter(_stem(self.label(r)) for r in rows if not is_gap(r.cell(column)))
        self._longest = max((len(x) for x in labels if self._stems[_stem(x)] > 1), default=None)
        # A word such as "max" says nothing of one row where it stands in many.
        self._words_tell = sum(map(self._has_telling_word, rows)) <= max(len(rows) / 3, 1)

    def label(self, row: Row) -> str:
        own = "" if self._label_column is None else str(row.cell(self._label_column))
        return own or self._any_label(row)

    def _has_telling_word(self, row: Row) -> bool:
        is_labelled_after = not self._column and self.shape is not None
        cells = [self.label(row)] if is_labelled_after else row.cells[: self._column]
        return any(map(speaks_of_others, cells))

    def has(self, row: Row) -> bool:
        """Whether its label is one of the series, but for its number."""
        label = self.label(row)
        return (
            _stem(label) in self._stems if re.search(r"\d", label) else shape(label) == self.shape
        )

    def is_broken_by(self, row: Row) -> bool:
        """Whether its label is like "Mean of 5", "Rp0.2 min" or "S355" among T1, T2 and T3, or missing."""
        own = shape(label := self.label(row))
        if self.shape is None or own == "0":
            return False
        if own == self.shape:
            is_alone = self._stems[_stem(label)] == 1
            return is_alone and self._longest is not None and len(label) > self._longest + 1
        is_variant = re.fullmatch(rf"{re.escape(self.shape)}[-./ ]?[a0]?[*']?", own)
        is_another = len(self._by_shape[own]) > 1 and not is_summary(label.split(" ")[0])
        return not (is_variant or is_another)

    def doubts(self, row: Row) -> bool:
        """Whether a row in the midst of the data may be no specimen. That takes a word in its label."""
        if self._words_tell and self._has_telling_word(row):
            return True
        return bool(re.search(r"[^\W\d]{3}", self.label(row))) and self.is_broken_by(row)
