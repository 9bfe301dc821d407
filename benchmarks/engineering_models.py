"""Ten costly models as they come in practice, each in two variants, for `real_models.py` and the tests.

They take the worst of many members, snap through, resonate, carry noise, lose runs, or have up to 201
inputs. Each reference is from importance sampling of the model itself, without pfail.
"""

import inspect
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import pfail
from pfail import Gumbel, LogNormal, Normal


class Model(NamedTuple):
    """`function` takes a row for each of the `inputs`, and a column for each point."""

    variables: Mapping[str, pfail.Distribution]
    function: Callable[[np.ndarray], object]
    margin: str
    pf: float
    cov: float
    inputs: Sequence[str] | None = None
    outputs: Sequence[str] | None = None
    correlation: np.ndarray | None = None
    on_nan: str = "raise"

    def problem(self, **options: object) -> pfail.Problem:
        names = list(self.inputs or self.variables)

        def run(**values: np.ndarray) -> object:
            return self.function(np.array([values[name] for name in names]))

        keyword = inspect.Parameter.KEYWORD_ONLY
        run.__signature__ = inspect.Signature([inspect.Parameter(n, keyword) for n in names])
        box = pfail.BlackBox(run, vectorized=True, outputs=self.outputs, **options)
        results = {name: box[name] for name in self.outputs} if self.outputs else {"y": box}
        return pfail.Problem(
            self.variables, self.margin, definitions=results, correlation=self.correlation
        )


def _lognormals(**moments: tuple[float, float]) -> dict[str, LogNormal]:
    return {name: LogNormal(mean=mean, cov=cov) for name, (mean, cov) in moments.items()}


def warren_truss(variant: int, each_output: bool = False) -> Model:
    """Seven bays of 4 m, 2.5 m deep and fully stressed: 27 members' utilisations and 3 deflections."""
    joints = np.array(
        [*((4.0 * k, 0.0) for k in range(8)), *((4.0 * k + 2, 2.5) for k in range(7))]
    )
    ends = [(k, k + 1) for k in (*range(7), *range(8, 14))]
    ends += [(k + side, 8 + k) for k in range(7) for side in (0, 1)]
    spans = np.array([joints[b] - joints[a] for a, b in ends])
    lengths = np.linalg.norm(spans, axis=1)
    statics = np.zeros((15, 2, 27))
    for bar, (a, b) in enumerate(ends):
        statics[b, :, bar] = spans[bar] / lengths[bar]
        statics[a, :, bar] = -statics[b, :, bar]
    free = np.setdiff1d(np.arange(30), [0, 1, 15])
    downward = -np.eye(30)[:, 1::2]
    forces = np.linalg.solve(statics.reshape(30, 27)[free], downward[free])
    by_load, by_unit_load = forces[:, 8:], forces[:, [2, 3, 5]]
    groups = np.repeat([0, 1, 2], [7, 6, 14])
    areas = 3e-4 * np.abs(by_load.sum(axis=1)).clip(1.2) * np.array([1, 1, 1.12])[groups]

    def utilisations(x: np.ndarray) -> np.ndarray:
        force, area, (modulus, strength) = by_load @ x[:7], areas[:, None] * x[7 + groups], x[10:]
        slenderness = 45 / np.pi * np.sqrt(strength / modulus)
        curve = (1 + 0.21 * (slenderness - 0.2) + slenderness**2) / 2
        buckling = 1 / (curve + np.sqrt(curve**2 - slenderness**2))
        members = np.maximum(force, -force / buckling) / (area * strength)
        sags = by_unit_load.T @ (force * lengths[:, None] / (area * modulus))
        return np.vstack([members, sags / np.array([[0.23], [0.28], [0.23]])])

    variables = {f"P{k}": Gumbel(mean=60, cov=0.25) for k in range(7)}
    variables |= _lognormals(a0=(1, 0.05), a1=(1, 0.05), a2=(1, 0.05))
    variables |= _lognormals(E=(2.1e8, 0.04), fy=(3.55e5, 0.07))
    limit, *reference = [(1.01, 1.831e-3, 0.011), (1.2, 4.673e-5, 0.01)][variant]
    if not each_output:
        return Model(variables, lambda x: utilisations(x).max(axis=0), f"{limit} - y", *reference)
    names = [f"u{k}" for k in range(30)]
    margin = f"{limit} - max({', '.join(names)})"
    return Model(variables, lambda x: tuple(utilisations(x)), margin, *reference, outputs=names)


