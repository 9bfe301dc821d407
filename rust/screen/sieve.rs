//! One thread's work behind a screen: draw a block coarsely, keep its open points, and run them in bulk.

use super::rough::Workspace;
use super::{Screen, Test};
use crate::points::Uniforms;
use crate::points::coarse::{BLOCK, CoarseBlock};
use crate::tally::Tally;
use crate::tape::{Fault, Machine, Tape};

pub struct Sieve<'a> {
    screen: &'a Screen,
    machine: Machine<'a>,
    workspace: Workspace,
    /// The block, by the columns that are read.
    blocks: Vec<CoarseBlock>,
    /// The open points that wait for the machine: their uniforms by column, and their indices.
    waiting: Vec<Vec<f64>>,
    indices: Vec<usize>,
    /// The indices of the points whose values the last `run` kept.
    pub kept_indices: Vec<usize>,
}

impl<'a> Sieve<'a> {
    /// `tape` reads the same columns as the screen's own.
    pub fn new(screen: &'a Screen, tape: &'a Tape) -> Self {
        Self {
            screen,
            machine: Machine::new(tape, tape.width),
            workspace: Workspace::default(),
            blocks: vec![CoarseBlock::default(); screen.columns.len()],
            waiting: vec![Vec::new(); tape.inputs()],
            indices: Vec::new(),
            kept_indices: Vec::new(),
        }
    }

    /// Adds to `tallies` what `Machine::run` would. The first kept value of each open point is
    /// appended to `kept`, if that is given.
    pub fn run(
        &mut self,
        source: &mut Uniforms,
        count: usize,
        tallies: &mut [Tally],
        mut kept: Option<&mut Vec<f64>>,
    ) -> Result<(), Fault> {
        self.kept_indices.clear();
        for offset in (0..count).step_by(BLOCK) {
            let (len, before) = (BLOCK.min(count - offset), self.indices.len());
            let screen = self.screen;
            let (points, blocks, open) =
                (offset..offset + len, &mut self.blocks, &mut self.indices);
            match &screen.test {
                Test::Cells(cells) => cells.sift(source, points, blocks, open),
                Test::Rough(rough) => {
                    // A failed point must be run if its value is wanted.
                    let counts = kept.is_none().then_some(&mut *tallies);
                    rough.sift(source, points, blocks, &mut self.workspace, counts, open)
                }
            }
            if self.indices.len() > before {
                for (&column, coarse) in screen.columns.iter().zip(&self.blocks) {
                    source.pick(column, coarse, &self.indices[before..], &mut self.waiting[column]);
                }
            }
            if self.indices.len() >= BLOCK || offset + len == count {
                let row = kept.as_mut().map(|kept| {
                    let start = kept.len();
                    self.kept_indices.extend(&self.indices);
                    kept.resize(start + self.indices.len(), 0.0);
                    &mut kept[start..]
                });
                self.flush(tallies, row)?;
            }
        }
        Ok(())
    }

    fn flush(&mut self, tallies: &mut [Tally], mut row: Option<&mut [f64]>) -> Result<(), Fault> {
        let mut outcome = self.machine.run(
            &mut &self.waiting[..],
            self.indices.len(),
            tallies,
            row.as_mut_slice(),
        );
        if let Err(Fault::NotANumber { point, .. }) = &mut outcome {
            *point = self.indices[*point];
        }
        self.indices.clear();
        self.waiting.iter_mut().for_each(Vec::clear);
        outcome
    }
}
