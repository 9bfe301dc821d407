//! A matrix times the vector of a node's arguments, as for many correlated variables.

use crate::simd::{Level, level, madd, vectorized};
use std::ops::Range;

/// Rows that are worked out together.
const PANEL: usize = 6;

pub struct Dense {
    pub rows: usize,
    pub columns: usize,
    /// For each panel, the columns in which it is not all zero, and its entries there, by column.
    panels: Vec<(Range<usize>, Vec<[f64; PANEL]>)>,
}

impl Dense {
    pub fn new(rows: &[&[f64]], columns: usize) -> Self {
        let panel = |rows: &[&[f64]]| {
            let used = |column: &usize| rows.iter().any(|row| row[*column] != 0.0);
            let span =
                (0..columns).find(used).unwrap_or(0)..(0..columns).rfind(used).map_or(0, |k| k + 1);
            let entries =
                |column: usize| std::array::from_fn(|k| rows.get(k).map_or(0.0, |row| row[column]));
            (span.clone(), span.map(entries).collect())
        };
        Self { rows: rows.len(), columns, panels: rows.chunks(PANEL).map(panel).collect() }
    }

    /// The entries of a row that may differ from zero, with their columns.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (span, entries) = &self.panels[row / PANEL];
        span.clone().zip(entries.iter().map(move |entries| entries[row % PANEL]))
    }

    /// The product with one vector.
    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let panel = |(span, entries): &(Range<usize>, Vec<[f64; PANEL]>)| {
            let terms = entries.iter().zip(&x[span.clone()]);
            terms.fold([0.0; PANEL], |sums, (own, x)| std::array::from_fn(|k| sums[k] + own[k] * x))
        };
        self.panels.iter().flat_map(panel).take(self.rows).collect()
    }

    /// The product of its transpose with one vector.
    pub fn transposed_times(&self, y: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.columns];
        for ((span, entries), y) in self.panels.iter().zip(y.chunks(PANEL)) {
            for (out, own) in out[span.clone()].iter_mut().zip(entries) {
                *out += own.iter().zip(y).map(|(a, y)| a * y).sum::<f64>();
            }
        }
        out
    }

    /// Writes the product at `len` points to `out`, one row of `len` after another.
    pub fn multiply(
        &self,
        columns: &[&[f64]],
        len: usize,
        packed: &mut Vec<f64>,
        out: &mut Vec<f64>,
    ) {
        out.resize(self.rows * len, 0.0);
        // A panel times a tile must fit in the registers.
        match (len, level()) {
            (1, _) => {
                *out = self.times(&columns.iter().map(|column| column[0]).collect::<Vec<_>>())
            }
            (_, Level::Avx512) => wide(self, columns, len, packed, out),
            _ => narrow(self, columns, len, packed, out),
        }
    }

    #[inline(always)]
    fn in_tiles<const FMA: bool, const TILE: usize>(
        &self,
        columns: &[&[f64]],
        len: usize,
        packed: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        let size = len.div_ceil(TILE) * self.columns * TILE;
        packed.resize(size + 7, 0.0);
        let start = packed.as_ptr().align_offset(64).min(7);
        let tiles = packed[start..][..size].as_chunks_mut::<TILE>().0;
        for (k, column) in columns.iter().enumerate() {
            for (tile, lanes) in column.chunks(TILE).enumerate() {
                tiles[tile * self.columns + k][..lanes.len()].copy_from_slice(lanes);
            }
        }
        for ((span, entries), out) in self.panels.iter().zip(out.chunks_mut(PANEL * len)) {
            for (tile, own) in tiles.chunks(self.columns).enumerate() {
                let mut sums = [[0.0; TILE]; PANEL];
                for (entries, lanes) in entries.iter().zip(&own[span.clone()]) {
                    macro_rules! rows {
                        ($($row:literal)*) => {$(
                            for lane in 0..TILE {
                                sums[$row][lane] = madd::<FMA>(entries[$row], lanes[lane], sums[$row][lane]);
                            }
                        )*};
                    }
                    rows!(0 1 2 3 4 5);
                }
                let (done, count) = (sums, TILE.min(len - tile * TILE));
                for (out, sums) in out.chunks_mut(len).zip(std::hint::black_box(&done)) {
                    out[tile * TILE..][..count].copy_from_slice(&sums[..count]);
                }
            }
        }
    }
}

vectorized! {
    fn wide(matrix: &Dense, columns: &[&[f64]], len: usize, packed: &mut Vec<f64>, out: &mut [f64]) {
        matrix.in_tiles::<FMA, 32>(columns, len, packed, out);
    }
}

vectorized! {
    fn narrow(matrix: &Dense, columns: &[&[f64]], len: usize, packed: &mut Vec<f64>, out: &mut [f64]) {
        matrix.in_tiles::<FMA, 8>(columns, len, packed, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_product_is_the_plain_sum() {
        let entry = |i: usize, j: usize| if j <= i { (3 * i + j) as f64 - 9.0 } else { 0.0 };
        let rows: Vec<Vec<f64>> = (0..14).map(|i| (0..9).map(|j| entry(i, j)).collect()).collect();
        let matrix = Dense::new(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>(), 9);
        for len in [1, 7, 70] {
            let x: Vec<Vec<f64>> =
                (0..9).map(|j| (0..len).map(|k| (j * k % 5) as f64 + 1.0).collect()).collect();
            let mut out = Vec::new();
            matrix.multiply(
                &x.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                len,
                &mut Vec::new(),
                &mut out,
            );
            let plain = |k: usize| (0..9).map(|j| entry(k / len, j) * x[j][k % len]).sum::<f64>();
            assert_eq!(out, (0..14 * len).map(plain).collect::<Vec<_>>());
        }
        let sums: Vec<f64> = (0..9).map(|j| (0..14).map(|i| entry(i, j)).sum()).collect();
        assert_eq!(matrix.transposed_times(&[1.0; 14]), sums);
    }
}
