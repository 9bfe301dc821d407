"""The report: a calculation that a checker can follow and repeat."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from .. import _core
from ..axes import require_matplotlib
from ..checks import FilePath
from ..designing.optimum import Optimum
from ..errors import PfailError, ProblemError, shown
from ..execution.progress import as_a_case
from ..methods.estimate import estimate
from ..paths import write_text
from ..presentation.display import Section
from ..presentation.page import Page
from ..presentation.plots import arrays_of, draw_field, kinds
from ..presentation.summary import estimate_cells, every_period, method_of, summarise, verdict_of
from ..problem.fingerprint import fingerprint
from ..problem.problem import Problem, changed, describe
from ..responses.response import Response
from ..results.arrays import leading
from ..results.lifetime import Lifetime, with_curve
from ..results.parts import Period
from ..results.result import TOO_CLOSE, Result, targets_of, verdict_note
from ..studies.solve import Solution
from ..studies.study import Study, call_of, table_of
from . import answers, sentences
from .inputs import write_inputs
from .repeating import life_arguments, python_call

Outcome = Result | Lifetime | Study
Reported = Outcome | Optimum | Solution | Response
_DRIVING_SECTIONS = (
    "Variables by",
    "Notes on the deriv",
    "Equivalent",
    "Failure modes",
    "Correlation of",
    "Strata",
)
_DRIVING_PLOTS = ("influence", "modes", "strata")
# A short run finds the influences, where the analysis itself was not asked for them.
_INFLUENCE_COV, _INFLUENCE_CALLS = 0.05, 2_000_000
# More target periods than these are shown only in the picture.
_MOST_PERIODS = 120


class Origin(NamedTuple):
    """What the command line knows of a run, beyond its problem and its result."""

    title: str = "Reliability calculation"
    command: str | None = None
    # What was read from files of data, and the hash of each file.
    notes: Sequence[str] = ()
    files: Sequence[tuple[str, str]] = ()
    factors: Section | None = None


def report(problem: Problem | None, result: Reported, path: FilePath) -> None:
    """Write the calculation as one HTML file, which fetches nothing and prints on A4.

    It has the verdict, the inputs, the method, the results with every warning, what drives failure,
    and what it takes to repeat the run. It needs Matplotlib.

    Args:
        problem: the one that was analysed, or None for a result of `separable_samples`.
        result: that of a method, or of `lifetime`, `study`, `solve`, `optimize` or `response`.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, "R - S")
        >>> pfail.report(member, pfail.estimate(member, seed=1), "member.html")
    """
    write_report(problem, result, path, Origin())


def write_report(
    problem: Problem | None, outcome: Reported, path: FilePath, origin: Origin
) -> None:
    if not isinstance(outcome, Reported):
        raise ProblemError(f"report needs a result, a lifetime or a study, got {shown(outcome)}")
    require_matplotlib("a report")
    design = None
    if not isinstance(outcome, Outcome):
        describe(problem)
        assert problem is not None
        if isinstance(outcome, Response):
            write_text(path, str(_of_response(problem, outcome, origin)))
            return
        origin = origin._replace(command=origin.command or answers.python_call(outcome))
        design, outcome = outcome, outcome.result
        problem = changed(
            problem.replace(answers.changes_of(design)), target_beta=outcome.target_beta
        )
    outcome = outcome if isinstance(outcome, Study) else with_curve(outcome)
    given = problem
    if problem is not None:
        problem = _over_its_life(problem, outcome)
        outcome = _judged(problem, outcome)
    page = _page(problem, origin)
    if problem and problem.description:
        page.paragraph(problem.description)
    page.chapter("Verdict")
    if isinstance(outcome, Study):
        _study_verdict(page, outcome)
    else:
        _verdict(page, outcome, isinstance(design, Solution))
    if design:
        answers.write_design(page, design)
    page.chapter("Inputs")
    write_inputs(
        page, problem, [*origin.notes, *(outcome.notes if isinstance(outcome, Study) else ())]
    )
    if isinstance(outcome, Study):
        _study(page, outcome)
    else:
        _one_run(page, problem, outcome, origin.factors)
    _record(page, given, outcome, origin)
    write_text(path, str(page))


def _page(problem: Problem | None, origin: Origin) -> Page:
    page = Page((problem and problem.name) or origin.title)
    if problem and problem.project:
        page.section(Section("Project", [*problem.project.items()]))
    return page


def _of_response(problem: Problem, found: Response, origin: Origin) -> Page:
    page = _page(problem, origin)
    page.chapter("Results")
    answers.write_response(page, found)
    page.chapter("Inputs")
    write_inputs(page, problem, origin.notes)
    _record(page, problem, found, origin)
    return page


def _last(outcome: Result | Lifetime) -> Result:
    return outcome if isinstance(outcome, Result) else outcome.result


def _over_its_life(problem: Problem, outcome: Outcome) -> Problem:
    """`lifetime` may have given the problem its life."""
    if isinstance(outcome, Lifetime):
        return problem.over_life(**life_arguments(outcome))
    if isinstance(outcome, Result) and describe(problem).life:
        raise ProblemError(
            "this result is of another problem: it is for one instant, and not for a life"
        )
    return problem


def _judged(problem: Problem, outcome: Outcome) -> Outcome:
    """The outcome with the problem's target, unless it is plainly that of another problem."""
    observations = describe(problem).observations
    if isinstance(outcome, Study):
        results = (r and replace(r, target_beta=problem.target_beta) for r in outcome.results)
        return replace(outcome, results=tuple(results))
    result = _last(outcome)
    named = result.alpha or result.sensitivity or problem.variables
    if bool(observations) != (result.evidence is not None) or set(named) != set(problem.variables):
        raise ProblemError(
            "this result is of another problem: its variables or its observations differ"
        )
    result = replace(result, target_beta=problem.target_beta)
    return result if isinstance(outcome, Result) else replace(outcome, result=result)


