"""One self-contained HTML page for a calculation file: no scripts, and nothing fetched."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from .. import _core
from ..distributions.law import Law
from ..problem.problem import Problem, describe
from ..results.stored import Stored
from .display import Section, as_html, printable
from .plots import kinds
from .summary import summarise

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #bbb; margin-top: 2rem }
h3 { margin: 1.2rem 0 .3rem; font-size: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; break-inside: avoid }
td, th { padding: .15rem 1.2rem .15rem 0; border-bottom: 1px solid #e4e4e4; vertical-align: top }
td, h1 { overflow-wrap: break-word; max-width: 48rem }
img { width: 30rem; max-width: 100% }
.warnings { background: #fff4e0; border-left: 4px solid #d97706; padding: .1rem 1rem }
footer { margin-top: 2rem; color: #666; font-size: .85rem }
"""


def _inputs(problem: Problem) -> Iterator[Section]:
    rows = []
    for name, law in describe(problem).laws.items():
        moments = ["-", "-"] if Law(law).expressions() else [f"{law.mean:.6g}", f"{law.std:.6g}"]
        rows.append([name, repr(problem.variables[name]), *moments])
    yield Section("Variables", rows, ("name", "distribution", "mean", "std"))
    modes = (
        problem.limit_state
        if describe(problem).outline.has_modes
        else {"margin": problem.limit_state}
    )
    tables = {
        "Correlation (Pearson)": {
            " and ".join(pair): rho for pair, rho in problem.correlation.items()
        },
        "Constants": problem.constants,
        "Definitions": problem.definitions,
        "Limit state (fails at or below zero)": modes,
        "System": {"fails when": problem.system} if problem.system else {},
    }
    for title, table in tables.items():
        if table:
            yield Section(title, [(name, str(value)) for name, value in table.items()])


def _picture(name: str, draw: Callable[..., object]) -> str:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    drawn = io.BytesIO()
    # Text stays text, so that the browser finds a font for any script.
    with (
        rc_context({"svg.fonttype": "none", "svg.hashsalt": "pfail", "text.usetex": False}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((6, 4), layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(drawn, format="svg", metadata={"Date": None})
    encoded = base64.b64encode(drawn.getvalue()).decode()
    return f'<img alt="{name} plot" src="data:image/svg+xml;base64,{encoded}">'


def page(problem: Problem, outcome: Any, source: str, sections: list[Section]) -> str:
    """The report on a Result, a Lifetime or a Study of the problem in the file named `source`.

    A study brings its own `sections`.
    """
    warned = outcome.warnings
    if isinstance(outcome, Stored):
        sections = [s for s in summarise(outcome, most_rows=None) if s.title != "Warnings"]
        sections[0] = sections[0]._replace(title="Summary")
        pictures = [_picture(kind, partial(outcome.plot, kind)) for kind in kinds(outcome)]
    else:
        pictures = [_picture("study", outcome.plot)] if any(outcome.results) else []
    doubts = [[sentence] for sentence in warned]
    title, source = (html.escape(printable(text)) for text in (problem.name or source, source))
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>{title}</title><style>{_STYLE}</style></head><body><h1>{title}</h1>",
        f'<div class="warnings">{as_html([Section("Warnings", doubts)], "h3")}</div>'
        if doubts
        else "",
        f"<h2>Result</h2>{as_html(sections, 'h3')}",
        f"<h2>Plots</h2>{' '.join(pictures)}",
        f"<h2>Inputs</h2>{as_html(list(_inputs(problem)), 'h3')}",
        f"<footer>Computed from {source} by pfail {_core.VERSION}.</footer></body></html>\n",
    ]
    return "\n".join(parts)
