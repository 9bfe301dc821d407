"""What a summary says about a result."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..results.arrays import leading
from ..results.lifetime import Lifetime, probabilities, with_curve
from ..results.parts import Mode, Period
from ..results.probability import Probability
from ..results.result import Result, Target, caveat, log_evidence, period_in_words, targets_of
from .display import Section

_MOST_ROWS = 40
_MOST_MATRIX = 8
# An unseen probability above this share of Pf is spelt out.
_SMALL_SHARE = 0.01
_OF_ARRAYS = (
    "An array is shown by its element with the largest alpha. Its derivatives are those for a change of "
    "all its elements at once."
)
_ESTIMATE = ("Pf", "beta", "std. error", "cov", "95% interval")


def _number(value: float | None, form: str = ".4g") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def _percent(value: float) -> str:
    return f"{100 * value:.3g}%" if math.isfinite(value) else "-"


def estimate_cells(estimate: Probability) -> list[str]:
    low, high = estimate.ci()
    # Enough digits to show the width of the interval.
    digits = min(9, max(4, 1 - math.floor(math.log10(estimate.cov)))) if 0 < estimate.cov < 1 else 4
    return [
        f"{estimate.pf:.{digits}e}",
        f"{estimate.beta:.4f}",
        _number(estimate.std_error, ".2e"),
        _percent(estimate.cov),
        "-" if math.isnan(low) else f"[{low:.{digits}e}, {high:.{digits}e}]",
    ]


def _cut(section: Section, most: int | None) -> Section:
    if most is None or len(section.rows) <= most:
        return section
    return Section(
        f"{section.title} (the first {most} of {len(section.rows)})",
        section.rows[:most],
        section.header,
    )


def _unseen(result: Result) -> str:
    limit = result.unseen_probability
    if limit is None:
        return "not known"
    return (
        f"at most {_outward(limit, 1, 1)} (95% limit)"
        if limit
        else "0: no region can have been missed"
    )


def _not_ruled_out(result: Result) -> list[str]:
    limit = result.unseen_probability
    if result.validation is not None:
        return [
            "The surrogate was tested only at its real calls. So few cannot rule out a failure region "
            "that none of them came near, such as a narrow resonance, and the interval does not include one."
        ]
    if not limit or limit <= _SMALL_SHARE * result.pf:
        return []
    share = limit / result.pf if result.pf else math.inf
    beside = (
        ""
        if share > 1e6
        else f", which is {_percent(share) if share < 1 else f'{share:,.1f} times'} "
    )
    beside += ("of Pf" if share < 1 else "Pf") if beside else ""
    stands = result.verdict == "met" and not caveat(result)
    return [
        f"Failure regions that this run never found could add up to {_outward(limit, 1, 1)}{beside}. "
        "That is not small beside Pf, and the interval does not include it."
        + " The verdict would stand even with all of it added."
        * stands
    ]


def method_of(name: str, options: Mapping[str, Any]) -> str:
    own = ((key, x) for key, x in options.items() if key != "renew")
    settings = ", ".join(f"{key}={x:,}" if type(x) is int else f"{key}={x}" for key, x in own)
    return f"{name} ({settings})" if settings else name


def verdict_of(result: Result) -> list[str]:
    """A sentence for the verdict on each target, and then what must be known beside them."""
    told, when = [], period_in_words(result)
    for target in targets_of(result):
        whose = f" for the mode {target.mode!r}" if target.mode else ""
        own = when if target.verdict == "met" else when.replace("each period", "the worst period")
        told.append(
            f"The target beta of {target.beta:g} (Pf at most {target.allowed:.3g}){whose} is "
            f"{target.verdict}{' ' * bool(own)}{own}.{_first_missed(target)}"
        )
    return [*told, *filter(None, [caveat(result)])] if told else []


def _first_missed(target: Target) -> str:
    """When a target is first missed: no earlier than the intervals allow, and no later than they show."""
    periods = [own for own in target.estimates if isinstance(own, Period)]
    if target.verdict != "not met" or len(periods) < 2:
        return ""
    verdicts = [(own, target._replace(estimates=[own]).verdict) for own in periods]
    first = next(own for own, verdict in verdicts if verdict != "met")
    sure = next(own for own, verdict in verdicts if verdict == "not met")
    if first is sure:
        return f" It is first missed in the period from {first.start:g} to {first.end:g}."
    return f" It is first missed in one of the periods between {first.start:g} and {sure.end:g}."


def _evidence(result: Result) -> str:
    if (logarithm := log_evidence(result)) is None:
        return f"{result.evidence:.4g}"
    power, rest = divmod(logarithm / math.log(10), 1)
    return f"{10**rest:.4g}e{power:+.0f}"


def _worst_periods(result: Result) -> Iterator[Section]:
    events: list[tuple[str, Result | Mode]] = [("system", result), *result.modes.items()]
    rows = [
        [name, f"{worst.start:g}", f"{worst.end:g}", *estimate_cells(worst)]
        for name, event in events
        if (worst := event.worst_period)
    ]
    if rows:
        yield Section(
            "Worst period, given survival until then", rows, ("of", "from", "to", *_ESTIMATE)
        )


def every_period(result: Result) -> Section:
    """The system's, and the beta of each mode that has a target."""
    modes = {
        name: {(own.start, own.end): own.beta for own in mode.periods}
        for name, mode in result.modes.items()
        if mode.periods
    }
    rows = [
        [
            f"{own.start:g}",
            f"{own.end:g}",
            *estimate_cells(own),
            *(_number(betas.get((own.start, own.end)), ".4f") for betas in modes.values()),
        ]
        for own in result.periods
    ]
    return Section("Every period", rows, ("from", "to", *_ESTIMATE, *(f"beta, {n}" for n in modes)))


