"""Finished work in an SQLite file. docs/studies.md describes the format.

Work is stored under a hash of everything that it depends on, so resuming is just running again and
finding the answers there.
"""

from __future__ import annotations

import hashlib
import json
import os
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from .. import _core, checks
from ..checks import FilePath
from ..errors import PfailError, ProblemError, issue_warnings
from ..paths import file_path, replacing
from ..problem.description import Description
from ..problem.fingerprint import fingerprint

FORMAT = 1
# Names the points that a seed gives and the layout of tallies. Released checkpoints need both as they are.
STREAM = 1


class Checkpoint:
    def __init__(self, path: str, seed: int) -> None:
        self.path, self.seed = path, seed
        self._lock = threading.Lock()
        self._database = sqlite3.connect(path, timeout=60, check_same_thread=False)
        # With a write-ahead log a commit survives a killed process without waiting for the disk.
        self._database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        self.resumed = bool(self._database.execute("SELECT 1 FROM work LIMIT 1").fetchone())
        # The BlackBoxes of which a stored call has been repeated, and reasons to doubt the stored work.
        self.rechecked: set[str] = set()
        self.doubts: list[str] = []

    @staticmethod
    def key(*parts: str | bytes) -> bytes:
        return hashlib.blake2b(repr(parts).encode(), digest_size=20).digest()

    @contextmanager
    def _access(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise PfailError(f"the checkpoint {self.path} failed: {error}") from None

    def get(self, key: bytes) -> str | None:
        with self._access() as database:
            row = database.execute("SELECT value FROM work WHERE key = ?", (key,)).fetchone()
        return None if row is None else str(row[0])

    def starting_with(self, prefix: bytes) -> list[str]:
        with self._access() as database:
            query = "SELECT value FROM work WHERE key > ? AND key < ?"
            return [row[0] for row in database.execute(query, (prefix, prefix + b"\xff" * 64))]

    def put(self, entries: Iterable[tuple[bytes, str]]) -> None:
        with self._access() as database:
            database.executemany("INSERT OR REPLACE INTO work VALUES (?, ?)", entries)

    def close(self) -> None:
        with self._lock:
            # Fold the log in, to leave a single file. If that fails, the log still holds the work.
            with suppress(sqlite3.Error):
                self._database.executescript(
                    "PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE"
                )
            self._database.close()


def _create(path: str, header: dict[str, Any]) -> None:
    """The file appears whole or not at all."""
    with replacing(path) as draft, closing(sqlite3.connect(draft)) as database, database:
        database.execute("CREATE TABLE header (value TEXT)")
        database.execute("CREATE TABLE work (key BLOB PRIMARY KEY, value TEXT)")
        database.execute("INSERT INTO header VALUES (?)", (json.dumps(header),))
        # The log of a deleted checkpoint must not be replayed into this one.
        for leftover in ("-wal", "-shm"):
            Path(path + leftover).unlink(missing_ok=True)


def _header(path: str) -> dict[str, Any]:
    """Read without writing: a file that is refused stays as it was."""
    for mode in ("immutable=1", *(["mode=ro"] if os.path.exists(path + "-wal") else [])):
        with (
            suppress(sqlite3.Error, TypeError, ValueError),
            closing(
                sqlite3.connect(f"{Path(path).resolve().as_uri()}?{mode}", uri=True)
            ) as database,
        ):
            header = dict(json.loads(database.execute("SELECT value FROM header").fetchone()[0]))
            if {"format", "stream", "problem", "seed"} <= header.keys():
                return header
    raise ProblemError(f"{path} is not a pfail checkpoint, and was left as it is")


def _refusal(stored: dict[str, Any], wanted: dict[str, Any]) -> str | None:
    if stored["format"] != FORMAT:
        return f"has format {stored['format']}, but this pfail reads format {FORMAT}"
    if stored["stream"] != STREAM:
        return (
            f"was made with the random stream of pfail {stored.get('version')}; finish it with that"
        )
    if stored["problem"] != wanted["problem"]:
        return "belongs to a different problem"
    if wanted["seed"] not in (None, stored["seed"]):
        return f"was made with seed {stored['seed']}, not {wanted['seed']}"
    return None


@contextmanager
def opened(
    given: FilePath | Checkpoint, problem: Description, seed: int | None
) -> Iterator[Checkpoint]:
    """Open or create a checkpoint. Without a seed, the stored one is used."""
    if isinstance(given, Checkpoint):
        yield given
        return
    path = file_path(given)
    identity, whole_numbers = fingerprint(problem)
    header = {
        **{"format": FORMAT, "stream": STREAM, "version": _core.VERSION},
        **{"problem": identity, "whole_numbers": whole_numbers, "seed": seed},
    }
    try:
        if not os.path.exists(path) or (os.path.isfile(path) and not os.path.getsize(path)):
            _create(path, {**header, "seed": checks.seed(seed)})
        stored = _header(path)
        if reason := _refusal(stored, header):
            raise ProblemError(
                f"the checkpoint {path} {reason}. It was left as it is; use another path"
            )
        if stored.get("whole_numbers") != whole_numbers:
            issue_warnings(
                (
                    f"A whole number that the model's code reads from outside has changed since {path} was "
                    "started. The stored work is reused; delete the file if the change affects the margin.",
                )
            )
        checkpoint = Checkpoint(path, stored["seed"])
    except (OSError, sqlite3.Error) as error:
        raise ProblemError(f"the checkpoint {path} cannot be opened: {error}") from None
    with closing(checkpoint):
        yield checkpoint
