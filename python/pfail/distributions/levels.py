"""A probability level, in whichever form keeps a quantile formula accurate in both tails."""

import math
from abc import ABC, abstractmethod

from ..graph.nodes import (
    Value,
    apply,
    divide,
    exp,
    expm1,
    less,
    log,
    maximum,
    minimum,
    phi,
    sqrt,
    where,
)


class Level(ABC):
    """The probability p = F(x), its complement q, their logarithms, and the normal score z."""

    @abstractmethod
    def p(self) -> Value: ...

    @abstractmethod
    def q(self) -> Value: ...

    def z(self) -> Value:
        return apply("probit_pair", self.p(), self.q())

    def log_p(self) -> Value:
        return apply("log_pair", self.p(), self.q())

    def log_q(self) -> Value:
        return apply("log_pair", self.q(), self.p())

    def within(self, below: Value, mass: Value, above: Value) -> "Level":
        """This level, squeezed into a range that holds `mass` of the probability."""
        return Tails(below + mass * self.p(), above + mass * self.q())


class Tails(Level):
    def __init__(self, p: Value, q: Value) -> None:
        self._p, self._q = p, q

    def p(self) -> Value:
        return self._p

    def q(self) -> Value:
        return self._q


class Drawn(Level):
    """A uniform random number, which is as precise near 1 as near 0."""

    def __init__(self, u: Value) -> None:
        self._u = u
        # One node serves all the cases and times that read this number.
        self._z = apply("probit", u)

    def p(self) -> Value:
        return self._u

    def q(self) -> Value:
        return 1.0 - self._u

    def z(self) -> Value:
        return self._z

    def log_p(self) -> Value:
        return log(self._u)

    def log_q(self) -> Value:
        return log(self.q())


class Score(Level):
    def __init__(self, z: Value) -> None:
        self._z = z

    def p(self) -> Value:
        return phi(self._z)

    def q(self) -> Value:
        return phi(-self._z)

    def z(self) -> Value:
        return self._z


# Beyond this normal score, whose tail has this logarithm, Mills's series takes over.
_FAR_SCORE, _FAR_LOG_TAIL = 36.0, -652.5


def _log_mills(square: Value) -> Value:
    """ln Phi(-z) + z^2 / 2, from z^2."""
    t = divide(1.0, square)
    return log(1.0 + t * (t * (3.0 - 15.0 * t) - 1.0)) - 0.5 * log(square * (2 * math.pi))


def log_phi(z: Value) -> Value:
    """ln Phi(z), also where Phi underflows."""
    square = minimum(maximum(z * z, _FAR_SCORE**2), 1e300)
    return where(less(z, -_FAR_SCORE), _log_mills(square) - 0.5 * (z * z), Score(z).log_p())


class Power(Tails):
    """A level whose p, or else whose q, has a known logarithm. It may be `far` below that of any float."""

    def __init__(self, logarithm: Value, of_p: bool, far: bool = False) -> None:
        tails = exp(logarithm), -expm1(logarithm)
        super().__init__(*(tails if of_p else tails[::-1]))
        self._logarithm, self._of_p, self._far = logarithm, of_p, far

    def log_p(self) -> Value:
        return self._logarithm if self._of_p else super().log_p()

    def log_q(self) -> Value:
        return super().log_q() if self._of_p else self._logarithm

    def z(self) -> Value:
        if not self._far:
            return super().z()
        square = first = -2.0 * minimum(self._logarithm, _FAR_LOG_TAIL)
        for _ in range(3):
            square = first + 2.0 * _log_mills(minimum(square, 1e300))
        size = sqrt(square)
        return where(
            less(self._logarithm, _FAR_LOG_TAIL), -size if self._of_p else size, super().z()
        )
