"""Generated functions, with errors and type tests in them, fail where a loop over them does."""

import linecache
import math
import numbers
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfail
from support import standard

POINTS = 400
FUNCTIONS = st.sampled_from(
    [
        *("abs({})", "float({})", "math.sin({})", "np.tanh({})", "math.sqrt({})", "np.sqrt({})"),
        *("math.log1p({})", "np.interp({}, [-1, 0, 2], [2, 0.5, 1])", "np.clip({}, -0.9, 1.1)"),
        *("({} % 0.75)", "round({}, 1)", "np.round({}, 2)", "math.floor({})", "len([{}])"),
    ]
)
VALUES = st.recursive(
    st.sampled_from(["a", "b", "x", "a", "b", "0.5", "2"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "np.maximum"]), inner, inner),
        st.builds(str.format, FUNCTIONS, inner),
        st.builds("np.where({} > 0.3, {}, {})".format, inner, inner, inner),
        st.builds("1.0 * (({} > 1.5) + ({} > 1.25))".format, inner, inner),
    ),
    max_leaves=4,
)
QUESTIONS = st.sampled_from(
    [
        *("{} < 0.1", "{} > 2.2", "math.isclose({}, 1, abs_tol=0.4)", "np.isscalar({})"),
        *("isinstance({}, float)", "isinstance({}, numbers.Real)", "isinstance({}, int)"),
        *("isinstance({}, np.ndarray)", "type({}) is float", "hasattr({}, 'hex')"),
    ]
)
TESTS = st.builds(str.format, QUESTIONS, VALUES)
HANDLERS = st.sampled_from(["", " ValueError", " Exception", " (TypeError, ValueError)"])


def indented(block):
    return textwrap.indent(block, " ")


def compound(inner):
    body = inner.map(indented)
    raising = st.builds(' if {}:\n  raise ValueError(f"bad {{x}}")\n'.format, TESTS) | st.just("")
    return st.one_of(
        st.builds("{}\n{}".format, inner, inner),
        st.builds("if {}:\n{}\nelse:\n{}".format, TESTS, body, body),
        st.builds("try:\n{}{}\nexcept{}:\n{}".format, raising, body, HANDLERS, body),
    )


SIMPLE = st.builds("x = x + {}".format, VALUES) | st.builds(
    "if {}:\n return {} - 0.123".format, TESTS, VALUES
)


@pytest.mark.filterwarnings("ignore::pfail.ReliabilityWarning")
@settings(max_examples=150)
@given(compound(st.recursive(SIMPLE, compound, max_leaves=2)))
def test_the_same_failures_compiled_as_called(block):
    source = f"def g(a, b):\n x = a - b / 3\n{indented(block)}\n return x + 0.0321\n"
    file, names = f"<{hash(block)}>", {"math": math, "np": np, "numbers": numbers}
    linecache.cache[file] = (len(source), None, source.splitlines(True), file)
    exec(compile(source, file, "exec"), names := {**names, "__name__": "user"})
    problem, margins = standard(names["g"], "a b"), []
    for point in zip(*(x.tolist() for x in problem.sample(POINTS, seed=1).values()), strict=True):
        try:
            with np.errstate(all="ignore"):
                margins.append(float(names["g"](*point)))
        except (ValueError, TypeError) as error:
            if not any(words in str(error) for words in ("math domain", "expected a")):
                # NumPy's arrays cannot be rounded by `round`, nor its NaN by `floor`.
                return
            margins.append(math.nan)
    result = pfail.monte_carlo(problem, n=POINTS, seed=1, on_nan="fail")
    assert round(result.pf * POINTS) == sum(not margin > 0 for margin in margins)
    assert result.n_nan == sum(map(math.isnan, margins))
