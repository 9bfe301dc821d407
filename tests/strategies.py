"""Generated distributions, formulas and systems."""

from hypothesis import strategies as st

from reference import formulas

NAMES = ("x", "y", "z")
MODES = ("m1", "m2", "m3", "m4")
seeds = st.integers(0, 2**64)
_place, _size = st.floats(-100, 100), st.floats(0.01, 100)
_PARAMETERS = {
    "Normal": {"mean": _place, "std": _size},
    "LogNormal": {"mu_log": st.floats(-5, 5), "sigma_log": st.floats(0.01, 1.5)},
    "Gumbel": {"loc": _place, "scale": _size},
    "GumbelMin": {"loc": _place, "scale": _size},
    "Weibull": {"shape": st.floats(0.5, 40), "scale": _size, "loc": _place},
    "Frechet": {"shape": st.floats(3, 40), "scale": _size, "loc": _place},
    "Exponential": {"rate": _size},
    "Uniform": {"low": st.floats(-100, 1), "high": st.floats(2, 100)},
    "Gamma": {"shape": st.floats(0.3, 200), "scale": _size},
    "Beta": {
        "a": st.floats(0.5, 30),
        "b": st.floats(0.5, 30),
        "low": st.floats(-5, 0),
        "high": _size,
    },
}
families = st.one_of(
    st.tuples(st.just(name), st.fixed_dictionaries(given)) for name, given in _PARAMETERS.items()
)

_constants = st.sampled_from([0.0, 1.0, 2.0, 3.0, -1.0, -2.0, 0.5, 1.7, -0.3, 10.0])
trees = st.recursive(
    st.sampled_from(NAMES) | _constants,
    lambda parts: st.one_of(
        st.tuples(st.sampled_from(sorted(formulas.UNARY)), parts),
        st.tuples(st.sampled_from(sorted(formulas.BINARY)), parts, parts),
        st.tuples(st.sampled_from("+-*/^"), parts, parts),
        st.tuples(st.just("where"), parts, parts, parts),
    ),
    max_leaves=10,
).map(lambda tree: ("+", tree, 0.25))


def _at_least(parts):
    return st.integers(1, len(parts)).map(lambda k: ("at_least", k, *parts))


systems = st.recursive(
    st.sampled_from(MODES),
    lambda parts: (
        st.tuples(st.sampled_from("&|"), parts, parts)
        | st.lists(parts, min_size=1, max_size=4).flatmap(_at_least)
    ),
    max_leaves=8,
)
