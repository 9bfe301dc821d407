//! Branch-free `exp`, `ln`, `pow`, `sin`, `cos` and `tan`, good to a few units in the last place.

use super::coefficients::{COS, EXP, LN, SIN};
use super::{horner, only_if};
use crate::simd::madd;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, LN_2, LOG2_E, LOG10_E};

/// Adding 1.5 * 2^52 rounds to an integer and leaves it in the low bits.
const ROUND: f64 = 6_755_399_441_055_744.0;
/// ln 2 in two parts, the first short enough that its multiples are exact.
const LN2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];
/// pi / 2 likewise, in three.
const HALF_PI: [f64; 3] =
    [1.570_796_326_734_125_6, 6.077_100_506_303_966e-11, 2.022_266_248_795_950_6e-21];

#[inline(always)]
fn reduced_exponent<const FMA: bool>(x: f64) -> (f64, f64) {
    let shifted = madd::<FMA>(x, LOG2_E, ROUND);
    let k = shifted - ROUND;
    (shifted, madd::<FMA>(k, -LN2[1], madd::<FMA>(k, -LN2[0], x)))
}

#[inline(always)]
pub fn exp_m1_fast<const FMA: bool>(x: f64) -> f64 {
    let (shifted, r) = reduced_exponent::<FMA>(x);
    let power = f64::from_bits(1f64.to_bits().wrapping_add(shifted.to_bits() << 52));
    only_if(x.abs() < 707.0, madd::<FMA>(horner::<FMA, _>(&EXP, r) * r, power, power - 1.0))
}

#[inline(always)]
pub fn exp_fast<const FMA: bool>(x: f64) -> f64 {
    let (shifted, r) = reduced_exponent::<FMA>(x);
    let mantissa = madd::<FMA>(horner::<FMA, _>(&EXP, r), r, 1.0);
    let value = f64::from_bits(mantissa.to_bits().wrapping_add(shifted.to_bits() << 52));
    only_if(x.abs() < 707.0, value)
}

#[inline(always)]
pub fn ln_fast<const FMA: bool>(x: f64) -> f64 {
    // x = 2^k (1 + f) with 1 + f in [1/sqrt 2, sqrt 2), and ln(1 + f) = 2 atanh(f / (2 + f)).
    const LOW: u64 = FRAC_1_SQRT_2.to_bits();
    let moved = x.to_bits().wrapping_add(1f64.to_bits() - LOW);
    let k = f64::from_bits((moved >> 52) | ROUND.to_bits()) - (ROUND + 1023.0);
    let f = f64::from_bits((moved & ((1 << 52) - 1)) + LOW) - 1.0;
    let s = f / (2.0 + f);
    let w = s * s;
    let near_one = madd::<FMA>(s, madd::<FMA>(w, horner::<FMA, _>(&LN, w), -f), f);
    let normal = (f64::MIN_POSITIVE..f64::INFINITY).contains(&x);
    only_if(normal, madd::<FMA>(k, LN_2, near_one))
}

#[inline(always)]
pub fn ln_1p_fast<const FMA: bool>(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln_fast::<FMA>(sum) + (x - (sum - 1.0)) / sum
}

/// Hands results that lie next to a short binary number to the scalar form, so that `2^3` is
/// exactly 8 and a discrete variable's ties fall on the right side. One other lane in 10^6 goes too.
#[inline(always)]
pub fn unless_round(value: f64) -> f64 {
    only_if(value.to_bits().wrapping_add(1 << 11) & 0xFFFF_F000 != 0, value)
}

#[inline(always)]
pub fn log10_fast<const FMA: bool>(x: f64) -> f64 {
    unless_round(ln_fast::<FMA>(x) * LOG10_E)
}

/// The relative error grows with |y ln x|, to 3e-13 at the edge of the range of `f64`.
#[inline(always)]
pub fn pow_fast<const FMA: bool>(x: f64, y: f64) -> f64 {
    unless_round(exp_fast::<FMA>(y * ln_fast::<FMA>(x)))
}

/// For x = quadrant * pi / 2 + r: the low bits of the quadrant, sin r and cos r.
#[inline(always)]
fn reduced_angle<const FMA: bool>(x: f64) -> (u64, f64, f64) {
    let shifted = madd::<FMA>(x, FRAC_2_PI, ROUND);
    let k = shifted - ROUND;
    let r = madd::<FMA>(k, -HALF_PI[0], x);
    let r = madd::<FMA>(k, -HALF_PI[2], madd::<FMA>(k, -HALF_PI[1], r));
    let w = r * r;
    let sine = madd::<FMA>(r * w, horner::<FMA, _>(&SIN, w), r);
    (shifted.to_bits(), sine, madd::<FMA>(w, horner::<FMA, _>(&COS, w), 1.0))
}

/// sin(x + quarters * pi / 2).
#[inline(always)]
pub fn sin_fast<const FMA: bool>(x: f64, quarters: u64) -> f64 {
    let (quadrant, sine, cosine) = reduced_angle::<FMA>(x);
    let quadrant = quadrant.wrapping_add(quarters);
    let value = if quadrant & 1 == 0 { sine } else { cosine };
    let signed = f64::from_bits(value.to_bits() ^ ((quadrant & 2) << 62));
    only_if((x.abs() < 1e5) & (x != 0.0), signed)
}

#[inline(always)]
pub fn tan_fast<const FMA: bool>(x: f64) -> f64 {
    let (quadrant, sine, cosine) = reduced_angle::<FMA>(x);
    let (top, bottom) = if quadrant & 1 == 0 { (sine, cosine) } else { (-cosine, sine) };
    only_if(x.abs() < 1e5, top / bottom)
}
