"""Redundant, measured, repeatedly loaded and dynamic structures, against answers found without pfail."""

import numpy as np
import pytest
from scipy import stats

import generated_structures
import pfail
import structures
from generated import Builder
from listed_structures import STRUCTURES, oscillator
from pfail import LogNormal, Normal, Problem
from support import assert_near

# These take many seconds, and are left to the benchmark.
SLOW = ("linear_1000", "plastic_120")
FAMILIES = generated_structures.FAMILIES


@pytest.mark.parametrize("name", [name for name in STRUCTURES if name not in SLOW])
def test_listed_structures(name):
    found = structures.outcome(name, 1)
    assert (found.good, found.wrong) == (True, False)
    assert found.unseen <= 1


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_generated_structures(seed):
    _, problem, exact = generated_structures.generate(seed)
    result = pfail.estimate(problem, seed=seed)
    assert (result.converged, result.warnings) == (True, ())
    assert_near(result, exact, 1e-3)


@pytest.mark.parametrize("kind", FAMILIES, ids=lambda kind: kind.__name__)
def test_each_family_agrees_with_crude_sampling(kind):
    family = kind(Builder(3))
    sizes = np.linspace(*family.between, 25)
    size = min(sizes, key=lambda size: abs(np.log((family.exact(size) + 1e-300) / 0.05)))
    result = pfail.monte_carlo(family.problem(size), n=40_000, seed=1)
    assert_near(result, family.exact(size), 1e-3)


def test_a_linear_oscillator_against_its_half_spaces():
    """The reference draws from one half-space at a time, and counts how many hold the point."""
    steps, limit, rng = 150, 4.2, np.random.default_rng(1)
    v = x = np.zeros(steps)
    rows = []
    for impulse in np.eye(steps):
        v = 0.97 * v - 2 * x + 1.1 * impulse
        rows.append(x := x + v / 20)
    sizes = np.linalg.norm(rows, axis=1)
    chances = 2 * stats.norm.sf(limit / sizes)
    picked = rng.choice(steps, 40_000, p=chances / chances.sum())
    axes, z = np.array(rows)[picked] / sizes[picked, None], rng.standard_normal((40_000, steps))
    beyond = stats.norm.isf(rng.random(40_000) * chances[picked] / 2)
    z += axes * (beyond - (z * axes).sum(axis=1))[:, None]
    values = chances.sum() / (np.abs(z @ np.transpose(rows)) >= limit).sum(axis=1)
    result = pfail.estimate(oscillator(steps, limit), seed=1)
    assert (result.converged, result.warnings) == (True, ())
    assert abs(result.pf - values.mean()) < 4 * np.hypot(result.std_error, stats.sem(values))


def test_subset_simulation_stands_alone_where_no_density_fits():
    """A yielding spring drifts in countless ways. Its reference has a cov of 2.8%."""
    result = STRUCTURES["plastic_120"]().estimate(1, target_cov=0.05, threads=None)
    exact = structures.EXACT["plastic_120"]
    assert (result.settings["route"], result.converged, result.warnings) == ("subset", True, ())
    assert abs(result.pf / exact["pf"] - 1) < 4 * np.hypot(result.cov, exact["cov"])


def test_a_pool_of_members_does_not_hide_a_mode_beside_it():
    piles = {f"R{k}": LogNormal(mu_log=0, sigma_log=0.2) for k in range(30)}
    count = " + ".join(f"({name} < 0.6)" for name in piles)
    problem = Problem({**piles, "U": Normal(mean=0, std=1)}, f"min(4.5 - ({count}), 5 - U)")
    group = stats.binom.sf(4, 30, stats.norm.cdf(np.log(0.6) / 0.2))
    result = pfail.estimate(problem, seed=1)
    assert (result.converged, result.warnings) == (True, ())
    assert_near(result, group + (1 - group) * stats.norm.sf(5))
