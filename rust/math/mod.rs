//! Functions of one number.
//!
//! The `*_fast` forms have no branches, so loops over them become vector code. Each returns NaN
//! outside the range that it covers, and the kernel then redoes that lane with the scalar form.

mod coefficients;
pub mod elementary;
pub mod normal;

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
