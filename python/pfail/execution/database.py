"""A table of keys and texts in an SQLite file, which several processes may create and share."""

from __future__ import annotations

import json
import os
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ..errors import PfailError, ProblemError

# Seconds to wait for another process.
_PATIENCE = 60
# Each commit waits for the disk, until that has taken this share of the time. Values that come
# faster than that are cheap, and a power cut may take the last of them.
_WAITING_SHARE = 0.05
# SQLite's write-ahead log needs shared memory, which these file systems do not give.
_NETWORK = (
    *("nfs", "cifs", "smb", "fuse", "9p", "afs", "ceph", "lustre", "gpfs", "beegfs", "panfs"),
    *("vboxsf", "virtiofs", "drvfs", "webdav", "afpfs", "prl_fs", "vmhgfs"),
)


def uri(path: str, query: str) -> str:
    """Of an absolute path. SQLite takes no host there, so a Windows share's stays in the path."""
    slashed = path.replace(os.sep, "/")
    return f"file://{'' if slashed.startswith('/') else '/'}{quote(os.fsencode(slashed))}?{query}"


def is_on_network(path: str) -> bool:
    import psutil

    if path.startswith("\\\\"):
        return True
    mounts = [
        m for m in psutil.disk_partitions(all=True) if Path(path).is_relative_to(m.mountpoint)
    ]
    own = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return own is not None and (own.fstype.lower().startswith(_NETWORK) or "remote" in own.opts)


def peek(path: str) -> str | None:
    """The header, if it can be read without touching the file or its log."""
    with suppress(sqlite3.Error, TypeError), closing(_connect(path, "immutable=1")) as database:
        return str(database.execute("SELECT value FROM header").fetchone()[0])
    return None


def _connect(path: str, query: str) -> sqlite3.Connection:
    place = uri(path, query) if path else ":memory:"
    return sqlite3.connect(place, timeout=_PATIENCE, check_same_thread=False, uri=True)


def explained(error: Exception) -> str:
    """SQLite words a quota or a limit on a file's size as a fault of the disk."""
    if getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
        return f"{error}. If the disk is full, make room and run again; the stored work is kept"
    return str(error)


def not_ours(name: str, kind: str = "checkpoint") -> ProblemError:
    return ProblemError(f"{name} is not a pfail {kind}, and was left as it is")


class Database:
    """`path` has no links in it, and `name` is the user's word for it. A new file gets `header`.

    Without a path it is in memory.
    """

    def __init__(self, path: str | None, name: str, header: str, kind: str = "checkpoint") -> None:
        self._path = path = path or ""
        self._name, self._kind, self._lock = name, kind, threading.Lock()
        exists = os.path.exists(path)
        # SQLite takes a file of one byte for an empty one.
        if exists and (not os.path.isfile(path) or os.path.getsize(path) == 1):
            raise not_ours(name, kind)
        places = (path, os.path.dirname(path))
        self.read_only = exists and not all(os.access(place, os.W_OK) for place in places)
        reading = "mode=ro" if os.path.exists(path + "-wal") else "immutable=1"
        self._connection = _connect(path, reading if self.read_only else "mode=rwc")
        self._started, self._waited, self._has_log = time.monotonic(), 0.0, False
        try:
            self.header = self._header(header)
        except BaseException:
            self._connection.close()
            raise

    def _header(self, header: str) -> str:
        """Under SQLite's lock, so that of two processes one creates the tables and the other waits."""
        database = self._connection
        try:
            with database:
                database.execute("BEGIN" if self.read_only else "BEGIN IMMEDIATE")
                if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    database.execute("CREATE TABLE header (value TEXT)")
                    database.execute("CREATE TABLE work (key BLOB PRIMARY KEY, value TEXT)")
                    database.execute("INSERT INTO header VALUES (?)", (header,))
                rows = database.execute("SELECT value FROM header").fetchall()
        except sqlite3.Error as error:
            if error.sqlite_errorcode not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise
            rows = []
        if not rows:
            raise not_ours(self._name, self._kind)
        return str(rows[0][0])

    def start_writing(self) -> None:
        if self.read_only or self._has_log:
            return
        mode = "DELETE" if is_on_network(self._path) else "WAL"
        # Where two processes switch at once, SQLite fails one of them without waiting.
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                with self._lock:
                    found = self._connection.execute(f"PRAGMA journal_mode = {mode}").fetchone()
                self._has_log = found == ("wal",)
                return
            except sqlite3.OperationalError as error:
                busy = error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
                if not busy or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextmanager
    def _access(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise PfailError(f"the {self._kind} {self._name} failed: {explained(error)}") from None

    @property
    def is_empty(self) -> bool:
        with self._access() as database:
            return not database.execute("SELECT 1 FROM work LIMIT 1").fetchall()

    def get(self, key: bytes) -> str | None:
        with self._access() as database:
            rows = database.execute("SELECT value FROM work WHERE key = ?", (key,)).fetchall()
        return str(rows[0][0]) if rows else None

    def starting_with(self, prefix: bytes) -> list[str]:
        """In the order in which they were stored."""
        with self._access() as database:
            query = "SELECT value FROM work WHERE key > ? AND key < ? ORDER BY rowid"
            return [row[0] for row in database.execute(query, (prefix, prefix + b"\xff" * 64))]

    def entries(self) -> list[tuple[bytes, str]]:
        with self._access() as database:
            return database.execute("SELECT key, value FROM work ORDER BY rowid").fetchall()

    def current_header(self) -> dict[str, Any]:
        with self._access() as database:
            return dict(json.loads(database.execute("SELECT value FROM header").fetchone()[0]))

    def put(self, entries: Iterable[tuple[bytes, str]]) -> None:
        rows, now = list(entries), time.monotonic()
        if not rows:
            return
        if self.read_only:
            raise PfailError(
                f"the {self._kind} {self._name} is read-only, and this run needs work that it does not "
                "hold; copy it to a folder that can be written"
            )
        durable = not self._has_log or self._waited <= _WAITING_SHARE * (now - self._started)
        with self._access() as database:
            database.execute(f"PRAGMA synchronous = {'EXTRA' if durable else 'NORMAL'}")
            database.executemany("INSERT OR REPLACE INTO work VALUES (?, ?)", rows)
        self._waited += (time.monotonic() - now) * durable

    def amend_header(self, entries: dict[str, object]) -> None:
        """Set some entries of its JSON object, and keep those that another process may have set."""
        with self._access() as database:
            database.execute("BEGIN IMMEDIATE")
            stored = json.loads(database.execute("SELECT value FROM header").fetchone()[0])
            database.execute("UPDATE header SET value = ?", (json.dumps({**stored, **entries}),))

    def close(self) -> None:
        with self._lock:
            # Fold the log in, to leave a single file. If that fails, the log still holds the work.
            if self._has_log:
                with suppress(sqlite3.Error):
                    self._connection.executescript(
                        "PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE"
                    )
            self._connection.close()
