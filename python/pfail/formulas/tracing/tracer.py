"""The stand-in for a number, and what Python's operators and NumPy's functions do with it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from ...graph.nodes import Node, Value, apply, at_most, less, maximum, minimum, where
from ..text import COMPARISONS, FUNCTIONS
from .messages import is_in_a_message
from .refusal import NotForArrays, Untraceable

if TYPE_CHECKING:
    from .paths import Paths

# How a value may have become NaN: in silence, as in NumPy, or where `math` would have raised. Python
# takes a comparison with the first kind as false. The second kind makes the margin NaN.
QUIETLY, LOUDLY = 1, 2
# What a variable holds before it is assigned.
UNSET = object()
_MOST_KNOTS = 2000
_AS_AN_INDEX = (
    "it uses a value that varies as a whole number, an index or a key; write if and elif, or "
    "np.interp"
)


def _both(a: Value, b: Value) -> Value:
    return apply("and", a, b)


def _negation(a: Value) -> Value:
    return apply("eq", a, 0.0)


def _either(a: Value, b: Value) -> Value:
    return 1.0 - _both(_negation(a), _negation(b))


def _is_number(a: Value) -> Value:
    return apply("nan_to", apply("eq", a, a), 0.0)


def _remainder(a: Value, b: Value) -> Value:
    """Python's `%`, to the last bit for quotients of up to 2^26."""
    if isinstance(b, Node) or not 1e-100 < abs(b) < 1e100:
        raise Untraceable("it takes a remainder by a value that varies; write a - b * floor(a / b)")
    # With half of the divisor's digits in each part, the products below are exact.
    size, whole = abs(b), apply("abs", a)
    high = (spread := size * (2**27 + 1)) - (spread - size)
    quotient = apply("floor", whole / size)
    rest = whole - quotient * high - (quotient * (size - high) if size != high else 0.0)
    rest = where(less(rest, 0.0), rest + size, rest)
    opposed = _both(less(a, 0.0) if b > 0 else less(0.0, a), less(0.0, rest))
    return where(opposed, size - rest, rest) * math.copysign(1.0, b)


_SAME_NAME = ("sqrt", "cbrt", "exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan", "sinh")
_NUMERIC: dict[str, Callable[..., Value]] = {
    **{name: FUNCTIONS[name] for name in (*_SAME_NAME, "cosh", "tanh", "hypot", "floor", "ceil")},
    **{name: FUNCTIONS[name] for name in ("sign", "erf", "erfc")},
    **{"arc" + name: FUNCTIONS["a" + name] for name in ("sin", "cos", "tan", "tan2")},
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "abs")),
    **dict.fromkeys(("power", "float_power"), partial(apply, "pow")),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "add": partial(apply, "add"),
    "subtract": partial(apply, "sub"),
    "multiply": partial(apply, "mul"),
    "divide": partial(apply, "div"),
    "remainder": _remainder,
    "minimum": minimum,
    "maximum": maximum,
    "ndtr": partial(apply, "phi"),
    "ndtri": partial(apply, "probit"),
    "negative": lambda a: -a,
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    "square": lambda a: a * a,
    "reciprocal": partial(apply, "div", 1.0),
    "exp2": partial(apply, "pow", 2.0),
    "log2": lambda a: apply("log", a) / math.log(2),
    "trunc": lambda a: apply("sign", a) * apply("floor", apply("abs", a)),
    "copysign": lambda a, b: apply("abs", a) * where(less(b, 0.0), -1.0, 1.0),
    "heaviside": lambda a, b: where(apply("eq", a, 0.0), b, less(0.0, a)),
}
_MAY_GIVE_NAN = {
    "sqrt",
    "log",
    "log10",
    "log1p",
    "log2",
    "arcsin",
    "arccos",
    "ndtri",
    "float_power",
}
_BITWISE: dict[str, Callable[..., Value]] = {
    "bitwise_and": _both,
    "bitwise_or": _either,
    "invert": _negation,
}
_LOGICAL: dict[str, Callable[..., Value]] = {
    **_BITWISE,
    "less": COMPARISONS["<"],
    "less_equal": COMPARISONS["<="],
    "greater": COMPARISONS[">"],
    "greater_equal": COMPARISONS[">="],
    "equal": COMPARISONS["=="],
    "not_equal": COMPARISONS["!="],
    "logical_and": _both,
    "logical_or": _either,
    "logical_not": _negation,
    "isnan": lambda a: 1.0 - _is_number(a),
    "isfinite": lambda a: _is_number(a - a),
    "isinf": lambda a: _is_number(a) - _is_number(a - a),
}


