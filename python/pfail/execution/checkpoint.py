"""Finished work in a file. docs/checkpoints.md describes the format.

Work is stored under a hash of everything that it depends on, so resuming is just running again and
finding the answers there.
"""

from __future__ import annotations

import copy
import hashlib
import itertools
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from .. import checks
from ..checks import FilePath
from ..errors import PfailError, ProblemError, issue_warnings, listed
from ..formulas.ingredients import Ingredients
from ..formulas.walk import may_draw_randomly
from ..paths import file_path
from ..problem.description import Description
from ..problem.fingerprint import all_functions, definition
from .database import Database, explained, peek
from .header import Header, is_released
from .spot_values import agree, dates_of, spot_values

# After so many writes, and at the end, the model is looked at for state that its calls have changed.
_LOOKS = (1, 4)


class Checkpoint:
    def __init__(self, database: Database, path: str, header: Header, problem: Description) -> None:
        stored = header.accepted(database.header)
        database.start_writing()
        self.path, self.seed, self.resumed = path, int(stored["seed"]), not database.is_empty
        self.get, self.starting_with = database.get, database.starting_with
        self._database, self._header, self._stored = database, header, stored
        self._salt, self.model_version, self._writes = "", "", itertools.count(1)
        self.is_from_first_release = is_released(stored) and "ingredients" not in stored
        self._by_call = bool(problem.outline.black_boxes)
        functions = [] if self._by_call else [own for _, own in all_functions(problem)]
        # Whether the stored work rests on ordinary functions, whose values can be checked.
        self.checks_functions = bool(functions) and not any(map(may_draw_randomly, functions))
        # The version of the model for each variant of the problem, and the warnings so far.
        self._versions: dict[bytes, str] = {}
        self._told: set[str] = set()
        # The BlackBoxes of which a stored call has been repeated, and reasons to doubt the stored work.
        self.rechecked: set[str] = set()
        self.doubts: list[str] = []
        self._is_mixed = self.get(self.key("mixed")) is not None
        self._is_outdated = self.get(self.key("outdated")) is not None
        if self._is_mixed:
            self.doubts.append(
                f"The checkpoint {path} holds values from two versions of the model, and this result "
                "may use both. Use a new checkpoint."
            )

    @staticmethod
    def key(*parts: str | bytes) -> bytes:
        return hashlib.blake2b(repr(parts).encode(), digest_size=20).digest()

    def with_seed(self, seed: int) -> Checkpoint:
        """The same file, for a second run that belongs to the first."""
        other = copy.copy(self)
        other.seed = seed
        return other

    def cheap_key(self, *parts: str) -> bytes:
        """For work that is simply done again if the model's data have changed."""
        return self.key(*parts, *filter(None, (self._salt, self.model_version)))

    def put(self, entries: Iterable[tuple[bytes, str]]) -> None:
        if rows := list(entries):
            self._database.put(rows)
            if next(self._writes) in _LOOKS:
                self.note_state()

    def put_if_writable(self, entries: Iterable[tuple[bytes, str]]) -> None:
        """For notes that a run can do without."""
        if not self._database.read_only:
            self._database.put(entries)

    def for_problem(self, problem: Description) -> Checkpoint:
        """The same file, holding only the work for which the functions gave the values of today.

        `problem` is the checkpoint's own or a variant, such as a case of a study.
        """
        if not self.checks_functions:
            return self
        key = self.key("spot values", self._salt, definition(problem), repr(dates_of(problem)))
        if key not in self._versions:
            number = self._version_number(key, problem)
            is_unmarked = is_released(self._stored) and not self._is_outdated and not number
            self._versions[key] = "" if is_unmarked else f"{key.hex()} {number}"
        other = copy.copy(self)
        other.model_version = self._versions[key]
        return other

    def _version_number(self, key: bytes, problem: Description) -> int:
        known, now = json.loads(self.get(key) or "[]"), spot_values(problem)
        for number, values in enumerate(known):
            if agree(values, now):
                return number
        if known and not agree(now, spot_values(problem)):
            self._tell(
                f"The model gives other values each time that it is called, so the work in {self.path} "
                "cannot be checked against it. It is used as it is."
            )
            return len(known) - 1
        if known:
            self._tell_of_other_values()
        self.put_if_writable([(key, json.dumps([*known, now]))])
        return len(known)

    def discard_released_work(self) -> None:
        """What an earlier release stored has proved to differ from fresh calls."""
        self._tell_of_other_values()
        self.put_if_writable([(self.key("outdated"), "")])
        self._is_outdated = True
        self._versions.clear()

    def _tell_of_other_values(self) -> None:
        self._tell(
            f"The model has changed since {self.path} was written: a Python function gives other "
            "values, perhaps because a file that it reads was edited. The work concerned is done again."
        )

    def _tell(self, sentence: str) -> None:
        if sentence not in self._told:
            self._told.add(sentence)
            issue_warnings((sentence,))

    def note_new_call(self) -> None:
        """One that is stored beside those of a changed model must not be trusted later either."""
        if self.doubts and not self._is_mixed:
            self._is_mixed = True
            self.put_if_writable([(self.key("mixed"), "")])

    def note_changes(self) -> None:
        """Of those that are no ground for refusing the checkpoint."""
        stored = self._stored
        changed = self._header.changes(stored)
        loose, since = [*changed.whole_numbers, *changed.texts], f"since {self.path} was started"
        if self.is_from_first_release and "functions" not in stored:
            if stored["whole_numbers"] != self._header.released[1]:
                self._tell(_loose_change("A whole number", self.path))
        elif not self._by_call and (changed.data or loose):
            self._salt, names = _salt(changed), listed([*changed.data, *loose])
            self._tell(
                f"The stored work is not used, because {names} changed {since}. It is done again."
            )
        elif changed.data:
            self.doubts.append(
                f"The model has changed {since}, in {listed(changed.data)}. This result uses the "
                "stored values. Use a new checkpoint, unless that change cannot affect them."
            )
        elif loose:
            self._tell(_loose_change(f"A whole number or a text ({listed(loose)})", self.path))

    def note_state(self) -> None:
        """Remember what the model changes as it runs, such as a scratch array, as being no edit."""
        if "functions" in self._stored and not self._database.read_only:
            known = set(self._stored.get("state", ()))
            if new := set(self._header.state()) - known:
                self._stored["state"] = sorted(known | new)
                self._database.amend_header({"state": self._stored["state"]})

    def bring_up_to_date(self) -> None:
        """After a run without a doubt, a released header learns to know the model in today's way."""
        if not (
            "functions" in self._stored or self.doubts or self._told or self._database.read_only
        ):
            self._database.amend_header(self._header.model)
            self._stored.update(self._header.model)


