//! Points from a mixture of normal densities in standard normal space, with their importance weights.

use super::Uniforms;
use super::tilt::Tilt;
use crate::simd::{madd, vectorized};
use crate::tape::kernels::apply;
use crate::tape::{Op, Source};

/// Points whose weights are worked out together. Their scores stay in the first-level cache.
const TILE: usize = 32;
type Lanes = [f64; TILE];

/// A normal density with standard deviation `scale`, except along some orthonormal `axes`.
pub struct Component {
    pub weight: f64,
    pub mean: Vec<f64>,
    pub scale: f64,
    pub axes: Vec<(Vec<f64>, f64)>,
    /// Further directions, in which it would be standard normal, with the density that they have instead.
    pub tilts: Vec<(Tilt, Vec<Sparse>)>,
}

impl Component {
    /// A point of this density, from a standard normal one.
    fn place(&self, noise: &[f64], out: &mut [f64]) {
        out.iter_mut()
            .zip(&self.mean)
            .zip(noise)
            .for_each(|((z, mean), e)| *z = mean + self.scale * e);
        for (axis, sigma) in &self.axes {
            let step =
                (sigma - self.scale) * axis.iter().zip(noise).map(|(a, e)| a * e).sum::<f64>();
            out.iter_mut().zip(axis).for_each(|(z, a)| *z += step * a);
        }
        for (tilt, members) in &self.tilts {
            for member in members {
                let u = member.iter().map(|&(k, entry)| entry * noise[k]).sum::<f64>();
                let step = tilt.place(u) - u;
                member.iter().for_each(|&(k, entry)| out[k] += step * entry);
            }
        }
    }
}

/// The entries of a vector that are not zero. Most failure regions involve few of the variables.
pub type Sparse = Vec<(usize, f64)>;

fn sparse(vector: &[f64], factor: f64) -> Sparse {
    vector.iter().enumerate().filter(|(_, x)| **x != 0.0).map(|(k, x)| (k, x * factor)).collect()
}

/// ln(weight * density / phi) of one component, as a polynomial in the scores z:
/// `constant + radial |z|^2 + linear . z`, plus `excess (axis . z - centre)^2` for each axis.
struct LogRatio {
    constant: f64,
    radial: f64,
    linear: Sparse,
    axes: Vec<(Sparse, f64, f64)>,
}

impl LogRatio {
    fn new(Component { weight, mean, scale, axes, .. }: &Component) -> Self {
        let onto = |vector: &[f64]| vector.iter().zip(mean).map(|(a, b)| a * b).sum::<f64>();
        let stretch: f64 = axes.iter().map(|(_, sigma)| (sigma / scale).ln()).sum();
        let half = 0.5 / (scale * scale);
        let axis = |(axis, sigma): &(Vec<f64>, f64)| {
            (sparse(axis, 1.0), onto(axis), half - 0.5 / (sigma * sigma))
        };
        Self {
            constant: weight.ln() - mean.len() as f64 * scale.ln() - stretch - half * onto(mean),
            radial: 0.5 - half,
            linear: sparse(mean, 2.0 * half),
            axes: axes.iter().map(axis).collect(),
        }
    }
}

pub struct Mixture {
    components: Vec<Component>,
    running_weights: Vec<f64>,
    ratios: Vec<LogRatio>,
}

impl Mixture {
    /// The weights of the components add up to one.
    pub fn new(components: Vec<Component>) -> Self {
        let running = components.iter().scan(0.0, |sum, component| {
            *sum += component.weight;
            Some(*sum)
        });
        let ratios = components.iter().map(LogRatio::new).collect();
        Self { running_weights: running.collect(), ratios, components }
    }

    pub fn dimensions(&self) -> usize {
        self.components[0].mean.len()
    }

    /// phi / h at points whose scores are given column by column.
    pub fn weigh(&self, scores: &[f64], weights: &mut [f64]) {
        let (len, ratios) = (weights.len(), &self.ratios);
        let mut tile = vec![[0.0; TILE]; scores.len() / len];
        let (mut logs, mut terms) =
            (vec![[0.0; TILE]; ratios.len()], vec![[0.0; TILE]; ratios.len()]);
        for (start, weights) in (0..).step_by(TILE).zip(weights.chunks_mut(TILE)) {
            for (lanes, column) in tile.iter_mut().zip(scores.chunks(len)) {
                lanes[..weights.len()].copy_from_slice(&column[start..][..weights.len()]);
            }
            log_ratios(ratios, &self.components, &tile, &mut logs);
            let flat = logs.as_flattened();
            apply(Op::Exp, terms.as_flattened_mut(), flat, flat, flat);
            let mut sums = [0.0; TILE];
            for term in &terms {
                sums.iter_mut().zip(term).for_each(|(sum, term)| *sum += term);
            }
            weights.iter_mut().zip(sums).for_each(|(weight, sum)| *weight = 1.0 / sum);
        }
    }

