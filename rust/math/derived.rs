//! Branch-free inverse and hyperbolic functions, `erf` and roots, good to a few units in the last place.

use super::coefficients::{ASIN, ATAN, ERF};
use super::elementary::{exp_fast, exp_m1_fast, unless_round};
use super::normal::phi_fast;
use super::{horner, only_if};
use crate::simd::madd;
use std::f64::consts::{FRAC_PI_2, PI, SQRT_2};

/// The angle of (x, y), for x and y that are not below zero.
#[inline(always)]
fn first_quadrant<const FMA: bool>(y: f64, x: f64) -> f64 {
    let t = if y > x { x } else { y } / if y > x { y } else { x };
    // In two halves, since the compiler would not unroll so long a polynomial.
    let (w, halves) = (t * t, ATAN.as_chunks::<10>().0);
    let series =
        madd::<FMA>(horner::<FMA, _>(&halves[1], w), w.powi(10), horner::<FMA, _>(&halves[0], w));
    let angle = madd::<FMA>(t * w, series, t);
    if y > x { FRAC_PI_2 - angle } else { angle }
}

#[inline(always)]
pub fn atan_fast<const FMA: bool>(x: f64) -> f64 {
    first_quadrant::<FMA>(x.abs(), 1.0).copysign(x)
}

#[inline(always)]
pub fn atan2_fast<const FMA: bool>(y: f64, x: f64) -> f64 {
    let angle = first_quadrant::<FMA>(y.abs(), x.abs());
    if x < 0.0 { PI - angle } else { angle }.copysign(y)
}

/// asin |x| up to one half, and beyond that half of acos |x|.
#[inline(always)]
fn small_angle<const FMA: bool>(size: f64) -> f64 {
    let w = if size > 0.5 { 0.5 - 0.5 * size } else { size * size };
    let sine = if size > 0.5 { w.sqrt() } else { size };
    madd::<FMA>(sine * w, horner::<FMA, _>(&ASIN, w), sine)
}

#[inline(always)]
pub fn asin_fast<const FMA: bool>(x: f64) -> f64 {
    let angle = small_angle::<FMA>(x.abs());
    if x.abs() > 0.5 { FRAC_PI_2 - 2.0 * angle } else { angle }.copysign(x)
}

#[inline(always)]
pub fn acos_fast<const FMA: bool>(x: f64) -> f64 {
    let angle = small_angle::<FMA>(x.abs());
    let outer = if x > 0.0 { 2.0 * angle } else { PI - 2.0 * angle };
    if x.abs() > 0.5 { outer } else { FRAC_PI_2 - angle.copysign(x) }
}

#[inline(always)]
pub fn sinh_fast<const FMA: bool>(x: f64) -> f64 {
    let e = exp_m1_fast::<FMA>(x.abs());
    (0.5 * (e + e / (e + 1.0))).copysign(x)
}

#[inline(always)]
pub fn cosh_fast<const FMA: bool>(x: f64) -> f64 {
    let e = exp_fast::<FMA>(x.abs());
    0.5 * e + 0.5 / e
}

#[inline(always)]
pub fn tanh_fast<const FMA: bool>(x: f64) -> f64 {
    let e = exp_m1_fast::<FMA>(if x.abs() > 20.0 { 40.0 } else { 2.0 * x.abs() });
    (e / (e + 2.0)).copysign(x)
}

#[inline(always)]
pub fn erf_fast<const FMA: bool>(x: f64) -> f64 {
    let far = 1.0 - 2.0 * phi_fast::<FMA>(if x.abs() > 7.0 { -9.9 } else { -SQRT_2 * x.abs() });
    if x.abs() < 1.0 { x * horner::<FMA, _>(&ERF, x * x) } else { far.copysign(x) }
}

#[inline(always)]
pub fn cbrt_fast<const FMA: bool>(x: f64) -> f64 {
    // A third of the exponent starts Newton's steps toward 1 / cbrt, which need no division.
    let (size, high) = (x.abs(), (x.abs().to_bits() >> 32) as u32);
    let third = (u64::from(high) * 0x5555_5555) >> 32;
    let mut y = f64::from_bits(0x553E_F0FFu64.wrapping_sub(third) << 32);
    for _ in 0..4 {
        y = madd::<FMA>(y * (1.0 / 3.0), madd::<FMA>(-size * y, y * y, 1.0), y);
    }
    let root = size * y * y;
    let root = madd::<FMA>(madd::<FMA>(-root * root, root, size), y * y * (1.0 / 3.0), root);
    only_if((size > 1e-290) & (size < 1e290), unless_round(root).copysign(x))
}

#[inline(always)]
pub fn hypot_fast<const FMA: bool>(x: f64, y: f64) -> f64 {
    let square = madd::<FMA>(x, x, y * y);
    only_if((square > 1e-290) & (square < 1e290), square.sqrt())
}
