"""Formulas of arrays against NumPy, and the covariances of fields against their kernels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import pfail
from pfail import Array, Field, Problem, ProblemError
from pfail.distributions.shaped import field_dependence
from support import U

NUMPY = {
    **{name: getattr(np, name) for name in ("sum", "mean", "cumsum", "sort", "tanh", "sin", "abs")},
    "min": lambda *x: np.min(x[0]) if len(x) == 1 else np.minimum(*x),
    "max": lambda *x: np.max(x[0]) if len(x) == 1 else np.maximum(*x),
}


def _grown(arrays):
    numbers = st.one_of(st.sampled_from(["s", "1.5"]), _reduced(arrays))
    return st.one_of(
        st.builds(
            "{}({})".format, st.sampled_from(["cumsum", "sort", "tanh", "sin", "abs"]), arrays
        ),
        st.builds("({} {} {})".format, arrays, st.sampled_from("+-*"), arrays | numbers),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), numbers | arrays, arrays),
        st.builds("({})[::-1]".format, arrays),
    )


def _reduced(arrays):
    part = st.builds(
        "({}){}".format, arrays, st.sampled_from(["", "[1:]", "[:-2]", "[1:4]", "[::2]"])
    )
    return st.one_of(
        st.builds("{}({})".format, st.sampled_from(["sum", "mean", "min", "max"]), part),
        st.builds("({})[{}]".format, arrays, st.integers(-5, 4)),
    )


FORMULAS = _reduced(st.recursive(st.sampled_from(["a", "b", "x"]), _grown, max_leaves=5))


@settings(max_examples=120)
@given(FORMULAS, st.sampled_from([5, 17, 129, 300]))
def test_formulas_are_numpy_s(formula, size):
    laws = {"a": Array(U, size), "b": Field(U, at=range(size), length=4), "s": U}
    x = np.linspace(-1, 2, size)
    problem = Problem(laws, "s", definitions={"y": formula}, constants={"x": x})
    drawn = problem.sample(20, seed=1)
    expected = [
        eval(formula, {**NUMPY, "x": x, **{name: drawn[name][k] for name in laws}})
        for k in range(20)
    ]
    found = Problem(laws, formula, constants={"x": x}).evaluate(
        {name: drawn[name] for name in laws}
    )
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9 * max(1, *np.abs(expected)))


KERNELS = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-(r**2)),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
}


def assert_follows_its_kernel(field, n=4000):
    drawn = Problem({"a": field}, "a[0]").sample(n, seed=1)["a"]
    chosen = np.unique(
        np.r_[:12, -12:0, np.linspace(0, field.size - 1, 30).astype(int)] % field.size
    )
    scaled = field.at.reshape(field.size, -1)[chosen] / field.length
    expected = KERNELS[field.kernel](cdist(scaled, scaled))
    found = drawn[:, chosen].T @ drawn[:, chosen] / n
    # Up to 1,500 pairs are compared in each of many fields.
    assert (abs(found - expected) < 5.5 * np.sqrt((1 + expected**2) / n)).all()


@settings(max_examples=40)
@given(
    st.sampled_from(sorted(KERNELS)),
    st.integers(1, 3),
    st.sampled_from([4, 40, 200]),
    st.floats(0.02, 30),
)
def test_scattered_points(kernel, axes, size, length):
    points = np.random.default_rng(size).random((size, axes))
    assert_follows_its_kernel(
        Field(U, at=points, kernel=kernel, length=length * np.arange(1, axes + 1))
    )


def test_grids_in_any_order():
    kinds = set()
    for shape, kernel, length in [
        ((3000,), "exponential", 7),
        ((3000,), "gaussian", 5),
        ((701,), "matern32", 300),
        ((31, 24), "exponential", (30, 4)),
        ((70, 60), "matern52", (1.5, 1)),
        ((9, 10, 8), "gaussian", 3),
    ]:
        points = np.random.default_rng(1).permutation([*np.ndindex(shape)])
        field = Field(
            U, at=points[np.argsort(points[:, 0], kind="stable")], kernel=kernel, length=length
        )
        assert_follows_its_kernel(field, 2000)
        kinds.add(type(field_dependence(field)))
    assert len(kinds) == 3


def test_the_scale_of_fluctuation():
    assert Field(U, at=[0, 1], scale_of_fluctuation=6).length == pytest.approx(3)
    assert Field(
        U, at=[0, 1], kernel="gaussian", scale_of_fluctuation=np.pi**0.5
    ).length == pytest.approx(1)


def test_the_correlation_of_an_array_is_pearson_s():
    law = pfail.LogNormal(mean=1, cov=0.6)
    drawn = Problem({"a": Array(law, 3, correlation=0.5)}, "a[0]").sample(200_000, seed=1)["a"]
    products = (drawn[:, 0] - 1) * (drawn[:, 2] - 1) / 0.36
    assert abs(products.mean() - 0.5) < 4 * stats.sem(products)


@pytest.mark.parametrize("size", [4, 200])
def test_a_trend(size):
    z, law = np.linspace(0, 9, size), pfail.Normal(mean="10 + 2 * z", std="1 + z")
    drawn = Problem({"c": Field(law, at=z, length=2)}, "c[0]", constants={"z": z}).sample(
        9000, seed=1
    )["c"]
    assert (abs(drawn.mean(axis=0) - 10 - 2 * z) < 4.5 * (1 + z) / 9000**0.5).all()


def pair(formula):
    return Problem({"a": Array(U, 3), "b": Array(U, 4), "s": U}, formula)


@pytest.mark.parametrize(
    ("build", "told"),
    [
        (lambda: pair("sum(a + b)"), "3.* 4"),
        (lambda: pair("a - s"), r"min\("),
        (lambda: pair("a[3]"), "out of range"),
        (lambda: pair("sum(a[2:2])"), "no elements|empty"),
        (lambda: pair("s[0]"), "array"),
        (lambda: Field(U, at=[0, 1, 0], length=1), "repeated"),
        (lambda: Field(U, at=[0, 1], length=0), "length"),
        (lambda: Field(U, at=[0, 1]), "length"),
        (lambda: Field(U, at=[(0, 1), (1, 1)], length=(1, 2, 3)), "2 axes"),
        (lambda: Field(U, at=range(10**9), length=1), "limit"),
        (lambda: Field(U, at=np.random.default_rng(1).random((9000, 2)), length=1), "limit"),
        (lambda: Array(U, 10**9), "limit"),
        (lambda: Array(U, 5, correlation=-0.5), "above -0.25"),
    ],
)
def test_bad_input(build, told):
    with pytest.raises(ProblemError, match=told):
        build()
