//! The fast Hartley transform along one axis of a grid: y[k] = sum of x[j] (cos + sin)(2 pi j k / m).
//!
//! It is the Fourier transform's real twin, and its own transpose. Libraries transform one signal at a
//! time; here the points of a block lie side by side, and each is a lane of the same butterflies.

use crate::simd::vectorized;
use std::f64::consts::TAU;

const LANES: usize = 8;
type Lanes = [f64; LANES];

/// An axis of `length` elements, which lie `stride` apart. The length is a power of two.
pub struct Axis {
    length: usize,
    stride: usize,
    /// The sine and cosine of each of the first quarter of the angles.
    turns: Vec<(f64, f64)>,
}

impl Axis {
    pub fn new(length: usize, stride: usize) -> Self {
        let turns = (0..=length / 4).map(|k| (TAU * k as f64 / length as f64).sin_cos()).collect();
        Self { length, stride, turns }
    }

    pub fn divides(&self, size: usize) -> bool {
        let whole = self.length.saturating_mul(self.stride);
        self.length > 1 && self.length.is_power_of_two() && whole > 0 && size.is_multiple_of(whole)
    }

    pub fn transform(&self, x: &[f64], len: usize, scratch: &mut Vec<f64>, out: &mut [f64]) {
        let (width, shift) = (self.stride * len, usize::BITS - self.length.ilog2());
        scratch.resize(self.length * LANES, 0.0);
        let strip = scratch.as_chunks_mut::<LANES>().0;
        for (x, out) in x.chunks(self.length * width).zip(out.chunks_mut(self.length * width)) {
            for start in (0..width).step_by(LANES) {
                let count = LANES.min(width - start);
                for (k, row) in x.chunks(width).enumerate() {
                    strip[k.reverse_bits() >> shift][..count]
                        .copy_from_slice(&row[start..][..count]);
                }
                butterflies(strip, &self.turns);
                for (row, lanes) in out.chunks_mut(width).zip(&*strip) {
                    row[start..][..count].copy_from_slice(&lanes[..count]);
                }
            }
        }
    }
}

vectorized! {
    /// From rows in the order of their reversed bits.
    fn butterflies(rows: &mut [Lanes], turns: &[(f64, f64)]) {
        let (length, mut half) = (rows.len(), 1);
        while half < length {
            for block in rows.chunks_mut(2 * half) {
                let (even, odd) = block.split_at_mut(half);
                for k in 0..=half / 2 {
                    let ((sin, cos), j) = (turns[k * length / (2 * half)], (half - k) % half);
                    let (a, b, c, d) = (even[k], odd[k], even[j], odd[j]);
                    let first: Lanes = std::array::from_fn(|i| cos * b[i] + sin * d[i]);
                    if j != k {
                        let second: Lanes = std::array::from_fn(|i| sin * b[i] - cos * d[i]);
                        even[j] = std::array::from_fn(|i| c[i] + second[i]);
                        odd[j] = std::array::from_fn(|i| c[i] - second[i]);
                    }
                    even[k] = std::array::from_fn(|i| a[i] + first[i]);
                    odd[k] = std::array::from_fn(|i| a[i] - first[i]);
                }
            }
            half *= 2;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_plain_sum() {
        for (length, stride, len) in [(2, 1, 1), (16, 3, 5), (64, 1, 9)] {
            let width = stride * len;
            let x: Vec<f64> = (0..2 * length * width).map(|k| (k as f64).sqrt().sin()).collect();
            let mut out = vec![0.0; x.len()];
            Axis::new(length, stride).transform(&x, len, &mut Vec::new(), &mut out);
            for (at, found) in out.iter().enumerate() {
                let k = at / width % length;
                let term = |j: usize| {
                    let (sin, cos) = (TAU * (j * k) as f64 / length as f64).sin_cos();
                    x[at - k * width + j * width] * (sin + cos)
                };
                assert!((found - (0..length).map(term).sum::<f64>()).abs() < 1e-11);
            }
        }
    }
}
