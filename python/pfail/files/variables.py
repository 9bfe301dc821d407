"""A variable's table in a problem file."""

from __future__ import annotations

from typing import Any

from .. import checks
from ..distributions.base import Distribution
from ..distributions.closed import Exponential, LogNormal, Normal, Uniform
from ..distributions.empirical import Empirical
from ..distributions.extreme import GEV, Frechet, Gumbel, GumbelMin, Weibull
from ..distributions.family import Family
from ..distributions.fitting import fit_to
from ..distributions.law import parameters_of
from ..distributions.mixture import Mixture
from ..distributions.shaped import Array, Field, Process
from ..distributions.tabulated import Beta, Gamma, SciPy
from ..errors import ProblemError, issue_warnings, place, shown, unknown
from ..spelt_units import same_unit
from .censoring import as_data, from_list
from .columns import Wanted
from .keys import table_of, word
from .points import coordinates
from .samples import FRACTIONS, Samples, samples_from
from .sources import Sources

FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "lognormal": LogNormal,
    "gumbel": Gumbel,
    "gumbel_min": GumbelMin,
    "weibull": Weibull,
    "frechet": Frechet,
    "gev": GEV,
    "exponential": Exponential,
    "uniform": Uniform,
    "gamma": Gamma,
    "beta": Beta,
}
_OTHER_KINDS = ("empirical", "mixture")
# Other names that leave no doubt.
_ALIASES = {
    **{name.replace("_", ""): name for name in (*FAMILIES, *_OTHER_KINDS)},
    **dict.fromkeys(("gumbelmax", "gumbelr", "gumbellargest", "gumbelmaximum"), "gumbel"),
    **dict.fromkeys(("gumbell", "gumbelsmallest", "gumbelminimum"), "gumbel_min"),
    **dict.fromkeys(("gauss", "gaussian", "norm"), "normal"),
    **{"lognorm": "lognormal", "weibullmin": "weibull", "frechetmax": "frechet"},
}
# These are applied in this order, whatever the distribution is.
_COMMON = ("truncate", "maximum_of", "minimum_of", "unit", "description")
_OF_ARRAY, _OF_KERNEL = ("size", "correlation"), ("kernel", "length", "scale_of_fluctuation")
_SHAPE = (*_OF_ARRAY, "at", "process", *_OF_KERNEL)
_DEEPEST = 5


def variable(
    entry: object, sources: Sources, depth: int = 0
) -> tuple[Distribution, dict[str, Any]]:
    """The distribution, and if it has them its `unit`, `description` and the `constants` of its points."""
    if not isinstance(entry, dict):
        raise ProblemError(
            f'expected a table such as {{ dist = "normal", mean = 0, std = 1 }}, got {shown(entry)}'
        )
    # SciPy has parameters that differ only in case, such as hypergeom's n and N.
    keys = table_of("it", {word(k) if len(k) > 1 else k: v for k, v in entry.items()})
    if len(keys) < len(entry):
        raise ProblemError("a key is given twice, in different letter case")
    name, common = keys.pop("dist", None), {key: keys.pop(key) for key in _COMMON if key in keys}
    if not isinstance(name, str):
        raise ProblemError('it needs the name of its distribution, such as dist = "normal"')
    shape = {key: keys.pop(key) for key in _SHAPE if key in keys}
    law = _plain(name, keys, sources, common.get("unit"), depth)
    if (cut := common.pop("truncate", None)) is not None:
        if not isinstance(cut, list) or len(cut) != 2:
            raise ProblemError(
                f"truncate must be [low, high], with inf for an open end, got {shown(cut)}"
            )
        law = law.truncated(*cut)
    if common.keys() >= {"maximum_of", "minimum_of"}:
        raise ProblemError("give maximum_of or minimum_of, but not both")
    law = law.maximum(common.pop("maximum_of")) if "maximum_of" in common else law
    law = law.minimum(common.pop("minimum_of")) if "minimum_of" in common else law
    if isinstance(shape.get("at"), dict):
        with place("at"):
            shape["at"], common["constants"] = coordinates(shape["at"], sources)
    return _shaped(law, shape), common


