"""The report's account of a search for a design, and of a response."""

from __future__ import annotations

from functools import partial

from ..designing.optimum import Optimum
from ..presentation.display import Section
from ..presentation.page import Page
from ..responses.response import Response
from ..studies.solve import Solution


def changes_of(found: Optimum | Solution) -> dict[str, float]:
    return dict(found.values) if isinstance(found, Optimum) else {found.parameter: found.value}


def write_design(page: Page, found: Optimum | Solution) -> None:
    """It follows the verdict. The rest of the report is that of the design's own run."""
    main, *others = found.sections()
    page.section(main, "The rest of this report checks the structure with these values.")
    if isinstance(found, Optimum):
        asked = found.settings
        rows = [("cost", asked["cost"]), ("allowed", asked["design"])]
        rows += [("constraint", rule) for rule in asked["constraints"]]
        page.section(Section("What was searched", rows))
    for section in (own for own in others if not own.title.startswith("Verdict")):
        page.section(
            section._replace(title=section.title + " of the search" * (not section.header))
        )
    page.picture(found.plot, "A design is safe where its points lie above the line of the target.")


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
