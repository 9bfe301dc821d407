//! The screen for any number of variables: the tape again, in single precision and with cheap
//! approximations, and a proven limit on how far each margin can be off.
//!
//! A value that leaves the range for which its limit was proven becomes NaN. So a rough value that is
//! a number is within its limit of the tape's, which is a number too. A margin farther from zero than
//! its limit decides the point, as failed or as safe.

mod bound;
mod kernels;
mod plan;

use crate::points::coarse::{BLOCK, CoarseBlock};
use crate::points::{Cube, Design, Uniforms, Unit};
use crate::tally::Tally;
use crate::tape::Tape;
use kernels::{Lanes, Work, add_doubt, decided, doubtful_lanes};
use std::ops::Range;

enum Step {
    /// Draws a column into the block with this number.
    Draw { column: usize, block: usize },
    /// From that block's words, or from up to three registers, into the register `to`.
    Compute { work: Work, from: [usize; 3], to: usize },
    /// The register holds a margin, whose failures go to a tally. A gate has none.
    Judge { margin: usize, limit: f32, tally: Option<usize> },
}

pub struct Rough {
    steps: Vec<Step>,
    /// After these registers come those that hold the constants.
    registers: usize,
    constants: Vec<f32>,
    margins: usize,
}

#[derive(Default)]
pub struct Workspace {
    registers: Vec<Option<Box<Lanes>>>,
    /// With several margins: a bit for each lane that fails, by margin, with its tally.
    failed: Vec<(usize, [u64; BLOCK / 64])>,
}

impl Rough {
    pub fn new(tape: &Tape) -> Option<Self> {
        plan::plan(tape)
    }

    /// The share that is decided among a fixed few points.
    pub fn trial(&self, tape: &Tape) -> f64 {
        let cube = Cube { key: [1; 16], columns: tape.inputs(), design: Design::Random };
        let mut source = cube.source(Unit { replicate: 0, size: 0, start: 0, count: BLOCK });
        let mut blocks = vec![CoarseBlock::default(); tape.columns().len()];
        let (mut tallies, mut open) = (vec![Tally::default(); tape.tallies()], Vec::new());
        let workspace = &mut Workspace::default();
        self.sift(&mut source, 0..BLOCK, &mut blocks, workspace, Some(&mut tallies), &mut open);
        1.0 - open.len() as f64 / BLOCK as f64
    }

    /// Draws a block of points, adds the sure failures to `tallies`, and appends the undecided
    /// points to `open`. Without `tallies`, every point that is not surely safe is open.
    pub fn sift(
        &self,
        source: &mut Uniforms,
        points: Range<usize>,
        blocks: &mut [CoarseBlock],
        Workspace { registers, failed }: &mut Workspace,
        mut tallies: Option<&mut [Tally]>,
        open: &mut Vec<usize>,
    ) {
        if registers.is_empty() {
            let first = std::iter::repeat_n(&0.0, self.registers).chain(&self.constants);
            registers.extend(first.map(|&value| Some(Box::new(Lanes([value; BLOCK])))));
        }
        failed.clear();
        let (len, mut doubt) = (points.len(), [0u64; BLOCK / 64]);
        for step in &self.steps {
            match *step {
                Step::Draw { column, block } => {
                    source.draw_words(column, points.start, len, &mut blocks[block])
                }
                Step::Compute { ref work, from, to } => {
                    let Some(mut out) = registers[to].take() else { continue };
                    if work.reads_words() {
                        kernels::from_words(work, &blocks[from[0]].words, &mut out);
                    } else if let [Some(a), Some(b), Some(c)] = from.map(|k| registers[k].as_ref())
                    {
                        kernels::compute(work, a, b, c, &mut out);
                    }
                    registers[to] = Some(out);
                }
                Step::Judge { margin, limit, tally } => {
                    let Some(values) = &registers[margin] else { continue };
                    let (safe, failures) = decided(&values.0[..len], limit);
                    let counted = tally.zip(tallies.as_deref_mut());
                    if safe + if counted.is_some() { failures } else { 0 } < len {
                        add_doubt(&mut doubt, values, limit, counted.is_some());
                    }
                    if let Some((tally, tallies)) = counted.filter(|_| failures > 0) {
                        tallies[tally][0] += failures as f64;
                        if self.margins > 1 {
                            failed.push((tally, kernels::failed_lanes(values, limit)));
                        }
                    }
                }
            }
        }
        if doubt == [0; BLOCK / 64] {
            return;
        }
        for lane in doubtful_lanes(doubt).take_while(|&lane| lane < len) {
            open.push(points.start + lane);
            // The tape is going to count this point for every margin.
            if let Some(tallies) = tallies.as_deref_mut() {
                for (tally, lanes) in failed.iter() {
                    tallies[*tally][0] -= (lanes[lane / 64] >> (lane % 64) & 1) as f64;
                }
            }
        }
    }
}
