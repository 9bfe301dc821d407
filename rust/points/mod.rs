//! Points in the unit cube: plain, or spread evenly by a design. `mixture` and `boxes` turn them
//! into normal scores from other densities.

pub mod boxes;
pub mod coarse;
pub mod latin;
pub mod mixture;
pub mod sobol;
pub mod stream;
pub mod tilt;

use crate::tape::Source;
use rand_chacha::rand_core::RngCore;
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

/// A column of independent points, and the index of the point that its stream gives next.
struct Plain(Stream, u64);

impl Plain {
    /// The stream, standing at the point `first`; the caller takes `len` numbers from it.
    fn advance(&mut self, first: u64, len: usize) -> &mut Stream {
        let Self(stream, position) = self;
        // A unit may start inside a chunk, and a column behind a gate misses blocks.
        while *position < first {
            let skipped = (first - *position).min(64);
            stream.words(&mut [0; 64][..skipped as usize]);
            *position += skipped;
        }
        *position += len as u64;
        stream
    }
}

enum Order {
    Latin(latin::Permutation),
    Ranked(Vec<u32>),
    Sobol(sobol::Scrambled),
}

/// A column of a design. Each point has one of `count` cells, and a place in it that `salt` keys.
struct Spread {
    order: Order,
    count: f64,
    salt: u64,
}

impl Spread {
    fn cells(&self, first: u64, out: &mut [u32]) {
        match &self.order {
            Order::Latin(permutation) => latin::permute(permutation, first as u32, out),
            Order::Ranked(ranks) => out.copy_from_slice(&ranks[first as usize..][..out.len()]),
            Order::Sobol(sequence) => sobol::cells(sequence, first as u32, out),
        }
    }
}

#[allow(clippy::large_enum_variant, reason = "columns are boxed")]
enum Column {
    Plain(Plain),
    Spread(Spread),
}

/// The source of one unit. A column is set up on first use, so unused variables cost nothing.
pub struct Uniforms<'a> {
    cube: &'a Cube,
    unit: Unit,
    columns: Vec<Option<Box<Column>>>,
    /// Of a decorrelated design, until each column takes its own.
    ranks: Vec<Vec<u32>>,
    cells: Vec<u32>,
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

    fn column(&self, column: usize, unit: Unit, ranks: &mut [Vec<u32>]) -> Column {
        let (order, count) = match &self.design {
            Design::Random => {
                let chunk = unit.start / CHUNK;
                let stream = Stream::new(self.key, column, unit.replicate, chunk);
                return Column::Plain(Plain(stream, chunk * CHUNK));
            }
            Design::Latin => (Order::Latin(self.permutation(column, unit)), unit.size),
            Design::Decorrelated => (Order::Ranked(std::mem::take(&mut ranks[column])), unit.size),
            Design::Sobol(directions) => {
                let seeder = seeder(self.key, column, unit.replicate, DESIGN);
                (Order::Sobol(sobol::Scrambled::new(&directions[column], seeder)), 1 << 31)
            }
        };
        let salt = seeder(self.key, column, unit.replicate, 0).next_u64();
        Column::Spread(Spread { order, count: count.into(), salt })
    }
}

impl Uniforms<'_> {
    fn column(&mut self, index: usize) -> &mut Column {
        let Self { cube, unit, columns, ranks, .. } = self;
        columns[index].get_or_insert_with(|| Box::new(cube.column(index, *unit, ranks)))
    }
}

impl Source for Uniforms<'_> {
    fn fill(&mut self, index: usize, offset: usize, out: &mut [f64]) {
        let (first, mut cells) = (self.unit.start + offset as u64, std::mem::take(&mut self.cells));
        match self.column(index) {
            Column::Plain(plain) => plain.advance(first, out.len()).fill(out),
            Column::Spread(spread) => {
                cells.resize(out.len(), 0);
                spread.cells(first, &mut cells);
                latin::place(out, &cells, spread.count, spread.salt, first);
            }
        }
        self.cells = cells;
    }
}
