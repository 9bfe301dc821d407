//! A quantile function x(z) without a closed form, as piecewise polynomials in the normal score z.
//! Pieces of one coefficient make the steps of a discrete distribution.

use crate::simd::pieces::{ORDER, PIECES, Pieces};

const GUIDE_CELLS: usize = 2048;
const GUIDE_REACH: f64 = 8.0;

pub struct Table {
    /// Piece i covers (edges[i], edges[i + 1]]. Beyond the ends the value is held.
    edges: Vec<f64>,
    /// `order` coefficients a piece, constant term first, in a coordinate that runs from -1 to 1.
    coefficients: Vec<f64>,
    order: usize,
    /// For each cell of an even grid, how many inner edges lie in the cells before it.
    guide: Vec<usize>,
    central: Option<Box<Pieces>>,
    pub support: (f64, f64),
    /// The range of z in which the pieces are good to 1e-9.
    pub trusted: (f64, f64),
}

fn cell(z: f64) -> usize {
    (((z + GUIDE_REACH) * (0.5 * GUIDE_CELLS as f64 / GUIDE_REACH)) as usize).min(GUIDE_CELLS - 1)
}

/// The pieces around the median, if their widths are powers of two, by which dividing is exact.
fn central(edges: &[f64], coefficients: &[f64], support: (f64, f64)) -> Option<Box<Pieces>> {
    let first = (0..edges.len().checked_sub(PIECES)?).max_by(|&a, &b| {
        let reach = |k: usize| (-edges[k]).min(edges[k + PIECES]);
        reach(a).total_cmp(&reach(b))
    })?;
    let halves: [f64; PIECES] =
        std::array::from_fn(|k| 0.5 * (edges[first + k + 1] - edges[first + k]));
    halves.iter().all(|half| half.to_bits() << 12 == 0).then(|| {
        Box::new(Pieces {
            lows: std::array::from_fn(|k| edges[first + k]),
            end: edges[first + PIECES],
            rates: halves.map(f64::recip),
            terms: std::array::from_fn(|j| {
                std::array::from_fn(|k| coefficients[(first + k) * ORDER + j])
            }),
            support,
        })
    })
}

impl Table {
    pub fn new(
        edges: Vec<f64>,
        coefficients: Vec<f64>,
        support: (f64, f64),
        trusted: (f64, f64),
    ) -> Result<Self, String> {
        let pieces = edges.len().saturating_sub(1);
        let filled =
            pieces > 0 && !coefficients.is_empty() && coefficients.len().is_multiple_of(pieces);
        if !filled || !(support.0..=f64::INFINITY).contains(&support.1) || !edges.is_sorted() {
            return Err("a table needs ordered edges and ends, and pieces of one length".into());
        }
        let inner = &edges[1..pieces];
        let guide = (0..=GUIDE_CELLS).map(|k| inner.partition_point(|&e| cell(e) < k)).collect();
        let order = coefficients.len() / pieces;
        Ok(Self {
            central: (order == ORDER).then(|| central(&edges, &coefficients, support)).flatten(),
            order,
            edges,
            coefficients,
            guide,
            support,
            trusted,
        })
    }

    /// The coefficients of the piece that holds z, its coordinate there, and the piece's half-width.
    #[inline(always)]
    fn locate(&self, z: f64) -> (&[f64], f64, f64) {
        let (first, last) = (self.guide[cell(z)], self.guide[cell(z) + 1]);
        let piece = first + self.edges[1 + first..1 + last].partition_point(|&e| e < z);
        let (low, high) = (self.edges[piece], self.edges[piece + 1]);
        let half = 0.5 * (high - low);
        let t = ((z - low) / half - 1.0).clamp(-1.0, 1.0);
        (&self.coefficients[piece * self.order..][..self.order], t, half)
    }

    #[inline(always)]
    pub fn value(&self, z: f64) -> f64 {
        if z.is_nan() {
            return z;
        }
        let (coefficients, t, _) = self.locate(z);
        let x = coefficients.iter().rev().copied().reduce(|sum, c| sum * t + c).unwrap_or(f64::NAN);
        x.max(self.support.0).min(self.support.1)
    }

    /// `value` at each score, to the bit.
    pub fn values(&self, out: &mut [f64], scores: &[f64]) {
        const GROUP: usize = 8;
        if self.central.as_ref().is_some_and(|pieces| pieces.evaluate(out, scores)) {
            return super::kernels::redo(out, |k| self.value(scores[k]));
        }
        // Several polynomials at a time, since one alone waits on itself at every step.
        let whole = if self.order == ORDER { scores.len() / GROUP * GROUP } else { 0 };
        for (out, z) in out[..whole].chunks_mut(GROUP).zip(scores.as_chunks::<GROUP>().0) {
            let places = z.map(|z| self.locate(z));
            let mut sums = places.map(|place| place.0[ORDER - 1]);
            for j in (0..ORDER - 1).rev() {
                sums.iter_mut()
                    .zip(&places)
                    .for_each(|(sum, place)| *sum = *sum * place.1 + place.0[j]);
            }
            for ((out, sum), z) in out.iter_mut().zip(sums).zip(z) {
                *out = if z.is_nan() { *z } else { sum.max(self.support.0).min(self.support.1) };
            }
        }
        out.iter_mut().zip(scores).skip(whole).for_each(|(out, &z)| *out = self.value(z));
    }

    /// The ends of the pieces, and how many coefficients each has.
    pub fn shape(&self) -> (&[f64], usize) {
        (&self.edges, self.order)
    }

    /// A bound on the error of a trusted value: relative, except where the values pass through zero.
    pub fn error(&self, x: f64) -> f64 {
        let through_zero = self.support.0 < 0.0 && self.support.1 > 0.0;
        let floor =
            if through_zero { 1e-11 * (self.value(1.0) - self.value(-1.0)) } else { 1e-298 };
        if self.order == 1 { 0.0 } else { 2e-9 * x.abs() + floor }
    }

    /// dx/dz.
    pub fn slope(&self, z: f64) -> f64 {
        if self.order == 1 {
            return 0.0;
        }
        let (coefficients, t, half) = self.locate(z);
        let terms = coefficients.iter().enumerate().skip(1).rev();
        terms.fold(0.0, |sum, (k, c)| sum * t + k as f64 * c) / half
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_has_the_bits_of_single_values() {
        let edges: Vec<f64> =
            (-12..=12).map(|k| f64::from(k) * if k < 0 { 0.5 } else { 1.0 }).collect();
        let coefficients = (0..24 * ORDER).map(|k| (k as f64).sin()).collect();
        let table = Table::new(edges, coefficients, (-1.5, 2.0), (-6.0, 12.0)).unwrap();
        let scores: Vec<f64> =
            (-803..900).map(|k| f64::from(k) / 64.0).chain([0.1, f64::NAN]).collect();
        let mut out = vec![0.0; scores.len()];
        table.values(&mut out, &scores);
        assert!(out.iter().zip(&scores).all(|(x, &z)| x.to_bits() == table.value(z).to_bits()));
    }
}
