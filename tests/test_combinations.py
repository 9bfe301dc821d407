"""Every method with every combination of features gives the right number, or is a declared refusal.

The references are by quadrature over the strength, given which the years are independent.
"""

import itertools
import math
import runpy

import numpy as np
import pytest
from scipy import stats

import pfail
from pfail.methods import methods
from pfail.problem.features import features_of
from pfail.problem.problem import describe
from support import ROOT

TIMES = [2, 4]
OPTIONS = {
    "bounds": {"max_boxes": 3000, "n": 60_000},
    "conditional": {"n": 20_000},
    "estimate": {"target_cov": 0.03},
    "importance": {"n": 6000},
    "monte_carlo": {"n": 60_000},
    "separable": {"capacity": ["Q"], "n": 3000, "m": 30_000},
    "stratified": {"n": 60_000},
    "subset": {"n": 4000},
    "surrogate": {"max_calls": 20},
}
# The errors of these two approximations on this problem are smaller than this.
APPROXIMATE = {"form": 0.12, "sorm": 0.03}


def problem_of(life, observed, modes, costly):
    margins = {"ageing": "C * (1 - 0.03 * t) - Q", "other": "0.5 * C + 3.5 - Q"}
    problem = pfail.Problem(
        {"R": pfail.LogNormal(mean=10, std=1), "Q": pfail.Gumbel(mean=5.5, std=0.8)},
        margins if modes else margins["ageing"],
        constants={"t": 1},
        definitions={
            "C": pfail.BlackBox(lambda R: 0.95 * R, vectorized=True) if costly else "0.95 * R"
        },
        system="series" if modes else None,
        target_beta={"other": 1.0, "system": 1.0} if modes else 1.0,
    )
    problem = problem.given("R", equals=9.5, std=1.2) if observed else problem
    renew = {"Q": 1} if life == "renewed" else None
    return problem.over_life(time="t", at=TIMES, renew=renew) if life else problem


def exact(life, observed, kinds, end=TIMES[-1], strength=10.0, load=5.5):
    # The modes cross, and Gauss's rule is poor at the kink.
    z = np.linspace(-9, 9, 20_001)
    weights = stats.norm.pdf(z)
    sigma = math.sqrt(math.log1p(strength**-2))
    r = strength * np.exp(sigma * z - 0.5 * sigma**2)
    weights = weights * (stats.norm.pdf(9.5, r, 1.2) if observed else 1)
    scale = 0.8 * math.sqrt(6) / math.pi
    years = range(1, end + 1) if life == "renewed" else [end if life else 1]
    survives = np.ones(len(z))
    for t in years:
        limits = {"ageing": 0.95 * r * (1 - 0.03 * t), "other": 0.475 * r + 3.5}
        least = np.min([limits[kind] for kind in kinds], axis=0)
        survives *= stats.gumbel_r.cdf(least, load - np.euler_gamma * scale, scale)
    return 1 - survives @ weights / weights.sum()


def agrees(name, found, error, expected):
    allowed = APPROXIMATE[name] * expected if name in APPROXIMATE else 4.5 * error
    return abs(found - expected) <= allowed


@pytest.mark.parametrize("name", methods())
@pytest.mark.parametrize(
    ("life", "observed", "modes", "sensitivity", "costly"),
    list(itertools.product([None, "ageing", "renewed"], *[[False, True]] * 4)),
)
def test_every_cell(name, life, observed, modes, sensitivity, costly):
    method, problem = methods()[name], problem_of(life, observed, modes, costly)
    options = {**OPTIONS.get(name, {}), **({"seed": 7} if method.draws else {})}
    options.update({"sensitivity": True} if sensitivity else {})
    declared = [feature for feature in features_of(describe(problem)) if feature in method.refuses]
    if declared or (sensitivity and not method.sensitivity):
        assert name != "estimate"
        with pytest.raises(pfail.ProblemError, match="estimate"):
            getattr(pfail, name)(problem, **options)
        return
    result, kinds = getattr(pfail, name)(problem, **options), ["ageing", *["other"] * modes]
    assert agrees(name, result.pf, result.std_error, exact(life, observed, kinds))
    assert not result.cov > 0.2
    assert result.verdict == "met" or result.warnings
    if life:
        early = result._curve[0]
        assert agrees(name, early.pf, early.std_error, exact(life, observed, kinds, TIMES[0]))
    if modes:
        other = result.modes["other"]
        assert agrees(name, other.pf, other.std_error, exact(life, observed, ["other"]))
        assert other.verdict == result.verdict
    for variable, key, mean in [("R", "strength", 10), ("Q", "load", 5.5)] * sensitivity:
        ahead, behind = (exact(life, observed, kinds, **{key: mean + h}) for h in (1e-4, -1e-4))
        found = result.sensitivity[variable]
        assert abs(found.d_mean - (ahead - behind) / 2e-4) <= 4.5 * found.d_mean_error
        assert result.alpha["R"] < 0 < result.alpha["Q"]
    assert pfail.Result.from_json(result.to_json()) == result


def test_the_manual_has_the_table_of_the_declarations():
    table = runpy.run_path(str(ROOT / "tools/combinations.py"))["table"]()
    assert table in (ROOT / "docs/choosing.md").read_text("utf-8")
