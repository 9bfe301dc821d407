//! The screen for a long formula of few variables. A `grid` cuts the unit cube into cells. The first
//! point to land in a cell has the tape's interval enclosure worked out there. If that shows that no
//! point of the cell can add to any tally, its points need no quantiles and no margins.

use super::grid::{self, Grid, OUTSIDE, Survey};
use crate::bounds::{Encloser, interval::Interval};
use crate::points::coarse::{BLOCK, CoarseBlock};
use crate::points::{Cube, Design, Uniforms, Unit};
use crate::simd::vectorized;
use crate::tape::{Kind, Sink, Tape};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

const UNSEEN: u8 = 0;
const OPEN: u8 = 1;
const SAFE: u8 = 2;
/// A finer grid costs more for each point than it saves once this share is passed over.
const ENOUGH: f64 = 0.98;

pub struct Cells {
    /// What the cells are judged by.
    tape: Arc<Tape>,
    grid: Grid,
    encloser: Encloser,
    /// A verdict depends on its cell alone, so threads that race to store it store the same.
    verdicts: Box<[AtomicU8; 1 << 16]>,
    /// Roughly what share of all points is passed over.
    pub share: f64,
}

/// The least value of each margin over a box, or minus infinity where it may be NaN; and whether
/// all that is summed for every point is zero there.
fn least_margins(tape: &Tape, encloser: &Encloser, inputs: &[Interval]) -> (Vec<f64>, bool) {
    let (mut margins, mut zero) = (Vec::new(), true);
    for (node, value) in tape.nodes.iter().zip(encloser.all(tape, inputs)) {
        match node.kind {
            Kind::Sink(sink @ (Sink::Count { .. } | Sink::Gate)) => {
                margins.push(if value.nan { f64::NEG_INFINITY } else { value.lo });
                if sink == Sink::Gate {
                    break;
                }
            }
            Kind::Sink(Sink::Sum) => zero &= value == Interval::point(0.0),
            _ => {}
        }
    }
    (margins, zero)
}

fn adds_nothing((margins, zero): &(Vec<f64>, bool)) -> bool {
    *zero && margins.iter().all(|&g| g > 0.0)
}

impl Cells {
    /// A screen of up to `cells` cells, or `None` if not even the median point is safe.
    pub fn new(tape: Arc<Tape>, cells: u16) -> Option<Self> {
        let mut inputs = vec![Interval::point(0.5); tape.inputs()];
        let encloser = Encloser::new(&tape);
        let median = least_margins(&tape, &encloser, &inputs);
        if !adds_nothing(&median) {
            return None;
        }
        let loss = |column: usize, range: Interval| {
            let usual = std::mem::replace(&mut inputs[column], range);
            let margins = least_margins(&tape, &encloser, &inputs).0;
            inputs[column] = usual;
            let lost = margins.iter().zip(&median.0).map(|(g, median)| 1.0 - g / median);
            lost.fold(-1.0, f64::max).min(1.0)
        };
        let survey = Survey::new(tape.columns(), loss);
        let mut size = cells.min(64);
        let verdicts = Box::new([const { AtomicU8::new(UNSEEN) }; 1 << 16]);
        verdicts[usize::from(OUTSIDE)].store(OPEN, Relaxed);
        let mut screen = Self { tape, grid: survey.grid(size), encloser, verdicts, share: 0.0 };
        loop {
            screen.share = screen.trial();
            if screen.share >= ENOUGH || size == cells {
                return Some(screen);
            }
            screen.verdicts[..size.into()]
                .iter()
                .for_each(|verdict| verdict.store(UNSEEN, Relaxed));
            size = size.saturating_mul(8).min(cells);
            screen.grid = survey.grid(size);
        }
    }

    /// The share that is passed over among a fixed few points.
    fn trial(&self) -> f64 {
        const TRIED: usize = 128;
        let cube = Cube { key: [0; 16], columns: self.tape.inputs(), design: Design::Random };
        let mut source = cube.source(Unit { replicate: 0, size: 0, start: 0, count: TRIED });
        let (mut blocks, mut open) =
            (vec![CoarseBlock::default(); self.grid.axes.len()], Vec::new());
        self.sift(&mut source, 0..TRIED, &mut blocks, &mut open);
        1.0 - open.len() as f64 / TRIED as f64
    }

    /// Draws a block of points coarsely, and appends to `open` those that are not proven safe.
    pub fn sift(
        &self,
        source: &mut Uniforms,
        points: Range<usize>,
        blocks: &mut [CoarseBlock],
        open: &mut Vec<usize>,
    ) {
        let (mut ticks, mut cells) = ([0; BLOCK], [0; BLOCK]);
        for (axis, coarse) in self.grid.axes.iter().zip(blocks) {
            source.draw_coarsely(axis.column, points.start, coarse, &mut ticks[..points.len()]);
            grid::locate(axis, &ticks, &mut cells);
        }
        for (group, mut lanes) in in_doubt(&self.verdicts, &cells).into_iter().enumerate() {
            while lanes != 0 {
                let lane = 64 * group + lanes.trailing_zeros() as usize;
                if lane < points.len() && !self.is_safe(cells[lane]) {
                    open.push(points.start + lane);
                }
                lanes &= lanes - 1;
            }
        }
    }

    fn is_safe(&self, cell: u16) -> bool {
        let verdict = &self.verdicts[usize::from(cell)];
        if verdict.load(Relaxed) == UNSEEN {
            let safe =
                adds_nothing(&least_margins(&self.tape, &self.encloser, &self.grid.sides(cell)));
            verdict.store(if safe { SAFE } else { OPEN }, Relaxed);
        }
        verdict.load(Relaxed) == SAFE
    }
}

vectorized! {
    /// A bit for each point whose cell is not yet known to be safe.
    fn in_doubt(verdicts: &[AtomicU8; 1 << 16], cells: &[u16; BLOCK]) -> [u64; BLOCK / 64] {
        let mut found = [0; BLOCK];
        for (found, &cell) in found.iter_mut().zip(cells) {
            *found = verdicts[usize::from(cell)].load(Relaxed);
        }
        // The product gathers the lowest bit of each of eight bytes into the top byte.
        let mut bits = [0; BLOCK / 8];
        for (bits, &eight) in bits.iter_mut().zip(found.as_chunks::<8>().0) {
            let doubtful = !u64::from_le_bytes(eight) >> SAFE.ilog2() & 0x0101_0101_0101_0101;
            *bits = (doubtful.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8;
        }
        std::array::from_fn(|group| u64::from_le_bytes(bits.as_chunks().0[group]))
    }
}
