"""Censored data, priors, further families, and the doubt that draws from one fit share."""

import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import pfail
from pfail import Array, Problem, cli, fit
from support import assert_near

COUPONS = [372, 391, 365, 384, 402]
FAILURES = [412e3, 655e3, 790e3, 1130e3, 1480e3]
RUN_OUTS = stats.CensoredData(FAILURES, right=[2e6] * 3)
PRIOR = {"m": 3.65, "n": 3, "s": 0.12, "nu": 10}
WINDS = stats.genextreme(-0.1, 30, 4).ppf((np.arange(25) + 0.5) / 25)


def test_the_references():
    assert fit(RUN_OUTS, "lognormal").cdf(2e5) == pytest.approx(5.365e-2, abs=5e-6)
    assert fit(COUPONS, "lognormal").minimum(100).cdf(280) == pytest.approx(2.1055e-2, abs=5e-7)
    assert fit([38.2, 44.5, 35.1], "lognormal", prior=PRIOR).ppf([0.05, 0.001]) == pytest.approx(
        [31.091, 23.984], abs=5e-4
    )
    assert fit(COUPONS, "lognormal", least_cov=0.1).ppf(0.05) == pytest.approx(303, abs=0.5)


def test_a_prior_alone_and_one_that_the_data_contradict():
    expected = np.exp(stats.t(10, 3.65, 0.12 * (4 / 3) ** 0.5).ppf(0.05))
    assert fit([], "lognormal", prior=PRIOR).ppf(0.05) == pytest.approx(expected)
    with pytest.warns(pfail.ReliabilityWarning, match="those of the logarithm"):
        fit([38.2, 44.5], "lognormal", prior=PRIOR | {"m": 38})


def test_a_bound_that_says_nothing_changes_nothing():
    """This holds the grid against the closed forms."""
    for family, options in [
        ("normal", {}),
        ("weibull", {"loc": 100}),
        ("lognormal", {"cov": 0.05}),
    ]:
        plain = fit(COUPONS, family, **options)
        wide = fit(stats.CensoredData(COUPONS, left=[1e30]), family, **options)
        assert wide.cdf(plain.ppf([1e-4, 0.05, 0.9])) == pytest.approx([1e-4, 0.05, 0.9], rel=2e-3)
    values, plain = [38.2, 44.5, 35.1], fit([38.2, 44.5, 35.1], "lognormal", prior=PRIOR)
    wide = fit(stats.CensoredData(values, left=[1e30]), "lognormal", prior=PRIOR)
    assert wide.ppf(0.001) == pytest.approx(plain.ppf(0.001), rel=1e-5)


MIXED = stats.CensoredData(WINDS[3:-4], left=[26] * 2, right=[37] * 4, interval=[[25, 28]])


