//! Points from a mixture of normal densities in standard normal space, with their importance weights.

use super::Uniforms;
use crate::simd::vectorized;
use crate::tape::kernels::apply;
use crate::tape::{Op, Source};

/// A normal density with standard deviation `scale`, except along some orthonormal `axes`.
pub struct Component {
    pub weight: f64,
    pub mean: Vec<f64>,
    pub scale: f64,
    pub axes: Vec<(Vec<f64>, f64)>,
}

/// Offers the normal scores as its first columns, and then the weight phi / h.
/// The cube has as many columns; its last one picks the component.
pub struct Weighted<'a> {
    components: &'a [Component],
    cube: Uniforms<'a>,
    offset: usize,
    len: usize,
    /// Column by column.
    block: Vec<f64>,
}

impl<'a> Weighted<'a> {
    /// The weights of the components add up to one.
    pub fn new(components: &'a [Component], cube: Uniforms<'a>) -> Self {
        Self { components, cube, offset: 0, len: 0, block: Vec::new() }
    }
}

vectorized! {
    /// Writes ln(weight * density / phi) for one component.
    fn log_ratio(component: &Component, scores: &[f64], out: &mut [f64], along: &mut [f64]) {
        let Component { weight, mean, scale, axes } = component;
        let stretch: f64 = axes.iter().map(|(_, sigma)| (sigma / scale).ln()).sum();
        out.fill(weight.ln() - mean.len() as f64 * scale.ln() - stretch);
        let half = 0.5 / (scale * scale);
        for (column, centre) in scores.chunks(out.len()).zip(mean) {
            for (out, z) in out.iter_mut().zip(column) {
                *out += 0.5 * z * z - half * (z - centre) * (z - centre);
            }
        }
        for (axis, sigma) in axes {
            along.fill(0.0);
            for ((column, centre), cosine) in scores.chunks(out.len()).zip(mean).zip(axis) {
                along.iter_mut().zip(column).for_each(|(t, z)| *t += cosine * (z - centre));
            }
            let excess = half - 0.5 / (sigma * sigma);
            out.iter_mut().zip(&*along).for_each(|(out, t)| *out += excess * t * t);
        }
    }
}

impl Source for Weighted<'_> {
    fn advance(&mut self, len: usize) {
        let dimensions = self.components[0].mean.len();
        (self.offset, self.len) = (self.offset + self.len, len);
        self.block.resize((dimensions + 1) * len, 0.0);
        let (scores, weights) = self.block.split_at_mut(dimensions * len);
        let (mut first, mut second) = (vec![0.0; len], vec![0.0; len]);
        for (index, column) in scores.chunks_mut(len).enumerate() {
            self.cube.fill(index, self.offset, &mut first);
            apply(Op::Probit, column, &first, &first, &first);
        }
        self.cube.fill(dimensions, self.offset, &mut first);
        let mut noise = vec![0.0; dimensions];
        for (point, &pick) in first.iter().enumerate() {
            let mut total = 0.0;
            let passed = self.components.iter().map(|component| {
                total += component.weight;
                usize::from(total < pick)
            });
            let Component { mean, scale, axes, .. } =
                &self.components[passed.sum::<usize>().min(self.components.len() - 1)];
            for (k, noise) in noise.iter_mut().enumerate() {
                *noise = scores[k * len + point];
                scores[k * len + point] = mean[k] + scale * *noise;
            }
            for (axis, sigma) in axes {
                let step =
                    (sigma - scale) * axis.iter().zip(&noise).map(|(a, e)| a * e).sum::<f64>();
                axis.iter().enumerate().for_each(|(k, a)| scores[k * len + point] += step * a);
            }
        }
        weights.fill(0.0);
        for component in self.components {
            log_ratio(component, scores, &mut first, &mut second);
            // Keeps far components inside the fast range of exp; they add nothing either way.
            first.iter_mut().for_each(|x| *x = if *x < -700.0 { -700.0 } else { *x });
            apply(Op::Exp, &mut second, &first, &first, &first);
            weights.iter_mut().zip(&second).for_each(|(sum, term)| *sum += term);
        }
        weights.iter_mut().for_each(|sum| *sum = 1.0 / *sum);
    }

    fn fill(&mut self, column: usize, _offset: usize, out: &mut [f64]) {
        out.copy_from_slice(&self.block[column * self.len..][..self.len]);
    }
}
