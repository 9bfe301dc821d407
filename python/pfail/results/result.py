"""The result of an analysis."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..errors import ProblemError
from ..frozen import FrozenDict
from .parts import Components, EquivalentMargin, Mode, Plan, Sensitivity, Stratum
from .probability import Probability
from .stored import Stored

# Released results do not list their harmless warnings, which all began with this.
_RELEASED_HARMLESS = "The target cov of"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Stored, Probability):
    """A failure probability, how sure it is, and how it was found.

    Attributes:
        pf, beta, std_error, cov: the estimate, its reliability index, and its error; see also `ci`.
        method, settings: the method and the options that it ran with.
        n_calls: all model evaluations; with a BlackBox, the points that it was given.
        seed, version: with the problem and the settings, these repeat the run.
        backend: "compiled", "vectorized" or "scalar".
        converged: False if the target was missed or too few points carry the estimate.
        warnings: reasons to doubt the result, as sentences.
        explanation: what the method chose and why, as sentences.
        unseen_probability: a 95% upper limit on the probability of failure regions that the run
            never found, and that `pf` and its interval leave out. It is 0.0 where none can have been
            missed, and None where nothing can be said.
        n_nan: how many points gave NaN and were counted as `on_nan` said.
        history: (points, pf, std_error) as the run went on.
        evidence: the probability of the problem's observations; with measurements, a density.
        target_beta: that of the problem; see `verdict`.
        validation: for each output of a surrogate, (predicted, true) at the calls that it had to
            predict before it saw them.

    The other fields are empty or None unless the problem or the method gives them.
    """

    method: str
    n_calls: int
    seed: int | None
    backend: str
    converged: bool
    warnings: tuple[str, ...] = ()
    explanation: tuple[str, ...] = ()
    name: str | None = None
    version: str = _core.VERSION
    settings: Mapping[str, Any] = field(default_factory=FrozenDict)
    n_nan: int = 0
    modes: Mapping[str, Mode] = field(default_factory=FrozenDict)
    mode_correlation: Array | None = None
    sensitivity: Mapping[str, Sensitivity] | None = None
    alpha: Mapping[str, float] | None = None
    equivalent_margin: EquivalentMargin | None = None
    design_point: Mapping[str, float] | None = None
    effective_sample_size: float | None = None
    components: Components | None = None
    strata: tuple[Stratum, ...] | None = None
    skipped_probability: float | None = None
    lower: float | None = None
    upper: float | None = None
    unseen_probability: float | None = None
    history: tuple[tuple[int, float, float], ...] = ()
    validation: Mapping[str, tuple[tuple[float, float], ...]] | None = None
    evidence: float | None = None
    target_beta: float | None = None
    # FORM's own index, which stays finite where pf rounds to 0 or 1.
    _beta: float | None = None
    # The probabilities by each time, from which `lifetime` makes its result.
    _curve: tuple[Probability, ...] | None = None
    # Those of the warnings that leave a verdict standing.
    _harmless: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.mode_correlation is not None:
            self.mode_correlation.flags.writeable = False

    @property
    def beta(self) -> float:
        """The reliability index -Phi^-1(pf)."""
        return super().beta if self._beta is None else self._beta

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided confidence interval of `pf`, within any proven bounds.

        For a count it is Clopper and Pearson's exact one. Otherwise it is that of the count with the
        same relative error, widened by Student's t. FORM and SORM have none, and give NaN.
        """
        low, high = super().ci(level)
        if self.lower is None or self.upper is None:
            return low, high
        return min(max(low, self.lower), self.upper), max(min(high, self.upper), self.lower)

    @property
    def verdict(self) -> str | None:
        """Whether `target_beta` is "met" or "not met" by the whole 95% interval, or else "undecided".

        A warning makes it "undecided" too, unless it is that of a missed `target_cov`. FORM and SORM
        are judged by beta. Without a target it is None.
        """
        if self.target_beta is None:
            return None
        if is_doubted(self):
            return "undecided"
        if math.isnan(self.std_error):
            return "met" if self.beta >= self.target_beta else "not met"
        (low, high), allowed = self.ci(), _core.scalar("phi", -self.target_beta)
        return "met" if high <= allowed else "not met" if low > allowed else "undecided"

    def _derived(self) -> dict[str, object]:
        judged = {"verdict": self.verdict, "verdict_note": verdict_note(self)}
        return {"beta": self.beta, "cov": self.cov, "ci": self.ci(), **judged}

    def _separable(self) -> Components:
        if self.components is None:
            raise ProblemError(f"only a separable result predicts other sizes, not {self.method!r}")
        return self.components

    def predict_cov(self, *, n: float | None = None, m: float | None = None) -> float:
        """The cov that a separable run would have with n responses and m capacities."""
        parts = self._separable()
        n = parts.n if n is None else checks.count("n", n)
        m = parts.m if m is None else math.inf if m == np.inf else checks.count("m", m)
        return math.sqrt(parts.variance(n, m)) / self.pf if self.pf else math.inf

    def plan(self, *, target_cov: float, cost_ratio: float = 1.0) -> Plan:
        """The cheapest (n, m) for a separable run to reach `target_cov`, when one response costs
        `cost_ratio` times one capacity."""
        variance = (checks.positive("target_cov", target_cov) * self.pf) ** 2
        return self._separable().cheapest(variance, cost_ratio)


def is_doubted(result: Result) -> bool:
    """Whether a warning stands in the way of a verdict."""
    if result._harmless is None:
        return any(not sentence.startswith(_RELEASED_HARMLESS) for sentence in result.warnings)
    return any(sentence not in result._harmless for sentence in result.warnings)


def verdict_note(result: Result) -> str | None:
    """What a reader of the verdict must know beside it."""
    if result.target_beta is None:
        return None
    if is_doubted(result):
        return "The run has warnings, which must be dealt with first."
    if math.isnan(result.std_error):
        return f"It rests on {result.method.upper()}, an approximation whose error is not known."
    if result.verdict == "undecided":
        return "The target lies within the 95% interval; a smaller target_cov may settle it."
    unseen, met = result.unseen_probability, result.verdict == "met"
    if result.validation is not None:
        risk = " A failure region that its calls never came near could overturn it." * met
        return f"It rests on a surrogate, which is an approximation of the model.{risk}"
    if met and (
        unseen is None or result.ci()[1] + unseen > _core.scalar("phi", -result.target_beta)
    ):
        return "Failure regions that the run may have missed could overturn it."
    return None
