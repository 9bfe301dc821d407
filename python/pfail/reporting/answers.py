"""The report's account of a search for a design, and of a response."""

from __future__ import annotations

from functools import partial

from ..designing.optimum import Optimum
from ..presentation.display import Section
from ..presentation.page import Page
from ..responses.response import Response
from ..results.result import targets_of
from ..studies.solve import Solution
from . import sentences

# More designs than these are shown only in the picture.
_MOST_DESIGNS = 40


def changes_of(found: Optimum | Solution) -> dict[str, float]:
    return dict(found.values) if isinstance(found, Optimum) else {found.parameter: found.value}


def write_design(page: Page, found: Optimum | Solution) -> None:
    """It follows the verdict. The rest of the report is that of the design's own run."""
    main, *others = found.sections()
    effort = [row for row in main.rows if row[0] in ("model calls", "seed of the search")]
    main = main._replace(rows=[row for row in main.rows if row not in effort])
    page.section(main, "The rest of this report checks the structure with these values.")
    page.section(Section("What was searched", [*_asked(found), *effort]))
    if isinstance(found, Optimum):
        _write_tried(page, found)
    for section in (own for own in others if not own.title.startswith("Verdict")):
        page.section(
            section._replace(title=section.title + " of the search" * (not section.header))
        )
    page.picture(found.plot, "A design is safe where its points lie above the line of the target.")


def _asked(found: Optimum | Solution) -> list[tuple[str, str]]:
    if isinstance(found, Solution):
        return [("parameter", found.parameter)]
    asked = found.settings
    return [
        ("cost", asked["cost"]),
        *(
            (f"{key} may be", f"{words} {asked['units'].get(key, '')}".strip())
            for key, words in asked["allowed"].items()
        ),
        *(("constraint", rule) for rule in asked["constraints"]),
    ]


def _write_tried(page: Page, found: Optimum) -> None:
    targets = {own.mode or "system": own.beta for own in targets_of(found.result)}
    last_runs = {tuple(own.values.values()): own for own in found.tried}
    rows = [
        [
            *(f"{x:.6g}" for x in (*own.values.values(), own.cost)),
            *(f"{own.betas[name]:.2f}" if name in own.betas else "-" for name in targets),
        ]
        for own in sorted(last_runs.values(), key=lambda own: own.cost)
    ]
    header = [*found.values, "cost", *(f"beta, {k} (target {x:g})" for k, x in targets.items())]
    if len(rows) <= _MOST_DESIGNS:
        page.section(Section("The designs that were run", rows, header), sentences.TRIED)


def write_response(page: Page, found: Response) -> None:
    for section in found.sections():
        page.section(section)
    page.picture(found.plot, "The probability that each value is exceeded, with its 95% band.")
    if found.total:
        page.picture(
            partial(found.plot, "indices"),
            "The share of the variance that each variable causes, alone and together with the others.",
        )


def python_call(found: Optimum | Solution | Response) -> str:
    if isinstance(found, Response):
        return f"pfail.response(problem, {found.name!r}, {found.settings}, seed={found.seed})"
    if isinstance(found, Solution):
        return f"pfail.solve(problem, parameter={found.parameter!r}, {found.settings})"
    asked = found.settings
    return (
        f"pfail.optimize(problem, cost={asked['cost']!r}, design={asked['design']}, "
        f"constraints={[*asked['constraints']]!r}, {asked['options']})"
    )