    fn pick(&self, uniform: f64) -> &Component {
        let passed = self.running_weights.partition_point(|&total| total < uniform);
        &self.components[passed.min(self.components.len() - 1)]
    }
}

/// Offers the normal scores as its first columns, and then the weight phi / h, whose column of the
/// cube picks the component. Any further columns are the cube's own.
pub struct Weighted<'a> {
    mixture: &'a Mixture,
    cube: Uniforms<'a>,
    offset: usize,
    len: usize,
    /// Column by column.
    block: Vec<f64>,
}

impl<'a> Weighted<'a> {
    pub fn new(mixture: &'a Mixture, cube: Uniforms<'a>) -> Self {
        Self { mixture, cube, offset: 0, len: 0, block: Vec::new() }
    }
}

#[inline(always)]
fn add_product<const FMA: bool>(mut sums: Lanes, vector: &Sparse, tile: &[Lanes]) -> Lanes {
    for &(k, entry) in vector {
        for (sum, &z) in sums.iter_mut().zip(&tile[k]) {
            *sum = madd::<FMA>(entry, z, *sum);
        }
    }
    sums
}

vectorized! {
    /// Writes each component's ratio at the points of a tile.
    fn log_ratios(ratios: &[LogRatio], parts: &[Component], tile: &[Lanes], out: &mut [Lanes]) {
        let mut squares = [0.0; TILE];
        for scores in tile {
            squares.iter_mut().zip(scores).for_each(|(sum, z)| *sum += z * z);
        }
        for ((ratio, part), out) in ratios.iter().zip(parts).zip(out) {
            let mut total = [ratio.constant; TILE];
            total.iter_mut().zip(&squares).for_each(|(sum, square)| *sum += ratio.radial * square);
            total = add_product::<FMA>(total, &ratio.linear, tile);
            for (axis, centre, excess) in &ratio.axes {
                let along = add_product::<FMA>([-centre; TILE], axis, tile);
                total.iter_mut().zip(&along).for_each(|(sum, t)| *sum += excess * t * t);
            }
            for (tilt, members) in &part.tilts {
                for member in members {
                    let along = add_product::<FMA>([0.0; TILE], member, tile);
                    total.iter_mut().zip(along).for_each(|(sum, t)| *sum += tilt.log_ratio(t));
                }
            }
            // Keeps far components inside the fast range of exp; they add nothing either way.
            for (out, x) in out.iter_mut().zip(total) {
                *out = if x < -700.0 { -700.0 } else { x };
            }
        }
    }
}

impl Source for Weighted<'_> {
    fn advance(&mut self, len: usize) {
        let dimensions = self.mixture.dimensions();
        (self.offset, self.len) = (self.offset + self.len, len);
        self.block.resize((dimensions + 1) * len, 0.0);
        let (scores, weights) = self.block.split_at_mut(dimensions * len);
        let mut first = vec![0.0; len];
        for (index, column) in scores.chunks_mut(len).enumerate() {
            self.cube.fill(index, self.offset, &mut first);
            apply(Op::Probit, column, &first, &first, &first);
        }
        self.cube.fill(dimensions, self.offset, &mut first);
        // Eight points at a time share the cache lines of their scores.
        let (mut noise, mut placed) = (vec![0.0; 8 * dimensions], vec![0.0; 8 * dimensions]);
        for (start, picks) in (0..).step_by(8).zip(first.chunks(8)) {
            for (k, column) in scores.chunks(len).enumerate() {
                let lanes = &column[start..][..picks.len()];
                lanes.iter().enumerate().for_each(|(point, z)| noise[point * dimensions + k] = *z);
            }
            for ((&pick, noise), out) in
                picks.iter().zip(noise.chunks(dimensions)).zip(placed.chunks_mut(dimensions))
            {
                self.mixture.pick(pick).place(noise, out);
            }
            for (k, column) in scores.chunks_mut(len).enumerate() {
                let lanes = &mut column[start..][..picks.len()];
                lanes
                    .iter_mut()
                    .enumerate()
                    .for_each(|(point, z)| *z = placed[point * dimensions + k]);
            }
        }
        self.mixture.weigh(scores, weights);
    }

    fn fill(&mut self, column: usize, _offset: usize, out: &mut [f64]) {
        match self.block.chunks(self.len).nth(column) {
            Some(own) => out.copy_from_slice(own),
            None => self.cube.fill(column, self.offset, out),
        }
    }
}
