"""Checks the names, labels, constants and targets that a problem is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .. import checks, limits
from ..errors import ProblemError, shown
from ..formulas.parser import is_name
from ..formulas.shapes import Listed
from ..frozen import FrozenDict


def labels_of(what: str, given: object, known: Sequence[str]) -> Mapping[str, str]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(f"{what} must be a dict of names and texts, got {shown(given)}")
    for name, text in (given or {}).items():
        checks.choice(f"name in {what}:", name, known)
        if not isinstance(text, str):
            raise ProblemError(f"{what}: that of {name!r} must be text, got {shown(text)}")
    return FrozenDict(given or {})


def checked_targets(given: object, limit_state: object) -> float | Mapping[str, float] | None:
    if not isinstance(given, Mapping):
        return None if given is None else _target("target_beta", given)
    modes = list(limit_state) if isinstance(limit_state, Mapping) else []
    if not given or ("system" in given and "system" in modes):
        why = "a mode is called 'system' too; rename it" if given else "it is empty"
        raise ProblemError(f"target_beta names no clear target: {why}")
    names = (checks.choice("mode in target_beta:", name, [*modes, "system"]) for name in given)
    return FrozenDict({name: _target(f"the target of {name!r}", given[name]) for name in names})


def _target(what: str, given: object) -> float:
    beta = checks.number(what, given)
    if not 0.1 <= beta <= 30:
        raise ProblemError(f"{what} is a reliability index such as 3.8, got {beta:g}")
    return beta


def constant_of(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        return Listed(checks.numbers(f"constant {name!r}", value, most=limits.ELEMENTS).tolist())
    checked = checks.number(f"constant {name!r}", value)
    # A function may count or index with a whole number.
    return int(checked) if hasattr(value, "__index__") and abs(checked) < 2**53 else checked


def named(groups: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    homes: dict[str, str] = {}
    # A pandas Series is a mapping in all but name.
    groups = {
        g: dict(x.items()) if hasattr(x, "items") and getattr(x, "ndim", 0) == 1 else x
        for g, x in groups.items()
    }
    for group, items in groups.items():
        if not isinstance(items, Mapping | None):
            raise ProblemError(f"{group} must be a dict of names, got {shown(items)}")
        limits.at_most(f"the number of {group}", len(items or ()), limits.NAMES)
        for name in items or ():
            if not isinstance(name, str) or not is_name(name):
                raise ProblemError(
                    f"{group}: {shown(name)} cannot be a name; use letters, digits and underscores, "
                    "and do not start with a digit"
                )
            if homes.setdefault(name, group) != group:
                raise ProblemError(f"{name!r} is in both {homes[name]} and {group}")
    return {group: items or {} for group, items in groups.items()}


def title_block(given: object) -> Mapping[str, str]:
    if not isinstance(given, Mapping | None):
        raise ProblemError(f"project must look like {{'author': 'A. B.'}}, got {shown(given)}")
    for key, value in (given or {}).items():
        if not isinstance(key, str) or isinstance(value, Mapping | list):
            raise ProblemError(
                f"project: {shown(key)} must be a name with one text, got {shown(value)}"
            )
    return FrozenDict({key: str(value) for key, value in (given or {}).items()})
