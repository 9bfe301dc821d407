"""The core's searches against plain NumPy and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats

from pfail.engine.design import Points, plain_units
from pfail.engine.run import Run
from pfail.graph.nodes import column
from pfail.graph.program import Program
from pfail.problem.quantities import SYSTEM
from pfail.search.branches import Branches
from pfail.search.mixture import Component
from pfail.search.region_shape import walk
from pfail.search.space import LimitSurface, NormalSpace
from strategies import seeds
from support import standard


def surface_of(margin, names):
    run = Run(standard(margin, names), 1)
    space = NormalSpace(run)
    return LimitSurface(space, space.outcome.events[SYSTEM])


@pytest.mark.parametrize(
    ("count", "widening"), [(5000, None), (400_003, None), (40_003, (2.0, 4.5))]
)
def test_failed_points_are_those_of_the_stream(count, widening):
    surface = surface_of("5 - a - b * c", "a b c")
    space = surface.space
    points = Points(space.run.key("test", None), 3).core()
    uniforms = Program.keeping(map(column, range(3))).tape.run(
        points, [*plain_units(0, count)], True, 1
    )[1]
    scale, reach = widening or (1.0, np.inf)
    z = np.clip(scale * stats.norm.ppf(uniforms), -reach, reach)
    found = (surface if widening else space.plain_surface([SYSTEM])).failed(
        count, ("test",), widening
    )
    assert found.size
    np.testing.assert_allclose(found, z[:, 5 - z[0] - z[1] * z[2] <= 0], rtol=1e-12, atol=1e-13)


@settings(max_examples=40)
@given(seeds)
def test_design_points_of_planes_in_series_and_in_parallel(seed):
    random = np.random.default_rng(seed)
    normals, offsets = random.normal(size=(2, 3, 6)), random.uniform(1, 5, (2, 3))
    planes = [
        [
            f"{b} - ({' + '.join(f'{c} * x{k}' for k, c in enumerate(a))})"
            for a, b in zip(*group, strict=True)
        ]
        for group in zip(normals, offsets, strict=True)
    ]
    margin = f"min({', '.join('max(' + ', '.join(group) + ')' for group in planes)})"
    surface = surface_of(margin, "x0 x1 x2 x3 x4 x5")
    found = [point.z for point in Branches(surface.space, [surface.margin]).from_origin().points[0]]
    for a, b in zip(normals, offsets, strict=True):
        inside = optimize.LinearConstraint(a, b, np.inf)
        nearest = optimize.minimize(lambda z: z @ z, np.zeros(6), constraints=inside, tol=1e-10).x
        # Points within 0.5 of each other stand for one region.
        # Beyond this a region's probability underflows, and the search does not go there.
        if np.linalg.norm(nearest) > 36:
            continue
        assert min(np.linalg.norm(nearest - z) for z in found) < (0.03 if len(found) == 2 else 0.5)


def test_chains_with_axes_keep_the_distribution_of_a_band():
    surface = surface_of("abs(0.6 * a + 0.8 * b - 2) - 0.01 + 0 * c", "a b c")
    across, along = np.array([0.6, 0.8, 0.0]), np.array([-0.8, 0.6, 0.0])
    z = np.tile(2 * across[:, None], 4000)
    for number in range(4):
        z = walk(surface, z, (number,), Component(1.0, across, 1.0, ((across, 0.01),)))
    laws = [(along, stats.norm), (np.eye(3)[2], stats.norm), (across, stats.truncnorm(1.99, 2.01))]
    assert all(stats.kstest(direction @ z, law.cdf).pvalue > 1e-4 for direction, law in laws)
