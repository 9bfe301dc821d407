"""Design checks as an engineer would write them, each beside the same margin as a string."""

import math
from dataclasses import dataclass
from math import exp, pi, sqrt, tan

import numpy as np

import pfail
from pfail import Gumbel, LogNormal, Normal, Uniform, Weibull


def reduction_factor(slenderness: float, imperfection: float = 0.34) -> float:
    if slenderness <= 0.2:
        return 1.0
    phi = 0.5 * (1 + imperfection * (slenderness - 0.2) + slenderness**2)
    return min(1.0, 1 / (phi + math.sqrt(phi**2 - slenderness**2)))


def buckling(fy: float, E: float, L: float, N: float) -> float:
    slenderness = L / 50 / (math.pi * math.sqrt(E / fy))
    return reduction_factor(slenderness) * 5000 * fy - N


def bearing(friction: float, c: float, q: float) -> float:
    phi = math.radians(friction)
    Nq = exp(pi * tan(phi)) * tan(pi / 4 + phi / 2) ** 2
    Nc = (Nq - 1) / tan(phi) if friction > 0 else pi + 2
    return c * Nc + 18 * Nq + 36 * (Nq - 1) * tan(phi) - q


@dataclass(frozen=True)
class Section:
    b: float
    d: float
    steel: float

    @property
    def ratio(self) -> float:
        return self.steel / (self.b * self.d)

    def moment(self, fc: float, fy: float) -> float:
        depth = min(self.steel * fy / (0.85 * fc * self.b), 0.36 * self.d)
        return 0.85 * fc * self.b * depth * (self.d - depth / 2) / 1e6

    def shear(self, fc: float) -> float:
        k = min(1 + sqrt(200 / self.d), 2.0)
        stress = max(0.18 * k * (100 * self.ratio * fc) ** (1 / 3), 0.035 * k**1.5 * sqrt(fc))
        return stress * self.b * self.d / 1000


BEAM = Section(300, 500, 2500)


def bending(fc: float, fy: float, M: float) -> float:
    return BEAM.moment(fc, fy) - M


def shear(fc: float, d: float, V: float) -> float:
    return Section(300, d, 2500).shear(fc) - V


BLOCKS = [(0.4 + 0.1 * k, 4e6 / 1.6**k) for k in range(12)]


def fatigue(stress: float, knee: float, limit: float) -> float:
    damage = 0.0
    for share, cycles in BLOCKS:
        ratio = share * stress / knee
        if ratio >= 1:
            used = ratio**3
        else:
            used = ratio**5
        damage += cycles / 5e6 * used
    return limit - damage


def fire(temperature: float, fy: float, stress: float) -> float:
    return np.interp(temperature, [400, 500, 600, 700], [1, 0.78, 0.47, 0.23]) * fy - stress


def snow(pitch: float, ground: float, R: float) -> float:
    if 0 <= pitch <= 30:
        shape = 0.8
    elif pitch > 30 and not pitch >= 60:
        shape = 0.8 * (60 - pitch) / 30
    else:
        shape = 0.0
    return R - shape * ground


def bolts(V: float, T: float, R: float) -> float:
    return 1 - max(abs(V) / R, sum(x / R for x in (abs(V), T / 1.4)), T / R)


def plate(t: float, fy: float, N: float) -> float:
    slenderness = 400 / t / (56.8 * np.sqrt(235 / fy))
    rho = np.select([slenderness <= 0.673], [1.0], (slenderness - 0.22) / slenderness**2)
    return np.clip(rho, 0, 1) * 400 * t * fy - N


def slope(friction: float, c: float, water: float) -> float:
    angle = math.radians(25)
    if water <= 0 or c > 25:
        pressure = 0.0
    else:
        pressure = 9.81 * water * math.cos(angle) ** 2
    normal = 57 * math.cos(angle) ** 2 - pressure
    return c + normal * math.tan(math.radians(friction)) - 57 * math.sin(angle) * math.cos(angle)


