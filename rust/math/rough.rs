//! Single-precision functions for the rough screen, each with a limit on its error. NaN stays NaN.

use super::coefficients::{ROUGH_PROBIT_BOTTOM, ROUGH_PROBIT_TOP};
use std::f32::consts::{FRAC_1_PI, FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

/// A probability nearer than this to 0 or 1 gives NaN. Its score is 4.01.
pub const LEAST_TAIL: f32 = 1.0 / 32768.0;
pub const PROBIT_ERROR: f64 = 6e-5;
/// Of `exp` relative to its value, and of `ln` and `sin` absolutely, times 1 + |x| or 1 + |ln x|.
pub const ERROR: f64 = 1e-6;
/// Adding 1.5 * 2^23 rounds to an integer and leaves it in the low bits.
const ROUND: f32 = 12_582_912.0;

#[inline(always)]
pub fn madd<const FMA: bool>(a: f32, b: f32, c: f32) -> f32 {
    if FMA { a.mul_add(b, c) } else { a * b + c }
}

#[inline(always)]
pub fn polynomial<const FMA: bool, const N: usize>(coefficients: &[f32; N], x: f32) -> f32 {
    let mut sum = coefficients[N - 1];
    for k in (0..N - 1).rev() {
        sum = madd::<FMA>(sum, x, coefficients[k]);
    }
    sum
}

#[inline(always)]
pub fn only_if(covered: bool, value: f32) -> f32 {
    if covered { value } else { f32::NAN }
}

const fn single<const N: usize>(values: [f64; N]) -> [f32; N] {
    let (mut out, mut k) = ([0.0; N], 0);
    while k < N {
        out[k] = values[k] as f32;
        k += 1;
    }
    out
}

pub const PROBIT_TOP: [f32; 8] = single(ROUGH_PROBIT_TOP);
pub const PROBIT_BOTTOM: [f32; 8] = single(ROUGH_PROBIT_BOTTOM);

/// The probit of u, given u if that is below one half, and otherwise u - 1.
#[inline(always)]
pub fn probit<const FMA: bool>(tail: f32) -> f32 {
    let size = tail.abs();
    let t = madd::<FMA>(-size, size, size);
    let top = polynomial::<FMA, _>(&PROBIT_TOP, t);
    let bottom = polynomial::<FMA, _>(&PROBIT_BOTTOM, t);
    only_if(size >= LEAST_TAIL, (tail - 0.5f32.copysign(tail)) * top / bottom)
}

/// For |x| up to 80.
#[inline(always)]
pub fn exp<const FMA: bool>(x: f32) -> f32 {
    const SERIES: [f32; 7] = [1.0, 1.0, 0.5, 1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0];
    let shifted = madd::<FMA>(x, LOG2_E, ROUND);
    let power = f32::from_bits((shifted.to_bits() << 23).wrapping_add(1f32.to_bits()));
    polynomial::<FMA, _>(&SERIES, madd::<FMA>(shifted - ROUND, -LN_2, x)) * power
}

/// For a normal number above zero. Near 1 the error is also below `ERROR` times the value.
#[inline(always)]
pub fn ln<const FMA: bool>(x: f32) -> f32 {
    const LOW: u32 = FRAC_1_SQRT_2.to_bits();
    let moved = x.to_bits().wrapping_add(1f32.to_bits() - LOW);
    let f = f32::from_bits((moved & ((1 << 23) - 1)) + LOW) - 1.0;
    let (k, s) = (((moved >> 23) as i32 - 127) as f32, f / (2.0 + f));
    let near_one = s * polynomial::<FMA, _>(&[2.0, 2.0 / 3.0, 0.4, 2.0 / 7.0], s * s);
    only_if(x > 0.0, madd::<FMA>(k, LN_2, near_one))
}

/// For |x| up to 1,000.
#[inline(always)]
pub fn sin<const FMA: bool>(x: f32) -> f32 {
    const SERIES: [f32; 6] =
        [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0];
    let shifted = madd::<FMA>(x, FRAC_1_PI, ROUND);
    let r = madd::<FMA>(shifted - ROUND, -PI, x);
    let value = r * polynomial::<FMA, _>(&SERIES, r * r);
    f32::from_bits(value.to_bits() ^ (shifted.to_bits() << 31))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each function stays within two thirds of its limit, at every `stride`-th number.
    fn within_limits<const FMA: bool>(stride: usize) {
        let every = |low: f32, high: f32| {
            (low.to_bits()..=high.to_bits()).step_by(stride).map(f32::from_bits)
        };
        for u in every(LEAST_TAIL, 0.5) {
            let exact = crate::math::normal::probit(u.into());
            assert!((f64::from(probit::<FMA>(u)) - exact).abs() < PROBIT_ERROR / 1.5, "{u}");
            assert_eq!(probit::<FMA>(-u), -probit::<FMA>(u));
        }
        for x in every(0.0, 1000.0).flat_map(|x| [x, -x]) {
            let (wide, limit) = (f64::from(x), ERROR * (1.0 + f64::from(x.abs())) / 1.5);
            assert!((f64::from(sin::<FMA>(x)) - wide.sin()).abs() < limit, "{x}");
            assert!(x.abs() > 80.0 || (f64::from(exp::<FMA>(x)) / wide.exp() - 1.0).abs() < limit);
        }
        for x in every(f32::MIN_POSITIVE, f32::MAX) {
            let exact = f64::from(x).ln();
            assert!((f64::from(ln::<FMA>(x)) - exact).abs() <= ERROR * exact.abs() / 1.5, "{x}");
        }
        assert!(
            [probit::<FMA>, exp::<FMA>, ln::<FMA>, sin::<FMA>].iter().all(|f| f(f32::NAN).is_nan())
        );
    }

    #[test]
    fn the_limits_hold() {
        within_limits::<true>(211);
        within_limits::<false>(211);
    }

    #[test]
    #[ignore = "takes minutes; run it with `cargo test --release -- --ignored`"]
    fn the_limits_hold_for_every_number() {
        within_limits::<true>(1);
        within_limits::<false>(1);
    }
}