def shallow_arch(variant: int) -> Model:
    """The crown's displacement in mm under load control. It jumps when the arch snaps through."""

    def crown(x: np.ndarray) -> np.ndarray:
        modulus, area, rise, spring, load = x
        ratio = load * (3 / (modulus * area) + 1 / spring) * 13.5 * np.sqrt(3) / rise**3
        before = np.cos(np.arccos(-ratio.clip(-1, 1)) / 3)
        after = -np.cosh(np.arccosh(ratio.clip(1)) / 3)
        return 1000 * rise * (1 - 2 / np.sqrt(3) * np.where(ratio <= 1, before, after))

    load, *reference = [(27, 2.11e-4, 0.0062), (20, 3.079e-6, 0.007)][variant]
    variables = _lognormals(E=(2.1e8, 0.04), A=(2e-3, 0.05)) | {"h": Normal(mean=0.25, std=0.01)}
    variables |= _lognormals(k=(4e5, 0.2)) | {"P": Gumbel(mean=load, cov=0.2)}
    return Model(variables, crown, "200 - y", *reference)


def _pearson(distances: np.ndarray, cov: float) -> np.ndarray:
    """Of lognormal values whose logarithms have the correlation exp(-distance)."""
    return ((1 + cov**2) ** np.exp(-distances) - 1) / cov**2


