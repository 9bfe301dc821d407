"""Hard problems with exact answers, made from a seed.

Each is a union of independent events, so that its probability is 1 - prod(1 - p). The events lie along
orthogonal directions of the normal scores, which are either the variables themselves or a random
rotation of them. The union is then written in one of several equivalent ways, in a random order, with
random units, and among variables that do not matter.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

import pfail

sf, isf = stats.norm.sf, stats.norm.isf


class Event(NamedTuple):
    """It fails where any of its margins is at or below zero."""

    margins: list[str]
    probability: float


class Builder:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng([12, seed])
        self.variables: dict[str, Any] = {}
        self.directions = 0

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return math.exp(self.random.uniform(math.log(low), math.log(high)))

    def count(self, low: int, high: int) -> int:
        return int(self.between(low, high + 1))

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def score(self) -> str:
        """A new standard normal quantity, independent of all the others."""
        self.directions += 1
        return f"u{self.directions}"

    def variable(self, law: Any) -> str:
        name = f"v{len(self.variables) + 1}"
        self.variables[name] = law
        return name

    def shares(self, count: int, total: float) -> list[float]:
        """Probabilities that are alike, or spread over some decades."""
        weights = np.exp(self.random.normal(0, self.pick(0.0, 0.5, 2.0), count))
        return list(total * weights / weights.sum())


def _union(probabilities: Any) -> Any:
    return -np.expm1(np.log1p(-np.minimum(probabilities, 1 - 1e-16)).sum(axis=0))


def _mean(given: Callable[[float], float]) -> float:
    """Over one standard normal score."""
    grid = np.linspace(-12, 12, 4801)
    return float(integrate.simpson([given(z) for z in grid] * stats.norm.pdf(grid), x=grid))


def half_spaces(b: Builder, p: float) -> Event:
    margins, both, shares = [], b.pick(False, True), b.shares(b.count(2, 70), p)
    for share in shares:
        u, beta = b.score(), isf(share / (1 + both))
        forms = [[f"{beta} - abs({u})"], [f"{beta} - {u}", f"{beta} + {u}"], [f"{beta**2} - {u}^2"]]
        margins += b.pick(*forms) if both else [f"{beta} {b.pick('+', '-')} {u}"]
    return Event(margins, _union(shares))


def members_under_one_load(b: Builder, p: float) -> Event:
    load, rho = b.score(), b.random.uniform(0.2, 0.9)
    betas, own = isf(b.shares(b.count(3, 70), p)), math.sqrt(1 - rho**2)
    margins = [f"{beta} - {rho} * {load} + {own} * {b.score()}" for beta in betas]
    tails = sf((betas[:, None] - rho * np.linspace(-12, 12, 4801)) / own)
    given = iter(_union(tails))
    return Event(margins, _mean(lambda _: next(given)))


def weakest_against_largest(b: Builder, p: float) -> Event:
    """Up to 30 members under up to 30 loads: a region for each pair."""
    members, loads = b.count(2, 30), b.count(2, 30)
    gap = math.sqrt(2) * isf(p / members / loads)
    weakest, largest = (", ".join(b.score() for _ in range(n)) for n in (members, loads))
    z = np.linspace(-12, 12, 4801)
    density = loads * stats.norm.cdf(z) ** (loads - 1) * stats.norm.pdf(z)
    exact = integrate.simpson(density * _union(np.tile(sf(gap - z), (members, 1))), x=z)
    return Event([f"{gap} + min({weakest}) - max({largest})"], float(exact))


def parallel_groups(b: Builder, p: float) -> Event:
    """Each of two or three groups must lose one of its members."""
    groups, exact, layers = [], 1.0, b.count(2, 3)
    for _ in range(layers):
        shares = b.shares(b.count(2, 8), p ** (1 / layers))
        groups.append(f"min({', '.join(f'{isf(s)} - {b.score()}' for s in shares)})")
        exact *= _union(shares)
    return Event([f"max({', '.join(groups)})"], exact)


def _hidden(b: Builder, inside: list[str]) -> str:
    """A margin that fails where all these are below zero, and gives little or no sign of that."""
    worst = f"max({', '.join(inside)})" if len(inside) > 1 else inside[0]
    nested = "-1"
    for margin in inside:
        nested = f"where({margin} < 0, {nested}, 2)"
    product = " * ".join(f"({margin} < 0)" for margin in inside)
    return b.pick(
        f"where({worst} < 0, -1, 3)", nested, f"3 - 4 * {product}", f"min(1e3 * ({worst}), 3)"
    )


def hidden_boxes(b: Builder, p: float) -> Event:
    margins, shares = [], b.shares(b.count(1, 3), p)
    for share in shares:
        inside, sides = [], b.count(1, 6)
        for part in share ** b.random.dirichlet([4] * sides):
            u, above = b.score(), b.pick(0.0, min(part * b.between(0.1, 300), (1 - part) / 2))
            low, high = isf(above + part), isf(above)
            forms = [
                [f"{low} - {u}", f"{u} - {high}"],
                [f"abs({u} - {(low + high) / 2}) - {(high - low) / 2}"],
            ]
            inside += b.pick(*forms) if above else [f"{low} - {u}"]
        margins.append(_hidden(b, inside))
    return Event(margins, _union(shares))


def _ball(b: Builder, p: float) -> tuple[list[str], float]:
    """The offsets from the centre of a ball that has this probability, and its radius."""
    size, centre = b.count(1, 8), b.random.uniform(1.0, 4.0)
    offsets = [f"({b.score()} - {centre})", *(b.score() for _ in range(size - 1))]
    return offsets, math.sqrt(stats.ncx2(size, centre**2).ppf(p))


def hidden_ball(b: Builder, p: float) -> Event:
    offsets, radius = _ball(b, p)
    return Event([_hidden(b, [f"{' + '.join(f'{x}^2' for x in offsets)} - {radius**2}"])], p)


def resonances(b: Builder, p: float) -> Event:
    margins, shares = [], b.shares(b.count(1, 4), p)
    for share in shares:
        offsets, radius = _ball(b, share)
        square = " + ".join(f"({x} / {radius})^2" for x in offsets)
        forms = (
            f"2 - 4 / (1 + {square})",
            f"1 - exp(1 - ({square}))",
            f"1 - 2 / sqrt(1 + 3 * ({square}))",
        )
        margins.append(b.pick(*forms))
    return Event(margins, _union(shares))


def rare_atoms(b: Builder, p: float) -> Event:
    """Accidents, each of up to three coincidences, take away most of a margin."""
    left, terms = b.random.uniform(-1, 2.5), []
    shares = b.shares(b.count(1, 25), min(p / sf(left), 1e-2))
    for share in shares:
        parts = share ** b.random.dirichlet([4] * b.count(1, 3))
        terms.append(" * ".join(b.variable(stats.bernoulli(part)) for part in parts))
    # Of two accidents at once the larger counts, and of three the sum is as good.
    hit, none = _union(shares), 1 - _union(shares)
    one = sum(none * share / (1 - share) for share in shares)
    exact = none * sf(8) + one * sf(left) + (hit - one) * sf(2 * left - 8)
    return Event([f"8 - {b.score()} - {8 - left} * ({' + '.join(terms)})"], exact)


def heavy_tails(b: Builder, p: float) -> Event:
    count, shape = b.count(1, 30), b.random.uniform(2, 5)
    law = b.pick(
        pfail.Frechet(shape=shape, scale=1),
        pfail.LogNormal(mu_log=0, sigma_log=4 / shape),
        stats.t(shape),
    )
    loads, limit = [b.variable(law) for _ in range(count)], float(law.isf(p / count))
    given = iter(
        _union(np.tile(law.sf(limit * np.exp(0.1 * np.linspace(-12, 12, 4801))), (count, 1)))
    )
    largest = f"max({', '.join(loads)})" if count > 1 else loads[0]
    return Event([f"{limit} * exp(0.1 * {b.score()}) - {largest}"], _mean(lambda _: next(given)))


def steps(b: Builder, p: float) -> Event:
    shares = b.shares(b.count(1, 20), p)
    forms = ("0.5 - floor({u} / {beta})", "sign({beta} - {u})", "2.5 - floor(3 * {u} / {beta})")
    return Event([b.pick(*forms).format(u=b.score(), beta=isf(s)) for s in shares], _union(shares))


KINDS = [
    half_spaces,
    members_under_one_load,
    weakest_against_largest,
    parallel_groups,
    hidden_boxes,
    hidden_ball,
    resonances,
    rare_atoms,
    heavy_tails,
    steps,
]


def _written(b: Builder, margins: list[str]) -> dict[str, Any]:
    margins = [f"{b.between(1e-3, 1e3)} * ({m})" for m in b.random.permutation(margins)]
    style = b.pick("min", "modes", "demands", "utilisation", "step")
    if style == "modes":
        return {"limit_state": {f"m{k}": m for k, m in enumerate(margins)}, "system": "series"}
    forms = {
        "min": f"min({', '.join(margins)})",
        "demands": f"7 - max({', '.join(f'7 - {m}' for m in margins)})",
        "utilisation": f"1 - max({', '.join(f'exp(-1e-3 * {m})' for m in margins)})",
        "step": f"where(min({', '.join(margins)}) > 0, 1, -1)",
    }
    return {"limit_state": forms[style]}


def _scores(b: Builder) -> dict[str, str]:
    """Definitions of the scores, from new variables of any location and scale."""
    size = b.directions + b.count(1, 6) - 1
    standard = []
    for _ in range(size):
        mean, std = b.random.normal(0, 10), b.between(0.01, 100)
        if b.pick(True, True, False):
            standard.append(f"({b.variable(pfail.Normal(mean=mean, std=std))} - {mean}) / {std}")
        else:
            law = pfail.LogNormal(mu_log=mean, sigma_log=0.2)
            standard.append(f"(log({b.variable(law)}) - {mean}) / 0.2")
    found = {f"z{k}": formula for k, formula in enumerate(standard)}
    turn = np.eye(size)[b.random.permutation(size)]
    if size <= 40 and b.pick(True, False):
        turn = np.linalg.qr(b.random.normal(size=(size, size)))[0]
    for k, row in enumerate(turn[: b.directions].tolist(), 1):
        found[f"u{k}"] = " + ".join(f"{c} * z{j}" for j, c in enumerate(row) if c)
    return found


def union(
    kinds: list[Callable[[Builder, float], Event]], total: float, b: Builder
) -> tuple[pfail.Problem, float]:
    """A problem with events of these kinds, and its failure probability, which is near `total`."""
    # A plain half-space is what a search finds first, and may hold most or little of the answer.
    plain, *shares = total * b.random.dirichlet([1] * (1 + len(kinds)))
    events = [kind(b, share) for kind, share in zip(kinds, shares, strict=True)]
    events.append(Event([f"{isf(plain)} - {b.score()}"], plain))
    written = _written(b, [margin for event in events for margin in event.margins])
    definitions = _scores(b)
    variables = {name: b.variables[name] for name in b.random.permutation([*b.variables]).tolist()}
    problem = pfail.Problem(variables, definitions=definitions, **written)
    return problem, float(_union([event.probability for event in events]))


def planted(seed: int) -> tuple[pfail.Problem, float, float]:
    """A plain region, and failure that is scattered like noise, which no search can aim at.

    It returns the problem, the whole probability, and that of the scattered part.
    """
    b = Builder(seed)
    plain, hidden = b.between(1e-8, 1e-6), b.between(1e-7, 3e-6)
    u, noise = b.score(), f"1e6 * ({b.score()} + {b.score()})"
    scattered = f"where(abs({noise} - floor({noise}) - 0.3) < {hidden / 2}, -1, 1)"
    idle = " + ".join(b.score() for _ in range(b.count(2, 20)))
    definitions = _scores(b)
    margin = f"min({isf(plain)} - {u} + 0 * ({idle}), {scattered})"
    problem = pfail.Problem(b.variables, margin, definitions=definitions)
    return problem, float(_union([plain, hidden])), hidden


def generate(seed: int) -> tuple[str, pfail.Problem, float]:
    """The kinds of event in a problem, the problem, and its failure probability."""
    b = Builder(seed)
    total = b.between(1e-9, 3e-5)
    kinds = [KINDS[seed % len(KINDS)], *(b.pick(*KINDS[3:]) for _ in range(b.pick(0, 0, 1)))]
    return " + ".join(kind.__name__ for kind in kinds), *union(kinds, total, b)
