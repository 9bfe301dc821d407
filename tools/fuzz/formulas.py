"""Formulas and systems of modes: sound ones against Python's own parser, and damaged or huge ones."""

import ast
import math
import operator
import random
from typing import NamedTuple

import pfail

_POINT = {"a": 0.7, "b": -1.3, "σ_y": 2.9}
_LAWS = {name: pfail.Normal(mean=x, std=0.1) for name, x in _POINT.items()}
_NUMBERS = ["2", "3", "0.5", ".25", "1.", "1e-2", "2.5E+1", "1_000", "pi"]
_FUNCTIONS = {"abs": abs, "min": min, "max": max}
_FUNCTIONS |= {name: getattr(math, name) for name in ("sqrt", "exp", "log", "atan", "hypot")}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_PIECES = [
    *"+-*/^()<>=!,.;:&|%[]{}?@$#'\"\\~_ \t\n\0eE019",
    *"−×÷≤≥≠（），。²⁻√πµμ٣１ａ\u200b\ufeff\u202e\u0301\u00a0\ud800\U0001f600",
    *("**", "<=", "==", "1e999", "1e-999", "0/0", "1/0", "nan", "inf", "0x1f", "1e", "1__0", "()"),
    *("where(", "min(", "at_least(", "sqrt", "floor(", "sign(", "erfc(", "if", "and", "series"),
    *_POINT,
]


class Case(NamedTuple):
    """`text` is a "sound" formula, any other "formula", a "parameter" or a "system"."""

    kind: str
    text: str


def _formula(rng: random.Random, depth: int) -> str:
    if depth <= 0:
        return rng.choice([*_POINT, *_POINT, *_NUMBERS])
    a, b = (_formula(rng, depth - rng.randint(1, 2)) for _ in range(2))
    gap, name = rng.choice(["", " ", "\t"]), rng.choice(list(_FUNCTIONS))
    call = f"{name}({a},{gap}{b})" if name in ("min", "max", "hypot") else f"{name}{gap}({a})"
    infix = f"{a}{gap}{rng.choice(['+', '-', '*', '/', '^', '**'])}{gap}{b}"
    return rng.choice([infix, infix, infix, f"({infix})", f"-{a}", f"+{a}", call])


def _system(rng: random.Random, depth: int) -> str:
    if depth <= 0:
        return rng.choice(list(_POINT))
    a, b, k = _system(rng, depth - 1), _system(rng, depth - 2), rng.randint(0, 3)
    return rng.choice([f"{a} | {b}", f"({a} & {b})", f"at_least({k}, {a}, {b})"])


def _damaged(rng: random.Random, text: str) -> str:
    for _ in range(rng.randint(0, 3)):
        start = rng.randint(0, len(text))
        end = min(start + rng.choice([0, 0, 1, 3]), len(text))
        piece = rng.choice([rng.choice(_PIECES), "", text[max(start - 4, 0) : end]])
        times = int(10 ** rng.uniform(1, 5.5)) if rng.random() < 0.05 else 1
        text = text[:start] + piece * times + text[end:]
    return text


def generate(rng: random.Random) -> Case:
    kind = rng.choice(["sound", "formula", "formula", "parameter", "system"])
    text = (_system if kind == "system" else _formula)(rng, rng.randint(0, 5))
    if kind != "sound" and rng.random() < 0.02:
        opening, times = rng.choice(["(", "-(", "abs(", "a^(", "min(a,"]), rng.randint(1, 3000)
        text = opening * times + text + ")" * times
    return Case(kind, text if kind == "sound" else _damaged(rng, text))


def _value(node: ast.expr, rng: random.Random | None = None) -> float:
    """With `rng`, the last digits of each step are disturbed, to show how much they matter."""
    match node:
        case ast.Constant(value):
            return float(value)
        case ast.Name(name):
            return _POINT.get(name, math.pi)
        case ast.UnaryOp(op, operand):
            return _OPERATORS[type(op)](_value(operand, rng))
        case ast.BinOp(left, op, right):
            value = _OPERATORS[type(op)](_value(left, rng), _value(right, rng))
        case ast.Call(function, args):
            value = _FUNCTIONS[function.id](*(_value(arg, rng) for arg in args))
    if math.isinf(value):
        raise OverflowError
    return value * (1 + rng.gauss(0, 1e-13)) if rng else value


def _check_value(text: str) -> None:
    try:
        problem = pfail.Problem(_LAWS, f"{text} + 0 * a")
    except pfail.PfailError as error:
        raise AssertionError(f"a sound formula was refused: {error}") from None
    tree = ast.parse(text.replace("^", "**"), mode="eval").body
    try:
        expected = _value(tree)
        slack = max(abs(_value(tree, random.Random(k)) - expected) for k in range(4))
    except (ArithmeticError, ValueError):
        return
    (found,) = problem.evaluate({name: [x] for name, x in _POINT.items()})
    assert math.isclose(found, expected, rel_tol=1e-9, abs_tol=slack + 1e-300), (found, expected)


def check(case: Case) -> None:
    if case.kind == "sound":
        return _check_value(case.text)
    try:
        if case.kind == "system":
            problem = pfail.Problem(_LAWS, {name: name for name in _POINT}, system=case.text)
        elif case.kind == "parameter":
            problem = pfail.Problem({**_LAWS, "x": pfail.Normal(mean=case.text, std=1)}, "x")
        else:
            problem = pfail.Problem(_LAWS, case.text)
        assert 0 <= pfail.monte_carlo(problem, n=16, seed=1, threads=1, on_nan="fail").pf <= 1
    except pfail.PfailError as error:
        assert len(str(error)) < 2000, f"a message of {len(str(error)):,} characters"
        # A message that cannot be printed would itself raise an error.
        str(error).encode()
