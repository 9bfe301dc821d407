"""Finished work in a file. docs/checkpoints.md describes the format.

Work is stored under a hash of everything that it depends on, so resuming is just running again and
finding the answers there.
"""

from __future__ import annotations

import copy
import hashlib
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from .. import _core, checks
from ..checks import FilePath
from ..errors import ProblemError, issue_warnings, listed
from ..formulas.ingredients import Ingredients
from ..paths import file_path
from ..problem.description import Description
from ..problem.fingerprint import all_ingredients, fingerprint
from .database import Database, not_a_checkpoint, peek

FORMAT = 1
# Names the points that a seed gives and the layout of tallies. Released checkpoints need both as they are.
STREAM = 1


class Checkpoint:
    def __init__(self, database: Database, path: str, seed: int) -> None:
        self.path, self.seed, self.resumed = path, seed, not database.is_empty
        self.get, self.put, self.starting_with = database.get, database.put, database.starting_with
        self._read_only, self._salt = database.read_only, ""
        self.is_from_first_release = "ingredients" not in json.loads(database.header)
        # The BlackBoxes of which a stored call has been repeated, and reasons to doubt the stored work.
        self.rechecked: set[str] = set()
        self.doubts: list[str] = []
        self._is_mixed = self.get(self.key("mixed")) is not None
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
        return self.key(*parts, *([self._salt] if self._salt else []))

    def note_new_call(self) -> None:
        """One that is stored beside those of a changed model must not be trusted later either."""
        if self.doubts and not self._is_mixed and not self._read_only:
            self._is_mixed = True
            self.put([(self.key("mixed"), "")])

    def note_changes(self, changed: Ingredients, by_call: bool) -> None:
        loose, since = [*changed.whole_numbers, *changed.texts], f"since {self.path} was started"
        if not by_call and (changed.data or loose):
            self._salt = repr(changed)
            names = listed([*changed.data, *loose])
            issue_warnings(
                (
                    f"The stored work is not used, because {names} changed {since}. It is done again.",
                )
            )
        elif changed.data:
            self.doubts.append(
                f"The model has changed {since}, in {listed(changed.data)}. This result uses the "
                "stored values. Use a new checkpoint, unless that change cannot affect them."
            )
        elif loose:
            issue_warnings(
                (_loose_change(f"A whole number or a text ({listed(loose)})", self.path),)
            )


def _loose_change(what: str, path: str) -> str:
    return (
        f"{what} that the model's code reads from outside has changed since {path} was started. The "
        "stored work is reused; delete the file if the change affects the margin."
    )


def _changes(stored: dict[str, Any], wanted: dict[str, Any]) -> Ingredients:
    # The first release stored none.
    before = Ingredients(*stored.get("ingredients", [{}] * 4))
    return before.differences(wanted["ingredients"])


def _accepted(text: str, wanted: dict[str, Any], path: str) -> dict[str, Any]:
    """The stored header, unless the checkpoint must be refused."""
    stored: dict[str, Any] = {}
    with suppress(TypeError, ValueError):
        stored = dict(json.loads(text))
    if not {"format", "stream", "problem", "seed"} <= stored.keys():
        raise not_a_checkpoint(path)
    if stored["format"] != FORMAT:
        reason = f"has format {stored['format']}, but this pfail reads format {FORMAT}"
    elif stored["stream"] != STREAM:
        version = stored.get("version")
        reason = f"was made with the random stream of pfail {version}; finish it with that"
    elif edited := _changes(stored, wanted).code:
        reason = f"belongs to a different problem: the code of {listed(edited)} has changed"
    elif stored["problem"] != wanted["problem"]:
        reason = (
            "belongs to a different problem: a distribution, a constant, a formula, or a solver's "
            "command, template or file has changed"
        )
    elif wanted["seed"] not in (None, stored["seed"]):
        reason = f"was made with seed {stored['seed']}, not {wanted['seed']}"
    else:
        return stored
    raise ProblemError(f"the checkpoint {path} {reason}. It was left as it is; use another path")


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
        "ingredients": all_ingredients(problem),
    }
    with ExitStack() as stack:
        try:
            real = os.path.realpath(path)
            if os.path.isfile(real) and (text := peek(real)):
                _accepted(text, header, path)
            new = json.dumps({**header, "seed": checks.seed(seed)})
            database = stack.enter_context(closing(Database(real, path, new)))
            stored = _accepted(database.header, header, path)
            database.start_writing()
        except (OSError, sqlite3.Error) as error:
            raise ProblemError(f"the checkpoint {path} cannot be opened: {error}") from None
        checkpoint = Checkpoint(database, path, stored["seed"])
        if not checkpoint.is_from_first_release:
            checkpoint.note_changes(_changes(stored, header), bool(problem.outline.black_boxes))
        elif stored.get("whole_numbers") != whole_numbers:
            issue_warnings((_loose_change("A whole number", path),))
        yield checkpoint