def _curve(curve: Lifetime) -> Section:
    columns = zip(curve.at, probabilities(curve), curve.hazard, curve.hazard_error, strict=True)
    rows = [
        [f"{time:g}", *estimate_cells(point), _number(hazard, ".3e"), _number(error, ".1e")]
        for time, point, hazard, error in columns
    ]
    return Section(
        "Probability of having failed", rows, (curve.time, *_ESTIMATE, "hazard", "its error")
    )


def _about(result: Result) -> list[tuple[str, str]]:
    rows = [] if result.evidence is None else [("evidence", _evidence(result))]
    rows += [
        ("method", method_of(result.method, result.settings)),
        ("model calls", f"{result.n_calls:,} ({result.backend})"),
    ]
    if renewed := result.settings.get("renew"):
        rows.append(("renewed", ", ".join(f"{name} every {x:.4g}" for name, x in renewed.items())))
    if result.effective_sample_size is not None:
        rows.append(("effective points", f"{result.effective_sample_size:,.0f}"))
    rows.append(("unseen probability", _unseen(result)))
    if result.seed is not None:
        rows.append(("seed", f"{result.seed} (pfail {result.version})"))
    return [*rows, ("converged", "yes" if result.converged else "NO")]


def _modes(result: Result) -> Iterator[Section]:
    if result.modes:
        rows = [[name, *estimate_cells(mode)] for name, mode in result.modes.items()]
        yield Section("Failure modes", rows, ("mode", *_ESTIMATE))
        margins = [
            (n, str(m.equivalent_margin)) for n, m in result.modes.items() if m.equivalent_margin
        ]
        if margins:
            yield Section("Equivalent linear margins of the modes", margins)
    if result.mode_correlation is not None and len(result.modes) <= _MOST_MATRIX:
        matrix = zip(result.modes, result.mode_correlation.tolist(), strict=True)
        rows = [[name, *(_number(rho, " .3f") for rho in row)] for name, row in matrix]
        yield Section("Correlation of the modes' margins", rows, ("", *result.modes))


def ranking(result: Result) -> list[str]:
    """The variables, most influential first: by alpha, or without it by std * derivative."""

    def influence(name: str) -> float:
        if result.alpha:
            return float(np.abs(result.alpha[name]).max())
        entry = (result.sensitivity or {})[name]
        return math.hypot(entry.d_mean or 0, entry.d_std or 0) * (entry.std or 0)

    return sorted(result.alpha or result.sensitivity or (), key=influence, reverse=True)