def clay_slope(variant: int) -> Model:
    """The least factor of safety over slip circles, for a 10 m slope of 1:2 on 54 or 90 cells of clay."""
    across, limit, *reference = [(6, 1.14, 3.017e-3, 0.0088), (10, 1.02, 2.798e-4, 0.018)][variant]
    stations, rows = np.linspace(-30, 60, 1801), []

    def heights(x: np.ndarray, centre: tuple[float, float], radius: float) -> list[np.ndarray]:
        depth = np.sqrt((radius**2 - (x - centre[0]) ** 2).clip(0))
        return [centre[1] - depth, (x / 2).clip(0, 10)]

    for centre in ((x, y) for x in (2, 5, 8, 11) for y in (14, 18, 23)):
        for radius in centre[1] - np.array([4.1, 2, 0.1, -1.5, -3.9, -6, -7.9]):
            slip, ground = heights(stations, centre, radius)
            if len(cut := stations[slip < ground - 0.01]) >= 100:
                width = (cut[-1] - cut[0]) / 40
                middles = cut[0] + width * (np.arange(40) + 0.5)
                slip, ground = heights(middles, centre, radius)
                sines = (middles - centre[0]) / radius
                column = ((middles + 18) * across // 60).clip(0, across - 1)
                cells = (9 * column + ((slip + 8) // 2).clip(0, 8)).astype(int)
                arcs = np.bincount(cells, width / np.sqrt(1 - sines**2), 9 * across)
                rows.append(arcs / (19 * width * (ground - slip).clip(0) @ sines))
    x, y = np.divmod(np.arange(9 * across), 9)
    x, y = 60 * (x + 0.5) / across, 2.0 * y - 7
    variables = {f"s{k}": LogNormal(mean=58 - 1.8 * level, cov=0.3) for k, level in enumerate(y)}
    distances = np.abs(x - x[:, None]) / 20 + np.abs(y - y[:, None]) / 3
    circles, matrix = np.array(rows), _pearson(distances, 0.3)
    margin = f"y - {limit}"
    return Model(
        variables, lambda s: (circles @ s).min(axis=0), margin, *reference, correlation=matrix
    )


def propped_beam(variant: int) -> Model:
    """The deflection in mm at the middle of an 8 m span, with 100 or 200 elements of random stiffness."""
    count, limit, *reference = [(100, 18.8, 1.912e-3, 0.014), (200, 22.3, 1.386e-4, 0.021)][variant]
    x = 8 * (np.arange(count) + 0.5) / count
    free, fixing, unit = x * (8 - x) / 2, 1 - x / 8, np.minimum(x, 8 - x) / 2

    def deflection(values: np.ndarray) -> np.ndarray:
        flexibility = 8 / count / values[:-1]
        moment = (free * fixing) @ flexibility / (fixing**2 @ flexibility)
        return (
            1000
            * values[-1]
            * ((free * unit) @ flexibility - moment * ((fixing * unit) @ flexibility))
        )

    variables = {f"B{k}": LogNormal(mean=4e4, cov=0.2) for k in range(count)}
    matrix = np.eye(count + 1)
    matrix[:-1, :-1] = _pearson(np.abs(x - x[:, None]) / 2, 0.2)
    variables["q"] = Gumbel(mean=20, cov=0.12)
    return Model(variables, deflection, f"{limit} - y", *reference, correlation=matrix)


def yielding_frame(variant: int) -> Model:
    """The peak drift in mm of a bilinear oscillator, under one ground motion of 10 s."""
    step, waves = 0.02, np.arange(1, 121)
    times, rates = step * np.arange(500), 0.4 * waves
    tuning = (rates / 14) ** 2
    spectrum = (1 + 1.44 * tuning) / ((1 - tuning) ** 2 + 1.44 * tuning) / (1 + 16 / rates**4)
    motion = np.cos(times[:, None] * rates + 1000 * np.sin(waves**2)) @ np.sqrt(spectrum)
    motion *= (times / 1.5).clip(0, 1) ** 2 * np.exp(-0.35 * (times - 6).clip(0))
    motion /= np.abs(motion).max()

    def drift(x: np.ndarray) -> np.ndarray:
        mass, stiffness, strength, damping, hardening, peak_ground = x
        rate = stiffness / mass
        loss, plateau = damping * np.sqrt(rate) * step, (1 - hardening) * strength / mass
        place, speed, plastic, largest = np.zeros((4, len(mass)))
        for ground in motion:
            push = peak_ground * ground + hardening * rate * place + plastic
            speed = ((1 - loss) * speed - step * push) / (1 + loss)
            place = place + step * speed
            plastic = (plastic + (1 - hardening) * rate * step * speed).clip(-plateau, plateau)
            largest = np.maximum(largest, np.abs(place))
        return 1000 * largest

    k, fy, scatter, limit, *reference = [
        (110, 2.0, 0.3, 82.2, 9.546e-4, 0.0076),
        (45, 1.2, 0.12, 71.7, 9.946e-4, 0.013),
    ][variant]
    variables = _lognormals(m=(1, 0.1), k=(k, 0.15), fy=(fy, 0.12), zeta=(0.05, 0.3))
    variables |= _lognormals(alpha=(0.04, 0.3), pga=(2.5, scatter))
    return Model(variables, drift, f"{limit} - y", *reference)


def machine_floor(variant: int) -> Model:
    """The floor's amplitude in mm under a machine that runs below or between two resonances."""

    def amplitude(x: np.ndarray) -> np.ndarray:
        floor_mass, floor_spring, mass, spring, damping, rate, force = x
        floor = floor_spring + 2j * damping * rate * np.sqrt(floor_spring * floor_mass)
        mount = spring + 2j * damping * rate * np.sqrt(spring * mass)
        determinant = (floor + mount - floor_mass * rate**2) * (mount - mass * rate**2) - mount**2
        return 1000 * force * np.abs(mount / determinant)

    zeta, rate, std, limit, *reference = [
        (0.02, 35.5, 1.0, 0.696, 1.993e-3, 0.0056),
        (0.01, 66.0, 1.2, 0.352, 3.076e-4, 0.0063),
    ][variant]
    variables = _lognormals(m1=(8000, 0.06), k1=(2e7, 0.12), m2=(900, 0.05), k2=(6e6, 0.12))
    variables |= _lognormals(zeta=(zeta, 0.3)) | {"w": Normal(mean=rate, std=std)}
    return Model(variables | _lognormals(F=(1000, 0.25)), amplitude, f"{limit} - y", *reference)


def holed_plate(variant: int, noise: float = 0.0, lost: float = 0.0) -> Model:
    """The peak stress in MPa at an eccentric hole, with noise from remeshing or a share of lost runs."""

    def stress(x: np.ndarray) -> np.ndarray:
        pull, moment, width, thickness, hole, offset = x
        concentration = np.polyval([-1.527, 3.667, -3.14, 3], hole / width)
        direct = pull * (1 + 3 * offset / width) / (width - hole)
        bending = 6 * moment * (hole + 2 * offset) / (width**3 - hole**3)
        # Chance that the inputs fix, so that a run can be repeated.
        luck = np.array([zlib.crc32(point.tobytes()) + 0.5 for point in x.T.astype("f4")]) / 2**32
        peak = concentration * (direct + bending) / thickness / 1000 * (1 + noise * ndtri(luck))
        return np.where(luck < lost, np.nan, peak)

    moments = {
        "M": (1.5, 0.4),
        "w": (0.2, 3e-3),
        "t": (0.012, 4e-4),
        "d": (0.05, 2e-3),
        "e": (0, 6e-3),
    }
    inputs = {"P": Gumbel(mean=120, cov=0.15)}
    inputs |= {name: Normal(mean=mean, std=std) for name, (mean, std) in moments.items()}
    exact = (
        [(2.04e-3, 0.0056), (5.269e-5, 0.0069)]
        if noise
        else [(2.037e-3, 0.0056), (5.002e-5, 0.0065)]
    )
    variables, margin = inputs | _lognormals(fy=(1, 0.07)), f"{(308, 394)[variant]} * fy - y"
    return Model(
        variables, stress, margin, *exact[variant], [*inputs], on_nan="lost" if lost else "raise"
    )


MODELS: dict[str, Callable[[int], Model]] = {
    "truss, worst member": warren_truss,
    "truss, 30 outputs": lambda variant: warren_truss(variant, each_output=True),
    "snap-through": shallow_arch,
    "slope": clay_slope,
    "beam": propped_beam,
    "yielding frame": yielding_frame,
    "resonance": machine_floor,
    "plate": holed_plate,
    "plate with noise": lambda variant: holed_plate(variant, noise=(0.005, 0.02)[variant]),
    "plate with lost runs": lambda variant: holed_plate(variant, lost=0.03),
}
