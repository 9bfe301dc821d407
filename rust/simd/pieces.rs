//! Sixteen polynomial pieces whose coefficients AVX-512 looks up in registers. No plain loop compiles
//! to that, and fetching them from memory takes four times as long.

pub const PIECES: usize = 16;
pub const ORDER: usize = 12;

/// Piece k covers scores above `lows[k]`, and its coordinate grows at `rates[k]` from -1.
pub struct Pieces {
    pub lows: [f64; PIECES],
    pub end: f64,
    pub rates: [f64; PIECES],
    pub terms: [[f64; PIECES]; ORDER],
    pub support: (f64, f64),
}

impl Pieces {
    /// Writes the values, with NaN for the scores that it leaves out. False if the processor cannot.
    #[allow(unsafe_code)]
    pub fn evaluate(&self, out: &mut [f64], scores: &[f64]) -> bool {
        #[cfg(target_arch = "x86_64")]
        if super::level() == super::Level::Avx512 {
            // SAFETY: `level` returns a set only when the processor reports all its features.
            unsafe { self.in_registers(out, scores) };
            return true;
        }
        let _ = (out, scores);
        false
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    fn in_registers(&self, out: &mut [f64], scores: &[f64]) {
        use bytemuck::cast;
        use std::arch::x86_64::*;

        let pick = |table: &[f64; PIECES], index: __m512i| {
            let [first, second]: [__m512d; 2] = cast(*table);
            _mm512_permutex2var_pd(first, index, second)
        };
        let ((groups, rest), all) = (out.as_chunks_mut::<8>(), _mm512_set1_pd);
        for (out, &z) in groups.iter_mut().zip(scores.as_chunks::<8>().0) {
            let (z, mut piece): (__m512d, _) = (cast(z), _mm512_setzero_si512());
            for step in [8, 4, 2, 1] {
                let next = _mm512_add_epi64(piece, _mm512_set1_epi64(step));
                let beyond = _mm512_cmp_pd_mask::<_CMP_GT_OQ>(z, pick(&self.lows, next));
                piece = _mm512_mask_blend_epi64(beyond, piece, next);
            }
            let offset = _mm512_sub_pd(z, pick(&self.lows, piece));
            let t = _mm512_sub_pd(_mm512_mul_pd(offset, pick(&self.rates, piece)), all(1.0));
            let mut sum = pick(&self.terms[ORDER - 1], piece);
            for j in (0..ORDER - 1).rev() {
                sum = _mm512_add_pd(_mm512_mul_pd(sum, t), pick(&self.terms[j], piece));
            }
            let value = _mm512_min_pd(_mm512_max_pd(sum, all(self.support.0)), all(self.support.1));
            let inside = _mm512_cmp_pd_mask::<_CMP_GT_OQ>(z, all(self.lows[0]))
                & _mm512_cmp_pd_mask::<_CMP_LE_OQ>(z, all(self.end));
            *out = cast(_mm512_mask_blend_pd(inside, all(f64::NAN), value));
        }
        rest.fill(f64::NAN);
    }
}