def _warned(count: int) -> list[str]:
    return [f"Read the warning{'s' * (count > 1)} in section 4 before you use this result."] * bool(
        count
    )


def _verdict(page: Page, outcome: Result | Lifetime, is_solved: bool) -> None:
    result = _last(outcome)
    when = "" if isinstance(outcome, Result) else f" by {outcome.time} = {outcome.at[-1]:g}"
    pf, beta, _, _, interval = estimate_cells(result)
    found = f"The failure probability{when} is {pf}, which is a reliability index beta of {beta}."
    found += "" if interval == "-" else f" Its 95% interval is {interval}."
    if worst := result.worst_period:
        pf, beta, _, _, interval = estimate_cells(worst)
        within = "" if interval == "-" else f", with a 95% interval of {interval}"
        found = (
            f"In the worst period, from {worst.start:g} to {worst.end:g}, beta is {beta} and the failure "
            f"probability is {pf}{within}. The whole life is not held against the target. {found}"
        )
    judged = verdict_of(result) or ["No target was given, so there is no verdict."]
    judged = [sentences.ON_TARGET if is_solved and own == TOO_CLOSE else own for own in judged]
    count = max(len(targets_of(result)), 1)
    page.box(
        result.verdict, [*judged[:count], found, *judged[count:], *_warned(len(result.warnings))]
    )


def _study_verdict(page: Page, done: Study) -> None:
    results = [(result, k) for k, result in enumerate(done.results, 1) if result]
    counts = Counter(result.verdict if result else "undecided" for result in done.results)
    kind, told = None, ["No target was given, so there is no verdict."]
    if results and (target := results[0][0].target_beta) is not None:
        kind = next(verdict for verdict in ("not met", "undecided", "met") if counts[verdict])
        each = ", ".join(
            f"{verdict} in {counts[verdict]:,}" for verdict in ("met", "not met", "undecided")
        )
        what = (
            "the modes' targets are"
            if isinstance(target, Mapping)
            else f"the target beta of {target:g} is"
        )
        told = [f"Of {len(done):,} cases, {what} {each}."]
    if results:
        judged = ((result.worst_period or result, k) for result, k in results)
        worst, number = max(judged, key=lambda pair: pair[0].pf)
        when = " in one period" * isinstance(worst, Period)
        told.append(
            f"The largest failure probability{when} is {worst.pf:.4e} (beta {worst.beta:.3f}), "
            f"in case {number}."
        )
    notes = Counter(note for result, _ in results if (note := verdict_note(result)))
    told += [f"For {count:,} of the cases: {note}" for note, count in notes.items()]
    page.box(kind, [*told, *_warned(len(done.warnings))])


def _method(page: Page, name: str, line: str, routes: Sequence[object], why: Sequence[str]) -> None:
    page.chapter("Method")
    page.paragraph(f"The method is {line}.")
    page.paragraph(
        " ".join(sentences.METHODS.get(str(key), "") for key in dict.fromkeys([name, *routes]))
    )
    if not any(routes):
        page.paragraph("This method was chosen by the author of the calculation.")
    if why:
        page.section(Section("What the run did, and why", [[sentence] for sentence in why]))


