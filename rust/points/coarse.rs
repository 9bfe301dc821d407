//! A block of points known only roughly, as ticks, with the exact uniforms of a few on request.
//! A design then never works out where the other points lie within their cells.

use super::stream::uniform;
use super::{Column, Uniforms, latin};
use crate::simd::vectorized;

/// The points in a coarse block.
pub const BLOCK: usize = 512;
/// A tick is within `BLUR` of the uniform times `TICKS`, or else negative.
pub const TICKS: f64 = 32768.0;
pub const BLUR: f64 = 3.0;
/// The cells of a smaller design are too wide for that.
pub const SMALLEST_DESIGN: u32 = 8192;

/// What one column of a block was drawn from: random words, or the cells of a design.
#[derive(Clone)]
#[repr(align(64))]
pub struct CoarseBlock {
    pub words: [u64; BLOCK],
    cells: [u32; BLOCK],
}

impl Default for CoarseBlock {
    fn default() -> Self {
        Self { words: [0; BLOCK], cells: [0; BLOCK] }
    }
}

vectorized! {
    /// Narrowing in two passes, by way of `halves`, takes half the shuffles of one.
    fn ticks_of_words(words: &[u64], halves: &mut [u32], ticks: &mut [i16]) {
        for (half, word) in halves.iter_mut().zip(words) {
            *half = (word >> 32) as u32;
        }
        for (tick, half) in ticks.iter_mut().zip(halves) {
            *tick = (*half >> 17) as i16;
        }
    }
}

vectorized! {
    fn ticks_of_cells(cells: &[u32], count: f64, ticks: &mut [i16]) {
        // Adding 2^23 rounds to a whole number and leaves it in the low bits.
        let width = (TICKS / count) as f32;
        for (tick, &cell) in ticks.iter_mut().zip(cells) {
            *tick = ((cell as i32 as f32 + 0.5) * width + 8_388_608.0).to_bits() as i16;
        }
    }
}

vectorized! {
    fn words_of(uniforms: &[f64; BLOCK], words: &mut [u64; BLOCK]) {
        words.iter_mut().zip(uniforms).for_each(|(word, u)| *word = (u + 1.0).to_bits() << 12);
    }
}

impl Uniforms<'_> {
    /// Takes the place of `fill`, for up to `BLOCK` points.
    pub fn draw_coarsely(
        &mut self,
        index: usize,
        offset: usize,
        coarse: &mut CoarseBlock,
        ticks: &mut [i16],
    ) {
        let (first, len) = (self.unit.start + offset as u64, ticks.len());
        match self.column(index) {
            Column::Plain(plain) => {
                plain.advance(first, len).words(&mut coarse.words[..len]);
                ticks_of_words(&coarse.words, &mut coarse.cells, ticks);
            }
            Column::Spread(spread) => {
                spread.cells(first, &mut coarse.cells[..len]);
                ticks_of_cells(&coarse.cells, spread.count, ticks);
            }
        }
    }

    /// Takes the place of `fill` too. It leaves words whose top 52 bits are those of the uniforms.
    pub fn draw_words(
        &mut self,
        index: usize,
        offset: usize,
        len: usize,
        coarse: &mut CoarseBlock,
    ) {
        let first = self.unit.start + offset as u64;
        match self.column(index) {
            Column::Plain(plain) => plain.advance(first, len).words(&mut coarse.words[..len]),
            Column::Spread(spread) => {
                let (cells, mut uniforms) = (&mut coarse.cells[..len], [0.0; BLOCK]);
                spread.cells(first, cells);
                latin::place(&mut uniforms[..len], cells, spread.count, spread.salt, first);
                words_of(&uniforms, &mut coarse.words);
            }
        }
    }

    /// Appends what `fill` gives for these points of the block that was drawn last.
    pub fn pick(
        &mut self,
        index: usize,
        coarse: &CoarseBlock,
        points: &[usize],
        out: &mut Vec<f64>,
    ) {
        let start = self.unit.start;
        match self.column(index) {
            Column::Plain(_) => out.extend(points.iter().map(|k| uniform(coarse.words[k % BLOCK]))),
            Column::Spread(spread) => out.extend(points.iter().map(|&k| {
                let cell = coarse.cells[k % BLOCK];
                latin::within(cell, 1.0 / spread.count, spread.salt, start + k as u64)
            })),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::points::{Cube, Design, Unit};
    use crate::tape::Source;

    #[test]
    fn a_coarse_block_is_near_the_points_and_gives_them_exactly() {
        let sobol = Design::Sobol(vec![std::array::from_fn(|k| 1 << (31 - k))]);
        for design in [Design::Random, Design::Latin, sobol] {
            for size in [SMALLEST_DESIGN, 100_003, 1 << 31] {
                let cube = Cube { key: [3; 16], columns: 1, design: design.clone() };
                let unit = Unit { replicate: 1, size, start: 24, count: 8001 };
                let mut whole = vec![0.0; unit.count];
                cube.source(unit).fill(0, 0, &mut whole);
                let (mut source, mut coarse) = (cube.source(unit), CoarseBlock::default());
                for (offset, block) in (0..).step_by(BLOCK).zip(whole.chunks(BLOCK)) {
                    let (mut ticks, mut picked) = (vec![0; block.len()], Vec::new());
                    source.draw_coarsely(0, offset, &mut coarse, &mut ticks);
                    let points: Vec<usize> = (offset..offset + block.len()).collect();
                    source.pick(0, &coarse, &points, &mut picked);
                    assert_eq!(picked, block);
                    let near = |(&tick, u): (&i16, &f64)| {
                        (f64::from(tick as u16) - u * TICKS).abs() < BLUR
                    };
                    assert!(ticks.iter().zip(block).all(near));
                }
            }
        }
    }
}
