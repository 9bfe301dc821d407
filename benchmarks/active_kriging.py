"""Active Kriging with subset simulation (AK-SS), on scikit-learn, as a peer for the surrogate."""

from collections.abc import Callable

import numpy as np
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import pfail

_LEVEL, _SEEDS, _SURE = 2000, 200, 2.0


def _subset(
    mean: Callable[[np.ndarray], np.ndarray], size: int, random: np.random.Generator
) -> tuple[float, np.ndarray]:
    """The failure probability of the mean, and every point that was visited."""
    z = random.standard_normal((_LEVEL, size))
    g, visited, pf = mean(z), [z], 1.0
    while (threshold := np.sort(g)[_SEEDS]) > 0 and len(visited) < 12:
        best = np.argsort(g)[:_SEEDS]
        states, margins, pf = [z[best]], [g[best]], pf * _SEEDS / _LEVEL
        for _ in range(_LEVEL // _SEEDS - 1):
            moved = 0.8 * states[-1] + 0.6 * random.standard_normal((_SEEDS, size))
            inside = (there := mean(moved)) <= threshold
            states.append(np.where(inside[:, None], moved, states[-1]))
            margins.append(np.where(inside, there, margins[-1]))
        z, g = np.vstack(states), np.concatenate(margins)
        visited.append(z)
    return pf * float(np.mean(g <= 0)), np.vstack(visited)


def active_kriging(problem: pfail.Problem, calls: int, seed: int) -> tuple[float, int]:
    """Pf, and the calls that were made."""

    def margin(z: np.ndarray) -> np.ndarray:
        levels = zip(problem.variables.items(), stats.norm.cdf(z).T, strict=True)
        return problem.evaluate({name: law.ppf(p) for (name, law), p in levels})

    size, random = len(problem.variables), np.random.default_rng(seed)
    z = stats.norm.ppf(stats.qmc.LatinHypercube(size, seed=seed).random(max(12, 2 * size)))
    g = margin(z)
    while True:
        kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(size), nu=2.5)
        model = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(z, g)
        pf, visited = _subset(model.predict, size, random)
        mean, std = model.predict(visited, return_std=True)
        sureness = np.abs(mean) / np.maximum(std, 1e-300)
        if len(g) >= calls or (pf and sureness.min() >= _SURE):
            return pf, len(g)
        z = np.vstack([z, visited[sureness.argmin()]])
        g = np.append(g, margin(z[-1:]))
