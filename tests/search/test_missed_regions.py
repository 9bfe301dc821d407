"""Problems with many or hidden failure regions, put to every method that could miss one."""

import json
import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

import generated
import listed
import pfail
from pfail import BlackBox, Gumbel, LogNormal, Normal, estimate, form, sorm
from pfail.search import audit, finders
from pfail.search.mixture import Mixture, clusters
from support import U, assert_near, standard

sf = stats.norm.sf
HARD = listed.problems("hard")


def assert_sound(result, exact, rounding=1e-4):
    assert (result.converged, result.warnings) == (True, ())
    assert_near(result, exact, rounding)


def is_honest(result, exact):
    low, high = result.ci(0.9999)
    return low <= exact <= high or (result.warnings and not result.converged)


def as_black_box(problem):
    def margin(**values):
        return problem.evaluate(values)

    return pfail.Problem(problem.variables, BlackBox(margin, vectorized=True))


@pytest.mark.parametrize("name", HARD)
def test_hard_problems(name):
    problem, exact = HARD[name]
    result = estimate(problem, seed=1)
    assert_sound(result, exact)
    assert result.unseen_probability <= max(1e-6, 0.01 * result.pf)


@pytest.mark.parametrize("seed", range(len(generated.KINDS)))
def test_generated_problems(seed):
    _, problem, exact = generated.generate(seed)
    assert_sound(estimate(problem, seed=seed), exact)


@pytest.mark.parametrize("kind", generated.KINDS, ids=lambda kind: kind.__name__)
def test_the_generator_agrees_with_crude_sampling(kind):
    for seed in range(3):
        problem, exact = generated.union([kind], 0.01, generated.Builder(seed))
        assert_near(pfail.monte_carlo(problem, n=200_000, seed=1), exact)


def test_a_thousand_regions():
    members, loads = ([f"{letter}{k}" for k in range(n)] for letter, n in (("r", 40), ("q", 25)))
    margin = f"9 + min({', '.join(members)}) - max({', '.join(loads)})"
    z = np.linspace(-10, 12, 8801)
    largest = 25 * stats.norm.cdf(z) ** 24 * stats.norm.pdf(z)
    exact = (largest * -np.expm1(40 * np.log1p(-sf(9 - z)))).sum() * (z[1] - z[0])
    assert_sound(estimate(standard(margin, " ".join(members + loads)), seed=1), exact)


@pytest.mark.parametrize("method", [estimate, partial(pfail.importance, n=30_000)])
@pytest.mark.parametrize("seed", range(2))
def test_what_is_out_of_reach_is_within_the_unseen_probability(method, seed):
    problem, exact, _ = generated.planted(seed)
    result = method(problem, seed=seed)
    assert result.unseen_probability > 0
    assert result.unseen_probability <= 1e-6 or not result.converged
    assert exact <= result.ci(0.9999)[1] + result.unseen_probability


def test_the_audit_corrects_a_search_that_found_too_little(monkeypatch):
    monkeypatch.setattr(finders, "FINDERS", finders.FINDERS[:2])
    problem = standard(lambda a, b, c, d, e: 4.4 - a - 9 * (math.fsum([b, c]) > 5.9), "a b c d e")
    monkeypatch.setattr(audit, "AUDITING", audit.AUDITING._replace(called_work=1e9))
    result = pfail.importance(problem, n=30_000, seed=1)
    assert_sound(result, sf(4.4) + sf(5.9 / math.sqrt(2)))


def test_unseen_probability_in_results():
    problem = standard("5.5 - (a + b + c + d + e) / sqrt(5)", "a b c d e")
    result = estimate(problem, seed=1)
    assert 9e-7 < result.unseen_probability <= 1e-6
    assert json.loads(result.to_json())["unseen_probability"] == result.unseen_probability
    assert "could add up to 1.0e-06, which is 5" in " ".join(str(result).split())
    common = standard("2 - U")
    for method in (pfail.monte_carlo, pfail.bounds, pfail.stratified, estimate):
        result = method(common, seed=1)
        assert result.unseen_probability == 0
        assert "may have been missed" not in str(result)
    assert form(common).unseen_probability is None
    assert pfail.importance(common, shift={"U": 2}, n=1000, seed=1).unseen_probability is None
    skipping = pfail.stratified(common, edges=[-np.inf, -1, np.inf], n=[0, 1000], seed=1)
    assert skipping.unseen_probability == pytest.approx(sf(1))


TWENTY_LOADS = pfail.Problem(
    {"R": LogNormal(mean=330, std=20), **{f"Q{k}": Gumbel(mean=100, std=15) for k in range(20)}},
    f"R - max({', '.join(f'Q{k}' for k in range(20))})",
)