@pytest.mark.parametrize("data", [WINDS, MIXED], ids=["exact", "censored"])
@pytest.mark.parametrize(
    ("family", "theirs", "loc"),
    [
        ("gev", stats.genextreme, None),
        ("gamma", stats.gamma, 0),
        ("gamma", stats.gamma, 20),
        ("weibull", stats.weibull_min, 20),
        ("frechet", stats.invweibull, 0),
        ("gumbel", stats.gumbel_r, None),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_plain_fits_are_scipy_s(data, family, theirs, loc):
    start = (
        ([0], {"loc": 30, "scale": 4})
        if family == "gev"
        else ([], {} if loc is None else {"floc": loc})
    )
    expected = theirs(*theirs.fit(data, *start[0], **start[1]))
    found = fit(data, family, predictive=False, loc=loc or None)
    assert found.ppf([0.01, 0.5, 0.99]) == pytest.approx(expected.ppf([0.01, 0.5, 0.99]), rel=2e-4)


def test_the_predictive_gamma_by_quadrature():
    x, level = np.array([3.1, 4.7, 2.2, 5.9, 3.8, 4.1]), 12.0

    def weight(log_k, with_tail):
        """The rate is integrated out in closed form."""
        from scipy.special import gammaln

        k, n = np.exp(log_k), len(x)
        own = gammaln(n * k) - n * gammaln(k) + k * np.log(x).sum() - n * k * np.log(x.sum())
        return np.exp(own) * (stats.betaprime(k, n * k).sf(level / x.sum()) if with_tail else 1)

    top, bottom = (
        integrate.quad(weight, -8, 8, (own,), points=[0, 2, 4])[0] for own in (True, False)
    )
    assert fit(x, "gamma").sf(level) == pytest.approx(top / bottom, rel=1e-3)


def test_the_predictive_gev_by_weighted_samples():
    random, count = np.random.default_rng(1), 300_000
    shape, loc, scale = (
        random.uniform(-0.5, 0.5, count),
        random.uniform(25, 35, count),
        np.exp(random.uniform(0.3, 2.5, count)),
    )
    logs = stats.genextreme.logpdf(WINDS[:, None], -shape, loc, scale).sum(axis=0)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    below = stats.genextreme.cdf(70, -shape, loc, scale)
    for law, chances in [
        (fit(WINDS, "gev"), 1 - below),
        (fit(WINDS, "gev").maximum(50), 1 - below**50),
    ]:
        expected = weights @ chances
        assert abs(law.sf(70) - expected) < 4 * np.linalg.norm(weights * (chances - expected))


@pytest.mark.parametrize("shape", [-0.3, 0, 1e-9, 0.2])
def test_the_gev_distribution(shape):
    ours, theirs = pfail.GEV(loc=30, scale=4, shape=shape), stats.genextreme(-shape, 30, 4)
    x = theirs.isf([1 - 1e-9, 0.5, 1e-9])
    assert ours.isf([1 - 1e-9, 0.5, 1e-9]) == pytest.approx(x, rel=1e-7)
    assert [*ours.sf(x), *ours.pdf(x)] == pytest.approx([*theirs.sf(x), *theirs.pdf(x)], rel=1e-6)
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-6)
    assert pfail.GEV(mean=ours.mean, std=ours.std, shape=shape).scale == pytest.approx(4)


@pytest.mark.parametrize("family", ["weibull", "gumbel", "gamma"])
def test_a_floor_under_the_cov(family):
    assert fit(COUPONS, family, least_cov=0.1, predictive=False).cov == pytest.approx(0.1, rel=0.01)
    assert fit(COUPONS, family, least_cov=0.01).ppf(0.05) == fit(COUPONS, family).ppf(0.05)


def test_an_array_shares_the_doubt():
    problem = Problem(
        {"R": Array(fit(COUPONS, "lognormal"), 100)}, lambda **x: x["R"].min() - 280 * len(x)
    )
    assert_near(pfail.estimate(pickle.loads(pickle.dumps(problem)), seed=1), 2.1055e-2)


@pytest.mark.parametrize("family", ["lognormal", "gumbel", "gev"])
def test_a_renewed_load_shares_the_doubt(family):
    law = fit(WINDS, family)
    level = law.maximum(50).isf(0.01)
    problem = Problem({"Q": law}, f"{level} - Q").over_life(at=50, renew={"Q": 1})
    assert_near(result := pfail.estimate(problem, seed=1), 0.01)
    assert ("doubt is approximated" in result.explanation[0]) == (family != "lognormal")
    assert_near(
        pfail.estimate(
            problem.replace({"Q": law.maximum(2)}).over_life(at=25, renew={"Q": 1}), seed=1
        ),
        0.01,
    )


@pytest.mark.parametrize(
    "problem",
    [
        Problem({"R": fit(COUPONS, "normal").truncated(0).minimum(9)}, "R - 300"),
        Problem({"R": Array(fit(COUPONS, "normal"), 3, correlation=0.3)}, "min(R) - 300"),
    ],
)
def test_where_it_is_not_shared_the_result_says_so(problem):
    with pytest.warns(pfail.ReliabilityWarning, match="share the doubt"):
        pfail.monte_carlo(problem, n=10_000, seed=1)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"data": stats.CensoredData([1.0], right=[5, 5])}, "2 exact values"),
        ({"family": "gumbel", "prior": PRIOR}, "normal or a lognormal"),
        ({"prior": {"m": 1}}, "needs the keys"),
        ({"family": "normal", "loc": 0}, "no lower limit"),
        ({"loc": 370}, "above 370"),
        ({"cov": 0.1, "least_cov": 0.1}, "not both"),
    ],
)
def test_bad_input(options, told):
    with pytest.raises(pfail.ProblemError, match=told):
        fit(**{"data": COUPONS, "family": "lognormal", **options})