def _one_run(
    page: Page, problem: Problem | None, outcome: Result | Lifetime, factors: Section | None
) -> None:
    result = _last(outcome)
    name = (
        "samples"
        if problem is None and result.seed is None and result.method == "separable"
        else result.method
    )
    _method(
        page,
        name,
        method_of(result.method, result.settings),
        [result.settings.get("route")],
        result.explanation,
    )
    if isinstance(outcome, Lifetime):
        page.paragraph(sentences.LIFETIME + sentences.RENEWAL * ("renew" in result.settings))
    main, *others = (
        s for s in summarise(outcome, None) if not s.title.startswith(("Verdict", "Explanation"))
    )
    driving = [section for section in others if section.title.startswith(_DRIVING_SECTIONS)]
    page.chapter("Results")
    rows = [(*row, sentences.FIGURES[row[0]]) for row in main.rows if row[0] in sentences.FIGURES]
    page.section(Section("Summary", rows, ("figure", "value", "what it means")))
    for section in (s for s in others if s not in driving):
        page.section(section, sentences.about(section.title))
    if not result.warnings:
        page.paragraph("The run gave no warnings.")
    offered = kinds(outcome)
    for kind in (kind for kind in offered if kind not in (*_DRIVING_PLOTS, "field")):
        page.picture(partial(outcome.plot, kind), sentences.PLOTS[kind])
    if 1 < len(result.periods) <= _MOST_PERIODS:
        page.section(every_period(result), sentences.PERIODS)
    page.chapter("What drives failure")
    for section in [*driving, *([factors] if factors else [])]:
        page.section(section, sentences.about(section.title))
    for kind in (kind for kind in offered if kind in _DRIVING_PLOTS):
        page.picture(partial(outcome.plot, kind), sentences.PLOTS[kind])
    _fields(page, result)
    if "influence" not in offered:
        _influences(page, problem, outcome)


def _fields(page: Page, result: Result) -> None:
    for name in arrays_of(result):
        page.picture(lambda ax, name=name: draw_field(result, ax, name), sentences.PLOTS["field"])


def _influences(page: Page, problem: Problem | None, outcome: Result | Lifetime) -> None:
    """From a run of their own, if that costs no call of a BlackBox."""
    result, found = _last(outcome), None
    if problem is None:
        page.paragraph(sentences.NO_VARIABLES)
        return
    if result.backend == "compiled" and not describe(problem).outline.black_boxes and result.pf:
        with as_a_case(), suppress(PfailError):
            sizes: dict[str, Any] = {"target_cov": _INFLUENCE_COV, "max_calls": _INFLUENCE_CALLS}
            found = estimate(problem, sensitivity=True, seed=result.seed or 0, **sizes)
    if found is None or not (found.alpha and found.converged):
        page.paragraph("The variables were not ranked." + sentences.ASK_FOR_INFLUENCES)
        return
    ranked = sorted(
        (leading(found.alpha, name) for name in found.alpha), key=lambda pair: -abs(pair[1])
    )
    rows = [(name, f"{alpha:.2f}") for name, alpha in ranked]
    page.section(
        Section("Variables by influence", rows, ("variable", "alpha")),
        sentences.ALPHA + sentences.SHORT_RUN,
    )
    page.picture(partial(found.plot, "influence"), sentences.PLOTS["influence"])
    _fields(page, found)


def _study(page: Page, done: Study) -> None:
    name, options = call_of(done)
    results = [result for result in done.results if result]
    routes = Counter(r.settings["route"] for r in results if "route" in r.settings)
    why = [f"The route was {route} in {count:,} of the cases." for route, count in routes.items()]
    _method(page, name, method_of(name, options), [*routes], why)
    page.paragraph(sentences.STUDY)
    page.chapter("Results")
    table = table_of(done, None, None)
    # Sentences would not fit in the table. Those of the verdicts stand in the first section.
    status = [*table.header].index("status")
    left_out = ("verdict_note", "unseen_probability")
    kept = [k for k, title in enumerate(table.header) if title not in left_out]
    rows = [
        [str(number), *(row[k].partition(":")[0] if k == status else row[k] for k in kept)]
        for number, row in enumerate(table.rows, 1)
    ]
    page.section(
        Section(table.title, rows, ["no.", *(table.header[k] for k in kept)]),
        sentences.STUDY_TABLE + sentences.STUDY_PERIODS * ("worst_period_beta" in table.header),
    )
    limits = [result.unseen_probability for result in results]
    unseen = (
        "not known"
        if None in limits
        else f"at most {max(filter(None, limits)):.2g}"
        if any(limits)
        else "zero"
    )
    page.paragraph(
        f"The probability of failure regions that a case's run may have missed is {unseen}."
    )
    if doubts := [[f"Case {k}: {text}"] for k, text in enumerate(done.status, 1) if text != "ok"]:
        page.section(Section("Warnings and errors", doubts))
    page.chapter("What drives failure")
    if results:
        page.picture(done.plot, sentences.PLOTS["study"])


def _record(
    page: Page, problem: Problem | None, outcome: Outcome | Response, origin: Origin
) -> None:
    version = _core.VERSION if isinstance(outcome, Study | Response) else _last(outcome).version
    rows = [
        ("date", datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")),
        ("program", f"pfail {version}"),
        (
            "seed",
            "none; the method draws no random numbers"
            if outcome.seed is None
            else str(outcome.seed),
        ),
        *(
            [("hash of the problem", fingerprint(describe(problem), with_life=True))]
            if problem
            else []
        ),
        *((f"SHA-256 of {name}", digest) for name, digest in origin.files),
    ]
    page.chapter("Record")
    page.section(Section("This calculation", rows), sentences.RECORD)
    page.paragraph("This repeats it:")
    page.code(
        origin.command
        or (answers.python_call(outcome) if isinstance(outcome, Response) else python_call(outcome))
    )