@pytest.mark.parametrize("options", [{}, {"n": 100_000}], ids=str)
@pytest.mark.parametrize("method", [pfail.importance, partial(pfail.stratified, importance=True)])
def test_twenty_loads(method, options):
    result = method(TWENTY_LOADS, seed=1, **options)
    assert_near(result, 1.2207e-7)
    assert result.converged and result.cov < 0.02


@pytest.mark.parametrize("n", [1000, 5000, 20_000])
def test_strata_with_too_few_calls_for_their_searches(n):
    for seed in range(3):
        assert is_honest(pfail.stratified(TWENTY_LOADS, n=n, importance=True, seed=seed), 1.2207e-7)


SEA_STATE = HARD["sea_state_conditional"]


@pytest.mark.parametrize(
    ("problem", "exact"),
    [SEA_STATE, (standard("4.5 - max(a, b, c)", "a b c"), 3 * sf(4.5))],
    ids=["resonance", "three regions"],
)
def test_black_boxes(problem, exact):
    for seed in range(10):
        assert_sound(estimate(as_black_box(problem), target_cov=0.05, seed=seed), exact)


@pytest.mark.parametrize("method", [form, sorm])
@pytest.mark.parametrize("wrap", [as_black_box, lambda problem: problem])
def test_form_beside_a_resonance(method, wrap):
    result = method(wrap(SEA_STATE[0]))
    # It has missed the peak and must say so, or has found it and must say that it is too narrow for a plane.
    if result.beta < stats.norm.isf(SEA_STATE[1]) + 0.5:
        assert any("narrow" in text for text in result.warnings), result
    else:
        assert not result.converged, result


@pytest.mark.parametrize("wrap", [as_black_box, lambda problem: problem])
def test_form_finds_the_nearer_branch(wrap):
    names = [f"x{k}" for k in range(9)]
    margin = f"min(0.6 - 0.1 * ({' + '.join(names)}) / 3, 30 - 10 * y)"
    result = form(wrap(standard(margin, " ".join([*names, "y"]))))
    assert (result.beta, result.converged) == (pytest.approx(3, abs=1e-4), True)


@pytest.mark.parametrize("digits", [4, 5, 6, 7, 9, 17])
def test_form_on_a_solver_that_prints_few_digits(digits):
    problem = pfail.Problem(
        {"R": Normal(mean=160, std=6), "F": Normal(mean=85000, std=4200)},
        "R - stress",
        definitions={"stress": BlackBox(lambda F: float(f"{F / 700:.{digits}g}"))},
    )
    for result in (form(problem), sorm(problem)):
        exact = (160 - 85000 / 700) / math.hypot(6, 6)
        assert result.beta == pytest.approx(exact, abs=0.02 if digits < 6 else 2e-3)
        assert (result.converged and not result.warnings) or digits < 6


@pytest.mark.parametrize("wrap", [as_black_box, lambda problem: problem])
@pytest.mark.parametrize("margin", ["3 - a + 0.1 * abs(b)", "3 - a - 0.15 * b^2"])
def test_sorm_where_no_paraboloid_fits(margin, wrap):
    result = sorm(wrap(standard(margin, "a b")))
    assert result.warnings and not result.converged


@pytest.mark.parametrize(
    "case", [HARD["breitung_piecewise_20"], listed.problems("public")["rp110"]]
)
def test_subset_on_a_misleading_slope(case):
    assert all(is_honest(pfail.subset(case[0], seed=seed), case[1]) for seed in range(15))


@pytest.mark.parametrize("options", [{"n": 10_000}, {"n": 10**8, "target_cov": 0.1}], ids=str)
def test_conditional_on_a_rare_coincidence(options):
    variables = {"R": Normal(mean=10, std=1), "S": Normal(mean=5, std=0.3)}
    variables.update(I=stats.bernoulli(1e-3), J=stats.bernoulli(2e-3))
    result = pfail.conditional(
        pfail.Problem(variables, "R - S - 8 * I * J"), on="R", seed=1, **options
    )
    assert result.ci()[0] <= 2.833e-6 <= result.ci()[1]
    assert result.converged == ("target_cov" in options)


def test_conditional_judges_every_mode():
    modes = {"m1": "3 - 0.9 * a - 0.4358899 * b", "m2": "6 - 0.3 * a + 0.9539392 * b"}
    result = pfail.conditional(standard(modes, "a b", system="series"), on="a", n=10**5, seed=1)
    assert "'m2' are too low" in result.warnings[0]
    assert not result.converged
    assert result.modes["m2"].ci()[1] >= sf(6)


YEARS = standard(
    {"m1": "5.6 - a", "m2": "12 - 0.195 * t - b"}, "a b", system="series", constants={"t": 1}
)


