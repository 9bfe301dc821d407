"""The value of a parameter at which a problem meets a target reliability."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .. import _core, checks
from ..errors import ProblemError, issue_warnings, shown
from ..methods import Method, method_of
from ..methods.surrogate import call_cap
from ..presentation.answers import Answer, as_arguments
from ..presentation.design_plots import draw_designs
from ..presentation.display import Section
from ..problem.features import Feature
from ..problem.problem import Problem, describe
from ..results.parts import Period
from ..results.probability import Probability
from ..results.result import Result, targets_of
from ..surrogates.designs import DEFAULT_CALLS
from .cases import moved_observations
from .outcomes import Failure
from .runner import Runner
from .targets import beta_error, with_targets

_MOST_STEPS = 60
# The significant digits with which a solution is printed.
_DIGITS = 6
# `max_calls` is shared evenly among this many runs, two of which measure the slope.
_CAPPED_RUNS = 12
# Steps that share a surrogate may each take this part of the calls, so the two ends leave some.
_SURROGATE_STEPS = 3


@dataclass(frozen=True, repr=False)
class Solution(Answer):
    """The `value` of `parameter` that meets the target, its `std_error`, and the `result` there.

    `n_calls` counts the model calls of all steps. `converged` and `warnings` are as in a Result, and
    `settings` has the other arguments as text.
    """

    parameter: str
    value: float
    std_error: float
    result: Result
    n_calls: int
    converged: bool
    warnings: tuple[str, ...]
    _target: float
    _slope: float
    # The mode or the period whose target binds, if that is not the result itself.
    _binding: Probability | None = None
    # Each value that was run, with the least of its betas minus their targets.
    _tried: tuple[tuple[float, float], ...] = ()
    settings: str = ""

    def plot(self, *, ax: Any = None) -> Any:
        """Draw how far beta lies from its target at each value that was run, and return the axes."""
        tried = [(x, {"the governing target": surplus}) for x, surplus in self._tried]
        return draw_designs(tried, {"the governing target": 0.0}, self.value, ax, self.parameter)

    def sections(self) -> list[Section]:
        low, high = self.ci()
        rows = [
            (self.parameter, f"{self.value:.{_DIGITS}g}"),
            *[("95% interval", f"[{low:.{_DIGITS}g}, {high:.{_DIGITS}g}]")] * math.isfinite(low),
            ("model calls", f"{self.n_calls:,}"),
            ("converged", "yes" if self.converged else "no"),
        ]
        told = [f"{self!r}. Beta equals its target there, so round the value toward the safe side."]
        return [
            Section("The value that meets the target", rows),
            *self._sentences(told, self.warnings),
        ]

    def ci(self, level: float = 0.95) -> tuple[float, float]:
        """The values at which the ends of the result's interval would meet the target."""
        betas = (-_core.scalar("probit", pf) for pf in (self._binding or self.result).ci(level))
        low, high = sorted(self.value + (self._target - beta) / self._slope for beta in betas)
        return min(low, self.value), max(high, self.value)

    def __repr__(self) -> str:
        error = "" if math.isnan(self.std_error) else f" +/- {self.std_error:.2g}"
        found, modes = self._binding or self.result, self.result.modes
        owners = (name for name, mode in modes.items() if found in (mode, mode.worst_period))
        where = (
            f" in the period from {found.start:g} to {found.end:g}"
            if isinstance(found, Period)
            else ""
        )
        where += "".join(f" for the mode {name!r}" for name in list(owners)[:1])
        return (
            f"{self.parameter} = {self.value:.{_DIGITS}g}{error} gives beta {found.beta:.4f}{where}"
        )


