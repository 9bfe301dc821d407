//! Standard normal points confined to a set of boxes, each chosen in proportion to its probability.

use super::Uniforms;
use crate::math::normal::{phi, probit};
use crate::tape::Source;

pub struct Boxes {
    /// (low, high) of each score, box by box.
    pub sides: Vec<f64>,
    /// The running total of the boxes' probabilities.
    pub running: Vec<f64>,
}

/// The cube has one more column than there are scores; its last one picks the box.
pub struct InBoxes<'a> {
    boxes: &'a Boxes,
    cube: Uniforms<'a>,
    offset: usize,
    picks: Vec<usize>,
}

impl<'a> InBoxes<'a> {
    pub fn new(boxes: &'a Boxes, cube: Uniforms<'a>) -> Self {
        Self { boxes, cube, offset: 0, picks: Vec::new() }
    }

    fn dimensions(&self) -> usize {
        self.boxes.sides.len() / self.boxes.running.len() / 2
    }
}

impl Source for InBoxes<'_> {
    fn advance(&mut self, len: usize) {
        self.offset += self.picks.len();
        let (running, mut uniforms) = (&self.boxes.running, vec![0.0; len]);
        self.cube.fill(self.dimensions(), self.offset, &mut uniforms);
        let (total, inner) = (running[running.len() - 1], &running[..running.len() - 1]);
        self.picks =
            uniforms.iter().map(|u| inner.partition_point(|&sum| sum < u * total)).collect();
    }

    fn fill(&mut self, column: usize, offset: usize, out: &mut [f64]) {
        self.cube.fill(column, offset, out);
        let dimensions = self.dimensions();
        for (u, pick) in out.iter_mut().zip(&self.picks) {
            let side = &self.boxes.sides[2 * (pick * dimensions + column)..];
            // Mirrored into the lower tail, where probabilities are precise.
            let sign = if side[0] + side[1] > 0.0 { -1.0 } else { 1.0 };
            let (first, second) = (phi(sign * side[0]), phi(sign * side[1]));
            *u = (sign * probit(first + *u * (second - first))).max(side[0]).min(side[1]);
        }
    }
}
