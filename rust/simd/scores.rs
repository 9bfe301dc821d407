//! Rough normal scores from random words. AVX-512 takes a polynomial for each binade of the tail's
//! probability, and looks the coefficients up in registers. AVX2 takes one ratio of polynomials.

use crate::math::interpolating;
use crate::math::normal::probit;
use std::sync::LazyLock;

const TERMS: usize = 5;

/// By the low bits of the exponent of the tail times 2^32, in its mantissa. Below 2^-15 it is NaN.
static TABLE: LazyLock<[[f32; 16]; TERMS]> = LazyLock::new(|| {
    let piece = |k: usize| match k {
        15 => [f32::NAN; TERMS],
        14 => [0.0; TERMS],
        _ => interpolating(1.5, 0.5, |m| probit(m * 2f64.powi(k as i32 - 15))),
    };
    std::array::from_fn(|term| std::array::from_fn(|k| piece(k)[term]))
});

/// Writes what `math::rough::probit` would, times `scale` plus `shift` and to the same accuracy.
/// False if the processor cannot. The length is a multiple of 32.
#[allow(unsafe_code)]
pub fn rough_scores(words: &[u64], scale: f32, shift: f32, out: &mut [f32]) -> bool {
    #[cfg(target_arch = "x86_64")]
    {
        // SAFETY: `level` returns a set only when the processor reports all its features.
        match super::level() {
            super::Level::Avx512 => unsafe { in_registers(&TABLE, words, scale, shift, out) },
            super::Level::Avx2 => unsafe { in_step(words, scale, shift, out) },
            super::Level::Baseline => return false,
        }
        true
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        let _ = (&TABLE, words, scale, shift, out);
        false
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512dq")]
fn in_registers(
    table: &[[f32; 16]; TERMS],
    words: &[u64],
    scale: f32,
    shift: f32,
    out: &mut [f32],
) {
    use bytemuck::cast;
    use std::arch::x86_64::*;

    let (table, bits): ([__m512; TERMS], _) = (cast(*table), _mm512_set1_epi32);
    let top_halves = _mm512_setr_epi32(1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31);
    for (out, &words) in out.as_chunks_mut::<16>().0.iter_mut().zip(words.as_chunks::<16>().0) {
        let [first, second]: [__m512i; 2] = cast(words);
        let tail = _mm512_cvtepi32_ps(_mm512_permutex2var_epi32(first, top_halves, second));
        // The larger size of the two, without a sign.
        let size = _mm512_range_ps::<0b1011>(tail, _mm512_set1_ps(65536.0));
        let piece = _mm512_srli_epi32::<23>(cast(size));
        let mantissa =
            _mm512_or_si512(_mm512_and_si512(cast(size), bits(0x7F_FFFF)), bits(127 << 23));
        let mut z = _mm512_permutexvar_ps(piece, table[TERMS - 1]);
        for term in (0..TERMS - 1).rev() {
            z = _mm512_fmadd_ps(z, cast(mantissa), _mm512_permutexvar_ps(piece, table[term]));
        }
        let signed = _mm512_xor_si512(cast(z), _mm512_and_si512(cast(tail), bits(i32::MIN)));
        *out = cast(_mm512_fmadd_ps(cast(signed), _mm512_set1_ps(scale), _mm512_set1_ps(shift)));
    }
}

/// `math::rough::probit` for four vectors in step, which hides the wait for each term. The plain loop
/// compiles to one vector of half the width, and takes twice as long.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn in_step(words: &[u64], scale: f32, shift: f32, out: &mut [f32]) {
    use crate::math::rough::{LEAST_TAIL, PROBIT_BOTTOM, PROBIT_TOP};
    use bytemuck::cast;
    use std::arch::x86_64::*;

    let all = _mm256_set1_ps;
    let (sign, last) = (all(-0.0), PROBIT_TOP.len() - 1);
    for (out, &words) in out.as_chunks_mut::<32>().0.iter_mut().zip(words.as_chunks::<32>().0) {
        let words: [[__m256; 2]; 4] = cast(words);
        let (mut tail, mut t) = ([sign; 4], [sign; 4]);
        for k in 0..4 {
            let top_halves = _mm256_shuffle_ps::<0b11_01_11_01>(words[k][0], words[k][1]);
            let in_order = _mm256_permute4x64_epi64::<0b11_01_10_00>(cast(top_halves));
            tail[k] = _mm256_mul_ps(_mm256_cvtepi32_ps(in_order), all(1.0 / 4_294_967_296.0));
            let size = _mm256_andnot_ps(sign, tail[k]);
            // All ones are a NaN.
            let too_far = _mm256_cmp_ps::<_CMP_LT_OQ>(size, all(LEAST_TAIL));
            t[k] = _mm256_or_ps(_mm256_fnmadd_ps(size, size, size), too_far);
        }
        let (mut top, mut bottom) = ([all(PROBIT_TOP[last]); 4], [all(PROBIT_BOTTOM[last]); 4]);
        for term in (0..last).rev() {
            for k in 0..4 {
                top[k] = _mm256_fmadd_ps(top[k], t[k], all(PROBIT_TOP[term]));
                bottom[k] = _mm256_fmadd_ps(bottom[k], t[k], all(PROBIT_BOTTOM[term]));
            }
        }
        for k in 0..4 {
            let half = _mm256_or_ps(_mm256_and_ps(sign, tail[k]), all(0.5));
            let z = _mm256_div_ps(_mm256_mul_ps(_mm256_sub_ps(tail[k], half), top[k]), bottom[k]);
            top[k] = _mm256_fmadd_ps(z, all(scale), all(shift));
        }
        *out = cast(top);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::rough::{LEAST_TAIL, PROBIT_ERROR};
    use crate::points::stream::uniform;

    #[test]
    fn the_limit_holds() {
        let near_zero =
            (0..1 << 18).map(|k| 2f64.powf(40.0 + f64::from(k) * 23.0 / 262_143.0) as u64);
        let words: Vec<u64> = near_zero.flat_map(|word| [word, !word]).collect();
        let mut out = vec![0.0; words.len()];
        if rough_scores(&words, 1.0, 0.0, &mut out) {
            for (u, z) in words.into_iter().map(uniform).zip(out) {
                let (tail, error) =
                    (u.min(1.0 - u) / f64::from(LEAST_TAIL), f64::from(z) - probit(u));
                assert!(
                    if z.is_nan() {
                        tail < 1.001
                    } else {
                        tail > 0.999 && error.abs() < PROBIT_ERROR / 1.5
                    },
                    "{u}"
                );
            }
        }
    }
}