def _item(value: object) -> object:
    if type(value) is Tracer:
        return value
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def is_scalar(value: object) -> bool:
    return type(value) in (Tracer, float) or isinstance(_item(value), Tracer | Real | np.bool_)


def varies(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    return any(map(varies, value)) if isinstance(value, list | tuple) else isinstance(value, Tracer)


def unwrap(value: Any) -> Value:
    if not is_scalar(value):
        raise Untraceable(
            f"it uses a {type(value).__name__} where a plain number is needed; work with floats there"
        )
    value = _item(value)
    return value._value if isinstance(value, Tracer) else float(value)


def is_truth(value: object) -> bool:
    return value._truth if isinstance(value, Tracer) else isinstance(value, bool | np.bool_)


def derived(value: Value, sources: Sequence[object], truth: bool = False, nan: int = 0) -> Any:
    """The stand-in for a value that was made from these, or the value if none of them varies."""
    tracers = [source for source in map(_item, sources) if isinstance(source, Tracer)]
    for tracer in tracers:
        nan |= tracer._nan
    return (
        Tracer(tracers[0]._paths, value, truth, nan) if tracers else bool(value) if truth else value
    )


def record(name: str, *args: Any, nan: int = QUIETLY) -> Any:
    """NumPy's function of that name. `nan` is the way in which it gives NaN, if it can."""
    key: list[object] = [name, nan]
    paths = None
    for arg in args:
        if type(arg) is Tracer:
            paths = arg._paths
            key.append(id(arg))
        elif type(arg) in (float, int):
            key.append(float(arg).hex())
        else:
            return _recorded(name, args, nan)
    if paths is None:
        return _recorded(name, args, nan)
    # Each path runs the function from its start, and so repeats most of the steps of the last.
    if (known := paths.steps.get(step := tuple(key))) is None:
        known = paths.steps[step] = _recorded(name, args, nan), args
    return known[0]


def _recorded(name: str, args: tuple[Any, ...], nan: int) -> Any:
    if any(not is_scalar(arg) and isinstance(arg, np.ndarray | list | tuple) for arg in args):
        for array in (arg for arg in args if hasattr(type(arg), "each")):
            return array.each(name, *args)
        if name in _LOGICAL:
            raise Untraceable("it compares a whole array; write a loop over its elements")
        each = np.frompyfunc(partial(record, name, nan=nan), len(args), 1)
        return each(*(boxed(arg) for arg in args))
    truths = all(map(is_truth, args))
    if name in _LOGICAL and (truths or name not in _BITWISE):
        return derived(_LOGICAL[name](*map(unwrap, args)), args, truth=True)
    # True + True is 2 in Python and True in NumPy, so only calling the function can tell.
    if truths and name == "add":
        raise NotForArrays("it adds two comparisons; write 1 * (a > b) + 1 * (c > d)")
    if name not in _NUMERIC:
        raise Untraceable(f"pfail has no compiled form of {name}; write it with math's functions")
    values = [unwrap(arg) for arg in args]
    whole = isinstance(values[-1], float) and values[-1].is_integer()
    risky = name in _MAY_GIVE_NAN or (name == "power" and not whole)
    return derived(_NUMERIC[name](*values), args, nan=nan * risky)


def boxed(value: object) -> Any:
    if not isinstance(value, Tracer):
        return np.asarray(value, dtype=object)
    box = np.empty((), dtype=object)
    box[()] = value
    return box


def may_raise(condition: Any, error: Exception) -> None:
    if isinstance(condition, Tracer):
        condition._paths.may_raise(apply("nan_to", condition._value, 0.0), error)
    elif condition:
        raise error


def extreme(op: str, first: Any, second: Any) -> Any:
    """Python's `min` or `max`, which passes over a quiet NaN unless it comes first."""
    other = unwrap(second)
    if isinstance(second, Tracer) and second._nan == QUIETLY:
        other = apply("nan_to", other, math.inf if op == "min" else -math.inf)
    return derived(
        apply(op, unwrap(first), other), (first, second), is_truth(first) and is_truth(second)
    )


def joined(paths: Paths, condition: Node, a: Any, b: Any) -> Any:
    """What stands for `a` where the condition holds and for `b` elsewhere, or NotImplemented."""
    if a is b or b is UNSET:
        return a
    if a is UNSET:
        return b
    if is_scalar(a) and is_scalar(b):
        if not isinstance(a, Tracer) and type(a) is type(b) and a == b:
            return a
        value = paths.nodes.choice(condition, unwrap(a), unwrap(b))
        return derived(value, (Tracer(paths, condition), a, b), is_truth(a) and is_truth(b))
    if type(a) is type(b) is tuple and len(a) == len(b):
        parts = tuple(joined(paths, condition, *pair) for pair in zip(a, b, strict=True))
        return NotImplemented if any(part is NotImplemented for part in parts) else parts
    return a if isinstance(a, str) and a == b else NotImplemented


def _operator(name: str) -> Any:
    return lambda *args: record(name, *args)


def _reflected(name: str) -> Any:
    return lambda self, other: record(name, other, self)


def _refusing(reason: str) -> Any:
    def refuse(*args: object) -> NoReturn:
        raise Untraceable(reason)

    return refuse


def _in_messages(answer: object, reason: str, by_operator: bool = False) -> Any:
    """An error's message is never read: a real call makes it again if the error is met."""

    def give(*args: object) -> object:
        if not is_in_a_message(by_operator):
            raise Untraceable(reason)
        return answer

    return give


def _quotient(a: Any, b: Any) -> Any:
    # A called function is tried again with NumPy's numbers, so only a `try` can see this error.
    if isinstance(b, Tracer) and b._paths.catches:
        may_raise(b == 0, ZeroDivisionError("float division by zero"))
    return record("divide", a, b)


class _FloatType(type):
    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, float)

    def __subclasscheck__(cls, kind: type) -> bool:
        return issubclass(kind, float)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is float

    def __hash__(cls) -> int:
        return hash(float)


