"""The header of a checkpoint, which says what problem its work belongs to."""

from __future__ import annotations

import json
from contextlib import suppress
from functools import cached_property
from typing import Any

from .. import _core
from ..errors import ProblemError, listed
from ..formulas.ingredients import Ingredients
from ..problem.description import Description
from ..problem.fingerprint import all_ingredients, definition
from .database import not_ours

FORMAT = 1
# Names the points that a seed gives and the layout of tallies. Released checkpoints need both as they are.
STREAM = 1


def is_released(stored: dict[str, Any]) -> bool:
    """Whether 3caf5f5 or 540639f started it."""
    return "whole_numbers" in stored


class Header:
    """That of a problem as it is on opening the checkpoint `path`, to compare with the stored one."""

    def __init__(self, problem: Description, path: str, seed: int | None) -> None:
        self._problem, self._path, self._seed = problem, path, seed
        self._definition, self._ingredients = definition(problem), all_ingredients(problem)
        self._anywhere = definition(problem, anywhere=True)

    def new(self, seed: int) -> str:
        versions = {"format": FORMAT, "stream": STREAM, "version": _core.VERSION}
        return json.dumps({**versions, "problem": self._definition, "seed": seed, **self.model})

    @property
    def model(self) -> dict[str, Any]:
        """The entries that the released headers lack."""
        return {
            "definition": self._definition,
            "anywhere": self._anywhere,
            "functions": self._ingredients._asdict(),
        }

    def state(self) -> list[str]:
        """The paths of what has changed since opening, which the model's own calls must have done."""
        # A call on another thread may be changing a container just now.
        with suppress(RuntimeError):
            return self._ingredients.differences(all_ingredients(self._problem)).paths
        return []

    @cached_property
    def released(self) -> tuple[str, str]:
        from ..problem.released_hashes import released_fingerprint

        return released_fingerprint(self._problem)

    def changes(self, stored: dict[str, Any]) -> Ingredients:
        if "functions" in stored:
            before = Ingredients(**stored["functions"])
            return before.differences(self._ingredients, set(stored.get("state", ())))
        from ..problem.released_hashes import released_changes

        # The first release stored none.
        return released_changes(stored.get("ingredients", [{}] * 4), self._problem)

    def _other_problem(self, stored: dict[str, Any], is_whole: bool) -> str | None:
        changes, is_current = self.changes(stored), "functions" in stored
        if changes.code:
            # Once it has been resumed, its header has today's entries too.
            also = "" if is_current else " (for the release that wrote it, a docstring counts)"
            return f"the code of {listed(changes.code)} has changed{also}"
        if changes.floats and is_whole:
            return f"the value of {listed(changes.floats)} has changed"
        if is_current:
            is_same = stored["definition"] == self._definition
            is_same |= stored.get("anywhere") == self._anywhere
        else:
            is_same = stored["problem"] == self.released[0]
        what = "a distribution, a constant, a formula, or a solver's command, template or file"
        return None if is_same else f"{what} has changed"

    def accepted(self, text: str, is_whole: bool = True) -> dict[str, Any]:
        """The stored header, unless the checkpoint must be refused.

        One that is not whole may lack the `state` that a killed run has left in SQLite's log.
        """
        stored: dict[str, Any] = {}
        with suppress(TypeError, ValueError):
            stored = dict(json.loads(text))
        if not {"format", "stream", "problem", "seed"} <= stored.keys():
            raise not_ours(self._path)
        if stored["format"] != FORMAT:
            reason = f"has format {stored['format']}, but this pfail reads format {FORMAT}"
        elif stored["stream"] != STREAM:
            version = stored.get("version")
            reason = f"was made with the random stream of pfail {version}; finish it with that"
        elif other := self._other_problem(stored, is_whole):
            reason = f"belongs to a different problem: {other}"
        elif self._seed not in (None, stored["seed"]):
            reason = f"was made with seed {stored['seed']}, not {self._seed}"
        else:
            return stored
        raise ProblemError(
            f"the checkpoint {self._path} {reason}. It was left as it is; use another path"
        )