def _shaped(law: Distribution, keys: dict[str, Any]) -> Distribution:
    is_process = checks.flag("process", keys.pop("process", False))
    if "kernel" in keys and isinstance(keys["kernel"], str):
        keys["kernel"] = word(keys["kernel"])
    if is_process:
        return Process(law, **table_of("a process", keys, _OF_KERNEL))
    if "at" in keys:
        return Field(law, **table_of("a field", keys, ["at", *_OF_KERNEL]))
    if "size" in keys:
        return Array(law, **table_of("an array", keys, _OF_ARRAY))
    if keys:
        raise ProblemError(
            f"{next(iter(keys))} needs `size` for an array, `at` for a field, or process = true"
        )
    return law


def _plain(
    given: str, keys: dict[str, Any], sources: Sources, unit: object, depth: int
) -> Distribution:
    name = _ALIASES.get(word(given).replace("_", "").replace("é", "e"), word(given))
    if name.startswith("scipy."):
        return SciPy.named(name.removeprefix("scipy.").removeprefix("stats."), keys)
    if name == "empirical":
        data = table_of("an empirical variable", keys, ["data"]).get("data", [])
        return Empirical(listed_or_read("data", data, sources, unit))
    if name == "mixture":
        parts = table_of("a mixture", keys, ["parts"]).get("parts")
        if not isinstance(parts, list) or depth > _DEEPEST:
            raise ProblemError(
                'a mixture needs parts = [{ weight = 0.2, dist = "normal", ... }, '
                "{ weight = 0.8, value = 0 }]"
            )
        return Mixture(_part(k, part, sources, depth) for k, part in enumerate(parts, 1))
    if name not in FAMILIES:
        raise unknown("distribution", given, [*FAMILIES, *_OTHER_KINDS, "scipy.NAME"], strict=True)
    if "fit" not in keys:
        valid = [*parameters_of(FAMILIES[name]), "fit", *_COMMON, *_SHAPE]
        return FAMILIES[name](**table_of(f"a {name} variable", keys, valid))
    keys = table_of(
        "a fitted variable",
        keys,
        ["fit", "predictive", "cov", "least_cov", "prior", "loc", *_COMMON],
    )
    data, doubts = keys.pop("fit"), list[str]()
    if isinstance(data, str | dict):
        found, doubts = _from_file("fit", data, sources, unit)
        data = as_data(found.values, found.bounds)
    elif isinstance(data, list) and any(isinstance(x, str) for x in data):
        data = from_list(data)
    return fit_to(data, name, **keys, doubts=doubts)


def _part(number: int, entry: object, sources: Sources, depth: int) -> tuple[Any, Any]:
    with place(f"part {number} of the mixture"):
        if isinstance(entry, list) and len(entry) == 2:
            weight, rest = entry
        else:
            rest = {word(key): value for key, value in table_of("it", entry).items()}
            weight = rest.pop("weight", None)
            rest = rest["value"] if rest.keys() == {"value"} else rest
        return weight, variable(rest, sources, depth + 1)[0] if isinstance(rest, dict) else rest


def listed_or_read(key: str, given: Any, sources: Sources, unit: object) -> Any:
    """The values of a key that may also name a file to read them from."""
    if not isinstance(given, str | dict):
        return given
    found, doubts = _from_file(key, given, sources, unit)
    issue_warnings(tuple(doubts))
    return found.values


def _from_file(
    key: str, given: str | dict[str, Any], sources: Sources, unit: object
) -> tuple[Samples, list[str]]:
    """The values, and the doubts about how they were read."""
    is_for_fit = key == "fit"
    keys = table_of(
        key,
        {"file": given} if isinstance(given, str) else given,
        ("file", "column", "sheet", "decimal", "lines", "hidden", *["censored"] * is_for_fit),
    )
    name = keys.get("file")
    if not isinstance(name, str) or "\0" in name:
        raise ProblemError(
            f'{key} needs a list of values, or a table such as {{ file = "tests.csv", column = "strength" }}'
        )
    reading = sources.reading(keys)
    wanted = Wanted(keys.get("column"), "the key column", str(unit) if unit else None)
    wanted = wanted._replace(censored=keys.get("censored", {}) if is_for_fit else None)
    samples = samples_from(reading, wanted)
    if (found := samples.unit) and found != FRACTIONS and unit and not same_unit(found, str(unit)):
        reading.warn(
            f"Its values are in {found}, and the variable in {unit}. Values from a file are not converted."
        )
    return samples, reading.warnings
