"""Nineteen structures of the kinds that engineers assess. structures.json has their failure
probabilities, each found without pfail, and gives one value for modes that are all alike."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import pfail
from generated_structures import bundle
from pfail import Copula, Gumbel, LogNormal, Mixture, Normal, Problem

EXACT = json.loads(Path(__file__).with_name("structures.json").read_text())
TIME = {"t": 0}


class Structure(NamedTuple):
    problem: Problem
    years: Sequence[float] = ()
    periods: Mapping[str, float] | None = None

    def estimate(self, seed: int, **options: Any) -> Any:
        options = {"seed": seed, "threads": 1, **options}
        if not self.years:
            return pfail.estimate(self.problem, **options)
        life = {"time": "t", "at": self.years, "renew": self.periods}
        return pfail.lifetime(self.problem, method="estimate", **life, **options)


STRUCTURES: dict[str, Callable[[], Structure]] = {}


def listed(build: Callable[..., Structure]) -> Callable[..., Structure]:
    STRUCTURES[build.__name__] = build
    return build


def _many(prefix: str, count: int, law: pfail.Distribution) -> dict[str, pfail.Distribution]:
    return {f"{prefix}{k}": law for k in range(count)}


def _errors(count: int, seed: int) -> list[float]:
    """Of measurements, in standard deviations. NumPy never changes this generator's stream."""
    return [round(error, 3) for error in np.random.RandomState(seed).standard_normal(count)]


# Redundant systems


@listed
def piles_4_of_24() -> Structure:
    piles = _many("R", 24, LogNormal(mean=1, cov=0.2))
    modes = {f"pile_{name}": f"{name} - S" for name in piles}
    variables = piles | {"S": Normal(mean=0.42, std=0.042)}
    return Structure(Problem(variables, modes, system=f"at_least(4, {', '.join(modes)})"))


@listed
def daniels_formula() -> Structure:
    return Structure(bundle(LogNormal(mean=1, cov=0.15), 30, Normal(mean=15.6, cov=0.06)))


@listed
def defective_pairs() -> Structure:
    """Six pairs of anchors, of which one may be missing or badly set."""
    law = Mixture([(1e-5, 0.0), (1e-3, 40.0), (0.99899, LogNormal(mean=100, std=12))])
    pairs = [(f"left{k}", f"right{k}") for k in range(6)]
    variables = {name: law for pair in pairs for name in pair} | {"S": Gumbel(mean=30, std=4.5)}
    modes = {f"pair{k}": f"{left} + {right} - S" for k, (left, right) in enumerate(pairs)}
    copulas = dict.fromkeys(pairs, Copula("clayton", theta=0.15))
    return Structure(Problem(variables, modes, system="series", copulas=copulas))


# Measured structures


