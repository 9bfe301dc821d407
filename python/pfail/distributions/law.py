"""What the rest of pfail may ask of a distribution, beyond what users can.

A distribution's own names for these start with an underscore, which keeps them out of the public
interface. Other packages come through here.
"""

from ..graph.nodes import Node
from .base import Distribution
from .derived import Derived, Extreme
from .family import Family
from .fitted import Fitted
from .tabulated import SciPy


class Law:
    """A distribution as graph nodes, and its parameters. `Distribution` describes each member."""

    def __init__(self, distribution: Distribution) -> None:
        self.is_discrete = distribution._discrete
        self.quantile, self.at_scores = distribution._quantile, distribution._at_scores
        self.tails, self.tails_before = distribution._tails, distribution._tails_before
        self.log_density, self.atoms = distribution._log_density, distribution._atoms
        self.valid, self.identity = distribution._valid, distribution._identity
        self.parameters, self.replace = distribution._parameters, distribution._replace
        self.cautions = distribution._cautions
        self.expressions, self.bind = distribution._expressions, distribution._bind


def parameters_of(family: type[Family]) -> tuple[str, ...]:
    return family._names


def given_parameters(law: Family) -> list[str]:
    return list(law._given)


def range_checks(law: Distribution) -> list[Node]:
    """For parameters that are nodes: the conditions under which they are in range."""
    conditions = getattr(law, "_conditions", ()) if isinstance(law, Family) else ()
    return [condition for condition in conditions if isinstance(condition, Node)]


def moved(law: Distribution, moment: str, step: float) -> Distribution:
    """The distribution with one moment changed and the other held."""
    if isinstance(law, Derived):
        return law._of(moved(law._parent, moment, step))
    mean, std = law.mean + step * (moment == "mean"), law.std + step * (moment == "std")
    if isinstance(law, SciPy):
        loc, scale, stretch = (
            law._given.get("loc", 0.0),
            law._given.get("scale", 1.0),
            std / law.std,
        )
        return law._replace({"loc": mean - (law.mean - loc) * stretch, "scale": scale * stretch})
    return law._replace(
        {"mean": mean, "std": std} if "std" in law._parameters() else {"mean": mean}
    )


def one_draw(law: Distribution) -> tuple[Distribution, float]:
    """The distribution before its last maximum or minimum was taken, and the number of draws."""
    if isinstance(law, Fitted) and law._draws:
        single = law._alone
        for count, is_largest in law._draws[:-1]:
            single = single._extreme(count, is_largest)  # type: ignore[assignment]
        return single, law._draws[-1][0]
    if isinstance(law, Extreme):
        return law._parent, law._n
    if isinstance(law, Derived):
        parent, draws = one_draw(law._parent)
        if draws != 1:
            return law._of(parent), draws
    return law, 1


def uncut(law: Distribution) -> Distribution:
    """Without its truncation, and before any maximum or minimum was taken."""
    return uncut(law._parent) if isinstance(law, Derived) else law
