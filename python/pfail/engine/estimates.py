"""What a method returns: plain estimates, from which `conclusion` makes the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..problem.quantities import SYSTEM, Quantity
from .doubts import Doubts, Effort
from .means import Mean
from .scores import Scores


@dataclass
class Estimates:
    means: dict[Quantity, Mean]
    # A limit on the failure regions that may have been missed; None if nothing can be said.
    unseen: float | None
    # That of a sample, which is then judged by it.
    effort: Effort | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    explanation: Sequence[str] = ()
    # Fields of a `Result` that only some methods have, such as `strata`.
    details: dict[str, Any] = field(default_factory=dict)
    # The probability that the margin is NaN, where that is known.
    undefined: float | None = None

    # The books of the run, which are filled in when it closes.
    doubts: Doubts = field(default_factory=Doubts)
    calls: int = 0
    # Those of the calls that were stored runs.
    reused: int = 0
    nans: int = 0
    seed: int | None = None
    backend: str = "compiled"
    scores: Scores | None = None

    @property
    def main(self) -> Mean:
        return self.means[SYSTEM]