def _salt(changed: Ingredients) -> str:
    """Released checkpoints have work under just this text."""
    parts = (
        f"{kind}={getattr(changed, kind)}" for kind in ("code", "data", "whole_numbers", "texts")
    )
    return f"Ingredients({', '.join(parts)})"


def _loose_change(what: str, path: str) -> str:
    return (
        f"{what} that the model's code reads from outside has changed since {path} was started. The "
        "stored work is reused; delete the file if the change affects the margin."
    )


@contextmanager
def opened(
    given: FilePath | Checkpoint, problem: Description, seed: int | None
) -> Iterator[Checkpoint]:
    """Open or create a checkpoint. Without a seed, the stored one is used."""
    if isinstance(given, Checkpoint):
        yield given
        return
    path = file_path(given)
    header = Header(problem, path, seed)
    with ExitStack() as stack:
        try:
            real = os.path.realpath(path)
            if os.path.isfile(real) and (text := peek(real)):
                header.accepted(text, is_whole=not os.path.exists(real + "-wal"))
            new = header.new(checks.seed(seed))
            database = stack.enter_context(closing(Database(real, path, new)))
            checkpoint = Checkpoint(database, path, header, problem)
        except (OSError, sqlite3.Error) as error:
            raise ProblemError(
                f"the checkpoint {path} cannot be opened: {explained(error)}"
            ) from None
        checkpoint.note_changes()
        # A full disk must not cost a finished result, or hide the error that ended a run.
        try:
            yield checkpoint
            with suppress(PfailError):
                checkpoint.bring_up_to_date()
        finally:
            with suppress(PfailError):
                checkpoint.note_state()