def test_conditional_judges_every_time():
    curve = pfail.lifetime(
        YEARS, time="t", at=range(1, 51), method="conditional", on="b", n=10**4, seed=1
    )
    assert any("up to t = 3" in warning for warning in curve.warnings)
    assert not curve.converged
    assert curve.ci()[1][0] >= sf(5.6)


@pytest.mark.parametrize("method", ["importance", "estimate"])
def test_every_time_is_aimed_at(method):
    curve = pfail.lifetime(YEARS, time="t", at=range(1, 51), method=method, target_cov=0.03, seed=1)
    exact = 1 - (1 - sf(5.6)) * (1 - sf(12 - 0.195 * curve.at))
    assert (curve.converged, curve.warnings) == (True, ())
    assert (abs(curve.pf - exact) <= 4 * curve.std_error).all()


def test_each_of_many_modes_is_aimed_at():
    betas = np.linspace(4, 7, 30)
    modes = {f"m{k}": f"{beta} - x{k}" for k, beta in enumerate(betas)}
    problem = pfail.Problem({f"x{k}": U for k in range(30)}, modes, system="series")
    for mode, beta in zip(estimate(problem, seed=1).modes.values(), betas, strict=True):
        assert_near(mode, sf(beta))
        assert mode.cov < 0.2


def test_an_estimate_stays_within_its_proof():
    modes = {name: f"4 - {name}" for name in "abc"}
    problem = standard(
        {f"m{k}": m for k, m in modes.items()}, "a b c", system="at_least(3, ma, mb, mc)"
    )
    for seed in range(6):
        result = estimate(problem, seed=seed)
        low, high = result.ci(0.9999)
        assert result.lower <= low <= result.pf <= high <= result.upper
        assert low <= sf(4) ** 3 <= high


@pytest.mark.parametrize("method", [form, sorm])
def test_form_where_a_divisor_changes_sign(method):
    variables = {"R": Normal(mean=300, std=30), "S": Normal(mean=100, std=30)}
    result = method(pfail.Problem(variables, "R / S - 1"))
    assert "failure at a distance of 3.33" in result.warnings[0]
    assert not result.converged


def test_one_of_many_modes_with_a_divisor_that_changes_sign():
    modes = {**{f"m{k}": f"4 - x{k}" for k in range(12)}, "r": "(14 + x0) / (5.5 + y) - 1"}
    problem = standard(modes, " ".join([*(f"x{k}" for k in range(12)), "y"]), system="series")
    low, high = estimate(problem, seed=1).modes["r"].ci(0.9999)
    assert low <= sf(5.5) + sf(8.5 / math.sqrt(2)) <= high


def test_subset_beside_a_pole():
    problem = standard("min(5 - a, 1e4 - 1 / (b - 3))", "a b")
    exact = sf(5) + sf(3) - sf(3.0001)
    assert all(is_honest(pfail.subset(problem, n=50_000, seed=seed), exact) for seed in range(3))


def test_a_black_box_has_the_limit_of_its_plain_points():
    result = pfail.importance(as_black_box(standard("4 - U")), n=20_000, seed=1)
    assert result.unseen_probability == pytest.approx(-math.log(0.04) / 2000)


def test_sorm_does_not_warn_of_a_curvature_that_it_allows_for():
    problem = standard("3 - a + b^2 + c^2", "a b c")
    assert sorm(problem).warnings == ()
    assert "too high" in form(problem).warnings[0]


def test_form_on_a_margin_that_is_infinite_at_the_median():
    result = form(standard(BlackBox(lambda U: math.inf if U <= 0 else 3 / U - 1)))
    assert result.warnings and not result.converged


def test_a_cloud_that_cannot_spread_gives_a_sound_density():
    point = np.linspace(-2, 2, 16)[:, None]
    cloud = point + 1e-12 * np.random.default_rng(1).normal(size=(16, 400))
    (fitted,) = clusters(cloud, 400)
    z = fitted.placed(np.zeros((16, 1)))
    sigmas = [*(sigma for _, sigma in fitted.axes), *[fitted.scale] * (16 - len(fitted.axes))]
    exact = math.prod(sigmas) * math.exp(-0.5 * float((z * z).sum()))
    assert Mixture([fitted]).weights(z) == pytest.approx([exact], rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("name", "seed"),
    [("series_named_200_two_sided", 23), ("frechet_20_plus_normal", 190)],
    ids=["modes with few hits", "a search that is cut short"],
)
def test_a_sound_run_has_no_warning(name, seed):
    problem, exact = listed.problems("hard")[name]
    result = pfail.estimate(problem, seed=seed)
    assert_sound(result, exact)


@pytest.mark.parametrize("seed", [71, 132, 155, 267, 277])
def test_a_pool_of_members_does_not_hide_the_regions_that_the_formula_shows(seed):
    _, problem, exact = generated.generate(seed)
    assert_sound(pfail.estimate(problem, seed=seed), exact)