class _Search:
    def __init__(
        self, runner: Runner, parameter: str, targets: Mapping[str, float], runs: float
    ) -> None:
        self.runner, self.parameter, self.targets, self.runs = runner, parameter, targets, runs
        self.tried: dict[float, Result] = {}

    def binding(self, value: float) -> tuple[Probability, float]:
        """The estimate that falls furthest short of its target there, and that target."""
        if value not in self.tried:
            outcome = self.runner.run([{self.parameter: value}])[0]
            if isinstance(outcome, Failure):
                raise outcome.at({self.parameter: value})
            self.tried[value] = outcome
        found = [(own.worst, own.beta) for own in targets_of(self.tried[value], self.targets)]
        return min(found, key=lambda pair: pair[0].beta - pair[1])

    def surplus(self, value: float) -> float:
        """beta - target."""
        estimate, target = self.binding(value)
        return estimate.beta - target

    def error(self, value: float) -> float:
        return beta_error(self.binding(value)[0])

    def miss(self, value: float) -> float:
        """The surplus, kept finite."""
        return min(max(self.surplus(value), -3.0), 3.0)

    def root(self, a: float, b: float) -> float:
        """False position with the Illinois rule, until the miss is small beside the sampling error."""
        f_a, f_b, width = self.miss(a), self.miss(b), abs(b - a)
        if f_a * f_b > 0:
            (first, target), (second, _) = self.binding(a), self.binding(b)
            doubts = dict.fromkeys((*self.tried[a].warnings, *self.tried[b].warnings))
            raise ProblemError(
                f"beta is {first.beta:.4g} at {self.parameter} = {a:g} and "
                f"{second.beta:.4g} at {b:g}, so the target {target:.4g} does not lie between"
                + f". Those runs had warnings: {' '.join(doubts)}"
                * bool(doubts)
            )
        for step in range(int(min(self.runs - 4, _MOST_STEPS))):
            # Without an error bar (FORM) the comparison with NaN is false.
            if abs(self.miss(b)) <= 1e-9 or abs(self.miss(b)) <= 0.2 * self.error(b):
                return b
            if abs(b - a) <= 1e-12 * width or (step >= 12 and abs(self.miss(b)) <= self.error(b)):
                break
            c = b - f_b * (b - a) / (f_b - f_a)
            f_c = self.miss(c)
            a, f_a = (b, f_b) if f_c * f_b < 0 else (a, 0.5 * f_a)
            b, f_b = c, f_c
        nearest = min((a, b), key=lambda value: abs(self.miss(value)))
        return nearest if self.meets(nearest) else self._beside_step(*sorted((a, b), key=self.miss))

    def meets(self, value: float) -> bool:
        """Whether beta equals the target there, as far as its error can show."""
        error = self.error(value)
        return abs(self.miss(value)) <= (0.0 if math.isnan(error) else 2 * error) + 1e-6

    def _beside_step(self, unsafe: float, safe: float) -> float:
        """Where beta jumps past the target: a value on the safe side that stays there when printed."""
        printed = float(f"{safe:.{_DIGITS}g}")
        last_digit = 10.0 ** (math.floor(math.log10(abs(safe) or 1.0)) + 1 - _DIGITS)
        further = float(f"{printed + math.copysign(last_digit, safe - unsafe):.{_DIGITS}g}")
        low, high = min(self.tried), max(self.tried)
        for value in (printed, further):
            if len(self.tried) < self.runs and low <= value <= high and self.miss(value) >= 0:
                return value
        return safe

    def slope(self, value: float, low: float, high: float) -> float:
        """d beta / d parameter, over a span in which beta changes by much more than its error."""
        error = self.error(value)
        change = 0.02 if math.isnan(error) else min(max(8 * error, 0.02), 0.5)
        step = change * (high - low) / abs(self.miss(high) - self.miss(low) or 1.0)
        slope = math.nan
        for _ in range(8):
            a, b = max(low, value - step), min(high, value + step)
            if len(self.tried) + 2 > self.runs:
                break
            # An end at which nothing failed, or everything, has no beta to go by.
            a, b = (end if math.isfinite(self.surplus(end)) else value for end in (a, b))
            rise = self.surplus(b) - self.surplus(a) if b > a else 0.0
            slope = rise / (b - a) if rise and math.isfinite(rise) else slope
            if 0.7 * change <= abs(rise) <= 6 * change:
                break
            step *= min(2 * change / abs(rise), 8.0) if rise else 8.0
        return slope


