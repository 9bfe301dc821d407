"""What `fit` returns."""

from __future__ import annotations

import ast
import copy
import hashlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks
from ..axes import BLUE, RED, axes_for
from ..checks import Array
from .base import Distribution
from .derived import Derived, Extreme, Labelled
from .fits.data import Data
from .fits.doubt import Doubt
from .predictive import Predictive


class Fitted(Labelled):
    """What `fit` returns: a distribution with its exact `data`, the ranges of its `censored` values, the
    `warnings` of the fit, and `plot`."""

    censored: Array = np.empty((0, 2))
    # The numbers of draws of which it is the largest (True) or the least, one after another.
    _draws: tuple[tuple[float, bool], ...] = ()
    _single: Fitted | None = None

    def __init__(
        self,
        law: Distribution,
        data: Data,
        label: str,
        warnings: tuple[str, ...],
        doubt: Doubt | None,
    ) -> None:
        self._parent, self._label, self._doubt = law, label, doubt
        self.data, self.censored, self.warnings = data.exact, data.ranges, warnings

    @cached_property
    def _doubt(self) -> Doubt | None:
        """Released pickles do not hold it, and so are fitted again."""
        from .fitting import fit_to

        family, *options = self._label.split(", ")
        given = {key: ast.literal_eval(x) for key, x in (own.split("=") for own in options)}
        return fit_to(self.data, ast.literal_eval(family), **given)._doubt

    def _extreme(self, n: float, is_largest: bool) -> Distribution:
        if self._doubt is None:
            return Extreme(self, n, is_largest)
        other, draw = copy.copy(self), (checks.positive("the number of draws", n), is_largest)
        other._draws, other._single = (*self._draws, draw), self._alone
        other._parent = self._doubt.predictive(other._draws)
        return other

    @property
    def _alone(self) -> Fitted:
        """That of one draw."""
        return self._single or self

    def maximum(self, n: float) -> Distribution:
        """The distribution of the largest of n more values, which all share the doubt of this fit."""
        return self._extreme(n, True)

    def minimum(self, n: float) -> Distribution:
        """The distribution of the least of n more values, which all share the doubt of this fit."""
        return self._extreme(n, False)

    def _parameters(self) -> tuple[str, ...]:
        return self._alone._parent._parameters()

    def _replace(self, changes: Mapping[str, object]) -> Distribution:
        """With parameters that were set by hand it is no fit any more."""
        law = self._alone._parent._replace(changes)
        for count, is_largest in self._draws:
            law = Extreme(law, count, is_largest)
        return law

    def _moments(self) -> tuple[float, float]:
        return self._parent._moments()

    def _cautions(self) -> tuple[str, ...]:
        return self.warnings

    def _identity(self) -> str:
        if self._draws:
            return " ".join(
                [self._alone._identity(), *(f"{n!r} {side}" for n, side in self._draws)]
            )
        if not isinstance(self._parent, Predictive):
            return self._parent._identity()
        digest = hashlib.blake2b(self.data.tobytes() + self.censored.tobytes(), digest_size=16)
        return f"{self._label} {digest.hexdigest()}"

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._parent, name)

    def __repr__(self) -> str:
        few = len(self.data) <= 12
        data = (
            self.data.tolist()
            if few
            else f"<{len(self.data)} values from {self.data[0]:g} to {self.data[-1]:g}>"
        )
        more = f" and {len(self.censored)} censored" * bool(len(self.censored))
        draws = "".join(f".{'maximum' if side else 'minimum'}({n:g})" for n, side in self._draws)
        return f"fit({data}{more}, {self._label}){draws}"

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the data against the distribution on probability paper, and return the axes."""
        from scipy.special import ndtr, ndtri

        ax, values = axes_for(ax), Data(self.data, self.censored).stated
        # Blom's plotting positions. A censored value has the rank of its bound.
        ranks = np.argsort(np.argsort(values, kind="stable")) + 1
        places, count = ndtri((ranks - 0.375) / (len(values) + 0.25)), len(self.data)
        z = np.linspace(-1, 1, 101) * max(2.33, places.max(initial=0) + 0.2)
        ax.plot(self._alone._at_scores(z), z, color=BLUE, label="the fitted distribution")
        ax.plot(self.data, places[:count], "o", color=RED, markersize=4, label="the data")
        if len(self.censored):
            ax.plot(
                values[count:], places[count:], "D", color=RED, fillstyle="none", label="censored"
            )
        ticks = [
            t
            for t in ndtri([1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999])
            if abs(t) <= z[-1]
        ]
        ax.set_yticks(ticks, [f"{100 * ndtr(tick):.4g}%" for tick in ticks])
        ax.set(xlabel="value", ylabel="probability of not being exceeded", title="Probability plot")
        ax.grid(alpha=0.3)
        ax.legend()
        return ax


def fit_behind(law: Distribution) -> Fitted | None:
    """The fit that a distribution is, or that it was cut or made an extreme from."""
    while isinstance(law, Derived) and not isinstance(law, Fitted):
        law = law._parent
    return law if isinstance(law, Fitted) else None
