//! The standard normal distribution function Phi and its inverse, the probit.

use super::coefficients::*;
use super::elementary::{exp_fast, ln_fast};
use super::{horner, only_if};
use crate::simd::{madd, vectorized};

/// p (1 - p).
#[inline(always)]
fn spread<const FMA: bool>(p: f64) -> f64 {
    madd::<FMA>(-(p - 0.5), p - 0.5, 0.25)
}

/// One rational function covers 99.6% of all probabilities, to 3e-14 relative.
#[inline(always)]
pub fn probit_central<const FMA: bool>(p: f64) -> f64 {
    let t = spread::<FMA>(p);
    (p - 0.5) * horner::<FMA, _>(&PROBIT_TOP, t) / horner::<FMA, _>(&PROBIT_BOTTOM, t)
}

#[inline(always)]
pub fn probit_misses<const FMA: bool>(p: f64) -> bool {
    spread::<FMA>(p) < 0.002
}

#[inline(always)]
pub fn probit_fast<const FMA: bool>(p: f64) -> f64 {
    only_if(!probit_misses::<FMA>(p), probit_central::<FMA>(p))
}

/// The probit of a probability that `probit_fast` does not cover.
#[inline(always)]
pub fn probit_tail<const FMA: bool>(p: f64) -> f64 {
    let tail = p.min(1.0 - p);
    if tail == 0.0 {
        return f64::INFINITY.copysign(p - 0.5);
    }
    let logarithm = if tail >= f64::MIN_POSITIVE { ln_fast::<FMA>(tail) } else { tail.ln() };
    probit_beyond::<FMA>(logarithm).copysign(p - 0.5)
}

/// The size of that probit, from the logarithm of the smaller tail.
#[inline(always)]
pub fn probit_beyond<const FMA: bool>(logarithm: f64) -> f64 {
    let r = (-logarithm).sqrt();
    horner::<FMA, _>(&PROBIT_TAIL_TOP, r) / horner::<FMA, _>(&PROBIT_TAIL_BOTTOM, r)
}

vectorized! {
    pub fn probit(p: f64) -> f64 {
        let z = probit_fast::<FMA>(p);
        if z.is_nan() { probit_tail::<FMA>(p) } else { z }
    }
}

/// Rounding z^2 makes the relative error about 1e-16 z^2.
#[inline(always)]
pub fn phi_fast<const FMA: bool>(z: f64) -> f64 {
    // Phi is 1 beyond z = 9, so the upper side never leaves the range of `exp_fast`.
    let t = if z > 9.0 { 9.0 } else { z.abs() };
    let ratio = horner::<FMA, _>(&MILLS_TOP, t) / horner::<FMA, _>(&MILLS_BOTTOM, t);
    let tail = exp_fast::<FMA>(-0.5 * t * t) * ratio;
    if z > 0.0 { 1.0 - tail } else { tail }
}

pub fn phi(z: f64) -> f64 {
    0.5 * libm::erfc(-z * std::f64::consts::FRAC_1_SQRT_2)
}
