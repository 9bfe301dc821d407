"""A model's runs in an SQLite file, by their inputs alone. docs/stored-runs.md describes the format."""

from __future__ import annotations

import hashlib
import json
import math
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from ...checks import FilePath
from ...errors import ProblemError, listed
from ...formulas.blackbox import KeepsRuns
from ...paths import file_path
from ..database import Database, explained, peek
from .returned import Columns, Known, Returned, Row, admitted, key_text

FORMAT = 1
_RUN, _ASKED, _WAITING = b"run", b"asked", b"waiting"


class Names(NamedTuple):
    inputs: Sequence[str]
    outputs: Sequence[str]


def _key(kind: bytes, text: str) -> bytes:
    return kind + hashlib.blake2b(text.encode(), digest_size=16).digest()


class RunStore(KeepsRuns):
    """The file is open only while it is in use, so it can be copied or shared at any other time.

    Its header has the model's `inputs` and `outputs`, their `units`, and what the `model` is known by.
    A table that is added before those names are known waits for them.
    """

    def __init__(self, path: FilePath | None) -> None:
        self.name = "in memory" if path is None else file_path(path)
        self.path = None if path is None else os.path.realpath(self.name)
        self._lock, self._users = threading.RLock(), 0
        self._database: Database | None = None
        self._expected: tuple[Sequence[str], Sequence[str] | None, bool] | None = None
        # Whether the model may have changed unseen since its runs were stored.
        self.wants_recheck = self.path is not None and os.path.exists(self.path)
        if self.wants_recheck:
            with self.opened():
                pass

    def expect(self, inputs: Sequence[str], outputs: Sequence[str] | None, are_all: bool) -> None:
        self._expected = inputs, outputs, are_all

    def _checked(self, text: str) -> None:
        header: dict[str, Any] = {}
        with suppress(TypeError, ValueError):
            header = dict(json.loads(text))
        if "stream" in header:
            raise ProblemError(
                f"{self.name} is a checkpoint, and was left as it is. To move its calls into stored "
                "runs, give the model runs in a new file, and run once more with this checkpoint"
            )
        if header.get("kind") != "runs":
            raise ProblemError(f"{self.name} is not a pfail store of runs, and was left as it is")
        if header.get("format") != FORMAT:
            raise ProblemError(
                f"{self.name} has format {header.get('format')}, but this pfail reads format {FORMAT}"
            )

    def _open(self) -> Database:
        try:
            if self.path and os.path.isfile(self.path) and (text := peek(self.path)):
                self._checked(text)
            new = json.dumps({"kind": "runs", "format": FORMAT})
            database = Database(self.path, self.name, new, "store of runs")
        except (OSError, sqlite3.Error) as error:
            raise ProblemError(
                f"the runs {self.name} cannot be opened: {explained(error)}"
            ) from None
        try:
            self._checked(database.header)
        except ProblemError:
            database.close()
            raise
        return database

    @contextmanager
    def opened(self, for_calls: bool = False) -> Iterator[Database]:
        """`for_calls` prepares it for many small writes."""
        with self._lock:
            database = self._database = self._database or self._open()
            self._users += 1
        try:
            if for_calls and self.path:
                database.start_writing()
            yield database
        finally:
            with self._lock:
                self._users -= 1
                if self.path and not self._users:
                    self._database = None
                    database.close()

    @property
    def header(self) -> dict[str, Any]:
        with self.opened() as database:
            return database.current_header()

    def amend(self, **entries: object) -> None:
        with self.opened() as database:
            if not database.read_only:
                database.amend_header(entries)

    @property
    def names(self) -> Names | None:
        header = self.header
        return Names(header["inputs"], header["outputs"]) if "inputs" in header else None

    def bind(
        self, names: Names, is_named: bool, units: Mapping[str, str]
    ) -> tuple[Names, list[str]]:
        """The stored names of a model that has these, and notes on the tables that waited for them.

        Unless it `is_named`, the model's one output may have any name.
        """
        with self.opened() as database:
            known = self.names or names
            same = {*known.outputs} == {*names.outputs} if is_named else len(known.outputs) == 1
            if {*known.inputs} != {*names.inputs} or not same:
                raise ProblemError(
                    f"the runs {self.name} are those of a model from {listed(known.inputs)} to "
                    f"{listed(known.outputs)}, and this one goes from {listed(names.inputs)} to "
                    f"{listed(names.outputs)}. They were left as they are; use another path"
                )
            header = self.header
            if "inputs" not in header or not units.keys() <= header.get("units", {}).keys():
                self.amend(**known._asdict(), units={**units, **header.get("units", {})})
            notes = []
            for text in filter(None, database.starting_with(_WAITING)):
                table = Returned(**json.loads(text))
                try:
                    notes += self._admit(table, known, may_guess=not is_named)
                except ProblemError as error:
                    database.put([(_key(_WAITING, text), "")])
                    raise ProblemError(f"{error}. This table was set aside; add it again") from None
                database.put([(_key(_WAITING, text), "")])
        return known, notes

    def add(self, table: Returned) -> list[str]:
        """All of its runs or none. Returns notes on what was done with them."""
        with self.opened() as database:
            inputs, outputs, are_all = self._expected or ((), None, False)
            # The size of an array is known only in a problem.
            single = [name for name in inputs if f"{name}[0]" not in table.columns]
            if self.names is None and outputs and are_all and len(single) == len(inputs):
                self.bind(Names(inputs, outputs), True, {})
            if names := self.names:
                return self._admit(table, names, may_guess=False)
            Columns(table, single, outputs or (), may_guess=False)
            text = json.dumps(table._asdict())
            database.put([(_key(_WAITING, text), text)])
        return []

    def _admit(self, table: Returned, names: Names, may_guess: bool) -> list[str]:
        with self.opened() as database:
            asked = [json.loads(text) for text in database.starting_with(_ASKED)]
            known = Known(self.rows(), asked, self.header.get("units", {}))
            columns = Columns(table, *names, may_guess)
            rows, notes = admitted(columns, known)
            self.put(rows)
            if not columns.units.keys() <= known.units.keys():
                self.amend(units={**columns.units, **known.units})
        return [*columns.notes, *notes]

    def waiting(self) -> list[Returned]:
        with self.opened() as database:
            return [
                Returned(**json.loads(text)) for text in database.starting_with(_WAITING) if text
            ]

    def rows(self) -> list[Row]:
        """In the order in which they came."""
        with self.opened() as database:
            return [Row(*json.loads(text)) for text in database.starting_with(_RUN)]

    def find(self, points: Iterable[Mapping[str, float]]) -> list[Row | None]:
        with self.opened() as database:
            texts = [database.get(_key(_RUN, key_text(point))) for point in points]
        return [Row(*json.loads(text)) if text else None for text in texts]

    def put(self, rows: Iterable[Row]) -> None:
        with self.opened() as database:
            database.put((_key(_RUN, key_text(row.inputs)), json.dumps(row)) for row in rows)

    def ask(self, points: Sequence[Mapping[str, float]]) -> None:
        """Remember these, so that they are known again when they come back rounded."""
        with self.opened() as database:
            if not database.read_only:
                number = self.header.get("requests", 0) + 1
                self.amend(requests=number)
                finite = (point for point in points if all(map(math.isfinite, point.values())))
                database.put((_key(_ASKED, key_text(x)), json.dumps([number, x])) for x in finite)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.path:
            return RunStore, (self.path,)
        with self.opened() as database:
            return _in_memory, (self.header, database.entries())


def _in_memory(header: dict[str, Any], entries: list[tuple[bytes, str]]) -> RunStore:
    """Stored pickles name this function, so it stays in this module."""
    store = RunStore(None)
    store.amend(**header)
    with store.opened() as database:
        database.put(entries)
    return store