MARKED = (
    "cycles,result\n" + "".join(f"{x:.0f},Failure\n" for x in FAILURES) + "2000000,RunOut\n" * 3
)
SIGNED = "specimen;cycles\nS1;>2e6\n" + "".join(
    f"S{k};{x:.0f}\n" for k, x in enumerate(FAILURES, 2)
)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        (
            MARKED,
            '{ file = "t.csv", column = "cycles", censored = { column = "result", value = "runout" } }',
        ),
        (SIGNED + "S7;\nS8;> 2000000\nS9;≥2e6\n", '{ file = "t.csv", column = "cycles" }'),
        ("N\n" + "".join(f"{x:.0f}\n" for x in FAILURES) + ">2e6\n" * 3, '"t.csv"'),
        ("", json.dumps([*FAILURES, *[">2e6"] * 3])),
    ],
)
def test_run_outs_in_files(text, source, tmp_path):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    (tmp_path / "p.toml").write_text(
        f'limit_state = "N"\nvariables.N = {{ dist = "lognormal", fit = {source} }}'
    )
    assert pfail.load(tmp_path / "p.toml").variables["N"] == fit(RUN_OUTS, "lognormal")


def separable(folder, capsys, responses, *flags):
    for name, values in (("fe.csv", responses), ("coupons.csv", COUPONS)):
        (folder / name).write_text("\n".join(map(str, ["x", *values])))
    assert (
        cli.main(
            ["separable", str(folder / "fe.csv"), str(folder / "coupons.csv"), "--json", *flags]
        )
        == 0
    )
    return pfail.Result.from_json(capsys.readouterr().out)


def test_solver_samples_against_fitted_coupons(tmp_path, capsys):
    stresses = np.random.default_rng(1).normal(280, 20, 5000)
    flags = [
        "--fit",
        "normal",
        "--target-beta",
        "2",
        "--name",
        "Casing",
        "--report",
        str(tmp_path / "r.html"),
    ]
    found = separable(tmp_path, capsys, stresses, *flags)
    strength = stats.t(4, np.mean(COUPONS), np.std(COUPONS, ddof=1) * 1.2**0.5)
    assert_near(found, stats.norm(280, 20).expect(strength.cdf))
    assert (found.verdict, found.name) == ("met", "Casing")
    (warning,) = separable(tmp_path, capsys, stresses + 30).warnings
    assert "coupons.csv, or --fit" in warning and "Raise n" not in warning
    wrong = separable(tmp_path, capsys, 1e6 * stresses)
    assert not wrong.converged and "different units" in wrong.warnings[0]


def test_an_empirical_variable_from_a_file(tmp_path):
    (tmp_path / "fe.csv").write_text("stress\n3.5\n1.5\n2.25\n")
    (tmp_path / "p.toml").write_text(
        'limit_state = "S"\nvariables.S = { dist = "empirical", data = "fe.csv" }'
    )
    assert pfail.load(tmp_path / "p.toml").variables["S"] == pfail.Empirical([3.5, 1.5, 2.25])


@pytest.mark.filterwarnings("ignore")
def test_a_study_reads_its_own_json():
    problem = Problem({"R": pfail.Normal(mean=3, std=1)}, "R", target_beta=2)
    done = pfail.study(
        problem, {"R.std": [1.0, -1.0], "case": ["a", "b"]}, method="estimate", seed=1
    )
    again = pfail.Study.from_json(done.to_json())
    assert again == done and again.to_csv() == done.to_csv()


@pytest.mark.filterwarnings("ignore")
def test_a_shared_fit_in_other_features(tmp_path):
    known = fit(COUPONS, "lognormal", cov=0.05)
    assert (
        Problem({"R": known.minimum(9)}, "R").replace({"R.mean": 400}).variables["R"].ppf(0.5) > 360
    )
    problem = Problem({"R": known.minimum(9), "Q": fit(WINDS, "gumbel")}, "R - 6 * Q")
    curve = pfail.lifetime(
        problem, at=[5, 10], renew={"Q": 1}, method="estimate", sensitivity=True, seed=1
    )
    once = pfail.estimate(problem.replace({"Q": problem.variables["Q"].maximum(10)}), seed=1)
    assert abs(curve.pf[-1] - once.pf) < 4 * np.hypot(curve.std_error[-1], once.std_error)
    pfail.report(problem, curve, tmp_path / "life.html")
    assert "Q_fit_scatter" in (tmp_path / "life.html").read_text("utf-8")
    assert not problem.over_life(at=2, renew={"Q": 1}).replace({"Q": 30}).check().unused
