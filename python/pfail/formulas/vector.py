"""A function that takes all the variables as one array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ProblemError, shown
from .signature import NamesItsInputs


@dataclass(frozen=True, repr=False)
class VectorFunction(NamesItsInputs):
    function: Callable[[Any], Any]

    def inputs(self, variables: Sequence[str]) -> Sequence[str]:
        return variables

    def __call__(self, *values: Any) -> Any:
        if any(isinstance(value, np.ndarray) for value in values):
            values = tuple(np.broadcast_arrays(*values))
        return self.function(np.array(values))

    def __repr__(self) -> str:
        return f"from_vector({self.function!r})"


def from_vector(function: Callable[[Any], Any]) -> Callable[..., Any]:
    """A formula from `g(x)`, where `x[0]`, `x[1]`, ... are the variables in the order of `variables`.

    `BlackBox` accepts it too. With `vectorized=True`, each `x[k]` is then an array of points.

    Examples:
        >>> R, S = pfail.Normal(mean=10, std=0.8), pfail.Normal(mean=7, std=0.6)
        >>> member = pfail.Problem({"R": R, "S": S}, pfail.from_vector(lambda x: x[0] - x[1]))
        >>> round(pfail.form(member).beta, 1)
        3.0
    """
    if not callable(function):
        raise ProblemError(f"from_vector needs a function of one array, got {shown(function)}")
    return VectorFunction(function)
