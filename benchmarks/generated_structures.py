"""Structures with exact answers, made from a seed: redundant, measured, repeatedly loaded and dynamic.

A family gives its exact Pf as a function of one size, and a problem for that size. The size is then
chosen for a random Pf between 1e-9 and 1e-4.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import pfail
from generated import Builder
from pfail import Gumbel, LogNormal, Normal, Problem

cdf, sf = stats.norm.cdf, stats.norm.sf
Z = np.linspace(-9, 9, 361)
WEIGHTS = stats.norm.pdf(Z) * (Z[1] - Z[0])


class Family(NamedTuple):
    exact: Callable[[float], float]
    problem: Callable[[float], Problem]
    between: tuple[float, float]


def _at_least(k: int, chances: np.ndarray) -> np.ndarray:
    """Of independent members, with a row for each."""
    counts = np.zeros((k + 1, chances.shape[1]))
    counts[0] = 1
    for p in chances:
        moved = counts[:-1] * p
        counts[:-1] -= moved
        counts[1:] += moved
    return counts[k]


def _groups(b: Builder, groups: int, n: int, k: int) -> Family:
    """A member's strength is one lognormal variable, or the product of two."""
    own, shared, parts = b.between(0.08, 0.3), b.between(0.02, 0.2), b.pick(1, 1, 2)
    medians = b.random.normal(0, b.pick(0.0, 0.0, 0.3) * own, (groups, n))
    as_modes = b.pick(True, True, False)

    def exact(load: float) -> float:
        each = [_at_least(k, cdf((load + shared * Z - row[:, None]) / own)) for row in medians]
        return float(-np.expm1(np.log1p(-np.minimum(each, 1 - 1e-16)).sum(axis=0)) @ WEIGHTS)

    def problem(load: float) -> Problem:
        variables, modes = {"S": LogNormal(mu_log=load, sigma_log=shared)}, {}
        for (g, i), median in np.ndenumerate(medians):
            law = LogNormal(mu_log=median / parts, sigma_log=own / math.sqrt(parts))
            names = [f"R{g}_{i}_{j}" for j in range(parts)]
            variables.update(dict.fromkeys(names, law))
            modes[f"m{g}_{i}"] = f"{' * '.join(names)} - S"
        rows = [[f"m{g}_{i}" for i in range(n)] for g in range(groups)]
        if as_modes:
            system = " | ".join(f"at_least({k}, {', '.join(row)})" for row in rows)
            return Problem(variables, modes, system=system)
        counts = (" + ".join(f"({modes[name]} <= 0)" for name in row) for row in rows)
        return Problem(variables, f"{k - 0.5} - max(0, {', '.join(counts)})")

    return Family(exact, problem, (-4.0, 1.0))


def k_of_n(b: Builder) -> Family:
    n = b.count(8, 100)
    return _groups(b, 1, n, b.count(2, min(n, 15)))


def chain_of_groups(b: Builder) -> Family:
    n = b.count(2, 12)
    return _groups(b, b.count(2, 12), n, b.count(2, min(n, 5)))


def bundle_fails(
    n: int, below: Callable[[np.ndarray], np.ndarray], loads: np.ndarray
) -> np.ndarray:
    """Daniels' bundle fails if, for every k, at least k wires are weaker than load / (n - k + 1)."""
    counts, before = np.zeros((n + 1, len(loads))), np.zeros(len(loads))
    counts[0] = 1
    for k in range(1, n + 1):
        now = below(loads / (n - k + 1))
        step = np.clip((now - before) / np.maximum(1 - before, 1e-300), 0, 1)
        later = np.zeros_like(counts)
        for broken in range(k - 1, n + 1):
            more = np.arange(n - broken + 1)[:, None]
            later[broken:] += counts[broken] * stats.binom.pmf(more, n - broken, step)
        later[:k] = 0
        counts, before = later, now
    return counts[n]


def bundle(wire: pfail.Distribution, n: int, load: pfail.Distribution) -> Problem:
    wires = [f"R{k}" for k in range(n)]
    stronger = {a: " + ".join(f"({other} > {a})" for other in wires if other != a) for a in wires}
    carried = ", ".join(f"{a} * (1 + {stronger[a]})" for a in wires)
    return Problem({**dict.fromkeys(wires, wire), "S": load}, f"max({carried}) - S")