class Float(float, metaclass=_FloatType):
    """`float`, which leaves a stand-in as it is. NumPy takes its `dtype`."""

    dtype: ClassVar[Any] = np.dtype(float)

    def __new__(cls, value: Any = 0.0) -> Any:
        own = _item(value)
        return own * 1.0 if isinstance(own, Tracer) else float(value)


Float.__name__ = "float"


class Tracer:
    """Stands for a number. A test of it forks the path, and any other use of its value ends the trace."""

    __slots__ = ("_nan", "_paths", "_truth", "_value")

    def __init__(self, paths: Paths, value: Value, truth: bool = False, nan: int = 0) -> None:
        self._paths, self._value, self._truth, self._nan = paths, paths.shared(value), truth, nan

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _operator("multiply"), _reflected("multiply")
    __pow__, __rpow__ = _operator("power"), _reflected("power")
    __mod__, __rmod__ = _operator("remainder"), _reflected("remainder")
    __and__, __rand__ = _operator("bitwise_and"), _reflected("bitwise_and")
    __or__, __ror__ = _operator("bitwise_or"), _reflected("bitwise_or")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("invert")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")
    __truediv__ = _quotient

    def __rtruediv__(self, other: object) -> Any:
        return _quotient(other, self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` believes this, so a library's test such as `np.isscalar` sees a number."""
        return bool if self._truth else Float

    def __deepcopy__(self, memo: object = None) -> Tracer:
        return self

    __copy__ = __deepcopy__
    __float__ = _in_messages(
        1.0,
        "it hands a value that varies to code that needs a real float; write that step with "
        "arithmetic, math, np.interp and the like",
        by_operator=True,
    )
    __int__ = _in_messages(1, _AS_AN_INDEX, by_operator=True)
    __index__ = __hash__ = _refusing(_AS_AN_INDEX)
    # Compiled, its steps would have no slope. Called, they are noise that a search steps over.
    __round__ = _in_messages(
        1, "it rounds a value that varies; write math.floor(x + 0.5), or do not round"
    )
    __floordiv__ = __rfloordiv__ = _refusing("it uses //; write math.floor(a / b) for a // b")
    __str__ = __repr__ = __format__ = _in_messages(
        "1", "it prints a value that varies; leave that out"
    )

    def __bool__(self) -> bool:
        value = self._value
        if self._nan == QUIETLY and isinstance(value, Node):
            if value.op in ("lt", "le"):
                a, b = value.args
                value = apply(value.op, apply("nan_to", a, math.inf), apply("nan_to", b, -math.inf))
            else:
                value = apply("nan_to", value, float(value.op == "sub" or not self._truth))
        return self._paths.decide(value)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies its functions to an array of objects by calling methods of their names.
        if name not in _NUMERIC and hasattr(float, name) and not name.startswith("_"):
            raise Untraceable(f"it uses .{name} of a value that varies; write that with arithmetic")
        if name not in _NUMERIC:
            raise AttributeError(name, name=name)
        return partial(record, name, self)

    def __array_ufunc__(self, ufunc: Any, method: str, *args: object, **options: object) -> Any:
        if any(hasattr(type(arg), "each") for arg in args):
            return NotImplemented
        if method != "__call__" or options:
            raise Untraceable(
                f"it uses {ufunc.__name__} on arrays or with options; write a plain call"
            )
        return record(ufunc.__name__, *args)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if any(hasattr(kind, "each") for kind in types):
            return NotImplemented
        if function not in ARRAY_FUNCTIONS:
            raise Untraceable(
                f"it treats a number as an array, in np.{function.__name__}; leave that out"
            )
        return ARRAY_FUNCTIONS[function](*args, **options)


def _where(condition: object, a: object, b: object) -> Any:
    args = (condition, a, b)
    return derived(where(*map(unwrap, args)), args, is_truth(a) and is_truth(b))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, name in ((a_min, "maximum"), (min, "maximum"), (a_max, "minimum"), (max, "minimum")):
        a = a if bound is None else record(name, a, bound)
    return a


def _select(condlist: Sequence[object], choicelist: Sequence[object], default: object = 0) -> Any:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = _where(condition, choice, default)
    return default


def _interp(x: object, xp: Any, fp: Any, left: object = None, right: object = None) -> Any:
    given = [*xp, *fp, fp[0] if left is None else left, fp[-1] if right is None else right]
    at, count, (*ends, before, after) = unwrap(x), len(xp), map(unwrap, given)
    knots, heights = ends[:count], ends[count:]
    fixed = [knot for knot in knots if isinstance(knot, float)]
    if count > _MOST_KNOTS or count != len(heights) or fixed != sorted(fixed):
        raise Untraceable(
            f"np.interp needs up to {_MOST_KNOTS:,} points that rise; sort or thin them"
        )
    value = after if right is None else where(at_most(at, knots[-1]), heights[-1], after)
    for k in reversed(range(count - 1)):
        slope = apply("div", heights[k + 1] - heights[k], knots[k + 1] - knots[k])
        line = heights[k] if slope == 0 else (at - knots[k]) * slope + heights[k]
        value = where(less(at, knots[k + 1]), line, value)
    return derived(where(less(at, knots[0]), before, value), [x, *given])


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    return is_within(a, b, atol + rtol * abs(b))


def is_within(a: Any, b: Any, reach: Any) -> Any:
    """As `isclose` has it: NaN is near nothing, and infinity only itself."""
    x, y, most = map(unwrap, (a, b, reach))
    gap = apply("abs", x - y)
    near = _either(apply("eq", x, y), _both(at_most(gap, most), less(gap, math.inf)))
    return derived(apply("nan_to", near, 0.0), (a, b, reach), truth=True)


ARRAY_FUNCTIONS: dict[object, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.isclose: _isclose,
    np.select: _select,
    np.interp: _interp,
}
