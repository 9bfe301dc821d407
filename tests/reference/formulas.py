"""Formulas and systems as nested tuples: (operation, arguments...), a name, or a number."""

import numpy as np
from scipy import special

UNARY = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "cbrt", "exp", "expm1", "log", "log10")},
    **{name: getattr(np, name) for name in ("log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log, "erf": special.erf},
    "-": np.negative,
}
COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
BINARY = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"min": np.minimum, "max": np.maximum, "atan2": np.arctan2, "hypot": np.hypot},
    **COMPARISONS,
}


def text(tree):
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"({tree!r})"
    op, args = tree[0], [text(arg) for arg in tree[1:]]
    if op[0].isalpha():
        return f"{op}({', '.join(args)})"
    return f"({op}{args[0]})" if len(args) == 1 else f"({f' {op} '.join(args)})"


def value(tree, point, nudge=lambda x: x):
    """NaN passes through everything but the branch that `where` does not take."""
    if not isinstance(tree, tuple):
        return point[tree] if isinstance(tree, str) else np.float64(tree)
    op, args = tree[0], [value(arg, point, nudge) for arg in tree[1:]]
    if op == "where":
        return np.where(np.isnan(args[0]), np.nan, np.where(args[0] != 0, args[1], args[2]))
    with np.errstate(all="ignore"):
        result = (UNARY if len(args) == 1 else BINARY)[op](*args) * 1.0
    return np.where(np.isnan(args[0]) | np.isnan(args[-1]), np.nan, nudge(result))


def function(tree, point):
    """The formula as a NumPy user would write it."""
    if not isinstance(tree, tuple):
        return point[tree] if isinstance(tree, str) else tree
    op, args = tree[0], [function(arg, point) for arg in tree[1:]]
    return (np.where if op == "where" else (UNARY if len(args) == 1 else BINARY)[op])(*args) * 1.0


def failed(system, failures):
    if isinstance(system, str):
        return failures[system]
    if system[0] == "at_least":
        return sum(failed(part, failures).astype(int) for part in system[2:]) >= system[1]
    parts = [failed(part, failures) for part in system[1:]]
    return np.all(parts, axis=0) if system[0] == "&" else np.any(parts, axis=0)