def load_sharing(b: Builder) -> Family:
    n, shape, shared = b.count(5, 40), b.between(4, 15), b.between(0.03, 0.15)

    def exact(load: float) -> float:
        loads = n * np.exp(load + shared * Z[::2])
        return float(bundle_fails(n, lambda x: -np.expm1(-(x**shape)), loads) @ WEIGHTS[::2] * 2)

    def problem(load: float) -> Problem:
        law = LogNormal(mu_log=load + math.log(n), sigma_log=shared)
        return bundle(pfail.Weibull(shape=shape, scale=1), n, law)

    return Family(exact, problem, (-3.0, 0.0))


def renewed_loads(b: Builder) -> Family:
    """A load that lasts some years, a yearly one, and perhaps a rare accident in any year."""
    lasting, accident = b.count(1, 10), b.pick(0.0, b.between(1e-5, 1e-2))
    years, loss, spread = (
        lasting * b.count(2, 100 // lasting),
        b.between(1e-4, 3e-3),
        b.between(0.03, 0.15),
    )
    live, blow, yearly = (
        b.between(0.05, 0.4),
        b.between(0.5, 3),
        stats.gumbel_r(1, b.between(0.1, 0.3)),
    )

    def exact(size: float) -> float:
        strengths = np.exp(size + spread * Z[::2, None]) - 0 * Z[::4]
        logs = np.zeros(len(strengths))
        for start in range(0, years, lasting):
            fails = np.zeros_like(strengths)
            for t in range(start + 1, start + lasting + 1):
                room = strengths * (1 - loss * t) - 1 - live * Z[::4]
                fails += (1 - fails) * (
                    (1 - accident) * yearly.sf(room) + accident * yearly.sf(room - blow)
                )
            logs += np.log1p(-np.minimum(fails @ WEIGHTS[::4] * 4, 1 - 1e-16))
        return float(-np.expm1(logs) @ WEIGHTS[::2] * 2)

    def problem(size: float) -> Problem:
        variables = {
            "R": LogNormal(mu_log=size, sigma_log=spread),
            "L": Normal(mean=1, std=live),
            "W": Gumbel(mean=yearly.mean(), std=yearly.std()),
            **({"A": stats.bernoulli(accident)} if accident else {}),
        }
        margin = f"R * (1 - {loss} * t) - L - W" + f" - {blow} * A" * bool(accident)
        renew = {"L": lasting, "W": 1, **({"A": 1} if accident else {})}
        member = Problem(variables, margin, constants={"t": 0})
        return member.over_life(time="t", at=years, renew=renew)

    return Family(exact, problem, (0.5, 4.0))


def measured(b: Builder) -> Family:
    """A thickness that is the product of two lognormal variables, read at many places, beside a model
    factor. The readings are not linear in any score."""
    first, second, factor = b.between(0.03, 0.2), b.between(0.03, 0.2), b.between(0.02, 0.1)
    spread, std, count = math.hypot(first, second), b.between(0.02, 0.3), b.count(3, 600)
    readings = math.exp(spread * b.random.normal()) + std * b.random.standard_normal(count)
    d = np.exp(spread * np.linspace(-9, 9, 20_001))
    logs = -0.5 * (np.log(d) / spread) ** 2 - 0.5 * count * ((d - readings.mean()) / std) ** 2
    weights, load = np.exp(logs - logs.max()), b.between(0.05, 0.2)

    def exact(size: float) -> float:
        return float(cdf((size - np.log(d)) / math.hypot(factor, load)) @ weights / weights.sum())

    def problem(size: float) -> Problem:
        spreads = {"a": first, "c": second, "f": factor, "S": load}
        variables = {
            k: LogNormal(mu_log=size * (k == "S"), sigma_log=s) for k, s in spreads.items()
        }
        plate = Problem(variables, "f * d - S", definitions={"d": "a * c"})
        for value in readings.tolist():
            plate = plate.given("d", equals=value, std=std)
        return plate

    return Family(exact, problem, (-4.0, 1.0))


def first_passage(b: Builder) -> Family:
    """A response with one state, whose restoring force may level off. Its density is carried from step
    to step on a grid."""
    steps, memory, both = b.count(60, 600), b.random.uniform(0.3, 0.95), b.pick(True, False)
    soft = b.pick(0.0, 0.0, b.between(0.1, 0.5) * (1 - memory))

    def exact(level: float) -> float:
        low = -level if both else -2 * level - 6
        nodes, weights = np.polynomial.legendre.leggauss(400)
        x, weights = low + (level - low) * (nodes + 1) / 2, weights * (level - low) / 2
        centres = memory * x + soft * x * np.tanh(x / 3) ** 2
        leaves = sf(level - centres) + both * sf(level + centres)
        kernel = stats.norm.pdf(x[:, None] - centres) * weights[:, None]
        masses, total = stats.norm.pdf(x) * weights, (1 + both) * sf(level)
        for _ in range(steps - 1):
            masses, total = kernel @ masses, total + leaves @ masses
        return float(total)

    def problem(level: float) -> Problem:
        states = {"x0": "w0"}
        for k in range(1, steps):
            extra = f" + {soft} * x{k - 1} * tanh(x{k - 1} / 3)^2" * bool(soft)
            states[f"x{k}"] = f"{memory} * x{k - 1}{extra} + w{k}"
        peak = ", ".join(f"abs({x})" if both else x for x in states)
        noise = {f"w{k}": Normal(mean=0, std=1) for k in range(steps)}
        return Problem(noise, f"{level} - max({peak})", definitions=states)

    return Family(exact, problem, (3.0, 40.0))


def sum_exceeds(tail: Callable[[np.ndarray], np.ndarray], n: int, levels: np.ndarray) -> np.ndarray:
    """For n positive terms with this upper tail. Each is shared between the two nearest points of a
    grid, which keeps its mean, and the sums are of positive numbers only."""
    cells, width = 8000, levels.max() / 8000
    nodes, weights = np.polynomial.legendre.leggauss(12)
    means = tail((np.arange(cells + 1)[:, None] + (nodes + 1) / 2) * width) @ weights / 2
    one = np.append(-np.diff(means, prepend=1.0), means[-1])

    def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        whole = np.convolve(first, second)
        return np.append(whole[: cells + 1], whole[cells + 1 :].sum())

    total = one
    for bit in bin(n)[3:]:
        total = added(total, total)
        total = added(total, one) if bit == "1" else total
    beyond = np.log(np.maximum(total[::-1].cumsum()[::-1][1:], 1e-300))
    return np.exp(np.interp(levels / width - 0.5, np.arange(cells + 1), beyond))


def damage(b: Builder) -> Family:
    """Miner's sum, with light or heavy tails."""
    n, power, spread = b.count(10, 400), b.pick(3, 4, 5), b.between(0.05, 0.3)
    sigma, shape = b.between(0.4, 1.3) / power, b.between(0.5, 1.2) * power
    law, own = b.pick(
        (LogNormal(mu_log=0, sigma_log=sigma), stats.lognorm(sigma)),
        (pfail.Weibull(shape=shape, scale=1), stats.weibull_min(shape)),
    )

    def exact(size: float) -> float:
        levels, weights = n * np.exp(size + spread * Z[Z < 3]), WEIGHTS[Z < 3]
        beyond = sum_exceeds(lambda x: own.sf(x ** (1 / power)), n, levels)
        return float(beyond @ weights + beyond[-1] * sf(3) / 2)

    def problem(size: float) -> Problem:
        storms = {f"s{k}": law for k in range(n)}
        capacity = LogNormal(mu_log=size + math.log(n), sigma_log=spread)
        return Problem(
            {**storms, "D": capacity}, f"D - ({' + '.join(f'{s}^{power}' for s in storms)})"
        )

    return Family(exact, problem, (-0.5, 6.0))


def shell(b: Builder) -> Family:
    """The root mean square of many imperfections, which may have a mean."""
    n, offset, spread = b.count(10, 600), b.pick(0.0, 0.0, b.between(0.1, 1)), b.between(0.005, 0.1)
    square = stats.ncx2(n, n * offset**2) if offset else stats.chi2(n)

    def exact(size: float) -> float:
        return float(square.sf(n * np.exp(2 * (size + spread * Z))) @ WEIGHTS)

    def problem(size: float) -> Problem:
        waves = {f"a{k}": Normal(mean=offset, std=1) for k in range(n)}
        rms = f"sqrt(({' + '.join(f'{a}^2' for a in waves)}) / {n})"
        return Problem({**waves, "C": LogNormal(mu_log=size, sigma_log=spread)}, f"C - {rms}")

    return Family(exact, problem, (0.0, 2.0))


FAMILIES: Sequence[Callable[[Builder], Family]] = (
    k_of_n,
    chain_of_groups,
    load_sharing,
    renewed_loads,
    measured,
    first_passage,
    damage,
    shell,
)


def generate(seed: int) -> tuple[str, Problem, float]:
    """The family of a problem, the problem, and its failure probability."""
    b, kind = Builder(10**6 + seed), FAMILIES[seed % len(FAMILIES)]
    wanted, family = b.between(1e-9, 1e-4), kind(b)

    def miss(size: float) -> float:
        return math.log(max(family.exact(size), 1e-300) / wanted)

    size = round(optimize.brentq(miss, *family.between, xtol=0.01), 4)
    return kind.__name__, family.problem(size), family.exact(size)
