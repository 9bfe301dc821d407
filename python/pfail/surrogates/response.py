"""The surrogate of one output of a costly model, in the form that predicts its calls best.

An output may be NaN or infinite in some region, and it may jump, as a displacement does where an arch
snaps through. A classifier then learns each border, and each side of a jump has a fit of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..checks import Array, Mask
from ..graph.nodes import Value, column, less, maximum, minimum, where
from ..graph.program import Program
from .classifier import Classifier, classified
from .fits import ErrorOf, Fit, Limits, ValueFit, best_fit
from .gaussian_process import KINKED

# The form is chosen again when the points have grown by this factor, or by the smaller one after a
# value has missed by `_SURPRISE` standard deviations.
_RECHOOSE, _RECHOOSE_SOON, _SURPRISE = 1.35, 1.1, 20.0
# Beyond so many points or outputs, the form and the parameters wait for these factors.
_MANY, _MANY_OUTPUTS, _RECHOOSE_SELDOM, _RETUNE = 250, 5, 2.0, 1.25
# The errors are widened by the root mean square of the latest misses, in their own standard
# deviations. One miss counts as at most this much, since the fit has since learnt from it.
_LARGEST_MISS, _LATEST = 5.0, 15
# The misses' root mean square over their median is 1.5 if they are normal. Between these it is patchy.
_PATCHY = (2.5, 6.0)
# A gap in the values is tried as a jump if it is this many times as wide as the values next to it
# are spread. So many values on each side are looked at, and a side needs `_FEWEST`.
_GAP, _NEIGHBOURS, _FEWEST = 2.0, 5, 3
# In log likelihood: what a jump must gain, since its place and each side's level come from the data.
_JUMP_PRICE = 12.0
# Noise above this share of the output's variance is no mere rounding.
_NOISY = 1e-4


class Jump(NamedTuple):
    """No value has been seen between `low` and `high`."""

    low: float
    high: float
    border: Classifier
    below: ValueFit
    above: ValueFit

    @property
    def merit(self) -> float:
        return self.border.merit + self.below.merit + self.above.merit - _JUMP_PRICE

    def misses(self, x: Array, y: Array) -> Array:
        is_above = y > (self.low + self.high) / 2
        own = np.where(is_above, self.above.misses(x, y), self.below.misses(x, y))
        return np.maximum(own, self.border.misses(x, is_above))

    def graph(self, x: Sequence[Value], error_of: ErrorOf | None) -> Value:
        # Each side keeps out of the gap, into which its fit might otherwise lead.
        below = minimum(self.below.graph(x, error_of), self.low + 0.1 * (self.high - self.low))
        above = maximum(self.above.graph(x, error_of), self.high - 0.1 * (self.high - self.low))
        return where(less(0.0, self.border.latent(x, error_of)), above, below)


def _gap(y: Array) -> tuple[float, float] | None:
    """The ends of the widest gap in these values that looks like a jump."""
    values = np.sort(y)
    places = np.argsort(np.diff(values))[::-1][:_NEIGHBOURS] + 1
    for k in (k for k in places.tolist() if _FEWEST <= k <= len(y) - _FEWEST):
        spreads = (np.ptp(values[max(k - _NEIGHBOURS, 0) : k]), np.ptp(values[k : k + _NEIGHBOURS]))
        if values[k] - values[k - 1] > max(_GAP * min(spreads), 0.3 * max(spreads)):
            return float(values[k - 1]), float(values[k])
    return None


class Response:
    def __init__(self, label: str, is_margin: bool) -> None:
        self.label, self.is_margin = label, is_margin
        self.form: ValueFit | Jump | None = None
        # Where the output is "nan", "inf" or "-inf".
        self.special: dict[str, Classifier] = {}
        # Of points that were predicted before they were seen.
        self.misses: list[float] = []
        # Whether its error could change any outcome when that was last looked at.
        self.matters = True
        self._chosen_at = self._tuned_at = self._fitted_at = 0

    @property
    def _latest(self) -> Array:
        return np.minimum(
            self.misses[-max(_LATEST, len(self.misses) // 4) :] or [1.0], _LARGEST_MISS
        )

    @property
    def widening(self) -> float:
        return max(math.sqrt(float(np.square(self._latest).mean())), 1.0)

    @property
    def patchiness(self) -> float:
        """From 0 if the misses are about normal, to 1 if a few are large and the rest are nothing.

        The model then has a crease that the fit does not follow, along which its errors go together.
        """
        ratio = math.sqrt(float(np.square(self._latest).mean())) / (np.median(self._latest) + 1e-9)
        return float(np.interp(ratio, _PATCHY, (0.0, 1.0)))

    @property
    def fits(self) -> list[Fit]:
        form = self.form
        own = [form.border, form.below, form.above] if isinstance(form, Jump) else [form]
        return [fit for fit in (*own, *self.special.values()) if fit]

    def test(self, x: Array, y: Array) -> Array:
        """Note how far it misses points that it has not seen. Returns that in its widened errors."""
        misses, finite, widening = np.zeros(len(y)), np.isfinite(y), self.widening
        if self.form and finite.any():
            misses[finite] = self.form.misses(x[finite], y[finite])
            self.misses += misses[finite].tolist()
        for name in {str(value) for value in y[~finite]} - self.special.keys():
            misses[y.astype(str) == name] = math.inf
        return misses / widening

    def learn(
        self, x: Array, y: Array, positive: Sequence[bool], failure_seen: bool, outputs: int
    ) -> None:
        """An output that cannot matter keeps its fit for as long as that predicts the new calls."""
        worst = max(self.misses[-max(len(y) - self._fitted_at, 5) :], default=0.0)
        finite = np.isfinite(y)
        if len(y) == self._fitted_at or (
            not self.matters and worst < _LARGEST_MISS and finite.all()
        ):
            return
        growth = _RECHOOSE_SOON if worst > _SURPRISE else _RECHOOSE
        is_dear = len(y) > _MANY or outputs > _MANY_OUTPUTS
        choose = len(y) >= (_RECHOOSE_SELDOM if is_dear else growth) * self._chosen_at
        tune = choose or not is_dear or len(y) >= _RETUNE * self._tuned_at
        limits = Limits(positive, self.is_margin, failure_seen)
        for name in sorted({str(value) for value in y[~finite]}):
            inside, last = y.astype(str) == name, self.special.get(name)
            self.special[name] = classified(x, inside, limits, last, choose)
        if finite.any():
            self._learn_values(x[finite], y[finite], limits, choose, tune)
        self._fitted_at = len(y)
        self._chosen_at = len(y) if choose else self._chosen_at
        self._tuned_at = len(y) if tune else self._tuned_at

    def _learn_values(self, x: Array, y: Array, limits: Limits, choose: bool, tune: bool) -> None:
        def fitted(last: ValueFit | None, rows: Mask | slice) -> ValueFit:
            fit = last and last.renewed(x[rows], y[rows], limits)
            fit = fit.improved() if fit and tune else fit
            return fit if fit and not choose else best_fit(x[rows], y[rows], limits, fit)

        last, gap = self.form, _gap(y)
        goes_on = isinstance(last, Jump) and gap and last.low <= gap[0] < gap[1] <= last.high
        jump = last if isinstance(last, Jump) and goes_on else None
        whole = (
            None
            if jump and not choose
            else fitted(last if isinstance(last, ValueFit) else None, slice(None))
        )
        forms: list[ValueFit | Jump] = [whole] if whole else []
        if gap and (jump or (choose and whole and whole.stumbles_over(y > gap[0]))):
            is_above = y > gap[0]
            border = classified(x, is_above, limits, jump and jump.border, choose)
            sides = fitted(jump and jump.below, ~is_above), fitted(jump and jump.above, is_above)
            forms.append(Jump(*gap, border, *sides))
        self.form = max(forms, key=lambda form: form.merit)

    def graph(self, x: Sequence[Value], error_of: ErrorOf | None = None) -> Value:
        value = self.form.graph(x, error_of) if self.form else math.nan
        for name, border in self.special.items():
            value = where(less(0.0, border.latent(x, error_of)), float(name), value)
        return value

    def predicted(self, x: Array) -> Array:
        graph = self.graph([column(k) for k in range(x.shape[1])])
        return np.asarray(Program.keeping([graph]).evaluate(x.T)[0])

    def account(self) -> str:
        """How it was learnt, to follow its name."""
        form = self.form
        if isinstance(form, Jump):
            return f"on each side of a jump from about {form.low:.4g} to {form.high:.4g}"
        if form is None:
            return "as having no value"
        inputs = (
            "the logarithms of its positive inputs" if any(form.inputs.floors) else "its inputs"
        )
        has = {"kinks": form.process.roundness == KINKED, "noise": form.process.noise > _NOISY}
        rough = " and ".join(name for name, is_so in has.items() if is_so)
        return f"{form.scale.description}, from {inputs}{f', allowing for {rough}' * bool(rough)}"
