"""Fit the approximations in rust/math/coefficients.rs and print their largest errors.

Run `python tools/fit_kernels.py` from the top folder; it needs mpmath. Each fit is least squares in
relative error on Chebyshev nodes, reweighted by the last denominator (Sanathanan-Koerner).
"""

from collections.abc import Callable
from pathlib import Path

import mpmath as mp

mp.mp.dps = 90
Function = Callable[[mp.mpf], mp.mpf]


def nodes(low: float, high: float, count: int, geometric: bool) -> list[mp.mpf]:
    unit = [(1 - mp.cos(mp.pi * (k + 0.5) / count)) / 2 for k in range(count)]
    if geometric:
        shift = 0 if low > 0 else 1
        ratio = mp.mpf(high + shift) / (low + shift)
        return [(low + shift) * ratio**t - shift for t in unit]
    return [low + (mp.mpf(high) - low) * t for t in unit]


def horner(coefficients: list[mp.mpf], x: mp.mpf) -> mp.mpf:
    return mp.fsum(c * x**k for k, c in enumerate(coefficients))


def fit(name: str, doc: str, f: Function, low: float, high: float, top: int, bottom: int) -> str:
    xs = nodes(low, high, 3 * (top + bottom + 1), geometric=bottom > 0)
    ys = [f(x) for x in xs]
    q = [mp.mpf(1)]
    for _ in range(6 if bottom else 1):
        weights = [1 / (y * horner(q, x)) for x, y in zip(xs, ys, strict=True)]
        rows = [
            [w * x**k for k in range(top + 1)] + [-w * y * x**k for k in range(1, bottom + 1)]
            for x, y, w in zip(xs, ys, weights, strict=True)
        ]
        a = mp.matrix(rows)
        b = mp.matrix([w * y for y, w in zip(ys, weights, strict=True)])
        solution = list(mp.lu_solve(a.T * a, a.T * b))
        p, q = solution[: top + 1], [mp.mpf(1), *solution[top + 1 :]]
    p, q = [mp.mpf(float(c)) for c in p], [mp.mpf(float(c)) for c in q]
    checks = nodes(low, high, 301, geometric=bottom > 0)
    error = float(max(abs(horner(p, x) / horner(q, x) / f(x) - 1) for x in checks))
    print(f"{name}: {error:.1e}")
    text = f"\n/// {doc}, on [{low}, {high}]. Relative error {error:.0e}.\n"
    for suffix, values in [("_TOP", p), ("_BOTTOM", q)] if bottom else [("", p)]:
        body = "".join(f"    {float(c)!r},\n" for c in values)
        text += f"pub const {name}{suffix}: [f64; {len(values)}] = [\n{body}];\n"
    return text


def central(t: mp.mpf) -> mp.mpf:
    q = mp.sqrt(0.25 - t)
    return mp.sqrt(2) * mp.erfinv(2 * q) / q


def tail(r: mp.mpf) -> mp.mpf:
    return mp.findroot(lambda z: mp.log(mp.ncdf(-z)) + r * r, r * 1.3)


def main() -> None:
    root = mp.sqrt
    parts = [
        ("PROBIT", "z / (p - 1/2) in t = p (1 - p)", central, 0.002, 0.25, 12, 12),
        ("PROBIT_TAIL", "-z in r = sqrt(-ln p)", tail, 2.4, 27.3, 10, 9),
        ("MILLS", "Phi(-t) exp(t^2 / 2)", lambda t: mp.ncdf(-t) * mp.exp(t * t / 2), 0, 39, 9, 10),
        ("EXP", "(exp(r) - 1) / r", lambda r: mp.expm1(r) / r, -0.347, 0.3471, 10, 0),
        (
            "LN",
            "(2 atanh(s) / s - 2) / w in w = s^2",
            lambda w: (2 * mp.atanh(root(w)) / root(w) - 2) / w,
            *(0, 0.0295, 6, 0),
        ),
        (
            "SIN",
            "(sin(r) / r - 1) / w in w = r^2",
            lambda w: (mp.sin(root(w)) / root(w) - 1) / w,
            *(0, 0.62, 5, 0),
        ),
        ("COS", "(cos(r) - 1) / w in w = r^2", lambda w: (mp.cos(root(w)) - 1) / w, 0, 0.62, 6, 0),
        ("ROUGH_PROBIT", "z / (p - 1/2) in t = p (1 - p)", central, 0.00003, 0.25, 7, 7),
        (
            "ATAN",
            "(atan(x) / x - 1) / w in w = x^2",
            lambda w: (mp.atan(root(w)) / root(w) - 1) / w,
            *(0, 1.0, 19, 0),
        ),
        (
            "ASIN",
            "(asin(x) / x - 1) / w in w = x^2",
            lambda w: (mp.asin(root(w)) / root(w) - 1) / w,
            *(0, 0.25, 12, 0),
        ),
        ("ERF", "erf(x) / x in w = x^2", lambda w: mp.erf(root(w)) / root(w), 0, 1.0, 12, 0),
    ]
    text = "//! Written by `tools/fit_kernels.py`. Coefficients run from the constant term up.\n"
    text += "#![allow(clippy::approx_constant)]\n"
    Path("rust/math/coefficients.rs").write_text(text + "".join(fit(*part) for part in parts))


if __name__ == "__main__":
    main()
