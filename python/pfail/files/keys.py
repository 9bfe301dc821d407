"""The keys of a problem file's tables. pfail's own may be typed in any letter case."""

import re
from collections.abc import Collection
from typing import Any

from ..errors import ProblemError, shown, unknown


def word(text: str) -> str:
    return re.sub(r"[-\s]+", "_", text.strip().lower())


def table_of(what: str, table: object, valid: Collection[str] | None = None) -> dict[str, Any]:
    """A table of the user's names or, if `valid` is given, of our keys in any letter case."""
    if not isinstance(table, dict):
        raise ProblemError(f"{what} must be a table, got {shown(table)}")
    keys: dict[str, Any] = {}
    for given, value in table.items():
        key = given.strip() if valid is None or given in valid else word(given)
        if valid is not None and key not in valid:
            raise unknown(f"key in {what}:", given, valid)
        if key in keys:
            raise ProblemError(f"{what} has {key!r} twice")
        keys[key] = value
    return keys
