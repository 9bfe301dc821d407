"""The line of Python that repeats a run."""

import re
from collections.abc import Mapping
from typing import Any

from ..methods import methods
from ..results.lifetime import Lifetime
from ..results.parts import ServiceLife
from ..results.result import Result, life_of
from ..studies.study import Study, call_of


def python_call(outcome: Result | Lifetime | Study) -> str:
    if isinstance(outcome, Study):
        name, options = call_of(outcome)
        return _call("study", "problem, cases", {"method": name, **options, "seed": outcome.seed})
    if isinstance(outcome, Result):
        if outcome.method == "separable" and outcome.seed is None:
            return _call("separable_samples", "response, capacity", {})
        return _call(outcome.method, "problem", _options(outcome))
    options = {**life_arguments(outcome), "method": outcome.method, **_options(outcome.result)}
    return _call("lifetime", "problem", options)


def life_arguments(curve: Lifetime) -> dict[str, Any]:
    """Those of `Problem.over_life`. Released results have no record of their life beyond the curve."""
    life = life_of(curve.result) or ServiceLife(curve.time, ())
    return {**vars(life), "at": curve.at.tolist(), "renew": curve.result.settings.get("renew")}


def _options(result: Result) -> dict[str, Any]:
    known = {
        **result.settings,
        "sensitivity": result.sensitivity is not None or None,
        "seed": result.seed,
    }
    if result.strata:
        edges = [result.strata[0].low, *(stratum.high for stratum in result.strata)]
        known["edges"] = edges
    return {key: value for key, value in known.items() if key in methods()[result.method].options}


def _call(function: str, first: str, options: Mapping[str, Any]) -> str:
    given = (
        f"{key}={dict(x) if isinstance(x, Mapping) else x!r}"
        for key, x in options.items()
        if x is not None
    )
    call = f"pfail.{function}({', '.join([first, *given])})"
    return re.sub(r"(?<=[\[ -])inf(?=[,\]])", 'float("inf")', call)
