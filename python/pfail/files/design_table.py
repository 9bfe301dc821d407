"""The [optimize] table of a problem file."""

from __future__ import annotations

import math
from typing import Any

from .. import checks
from ..errors import ProblemError, issue_warnings, place, shown
from .keys import table_of

_MOST_STEPS = 100_000


def optimization(table: object) -> dict[str, Any]:
    """The arguments of `optimize`."""
    keys = table_of(
        "[optimize]", table, ("cost", "design", "constraints", "target_beta", "max_calls")
    )
    if not isinstance(keys.get("cost"), str) or "design" not in keys:
        raise ProblemError(
            '[optimize] needs a cost and a design, as in cost = "b * h" and design.b = { from = 5, to = 15 }'
        )
    design = {}
    for name, entry in table_of("the design", keys["design"]).items():
        # TOML reads R.mean without quotation marks as a table in a table.
        is_nested = (
            isinstance(entry, dict)
            and entry
            and all(isinstance(x, dict | list) for x in entry.values())
        )
        is_nested = is_nested and "values" not in entry
        for key, own in (
            {f"{name}.{k}": x for k, x in entry.items()} if is_nested else {name: entry}
        ).items():
            with place(f"design variable {key!r}"):
                design[key] = _allowed(key, own)
    return {**keys, "design": design}


def _allowed(name: str, given: object) -> object:
    if isinstance(given, list):
        if len(given) == 2:
            issue_warnings(
                (
                    f"The design variable {name!r} may take only the two values {shown(given)}. For all "
                    "between them write { from = ..., to = ... }, and for just those { values = [...] }.",
                )
            )
        return given
    keys = table_of("it", given, ("from", "to", "step", "values"))
    if keys.keys() == {"values"}:
        return keys["values"]
    if keys.keys() - {"step"} != {"from", "to"}:
        raise ProblemError(
            "give a range such as { from = 5, to = 15 }, with a step if it has one, or a list"
        )
    low, high = (checks.number(key, keys[key]) for key in ("from", "to"))
    if "step" not in keys:
        return low, high
    if not 0 <= (count := (high - low) / checks.positive("step", keys["step"])) <= _MOST_STEPS:
        raise ProblemError(f"it must rise, in at most {_MOST_STEPS:,} steps")
    values = (keys["from"] + k * keys["step"] for k in range(math.floor(count + 1e-9) + 1))
    return [x if isinstance(x, int) else float(f"{x:.12g}") for x in values]