_FY, _FC = LogNormal(mean=355, cov=0.07), LogNormal(mean=35, cov=0.15)
_FRICTION, _COHESION = Normal(mean=30, std=2.5), LogNormal(mean=10, cov=0.3)
_RATIOS = [f"({share!r} * stress / knee)" for share, _ in BLOCKS]
_DAMAGE = " + ".join(
    f"{cycles / 5e6!r} * where({r} >= 1, {r}^3, {r}^5)"
    for r, (_, cycles) in zip(_RATIOS, BLOCKS, strict=True)
)
# For each function: its variables, its margin as a string, and that string's definitions.
CHECKS = {
    buckling: (
        [_FY, Normal(mean=2.1e5, cov=0.04), Normal(mean=3000, cov=0.1), Gumbel(mean=7e5, cov=0.2)],
        "where(s <= 0.2, 1, min(1, 1 / (p + sqrt(p^2 - s^2)))) * 5000 * fy - N",
        {"s": "L / 50 / (pi * sqrt(E / fy))", "p": "0.5 * (1 + 0.34 * (s - 0.2) + s^2)"},
    ),
    bearing: (
        [_FRICTION, _COHESION, Gumbel(mean=400, cov=0.2)],
        "c * where(friction > 0, (Nq - 1) / tan(p), pi + 2) + 18 * Nq + 36 * (Nq - 1) * tan(p) - q",
        {"p": "friction * (pi / 180)", "Nq": "exp(pi * tan(p)) * tan(pi / 4 + p / 2)^2"},
    ),
    bending: (
        [_FC, LogNormal(mean=550, cov=0.06), Gumbel(mean=330, cov=0.15)],
        "0.85 * fc * 300 * a * (500 - a / 2) / 1e6 - M",
        {"a": "min(2500 * fy / (0.85 * fc * 300), 180)"},
    ),
    shear: (
        [_FC, Normal(mean=500, std=10), Gumbel(mean=100, cov=0.15)],
        "max(0.18 * k * (100 * (2500 / (300 * d)) * fc)^(1 / 3), 0.035 * k^1.5 * sqrt(fc))"
        " * 300 * d / 1000 - V",
        {"k": "min(1 + sqrt(200 / d), 2)"},
    ),
    fatigue: (
        [LogNormal(mean=45, cov=0.1), LogNormal(mean=60, cov=0.1), LogNormal(mean=1, cov=0.3)],
        f"limit - ({_DAMAGE})",
        {},
    ),
    fire: (
        [Normal(mean=480, std=45), _FY, Gumbel(mean=110, cov=0.15)],
        "where(T < 400, 1, where(T < 500, 1 - 0.0022 * (T - 400), where(T < 600,"
        " 0.78 - 0.0031 * (T - 500), where(T < 700, 0.47 - 0.0024 * (T - 600), 0.23)))) * fy - stress",
        {"T": "temperature"},
    ),
    snow: (
        [Uniform(low=20, high=65), Gumbel(mean=1, cov=0.4), LogNormal(mean=2, cov=0.1)],
        "R - where(pitch <= 30, 0.8, where(pitch < 60, 0.8 * (60 - pitch) / 30, 0)) * ground",
        {},
    ),
    bolts: (
        [Normal(mean=10, std=20), Weibull(mean=40, cov=0.3), LogNormal(mean=105, cov=0.08)],
        "1 - max(abs(V) / R, abs(V) / R + T / 1.4 / R, T / R)",
        {},
    ),
    plate: (
        [Normal(mean=11, std=0.8), _FY, Gumbel(mean=7e5, cov=0.15)],
        "min(max(where(s <= 0.673, 1, (s - 0.22) / s^2), 0), 1) * 400 * t * fy - N",
        {"s": "400 / t / (56.8 * sqrt(235 / fy))"},
    ),
    slope: (
        [_FRICTION, _COHESION, Normal(mean=0.5, std=0.7)],
        "c + (57 * cos(a)^2 - where((water <= 0) + (c > 25), 0, 9.81 * water * cos(a)^2))"
        " * tan(friction * (pi / 180)) - 57 * sin(a) * cos(a)",
        {"a": "25 * pi / 180"},
    ),
}


def problems(function: object) -> tuple[pfail.Problem, pfail.Problem]:
    """With the function, and with the string."""
    laws, text, definitions = CHECKS[function]
    variables = dict(zip(function.__code__.co_varnames, laws, strict=False))
    return pfail.Problem(variables, function), pfail.Problem(
        variables, text, definitions=definitions
    )
