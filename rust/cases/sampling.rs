//! The scrambled Sobol points that all cases share.

use crate::columns::{Columns, mapped};
use crate::lines::Noise;
use crate::points::{Cube, Unit};
use crate::tape::{Op, Source};
use std::ops::Range;
use std::sync::OnceLock;

/// Independent scrambles, from whose scatter the error is measured, and the first points of each.
pub const REPLICATES: usize = 16;
const FIRST_POINTS: usize = 8;
/// A doubling has at most this many numbers, which bounds the memory.
const MOST_NUMBERS: usize = 1 << 21;
const MOST_DOUBLINGS: usize = 16;
/// The lines of a pilot: for each of a few variables, and at most.
const PILOT_LINES: (usize, usize) = (21, 1024);
const TRIAL_POINTS: usize = 1 << 14;

pub struct Sampling {
    pub target: f64,
    /// A case that is surely rarer than this is not answered.
    pub rarest: f64,
    /// Whether the margin has steps or waves, so that three stations will not do.
    pub is_uneven: bool,
    /// Whether it has no kinks either.
    pub is_smooth: bool,
    /// The lines that fit a direction's density.
    pub pilot: Noise,
    trials: OnceLock<Columns>,
    cube: Cube,
    doublings: [OnceLock<Noise>; MOST_DOUBLINGS],
}

fn uniforms(cube: &Cube, replicates: Range<usize>, start: usize, count: usize) -> Columns {
    let mut uniforms = vec![vec![0.0; replicates.len() * count]; cube.columns];
    for (k, replicate) in replicates.enumerate() {
        let unit = Unit { replicate: replicate as u64, size: 1 << 31, start: start as u64, count };
        let mut source = cube.source(unit);
        for (column, own) in uniforms.iter_mut().enumerate() {
            source.fill(column, 0, &mut own[k * count..][..count]);
        }
    }
    uniforms
}

impl Sampling {
    pub fn new(cube: Cube, (target, rarest): (f64, f64), is_uneven: bool, is_smooth: bool) -> Self {
        let count = (PILOT_LINES.0 * cube.columns * cube.columns.div_ceil(4)).next_power_of_two();
        let pilot =
            Noise::new(uniforms(&cube, REPLICATES..REPLICATES + 1, 0, count.min(PILOT_LINES.1)));
        let (trials, doublings) = Default::default();
        Self { target, rarest, is_uneven, is_smooth, pilot, trials, cube, doublings }
    }

    /// Standard normal points.
    pub fn trials(&self) -> &Columns {
        let own = || uniforms(&self.cube, REPLICATES + 1..REPLICATES + 2, 0, TRIAL_POINTS);
        self.trials.get_or_init(|| own().iter().map(|p| mapped(Op::Probit, p)).collect())
    }

    /// The points that a doubling adds, replicate after replicate.
    pub fn doubling(&self, number: usize) -> Option<&Noise> {
        let start = if number == 0 { 0 } else { FIRST_POINTS << (number - 1) };
        let count = start.max(FIRST_POINTS);
        (REPLICATES * count * self.cube.columns <= MOST_NUMBERS).then_some(())?;
        let own = self.doublings.get(number)?;
        Some(own.get_or_init(|| Noise::new(uniforms(&self.cube, 0..REPLICATES, start, count))))
    }
}
