"""The result of an analysis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _core, checks
from ..checks import Array
from ..errors import ProblemError
from ..frozen import FrozenDict
from .parts import (
    Components,
    EquivalentMargin,
    Figure,
    Mode,
    Period,
    Plan,
    Sensitivity,
    ServiceLife,
    Stratum,
)
from .probability import Probability
from .stored import Stored

# Released results do not list their harmless warnings, which all began with this.
_RELEASED_HARMLESS = "The target cov of"
TOO_CLOSE = "The target lies within the 95% interval; a smaller target_cov may settle it."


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
        alpha, design_point: by variable. For an `Array` or a `Field`, each is an array.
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
    alpha: Mapping[str, Figure] | None = None
    equivalent_margin: EquivalentMargin | None = None
    design_point: Mapping[str, Figure] | None = None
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
    target_beta: float | Mapping[str, float] | None = None
    # FORM's own index, which stays finite where pf rounds to 0 or 1.
    _beta: float | None = None
    # With a life: the probabilities by each time, from which `lifetime` makes its result; the errors of
    # the hazards between those times; and each period to which a target applies.
    _life: ServiceLife | None = None
    _curve: tuple[Probability, ...] | None = None
    _hazard_errors: tuple[float, ...] | None = None
    _periods: tuple[Period, ...] | None = None
    # Where `evidence` itself is beyond the range of a float.
    _log_evidence: float | None = None
    # The points of each field, for a picture of its design point.
    _places: Mapping[str, Array] | None = None
    # Those of the warnings that leave a verdict standing.
    _harmless: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if self.mode_correlation is not None:
            self.mode_correlation.flags.writeable = False
        if isinstance(self.target_beta, Mapping) or any(m.verdict for m in self.modes.values()):
            # They follow from the numbers, the warnings and the targets, any of which may be new.
            verdicts = {target.mode: target.verdict for target in targets_of(self)}
            modes = {k: replace(mode, verdict=verdicts.get(k)) for k, mode in self.modes.items()}
            object.__setattr__(self, "modes", FrozenDict(modes))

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
    def periods(self) -> tuple[Period, ...]:
        """With a `target_period`, the probability of failing in each such period, given survival until
        then. Each has `start`, `end`, `pf`, `std_error`, `beta` and `ci()`."""
        return self._periods or ()

    @property
    def worst_period(self) -> Period | None:
        """The one of `periods` in which failure is likeliest."""
        return max(self.periods, key=lambda period: period.pf, default=None)

    @property
    def verdict(self) -> str | None:
        """Whether `target_beta` is "met" or "not met" by the whole 95% interval, or else "undecided".

        A warning makes it "undecided" too, unless it is that of a missed `target_cov`. FORM and SORM
        are judged by beta. Of several targets the worst verdict holds, and without a target it is None.
        """
        verdicts = [target.verdict for target in targets_of(self)]
        return next((v for v in ("not met", "undecided", "met") if v in verdicts), None)

    def _derived(self) -> dict[str, object]:
        judged = {"verdict": self.verdict, "verdict_note": verdict_note(self)}
        return {"beta": self.beta, "cov": self.cov, "ci": self.ci(), **judged, **worst_of(self)}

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


class Target(NamedTuple):
    """A target of a mode, or else of the system, beside what the run has found."""

    mode: str | None
    beta: float
    # The estimate for the whole life; or, with a target period, one for each such period.
    estimates: Sequence[Probability]
    is_doubted: bool

    @property
    def allowed(self) -> float:
        return _core.scalar("phi", -self.beta)

    @property
    def worst(self) -> Probability:
        return max(self.estimates, key=lambda estimate: estimate.pf)

    @property
    def most(self) -> float:
        """The upper end of the 95% interval of the worst."""
        return max(estimate.ci()[1] for estimate in self.estimates)

    @property
    def verdict(self) -> str:
        if self.is_doubted or not self.estimates:
            return "undecided"
        if math.isnan(self.worst.std_error):
            return "met" if self.worst.beta >= self.beta else "not met"
        if self.most <= self.allowed:
            return "met"
        # The largest of many estimates is too large by chance, so they share the risk.
        least = self.worst.ci(1 - 0.05 / len(self.estimates))[0]
        return "not met" if least > self.allowed else "undecided"


def targets_of(result: Result, others: Mapping[str, float] | None = None) -> list[Target]:
    """Its own, or these others."""
    given, found = others or result.target_beta, []
    betas = given if isinstance(given, Mapping) else {} if given is None else {"system": given}
    for name, beta in betas.items():
        event = result if name == "system" else result.modes.get(name)
        estimates: Sequence[Probability] = [event] if event else []
        if result._life and result._life.target_period:
            estimates = event.periods if event else ()
        found.append(
            Target(None if name == "system" else name, beta, estimates, is_doubted(result))
        )
    return found


def places_of(result: Result) -> Mapping[str, Array]:
    return result._places or {}


def life_of(result: Result) -> ServiceLife | None:
    return result._life


def log_evidence(result: Result) -> float | None:
    """Only where the evidence itself is beyond the range of a float."""
    return result._log_evidence


def worst_of(result: Result) -> dict[str, object]:
    """For JSON."""
    names = ("start", "end", "pf", "std_error", "beta")
    worst = result.worst_period
    return {"worst_period": {name: getattr(worst, name) for name in names}} if worst else {}


def period_in_words(result: Result) -> str:
    """That to which its targets apply. It is empty without a life."""
    if (life := result._life) is None:
        return ""
    span = f"from {life.label} = {life.start or min(life.at[0], 0):g} to {life.at[-1]:g}"
    if life.target_period is None:
        return f"over the whole life, {span}"
    return f"in each period of length {life.target_period:g} {span}, given survival until then"


def verdict_note(result: Result) -> str | None:
    """What a reader of the verdict must know beside it."""
    if result.target_beta is None:
        return None
    when = period_in_words(result)
    return " ".join(filter(None, [when and f"The target applies {when}.", caveat(result)])) or None


def caveat(result: Result) -> str | None:
    """What may be wrong with the verdict."""
    targets = targets_of(result)
    if is_doubted(result):
        return "The run has warnings, which must be dealt with first."
    if not all(target.estimates for target in targets):
        return "The run was made for other targets, and has no estimate for one of these."
    if math.isnan(result.std_error):
        return f"It rests on {result.method.upper()}, an approximation whose error is not known."
    if result.verdict == "undecided":
        return TOO_CLOSE
    unseen, met = result.unseen_probability, result.verdict == "met"
    if result.validation is not None:
        risk = " A failure region that its calls never came near could overturn it." * met
        return f"It rests on a surrogate, which is an approximation of the model.{risk}"
    if met and (unseen is None or any(own.most + unseen > own.allowed for own in targets)):
        return "Failure regions that the run may have missed could overturn it."
    return None