def _share_calls(problem: Problem, method: Method, options: dict[str, Any]) -> tuple[float, float]:
    """Turn a cap on all calls into that of one step. Returns the most steps, and the most calls that
    their surrogates may make between them."""
    if not method.caps_calls:
        return math.inf, math.inf
    total = call_cap(options.pop("max_calls", None), options.pop("n", None), _CAPPED_RUNS)
    if total is None and Feature.FORMULA not in method.refuses:
        return math.inf, math.inf
    total = total or DEFAULT_CALLS
    step = total // _SURROGATE_STEPS
    if method.learns(describe(problem), step):
        options["max_calls"] = step
        return math.inf, total
    options["max_calls"] = total // _CAPPED_RUNS
    return _CAPPED_RUNS, math.inf


def solve(
    problem: Problem,
    *,
    parameter: str,
    between: Sequence[float],
    target_beta: float | Mapping[str, float] | None = None,
    target_pf: float | None = None,
    method: str | None = None,
    **options: Any,
) -> Solution:
    """Find the value of a constant or `variable.parameter` that gives the target beta or pf.

    Every step uses the same seed. The error of the value is that of beta divided by its slope. Of
    several targets, all are met and one exactly. With a `target_period`, the worst period meets it.

    Args:
        target_beta, target_pf: the default is the problem's own target.
        between: two values that lie on either side of the answer.
        method: the default is "monte_carlo" if an option of it such as `n` is given, else "estimate".
        options: those of the method. `max_calls` caps all steps together.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> found = pfail.solve(member, parameter="R.mean", between=(9, 13), target_beta=3.8, seed=1)
        >>> round(found.value, 1)
        10.8
    """
    asked = {"target_beta": target_beta, "target_pf": target_pf, "method": method, **options}
    problem, targets = with_targets(problem, target_beta, target_pf)
    ends = checks.numbers("between", between)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ProblemError(f"between must be two different numbers, got {shown(between)}")
    low, high = sorted(ends.tolist())
    plain = not options.keys().isdisjoint(("n", "sampling", "pairing", "antithetic"))
    chosen = method_of(method or ("monte_carlo" if plain else "estimate"))
    if chosen.counts and options.get("n") is None:
        # The target says how many points are needed, and equal counts keep the curve smooth.
        cov, pf = (
            checks.positive("target_cov", options.pop("target_cov", None) or 0.01),
            _core.scalar("phi", -max(map(abs, targets.values()))),
        )
        options["n"] = 2 * math.ceil(min(0.52 / max(pf, 1e-300) / cov**2, 1e30))
    runs, shared_calls = _share_calls(problem, chosen, options)
    with Runner(problem, chosen.name, options) as runner:
        runner.training.most_calls = shared_calls
        search = _Search(
            runner,
            checks.choice("parameter", parameter, runner.description.changeable()),
            targets,
            runs,
        )
        value = search.root(low, high)
        slope = search.slope(value, low, high)
    result, (binding, target) = search.tried[value], search.binding(value)
    warnings = (*result.warnings, *moved_observations(problem, [parameter]))
    error, met = search.error(value), search.meets(value)
    if not met:
        why = (
            "That is to be expected where a load is renewed, because each new period lowers beta at once."
            if problem.life and problem.life.renew and parameter == problem.life.time
            else "If the margin has no step there, the target is too rare for the sample; raise n or use "
            "method='estimate'."
        )
        warnings += (
            "The target was not met exactly: beta jumps past it next to this value, which lies on the "
            f"safe side and gives {binding.beta:.4g}. {why}",
        )
    issue_warnings(warnings)
    calls = sum(step.n_calls for step in search.tried.values())
    spread = math.hypot(error, search.miss(value)) / abs(slope)
    converged, other = met and result.converged, None if binding is result else binding
    tried = tuple((x, search.surplus(x)) for x in sorted(search.tried))
    return Solution(
        parameter,
        value,
        spread,
        result,
        calls,
        converged,
        warnings,
        target,
        slope,
        other,
        tried,
        as_arguments({"between": (low, high), **asked, "seed": runner.seed}),
    )