@listed
def corroding_plate(readings: int = 30) -> Structure:
    plate = Problem(
        {
            "d0": Normal(mean=20, std=0.5),
            "rate": Normal(mean=0.1, std=0.03),
            "f": LogNormal(mean=1, std=0.07),
            "Q": Gumbel(mean=6, std=0.72),
        },
        "f * thickness - Q",
        definitions={"thickness": "d0 - rate * t"},
        constants=TIME,
    )
    for k, error in enumerate(_errors(readings, 1)):
        year = 5 * (1 + 3 * k // readings)
        value = 20.1 - 0.12 * year + 0.3 * error
        plate = plate.given("thickness", equals=value, std=0.3, at={"t": year})
    return Structure(plate, [20, 30, 40, 50], {"Q": 1})


@listed
def cpt_field() -> Structure:
    """The mean strength of 40 correlated layers, of which every second one was sounded."""
    layers, depth = _many("c", 40, Normal(mean=50, std=10)), np.arange(41)
    matrix = 0.8 ** np.abs(depth - depth[:, None])
    matrix[-1, :-1] = matrix[:-1, -1] = 0
    variables = layers | {"S": Normal(mean=36, std=2.5)}
    soil = Problem(variables, f"({' + '.join(layers)}) / 40 - S", correlation=matrix)
    for k, error in enumerate(_errors(20, 2)):
        soil = soil.given(f"c{2 * k}", equals=47 + 6 * math.sin(k / 2) + 3 * error, std=3)
    return Structure(soil)


@listed
def gauged_30() -> Structure:
    bars = _many("R", 30, Normal(mean=100, std=12))
    variables = bars | {"S": Gumbel(mean=45, std=4.5)}
    truss = Problem(variables, f"min({', '.join(bars)}) - S", target_beta=3.1)
    for name, error in zip(bars, _errors(30, 4), strict=True):
        truss = truss.given(name, equals=100 + 10 * error, std=4)
    return Structure(truss)


@listed
def unknown_scatter() -> Structure:
    """Thirty cores tell of both the mean and the scatter of a concrete's strength."""
    concrete = {"mu": Normal(mean=35, std=5), "s": LogNormal(mean=4, std=1.6)}
    member = {"R": Normal(mean="mu", std="s"), "S": Gumbel(mean=14, std=2.1)}
    slab = Problem(concrete | member, "R - S")
    for core in (37 + 3 * error for error in _errors(30, 3)):
        slab = slab.given(likelihood=f"exp(-((mu - {core:.3f}) / s)^2 / 2) / s")
    return Structure(slab)


# Renewed loads


@listed
def three_loads() -> Structure:
    strengths = {"R1": (130, 0.1), "R2": (100, 0.12), "R3": (70, 0.1)}
    loads = {"live": (20, 0.2), "snow": (15, 0.25), "wind": (15, 0.22)}
    variables = {k: LogNormal(mean=m, cov=c) for k, (m, c) in strengths.items()}
    variables |= {k: Gumbel(mean=m, cov=c) for k, (m, c) in loads.items()}
    modes = {
        "beam": "R1 * (1 - t / 250) - live - snow",
        "column": "R2 * (1 - t / 500) - live - snow / 2",
        "brace": "R3 * (1 - 0.003 * t) - wind",
    }
    frame = Problem(variables, modes, system="series", constants=TIME)
    return Structure(frame, [1, 10, 25, 50], {"live": 5, "snow": 1, "wind": 0.5})


@listed
def impact_and_traffic(years: int = 100) -> Structure:
    variables = {
        "R": LogNormal(mean=110, std=11),
        "traffic": Gumbel(mean=30, std=3.6),
        "impact": Mixture([(0.999, 0.0), (0.001, LogNormal(mean=25, std=10))]),
    }
    pier = Problem(variables, f"R * (1 - {0.3 / years} * t) - traffic - impact", constants=TIME)
    return Structure(pier, [1, years // 4, years // 2, years], {"traffic": 1, "impact": 1})


@listed
def storm_copula_life() -> Structure:
    storm = {"wave": Gumbel(mean=8, std=1.2), "wind": Gumbel(mean=25, std=3)}
    jacket = Problem(
        {"R": LogNormal(mean=55, std=5.5), **storm},
        "R * (1 - 0.003 * t) - wave - wind / 2",
        constants=TIME,
        copulas={("wave", "wind"): Copula("gumbel", tau=0.5)},
    )
    return Structure(jacket, [1, 10, 30], dict.fromkeys(storm, 1))


@listed
def rising_sea() -> Structure:
    sea = {"rise": LogNormal(mean=0.006, cov=0.4), "level": Gumbel(mean="3 + rise * t", std=0.2)}
    dike = Problem({"crest": LogNormal(mean=7, std=0.56), **sea}, "crest - level", constants=TIME)
    return Structure(dike, [10, 50, 100], {"level": 1})


# While its neighbour is being replaced, a hanger has only half its strength to spare.
_HANGER = "hanger * where(abs(t - 25.5) <= 0.5, 0.5, 1)"


def _deck(girder: pfail.Distribution, hanger: float, **options: Any) -> Problem:
    strengths = {"girder": girder, "hanger": LogNormal(mean=hanger, cov=0.15)}
    variables = strengths | {"Q": Normal(mean=40, std=2)}
    return Problem(variables, f"min(girder, {_HANGER}) - Q", constants=TIME, **options)


@listed
def hanger_swap() -> Structure:
    return Structure(_deck(LogNormal(mean=80, std=8), 185), [50], {"Q": 1})


@listed
def hanger_swap_measured() -> Structure:
    deck = _deck(Normal(mean=55, std=7), 171, target_beta=4.7)
    for error in _errors(10, 3):
        deck = deck.given("girder", equals=53.5 + 3 * error, std=3)
    return Structure(deck, [50], {"Q": 1})


@listed
def hanger_year_30() -> Structure:
    """The girder starts to corrode in year 40, and from then on hides the hanger's part."""
    variables = {
        "girder": LogNormal(mean=66, std=6.6),
        "decay": LogNormal(mean=0.005, cov=0.3),
        "hanger": LogNormal(mean=170, cov=0.15),
        "Q": Normal(mean=40, std=1),
    }
    modes = {"corrosion": "girder / exp(decay * max(t - 40, 0)) - Q", "swap": f"{_HANGER} - Q"}
    deck = Problem(variables, modes, system="series", constants=TIME)
    return Structure(deck, [30, 100], {"Q": 1})


# Vibration, damage and shells


def oscillator(steps: int, limit: float, yields_at: float | None = None) -> Problem:
    """The peak displacement under white noise, with a period of 20 steps and 5% damping."""
    states, v, x, stretch = {}, "0", "0", "0"
    for k in range(steps):
        states[f"v{k}"] = f"0.97 * {v} - 2 * {stretch} + 1.1 * w{k}"
        states[f"x{k}"] = f"{x} + v{k} / 20"
        if yields_at and k:
            states[f"e{k}"] = f"min(max({stretch} + v{k} / 20, -{yields_at}), {yields_at})"
        v, x, stretch = f"v{k}", f"x{k}", f"e{k}" if yields_at and k else f"x{k}"
    peak = ", ".join(f"abs(x{k})" for k in range(steps))
    noise = _many("w", steps, Normal(mean=0, std=1))
    return Problem(noise, f"{limit} - max({peak})", definitions=states)


@listed
def linear_1000() -> Structure:
    return Structure(oscillator(1000, 4.2))


@listed
def plastic_120() -> Structure:
    return Structure(oscillator(120, 3.8, yields_at=2))


@listed
def miner_200() -> Structure:
    storms = _many("s", 200, LogNormal(mu_log=0, sigma_log=0.35))
    variables = storms | {"D": LogNormal(mu_log=math.log(1400), sigma_log=0.28)}
    return Structure(Problem(variables, f"D - ({' + '.join(f'{s}^3' for s in storms)})"))


@listed
def parking_deck() -> Structure:
    """Each of 40 bays is empty, or holds a car, or now and then a van."""
    car, van = LogNormal(mean=15, std=3), LogNormal(mean=35, std=7)
    bays = _many("bay", 40, Mixture([(0.5, 0.0), (0.49, car), (0.01, van)]))
    variables = bays | {"R": LogNormal(mean=760, cov=0.07)}
    return Structure(Problem(variables, f"R - ({' + '.join(bays)})"))


@listed
def shell_300() -> Structure:
    """A buckling load that falls with the root mean square of 300 imperfections."""
    waves = _many("a", 300, Normal(mean=0, std=0.3))
    variables = waves | {"P": LogNormal(mean=100, std=3), "N": Normal(mean=36, std=1.08)}
    rms = f"sqrt(({' + '.join(f'{a}^2' for a in waves)}) / 300)"
    return Structure(Problem(variables, f"P / (1 + 2.5 * {rms}^(2 / 3)) - N"))
