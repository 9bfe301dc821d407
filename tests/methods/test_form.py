import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import pfail
from pfail import BlackBox, form, sorm
from pfail.formulas.text import Text
from pfail.graph.derivative import gradient
from pfail.graph.nodes import column
from pfail.graph.program import Program
from reference import formulas
from strategies import NAMES, seeds, trees
from support import example, standard


def settlement(N, C, E, H, P, dP):
    return 2.5 - N * C / (1 + E) * H * math.log10((P + dP) / P)


@pytest.mark.parametrize("model", [None, settlement, BlackBox(settlement)])
def test_settlement(model):
    problem = example("settlement")
    problem = pfail.Problem(problem.variables, model) if model else problem
    result = form(problem)
    assert result.converged
    assert result.warnings == ()
    assert (result.beta, result.pf) == pytest.approx((2.43906, 7.363e-3), rel=5e-5)
    assert result.beta == pytest.approx(2.43906, abs=5e-6)
    for name, law in problem.variables.items():
        z = (result.design_point[name] - law.mean) / law.std
        assert z == pytest.approx(result.beta * result.alpha[name], abs=3e-3)
    # Second order closes most of FORM's gap of 18%.
    assert sorm(problem).pf == pytest.approx(6.2336e-3, rel=0.01)
    assert pfail.Result.from_json(result.to_json()) == result


def test_wavy_converges_to_a_point_of_the_surface():
    result = form(example("wavy"))
    assert result.converged
    assert abs(example("wavy").evaluate(result.design_point)) < 1e-5


@pytest.mark.parametrize(
    "law",
    [
        pfail.Gumbel(mean=1e11, cov=0.2),
        pfail.Gamma(shape=3, scale=1e-14),
        pfail.Weibull(shape=2, scale=1).truncated(1, 5),
    ],
    ids=repr,
)
def test_one_variable_is_exact_at_any_scale(law):
    problem = pfail.Problem(
        {"X": law, "idle": pfail.Gamma(shape=1, scale=1)},
        "limit - X",
        constants={"limit": law.isf(1e-7)},
    )
    result = form(problem)
    assert result.pf == pytest.approx(1e-7, rel=1e-6)
    assert result.alpha == {"X": 1, "idle": 0}
    assert result.design_point["idle"] == pytest.approx(math.log(2))


def test_sorm_on_a_paraboloid():
    result = sorm(standard("3 - a + 0.1 * b^2 + 0.2 * c^2", "a b c"))
    mills = stats.norm.pdf(3) / stats.norm.sf(3)
    assert result.pf == pytest.approx(
        stats.norm.sf(3) / math.sqrt((1 + 0.2 * mills) * (1 + 0.4 * mills))
    )
    assert sorm(standard("a - 3 - 0.1 * b^2 - 0.2 * c^2", "a b c")).pf == pytest.approx(
        1 - result.pf
    )


@pytest.mark.parametrize("method", [form, sorm])
def test_hard_cases(method):
    assert method(standard("U - 1")).beta == pytest.approx(-1)
    assert (method(standard("U - 100")).pf, method(standard("U - 100")).beta) == (1, -100)
    for formula in ("1 + U^2", "1", "exp(U)"):
        result = method(standard(formula))
        assert not result.converged
        assert "not converge" in result.warnings[0]
    assert "another failure region" in method(standard("min(3 - U, 3.1 + U)")).warnings[0]
    assert "another failure region" in method(standard("3 - a * b", "a b")).warnings[0]
    with pytest.raises(pfail.ModelError):
        method(standard("sqrt(U - 1)"))
    with pytest.raises(pfail.ProblemError, match="'K' is discrete"):
        method(pfail.Problem({"K": stats.poisson(3), "U": stats.norm()}, "8 - K - U"))
    with pytest.raises(pfail.ProblemError, match="one failure mode"):
        method(example("mixed_system"))
    with pytest.raises(pfail.ProblemError, match="has no option 'n'"):
        method(standard("U"), n=10)


@settings(max_examples=300)
@given(trees, seeds)
def test_gradients_agree_with_differences_of_the_reference(tree, seed):
    inputs = [column(k) for k in range(3)]
    slopes = gradient(
        Text(formulas.text(tree), NAMES).build(dict(zip(NAMES, inputs, strict=True))), inputs
    )
    z = np.random.default_rng(seed).normal(0.5, 1, (3, 20))
    for k, got in enumerate(Program.keeping(slopes).evaluate(z)):

        def difference(h, k=k, got=got):
            ahead, behind = (
                dict(zip(NAMES, z + s * np.eye(3)[:, k : k + 1], strict=True)) for s in (h, -h)
            )
            return (formulas.value(tree, ahead) - formulas.value(tree, behind)) / (2 * h) + 0 * got

        with np.errstate(all="ignore"):
            fine, coarse = difference(1e-6), difference(1e-5)
            size = np.abs(formulas.value(tree, dict(zip(NAMES, z, strict=True))))
            smooth = np.isfinite(fine) & np.isclose(fine, coarse, rtol=1e-5, atol=0) & (size < 100)
        np.testing.assert_allclose(got[smooth], fine[smooth], rtol=1e-4, atol=1e-6)
