"""What an optimum, a solution and a response share: their JSON and their display."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from ..results.stored import record_of
from .display import Section, as_html, as_text


class Answer:
    def sections(self) -> list[Section]:
        """The tables that it is printed as."""
        raise NotImplementedError

    @staticmethod
    def _sentences(explanation: Sequence[str], warnings: Sequence[str]) -> list[Section]:
        both = {"Explanation": explanation, "Warnings": warnings}
        return [
            Section(title, [[text] for text in texts]) for title, texts in both.items() if texts
        ]

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain data, just as `to_json` writes it."""
        return record_of(self)

    def to_json(self) -> str:
        """Strict JSON with a format number."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return as_text(self.sections())

    def _repr_html_(self) -> str:
        return as_html(self.sections())


def as_arguments(options: Mapping[str, Any]) -> str:
    """Those that bear on the answer, as Python."""
    means = ("threads", "progress", "executor", "checkpoint")
    given = (
        (k, getattr(x, "__name__", x))
        for k, x in options.items()
        if x is not None and k not in means
    )
    return ", ".join(f"{key}={dict(x) if isinstance(x, Mapping) else x!r}" for key, x in given)