def _influence(result: Result) -> Iterator[Section]:
    names = ranking(result)
    columns: dict[str, list[str]] = {"variable": names}
    if alpha := result.alpha:
        columns["variable"] = [leading(alpha, name)[0] for name in names]
        columns["alpha"] = [f"{leading(alpha, name)[1]: .4f}" for name in names]
    if alpha and (point := result.design_point):
        columns["design point"] = [f"{leading(alpha, name, point)[1]:.6g}" for name in names]
    entries = [result.sensitivity[name] for name in names] if result.sensitivity else []
    if entries:
        for title, pairs in (
            ("dPf/dmean", [(entry.d_mean, entry.d_mean_error) for entry in entries]),
            ("dPf/dstd", [(entry.d_std, entry.d_std_error) for entry in entries]),
        ):
            columns[title] = ["-" if d is None else f"{d: .3e} +/- {e:.1e}" for d, e in pairs]
    if names:
        yield Section(
            "Variables by influence", list(zip(*columns.values(), strict=True)), list(columns)
        )
    reasons = [[f"{n}: {e.reason}"] for n, e in zip(names, entries, strict=False) if e.reason]
    if columns["variable"] != names:
        reasons.append([_OF_ARRAYS])
    if reasons:
        yield Section("Notes on the derivatives", reasons)
    if result.equivalent_margin is not None and len(names) <= _MOST_ROWS:
        yield Section("Equivalent linear margin", [["g =", str(result.equivalent_margin)]])


def _details(result: Result) -> Iterator[Section]:
    yield from _modes(result)
    yield from _influence(result)
    if parts := result.components:
        rows = [(name, f"{getattr(parts, name):.4g}") for name in ("phi", "xi_rr", "xi_r1r2")]
        yield Section("Variance components", rows)
    if result.strata:
        cells = [
            [
                f"{s.low:.5g}",
                f"{s.high:.5g}",
                f"{s.probability:.4g}",
                f"{s.count:,}" if s.count else "skipped",
                _number(s.pf),
                _percent(s.share) if s.count else "-",
            ]
            for s in result.strata
        ]
        yield Section(
            "Strata", cells, ("from", "to", "probability", "points", "Pf within", "share of Pf")
        )
    for title, sentences in (
        ("What may have been missed", _not_ruled_out(result)),
        ("Explanation", result.explanation),
        ("Warnings", result.warnings),
    ):
        if sentences:
            yield Section(title, [[sentence] for sentence in sentences])


def summarise(stored: Any, most_rows: int | None = _MOST_ROWS) -> list[Section]:
    """The sections for a Result or a Lifetime."""
    result = stored if isinstance(stored, Result) else stored.result
    title = result.name or "Failure probability"
    details = [_cut(section, most_rows) for section in _details(result)]
    judged = [[sentence] for sentence in verdict_of(result)]
    verdict = [
        *_worst_periods(result),
        *[Section(f"Verdict: {result.verdict}", judged)] * bool(judged),
    ]
    curve, rows = with_curve(stored), list[tuple[str, str]]()
    if stored is result:
        cells = zip(_ESTIMATE, estimate_cells(result), strict=True)
        rows = [row for row in cells if row[1] != "-"]
        if result.lower is not None:
            rows.append(
                ("proven bounds", f"[{_outward(result.lower, -1)}, {_outward(result.upper, 1)}]")
            )
    if isinstance(curve, Result):
        return [Section(title, rows + _about(result)), *verdict, *details]
    last = f" by {curve.time} = {curve.at[-1]:g}"
    details = [s._replace(title=s.title + last) if s.header else s for s in details]
    main = Section(title + last * (stored is result), rows + _about(result))
    return [main, *[_curve(curve)] * (stored is curve or len(curve.at) > 1), *verdict, *details]


def _outward(bound: Any, side: int, decimals: int = 4) -> str:
    """A bound, rounded so that it still holds."""
    text = f"{bound:.{decimals}e}"
    if (float(text) - bound) * side >= 0:
        return text
    return f"{bound + side * 0.5 * 10.0 ** (int(text[decimals + 3 :]) - decimals):.{decimals}e}"
