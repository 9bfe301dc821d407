//! The mean of a Gaussian process: a quadratic trend, and a Matern bump at each training point.

use crate::math::elementary::exp_fast;
use crate::simd::{madd, vectorized};

/// Few enough lanes that their inputs stay in the first cache while all centres pass by.
const LANES: usize = 64;
/// A bump has died away here, and `exp_fast` still holds.
const FARTHEST: f64 = 700.0;

pub struct Kriging {
    /// For each input, the square root of 5 over its correlation length.
    rates: Vec<f64>,
    /// A bump is (1 + r + roundness r^2) exp(-r). Smoothness 5/2 has a third here, and 3/2 has zero.
    roundness: f64,
    /// For each training point, its weight and then its inputs.
    centres: Vec<f64>,
    /// Terms (i, j, c) for c x_i x_j, where the index after the last input stands for 1.
    trend: Vec<(usize, usize, f64)>,
}

impl Kriging {
    pub fn new(
        rates: Vec<f64>,
        roundness: f64,
        centres: Vec<f64>,
        trend: Vec<(usize, usize, f64)>,
    ) -> Result<Self, String> {
        let size = rates.len();
        if !centres.len().is_multiple_of(size + 1) || trend.iter().any(|t| t.0.max(t.1) > size) {
            return Err("the parts of a Gaussian process differ in their number of inputs".into());
        }
        Ok(Self { rates, roundness, centres, trend })
    }

    pub fn inputs(&self) -> usize {
        self.rates.len()
    }

    pub fn points(&self) -> usize {
        self.centres.len() / (self.inputs() + 1)
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let mut out = [0.0];
        predict(self, &x.chunks(1).collect::<Vec<_>>(), &mut out);
        out[0]
    }

    pub fn gradient(&self, x: &[f64]) -> Vec<f64> {
        let mut slopes = vec![0.0; x.len() + 1];
        for &(i, j, c) in &self.trend {
            slopes[i] += c * x.get(j).unwrap_or(&1.0);
            slopes[j] += c * x.get(i).unwrap_or(&1.0);
        }
        for centre in self.centres.chunks(x.len() + 1) {
            let offset = |k: usize| (x[k] - centre[k + 1]) * self.rates[k];
            let r = (0..x.len()).map(|k| offset(k).powi(2)).sum::<f64>().sqrt();
            let pull = -centre[0] * (1.0 + self.roundness * (r - 2.0)) * (-r).exp();
            for (k, rate) in self.rates.iter().enumerate() {
                slopes[k] += pull * offset(k) * rate;
            }
        }
        slopes.pop();
        slopes
    }
}

vectorized! {
    /// The mean at points given as one column for each input.
    pub fn predict(model: &Kriging, columns: &[&[f64]], out: &mut [f64]) {
        let mut x = vec![[1.0; LANES]; columns.len() + 1];
        for (block, out) in out.chunks_mut(LANES).enumerate() {
            let len = out.len();
            for (own, column) in x.iter_mut().zip(columns) {
                own[..len].copy_from_slice(&column[block * LANES..][..len]);
            }
            out.fill(0.0);
            for centre in model.centres.chunks(columns.len() + 1) {
                let mut squares = [0.0; LANES];
                for ((x, &at), &rate) in x.iter().zip(&centre[1..]).zip(&model.rates) {
                    for (square, x) in squares.iter_mut().zip(&x[..len]) {
                        let offset = (x - at) * rate;
                        *square = madd::<FMA>(offset, offset, *square);
                    }
                }
                for (out, square) in out.iter_mut().zip(squares) {
                    let r = square.sqrt().min(FARTHEST);
                    let bump = madd::<FMA>(madd::<FMA>(r, model.roundness, 1.0), r, 1.0) * exp_fast::<FMA>(-r);
                    *out = madd::<FMA>(centre[0], bump, *out);
                }
            }
            for &(i, j, c) in &model.trend {
                for ((out, a), b) in out.iter_mut().zip(&x[i]).zip(&x[j]) {
                    *out = madd::<FMA>(c * a, *b, *out);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gradient_is_that_of_the_value() {
        let centres = vec![2.0, 0.1, -0.4, -1.5, 1.0, 0.7];
        let trend = vec![(2, 2, 3.0), (0, 2, -1.0), (0, 1, 0.5), (1, 1, 0.25)];
        let model = Kriging::new(vec![0.8, 1.7], 0.2, centres, trend).unwrap();
        let (x, step) = ([0.3, -0.2], 1e-6);
        for (k, slope) in model.gradient(&x).into_iter().enumerate() {
            let (mut ahead, mut behind) = (x, x);
            ahead[k] += step;
            behind[k] -= step;
            let difference = (model.value(&ahead) - model.value(&behind)) / (2.0 * step);
            assert!((slope - difference).abs() < 1e-8);
        }
    }
}
