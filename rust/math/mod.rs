//! Functions of one number.
//!
//! The `*_fast` forms have no branches, so loops over them become vector code. Each returns NaN
//! outside the range that it covers, and the kernel then redoes that lane with the scalar form.

mod coefficients;
pub mod derived;
pub mod elementary;
pub mod normal;
pub mod rough;

use crate::simd::madd;

/// A polynomial of degree one or more, as two chains in x^2: one chain would wait on itself.
#[inline(always)]
fn horner<const FMA: bool, const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let square = x * x;
    let mut chains = [0.0; 2];
    for k in (0..N).rev() {
        let chain = &mut chains[k % 2];
        *chain =
            if k + 2 >= N { coefficients[k] } else { madd::<FMA>(*chain, square, coefficients[k]) };
    }
    madd::<FMA>(chains[1], x, chains[0])
}

#[inline(always)]
fn only_if(covered: bool, value: f64) -> f64 {
    if covered { value } else { f64::NAN }
}

/// One of `count` Chebyshev points between -1 and 1.
pub fn chebyshev(k: usize, count: usize) -> f64 {
    (std::f64::consts::PI * (k as f64 + 0.5) / count as f64).cos()
}

/// The coefficients of the polynomial that meets `f` at Chebyshev's points around `middle`.
pub fn interpolating<const N: usize>(middle: f64, half: f64, f: impl Fn(f64) -> f64) -> [f32; N] {
    let points: [f64; N] = std::array::from_fn(|k| middle + half * chebyshev(k, N));
    // Newton's divided differences, and then his form multiplied out.
    let mut terms = points.map(f);
    for level in 1..N {
        for k in (level..N).rev() {
            terms[k] = (terms[k] - terms[k - 1]) / (points[k] - points[k - level]);
        }
    }
    for level in (0..N - 1).rev() {
        for k in level..N - 1 {
            terms[k] -= points[level] * terms[k + 1];
        }
    }
    terms.map(|term| term as f32)
}
