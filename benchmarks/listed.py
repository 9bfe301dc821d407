"""The problems with known answers that are listed in this folder's JSON files."""

import json
from pathlib import Path
from typing import Any

from scipy import stats

import pfail

_FAMILIES = {
    "normal": pfail.Normal,
    "lognormal": pfail.LogNormal,
    "uniform": pfail.Uniform,
    "gumbel": pfail.Gumbel,
    "weibull": pfail.Weibull,
    "frechet": pfail.Frechet,
    "scipy.bernoulli": stats.bernoulli,
}


def entries(kind: str) -> list[dict[str, Any]]:
    """The records of the "public" or the "hard" problems."""
    return json.loads(Path(__file__).with_name(f"{kind}_problems.json").read_text())


def problems(kind: str) -> dict[str, tuple[pfail.Problem, float]]:
    """Each problem and its failure probability, by name."""
    found = {}
    for entry in entries(kind):
        problem = pfail.Problem(
            {name: _FAMILIES[law.pop("dist")](**law) for name, law in entry["variables"].items()},
            entry["limit_state"],
            definitions=entry.get("definitions"),
            system=entry.get("system"),
            correlation={(a, b): rho for a, b, rho in entry.get("correlation", ())},
        )
        found[entry["name"]] = problem, entry["pf"]
    return found
