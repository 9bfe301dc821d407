//! Points in the unit cube: plain, or spread evenly by a design. `mixture` and `boxes` turn them
//! into normal scores from other densities.

pub mod boxes;
pub mod latin;
pub mod mixture;
pub mod sobol;
pub mod stream;

use crate::tape::Source;
use stream::{DESIGN, Key, Stream, seeder};

/// The points that one random stream serves. Changing it changes every result.
pub const CHUNK: u64 = 16384;

#[derive(Clone)]
pub enum Design {
    Random,
    Latin,
    Decorrelated,
    /// With each column's direction numbers.
    Sobol(Vec<[u32; 32]>),
}

/// The points `start..start + count` of one replicate of a design of `size` points.
/// `start` is a multiple of eight.
#[derive(Clone, Copy)]
pub struct Unit {
    pub replicate: u64,
    pub size: u32,
    pub start: u64,
    pub count: usize,
}

#[derive(Clone)]
pub struct Cube {
    pub key: Key,
    pub columns: usize,
    pub design: Design,
}

enum Cells {
    None,
    Latin(latin::Permutation),
    Sobol(sobol::Scrambled),
}

/// The source of one unit. A column is set up on first use, so unused variables cost nothing.
pub struct Uniforms<'a> {
    cube: &'a Cube,
    unit: Unit,
    columns: Vec<Option<Box<Column>>>,
    ranks: Vec<Vec<u32>>,
    cells: Vec<u32>,
}

struct Column {
    stream: Stream,
    /// The index of the point that the stream gives next.
    position: u64,
    cells: Cells,
}

impl Cube {
    pub fn source(&self, unit: Unit) -> Uniforms<'_> {
        let ranks = match self.design {
            Design::Decorrelated => {
                latin::decorrelated((0..self.columns).map(|c| self.permutation(c, unit)))
            }
            _ => Vec::new(),
        };
        let columns = (0..self.columns).map(|_| None).collect();
        Uniforms { cube: self, unit, columns, ranks, cells: Vec::new() }
    }

    fn permutation(&self, column: usize, unit: Unit) -> latin::Permutation {
        latin::Permutation::new(unit.size, seeder(self.key, column, unit.replicate, DESIGN))
    }

    fn column(&self, column: usize, unit: Unit) -> Column {
        let cells = match &self.design {
            Design::Random | Design::Decorrelated => Cells::None,
            Design::Latin => Cells::Latin(self.permutation(column, unit)),
            Design::Sobol(directions) => {
                let seeder = seeder(self.key, column, unit.replicate, DESIGN);
                Cells::Sobol(sobol::Scrambled::new(&directions[column], seeder))
            }
        };
        let chunk = unit.start / CHUNK;
        let stream = Stream::new(self.key, column, unit.replicate, chunk);
        Column { stream, position: chunk * CHUNK, cells }
    }
}

impl Source for Uniforms<'_> {
    fn fill(&mut self, index: usize, offset: usize, out: &mut [f64]) {
        let (cube, unit) = (self.cube, self.unit);
        let column = self.columns[index].get_or_insert_with(|| Box::new(cube.column(index, unit)));
        let first = unit.start + offset as u64;
        // A unit may start inside a chunk, and a column behind a gate misses blocks.
        while column.position < first {
            let skipped = (first - column.position).min(64);
            column.stream.fill(&mut [0.0; 64][..skipped as usize]);
            column.position += skipped;
        }
        column.stream.fill(out);
        column.position += out.len() as u64;
        match &column.cells {
            Cells::None => {
                if let Some(ranks) = self.ranks.get(index) {
                    latin::place(out, &ranks[first as usize..], f64::from(unit.size));
                }
            }
            Cells::Latin(permutation) => {
                self.cells.resize(out.len(), 0);
                latin::permute(permutation, first as u32, &mut self.cells);
                latin::place(out, &self.cells, f64::from(unit.size));
            }
            Cells::Sobol(sequence) => {
                self.cells.resize(out.len(), 0);
                sobol::cells(sequence, first as u32, &mut self.cells);
                latin::place(out, &self.cells, f64::from(1u32 << 31));
            }
        }
    }
}
