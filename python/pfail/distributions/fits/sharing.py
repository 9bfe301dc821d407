"""Variables whose many values share the doubt of one fit: arrays, fields, processes and renewed loads.

Each gets further variables, the normal scores of the fit's parameters, and then depends on those.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping

from ...graph.nodes import Value
from ..base import Distribution
from ..closed import Normal
from ..derived import Labelled
from ..fitted import Fitted, fit_behind
from ..shaped import Array, Repeated, marginal
from .doubt import WithParameters
from .forms import Form, LogGamma

_FEW = 10


class ParameterScore(Normal):
    """It is no argument of a user's function."""

    def __repr__(self) -> str:
        return "the normal score of a fitted parameter"


class GivenScores(Labelled):
    """Alone it is its `_parent`, and a checkpoint knows it as that."""

    _parent: Fitted

    def __init__(self, parent: Fitted, scores: Mapping[str, str]) -> None:
        self._parent, self._scores = parent, dict(scores)

    def _expressions(self) -> dict[str, str]:
        return self._scores

    def _bind(self, values: Mapping[str, Value]) -> Distribution:
        assert self._parent._doubt is not None
        law: Distribution = WithParameters(
            self._parent._doubt, [values[key] for key in self._scores]
        )
        for count, is_largest in self._parent._draws:
            law = law.maximum(count) if is_largest else law.minimum(count)
        return law

    def _cautions(self) -> tuple[str, ...]:
        fitted = self._parent
        assert fitted._doubt is not None
        form = fitted._doubt.posterior.form
        is_rough = len(fitted.data) < _FEW and (form.shapes or isinstance(form, LogGamma))
        told = (
            f"With fewer than {_FEW} values, the doubt that its draws share is only approximated, "
            "and a Pf below 1e-4 may be too low by a factor of several. Its maximum() and minimum() "
            "are exact."
        )
        return *fitted.warnings, *[told] * bool(is_rough)

    def _identity(self) -> str:
        return self._parent._identity()

    def __repr__(self) -> str:
        return repr(self._parent)


def _is_predictive(law: Distribution) -> bool:
    fitted = fit_behind(marginal(law))
    return bool(fitted and fitted._doubt) and not isinstance(marginal(law), GivenScores)


def _can_share(name: str, law: Distribution, tied: Collection[str]) -> bool:
    is_alike = isinstance(law, Array) and bool(law.correlation)
    return isinstance(marginal(law), Fitted) and name not in tied and not is_alike


def _repeated(variables: Mapping[str, Distribution], renewed: Collection[str]) -> list[str]:
    return [
        n
        for n, law in variables.items()
        if (n in renewed or isinstance(law, Repeated)) and _is_predictive(law)
    ]


def with_scores(
    variables: Mapping[str, Distribution],
    renewed: Collection[str],
    tied: Collection[str],
    taken: Collection[str],
) -> Mapping[str, Distribution]:
    """The same object if nothing is to be added. New variables come last, so the others keep their points."""
    found = dict(variables)
    for name in (n for n in _repeated(variables, renewed) if _can_share(n, variables[n], tied)):
        law, fitted = variables[name], marginal(variables[name])
        assert isinstance(fitted, Fitted) and fitted._doubt
        scores = {}
        for parameter in fitted._doubt.names:
            label = f"{name}_fit_{parameter}"
            while label in taken or (
                label in found and not isinstance(found[label], ParameterScore)
            ):
                label += "_"
            scores[parameter], found[label] = label, ParameterScore(mean=0, std=1)
        found[name] = GivenScores(fitted, scores)
        if isinstance(law, Repeated):
            law = copy.copy(law)
            law.law, found[name] = found[name], law
    return variables if all(found[n] is variables[n] for n in variables) else found


def unshared(variables: Mapping[str, Distribution], renewed: Collection[str]) -> list[str]:
    """The cautions for those that `with_scores` had to leave."""
    return [
        f"The values of {name!r} are drawn as if each had test results of its own, since it is cut, "
        "correlated or has a copula. They really share the doubt of one fit, so Pf may be off by a factor "
        "of several."
        for name in _repeated(variables, renewed)
    ]


def approximated(variables: Mapping[str, Distribution]) -> list[str]:
    """A note for each whose parameters are not drawn from their exact joint distribution."""
    shared = ((name, marginal(law)) for name, law in variables.items())
    fits = ((name, law._parent) for name, law in shared if isinstance(law, GivenScores))
    return [
        f"The values of {name!r} share the doubt of one fit. For this kind of fit that doubt is "
        "approximated, which can move a Pf of 1e-6 by about a fifth, and a larger Pf by less."
        for name, fit in fits
        if len(fit.censored) or (fit._doubt and type(fit._doubt.posterior.form) is not Form)
    ]


def shares_doubt(law: Distribution) -> bool:
    fitted = fit_behind(marginal(law))
    return isinstance(law, ParameterScore) or bool(fitted and fitted._draws)
