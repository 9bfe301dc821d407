"""A probability level, in whichever form keeps a quantile formula accurate in both tails."""

from abc import ABC, abstractmethod

from ..graph.nodes import Value, apply, log, phi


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
