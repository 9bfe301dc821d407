"""The files of data that a problem file names."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import ProblemError, shown
from .reading import Reading
from .toml_text import BACKSLASH


class Sources(NamedTuple):
    """Where a problem file's data may lie, and how a file there is opened."""

    folder: str
    open: Callable[[str, dict[str, Any]], Reading]

    def reading(self, keys: dict[str, Any]) -> Reading:
        name = keys["file"]
        if not isinstance(name, str) or "\0" in name:
            raise ProblemError(f"file must be the name of a file, got {shown(name)}")
        if any(c in name for c in "\t\n\r\b\f"):
            raise ProblemError(f"file {name!r} cannot be a name: {BACKSLASH}")
        # A problem file from someone else must not put the reader's other files into a report.
        folder = os.path.realpath(self.folder)
        path = os.path.realpath(os.path.join(folder, name.replace("\\", "/")))
        if not path.startswith(os.path.join(folder, "")):
            raise ProblemError(
                f"the file {shown(name)} must lie in the problem file's folder, or below it"
            )
        if os.path.exists(path) and not os.path.isfile(path):
            raise ProblemError(f"{shown(name)} is not an ordinary file")
        reading = self.open(path, keys)
        reading.name = name
        return reading
