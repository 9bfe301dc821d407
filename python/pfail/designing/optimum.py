"""What `optimize` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..presentation.answers import Answer
from ..presentation.design_plots import draw_designs
from ..presentation.display import Section
from ..presentation.summary import verdict_of
from ..results.result import Result, targets_of


@dataclass(frozen=True)
class Tried:
    """A design that was run: its `values`, its `cost`, and its `betas` for the targets that were near."""

    values: Mapping[str, float]
    cost: float
    betas: Mapping[str, float]


@dataclass(frozen=True, repr=False)
class Optimum(Answer):
    """The `values` of the cheapest safe design, its `cost`, and the `result` of a fresh run there.

    If no design meets the targets it is the nearest one, and `converged` is False. `n_calls` counts the
    model calls of the whole search, and `tried` has every design that was run. `settings` holds the
    cost, the design variables and the constraints as text.
    """

    values: Mapping[str, float]
    cost: float
    result: Result
    converged: bool
    warnings: tuple[str, ...]
    n_calls: int
    explanation: tuple[str, ...]
    tried: tuple[Tried, ...]
    seed: int | None
    settings: Mapping[str, Any]

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the cost of each design that was run against its beta for each target, and return the axes."""
        targets = {own.mode or "system": own.beta for own in targets_of(self.result)}
        return draw_designs([(own.cost, own.betas) for own in self.tried], targets, self.cost, ax)

    def sections(self) -> list[Section]:
        rows = [
            *(
                (key, f"{x:.6g} {self.settings['units'].get(key, '')}".strip())
                for key, x in self.values.items()
            ),
            ("cost", f"{self.cost:.6g}"),
            ("model calls", f"{self.n_calls:,}"),
            *([] if self.seed is None else [("seed of the search", str(self.seed))]),
            ("converged", "yes" if self.converged else "no"),
        ]
        betas = [
            (own.mode or "system", f"{own.worst.beta:.4f}", f"{own.beta:g}", own.verdict)
            for own in targets_of(self.result)
        ]
        title = "The cheapest safe design" if self.result.verdict == "met" else "The nearest design"
        return [
            Section(f"{self.result.name}: {title.lower()}" if self.result.name else title, rows),
            Section("A fresh run of this design", betas, ("for", "beta", "target", "verdict")),
            Section(
                f"Verdict: {self.result.verdict}", [[text] for text in verdict_of(self.result)]
            ),
            *self._sentences(self.explanation, self.warnings),
        ]
